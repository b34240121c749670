"""The tables by age in a CSV file or a sheet: side by side, stacked, or one cell to a row."""

from __future__ import annotations

import re
from collections.abc import Callable, Iterator
from dataclasses import replace
from itertools import groupby, product
from typing import Any

import numpy as np
import pandas as pd

from bayesmort.data.labels import cell_text, parse_age, parse_year, quoted
from bayesmort.data.limits import CALENDAR_YEARS
from bayesmort.data.lists.columns import is_blank, ratio
from bayesmort.data.lists.headings import SEX
from bayesmort.data.lists.labels import sex_of
from bayesmort.data.lists.wording import words
from bayesmort.data.readers.text import Sheet
from bayesmort.data.standard.grid import NO_YEAR, Grid
from bayesmort.data.standard.xtbml import SELECT

_AGE = r"((attained|exact) )?(ages?|alter|leeftijd|edad|eta)( [\w ]+)?|x|row column"
_YEAR = r"(calendar )?year|jahr|jaar|annee|t"
_BY_DURATION = r"\b(dur(ation)?|select)\b(?!.*\+)|\[x\]"
_FEWEST_AGES = 5
_ROWS_OF_HEADINGS = 3


def read_grids(sheet: Sheet, name: str = "") -> list[Grid]:
    """Every table of a sheet, whose ``name`` becomes part of their labels."""
    found = list(_grids(sheet))
    if not found:  # the ages may run along the top
        turned = sheet.cells[int((sheet.cells != "").sum(axis=1).argmax()) :].T
        found = list(_grids(Sheet(sheet.origin, turned, np.arange(1, len(turned) + 1))))
    return [replace(grid, label=f"{name} {grid.label}".strip()) for grid in found]


def _each(parse: Callable[[Any], float], cells: np.ndarray) -> np.ndarray:
    codes, distinct = pd.factorize(cells.ravel(), use_na_sentinel=False)
    return np.array(list(map(parse, distinct)), float)[codes].reshape(cells.shape)


def _age(cell: object) -> float:
    """A band gives its first age, and then shows as a gap. "≤ 20" heads a scale's first row."""
    found = parse_age(re.sub(r"^(≤|<=)\s*", "", cell_text(cell)))
    return found[0] if found else np.nan


def _number(cell: object) -> float:
    found = ratio(cell)
    return found[0] if found else np.nan


def _year(cell: object) -> float:
    year = parse_year(re.sub(r"\s*(\+|and (later|after|over))$", "", cell_text(cell)))
    return year if year and year >= CALENDAR_YEARS[0] else np.nan


def _age_columns(cells: np.ndarray) -> dict[int, np.ndarray]:
    """Those with such a heading, or else the first that holds a run of ages."""
    is_heading = _each(lambda c: isinstance(c, str) and bool(re.fullmatch(_AGE, words(c))), cells)
    named = np.flatnonzero(is_heading.any(axis=0))
    for positions, most in ((named, len(named)), (range(min(cells.shape[1], 3)), 1)):
        ages = {int(n): _each(_age, cells[:, n]) for n in positions}
        full = [n for n, own in ages.items() if len(set(own[own > 1])) >= _FEWEST_AGES]
        if full:
            return {n: ages[n] for n in full[:most]}
    return {}


def _grids(sheet: Sheet) -> Iterator[Grid]:
    if not (ages := _age_columns(sheet.cells)):
        return
    has_age = ~np.isnan(list(ages.values())).all(axis=0)
    start, title = 0, ""
    for is_table, run in groupby(range(len(has_age)), has_age.__getitem__):
        rows = list(run)
        if not is_table or len(rows) < _FEWEST_AGES:
            continue
        headings, own_title = _headings(sheet.cells[start : rows[0]], min(ages))
        if start and not any(map(any, headings)):
            continue
        title, start = own_title or title, rows[-1] + 1
        own_ages = {n: own[rows] for n, own in ages.items()}
        for grid in _in_block(sheet.take(np.array(rows)), own_ages, headings):
            is_stacked = has_age[start:].sum() >= _FEWEST_AGES or has_age[: rows[0]].sum() > 1
            label = f"{own_title[-60:]} {grid.label}".strip() if is_stacked else grid.label
            yield replace(grid, label=label, title=title)


def _headings(above: np.ndarray, age_column: int) -> tuple[list[tuple[str, str]], str]:
    """Each column's heading with those that span it, and the title above them all."""
    rows = [[cell_text(cell) for cell in row] for row in above]
    own = rows.pop() if rows else [""] * above.shape[1]
    spanning = [""] * len(own)
    for _ in range(_ROWS_OF_HEADINGS - 1):
        is_age = rows and re.fullmatch(_AGE, words(rows[-1][age_column]))
        if not rows or (any(rows[-1][: age_column + 1]) and not is_age):
            break
        spread = pd.Series(rows.pop()).mask(lambda texts: texts == "")
        spread.iloc[age_column] = ""
        pairs = zip(spread.ffill().fillna(""), spanning, strict=True)
        spanning = [" ".join(filter(None, pair)) for pair in pairs]
    title = " ".join(text for row in rows for text in row if text)
    return list(zip(spanning, own, strict=True)), title


def _in_block(
    block: Sheet, ages: dict[int, np.ndarray], headings: list[tuple[str, str]]
) -> Iterator[Grid]:
    """A table for each column of numbers, or each run of years, and for each key of the rows."""
    cells, numbers = block.cells, _each(_number, block.cells)
    is_filled = _each(lambda cell: not is_blank(cell), cells) == 1
    keys, years = np.full(len(cells), "", dtype=object), np.full(len(cells), NO_YEAR)
    tables: dict[tuple[str, int | None], list[int]] = {}
    for n, (spanning, own) in enumerate(headings):
        if n in ages or not is_filled[:, n].any():
            continue
        if re.fullmatch(_YEAR, words(own)) and not np.isnan(_each(_year, cells[:, n])).any():
            years = _each(_year, cells[:, n])
        elif re.fullmatch(SEX, words(own)) or np.isnan(numbers[is_filled[:, n], n]).mean() > 0.5:
            keys = keys + _as_keys(cells[:, n])
        elif np.isnan(_year(own)):
            tables[f"{spanning} {own or f'column {n + 1}'}".strip(), n] = [n]
        else:
            tables.setdefault((spanning, None), []).append(n)
    for ((heading, column), positions), key in product(tables.items(), dict.fromkeys(keys)):
        age = ages[max((n for n in ages if n < positions[0]), default=min(ages))]
        at = np.ix_(rows := np.flatnonzero((keys == key) & ~np.isnan(age)), positions)
        when = years[rows, None]
        if column is None:
            when = np.array([_year(headings[n][1]) for n in positions])
        values, flaw = _by_age_and_year(age[rows], when, numbers[at])
        if (is_bad := is_filled[at] & np.isnan(numbers[at])).any():
            line = block.lines[rows][is_bad.any(axis=1)][0]
            flaw = f"has {quoted(cells[at][is_bad][0])} in {block.unit} {line}, which is no number"
        if (heading.isdigit() and len(tables) > 1) or re.search(_BY_DURATION, heading.lower()):
            flaw = SELECT
        is_scaled = any("%" in str(cell) for cell in cells[at].flat)
        yield Grid(values, f"{key}{heading}".strip(), heading, flaw=flaw, is_scaled=is_scaled)


def _as_keys(cells: np.ndarray) -> np.ndarray | str:
    """The words by which a column's rows fall into tables. A merged cell is filled in."""
    texts = pd.Series(map(cell_text, cells)).mask(lambda own: own == "").ffill().fillna("")
    meanings = {text: sex_of(text) or text for text in texts.unique()}
    is_telling = len(meanings) > 1 or any(map(sex_of, meanings))
    is_remark = len(meanings) > len(cells) / _FEWEST_AGES
    return (texts.map(meanings) + " ").to_numpy(object) if is_telling and not is_remark else ""


def _by_age_and_year(
    ages: np.ndarray, years: np.ndarray, numbers: np.ndarray
) -> tuple[pd.DataFrame, str]:
    labels = (np.broadcast_to(x, numbers.shape).ravel().astype(int) for x in (ages[:, None], years))
    cells = pd.Series(numbers.ravel(), pd.MultiIndex.from_arrays(list(labels))).dropna()
    if cells.index.has_duplicates:
        return pd.DataFrame(), f"has age {cells.index[cells.index.duplicated()][0][0]} twice"
    return cells.unstack(), ""
