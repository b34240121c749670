"""The logarithm of a positive stable variable S, with Laplace transform exp(−u^α).

Kanter (1975) writes α log S = g(U) − (1 − α) log E, with U uniform on (0, π), E standard
exponential, and

    g(u) = α log sin(αu) + (1 − α) log sin((1 − α)u) − log sin u.

So x = α log S has the density

    f(x) = ∫ exp(w − e^w) du / (π (1 − α)),   w = (g(u) − x) / (1 − α),

which is also the series Σ (−1)^(k+1) Γ(kα + 1) sin(πkα) e^(−kx) / (π α k!). The code works in
x, which tends to a standard Gumbel variable as α falls to 0, while log S itself has no limit.
"""

from __future__ import annotations

import math
from typing import Any

import numpy as np
import pytensor.tensor as pt

from bayesmort.models.distributions.compiled import fast_exp, jit
from bayesmort.models.distributions.kernel_op import KernelOp

LARGEST_ALPHA = 0.999
"""The quadrature needs about 25 / (1 − α) nodes, so α must stop short of 1."""

_NEARLY_GUMBEL = 1e-9  # below this α, the first-order term in α is exact to rounding
_SERIES_FROM = 0.6  # from this x on, each term of the series is about half of the last, or less
_MOST_TERMS = 80
_STEP = 0.15
_NEGLIGIBLE = 50.0  # in the logarithm of the integrand
_LAST_EXPONENT = 200.0


def log_density(alpha: Any, y: Any) -> Any:
    """The graph of the log-density of log S at a vector ``y``; differentiable in both."""
    return scaled_log_density(alpha, alpha * y) + pt.log(alpha)


def scaled_log_density(alpha: Any, x: Any) -> Any:
    """The graph of the log-density of α log S at a vector ``x``, for 0 ≤ α ≤ 0.999."""
    x = pt.as_tensor(x)
    return KernelOp(scaled_kernel, 2, pointwise=True).value(alpha + pt.zeros_like(x), x)


def draw_scaled(rng: np.random.Generator, alpha: Any, size: Any = None) -> np.ndarray:
    """Draws of α log S by Kanter's method; at α = 0, of a standard Gumbel variable."""
    size = np.shape(alpha) if size is None else size
    alpha = np.maximum(alpha, np.finfo(float).eps)
    u, rest = np.pi * (1 - rng.random(size)), 1 - alpha
    g = alpha * np.log(np.sin(alpha * u)) + rest * np.log(np.sin(rest * u)) - np.log(np.sin(u))
    return g + rest * rng.gumbel(size=size)


@jit
def scaled_kernel(alpha: np.ndarray, x: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """log f(x) and its derivatives in α and x, for two vectors of one length."""
    value, by_alpha, by_x = np.empty(len(x)), np.empty(len(x)), np.empty(len(x))
    first = 0
    while first < len(x):
        # Neighbours with the same α share the series' coefficients and the quadrature's nodes.
        a, end, highest = alpha[first], first, -np.inf
        while end == first or (end < len(x) and alpha[end] == a):
            highest = x[end] if highest < x[end] < _SERIES_FROM else highest
            end += 1
        is_stable = _NEARLY_GUMBEL <= a <= LARGEST_ALPHA
        terms = _series_terms(a) if is_stable else np.empty((2, 0))
        is_shared = is_stable and not _is_narrow(a, _lowest_w(a, highest))
        nodes = _nodes(a, _STEP * (1 - a), _lowest_w(a, highest)) if is_shared else terms
        for n in range(first, end):
            if not (0 <= a <= LARGEST_ALPHA and abs(x[n]) < np.inf):
                point = (-np.inf, 0.0, 0.0)
            elif not is_stable:
                point = _nearly_gumbel(a, x[n])
            elif x[n] >= _SERIES_FROM:
                point = _series(terms, x[n])
            elif _is_narrow(a, _lowest_w(a, x[n])):
                point = _left_tail(a, _lowest_w(a, x[n]))
            else:
                point = _quadrature(a, _lowest_w(a, x[n]), nodes)
            value[n], by_alpha[n], by_x[n] = point
        first = end
    return value, by_alpha, by_x


@jit
def _gentle_exp(w: float) -> tuple[float, float]:
    """exp(w) and its slope. Where the density is below exp(−10^86), it goes on as a line."""
    slope = math.exp(min(w, _LAST_EXPONENT))
    return slope * (1 + max(w - _LAST_EXPONENT, 0.0)), slope


@jit
def _nearly_gumbel(alpha: float, x: float) -> tuple[float, float, float]:
    shifted = x + np.euler_gamma * alpha
    mass, slope = _gentle_exp(-shifted)
    return -shifted - mass, np.euler_gamma * (slope - 1), slope - 1


@jit
def digamma(x: float) -> float:
    """The derivative of log Γ(x) for x > 0. A call to SciPy's would keep Numba from caching."""
    total = 0.0
    while x < 12:
        total -= 1 / x
        x += 1
    r = 1 / (x * x)
    tail = r * (1 / 12 - r * (1 / 120 - r * (1 / 252 - r * (1 / 240 - r / 132))))
    return total + math.log(x) - 0.5 / x - tail


@jit
def _series_terms(alpha: float) -> np.ndarray:
    """The coefficients of the series, and below them their derivatives in α."""
    terms = np.empty((2, _MOST_TERMS))
    for k in range(1, _MOST_TERMS + 1):
        size = math.exp(math.lgamma(k * alpha + 1) - math.lgamma(k + 1.0)) / (math.pi * alpha)
        signed, angle = size if k % 2 else -size, math.pi * k * alpha
        term = signed * math.sin(angle)
        terms[0, k - 1] = term
        terms[1, k - 1] = term * (k * digamma(k * alpha + 1) - 1 / alpha)
        terms[1, k - 1] += signed * math.pi * k * math.cos(angle)
        if size * alpha * k * math.exp(-_SERIES_FROM * k) < 1e-17:
            return terms[:, :k].copy()
    return terms


@jit
def _series(terms: np.ndarray, x: float) -> tuple[float, float, float]:
    z = math.exp(-x)
    total, by_alpha, by_x = 0.0, 0.0, 0.0
    for k in range(terms.shape[1], 0, -1):
        total = total * z + terms[0, k - 1]
        by_alpha = by_alpha * z + terms[1, k - 1]
        by_x = by_x * z - k * terms[0, k - 1]
    return math.log(total) - x, by_alpha / total, by_x / total


@jit
def _lowest_w(alpha: float, x: float) -> float:
    """w at u = 0, from where it rises without bound."""
    return (alpha * math.log(alpha) - x) / (1 - alpha) + math.log(1 - alpha)


@jit
def _is_narrow(alpha: float, lowest: float) -> bool:
    """Whether the integrand is a peak at u = 0 that the shared nodes are too coarse for."""
    return math.exp(min(lowest, _LAST_EXPONENT)) * alpha * (_STEP * (1 - alpha)) ** 2 > 0.03


@jit
def _nodes(alpha: float, step: float, lowest: float) -> np.ndarray:
    """The trapezoid rule in t, where u = π tanh t, as far as a point with this lowest w needs.

    The integrand is even in t and decays double-exponentially, so the error falls geometrically
    with the step. The rows are the rise d of w from u = 0, e^d − 1, the weight, and ∂g/∂α + d.
    """
    rest = 1 - alpha
    reach = math.log1p(_NEGLIGIBLE * math.exp(-lowest))
    origin = alpha * math.log(alpha) + rest * math.log(rest)
    # d ≥ α u² / 2 bounds the count for a narrow peak, and d ≥ log(α / (π − u)) for any other.
    last = math.sqrt(2 * reach / alpha) / math.pi
    last = math.atanh(last) if last < 0.99 else 4 + rest * reach - math.log(alpha * rest) / 2
    nodes = np.empty((4, int(last / step) + 2))
    nodes[0, 0], nodes[1, 0], nodes[2, 0], nodes[3, 0] = 0, 0, step / 2, math.log(alpha / rest)
    for n in range(1, nodes.shape[1]):
        growth = math.expm1(2 * n * step)
        u, v = math.pi * growth / (growth + 2), 2 * math.pi / (growth + 2)
        # Near π an angle has lost its digits, and its supplement has kept them.
        sine_alpha = math.sin(min(alpha * u, rest * u + v))
        sine_rest = math.sin(min(rest * u, alpha * u + v))
        log_ratio = math.log(sine_alpha / sine_rest)
        rise = (alpha * log_ratio + math.log(sine_rest / math.sin(min(u, v))) - origin) / rest
        cotangents = alpha * math.cos(alpha * u) / sine_alpha
        cotangents -= rest * math.cos(rest * u) / sine_rest
        nodes[0, n], nodes[1, n] = rise, math.expm1(rise)
        nodes[2, n] = step * v * (math.pi + u) / math.pi**2 * (1 + nodes[1, n])
        nodes[3, n] = log_ratio + u * cotangents + rise
        if rise > reach:
            return nodes[:, : n + 1].copy()
    return nodes


@jit
def _first_above(rising: np.ndarray, level: float) -> int:
    low, high = 0, len(rising)
    while low < high:
        middle = (low + high) // 2
        low, high = (low, middle) if rising[middle] > level else (middle + 1, high)
    return low


@jit
def _quadrature(alpha: float, lowest: float, nodes: np.ndarray) -> tuple[float, float, float]:
    mass = math.exp(lowest)
    first = _first_above(nodes[0], -lowest - _NEGLIGIBLE)
    end = _first_above(nodes[1], _NEGLIGIBLE / mass)
    growth, weight, lever = nodes[1][first:end], nodes[2][first:end], nodes[3][first:end]
    total, by_w, by_g = 0.0, 0.0, 0.0
    for n in range(len(growth)):
        term = weight[n] * fast_exp(-mass * growth[n])
        pull = term * (1 - mass - mass * growth[n])
        total += term
        by_w += pull
        by_g += pull * lever[n]
    rest = 1 - alpha
    value = lowest - mass + math.log(total / rest)
    return value, (1 + (by_g + by_w * lowest) / total) / rest, -by_w / total / rest


@jit
def _left_tail(alpha: float, lowest: float) -> tuple[float, float, float]:
    """Near u = 0 the integrand is a bell, exp(−α u² e^w / 2), and gets nodes of its own."""
    mass, slope = _gentle_exp(lowest)
    rest = 1 - alpha
    if mass * alpha < 1e7:
        step = 1 / math.sqrt(1 / (_STEP * rest) ** 2 + 20 * mass * alpha)
        return _quadrature(alpha, lowest, _nodes(alpha, step, lowest))
    # Laplace's method, which is by now exact to rounding.
    value = lowest / 2 - mass - math.log(2 * math.pi * alpha * rest**2) / 2
    by_w = (0.5 - slope) / rest
    return value, by_w * (math.log(alpha / rest) + lowest) + 1 / rest - 0.5 / alpha, -by_w
