"""Passing arrays and functions to compiled code by address, so that none is compiled in."""

from __future__ import annotations

from typing import Any

import numba
import numpy as np
from llvmlite import ir
from numba.core import cgutils
from numba.extending import intrinsic

from bayesmort.models.distributions.compiled import jit


@intrinsic
def pointer(context: Any, address: Any) -> Any:
    """An address as a pointer that ``numba.carray`` takes."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return builder.inttoptr(args[0], cgutils.voidptr_t)

    return numba.types.voidptr(numba.int64), generate


@intrinsic
def call(context: Any, function: Any, first: Any, second: Any, third: Any) -> Any:
    """Call the C function ``double(int64, int64, int64)`` at an address."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        shape = ir.FunctionType(ir.DoubleType(), [ir.IntType(64)] * 3)
        return builder.call(builder.inttoptr(args[0], shape.as_pointer()), args[1:])

    return numba.float64(*[numba.int64] * 4), generate


SIGNATURE = numba.float64(numba.int64, numba.int64, numba.int64)
"""Of the functions that ``call`` calls."""


@jit
def floats(address: int, start: int, count: int) -> np.ndarray:
    """A view of ``count`` doubles, from the one at ``start``."""
    return numba.carray(pointer(address + 8 * start), count, np.float64)
