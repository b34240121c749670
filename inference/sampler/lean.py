"""Cheaper stand-ins for the Ops that Numba is slowest to compile.

The shape checks of ``SpecifyShape`` and ``Split`` format their error messages, which brings
Numba's string and sorting code into each function above them and doubles the compile time.
Within a gradient the shapes are right by construction.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import pytensor.tensor as pt
from pytensor.graph import Apply, FunctionGraph, Op
from pytensor.link.numba.dispatch.basic import numba_njit, register_funcify_and_cache_key
from pytensor.tensor.basic import Split
from pytensor.tensor.shape import SpecifyShape


class _Retyped(Op):
    """Its input, under a type that knows more of the shape."""

    __props__ = ("type",)
    view_map = {0: [0]}  # noqa: RUF012

    def __init__(self, type_: Any) -> None:
        self.type = type_

    def make_node(self, x: Any) -> Apply:
        return Apply(self, [x], [self.type()])

    def perform(self, node: Apply, inputs: Sequence[Any], outputs: Any) -> None:
        outputs[0][0] = inputs[0]


@register_funcify_and_cache_key(_Retyped)
def _funcify(op: _Retyped, **_: Any) -> tuple[Any, str]:
    def retyped(x: Any) -> Any:
        return x

    return numba_njit(retyped), "bayesmort_retyped"


def without_splits(inputs: Sequence[Any], outputs: Sequence[Any]) -> list[Any]:
    """The same outputs, with slices for each ``Split``."""
    graph = FunctionGraph(list(inputs), list(outputs), copy_inputs=False)
    for node in graph.toposort():
        if isinstance(node.op, Split):
            (whole, sizes), start = node.inputs, 0
            for n, part in enumerate(node.outputs):
                piece = whole[(*[slice(None)] * node.op.axis, slice(start, start + sizes[n]))]
                start = start + sizes[n]
                if graph.clients.get(part):
                    graph.replace(part, pt.specify_shape(piece, part.type.shape))
    return graph.outputs


def drop_shape_checks(graph: FunctionGraph) -> None:
    """Replace each ``SpecifyShape`` in a graph that is ready to compile."""
    for node in graph.toposort():
        if isinstance(node.op, SpecifyShape):
            graph.replace(node.outputs[0], _Retyped(node.outputs[0].type)(node.inputs[0]))
