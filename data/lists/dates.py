"""Dates as people type them. One that could be read two ways is asked about."""

from __future__ import annotations

import calendar
import datetime as dt
import re
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
import pandas as pd

from bayesmort.data.errors import InputError
from bayesmort.data.labels import cell_text, quoted
from bayesmort.data.lists.columns import Column, is_blank
from bayesmort.data.lists.wording import DAY_FIRST, MONTH_FIRST, MONTHS, Wording, warn, words

ORDERS = ("day-first", "month-first")
OLDEST = 120

_TIME = re.compile(r"[ t]\d\d?:\d\d(:\d\d(\.\d+)?)?\s*(z|[ap]m|[-+]\d\d:?\d\d)?$")
_FILLERS = ("st", "nd", "rd", "th", "of", "de", "er")
_ISO = re.compile(r"([12]\d{3})-(\d\d)-(\d\d)")
_EXCEL_DAY_0 = dt.date(1899, 12, 30)
_DAYS_TO_1904 = 1462
_SERIAL = re.compile(r"(\d{4,5})[.,]\d+|(\d{7,8})[.,]0+")
_NO_DATE = re.compile(
    r"[0\s./:-]+|.*\b(9999|2999|1899)\b.*|9{8}|99991231|1900\W01\W01.*|0?1\W0?1\W1900"
)
_STAND_INS = np.array(["1899-12-30", "1899-12-31", "1900-01-01", "1901-01-01"], "datetime64[D]")
_HEAP = 10  # births on one day that are too many for chance, if that is also 30 times the usual
_YEARS_AHEAD = {"retirement_date": 49, "guarantee_end": 49}  # that two digits may stand for
_YOUNGEST_BY_TWO_DIGITS = 10  # below it, the member could as well be a century older


@dataclass(frozen=True)
class Typed:
    """A date's parts. ``is_open`` if the day and the month were not told apart by their form."""

    year: int
    month: int
    day: int
    is_open: bool = False
    is_rough: bool = False

    def date(self, order: str | None, latest: int) -> dt.date | None:
        """A year of two digits is taken in the century up to ``latest``."""
        is_swapped = self.is_open and order == "month-first"
        month, day = (self.day, self.month) if is_swapped else (self.month, self.day)
        year = self.year if self.year >= 100 else latest - (latest - self.year) % 100
        try:
            return dt.date(year, month, day)
        except (ValueError, OverflowError):
            return None

    def is_near(self, day: dt.date) -> bool:
        """Whether it can be read as within a quarter of a year of a day."""
        days = 92 + (183 if self.is_rough else 0)
        readings = (self.date(order, day.year) for order in ORDERS)
        return any(date and abs((date - day).days) <= days for date in readings)

    @property
    def depends_on_order(self) -> bool:
        return self.is_open and self.day != self.month and min(self.day, self.month) <= 12

    @property
    def proves(self) -> str | None:
        """The order that an open date must have, if only one gives a month."""
        if not self.is_open or (self.day > 12) == (self.month > 12):
            return None
        return ORDERS[self.month > 12]


def typed(cell: object, is_from_1904: bool = False) -> Typed | None:
    """A cell's date. A year alone, or a month, stands for its middle."""
    if isinstance(cell, dt.date):
        return Typed(cell.year, cell.month, cell.day)
    if isinstance(cell, str) and (match := _ISO.fullmatch(cell)):
        return Typed(int(match[1]), int(match[2]), int(match[3]))
    text = _TIME.sub("", cell_text(cell).strip("'").lower())
    if serial := _SERIAL.fullmatch(text):
        is_year = len(serial[1] or "") == 4 and text.startswith(("19", "20"))
        if not is_year or float(text.replace(",", ".")).is_integer():
            text = serial[1] or serial[2]
    if text.isascii() and text.isdigit():
        return _from_digits(text, is_from_1904)
    parts = [part for part in words(text).split() if part not in _FILLERS]
    numbers = [part for part in parts if part.isdigit()]
    months = [MONTHS.get(part, 0) for part in parts if not part.isdigit()]
    if 0 in months or not numbers or any(len(n) not in (1, 2, 4) for n in numbers):
        return None
    is_year_first = len(numbers[0]) == 4
    year = numbers.pop(0 if is_year_first else -1)
    rest = [*months, *map(int, numbers)]
    if len(rest) == 1 and len(year) == 4 and re.search("[-/ ]", text):
        return Typed(int(year), rest[0], 15, is_rough=True)
    if len(rest) != 2 or len(months) > 1:
        return None
    if months or is_year_first:
        return Typed(int(year), rest[0], rest[1])
    return Typed(int(year), rest[1], rest[0], is_open=True)


def _from_digits(text: str, is_from_1904: bool) -> Typed | None:
    if len(text) == 4 and text.startswith(("19", "20")):
        return Typed(int(text), 7, 1, is_rough=True)
    if len(text) in (4, 5):  # a spreadsheet's count of days
        return typed(_EXCEL_DAY_0 + dt.timedelta(int(text) + _DAYS_TO_1904 * is_from_1904))
    if len(text) == 8 and text.startswith(("19", "20")) and int(text[4:6]) <= 12:
        return Typed(int(text[:4]), int(text[4:6]), int(text[6:]))
    if len(text) in (7, 8):
        return Typed(int(text[-4:]), int(text[-6:-4]), int(text[:-6]), is_open=True)
    return None


def check_order(order: str | None) -> None:
    if order not in (None, *ORDERS):
        raise InputError(f"dates must be {' or '.join(ORDERS)}, not {order!r}.")


def valuation_date(date: object, order: str | None) -> dt.date:
    """The date that a user gave. A year alone is its 1 January."""
    if re.fullmatch(r"[12]\d{3}", str(date).strip()):
        return dt.date(int(str(date)), 1, 1)
    found = None if date is pd.NaT else typed(date)
    if found and found.year >= 1000 and not found.is_rough:
        order = found.proves or order
        if (order or not found.depends_on_order) and (result := found.date(order, found.year)):
            return result
    raise InputError(f"Write the valuation date as year-month-day, as in 2025-12-31, not {date!r}.")


def in_years(date: dt.date) -> float:
    """2025.0 for 1 January 2025."""
    days = date.toordinal() - dt.date(date.year, 1, 1).toordinal()
    return date.year + days / (365 + calendar.isleap(date.year))


def years_between(first: np.ndarray | dt.date, last: np.ndarray | dt.date) -> np.ndarray:
    """An age, which is a whole number on each birthday. NaN where either day is NaT."""
    days = [np.asarray(day, "datetime64[D]") for day in (first, last)]
    months = [day.astype("datetime64[M]") for day in days]
    whole = (months[1] - months[0]) / np.timedelta64(1, "M")
    return whole / 12 + ((days[1] - months[1]) - (days[0] - months[0])) / np.timedelta64(365, "D")


def read_dates(
    columns: Mapping[str, Column],
    today: dt.date,
    order: str | None,
    rough_before: int = 0,
    only: str | None = None,
) -> tuple[dict[str, np.ndarray], list[str]]:
    """The days in some columns by role, with NaT for none, and what a user must know of them.

    Args:
        rough_before: The year before which the order of day and month matters only for births.
        only: The one role to read, where the others serve just to show that order.
    """
    distinct = {role: column.distinct() for role, column in columns.items()}
    dates = {}
    for role, (_, cells) in distinct.items():
        is_from_1904 = columns[role].is_from_1904
        dates[role] = [None if _is_none(c, role) else typed(c, is_from_1904) for c in cells]
    forms = dict(zip(ORDERS, (DAY_FIRST, MONTH_FIRST), strict=True))
    for column in columns.values():
        order = order or Wording(column.heading).choose(forms)
    notes: list[str] = []
    if order is None:
        order, notes = _order_shown(columns, distinct, dates, rough_before)
    days = {}
    for role, column in ({only: columns[only]} if only else columns).items():
        (codes, cells), own = distinct[role], dates[role]
        latest = today.year + _YEARS_AHEAD.get(role, 0 if _is_birth(role) else 10)
        day = np.array([found and found.date(order, latest) for found in own], "datetime64[D]")
        is_given = np.array([not _is_none(cell, role) for cell in cells], bool)
        as_read = f" when read {order}" if order else ""
        column.refuse((is_given & np.isnat(day))[codes], f"which is not a date{as_read}")
        if any(found and found.is_rough for found in own):
            notes.append(f"In {quoted(column.heading)}, a year or month was taken at its middle.")
        days[role] = day[codes]
        if _is_birth(role):
            is_short = np.array([bool(found and found.year < 100) for found in own], bool)
            column.refuse(
                (is_short & (years_between(day, today) < _YOUNGEST_BY_TWO_DIGITS))[codes],
                "which could be in either of two centuries (write the year in full)",
            )
            is_exact = np.array([bool(found and not found.is_rough) for found in own], bool)
            _warn_of_stand_ins(column, days[role], is_exact[codes])
    return days, notes


def refuse_births(column: Column, born: np.ndarray, today: dt.date) -> None:
    """Those that nobody who is alive on the valuation date can have."""
    age = years_between(born, today)
    column.refuse(age < 0, f"which is after the valuation date, {today}")
    column.refuse(age > OLDEST, f"which is over {OLDEST} years ago")


def _is_birth(role: str) -> bool:
    return role.endswith("birth")


def _is_none(cell: object, role: str) -> bool:
    """Databases write 9999-12-31, 1900-01-01 or 0 for an event that has not happened."""
    return is_blank(cell) or (not _is_birth(role) and bool(_NO_DATE.fullmatch(cell_text(cell))))


def _warn_of_stand_ins(column: Column, days: np.ndarray, is_exact: np.ndarray) -> None:
    """Databases also write such a date for a birth that is not known."""
    distinct, counts = np.unique(days[is_exact], return_counts=True)
    is_stand_in = np.isin(distinct, _STAND_INS)
    if len(distinct) > 3 * _HEAP:
        is_stand_in |= counts >= max(_HEAP, 30 * np.median(counts))
    if is_stand_in.any():
        day = distinct[is_stand_in][0]
        warn(
            f"{column.faults.places(days == day)}: {quoted(column.heading)} is {day}, which may "
            "stand for a date that is not known. It was taken as it is."
        )


def _order_shown(
    columns: Mapping[str, Column],
    distinct: Mapping[str, tuple[np.ndarray, np.ndarray]],
    dates: Mapping[str, list[Typed | None]],
    rough_before: int,
) -> tuple[str | None, list[str]]:
    """The order that the dates themselves prove."""
    first: dict[str | None, str] = {}
    for role, column in columns.items():
        codes, cells = distinct[role]
        for code, found in enumerate(dates[role]):
            if not found or not found.depends_on_order or found.proves in first:
                continue
            if found.proves or _is_birth(role) or not 100 <= found.year < rough_before:
                place = column.faults.place(int(np.argmax(codes == code)))
                first[found.proves] = f"{place} has {quoted(cell_text(cells[code]))}"
        _refuse_half_converted(column, cells, dates[role])
    proved = [order for order in ORDERS if order in first]
    if len(proved) == 2:
        raise InputError(
            f"{first['day-first']}, with the day first, but {first['month-first']}, with the month "
            "first. Write all dates in one way, such as 1955-03-17."
        )
    if None in first and not proved:
        raise InputError(
            f"{first[None]}, which could have the day or the month first. Which is it? "
            "Give --dates day-first or --dates month-first."
        )
    if not proved:
        return None, []
    return proved[0], [f"Dates were read {proved[0]}, since {first[proved[0]]}."]


def _refuse_half_converted(column: Column, cells: np.ndarray, own: list[Typed | None]) -> None:
    """A spreadsheet that expects the other order swaps the dates it can, and leaves the rest."""
    days = [cell.day for cell in cells if isinstance(cell, dt.date)]
    texts = [found for found in own if found and found.is_open]
    if len(days) >= 5 and max(days) <= 12 and texts and all(found.proves for found in texts):
        raise InputError(
            f"In {column.faults.origin}, {quoted(column.heading)} has dates up to the 12th of a "
            "month, and text for the rest: a spreadsheet may have swapped their days and months. "
            "Import them again, or give --dates day-first or month-first to take them as they are."
        )
