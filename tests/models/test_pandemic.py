"""A pandemic's excess, on simulated deaths whose truth is known."""

import numpy as np
import pytest
import xarray as xr

import bayesmort as bm
from bayesmort.inference.forecasting.summaries import save_quantiles

pytestmark = pytest.mark.filterwarnings("ignore::bayesmort.SamplingWarning")
RISE, BRIEF = 1.12, {"chains": 1, "tune": 60, "draws": 200}


def panel(last, high=()):
    """Rates that fall by 1.7% a year, and are RISE times that in the ``high`` years."""
    data = bm.example().isel(population=[0], year=slice(last - 1994)).sel(age=slice(66, 77))
    data = data.assign_coords(year=np.arange(1995, last + 1))
    exposure = xr.full_like(data["exposure"], 3e5)
    rate = 0.02 * np.exp(0.1 * (data["age"] - 66) - 0.017 * (data["year"] - 1995))
    mean = exposure * rate * xr.where(data["year"].isin(high), RISE, 1.0)
    deaths = mean.copy(data=np.random.default_rng(0).poisson(mean).astype(float))
    return data.assign(deaths=deaths, exposure=exposure)


def level(fit, year, **view):
    """The mean log rate in a year, less that of the true trend."""
    rate = bm.forecast(fit, year - int(fit.data["year"][-1]), paths=1000, **view)["rate"]
    trend = np.log(0.02) + 0.1 * (rate["age"] - 66) - 0.017 * (year - 1995)
    return (np.log(rate.sel(year=year)) - trend).mean().item()


@pytest.fixture(scope="module")
def struck(sample_quietly):
    return sample_quietly("adaptive-reversion", panel(2022, [2020, 2021, 2022]), **BRIEF)


def test_an_excess_at_the_end_of_the_data_is_fitted_and_mostly_fades(struck):
    assert not struck.cautions
    log_rate = struck.model.factors(struck.draws(), struck.data).log_rate()
    rise = (log_rate.sel(year=2020) - log_rate.sel(year=2019)).mean().item()
    assert rise == pytest.approx(np.log(RISE) - 0.017, abs=0.01)
    assert 0.1 < level(struck, 2030) / np.log(RISE) < 0.5


def test_a_users_view_needs_no_new_fit_and_follows_its_formula(struck):
    none = level(struck, 2024, excess_half_life=0, excess_lasting=0)
    whole = level(struck, 2024, excess_lasting=1) - none
    assert whole == pytest.approx(np.log(RISE), abs=0.03)
    own = level(struck, 2024, excess_half_life=2, excess_lasting="25%") - none
    assert own == pytest.approx(whole * (0.25 + 0.75 * 0.5))


def test_the_paths_and_their_files_say_what_was_assumed(struck, tmp_path):
    paths = bm.forecast(struck, 3, excess_half_life=2, excess_lasting=0)
    said = paths.attrs["pandemic"]
    assert "half-life of 2.0 years and 0% of it lasts" in said and "+0.0% in the long run" in said
    save_quantiles(bm.death_rates(paths), tmp_path / "rates.csv")
    assert said in (tmp_path / "rates.csv").read_text()
    assert said.startswith(bm.plot.fan_numbers(paths, "rate").note)


def test_a_long_term_rate_does_not_halt_the_fading(struck):
    left = [level(struck, 2060, long_term_rate=0.015, excess_lasting=x) for x in (0, 1)]
    assert left[1] - left[0] == pytest.approx(np.log(RISE), abs=0.03)


@pytest.mark.parametrize(("until", "least", "most"), [(2022, -0.3, 0.3), (2025, 0.4, 1.3)])
def test_later_years_tell_how_much_lasts(until, least, most, sample_quietly):
    fit = sample_quietly("adaptive-reversion", panel(2025, range(2020, until + 1)), **BRIEF)
    assert least < level(fit, 2030) / np.log(RISE) < most


def test_a_published_model_warns_and_can_take_the_term(sample_quietly):
    data = panel(2021, [2020, 2021])
    plain = sample_quietly("lee-carter", data, **BRIEF)
    with pytest.warns(bm.DataWarning, match="too high .* set pandemic=2020-2022"):
        too_high = level(plain, 2035)
    fit = sample_quietly(bm.LeeCarter(pandemic="2020-2022"), data, **BRIEF)
    assert not fit.cautions
    assert abs(level(fit, 2035)) < too_high / 3
    with pytest.raises(bm.InputError, match="no point estimate"):
        bm.estimate(fit.model, data)


@pytest.mark.parametrize(("high", "warns"), [(range(2020, 2024), True), (range(2020, 2023), False)])
def test_shocks_leave_no_trace_and_warn_if_the_next_year_is_still_high(high, warns):
    model, data = bm.AdaptiveReversion(shocks="2020-2022"), panel(2023, high)
    assert "excess" not in model.build(data).named_vars
    assert any("2023 is still up to" in x for x in model.cautions(xr.Dataset(), data)) == warns


@pytest.mark.parametrize(
    ("settings", "cause"),
    [
        ({"pandemic": "1918,2020"}, "years in a row"),
        ({"excess_lasting": 25}, "such as 0.25"),
        ({"pandemic": "2020", "kappa": "fitted"}, "takes no terms"),
    ],
)
def test_what_cannot_be_meant_is_refused(settings, cause):
    with pytest.raises(bm.InputError, match=cause):
        bm.MinimumReversion(**settings)
