"""A scheme's value and risk, against its members' annuities and against brute force."""

import datetime as dt

import numpy as np
import pandas as pd
import pytest

import bayesmort as bm
from bayesmort.valuation import lives, one_year
from bayesmort.valuation.benefits import LifeTable
from bayesmort.valuation.increases import Growth
from bayesmort.valuation.interest import Curve
from bayesmort.valuation.members.reader import read_members
from bayesmort.valuation.members.simulated import simulated_members
from bayesmort.valuation.payments import Payments
from bayesmort.valuation.scheme import Scheme

pytestmark = pytest.mark.filterwarnings("ignore::bayesmort.data.errors.BayesmortWarning")

MEMBERS = pd.DataFrame(
    [
        ("male", 65, 10, None, None, None, 0),
        ("female", 80, 7, 60, 85, 0.5, 0),
        ("male", 57, 12, 67, 55, 0.7, 5),
        ("male", 57, 3, 65, None, None, 0),
        ("female", 68, 20, None, 66, 1.0, 3),
        ("female", 103, 5, None, None, None, 0),
    ],
    columns=[
        "sex",
        "age",
        "pension",
        "retirement_age",
        "partner_age",
        "partner_share",
        "guarantee",
    ],
)


def annuities(paths, country, interest, **how):
    """Each member's, on (member, sample)."""
    values = []
    for one in MEMBERS.fillna(0).itertuples():
        own = {"deferred": max(int(one.retirement_age) - one.age, 0), "guarantee": one.guarantee}
        if one.partner_share:
            own |= {"partner_age": int(one.partner_age), "partner_share": one.partner_share}
        value = bm.annuity(paths, one.age, interest, **own, **how)
        values.append(one.pension * value.sel(population=f"{country} {one.sex}"))
    return np.array(values)


def scheme(members, interest=0.03, start=2020.0, **how):
    populations = {sex: f"A {sex}" for sex in ("male", "female")}
    listed = read_members(members, dt.date(2020, 1, 1))
    return Scheme.of(listed, Payments(**how), Curve.parse(interest), populations, start)


@pytest.mark.parametrize(
    ("how", "tolerance"),
    [
        ({}, 2e-5),
        ({"timing": "arrears", "escalation": 0.02, "revaluation": 0.01}, 2e-5),
        ({"frequency": 12, "escalation": 0.02}, 2e-4),
        ({"timing": "continuous"}, 2e-4),
    ],
)
def test_on_each_path_a_scheme_is_the_sum_of_its_annuities(made_up, how, tolerance):
    curve = {1: 0.01, 10: 0.03, 80: 0.035}
    expected = annuities(made_up, "A", curve, **how).sum(axis=0)
    np.testing.assert_allclose(scheme(MEMBERS, curve, **how).values(made_up), expected, tolerance)


def test_between_whole_ages_and_years_values_are_interpolated(made_up):
    def annuity(age, year):
        return bm.annuity(made_up, age, 0.03, year=year).sel(population="A male")

    def value(age, start):
        one = pd.DataFrame({"sex": ["M"], "age": age, "pension": 1})
        return scheme(one, start=start).values(made_up)

    between_ages = 0.75 * annuity(70, 2023) + 0.25 * annuity(71, 2023)
    np.testing.assert_allclose(value(70.25, 2023.0), between_ages, 1e-5)
    between_years = 0.75 * annuity(70, 2023) + 0.25 * annuity(70, 2024)
    np.testing.assert_allclose(value(70, 2023.25), between_years, 2e-5)


@pytest.fixture(scope="module")
def result(fit):
    return bm.value(fit, MEMBERS, 0.03, frequency=12, paths=2000)


def test_the_best_estimate_is_that_of_the_members_annuities(fit, result):
    each = annuities(bm.forecast(fit, 60), "Sim-B", 0.03, frequency=12).mean(axis=1)
    assert result.best_estimate == pytest.approx(each.sum(), rel=0.002)
    found = result.members["own_value"] + result.members["partner_value"]
    np.testing.assert_allclose(found, each, 0.005)
    flows = result.cash_flows
    assert flows["expected"] @ flows["discount"] == pytest.approx(result.best_estimate)
    assert result.groups["value"].sum() == pytest.approx(result.best_estimate)
    assert flows.index[0] == 2020


def test_the_standard_shock_is_a_fifth_off_each_death_probability(fit, result):
    rates = bm.death_rates(bm.forecast(fit, 60, paths=300)).load()
    shocked = -np.log(1 - 0.8 * (1 - np.exp(-rates)))
    before, after = (
        annuities(own.to_dataset(name="rate"), "Sim-B", 0.03, frequency=12).sum()
        for own in (rates, shocked)
    )
    assert result.standard_shock == pytest.approx(after / before - 1, rel=0.01)


def test_twenty_members_are_riskier_than_many_by_their_lives_alone(fit):
    few, many = (
        bm.value(fit, simulated_members(count, 2020, youngest=55), 0.03, paths=2000)
        for count in (20, 50_000)
    )
    assert few.run_off_var > 3 * many.run_off_var > 3 * many.one_year_var > 0
    assert few.risk["share"]["lives"] > 0.9 > 0.1 > many.risk["share"]["lives"]
    assert few.risk["sd"]["trend"] == pytest.approx(many.risk["sd"]["trend"], rel=0.3)


def test_the_trend_is_what_fixed_parameters_leave(fit):
    one = MEMBERS[:1]
    whole = bm.value(fit, one, 0.03, paths=8000).risk["sd"]
    fixed = bm.annuity(bm.forecast(fit, 46, parameters="fixed", paths=4000), 65, 0.03)[:, 0]
    assert whole["trend"] == pytest.approx(float(fixed.std() / fixed.mean()), rel=0.08)
    assert whole["parameters"] > 0.3 * whole["trend"]
    assert bm.value(fit, one, 0.03, parameters="fixed", paths=200).risk["sd"]["parameters"] == 0


@pytest.mark.parametrize("count", [30, 5000])
def test_lives_stray_as_far_as_the_closed_form(count):
    """With a constant chance p of living on, the variance of ä is (²A − A²) / d²."""
    rng, p, v = np.random.default_rng(1), 0.9, 1 / 1.03
    years, pension = np.arange(150), rng.lognormal(size=count)
    terms = {"cohort": 0, "partner": 0, "deferred": 0, "guarantee": 0, "escalation": 0}
    terms |= {"revaluation": 0, "life": np.arange(count), "count": 1.0}
    annuity = 1 / (1 - p * v)
    members = pd.DataFrame(
        terms | {"pension": pension, "partner_pension": 0.0, "value": pension * annuity}
    )
    table = LifeTable.of(np.full((1, 150), -np.log(p)), Payments())
    strays = lives.simulate_lives(members, table, Growth.of([0.0], {}, 150), v**years, 6000, rng)
    first, second = ((1 - p) * w / (1 - p * w) for w in (v, v * v))
    size = np.sqrt(np.sum(pension**2))
    run_off = size * np.sqrt(second - first**2) / (1 - v)
    assert (strays.cash_flows @ v**years).std() == pytest.approx(run_off, rel=0.04)
    first_year = size * v * annuity * np.sqrt(p * (1 - p))
    assert strays.first_year.std() == pytest.approx(first_year, rel=0.04)


def test_one_couple_has_the_spread_of_their_two_lifetimes(fit):
    couple = MEMBERS[2:3]
    found = bm.value(fit, couple, 0.03, paths=6000).outcomes["run_off"]
    paths, rng = bm.forecast(fit, 60, paths=500), np.random.default_rng(2)
    t = np.arange(54)
    member, partner = (
        rng.random((50_000, 1))
        < bm.survival(paths, age).sel(population=f"Sim-B {sex}").mean("sample").to_numpy()[t]
        for age, sex in ((57, "male"), (55, "female"))
    )
    member[:, 10:15] = member[:, [10]]
    by_hand = 12 * (member * (t >= 10) + 0.7 * (~member & partner)) @ 1.03**-t
    levels = [0.05, 0.25, 0.5, 0.95]
    np.testing.assert_allclose(np.quantile(found, levels), np.quantile(by_hand, levels), 0.04)


def test_the_regression_finds_what_a_year_tells_and_not_the_noise():
    rng = np.random.default_rng(3)
    seen, later = rng.standard_normal((4000, 150)), rng.standard_normal(4000)
    assert one_year.updated_values(0.4 * seen[:, 0] + later, seen).std() == pytest.approx(0.4, 0.1)
    assert one_year.updated_values(later, seen).std() < 0.1  # a plain fit has 0.19


def test_the_one_year_update_is_that_of_refits(both_sexes, sample_quietly):
    """`make valuation` does this on real data, with enough refits for a quantile."""
    data = both_sexes.sel(population=["Sim-B male"], age=slice(70, 95))
    # The tail's paths come from the draws with a large sigma, so it needs many draws too.
    fit, rng = sample_quietly(bm.LeeCarter(), data, draws=7500), np.random.default_rng(4)
    paths = bm.forecast(fit, 41, paths=30_000)  # few lie in the tail of very many deaths
    deaths = one_year.next_deaths(fit, paths, rng)
    values = bm.annuity(paths, 70, 0.03)[:, 0].to_numpy()
    updated = one_year.updated_values(values, one_year.summaries(deaths, ["Sim-B male"]))
    for path in np.argsort(updated)[[150, 15_000, -150]]:
        longer = one_year.with_year(fit.data, deaths[path])
        refit = sample_quietly(bm.LeeCarter(), longer, draws=500)
        later = bm.annuity(bm.forecast(refit, 41, paths=2000), 71, 0.03).mean()
        lived = np.exp(-paths["rate"][path, 0, 0].sel(age=70))
        assert float(1 + lived * later / 1.03) == pytest.approx(
            updated[path], abs=0.3 * updated.std()
        )


def test_a_seed_repeats_and_forecast_settings_pass_through(fit):
    def best(**options):
        return bm.value(fit, MEMBERS, 0.03, paths=200, **options).best_estimate

    assert best(seed=3) == best(seed=3) != best(seed=4)
    assert best(seed=3, jump_off="observed") != best(seed=3)
    assert best(date="2019-12-31") == best() < best(date="2030-06-30")


def test_an_estimate_of_several_countries_needs_one_chosen():
    point = bm.estimate(bm.LeeCarter(), bm.example().sel(age=slice(60, 95), year=slice(2005, None)))
    with pytest.raises(bm.InputError, match=r"Sim-A, Sim-B.*--population"):
        bm.value(point, MEMBERS[:1], 0.03)
    found = bm.value(point, MEMBERS[:1], 0.03, population="sim-c", paths=1000).best_estimate
    annuity = bm.annuity(bm.forecast(point).sel(population="Sim-C"), 65, 0.03)
    assert found == pytest.approx(10 * float(annuity.mean()), rel=0.004)


@pytest.mark.parametrize(
    ("members", "options", "message"),
    [
        (MEMBERS, {"population": "Sim-B male"}, "only male rates.*row 2 has a female member"),
        (MEMBERS[2:3], {"population": "Sim-B male"}, "row 1 has a female partner"),
        (MEMBERS.replace({"partner_age": {55: 48}}), {}, "row 3 has a partner aged 48.*from 48"),
        (MEMBERS, {"date": "2015-01-01"}, "must be from 2019-12-31"),
        (MEMBERS, {"date": "03/04/2021"}, "year-month-day"),
        (MEMBERS, {"paths": 50}, "200 paths or more"),
        (MEMBERS, {"drift": 1}, "cannot change after sampling"),
    ],
)
def test_what_the_fit_cannot_value_is_refused(fit, members, options, message):
    with pytest.raises(bm.InputError, match=message):
        bm.value(fit, members, 0.03, **{"paths": 200} | options)


def test_the_user_is_warned_of_what_the_figures_rest_on(fit):
    with pytest.warns(Warning) as caught:
        found = bm.value(fit, simulated_members(20, 2020, youngest=55), 0.03, paths=1000)
    said = [str(one.message) for one in caught]
    assert said == list(found.basis.warnings)
    assert any("Ages are taken on 2020-01-01" in text for text in said)
    assert any("hardly move together" in text for text in said)


def test_the_long_term_rates_sensitivity_is_that_of_the_rate_alone(fit):
    result = bm.value(fit, MEMBERS, 0.03, paths=200)
    lower, higher = result.sensitivities.xs("Long-term rate")["fraction"]
    assert lower < 0 < higher
    assert -lower == pytest.approx(higher, rel=0.1)
