"""The log-likelihood of death counts with all its gradients, in one visit to each cell."""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
from scipy import special

from bayesmort.models.distributions.compiled import fast_exp, fast_log, jit
from bayesmort.models.distributions.deaths import NegativeBinomialDeaths, PoissonDeaths, count_terms
from bayesmort.models.distributions.kernel_op import KernelOp

Array = np.ndarray
COUNT_LAWS = (PoissonDeaths, NegativeBinomialDeaths)
_STIRLING_FROM = 12.0


@jit
def _own(values: Array, c: int) -> Array:
    """Population c's row of an array that has one row if all share it."""
    return values[min(c, len(values) - 1)]


@jit
def _fill_log_rates(out: Array, by_age: Array, by_year: Array, factors: tuple, c: int) -> None:
    """One population's: the product of ``by_year`` and ``by_age``, with the level first."""
    level, loading, index, reach, cohort = factors
    years, ages = out.shape
    for k in range(len(by_age)):
        own = _own(loading, c)[k - 1] if k else _own(level, c)
        for x in range(ages):
            by_age[k, x] = own[x]
        for t in range(years):
            by_year[k, t] = index[c, k - 1, t] if k else 1.0
    if len(by_age) == 2:  # too thin a product for BLAS to pay
        for t in range(years):
            value = by_year[1, t]
            for x in range(ages):
                out[t, x] = by_age[0, x] + value * by_age[1, x]
    else:
        np.dot(by_year.T, by_age, out)
    if cohort.shape[1] > 1:
        own, newest_first = _own(reach, c), _own(cohort, c)[::-1].copy()
        for t in range(years):
            effect = newest_first[years - 1 - t :]
            for x in range(ages):
                out[t, x] += own[x] * effect[x]


@jit
def _add_gradients(
    score: Array, by_age: Array, by_year: Array, factors: tuple, slopes: tuple, c: int
) -> None:
    """Carry one population's derivatives by log rate back to its factors."""
    d_level, d_loading, d_index, d_reach, d_cohort = slopes
    years, ages = score.shape
    if len(by_age) == 2:
        d_by_age = np.zeros((2, ages))
        for t in range(years):
            value, total = by_year[1, t], 0.0
            for x in range(ages):
                d_by_age[0, x] += score[t, x]
                d_by_age[1, x] += score[t, x] * value
                total += score[t, x] * by_age[1, x]
            d_index[c, 0, t] = total
    else:
        d_by_age = np.dot(by_year, score)
        np.dot(by_age[1:], score.T, d_index[c])
    for k in range(len(by_age)):
        own = _own(d_loading, c)[k - 1] if k else _own(d_level, c)
        for x in range(ages):
            own[x] += d_by_age[k, x]
    if d_cohort.shape[1] > 1:
        reach, newest_first = _own(factors[3], c), _own(factors[4], c)[::-1].copy()
        own, d_newest_first = _own(d_reach, c), np.zeros(len(newest_first))
        for t in range(years):
            effect, d_effect = newest_first[years - 1 - t :], d_newest_first[years - 1 - t :]
            for x in range(ages):
                own[x] += score[t, x] * effect[x]
                d_effect[x] += score[t, x] * reach[x]
        for n in range(len(newest_first)):
            _own(d_cohort, c)[n] += d_newest_first[-1 - n]


@jit
def _room(factors: tuple) -> tuple:
    """Zeros for the factors' derivatives, and the working arrays for one population."""
    level, loading, index, reach, cohort = factors
    terms, years, ages = index.shape[1] + 1, index.shape[2], level.shape[1]
    slopes = np.zeros(level.shape), np.zeros(loading.shape), np.empty(index.shape)
    work = np.empty((years, ages)), np.empty((terms, ages)), np.empty((terms, years))
    return (*slopes, np.zeros(reach.shape), np.zeros(cohort.shape)), work


@jit
def _poisson_cells(cells: Array, deaths: Array, exposure: Array) -> float:
    """Replace log rates by their scores. One flat loop vectorises whatever the ages."""
    total = 0.0
    for i in range(len(cells)):
        mean = exposure[i] * fast_exp(cells[i])
        total += deaths[i] * cells[i] - mean
        cells[i] = deaths[i] - mean
    return total


@jit
def poisson(
    level: Array,
    loading: Array,
    index: Array,
    reach: Array,
    cohort: Array,
    deaths: Array,
    exposure: Array,
) -> tuple:
    """``PoissonDeaths.logp`` summed, less ``count_terms``."""
    factors, total = (level, loading, index, reach, cohort), 0.0
    slopes, (cells, by_age, by_year) = _room(factors)
    for c in range(len(deaths)):
        _fill_log_rates(cells, by_age, by_year, factors, c)
        total += _poisson_cells(cells.ravel(), deaths[c].ravel(), exposure[c].ravel())
        _add_gradients(cells, by_age, by_year, factors, slopes, c)
    return (total, *slopes)


@jit
def _stirling_series(inverse: float) -> tuple[float, float]:
    """log Γ(z) less Stirling's formula, and its derivative, from 1 / z for z above 12."""
    w = inverse * inverse
    value = inverse * (1 / 12 - w * (1 / 360 - w * (1 / 1260 - w * (1 / 1680 - w / 1188))))
    return value, -w * (1 / 12 - w * (1 / 120 - w * (1 / 252 - w * (1 / 240 - w / 132))))


@jit
def _series_error(z: float) -> tuple[float, float]:
    """What ``_stirling_series`` misses at a small z, from Γ(z + 1) = z Γ(z)."""
    if not z < _STIRLING_FROM:
        return 0.0, 0.0
    value, slope = _stirling_series(1 / _STIRLING_FROM)
    value, slope = -value, -slope
    while z < _STIRLING_FROM:
        value += (z + 0.5) * math.log1p(1 / z) - 1
        slope += math.log1p(1 / z) - (z + 0.5) / (z * (z + 1))
        z += 1
    last = _stirling_series(1 / z)
    return value + last[0], slope + last[1]


@jit
def _log_ratio(deaths: float, mean: float, size: float) -> float:
    """log((deaths + size) / (mean + size)). A huge size would magnify its rounding near 0."""
    inverse = 1 / (mean + size)
    x, plain = (deaths - mean) * inverse, fast_log((deaths + size) * inverse)
    return x * (1 - x * (1 / 2 - x * (1 / 3))) if abs(x) < 1e-5 else plain


@jit
def _sum_of_logs(deaths: Array, sizes: Array) -> float:
    """Σ log(deaths + sizes), with one logarithm for each four cells."""
    total, quarter = 0.0, len(deaths) // 4
    a, b = deaths[: 4 * quarter].reshape(4, quarter), sizes[: 4 * quarter].reshape(4, quarter)
    for i in range(quarter):
        half = (a[0, i] + b[0, i]) * (a[1, i] + b[1, i])
        total += fast_log(half * (a[2, i] + b[2, i]) * (a[3, i] + b[3, i]))
    for i in range(4 * quarter, len(deaths)):
        total += fast_log(deaths[i] + sizes[i])
    return total


@jit
def _negative_binomial_cells(
    cells: Array, by_size: Array, sizes: Array, deaths: Array, exposure: Array
) -> float:
    """As ``_poisson_cells``, less the terms in the size alone, with log Γ by Stirling.

    Four short loops are faster than one long one, whose steps would wait for each other.
    """
    total = 0.0
    for i in range(len(cells)):
        total += deaths[i] * (cells[i] - 1)
        # The mean, held where the logarithm below is exact; the density is negligible long before.
        cells[i] = min(exposure[i] * fast_exp(cells[i]), 1e200)
    for i in range(len(cells)):
        by_size[i] = _log_ratio(deaths[i], cells[i], sizes[i])
        total += (deaths[i] + sizes[i]) * by_size[i]
    total -= 0.5 * _sum_of_logs(deaths, sizes)
    for i in range(len(cells)):
        top, bottom = deaths[i] + sizes[i], cells[i] + sizes[i]
        over_both = 1 / (top * bottom)
        over_top, excess = over_both * bottom, (deaths[i] - cells[i]) * over_both * top
        series, slope = _stirling_series(min(over_top, 1 / _STIRLING_FROM))
        total += series
        cells[i] = sizes[i] * excess
        by_size[i] += slope - excess - 0.5 * over_top
    return total


@jit
def negative_binomial(
    dispersion: Array,
    level: Array,
    loading: Array,
    index: Array,
    reach: Array,
    cohort: Array,
    deaths: Array,
    exposure: Array,
) -> tuple:
    """``NegativeBinomialDeaths.logp`` summed, less ``count_terms``."""
    factors, total = (level, loading, index, reach, cohort), 0.0
    slopes, (cells, by_age, by_year) = _room(factors)
    d_dispersion, (years, ages) = np.empty(dispersion.shape), cells.shape
    by_size, sizes = np.empty((years, ages)), np.empty((years, ages))
    for c in range(len(deaths)):
        first = sizes[0]
        for x in range(ages):
            first[x] = min(max(1 / dispersion[c, x] ** 2, 1e-70), 1e70)  # as _sum_of_logs needs
        for t in range(1, years):
            for x in range(ages):
                sizes[t, x] = first[x]
        _fill_log_rates(cells, by_age, by_year, factors, c)
        total += _negative_binomial_cells(
            cells.ravel(), by_size.ravel(), sizes.ravel(), deaths[c].ravel(), exposure[c].ravel()
        )
        _add_gradients(cells, by_age, by_year, factors, slopes, c)
        summed = np.zeros(ages)
        for t in range(years):
            for x in range(ages):
                summed[x] += by_size[t, x]
        for x in range(ages):
            size = sizes[0, x]
            series, slope = _stirling_series(min(1 / size, 1 / _STIRLING_FROM))
            missed, missed_slope = _series_error(size)
            total += years * (0.5 * math.log(size) - series - missed)
            gradient = years * (0.5 / size - slope - missed_slope) + summed[x]
            if size < _STIRLING_FROM:
                for t in range(years):
                    missed, missed_slope = _series_error(deaths[c, t, x] + size)
                    total += missed
                    gradient += missed_slope
            if not dispersion[c, x] > 0:
                total = -np.inf
            d_dispersion[c, x] = -2 * gradient * size / dispersion[c, x]
    return (total, d_dispersion, *slopes)


def pointwise_counts(
    deaths: Array, exposure: Array, parameters: Sequence[Array]
) -> Iterator[Array]:
    """Either law's log-density on (age, draw), for one population's year at a time.

    The parameters are the law's, by draw. Cells without exposure are left out.
    """
    *dispersion, level, loading, index, reach, cohort = parameters
    fixed, ages = special.xlogy(deaths, exposure) - special.gammaln(deaths + 1), deaths.shape[2]

    def own(values: Array, c: int) -> Array:
        return np.moveaxis(values[:, min(c, values.shape[1] - 1)], 0, -1).astype(float, order="C")

    for c in range(len(deaths)):
        sizes = own(dispersion[0], c) ** -2.0 if dispersion else np.empty((0, 0))
        by_size = 0.5 * np.log(sizes) - _stirling_errors(sizes)
        levels, indices, reaches, cohorts = (own(x, c) for x in (level, index, reach, cohort))
        is_fixed = loading.strides[0] == 0  # the same in every draw
        loadings = own(loading[:1], c)[..., 0].T if is_fixed else own(loading, c)
        for t in np.flatnonzero(exposure[c].any(axis=1)):
            if is_fixed:
                log_rates = levels + loadings @ indices[:, t]
            else:
                log_rates = levels + np.einsum("kxs,ks->xs", loadings, indices[:, t])
            if len(cohorts) > 1:
                log_rates += reaches * cohorts[t : t + ages][::-1]
            cells = np.array([deaths[c, t], exposure[c, t], fixed[c, t]])
            yield _year_of_draws(log_rates, cells, sizes, by_size)[exposure[c, t] > 0]


@jit
def _stirling_errors(sizes: Array) -> Array:
    """log Γ less Stirling's formula, of each element."""
    errors = sizes.copy()
    for row in errors:
        for s, size in enumerate(row):
            row[s] = _stirling_series(min(1 / size, 1 / _STIRLING_FROM))[0] + _series_error(size)[0]
    return errors


@jit
def _year_of_draws(log_rates: Array, cells: Array, sizes: Array, by_size: Array) -> Array:
    """Replace log rates by log-densities. No term grows with the size, so none loses digits."""
    for x in range(len(log_rates)):
        row = log_rates[x]  # the rows that iteration gives would not vectorise
        deaths, exposure, fixed = cells[0, x], cells[1, x], cells[2, x]
        if not len(sizes):
            for s in range(len(row)):
                row[s] = deaths * row[s] - exposure * fast_exp(row[s]) + fixed
            continue
        size, of_size = sizes[x], by_size[x]
        for s in range(len(row)):
            top, mean = deaths + size[s], exposure * fast_exp(row[s])
            series = _stirling_series(min(1 / top, 1 / _STIRLING_FROM))[0]
            ratio = top * _log_ratio(deaths, mean, size[s]) - 0.5 * fast_log(top)
            row[s] = deaths * (row[s] - 1) + ratio + series + of_size[s] + fixed
        if deaths < _STIRLING_FROM:
            for s in range(len(row)):
                row[s] += _series_error(deaths + size[s])[0]
    return log_rates


def fuse_poisson(deaths: Any, exposure: Any, *factors: Any) -> Any:
    kernel = KernelOp(poisson, differentiable=5)
    return kernel.value(*factors, deaths, exposure) + count_terms(deaths, exposure).sum()


def fuse_negative_binomial(deaths: Any, exposure: Any, *parameters: Any) -> Any:
    kernel = KernelOp(negative_binomial, differentiable=6)
    return kernel.value(*parameters, deaths, exposure) + count_terms(deaths, exposure).sum()
