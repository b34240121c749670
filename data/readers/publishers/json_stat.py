"""JSON-stat: a dataset of version 2, a bundle of version 1, or a collection that holds its items.

pyjstat is not used: it drops `status`, which has the flags for breaks and for confidential cells.
"""

import json
import math
from dataclasses import replace

import numpy as np

from bayesmort.data import limits
from bayesmort.data.errors import InputError
from bayesmort.data.readers import hmd
from bayesmort.data.readers.blocks import Block
from bayesmort.data.readers.dimensions import sheet_of_array
from bayesmort.data.readers.hints import Hints
from bayesmort.data.readers.publishers import eurostat
from bayesmort.data.readers.publishers.cubes import Variable, read_variables
from bayesmort.data.readers.publishers.download import Download

_FAULTS = (AttributeError, LookupError, OverflowError, RecursionError, TypeError, ValueError)


def read(text: str, origin: str, hints: Hints) -> list[Block]:
    if '"dimension"' not in text:
        raise hmd.UnusedFileError(f"{origin} is not JSON-stat. From PxWeb, save as JSON-stat2.")
    limits.check_memory(len(text) * 25, f"Reading {origin}")
    try:
        root = json.loads(text)
        items = [root] if "value" in root else root.get("link", {}).get("item") or root.values()
        datasets = [item for item in items if isinstance(item, dict) and "value" in item]
        if not datasets:
            raise hmd.UnusedFileError(f"{origin} describes tables, and has no values.")
        return [block for item in datasets for block in _dataset(item, origin, hints)]
    except InputError:
        raise
    except _FAULTS as error:
        raise InputError(f"{origin} is damaged, or is not JSON-stat: {error}.") from error


def _dataset(dataset: dict, origin: str, hints: Hints) -> list[Block]:
    layout = dataset if "id" in dataset else dataset["dimension"]  # where version 1 has it
    size = math.prod(shape := [int(n) for n in layout["size"]])
    limits.check_cells(size, origin)
    places = (layout.get("role") or {}).get("geo") or ()
    dimensions = {key: dataset["dimension"][key] for key in layout["id"]}
    codes = {key: _codes(dimension["category"]) for key, dimension in dimensions.items()}
    if [len(own) for own in codes.values()] != shape:
        raise ValueError("its sizes are not those of its dimensions")
    flags = dataset.get("status") or ""
    flags = flags[0] if isinstance(flags, list) and len(flags) == 1 else flags  # for all, in 1.0
    values, status = _spread(dataset["value"], size), _spread(flags, size)
    values[(values == "") & (status == "-")] = 0
    if dataset.get("source") == "ESTAT":
        axes = [(key, np.array(own, dtype=object)) for key, own in codes.items()]
        name = np.array(str(dataset.get("extension", {}).get("id", "")), dtype=object)
        others = [("dataflow", name), ("obs_flag", status.reshape(shape))]
        sheet = sheet_of_array(origin, axes, values.reshape(shape), others)
        sheet.cells[0, -1] = "values"
        if blocks := eurostat.read(Download.of_sheet(sheet, hints), 0, list(sheet.cells[0])):
            return blocks
    values[(values == "") & np.isin(status, ("c", "C", "x", "confidential"))] = "confidential"
    variables = [_variable(key, dimensions[key], codes[key], key in places) for key in dimensions]
    title, source = (str(dataset.get(key) or "") for key in ("label", "source"))
    notes = " ".join(str(part.get("note", "")) for part in (dataset, *dimensions.values()))
    hints = replace(hints, title=title, credit=source, about_ages=notes)
    return read_variables(origin, variables, values, "", "", hints)


def _codes(category: dict) -> list[str]:
    """In the order of the values. A dimension with one category may have only its label."""
    index = category.get("index") or list(category["label"])
    return [
        str(code)
        for code in (sorted(index, key=index.__getitem__) if isinstance(index, dict) else index)
    ]


def _spread(given: object, size: int) -> np.ndarray:
    """A cell for each place, from a list, from one for all, or from those that are not empty."""
    cells = np.full(size, given if isinstance(given, str) else "", dtype=object)
    if isinstance(given, list):
        if len(given) != size:
            raise ValueError(f"it has {len(given):,} values for {size:,} cells")
        given = dict(enumerate(given))
    for place, cell in given.items() if isinstance(given, dict) else ():
        if cell is not None:
            cells[int(place)] = cell if isinstance(cell, float) else str(cell)
    return cells


def _variable(key: str, dimension: dict, codes: list[str], is_place: bool) -> Variable:
    category, extension = dimension["category"], dimension.get("extension") or {}
    labels = {code: str(category.get("label", {}).get(code, code)).strip() for code in codes}
    total = labels.get(extension.get("eliminationValueCode", ""), "")
    units = [(category.get("unit") or {}).get(code, {}) for code in codes]
    return Variable(
        str(dimension.get("label") or key),
        [labels[code] for code in codes],
        is_place,
        total or ("YES" if extension.get("elimination") else ""),
        [str(unit.get("base") or unit.get("label", "")) for unit in units],
        [str(date) for date in (extension.get("refperiod") or {}).values()],
    )
