"""Mortality data as R packages ship it: data frames, matrices, arrays, and lists of those."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from bayesmort.data import limits
from bayesmort.data.errors import InputError
from bayesmort.data.labels import parse_age, parse_sex, parse_year, quoted
from bayesmort.data.readers import hmd
from bayesmort.data.readers.blocks import Block
from bayesmort.data.readers.dimensions import sheet_of_array
from bayesmort.data.readers.headers import role_of
from bayesmort.data.readers.hints import Hints, quantities_in, sex_in
from bayesmort.data.readers.layouts import read_frame
from bayesmort.data.readers.parts import read_parts
from bayesmort.data.readers.r_objects import Value, load
from bayesmort.data.readers.tables import read_cube
from bayesmort.data.readers.text import each

_MATRICES = ("deaths", "exposure", "headcount", "rate")


@dataclass(frozen=True)
class _Context:
    """What the lists around an object say of it."""

    origin: str
    hints: Hints
    ages: np.ndarray | None = None
    years: np.ndarray | None = None

    def told(self, **hints: Any) -> "_Context":
        return replace(self, hints=replace(self.hints, **hints))


def read_r(content: bytes, origin: str, hints: Hints, sheets: Mapping[str, str]) -> list[Block]:
    objects = load(content, origin, hints.labels[0])
    if {"Dxt", "Ext"} <= objects.keys() or {"rate", "pop", "year", "age"} <= objects.keys():
        names = Value(np.array(list(objects), dtype=object))
        objects = {hints.labels[0]: Value(list(objects.values()), {"names": names})}
    only = next(iter(objects.values())) if len(objects) == 1 else Value()
    if not only.is_frame and only.members.keys() & set(sheets.values()):
        objects = only.members

    def part(name: str, hints: Hints) -> list[Block]:
        context = _Context(f"{origin}, object {quoted(name)}", hints, *_axes(objects))
        if not hints.quantity and _quantity(name):
            context = _named(name, context)
        try:
            return _blocks(objects[name], context)
        except InputError:
            raise
        except (AttributeError, IndexError, KeyError, TypeError, ValueError) as error:
            raise InputError(
                f"{context.origin} does not have matrices that fit its ages and years."
            ) from error

    parts = {name: partial(part, name) for name in objects}
    return read_parts(parts, origin, "object", hints, sheets)


def _blocks(value: Value, context: _Context) -> list[Block]:
    if value.is_frame:
        return _frame(value, context)
    if value.members:
        return _list(value.members, context)
    if isinstance(value.data, np.ndarray) and value.attribute("dim") is not None:
        shape = value.attribute("dim").astype(int)
        names = [name.data for name in value.attribute("dimnames") or [Value()] * len(shape)]
        values = value.data.reshape(shape, order="F")
        titles = value.attributes.get("dimnames", Value()).attribute("names")
        return _array(values, names, context, () if titles is None else titles)
    raise hmd.UnusedFileError(f"{context.origin} is not a data frame, a matrix or a list of those.")


def _list(members: dict[str, Value], context: _Context) -> list[Block]:
    """A member's name gives its quantity, sex or population. StMoMo and demography add a few."""
    kind, label, series = (_text(members.get(name)) for name in ("type", "label", "series"))
    if {"rate", "pop"} <= members.keys():
        if kind not in ("mortality", ""):
            raise hmd.UnusedFileError(f"{context.origin} holds {quoted(kind)} data, not mortality.")
        members = {"exposure" if name == "pop" else name: m for name, m in members.items()}
    ages, years = _axes(members)
    context = replace(
        context.told(
            population=label or context.hints.population,
            sex=parse_sex(series) or context.hints.sex,
        ),
        ages=context.ages if ages is None else ages,
        years=context.years if years is None else years,
    )
    if kind == "initial" and {"Dxt", "Ext"} <= members.keys():
        central = members["Ext"].data - members["Dxt"].data / 2
        members = members | {"Ext": replace(members["Ext"], data=central)}
        note = (
            f"The initial exposures of {context.origin} were made central by taking off half the "
            "deaths."
        )
        context = context.told(notes=(*context.hints.notes, note))
    blocks, unused = [], []
    for name, member in members.items():
        if not isinstance(member.data, list) and member.attribute("dim") is None:
            continue
        inner = _named(name, context)
        try:
            blocks += _blocks(member, replace(inner, origin=f"{context.origin}${name}"))
        except hmd.UnusedFileError as error:
            unused.append(error)
    if not blocks:
        raise next(iter(unused), hmd.UnusedFileError(f"{context.origin} is a list with no table."))
    notes = [f"Passed over: {error}" for error in unused]
    return [block.noted(*notes) for block in blocks]


def _text(value: Value | None) -> str:
    is_text = value and isinstance(value.data, np.ndarray) and value.data.dtype == object
    return str(value.data[0] or "") if value and is_text and len(value.data) else ""


def _axes(members: dict[str, Value]) -> list[np.ndarray | None]:
    """The ages and the years, where they are vectors beside the matrices."""
    vectors = {
        role_of(name)[0]: value.data
        for name, value in members.items()
        if isinstance(value.data, np.ndarray) and value.attribute("dim") is None
    }
    return [vectors.get("age"), vectors.get("year")]


def _quantity(name: str) -> str | None:
    role = role_of(name)[0]
    if role == "ex" and name.startswith("E"):  # ex is life expectancy
        return "exposure"
    said = [role] if role in _MATRICES else quantities_in(name)
    if role == "life table" or said == ["probability"]:
        return "life table"
    return said[0] if len(said) == 1 and said[0] in _MATRICES else None


def _named(name: str, context: _Context) -> _Context:
    """The context of a member or a layer, with what its name says."""
    hints = context.hints
    if quantity := _quantity(name):
        sex = role_of(name)[2] or sex_in(name) or hints.sex
        # A bare name such as Ex must not be taken for the population's.
        labels = tuple(label for label in hints.labels if label != name or not role_of(name)[0])
        return context.told(quantity=quantity, sex=sex, labels=labels)
    if sex := parse_sex(name):
        return context.told(sex=sex)
    if name.lower() in ("data", "table", "df"):
        return context
    return context.told(population=name, sex=sex_in(name) or hints.sex)


def _frame(value: Value, context: _Context) -> list[Block]:
    columns = {
        name: member.data
        for name, member in value.members.items()
        if isinstance(member.data, np.ndarray) and member.attribute("dim") is None
    }
    frame, names = pd.DataFrame(columns), value.attribute("row.names")
    # R stores the row names 1, 2, ... as NA and their count.
    has_names = len(names) == len(frame) and not pd.isna(names).any()
    if len(columns) and all(map(parse_year, columns)) and _are_years(frame.columns):
        return _array(frame.to_numpy(), [names if has_names else None, frame.columns], context)
    if len(columns) and has_names and all(map(parse_age, columns)):
        return _array(frame.to_numpy(), [names, frame.columns], context)
    if frame.empty:
        raise hmd.UnusedFileError(f"{context.origin} is empty.")
    return read_frame(frame, context.origin, context.hints)


def _array(values: np.ndarray, names: list, context: _Context, titles: Any = ()) -> list[Block]:
    """By age, year and any of sex, place and quantity, in any order.

    Its own dimnames come first, since only they can say that the last age is open.
    """
    if values.ndim < 2 or context.hints.quantity == "life table":
        raise hmd.UnusedFileError(f"{context.origin} has no deaths or exposures by age and year.")
    beside = [] if any(map(_are_years, names)) else [context.years]
    if sum(labels is None for labels in names) > len(beside):
        beside.insert(0, context.ages)
    axes = []
    for number, (labels, size) in enumerate(zip(names, values.shape, strict=True)):
        if labels is None:
            fitting = [i for i, own in enumerate(beside) if own is not None and len(own) == size]
            labels = beside.pop(fitting[0]) if fitting else None
        if labels is None:
            raise hmd.UnusedFileError(f"{context.origin} has no ages and years in its dimnames.")
        title = titles[number] if len(titles) else None
        axes.append((title or f"dimension {number + 1}", each(np.asarray(labels), str)))
    is_missing = pd.isna(values) | ((values == np.inf) & (context.hints.quantity == "rate"))
    sheet = sheet_of_array(context.origin, axes, np.where(is_missing, "", values.astype(object)))
    return read_cube(sheet, context.hints)


def _are_years(labels: Any) -> bool:
    return labels is not None and len(labels) > 0 and (parse_year(labels[0]) or 0) > limits.MAX_AGE
