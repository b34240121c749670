"""One table of members as it is being read: what the user stated, and what is said back."""

from __future__ import annotations

import datetime as dt
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from bayesmort.data.labels import quoted
from bayesmort.data.lists.columns import Column
from bayesmort.data.lists.tables import Table
from bayesmort.data.lists.wording import PER_CENT, YEARS, Wording, words


@dataclass(frozen=True, eq=False)
class Context:
    """Its methods read a column by its role, and give NaN where the table has no such column."""

    table: Table
    today: dt.date
    units: Mapping[str, str]
    notes: list[str]

    @property
    def origin(self) -> str:
        return self.table.body.origin

    def nothing(self) -> np.ndarray:
        return np.full(len(self.table), np.nan)

    def wording(self, role: str, column: Column | None = None) -> Wording:
        wording = Wording.of((column or self.table[role]).heading, role, self.units)
        wording.take_dates(near=self.today.year)
        return wording

    def years(self, role: str, most: float, wording: Wording | None = None) -> np.ndarray:
        """Ages or durations, in years unless the heading has another unit."""
        if role not in self.table:
            return self.nothing()
        column, wording = self.table[role], wording or self.wording(role)
        unit = wording.choose(YEARS) or 1
        # One word, which the user says is an age, can hardly be a unit too.
        is_plain = role in self.table.named and role.endswith("age") and column.heading.isalpha()
        known = words(column.heading) if is_plain else column.known
        wording.finish(self.origin, "It was read in years", f"{role}=years", known)
        if unit != 1:
            self.notes.append(f"{quoted(column.heading)} was divided by {1 / unit:.4g}, for years.")
        return column.years(most, unit)

    def shares(self, role: str, column: Column) -> np.ndarray:
        """From 0 to 1. Bare numbers are per cent if they are too large to be anything else."""
        wording = self.wording(role, column)
        says_per_cent, says_fraction = wording.take(PER_CENT), wording.take("fractions?")
        values, is_bare = column.ratios()
        if wording.stated_for:
            is_per_cent = says_per_cent and not says_fraction
        else:
            is_large = values[is_bare] > 1
            is_per_cent = is_large.any() if says_per_cent else is_large.all()
        wording.finish(self.origin, "It was read as a share", f"{role}=percent", column.known)
        values = np.where(is_bare & is_per_cent, values / 100, values)
        why = "which is not from 0 to 1 (write per cent with a % sign)"
        column.refuse((values < 0) | (values > 1), why)
        return values
