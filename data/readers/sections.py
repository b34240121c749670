"""Cutting a sheet that holds several tables, one above another, into a sheet for each."""

import re
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from bayesmort.data.labels import parse_age, parse_sex, parse_year
from bayesmort.data.readers.headers import Header, as_header, is_data
from bayesmort.data.readers.hints import name_in, quantities_in, sex_in
from bayesmort.data.readers.numerals import is_number
from bayesmort.data.readers.text import Sheet, each

_TOTAL_SEX = re.compile(r"\b(both sexes|all persons|persons|total|males and females)\b", re.I)


@dataclass(frozen=True)
class Section:
    """A table that starts with its caption, and the sex that this or an earlier caption gives."""

    sheet: Sheet
    caption: str
    sex: str | None = None


def sections(sheet: Sheet, header: Header, chosen: Mapping[str, str]) -> list[Section]:
    """The sheet's tables. A new one starts at a new header, or at a caption such as 'Females'."""
    breaks = _breaks(sheet, header, chosen)
    if not breaks:
        return [Section(sheet, "")]
    found: list[Section] = []
    first = (0, list(range(header.row)), header.row, header.row + 1)
    for (_, above, heading, start), end in zip(
        [first, *breaks], [*(item[0] for item in breaks), len(sheet.cells)], strict=True
    ):
        if not any(_has_numbers(sheet, row) for row in range(start, end)):
            continue  # the first caption stands below the header
        caption = next((text for row in above[::-1] if (text := text_of(sheet, [row]))), "")
        sex = _sex_in(f"{text_of(sheet, above)} ; {sheet.cells[heading, 0]}", caption)
        part = sheet.take(np.array([*above, heading, *range(start, end)]))
        found.append(Section(part, caption, sex or (found[-1].sex if found else None)))
    if {section.sex for section in found} <= {"total", None}:  # as in 'Total deaths'
        found = [Section(section.sheet, section.caption) for section in found]
    return found or [Section(sheet, "")]


def text_of(sheet: Sheet, rows: range | list[int]) -> str:
    """The words in some rows, with a semicolon between one row and the next."""
    lines = (" ".join(str(c).strip() for c in sheet.cells[row] if c != "").strip() for row in rows)
    return " ; ".join(filter(None, lines))


def _breaks(
    sheet: Sheet, header: Header, chosen: Mapping[str, str]
) -> list[tuple[int, list[int], int, int]]:
    """For each later table: where it begins, its caption's rows, its header and its first data."""
    breaks, heading = [], header.row
    for run in _runs_without_labels(sheet, header):
        if (after := run[-1] + 1) == len(sheet.cells):
            break
        filled = [row for row in run if text_of(sheet, [row])]
        if not filled:
            continue
        new = as_header(filled[-1], list(sheet.cells[filled[-1]]), chosen)
        if new and is_data(sheet.cells[after], new):
            above = _caption(sheet, [row for row in run if row < new.row])
            caption = text_of(sheet, above)
            differs = text_of(sheet, [new.row]) != text_of(sheet, [heading])
            plain = not caption or "continued" in caption.lower() or not new.is_wide
            if _says_what(caption) or (differs and plain):
                heading = new.row
                breaks.append((min([*above, heading]), above, heading, heading + 1))
        elif bare := [row for row in filled[-2:] if _is_bare_caption(sheet, row)]:  # above a total
            breaks.append((bare[-1], [bare[-1]], heading, bare[-1] + 1))
    return breaks


def _runs_without_labels(sheet: Sheet, header: Header) -> list[list[int]]:
    """Each stretch of rows below the header that have no age, or no year, where one belongs."""
    role = "age" if "age" in header.keys else "year"
    if role not in header.keys:
        return []
    parse = parse_age if role == "age" else parse_year
    cells = sheet.cells[header.row + 1 :, header.keys[role].index]
    unlabelled = each(cells, lambda label: parse(label) is None).astype(bool)
    rows = header.row + 1 + np.flatnonzero(unlabelled)
    runs = np.split(rows, np.flatnonzero(np.diff(rows) > 1) + 1)
    return [run.tolist() for run in runs if len(run)]


def _caption(sheet: Sheet, rows: list[int]) -> list[int]:
    """The last lines of text before a header. Any before those are the table above's."""
    caption: list[int] = []
    for row in reversed(rows):
        text = text_of(sheet, [row])
        if _has_numbers(sheet, row) or re.match(r"(?i)\W*(notes?|sources?)\b", text):
            break
        if not text and _says_what(text_of(sheet, caption)):
            break
        caption.insert(0, row)
    while caption and not _says_what(text_of(sheet, caption[:1])):
        if not _says_what(text_of(sheet, caption)):
            break
        caption.pop(0)
    return caption


def _has_numbers(sheet: Sheet, row: int) -> bool:
    filled = [cell for cell in sheet.cells[row] if cell != ""]
    return len(filled) > 1 and 2 * sum(map(is_number, filled)) >= len(filled)


def _says_what(caption: str) -> bool:
    return bool(quantities_in(caption) or sex_in(caption) or _TOTAL_SEX.search(caption))


def _is_bare_caption(sheet: Sheet, row: int) -> bool:
    text = text_of(sheet, [row])
    if _has_numbers(sheet, row) or len(text) < 3:
        return False
    return parse_sex(text) is not None or (_says_what(text) and not name_in(text))


def _sex_in(title: str, caption: str) -> str | None:
    return sex_in(caption) or sex_in(title) or ("total" if _TOTAL_SEX.search(caption) else None)
