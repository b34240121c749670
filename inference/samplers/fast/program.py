"""A recorded log-density, ready to run, and the linear maps that can be put in front of it."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

import numba
import numpy as np

from bayesmort.inference.samplers.fast.instructions import ROW, backwards, forwards, row_at
from bayesmort.inference.samplers.fast.pointers import floats, pointer
from bayesmort.inference.samplers.fast.tape import Tape, Traced, compiled
from bayesmort.models.distributions.compiled import jit

Array = np.ndarray


class Machine(NamedTuple):
    """What one thread needs to run a program, whose input is its first values."""

    rows: Array
    values: Array
    adjoints: Array
    result: int
    parameters: Array


@jit
def evaluate(machine: Machine, point: Array, gradient: Array) -> float:
    """The log-density at a point; ``gradient`` is filled in."""
    values, adjoints = machine.values, machine.adjoints
    for i in range(len(point)):
        values[i] = point[i]
    forwards(machine.rows, values)
    for i in range(len(adjoints)):
        adjoints[i] = 0.0
    adjoints[machine.result] = 1.0
    backwards(machine.rows, values, adjoints)
    for i in range(len(point)):
        gradient[i] = adjoints[i]
    return values[machine.result]


@dataclass(frozen=True, eq=False)
class Stretch:
    """x[places] becomes shift + scale · (x + Σ_r gain[r] · direction[r] · (direction[r] · x)).

    ``places`` rise. Directions are in single precision, which halves the memory that is read.
    """

    places: Array
    shift: Array
    scale: Array
    directions: Array = field(default_factory=lambda: np.zeros((0, 0)))
    gains: Array = field(default_factory=lambda: np.zeros(0))


def stretch(address: int, values: int, adjoints: int) -> float:
    """The instruction of a ``Stretch``. It works in place, and being linear saves nothing."""
    row = row_at(address)
    size, rank = row[2], row[3]
    places = numba.carray(pointer(row[4]), size, np.int64)
    shift, scale, gains = floats(row[5], 0, size), floats(row[6], 0, size), floats(row[8], 0, rank)
    directions = numba.carray(pointer(row[7]), (rank, size), np.float32)
    whole = floats(adjoints if adjoints else values, 0, row[1])
    if size == len(whole):  # the places are then in order
        if not adjoints and rank:
            _along(whole, directions, gains)
        for i in range(size):
            whole[i] = scale[i] * whole[i] + (0.0 if adjoints else shift[i])
        if adjoints and rank:
            _along(whole, directions, gains)
        return 0.0
    x = np.empty(size)
    for i in range(size):
        x[i] = whole[places[i]] * scale[i] if adjoints else whole[places[i]]
    _along(x, directions, gains)
    for i in range(size):
        whole[places[i]] = x[i] if adjoints else shift[i] + scale[i] * x[i]
    return 0.0


@jit
def _along(x: Array, directions: Array, gains: Array) -> None:
    amounts = np.empty(len(gains))
    for r in range(len(gains)):
        total = 0.0
        for i in range(len(x)):
            total += directions[r, i] * x[i]
        amounts[r] = gains[r] * total
    for r in range(len(gains)):
        amount = amounts[r]
        for i in range(len(x)):
            x[i] += amount * directions[r, i]


@dataclass(frozen=True, eq=False)
class Program:
    """A log-density of ``size`` numbers, which also gives the model's parameters there."""

    size: int
    machine: Machine
    kept: tuple[Any, ...]  # whatever the rows point to
    log_volume: float = 0.0  # the log determinant of its stretches

    @classmethod
    def of(cls, tape: Tape, size: int, result: Traced, parameters: Traced) -> Program:
        values = tape.values[: tape.size].copy()
        places = int(result.places), parameters.places.copy()
        return cls(size, Machine(tape.program, values, np.zeros(tape.size), *places), (tape,))

    def after(self, stretches: Sequence[Stretch]) -> Program:
        """The program whose input passes through these, which share no places, into this one."""
        rows, kept = np.zeros((len(stretches), ROW), np.int64), []
        for row, map_ in zip(rows, stretches, strict=True):
            kinds = np.int64, float, float, np.float32, float
            arrays = list(map(np.ascontiguousarray, vars(map_).values(), kinds))
            row[:4] = compiled(stretch).address, self.size, len(map_.places), len(map_.gains)
            row[4:9] = [array.ctypes.data for array in arrays]
            kept.append(arrays)
        volume = sum(np.log(map_.scale).sum() + np.log1p(map_.gains).sum() for map_ in stretches)
        return replace(self.after_rows(rows, kept), log_volume=self.log_volume + volume)

    def after_rows(self, rows: Array, kept: Any) -> Program:
        """With these instructions first. They work on the input in place, and point to ``kept``."""
        machine = self.machine._replace(rows=np.vstack([rows, self.machine.rows]))
        return replace(self, machine=machine, kept=(*self.kept, kept))

    def copy(self) -> Program:
        """With working memory of its own, for another thread."""
        own = {name: getattr(self.machine, name).copy() for name in ("values", "adjoints")}
        return replace(self, machine=self.machine._replace(**own))

    def __call__(self, point: Array) -> tuple[float, Array]:
        gradient = np.empty(self.size)
        return evaluate(self.machine, np.ascontiguousarray(point, float), gradient), gradient

    def log_mass(self) -> float:
        """Under the peak at 0, less a constant: the variational bound of a standard normal."""
        points = np.random.default_rng(0).standard_normal((21, self.size))
        heights = np.nan_to_num([self(point)[0] for point in points], nan=-np.inf)
        return float(np.median(heights) + self.log_volume)

    def parameters(self, point: Array) -> Array:
        """On PyMC's unconstrained scale."""
        self(point)
        return self.machine.values[self.machine.parameters]
