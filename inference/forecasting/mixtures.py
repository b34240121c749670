"""A forecast whose paths come from several models."""

from __future__ import annotations

from collections.abc import Mapping

import numpy as np
import pandas as pd
import xarray as xr

from bayesmort.data.errors import InputError
from bayesmort.inference.forecasting.closure import INFORMED, LAST_RATE, START
from bayesmort.inference.forecasting.path_rates import PathRates, lazy

_SHARED = ("population", "year", "age")


def mix_paths(paths: Mapping[str, xr.Dataset], weights: pd.Series, seed: int) -> xr.Dataset:
    """As many paths as the smallest forecast has, each taken whole from one of the models.

    A ``source_model`` coordinate names it. The rates stay lazy.
    """
    names = list(weights.index)
    members, rng = [paths[name] for name in names], np.random.default_rng([seed, 4])
    _check_alike(dict(zip(names, members, strict=True)))
    count = min(member.sizes["sample"] for member in members)
    shares = (weights / weights.sum()).to_numpy()
    # Exact proportions, in a random order so that any run of samples is a mixture too.
    owner = rng.permutation(np.searchsorted(shares.cumsum(), (np.arange(count) + 0.5) / count))
    row = np.empty(count, dtype=int)
    for n, member in enumerate(members):
        row[owner == n] = rng.choice(member.sizes["sample"], (owner == n).sum(), replace=False)

    first = members[0]
    if "rate" in first:
        variables = {"rate": _mixed_rates([PathRates(m) for m in members], owner, row)}
    else:
        values = np.empty((count, *first["record"].isel(sample=0).shape))
        for n, member in enumerate(members):
            values[owner == n] = member["record"].transpose("sample", ...).values[row[owner == n]]
        record = xr.Variable(first["record"].transpose("sample", ...).dims, values)
        variables = {name: record for name in ("record", "e0") if name in first}
    used = [n for n in range(len(names)) if (owner == n).any()]
    # The members have the same populations and ages, and so one way of closing their tables.
    labels = (*_SHARED, "age_width", "sex", "country", INFORMED, LAST_RATE, START)
    coords = {k: member[k].variable for member in members for k in labels if k in member.coords}
    notes = (
        f"{names[n]}: {line}"
        for n in used
        for line in members[n].attrs.get("warnings", "").split("\n")
        if line
    )
    label = f"stacked ({', '.join(f'{shares[n]:.0%} {names[n]}' for n in used)})"
    attrs = first.attrs | {"model": label, "warnings": "\n".join(notes)}
    attrs.pop("pandemic", None)
    if fitted := [n for n in used if "pandemic" in members[n].attrs]:
        said = (f"Under {names[n]}: {members[n].attrs['pandemic']}" for n in fitted)
        attrs["pandemic"] = " ".join(said)
    return xr.Dataset(
        variables,
        coords | {"sample": np.arange(count), "source_model": ("sample", np.array(names)[owner])},
        attrs,
    )


def _mixed_rates(members: list[PathRates], owner: np.ndarray, row: np.ndarray) -> xr.Variable:
    def compute(samples: np.ndarray, *cells: np.ndarray) -> np.ndarray:
        result = np.empty((len(samples), *map(len, cells)))
        for n in np.unique(owner[samples]):
            own = owner[samples] == n
            result[own] = members[n].read(row[samples[own]], *cells)
        return result

    sizes, like = members[0].sizes | {"sample": len(owner)}, members[0].rate
    rate = xr.Variable(tuple(sizes), lazy(tuple(sizes.values()), compute), like.attrs)
    return rate.isel({dim: 0 for dim in sizes if dim not in like.dims})


def _check_alike(paths: Mapping[str, xr.Dataset]) -> None:
    first_name, first = next(iter(paths.items()))
    for name, own in paths.items():
        if not isinstance(own, xr.Dataset) or "sample" not in own.dims:
            raise InputError(f"{name} must be forecast paths, as bayesmort.forecast() gives them.")
        if not any(held in own and held in first for held in ("rate", "record")):
            raise InputError(
                f"The paths of {name} and {first_name} must both hold rates or records."
            )
        for dim in _SHARED:
            if not np.array_equal(own.coords.get(dim, []), first.coords.get(dim, [])):
                raise InputError(
                    f"The paths of {name} and {first_name} differ in {dim}. "
                    "Select the same from each, with .sel()."
                )
        for attr in ("sex", "age"):
            if own.attrs.get(attr) != first.attrs.get(attr):
                raise InputError(f"The paths of {name} and {first_name} differ in {attr}.")
