"""Discounting, at one rate or on a yield curve."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from bayesmort.data.errors import DataWarning, InputError, warn_caller
from bayesmort.data.lists.columns import ratio

type Interest = float | str | Mapping[float, float] | pd.Series | Sequence[float] | np.ndarray

LONGEST_TERM = 1000
_SHARE_BEYOND_THE_CURVE = 0.01
_LANDMARKS = (1, 10, 30)


@dataclass(frozen=True)
class Curve:
    """Yearly effective spot rates by term. The forward rate is constant between terms."""

    terms: np.ndarray
    spots: np.ndarray

    @classmethod
    def parse(cls, interest: Interest, name: str = "interest") -> Curve:
        try:
            if isinstance(interest, Mapping | pd.Series):
                pairs = sorted((float(k), _rate(v)) for k, v in interest.items())
            else:
                pairs = [(n + 1.0, _rate(v)) for n, v in enumerate(np.atleast_1d(interest))]
            # Nothing is discounted over no time; but a Series' own row numbers are not terms.
            has_row_numbers = isinstance(getattr(interest, "index", None), pd.RangeIndex)
            if len(pairs) > 1 and pairs[0][0] == 0 and not has_row_numbers:
                del pairs[0]
            terms, spots = np.array(pairs).T
        except (TypeError, ValueError):
            raise InputError(
                f"{name} must be a yearly rate such as 0.03 or 3%, or spot rates by term in years "
                f"such as {{1: 0.02, 30: 0.035}}, not {interest!r}."
            ) from None
        if (wild := ~(np.abs(spots) < 0.5)).any():
            raise InputError(
                f"An {name} rate of {spots[wild][0]:g} is out of range. Write 3% as 0.03."
            )
        if not ((terms > 0) & (terms <= LONGEST_TERM)).all() or (np.diff(terms) == 0).any():
            raise InputError(
                f"The terms of a yield curve must be distinct numbers of years, above 0 and up to "
                f"{LONGEST_TERM:,}; these run from {terms.min():g} to {terms.max():g}."
            )
        return cls(terms, spots)

    @property
    def is_flat(self) -> bool:
        return not np.ptp(self.spots)

    @property
    def name(self) -> str:
        return f"at {100 * self.spots[0]:g}%" if self.is_flat else "on a yield curve"

    @property
    def in_words(self) -> str:
        """The rate, or the spot rates at 1, 10 and 30 years."""
        if self.is_flat:
            return f"{100 * self.spots[0]:g}% a year"
        return (
            ", ".join(f"{spot:.2%} at {term}" for term, spot in self.landmarks.items()) + " years"
        )

    @property
    def landmarks(self) -> dict[int, float]:
        total = self.forces(_LANDMARKS[-1]).cumsum()
        return {term: float(np.expm1(total[term - 1] / term)) for term in _LANDMARKS}

    def forces(self, years: int) -> np.ndarray:
        """The force of interest in each of the first years."""
        times, forces = np.arange(years + 1), np.log1p(self.spots)
        within = np.interp(times, np.append(0, self.terms), np.append(0, forces * self.terms))
        return np.diff(np.where(times > self.terms[-1], forces[-1] * times, within))

    def warn_if_short(self, values: np.ndarray, name: str = "yield curve") -> None:
        """Warn if much of the value, given by year, is paid after the last term."""
        beyond, total = values[int(self.terms[-1]) + 1 :].sum(), values.sum()
        if not self.is_flat and beyond > _SHARE_BEYOND_THE_CURVE * total:
            warn_caller(
                f"The {name} ends at {self.terms[-1]:g} years, and {beyond / total:.0%} of "
                f"the value is paid later. Its last spot rate, {self.spots[-1]:.2%}, is used "
                "there; add longer terms to choose another.",
                DataWarning,
            )


def _rate(given: Any) -> float:
    found = ratio(given) if isinstance(given, str) else None
    return found[0] if found else float(given)
