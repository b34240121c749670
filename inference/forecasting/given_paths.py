"""Paths as a user hands them in: selected, sorted, joined or rescaled since they were made."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from bayesmort.data.errors import InputError, UnsupportedDataError
from bayesmort.data.labels import listing, quoted
from bayesmort.inference.forecasting.closure import INFORMED, LAST_RATE, START
from bayesmort.models.base.rates import DIMS

# The dimensions of each coordinate. Joining paths can give one more, or make it a variable.
_OWN_DIMS = {
    "age_width": ("age",),
    "sex": ("population",),
    "country": ("population",),
    LAST_RATE: ("population",),
    START: ("population",),
    INFORMED: ("population", "age"),
}


def as_paths(paths: Any) -> xr.Dataset:
    """A Dataset whose ``rate`` has whole, distinct years and rising ages; or else a message."""
    if isinstance(paths, xr.DataArray) and paths.name == "rate":
        paths = paths.to_dataset(promote_attrs=True)
    if not isinstance(paths, xr.Dataset) or "rate" not in paths:
        raise _not_paths(paths)
    rate = paths["rate"]
    if extra := [dim for dim in rate.dims if dim not in DIMS]:
        raise InputError(
            f"The paths' rate must lie on {DIMS}, and it has {listing(extra)} too. "
            "Select one of those first."
        )
    if lacking := [dim for dim in ("year", "age") if dim not in rate.coords]:
        raise InputError(f"The paths' rate must lie on {DIMS}, and it has lost its {lacking[0]}s.")
    if not rate.size:
        raise InputError("The selection from the paths is empty.")
    if rate.dtype.kind not in "fiu":
        raise InputError(f"The paths' rate must hold numbers, and it holds {rate.dtype}.")
    for dim in ("year", "age"):
        paths = _with_whole_labels(paths, dim)
    if "population" in rate.dims:
        if rate["population"].dtype.kind not in "UOT":  # without names, they are numbered
            paths = paths.assign_coords(population=rate["population"].astype(str).variable)
        _require_distinct(paths, "population")
    if "age" in rate.dims and not paths.get_index("age").is_monotonic_increasing:
        paths = paths.sortby("age")
    return _with_own_dims(paths)


def _not_paths(given: Any) -> InputError:
    is_dataset = isinstance(given, xr.Dataset)
    if is_dataset and "record" in given:
        return UnsupportedDataError(
            "These paths hold the record life expectancy and no death rates. "
            "Forecast a model of death rates instead."
        )
    found = f"a {type(given).__name__}"
    if is_dataset:
        found = f"a Dataset of {listing(given.data_vars, 6) or 'nothing'}, with no rate"
    return InputError(
        "Expected forecast paths, as bayesmort.forecast(fit) returns them, or those of "
        f"bayesmort.fitted(fit); this is {found}."
    )


def _with_whole_labels(paths: xr.Dataset, dim: str) -> xr.Dataset:
    labels = paths[dim].variable
    if labels.dims not in ((), (dim,)):
        raise InputError(f"The paths' {dim} varies along {listing(labels.dims)}; it must not.")
    for label in labels.values.ravel():
        if labels.dtype.kind not in "fiu" or not (label >= 0 and float(label).is_integer()):
            raise InputError(
                f"The paths' {dim}s must be whole numbers, and one is {quoted(label)}."
            )
    _require_distinct(paths, dim)
    return paths if labels.dtype.kind == "i" else paths.assign_coords({dim: labels.astype(int)})


def _require_distinct(paths: xr.Dataset, dim: str) -> None:
    labels = pd.Index(np.atleast_1d(paths[dim]))
    if labels.has_duplicates:
        raise InputError(f"The paths have the {dim} {labels[labels.duplicated()][0]} twice.")


def _with_own_dims(paths: xr.Dataset) -> xr.Dataset:
    for name, dims in _OWN_DIMS.items():
        if name not in paths.variables:
            continue
        values = paths[name].variable
        extra = [dim for dim in values.dims if dim not in dims]
        if name in paths.coords and not extra:
            continue
        first = values.isel(dict.fromkeys(extra, 0))
        if name in (INFORMED, START, LAST_RATE):
            first = values.mean(extra) if name == LAST_RATE else values.min(extra)
        elif (values != first).any():
            raise InputError(f"The paths' {name} varies along {listing(extra)}; it must not.")
        paths = paths.drop_vars(name).assign_coords({name: first})
    return paths
