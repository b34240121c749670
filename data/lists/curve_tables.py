"""Finding a curve's terms and rates in a sheet, with the words that stand around them."""

from __future__ import annotations

import re
from dataclasses import dataclass

import numpy as np

from bayesmort.data.errors import InputError
from bayesmort.data.labels import cell_text, listing, quoted
from bayesmort.data.lists.wording import REMARKS, YEARS, Wording, warn, words
from bayesmort.data.readers.text import SPACES, Sheet
from bayesmort.data.worksheets import Worksheet

FORM = "Give two columns: the term in years, and its spot rate, such as 0.03 or 3%."
TERM = r"terms?|maturit(y|ies|e)|tenors?|durations?|(rest)?laufzeit|looptijd|echeance|duree|plazo"
RATE = r"rates?|yields?|interest|zins(satz)?|rendite|rente|taux|tipo|tasa|tasso"
KINDS = {
    "spot": r"spot|zero( coupon)?|zc|kassa",
    "forward": r"((1|one) (year|yr|y) )?(forwards?|fwd)|terminzins",
    "discount": r"discount factors?|df|diskontfaktor|abzinsungsfaktor",
}

_FIGURE = r"([-+]?(?:\d+[.,]?\d*|[.,]\d+)(?:e[-+]?\d+)?)"
_TERM = re.compile(rf"{_FIGURE}[\s-]*([^\W\d]*)\.?")
_RATE = re.compile(rf"{_FIGURE}\s*(%?)", re.IGNORECASE)
_LETTERS = {1.0: "y|j|a|an", 1 / 12: "m|mos?", 7 / 365.25: "w|wks?|week", 1 / 365.25: "d"}
_FULL_WIDTH = {code: code - 0xFEE0 for code in range(0xFF01, 0xFF5F)}
_OVERNIGHT = ("on", "o/n", "overnight")
# EIOPA prints how each curve was made between the headings and the rates.
_EIOPA = {"coupon freq", "llp", "convergence", "ufr", "alpha", "cra", "va"}
_UNIT = re.compile(r"(?i)%|(bps?|basis|pct|pc|per|percent\w*|months?|days?|forward|contin\w*)\b")


@dataclass(frozen=True, eq=False)
class CurveTable:
    """A curve's figures as they are written, point by point.

    Attributes:
        term_units: In years, for a term such as 6M; NaN for a bare number.
        has_sign: Whether each rate has a per cent sign.
        title: All other words that may speak of the curve.
        known: Words that only name the curve which the user chose.
    """

    origin: str
    places: list[str]
    terms: np.ndarray
    term_units: np.ndarray
    rates: np.ndarray
    has_sign: np.ndarray
    term_heading: str
    rate_heading: str
    title: str
    known: str
    notes: list[str]


def curve_table(sheet: Sheet, asked: str | None, option: str) -> CurveTable:
    """The curve in a sheet. ``option`` starts the flags by which a user chooses among several."""
    cells = np.vectorize(_text, otypes=[object])(sheet.cells)
    places = [sheet.place(row) for row in range(len(cells))]
    if _runs_across(cells):
        cells = cells.T
        places = [f"{sheet.origin}, column {n + 1}" for n in range(len(cells))]
    is_figure = np.vectorize(_is_figure, otypes=[bool])(cells)
    paired = is_figure[is_figure.sum(axis=1) > 1]
    columns = np.flatnonzero(2 * paired.sum(axis=0) >= max(len(paired), 1)).tolist()
    if len(columns) < 2:
        raise _no_curve(sheet, option)
    # A row with half a point is one too, so that a mistyped one is refused.
    has_digit = np.array([bool(re.search(r"\d", cell)) for cell in cells[:, columns[0]]])
    is_point = is_figure[:, columns[0]] | (has_digit & is_figure[:, columns[-1]])
    first, last = np.flatnonzero(is_point)[[0, -1]]
    body = cells[first : last + 1]

    above = [row for row in range(first) if words(cells[row, columns[0]]) not in _EIOPA]
    is_eiopa = first - len(above) > 1
    heads = _heading_rows(sheet, cells, above, columns, body)
    headings = [" ".join(filter(None, cells[heads, n])) for n in range(cells.shape[1])]
    term = _term_column(columns, headings, body)
    others = [n for n in columns if n != term and not _numbers_the_rows(headings[n], body[:, n])]
    others = [n for n in others if words(headings[n]) != "date"]
    others = others or [n for n in columns if n != term]
    notes: list[str] = []
    names = cells[heads]
    rate = _rate_column(others, headings, names, asked, sheet.origin, option, notes)

    points = [(_term(row[term]), _RATE.fullmatch(row[rate])) for row in body]
    for n, (own_term, own_rate) in enumerate(points):
        has_more = sheet.delimiter and any(_is_figure(c) for c in body[n, columns[-1] + 1 :])
        if own_term is None or own_rate is None or has_more:
            raise InputError(f"{places[first + n]} is not a term and a rate. {FORM}")
    rows = [row for row in (*above, *range(last + 1, len(cells))) if row not in heads]
    title = [_remark(" ".join(filter(None, cells[row]))) for row in rows]
    for n in range(cells.shape[1]):
        if n not in columns:
            said = [cell for cell in dict.fromkeys(body[:, n]) if cell]
            is_remark = not Wording(headings[n]).unknown(REMARKS)
            title += [cell for cell in said[:20] if not is_remark or _UNIT.match(cell)]
    terms, term_units = np.array([own for own, _ in points], float).T
    matches = [own for _, own in points if own]
    return CurveTable(
        origin=sheet.origin,
        places=places[first : last + 1],
        terms=terms,
        term_units=term_units,
        rates=np.array([float(match[1].replace(",", ".")) for match in matches]),
        has_sign=np.array([bool(match[2]) for match in matches]),
        term_heading="years" if is_eiopa else headings[term],
        rate_heading="spot" if is_eiopa else headings[rate],
        title="" if is_eiopa else " ; ".join(filter(None, title)),
        known=words(asked or ""),
        notes=notes,
    )


def _text(cell: object) -> str:
    text = cell_text(cell).translate(_FULL_WIDTH)
    return " ".join(text.replace("−", "-").strip("'").split())


def _term(cell: str) -> tuple[float, float] | None:
    """The figure, and its unit in years; NaN for none."""
    if cell.lower() in _OVERNIGHT:
        return 1, 1 / 365.25
    if not (match := _TERM.fullmatch(cell.lower())) or match[1].startswith("-"):
        return None
    unit = Wording(match[2])
    years = (unit.choose(_LETTERS) or unit.choose(YEARS)) if match[2] else np.nan
    return None if years is None else (float(match[1].replace(",", ".")), years)


def _is_figure(cell: str) -> bool:
    return bool(cell) and bool(_RATE.fullmatch(cell) or _term(cell))


def _runs_across(cells: np.ndarray) -> bool:
    """Whether the first row of figures has three or more rising terms, and so heads the rates."""
    for n, row in enumerate(cells[:-1]):
        if len(figures := [cell for cell in row if _is_figure(cell)]) > 1:
            terms = [_term(cell) for cell in figures]
            if len(terms) < 3 or None in terms:
                return False
            years = np.array([term[0] * np.nan_to_num(term[1], nan=1) for term in terms if term])
            is_long = len(terms) > len(cells) - n or not _is_figure(next(filter(None, row)))
            return is_long and bool((np.diff(years) > 0).all()) and years[-1] >= 10
    return False


def _no_curve(sheet: Sheet, option: str) -> InputError:
    advice = FORM
    if isinstance(sheet, Worksheet) and sheet.others:
        advice = f"Choose another with {option}-sheet: {listing(map(quoted, sheet.others), 12)}."
    return InputError(f"{sheet.origin} holds no yield curve. {advice}")


def _heading_rows(
    sheet: Sheet, cells: np.ndarray, above: list[int], columns: list[int], body: np.ndarray
) -> list[int]:
    """Those just above the figures that have words over the rates."""
    if sheet.delimiter == SPACES:  # a title is cut into words too
        return [row for row in above[-1:] if (cells[row] != "").sum() == (body[0] != "").sum()]
    rows: list[int] = []
    for row in reversed(above):
        if not cells[row, columns[-1]] or _RATE.fullmatch(cells[row, columns[-1]]):
            break
        rows.insert(0, row)
    return rows


def _numbers_the_rows(heading: str, cells: np.ndarray) -> bool:
    """As pandas and R do, in a first column with no name."""
    counts = ([str(n + start) for n in range(len(cells))] for start in (0, 1))
    return not Wording(heading).unknown("no nr index row unnamed 0") and list(cells) in counts


def _term_column(columns: list[int], headings: list[str], body: np.ndarray) -> int:
    not_rates = [n for n in columns if not Wording(headings[n]).take(f"{RATE}|spot|percent")]
    for said in (TERM, "|".join(YEARS.values())):
        if named := [n for n in not_rates if Wording(headings[n]).take(said)]:
            return named[0]
    if len(columns) > 2 and any(headings) and _numbers_the_rows(headings[0], body[:, 0]):
        not_rates = [n for n in not_rates if n and headings[n]][:1] if len(columns) == 3 else []
        if not_rates and all(cell.isdigit() for cell in body[:, not_rates[0]]):
            return not_rates[0]
    return columns[0]


def _rate_column(
    columns: list[int],
    headings: list[str],
    names: np.ndarray,
    asked: str | None,
    origin: str,
    option: str,
    notes: list[str],
) -> int:
    """The one that was asked for, or the only one, or the only one of spot rates."""
    shown = {n: quoted(next(filter(None, names[:, n]), "")) for n in columns}
    choose = f"Choose with {option}-column: {listing(shown.values(), 60)}."
    if asked is not None:
        wanted = words(asked)
        found = [n for n in columns if wanted in map(words, (headings[n], *names[:, n]))]
        if len(found) != 1:
            raise InputError(f"{origin} has no one column {quoted(asked)}. {choose}")
        notes.append(f"The rates of {origin} are those under {shown[found[0]]}.")
        return found[0]
    if len(columns) == 1:
        return columns[0]
    if not len(names):
        raise InputError(f"{origin} has more figures in a row than a term and a rate. {FORM}")
    kinds = {n: Wording(headings[n]).choose(KINDS) for n in columns}
    found = [n for n in columns if kinds[n] == "spot"]
    found = found or [n for n in columns if not kinds[n] and Wording(headings[n]).take(RATE)]
    if len(found) != 1:
        raise InputError(
            f"{origin} is not a term and a rate alone, but has several columns. {choose}"
        )
    rest = [n for n in columns if n != found[0]]
    text = f"Of {origin}, {shown[found[0]]} was used, and not {listing(shown[n] for n in rest)}."
    if all(kinds[n] for n in rest):
        notes.append(text)
    else:
        warn(f"{text} To confirm or change that, give {option}-column.")
    return found[0]


def _remark(line: str) -> str:
    """Who published a curve is no unit."""
    return (
        "" if re.match(r"(?i)\W*(source|quelle|bron)\b", line) and not _UNIT.search(line) else line
    )
