"""The rows of a table of any kind, such as a yield curve or a list of members."""

import os
import re
from dataclasses import replace
from pathlib import Path

import numpy as np

from bayesmort.data.errors import DataWarning, InputError, warn_caller
from bayesmort.data.labels import listing, quoted
from bayesmort.data.readers.sources import find_files
from bayesmort.data.readers.text import Sheet, decode, likely_delimiter, refuse_web_page, split
from bayesmort.data.readers.workbooks import WORKBOOK_STARTS, Workbook


def read_rows(path: str | os.PathLike[str], sheet: str | None = None) -> Sheet:
    """The rows that are not empty, of delimited text in any encoding or of a workbook's sheet.

    `cells[i]` is a row, padded with "", and `lines[i]` is its number in the file; `place(i)` names
    it for a message. Text is stripped. A workbook's numbers and dates keep their types. Titles and
    footnotes are rows like any other. The sheet is the first visible one with cells, unless named.
    """
    if Path(path).is_dir():
        raise InputError(f"{path} is a folder. Give one table, as CSV or a workbook.")
    files = find_files(path)
    if len(files) != 1:
        raise InputError(f"{path} holds {len(files)} files. Give one table, as CSV or a workbook.")
    content, origin = files[0].content(), files[0].name
    if content.startswith(WORKBOOK_STARTS):
        table = _from_workbook(Workbook(content, origin), sheet)
    elif sheet is None:
        table = _from_text(content, origin)
    else:
        raise InputError(f"{origin} is not a workbook, so it has no sheet {quoted(sheet)}.")
    if not len(table.cells):
        raise InputError(f"{table.origin} is empty.")
    table.check_computed()
    return table


def _from_text(content: bytes, origin: str) -> Sheet:
    text, code_page = decode(content, origin)
    refuse_web_page(text, origin)
    if "\0" in text:
        raise InputError(f"{origin} is damaged, or is neither text nor a workbook.")
    if code_page not in (None, "cp1252"):
        _warn(f"{origin} is not UTF-8 and was read as {code_page}; check its names.")
    if text.startswith("```"):  # as copied from a chat
        text = re.sub(r"(?m)^```\w*$", "", text)
    table = split(text, likely_delimiter(text), origin)
    if text.startswith(("sep=", '"sep=')):
        table.cells[0] = ""
    return _without_blanks(table)


def _from_workbook(book: Workbook, asked: str | None) -> Sheet:
    if asked is not None:
        names = {name.strip().casefold(): name for name in (*book.hidden, *book.visible)}
        if (name := names.get(asked.strip().casefold())) is None:
            known = listing(map(quoted, book.visible))
            raise InputError(f"{book.origin} has no sheet {quoted(asked)}. It has {known}.")
        return _without_blanks(book.sheet(name))
    tables = {name: _without_blanks(book.sheet(name)) for name in book.visible}
    if not (filled := [name for name, table in tables.items() if len(table.cells)]):
        raise InputError(f"{book.origin} has no visible sheet with anything in it.")
    # A cover sheet of notes has one column.
    name = next((n for n in filled if (tables[n].cells != "").sum(axis=1).max() > 1), filled[0])
    others = [quoted(other) for other in filled if other != name]
    if others := others + [f"{quoted(other)} (hidden)" for other in book.hidden]:
        _warn(f"Read the sheet {quoted(name)} of {book.origin}, and not {listing(others, 8)}.")
    return tables[name]


def _without_blanks(table: Sheet) -> Sheet:
    stripped = (cell.strip() if isinstance(cell, str) else cell for cell in table.cells.flat)
    cells = np.fromiter(stripped, object, table.cells.size).reshape(table.cells.shape)
    return replace(table, cells=cells).take((cells != "").any(axis=1))


def _warn(text: str) -> None:
    warn_caller(text, DataWarning)
