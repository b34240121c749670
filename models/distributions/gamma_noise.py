"""Gamma noise in which each number is a function of a key, so any part can be drawn alone.

It is Marsaglia and Tsang's (2000) method, on the bits of SplitMix64 (Steele and others 2014).
NumPy would need a generator for each cell of a forecast, which took most of a fan's time.
"""

from __future__ import annotations

import math

import numpy as np

from bayesmort.models.distributions.compiled import fast_log, fast_sin, jit

Array = np.ndarray
_STEP = np.uint64(0x9E3779B97F4A7C15)
_FACTORS = np.uint64(0xBF58476D1CE4E5B9), np.uint64(0x94D049BB133111EB)
_SHIFTS = np.uint64(30), np.uint64(27), np.uint64(31)
_HALF, _LOW = np.uint64(32), np.uint64(2**32 - 1)


@jit
def _mixed(state: np.uint64) -> np.uint64:
    state += _STEP
    state = (state ^ (state >> _SHIFTS[0])) * _FACTORS[0]
    state = (state ^ (state >> _SHIFTS[1])) * _FACTORS[1]
    return state ^ (state >> _SHIFTS[2])


@jit
def _uniforms(bits: np.uint64) -> tuple[float, float]:
    """Two within (0, 1)."""
    high, low = np.int32(bits >> _HALF), np.int32(bits & _LOW)
    return (high + 0.5) * 2.0**-32 + 0.5, (low + 0.5) * 2.0**-32 + 0.5


@jit
def _attempt(bits: np.uint64, shape: float) -> float:
    """A standard gamma number for a shape of 1 or more, or 0 if it is rejected."""
    radius, angle = _uniforms(bits)
    z = math.sqrt(-2 * fast_log(radius)) * fast_sin(math.pi * (angle - 0.5))
    d = shape - 1 / 3
    root = max(1 + z / math.sqrt(9 * d), 1e-50)
    v, u = root * root * root, _uniforms(bits * _FACTORS[0] + _STEP)[0]
    return d * v if fast_log(u) < z * z / 2 + d * (1 - v + fast_log(v)) else 0.0


@jit
def multiply_by_gamma(values: Array, variance: Array, rows: Array, cells: Array) -> None:
    """Give ``values`` on (row, year, age) noise of mean 1, and of ``variance`` on (row, age).

    Each number depends on its row's key, and on its cell's in ``cells`` (year, age), alone.
    """
    ages = values.shape[2]
    bits, noise, shapes = np.empty(ages, np.uint64), np.empty(ages), np.empty(ages)
    for n in range(len(values)):
        key = _mixed(rows[n])
        for x in range(ages):  # a shape below 1 is drawn one higher, and then shrunk
            shapes[x] = 1 / variance[n, x] + (variance[n, x] > 1)
        for t in range(len(cells)):
            for x in range(ages):
                bits[x] = _mixed(key + cells[t, x] * _STEP)
            for x in range(ages):
                noise[x] = _attempt(bits[x], shapes[x])
            for x in range(ages):
                while noise[x] == 0:
                    bits[x] = _mixed(bits[x])
                    noise[x] = _attempt(bits[x], shapes[x])
                if variance[n, x] > 1:
                    noise[x] *= _uniforms(_mixed(bits[x]))[0] ** variance[n, x]
            for x in range(ages):
                values[n, t, x] *= noise[x] * variance[n, x]
