"""A curve of interest or inflation from a file, as yearly spot rates by term in years."""

from __future__ import annotations

import os
from collections.abc import Mapping

import numpy as np

from bayesmort.data.errors import InputError
from bayesmort.data.labels import listing
from bayesmort.data.lists.curve_tables import FORM, KINDS, RATE, TERM, CurveTable, curve_table
from bayesmort.data.lists.tables import sheet_of
from bayesmort.data.lists.wording import (
    MONEY,
    PER_CENT,
    PERIODS,
    TITLE_WORDS,
    YEARS,
    Wording,
    warn,
)

HIGH_RATE, LOW_RATE = 0.1, -0.02
_TINY_RATE = 0.001
_KINK, _STEP = 0.0125, 0.0175  # by which a rate may stand off both its neighbours, or off one
_LONGEST_USUAL_TERM = 150
_SCALES = {0.01: rf"{PER_CENT}|pc", 1e-4: r"bps?|basis points?", 1.0: r"fractions?|decimals?"}
_CONTINUOUS = 0  # times a year that interest is added
_COMPOUNDING = {
    _CONTINUOUS: r"continuous(ly)?|cont|force of interest|instantaneous|stetig(e[rs]?)?|continu",
    2: PERIODS[2],
    4: r"quarterly compound(ed|ing)|compounded quarterly",
    12: r"monthly compound(ed|ing)|compounded monthly",
}
_OF_A_CURVE = (
    "curve curves structure compounded compounding effective nominal discount discounting risk "
    "free rfr government gilt gilts bond bonds corporate treasury aa aaa bank central market basis "
    "assumptions scheme pension eiopa ecb zinsstrukturkurve zinskurve courbe curva time t n r i"
)
_OF_INFLATION = "inflation implied breakeven break even expected cpi cpih rpi hicp prices"


def read_yield_curve(
    path: str | os.PathLike[str],
    sheet: str | None = None,
    column: str | None = None,
    units: Mapping[str, str] | None = None,
    notes: list[str] | None = None,
    of_inflation: bool = False,
) -> dict[float, float]:
    """Yearly effective spot rates by term in years.

    Args:
        column: The heading of the rates, where the table has several curves.
        units: The user's reading of ``term`` and ``rate``; of ``inflation_term`` and ``inflation``.
        notes: It gains a sentence for each conversion.
    """
    units, notes = units or {}, [] if notes is None else notes
    of_term, of_rate = ("inflation_term", "inflation") if of_inflation else ("term", "rate")
    option = "--inflation" if of_inflation else "--curve"
    table = curve_table(sheet_of(path, sheet, "rates"), column, option)
    notes += table.notes
    title = Wording("" if of_rate in units else table.title)
    known = f"{TITLE_WORDS} {_OF_A_CURVE} {_OF_INFLATION if of_inflation else ''} {table.known}"
    title.take_dates()
    terms = _terms(table, Wording.of(table.term_heading, of_term, units), title, of_term, known)

    heading = Wording.of(table.rate_heading, of_rate, units)
    heading.take_dates()
    kind = _said(KINDS, heading, title) or "spot"
    scale, periods = _said(_SCALES, heading, title), _said(_COMPOUNDING, heading, title)
    if kind == "discount":
        scale = scale or 1
    rates = table.rates * np.where(
        table.has_sign, 0.01, _scale(table, scale, of_rate, units, notes)
    )
    example = f"{of_rate}=percent, {of_rate}=fraction+continuous or {of_rate}=percent+forward"
    for wording, place in ((heading, table.origin), (title, f"The title of {table.origin}")):
        wording.take(rf"{RATE}|{TERM}|{MONEY}|{PERIODS[1]}|{KINDS[kind]}")
        wording.finish(place, f"It was read as {kind} rates", example, known)

    order = np.argsort(terms, kind="stable")
    terms, rates = terms[order], rates[order]
    if (is_twice := np.diff(terms) == 0).any():
        n = int(is_twice.argmax()) + 1
        raise InputError(f"{table.places[order[n]]} has the term {terms[n]:g} a second time.")
    if (is_astray := np.abs(np.diff(order)) != 1).any():
        warn(f"{table.places[order[is_astray.argmax() + 1]]} is out of order. Is a term mistyped?")
    if kind == "discount" and not (rates > 0).all():
        raise InputError(f"{table.places[order[rates.argmin()]]} is not a discount factor above 0.")
    if kind != "discount" and not (np.abs(rates) < 0.5).all():
        n = int(np.abs(rates).argmax())
        raise InputError(
            f"{table.places[order[n]]} has a rate of {rates[n]:g}, which is out of range. Write 3% "
            f"as 0.03, or give --units {of_rate}=percent or {of_rate}=bps."
        )
    if kind != "discount" and periods is not None:
        rates = np.expm1(rates) if periods == _CONTINUOUS else (1 + rates / periods) ** periods - 1
        often = "continuously" if periods == _CONTINUOUS else f"{periods} times a year"
        notes.append(f"The rates of {table.origin} are compounded {often}, and were made yearly.")
    if kind != "spot":
        notes.append(f"The {kind} curve of {table.origin} was converted to spot rates.")
    if kind == "forward":
        terms, rates = _from_forwards(terms, rates, table.origin)
    terms, rates = terms[terms > 0], rates[terms > 0]  # nothing is discounted over no time
    if not len(terms):
        raise InputError(f"{table.origin} holds no yield curve. {FORM}")
    if kind == "discount":
        rates = rates ** (-1 / terms) - 1
    warn_if_implausible(terms, rates, table.origin)
    return dict(zip(terms.tolist(), rates.tolist(), strict=True))


def warn_if_implausible(terms: np.ndarray, spots: np.ndarray, name: str) -> None:
    """Name a rate that few markets have seen, or that stands far off its neighbours."""
    n = int(np.abs(spots).argmax())
    at = f" at {terms[n]:g} years" if len(terms) > 1 else ""
    if spots[n] > HIGH_RATE or spots.min() < LOW_RATE:
        odd = f"{spots[n]:.1%}{at}" if spots[n] > HIGH_RATE else f"{spots.min():.1%}"
        warn(f"{name} has a rate of {odd}, which is most unusual. Is it mistyped, or in per cent?")
    elif len(terms) > 1 and 0 < abs(spots[n]) < _TINY_RATE:
        warn(f"{name} has no rate above {spots.max():.3%}. Were its rates divided by 100 twice?")
    elif (odd_one := _kink(terms, spots)) is not None:
        beside = odd_one - 1 if odd_one else 1
        warn(
            f"{name} has {spots[odd_one]:.2%} at {terms[odd_one]:g} years, beside "
            f"{spots[beside]:.2%} at {terms[beside]:g}. Is it mistyped?"
        )


def _kink(terms: np.ndarray, spots: np.ndarray) -> int | None:
    """The position of a rate that stands off both its neighbours, or off its one at an end."""
    if len(terms) < 3:
        return None
    steps = np.diff(spots)
    off = np.minimum(np.abs(steps[:-1]), np.abs(steps[1:])) * (steps[:-1] * steps[1:] < 0)
    if off.max() > _KINK:
        return int(off.argmax()) + 1
    if terms[-2] >= 10 and abs(steps[-1]) > _STEP:  # the long end of a curve is nearly level
        return len(terms) - 1
    return 0 if terms[1] - terms[0] <= 1 and abs(steps[0]) > _STEP else None


def _said[T](meanings: Mapping[T, str], heading: Wording, title: Wording) -> T | None:
    """The heading's meaning, or else the title's. A title that differs keeps its words."""
    found = heading.choose(meanings)
    if found is None:
        return title.choose(meanings)
    title.take(meanings[found])
    return found


def _terms(
    table: CurveTable, heading: Wording, title: Wording, role: str, known: str
) -> np.ndarray:
    """In years. A term such as 6M has a unit of its own."""
    heading.take_dates()
    unit = heading.choose(YEARS) or heading.choose({1.0: "y", 1 / 12: "m|mo"})
    in_title = title.choose({years: rf"({TERM})( are| is)? ({s})" for years, s in YEARS.items()})
    unit = unit or in_title
    heading.take(f"{TERM}|{MONEY}")
    reading = "It was read in years" if unit in (None, 1) else "It was converted to years"
    heading.finish(table.origin, reading, f"{role}=years or {role}=months", known)
    is_bare = np.isnan(table.term_units)
    bare = table.terms[is_bare]
    if unit is None and len(bare):
        long = bare[bare > 12]
        if bare.max() > _LONGEST_USUAL_TERM or (len(long) > 1 and (long % 12 == 0).all()):
            warn(
                f"The terms of {table.origin} were read as up to {bare.max():g} years, but look "
                f"like months. Give --units {role}=months or {role}=years."
            )
    with np.errstate(over="ignore"):  # an absurd term is refused later
        return (table.terms * np.where(is_bare, unit or 1, table.term_units)).round(12)


def _scale(
    table: CurveTable, said: float | None, role: str, units: Mapping[str, str], notes: list[str]
) -> float:
    """What a bare 1 stands for among the rates."""
    bare = np.abs(table.rates[~table.has_sign])
    if not bare.any() or (role in units and said):
        return said or 1
    confirm = f"Give --units {role}=percent or {role}=fraction."
    if said == 0.01 and bare.max() < 0.2:
        doubt = f"{table.origin} says per cent, but the rates look like fractions"
        if Wording(table.rate_heading).take(_SCALES[0.01]):
            raise InputError(f"The heading in {doubt}. {confirm}")
        warn(f"The title of {doubt}, and were read so. {confirm}")
        return 1
    if said is None and table.has_sign.any():
        usual = np.abs(table.rates[table.has_sign]).mean() / 100
        said = 0.01 if bare.max() >= 0.5 else 1
        if not usual / 3 < bare.mean() * said < 3 * usual:
            warn(f"In {table.origin}, only some rates have a per cent sign. {confirm}")
    elif said is None and bare.max() >= 0.5 and np.median(bare) > HIGH_RATE:
        said, text = 0.01, f"The rates of {table.origin} were read as per cent."
        if bare.max() < 1.5:  # they could be discount factors, or 1 + i
            warn(f"{text} {confirm}")
        else:
            notes.append(text)
    return said or 1


def _from_forwards(
    terms: np.ndarray, forwards: np.ndarray, origin: str
) -> tuple[np.ndarray, np.ndarray]:
    """Each rate holds up to its term; or from it, in a table that starts at 0."""
    if terms[0] == 0 and len(terms) > 1:
        terms = np.append(terms[1:], 2 * terms[-1] - terms[-2])
    spans = np.diff(terms, prepend=0)
    if (is_long := spans > 1 + 1e-9).any():
        warn(
            f"{origin} has forward rates for some years only. Each was taken to hold since the "
            f"term before, up to {listing(f'{t:g}' for t in terms[is_long][:5])} years. Give a "
            "forward rate for every year, or spot rates."
        )
    return terms, np.expm1(np.cumsum(spans * np.log1p(forwards)) / np.where(terms > 0, terms, 1))
