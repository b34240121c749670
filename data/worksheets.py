"""What a workbook knows of a sheet besides its values, and calamine does not pass on."""

from __future__ import annotations

import re
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from xml.etree import ElementTree

import numpy as np

from bayesmort.data.readers.text import UNCOMPUTED, Sheet, sheet_of_rows

type Cell = tuple[int, int]  # its row and column, from 0

_ADDRESS = rb"""\br=["'](?P<column>[A-Za-z]{1,3})(?P<row>\d{1,7})["']"""
_TAG = rb"[<:]c\s%b(?P<tag>[^<>]*?" + _ADDRESS + rb"[^<>]*)(?<!/)>\s*"
_CODE = rb"<(?:\w+:)?f\b[^<>]*(?:/>|>[^<]*</[\w:]+>)\s*"
_VALUE = rb"(?:<(?:\w+:)?v\b[^<>]*>(?P<value>[^<]*))?"
_FORMULA = re.compile(_TAG % b"" + _CODE + _VALUE)
_IS_ERROR = rb"""\bt=["']e["']"""
_ERROR = re.compile(_TAG % rb"(?=[^<>]*%b)" % _IS_ERROR + rb"(?:%b)?" % _CODE + _VALUE)
_HIDDEN_ROW = re.compile(rb"""[<:]row\s(?=[^<>]*\bhidden=["'][1t])[^<>]*?\br=["'](\d{1,7})""")
_BUILT_IN_PER_CENT = ("9", "10")


@dataclass(frozen=True)
class Markup:
    """What the XML of an .xlsx file adds to a sheet's values.

    Attributes:
        unvalued: The text for each error, and for each formula whose value was never stored.
            Calamine gives both as empty cells.
        per_cent: The cells that are shown with a per cent sign.
        hidden: The numbers of the rows that are hidden or filtered out.
        is_from_1904: Whether days are counted from 1904, and not from 1900.
    """

    unvalued: Mapping[Cell, str] = field(default_factory=dict)
    per_cent: tuple[Cell, ...] = ()
    hidden: tuple[int, ...] = ()
    is_from_1904: bool = False

    @classmethod
    def of(cls, book: bytes, sheet: bytes, styles: bytes) -> Markup:
        formulas = list(_FORMULA.finditer(sheet))
        # XlsxWriter stores 0 for every formula, and asks for them to be computed on opening.
        zeros = b'fullCalcOnLoad="1"' in book and all(f["value"] == b"0" for f in formulas)
        unvalued = {
            _cell(f): UNCOMPUTED
            for f in formulas
            if zeros or not ((f["value"] or b"").strip() or b't="str"' in f["tag"])
        }
        if re.search(_IS_ERROR, sheet):
            for error in _ERROR.finditer(sheet):
                unvalued[_cell(error)] = (error["value"] or b"#VALUE!").decode(errors="replace")
        per_cent: tuple[Cell, ...] = ()
        if numbers := _per_cent_styles(styles):
            has_style = rb"""(?=[^<>]*\bs=["'](?:%b)["'])""" % b"|".join(numbers)
            per_cent = tuple(map(_cell, re.finditer(_TAG % has_style, sheet)))
        hidden = tuple(map(int, _HIDDEN_ROW.findall(sheet)))
        return cls(unvalued, per_cent, hidden, bool(re.search(rb"""date1904=["'][1t]""", book)))


@dataclass(frozen=True, eq=False)
class Worksheet(Sheet):
    """A workbook's sheet, and the names of the ``others``. Only .xlsx and .xlsm have ``markup``."""

    name: str = ""
    others: tuple[str, ...] = ()
    first_column: int = 0
    markup: Markup | None = None

    def take(self, rows: slice | np.ndarray) -> Worksheet:
        return replace(self, cells=self.cells[rows], lines=self.lines[rows])


def worksheet(origin: str, name: str, rows: list, start: Cell, markup: Markup | None) -> Worksheet:
    """A sheet from the rows of values that begin at the cell ``start``."""
    top, left = start
    if markup and markup.unvalued:
        rows = [[] for _ in range(top)] + [[""] * left + row for row in rows]
        for (row, column), text in markup.unvalued.items():
            rows += [[] for _ in range(row + 1 - len(rows))]
            rows[row] += [""] * (column + 1 - len(rows[row]))
            rows[row][column] = text
        top = left = 0
    plain = sheet_of_rows(origin, enumerate(rows, top + 1))
    return Worksheet(origin, plain.cells, plain.lines, name=name, first_column=left, markup=markup)


def as_shown(sheet: Sheet) -> Sheet:
    """With 3% in place of each 0.03 that the workbook shows so."""
    if not (isinstance(sheet, Worksheet) and sheet.markup and sheet.markup.per_cent):
        return sheet
    cells, rows = sheet.cells.copy(), {line: n for n, line in enumerate(sheet.lines.tolist())}
    for row, column in sheet.markup.per_cent:
        at = rows.get(row + 1, len(cells)), column - sheet.first_column
        if at[0] < len(cells) and 0 <= at[1] < cells.shape[1] and type(cells[at]) in (int, float):
            cells[at] = f"{100 * cells[at]:.12g}%"
    return replace(sheet, cells=cells)


def column_number(letters: bytes) -> int:
    """1 for A, and 27 for AA."""
    return sum((c - 64) * 26**i for i, c in enumerate(reversed(letters.upper())))


def _cell(found: re.Match[bytes]) -> Cell:
    return int(found["row"]) - 1, column_number(found["column"]) - 1


def _per_cent_styles(styles: bytes) -> list[bytes]:
    if not styles:
        return []
    root, formats = ElementTree.fromstring(styles), set(_BUILT_IN_PER_CENT)
    for form in root.iterfind("{*}numFmts/{*}numFmt"):
        # A sign in quotation marks is only text, and multiplies nothing.
        if "%" in re.sub(r'"[^"]*"|\\.', "", form.get("formatCode", "")):
            formats.add(form.get("numFmtId", ""))
    used = enumerate(root.iterfind("{*}cellXfs/{*}xf"))
    return [b"%d" % n for n, style in used if style.get("numFmtId") in formats]
