"""Columns of categories that death rates may depend on, such as a region or a kind of work."""

from __future__ import annotations

from collections.abc import Sequence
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


def with_factors(table: Table, names: Sequence[str]) -> Table:
    """With any such columns marked. Each keeps its other role: a status may be a factor too."""
    found = (headings.candidates(table.headings, {}, {FACTOR: name}) for name in names)
    positions = [position for own in found for position in own.get(FACTOR, [])]
    return replace(table, roles={**table.roles, FACTOR: positions}) if positions else table


def read_factors(table: Table) -> dict[str, np.ndarray]:
    """The categories in each of those columns."""
    found = {}
    for column in table.having(FACTOR):
        codes, cells = column.distinct()
        spellings: dict[str, str] = {}
        texts = [NOT_KNOWN if is_blank(c) else " ".join(cell_text(c).split()) for c in cells]
        levels = [spellings.setdefault(text.casefold(), text) for text in texts]
        found[PREFIX + column.heading] = np.array(levels, dtype=object)[codes]
    return found
