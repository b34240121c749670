"""Interest and inflation, from a rate, from spot rates or from a file."""

from __future__ import annotations

import os
from collections.abc import Mapping

from bayesmort.data.errors import InputError
from bayesmort.data.lists.columns import ratio
from bayesmort.data.lists.yield_curves import read_yield_curve, warn_if_implausible
from bayesmort.valuation.increases import INFLATION, index_name
from bayesmort.valuation.interest import Curve, Interest

type Rates = Interest | os.PathLike[str]
type Inflation = Rates | Mapping[str, Rates]

_OF_INTEREST, _OF_INFLATION = ("term", "rate"), ("inflation_term", "inflation")
WITH_UNITS = (*_OF_INTEREST, *_OF_INFLATION)
"""The roles in a curve's file whose units a user may state."""


def read_interest(
    given: Rates, sheet: str | None, column: str | None, units: Mapping[str, str], notes: list[str]
) -> Curve:
    if not _is_file(given) and (sheet or column or set(units) & set(_OF_INTEREST)):
        raise InputError("A curve's sheet, column and units need its file: give --yield-curve.")
    return _curve("interest", given, sheet, column, units, notes)


def read_inflation(
    given: Inflation | None,
    sheet: str | None,
    column: str | None,
    units: Mapping[str, str],
    notes: list[str],
) -> dict[str, Curve]:
    """Spot rates by the name of their index."""
    each: dict = {} if given is None else {INFLATION: given}
    if isinstance(given, Mapping) and not all(ratio(key) for key in given):
        each = {index_name(key): own for key, own in given.items()}
    has_file = any(map(_is_file, each.values()))
    if not has_file and (sheet or column or set(units) & set(_OF_INFLATION)):
        raise InputError("Inflation's sheet, column and units need a file: give --inflation-curve.")
    return {k: _curve(INFLATION, own, sheet, column, units, notes) for k, own in each.items()}


def _is_file(given: object) -> bool:
    return isinstance(given, os.PathLike) or (isinstance(given, str) and os.path.exists(given))


def _curve(
    name: str,
    given: Rates,
    sheet: str | None,
    column: str | None,
    units: Mapping[str, str],
    notes: list[str],
) -> Curve:
    if isinstance(given, str | os.PathLike) and _is_file(given):
        return Curve.parse(read_yield_curve(given, sheet, column, units, notes, name == INFLATION))
    if isinstance(given, os.PathLike) or (isinstance(given, str) and not ratio(given)):
        raise InputError(f"{name} must be a rate such as 3%, or a file that exists, not {given!r}.")
    curve = Curve.parse(given, name)
    warn_if_implausible(curve.terms, curve.spots, f"The {name}")
    return curve
