"""Tables that end in an open age, or that lack some ages, against the curve that made the data."""

import warnings

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from scipy import special

import bayesmort as bm
from bayesmort.cli import main
from bayesmort.data.panel import DIMS, both_sexes
from bayesmort.data.selection import for_rates

AGES, YEARS = np.arange(60, 125), np.arange(1930, 2020)


def law(age, year):
    """A Kannisto curve whose improvement fades with age, to none at 110."""
    fall = 0.02 * (110.5 - age) / 45 * (year - 2020)
    return special.expit(-2.9 + 0.135 * (age + 0.5 - 80) - fall)


def nation(size=1e5, names=("A",)):
    """The expected counts of 2000-2019, in cohorts that each start 2% larger than the last."""
    rate = law(AGES, YEARS[:, None])
    alive = np.zeros(rate.shape)
    alive[:, 0] = size * 1.02 ** (YEARS - 2000.0)
    for t in range(1, len(YEARS)):
        alive[t, 1:] = (alive[t - 1] * np.exp(-rate[t - 1]))[:-1]
    exposure = alive * special.exprel(-rate)
    counts = {"deaths": exposure * rate, "exposure": exposure}
    return xr.Dataset(
        {name: (DIMS, np.tile(x[-20:], (len(names), 1, 1))) for name, x in counts.items()},
        {"population": list(names), "year": YEARS[-20:], "age": AGES},
        {"sex": "female"},
    )


def regrouped(data, last, step=1, last_width=np.inf):
    ages = np.append(np.arange(data.age[0], last, step), last)
    counts = {
        k: (DIMS, np.add.reduceat(x.fillna(0).values, ages - ages[0], 2))
        for k, x in data[["deaths", "exposure"]].items()
    }
    widths = ("age", np.append(np.diff(ages), last_width))
    coords = {"population": data.population, "year": data.year, "age": ages, "age_width": widths}
    return xr.Dataset(counts, coords, {"sex": data.attrs["sex"]})


def paths_of(data, model="lee-carter", horizon=46, paths=50):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", bm.DataWarning)
        return bm.forecast(bm.estimate(model, data), horizon, paths=paths)


def lifetime(paths):
    return bm.life_expectancy(paths, 65, "cohort").isel(year=0).mean("sample").values


def true_lifetime(years=2020 + np.arange(60)):  # noqa: B008
    rate = law(65 + np.arange(60), years)
    return (np.exp(rate - rate.cumsum()) * special.exprel(-rate)).sum()


@pytest.mark.parametrize("model", ["lee-carter", "cbd"])
@pytest.mark.parametrize(("last", "step"), [(90, 1), (85, 1), (80, 1), (85, 5)])
def test_an_open_age_gives_what_single_ages_give(model, last, step):
    single = paths_of(nation().sel(age=slice(95)), model)
    assert lifetime(single) == pytest.approx(true_lifetime(), abs=0.3)
    with pytest.warns(bm.DataWarning, match=rf"open age {last}\+ is left out"):
        data = for_rates(regrouped(nation(), last, step))
    paths = paths_of(data, model)
    assert paths.age[-1] == last - step
    assert lifetime(paths) == pytest.approx(true_lifetime(), abs=0.2)
    assert bm.annuity(paths, 65, 0.02).closure.startswith(f"From age {last},")


def test_the_observed_table_allows_for_the_youth_of_a_growing_open_age():
    data = regrouped(nation(), 85)
    assert bm.life_expectancy(data, 65)[0, -1] == pytest.approx(true_lifetime(2019), abs=0.06)
    naive = (data.exposure / data.deaths)[0, -1, -1]
    assert naive > 1.05 * bm.life_expectancy(data, 85)[0, -1]


@pytest.mark.parametrize("step", [1, 5])
def test_an_open_age_written_bare_is_noticed(step):
    with pytest.warns(bm.DataWarning, match="85, has too many people"):
        data = for_rates(regrouped(nation(), 85, step, last_width=step))
    labelled = paths_of(regrouped(nation(), 85, step))
    assert lifetime(paths_of(data)) == pytest.approx(lifetime(labelled))
    closed = regrouped(nation().sel(age=slice(84 + step)), 85, step, last_width=step)
    assert for_rates(closed).age[-1] == 85


def test_one_population_may_end_in_a_bare_open_age(sample_quietly):
    data = nation(names="AB").sel(age=slice(95))
    data.loc[{"population": "B"}] = (
        regrouped(nation(), 85).reindex(age=data.age).squeeze(drop=True).drop_vars("age_width")
    )
    with pytest.warns((bm.DataWarning, bm.SamplingWarning)) as said:
        paths = bm.forecast(sample_quietly("lee-carter", for_rates(data)), 46)
    assert "last age of B, 85," in str(said[0].message)
    assert lifetime(paths) == pytest.approx(true_lifetime(), abs=0.15)
    assert "96 (A); 85 (B)" in bm.death_rates(paths).closure


def test_an_open_age_that_is_too_young_gives_no_life_table():
    paths = paths_of(regrouped(nation(), 63))
    with pytest.raises(bm.UnsupportedDataError, match="too young"):
        bm.life_expectancy(paths)


@pytest.fixture(scope="module")
def ragged(sample_quietly):
    """Each population but the first lacks data in its own way."""
    names = ["whole", "stops", "stopped", "new", "gap", "late", "small"]
    data = nation(names=names).sel(age=slice(110))
    data.loc[{"population": "small"}] /= 100
    data["deaths"] = data.deaths.copy(data=np.random.default_rng(0).poisson(data.deaths) * 1.0)
    for name, ages, years in [
        ("stops", slice(85, None), slice(None)),
        ("stopped", slice(88, None), slice(2008, None)),
        ("new", slice(88, None), slice(2017)),
        ("gap", slice(70, 73), slice(None)),
        ("late", slice(62), slice(None)),
    ]:
        data.exposure.loc[name, years, ages] = np.nan
    fit = sample_quietly("lee-carter", data)
    with pytest.warns((bm.DataWarning, bm.SamplingWarning)) as said:
        paths = bm.forecast(fit, 46)
    assert any("85-110 (stops)" in str(warning.message) for warning in said)
    return paths


def test_no_rate_that_no_data_inform_reaches_a_life_table(ragged):
    spoilt = ragged.assign(rate=ragged.rate.where(ragged.informed, 1e-9))
    assert lifetime(spoilt) == pytest.approx(lifetime(ragged))
    assert lifetime(ragged)[:-1] == pytest.approx(true_lifetime(), abs=0.4)
    starts = ragged.closed_from.to_series()
    assert starts[["stops", "stopped", "new"]].tolist() == [85, 88, 88]
    assert 95 < starts["small"] < starts["whole"]
    rates = bm.death_rates(spoilt).sel(year=2020).median("sample")
    for name, age in [("gap", 71), ("stops", 95), ("small", 108)]:
        assert rates.sel(population=name, age=age) == pytest.approx(law(age, 2020), rel=0.15)


def test_young_ages_without_data_are_refused_by_name(ragged):
    for work in (bm.life_expectancy, bm.survival, lambda p, age: bm.annuity(p, age, 0, term=9)):
        with pytest.raises(bm.UnsupportedDataError, match=r"late .* 60-62"):
            work(ragged, 60)
    assert bm.death_probabilities(ragged).sel(population="late", age=60).isnull().all()


def test_saved_paths_close_as_they_did(ragged, tmp_path):
    few = ragged.isel(sample=slice(5))
    bm.save_paths(few, tmp_path / "paths.nc")
    assert lifetime(xr.load_dataset(tmp_path / "paths.nc")) == pytest.approx(lifetime(few))
    one = few.sel(population="stops")
    assert lifetime(one) == pytest.approx(lifetime(few)[1])


def test_last_ages_without_exposure_are_not_fitted():
    data = nation().sel(age=slice(95))
    with pytest.warns(bm.DataWarning, match="Using ages 60-84"):
        data = for_rates(data.assign(exposure=data.exposure.where(data.age < 85)))
    assert lifetime(paths_of(data)) == pytest.approx(true_lifetime(), abs=0.15)


@pytest.mark.parametrize("last", [84, 89])
def test_noise_in_the_last_ages_is_not_magnified_by_the_curve(last):
    paths = paths_of(nation().sel(age=slice(last)), horizon=1, paths=2000)
    noise = np.random.default_rng(0).gamma(100, 0.01, paths.rate.shape)
    oldest = bm.death_rates(paths.assign(rate=paths.rate * noise)).sel(age=100)
    without_noise = bm.death_rates(paths).sel(age=100)
    assert np.log(oldest / without_noise).std() < 0.07  # each fitted age has 0.1
    assert oldest.mean() == pytest.approx(law(100, 2020), rel=0.03)


def test_the_rate_at_110_is_in_doubt_and_each_path_keeps_its_own():
    paths = paths_of(nation().sel(age=slice(89)), horizon=1, paths=1000)
    oldest = bm.death_rates(paths).sel(age=110)
    assert special.logit(oldest).std() == pytest.approx(0.3, abs=0.03)
    some = bm.death_rates(paths.isel(sample=[700, 3])).sel(age=110)
    np.testing.assert_allclose(some, oldest.isel(sample=[700, 3]))


@pytest.mark.filterwarnings("ignore::bayesmort.data.errors.BayesmortWarning")
def test_a_released_fit_keeps_its_open_age_and_is_closed_below_it(sample_quietly, tmp_path):
    data = regrouped(nation(), 85).assign_attrs(selected_for="rates")  # as format 1 has it
    sample_quietly("lee-carter", data).save(tmp_path / "fit.nc")
    fit = bm.load(tmp_path / "fit.nc")
    paths = bm.forecast(fit, 46)
    assert np.isinf(paths.age_width[-1]) and bm.log_likelihood(fit, 2).age[-1] == 85
    assert lifetime(paths) == pytest.approx(true_lifetime(), abs=0.2)

    for quantity, truth in (("qx", -np.expm1(-law(100, 2020))), ("rate", law(100, 2020))):
        command = ["forecast", str(tmp_path / "fit.nc"), "--quantity", quantity, "--age", "100"]
        assert main([*command, "--out", str(tmp_path / "out.csv")]) == 0
        table = pd.read_csv(tmp_path / "out.csv")
        assert table["50%"][0] == pytest.approx(truth, rel=0.05)
        assert table["closure"][0].startswith("From age 85")
        assert main([*command, "--out", str(tmp_path / "out.svg")]) == 0


def test_a_selection_of_ages_is_not_closed_by_a_curve():
    paths = paths_of(nation().sel(age=slice(95)))
    assert bm.death_probabilities(paths).age[-1] == 110
    assert bm.death_probabilities(paths.sel(age=slice(89))).age[-1] == 89
    with pytest.raises(bm.UnsupportedDataError, match="too young"):
        bm.life_expectancy(paths.sel(age=slice(75)))


def test_each_sex_of_one_panel_has_its_own_life_table():
    one = bm.example().isel(population=[0], year=slice(12))
    one.deaths[..., 0] *= 5  # where the sexes' rules for infants differ
    apart = [one.assign_attrs(sex=sex) for sex in ("male", "female")]
    both = both_sexes(*apart)
    observed = bm.life_expectancy(both)
    assert observed.values == pytest.approx(np.vstack([bm.life_expectancy(x) for x in apart]))
    paths = paths_of(both, horizon=2, paths=3)
    assert paths.country.values.tolist() == ["Sim-A"] * 2
    found = bm.life_expectancy(paths)
    assert found.sex.values.tolist() == observed.sex.values.tolist() == ["male", "female"]
    for n, sex in enumerate(("male", "female")):
        bare = paths.isel(population=[n]).drop_vars(["sex", "country"])
        own, other = (bm.life_expectancy(bare.assign_attrs(sex=s)) for s in (sex, "total"))
        assert (found[:, n] == own[:, 0]).all() and (own != other).all()


@pytest.mark.parametrize("sex", ["male", "female"])
def test_real_ages_regrouped_to_85_keep_the_annuity(hmd, sex):
    data = bm.read(hmd, sex=sex, populations=["JPN", "SWE", "USA"], years=(1970, 2019))
    data = data.sel(age=slice(55, None))
    single, grouped = (
        bm.annuity(paths_of(own, paths=1000), 65, 0.02).mean("sample")
        for own in (data.sel(age=slice(95)), regrouped(data, 85))
    )
    assert abs(grouped / single - 1).max() < 0.015
