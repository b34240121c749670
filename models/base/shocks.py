"""Shock years: wars and disasters that raise mortality for a while and leave no trace."""

from __future__ import annotations

import numpy as np
import xarray as xr

from bayesmort.data.labels import listing, runs
from bayesmort.models.base.pandemic import COVID
from bayesmort.models.terms.cells import Cells

_BASELINE_YEARS = 10
_FINAL_YEARS = 3
_SMALLEST_JUMP = 0.03


def cautions(cells: Cells, marked: tuple[int, ...], pandemic: tuple[int, ...] | None) -> list[str]:
    """What a user must know of the data's last years, given the ``shocks`` and the pandemic.

    ``pandemic`` is None for a model that cannot have one.
    """
    years = cells.labels("year")
    counted = years[cells.exposure.any(axis=(0, 2))]
    if pandemic and np.isin(pandemic, counted).any():
        if years[-1] - pandemic[-1] <= _BASELINE_YEARS:
            return []  # the years from which a trend would be read hold the pandemic's excess
    elif covid := [year for year in COVID if year in counted and year - 1 > years[0]]:
        remedy = "To fit an excess that fades, set pandemic=2020-2022."
        if pandemic is None:
            remedy = "To leave those years out, set shocks=2020-2022."
        return [
            f"The data include the pandemic of {runs(covid)}, which this fit takes for ordinary "
            "years. If deaths rose then, its forecast death rates are too high and its fans too "
            f"wide. {remedy}"
        ]
    if still_high := _after_shocks(cells, marked):
        return [still_high]
    if not (suspects := suspect_years(cells.deaths, cells.exposure, years)):
        return []
    return [
        f"The data end in what looks like a shock: mortality in "
        f"{', '.join(map(str, suspects))} is up to {np.expm1(max(suspects.values())):.0%} "
        "above the trend of the ten years before, and forecasts will carry that on, so their "
        "death rates may be too high. "
        f"If it will pass, set shocks={','.join(map(str, sorted({*suspects, *marked})))}."
    ]


def _after_shocks(cells: Cells, marked: tuple[int, ...]) -> str:
    """A caution if the data end soon after ``shocks``, in a year well above the earlier trend."""
    years = cells.labels("year")
    recent = [year for year in marked if years[-1] - _FINAL_YEARS <= year < years[-1]]
    if not recent or (after := recent[-1] + 1) in marked:
        return ""
    before = years[(years < after) & ~np.isin(years, marked)][-_BASELINE_YEARS:]
    chosen = np.isin(years, [*before, after])
    series = _standardised(cells.deaths[:, chosen], cells.exposure[:, chosen])
    high = {}
    for name, row in zip(cells.labels("population"), series, strict=True):
        if len(before) >= _BASELINE_YEARS / 2 and np.isfinite(row).all():
            excess = row - np.polynomial.Polynomial.fit(before, row[:-1], 1)(years[chosen])
            if excess[-1] > max(_SMALLEST_JUMP, 2.5 * excess[:-1].std(ddof=2)):
                high[str(name)] = np.expm1(excess[-1])
    if not high:
        return ""
    return (
        f"shocks are taken to leave no trace, but mortality in {after} is still up to "
        f"{max(high.values()):.0%} above the earlier trend ({listing(list(high), 4)}). Forecasts "
        "take that for a lasting change, so their death rates may be too high. For an excess that "
        "fades, give those years to a model of counts as pandemic, and not as shocks."
    )


def _standardised(deaths: np.ndarray, exposure: np.ndarray) -> np.ndarray:
    """Log of each year's deaths over those at the mean rates, on (population, year)."""
    rates = deaths.sum(axis=1, keepdims=True) / np.maximum(exposure.sum(1, keepdims=True), 1e-9)
    with np.errstate(divide="ignore", invalid="ignore"):
        return np.log(deaths.sum(axis=2) / (exposure * rates).sum(axis=2))


def suspect_years(deaths: np.ndarray, exposure: np.ndarray, years: np.ndarray) -> dict[int, float]:
    """Final years well above the trend of the ten before, with the largest excess in log rate.

    Each population's age-standardised mortality is tried, and their average. Counts are on
    (population, year, age) and zero where missing.
    """
    recent = slice(-_BASELINE_YEARS - _FINAL_YEARS, None)
    deaths, exposure, years = deaths[:, recent], exposure[:, recent], years[recent]
    series = _standardised(deaths, exposure)
    whole = series[np.isfinite(series).all(axis=1)]
    tests = [(row, 0.06, 5.0) for row in series]
    tests += [(whole.mean(axis=0), 0.04, 3.0)] if len(whole) else []

    found: dict[int, float] = {}
    for row, least, deviations in tests:
        base = np.isfinite(row) & (years <= years[-1] - _FINAL_YEARS)
        if base.sum() < _BASELINE_YEARS / 2:
            continue
        excess = row - np.polynomial.Polynomial.fit(years[base], row[base], 1)(years)
        limit = max(least, deviations * excess[base].std(ddof=2))
        # A shock starts with a rise; improvement that merely slows is no shock.
        jumps = np.diff(row[-_FINAL_YEARS - 1 :]) > _SMALLEST_JUMP
        struck = np.logical_or.accumulate(jumps) & (excess[-_FINAL_YEARS:] > limit)
        for n in np.flatnonzero(struck) - _FINAL_YEARS:
            found[int(years[n])] = max(found.get(int(years[n]), 0.0), float(excess[n]))
    return dict(sorted(found.items()))


def shock_effects(deaths: xr.DataArray, expected: xr.DataArray) -> xr.DataArray:
    """Log of observed over trend deaths, pooled over five neighbouring ages against noise."""
    pooled = [
        x.fillna(0).rolling(age=min(5, x.sizes["age"]), center=True, min_periods=1).sum()
        for x in (deaths, expected.where(deaths.notnull()))
    ]
    return xr.apply_ufunc(np.log, (pooled[0] + 1) / (pooled[1] + 1))


def future_shocks(
    rng: np.random.Generator, shocks: int, years: int, samples: int, horizon: int
) -> np.ndarray:
    """Which past shock each future year repeats, if any: 0 or 1 on (sample, shock, year).

    The yearly chance has its Jeffreys posterior, from ``shocks`` of ``years`` past years.
    """
    chance = rng.beta(shocks + 0.5, years - shocks + 0.5, (samples, 1, 1))
    strikes = rng.random((samples, 1, horizon)) < chance
    which = rng.integers(shocks, size=(samples, 1, horizon))
    return (strikes & (which == np.arange(shocks)[:, None])).astype(float)
