"""Whole life tables, observed, fitted or forecast, and their files."""

from __future__ import annotations

import functools
import numbers
from collections.abc import Sequence

import numpy as np
import pandas as pd
import xarray as xr
from scipy import special

from bayesmort.data import life_tables
from bayesmort.data.errors import InputError
from bayesmort.data.life_tables import COLUMNS, MEASURES, Columns
from bayesmort.data.output import PathLike
from bayesmort.inference.fit import Fit
from bayesmort.inference.forecasting import summaries
from bayesmort.inference.forecasting.actuarial import is_paths, observed_panel
from bayesmort.inference.forecasting.fitted import fitted
from bayesmort.inference.forecasting.path_rates import PathRates, blocks, lazy

_CELLS = ("population", "year", "age")
_CELL_BY_CELL = (
    "Each figure is the median of its own cell over the paths, and each limit its quantile. So the "
    "columns agree with one another closely, but not to the last digit."
)


def life_table(
    source: xr.Dataset | pd.DataFrame | Fit, *, abridged: bool | Sequence[int] = False
) -> xr.Dataset:
    """Period life tables by the Human Mortality Database's methods, closed at 110+.

    The result has ``mx``, ``qx``, ``ax``, ``lx`` (from 100,000), ``dx``, ``Lx``, ``Tx`` and ``ex``
    on (sample, population, year, age). ``disparity`` is the life expectancy that a death takes on
    average, e†, and ``modal_age`` the commonest adult age at death. They are computed only for what
    is selected.

    Args:
        source: Paths; a fit, which stands for its ``fitted`` paths; or an observed panel. A panel's
            table has no ``sample``, and has ``ex_se``, the standard error of ``ex``.
        abridged: True gives the groups 0, 1-4, 5-9 and so on. Or give the first age of each group;
            the last is open.
    """
    source = fitted(source) if isinstance(source, Fit) else source
    if not is_paths(source):
        table = life_tables.life_table(observed_panel(source), abridged)
        dropped = [dim for dim in _CELLS[:2] if dim not in getattr(source, "dims", _CELLS)]
        return table.isel(dict.fromkeys(dropped, 0))
    rates = PathRates(source)
    if rates.unclosed:
        raise rates.unclosed
    tables = _Tables(rates, life_tables.abridged_starts(abridged, rates.table_ages))
    ages, widths = (
        rates.table_ages[tables.starts],
        np.add.reduceat(rates.table_widths, tables.starts),
    )
    coords = {"year": rates.years, "age": ages, "age_width": ("age", widths)}
    shape = (rates.sizes["sample"], rates.sizes["population"], len(rates.years), len(ages))
    variables = {}
    for name in (*COLUMNS, *MEASURES):
        values = lazy(shape, functools.partial(tables.column, name))
        labelled = rates.as_selected(rates.label(values, ("year", "age"), coords, name), "year")
        about, labelled.attrs = labelled.attrs, labelled.attrs | life_tables.described(name)
        variables[name] = labelled if name in COLUMNS else labelled.isel(age=0, drop=True)
    return xr.Dataset(variables, attrs=about)


class _Tables:
    """The tables of some paths. The last that were made are kept, since each column needs them."""

    def __init__(self, rates: PathRates, starts: np.ndarray) -> None:
        self.rates, self.starts = rates, starts
        self.groups = np.arange(len(rates.table_ages))
        for population in range(rates.sizes["population"]):
            rates.require_ages(population, self.groups)
        self.last: tuple[tuple, Columns] = (), {}

    def column(self, name: str, *positions: np.ndarray) -> np.ndarray:
        samples, populations, years, ages = positions
        result = np.empty([len(x) for x in positions])
        for n, population in enumerate(populations):
            for part in blocks(
                {"year": len(years)}, _cells_a_table(len(samples), len(self.groups))
            ):
                values = self._of(samples, population, years[part["year"]])[name]
                result[:, n, part["year"]] = (
                    values[..., ages] if name in COLUMNS else values[..., None]
                )
        return result

    def _of(self, samples: np.ndarray, population: int, years: np.ndarray) -> Columns:
        key, (last_key, table) = (samples.tobytes(), population, years.tobytes()), self.last
        if key != last_key:
            rates, ages, widths = self.rates, self.rates.table_ages, self.rates.table_widths
            mx = rates.closed(samples, [population], years, self.groups)[:, 0]
            whole = life_tables.columns(mx, ages, widths, rates.sexes[population])
            table = life_tables.abridge(whole, widths, self.starts)
            table = table | life_tables.spread_of(whole, ages, widths)
            self.last = key, table
        return table


def _cells_a_table(samples: int, ages: int) -> int:
    return samples * ages * len(COLUMNS)


def save_life_table(table: xr.Dataset, path: PathLike, interval: float = 0.9) -> None:
    """Write what ``life_table`` gives to ``.csv`` or ``.xlsx``, with a row for each age.

    From paths, each column has its median, and further on the limits of its ``interval``. From a
    panel, ``ex`` alone has limits. Excel has disparity and the modal age on a sheet of their own.
    """
    suffix = summaries.check_suffix(path, ".csv", ".xlsx")
    rows, measures = life_table_rows(table, interval)
    notes = _CELL_BY_CELL if "sample" in table.dims else "The limits of ex are for Poisson deaths."
    about = table.attrs | {"long_name": "Period life table", "notes": notes}
    if suffix == ".xlsx":
        summaries.write_tables({"Life table": rows, "Lifespans": measures}, about, path)
    else:
        both = rows.merge(measures, on=list(_CELLS[:2]), how="left")
        summaries.write_tables({"Life table": both}, about, path)


def life_table_rows(table: xr.Dataset, interval: float = 0.9) -> tuple[pd.DataFrame, pd.DataFrame]:
    """The columns with their limits, by age; and the measures with theirs, by year."""
    names = {*COLUMNS, *MEASURES, "age_width", "year"}
    if not isinstance(table, xr.Dataset) or not names <= set(table.variables):
        raise InputError("Expected a whole life table, as bayesmort.life_table() gives it.")
    if not set(table["ex"].dims) <= {"sample", *_CELLS} or not table["ex"].size:
        raise InputError(f"A life table lies on sample and {_CELLS}, with something in each.")
    if not (isinstance(interval, numbers.Real) and 0 < interval < 1):
        raise InputError(f"interval must lie between 0 and 1, such as 0.95, not {interval!r}.")
    levels = (0.5, (1 - interval) / 2, (1 + interval) / 2)
    sizes = {dim: table.sizes[dim] for dim in _CELLS[:2] if dim in table.dims}
    # One population at a time, and few enough years that all columns share one computation.
    most = _cells_a_table(table.sizes.get("sample", 1), life_tables.LAST_AGE + 1)
    parts = []
    for n in range(sizes.get("population", 1)):
        own = table.isel(population=slice(n, n + 1), missing_dims="ignore")
        for years in blocks({"year": sizes.get("year", 1)}, most):
            parts.append(_rows(own.isel(years, missing_dims="ignore"), levels))
    rows, measures = (pd.concat(frames, ignore_index=True) for frames in zip(*parts, strict=True))
    return rows, measures


def _rows(table: xr.Dataset, levels: tuple[float, ...]) -> tuple[pd.DataFrame, pd.DataFrame]:
    names = np.atleast_1d(table.coords.get("population", ""))
    ages = map(summaries.age_cell, *(np.atleast_1d(table[k]) for k in ("age", "age_width")))
    labels = [names, np.atleast_1d(table["year"]), pd.Index(list(ages), dtype=object)]
    frames = []
    for variables, dims in ((COLUMNS, _CELLS), (MEASURES, _CELLS[:2])):
        centres, limits = dict[str, np.ndarray](), dict[str, np.ndarray]()
        for name in variables:
            variable = table.variables[name]
            values = variable.transpose("sample", *dims, missing_dims="ignore").to_numpy()
            if "sample" not in table.dims:
                centres[name] = values.ravel()
                continue
            centres[name], *ends = np.quantile(values.reshape(len(values), -1), levels, axis=0)
            limits |= {
                f"{name} {summaries.percent(q)}": x for q, x in zip(levels[1:], ends, strict=True)
            }
        if "ex_se" in table and "ex" in centres:
            error = table.variables["ex_se"].transpose(*dims, missing_dims="ignore").values.ravel()
            for level in levels[1:]:
                end = centres["ex"] + special.ndtri(level) * error
                limits[f"ex {summaries.percent(level)}"] = end.clip(0)
        index = pd.MultiIndex.from_product(labels[: len(dims)], names=dims)
        frames.append(pd.DataFrame(centres | limits, index).reset_index())
    return frames[0], frames[1]
