"""The AR-ARCH field's log-likelihood and gradient in one Numba call."""

from __future__ import annotations

import math
from typing import Any

import numpy as np

from bayesmort.models.distributions.compiled import fast_log, jit
from bayesmort.models.distributions.kernel_op import KernelOp
from bayesmort.models.distributions.stable import digamma


def fuse_field(value: Any, *parameters: Any) -> Any:
    return KernelOp(field_kernel, differentiable=6).value(*parameters, value)


@jit
def field_kernel(
    mean: float,
    beta: np.ndarray,
    alpha0: float,
    alpha: np.ndarray,
    nu: float,
    correlation: float,
    counted: np.ndarray,
    mean_lags: np.ndarray,
    variance_lags: np.ndarray,
    value: np.ndarray,
) -> tuple[float, float, np.ndarray, float, np.ndarray, float, float]:
    """The sum of ``RandomField.logp``, and its derivatives in the first six arguments."""
    by_beta, by_alpha = np.zeros(len(beta)), np.zeros(len(alpha))
    # fast_log is right for finite arguments only, and these limits keep them so.
    is_finite = abs(mean) + alpha0 + _size(alpha) + _size(beta) < 1e30
    if not (is_finite and alpha0 > 1e-100 and nu > 2 and 0 <= correlation < 1 - 1e-9):
        return -np.inf, 0.0, by_beta, 0.0, by_alpha, 0.0, 0.0

    # With a margin of zeros between the years, a lag is one offset in a flat array.
    years, ages = value.shape
    margin = max(_longest(mean_lags, 0), _longest(variance_lags, 0))
    width, size = ages + margin, years * (ages + margin)
    start = max(_longest(mean_lags, 1), _longest(variance_lags, 1)) * width + margin
    x, weight = np.zeros(start + size), np.zeros(start + size)
    for t in range(years):
        at = start + t * width
        _centre(value[t], counted[t], mean, x[at : at + ages], weight[at : at + ages])

    error, variance = x[start:].copy(), np.full(size, alpha0)
    for v in range(len(beta)):
        _subtract(beta[v], x[start - _offset(mean_lags[v], width) :], error)
    for v in range(len(alpha)):
        _add_squares(alpha[v], x[start - _offset(variance_lags[v], width) :], variance)

    # From here on, error and variance hold the derivatives in each cell's mean and variance.
    if correlation == 0:
        total, by_mean, by_alpha0, by_nu = _independent(weight[start:], error, variance, nu)
        by_correlation = 0.0
    else:
        total, by_nu, by_correlation = _shared(
            weight[start:], error, variance, nu, correlation, width
        )
        by_mean, by_alpha0 = error.sum(), variance.sum()
    for v in range(len(beta)):
        at = start - _offset(mean_lags[v], width)
        by_beta[v], through = _dots(error, x[at:], weight[at:])
        by_mean -= beta[v] * through
    for v in range(len(alpha)):
        at = start - _offset(variance_lags[v], width)
        by_alpha[v], through = _square_dots(variance, x[at:])
        by_mean -= 2 * alpha[v] * through
    return total, by_mean, by_beta, by_alpha0, by_alpha, by_nu, by_correlation


@jit
def _size(values: np.ndarray) -> float:
    size = 0.0
    for value in values:
        size += abs(value)
    return size


@jit
def _longest(lags: np.ndarray, axis: int) -> int:
    longest = 0
    for v in range(len(lags)):
        longest = max(longest, int(abs(lags[v, axis])))
    return longest


@jit
def _offset(lag: np.ndarray, width: int) -> int:
    return int(lag[0] + lag[1] * width)


@jit
def _centre(value: Any, counted: Any, mean: float, x: Any, weight: Any) -> None:
    for n in range(len(x)):
        x[n], weight[n] = (value[n] - mean) * counted[n], counted[n]


@jit
def _subtract(factor: float, x: Any, total: Any) -> None:
    for n in range(len(total)):
        total[n] -= factor * x[n]


@jit
def _add_squares(factor: float, x: Any, total: Any) -> None:
    for n in range(len(total)):
        total[n] += factor * x[n] * x[n]


@jit
def _dots(pull: Any, x: Any, weight: Any) -> tuple[float, float]:
    with_x, with_weight = 0.0, 0.0
    for n in range(len(pull)):
        with_x += pull[n] * x[n]
        with_weight += pull[n] * weight[n]
    return with_x, with_weight


@jit
def _square_dots(pull: Any, x: Any) -> tuple[float, float]:
    with_square, with_x = 0.0, 0.0
    for n in range(len(pull)):
        with_square += pull[n] * x[n] * x[n]
        with_x += pull[n] * x[n]
    return with_square, with_x


@jit
def _shared(
    weight: Any, error: Any, variance: Any, nu: float, correlation: float, width: int
) -> tuple[float, float, float]:
    """Each cell's noise is taken given that of the ages before it: see ``given_earlier``."""
    size = len(error)
    scale, noise, sums = np.empty(size), np.empty(size), np.empty(size)
    counts, inverse, surprise, left = np.empty(size), np.empty(size), np.empty(size), np.empty(size)
    for n in range(size):
        scale[n] = weight[n] / math.sqrt(variance[n])
        noise[n] = error[n] * scale[n]
    # The running sums have loops of their own, so that the others vectorise.
    for first in range(0, size, width):
        earlier, count = 0.0, 0.0
        for n in range(first, first + width):
            sums[n], counts[n] = earlier, count
            earlier, count = earlier + noise[n], count + weight[n]
    for n in range(size):
        inverse[n] = 1 / (1 + (counts[n] - 1) * correlation)
        surprise[n] = noise[n] - correlation * inverse[n] * sums[n]
        left[n] = 1 - counts[n] * correlation * correlation * inverse[n]
    total, _, _, by_nu = _independent(weight, surprise, left, nu)

    by_correlation = 0.0
    for n in range(size):
        by_correlation += surprise[n] * sums[n] * inverse[n] * inverse[n]
        by_correlation -= left[n] * counts[n] * correlation * inverse[n] * (1 + inverse[n])
        total -= weight[n] * fast_log(variance[n]) / 2
    for first in range(0, size, width):
        through_later = 0.0
        for n in range(first + width - 1, first - 1, -1):
            error[n] = through_later - surprise[n]  # the derivative by the noise
            through_later += surprise[n] * correlation * inverse[n]
    for n in range(size):
        variance[n] = -(error[n] * noise[n] + weight[n]) / (2 * variance[n])
        error[n] *= -scale[n]
    return total, by_nu, by_correlation


@jit
def _independent(
    weight: Any, error: Any, variance: Any, nu: float
) -> tuple[float, float, float, float]:
    if nu == np.inf:
        return _gaussian(weight, error, variance)
    return _student(weight, error, variance, nu)


@jit
def _gaussian(weight: Any, error: Any, variance: Any) -> tuple[float, float, float, float]:
    total, by_mean, by_variance = 0.0, 0.0, 0.0
    for n in range(len(error)):
        precision = weight[n] / variance[n]
        square = error[n] * error[n] * precision
        total -= (weight[n] * (math.log(2 * math.pi) + fast_log(variance[n])) + square) / 2
        error[n], variance[n] = error[n] * precision, (square - 1) * precision / 2
        by_mean += error[n]
        by_variance += variance[n]
    return total, by_mean, by_variance, 0.0


@jit
def _student(
    weight: Any, error: Any, variance: Any, nu: float
) -> tuple[float, float, float, float]:
    count, scales, tails, squares, by_mean, by_variance = 0.0, 0.0, 0.0, 0.0, 0.0, 0.0
    for n in range(len(error)):
        precision = 1 / variance[n]
        ratio = 1 + error[n] * error[n] * precision / (nu - 2)
        pull = weight[n] * (nu + 1) / (nu - 2) * error[n] * precision / ratio
        count += weight[n]
        scales += weight[n] * fast_log(variance[n])
        tails += weight[n] * fast_log(ratio)
        squares += pull * error[n]
        error[n], variance[n] = pull, (pull * error[n] - weight[n]) * precision / 2
        by_mean += pull
        by_variance += variance[n]
    constant = math.lgamma((nu + 1) / 2) - math.lgamma(nu / 2) - math.log(math.pi * (nu - 2)) / 2
    by_nu = count * (digamma((nu + 1) / 2) - digamma(nu / 2)) + (squares - count) / (nu - 2) - tails
    return count * constant - (scales + (nu + 1) * tails) / 2, by_mean, by_variance, by_nu / 2
