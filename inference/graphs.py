"""Working with a PyMC model's graphs without compiling them."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import pymc as pm
import pytensor
import pytensor.tensor as pt
from pytensor.compile import Mode
from pytensor.graph import vectorize_graph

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
