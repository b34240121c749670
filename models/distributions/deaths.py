"""Death counts given a log rate that is a sum of age, period and cohort terms.

    log m[c,t,x] = level[c,x] + Σ_k loading[c,k,x] · index[c,k,t] + reach[c,x] · cohort[c,t−x]

Both densities use the log-gamma form on the counts as given, because published deaths are
often fractional and PyMC's own count distributions would truncate them. A missing cell has
no exposure and no deaths, and adds nothing.
"""

from __future__ import annotations

import numpy as np
import pytensor.tensor as pt
from pytensor.tensor import TensorVariable
from scipy import special

from bayesmort.models.distributions.distribution import Distribution

# NumPy draws no Poisson count beyond this; only the far tails of a prior reach it.
_LARGEST_MEAN = 1e18
# Above this size, a difference of log Γ would lose more digits than Stirling's series does.
_LARGE_SIZE = 1e3
NO_COHORT = (np.zeros((1, 1)), np.zeros((1, 1)))


def log_rate[T: (np.ndarray, TensorVariable)](
    level: T, loading: T, index: T, reach: T | None = None, cohort: T | None = None
) -> T:
    """On (population, year, age). All but the index have one row if populations share them.

    The oldest cohort comes first. A cohort effect of length 1 stands for none.
    """
    total = level[..., None, :] + (loading[..., None, :] * index[..., None]).sum(axis=-3)
    if reach is None or cohort is None:
        return total
    if (cohort.shape if isinstance(cohort, np.ndarray) else cohort.type.shape)[-1] == 1:
        return total
    arange = np.arange if isinstance(cohort, np.ndarray) else pt.arange
    years, ages = index.shape[-1], level.shape[-1]
    return total + reach[..., None, :] * cohort[..., arange(years)[:, None] + arange(ages)[::-1]]


def count_terms(deaths: TensorVariable, exposure: TensorVariable) -> TensorVariable:
    """D log E − log D!, the part of either log-density that no parameter enters."""
    return deaths * pt.log(pt.where(exposure > 0, exposure, 1.0)) - pt.gammaln(deaths + 1)


def log_rising[T: (np.ndarray, TensorVariable)](deaths: T, size: T) -> T:
    """log Γ(D + size) − log Γ(size) − D log size, which tends to 0 as the size grows."""
    xp, gammaln = (np, special.gammaln) if isinstance(deaths, np.ndarray) else (pt, pt.gammaln)
    exact = gammaln(deaths + size) - gammaln(size) - deaths * xp.log(size)
    stirling = (deaths + size - 0.5) * xp.log1p(deaths / size) - deaths
    return xp.where(size < _LARGE_SIZE, exact, stirling - deaths / size / (deaths + size) / 12)


def count_loglik(deaths: np.ndarray, mean: np.ndarray, dispersion: np.ndarray | float = 0) -> float:
    """Poisson log L, or negative binomial where ``dispersion`` is positive."""
    terms = special.xlogy(deaths, mean) - special.gammaln(deaths + 1)
    if not np.any(dispersion):
        return float((terms - mean).sum())
    size = np.power(dispersion, -2.0)
    return float((terms + log_rising(deaths, size) - (deaths + size) * np.log1p(mean / size)).sum())


def deviance(deaths: np.ndarray, expected: np.ndarray) -> float:
    """The Poisson deviance."""
    ratio = np.divide(
        deaths, expected, out=np.ones_like(expected), where=deaths * expected > 1e-200
    )
    return float(2 * (deaths * np.log(ratio) - deaths + expected).sum())


def draw_poisson(rng: np.random.Generator, mean: np.ndarray) -> np.ndarray:
    """Poisson counts as floats, for any mean."""
    return rng.poisson(np.minimum(mean, _LARGEST_MEAN)).astype(float)


class PoissonDeaths(Distribution):
    """D ~ Poisson(E m)."""

    name = "poisson_deaths"
    signature = "(c,t,x),(a,x),(b,k,x),(c,k,t),(d,y),(e,n)->(c,t,x)"

    @staticmethod
    def logp(
        deaths: TensorVariable, exposure: TensorVariable, *factors: TensorVariable
    ) -> TensorVariable:
        log_m = log_rate(*factors)
        return deaths * log_m - exposure * pt.exp(log_m) + count_terms(deaths, exposure)

    @staticmethod
    def draw(rng: np.random.Generator, exposure: np.ndarray, *factors: np.ndarray) -> np.ndarray:
        return draw_poisson(rng, exposure * np.exp(np.minimum(log_rate(*factors), 100)))


class NegativeBinomialDeaths(Distribution):
    """D ~ Poisson(E m G), with G gamma of mean 1 and standard deviation ``dispersion``."""

    name = "negative_binomial_deaths"
    signature = "(c,t,x),(c,x),(a,x),(b,k,x),(c,k,t),(d,y),(e,n)->(c,t,x)"

    @staticmethod
    def logp(
        deaths: TensorVariable,
        exposure: TensorVariable,
        dispersion: TensorVariable,
        *factors: TensorVariable,
    ) -> TensorVariable:
        log_m, size = log_rate(*factors), dispersion[..., None, :] ** -2
        logp = (
            log_rising(deaths, size)
            + deaths * log_m
            - (deaths + size) * pt.log1p(exposure * pt.exp(log_m) / size)
            + count_terms(deaths, exposure)
        )
        return pt.where(dispersion[..., None, :] > 0, logp, -np.inf)

    @staticmethod
    def draw(
        rng: np.random.Generator, exposure: np.ndarray, dispersion: np.ndarray, *factors: np.ndarray
    ) -> np.ndarray:
        variance = dispersion[:, None, :] ** 2
        noise = rng.gamma(1 / variance, variance, exposure.shape)
        return PoissonDeaths.draw(rng, exposure * noise, *factors)
