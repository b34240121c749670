"""A free effect of age: a term of its own, or the pattern of a period or cohort term."""

from __future__ import annotations

from dataclasses import KW_ONLY, dataclass

import numpy as np
import pytensor.tensor as pt
from pytensor.tensor import TensorVariable

from bayesmort.data.errors import InputError
from bayesmort.models.distributions.direction import Direction
from bayesmort.models.distributions.priors import Priors
from bayesmort.models.terms.cells import Cells
from bayesmort.models.terms.effects import Effect, Start
from bayesmort.models.terms.graph import Graph


@dataclass(frozen=True)
class Age(Effect):
    """A value for each age, with at most one constraint.

    Attributes:
        sums_to: Its sum. So that they suit any number of ages, its prior is then on that number
            times each value, and those of the process that it multiplies on that over the number.
        at_reference: Its value at the reference age: 70, or the nearest with deaths.
        unit_size: Whether its root mean square is 1, with every direction equally likely.
        prior: The key of its prior; by default its name.
    """

    _: KW_ONLY
    at_reference: float | None = None
    unit_size: bool = False
    prior: str | None = None

    def __post_init__(self) -> None:
        super().__post_init__()
        given = self.sums_to is not None, self.at_reference is not None, self.unit_size
        if sum(given) > 1:
            raise InputError(f"{self.name} takes one of sums_to, at_reference and unit_size.")

    @property
    def is_constrained(self) -> bool:
        return self.unit_size or (self.sums_to, self.at_reference) != (None, None)

    @property
    def free(self) -> str:
        """The name of its free variable."""
        return f"{self.name}_free" if self.is_constrained else self.name

    def priors(self, default: str) -> Priors:
        return Priors() if self.unit_size else Priors(**{self.prior or self.name: default})

    def unit(self, cells: Cells) -> int:
        """The values that its prior is on, over those reported."""
        return len(cells.labels("age")) if self.sums_to else 1

    def free_ages(self, cells: Cells) -> np.ndarray:
        ages = np.arange(len(cells.labels("age")))
        return ages if self.at_reference is None else np.delete(ages, cells.reference)

    def create(self, graph: Graph) -> TensorVariable:
        """Add it to the current model. It is on (row, age)."""
        cells, ages = graph.cells, graph.cells.labels("age")
        dim = "age" if self.at_reference is None else "free_age"
        dims = (*graph.rows(self.by), graph.dim(dim, ages[self.free_ages(cells)]))
        if self.unit_size:
            free = Direction.create(self.free, np.zeros(len(ages)), dims=dims)
        else:
            free = graph.priors.create(self.prior or self.name, name=self.free, dims=dims)
        values = pt.atleast_2d(free)
        if self.unit_size:
            values = values / pt.sqrt((values**2).mean(axis=1, keepdims=True))
        elif self.sums_to is not None:
            values = (values - values.mean(axis=1, keepdims=True) + self.sums_to) / self.unit(cells)
        elif self.at_reference is not None:
            before, after = values[:, : cells.reference], values[:, cells.reference :]
            fixed = pt.full_like(values[:, :1], self.at_reference)
            values = pt.concatenate([before, fixed, after], axis=1)
        return graph.report(self.name, values, self.by, "age") if self.is_constrained else values

    def start(self, values: np.ndarray, cells: Cells) -> Start:
        return {self.free: values[:, self.free_ages(cells)] * self.unit(cells)}

    def constraints(
        self, values: np.ndarray, weights: np.ndarray, cells: Cells
    ) -> tuple[np.ndarray, np.ndarray]:
        if self.unit_size:  # near the present values, the sphere is flat
            return (values * (weights > 0))[None], np.array([(weights > 0).sum()])
        if self.at_reference is not None:
            return np.eye(len(values))[[cells.reference]], np.array([self.at_reference])
        return super().constraints(values, weights, cells)

    def excess(self, values: np.ndarray, seen: np.ndarray, cells: Cells) -> np.ndarray:
        """What each row must be divided by to meet its constraint; 1 if no scale will do."""
        if self.unit_size:
            size = np.sqrt((values**2 * seen).sum(axis=1) / seen.sum(axis=1))
            return np.copysign(size, (values * seen).sum(axis=1))
        if self.sums_to:
            return (values * seen).sum(axis=1) / self.sums_to
        if self.at_reference:
            return values[:, cells.reference] / self.at_reference
        return np.ones(len(values))
