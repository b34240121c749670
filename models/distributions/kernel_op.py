"""A Numba function that returns a log-density with its derivatives, as a PyTensor Op."""

from __future__ import annotations

import warnings
from collections.abc import Sequence
from typing import Any

import numpy as np
import pytensor.tensor as pt
from pytensor.gradient import DisconnectedType
from pytensor.graph import Apply, Op

# Under PyMC's samplers a kernel is called from Python, which is nothing that a user can mend.
warnings.filterwarnings("ignore", "Numba will use object mode to run KernelOp")


class KernelOp(Op):
    """Wraps ``kernel(*inputs) -> (value, *derivatives)``, made with ``compiled.jit``.

    There is a derivative for each of the first ``differentiable`` inputs; the rest are data.
    Inputs arrive as floats and read-only, C-ordered float arrays. Either the value is a float
    and each derivative is shaped like its input, or (``pointwise``) the value is a vector and
    each derivative is a vector like it, of a scalar input or of the matching element.
    """

    __props__ = ("kernel_name", "differentiable", "pointwise")

    def __init__(self, kernel: Any, differentiable: int, pointwise: bool = False) -> None:
        self.kernel = kernel
        self.kernel_name = f"{kernel.__module__}.{kernel.__name__}"
        self.differentiable = differentiable
        self.pointwise = pointwise

    def value(self, *inputs: Any) -> Any:
        """The kernel's first result, as a graph that can be differentiated once."""
        return self(*inputs)[0]

    def make_node(self, *inputs: Any) -> Apply:
        tensors = [pt.as_tensor(x).astype("float64") for x in inputs]
        shapes = [(), *(x.type.shape for x in tensors[: self.differentiable])]
        outputs = [pt.tensor(shape=(None,) if self.pointwise else shape) for shape in shapes]
        return Apply(self, tensors, outputs)

    def perform(self, node: Apply, inputs: Sequence[Any], outputs: Any) -> None:
        arguments = [read_only(x) if np.ndim(x) else float(x) for x in inputs]
        for storage, result in zip(outputs, self.kernel(*arguments), strict=True):
            storage[0] = np.asarray(result)

    def connection_pattern(self, node: Apply) -> list[list[bool]]:
        unconnected = [False] * self.differentiable
        return [[n < self.differentiable, *unconnected] for n in range(len(node.inputs))]

    def pullback(self, inputs: Any, outputs: Any, cotangents: Any) -> list[Any]:
        gradients = []
        for x, derivative in zip(inputs, outputs[1:], strict=False):
            gradient = cotangents[0] * derivative
            gradient = gradient if x.ndim else gradient.sum()
            gradients.append(pt.specify_shape(gradient, x.type.shape) if x.ndim else gradient)
        return gradients + [DisconnectedType()() for _ in inputs[self.differentiable :]]


def read_only(array: np.ndarray) -> np.ndarray:
    """The one form of array that kernels are compiled for."""
    view = np.ascontiguousarray(array).view()
    view.flags.writeable = False
    return view
