"""Regions as a nation, or the sexes together, path by path."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from bayesmort.data import oldest_ages
from bayesmort.data.errors import InputError
from bayesmort.data.labels import BOTH_SEXES, UNKNOWN_SEX, age_label, listing, quoted, runs
from bayesmort.data.panel import DIMS as CELLS
from bayesmort.data.panel import countries, sexes
from bayesmort.data.readers.reader import to_panel
from bayesmort.inference.fit import Fit
from bayesmort.inference.forecasting.closure import INFORMED, LAST_RATE, START, Closure
from bayesmort.inference.forecasting.path_rates import PathRates, blocks, lazy
from bayesmort.models.base.rates import DIMS

TOTAL = "Total"
_INFORMED_SHARE = 0.9  # of the weight, for a total's rate to count as resting on data

type Grouping = str | Mapping[str, str] | pd.Series


def aggregate(paths: xr.Dataset, weights: Any, by: Grouping = "all") -> xr.Dataset:
    """The paths of several populations as one: Σ weight · rate / Σ weight, at each age and year.

    Each path is added up on its own, so the total keeps what the populations share.

    Args:
        weights: A panel or a fit, whose exposures are used; an array on any of ``population``,
            ``year`` and ``age``; or a number for each population, in a mapping or a Series.
            A year that they lack takes the nearest that they have, so a forecast holds each
            age's mix as it last was.
        by: ``"all"`` gives one population, ``Total``. ``"sex"`` gives a total for each sex, and
            ``"country"`` puts each area's sexes together. Or a mapping from each population, or
            each area, to the name of its group.
    """
    rates = PathRates(paths)
    members, labels = groups_of(rates.paths, by)
    weight = _weights(rates, weights)
    totals = np.zeros((members.max() + 1, *weight.shape[1:]))
    np.add.at(totals, members, weight)
    if (totals == 0).any():
        group, year, age = np.argwhere(totals == 0)[0]
        raise InputError(
            f"The weights of {labels['population'][group]} are all 0 at age {rates.ages[age]} in "
            f"{rates.years[year]}."
        )
    shares = weight / totals[members]

    def compute(samples: np.ndarray, groups: np.ndarray, *cells: np.ndarray) -> np.ndarray:
        result = np.zeros((len(samples), len(groups), *map(len, cells)))
        for n, group in enumerate(groups):
            own = np.flatnonzero(members == group)
            for part in blocks({"population": len(own)}, result[:, n].size):
                some = own[part["population"]]
                share, values = shares[np.ix_(some, *cells)], rates.read(samples, some, *cells)
                result[:, n] += np.where(share > 0, share * values, 0).sum(axis=1)
        return result

    shape = (rates.sizes["sample"], len(totals), len(rates.years), len(rates.ages))
    coords = {"year": rates.years, "age": rates.ages, "age_width": ("age", rates.widths)}
    coords |= {str(k): x.variable for k, x in rates.rate.coords.items() if x.dims == ("sample",)}
    coords |= {name: ("population", values) for name, values in labels.items()}
    coords |= _closure(rates, members, shares.mean(axis=1))
    rate = xr.Variable(DIMS, lazy(shape, compute), rates.rate.attrs)
    total = xr.Dataset({"rate": rate}, coords, rates.attrs | {"sex": sex_of(labels)})
    if total.attrs["sex"] != BOTH_SEXES:
        total = total.drop_vars(["sex", "country"])
    return total.isel({dim: 0 for dim in ("sample", "year", "age") if dim not in rates.rate.dims})


def groups_of(source: xr.Dataset, by: Grouping) -> tuple[np.ndarray, dict[str, np.ndarray]]:
    """Each population's group, and the groups' ``population``, ``country`` and ``sex``."""
    area, sex = countries(source), sexes(source)
    names = [str(name) for name in np.atleast_1d(source.coords.get("population", area))]
    splits_sexes = False
    if isinstance(by, Mapping | pd.Series):
        given = {str(key): str(value) for key, value in by.items()}
        pairs = list(zip(names, area, strict=True))
        if lacking := [name for name, own in pairs if name not in given and own not in given]:
            raise InputError(
                f"by gives no group to {listing(lacking, 5)}. Select the others first."
            )
        groups = np.array([given[name if name in given else own] for name, own in pairs])
        splits_sexes = not given.keys() >= set(names)
    elif isinstance(by, str) and by in ("all", "sex", "country"):
        groups, splits_sexes = (
            (area if by == "country" else np.full(len(names), TOTAL)),
            by == "sex",
        )
    else:
        raise InputError(
            f"by must be all, sex, country or a mapping from names to groups, not {quoted(by)}."
        )
    full = (
        np.char.add(np.char.add(groups, " "), sex) if splits_sexes and len(set(sex)) > 1 else groups
    )
    members, unique = pd.factorize(full)
    table = pd.DataFrame({"country": groups, "sex": sex}).groupby(members)
    one_sex = np.where(table["sex"].nunique() == 1, table["sex"].first(), "total")
    labels = {"population": unique, "country": table["country"].first(), "sex": one_sex}
    return members, {name: np.array(values, dtype=str) for name, values in labels.items()}


def sex_of(labels: Mapping[str, np.ndarray]) -> str:
    """The attribute ``sex`` of some groups."""
    found = set(labels["sex"].tolist())
    if len(found) == 1:
        return found.pop()
    return BOTH_SEXES if found == {"male", "female"} else UNKNOWN_SEX


def _weights(rates: PathRates, given: Any) -> np.ndarray:
    """On (population, year, age) of the paths."""
    weights = _as_array(given, rates)
    if extra := [dim for dim in weights.dims if dim not in CELLS]:
        raise InputError(f"The weights may lie on {CELLS}, and these have {listing(extra)}.")
    if "population" not in weights.dims or set(weights.dims) - set(weights.coords):
        raise InputError("The weights need labels along population, and any year and age.")
    for dim in weights.dims:
        if weights.get_index(dim).has_duplicates:
            raise InputError(f"The weights have a {dim} twice.")
    known = [str(name) for name in weights["population"].to_numpy()]
    if lacking := sorted(set(rates.names) - set(known)):
        raise InputError(f"There is no weight for {listing(lacking, 5)}, only {listing(known, 5)}.")
    weights = weights.assign_coords(population=known).sel(population=rates.names)
    if weights.dtype.kind not in "fiub" or ((weights < 0) | np.isinf(weights)).any():
        raise InputError("The weights must be numbers, and none negative or infinite.")
    if "age" in weights.dims:
        _require_same_ages(rates, weights)
        weights = weights.sel(age=rates.ages)
    values = weights.variable.set_dims({dim: weights.sizes.get(dim, 1) for dim in CELLS}).values
    years = weights["year"].to_numpy() if "year" in weights.dims else rates.years[:1]
    if years.dtype.kind not in "fiu":
        raise InputError(f"The weights' years must be numbers, not {quoted(years[0])}.")
    # Where no population has anyone, as at the oldest ages, the mix is taken from another year.
    values = _nearest(np.where(values.any(axis=0), values, np.nan), years, rates.years)
    if (is_unknown := np.isnan(values).all(axis=(1, 2))).any():
        raise InputError(f"The weights of {rates.names[is_unknown.argmax()]} are all missing or 0.")
    ages = rates.ages[: values.shape[2]]
    return _nearest(values.swapaxes(1, 2), ages, rates.ages).swapaxes(1, 2)


def _nearest(values: np.ndarray, have: np.ndarray, wanted: np.ndarray) -> np.ndarray:
    """Along the middle axis, the value that is nearest to each wanted label and is not NaN."""
    result = np.empty((len(values), len(wanted), values.shape[2]))
    for n, label in enumerate(wanted):
        found = np.full(result[:, n].shape, np.nan)
        for position in np.abs(have - label).argsort(kind="stable"):
            found = np.where(np.isnan(found), values[:, position], found)
            if not np.isnan(found).any():
                break
        result[:, n] = found
    return result


def _as_array(given: Any, rates: PathRates) -> xr.DataArray:
    if isinstance(given, xr.DataArray):
        return given
    if isinstance(given, Mapping | pd.Series) and not isinstance(given, xr.Dataset):
        numbers = pd.to_numeric(pd.Series(given), errors="coerce")
        if numbers.isna().any() or numbers.index.nlevels > 1:
            raise InputError("The weights must give each population's name one number.")
        return xr.DataArray(numbers.to_numpy(float), {"population": list(numbers.index)})
    if not isinstance(given, Fit | xr.Dataset | pd.DataFrame):
        raise InputError(
            "The weights must be a panel, a fit, an array by population, or a mapping from names "
            f"to numbers, not a {type(given).__name__}."
        )
    panel = to_panel(given.data if isinstance(given, Fit) else given)
    if "exposure" not in panel:
        raise InputError("The weights come from exposures, and these data have none.")
    if np.isfinite(rates.widths).all():
        panel = oldest_ages.set_open_ages_aside(panel, say=False)
    return panel["exposure"]


def _require_same_ages(rates: PathRates, weights: xr.DataArray) -> None:
    if lacking := sorted(set(rates.ages.tolist()) - set(weights["age"].to_numpy().tolist())):
        raise InputError(f"The weights lack the ages {runs(lacking)}, which the paths have.")
    if "age_width" in weights.coords:
        widths = weights["age_width"].sel(age=rates.ages).to_numpy()
        if (differs := widths != rates.widths).any():
            n = differs.argmax()
            raise InputError(
                f"The weights have the age group {age_label(rates.ages[n], widths[n])} where the "
                f"paths have {age_label(rates.ages[n], rates.widths[n])}."
            )


def _closure(rates: PathRates, members: np.ndarray, shares: np.ndarray) -> dict[str, Any]:
    """A total's table heads for its members' rate at 110, in their mix at the last age."""
    informed, last_rates, starts = [], [], []
    for group in range(members.max() + 1):
        own = np.flatnonzero(members == group)
        closures = [rates.closures[n] for n in own]
        known = (shares[own] * [c.informed for c in closures]).sum(axis=0) >= _INFORMED_SHARE
        last = np.ma.masked_invalid([c.last_rate for c in closures])
        last_rates.append(
            np.ma.filled(np.ma.average(last, weights=shares[own, -1] + 1e-12), np.nan)
        )
        cut_from = [c.first_start for c in closures if c.is_cut]
        starts.append(max(cut_from, default=Closure(rates.ages, rates.widths, known).start))
        informed.append(known)
    coords = {LAST_RATE: ("population", np.array(last_rates)), START: ("population", starts)}
    if np.all(informed):
        return coords
    return coords | {INFORMED: (("population", "age"), np.array(informed))}
