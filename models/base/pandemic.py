"""The pandemic of a count model: its fields, its term, and what a forecast says of it."""

from __future__ import annotations

from typing import Any

import numpy as np
import xarray as xr

from bayesmort.data.labels import runs
from bayesmort.models.base import fields
from bayesmort.models.base.rates import Factors
from bayesmort.models.terms import Period, Smooth
from bayesmort.models.terms.cells import Cells
from bayesmort.models.terms.pandemic import HALF_LIFE, LASTING, Excess

COVID = (2020, 2021, 2022)
EXCESS_SHAPE = Smooth("excess_shape", 0, 6, reach=60)
_LONGEST = 10  # years
_LONG_RUN = 50  # years ahead


def years_field(default: tuple[int, ...]) -> Any:
    def parse(value: Any) -> tuple[int, ...]:
        years = fields.parse_years(value)
        if len(years) > _LONGEST or (np.diff(years) != 1).any():
            raise ValueError(value)
        return years

    return fields.setting(default, parse, f"none, or up to {_LONGEST} years in a row: 2020-2022")


def term(model: Any, data: xr.Dataset | None = None) -> Period:
    """The excess, on a few smooth shapes in age. Without data, it serves to list the priors."""
    shape = EXCESS_SHAPE if data is None else EXCESS_SHAPE.spaced(data, every=30, more=3)
    view = {"half_life": model.excess_half_life, "lasting": model.excess_lasting}
    excess = Excess("excess", years=model.pandemic, **view)
    return Period(shape, excess)


def describe(excess: Period, posterior: xr.Dataset, cells: Cells) -> str:
    """What was assumed, and how far that puts death rates from the trend before the pandemic."""
    process = excess.process
    assert isinstance(process, Excess)
    last = int(cells.labels("year")[-1])
    seen = [year for year in process.years if year <= last]
    values = posterior.drop_dims("year", errors="ignore")
    values = values.assign_coords(year=[*seen, last + 1, last + _LONG_RUN])
    loading, index = excess.factors(values, cells)
    # Each age counts by its deaths, as it does in a count of excess deaths.
    deaths = xr.DataArray(cells.deaths[:, -10:].sum(axis=1) + 1e-9, dims=("population", "age"))
    loading = (loading * deaths).sum("age") / deaths.sum("age")
    above = Factors(xr.DataArray(0.0), ((loading, index),)).log_rate().median("sample")
    above = xr.apply_ufunc(np.expm1, above)
    half_life = _assumed(process.half_life, posterior[HALF_LIFE], "{:.1f}")
    lasting = _assumed(process.lasting, posterior[LASTING], "{:.0%}")
    return (
        f"The pandemic put death rates in {runs(seen)} {_span(above.sel(year=seen).mean('year'))} "
        f"off their earlier trend. After {process.years[-1]} the excess fades: its half-life in "
        f"years is {half_life}, and the share that lasts is {lasting}. So the forecast is "
        f"{_span(above.sel(year=last + 1))} off that trend in {last + 1}, and "
        f"{_span(above.isel(year=-1))} in the long run."
    )


def _assumed(stated: float | None, draws: xr.DataArray, form: str) -> str:
    if stated is not None:
        return f"{form.format(stated)}, as stated"
    low, middle, high = map(form.format, np.quantile(draws, [0.05, 0.5, 0.95]))
    return middle if low == high else f"{middle} (90% interval {low} to {high})"


def _span(shares: xr.DataArray) -> str:
    """Over the populations."""
    low, high = (f"{x.item():+.1%}" for x in (shares.min(), shares.max()))
    return low if low == high else f"{low} to {high}"
