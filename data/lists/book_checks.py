"""Signs that a book's deaths and exposures are not what they were taken for."""

from __future__ import annotations

import re

import numpy as np
import xarray as xr
from scipy import special

from bayesmort.data.labels import count_of, runs
from bayesmort.data.panel import DIMS, add_note

_LOWEST, _HIGHEST = 0.4, 2.5  # times the nation's rates; few groups of adults are outside
_BY_CHANCE = 0.001
_ROUGH = 30  # times the variance of counts
_IS_A_DOUBT = re.compile(r"--units|^Blank ")


def with_blanks_named(book: xr.Dataset) -> xr.Dataset:
    """Leaving out the cells in which nobody died would raise every rate."""
    if lost := float(book["deaths"].where(~(book["exposure"] > 0)).sum()):
        text = f"Blank or no exposure stands beside {lost:,.0f} of the book's deaths, left out."
        book = add_note(book, text, warn=False)
    is_blank = book["deaths"].isnull() & (book["exposure"] > 0)
    if not is_blank.any():
        return book
    years, ages = (book[dim][is_blank.any(set(DIMS) - {dim})].to_numpy() for dim in DIMS[1:])
    share = float(book["exposure"].where(is_blank).sum() / book["exposure"].sum())
    return add_note(
        book,
        f"Blank deaths beside exposure were left out in {count_of(int(is_blank.sum()), 'cell')} of "
        f"the book, with {share:.1%} of its exposure (years {runs(years)}, ages {runs(ages)}). If "
        "nobody died there, write 0: without them the book's rates are too high.",
        warn=False,
    )


def doubts(book: xr.Dataset, rates: xr.DataArray) -> list[str]:
    """What a user must know of a book's reading, and of its level against a nation's ``rates``."""
    found = [note for note in book.attrs["notes"].splitlines() if _IS_A_DOUBT.search(note)]
    deaths = book["deaths"].transpose(*DIMS).to_numpy()
    expected = (book["exposure"] * rates).transpose(*DIMS).to_numpy()
    for name, own, mean in zip(book["population"].to_numpy(), deaths, expected, strict=True):
        is_used = np.isfinite(own) & (mean > 0)
        if not is_used.any():
            continue
        actual, total = own[is_used].sum(), mean[is_used].sum()
        is_low = special.pdtr(actual, _LOWEST * total) < _BY_CHANCE
        is_high = special.pdtrc(actual - 1, _HIGHEST * total) < _BY_CHANCE
        if is_low or is_high:
            cause = "Is the exposure in months or in money, or are deaths missing?"
            if is_high:
                cause = "Are deaths and exposure swapped, or in different units?"
            found.append(
                f"The book {name} has {actual / total:.3g} times the deaths that the reference's "
                f"rates give, which is hardly possible. {cause}"
            )
        elif actual and _is_too_rough(own, np.where(is_used, mean * actual / total, np.nan)):
            found.append(
                f"The deaths of the book {name} jump from age to age far more than counts do. If "
                "they are amounts of money, the fit is far too sure: give numbers of lives."
            )
    return found


def _is_too_rough(deaths: np.ndarray, expected: np.ndarray) -> bool:
    """Neighbouring ages have much the same ratio, but for chance."""
    variance = 1 / expected[:, 1:] + 1 / expected[:, :-1]
    squares = np.diff(deaths / expected) ** 2 / variance
    squares = squares[np.isfinite(squares)]
    return len(squares) >= 10 and bool(np.quantile(squares, 0.75) > _ROUGH)
