"""Calling a compiled kernel from other compiled code, without compiling it again."""

from __future__ import annotations

import functools
import hashlib
from typing import Any

import llvmlite.binding
import numba
import numpy as np
from numba.core import cgutils
from numba.extending import intrinsic
from pytensor.graph import Apply
from pytensor.link.numba.cache import compile_numba_function_src
from pytensor.link.numba.dispatch.basic import numba_njit, register_funcify_and_cache_key

from bayesmort.models.distributions.kernel_op import KernelOp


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


@register_funcify_and_cache_key(KernelOp)
def _funcify(op: KernelOp, node: Apply, **_: Any) -> tuple[Any, str]:
    call, symbol = linked(op.kernel, tuple(x.ndim for x in node.inputs))
    names = [f"x{n}" for n in range(len(node.inputs))]
    arguments = [
        f"np.ascontiguousarray({name})" if x.ndim else f"{name}.item()"
        for name, x in zip(names, node.inputs, strict=True)
    ]
    results = [f"np.asarray(results[{n}])" for n in range(len(node.outputs))]
    source = (
        f"def call_kernel({', '.join(names)}):\n"
        f"    results = call(({', '.join(arguments)},))\n"
        f"    return {', '.join(results)}"
    )
    function = compile_numba_function_src(source, "call_kernel", {"np": np, "call": call})
    return numba_njit(function), symbol
