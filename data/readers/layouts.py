"""Choosing the reader for a table: its publisher's, that of cross-tables, or the general one."""

from dataclasses import replace
from itertools import product

import numpy as np
import pandas as pd

from bayesmort.data.errors import InputError
from bayesmort.data.labels import parse_sex
from bayesmort.data.readers import crosstabs
from bayesmort.data.readers.blocks import Block
from bayesmort.data.readers.hints import Hints
from bayesmort.data.readers.publishers import destatis, eurostat, wonder, wpp
from bayesmort.data.readers.publishers.download import Download
from bayesmort.data.readers.tables import read_cube, read_table
from bayesmort.data.readers.text import Sheet, each


def read_laid_out(download: Download) -> list[Block] | None:
    """The blocks of a table that the general reader cannot take as it stands, or else None.

    A publisher's table whose columns the user has named is read by those names instead.
    """
    chosen = download.hints.columns
    named = {" ".join(chosen[role].split()).casefold() for role in chosen}
    headings = each(download.top.cells, lambda cell: " ".join(cell.split())).tolist()
    publishers = [wonder, eurostat, destatis, wpp]
    if any(named & {*map(str.casefold, cells)} for cells in headings):
        publishers = [eurostat] if chosen.keys() <= {"population", "sum"} else []
    for (row, cells), publisher in product(enumerate(headings), publishers):
        if (blocks := publisher.read(download, row, cells)) is not None:
            return blocks
    is_crosstab = not download.hints.hmd and crosstabs.is_crosstab(
        download.top, chosen, download.hints.dash_is_zero
    )
    if is_crosstab and (table := crosstabs.cut(download.body(-1))):
        hints = replace(download.hints, title=table.title, footer=table.footer, dash_is_zero=True)
        return read_cube(table.sheet(), hints)
    return None


def read_sheet(sheet: Sheet, hints: Hints) -> list[Block]:
    blocks = read_laid_out(Download.of_sheet(sheet, hints))
    return blocks or read_table(sheet, hints)


def read_frame(frame: pd.DataFrame, origin: str, hints: Hints) -> list[Block]:
    hints = replace(
        hints,
        sex=hints.sex or parse_sex(frame.attrs.get("sex")),
        credit=str(frame.attrs.get("source", hints.credit)),
        simulated=bool(frame.attrs.get("simulated", False)),
    )
    return read_sheet(_as_sheet(frame, origin), hints)


def _as_sheet(frame: pd.DataFrame, origin: str) -> Sheet:
    """A frame is a sheet whose first row is its header."""
    if frame.empty:
        raise InputError(f"There are no rows in {origin}.")
    if any(name is not None and name not in frame.columns for name in frame.index.names):
        frame = frame.reset_index(allow_duplicates=True)
    cells = np.empty((len(frame) + 1, frame.shape[1]), dtype=object)
    cells[0] = [" ".join(map(str, n)) if isinstance(n, tuple) else str(n) for n in frame.columns]
    for position in range(frame.shape[1]):
        column = frame.iloc[:, position]
        if column.dtype == object:  # its cells could be anything, lists included
            column = column.map(str, na_action="ignore").where(
                ~column.map(lambda cell: isinstance(cell, float)), column
            )
        cells[1:, position] = np.where(column.isna(), "", column.to_numpy(dtype=object))
    return Sheet(origin, cells, np.arange(len(cells)))
