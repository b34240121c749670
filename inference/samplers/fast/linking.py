"""Calling a compiled kernel from other compiled code, without compiling it again."""

from __future__ import annotations

import functools
import hashlib
from typing import Any

import llvmlite.binding
import numba
from numba.core import cgutils
from numba.extending import intrinsic


@functools.cache
def linked(kernel: Any, dimensions: tuple[int, ...]) -> tuple[Any, str]:
    """A way for Numba code to call ``kernel``, with inputs of these dimensions, by a symbol.

    A plain call copies the kernel into every function above it, each of which optimises it
    again. That would be most of the time spent compiling.
    """
    array = functools.partial(numba.types.Array, numba.float64, layout="C", readonly=True)
    types = tuple(array(ndim=ndim) if ndim else numba.float64 for ndim in dimensions)
    kernel.compile(types)
    compiled = kernel.overloads[types]
    signature = compiled.signature
    identity = f"{kernel.__module__}.{kernel.__name__}{signature}"
    symbol = "bayesmort_" + hashlib.sha256(identity.encode()).hexdigest()[:32]
    address = compiled.library.get_pointer_to_function(compiled.fndesc.llvm_func_name)
    llvmlite.binding.add_symbol(symbol, address)

    def generate(context: Any, builder: Any, _: Any, args: Any) -> Any:
        convention, returns = context.call_conv, signature.return_type
        shape = convention.get_function_type(returns, types)
        function = cgutils.get_or_insert_function(builder.module, shape, symbol)
        arguments = cgutils.unpack_tuple(builder, args[0])
        status, result = convention.call_function(builder, function, returns, types, arguments)
        with cgutils.if_unlikely(builder, status.is_error):
            convention.return_status_propagate(builder, status)
        return result

    def typer(context: Any, arguments: Any) -> Any:
        return signature.return_type(numba.types.Tuple(types)), generate

    return intrinsic(typer), symbol
