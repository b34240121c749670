"""Fitted paths, life tables, totals and excess deaths."""

from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from scipy import stats

import bayesmort as bm
from bayesmort import cli
from bayesmort.data.life_tables import COLUMNS
from bayesmort.inference.graphs import interpret
from bayesmort.inference.posterior import labelled
from bayesmort.models.distributions.deaths import log_rate

pytestmark = pytest.mark.filterwarnings("ignore::bayesmort.data.errors.SamplingWarning")
SAVED = Path(__file__).parent / "saved/format-2"


@pytest.fixture(scope="module")
def data():
    """Two simulated countries and both sexes, to 2019, in which a tenth more die in 2019."""
    panel = bm.example(sex="male,female").isel(population=slice(4), year=slice(-15, None))
    panel = panel.sel(age=slice(74, 89))
    return panel.assign(deaths=panel.deaths * xr.where(panel.year == 2019, 1.1, 1))


@pytest.fixture(scope="module")
def fit(data, sample_quietly):
    return sample_quietly(bm.LeeCarter(), data.sel(year=slice(None, 2017)), draws=100, tune=50)


@pytest.fixture(scope="module")
def paths(fit):
    return bm.forecast(fit, 3, paths=20).compute()


def constant_force(rate, ages=range(111)):
    values = np.broadcast_to(rate, (1, 1, 1, len(ages)))
    coords = {"population": ["A"], "year": [2000], "age": list(ages)}
    return xr.Dataset({"rate": (("sample", "population", "year", "age"), values)}, coords)


def test_fitted_rates_are_those_of_each_draw(fit):
    past, draws = bm.fitted(fit), fit.draws()
    expected = np.exp(draws.alpha + draws.beta * draws.kappa).transpose(*past.rate.dims)
    np.testing.assert_allclose(past.rate, expected, rtol=1e-6)
    direct = bm.life_expectancy(fit.data)
    np.testing.assert_allclose(bm.life_expectancy(fit).median("sample"), direct, atol=0.25)


@pytest.mark.filterwarnings("ignore::bayesmort.data.errors.DataWarning")
def test_a_negative_binomial_cell_is_drawn_given_its_deaths():
    fit = bm.load(SAVED / "adaptive-reversion.nc")
    past = bm.fitted(fit, paths=400)
    draws = fit.draws(400)
    smooth = np.exp(fit.model.factors(draws, fit.data).log_rate())
    size = fit.model.dispersion(draws, fit.data) ** -2
    shape, rate = size + fit.data.deaths, size / smooth + fit.data.exposure
    cells = xr.broadcast(past.rate * rate, shape)
    shares = stats.gamma.cdf(*(x.transpose(*past.rate.dims).values.ravel() for x in cells))
    assert stats.kstest(shares[::7], "uniform").pvalue > 1e-3
    part = {"sample": [7, 3], "year": [4], "age": [2, 0]}
    np.testing.assert_allclose(past.rate.isel(part), past.rate.compute().isel(part))


@pytest.mark.filterwarnings("ignore::bayesmort.data.errors.DataWarning")
@pytest.mark.parametrize("name", ["lee-carter.shocks", "relative", "m7"])
def test_fitted_deaths_add_up_to_each_years(name):
    fit = bm.load(SAVED / f"{name}.nc")
    expected = (bm.fitted(fit).rate.mean("sample") * fit.data.exposure).sum("age")
    observed = fit.data.deaths.sum("age")
    assert (abs(expected - observed) <= 4 * observed**0.5).all()


def test_the_recommended_models_fitted_rates_are_its_graphs_in_a_pandemic_too():
    """At a point of the prior, with every term at work, and an excess that fades in the data."""
    model = bm.AdaptiveReversion(deaths="poisson", pandemic="2014-2016")
    panel = model.prepare(
        bm.example(sex="male,female")[{"population": slice(4)}].sel(
            age=slice(40, 52), year=slice(2010, 2019)
        )
    )
    graph = model.build(panel)
    named = graph.free_RVs + graph.deterministics
    deaths = graph["deaths"].owner
    logs = log_rate(*deaths.op.dist_params(deaths)[1:])
    *values, expected = interpret([], [*named, logs])()
    point = {x.name: np.asarray(value)[None, None] for x, value in zip(named, values, strict=True)}
    posterior = labelled(graph, point, ("chain", "draw")).assign_coords(chain=[0], draw=[0])
    saved = bm.load(SAVED / "lee-carter.nc")
    tree = xr.DataTree.from_dict({"posterior": posterior})
    past = bm.fitted(replace(saved, model=model, data=panel, idata=tree), paths=1)
    np.testing.assert_allclose(np.log(past.rate[0]), expected, atol=1e-5)


def test_a_model_without_fitted_rates_says_so():
    with pytest.raises(bm.UnsupportedDataError, match="no fitted rates"):
        bm.fitted(bm.load(SAVED / "ar-arch.nc"))


def test_the_past_joins_the_forecast(fit, paths):
    fan = bm.plot.fan_numbers(paths, observed=fit)
    assert fan.past.index[-1] + 1 == fan.bands.index[0]
    assert abs(fan.past["50%"].iloc[-1] - fan.bands["50%"].iloc[0]) < 0.4
    whole = xr.concat([bm.fitted(fit, paths=20)[["rate"]], paths[["rate"]]], "year")
    met = bm.cohort_rates(whole, 74, 2016)
    np.testing.assert_allclose(met.sel(age=77), paths.rate.sel(year=2019, age=77))


def test_the_table_of_a_constant_force():
    table = bm.life_table(constant_force(0.02, range(20, 111))).squeeze()
    np.testing.assert_allclose(table.ex, 50)
    np.testing.assert_allclose(table.disparity, 50)
    np.testing.assert_allclose(table.lx[:3], 1e5 * (0.99 / 1.01) ** np.arange(3))
    np.testing.assert_allclose(table.dx.sum(), 1e5)


def test_the_modal_age_and_disparity_of_gompertz():
    slope, mode, x = 0.11, 86.3, np.arange(0, 125, 0.001)
    table = bm.life_table(constant_force(slope * np.exp(slope * (np.arange(111) + 0.5 - mode))))
    hazard = np.exp(slope * (x - mode)) - np.exp(-slope * mode)
    assert table.modal_age.item() == pytest.approx(mode, abs=0.03)
    assert table.disparity.item() == pytest.approx(np.trapezoid(hazard * np.exp(-hazard), x), 3e-3)


def test_an_abridged_table_keeps_the_whole_ones_survivors(paths):
    whole, short = bm.life_table(paths), bm.life_table(paths, abridged=[74, 80, 85])
    assert short.age_width.values.tolist() == [6, 5, np.inf]
    np.testing.assert_allclose(short.ex, whole.ex.sel(age=short.age))
    np.testing.assert_allclose(short.ex[..., 0], bm.life_expectancy(paths))
    np.testing.assert_allclose(short.mx[..., -1], 1 / short.ex[..., -1])
    n, closed = short.age_width[:2], short.isel(age=slice(2))
    np.testing.assert_allclose(closed.qx, closed.mx * n / (1 + closed.mx * (n - closed.ax)))
    assert bm.life_table(bm.example(), abridged=True).age[:4].values.tolist() == [0, 1, 5, 10]


@pytest.mark.parametrize("sex", ["male", "female"])
@pytest.mark.parametrize("name", ["JPN", "USA"])
def test_each_column_is_hmds(hmd, beside_hmd, name, sex):
    path = beside_hmd(f"life-tables/{name}.{sex[0]}ltper_1x1.txt")
    theirs = pd.read_csv(path, sep=r"\s+", skiprows=2)
    years = theirs.Year.min(), theirs.Year.max()
    ours = bm.life_table(bm.read(hmd, sex=sex, populations=name, years=years))
    is_young = np.tile(np.arange(111) < 80, ours.sizes["year"])
    last_digits = {"mx": 1e-5, "qx": 1e-5, "ax": 0.01, "ex": 0.01, "lx": 1, "dx": 1, "Lx": 1}
    for column, digit in last_digits.items():
        gaps = np.abs(ours[column].values.ravel() - theirs[column])
        assert gaps[is_young].max() <= digit, column
    np.testing.assert_allclose(ours.Tx.values.ravel(), theirs.Tx, atol=100)


def test_the_error_of_a_direct_life_expectancy_is_its_spread():
    one = bm.example().isel(population=0, year=-1, drop=True)
    exposure = (one.exposure * 3000 / one.deaths.sum()).expand_dims(year=range(1700, 2100))
    mean = exposure * one.deaths / one.exposure
    deaths = mean.copy(data=np.random.default_rng(1).poisson(mean))
    table = bm.life_table(xr.Dataset({"deaths": deaths, "exposure": exposure})).sel(age=[0, 65])
    np.testing.assert_allclose(table.ex_se.mean("year"), table.ex.std("year"), rtol=0.12)


def test_very_few_deaths_warn(data):
    few = data.isel(population=[0], year=[0])
    few = few * 11 / few.deaths.sum()
    for direct in (bm.life_expectancy, bm.life_table):
        with pytest.warns(bm.DataWarning, match="only 11 deaths.*small-area"):
            direct(few)


def test_a_total_is_the_mean_over_its_people(fit, paths):
    exposure = fit.data.exposure.isel(year=-1, drop=True)
    total = bm.aggregate(paths, fit)
    np.testing.assert_allclose(total.rate[:, 0], paths.rate.weighted(exposure).mean("population"))
    assert total.attrs["sex"] == "total"
    past, males = bm.fitted(fit, paths=5), ["Sim-A male", "Sim-B male"]
    by_sex = bm.aggregate(past, fit.data, "sex").rate.sel(population="Total male")
    own = past.rate.sel(population=males).weighted(fit.data.exposure.sel(population=males))
    np.testing.assert_allclose(by_sex, own.mean("population"))
    unisex = bm.aggregate(paths, dict.fromkeys(paths.population.values, 1), "country")
    np.testing.assert_allclose(unisex.rate[:, 1], paths.rate[:, 2:].mean("population"))
    named = bm.aggregate(paths, fit, {"Sim-A": "North", "Sim-B": "South"})
    np.testing.assert_allclose(bm.life_expectancy(named), bm.life_expectancy(paths))
    with pytest.raises(bm.InputError, match="no weight for Sim-B"):
        bm.aggregate(paths, {"Sim-A male": 1, "Sim-A female": 1})


def test_excess_deaths_are_a_sum_with_chance(fit, data):
    result, later = bm.excess(fit, data, paths=2000), data.sel(year=[2018, 2019])
    means = (bm.forecast(fit, 2, paths=2000).rate * later.exposure).sum("age")
    np.testing.assert_allclose(result.observed, later.deaths.sum("age"))
    chance = (result.expected - means) / means**0.5
    assert abs(chance.mean()) < 0.04 and chance.std() == pytest.approx(1, abs=0.03)
    np.testing.assert_allclose(result.excess + result.expected - result.observed, 0, atol=1e-9)
    sharp = result.sel(year=2019).median("sample")
    assert sharp.percent.mean() == pytest.approx(10, abs=4)
    # Rates that are higher by a small share take that share of the disparity.
    taken = bm.life_table(later).disparity.sel(year=2019) * np.log1p(sharp.percent / 100)
    np.testing.assert_allclose(sharp.life_expectancy_lost, taken, atol=0.2)


def test_excess_deaths_by_age_and_in_total(fit, data):
    whole = bm.excess(fit, data, paths=50)
    split = bm.excess(fit, data, ages=[0, 80], paths=50)
    assert split.age.values.tolist() == [74, 80]
    np.testing.assert_allclose(split.excess.sum("age"), whole.excess)
    total = bm.excess(fit, data, by="sex", paths=50).observed.sel(population="Total female")
    np.testing.assert_allclose(total, whole.observed[1::2].sum("population"))


def test_excess_deaths_say_what_they_leave_out(fit, data):
    with pytest.warns(bm.DataWarning, match="ages 74-89, which leaves out"):
        every_age = bm.excess(fit, bm.example(sex="male,female"), paths=5)
    np.testing.assert_allclose(every_age.observed[:, 0], data.deaths.sel(year=2018).sum("age"))
    holed = data.where((data.age != 80) | (data.year != 2018))
    with pytest.warns(bm.DataWarning, match="4 later cells"):
        less = bm.excess(fit, holed, paths=200).sel(year=2018)
    assert abs(less.percent.mean()) < 4
    with pytest.raises(bm.InputError, match="no later year"):
        bm.excess(fit, fit.data)


@pytest.mark.filterwarnings("ignore::bayesmort.data.errors.DataWarning")
def test_excess_deaths_hold_an_open_age():
    single = bm.example().isel(population=[0], year=slice(-14, None)).sel(age=slice(70, None))
    top = single.sel(age=slice(85, None)).sum("age").expand_dims(age=[85])
    top = top.assign_coords(age_width=("age", [np.inf]))
    grouped = xr.concat([single.sel(age=slice(84)), top], "age")
    point = bm.estimate("lee-carter", grouped.isel(year=slice(-2)))
    result = bm.excess(
        point,
        single.assign_coords(age_width=single.age_width.where(single.age < single.age[-1], np.inf)),
        ages=[70, 85],
        paths=500,
    )
    np.testing.assert_allclose(result.observed.sum("age"), single.deaths[:, -2:].sum("age"))
    assert (abs(result.percent.median("sample")) < 6).all()


ALTERED = {
    "reversed": lambda p: p.isel(age=slice(None, None, -1)),
    "transposed": lambda p: p.transpose(),
    "plain variables": lambda p: p.reset_coords(),
    "years as floats": lambda p: p.assign_coords(year=p.year * 1.0),
    "joined": lambda p: xr.concat([p.reset_coords()] * 2, "sample", "all").isel(sample=slice(20)),
}


@pytest.mark.parametrize("alter", ALTERED.values(), ids=ALTERED)
def test_paths_in_another_form_give_the_same(paths, alter):
    np.testing.assert_allclose(bm.life_expectancy(alter(paths)), bm.life_expectancy(paths))


@pytest.mark.parametrize(
    ("alter", "message"),
    [
        (lambda p: -p, "below 0"),
        (lambda p: xr.concat([p, p], "year"), "year 2018 twice"),
        (lambda p: xr.concat([p, p], "view"), "view too"),
        (lambda p: p.mean("age"), "lost its ages"),
        (lambda p: p.assign_coords(year=p.year + 0.5), "whole numbers"),
        (lambda p: p.astype(str), "numbers"),
        (lambda p: p.rate.values, "ndarray|needs a fit"),
    ],
)
def test_paths_that_make_no_sense_get_a_message(paths, fit, alter, message):
    uses = bm.life_expectancy, bm.plot.fan_numbers, lambda p: bm.life_table(p).load()
    for use in (*uses, lambda p: bm.aggregate(p, fit).load()):
        with pytest.raises(bm.InputError, match=message):
            use(alter(paths))


@pytest.mark.parametrize("wrong", [None, "fit.nc", bm.LeeCarter()], ids=repr)
def test_the_wrong_kind_of_argument_gets_a_message(wrong):
    names = ["fitted", "life_table", "life_expectancy", "death_rates", "quantiles", "forecast"]
    charts = set(bm.plot.__all__) - {"prior_fan"}
    for use in (*(getattr(bm, n) for n in names), *(getattr(bm.plot, n) for n in charts)):
        with pytest.raises(bm.InputError):
            use(wrong)


def test_a_ranking(fit):
    table = bm.plot.ranking_numbers(fit, sex="female", year=2010)
    own = bm.life_expectancy(fit).sel(year=2010, population=table.index)
    np.testing.assert_allclose(table["95%"], own.quantile(0.95, "sample"))
    direct = bm.life_expectancy(fit.data).sel(year=2010, population=table.index)
    np.testing.assert_allclose(table["direct"], direct)
    assert table["50%"].is_monotonic_decreasing and table["rank"].tolist() == [1, 2]


def test_the_commands(fit, data, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    fit.save("fit.nc")
    data.to_dataframe().reset_index().drop(columns=["population", "age_width"]).to_csv("d.csv")

    def run(words):
        assert cli.main(words.split()) == 0

    run("fitted fit.nc --quantity life-table --year 2017 --total all --abridged --out past.csv")
    table = pd.read_csv("past.csv")
    assert table.age[:2].tolist() == ["74", "75-79"] and set(COLUMNS) < set(table)
    assert (table["ex 5%"] < table.ex).all() and table.lx[0] == 100_000
    run("forecast fit.nc --quantity life-table --horizon 2 --interval 0.95 --paths 9 --out f.xlsx")
    assert "modal_age 97.5%" in pd.read_excel("f.xlsx", "Lifespans", engine="openpyxl")
    run("life-table d.csv --out seen.csv")
    seen = pd.read_csv("seen.csv").query("age == '74'")
    np.testing.assert_allclose(seen.ex, bm.life_expectancy(data)[::2].values.ravel())
    run("fitted fit.nc --quantity ranking --out ranks.svg")
    run("forecast fit.nc --total sex --horizon 3 --paths 20 --out total.svg")
    capsys.readouterr()
    run("excess fit.nc d.csv --age-groups 74,85 --total all --paths 50 --out excess.csv")
    rows = pd.read_csv("excess.csv").set_index(["year", "age"])
    whole = data.deaths.sel(year=[2018, 2019]).sum().item()
    assert rows.observed["2018-2019", "all"] == pytest.approx(whole)
    assert f"{whole:,.0f}" in capsys.readouterr().out
