"""Deaths and exposures as actuaries tabulate them: initial, in months, by amounts, with blanks."""

from __future__ import annotations

import re
from collections.abc import Mapping

import numpy as np
import pandas as pd

from bayesmort.data.errors import InputError
from bayesmort.data.labels import count_of, listing, quoted, runs
from bayesmort.data.lists.wording import (
    MONEY,
    SCALES,
    TITLE_WORDS,
    YEARS,
    Wording,
    check_units,
    words,
)
from bayesmort.data.readers.exposures import BASES, LENGTHS
from bayesmort.data.readers.headers import Column
from bayesmort.data.readers.hints import quantities_in, sex_in
from bayesmort.data.readers.rows import Table

_EXAMPLE = "exposure=central, exposure=initial+months or deaths=lives"
_AMOUNTS = rf"{MONEY}|amounts?|pension weighted|sums? (assured|insured)|betrage?n?|montants?"
_LIVES = r"lives|numbers?|counts?|heads?"
_OF_A_BOOK = (
    "exposed risk etr age ages sex sexes years calendar period mortality experience study scheme "
    "fund plan pension pensioners members annuitants portfolio book actual observed lives number "
    "numbers counts person both n no dx ex"
)
# "Initial exposure" is a basis, and "initial results" are not.
_BASES_IN_A_TITLE = {
    basis: rf"({said}) (expos\w+|etr)|(expos\w+|risk|etr)( is| are)? ({said})"
    for basis, said in BASES.items()
}
_FEW = 5  # deaths, beside which none is likely too


def as_central(table: Table, numbers: np.ndarray) -> np.ndarray:
    """A table's numbers, with exposure in years lived and blanks for no deaths as 0."""
    exposures = [n for n, column in enumerate(table.values) if column.role == "exposure"]
    if table.hints.hmd or table.hints.is_published or not exposures:
        return numbers
    deaths = {_cells(own): n for n, own in enumerate(table.values) if own.role == "deaths"}
    texts = [table.title, table.around, *table.rows.text[:200], *_said_in_every_row(table)]
    title = Wording(" ; ".join(texts))
    numbers = numbers.copy()
    units = table.hints.units
    _name_amounts(table, title, units)
    in_title = title.choose(_BASES_IN_A_TITLE), title.choose(LENGTHS)
    for position in exposures:
        column = table.values[position]
        beside = deaths.get(_cells(column))
        basis, length = _unit(table, column, units)
        if "exposure" not in units:
            basis, length = basis or in_title[0], length or in_title[1]
        if length not in (None, 1):
            numbers[:, position] *= length
            _note(table, f"The exposures in {table.sheet.origin} were divided by {1 / length:.5g}.")
        if beside is not None and not table.header.is_wide:
            _fill_blanks(table, table.values[beside], numbers[:, beside], numbers[:, position])
        if basis == "initial" and beside is None:
            raise InputError(
                f"{table.sheet.origin} has initial exposure, which needs the deaths beside it. Put "
                "both in one table, or give the central exposure: the initial less half the deaths."
            )
        if basis == "initial":
            numbers[:, position] -= np.nan_to_num(numbers[:, beside]) / 2
            _note(table, f"The exposure in {table.sheet.origin} is initial, so half the deaths "
                  "were taken off it for the central exposure.")  # fmt: skip
        elif basis is None and beside is not None:
            _name_probabilities(table, numbers[:, beside], numbers[:, position])
        name = Wording(" ".join(table.hints.labels[:1]))
        is_initial, is_short = name.take(_BASES_IN_A_TITLE["initial"]), name.choose(LENGTHS)
        if (is_initial and not basis) or (is_short and not length and "exposure" not in units):
            table.rows.cautions.append(
                f"Whatever its name says, {table.sheet.origin} was read as having central exposure "
                f"in years. To confirm or change that, give --units, as in {_EXAMPLE}."
            )
    if deaths and "exposure" not in units:
        _name_title(table)
    return numbers


def check_book_units(units: Mapping[str, str] | None) -> dict[str, str]:
    """The user's reading of a table's deaths and exposure, if it can be followed."""
    stated = check_units(units, ("deaths", "exposure"))
    for role, unit in stated.items():
        wording = Wording(unit, role)
        wording.take(_LIVES)
        if role == "exposure":
            wording.choose(BASES)
            wording.choose(YEARS)
        wording.finish("", "", _EXAMPLE)
    return stated


def _said_in_every_row(table: Table) -> list[str]:
    """Such as "exposure initial", from a column ``basis`` that holds nothing else."""
    said = []
    for column in table.header.having(None, "unit"):
        if Wording(column.name).take("basis|units?|exposure|etr"):
            cells = pd.unique(table.labels(column))
            if len(cells) == 1:
                said.append(f"exposure {cells[0]}")
    return said


def _cells(column: Column) -> tuple:
    return column.sex, column.year, column.age


def _unit(
    table: Table, column: Column, units: Mapping[str, str]
) -> tuple[str | None, float | None]:
    """Whether an exposure is initial or central, and the years that 1 stands for."""
    wording = Wording.of(column.name, "exposure", units)
    found = wording.choose(BASES), wording.choose(YEARS)
    remarks = " ".join(re.findall(r"[(\[]([^)\]]*)", column.name))
    wording.take("|".join([_AMOUNTS, *SCALES.values()]))
    left = [word for word in _unknown(wording) if word in words(remarks).split()]
    if left and not wording.stated_for:
        table.rows.cautions.append(
            f"{table.sheet.origin} says {quoted(column.name)}, of which "
            f"{listing(map(quoted, left))} was not understood. To say how it is read, give "
            f"--units, as in {_EXAMPLE}."
        )
    return found


def _unknown(wording: Wording) -> list[str]:
    left = wording.unknown(f"{TITLE_WORDS} {_OF_A_BOOK}")
    return [word for word in left if not (word.isdigit() or quantities_in(word) or sex_in(word))]


def _name_title(table: Table) -> None:
    """With its footnotes, and a heading that only the user knows to be of exposure."""
    named = [own.name for own in table.values if own.chosen_as and own.role == "exposure"]
    title = Wording(" ; ".join([table.title, *table.rows.text[:20], *named]))
    title.take_dates()
    title.take("|".join([_AMOUNTS, *BASES.values(), *LENGTHS.values(), *SCALES.values()]))
    if left := _unknown(title):
        _note(
            table,
            f"In {table.sheet.origin}, {listing(map(quoted, left), 8)} was taken to "
            "say nothing of units. To confirm that, give --units exposure=central.",
        )


def _name_amounts(table: Table, title: Wording, units: Mapping[str, str]) -> None:
    said = [own.name for own in table.values if Wording(own.name).take(_AMOUNTS)]
    if title.take(rf"(by|in|on) ({_AMOUNTS})|amounts (basis|weighted)|weighted by \w+"):
        said.append(table.title)
    if said and "deaths" not in units:
        table.rows.cautions.append(
            f"{table.sheet.origin} says {quoted(said[0])}, so it seems to hold amounts of money. "
            "Each unit is counted as a life, which makes a fit far too sure, and can bias it. Give "
            "numbers of lives, or a row for each life; or if they are lives, --units deaths=lives."
        )


def _name_probabilities(table: Table, deaths: np.ndarray, exposure: np.ndarray) -> None:
    """Deaths over exposure is a probability only if the exposure is initial."""
    has_deaths = (deaths > 0) & (exposure > 0)
    for column in table.header.columns:
        if not has_deaths.any() or not re.match(r"(crude |observed )?qx?\b", words(column.name)):
            continue
        cells = table.sheet.cells[table.rows.index[has_deaths], column.index]
        ratio = pd.to_numeric(cells, errors="coerce") * exposure[has_deaths] / deaths[has_deaths]
        rate = deaths[has_deaths] / exposure[has_deaths]
        if (np.abs(ratio - 1) < rate / 5).mean() > 0.5:
            _note(
                table,
                f"In {table.sheet.origin}, {quoted(column.name)} is deaths over exposure, so the "
                "exposure may be initial. It was read as central. Give --units exposure=initial "
                "or exposure=central.",
            )


def _fill_blanks(table: Table, column: Column, deaths: np.ndarray, exposure: np.ndarray) -> None:
    """A pivot table leaves a cell empty for no deaths, so it has small counts and never a 0."""
    sheet, rows = table.sheet, table.rows
    if (deaths == 0).any() or not (deaths == 1).any():
        return
    is_empty = np.array([not str(cell).strip() for cell in sheet.cells[rows.index, column.index]])
    counts = pd.Series(deaths)
    is_among_few = np.fmin(counts.ffill(), counts.bfill()).to_numpy() <= _FEW
    has_year = np.isin(rows.year, rows.year[deaths > 0])
    if (is_none := is_empty & (exposure > 0) & is_among_few & has_year).any():
        deaths[is_none] = 0
        rows.cautions.append(
            f"Blank deaths beside exposure were read as 0 in {count_of(is_none.sum(), 'row')} of "
            f"{sheet.origin} ({sheet.unit} {runs(sheet.lines[rows.index[is_none]])}), which has no "
            "0. Write NA for deaths that are not known."
        )


def _note(table: Table, text: str) -> None:
    if text not in table.rows.notes:
        table.rows.notes.append(text)
