"""The cells of one column as numbers, with each bad row kept for one message."""

from __future__ import annotations

import re
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from bayesmort.data.errors import InputError
from bayesmort.data.labels import cell_text, count_of, quoted, runs
from bayesmort.data.lists.wording import CODES, warn
from bayesmort.data.readers.numerals import DASHES, is_number, parse_numbers, ungrouped

_ROWS_NAMED = 10
_BLANKS = {"", ".", "na", "n/a", "n.a.", "nan", "nat", "null", "none", "\\n", *DASHES}
_FIGURE = r"[-+]?(?:\d+(?:[.,]\d*)?|[.,]\d+)(?:e[-+]?\d+)?"
_MONTHS = r"\s*(?:m|mths?|months?)"
_YEARS = re.compile(rf"({_FIGURE})\s*(?:y|yrs?|years?)\.?(?: old)?[ ,]*(?:(\d\d?){_MONTHS})?")
_RATIO = re.compile(rf"({_FIGURE})\s*(?:(%|per ?cent)|/\s*([1-9]\d*))?")
_FRACTIONS = str.maketrans({"½": "1/2", "⅓": "1/3", "⅔": "2/3", "¾": "3/4", "¼": "1/4"})
_CURRENCY = re.compile(
    rf"(?:\b(?:us|ca|c|au|a|nz))?[$£€¥₹]|(?<![a-z])(?:{CODES}|kr|euros?|zł|kč)(?![a-z])\.?",
    re.IGNORECASE,
)
_SIGN_OF = {"EUR": "€", "EURO": "€", "EUROS": "€", "GBP": "£", "USD": "$"}
_NO_CENTS = re.compile(r"(?<=\d)[.,][-–]{1,2}$")
_IN_THOUSANDS = re.compile(r"[1-9]\d{0,2}[.,]\d{3}")


def is_blank(cell: object) -> bool:
    """Whether a cell says that nothing applies. One such as "?" says that it is not known."""
    return isinstance(cell, str) and cell.strip().lower() in _BLANKS


@dataclass
class Faults:
    """What is wrong with the rows of a table, of which each row's first fault is told."""

    origin: str
    unit: str
    lines: np.ndarray
    found: list[tuple[np.ndarray, Callable[[int], str]]] = field(default_factory=list)

    def place(self, row: int) -> str:
        return f"{self.origin}, {self.unit} {self.lines[row]}"

    def places(self, chosen: np.ndarray) -> str:
        """Such as "members.csv, line 3-4, 9"."""
        return f"{self.origin}, {self.unit} {runs(self.lines[chosen])}"

    def add(self, is_bad: np.ndarray, why: Callable[[int], str]) -> None:
        if is_bad.any():
            self.found.append((is_bad, why))

    def check(self) -> None:
        """Refuse the whole list if any row is bad: a liability without some members is wrong."""
        if not self.found:
            return
        rows = np.flatnonzero(np.any([is_bad for is_bad, _ in self.found], axis=0))
        reasons = [next(why(n) for bad, why in self.found if bad[n]) for n in rows[:_ROWS_NAMED]]
        self.found.clear()
        if len(rows) == 1:
            raise InputError(f"{self.place(rows[0])}: {reasons[0]}.")
        named = [
            f"{self.unit} {self.lines[n]}: {why}" for n, why in zip(rows, reasons, strict=False)
        ]
        rest = f"; and {len(rows) - len(named):,} more" if len(rows) > len(named) else ""
        count = count_of(len(rows), "bad row")
        raise InputError(f"{self.origin} has {count}. Correct {'; '.join(named)}{rest}.")


@dataclass(frozen=True, eq=False)
class Column:
    """A column's cells. Its methods give NaN for a cell that is empty or bad.

    Attributes:
        known: The words of the heading by which its role was found.
        is_from_1904: Whether its workbook counts days from 1904.
    """

    heading: str
    cells: np.ndarray
    faults: Faults
    known: str = ""
    has_decimal_comma: bool = False
    is_from_1904: bool = False

    def refuse(self, is_bad: np.ndarray, why: str) -> None:
        def reason(row: int) -> str:
            return f"{quoted(self.heading)} is {quoted(cell_text(self.cells[row]))}, {why}"

        self.faults.add(is_bad, reason)

    def distinct(self) -> tuple[np.ndarray, np.ndarray]:
        """Each row's position among the distinct cells, and those. A long list repeats itself."""
        return pd.factorize(self.cells, use_na_sentinel=False)

    def is_filled(self) -> np.ndarray:
        codes, cells = self.distinct()
        return np.array([not is_blank(cell) for cell in cells], bool)[codes]

    def years(self, most: float, unit: float = 1) -> np.ndarray:
        """Ages or durations: ``65``, ``65,5``, ``65y 6m`` or ``36 months``.

        Args:
            unit: The years that a bare 1 stands for.
        """

        def years(cell: object) -> float | None:
            if match := _YEARS.fullmatch(text := _text(cell)):
                found = _float(match[1]) + int(match[2] or 0) / 12
            elif match := re.fullmatch(rf"({_FIGURE})({_MONTHS})?", text):
                found = _float(match[1]) * (1 / 12 if match[2] else unit)
            else:
                return None
            return found if 0 <= found <= most else None

        return self.each(years, np.nan, f"which is not a number of years from 0 to {most:g}")

    def ratios(self) -> tuple[np.ndarray, np.ndarray]:
        """``0.5``, ``50%`` or ``1/2``, and whether each is a bare number other than 0."""
        values, is_bare = self.each(ratio, (np.nan, False), "which is not a fraction").T
        return values, (is_bare == 1) & (values != 0)

    def amounts(self, is_scaled: bool = False) -> np.ndarray:
        """Money, with any sign of a currency and any marks between thousands."""
        codes, cells = self.distinct()
        if self.has_decimal_comma and not is_scaled:
            cells = self._without_points(cells)
        if not _are_numbers(cells):
            cells = self._without_currency(codes, cells, is_scaled)
            is_bad = np.array([not (is_number(cell) or is_blank(cell)) for cell in cells])
            self.refuse(is_bad[codes], "which is not an amount")
            cells = np.where(is_bad, "", cells)

        def place(code: int, _: int) -> str:
            return self.faults.place(int(np.argmax(codes == code)))

        # 12,500 is money as it is written in English, but 12.500 may be so too, or German.
        has_points = any(isinstance(cell, str) and "." in cell for cell in cells)
        is_english = not self.has_decimal_comma and (is_scaled or not has_points)
        values = parse_numbers(cells[:, None], place, is_english)[codes, 0]
        self.refuse((values < 0) | np.isinf(values), "which is not an amount of 0 or more")
        return values

    def each(self, parse: Callable[[object], Any], empty: Any, why: str) -> np.ndarray:
        """Each cell's value. A row for which ``parse`` gives None is refused, and told ``why``."""
        codes, cells = self.distinct()
        parsed = [empty if is_blank(cell) else parse(cell) for cell in cells]
        self.refuse(np.array([value is None for value in parsed], bool)[codes], why)
        return np.array([empty if value is None else value for value in parsed])[codes]

    def _without_points(self, cells: np.ndarray) -> np.ndarray:
        """Where a comma is the decimal mark, 9.000 beside 12.600 is money. One is no proof."""
        marked = [cell for cell in cells if isinstance(cell, str) and re.search("[.,]", cell)]
        if len(marked) < 2 or not all(re.fullmatch(r"[1-9]\d{0,2}\.\d{3}", c) for c in marked):
            return cells
        warn(
            f"In {self.faults.origin}, {marked[0]} under {quoted(self.heading)} was read as "
            f"{ungrouped(marked[0])}, and the rest likewise. If the points are decimal, write them "
            "as commas."
        )
        return np.array([ungrouped(cell) for cell in cells], dtype=object)

    def _without_currency(
        self, codes: np.ndarray, cells: np.ndarray, is_scaled: bool
    ) -> np.ndarray:
        bare, signs = cells.copy(), np.full(len(cells), "", dtype=object)
        for n, cell in enumerate(cells):
            if not isinstance(cell, str):
                continue
            if match := _CURRENCY.search(cell):
                signs[n] = _SIGN_OF.get(match[0].upper(), match[0].upper())
            bare[n] = _NO_CENTS.sub("", _CURRENCY.sub("", cell).strip())
            # What is written as money has no three decimals, so 9.000 € is nine thousand.
            if bare[n] != cell and not is_scaled and _IN_THOUSANDS.fullmatch(bare[n]):
                bare[n] = re.sub("[.,]", "", bare[n])
        usual = next(filter(None, signs), "")
        self.refuse(~np.isin(signs, ["", usual])[codes], f"where earlier rows are in {usual}")
        return bare


def ratio(cell: object) -> tuple[float, bool] | None:
    """The value of ``0.5``, ``50%`` or ``1/2``, and whether it is a bare number."""
    if not (match := _RATIO.fullmatch(_text(cell).translate(_FRACTIONS))):
        return None
    divisor = 100 if match[2] else int(match[3] or 1)
    return _float(match[1]) / divisor, not (match[2] or match[3])


def _are_numbers(cells: np.ndarray) -> bool:
    try:
        return bool(np.isfinite(cells.astype(float)).all())
    except (TypeError, ValueError, OverflowError):
        return False


def _text(cell: object) -> str:
    return " ".join(str(cell).replace("−", "-").strip("'").lower().split())


def _float(figure: str) -> float:
    return float(figure.replace(",", "."))
