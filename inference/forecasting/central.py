"""A national fit's rates at every single age, as a book or a standard table leans on them."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
import xarray as xr

from bayesmort.data.errors import InputError, UnsupportedDataError
from bayesmort.data.lists.dates import OLDEST
from bayesmort.data.panel import DIMS, usable
from bayesmort.inference.fit import Fit
from bayesmort.inference.forecasting.closure import with_closure
from bayesmort.inference.forecasting.noise import Stream, noise_of
from bayesmort.inference.forecasting.path_rates import EVERY, PathRates
from bayesmort.models.base.counts import CountModel
from bayesmort.models.base.shocks import shock_effects

AGES = np.arange(OLDEST + 1)
DRAWS = 1000
MOST_YEARS_BEYOND = 10
"""How far past its data a fit may stand in for what happened."""


def is_of_nation(fit: object) -> bool:
    """Whether it is a fit to a population's own death counts."""
    if not isinstance(fit, Fit) or not isinstance(fit.model, CountModel) or fit.reference:
        return False
    return fit.model.observations(fit.data).attrs["kind"] == "death counts"


def require_nation(fit: object, role: str) -> None:
    """Refuse all but a fit to a population's death counts. ``role`` opens the message."""
    if not isinstance(fit, Fit):
        raise InputError(
            f"{role} must be a fit, as sample and load give, not {type(fit).__name__}."
        )
    if not is_of_nation(fit):
        raise UnsupportedDataError(
            f"{role} must be a fit to a nation's death counts, such as one of "
            f"adaptive-reversion; this one is of {fit.model.label}."
        )


def at_single_ages(
    rates: PathRates, population: int, years: np.ndarray, ages: np.ndarray = AGES
) -> np.ndarray:
    """The life table's rates on (sample, year, age), for years by position. NaN where it has none.

    The last rate of a closed table holds at all later ages.
    """
    groups = rates.groups(ages)
    ends = rates.table_ages + rates.table_widths
    if rates.unclosed:
        ends = np.where(np.isinf(ends), rates.table_ages, ends)
    is_known = (groups >= 0) & (ages < ends[groups])
    needed, order = np.unique(groups.clip(min=0), return_inverse=True)
    found = rates.closed(EVERY, [population], years, needed)[:, 0][..., order]
    return np.where(is_known, found, np.nan)


def past_rates(fit: Fit, names: Sequence[str]) -> np.ndarray:
    """At the mean fitted log rate, on (name, year of the data, ``AGES``).

    A year in ``shocks`` has the excess that was observed in it.
    """
    model, data, draws = fit.model, fit.data, fit.draws(DRAWS)
    assert isinstance(model, CountModel)
    log_rates = model.factors(draws, data).mean((DRAWS, *(data.sizes[dim] for dim in DIMS)))
    if (is_shock := np.isin(data["year"], model.shocks)).any():
        expected = data["exposure"] * np.exp(log_rates)
        excess = shock_effects(data["deaths"].where(usable(data)), expected)
        log_rates[:, is_shock] += excess.transpose(*DIMS).to_numpy()[:, is_shock]
    coords = {name: data[name].variable for name in (*DIMS, "age_width")}
    paths = xr.Dataset({"rate": (("sample", *DIMS), np.exp(log_rates)[None])}, coords)
    return _closed(fit, paths, names)[0]


def future_rates(fit: Fit, names: Sequence[str], horizon: int) -> np.ndarray:
    """``DRAWS`` paths of the years after the data, on (sample, name, year, ``AGES``)."""
    rng = noise_of(fit, None, Stream.FORECAST)
    return _closed(fit, fit.model.simulate(fit.draws(DRAWS), fit.data, horizon, rng), names)


def central_rates(fit: Fit, names: Sequence[str], years: np.ndarray) -> np.ndarray:
    """Fitted, or at the forecast's mean log rate, on (name, year, ``AGES``). NaN before those."""
    first, last = fit.data["year"].to_numpy()[[0, -1]]
    rates = past_rates(fit, names)
    if (beyond := years.max() - last) > 0:
        ahead = np.exp(np.log(future_rates(fit, names, beyond)).mean(axis=0))
        rates = np.concatenate([rates, ahead], axis=1)
    return np.where((years >= first)[:, None], rates[:, (years - first).clip(min=0)], np.nan)


def nearest_known(by_age: np.ndarray) -> np.ndarray:
    """For each of ``AGES``, the nearest that has a rate."""
    known = np.flatnonzero(~np.isnan(by_age))
    return known[np.abs(AGES[:, None] - known).argmin(axis=1)]


def filled(rates: np.ndarray) -> np.ndarray:
    """On (name, year, ``AGES``), with the nearest age's value where an age has none."""
    return np.array([own[:, nearest_known(np.fmax.reduce(own))] for own in rates])


def _closed(fit: Fit, paths: xr.Dataset, names: Sequence[str]) -> np.ndarray:
    paths, _ = with_closure(paths, fit.data, getattr(fit.model, "shocks", ()))
    years = np.arange(paths.sizes["year"])
    each = (PathRates(paths.sel(population=[name])) for name in names)
    return np.stack([at_single_ages(rates, 0, years) for rates in each], axis=1)
