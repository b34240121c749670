"""Numba functions that are cached where they can be, and exp, log and sin that vectorise."""

from __future__ import annotations

import contextlib
import functools
import math
from collections.abc import Callable
from typing import Any

import numba
from numba.core.registry import CPUDispatcher
from numba.extending import intrinsic

# Sums may be reordered, which lets loops vectorise; infinities and NaN keep their meaning.
_OPTIONS: dict[str, Any] = {
    "fastmath": {"reassoc", "contract", "nsz", "arcp"},
    "error_model": "numpy",
    "nogil": True,
    "no_cfunc_wrapper": True,  # none is passed as a value, and it takes time to compile
    # A function left out of line exists in copies that round differently, and which one runs
    # depends on what was cached. A seed would then not repeat.
    "forceinline": True,
}
# Range reduction depends on the order of its operations, so these may only fuse them.
_in_order = numba.njit(fastmath={"contract"}, error_model="numpy", forceinline=True)


class _ForgivingCache:
    """Numba's own cache fails the call if a file of it is damaged, or if the disk is full."""

    def __init__(self, cache: Any) -> None:
        self.cache = cache

    def __getattr__(self, name: str) -> Any:
        return getattr(self.cache, name)

    def load_overload(self, *arguments: Any) -> Any:
        return self._attempt(self.cache.load_overload, arguments)

    def save_overload(self, *arguments: Any) -> None:
        self._attempt(self.cache.save_overload, arguments)

    def _attempt(self, action: Callable[..., Any], arguments: tuple) -> Any:
        try:
            return action(*arguments)
        except Exception:  # a damaged pickle can raise anything
            with contextlib.suppress(OSError):
                self.cache.flush()
            return None


class _Function(CPUDispatcher):
    """Compiled code calls a twin with no wrapper for Python, which is a fifth of the compiling."""

    @functools.cached_property
    def _twin(self) -> Any:
        return numba.njit(**_OPTIONS, no_cpython_wrapper=True)(self.py_func)

    @property
    def _numba_type_(self) -> Any:
        return numba.typeof(self._twin)


def jit(function: Callable[..., Any]) -> Any:
    """Compile on first use. A cache that is damaged, or cannot be written, costs time only."""
    compiled: Any = _Function(function, {}, _OPTIONS | {"nopython": True})
    # There may be no folder for a cache, and a later Numba may keep it otherwise.
    with contextlib.suppress(RuntimeError, AttributeError):
        compiled.enable_caching()
        compiled._cache = _ForgivingCache(compiled._cache)
    return compiled


def c_function(function: Callable[..., Any], signature: Any) -> Any:
    """Compile now, for C to call; cached like ``jit``. It cannot raise, so 1 / 0 is infinite."""
    try:
        return numba.cfunc(signature, cache=True, error_model="numpy")(function)
    except Exception:  # if the cache was not at fault, the error comes again
        with contextlib.suppress(OSError, AttributeError):
            jit(function)._cache.flush()
        return numba.cfunc(signature, error_model="numpy")(function)


def _bit_cast(source: Any, target: Any) -> Any:
    def typer(context: Any, value: Any) -> Any:
        def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
            return builder.bitcast(args[0], context.get_value_type(target))

        return target(source), generate

    return intrinsic(typer)


_to_bits = _bit_cast(numba.float64, numba.int64)
_from_bits = _bit_cast(numba.int64, numba.float64)

_LN2_HIGH = 0.6931471803691238
_LN2_LOW = 1.9082149292705877e-10
_ROUNDER = 1.5 * 2.0**52  # adding it leaves the nearest integer in the lowest bits
_ROUNDER_BITS = 0x4338000000000000
_ROOT_HALF_BITS = 0x3FE6A09E667F3BCD
# Chebyshev's interpolant of exp within ± log(2) / 2 needs two terms fewer than Taylor's series.
_EXP_TERMS = (
    *(1.000000000000014, 1.0000000000000104, 0.4999999999942022, 0.16666666666506605),
    *(0.041666667049288564, 0.008333333403076093, 0.0013888800476772423),
    *(0.00019841147895541348, 2.4885022797049953e-05, 2.7649405975853787e-06),
)
_ATANH_TERMS = tuple(2 / n for n in range(1, 20, 2))
_SIN_TERMS = tuple((-1) ** n / math.factorial(2 * n + 1) for n in range(10))


@_in_order
def _polynomial(terms: tuple[float, ...], x: float) -> float:
    """Of ten terms, the constant first. Its even and odd parts need not wait for each other."""
    even, odd, square = terms[8], terms[9], x * x
    for n in (6, 4, 2, 0):
        even, odd = even * square + terms[n], odd * square + terms[n + 1]
    return even + x * odd


@_in_order
def fast_exp(x: float) -> float:
    """exp(x) to a relative 1e-13, with x held within ±708 so that any argument is safe."""
    x = -708.0 if x < -708.0 else x
    x = 708.0 if x > 708.0 else x
    shifted = x * (1 / math.log(2)) + _ROUNDER
    power = shifted - _ROUNDER
    rest = x - power * _LN2_HIGH - power * _LN2_LOW
    return _polynomial(_EXP_TERMS, rest) * _from_bits((_to_bits(shifted) + 1023) << 52)


@_in_order
def fast_log(x: float) -> float:
    """log(x) to a relative 1e-14, for finite x above 1e-307. Others give a wrong number."""
    power = (_to_bits(x) - _ROOT_HALF_BITS) >> 52
    mantissa = _from_bits(_to_bits(x) - (power << 52))
    ratio = (mantissa - 1) / (mantissa + 1)
    series = _polynomial(_ATANH_TERMS, ratio * ratio)
    return (_from_bits(power + _ROUNDER_BITS) - _ROUNDER) * math.log(2) + ratio * series


@_in_order
def fast_sin(x: float) -> float:
    """sin(x) to 1e-15, for x within ± π / 2."""
    return x * _polynomial(_SIN_TERMS, x * x)
