import json

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import bayesmort as bm
from bayesmort.cli import main

pytestmark = pytest.mark.filterwarnings(
    "ignore::bayesmort.SamplingWarning", "ignore::bayesmort.DataWarning"
)
RATIO = 0.7


def book_of(nation, share, years=(2012, 2019), ages=(60, 89)):
    """Lives that die at 70% of the nation's observed rates."""
    part = nation.sel(year=slice(*years), age=slice(*ages))
    deaths = np.random.default_rng(1).poisson(RATIO * share * part.deaths)
    part = part.assign(deaths=part.deaths.copy(data=deaths), exposure=share * part.exposure)
    names = [f"Scheme {sex}" for sex in part.sex.values]
    return part.assign_coords(population=names, country=("population", ["Scheme"] * len(names)))


@pytest.fixture(scope="module")
def book(both_sexes):
    return book_of(both_sexes, 2e4 / both_sexes.deaths.sel(year=slice(2012, None)).sum().item())


@pytest.fixture(scope="module")
def relative(book, fit, sample_quietly):
    return sample_quietly(bm.Relative(), book, reference=fit, draws=300)


def log_ratios(relative, horizon, **how):
    own, nation = (
        bm.forecast(f, horizon, paths=600, **how) for f in (relative, relative.reference)
    )
    return np.log(own.rate.values / nation.rate.values), own


def test_a_known_ratio_is_found_and_grows_less_certain_with_time_and_away_from_the_data(relative):
    ratios, paths = log_ratios(relative, 40)
    assert relative.diagnostics.divergences == 0
    assert list(paths.age) == list(range(55, 96))
    assert np.exp(ratios[:, :, 0, 15:30].mean()) == pytest.approx(RATIO, abs=0.025)
    sd = ratios.std(axis=0)[0]
    assert sd[0, 20] < 0.04
    assert sd[-1, 20] > 2 * sd[0, 20]
    assert sd[0, 0] > 1.5 * sd[0, 20]


def test_a_book_of_a_few_lives_stays_near_its_reference(book, fit, sample_quietly):
    tiny = book.isel(population=[0], year=[-1])
    tiny = tiny.assign(deaths=0 * tiny.deaths, exposure=0 * tiny.exposure + 0.3)
    own = bm.forecast(sample_quietly(bm.Relative(), tiny, reference=fit), 1).rate.values
    ratios = np.log(own / np.median(bm.forecast(fit, 1).rate.values[:, :1], axis=0))
    assert abs(ratios.mean()) < 0.08
    assert ratios[..., 15].std() > 0.2


def test_the_nations_futures_and_the_users_long_term_rate_are_carried_through(relative):
    own, nation = (bm.forecast(f, 50, paths=600) for f in (relative, relative.reference))
    own, nation = (np.log(paths.rate[:, 0, -1, 15].values) for paths in (own, nation))
    assert stats.linregress(nation, own).slope == pytest.approx(1, abs=0.25)
    rates = np.log(bm.forecast(relative, 50, long_term_rate=0.03).rate[:, :, [39, 49], 15])
    assert -np.expm1(rates.diff("year").mean().item() / 10) == pytest.approx(0.03, abs=0.002)


def test_the_saved_fit_needs_no_other_file(relative, tmp_path):
    relative.save(tmp_path / "book.nc")
    again = bm.load(tmp_path / "book.nc")
    np.testing.assert_array_equal(*(bm.forecast(f, 3).rate for f in (relative, again)))
    pd.testing.assert_frame_equal(bm.experience(relative), bm.experience(again))


def test_actual_against_expected_agrees_with_a_direct_sum(relative, book, fit):
    draws = fit.draws().isel(population=1).sel(year=2015, age=slice(60, 89))
    rates = np.exp((draws.alpha + draws.beta * draws.kappa).mean("sample"))
    cells = book.isel(population=1).sel(year=2015)
    row = bm.experience(relative, "year").loc["Scheme female", 2015]
    assert row["actual"] == cells.deaths.sum()
    assert row["expected"] == pytest.approx((cells.exposure.values @ rates.values), rel=1e-3)
    assert stats.poisson.cdf(row["actual"], row["ratio 95%"] * row["expected"]) == pytest.approx(
        0.05
    )
    by_age, whole = bm.experience(relative), bm.experience(relative, None)
    assert list(by_age.loc["Scheme male"].index[[0, -1]]) == ["60-64", "85-89"]
    assert by_age["expected"].sum() == pytest.approx(whole["expected"].sum())
    np.testing.assert_allclose(whole["fitted"], whole["ratio"], atol=0.01)
    np.testing.assert_allclose(relative.summary("mean_ratio")["mean"], whole["fitted"], atol=0.002)
    points = bm.plot.experience(relative, "Scheme female").containers[0][0].get_ydata()
    np.testing.assert_allclose(points.astype(float), by_age.loc["Scheme female", "ratio"])


def test_a_book_that_overhangs_its_reference_starts_its_forecast_after_both(
    both_sexes, fit, sample_quietly
):
    fit_to_2019, men = fit, both_sexes.isel(population=[0])
    nation = men.sel(year=slice(2008, 2016), age=slice(65, 89))
    reference = sample_quietly(bm.LeeCarter(shocks=[2012]), nation)
    book = book_of(men, 0.05, (2006, 2019), (60, 95))
    with pytest.warns(bm.DataWarning) as caught:
        fit = bm.sample(bm.Relative(), book, reference=reference, draws=150, chains=2, seed=1)
    said = " ".join(str(one.message) for one in caught)
    assert "in years 2006-2007 and ages 60-64:" in said
    assert "2017-2019 are set against a forecast" in said
    years = bm.experience(fit, "year").loc["Scheme male"]
    assert list(years.index) == list(range(2008, 2020))
    assert years["actual"].sum() == book.deaths.sel(year=slice(2008, None), age=slice(65, 95)).sum()
    assert years.loc[2012, "ratio"] == pytest.approx(RATIO, abs=0.04)
    assert years.loc[2017:, "ratio"].mean() == pytest.approx(RATIO, abs=0.06)
    # Three years on, the nation's rates are less sure than a count of some 4,000 deaths is.
    known = bm.experience(book, "year", reference=fit_to_2019).loc[("Scheme male", 2019)]
    widths = [row["ratio 95%"] - row["ratio 5%"] for row in (years.loc[2019], known)]
    future = np.log(bm.forecast(reference, 3).rate[:, 0, -1]).mean("age").std().item()
    assert widths[0] == pytest.approx(np.hypot(widths[1], 3.29 * RATIO * future), rel=0.2)
    assert widths[0] > 1.3 * widths[1]
    paths = bm.forecast(fit, 50)
    assert (paths.year[0], paths.age[-1]) == (2020, 89)
    assert bm.annuity(paths, 70, 0.03).median() > 8

    old = sample_quietly(bm.Relative(), book.sel(year=slice(2008, 2010)), reference=reference)
    assert bm.forecast(old, 1).year[0] == 2017
    assert "The book ends in 2010" in old.cautions[0]


def test_an_open_age_counts_at_the_rate_of_all_who_are_in_it(book, fit, both_sexes):
    old = book_of(both_sexes, 0.05, ages=(60, 95))
    old = old.assign_coords(age_width=old.age_width.where(old.age < 95, np.inf))
    row = bm.experience(old, reference=fit).loc[("Scheme male", "95+")]
    expectancy = bm.life_expectancy(both_sexes, 95).sel(year=old.year)[0].mean().item()
    assert row["actual"] == old.deaths[0, :, -1].sum()
    assert row["expected"] / row["exposure"] == pytest.approx(1 / expectancy, rel=0.05)


def test_a_book_in_months_of_exposure_is_doubted_by_its_fit(book, fit, sample_quietly):
    months = sample_quietly(bm.Relative(), book.assign(exposure=12 * book.exposure), reference=fit)
    assert "Is the exposure in months" in months.cautions[0]


def test_what_cannot_be_matched_gets_one_message(book, fit, relative, small_panel, sample_quietly):
    bands = book.drop_vars("age_width").coarsen(age=5, coord_func="min").sum()
    unsexed = book.isel(population=[0]).drop_vars(["sex", "country"]).assign_attrs(sex="total")
    several = sample_quietly(bm.LeeCarter(), small_panel, draws=20, tune=20)
    for model, data, reference, cause in [
        (bm.Relative(), book, None, "--reference"),
        (bm.LeeCarter(), book, fit, "takes none"),
        (bm.Relative(), book, "fit.nc", "must be a fit"),
        (bm.Relative(), book, relative, "nation's death counts"),
        (bm.Relative(), bands, fit, "60-64 where the reference has 60"),
        (bm.Relative(), unsexed.assign_coords(population=["all"]), fit, "not of one sex"),
        (bm.Relative(), book.assign_coords(year=book.year - 30), fit, "share none"),
        (bm.Relative(), book.assign_coords(year=book.year + 11), fit, "10 years short"),
        (bm.Relative(), book, several, "--set population="),
        (bm.Relative(population="sim-b"), book, several, "reference only males"),
    ]:
        with pytest.raises(bm.InputError, match=cause):
            bm.sample(model, data, reference=reference)
    with pytest.raises(bm.InputError, match="reference's fit"):
        bm.Relative(jump_off="observed")


def test_lighter_mortality_costs_more_and_the_nations_next_year_counts_as_risk(relative, fit):
    members = pd.DataFrame({"sex": ["m", "f"], "age": 70, "pension": 1.0})
    own, nation = (bm.value(f, members, 0.03, paths=2000) for f in (relative, fit))
    assert 1.06 < own.best_estimate / nation.best_estimate < 1.2
    assert own.capital["rates_alone"].iloc[0] > 0.75 * nation.capital["rates_alone"].iloc[0]
    assert "lee-carter" in own.assumptions["Model"]


def test_the_command_line_takes_the_references_sexes_and_writes_the_experience(
    book, fit, tmp_path, capsys, monkeypatch
):
    monkeypatch.chdir(tmp_path)
    fit.save("nation.nc")
    rows = book.to_dataframe().reset_index()[["sex", "year", "age", "deaths", "exposure"]]
    rows.to_csv("book.csv", index=False)
    words = "sample relative book.csv --reference nation.nc --out book.nc --draws 50 --json"
    assert main(words.split()) == 0
    whole = json.loads(capsys.readouterr().out)["experience"]["all"]
    assert [row["actual"] for row in whole] == list(book.deaths.sum(["year", "age"]))
    assert main(["experience", "book.nc", "--out", "ae.csv", "--out", "ae.svg"]) == 0
    assert pd.read_csv("ae.csv")["actual"].sum() == 3 * book.deaths.sum()
    assert main(["experience", "nation.nc"]) == 2


def test_canadian_annuitants_outlive_the_nation(hmd, beside_hmd, sample_quietly):
    both = {"sex": ["male", "female"]}
    nation = bm.read(hmd, populations=["CAN"], ages=(55, 95), years=(1980, 1993), **both)
    book = bm.read(beside_hmd("portfolios/canadian-annuitants.csv"), **both)
    fit = sample_quietly(bm.Relative(), book, reference=sample_quietly(bm.LeeCarter(), nation))
    cells = book.sel(age=slice(55, 95))
    expected = cells.exposure * (nation.deaths / nation.exposure).sel(year=book.year).values
    crude = cells.deaths.sum(["year", "age"]) / expected.sum(["year", "age"])
    assert (crude < 0.85).all()
    np.testing.assert_allclose(bm.experience(fit, None)["fitted"], crude, atol=0.02)
