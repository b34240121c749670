"""SmallArea on simulated areas whose true rates are known."""

import json

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import bayesmort as bm
from bayesmort.data.pooling import thin_populations
from bayesmort.reports.areas import is_regional

pytestmark = pytest.mark.filterwarnings("ignore::bayesmort.data.errors.SamplingWarning")
AGES = np.array([0, 1, *range(5, 91, 5)])
WIDTHS = np.append(np.diff(AGES), np.inf)
RATES = 1e-4 + 1.2e-5 * np.exp(0.104 * (AGES + np.minimum(WIDTHS, 7) / 2)) + 0.004 * (AGES == 0)


def areas(levels, people, years=(2019,), seed=1):
    """Areas whose log rates differ by ``levels``, on (area,) or (area, year)."""
    levels = np.broadcast_to(np.reshape(levels, (len(levels), -1)), (len(levels), len(years)))
    shares = np.minimum(WIDTHS, 5) * np.exp(-np.cumsum(RATES * np.minimum(WIDTHS, 5)))
    rate = RATES * np.exp(levels[..., None])
    exposure = np.reshape(people, (-1, 1, 1)) * shares / shares.sum() * np.ones(rate.shape)
    deaths = np.random.default_rng(seed).poisson(exposure * rate).astype(float)
    dims = ("population", "year", "age")
    coords = {"population": [f"A{n}" for n in range(len(levels))], "year": list(years), "age": AGES}
    return xr.Dataset(
        {"deaths": (dims, deaths), "exposure": (dims, exposure), "truth": (dims, rate)},
        coords | {"age_width": ("age", WIDTHS)},
        {"sex": "female", "simulated": 1},
    )


@pytest.fixture(scope="module")
def one_year(sample_quietly):
    """Thirty areas of about 60 deaths, and one of none. Poverty raises rates by 15% a unit."""
    rng = np.random.default_rng(2)
    poverty = rng.normal(size=31)
    data = areas(0.15 * poverty + rng.normal(0, 0.05, 31), [*[5000] * 30, 2])
    table = pd.DataFrame({"poverty": poverty}, data.population.values)
    return data, sample_quietly(bm.SmallArea(covariates=table), data.drop_vars("truth"), tune=50)


def test_pooling_beats_the_direct_rates(one_year):
    data, fit = one_year
    assert fit.settings["sampler"] == "fast" and not fit.diagnostics.divergences
    assert not data.deaths[-1].any() and fit.data.deaths.sum() == data.deaths.sum()
    paths = bm.fitted(fit)
    infants = paths.rate.sel(age=0).median("sample") / data.truth.sel(age=0)
    assert (abs(np.log(infants)) < np.log(2)).all()
    exact = data.assign(deaths=1e6 * data.truth, exposure=1e6 + 0 * data.truth)
    truth = bm.life_expectancy(exact.drop_vars("truth"))
    with pytest.warns(bm.DataWarning, match="small-area"):
        direct = bm.life_expectancy(data.drop_vars("truth").isel(population=slice(30)))
    low, middle, high = bm.life_expectancy(paths).quantile([0.05, 0.5, 0.95], "sample")
    assert ((middle - truth) ** 2).mean() < 0.7**2 * ((direct - truth) ** 2).mean()
    assert ((low < truth) & (truth < high)).mean() >= 0.8


def test_a_covariate_is_recovered_and_saved(one_year, tmp_path):
    _, fit = one_year
    effect = fit.summary().loc["poverty"]
    assert abs(effect["mean"] - 0.15) < 3 * effect["sd"] < 0.15
    fit.save(tmp_path / "fit.nc")
    assert bm.load(tmp_path / "fit.nc").model == fit.model


def test_one_year_makes_no_forecast_or_estimate(one_year):
    _, fit = one_year
    with pytest.raises(bm.UnsupportedDataError, match="5 years of data or more"):
        bm.forecast(fit)
    with pytest.raises(bm.UnsupportedDataError, match="sample it"):
        bm.estimate("small-area", fit.data)


def test_areas_stay_together_and_a_pandemic_fades(sample_quietly):
    years = np.arange(2012, 2024)
    course = -0.015 * (years - 2012) + 0.15 * np.isin(years, [2020, 2021])
    data = areas(np.linspace(-0.1, 0.1, 4)[:, None] + course, 3e5, years).sel(age=slice(60, None))
    fit = sample_quietly("small-area", data.drop_vars("truth"), draws=60, tune=50)
    past = bm.fitted(fit).rate.mean("sample")
    by_year = [(x * data.exposure).sum(["population", "age"]) for x in (past, data.truth)]
    np.testing.assert_allclose(*by_year, rtol=0.03)
    paths = bm.forecast(fit, 50, paths=300)
    assert "half-life" in paths.attrs["pandemic"] and not paths.attrs["warnings"].count("open")
    expectancy = bm.life_expectancy(paths.isel(year=[0, -1]))
    first, last = expectancy.std("population").mean("sample")
    assert last < 1.3 * first and expectancy.diff("year").median() > 1


def test_the_report_on_regional_data(tmp_path):
    data = areas(np.linspace(-0.3, 0.3, 4), 3e4).drop_vars("truth")
    data = data.assign_coords(population=["<b>Best</b>", "B", "C", "Worst"])
    page = bm.report(data, tmp_path, draws=30, tune=30, chains=2).read_text("utf-8")
    assert [path.name for path in (tmp_path / "fits").iterdir()] == ["small-area.nc"]
    table = pd.read_csv(tmp_path / "tables/areas.csv")
    assert table.population.iloc[[0, -1]].tolist() == ["<b>Best</b>", "Worst"]
    assert f"ran from {table['50%'].iloc[-1]:.1f} (" in page and "<b>Best" not in page
    assert "There is no forecast" in page and "Warning." in page
    at_birth = pd.read_csv(tmp_path / "tables/life-tables.csv").query("age == '0'")
    np.testing.assert_allclose(sorted(at_birth.ex), sorted(table["50%"]), rtol=1e-5)
    assert not is_regional(bm.example()) and is_regional(areas(np.zeros(4), 1e5, range(2000, 2020)))


def test_covariates_from_a_file(tmp_path):
    path = tmp_path / "areas.csv"
    path.write_text("Scores of 2019;;\nArea;IMD score;rural\n101;12,5;0\n102;-3,25;1\n", "utf-8")
    model = bm.SmallArea().updated({"covariates": str(path)})
    table = pd.DataFrame({"imd_score": [12.5, -3.25], "rural": [0, 1]}, [101, 102])
    assert model == bm.SmallArea(covariates=table)
    assert bm.SmallArea(**json.loads(json.dumps(model.settings()))) == model
    with pytest.raises(bm.UnsupportedDataError, match="imd_score has no value for A0"):
        model.prepare(areas([0, 0], 1e4).drop_vars("truth"))
    for rows, cause in [("a,1\nb,high", "line 3.*not a number"), ("a,1\na,2", "comes twice")]:
        path.write_text(f"area,x\n{rows}\n")
        with pytest.raises(bm.InputError, match=cause):
            bm.SmallArea(covariates=path)


def test_the_recommended_model_points_here_where_deaths_are_few():
    def thin(people):
        data = areas(np.zeros(len(people)), people, range(2005, 2020))
        return thin_populations(data.deaths.values, data.exposure.values, AGES).tolist()

    assert thin([1e7, 1e7, 2e5]) == [False] * 3
    assert thin([1e7, 1e5, 1e5]) == [False, True, True]
    assert thin([1e7, 1e7, 3e3]) == [False, False, True]
    model = bm.AdaptiveReversion()
    data = model.prepare(areas([0, 0], 1e5, range(2005, 2020)).sel(age=slice(85)))
    assert any("A0, A1" in x and "small-area" in x for x in model.cautions(xr.Dataset(), data))
