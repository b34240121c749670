import numpy as np
import pytest

import bayesmort as bm

AGES = slice(60, 80)


@pytest.fixture(scope="module")
def data():
    return bm.example().isel(population=[0], year=slice(-25, None)).sel(age=slice(58, None))


@pytest.fixture(scope="module", params=["adaptive-reversion", "lee-carter", "apci"])
def result(request, data, sample_quietly):
    if request.param == "adaptive-reversion":
        return sample_quietly(request.param, data, chains=1, tune=50, draws=100)
    return bm.estimate(request.param, data)


def forecast(result, horizon=50, **options):
    return bm.forecast(result, horizon, paths=8000, seed=1, **options)


def log_rates(paths, years):
    return np.log(paths.rate.isel(population=0, year=np.subtract(years, 1)).load())


def late_fall(paths):
    """Of the median, by age, a year, in the forecast's years 40 to 50."""
    return -np.expm1(log_rates(paths, [40, 50]).median("sample").diff("year").squeeze() / 10)


pytestmark = pytest.mark.filterwarnings("ignore::bayesmort.SamplingWarning")


@pytest.mark.parametrize("rate", [0.005, 0.025])
def test_the_median_settles_on_the_users_rate_which_tapers_from_85_to_110(result, rate):
    paths = forecast(result, long_term_rate=rate)
    fall = late_fall(paths)
    assert float(fall.sel(age=AGES).mean()) == pytest.approx(rate, abs=0.002)
    np.testing.assert_allclose(fall, rate * np.clip((110 - fall.age) / 25, 0, 1), atol=0.002)
    assert paths.attrs["long_term_rate"] == pytest.approx(rate)


def test_without_one_the_paths_say_what_rate_the_fit_implies(result):
    paths = forecast(result)
    implied = paths.attrs["long_term_rate"]
    assert implied == pytest.approx(float(late_fall(paths).sel(age=AGES).mean()), abs=0.002)
    assert forecast(result, 5).attrs["long_term_rate"] == pytest.approx(implied, abs=0.002)


def test_it_moves_every_path_alike_and_leaves_the_first_year(result):
    own, steered = (log_rates(forecast(result, long_term_rate=x), [1, 30]) for x in (None, "3%"))
    assert np.ptp((steered - own).values, axis=0).max() < 1e-9
    np.testing.assert_allclose(steered[:, 0], own[:, 0])


def test_a_percentage_given_as_a_number_is_refused():
    with pytest.raises(bm.InputError, match=r"such as 0\.015"):
        bm.LeeCarter(long_term_rate=1.5)


def test_a_rise_that_is_carried_on_earns_a_warning_which_the_users_rate_cures(data):
    worse = np.exp(0.05 * (data.year - data.year[0]) * (data.age == 60))
    point = bm.estimate("lee-carter", data.assign(deaths=(data.deaths * worse).round()))
    with pytest.warns(bm.DataWarning, match="Sim-A at age 60 grows .*-fold in 40 years") as said:
        assert forecast(point).attrs["warnings"] == str(said[0].message)
    assert not forecast(point, 5).attrs["warnings"]
    assert not forecast(point, long_term_rate=0.015).attrs["warnings"]
