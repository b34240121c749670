"""The groups into which a book's lives fall, by the size of their pensions and by factors.

A book from records has ``GROUPED`` on (population, year, age, group). Along ``group`` it has
``band`` and ``log_pension`` if there are pensions, and ``factor_1`` and so on, whose headings are
the lines of ``attrs["factors"]``.
"""

from __future__ import annotations

from itertools import pairwise

import numpy as np
import pandas as pd
import xarray as xr

from bayesmort.data.errors import InputError
from bayesmort.data.labels import quoted
from bayesmort.data.records.factors import NOT_KNOWN, PREFIX

GROUP = "group"
DEATHS, EXPOSURE = "group_deaths", "group_exposure"
DEATHS_AMOUNT, EXPOSURE_AMOUNT = "group_deaths_amount", "group_exposure_amount"
EXPOSURE_SQUARED = "group_exposure_squared"
"""Exposure times the pension squared, from which comes the variance of deaths by amounts."""
GROUPED = (DEATHS, EXPOSURE, DEATHS_AMOUNT, EXPOSURE_AMOUNT, EXPOSURE_SQUARED)
MOST_LEVELS, MOST_GROUPS = 30, 2000

# Shares of the lives. The top is cut finely, since it holds much of the money.
_SHOWN = (0.2, 0.4, 0.6, 0.8, 0.95)
_FINE = (0.03, 0.1, 0.3, 0.5, 0.7, 0.85, 0.9, 0.98, 0.995)


def group_lives(lives: pd.DataFrame) -> tuple[np.ndarray, xr.Dataset]:
    """Each life's group, and what the groups are."""
    keys = lives[[name for name in lives if name.startswith(PREFIX)]]
    names = [name.removeprefix(PREFIX) for name in keys]
    for name, count in zip(names, keys.nunique(), strict=True):
        if count > MOST_LEVELS:
            raise InputError(
                f"The factor {quoted(name)} has {count:,} values, and the limit is {MOST_LEVELS}. "
                "Put them in a few classes first."
            )
    keys = keys.set_axis([f"factor_{n}" for n in range(1, len(names) + 1)], axis=1)
    pension = lives["pension"].to_numpy()
    is_known = ~np.isnan(pension)
    shown, edges = np.array([]), np.array([])
    if is_known.any():
        shown = _edges(pension[is_known], _SHOWN)
        edges = np.union1d(shown, _edges(pension[is_known], _FINE))
    keys.insert(0, "fine", np.where(is_known, edges.searchsorted(pension, "right"), len(edges) + 1))
    grouped = lives.groupby([keys[name] for name in keys])
    found = grouped["pension"].min().rename("least").reset_index()
    if len(found) > MOST_GROUPS:
        raise InputError(
            f"The factors and the sizes of pension make {len(found):,} groups of lives, and the "
            f"limit is {MOST_GROUPS:,}. Name fewer factors, or give them fewer classes."
        )
    group = grouped.ngroup().to_numpy()
    coords = {name: (GROUP, found[name].to_numpy(str)) for name in keys.columns[1:]}
    if is_known.any():
        least = found["least"].to_numpy()
        bands = np.array(_labels(shown))[shown.searchsorted(least, "right")]
        coords["band"] = GROUP, np.where(np.isnan(least), NOT_KNOWN, bands)
        sizes = pd.Series(np.log(pension)).groupby(keys["fine"].to_numpy()).mean()
        coords["log_pension"] = GROUP, sizes[found["fine"]].to_numpy()
    coords[GROUP] = GROUP, np.arange(len(found))
    return group, xr.Dataset(coords=coords, attrs={"factors": "\n".join(names)})


def factors_of(book: xr.Dataset) -> dict[str, np.ndarray]:
    """Each group's category, by the heading of the factor."""
    names = book.attrs.get("factors", "").splitlines()
    return {name: book[f"factor_{n}"].to_numpy() for n, name in enumerate(names, 1)}


def has_pensions(book: xr.Dataset) -> bool:
    return "log_pension" in book.coords and EXPOSURE_AMOUNT in book


def _edges(pension: np.ndarray, shares: tuple[float, ...]) -> np.ndarray:
    """Quantiles, to two figures."""
    edges = np.unique([float(f"{edge:.2g}") for edge in np.quantile(pension, shares)])
    return edges[(edges > pension.min()) & (edges <= pension.max())]


def _labels(edges: np.ndarray) -> list[str]:
    texts = [f"{edge:,.10g}" for edge in edges]
    if not texts:
        return ["all"]
    between = [f"{low} to {high}" for low, high in pairwise(texts)]
    return [f"under {texts[0]}", *between, f"{texts[-1]} and over"]
