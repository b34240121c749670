"""A PyMC model's free variables as one vector, on PyMC's unconstrained scale."""

from __future__ import annotations

import contextlib
import functools
import math
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pymc.distributions.distribution import support_point
from pytensor.tensor import TensorVariable

from bayesmort.data.errors import InputError
from bayesmort.inference.graphs import value_of
from bayesmort.models.distributions.distribution import Distribution


class Unknowns:
    """The layout of that vector.

    Attributes:
        shapes: Of each free variable's unconstrained value, in the order of the vector.
    """

    def __init__(self, model: pm.Model) -> None:
        if model.discrete_value_vars:
            name = model.discrete_value_vars[0].name
            raise InputError(f"NUTS cannot sample {name}, which is discrete; sum it out.")
        if not model.free_RVs:
            raise InputError("This PyMC model has no free variable to sample.")
        self.model = model
        self.shapes = self._shapes()
        self.size = sum(map(math.prod, self.shapes.values()))

    @functools.cached_property
    def places(self) -> dict[str, np.ndarray]:
        """Where each free variable's elements are in the vector."""
        return self.split(np.arange(self.size))

    def split(self, flat: np.ndarray) -> dict[str, np.ndarray]:
        """The free variables of vectors on (..., size)."""
        ends = np.cumsum([math.prod(shape) for shape in self.shapes.values()])
        parts = zip(self.shapes.items(), np.split(flat, ends[:-1], axis=-1), strict=True)
        return {name: part.reshape(flat.shape[:-1] + shape) for (name, shape), part in parts}

    def flatten(self, start: Mapping[str, Any]) -> np.ndarray:
        """A vector from constrained values; one that is missing or unfit starts centrally."""
        flat = np.full(self.size, np.nan)
        known: dict[TensorVariable, np.ndarray] = {}
        for rv in self.model.free_RVs:
            places = self.places[rv.name]
            for guess in self._guesses(rv, start):
                guess = pt.as_tensor(guess).astype("float64")
                with contextlib.suppress(ValueError):  # of another shape
                    value = np.asarray(value_of(self._unconstrained(rv, guess), known))
                    # A start may have leading axes of rows that this variable shares.
                    flat[places] = value.mean(axis=tuple(range(value.ndim - places.ndim)))
                if np.isfinite(flat[places]).all():
                    break
            known[rv] = value_of(self.constrained(rv, pt.as_tensor(flat[places])), known)
        return flat

    def constrained(self, rv: TensorVariable, value: TensorVariable) -> TensorVariable:
        """The graph of a random variable, from that of its unconstrained value."""
        transform = self.model.rvs_to_transforms.get(rv)
        return transform.backward(value, *rv.owner.inputs) if transform else value

    def _unconstrained(self, rv: TensorVariable, value: TensorVariable) -> TensorVariable:
        transform = self.model.rvs_to_transforms.get(rv)
        return transform.forward(value, *rv.owner.inputs) if transform else value

    def _guesses(self, rv: TensorVariable, start: Mapping[str, Any]) -> Iterator[Any]:
        for given in (start.get(rv.name), self.model.rvs_to_initial_values.get(rv)):
            if given is not None and not isinstance(given, str):
                yield given
        if isinstance(rv.owner.op, Distribution):
            yield rv.owner.op.centre(*rv.owner.op.dist_params(rv.owner))
        else:
            yield support_point(rv)

    def _shapes(self) -> dict[str, tuple[int, ...]]:
        """From each variable's support point, since a flat one cannot be drawn."""
        known: dict[TensorVariable, np.ndarray] = {}
        shapes = {}
        for rv in self.model.free_RVs:
            known[rv] = value_of(support_point(rv), known)
            shapes[rv.name] = np.shape(value_of(self._unconstrained(rv, rv), known))
        return shapes
