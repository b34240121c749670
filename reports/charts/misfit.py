"""Charts of a fit's residuals: as a map, or along age, year or cohort."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from matplotlib import colormaps
from matplotlib.axes import Axes

from bayesmort.data.errors import InputError
from bayesmort.data.labels import listing
from bayesmort.data.selection import match_populations
from bayesmort.inference.fit import Fit
from bayesmort.reports.charts import style
from bayesmort.reports.charts.checks import Check, check_numbers

AXES = {"age": "Age", "year": "Year", "cohort": "Year of birth"}
_LEVELS = {"10%": 0.1, "50%": 0.5, "90%": 0.9}
Z80 = 1.2816
FULL_COLOUR = 5


def residual_numbers(
    fit: Fit | Check, population: str | None = None, by: str | None = None
) -> pd.DataFrame:
    """What ``residuals`` draws: a row for each year and a column for each age, or quantiles."""
    values = _of_population(fit if isinstance(fit, Check) else check_numbers(fit), population)
    known = list(AXES) if "age" in values.dims else ["year"]
    if by not in (None, *known):
        raise InputError(f"These residuals can be drawn by {listing(known)}, not by {by!r}.")
    if "age" not in values.dims:
        return values.to_series().to_frame().rename_axis("year")
    grid = values.transpose("year", "age").to_pandas()
    if by is None:
        return grid
    years, ages = np.meshgrid(grid.index, grid.columns, indexing="ij")
    labels = {"age": ages, "year": years, "cohort": years - ages}[by]
    groups = pd.Series(grid.to_numpy().ravel()).groupby(labels.ravel())
    return pd.DataFrame({k: groups.quantile(q) for k, q in _LEVELS.items()}).rename_axis(by)


def residuals(
    fit: Fit | Check,
    population: str | None = None,
    *,
    by: str | None = None,
    ax: Axes | None = None,
) -> Axes:
    """One population's residuals, each in standard deviations of its replicates.

    They are a map by year and age, or bars by year where there is no age. With ``by`` as
    ``"age"``, ``"year"`` or ``"cohort"``, the chart has their median and middle 80% along it.
    ``residual_numbers`` gives them.
    """
    check = fit if isinstance(fit, Check) else check_numbers(fit)
    numbers, values = residual_numbers(check, population, by), _of_population(check, population)
    title = style.shortened(check.model, 44)
    if "population" in values.coords:
        title = f"{style.shortened(values['population'].item())}: {title}"
    is_map = numbers.columns.name == "age"
    y = "Age" if is_map else "Standardised residual"
    ax = style.axes(ax, AXES[by or "year"], y, title, style.credit(check.attrs))
    marks = _draw(numbers, ax)
    if is_map:
        ax.figure.colorbar(marks, ax=ax, extend="both", label="Residual", aspect=30)
    return ax


def _draw(numbers: pd.DataFrame, ax: Axes) -> Any:
    """The marks alone, from ``residual_numbers``."""
    if numbers.columns.name == "age":
        colours = colormaps["RdBu_r"].with_extremes(bad="#999999")
        grid = (numbers.index, numbers.columns, numbers.T)
        return ax.pcolormesh(
            *grid, cmap=colours, vmin=-FULL_COLOUR, vmax=FULL_COLOUR, rasterized=True
        )
    ax.axhline(0, color=style.GREY, linewidth=0.8)
    if "50%" not in numbers:
        return ax.bar(numbers.index, numbers.iloc[:, 0], color=style.BLUE)
    for side in (-Z80, Z80):
        ax.axhline(side, color=style.RED, linestyle="--", linewidth=0.8)
    ax.fill_between(numbers.index, numbers["10%"], numbers["90%"], color="#B0D1E7", linewidth=0)
    ax.margins(x=0.01)
    return ax.plot(numbers["50%"], color="#004A75", linewidth=1.2)


def _of_population(check: Check, population: str | None) -> xr.DataArray:
    values = check.residuals
    if "population" not in values.dims:
        return values
    known = values["population"].to_numpy().tolist()
    return values.sel(
        population=match_populations([population], known)[0] if population else known[0]
    )
