"""What PC-Axis and JSON-stat share: a value for each combination of the variables' labels."""

from dataclasses import dataclass, field, replace

import numpy as np

from bayesmort.data.errors import InputError
from bayesmort.data.labels import parse_age, parse_sex
from bayesmort.data.languages import is_total
from bayesmort.data.readers.blocks import Block
from bayesmort.data.readers.dimensions import is_place, sheet_of_array
from bayesmort.data.readers.hints import Hints, sex_in
from bayesmort.data.readers.tables import read_cube


@dataclass
class Variable:
    name: str
    labels: list[str]
    is_place: bool
    elimination: str  # the label of its total, or YES if the total is the sum
    units: list[str] = field(default_factory=list)  # for each label, if they are what is counted
    dates: list[str] = field(default_factory=list)


def read_variables(
    origin: str, variables: list[Variable], values: np.ndarray, unit: str, date: str, hints: Hints
) -> list[Block]:
    """`values` runs through the last variable fastest. `unit` and `date` are the whole table's."""
    if not 0 < len(variables) <= 30:
        raise InputError(f"{origin} has {len(variables)} variables, where 2 to 30 can be read.")
    axes, units = [], np.full(1, unit, dtype=object)
    for position, variable in enumerate(variables):
        labels, total = np.array(variable.labels, dtype=object), variable.elimination
        if variable.is_place and variable.name not in hints.columns.values():
            hints = replace(hints, columns={"population": variable.name, **hints.columns})
        elif not (
            is_place(variable.name) or is_total(total) or parse_age(total) or parse_sex(total)
        ):
            labels[labels == total] = f"Total ({total})"
        if any(variable.units):
            later = [1] * (len(variables) - position - 1)
            units = np.array(variable.units, dtype=object).reshape(-1, *later)
        date = " ".join([date, *variable.dates])
        axes.append((variable.name, labels))
    values = values.reshape([len(labels) for _, labels in axes])
    sheet = sheet_of_array(origin, axes, values, [("unit", units)])
    hints = replace(
        hints,
        footer=f"Reference period: {date}",
        sex=next(filter(None, map(sex_in, (hints.title, *hints.labels[:1]))), "total"),
        additive=tuple(variable.name for variable in variables if variable.elimination == "YES"),
    )
    return read_cube(sheet, hints)
