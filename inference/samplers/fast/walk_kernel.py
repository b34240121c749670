"""The log-density of ``Walk`` with all its gradients, through the one-factor covariance."""

from __future__ import annotations

import math
from typing import Any

import numpy as np
import pytensor.tensor as pt

from bayesmort.models.distributions.compiled import jit
from bayesmort.models.distributions.kernel_op import KernelOp
from bayesmort.models.distributions.walk import MAXIMUM, MEAN, MINIMUM, ZERO

Array = np.ndarray


@jit
def holder_of(kappa: Array, t: int, rank: int) -> int:
    """The population of that rank in year t."""
    best, sign = 0, -1.0 if rank == MAXIMUM else 1.0
    for c in range(len(kappa)):
        if rank <= MINIMUM:
            best = c if sign * kappa[c, t] < sign * kappa[best, t] else best
            continue
        below = 0
        for other in range(len(kappa)):
            is_tied = kappa[other, t] == kappa[c, t]
            below += kappa[other, t] < kappa[c, t] or (is_tied and other < c)
        best = c if below == rank - 1 else best
    return best


@jit
def _walks(
    kappa: Array,
    drift: Array,
    own: Array,
    counted: Array,
    rank: int,
    d_kappa: Array,
    d_drift: Array,
    d_own: Array,
) -> float:
    """One set of walks; the rows of ``own`` are each population's reversion, ar, sigma, rho."""
    size, years = drift.shape
    target, holder, d_target = np.zeros(years), np.zeros(years, np.int64), np.zeros(years)
    for t in range(years):
        if rank == MEAN:
            for c in range(size):
                target[t] += kappa[c, t + 1] / size
        elif rank != ZERO:
            holder[t] = holder_of(kappa, t + 1, rank)
            target[t] = kappa[holder[t], t + 1]

    z, factor = np.empty((size, years)), np.zeros(years)
    spread, log_determinant = 1.0, 0.0
    for c in range(size):
        reversion, ar, sigma, rho = own[0, c], own[1, c], own[2, c], own[3, c]
        if not (sigma > 0 and abs(rho) < 1):
            return -np.inf
        root = math.sqrt(1 - rho * rho)
        spread += (rho / root) ** 2
        log_determinant += math.log(2 * math.pi * (sigma * root) ** 2)
        for t in range(years):
            before, now = kappa[c, t], kappa[c, t + 1]
            expected = now + drift[c, t] + ar * (now - before) + reversion * (target[t] - now)
            z[c, t] = (kappa[c, t + 2] - expected) / (sigma * root)
            factor[t] += z[c, t] * rho / root

    total, count = 0.0, 0.0
    for t in range(years):
        count += counted[t]
        factor[t] /= spread
    for c in range(size):
        reversion, ar, sigma, rho = own[0, c], own[1, c], own[2, c], own[3, c]
        root = math.sqrt(1 - rho * rho)
        distance = by_loading = by_reversion = by_ar = 0.0
        for t in range(years):
            solved = counted[t] * (z[c, t] - factor[t] * rho / root)
            distance += solved * z[c, t]
            by_loading += solved * factor[t]
            d_drift[c, t] = push = solved / (sigma * root)
            by_reversion += push * (target[t] - kappa[c, t + 1])
            by_ar += push * (kappa[c, t + 1] - kappa[c, t])
            d_target[t] += push * reversion
        for lag, weight in enumerate((-ar, 1 + ar - reversion, -1.0)):
            for t in range(years):
                d_kappa[c, t + lag] += weight * d_drift[c, t]
        total -= 0.5 * distance
        by_loading -= count * rho / root / spread
        d_own[0, c], d_own[1, c], d_own[2, c] = by_reversion, by_ar, (distance - count) / sigma
        d_own[3, c] = by_loading / root**3 - (distance - count) * rho / root**2

    for t in range(years):
        if rank == MEAN:
            for c in range(size):
                d_kappa[c, t + 1] += d_target[t] / size
        elif rank != ZERO:
            d_kappa[holder[t], t + 1] += d_target[t]
    return total - 0.5 * count * (log_determinant + math.log(spread))


@jit
def _row(values: Array, n: int) -> Array:
    """Row n of an array whose first axis has length one if it is shared."""
    return values[min(n, len(values) - 1)]


@jit
def walk_density(
    value: Array,
    history: Array,
    drift: Array,
    reversion: Array,
    ar: Array,
    sigma: Array,
    rho: Array,
    counted: Array,
    rank: float,
) -> tuple:
    """``Walk.logp`` summed. All but ``counted`` and ``rank`` have a first axis of sets."""
    sets, size, years = value.shape
    d_value, d_history = np.empty(value.shape), np.zeros(history.shape)
    d_drift, by_drift = np.zeros(drift.shape), np.zeros((size, years))
    given = (reversion, ar, sigma, rho)
    d_given = (
        np.zeros(reversion.shape),
        np.zeros(ar.shape),
        np.zeros(sigma.shape),
        np.zeros(rho.shape),
    )
    kappa, drifts = np.empty((size, years + 2)), np.empty((size, years))
    own, d_own = np.empty((4, size)), np.zeros((4, size))
    varies = int(drift.shape[2] > 1)
    total = 0.0
    for s in range(sets):
        for c in range(size):
            row = _row(_row(drift, s), c)
            kappa[c, 0], kappa[c, 1] = _row(history, s)[c, 0], _row(history, s)[c, 1]
            for t in range(years):
                kappa[c, t + 2], drifts[c, t] = value[s, c, t], row[t * varies]
        for n in range(4):
            values = _row(given[n], s)
            for c in range(size):
                own[n, c] = _row(values, c)
        d_kappa = np.zeros(kappa.shape)
        total += _walks(kappa, drifts, own, counted, int(rank), d_kappa, by_drift, d_own)
        for c in range(size):
            d_row, d_first = _row(_row(d_drift, s), c), _row(d_history, s)[c]
            d_first[0] += d_kappa[c, 0]
            d_first[1] += d_kappa[c, 1]
            for t in range(years):
                d_value[s, c, t] = d_kappa[c, t + 2]
                d_row[t * varies] += by_drift[c, t]
        for n in range(4):
            d_values = _row(d_given[n], s)
            for c in range(size):
                d_values[min(c, len(d_values) - 1)] += d_own[n, c]
    return total, d_value, d_history, d_drift, d_given[0], d_given[1], d_given[2], d_given[3]


def fuse_walk(value: Any, history: Any, counted: Any, drift: Any, *rest: Any) -> Any:
    *by_population, rank = rest
    series = [pt.atleast_3d(x) for x in (value, history, drift)]
    own = [pt.atleast_2d(x) for x in by_population]
    return KernelOp(walk_density, 7).value(*series, *own, counted.ravel(), rank.ravel()[0])
