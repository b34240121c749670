"""Recording a call to a kernel, which brings its own derivatives."""

from __future__ import annotations

import functools
import hashlib
import warnings
from collections.abc import Sequence
from typing import Any

import numba
import numpy as np
from pytensor.link.numba.cache import compile_numba_function_src

from bayesmort.inference.samplers.fast import instructions
from bayesmort.inference.samplers.fast.linking import linked
from bayesmort.inference.samplers.fast.pointers import SIGNATURE, floats, pointer
from bayesmort.inference.samplers.fast.tape import Operand, Tape, Traced, shape_of
from bayesmort.models.distributions.compiled import c_function, jit
from bayesmort.models.distributions.kernel_op import KernelOp

# An input's row: 1 if it is among the values, its place or address, its derivative's, its shape.
_COLUMNS = 8


def call_kernel(tape: Tape, op: KernelOp, inputs: Sequence[Operand]) -> Traced:
    """The kernel's value."""
    dimensions = tuple(len(shape_of(x)) for x in inputs)
    entry = _entry_point(op.kernel, dimensions, op.differentiable, op.pointwise)
    shape = shape_of(inputs[0]) if op.pointwise else ()
    table, varying = np.zeros((len(inputs), _COLUMNS), np.int64), []
    for n, (row, x) in enumerate(zip(table, inputs, strict=True)):
        row[2], row[3 : 3 + len(shape_of(x))] = -1, shape_of(x)
        if not isinstance(x, Traced):
            row[1] = tape.address(np.array(x, float, order="C"))
            continue
        row[:2] = 1, tape.start(x)
        if n < op.differentiable:
            row[2] = tape.start(tape.reserve(*x.shape))
            varying.append((row[1], x.places.size, row[2]))
    operands = tape.address(table), tape.address(np.array(varying, np.int64)), len(varying)
    return tape.record(instructions.external, tape.reserve(*shape), entry.address, *operands)


@jit
def _store(values: int, start: int, address: int, count: int) -> None:
    if start < 0:
        return
    out, result = floats(values, start, count), floats(address, 0, count)
    for i in range(count):
        out[i] = result[i]


@functools.cache
def _entry_point(kernel: Any, dimensions: tuple[int, ...], slopes: int, pointwise: bool) -> Any:
    """A C function that views the kernel's inputs through their table, and stores its results."""
    call, symbol = linked(kernel, dimensions)

    def view(n: int) -> str:
        address = f"pointer(values + 8 * rows[{n}, 1] if rows[{n}, 0] else rows[{n}, 1])"
        shape = "".join(f"rows[{n}, {3 + axis}], " for axis in range(dimensions[n]))
        return f"carray({address}, ({shape or '1,'}), np.float64){'' if shape else '[0]'}"

    def store(n: int, start: str, is_array: bool) -> str:
        if is_array:
            return f"store(values, {start}, results[{n}].ctypes.data, results[{n}].size)"
        return f"if {start} >= 0: floats(values, {start}, 1)[0] = results[{n}]"

    lines = [
        "def entry(table, values, out):",
        f"rows = carray(pointer(table), ({len(dimensions)}, {_COLUMNS}), np.int64)",
        # An exception cannot leave a C function; this marks its result as unusable.
        "floats(values, out, 1)[0] = np.nan",
        f"results = call(({', '.join(map(view, range(len(dimensions))))},))",
        store(0, "out", pointwise),
        *(store(n + 1, f"rows[{n}, 2]", dimensions[n] > 0) for n in range(slopes)),
        "return 0.0",
    ]
    source = "\n    ".join(lines)
    scope = {"__name__": __name__, "np": np, "carray": numba.carray, "pointer": pointer}
    scope |= {"call": call, "store": _store, "floats": floats}
    # The cached code names this module, so a release that has it elsewhere must not share it.
    key = hashlib.sha256((__name__ + symbol + source).encode()).hexdigest()
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Cannot cache", numba.NumbaWarning)
        entry = compile_numba_function_src(source, "entry", scope, cache_key=key)
        return c_function(entry, SIGNATURE)
