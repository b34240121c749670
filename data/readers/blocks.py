"""The block, which is what every reader produces."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from bayesmort.data import limits
from bayesmort.data.errors import InputError

WORDS = {"deaths": "deaths", "exposure": "exposure", "rate": "a rate", "e0": "life expectancy"}

# When people were counted, where a number of people has to give the exposure.
JANUARY, DECEMBER, MID_YEAR, UNDATED = "1-january", "31-december", "mid-year", "undated"

_HIGHEST = {"deaths": 1e12, "exposure": 1e12, "rate": 1e6, "e0": 130}
_LOWEST_MODERN_E0 = 30
_LONGEST_GAP = 50


@dataclass(frozen=True, eq=False, kw_only=True)
class Remarks:
    """What the user is to be told of some figures."""

    credit: str = ""
    simulated: bool = False
    notes: tuple[str, ...] = ()
    cautions: tuple[str, ...] = ()  # notes that also give a warning
    subgroup: tuple[tuple[str, str], ...] = ()  # such as (("isced11", "ED5-8"),), if not everyone

    def noted(self, *notes: str) -> Self:
        return replace(self, notes=(*self.notes, *notes))

    def warned(self, *cautions: str) -> Self:
        return replace(self, cautions=(*self.cautions, *cautions))

    def remarks(self) -> dict:
        """These fields alone, to hand on."""
        return {name: getattr(self, name) for name in Remarks.__annotations__}


@dataclass(frozen=True, eq=False)
class Block(Remarks):
    """One quantity for one population and sex, from one table, as parallel arrays."""

    quantity: str  # a key of WORDS
    population: str | None
    sex: str | None
    year: np.ndarray
    age: np.ndarray  # 0 throughout for e0
    width: np.ndarray  # NaN where the label was a bare number
    value: np.ndarray
    line: np.ndarray
    origin: str
    unit: str  # what `line` counts
    fallback_name: str = ""  # from the name of the file or sheet
    wide: bool = False
    roles: frozenset[str] = frozenset()  # those of the user's --columns that the table had
    counted: str | None = None  # the date, if these are numbers of people rather than exposures
    breaks: tuple[int, ...] = ()  # the years that its publisher flags as a break in the series
    may_repeat: bool = False  # its publisher gives last year's people until it has this year's

    def take(self, kept: np.ndarray) -> "Block":
        arrays = ("year", "age", "width", "value", "line")
        return replace(self, **{name: getattr(self, name)[kept] for name in arrays})

    def place(self, i: int) -> str:
        return f"{self.origin}, {self.unit} {self.line[i]}"

    def cell(self, i: int) -> str:
        age = "" if self.quantity == "e0" else f", age {self.age[i]}"
        return f"{self.population}, year {self.year[i]}{age}"

    def check(self) -> None:
        """Refuse years and values that cannot be right."""
        self._check_years()
        if len(bad := np.flatnonzero((self.value < 0) | (self.value > _HIGHEST[self.quantity]))):
            i = bad[0]
            fault = "cannot be negative" if self.value[i] < 0 else "is impossibly large"
            raise InputError(
                f"{self.place(i)} has {WORDS[self.quantity]} of {self.value[i]:g} for "
                f"{self.cell(i)}, which {fault}. Correct it, or leave it empty if it is missing."
            )
        young = self.value[self.age < 70]
        if self.quantity == "rate" and (young > 1).sum() > len(young) / 4:
            raise InputError(
                f"Many death rates in {self.origin} are above 1. If they are per 1,000 or per "
                "100,000, say so in the column's name, as in 'rate per 1000'."
            )
        recent = self.value[(self.year >= 1980) & ~np.isnan(self.value)]
        if self.quantity == "e0" and len(recent) and recent.max() < _LOWEST_MODERN_E0:
            raise InputError(
                f"Life expectancy for {self.population} in {self.origin} is {recent.max():g} at "
                "most since 1980, so it cannot be at birth. "
                "For other ages, give deaths and exposures."
            )

    def _check_years(self) -> None:
        first, last = limits.CALENDAR_YEARS
        stray = (self.year < first) | (self.year > last)
        why = f"Years must lie in {first}-{last}"
        years, counts = np.unique(self.year, return_counts=True)
        if not stray.any() and len(years) > 2:  # 2109 for 2019 would move a fit's default years
            apart = np.diff(years)[[0, -1]] > _LONGEST_GAP
            stray = np.isin(self.year, years[[0, -1]][apart & (counts[[0, -1]] < counts.max())])
            why = f"It is over {_LONGEST_GAP} years from any other"
        if stray.any():
            i = int(stray.argmax())
            raise InputError(f"{self.place(i)} has the year {self.year[i]}. {why}; is it mistyped?")
