"""Rank-normalised R-hat and bulk and tail ESS (Vehtari and others 2021), for many parameters.

These are ArviZ's numbers, and tested equal to them. ArviZ takes one parameter at a time, which
for the thousands here would take longer than the sampling.
"""

from __future__ import annotations

import numpy as np
from scipy import special

from bayesmort.models.distributions.compiled import jit

Array = np.ndarray
_BLOCK = 64


def convergence(draws: Array) -> Array:
    """R-hat, bulk ESS and tail ESS in three columns, from draws (chain, draw, parameter)."""
    chains, length, count = draws.shape
    half, result = length // 2, np.full((count, 3), np.nan)
    if half < 2:
        return result
    size = 2 * chains * half
    scores = special.ndtri((np.arange(2 * size - 1) / 2 + 5 / 8) / (size + 1 / 4))
    for first in range(0, count, _BLOCK):
        block = draws[..., first : first + _BLOCK]
        split = (
            np.concatenate([block[:, :half], block[:, -half:]])
            .reshape(size, -1)
            .T.astype(float, order="C")
        )
        order = split.argsort(axis=1)
        result[first : first + _BLOCK] = _statistics(split, order, scores, 2 * chains)
    return result


@jit
def _statistics(values: Array, order: Array, scores: Array, chains: int) -> Array:
    size = values.shape[1]
    result, work = np.empty((len(values), 3)), np.empty(size)
    by_chain, folded, folded_order = (
        work.reshape(chains, -1),
        np.empty(size),
        np.empty(size, np.int64),
    )
    for n in range(len(values)):
        _normal_scores(values[n], order[n], scores, work)
        within, total = _centre(by_chain)
        result[n, 0], result[n, 1] = (total / within) ** 0.5, _ess(by_chain, within, total)
        _fold(values[n], order[n], folded, folded_order)
        _normal_scores(folded, folded_order, scores, work)
        within, total = _centre(by_chain)
        result[n, 0], result[n, 2] = max(result[n, 0], (total / within) ** 0.5), np.inf
        for share in (0.05, 0.95):
            cut = _quantile(values[n], order[n], share)
            for i in range(len(work)):
                work[i] = values[n, i] <= cut
            within, total = _centre(by_chain)
            result[n, 2] = min(result[n, 2], _ess(by_chain, within, total))
    return result


@jit
def _quantile(values: Array, order: Array, share: float) -> float:
    below = int(share * (len(order) - 1))
    low, high = values[order[below]], values[order[below + 1]]
    return low + (high - low) * (share * (len(order) - 1) - below)


@jit
def _fold(values: Array, order: Array, folded: Array, folded_order: Array) -> None:
    """Distances from the median, and their order, which merges the two sorted halves."""
    size = len(order)
    down, up = size // 2 - 1, size // 2
    middle = (values[order[down]] + values[order[up]]) / 2
    for i in range(size):
        folded[i] = abs(values[i] - middle)
    for i in range(size):
        low, high = order[max(down, 0)], order[min(up, size - 1)]
        takes_low = (up == size) | ((down >= 0) & (folded[low] <= folded[high]))
        folded_order[i] = low if takes_low else high
        down, up = down - takes_low, up + (not takes_low)


@jit
def _normal_scores(values: Array, order: Array, scores: Array, out: Array) -> None:
    """Tied values share their average rank; ``scores`` goes in half ranks."""
    first = 0
    while first < len(order):
        last = first
        while last + 1 < len(order) and values[order[last + 1]] == values[order[first]]:
            last += 1
        for i in range(first, last + 1):
            out[order[i]] = scores[first + last]
        first = last + 1


@jit
def _centre(x: Array) -> tuple[float, float]:
    """Take out each chain's mean; return the variance within chains and the overall one."""
    chains, length = x.shape
    squares = sum_of_means = sum_of_squared_means = 0.0
    for chain in range(chains):
        mean = 0.0
        for i in range(length):
            mean += x[chain, i]
        mean /= length
        for i in range(length):
            x[chain, i] -= mean
            squares += x[chain, i] ** 2
        sum_of_means, sum_of_squared_means = sum_of_means + mean, sum_of_squared_means + mean**2
    between = (sum_of_squared_means - sum_of_means**2 / chains) / (chains - 1)
    return squares / (chains * (length - 1)), squares / x.size + between


@jit
def _correlation(x: Array, lag: int, within: float, total: float) -> float:
    product = 0.0
    for n in range(len(x)):
        chain, later = x[n], x[n][lag:]  # the rows that iteration gives would not vectorise
        for i in range(len(later)):
            product += chain[i] * later[i]
    return 1 - (within - product / x.size) / total


@jit
def _ess(x: Array, within: float, total: float) -> float:
    """By Geyer's initial monotone sequence."""
    if total <= 0:
        return x.size
    even, odd = 1.0, _correlation(x, 1, within, total)
    time, smallest, lag = -1.0, np.inf, 1
    while lag < x.shape[1] - 3 and even + odd > 0:
        smallest = min(smallest, even + odd)
        time += 2 * smallest
        even, odd = _correlation(x, lag + 1, within, total), _correlation(x, lag + 2, within, total)
        lag += 2
    time += even if even > 0 or even + odd >= 0 else 0.0
    return x.size / max(time, 1 / np.log10(x.size))
