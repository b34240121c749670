"""The block, which is what every reader produces."""

from dataclasses import dataclass

import numpy as np

from bayesmort.data import limits
from bayesmort.data.errors import InputError

WORDS = {"deaths": "deaths", "exposure": "exposure", "rate": "a rate", "e0": "life expectancy"}

_HIGHEST = {"deaths": 1e12, "exposure": 1e12, "rate": 1e6, "e0": 130}


@dataclass(frozen=True, eq=False)
class Block:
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
    fallback_name: str  # from the name of the file or sheet
    credit: str
    simulated: bool
    wide: bool
    roles: frozenset[str | None]  # those of the user's --columns that the table had
    notes: tuple[str, ...]
    cautions: tuple[str, ...]  # notes that also give a warning

    def place(self, i: int) -> str:
        return f"{self.origin}, {self.unit} {self.line[i]}"

    def cell(self, i: int) -> str:
        age = "" if self.quantity == "e0" else f", age {self.age[i]}"
        return f"{self.population}, year {self.year[i]}{age}"

    def check(self) -> None:
        """Refuse years and values that cannot be right."""
        first, last = limits.CALENDAR_YEARS
        if len(stray := np.flatnonzero((self.year < first) | (self.year > last))):
            raise InputError(
                f"{self.place(stray[0])} has the year {self.year[stray[0]]}. Years must lie in "
                f"{first}-{last}; is it mistyped?"
            )
        if len(bad := np.flatnonzero((self.value < 0) | (self.value > _HIGHEST[self.quantity]))):
            i = bad[0]
            fault = "cannot be negative" if self.value[i] < 0 else "is impossibly large"
            raise InputError(
                f"{self.place(i)} has {WORDS[self.quantity]} of {self.value[i]:g} for "
                f"{self.cell(i)}, which {fault}. Correct it, or leave it empty if it is missing."
            )
        if (
            self.quantity == "rate"
            and (self.value[self.age < 70] > 1).sum() > (self.age < 70).sum() / 4
        ):
            raise InputError(
                f"Many death rates in {self.origin} are above 1. If they are per 1,000 or per "
                "100,000, say so in the column's name, as in 'rate per 1000'."
            )
