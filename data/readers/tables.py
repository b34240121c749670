"""From a sheet of cells, long or wide, to blocks."""

import re
from collections import defaultdict
from collections.abc import Mapping
from dataclasses import replace
from functools import cache, partial

import numpy as np
import pandas as pd

from bayesmort.data.labels import listing, quoted
from bayesmort.data.languages import DOUBTS, DOUBTS_OF_DEATHS, PART_OF_YEAR, folded
from bayesmort.data.lists.books import as_central
from bayesmort.data.readers import hmd
from bayesmort.data.readers.age_groups import finest
from bayesmort.data.readers.blocks import DECEMBER, JANUARY, UNDATED, Block
from bayesmort.data.readers.categories import keep_everyone
from bayesmort.data.readers.dimensions import measure_of
from bayesmort.data.readers.groups import groups
from bayesmort.data.readers.headers import HEADER_ROWS, Column, Header, cube_header, find_header
from bayesmort.data.readers.hints import Hints, date_in, name_in, quantities_in, sex_in
from bayesmort.data.readers.meanings import is_life_table, value_columns
from bayesmort.data.readers.numerals import (
    DASHES,
    is_suppressed,
    parse_numbers,
    suppression_warning,
    ungrouped,
)
from bayesmort.data.readers.rows import Rows, Table, find_rows
from bayesmort.data.readers.scaling import scales
from bayesmort.data.readers.sections import Section, sections, text_of
from bayesmort.data.readers.text import Sheet, each

_STORED_AS = {"headcount": "exposure", "ex": "e0"}
_MONTHS_IN = {"H": 6, "Q": 3, "K": 3, "M": 1}
_NOTHING = 1e-100  # a rate over so little exposure would overflow
_REFERENCE = re.compile(r"(?i)referen[cs]e? ?(period|time|date|tid)|stichtag|viiteajankohta")


class NoTableError(hmd.UnusedFileError):
    """Nothing in a sheet looks like a header with rows under it."""


def read_cube(sheet: Sheet, hints: Hints) -> list[Block]:
    """The blocks of a sheet that has a column for each dimension and then one of values."""
    return _blocks(_parse(sheet, cube_header(list(sheet.cells[0]), hints.columns), hints))


def read_columns(rows: Sheet, columns: list[Column], hints: Hints) -> list[Block]:
    """The blocks of a publisher's rows, whose reader knows what each column is."""
    if not len(rows.lines):
        raise NoTableError(f"{rows.origin} has no rows of data.")
    sheet = replace(rows.take(np.arange(-1, len(rows.lines))), lengths=None)
    sheet.cells[0] = ""  # in place of a header
    header = Header(0, columns, is_cube=True)
    header.choose_keys()
    return _blocks(_parse(sheet, header, replace(hints, is_published=True)))


def read_table(sheet: Sheet, hints: Hints) -> list[Block]:
    """One block for each population, sex and quantity in the sheet."""
    header = _header(sheet, hints.columns)
    parts = sections(sheet, header, hints.columns)
    if parts[0].sheet is sheet:
        return _blocks(_parse(sheet, header, hints))
    tables, unused = _parse_sections(parts, text_of(sheet, range(header.row)), hints)
    roles = {column.role for table in tables for column in table.values}
    return [block.noted(*unused) for table in tables for block in _blocks(table, roles)]


def _header(sheet: Sheet, chosen: Mapping[str, str]) -> Header:
    if (header := find_header(sheet, chosen)) is None:
        sheet.check_computed(slice(HEADER_ROWS))
        raise no_table(sheet)
    sheet.check_computed(slice(header.row, header.row + 1))
    return header


def _parse(sheet: Sheet, header: Header, hints: Hints) -> Table:
    title = (hints.title or text_of(sheet, range(header.row)))[:2000]
    values = value_columns(sheet, header, hints, title)
    sheet.check_computed(slice(header.row, None), [key.index for key in header.keys.values()])
    if "year" in header.keys and {column.role for column in values} == {"headcount"}:
        hints = _date_parts_of_years(sheet, header, hints)
    rows = find_rows(sheet, header, values)
    if not len(rows.index):
        raise no_table(sheet)
    sheet.check_computed(rows.index, [column.index for column in values])
    _refine_ages(sheet, header, rows)
    if hints.is_published:
        rows.width[np.isnan(rows.width)] = 1
    table = Table(sheet, header, values, rows, hints, title)
    keep_everyone(table)
    return table


def _date_parts_of_years(sheet: Sheet, header: Header, hints: Hints) -> Hints:
    """People who are counted each quarter, half or month give a count for 1 July."""
    cells = sheet.cells[header.row + 1 :, header.keys["year"].index]
    parts = each(cells, re.compile(PART_OF_YEAR).fullmatch)
    for row in np.flatnonzero(parts):
        year, kind, number = parts[row].groups()
        cells[row] = f"01.{(int(number) - 1) * _MONTHS_IN[kind] + 1:02}.{year}"
    caution = f"The people of each part of a year in {sheet.origin} were taken as of its first day."
    return hints.warned(caution) if parts.any() else hints


def _parse_sections(
    parts: list[Section], title: str, hints: Hints
) -> tuple[list[Table], list[str]]:
    """The tables of use, and a note on each other. What a caption leaves unsaid carries over."""
    tables: list[Table] = []
    refusals = {}
    for part in parts:
        own, carried = replace(hints, sex=part.sex or hints.sex), ""
        if quantities_in(part.caption):
            own = replace(own, quantity=None)
        elif tables and len(roles := {column.role for column in tables[-1].values}) == 1:
            role = str(roles.pop())
            if not quantities_in(
                text_of(part.sheet, range(_header(part.sheet, hints.columns).row + 1))
            ):
                own = replace(own, quantity="e0" if role == "ex" else role)
                carried = tables[-1].title
        elif not tables and len(said := quantities_in(title)) == 1:
            own = replace(own, quantity=hints.quantity or said[0])
        try:
            table = _parse(part.sheet, _header(part.sheet, hints.columns), own)
        except hmd.UnusedFileError as error:
            refusals[part.sheet.place(0)] = error
        else:
            tables.append(replace(table, title=" ; ".join(filter(None, (table.title, carried)))))
    if not tables:
        raise next(iter(refusals.values()))
    # The sheet's own title and last footnotes may speak of every table.
    around = [title.removesuffix(parts[0].caption), *tables[-1].rows.text]
    notes = [f"Left out the table at {place}: {error}" for place, error in refusals.items()]
    tables[-1].rows.text.clear()
    return [replace(table, around=" ; ".join(around)) for table in tables], notes


def _blocks(table: Table, roles_on_sheet: set[str | None] | None = None) -> list[Block]:
    sheet, header, values, rows, hints = (
        table.sheet, table.header, table.values, table.rows, table.hints,
    )  # fmt: skip
    factors = scales(table, roles_on_sheet or {column.role for column in values})
    numbers, hidden = _numbers(table, is_scaled=(factors != 1).any())
    with np.errstate(over="ignore"):  # an absurd number is refused later
        numbers = np.where(factors > 1, (numbers * factors).round(6), numbers * factors)
    numbers[np.abs(numbers) < _NOTHING] = 0
    numbers = as_central(table, numbers)
    grouped = list(groups(table))
    _remark(table, "deaths" in {c.role for c in values} | {labels[2] for labels, _ in grouped})
    corner = header.keys["age"].name if header.is_wide and "age" in header.keys else ""
    labels = (corner, *hints.labels[:1], table.title, *hints.labels[1:])
    told = replace(hints, subgroup=(*hints.subgroup, *rows.subgroup))
    told = told.noted(*rows.notes).warned(*rows.cautions)
    common = partial(
        Block,
        origin=sheet.origin,
        unit=sheet.unit,
        fallback_name=next(filter(None, map(name_in, hints.labels)), ""),
        **told.remarks(),
        roles=frozenset(column.chosen_as for column in header.columns),
        wide=header.is_wide,
    )
    stated_sex = hints.sex or next(filter(None, map(sex_in, labels)), None)
    kinds: dict[tuple, list[int]] = defaultdict(list)
    for position, column in enumerate(values):
        kinds[column.role, column.sex].append(position)
    blocks, date_of = [], cache(partial(_date, table))
    for (population, row_sex, measure), members in grouped:
        for (role, sex), positions in kinds.items():
            quantity = measure if role == "value" else role
            cells = _cells(sheet, rows, members, [values[p] for p in positions])
            cells["value"] = numbers[np.ix_(members, positions)].ravel()
            if quantity in ("e0", "ex"):
                at = 0 if quantity == "ex" else cells["age"].min()
                cells = {name: array[cells["age"] == at] for name, array in cells.items()}
                cells["age"] = np.zeros_like(cells["age"])
            if quantity and len(cells["age"]):
                name, sex = population or hints.population, row_sex or sex or stated_sex
                counted = date_of(positions[0], quantity)
                stored = _STORED_AS.get(quantity, quantity)
                block = common(quantity=stored, population=name, sex=sex, **cells, counted=counted)
                if hidden[np.ix_(members, positions)].any():
                    block = block.warned(suppression_warning(sheet.origin))
                blocks.append(finest(_added_up(block) if rows.add_up else block))
    if not blocks:
        raise hmd.UnusedFileError(
            f"{sheet.origin} has no deaths, exposures, death rates or life expectancy at birth."
        )
    return blocks


def _added_up(block: Block) -> Block:
    if block.quantity not in ("deaths", "exposure"):
        return block
    cells = pd.Series(block.value).groupby([block.year, block.age, block.width], dropna=False)
    sums = cells.transform("sum", skipna=False).to_numpy()
    return replace(block, value=sums).take(cells.cumcount().to_numpy() == 0)


def _date(table: Table, position: int, quantity: str) -> str | None:
    """When the people were counted, as near as the table says. None if they are not a count."""
    column, keys = table.values[position], table.header.keys
    named_by_user = quantity == "exposure" and (column.chosen_as or table.hints.quantity)
    if quantity != "headcount" and not named_by_user:
        return None
    texts = [column.name]
    if "measure" in keys:
        texts += [
            str(x) for x in set(table.labels(keys["measure"])) if measure_of(str(x)) == quantity
        ]
    if "year" in keys:
        texts.append(" ".join(map(str, set(table.labels(keys["year"])))))
    # Elsewhere a date must go with the word population: 'deaths to 31 December' gives none.
    around = f"{table.title} ; {table.remarks}".split(";")
    texts += filter(_REFERENCE.search, around)
    texts += [text for text in around if "headcount" in quantities_in(text)]
    date = next(filter(None, map(date_in, texts)), None)
    if named_by_user:
        return date if date in (JANUARY, DECEMBER) and not table.hints.hmd else None
    return date or UNDATED


def no_table(sheet: Sheet) -> NoTableError:
    filled = (row for row in sheet.cells[:HEADER_ROWS] if any(str(c).strip() for c in row))
    if (first := next(filled, None)) is None:
        return NoTableError(f"{sheet.origin} is empty.")
    start = quoted(" ".join(str(cell) for cell in first if cell != ""))
    if next(filled, None) is None:
        return NoTableError(f"{sheet.origin} has no rows of data, only {start}.")
    return NoTableError(
        f"Found no table in {sheet.origin}, which starts {start}. It needs a header that names a "
        "year and an age column (or has years across the top), with rows of data under it. "
        "Name other columns with --columns year=NAME,age=NAME,deaths=NAME,exposure=NAME."
    )


def _refine_ages(sheet: Sheet, header: Header, rows: Rows) -> None:
    """Some programs write an age's width, or that it is open, in a column of its own."""
    if column := header.keys.get("open"):
        flags = [str(cell).strip().lower() for cell in sheet.cells[rows.index, column.index]]
        rows.width[np.isin(flags, ("true", "t", "1"))] = np.inf
    if column := header.keys.get("width"):
        widths = pd.to_numeric(sheet.cells[rows.index, column.index], errors="coerce").astype(float)
        rows.width = np.where((widths >= 1) & np.isnan(rows.width), np.floor(widths), rows.width)
        rows.width[widths == -1] = np.inf


def _numbers(table: Table, is_scaled: bool) -> tuple[np.ndarray, np.ndarray]:
    """The numbers on (row, column), and which of the missing ones were suppressed."""
    sheet, values, rows = table.sheet, table.values, table.rows
    cells = sheet.cells[np.ix_(rows.index, [column.index for column in values])]
    if table.hints.dash_is_zero and (dashes := np.isin(cells, DASHES)).any():
        cells[dashes] = 0
        rows.notes.append(
            f"Dashes in {sheet.origin} were read as 0, as statistics offices mean them."
        )
    for column in table.header.having("status"):
        is_withheld = np.isin(sheet.cells[rows.index, column.index], ("x", "X"))
        cells[is_withheld[:, None] & (cells == "")] = "suppressed"
    has_point = table.hints.is_published or (table.hints.hmd and sheet.delimiter != ";")
    # An office counts whole people and deaths, so that its 5.217 is five thousand.
    roles = {column.role for column in values}
    if roles in ({"headcount"}, {"deaths"}) and sheet.delimiter and not (is_scaled or has_point):
        whole = each(cells, ungrouped)
        is_whole = not any(re.search(r"[.,]\d", cell) for cell in set(whole.flat))
        if is_whole and sheet.delimiter in (";", "\t"):
            cells = whole
        elif is_whole and "headcount" in roles and "." in "".join(map(str, cells[cells != whole])):
            rows.cautions.append(
                f"Points in {sheet.origin} were read as decimal, not as thousands."
            )
    numbers = parse_numbers(
        cells,
        lambda row, column: f"{sheet.place(rows.index[row])}, column {quoted(values[column].name)}",
        point_by_default=has_point or sheet.delimiter == ",",
    )
    missing = np.isnan(numbers)
    if np.isin(cells[missing], DASHES).any():
        rows.cautions.append(
            f"Dashes in {sheet.origin} were read as missing. Where they mean none, write 0."
        )
    missing[missing] = each(cells[missing], is_suppressed)
    return numbers, missing


def _remark(table: Table, has_deaths: bool) -> None:
    """Say what the reading rests on, and what was not read."""
    header, rows, hints, title = table.header, table.rows, table.hints, table.title
    origin, used = table.sheet.origin, {c.index for c in (*table.values, *header.keys.values())}
    others = [
        c for c in header.columns if c.index not in used and c.role not in ("category", "unit")
    ]
    if is_life_table(header) and not header.having("deaths"):
        rows.cautions.append(
            f"{origin} is a life table. It gives life expectancy only: its dx are not observed "
            "deaths, so the models of death rates need deaths and exposures from elsewhere."
        )
    elif unused := [quoted(column.name) for column in others if not header.is_cube]:
        rows.notes.append(f"Columns of {origin} that were not used: {listing(unused, 8)}.")
    names = [column.name for column in (*header.having("age"), *table.values[:9])]
    said = " ; ".join((title, *names, *hints.labels[:1]))
    doubts = [doubt for words, doubt in DOUBTS.items() if re.search(words, folded(said))]
    if has_deaths:
        said = folded(f"{said} ; {table.remarks} ; {hints.about_ages}")
        doubts += [doubt for words, doubt in DOUBTS_OF_DEATHS.items() if re.search(words, said)]
    rows.cautions += [f"{origin} {doubt}." for doubt in doubts]
    if (
        hints.hmd
        and rows.age[-1] < rows.age.max()
        and (np.diff(rows.year) >= 0).all()
        and (rows.age[0] < rows.age[-1] or rows.age[-1] == rows.age.min() == rows.age[0])
    ):
        rows.cautions.append(
            f"{origin} stops at age {rows.age[-1]} of {rows.year[-1]}. Is the file cut short?"
        )


def _cells(sheet: Sheet, rows: Rows, members: np.ndarray, columns: list[Column]) -> dict:
    """The year, age, width and line of each cell, from its row or, if wide, from its column."""
    by_row = {"year": rows.year, "age": rows.age, "width": rows.width}
    cells = {name: np.repeat(array[members], len(columns)) for name, array in by_row.items()}
    cells["line"] = np.repeat(sheet.lines[rows.index[members]], len(columns))
    if columns[0].year is not None:
        cells["year"] = np.tile([column.year or 0 for column in columns], len(members))
    if ages := [column.age for column in columns if column.age]:
        cells["age"], cells["width"] = (np.tile(x, len(members)) for x in zip(*ages, strict=True))
    return cells
