"""A table of what is known of each area, such as its deprivation."""

from __future__ import annotations

import os
import re

import pandas as pd

from bayesmort.data.errors import InputError
from bayesmort.data.labels import cell_text, quoted
from bayesmort.data.lists.columns import Faults
from bayesmort.data.lists.tables import sheet_of
from bayesmort.data.readers.numerals import parse_numbers

_EXAMPLE = "It needs a row of headings, the areas' names first, and a column for each covariate."


def read_covariates(path: str | os.PathLike[str]) -> dict[str, pd.Series]:
    """Each column after the first, by area, under its heading made into one lower-case word."""
    sheet = sheet_of(path, None, "covariates")
    # A title or a footnote fills one cell.
    sheet = sheet.take((sheet.cells[:, 1:] != "").any(axis=1))
    if len(sheet.cells) < 3:
        raise InputError(f"{sheet.origin} has no table of covariates. {_EXAMPLE}")
    faults = Faults(sheet.origin, sheet.unit, sheet.lines[1:])
    areas = pd.Index([cell_text(cell) for cell in sheet.cells[1:, 0]])
    faults.add(areas.duplicated(), lambda row: f"{quoted(areas[row])} comes twice")
    faults.check()

    def place(row: int, _: int) -> str:
        return faults.place(row)

    found = {}
    for cells in sheet.cells[:, 1:].T:
        if (cells == "").all():
            continue
        heading = cell_text(cells[0])
        name = re.sub(r"\W+", "_", heading.lower()).strip("_")
        if not name.isidentifier() or name in found:
            raise InputError(
                f"{sheet.origin} has the heading {quoted(heading)}, which must start with a letter "
                f"and differ from the others. {_EXAMPLE}"
            )
        values = parse_numbers(cells[1:, None], place, point_by_default=sheet.delimiter != ";")
        found[name] = pd.Series(values[:, 0], areas)
    return found
