"""The log-density of ``Damped`` with all its gradients."""

from __future__ import annotations

import math

import numpy as np
import pytensor.tensor as pt
from pytensor.tensor import TensorVariable

from bayesmort.models.distributions.compiled import jit
from bayesmort.models.distributions.kernel_op import KernelOp


@jit
def damped_density(value: np.ndarray, parameters: np.ndarray) -> tuple:
    """``Damped.logp`` summed over series (row, time); ``parameters`` has a column for each."""
    count, years = value.shape
    d_value, d_parameters = np.empty(value.shape), np.empty(parameters.shape)
    push, total = np.zeros(years + 2), 0.0
    for n in range(count):
        y, (sigma, damping, reversion, start) = value[n], parameters[:, n]
        keep, precision = 1 - reversion, 1 / sigma**2
        squares = by_one = by_two = 0.0
        one, two = keep + damping, keep * damping
        for t in range(years - 2):
            surprise = y[t + 2] - one * y[t + 1] + two * y[t]
            push[t + 2] = precision * surprise
            squares += surprise * surprise
            by_one += surprise * y[t + 1]
            by_two += surprise * y[t]
        for t in range(years):
            d_value[n, t] = one * push[t + 1] - push[t] - two * push[t + 2]
        slope, room = y[1] - keep * y[0], 1 - damping**2
        squares += room * slope**2
        d_value[n, 0] += precision * room * slope * keep - y[0] / start**2
        d_value[n, 1] -= precision * room * slope
        total -= (precision * squares + (y[0] / start) ** 2 + years * math.log(2 * math.pi)) / 2
        total += math.log(math.sqrt(room) / start) - (years - 1) * math.log(sigma)
        d_parameters[0, n] = (precision * squares - (years - 1)) / sigma
        d_parameters[1, n] = (
            precision * (by_one - keep * by_two + damping * slope**2) - damping / room
        )
        d_parameters[2, n] = -precision * (by_one - damping * by_two + room * slope * y[0])
        d_parameters[3, n] = ((y[0] / start) ** 2 - 1) / start
    return total, d_value, d_parameters


def fuse_damped(value: TensorVariable, _: TensorVariable, *law: TensorVariable) -> TensorVariable:
    columns = pt.stack(
        [pt.broadcast_to(x.astype("float64"), value.shape[:-1]).ravel() for x in law]
    )
    return KernelOp(damped_density, 2).value(value.reshape((-1, value.shape[-1])), columns)
