"""Knowing a column of labels by what it holds, where its heading is missing or means nothing."""

import re
from collections.abc import Callable, Iterable

import numpy as np
import pandas as pd

from bayesmort.data import limits
from bayesmort.data.errors import InputError
from bayesmort.data.labels import cell_text, parse_age, parse_sex, parse_year
from bayesmort.data.languages import (
    AGE_WORD,
    COUNT,
    NOT_COUNTS,
    PART_OF_YEAR,
    PLACE,
    SUBGROUP,
    folded,
    is_total,
    is_unknown,
)
from bayesmort.data.readers.headers import Column, Header, role_of
from bayesmort.data.readers.hints import quantities_in
from bayesmort.data.readers.numerals import is_number
from bayesmort.data.readers.text import Sheet, each
from bayesmort.data.readers.units import mentions_per, scale_in, scale_of_unit

type Dimension = tuple[str, np.ndarray]  # its name and its labels


def long_sheet(
    origin: str, dimensions: list[Dimension], values: np.ndarray, lines: np.ndarray
) -> Sheet:
    """A row for each value. The labels and the lines broadcast to the shape of `values`."""
    limits.check_cells(values.size, origin)
    limits.check_memory(values.size * (len(dimensions) + 1) * 50, f"Reading {origin}")
    if not values.size:
        raise InputError(f"{origin} has no figures.")
    cells = np.empty((values.size + 1, len(dimensions) + 1), dtype=object)
    for position, (name, labels) in enumerate([*dimensions, ("value", values)]):
        cells[0, position] = " ".join(name.split())
        cells[1:, position] = np.broadcast_to(labels, values.shape).ravel()
    return Sheet(origin, cells, np.append(0, np.broadcast_to(lines, values.shape)))


def sheet_of_array(
    origin: str, axes: list[Dimension], values: np.ndarray, others: Iterable[Dimension] = ()
) -> Sheet:
    """The same from an array's labelled axes. A row is the place of a value in the array."""
    grids = np.ix_(*(np.arange(len(labels)) for _, labels in axes))
    dimensions = [(name, labels[grid]) for (name, labels), grid in zip(axes, grids, strict=True)]
    lines = np.arange(1, values.size + 1).reshape(values.shape)
    return long_sheet(origin, [*dimensions, *others], values, lines)


def measure_of(label: str) -> str | None:
    """The quantity that a label such as 'Number of deaths' names, if it is one that can be used."""
    role = "exposure" if label == "Ex" else role_of(label)[0]
    if role in (None, "value", "population"):
        role = next(iter(quantities_in(label)), None)
    if (
        mentions_per(label)
        or scale_in(label, "deaths") != 1
        or re.search(NOT_COUNTS, folded(label))
    ):
        return None
    return role if role in ("deaths", "exposure", "headcount", "rate", "e0") else None


def kind_of(labels: Iterable[str]) -> str | None:
    """'sex', 'year', 'age', 'bare age', 'measure' or 'unit', if that is what the labels are."""
    own = [label for label in labels if label and not is_total(label) and not is_unknown(label)]
    first, last = limits.CALENDAR_YEARS

    def most(test: Callable[[str], object]) -> bool:
        return sum(bool(test(label)) for label in own[:300]) > 0.6 * len(own[:300])

    if most(lambda label: parse_sex(label) in ("male", "female")):
        return "sex" if len(own) > 1 or len(own[0]) > 1 else None
    if most(lambda label: first <= (parse_year(re.sub(PART_OF_YEAR, r"\1", label)) or 0) <= last):
        return "year"
    if most(parse_age):
        return "bare age" if all(map(is_number, own)) else "age"
    if len(own) < 40 and any(map(measure_of, own)):
        return "measure"
    if most(lambda text: re.fullmatch(COUNT, folded(text)) or scale_of_unit(text, "deaths") != 1):
        return "unit"
    return None


def is_place(name: str) -> bool:
    plain = folded(name)
    return bool(re.match(rf"{PLACE}\b", plain)) and not re.search(SUBGROUP, plain)


def name_dimensions(sheet: Sheet, header: Header) -> None:
    """Give a role to each column of labels that the table needs and its heading did not give."""
    bare, others = [], []
    for column in header.having("sex", "age", "year", "measure", None):
        _drop_codes(sheet, header, column)
    for column in header.having(None, "measure"):
        labels = _distinct(sheet, header, column)
        kind = None if re.search(SUBGROUP, folded(column.name)) else kind_of(labels)
        if column.role == "measure":
            if kind != "measure":  # codes, which leave it to the title to say what is counted
                header.keys.pop("measure", None)
                column.role = None
        elif is_place(column.name) and not all(map(is_number, labels)):
            column.role, column.tier = "population", 3
        elif kind == "bare age":
            bare.append((len(labels), column))
        elif kind and _is_lacking(header, kind):
            column.role = kind
        elif kind is None and header.is_cube and _may_be_places(column, labels):
            others.append(column)
    named = [c for _, c in bare if re.search(rf"\b{AGE_WORD}\b", folded(c.name))]
    longest = [max(bare, key=lambda pair: pair[0])[1]] if bare and header.is_cube else []
    for role, columns in (("age", named or longest), ("population", others)):
        if columns and _is_lacking(header, role):
            columns[0].role = role
    header.choose_keys()


def _drop_codes(sheet: Sheet, header: Header, column: Column) -> None:
    """Offices can put a code before each label, as in '1 Males' and '005 - 5 years'."""
    mark = re.match(r"\S+(: | - )", column.name)
    coded = re.compile(rf"\S+{mark[1] if mark else ' '}(?=\w)")
    labels = [label for label in _distinct(sheet, header, column) if label and not is_total(label)]
    if all(map(coded.match, labels)) and (mark or kind_of(labels) is None):
        kind = kind_of(coded.sub("", label, count=1) for label in labels)
        if kind in ("sex", "age") or (kind and mark):
            cells = sheet.cells[header.row + 1 :, column.index]
            cells[:] = each(
                cells, lambda text: text if is_total(text) else coded.sub("", text, count=1)
            )


def _distinct(sheet: Sheet, header: Header, column: Column) -> list[str]:
    return [
        cell_text(cell) for cell in pd.unique(sheet.cells[header.row + 1 :, column.index])[:300]
    ]


def _is_lacking(header: Header, role: str) -> bool:
    if role in ("year", "unit") and not header.is_cube:
        return False
    if role == "measure" and not header.having("value"):
        return False
    across = any(getattr(column, role, None) for column in header.columns) and role == "age"
    return not header.having(role) and not across


def _may_be_places(column: Column, labels: list[str]) -> bool:
    """Offices put the place first. Codes beside its names, and a lone banner, are not it."""
    is_unnamed = re.fullmatch(r"(column|row|dimension) \w+", column.name)
    is_banner = column.name.startswith("row") and len(labels) == 1
    text = folded(" ".join(label for label in labels if not is_total(label)))
    is_worded = re.search(r"[^\W\d]{2}", text) and not re.search(SUBGROUP, text)
    return bool(is_unnamed and is_worded and not is_banner)
