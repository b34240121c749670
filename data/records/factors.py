"""Columns of categories that death rates may depend on, such as a region or a kind of work."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from bayesmort.data.labels import cell_text
from bayesmort.data.lists import headings
from bayesmort.data.lists.columns import is_blank
from bayesmort.data.lists.tables import Table

FACTOR = "factor"
"""The role by which a user names them, as in ``--columns factor=Region+Collar``."""
PREFIX = "factor: "
"""Before its heading, in a frame of lives."""
NOT_KNOWN = "not known"


def read_factors(table: Table, names: str | None) -> tuple[Table, dict[str, np.ndarray]]:
    """The table with those columns marked as used, and each one's categories.

    A column keeps any other role, so that a status may be a factor too.
    """
    if not names:
        return table, {}
    headings.require_named(table.headings, {FACTOR: names}, table.place)
    positions = headings.candidates(table.headings, {}, {FACTOR: names})[FACTOR]
    found = {}
    for column in map(table.column, positions):
        codes, cells = column.distinct()
        spellings: dict[str, str] = {}
        texts = [NOT_KNOWN if is_blank(c) else " ".join(cell_text(c).split()) for c in cells]
        levels = [spellings.setdefault(text.casefold(), text) for text in texts]
        found[PREFIX + column.heading] = np.array(levels, dtype=object)[codes]
    return replace(table, roles={**table.roles, FACTOR: positions}), found
