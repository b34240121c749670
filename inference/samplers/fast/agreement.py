"""Holding the recorded density against PyMC's own, before anything is sampled from it."""

from __future__ import annotations

import contextlib
import hashlib
import os
from typing import Any

import numba
import numpy as np
import pymc as pm
import pytensor
from pymc.logprob.utils import ParameterValueError
from pytensor.graph.traversal import toposort

from bayesmort.inference.graphs import interpret
from bayesmort.inference.samplers.fast.density import Density
from bayesmort.inference.samplers.interface import Unsuitable
from bayesmort.inference.tasks.digests import CODE

_DISTANCES = (0.01, 0.3, 1.0, 3.0)  # of each unknown from the start
_STEP = 1e-6
_NIL = -1e30  # below this log-density the kernels need not be exact
_OVERFLOWING = -1e10  # this far out, PyMC's mean deaths may overflow where ours are held
_CODE = CODE["models"], CODE["inference"], *(x.__version__ for x in (numba, np, pm, pytensor))


def require_agreement(density: Density, start: np.ndarray) -> None:
    """Once for each kind of graph and version of the code: an empty file says that they agreed."""
    record = pytensor.config.base_compiledir / "bayesmort" / _kind(density)
    if os.path.exists(record):
        return
    compare(density, start)
    with contextlib.suppress(OSError):
        record.parent.mkdir(exist_ok=True)
        record.touch()


def compare(density: Density, start: np.ndarray) -> None:
    """Raise ``Unsuitable`` if they differ, near the start or far from it."""
    program = density.as_written()
    logps = interpret(density.model.value_vars, density.model.logp(sum=False))

    def theirs(point: np.ndarray) -> float:
        try:
            with np.errstate(all="ignore"):
                return float(sum(map(np.sum, logps(*density.split(point).values()))))
        except ParameterValueError:  # which PyMC's samplers take as no density
            return -np.inf

    rng = np.random.default_rng(0)
    for distance in _DISTANCES:
        point = start + distance * rng.standard_normal(density.size)
        (ours, gradient), expected = program(point), theirs(point)
        if not (ours > _NIL or expected > _NIL):
            continue
        if expected == -np.inf and ours < _OVERFLOWING:
            continue
        if not np.isclose(ours, expected, rtol=1e-6, atol=1e-3):
            raise Unsuitable(f"its log-density is {ours:.6g} where PyMC's is {expected:.6g}")
        # A difference along one direction costs far less than building PyMC's gradient.
        direction = rng.standard_normal(density.size)
        slope = (theirs(point + _STEP * direction) - expected) / _STEP
        allowed = 0.01 * (1 + np.linalg.norm(gradient)) + 1e-6 * abs(expected)
        if abs(gradient @ direction - slope) > allowed:
            raise Unsuitable("its gradient is not that of PyMC's log-density")


def _kind(density: Density) -> str:
    """A digest of the graph's operations and their wiring, without its sizes and constants."""
    order = {node: n for n, node in enumerate(toposort(density.terms))}
    wiring = [
        (
            _name(type(node.op)),
            _name(type(getattr(node.op, "scalar_op", None))),
            _name(getattr(type(node.op), "logp", type(None))),
            *(order.get(x.owner) for x in node.inputs),
        )
        for node in order
    ]
    return hashlib.sha256(repr([_CODE, wiring]).encode()).hexdigest()[:32]


def _name(definition: Any) -> str:
    return f"{definition.__module__}.{definition.__qualname__}"
