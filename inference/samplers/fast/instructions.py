"""The instructions that a log-density is run from, each with its derivative.

A program is a table with a row for each instruction. All work on one array of values, and
running them backwards fills an array of adjoints: reverse-mode differentiation. Each is compiled
once, so a new model, prior or panel compiles nothing.

An instruction is ``function(row, values, adjoints)``, of three addresses. It runs forwards if
``adjoints`` is 0. Its row has the function's address, the place and the size of its result, and
then its operands.
"""

from __future__ import annotations

import math

import numba
import numpy as np

from bayesmort.inference.samplers.fast.pointers import call, floats, pointer
from bayesmort.models.distributions.compiled import jit
from bayesmort.models.distributions.stable import digamma

ROW = 14
POWER, EXP, LOG, LOG1P, SOFTPLUS, SIGMOID, TANH, ABS, GAMMALN, POSITIVE = range(10)
"""The functions of ``apply``, as a row of the program codes them."""


@jit
def row_at(address: int) -> np.ndarray:
    return numba.carray(pointer(address), ROW, np.int64)


@jit
def forwards(program: np.ndarray, values: np.ndarray) -> None:
    for n in range(len(program)):
        call(program[n, 0], program.ctypes.data + 8 * ROW * n, values.ctypes.data, 0)


@jit
def backwards(program: np.ndarray, values: np.ndarray, adjoints: np.ndarray) -> None:
    for n in range(len(program) - 1, -1, -1):
        row = program.ctypes.data + 8 * ROW * n
        call(program[n, 0], row, values.ctypes.data, adjoints.ctypes.data)


def move(address: int, values: int, adjoints: int) -> float:
    """Gather scattered values into a vector, or add a vector's values into scattered places.

    Each is the other's derivative. A run is (start in the vector, length, first place, stride).
    """
    row = row_at(address)
    runs, is_sum = numba.carray(pointer(row[3]), (row[4], 4), np.int64), row[5] == 1
    base = adjoints if adjoints else values
    if not adjoints:
        out = floats(values, row[1], row[2])
        for i in range(len(out)):
            out[i] = 0.0
    gathers = is_sum == (adjoints != 0)
    for r in range(len(runs)):
        vector, stride = floats(base, runs[r, 0], runs[r, 1]), runs[r, 3]
        places = floats(base, runs[r, 2], runs[r, 1])
        if gathers and stride == 1:
            for i in range(len(vector)):
                vector[i] += places[i]
        elif stride == 1:
            for i in range(len(vector)):
                places[i] += vector[i]
        else:
            for i in range(len(vector)):
                place = floats(base, runs[r, 2] + i * stride, 1)
                if gathers:
                    vector[i] += place[0]
                else:
                    place[0] += vector[i]
    return 0.0


def add(address: int, values: int, adjoints: int) -> float:
    """a + sign · b."""
    row = row_at(address)
    base, size, sign = adjoints if adjoints else values, row[2], float(row[5])
    out, a, b = floats(base, row[1], size), floats(base, row[3], size), floats(base, row[4], size)
    if not adjoints:
        for i in range(size):
            out[i] = a[i] + sign * b[i]
        return 0.0
    for i in range(size):
        a[i] += out[i]
    for i in range(size):
        b[i] += sign * out[i]
    return 0.0


def multiply(address: int, values: int, adjoints: int) -> float:
    """a · b, where b counts as 0 if the last operand is set and a is 0: a choice by a mask."""
    row = row_at(address)
    size, is_mask = row[2], row[5] == 1
    a, b = floats(values, row[3], size), floats(values, row[4], size)
    if not adjoints:
        out = floats(values, row[1], size)
        for i in range(size):
            out[i] = 0.0 if is_mask and a[i] == 0 else a[i] * b[i]
        return 0.0
    out, by_a, by_b = (
        floats(adjoints, row[1], size),
        floats(adjoints, row[3], size),
        floats(adjoints, row[4], size),
    )
    if not is_mask:
        for i in range(size):
            by_a[i] += 0.0 if out[i] == 0 else out[i] * b[i]
    for i in range(size):
        by_b[i] += 0.0 if out[i] == 0 else out[i] * a[i]
    return 0.0


@jit
def _value_and_slope(kind: int, x: float, power: float) -> tuple[float, float]:
    if kind == POWER:
        if power == 2:
            return x * x, 2 * x
        if power == -1:
            return 1 / x, -1 / (x * x)
        return x**power, power * x ** (power - 1)
    if kind == EXP:
        return math.exp(x), math.exp(x)
    if kind == LOG:
        return math.log(x), 1 / x
    if kind == LOG1P:
        return math.log1p(x), 1 / (1 + x)
    if kind == SOFTPLUS:
        return max(x, 0.0) + math.log1p(math.exp(-abs(x))), 1 / (1 + math.exp(-x))
    if kind == SIGMOID:
        return 1 / (1 + math.exp(-x)), 1 / (2 + 2 * math.cosh(x))
    if kind == TANH:
        return math.tanh(x), 1 / math.cosh(x) ** 2
    if kind == ABS:
        return abs(x), 1.0 if x > 0 else -1.0
    if kind == GAMMALN:
        return math.lgamma(x), digamma(x) if x > 0 else math.nan
    return 1.0 if x > 0 else 0.0, 0.0


def apply(address: int, values: int, adjoints: int) -> float:
    """A function of each element. Its slopes are kept just after the result."""
    row = row_at(address)
    size = row[2]
    slopes = floats(values, row[1] + size, size)
    if not adjoints:
        out, x = floats(values, row[1], size), floats(values, row[3], size)
        power = floats(values, row[5], 1)[0]
        for i in range(size):
            out[i], slopes[i] = _value_and_slope(row[4], x[i], power)
        return 0.0
    out, x = floats(adjoints, row[1], size), floats(adjoints, row[3], size)
    for i in range(size):
        # A branch that was not taken may have no slope, and must not spoil the gradient.
        x[i] += 0.0 if out[i] == 0 else out[i] * slopes[i]
    return 0.0


@jit
def _matrix(base: int, start: int, n: int, rows: int, columns: int) -> np.ndarray:
    address = base + 8 * (start + n * rows * columns)
    return numba.carray(pointer(address), (rows, columns), np.float64)


@jit
def _add_into(total: np.ndarray, part: np.ndarray) -> None:
    for i in range(total.shape[0]):
        for j in range(total.shape[1]):
            total[i, j] += part[i, j]


def matmul(address: int, values: int, adjoints: int) -> float:
    """a @ b for stacks of matrices, with flags for which of the two vary.

    The place of one that does not is counted from the address 0.
    """
    row = row_at(address)
    count, rows, inner, columns = row[5], row[6], row[7], row[8]
    for n in range(count):
        a = _matrix(values if row[9] else 0, row[3], n, rows, inner)
        b = _matrix(values if row[10] else 0, row[4], n, inner, columns)
        if not adjoints:
            np.dot(a, b, _matrix(values, row[1], n, rows, columns))
            continue
        out = _matrix(adjoints, row[1], n, rows, columns)
        if row[9]:
            _add_into(_matrix(adjoints, row[3], n, rows, inner), np.dot(out, b.T))
        if row[10]:
            _add_into(_matrix(adjoints, row[4], n, inner, columns), np.dot(a.T, out))
    return 0.0


def external(address: int, values: int, adjoints: int) -> float:
    """A function with its own derivatives, by a table of (place, size, place of the derivative).

    Its result is one number, or a vector with an element for each element of its inputs.
    """
    row = row_at(address)
    if not adjoints:
        return call(row[3], row[4], values, row[1])
    out = floats(adjoints, row[1], row[2])
    inputs = numba.carray(pointer(row[5]), (row[6], 3), np.int64)
    for n in range(len(inputs)):
        x = floats(adjoints, inputs[n, 0], inputs[n, 1])
        slopes = floats(values, inputs[n, 2], inputs[n, 1])
        if len(out) > 1:
            for i in range(len(x)):
                x[i] += out[i] * slopes[i]
        else:
            weight = out[0]
            for i in range(len(x)):
                x[i] += weight * slopes[i]
    return 0.0
