"""Measuring the series from their conditional mean, given each scale and rate.

A scale correlates a little with hundreds of a series' components. No one tie is strong enough for
the whitening to take up, but together they make the scale the slowest parameter to mix.
"""

from __future__ import annotations

from collections.abc import Callable

import numba
import numpy as np

from bayesmort.inference.samplers.fast.instructions import ROW, row_at
from bayesmort.inference.samplers.fast.pointers import floats, pointer
from bayesmort.inference.samplers.fast.program import Program, Stretch
from bayesmort.inference.samplers.fast.tape import compiled

Array = np.ndarray
_STEP = 1e-4
_WEAKEST_TIE = 0.008
_MOST_EXPLAINED = 0.75  # of a leader's curvature; beyond it a normal is no guide


def sheared(program: Program, gradient: Callable[[Array], Array], is_leader: Array) -> Program:
    """The program in which the other variables are measured from their mean given the leaders.

    Args:
        gradient: Of a log-density that is close to a standard normal's, about 0.
    """
    base, scale = gradient(np.zeros(program.size)), np.ones(program.size)
    places, amounts = [np.zeros((0, 2), np.int64)], [np.zeros(0)]
    for leader in np.flatnonzero(is_leader):
        point = np.zeros(program.size)
        point[leader] = _STEP
        ties = np.nan_to_num(gradient(point) - base, posinf=0, neginf=0) / _STEP
        followers = np.flatnonzero(~is_leader & (np.abs(ties) > _WEAKEST_TIE))
        if 0 < (explained := ties[followers] @ ties[followers]) < -_MOST_EXPLAINED * ties[leader]:
            places.append(np.column_stack([np.full(len(followers), leader), followers]))
            amounts.append(ties[followers])
            scale[leader] = (1 + explained / ties[leader]) ** -0.5
    arrays, row = (np.concatenate(places), np.concatenate(amounts)), np.zeros(ROW, np.int64)
    row[:3] = compiled(shear).address, program.size, len(arrays[1])
    row[3:5] = [array.ctypes.data for array in arrays]
    program = program.after_rows(row, arrays)
    return program.after([Stretch(np.arange(program.size), np.zeros(program.size), scale)])


def shear(address: int, values: int, adjoints: int) -> float:
    """x[follower] += amount · x[leader], in place. No follower leads, so volumes are kept."""
    row = row_at(address)
    places = numba.carray(pointer(row[3]), (row[2], 2), np.int64)
    x, amounts = floats(adjoints if adjoints else values, 0, row[1]), floats(row[4], 0, row[2])
    source = 1 if adjoints else 0
    for n in range(len(amounts)):
        x[places[n, 1 - source]] += amounts[n] * x[places[n, source]]
    return 0.0
