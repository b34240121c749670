"""What an age effect and a process in time have in common: a name, rows and constraints."""

from __future__ import annotations

from abc import ABC, abstractmethod
from dataclasses import KW_ONLY, dataclass
from typing import ClassVar

import numpy as np
import pytensor.tensor as pt
import xarray as xr
from pytensor.tensor import TensorVariable

from bayesmort.data.errors import InputError
from bayesmort.models.distributions.priors import Priors
from bayesmort.models.terms.cells import ROWS, Cells
from bayesmort.models.terms.graph import Graph
from bayesmort.models.terms.patterns import Pattern

Start = dict[str, np.ndarray | float]
"""Rough values of free variables, by name."""
type Pairs = dict[str, tuple[xr.DataArray, xr.DataArray]]
"""An estimate and its standard error, by name."""


@dataclass(frozen=True)
class Effect:
    """Values along one axis, with a row for each group of populations that shares them."""

    name: str
    _: KW_ONLY
    by: str = "population"
    sums_to: float | None = None

    def __post_init__(self) -> None:
        if not (isinstance(self.name, str) and self.name.isidentifier()):
            raise InputError(f"A term's name must be a word such as kappa, not {self.name!r}.")
        if self.by not in ROWS:
            raise InputError(f"by must be one of {', '.join(ROWS)}, not {self.by!r}.")

    def constraints(
        self, values: np.ndarray, weights: np.ndarray, cells: Cells
    ) -> tuple[np.ndarray, np.ndarray]:
        """C and c such that C · values = c, for one row. ``weights`` is 0 where it has no data."""
        if self.sums_to is None:
            return np.zeros((0, len(values))), np.zeros(0)
        return (weights > 0).astype(float)[None], np.array([self.sums_to])


@dataclass(frozen=True)
class Slot:
    """Where a process stands in its term.

    Attributes:
        axis: ``"year"`` or ``"cohort"``.
        pattern: What it multiplies, if that is fixed.
        unit: The reported series is this times the one that the priors are on.
        patterns: How many series each row has.
    """

    axis: str
    pattern: Pattern | None = None
    unit: float = 1.0
    patterns: int = 1

    @property
    def size(self) -> float:
        return self.pattern.size if self.pattern else 1.0

    @property
    def dims(self) -> tuple[str, ...]:
        """That of its patterns, if it has several."""
        return (self.pattern.dim,) if self.pattern and self.pattern.dim else ()


@dataclass(frozen=True)
class Process(Effect, ABC):
    """A series in time, with its density and its way forward. Arrays are on (row, pattern, time).

    A process of your own defines ``priors``, ``create`` and ``extend``, and perhaps ``start``.

    Attributes:
        sums_to: 0 centres it over the times with data.
        without_trend: Takes out its least-squares polynomial of this degree, mean included.
    """

    _: KW_ONLY
    without_trend: int | None = None

    is_lasting: ClassVar[bool] = True
    is_free: ClassVar[bool] = True
    """Whether it has a value of its own at each time."""
    takes_unit: ClassVar[bool] = False
    """Whether it scales itself by its slot's ``unit``."""

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.sums_to not in (None, 0):
            raise InputError(f"{self.name} can sum to 0 only, not to {self.sums_to!r}.")
        if self.without_trend not in (None, 0, 1, 2, 3):
            raise InputError(f"without_trend is a degree up to 3, not {self.without_trend!r}.")

    @abstractmethod
    def priors(self, slot: Slot) -> Priors:
        """The default priors of its parameters."""

    @abstractmethod
    def create(self, graph: Graph, slot: Slot) -> TensorVariable:
        """Add it and its parameters to the current model."""

    @property
    def series(self) -> str | None:
        """The name of the free variable that holds its values: a hint to the fast sampler."""
        return None

    def extend(
        self, posterior: xr.Dataset, past: np.ndarray, horizon: int, rng: np.random.Generator
    ) -> np.ndarray:
        """What follows ``past``, which has a first axis of samples."""
        raise InputError(f"{type(self).__name__} has no method extend, so it cannot be forecast.")

    def report(self, series: TensorVariable, graph: Graph, slot: Slot) -> TensorVariable:
        """What ``create`` gives, from one series on (row, time): constrained, under its name."""
        series = self.constrained(series[:, None], graph.cells, slot.axis)[:, 0] * slot.unit
        return graph.report(self.name, series, self.by, slot.axis)[:, None]

    def index(self, values: xr.Dataset, cells: Cells) -> xr.DataArray:
        """The series at the times of ``values``."""
        return values[self.name]

    def start(self, series: np.ndarray, cells: Cells, slot: Slot) -> Start:
        """From rough values of the series."""
        return {}

    def estimate(self, series: xr.DataArray, others: xr.Dataset) -> Pairs:
        """Its parameters, from the maximum likelihood series; NaN marks a time without data."""
        return {}

    @property
    def headline(self) -> tuple[str, ...]:
        return tuple(self.priors(Slot("year")))

    @property
    def degree(self) -> int:
        """Of the polynomial that is taken out; −1 for none."""
        if self.without_trend is not None:
            return self.without_trend
        return -1 if self.sums_to is None else 0

    def constraints(
        self, values: np.ndarray, weights: np.ndarray, cells: Cells
    ) -> tuple[np.ndarray, np.ndarray]:
        return self._powers(len(values)) * (weights > 0), np.zeros(self.degree + 1)

    def _polynomial(self, cells: Cells, axis: str) -> tuple[np.ndarray, np.ndarray]:
        """Matrices from a series to its polynomial's coefficients, and from those to its values."""
        weights = cells.weights(self.by, axis)
        powers = self._powers(weights.shape[1])
        weighted = powers * weights[:, None]
        return (np.linalg.pinv(weighted @ powers.T) @ weighted).mT, powers

    def projection(self, cells: Cells, axis: str) -> np.ndarray:
        """On (row, time, time): a series times it has lost its polynomial."""
        solver, powers = self._polynomial(cells, axis)
        return np.eye(powers.shape[1]) - solver @ powers

    def constrained(self, series: TensorVariable, cells: Cells, axis: str) -> TensorVariable:
        """A series on (row, pattern, time), less its polynomial."""
        if self.degree < 0:
            return series
        solver, powers = self._polynomial(cells, axis)
        return series - pt.matmul(pt.matmul(series, solver), powers)

    def _powers(self, count: int) -> np.ndarray:
        return np.linspace(-1, 1, count) ** np.arange(self.degree + 1)[:, None]


def column(posterior: xr.Dataset, name: str) -> np.ndarray:
    """A parameter as (sample, row or 1, 1); 0 if it is absent."""
    if name not in posterior:
        return np.zeros((1, 1, 1))
    return posterior[name].to_numpy().reshape(posterior.sizes["sample"], -1, 1)
