"""Recording array arithmetic as a program of ``instructions``.

A ``Traced`` array holds no numbers, only the place of each element among the program's values.
Slicing, joining and broadcasting move places about, and cost nothing when the program runs.
"""

from __future__ import annotations

import functools
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from bayesmort.inference.samplers.fast import instructions
from bayesmort.inference.samplers.fast.pointers import SIGNATURE
from bayesmort.models.distributions.compiled import c_function

type Operand = Traced | np.ndarray | float


@functools.cache
def compiled(instruction: Callable[[int, int, int], float]) -> Any:
    return c_function(instruction, SIGNATURE)


class Tape:
    """A program as it is being recorded.

    Attributes:
        values: The program's, with its constants filled in. It grows during the recording.
    """

    def __init__(self) -> None:
        self.values, self.size = np.zeros(1024), 0
        self._rows: list[list[int]] = []
        self._kept: list[Any] = []

    @property
    def program(self) -> np.ndarray:
        return np.array(self._rows, np.int64).reshape(-1, instructions.ROW)

    def reserve(self, *shape: int) -> Traced:
        """Room for an array of zeros."""
        start, self.size = self.size, self.size + int(np.prod(shape))
        if self.size > len(self.values):
            self.values = np.concatenate([self.values, np.zeros(2 * self.size - len(self.values))])
        return Traced(self, np.arange(start, self.size).reshape(shape))

    def store(self, array: Operand) -> Traced:
        """An array among the values, from where it can be changed after the recording."""
        if isinstance(array, Traced):
            return array
        stored = self.reserve(*np.shape(array))
        self.values[stored.places] = array
        return stored

    def address(self, array: np.ndarray) -> int:
        """Of an array outside the values, which the tape keeps alive."""
        self._kept.append(array)
        return array.ctypes.data

    def start(self, array: Operand, shape: tuple[int, ...] | None = None) -> int:
        """Where the array starts, broadcast to ``shape``, once its elements follow one another."""
        if not isinstance(array, Traced):
            array = self.store(array if shape is None else np.broadcast_to(array, shape))
        places = (array.places if shape is None else np.broadcast_to(array.places, shape)).ravel()
        if (np.diff(places) == 1).all():
            return int(places[0]) if len(places) else 0
        out = self.reserve(len(places))
        self._move(out, int(out.places[0]), places, is_sum=False)
        return int(out.places[0])

    def record(self, instruction: Callable[..., float], out: Traced, *operands: int) -> Traced:
        first = int(out.places.flat[0]) if out.places.size else 0
        row = [compiled(instruction).address, first, out.places.size, *map(int, operands)]
        self._rows.append(row + [0] * (instructions.ROW - len(row)))
        return out

    def add_up(self, array: Traced, into: np.ndarray, shape: tuple[int, ...]) -> Traced:
        """An array of ``shape``, to whose flat position ``into`` each element is added."""
        start, out = self.start(array), self.reserve(*shape)
        places = out.places.ravel()[np.broadcast_to(into, array.shape)]
        return self._move(out, start, places.ravel(), is_sum=True)

    def _move(self, out: Traced, start: int, places: np.ndarray, is_sum: bool) -> Traced:
        runs = _runs(places)
        runs[:, 0] += start
        return self.record(instructions.move, out, self.address(runs), len(runs), is_sum)


def _runs(places: np.ndarray) -> np.ndarray:
    """Stretches of evenly spaced places, as ``instructions.move`` takes them."""
    if not len(places):
        return np.zeros((0, 4), np.int64)
    steps = np.diff(places, append=places[-1])
    # A run ends at a step that differs from the one before, unless that one began the run.
    changes = np.r_[False, steps[1:] != steps[:-1]]
    streak = np.arange(len(steps)) - np.maximum.accumulate(np.arange(len(steps)) * ~changes)
    starts = np.r_[0, np.flatnonzero(streak[:-1] % 2 == 1) + 1]
    lengths = np.diff(starts, append=len(places))
    return np.column_stack([starts, lengths, places[starts], steps[starts]]).astype(np.int64)


class Traced:
    """An array whose values are known only when the program runs."""

    __array_ufunc__ = None  # so that NumPy leaves ``array + traced`` to us

    def __init__(self, tape: Tape, places: np.ndarray) -> None:
        self.tape, self.places = tape, np.asarray(places)

    @property
    def shape(self) -> tuple[int, ...]:
        return self.places.shape

    @property
    def ndim(self) -> int:
        return self.places.ndim

    def __getitem__(self, key: Any) -> Traced:
        return Traced(self.tape, self.places[key])

    def reshape(self, *shape: int) -> Traced:
        return Traced(self.tape, self.places.reshape(shape))

    def transpose(self, *axes: int) -> Traced:
        return Traced(self.tape, self.places.transpose(axes))

    def sum(self, axis: int | Sequence[int] | None = None) -> Traced:
        axes: Any = axis if axis is None or isinstance(axis, int) else tuple(axis)
        kept, shape = self.places.sum(axes, keepdims=True).shape, self.places.sum(axes).shape
        return self.tape.add_up(self, np.arange(int(np.prod(kept))).reshape(kept), shape)

    def apply(self, kind: int, power: float = 0.0) -> Traced:
        """One of the functions that ``instructions`` names, of each element."""
        start, exponent = self.tape.start(self), self.tape.start(power)
        out = self.tape.reserve(2, *self.shape)[0]
        return self.tape.record(instructions.apply, out, start, kind, exponent)

    def __add__(self, other: Operand) -> Traced:
        return _binary(instructions.add, self, other, 1)

    def __sub__(self, other: Operand) -> Traced:
        return _binary(instructions.add, self, other, -1)

    def __rsub__(self, other: Operand) -> Traced:
        return _binary(instructions.add, other, self, -1)

    def __mul__(self, other: Operand) -> Traced:
        return _binary(instructions.multiply, self, other, 0)

    __radd__, __rmul__ = __add__, __mul__

    def __neg__(self) -> Traced:
        return 0.0 - self

    def __truediv__(self, other: Operand) -> Traced:
        return self * other**-1.0

    def __rtruediv__(self, other: Operand) -> Traced:
        return self**-1.0 * other

    def __pow__(self, power: float) -> Traced:
        return self.apply(instructions.POWER, power)

    def __matmul__(self, other: Operand) -> Traced:
        return _matmul(self, other)

    def __rmatmul__(self, other: Operand) -> Traced:
        return _matmul(other, self)


def shape_of(array: Operand) -> tuple[int, ...]:
    return array.shape if isinstance(array, Traced) else np.shape(array)


def tape_of(*arrays: Any) -> Tape | None:
    """None if all are constants."""
    return next((array.tape for array in arrays if isinstance(array, Traced)), None)


def rearranged(function: Callable[..., np.ndarray], *arrays: Any) -> Any:
    """The result of a NumPy function that only moves the arrays' elements about."""
    if (tape := tape_of(*arrays)) is None:
        return function(*arrays)
    return Traced(tape, function(*(tape.store(array).places for array in arrays)))


def concatenate(arrays: Sequence[Operand], axis: int) -> Any:
    return rearranged(lambda *places: np.concatenate(places, axis), *arrays)


def broadcast_to(array: Operand, shape: tuple[int, ...]) -> Any:
    return rearranged(lambda places: np.broadcast_to(places, shape), array)


def where(mask: Any, chosen: Operand, other: Operand) -> Any:
    """``np.where``, for a mask of 0 and 1. What is not chosen may be infinite or NaN."""
    if not isinstance(mask, Traced):
        return rearranged(lambda a, b: np.where(mask, a, b), chosen, other)
    first = _binary(instructions.multiply, mask, chosen, 1)
    return first + _binary(instructions.multiply, 1.0 - mask, other, 1)


def _binary(instruction: Callable[..., float], a: Operand, b: Operand, option: int) -> Traced:
    tape, shape = tape_of(a, b), np.broadcast_shapes(shape_of(a), shape_of(b))
    assert tape
    starts = tape.start(a, shape), tape.start(b, shape)
    return tape.record(instruction, tape.reserve(*shape), *starts, option)


def _matmul(a: Any, b: Any) -> Traced:
    tape, (rows, inner), columns = tape_of(a, b), a.shape[-2:], b.shape[-1]
    assert tape
    stack = np.broadcast_shapes(a.shape[:-2], b.shape[:-2])
    count = int(np.prod(stack))
    if np.prod(b.shape[:-2]) == 1 < count:  # one tall product, with no copies of b
        tall = _matmul(a.reshape(count * rows, inner), b.reshape(inner, columns))
        return tall.reshape(*stack, rows, columns)
    starts = _factor(tape, a, (*stack, rows, inner)), _factor(tape, b, (*stack, inner, columns))
    out, varies = tape.reserve(*stack, rows, columns), (isinstance(x, Traced) for x in (a, b))
    return tape.record(instructions.matmul, out, *starts, count, rows, inner, columns, *varies)


def _factor(tape: Tape, matrices: Any, shape: tuple[int, ...]) -> int:
    """Where they start. Constants stay outside the values, shared and with no adjoints to clear."""
    if isinstance(matrices, Traced):
        return tape.start(matrices, shape)
    return tape.address(np.ascontiguousarray(np.broadcast_to(matrices, shape), float)) // 8
