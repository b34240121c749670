"""When a pension is paid within each year, and how it rises from one year to the next."""

from __future__ import annotations

import numbers
from dataclasses import dataclass

import numpy as np

from bayesmort.data.errors import InputError
from bayesmort.valuation.increases import LARGEST_RISE, Increase, Linked

MOST_PAYMENTS = 365

_TIMINGS = {"advance": "in advance", "arrears": "in arrears", "continuous": "continuously"}
_FREQUENCIES = {1: "yearly", 2: "half-yearly", 4: "quarterly", 12: "monthly", 52: "weekly"}


@dataclass(frozen=True)
class Payments:
    """A year's pension comes in ``frequency`` equal parts, and rises on each anniversary.

    Attributes:
        escalation: The yearly rise once it is in payment.
        revaluation: The yearly rise before then; None for the same.
    """

    timing: str = "advance"
    frequency: int = 1
    escalation: Increase = 0.0
    revaluation: Increase | None = None

    def __post_init__(self) -> None:
        if self.timing not in _TIMINGS:
            raise InputError(f"timing must be advance, arrears or continuous, not {self.timing!r}.")
        count = self.frequency
        if not isinstance(count, numbers.Integral) or not 1 <= count <= MOST_PAYMENTS:
            raise InputError(
                f"frequency must be a whole number of payments a year from 1 to {MOST_PAYMENTS}, "
                f"such as 12, not {count!r}."
            )
        if self.timing == "continuous" and count != 1:
            raise InputError("A continuous annuity has no frequency. Give one or the other.")
        rises = {"escalation": self.escalation, "revaluation": self.revaluation or 0.0}
        for name, rise in rises.items():
            if isinstance(rise, Linked):
                continue
            if not isinstance(rise, numbers.Real) or not abs(float(rise)) <= LARGEST_RISE:
                raise InputError(
                    f"{name} must be a yearly rate of at most {LARGEST_RISE:g}, not {rise!r}. "
                    "Write 2% as 0.02."
                )

    @property
    def is_yearly_in_advance(self) -> bool:
        return self.timing == "advance" and self.frequency == 1

    @property
    def schedule(self) -> str:
        """Such as ``"monthly in advance"``."""
        if self.timing == "continuous":
            return _TIMINGS[self.timing]
        often = _FREQUENCIES.get(self.frequency, f"{self.frequency} times a year")
        return f"{often} {_TIMINGS[self.timing]}"

    @property
    def paid_at_once(self) -> float:
        """The share of a year's pension that is paid as the year starts."""
        return 1 / self.frequency if self.timing == "advance" else 0.0

    def within_year(self, force: np.ndarray) -> np.ndarray:
        """The mean of exp(−force · s) over the times s of a year's payments."""
        if self.is_yearly_in_advance:
            return np.ones_like(force)
        force = np.where(force == 0, 1e-30, force)
        if self.timing == "continuous":
            return -np.expm1(-force) / force
        step = force / self.frequency
        gap = np.expm1(np.minimum(step, 700)) if self.timing == "arrears" else -np.expm1(-step)
        return -np.expm1(-force) / (self.frequency * gap)
