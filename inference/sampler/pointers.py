"""Passing arrays and functions to compiled code by address, so that none is compiled in."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numba
import numpy as np
from llvmlite import ir
from numba.core import cgutils
from numba.extending import intrinsic

# A row of a table is an array's address, then its shape.
ROW = 8


def table_of(arrays: Sequence[np.ndarray]) -> np.ndarray:
    """Describes C-ordered arrays, which the caller must keep alive."""
    table = np.zeros((len(arrays), ROW), dtype=np.int64)
    for row, array in zip(table, arrays, strict=True):
        row[: 1 + array.ndim] = array.ctypes.data, *array.shape
    return table


@intrinsic
def pointer(context: Any, address: Any) -> Any:
    """An address as a pointer that ``numba.carray`` takes."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return builder.inttoptr(args[0], cgutils.voidptr_t)

    return numba.types.voidptr(numba.int64), generate


@intrinsic
def call_density(context: Any, function: Any, theta: Any, gradient: Any, table: Any) -> Any:
    """Call the C function ``double(int64, int64, int64)`` at an address."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        shape = ir.FunctionType(ir.DoubleType(), [ir.IntType(64)] * 3)
        return builder.call(builder.inttoptr(args[0], shape.as_pointer()), args[1:])

    return numba.float64(*[numba.int64] * 4), generate
