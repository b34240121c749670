"""Fields of a specification. Each takes a Python value, or its text from ``--set`` or JSON."""

from __future__ import annotations

import dataclasses
import math
import operator
import re
from collections.abc import Callable
from typing import Any


def setting(default: Any, parse: Callable[[Any], Any], wanted: str) -> Any:
    """A field whose ``parse`` returns the normal form, or raises ValueError or TypeError.

    ``wanted`` completes the message "<field> must be ...".
    """
    return dataclasses.field(default=default, metadata={"parse": parse, "wanted": wanted})


def choice(default: str, *others: str) -> Any:
    """One of a few words; the first is the default."""
    words = (default, *others)

    def parse(value: Any) -> str:
        return words[words.index(str(value).strip().lower().replace("_", "-"))]

    return setting(default, parse, "one of " + ", ".join(words))


def flag(default: bool | None) -> Any:
    """True or false. A default of None, or "auto", leaves it to the model."""

    def parse(value: Any) -> bool | None:
        if default is None and str(value).lower() in ("none", "auto"):
            return None
        return ("false", "no", "0", "true", "yes", "1").index(str(value).lower()) >= 3

    return setting(default, parse, "true or false")


def whole_number(default: int | None, least: int = 0, most: float = math.inf) -> Any:
    """An integer within bounds. A default of None, or "auto", leaves it to the model."""

    def parse(value: Any) -> int | None:
        if default is None and str(value).lower() in ("none", "auto"):
            return None
        number = int(value) if isinstance(value, str) else operator.index(value)
        if not least <= number <= most:
            raise ValueError(value)
        return number

    bounds = f"of at least {least}" if math.isinf(most) else f"from {least} to {most}"
    return setting(default, parse, f"a whole number {bounds}")


def number(least: float, most: float, wanted: str) -> Any:
    """A number within bounds, which may be given in per cent. None leaves it to the model."""

    def parse(value: Any) -> float | None:
        text = str(value).strip().lower()
        if text == "none":
            return None
        found = float(text[:-1]) / 100 if text.endswith("%") else float(text)
        if not least <= found <= most:
            raise ValueError(value)
        return found

    return setting(None, parse, f"{wanted}, from {least:g} to {most:g}")


def numbers(default: tuple[float, ...], least: float, most: float) -> Any:
    """As many numbers as the default has, within bounds: ``(1, 2)`` or ``"1,2"``."""

    def parse(value: Any) -> tuple[float, ...]:
        found = tuple(map(float, value.split(",") if isinstance(value, str) else value))
        if len(found) != len(default) or not all(least <= x <= most for x in found):
            raise ValueError(value)
        return found

    return setting(default, parse, f"{len(default)} numbers from {least:g} to {most:g}")


def calendar_years() -> Any:
    """Years, none by default."""
    return setting((), parse_years, "years such as 1918,2020-2022")


def parse_years(value: Any) -> tuple[int, ...]:
    """From ``(1918, 2020, 2021)``, ``"1918,2020-2021"`` or ``"none"``."""
    text = str(value) if isinstance(value, str | int | None) else ",".join(map(str, value))
    years: set[int] = set()
    for part in filter(None, text.replace(" ", "").lower().removeprefix("none").split(",")):
        span = re.fullmatch(r"(\d{4})(?:[-–](\d{4}))?", part)
        if not span or (span[2] or span[1]) < span[1]:
            raise ValueError(part)
        years.update(range(int(span[1]), int(span[2] or span[1]) + 1))
    return tuple(sorted(years))
