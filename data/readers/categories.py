"""Tables that are by more than place, sex, year and age: which of their rows count everyone."""

import re

import numpy as np
import pandas as pd

from bayesmort.data.errors import InputError
from bayesmort.data.labels import listing, option, quoted
from bayesmort.data.languages import COUNT, PARTITION, SUBGROUP, folded, is_total
from bayesmort.data.readers.dimensions import is_place, measure_of
from bayesmort.data.readers.headers import Column, role_of
from bayesmort.data.readers.hints import BEST_DATES, date_in
from bayesmort.data.readers.hmd import UnusedFileError
from bayesmort.data.readers.numerals import is_number
from bayesmort.data.readers.rows import Table
from bayesmort.data.readers.text import each
from bayesmort.data.readers.units import mentions_per


def keep_everyone(table: Table) -> None:
    """Leave one row for each place, sex, year and age, or else rows that are to be added up."""
    header = table.header
    _keep_counts(table)
    _keep_best_measures(table)
    _keep_best_date(table)
    _name_larger_places(table)
    keys = [header.keys[role] for role in ("population", "sex", "measure") if role in header.keys]
    for column in header.having("sum", "population", "status", None):
        if column in keys or not len(table.rows.index):
            continue
        cells = table.labels(column)
        if len(pd.unique(cells)) == 1:
            _note_subgroup(table, column, str(cells[0]).strip())
        elif column.role == "sum" or _tells_rows_apart(table, keys, cells):
            _settle(table, column, each(cells, str))
            keys.append(column)
    if table.rows.add_up:  # rows that nothing tells apart are duplicates, and not parts
        table.rows.add_up = not _labels(table, keys).duplicated().any()


def _labels(table: Table, keys: list[Column]) -> pd.DataFrame:
    rows = table.rows
    return pd.DataFrame(
        dict(enumerate([rows.year, rows.age, rows.width, *map(table.labels, keys)]))
    )


def _keep(table: Table, kept: np.ndarray, labels: np.ndarray) -> None:
    if others := [quoted(label) for label in pd.unique(labels[~kept])]:
        note = f"Rows of {table.sheet.origin} that were not used: {listing(others, 8)}."
        table.rows.notes.append(note)
    table.rows.keep(kept)


def _keep_counts(table: Table) -> None:
    """A table called 'Deaths' may have them per 1,000, and one called 'Population' in per cent."""
    is_count = table.values[0].role in ("deaths", "exposure", "headcount", "value")
    for column in table.header.having("unit") if is_count and len(table.values) == 1 else ():
        units = each(table.labels(column), str)
        if (is_ratio := each(units, mentions_per).astype(bool)).all():
            raise UnusedFileError(f"{table.sheet.origin} is in {quoted(units[0])}, not in numbers.")
        _keep(table, ~is_ratio, units)


def _keep_best_measures(table: Table) -> None:
    """Of several labels for one quantity, the plainest, and of people the best date."""
    if "measure" not in table.header.keys or table.values[0].role != "value":
        return

    def rank(label: str) -> int:
        date = date_in(label)
        if date and measure_of(label) == "headcount":
            return BEST_DATES.index(date)
        return 3 if role_of(label)[0] or is_total(label) else 4

    labels = each(table.labels(table.header.keys["measure"]), str)
    rows = pd.DataFrame({"quantity": each(labels, measure_of), "rank": each(labels, rank)})
    best = rows.astype({"rank": int}).groupby("quantity")["rank"].transform("min")
    if best.isna().all():
        found = listing(map(quoted, pd.unique(labels)), 5)
        raise UnusedFileError(f"{table.sheet.origin} has no deaths or people, only {found}.")
    _keep(table, kept := (rows["rank"] == best).to_numpy(), labels)
    if len(kinds := pd.unique(labels[kept])) > rows["quantity"].nunique():
        name = table.header.keys["measure"].name
        raise InputError(
            f"{table.sheet.origin} has several kinds of one figure ({listing(kinds, 5)}). "
            f"Keep them apart with {option('columns', population=name)}."
        )


def _keep_best_date(table: Table) -> None:
    """People may be counted several times a year."""
    if "year" in table.header.keys and table.values[0].role == "headcount":
        labels = each(table.labels(table.header.keys["year"]), str)
        dates = each(labels, date_in)
        best = max(BEST_DATES, key=lambda date: len(set(table.rows.year[dates == date])))
        if best in dates and len(set(labels)) > len(set(table.rows.year)):
            _keep(table, dates == best, labels)


def _name_larger_places(table: Table) -> None:
    """With a column for each level of place, a region's own rows leave the provinces' empty."""
    if key := table.header.keys.get("population"):
        for column in reversed(table.header.having("population")):
            blank = table.rows.index[table.labels(key) == ""]
            table.sheet.cells[blank, key.index] = table.sheet.cells[blank, column.index]


def _tells_rows_apart(table: Table, keys: list[Column], cells: np.ndarray) -> bool:
    """A dimension's labels each have many ages, and much of the table repeats without them."""
    if len(pd.unique(cells)) * len(np.unique(table.rows.age)) > 2 * len(cells):
        return False
    frame = _labels(table, keys)
    return len(frame.assign(own=cells).drop_duplicates()) > 1.3 * len(frame.drop_duplicates())


def _is_everyone(label: str) -> bool:
    return is_total(label) or bool(re.fullmatch(COUNT, folded(label)))


def _note_subgroup(table: Table, column: Column, label: str) -> None:
    is_dimension = table.header.is_cube or re.search(SUBGROUP, folded(column.name))
    is_other = role_of(column.name)[0] or is_number(label) or _is_everyone(label)
    if label and is_dimension and not is_other:
        table.rows.subgroup.append((column.name, label))


def _settle(table: Table, column: Column, cells: np.ndarray) -> None:
    origin, name, labels = table.sheet.origin, quoted(column.name), list(pd.unique(cells))
    place, apart = table.header.keys.get("population"), option("columns", population=column.name)
    is_partition = re.search(rf"\b{PARTITION}\b", folded(" ".join([column.name, *labels[:9]])))
    if place and column.role != "sum" and (is_place(column.name) or column.role == "population"):
        names = cells + " / " + each(table.labels(place), str)
        table.sheet.cells[table.rows.index, place.index] = names
    elif totals := list(filter(_is_everyone, labels)):
        total = min(totals, key=lambda label: len(label.split()) > 1)  # a plain one, or the first
        table.rows.keep(cells == total)
        table.rows.notes.append(
            f"Only the rows of {origin} whose {name} is {quoted(total)} were used. "
            f"{apart} keeps them all."
        )
    elif column.role == "sum" or is_partition or column.name in table.hints.additive:
        table.rows.add_up = True
        (table.rows.notes if column.role == "sum" else table.rows.cautions).append(
            f"Added up {origin} over {name}: {listing(labels, 12)}. That is right only if these "
            "hold everyone, once each."
        )
    else:
        raise InputError(
            f"{origin} has duplicate rows that differ in {name} ({listing(labels, 5)}), and no "
            f"total. Keep them apart with {apart}, or add them up with "
            f"{option('columns', sum=column.name)}."
        )
    column.role = "category"
