"""From a file or a DataFrame to tables of lives: their titles, their columns and their rows."""

from __future__ import annotations

import os
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import pairwise
from pathlib import Path

import numpy as np
import pandas as pd

from bayesmort.data.errors import InputError
from bayesmort.data.labels import cell_text, quoted
from bayesmort.data.lists import headings
from bayesmort.data.lists.columns import Column, Faults
from bayesmort.data.lists.dates import typed
from bayesmort.data.lists.headings import IGNORE, Roles
from bayesmort.data.lists.labels import sex_of
from bayesmort.data.lists.plain import read_rows
from bayesmort.data.lists.wording import warn
from bayesmort.data.readers.numerals import is_number
from bayesmort.data.readers.text import Sheet
from bayesmort.data.worksheets import Worksheet, as_shown

type Source = str | os.PathLike[str] | pd.DataFrame

_ROWS_OF_TITLES = 50
_TOTAL = re.compile(r"(grand |sub ?)?(totals?|sum|summe|totaal|gesamt|totale)\b", re.IGNORECASE)


@dataclass(frozen=True, eq=False)
class Table:
    """The rows of lives under one row of headings.

    Attributes:
        roles: The positions of the columns that have each role.
        named: The roles whose columns the user named.
        remarks: The title and the footnotes, line by line.
    """

    body: Sheet
    headings: Sequence[str]
    roles: Mapping[str, list[int]]
    named: frozenset[str]
    vocabulary: Roles
    remarks: tuple[str, ...]
    place: str
    faults: Faults

    def __contains__(self, role: str) -> bool:
        return role in self.roles

    def __getitem__(self, role: str) -> Column:
        """The one column that has a role."""
        first, *others = self.having(role)
        if others and role not in ("id", "name"):
            rivals = " and ".join(quoted(column.heading) for column in (first, *others))
            raise InputError(
                f"{self.place} has {rivals}, and each could be the {role.replace('_', ' ')}. "
                f"Choose one with --columns {role}=NAME, or rename the other."
            )
        return first

    def __len__(self) -> int:
        return len(self.body.cells)

    def having(self, role: str) -> list[Column]:
        return [self.column(position) for position in self.roles.get(role, [])]

    def column(self, position: int) -> Column:
        markup = self.body.markup if isinstance(self.body, Worksheet) else None
        return Column(
            self.headings[position],
            self.body.cells[:, position],
            self.faults,
            known=headings.match(self.headings[position], self.vocabulary)[1],
            has_decimal_comma=self.body.delimiter == ";",
            is_from_1904=bool(markup and markup.is_from_1904),
        )

    def unused(self) -> list[Column]:
        """The columns with no role that have something in them."""
        used = {position for own in self.roles.values() for position in own}
        columns = (self.column(n) for n in range(len(self.headings)) if n not in used)
        return [column for column in columns if column.heading or column.is_filled().any()]

    def take(self, rows: np.ndarray) -> Table:
        """Some of the rows. Those found bad so far are refused first."""
        self.faults.check()
        body = self.body.take(rows)
        return replace(self, body=body, faults=Faults(body.origin, body.unit, body.lines))

    def without(self, *roles: str) -> Table:
        """With the columns of these roles left unused."""
        return replace(self, roles={k: own for k, own in self.roles.items() if k not in roles})

    def require(self, needs: Mapping[str, Sequence[str]], example: str) -> None:
        """Refuse a table that has none of the roles that would meet some need."""
        if lacking := [need for need, roles in needs.items() if not set(roles) & set(self.roles)]:
            raise InputError(
                f"{self.place} has no column for {', nor for '.join(lacking)}. "
                f"{headings.shown(self.headings)} Name the columns, as in --columns {example}."
            )


def sheet_of(source: Source, sheet: str | None, what: str) -> Sheet:
    """The cells of a file or a DataFrame that holds ``what``, such as members."""
    if isinstance(source, str | os.PathLike):
        found = as_shown(read_rows(source, sheet))
        # A result is passed around, so it names its file without the folder.
        folder = f"{Path(source).parent}{os.sep}"
        return replace(found, origin=found.origin.removeprefix(folder))
    if not isinstance(source, pd.DataFrame):
        raise InputError(f"{what} must be a file or a DataFrame, not a {type(source).__name__}.")
    frame = source.reset_index(drop=source.index.names == [None], allow_duplicates=True)
    cells = np.empty((len(frame) + 1, frame.shape[1]), dtype=object)
    cells[0] = frame.columns.map(str)
    for position in range(frame.shape[1]):
        codes, distinct = pd.factorize(frame.iloc[:, position])
        cells[1:, position] = np.append(np.asarray(distinct, dtype=object), "")[codes]
    return Sheet(f"The table of {what}", cells, np.arange(len(cells)))


def tables_in(sheet: Sheet, vocabulary: Roles, columns: Mapping[str, str] | None) -> list[Table]:
    """The tables of a sheet. A second row of headings starts another, whose units may differ."""
    named = headings.check_columns(columns, vocabulary)

    def roles_in(row: int) -> dict[str, list[int]]:
        return headings.candidates(list(sheet.cells[row]), vocabulary, named)

    top = _first_headings([len(roles_in(n)) for n in range(min(len(sheet.cells), _ROWS_OF_TITLES))])
    found = roles_in(top)
    is_life = _have_sexes(sheet.cells[:, found["sex"][0]]) if "sex" in found else None
    tops, starts = [top], [0]
    if is_life is not None:
        for row in _later_headings(sheet, top, is_life, vocabulary, named):
            if row == tops[-1] + 1 and len(roles_in(row)) < len(found) - 1:
                continue  # M/F, in a row of units
            start = row
            while start - 1 > tops[-1] and not is_life[start - 1]:
                if not _is_remark(sheet.cells[start - 1]):
                    break
                start -= 1
            # Headings that only begin another page start no table.
            if start < row or list(sheet.cells[row]) != list(sheet.cells[tops[-1]]):
                tops.append(row)
                starts.append(start)
    tables: list[Table] = []
    for row, (start, end) in zip(tops, pairwise([*starts, len(sheet.cells)]), strict=True):
        titles = [" ".join(cell_text(cell).split()) for cell in sheet.cells[row]]
        place = sheet.place(row) if sheet.lines[row] else sheet.origin
        headings.require_named(titles, named, place)
        roles = roles_in(row)
        remarks = [_text_of(line) for line in sheet.cells[start:row]]
        part = sheet.take(slice(row, end))
        if len(part.cells) > 2 and _has_units(part.cells[1], roles):
            below = (cell_text(cell).strip("()[]") for cell in part.cells[1])
            titles = [f"{a} ({b})" if b else a for a, b in zip(titles, below, strict=True)]
            part = part.take(np.arange(len(part.cells)) != 1)
        body, footnotes = _rows_of_lives(part, roles)
        faults = Faults(body.origin, body.unit, body.lines)
        remarks = remarks or (list(tables[-1].remarks) if tables else [])
        about = frozenset(named), vocabulary, (*remarks, *footnotes), place, faults
        tables.append(Table(body, titles, roles, *about))
        _check_layout(tables[-1])
    return [table for table in tables if len(table)] or tables[:1]


def _first_headings(counts: list[int]) -> int:
    """The first row that names three roles, or else the one that names most."""
    return next((row for row, count in enumerate(counts) if count >= 3), int(np.argmax(counts)))


def _has_units(row: np.ndarray, roles: Mapping[str, list[int]]) -> bool:
    """Whether the row below the headings goes on with them, as ``years`` and ``£ a month`` do."""
    of_a_person = [row[n] for role in ("sex", "name") for n in roles.get(role, [])]
    is_nobody = all(re.fullmatch(r"|[(\[].*|\w/\w", cell_text(cell)) for cell in of_a_person)
    return is_nobody and not any(is_number(cell) or typed(cell) for cell in row if cell != "")


def _have_sexes(cells: np.ndarray) -> np.ndarray:
    """Whether each cell could be a sex, as a word, a letter or a code."""
    codes, distinct = pd.factorize(cells, use_na_sentinel=False)
    could_be = [re.fullmatch(r"\w(\.0)?", cell_text(cell)) or sex_of(cell) for cell in distinct]
    return np.array(list(map(bool, could_be)))[codes]


def _later_headings(
    sheet: Sheet, top: int, is_life: np.ndarray, vocabulary: Roles, named: Mapping[str, str]
) -> list[int]:
    rows = top + 1 + np.flatnonzero(~is_life[top + 1 :])
    codes, cells = pd.factorize(sheet.cells[rows].ravel(), use_na_sentinel=False)
    of_sex = {"sex": vocabulary["sex"]}
    names_sex = [
        isinstance(cell, str)
        and cell[:1].isalpha()
        and "sex" in headings.candidates([cell], of_sex, named)
        for cell in cells
    ]
    chosen = np.array(names_sex, bool)[codes].reshape(len(rows), sheet.cells.shape[1])
    return rows[chosen.any(axis=1)].tolist()


def _rows_of_lives(part: Sheet, roles: Mapping[str, list[int]]) -> tuple[Sheet, list[str]]:
    """The rows below the headings, less repeated headings, totals and footnotes; and the last."""
    body = part.take(slice(1, None))
    if "sex" not in roles:
        return body, []
    position = roles["sex"][0]
    if (is_repeated := body.cells[:, position] == part.cells[0, position]).any():
        body = body.take(~is_repeated)
    is_life = _have_sexes(body.cells[:, position]) if len(body.cells) else np.zeros(0, bool)
    is_aside = np.zeros(len(is_life), dtype=bool)
    footnotes: list[str] = []
    for row in np.flatnonzero(~is_life).tolist():
        first = next((cell for cell in body.cells[row] if cell != ""), "")
        is_aside[row] = bool(_TOTAL.match(str(first)))
    for row in range(len(is_life) - 1, -1, -1):
        if is_life[row] or not (is_aside[row] or _is_footnote(body.cells[row])):
            break
        if not is_aside[row]:
            footnotes.insert(0, _text_of(body.cells[row]))
        is_aside[row] = True
    if not is_aside.any():
        return body, []
    if not is_aside.all():
        places = Faults(body.origin, body.unit, body.lines).places(is_aside)
        warn(f"{places}: left out as a total or a footnote, with no member in it.")
    return body.take(~is_aside), footnotes


def _is_footnote(row: np.ndarray) -> bool:
    """Words in the first cell, and no figure in another that could be a member's."""
    first, *rest = [str(cell) for cell in row if cell != ""] or [""]
    has_words = bool(re.search(r"[^\W\d]{2}.*[\s:]|^[#*]", first))
    return has_words and not any(re.fullmatch(r"[\W\d]+", cell) for cell in rest)


def _is_remark(row: np.ndarray) -> bool:
    return _is_footnote(row) or (row != "").sum() == 1


def _text_of(row: np.ndarray) -> str:
    return " ".join(cell_text(cell) for cell in row if cell != "")


def _check_layout(table: Table) -> None:
    body = table.body
    if body.delimiter and "sex" in table:
        # An amount such as 12,500 without quotation marks would be read as 12.
        width = max(n for n, heading in enumerate(table.headings) if heading) + 1
        why = f"it has more cells than headings (is there a {body.delimiter!r} inside a value?)"
        table.faults.add((body.cells[:, width:] != "").any(axis=1), lambda _: why)
    if not isinstance(body, Worksheet):
        return
    if body.markup is None:
        used = [n for role, own in table.roles.items() if role != IGNORE for n in own]
        if gaps := [quoted(table.headings[n]) for n in used if (body.cells[:, n] == "").any()]:
            warn(
                f"{body.origin} has empty cells under {', '.join(gaps)}. In this format an error "
                "such as #N/A looks empty too; save it as .xlsx or CSV to have those found."
            )
    elif (is_hidden := np.isin(body.lines, body.markup.hidden)).any():
        warn(
            f"{table.faults.places(is_hidden)}: hidden or filtered out in the workbook, but read "
            "like any other row. Delete the rows that do not belong."
        )
