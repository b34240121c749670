"""Quantiles over paths, and the files that hold paths or their quantiles."""

from __future__ import annotations

import os
from collections.abc import Iterator, Mapping, Sequence
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from bayesmort.data.errors import InputError
from bayesmort.data.labels import age_label
from bayesmort.data.limits import check_memory
from bayesmort.data.output import PathLike, check_writable, write_csv, write_excel, write_netcdf
from bayesmort.inference.forecasting.actuarial import death_rates, life_expectancy, probabilities
from bayesmort.inference.forecasting.closure import INFORMED
from bayesmort.inference.forecasting.path_rates import PathRates, blocks

LEVELS = (0.005, 0.025, 0.05, 0.25, 0.5, 0.75, 0.95, 0.975, 0.995)
TABLE_LEVELS = (0.005, 0.05, 0.5, 0.95, 0.995)

_CELL = ("population", "year", "age")
_SAMPLES_A_CHUNK = 1000
_CELL_BY_CELL = (
    "Each cell is a quantile on its own. A table at 0.5% is no single future, and an annuity "
    "valued on it is not the annuity's 99.5% quantile: take that from the paths."
)


def quantiles(values: xr.DataArray, levels: Sequence[float] | float = LEVELS) -> xr.DataArray:
    """Quantiles over ``sample``, as NumPy's, on a first dimension named ``quantile``.

    A lazy array is read a block at a time. A cell is NaN if any of its samples is.
    """
    if not isinstance(values, xr.DataArray) or not values.sizes.get("sample"):
        raise InputError(
            "Quantiles need one quantity by sample, such as paths['rate'] or "
            "life_expectancy(paths)."
        )
    if values.dtype.kind not in "fiub" or "quantile" in values.dims:
        raise InputError("Quantiles need numbers by sample, which are not quantiles already.")
    chosen, count = _checked(levels), values.sizes["sample"]
    sizes = {dim: size for dim, size in values.sizes.items() if dim != "sample"}
    check_memory(8 * len(chosen) * (values.size // count), "These quantiles")
    below = np.floor(chosen * (count - 1)).astype(int)
    above, share = np.minimum(below + 1, count - 1), chosen * (count - 1) - below
    result = np.empty((*sizes.values(), len(chosen)))
    for part in blocks(sizes, count):
        block = np.moveaxis(values.variable[part].to_numpy(), values.get_axis_num("sample"), -1)
        block = np.array(block, dtype=float, order="C")
        block.sort()
        found = block[..., below] + share * (block[..., above] - block[..., below])
        result[tuple(part.values())] = np.where(np.isnan(block[..., -1:]), np.nan, found)
    coords = {name: x.variable for name, x in values.coords.items() if "sample" not in x.dims}
    labelled = xr.DataArray(
        result, coords | {"quantile": chosen}, (*sizes, "quantile"), values.name, values.attrs
    )
    return labelled.transpose("quantile", ...) if np.ndim(levels) else labelled.isel(quantile=0)


def quantile_table(values: xr.DataArray, levels: Sequence[float] = LEVELS) -> pd.DataFrame:
    """``quantiles`` with a row for each cell, and a column such as ``"99.5%"`` for each level."""
    found = quantiles(values, tuple(_checked(levels)))
    cells = found.isel(quantile=0, drop=True)
    names = [name for name in _CELL if name in cells.coords]
    names += [str(dim) for dim in cells.dims if dim not in names]
    labels = {n: cells[n].variable.set_dims(dict(cells.sizes)).values.ravel() for n in names}
    columns = [percent(level) for level in found["quantile"].values]
    table = pd.DataFrame(found.values.reshape(len(columns), -1).T, columns=columns)
    return table.assign(**labels).set_index(names) if names else table


def save_paths(paths: xr.Dataset, path: PathLike) -> None:
    """Write forecast paths, whole or not at all.

    ``.nc`` holds every path of every variable, with ``rate`` in single precision. ``.csv`` and
    ``.xlsx`` hold quantiles of the rates, or of the record.
    """
    suffix = check_suffix(path, ".nc", ".csv", ".xlsx")
    if isinstance(paths, xr.Dataset) and "record" in paths:
        values = life_expectancy(paths)
    else:
        rates = PathRates(paths)
        paths = rates.paths
        values = rates.rate.assign_attrs(paths.attrs, long_name="Central death rate")
        if INFORMED in paths.coords and "age" in paths.dims:
            values = death_rates(paths).isel(age=slice(len(rates.ages)))
    if suffix == ".nc":
        _write_netcdf(paths, path)
    else:
        save_quantiles(values, path)


def save_quantiles(values: xr.DataArray, path: PathLike, levels: Sequence[float] = LEVELS) -> None:
    """Write ``quantile_table(values)`` to ``.csv`` or ``.xlsx``, with the credit for the data."""
    check_suffix(path, ".csv", ".xlsx")
    table = quantile_table(values, levels)
    table = table.reset_index(drop=table.index.names == [None])
    if "age_width" in values.coords and "age" in table:
        widths = dict(zip(*(np.atleast_1d(values[k]) for k in ("age", "age_width")), strict=True))
        table["age"] = table["age"].map({age: age_cell(age, n) for age, n in widths.items()})
    write_tables({"Quantiles": table}, values.attrs, path)


def save_qx_tables(
    paths: xr.Dataset, path: PathLike, levels: Sequence[float] = TABLE_LEVELS
) -> None:
    """Write tables of q(x), ages by years, for each population and quantile level.

    The ages run on to 110+ where the table can be closed. Excel gets a sheet for each table, and
    CSV one below another.
    """
    check_suffix(path, ".csv", ".xlsx")
    rates = PathRates(paths)
    q = probabilities(rates)
    found = quantiles(q, tuple(_checked(levels)))
    if "population" not in found.dims:
        found = found.expand_dims("population")
    ages = [age_cell(*group) for group in zip(rates.table_ages, rates.table_widths, strict=True)]
    tables = {}
    for name in found["population"].values:
        for level in found["quantile"].values:
            own = found.sel(population=name, quantile=level).transpose("age", "year").values
            labels = pd.DataFrame({"population": name, "quantile": level, "age": ages})
            table = labels.join(pd.DataFrame(own, columns=rates.years))
            tables[f"{percent(level)} {name}"] = table
    notes = ["q = 1 − exp(−n m), where n is the width of the age group.", _CELL_BY_CELL]
    write_tables(tables, q.attrs | {"notes": " ".join(notes)}, path)


def check_suffix(path: PathLike, *known: str) -> str:
    """The kind of file to write, once it is known to be one of ``known`` and writable."""
    if not isinstance(path, str | os.PathLike):
        raise InputError(f"Expected the name of a file to write, not a {type(path).__name__}.")
    suffix = Path(path).suffix.lower()
    if suffix not in known:
        raise InputError(f"Cannot write {path}: its name must end in {' or '.join(known)}.")
    check_writable(path)
    return suffix


def _checked(levels: Sequence[float] | float) -> np.ndarray:
    try:
        chosen = np.atleast_1d(np.asarray(levels, dtype=float))
    except (TypeError, ValueError):
        chosen = np.array([])
    if chosen.ndim > 1 or not len(chosen) or not ((chosen >= 0) & (chosen <= 1)).all():
        raise InputError(f"Quantile levels must lie from 0 to 1, such as 0.995, not {levels!r}.")
    return pd.unique(chosen)


def percent(level: float) -> str:
    """A level as a heading, such as ``"99.5%"``."""
    return f"{100 * level:.10g}%"


def age_cell(age: int, width: float) -> int | str:
    """A single age stays a number."""
    return int(age) if width == 1 else age_label(age, width)


def credit(attrs: Mapping[str, Any]) -> str:
    """Where the data came from, and whether they are simulated."""
    source = str(attrs.get("source", ""))
    is_unsaid = attrs.get("simulated") and "simulated" not in source.lower()
    return f"Simulated data. {source}".strip() if is_unsaid else source


def write_tables(tables: dict[str, pd.DataFrame], attrs: dict[str, Any], path: PathLike) -> None:
    """A sheet each, beside one that says what they are; or in CSV one below another."""
    source = credit(attrs)
    if Path(path).suffix.lower() == ".csv":
        # CSV has no place for a note, and a line of comment would trip most readers.
        table = pd.concat(tables.values(), ignore_index=True)
        notes = {name: attrs.get(name) for name in ("closure", "pandemic")} | {"source": source}
        write_csv(table.assign(**{name: text for name, text in notes.items() if text}), path)
        return
    attrs = attrs | {"quantity": attrs.get("long_name"), "source": source}
    items = ["quantity", "units", "model", "parameters", "sex", "source", "notes"]
    items += ["closure", "pandemic", "warnings"]
    about = pd.DataFrame([(k, attrs[k]) for k in items if attrs.get(k)], columns=["item", "value"])
    write_excel(tables | {"About": about}, path)


def _write_netcdf(paths: xr.Dataset, path: PathLike) -> None:
    rest = paths.drop_vars("rate", errors="ignore").drop_encoding()
    rest.attrs = {
        k: v for k, v in paths.attrs.items() if isinstance(v, str | int | float | np.number)
    }
    rest.attrs = {k: int(v) if isinstance(v, bool) else v for k, v in rest.attrs.items()}
    extend = partial(_stream, paths["rate"].variable) if "rate" in paths else None
    write_netcdf(rest, path, extend=extend)


def _stream(rate: xr.Variable, file: Any) -> Iterator[None]:
    for dim in set(rate.dims) - set(file.dimensions):
        file.dimensions[dim] = rate.sizes[dim]
    most = {"sample": _SAMPLES_A_CHUNK, "population": 1, "year": 1}
    chunks = tuple(min(size, most.get(str(dim), size)) for dim, size in rate.sizes.items())
    stored = file.create_variable("rate", rate.dims, "f4", chunks=chunks or None)
    stored.attrs.update(rate.attrs)
    sizes = {dim: rate.sizes[dim] for dim in ("population", "year", "sample") if dim in rate.dims}
    for part in blocks(sizes, rate.sizes.get("age", 1)):
        at = tuple(part.get(dim, slice(None)) for dim in rate.dims)
        stored[at] = rate[part].to_numpy().astype("f4")
        yield
