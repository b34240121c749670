"""What the terms of a model add to as its PyMC graph is built, and what that tells the sampler."""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pytensor.tensor import TensorVariable

from bayesmort.models.distributions.deaths import NO_COHORT
from bayesmort.models.distributions.priors import Priors
from bayesmort.models.terms.cells import ROWS, Cells

type Dims = tuple[str, ...]


@dataclass(frozen=True, eq=False)
class Layer:
    """One period or cohort term.

    Attributes:
        loading: On (population or 1, pattern, age); an array if it is fixed.
        index: On (row, pattern, time).
        members: Each population's row.
        series: The free variable that holds the index's later values, or all, if its law is one
            that the fast sampler knows. With none, the term is sampled as it stands.
        projection: On (row, time, time): the whole series times it is the index.
        is_lasting: False for an effect that is gone in the next year.
    """

    loading: TensorVariable | np.ndarray
    index: TensorVariable
    members: np.ndarray
    series: str | None = None
    projection: np.ndarray = field(default_factory=lambda: np.zeros((0, 0, 0)))
    is_lasting: bool = True


class Absorbing(NamedTuple):
    """A term's name, its free variable's, each population's row, and the ages that it holds."""

    term: str
    free: str
    members: np.ndarray
    ages: np.ndarray


@dataclass(eq=False)
class Graph:
    """The parts of the log rate in the current PyMC model.

    Attributes:
        levels: The ``Age`` terms by name, each on (population or 1, age).
        absorbing: A level with a free value at each age, which can make up for the average of the
            other terms.
        is_hinted: False if some series with a scale of its own gives the sampler no hint.
    """

    cells: Cells
    priors: Priors
    levels: dict[str, TensorVariable] = field(default_factory=dict)
    layers: list[Layer] = field(default_factory=list)
    cohort: Layer | None = None
    absorbing: Absorbing | None = None
    is_hinted: bool = True

    @property
    def level(self) -> TensorVariable | np.ndarray:
        """On (population or 1, age)."""
        first, *others = self.levels.values() or [np.zeros((1, len(self.cells.labels("age"))))]
        return sum(others, first)

    def dim(self, name: str, labels: np.ndarray) -> str:
        """Add a dimension to the model, unless it has it."""
        model = pm.modelcontext(None)
        if name not in model.coords:
            model.add_coord(name, labels)
        return name

    def rows(self, by: str) -> Dims:
        """The dimensions of a parameter that is shared in this way: none if all share it."""
        return () if by == "all" else (self.dim(ROWS[by], self.cells.rows(by)),)

    def prior(self, key: str, by: str, name: str | None = None) -> TensorVariable:
        """A number for each row, or one for all, with the prior of that key."""
        return self.priors.create(key, name=name, dims=self.rows(by) or None)

    def shared_prior(self, key: str, by: str) -> TensorVariable:
        """As ``prior``, or the variable of that name which an earlier term made."""
        model = pm.modelcontext(None)
        return model[key] if key in model else self.prior(key, by)

    def report(self, name: str, values: TensorVariable, by: str, *dims: str) -> TensorVariable:
        """Keep values that have a first axis of rows in the posterior, and give them back."""
        if by == "all":
            return pm.Deterministic(name, values[0], dims=dims or None)[None]
        return pm.Deterministic(name, values, dims=(*self.rows(by), *dims))

    def spread(self, values: TensorVariable, by: str) -> TensorVariable:
        """With a row for each population, or one for all."""
        return values if by in ("all", "population") else values[self.cells.members(by)]

    def factors(self) -> tuple[TensorVariable | np.ndarray, ...]:
        """The arguments of ``log_rate``. Terms with one pattern are added up before it is used."""
        populations, years, ages = self.cells.deaths.shape
        loadings: list[TensorVariable | np.ndarray] = []
        indices: list[TensorVariable] = []
        for layer in self.layers:
            index = layer.index[layer.members]
            same = [n for n, other in enumerate(loadings) if are_equal(other, layer.loading)]
            if same:
                indices[same[0]] += index
            else:
                loadings.append(layer.loading)
                indices.append(index)
        if not loadings:
            loadings, indices = [np.zeros((1, 1, ages))], [pt.zeros((populations, 1, years))]
        tensors = [pt.as_tensor(x) for x in loadings]
        if any(x.type.shape[0] != 1 for x in tensors):
            every = np.zeros(populations, int)
            tensors = [x[every] if x.type.shape[0] == 1 else x for x in tensors]
        cohort = NO_COHORT
        if self.cohort:
            cohort = self.cohort.loading[:, 0], self.cohort.index[self.cohort.members, 0]
        return self.level, pt.concatenate(tensors, 1), pt.concatenate(indices, 1), *cohort


class ModelOfTerms(pm.Model):
    """A PyMC model that also says how its log rate is made, which any sampler may ignore."""

    layout: Graph


def layout_of(model: pm.Model) -> Graph | None:
    return model.layout if isinstance(model, ModelOfTerms) else None


def are_equal(a: object, b: object) -> bool:
    """Whether two loadings are the same fixed pattern."""
    return isinstance(a, np.ndarray) and isinstance(b, np.ndarray) and np.array_equal(a, b)
