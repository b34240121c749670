"""A PyMC model's log-density as a program, so that no model, prior or panel is compiled."""

from __future__ import annotations

import functools
import math
from collections.abc import Mapping
from typing import Any

import numpy as np
import pymc as pm
import pytensor
import pytensor.tensor as pt
from pymc.distributions.distribution import support_point
from pytensor.graph import clone_replace, rewrite_graph
from pytensor.graph.traversal import ancestors
from pytensor.tensor import TensorVariable

from bayesmort.data.errors import InputError
from bayesmort.inference.graphs import interpret, plain_logp
from bayesmort.inference.samplers.fast import (  # noqa: F401  (each registers its kernel)
    count_kernels,
    damped_kernel,
    field_kernel,
    walk_kernel,
)
from bayesmort.inference.samplers.fast.fused import fused
from bayesmort.inference.samplers.fast.kernel_calls import call_python
from bayesmort.inference.samplers.fast.tape import Operand, Tape, Traced
from bayesmort.inference.samplers.fast.translation import Translator, Untranslatable
from bayesmort.models.distributions.distribution import Distribution


class Density:
    """The log posterior of one model and its data, on PyMC's unconstrained scale.

    Attributes:
        shapes: Of each free variable's unconstrained value, in the order of the flat vector.
    """

    def __init__(self, model: pm.Model) -> None:
        for rv in model.discrete_value_vars:
            raise InputError(f"NUTS cannot sample {rv.name}, which is discrete; sum it out.")
        if not model.free_RVs:
            raise InputError("This PyMC model has no free variable to sample.")
        self.model = model
        self.shapes = _value_shapes(model)
        self.size = sum(map(math.prod, self.shapes.values()))
        self._compiled: dict[tuple[int, ...], tuple[list[TensorVariable], Any]] = {}

    @functools.cached_property
    def places(self) -> dict[str, np.ndarray]:
        """Where each free variable's elements are in the flat vector."""
        return self.split(np.arange(self.size))

    def split(self, flat: np.ndarray) -> dict[str, np.ndarray]:
        """The free variables of vectors on (..., size)."""
        ends = np.cumsum([math.prod(shape) for shape in self.shapes.values()])
        parts = zip(self.shapes.items(), np.split(flat, ends[:-1], axis=-1), strict=True)
        return {name: part.reshape(flat.shape[:-1] + shape) for (name, shape), part in parts}

    @functools.cached_property
    def terms(self) -> list[TensorVariable]:
        """Of ``model.logp()``, with a kernel in place of each term that has one."""
        model = self.model
        terms = [potential.sum() for potential in model.potentials]
        for rv in model.basic_RVs:
            op, transform = rv.owner.op, model.rvs_to_transforms.get(rv)
            has_kernel = fused.dispatch(type(op)) is not fused.dispatch(object)
            term = fused(op, rv, *op.dist_params(rv.owner)) if has_kernel else None
            terms.append(plain_logp(rv, rv).sum() if term is None else term)
            if transform:
                terms.append(transform.log_jac_det(model.rvs_to_values[rv], *rv.owner.inputs).sum())
        return terms

    @functools.cached_property
    def _constrained(self) -> dict[TensorVariable, TensorVariable]:
        graphs = {}
        for rv in self.model.basic_RVs:
            value, transform = self.model.rvs_to_values[rv], self.model.rvs_to_transforms.get(rv)
            graphs[rv] = transform.backward(value, *rv.owner.inputs) if transform else value
        return graphs

    def translator(self, tape: Tape, values: Mapping[str, Operand] | None = None) -> Translator:
        """One that knows the observations, and these unconstrained values."""
        translator = Translator(tape, aliases=self._constrained)
        for name, value in (values or {}).items():
            self.bind(translator, name, value)
        return translator

    def bind(self, translator: Translator, name: str, value: Operand) -> None:
        translator.known[self.model.rvs_to_values[self.model[name]]] = value

    def record(self, translator: Translator) -> Traced:
        """The log-density. Terms without instructions are left to PyTensor, which is slower."""
        parts, others = [], []
        for n, term in enumerate(self.terms):
            try:
                parts.append(translator(term))
            except Untranslatable:
                others.append(n)
        if others:
            inputs, function = self._compile(tuple(others))
            parts.append(call_python(translator.tape, function, [translator(x) for x in inputs]))
        return functools.reduce(Traced.__add__, parts, translator.tape.store(0.0))

    def _compile(self, chosen: tuple[int, ...]) -> tuple[list[TensorVariable], Any]:
        if chosen not in self._compiled:
            logp = pt.add(0.0, *self.model.replace_rvs_by_values([self.terms[n] for n in chosen]))
            inputs = [x for x in self.model.value_vars if x in set(ancestors([logp]))]
            outputs = [logp, *pt.grad(logp, inputs, disconnected_inputs="ignore")]
            self._compiled[chosen] = inputs, pm.compile(inputs, outputs, allow_input_downcast=True)
        return self._compiled[chosen]

    def flatten(self, start: Mapping[str, Any]) -> np.ndarray:
        """A vector from constrained values; what is missing or out of range starts centrally."""
        flat, settled = np.empty(self.size), self.translator(Tape())

        def evaluate(graph: TensorVariable) -> np.ndarray:
            try:
                return settled(pt.as_tensor(graph))
            except Untranslatable:
                earlier = {rv: rv.type.filter_variable(x) for rv, x in values.items()}
                with np.errstate(all="ignore"):
                    return interpret([], [clone_replace(graph, earlier)])()[0]

        values: dict[TensorVariable, TensorVariable] = {}
        for rv, places in zip(self.model.free_RVs, self.places.values(), strict=True):
            transform, op = self.model.rvs_to_transforms.get(rv), rv.owner.op
            for value in (start.get(rv.name), self.model.rvs_to_initial_values.get(rv), ...):
                if value is ...:
                    is_ours = isinstance(op, Distribution)
                    value = op.centre(*op.dist_params(rv.owner)) if is_ours else support_point(rv)
                if value is None or isinstance(value, str):
                    continue
                value = pt.as_tensor(evaluate(value)).astype("float64")
                moved = np.asarray(
                    evaluate(transform.forward(value, *rv.owner.inputs) if transform else value)
                )
                # A start may have leading axes of rows that this variable shares.
                flat[places] = moved.mean(axis=tuple(range(max(moved.ndim - places.ndim, 0))))
                if np.isfinite(flat[places]).all():
                    break
            self.bind(settled, rv.name, flat[places])
            value = pt.as_tensor(flat[places])
            value = transform.backward(value, *rv.owner.inputs) if transform else value
            values[rv] = pt.as_tensor(np.asarray(evaluate(value), rv.dtype))
        return flat


def _value_shapes(model: pm.Model) -> dict[str, tuple[int, ...]]:
    values = []
    for rv in model.free_RVs:
        transform = model.rvs_to_transforms.get(rv)
        values.append(transform.forward(rv, *rv.owner.inputs) if transform else rv)
    features = [pt.rewriting.shape.ShapeFeature()]
    graph = pytensor.graph.FunctionGraph(outputs=[v.shape for v in values], features=features)
    shapes = interpret([], rewrite_graph(graph, include=("ShapeOpt",), clone=False).outputs)()
    return {rv.name: tuple(map(int, s)) for rv, s in zip(model.free_RVs, shapes, strict=True)}
