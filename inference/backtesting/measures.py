"""Scores of what users take from death rates: period life expectancy, and an annuity's value.

Observed and forecast are made alike. Each path's deaths are drawn as Poisson at the observed
exposures, and crude rates, drawn or observed, go through one life table with one closing curve.
A few paths that explode must not decide a score, so the point forecast is the median, and nobody
is expected to live beyond ``OLDEST``.
"""

from __future__ import annotations

import dataclasses
from collections.abc import Iterator

import numpy as np
import xarray as xr

from bayesmort.data import kannisto, life_tables
from bayesmort.data.errors import UnsupportedDataError
from bayesmort.data.panel import DIMS, usable
from bayesmort.inference.backtesting.scores import as_cells, score_values
from bayesmort.inference.forecasting.actuarial import surviving
from bayesmort.inference.forecasting.path_rates import EVERY, PathRates
from bayesmort.models.distributions.deaths import draw_poisson

PENSION_AGE = 65
INTEREST = 0.03
OLDEST = 120

_PREFIX = "measure_"  # a task's result is one Dataset, in which these stand beside the rates'


def beside(
    scores: xr.Dataset, paths: xr.Dataset, future: xr.Dataset, rng: np.random.Generator
) -> xr.Dataset:
    """The scores of the rates, with those of each population and year that has a life table."""
    rates, pieces = PathRates(paths), []
    future = future.reindex({dim: paths[dim].to_numpy() for dim in DIMS})
    counted = usable(future).to_numpy()
    deaths, exposure = (np.where(counted, future[k], 0.0) for k in ("deaths", "exposure"))
    for c, t in () if rates.unclosed else np.argwhere(counted.any(axis=2)):
        drawn = draw_poisson(rng, rates.read(EVERY, [c], [t], EVERY)[:, 0, 0] * exposure[c, t])
        crude = np.vstack([deaths[c, t], drawn]) / np.where(counted[c, t], exposure[c, t], 1.0)
        for name, values in _measures(rates, c, crude, counted[c, t]):
            labels = {"name": name, "population": rates.names[c], "year": rates.years[t]}
            columns = score_values(values[:1], values[None, 1:])
            columns["forecast"] = np.median(values[None, 1:], axis=1)
            pieces.append({key: np.array([label]) for key, label in labels.items()} | columns)
    if not pieces:
        return scores
    own = as_cells(pieces)
    return scores.assign(own.rename({key: f"{_PREFIX}{key}" for key in (*own, "cell")}))


def without(scores: xr.Dataset) -> xr.Dataset:
    """What ``beside`` was given."""
    return scores.drop_dims(f"{_PREFIX}cell", errors="ignore")


def each(scores: xr.Dataset) -> dict[str, xr.Dataset]:
    """What ``beside`` added, by the name of the measure."""
    if f"{_PREFIX}cell" not in scores.dims:
        return {}
    own = scores.drop_dims("cell")
    own = own.rename({key: str(key).removeprefix(_PREFIX) for key in (*own, f"{_PREFIX}cell")})
    names = own["name"].to_numpy()
    return {str(k): own.drop_vars("name").isel(cell=names == k) for k in dict.fromkeys(names)}


def _measures(
    rates: PathRates, population: int, crude: np.ndarray, counted: np.ndarray
) -> Iterator[tuple[str, np.ndarray]]:
    """Each measure that one year's crude rates, on (row, age), have the ages for."""
    own = rates.closures[population]
    closure = dataclasses.replace(own, informed=own.informed & counted)
    try:
        closure.check()
    except UnsupportedDataError:
        return
    ages, widths = rates.table_ages, rates.table_widths
    middles = kannisto.middles(ages, widths)
    table = closure.rates(lambda at: crude[:, at], np.arange(len(ages)), middles, with_curve=True)
    for age in (0, PENSION_AGE):
        if age not in ages or np.isnan(table[:, ages >= age]).any():
            continue
        sex = rates.sexes[population]
        expectancy = life_tables.expectancy_from_rates(table, ages, widths, sex, age)
        yield f"life expectancy at {age}", np.minimum(expectancy, OLDEST - age)
        if age == PENSION_AGE:
            yield (
                f"annuity at {age}",
                _annuity(table[:, rates.groups(np.arange(age, ages[-1] + 1))]),
            )


def _annuity(rates: np.ndarray) -> np.ndarray:
    """1 a year in advance for life, on rates by single ages whose last holds for ever."""
    force = rates + np.log1p(INTEREST)
    values = surviving(force)[:, :-1]
    return values[:, :-1].sum(axis=1) + values[:, -1] / -np.expm1(-force[:, -1])
