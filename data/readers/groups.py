"""Sorting a table's rows by population, sex and measure."""

from collections.abc import Callable, Iterator, Mapping

import numpy as np
import pandas as pd

from bayesmort.data.errors import InputError
from bayesmort.data.labels import UNKNOWN_SEX, cell_text, option, parse_sex, quoted, runs
from bayesmort.data.languages import is_total, is_unknown
from bayesmort.data.output import unescape
from bayesmort.data.readers.dimensions import measure_of
from bayesmort.data.readers.hints import sex_in
from bayesmort.data.readers.rows import Table
from bayesmort.data.readers.text import each


def groups(table: Table) -> Iterator[tuple[tuple, np.ndarray]]:
    """The positions among the table's rows of each (population, sex, measure)."""
    sheet, rows = table.sheet, table.rows
    readers: dict[str, Callable[[str], str | None]] = {
        "population": lambda name: (unescape(name) if sheet.delimiter else name) or None,
        "sex": lambda text: _sex(text, table.hints.sex_codes),
        "measure": measure_of,
    }
    labels = pd.DataFrame("", range(len(rows.index)), list(readers), dtype=object)
    for role, reader in readers.items():
        if role in table.header.keys and (role != "measure" or table.values[0].role == "value"):
            cells = table.labels(table.header.keys[role])
            labels[role] = each(cells, reader)
            if len(bad := np.flatnonzero(labels[role].isna())):
                raise _unreadable(sheet.place(rows.index[bad[0]]), role, cells[bad[0]], cells)
    if (unknown := (labels["sex"] == UNKNOWN_SEX).to_numpy()).any():
        lines = f"{sheet.unit} {runs(sheet.lines[rows.index[unknown]])}"
        rows.cautions.append(f"Left out rows of unknown sex in {sheet.origin}: {lines}.")
    found = labels.groupby(list(readers), sort=False).indices
    for key in sorted(found, key=lambda key: found[key][0]):
        if key[1] != UNKNOWN_SEX:
            yield tuple(label or None for label in key), found[key]


def _sex(text: str, codes: Mapping[str, str]) -> str | None:
    if text in codes:
        return codes[text]
    if is_unknown(text) or text.lower() in ("u", "x", "other", "divers"):
        return UNKNOWN_SEX
    names_both = {"male", "female"} <= {parse_sex(word) for word in text.split()}
    return parse_sex(text) or ("total" if names_both or is_total(text) else None)


def _unreadable(place: str, role: str, cell: object, labels: np.ndarray) -> InputError:
    if not str(cell).strip():
        return InputError(f"{place} has no {role}.")
    codes = sorted(label for label in set(each(labels, str)) if _sex(label, {}) != "total")
    codes.sort(key=lambda code: (code not in ("1", "2"), len(code), code == "F"))
    if "female" in map(sex_in, codes[:1]) or "male" in map(sex_in, codes[1:2]):
        codes[:2] = codes[1::-1]
    meanings = zip(("male", "female", "total"), codes, strict=False)
    return InputError(
        f"{place} has the sex {quoted(cell_text(cell))}. Sex is coded {' and '.join(codes[:6])}, "
        f"and sources differ on which is which. Say so with {option('sex-codes', **dict(meanings))}"
        ", or another way round."
    )
