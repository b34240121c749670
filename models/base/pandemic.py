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


def describe(
    excess: Period, posterior: xr.Dataset, cells: Cells, names: list[str] | None = None
) -> str:
    """What was assumed, and how far that puts death rates from the trend before the pandemic.

    It is of all populations, or of those with these ``names``.
    """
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
    rows = np.flatnonzero(np.isin(cells.labels("population"), names or cells.labels("population")))
    above = xr.apply_ufunc(np.expm1, above).isel(population=rows)
    own = {"country": np.unique(cells.members("country")[rows])}
    draws = posterior[[HALF_LIFE, LASTING]].isel(own, missing_dims="ignore")
    half_life, half_life_basis = _assumed(process.half_life, draws[HALF_LIFE], "{:.1f}")
    lasting, lasting_basis = _assumed(process.lasting, draws[LASTING], "{:.0%}")
    return (
        f"The pandemic's excess fades with a half-life of {half_life} years and {lasting} of it "
        f"lasts, which moves death rates from their earlier trend by "
        f"{_span(above.sel(year=last + 1))} in {last + 1} and by {_span(above.isel(year=-1))} in "
        f"the long run. In {runs(seen)} it was {_span(above.sel(year=seen).mean('year'))}. The "
        f"half-life {half_life_basis}, and the lasting share {lasting_basis}."
    )


def in_brief(description: str) -> str:
    """Its first sentence, which stands alone."""
    return description.partition(". ")[0].removesuffix(".") + "." if description else ""


def _assumed(stated: float | None, draws: xr.DataArray, form: str) -> tuple[str, str]:
    """A value, and where it comes from."""
    if stated is not None:
        return form.format(stated), "is as stated"
    low, middle, high = map(form.format, np.quantile(draws, [0.05, 0.5, 0.95]))
    if draws.sizes["sample"] == 1 or (draws == draws.isel(sample=0)).all():
        return middle, "is fixed at its posterior mean"
    return middle, f"has the 90% interval {low} to {high}"


def _span(shares: xr.DataArray) -> str:
    """Over the populations."""
    low, high = (f"{x.item():+.1%}" for x in (shares.min(), shares.max()))
    return low if low == high else f"{low} to {high}"
