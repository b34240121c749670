"""Pareto-smoothed importance sampling LOO (Vehtari and others 2024), and WAIC, point by point.

The smoothing is ArviZ's with a relative efficiency of 1, and is tested equal to it. ArviZ takes
a millisecond for each point, and a panel has over 100,000.
"""

from __future__ import annotations

import math

import numpy as np

from bayesmort.models.distributions.compiled import fast_exp, fast_log, jit

Array = np.ndarray
COLUMNS = ("elpd_loo", "pareto_k", "lppd", "p_waic")
FEWEST_DRAWS = 25


def pointwise_scores(loglik: Array) -> Array:
    """``COLUMNS`` for each row of a log-likelihood on (point, draw)."""
    draws = loglik.shape[1]
    tail = int(3 * math.sqrt(draws)) if draws > 225 else draws // 5
    ordered = np.partition(loglik, tail, axis=1)
    ordered[:, :tail].sort(axis=1)
    return _scores(ordered, ordered.max(axis=1), tail)


def largest_sound_k(draws: int) -> float:
    """Above this Pareto k, a point's LOO estimate is unreliable."""
    return min(1 - 1 / math.log10(draws), 0.7)


@jit
def _scores(ordered: Array, largest: Array, tail: int) -> Array:
    """Each row starts with its ``tail + 1`` smallest values, which have the largest weights."""
    result, draws = np.empty((len(ordered), 4)), ordered.shape[1]
    excess, depth = np.empty(tail), np.empty(tail)
    for j in range(tail):
        depth[j] = -math.log1p(-(j + 0.5) / tail)
    for n in range(len(ordered)):
        row = ordered[n]  # the rows that iteration gives would not vectorise
        lowest, highest, mean = row[0], largest[n], 0.0
        for s in range(draws):
            mean += row[s] / draws
        density = variance = weights = 0.0
        for s in range(draws):
            density += fast_exp(row[s] - highest)
            variance += (row[s] - mean) ** 2
        body = row[tail:]
        for s in range(len(body)):
            weights += fast_exp(lowest - body[s])

        cutoff = math.exp(lowest - row[tail])
        for j in range(tail):
            excess[j] = math.exp(lowest - row[tail - 1 - j]) - cutoff
        k, sigma = _fit_pareto(excess)
        # A raw weight times its density is the same for every draw: exp(lowest).
        products = float(len(body))
        for j in range(tail):
            weight = excess[j] + cutoff
            if math.isfinite(k):
                quantile = math.expm1(k * depth[j]) / k
                weight = min(cutoff + sigma * quantile, 1.0)
                products += weight / max(excess[j] + cutoff, 1e-300)
            else:
                products += 1.0
            weights += weight
        result[n, 0] = lowest + math.log(products / weights)
        result[n, 1] = 0.0 if excess[-1] < 1e-12 else k
        result[n, 2], result[n, 3] = highest + math.log(density / draws), variance / (draws - 1)
    return result


@jit
def _fit_pareto(excess: Array) -> tuple[float, float]:
    """Shape and scale of a generalised Pareto, by Zhang and Stephens (2009); inf if none fits."""
    n, quartile = len(excess), excess[int(len(excess) / 4 - 0.5)]
    if not quartile > max(excess[0], 1e-300):
        return math.inf, math.nan
    count = 30 + int(math.sqrt(n))
    grid, profile, best = np.empty(count), np.empty(count), -math.inf
    for m in range(count):
        grid[m] = b = 1 / excess[-1] + (1 - math.sqrt(count / (m + 0.5))) / (3 * quartile)
        k = _mean_log(excess, b)
        profile[m] = n * (math.log(-b / k) - k - 1)
        best = max(best, profile[m])
    b = total = 0.0
    for m in range(count):
        total += math.exp(profile[m] - best)
        b += math.exp(profile[m] - best) * grid[m]
    k = _mean_log(excess, b / total)
    if not math.isfinite(k * total):
        return math.inf, math.nan
    return (n * k + 5) / (n + 10), -k * total / b


@jit
def _mean_log(excess: Array, b: float) -> float:
    """Of 1 − b · excess. Four share one logarithm, unless their product might overflow."""
    total, n = 0.0, len(excess) // 4 if abs(b) < 1e70 else 0
    w, x, y, z, rest = excess[:n], excess[n:], excess[2 * n :], excess[3 * n :], excess[4 * n :]
    for j in range(n):
        total += fast_log((1 - b * w[j]) * (1 - b * x[j]) * (1 - b * y[j]) * (1 - b * z[j]))
    for j in range(len(rest)):
        total += fast_log(1 - b * rest[j])
    return total / len(excess)
