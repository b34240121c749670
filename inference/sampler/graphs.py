"""Working with a PyMC model's graphs without compiling them."""

from __future__ import annotations

import hashlib
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pymc as pm
import pytensor
import pytensor.tensor as pt
from pytensor.compile import Mode, SharedVariable
from pytensor.graph import Constant, clone_replace, vectorize_graph
from pytensor.graph.traversal import ancestors, toposort

_NUMPY = Mode(linker="py", optimizer=None)


def interpret(inputs: Sequence[Any], outputs: Sequence[Any]) -> Any:
    """A function that runs each Op in NumPy: slower for each call, but ready at once."""
    return pytensor.function(
        list(inputs), list(outputs), mode=_NUMPY, on_unused_input="ignore", accept_inplace=True
    )


def over_draws(inputs: Sequence[Any], outputs: Sequence[Any]) -> Any:
    """As ``interpret``, for inputs with a first axis of draws. Outputs that vary gain one."""
    batched = [pt.tensor(dtype=x.dtype, shape=(None, *x.type.shape)) for x in inputs]
    replacements = dict(zip(inputs, batched, strict=True))
    return interpret(batched, vectorize_graph(list(outputs), replacements))


def plain_logp(rv: Any, value: Any) -> Any:
    """PyMC's own log-density of one variable, in terms of the variables that it depends on."""
    return pm.logp(rv.owner.clone().outputs[rv.index], value, warn_rvs=False)


def split_off_data(output: Any, free: Sequence[Any]) -> tuple[Any, Mapping[Any, np.ndarray]]:
    """Compute once all that depends on the data alone, and make it inputs of the graph."""
    varying, from_data = set(free), set[Any]()
    parts: dict[Any, Any] = {}
    for node in toposort([output]):
        from_data.update(x for x in node.inputs if isinstance(x, SharedVariable))
        if varying.intersection(node.inputs) or not all(
            isinstance(x.type, pt.TensorType) for x in node.outputs
        ):
            varying.update(node.outputs)
            parts.update({x: x.type() for x in node.inputs if x in from_data and x not in parts})
        elif from_data.intersection(node.inputs):
            from_data.update(node.outputs)
    values = interpret([], list(parts))()
    return clone_replace(output, parts), dict(zip(parts.values(), values, strict=True))


def fingerprint(output: Any, inputs: Sequence[Any]) -> str:
    """The same for two graphs only if they compute the same function of their inputs."""
    text = pytensor.dprint([*inputs, output], file="str", print_type=True, print_op_info=True)
    digest = hashlib.sha256(text.encode())
    for variable in ancestors([output]):
        if isinstance(variable, Constant) and isinstance(variable.type, pt.TensorType):
            digest.update(np.asarray(variable.data).tobytes())
    return digest.hexdigest()
