"""A table's cells, and its download. Both are made from the same columns, so they cannot differ."""

from __future__ import annotations

import math
import numbers
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import pandas as pd

type Columns = Mapping[str, tuple[str, str]]
"""For each column of a frame, its heading and its format; ``"text"`` is left as it is."""

_LETTERS_ON_A_PHONE = 48
_LONGEST_WORD = 16  # a longer one is broken
_SMALL_TYPE = 0.8


@dataclass(frozen=True, eq=False)
class Compound:
    """A cell of several numbers. A download has a column for each, in the order of the text."""

    text: str
    numbers: Mapping[str, Any]

    def __str__(self) -> str:
        return self.text


def cell(value: Any, form: str = "") -> str:
    """A value in a format; without one it has three figures. Only extremes get an exponent."""
    if pd.isna(value):
        return "–"
    if not isinstance(value, numbers.Real) or form == "text":
        return str(value)
    size, figures = abs(float(value)), {"": 3, ".2g": 2}.get(form)
    if figures and 1e-6 < size < 1e9:
        form = f",.{max(0, figures - 1 - math.floor(math.log10(size)))}f"
    elif figures:
        form = ".2g"
    text = format(value, form)
    return text.replace("-", "−" if text.strip("-0.%") else "")


def with_interval(row: Mapping[str, float] | pd.Series, form: str) -> Compound:
    """A cell with the median, and the 90% interval as its second line."""
    median, low, high = row["50%"], row["5%"], row["95%"]
    text = f"{cell(median, form)}\n{cell(low, form)}–{cell(high, form)}"
    return Compound(text, {"median": median, "5%": low, "95%": high})


def with_error(value: float, error: float, form: str = "") -> Compound:
    """A cell with a value, and its standard error or deviation as its second line."""
    text = f"{cell(value, form)}\n({cell(error, form or '.2g')})"
    return Compound(text, {"value": value, "error": error})


def full_heading(heading: str) -> str:
    """A column's heading, after the one that it shares with its neighbours."""
    return heading.replace("|", ", ")


def downloaded(frame: pd.DataFrame, columns: Columns) -> pd.DataFrame:
    """The ``columns`` under their headings, and then the frame's others under their own names."""
    saved: dict[str, list[Any]] = {}
    for key, (heading, _) in columns.items():
        name, values = full_heading(heading) or key, frame[key].tolist()
        compounds = [value for value in values if isinstance(value, Compound)]
        if not compounds:
            saved[name] = values
        for part in dict.fromkeys(part for value in compounds for part in value.numbers):
            saved[f"{name}: {part}"] = [
                value.numbers.get(part) if isinstance(value, Compound) else None for value in values
            ]
    taken = {name.casefold() for name in saved}
    for key in frame:
        if key not in columns and str(key).casefold() not in taken and frame[key].notnull().any():
            saved[str(key)] = frame[key].tolist()
    return pd.DataFrame(saved)


def fits_a_phone(header: Sequence[str], rows: list[list[str]], is_text: list[bool]) -> bool:
    """By a count of letters. Headings and text break between words, and numbers between lines."""
    width = 0.0
    for n, heading in enumerate(header):
        lengths: list[float] = [len(word) for word in heading.split()]
        for row in rows:
            if is_text[n]:
                lengths += [min(len(word), _LONGEST_WORD) for word in row[n].split()]
            else:
                main, _, small = row[n].partition("\n")
                lengths += [len(main), _SMALL_TYPE * len(small)]
        width += 1 + max(lengths, default=0)
    return width <= _LETTERS_ON_A_PHONE
