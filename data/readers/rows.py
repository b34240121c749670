"""Telling a table's rows of data from its totals, footnotes and faults."""

import re
from collections import defaultdict
from dataclasses import dataclass, field

import numpy as np
import pandas as pd

from bayesmort.data import limits
from bayesmort.data.errors import InputError
from bayesmort.data.labels import parse_age, parse_period, parse_year, quoted, runs
from bayesmort.data.languages import is_total, is_unknown
from bayesmort.data.readers import hmd
from bayesmort.data.readers.headers import Column, Header
from bayesmort.data.readers.hints import Hints
from bayesmort.data.readers.numerals import is_missing, is_number, ungrouped
from bayesmort.data.readers.text import SPACES, Sheet, each

_TOTAL = re.compile(
    r"(grand |sub-?)?(tot|totals?|sum|all|insgesamt)(\W+(of |for )?(all )?(ages?|years))?\W*",
    re.IGNORECASE,
)
_AVERAGE = re.compile(r"(?i)(median|average|mean) age|âge (médian|moyen)|(edad|età) media")
_NOTABLE_SHARE = 0.01
_EXAMPLES = {
    "year": "a year such as 2019",
    "age": f"an age such as 65, 65-69 or 85+, up to {limits.MAX_AGE}",
}


@dataclass
class Rows:
    """The rows of data: their positions in the sheet, and the years and ages that they give."""

    index: np.ndarray
    year: np.ndarray
    age: np.ndarray
    width: np.ndarray
    notes: list[str] = field(default_factory=list)
    cautions: list[str] = field(default_factory=list)
    text: list[str] = field(default_factory=list)  # the footnotes and other remarks among them
    subgroup: list[tuple[str, str]] = field(default_factory=list)
    add_up: bool = False  # rows of the same year and age are parts of one figure

    def keep(self, kept: np.ndarray) -> None:
        for name in ("index", "year", "age", "width"):
            setattr(self, name, getattr(self, name)[kept])


@dataclass(frozen=True)
class Table:
    """A sheet whose header, columns of numbers and rows of data have been found."""

    sheet: Sheet
    header: Header
    values: list[Column]
    rows: Rows
    hints: Hints
    title: str
    around: str = ""  # the title and footnotes that it shares with other tables on its sheet

    @property
    def remarks(self) -> str:
        """What is said of this table alone, besides its title: footnotes, the corner, its name."""
        corner = self.header.keys["age"].name if "age" in self.header.keys else ""
        return " ; ".join(
            (*self.rows.text[:200], self.hints.footer, corner, *self.hints.labels[:1])
        )

    def labels(self, column: Column) -> np.ndarray:
        """A column's cell in each row of data."""
        return fill_down(self.sheet.cells[self.rows.index, column.index])


def find_rows(sheet: Sheet, header: Header, values: list[Column]) -> Rows:
    """Read the year and age of each row. A row of numbers is never dropped in silence."""
    index = np.arange(header.row + 1, len(sheet.cells))
    rows = Rows(index, np.zeros(len(index)), np.zeros(len(index)), np.full(len(index), np.nan))
    if column := header.keys.get("age"):
        codes, labels = pd.factorize(sheet.cells[index, column.index], use_na_sentinel=False)
        ages = each(labels, lambda age: parse_age(age) or (np.nan,) * 2)
        rows.age, rows.width = np.array(ages.tolist(), dtype=float).reshape(-1, 2)[codes].T
    if column := header.keys.get("year"):
        cells = sheet.cells[index, column.index]
        if "age" in header.keys:
            aged = ~np.isnan(rows.age)
            cells[aged] = fill_down(cells[aged])
        rows.year = each(cells, parse_year).astype(float)
    good = ~np.isnan(rows.year + rows.age)
    if not {"year", "age"} & set(header.keys):
        spread = sheet.cells[index][:, [column.index for column in values]]
        good = np.array([any(map(is_number, cells)) for cells in spread], dtype=bool)
    _account_for(sheet, header, values, rows, good)
    rows.keep(good)
    rows.year, rows.age = rows.year.astype(np.int64), rows.age.astype(np.int64)
    _check_lengths(sheet, header, values, rows.index)
    return rows


def fill_down(cells: np.ndarray) -> np.ndarray:
    """Repeat labels that are written once for each group of rows, as merged cells are.

    A column that repeats its labels anywhere is not of that kind, and its gaps stay.
    """
    blank = cells == ""
    if not blank.any() or blank[0]:
        return cells
    given = np.flatnonzero(~blank)
    if (cells[given[1:]] == cells[given[:-1]]).any():
        return cells
    return cells[given[np.cumsum(~blank) - 1]]


def _account_for(
    sheet: Sheet, header: Header, values: list[Column], rows: Rows, good: np.ndarray
) -> None:
    """Give each row that is not data a reason, or stop at it."""
    left: dict[str, list[int]] = defaultdict(list)
    unknown = np.zeros(len(good), dtype=bool)
    first, last = good.argmax(), len(good) - 1 - good[::-1].argmax()
    heading = [str(cell).strip() for cell in sheet.cells[header.row]]
    long = "year" in header.keys and "age" in header.keys
    # Below an open age or a total, a wide table is over, whatever numbers follow.
    ended = not long and np.isinf(rows.width[last])
    for i in np.flatnonzero(~good):
        row = rows.index[i]
        cells = [str(cell).strip() for cell in sheet.cells[row]]
        if not any(cells) or cells == heading:
            continue
        role = "year" if np.isnan(rows.year[i]) else "age"
        label = cells[header.keys[role].index] if role in header.keys else ""
        half_labelled = long and not (np.isnan(rows.year[i]) and np.isnan(rows.age[i]))
        kind = _kind_of_row(cells, role, label, values, half_labelled)
        dated = long and limits.CALENDAR_YEARS[0] <= rows.year[i] <= limits.CALENDAR_YEARS[1]
        if kind == "text" and dated and any(is_number(cells[c.index]) for c in values):
            kind = None
        if sheet.delimiter == SPACES and "".join(cells[1:]) == "" and cells[0].isdigit():
            raise InputError(f"{sheet.place(row)} has a year and nothing else. Is it cut short?")
        if kind is None and ended and i > last and not re.match(r"\W*\d", label):
            kind = "further figures below the table"
        if kind is None:
            if role == "year" and parse_period(label):
                raise hmd.no_use(sheet.origin, "periods of several years")
            raise _bad_label(sheet.place(row), role, label)
        unknown[i] = kind == "unknown ages"
        ended |= kind == "totals" and i > last and not long
        if kind in ("text", "comments"):
            rows.text.append(" ".join(filter(None, cells)))
        inside = kind == "text" and first < i < last
        left["text between the rows of data" if inside else kind].append(sheet.lines[row])
    for kind, lines in left.items():
        grave = kind in ("unknown ages", "text between the rows of data")
        if kind == "unknown ages" and header.is_cube:  # an office's table has a few as a rule
            figures = sheet.cells[rows.index, values[0].index]
            counts = pd.to_numeric(each(figures, ungrouped), errors="coerce")
            grave = np.nansum(counts[unknown]) > _NOTABLE_SHARE * np.nansum(counts[good])
        text = f"Left out {kind} in {sheet.origin}: {sheet.unit} {runs(lines)}."
        (rows.cautions if grave else rows.notes).append(text)


def _kind_of_row(
    cells: list[str], role: str, label: str, values: list[Column], half_labelled: bool
) -> str | None:
    """What a row is whose year or age cannot be read, or None if it looks like data."""
    opening = next(cell for cell in cells if cell)
    if _TOTAL.fullmatch(label) or (_TOTAL.fullmatch(opening) and not half_labelled):
        return "totals"
    figures = [cells[column.index] for column in values if is_number(cells[column.index])]
    if role == "age" and is_unknown(label):
        return "unknown ages" if re.search("[1-9]", "".join(figures)) else "empty unknown ages"
    if opening.startswith("# "):
        return "comments"
    if (figures or half_labelled) and (is_total(label) or _AVERAGE.match(label)):
        return "totals"
    numbers = len(figures)
    words = sum(not is_missing(cells[column.index]) for column in values) - numbers
    return "text" if numbers <= words else None


def _bad_label(place: str, role: str, label: str) -> InputError:
    if not label:
        return InputError(f"{place} has numbers but no {role}.")
    advice = ""
    if role == "age" and re.search(r"\d{4}-\d\d-|\d-[A-Z][a-z]{2}|[A-Z][a-z]{2}-\d", label):
        advice = " A spreadsheet may have turned a band into a date: format the column as text."
    return InputError(f"{place} has the {role} {quoted(label)}, not {_EXAMPLES[role]}.{advice}")


def _check_lengths(sheet: Sheet, header: Header, values: list[Column], index: np.ndarray) -> None:
    """A line with a cell too many or too few has its numbers under the wrong names."""
    if sheet.lengths is None:
        return
    named = max(column.index for column in header.columns) + 1
    used = max(column.index for column in (*values, *header.keys.values())) + 1
    lengths = sheet.lengths[index]
    beyond = sheet.cells[index, max(named, sheet.lengths[header.row]) :]
    long = np.zeros(len(index), dtype=bool)
    for row, column in np.argwhere(beyond != ""):
        long[row] |= bool(beyond[row, column].strip())
    if named < sheet.lengths[header.row]:  # a remark may stand under no name; a number may not
        spare = sheet.cells[index, named]
        long |= np.array([cell != "" and is_number(cell) for cell in spare], dtype=bool)
    short = lengths < (named if sheet.delimiter == SPACES else used)
    if len(bad := np.flatnonzero(long | short)):
        cause = "Is the file cut short?" if short[bad[0]] else "Is there a separator in a number?"
        raise InputError(
            f"{sheet.place(index[bad[0]])} has {lengths[bad[0]]} cells, but the header has "
            f"{named}. {cause}"
        )
