"""From a PyTensor graph to a tape. Whatever depends on the data alone is computed here, once."""

from __future__ import annotations

import functools
import operator
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
import pytensor.scalar as ps
from pymc.logprob.utils import CheckParameterValue
from pytensor.compile import SharedVariable
from pytensor.compile.builders import OpFromGraph
from pytensor.compile.ops import ViewOp
from pytensor.graph import Apply, Constant, Variable
from pytensor.raise_op import CheckAndRaise
from pytensor.tensor import basic, blockwise, elemwise, extra_ops, subtensor
from pytensor.tensor.math import All, Dot, Sum
from pytensor.tensor.math import Any as AnyOf
from pytensor.tensor.reshape import JoinDims, SplitDims
from pytensor.tensor.shape import Reshape, Shape, Shape_i, SpecifyShape

from bayesmort.inference.graphs import perform
from bayesmort.inference.samplers.fast import instructions as kinds
from bayesmort.inference.samplers.fast.kernel_calls import call_kernel
from bayesmort.inference.samplers.fast.tape import (
    Tape,
    Traced,
    broadcast_to,
    rearranged,
    shape_of,
    tape_of,
    where,
)
from bayesmort.inference.samplers.interface import Unsuitable
from bayesmort.models.distributions.kernel_op import KernelOp


class Untranslatable(Unsuitable):
    def __init__(self, op: object) -> None:
        super().__init__(f"it has no instruction for {op}")


def _positive(x: Traced) -> Traced:
    return x.apply(kinds.POSITIVE)


def _power(x: Any, power: Any) -> Traced:
    if not isinstance(power, Traced) and np.ptp(power) == 0:
        return broadcast_to(x, np.broadcast_shapes(x.shape, power.shape)) ** float(power.flat[0])
    return ((x.apply(kinds.LOG) if isinstance(x, Traced) else np.log(x)) * power).apply(kinds.EXP)


_FUNCTIONS = {
    ps.Exp: kinds.EXP,
    ps.Log: kinds.LOG,
    ps.Log1p: kinds.LOG1P,
    ps.Softplus: kinds.SOFTPLUS,
    ps.Sigmoid: kinds.SIGMOID,
    ps.Tanh: kinds.TANH,
    ps.Abs: kinds.ABS,
    ps.GammaLn: kinds.GAMMALN,
}
# Truth is 1 and falsehood 0.
_ELEMENTWISE: dict[type, Callable[..., Any]] = {
    ps.Add: lambda *terms: functools.reduce(operator.add, terms),
    ps.Mul: lambda *factors: functools.reduce(operator.mul, factors),
    ps.Sub: operator.sub,
    ps.Neg: operator.neg,
    ps.TrueDiv: lambda a, b: a * b**-1.0,
    ps.Pow: _power,
    ps.Sqr: lambda x: x**2,
    ps.Sqrt: lambda x: x**0.5,
    ps.Reciprocal: lambda x: x**-1,
    ps.Identity: lambda x: x,
    ps.Sign: lambda x: _positive(x) - _positive(-x),
    ps.Switch: where,
    ps.GT: lambda a, b: _positive(a - b),
    ps.LT: lambda a, b: _positive(b - a),
    ps.GE: lambda a, b: 1.0 - _positive(b - a),
    ps.LE: lambda a, b: 1.0 - _positive(a - b),
    ps.EQ: lambda a, b: 1.0 - _positive((a - b).apply(kinds.ABS)),
    ps.NEQ: lambda a, b: _positive((a - b).apply(kinds.ABS)),
    ps.AND: operator.mul,
    ps.OR: lambda a, b: _positive(a + b),
}
_MOVES = (
    *(elemwise.DimShuffle, subtensor.Subtensor, subtensor.AdvancedSubtensor, Reshape),
    *(basic.Join, basic.Alloc, basic.MakeVector, SpecifyShape, ViewOp),
    *(JoinDims, SplitDims),
)
_SETTERS = (subtensor.IncSubtensor, subtensor.AdvancedIncSubtensor)


class Translator:
    """Gives each variable of a graph as a constant array, or as a ``Traced`` one.

    Args:
        known: The values of the graph's inputs. More can be added.
        aliases: For each random variable, the graph of its value.
    """

    def __init__(
        self,
        tape: Tape,
        known: Mapping[Variable, Any] | None = None,
        aliases: Mapping[Variable, Variable] | None = None,
    ) -> None:
        self.tape, self.known, self.aliases = tape, dict(known or {}), aliases or {}

    def __call__(self, variable: Variable) -> Any:
        if variable not in self.known:
            if variable in self.aliases:
                self.known[variable] = self(self.aliases[variable])
            elif isinstance(variable, Constant):
                self.known[variable] = variable.data
            elif isinstance(variable, SharedVariable):
                self.known[variable] = variable.get_value(borrow=True)
            elif variable.owner is None or hasattr(variable.owner.op, "ndim_supp"):
                raise Untranslatable(variable)
            else:
                self.known.update(zip(variable.owner.outputs, self._node(variable.owner)))  # noqa: B905
        return self.known[variable]

    def _node(self, node: Apply) -> list[Any]:
        """An Op is known by its exact type, since a subclass may do anything."""
        op, kind = node.op, type(node.op)
        inputs = [self(x) for x in node.inputs]
        if kind is CheckParameterValue:
            value, *conditions = inputs
            return [where(functools.reduce(operator.mul, conditions), value, -np.inf)]
        if isinstance(op, OpFromGraph):
            inner = Translator(self.tape, dict(zip(op.inner_inputs, inputs, strict=True)))
            return [inner(x) for x in op.inner_outputs]
        if tape_of(*inputs) is None:
            return perform(node, inputs)
        if isinstance(op, CheckAndRaise) and tape_of(*inputs[1:]) is None and all(inputs[1:]):
            return inputs[:1]
        if kind in (basic.ScalarFromTensor, basic.TensorFromScalar):
            return inputs
        if kind in (Shape, Shape_i):
            return perform(node, [inputs[0].places])
        if kind is KernelOp:
            return [call_kernel(self.tape, op, inputs)]
        if kind is elemwise.Elemwise:
            return [_elementwise(op.scalar_op, inputs)]
        if kind in _MOVES or (kind in _SETTERS and op.set_instead_of_inc):
            return [_moved(node, inputs)]
        if kind is Sum:
            return [inputs[0].sum(op.axis)]
        if kind is AnyOf:
            return [_positive(inputs[0].sum(op.axis))]
        if kind is All:
            return [1.0 - _positive((1.0 - inputs[0]).sum(op.axis))]
        if kind is Dot or (kind is blockwise.Blockwise and type(op.core_op) is Dot):
            return [inputs[0] @ inputs[1]]
        if kind is extra_ops.CumOp and op.mode == "add":
            return [_cumulative_sum(inputs[0], op.axis)]
        raise Untranslatable(op)


def _elementwise(op: ps.ScalarOp, inputs: list[Any]) -> Any:
    if type(op) is ps.Second:
        return broadcast_to(inputs[1], np.broadcast_shapes(*map(shape_of, inputs)))
    inputs = [x if isinstance(x, Traced) else np.asarray(x, float) for x in inputs]
    if type(op) is ps.Cast and op.o_type.dtype.startswith("float"):
        return inputs[0]
    if type(op) in _FUNCTIONS:
        return inputs[0].apply(_FUNCTIONS[type(op)])
    if type(op) in _ELEMENTWISE:
        with np.errstate(all="ignore"):
            return _ELEMENTWISE[type(op)](*inputs)
    raise Untranslatable(op)


def _moved(node: Apply, inputs: list[Any]) -> Traced:
    """The Op itself, run on places. Its other inputs are indices and shapes."""
    if isinstance(node.op, basic.MakeVector):
        is_data = [True] * len(inputs)
    elif isinstance(node.op, basic.Join):
        is_data = [x.ndim > 0 for x in node.inputs]
    else:
        count = 2 if isinstance(node.op, _SETTERS) else 1
        is_data = [n < count for n in range(len(inputs))]
    if any(isinstance(x, Traced) and not data for x, data in zip(inputs, is_data, strict=True)):
        raise Untranslatable(node.op)

    def move(*places: np.ndarray) -> np.ndarray:
        given = iter(places)
        pairs = zip(inputs, is_data, strict=True)
        arguments = [next(given).astype(float) if data else x for x, data in pairs]
        if isinstance(node.op, basic.MakeVector):  # it would cast places to its own type
            return np.array(places)
        return np.asarray(perform(node, arguments)[0]).astype(np.int64)

    return rearranged(move, *(x for x, data in zip(inputs, is_data, strict=True) if data))


def _cumulative_sum(x: Traced, axis: int) -> Traced:
    rows = rearranged(lambda places: np.moveaxis(places, axis, -1)[..., None, :], x)
    sums = rows @ np.tri(x.shape[axis]).T
    return rearranged(lambda places: np.moveaxis(places[..., 0, :], -1, axis), sums)
