"""Working with a PyMC model's graphs without compiling them."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np
import pymc as pm
import pytensor
import pytensor.tensor as pt
from pytensor.compile import Mode, SharedVariable
from pytensor.compile.builders import OpFromGraph
from pytensor.graph import Apply, Constant, Variable, vectorize_graph
from pytensor.tensor.elemwise import Elemwise

_NUMPY = Mode(linker="py", optimizer=None)
UNCOMPILED = {"mode": "FAST_COMPILE"}
"""For PyMC's own predictive sampling, whose time goes on our laws' NumPy in any case."""


def interpret(inputs: Sequence[Any], outputs: Sequence[Any]) -> Any:
    """A function that runs each Op in NumPy: slower for each call, but ready at once."""
    return pytensor.function(
        list(inputs), list(outputs), mode=_NUMPY, on_unused_input="ignore", accept_inplace=True
    )


def value_of(variable: Variable, known: dict[Variable, Any]) -> Any:
    """A graph's value from those ``known``, which it adds to. Not even a function is built."""
    if variable in known:
        return known[variable]
    if isinstance(variable, Constant):
        return variable.data
    if isinstance(variable, SharedVariable):
        return variable.get_value()
    node = variable.owner
    inputs = [value_of(x, known) for x in node.inputs]
    if isinstance(node.op, OpFromGraph):
        inner = dict(zip(node.op.inner_inputs, inputs, strict=True))
        outputs = [value_of(x, inner) for x in node.op.inner_outputs]
    else:
        outputs = perform(node, inputs)
    known.update(zip(node.outputs, outputs, strict=True))
    return known[variable]


def perform(node: Apply, inputs: list[Any]) -> list[Any]:
    """One operation, in NumPy."""
    results: list[list[Any]] = [[None] for _ in node.outputs]
    if isinstance(node.op, Elemwise) and node.outputs[0].dtype.startswith("float"):
        inputs = [np.asarray(x, float) for x in inputs]  # NumPy's reciprocal of the integer 2 is 0
    with np.errstate(all="ignore"):
        node.op.perform(node, inputs, results)
    return [result[0] for result in results]


def over_draws(inputs: Sequence[Any], outputs: Sequence[Any]) -> Any:
    """As ``interpret``, for inputs with a first axis of draws. Outputs that vary gain one."""
    batched = [pt.tensor(dtype=x.dtype, shape=(None, *x.type.shape)) for x in inputs]
    replacements = dict(zip(inputs, batched, strict=True))
    return interpret(batched, vectorize_graph(list(outputs), replacements))


def plain_logp(rv: Any, value: Any) -> Any:
    """PyMC's own log-density of one variable, in terms of the variables that it depends on."""
    return pm.logp(rv.owner.clone().outputs[rv.index], value, warn_rvs=False)
