"""One smooth table that stands for a fan of futures, and its scale of improvement."""

from __future__ import annotations

import itertools
from collections.abc import Iterable, Iterator, Sequence

import numpy as np
import xarray as xr

from bayesmort.inference.fit import Fit
from bayesmort.inference.forecasting import central
from bayesmort.inference.forecasting.path_rates import PATH_YEARS_AT_A_TIME, PathRates

# Whittaker's weights on third differences. They halve a wave of 13 years, and one of 11 ages.
_OVER_YEARS, _OVER_AGES, _OVER_BANDS = 100.0, 30.0, 300.0
_SMOOTH_FROM = 30  # younger ages have real bends: infancy, and the accidents of youth
_PINNED = 1e6


def yearly_rates(paths: xr.Dataset, name: str, ages: np.ndarray) -> Iterator[np.ndarray]:
    """One population's closed rates on (sample, age), year by year."""
    rates = PathRates(paths.sel(population=[name]))
    if rates.unclosed:
        raise rates.unclosed
    step = max(PATH_YEARS_AT_A_TIME // rates.sizes["sample"], 1)
    for years in itertools.batched(range(len(rates.years)), step):
        yield from central.at_single_ages(rates, 0, np.array(years), ages).swapaxes(0, 1)


def mean_forces(rates: Iterable[np.ndarray]) -> np.ndarray:
    """On (year, age), the forces under which each cohort's survival is its mean over the paths.

    An annuity on them is the paths' mean annuity. The mean or the median rate would make it too
    small, since the futures with few deaths have more survivors for their rates to act on.
    """
    forces, alive = [], None
    for rate in rates:
        alive = np.ones_like(rate) if alive is None else alive
        left = alive * np.exp(-rate)
        forces.append(-np.log(left.mean(axis=0)))
        alive = np.hstack([np.ones((len(rate), 1)), (left / left.mean(axis=0))[:, :-1]])
    return np.array(forces)


def smoothed(log_rates: np.ndarray, ages: np.ndarray, has_bands: bool) -> np.ndarray:
    """Log rates on (year, age), less the noise of simulation and of a model's single ages."""
    return over_ages(_whittaker(log_rates, _OVER_YEARS), ages, has_bands)


def over_ages(log_rates: np.ndarray, ages: np.ndarray, has_bands: bool) -> np.ndarray:
    result, adult = log_rates.copy(), ages >= _SMOOTH_FROM
    result[:, adult] = _whittaker(result[:, adult].T, _OVER_BANDS if has_bands else _OVER_AGES).T
    return result


def past_trend(fit: Fit, name: str, ages: np.ndarray, year: int) -> np.ndarray:
    """Smooth log rates from the fit's first year up to ``year``, less those of that year.

    The years of a pandemic or a shock are bridged: a scale is of the trend. Ages that the fit
    lacks move as its nearest do.
    """
    years = np.arange(int(fit.data["year"][0]), year + 1)
    rates = central.filled(central.central_rates(fit, [name], years))[0][:, ages]
    unusual: Sequence[int] = (
        *getattr(fit.model, "shocks", ()),
        *getattr(fit.model, "pandemic", ()),
    )
    weights = np.where(np.isin(years, unusual), 0.0, 1.0)
    weights[-1] = _PINNED
    trend = _whittaker(np.log(rates), _OVER_YEARS, weights)
    trend = over_ages(trend, ages, bool((fit.data["age_width"][:-1] > 1).any()))
    return (trend - trend[-1])[:-1]


def _whittaker(values: np.ndarray, penalty: float, weights: np.ndarray | None = None) -> np.ndarray:
    """Smooth along the first axis. A parabola stays as it is."""
    weights = np.ones(len(values)) if weights is None else weights
    third = np.diff(np.eye(len(values)), 3, axis=0)
    return np.linalg.solve(np.diag(weights) + penalty * third.T @ third, weights[:, None] * values)
