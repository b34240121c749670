"""The panel: deaths and exposures on (population, year, age), with NaN for a missing cell."""

import numpy as np
import pandas as pd
import xarray as xr

from bayesmort.data import limits
from bayesmort.data.errors import DataWarning, InputError, UnsupportedDataError, warn_caller
from bayesmort.data.labels import (
    BOTH_SEXES,
    UNKNOWN_SEX,
    listing,
    parse_age,
    parse_sex,
    parse_year,
    quoted,
    split_label,
)

DIMS = ("population", "year", "age")
UNNAMED = "population"

_VARIABLES = {"deaths": DIMS, "exposure": DIMS, "e0": DIMS[:2], "ex": DIMS[:2]}


def as_panel(data: xr.Dataset) -> xr.Dataset:
    """Check a Dataset and put it in the panel's form. A panel comes back as it is."""
    if not isinstance(data, xr.Dataset):
        raise InputError(
            f"Expected an xarray Dataset or a pandas DataFrame, but got {type(data).__name__}. "
            "Read files with bayesmort.read()."
        )
    if not any(name in data for name in _VARIABLES):
        raise InputError(
            "The dataset needs variables named deaths and exposure, or e0. "
            f"It has: {listing(data.data_vars) or 'none'}."
        )
    panel = _with_years(_with_populations(_with_dimensions(data)))
    if "age" in panel.dims:
        panel = _with_ages(panel)
    panel = _with_values(panel)
    panel, sex = _with_sexes(panel.assign_attrs(data.attrs))
    panel.attrs = data.attrs | {
        "sex": sex,
        "source": str(data.attrs.get("source", "")),
        "simulated": int(bool(data.attrs.get("simulated", 0))),
        "notes": str(data.attrs.get("notes", "")),
    }
    return panel


def sexes(x: xr.Dataset | xr.DataArray) -> np.ndarray:
    """The sex of each population of a panel, or of a forecast's paths."""
    names = _names(x)
    if "sex" in x.coords:
        return _along_population(x, "sex")
    sex = str(x.attrs.get("sex", UNKNOWN_SEX))
    if sex == BOTH_SEXES:
        return np.array([split_label(name)[1] or UNKNOWN_SEX for name in names])
    return np.array([sex] * len(names))


def countries(x: xr.Dataset | xr.DataArray) -> np.ndarray:
    """The country of each population of a panel or of paths: its name, less its sex."""
    names = _names(x)
    if "country" in x.coords:
        return _along_population(x, "country")
    parts = zip(names, map(split_label, names), sexes(x), strict=True)
    return np.array([country if said == sex else name for name, (country, said), sex in parts])


def both_sexes(males: xr.Dataset, females: xr.Dataset) -> xr.Dataset:
    """Two panels of the same populations, years and ages as one, country by country."""
    parts = []
    for sex, part in (("male", males), ("female", females)):
        names = [f"{name} {sex}" for name in _names(part)]
        parts.append(part.drop_vars("country", errors="ignore").assign_coords(population=names))
    panel = xr.concat(parts, "population", "minimal", "minimal", "override", join="exact")
    order = np.arange(panel.sizes["population"]).reshape(2, -1).T.ravel()
    return as_panel(panel.isel(population=order).assign_attrs(sex=BOTH_SEXES))


def add_note(panel: xr.Dataset, text: str, warn: bool = True) -> xr.Dataset:
    """The panel with one more line in `attrs['notes']`. A note is added, and warned of, once."""
    text = " ".join(text.splitlines())
    notes = panel.attrs.get("notes", "").splitlines()
    if text in notes:
        return panel
    if warn:
        warn_caller(text, DataWarning)
    return panel.assign_attrs(notes="\n".join([*notes, text]))


def usable(panel: xr.Dataset) -> xr.DataArray:
    """True for each cell that has deaths, which may be 0, and an exposure above 0."""
    require_counts(panel)
    return (panel["deaths"].notnull() & (panel["exposure"] > 0)).rename("usable")


def require_counts(panel: xr.Dataset) -> None:
    """Refuse a panel that lacks deaths or exposures."""
    lacking = [
        word
        for name, word in (("deaths", "deaths"), ("exposure", "exposures"))
        if name not in panel or np.isnan(panel[name].values).all()
    ]
    if lacking:
        raise UnsupportedDataError(
            f"Death rates need deaths and exposures by age, and the data have no "
            f"{' or '.join(lacking)}. From HMD, give the Deaths_1x1 and Exposures_1x1 files."
        )


def infer_widths(ages: np.ndarray) -> np.ndarray:
    """Widths for sorted bare ages: bands if they run 0, 1, 5, 10 ... or 60, 65, 70 ..., else 1."""
    steps = np.diff(ages).astype(float)
    regular = steps[2:] if list(ages[:3]) == [0, 1, 5] else steps
    if len(steps) > 1 and np.isin(regular, (5, 10)).all():
        return np.append(steps, steps[-1])
    return np.ones(len(ages))


def _with_dimensions(data: xr.Dataset) -> xr.Dataset:
    if "sex" in data.dims:
        if data.sizes["sex"] != 1:
            raise InputError("The dataset has several sexes. Choose one with read(data, sex=...).")
        data = data.squeeze("sex")
    if "population" not in data.dims and "population" not in data.coords:
        data = data.assign_coords(population=UNNAMED)
    for name in (name for name in _VARIABLES if name in data):
        for dim in _VARIABLES[name]:
            if dim not in data.coords:
                raise InputError(f"'{name}' needs a coordinate named {dim}, with its labels.")
            if data[dim].ndim == 0:
                data = _restore_dimension(data, dim)
        if set(data[name].dims) != set(_VARIABLES[name]):
            raise InputError(
                f"'{name}' must lie on ({listing(_VARIABLES[name])}), "
                f"but it lies on ({listing(data[name].dims)})."
            )
    for dim in DIMS:
        if data.sizes.get(dim) == 0:
            raise InputError(f"The dataset is empty: it has no {dim}.")
    return data.transpose(*DIMS, ..., missing_dims="ignore")


def _restore_dimension(data: xr.Dataset, dim: str) -> xr.Dataset:
    """Undo a selection of one label, such as .sel(population='SWE')."""
    names = [name for name, dims in _VARIABLES.items() if name in data and dim in dims]
    expanded = {name: data[name].variable.set_dims((dim, *data[name].dims)) for name in names}
    labels = [dim, "age_width"] if dim == "age" and "age_width" in data.coords else [dim]
    coords = {name: (dim, data[name].values.reshape(1)) for name in labels}
    return data.drop_vars([*labels, *names]).assign(expanded).assign_coords(coords)


def _with_populations(data: xr.Dataset) -> xr.Dataset:
    labels = data["population"].values
    names = [(n.decode(errors="replace") if isinstance(n, bytes) else str(n)) for n in labels]
    _check_distinct(names, "population")
    return _labelled(data, population=("population", np.array(names, dtype=str)))


def _labelled(data: xr.Dataset, **labels: tuple[str, np.ndarray]) -> xr.Dataset:
    """With these coordinates. A panel has them already, and assigning them again is slow."""

    def is_there(name: str, dim: str, values: np.ndarray) -> bool:
        if name not in data.coords or (name == dim and name not in data.xindexes):
            return False
        old = data.variables[name]
        is_plain = old.dims == (dim,) and not (old.attrs or old.encoding)
        return is_plain and old.dtype == values.dtype and np.array_equal(old, values)

    is_same = all(is_there(name, *label) for name, label in labels.items())
    return data if is_same else data.assign_coords(labels)


def _names(x: xr.Dataset | xr.DataArray) -> list[str]:
    return [str(name) for name in np.atleast_1d(x.coords.get("population", UNNAMED))]


def _along_population(x: xr.Dataset | xr.DataArray, name: str) -> np.ndarray:
    return np.array([str(label) for label in np.broadcast_to(x[name].values, len(_names(x)))])


def _with_sexes(data: xr.Dataset) -> tuple[xr.Dataset, str]:
    """The data and their sex. A panel of both, and any part of one, has `sex` and `country`."""
    if "sex" in data.coords and not set(data["sex"].dims) <= {"population"}:
        raise InputError("The dataset's sex must be a dimension, or lie along population.")
    labels = sexes(data)
    found = [parse_sex(label) for label in labels]
    if len(set(found)) > 1 and set(found) != {"male", "female"}:
        raise InputError(
            f"The dataset's populations have the sexes {listing(dict.fromkeys(labels))}. "
            "A panel is of one sex, or of males and females."
        )
    sex = BOTH_SEXES if len(set(found)) > 1 else found[0] or parse_sex(data.attrs.get("sex"))
    is_part = {"sex", "country"} <= set(data.coords) or data.attrs.get("sex") == BOTH_SEXES
    if sex != BOTH_SEXES and not (is_part and found[0]):
        return data.drop_vars("sex", errors="ignore"), sex or UNKNOWN_SEX
    data = data.assign_coords(sex=("population", np.array(found, dtype=str)))
    return data.assign_coords(country=("population", countries(data))), str(sex)


def _with_years(data: xr.Dataset) -> xr.Dataset:
    labels = data["year"].dt.year.values if data["year"].dtype.kind == "M" else data["year"].values
    parsed = [parse_year(label) for label in labels]
    if None in parsed:
        raise InputError(f"The dataset's year {quoted(labels[parsed.index(None)])} is not a year.")
    _check_distinct(parsed, "year")
    years = np.array(parsed, dtype=np.int64)
    if np.ptp(years) >= limits.MAX_YEAR_SPAN:
        raise InputError(
            f"The dataset's years run from {years.min()} to {years.max()}, and the limit is a "
            f"span of {limits.MAX_YEAR_SPAN:,} years. Is one of them mistyped?"
        )
    every = np.arange(years.min(), years.max() + 1)
    limits.check_cells(len(every) * data.sizes["population"] * data.sizes.get("age", 1), "The data")
    data = _labelled(data, year=("year", years))
    return data if np.array_equal(years, every) else data.reindex(year=every)


def _with_ages(data: xr.Dataset) -> xr.Dataset:
    parsed = []
    for label in data["age"].values:
        if (age := parse_age(label)) is None:
            raise InputError(
                f"The dataset's age {quoted(label)} is not an age such as 65, 65-69 or 85+, "
                f"from 0 to {limits.MAX_AGE}."
            )
        parsed.append(age)
    ages, widths = (np.array(column) for column in zip(*parsed, strict=True))
    _check_distinct(list(ages), "age")
    if "age_width" in data.variables:
        widths = data["age_width"].variable.set_dims({"age": len(ages)}).values.astype(float)
    order = np.argsort(ages)
    ages, widths = ages[order], widths[order]
    if np.isnan(widths).any():
        widths = np.where(np.isnan(widths), infer_widths(ages), widths)
    if (widths < 1).any() or (ages[:-1] + widths[:-1] > ages[1:]).any():
        raise InputError("The dataset's ages overlap, or have an age_width below 1.")
    if (np.diff(order) < 0).any():
        data = data.isel(age=order)
    return _labelled(data, age=("age", ages.astype(np.int64)), age_width=("age", widths))


def _with_values(data: xr.Dataset) -> xr.Dataset:
    for name in (name for name in _VARIABLES if name in data):
        try:
            values = np.asarray(data[name].values, dtype=float)
        except (TypeError, ValueError) as error:
            raise InputError(f"The dataset's '{name}' must hold numbers: {error}.") from error
        if (bad := (values < 0) | np.isinf(values)).any():
            cell = tuple(np.argwhere(bad)[0])
            place = (f"{dim} {data[dim].values[i]}" for dim, i in zip(DIMS, cell, strict=False))
            raise InputError(
                f"The dataset has {name} of {values[cell]:g} at {listing(place)}, which cannot be "
                "negative or infinite. Mark a missing value with NaN."
            )
        if values is not data.variables[name].data:
            data = data.assign({name: data[name].copy(deep=False, data=values)})
    for name, other in (("deaths", "exposure"), ("exposure", "deaths")):
        if name in data and other not in data:
            data = data.assign({other: xr.full_like(data[name], np.nan)})
    return data


def _check_distinct(labels: list, dim: str) -> None:
    index = pd.Index(labels)
    if index.has_duplicates:
        raise InputError(f"The dataset has {dim} {index[index.duplicated()][0]} twice.")
