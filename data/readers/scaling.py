"""The factor for each column of a table, from the units in its heading or in the text around it."""

from collections.abc import Set

import numpy as np

from bayesmort.data.errors import InputError
from bayesmort.data.labels import quoted
from bayesmort.data.languages import is_plain_count
from bayesmort.data.readers.headers import Column
from bayesmort.data.readers.rows import Table
from bayesmort.data.readers.text import each
from bayesmort.data.readers.units import scale_in, scale_of_unit, units_in

_COUNTS = {"deaths": "deaths", "exposure": "exposure", "headcount": "exposure"}


def scales(table: Table, roles_on_sheet: Set[str | None]) -> np.ndarray:
    """A factor for each number. Any but 1 gets a note, with the words that gave it."""
    factors = np.ones((len(table.rows.index), len(table.values)))
    roles = {column.role for column in table.values}
    units = [each(table.labels(column), str) for column in table.header.having("unit")]
    # Beside several quantities, a column of units is no clearer than a footnote.
    said = [unit for cells in units for unit in list(dict.fromkeys(cells))[:20] if len(roles) > 1]
    text = " ; ".join((table.title, table.remarks, *said))
    around: dict[str | None, tuple[float, str]] = {}
    applied = {}
    for position, column in enumerate(table.values):
        factor, words = scale_in(column.name, column.role), column.name
        if factor == 1:
            if column.role not in around:
                around[column.role] = _from_text(table, column, text, roles_on_sheet)
            factor, words = around[column.role]
        factors[:, position] = applied[column.role, words] = factor
    for cells in units if len(roles) == 1 else ():
        role = table.values[0].role
        for unit in dict.fromkeys(cells):
            if (factor := scale_of_unit(unit, "deaths" if role == "value" else role)) != 1:
                factors[cells == unit] = applied[role, unit] = factor
            elif role in (*_COUNTS, "value") and not is_plain_count(unit):
                table.rows.cautions.append(
                    f"{table.sheet.origin} has the unit {quoted(unit)}, which was not understood. "
                    "Its figures were taken as plain numbers of deaths or people."
                )
    for (role, words), factor in applied.items():
        if factor != 1:
            what = {"headcount": "population ", "value": ""}.get(str(role), f"{role} ")
            table.rows.notes.append(
                f"The {what}figures in {table.sheet.origin} were multiplied by {factor:.10g}, "
                f"as it says {quoted(words)}."
            )
    return factors


def _from_text(
    table: Table, column: Column, text: str, roles_on_sheet: Set[str | None]
) -> tuple[float, str]:
    if column.role == "rate":
        clauses = (clause.strip() for clause in f"{text} ; {table.around}".split(";"))
        stated = {scale_in(clause, "rate"): clause for clause in clauses}
        stated.pop(1.0, None)
    elif column.role in (*_COUNTS, "value"):
        stated = _multiples(table, column, text, {other.role for other in table.values})
        stated |= _multiples(table, column, table.around, roles_on_sheet)
    else:
        stated = {}
    if len(stated) > 1:
        first, second, *_ = map(quoted, stated.values())
        raise InputError(f"{table.sheet.origin} says both {first} and {second}. Take one out.")
    return next(iter(stated.items()), (1.0, ""))


def _multiples(table: Table, column: Column, text: str, roles: Set[str | None]) -> dict[float, str]:
    """The factors that the text gives this column, where it could speak of any of `roles`."""
    quantities = {_COUNTS[role] for role in roles if role in _COUNTS}
    stated = {}
    for unit in units_in(text):
        if unit.subject and unit.subject != _COUNTS.get(str(column.role), unit.subject):
            if unit.subject not in quantities:
                table.rows.notes.append(
                    f"{table.sheet.origin} says {quoted(unit.words)}, which was not applied to "
                    f"its {column.role} figures."
                )
        elif column.role == "value" or (unit.subject is None and len(quantities) > 1):
            if any(scale_in(other.name, other.role) == unit.factor for other in table.values):
                continue  # it repeats what a heading says
            raise InputError(
                f"{table.sheet.origin} says {quoted(unit.words)}, but not of which figures. Take "
                "that out, and write the unit in the column's name, as in 'exposure (thousands)'."
            )
        else:
            stated[unit.factor] = unit.words
    return stated
