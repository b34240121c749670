"""What a valuation's death rates were fitted to, and what they assume of the pandemic, in words."""

from __future__ import annotations

import datetime as dt
from collections.abc import Mapping, Sequence
from typing import Any

import xarray as xr

from bayesmort.data.labels import listing, runs
from bayesmort.data.panel import usable
from bayesmort.models.base.pandemic import COVID
from bayesmort.valuation.one_year import Source


def years(source: Source) -> tuple[int, int]:
    """The first and the last in which the members' own populations have data."""
    return _span(source, "year")


def in_words(sources: Sequence[Source], is_table: bool) -> str:
    """``sources`` are the nation's fit and then any book's; a table with a scale has none."""
    fits = [_of_fit(source) for source in sources]
    if is_table:
        return "A standard table" + "".join(f", improving as {fit}" for fit in fits)
    return ", through ".join(reversed(fits))


def of_pandemic(
    sources: Sequence[Source], about: Mapping[str, Any], moved: float | None, today: dt.date
) -> str:
    """``moved`` is the fraction by which a fitted excess moves the liability."""
    if moved is not None:
        return (
            f"{about['pandemic']} Against the trend before the pandemic, that moves the liability "
            f"by {round(moved, 4) + 0:+.2%}."
        )
    if today.year < COVID[0]:
        return ""
    if not sources:
        return "Nothing is allowed for the pandemic, beyond what the table and its scale hold."
    nation = sources[0]
    seen = [year for year in COVID if year in _own(nation)["year"] and year <= years(nation)[1]]
    ordinary = [year for year in seen if year not in getattr(nation.fit.model, "shocks", ())]
    if ordinary:
        text = (
            f"The pandemic's years {runs(ordinary)} were fitted as ordinary ones, so its deaths "
            "are in the trend, and how far they move the liability is not known."
        )
    elif seen:
        text = (
            f"The pandemic's years {runs(seen)} were left out as shocks that leave no trace, so "
            "they do not move the liability from the earlier trend."
        )
    else:
        text = (
            f"Nothing is allowed for the pandemic: the national data are of "
            f"{'-'.join(map(str, years(nation)))}."
        )
    return f"{text} {about.get('pandemic', '')}".strip()


def _of_fit(source: Source) -> str:
    ages, span = ("-".join(map(str, _span(source, dim))) for dim in ("age", "year"))
    names = listing(dict.fromkeys(source.own))
    others = source.fit.data.sizes["population"] - len(set(source.own))
    beside = f" with {others} more" if others else ""
    label = source.twins[0].attrs["model"]  # with the forecast's own settings
    return f"{label}, fitted to {names}{beside} at ages {ages} in {span}"


def _own(source: Source) -> xr.Dataset:
    return source.fit.data.sel(population=list(dict.fromkeys(source.own)))


def _span(source: Source, dim: str) -> tuple[int, int]:
    is_used = usable(_own(source))
    labels = is_used[dim][is_used.any([other for other in is_used.dims if other != dim])]
    return int(labels[0]), int(labels[-1])
