"""The AR-ARCH random field: its lags, density, recursion and stability.

Arrays are on (year, age), and lags are (age, year) as in the paper. A neighbour that is off the
grid or masked counts as 0.
"""

from __future__ import annotations

import operator
import re
from collections.abc import Sequence
from typing import Any

import numpy as np
import pytensor.tensor as pt

from bayesmort.models.distributions.compiled import jit
from bayesmort.models.distributions.distribution import Distribution

LONGEST_LAG = 30
_LARGEST_VALUE = 1e50  # an explosive field stops here, where its squares are still finite
_FREQUENCIES = 65


class Lags(tuple[tuple[int, int], ...]):
    """A causal neighbourhood, from pairs (age, year) or from text such as ``"1,1;1,0"``.

    >>> print(Lags([(1, 1), (-1, 1)]), Lags("none"))
    1,1;-1,1 none
    """

    def __new__(cls, lags: Any = ()) -> Lags:
        if isinstance(lags, str):
            text = re.sub(r"[\s()\[\]]", "", re.sub(r"[)\]]\s*,", ";", lags.replace("−", "-")))
            lags = [] if text.lower() == "none" else filter(None, text.split(";"))
        pairs = [tuple(map(int, v.split(","))) if isinstance(v, str) else v for v in lags or ()]
        pairs = [(operator.index(age), operator.index(year)) for age, year in pairs]
        for age, year in pairs:
            if (year, age) <= (0, 0) or max(abs(age), year) > LONGEST_LAG:
                raise ValueError(f"{age},{year} is not a causal lag")
        return super().__new__(cls, dict.fromkeys(pairs))  # type: ignore[arg-type]

    @property
    def labels(self) -> list[str]:
        """Each lag as ``"age,year"``."""
        return [f"{age},{year}" for age, year in self]

    @property
    def array(self) -> np.ndarray:
        """One row a lag."""
        return np.array(self, dtype=np.int64).reshape(-1, 2)

    def __str__(self) -> str:
        return ";".join(self.labels) or "none"

    def __repr__(self) -> str:
        return repr(str(self))


def neighbour(x: Any, lag: Sequence[int], xp: Any = np) -> Any:
    """X[s − lag] at each cell s. ``xp`` is ``numpy`` for an array, and ``pt`` for a graph."""
    age, year = map(int, lag)
    if year:
        x = xp.concatenate([xp.zeros_like(x[:year]), x[:-year]], axis=0)
    if age > 0:
        x = xp.concatenate([xp.zeros_like(x[:, :age]), x[:, :-age]], axis=1)
    if age < 0:
        x = xp.concatenate([x[:, -age:], xp.zeros_like(x[:, age:])], axis=1)
    return x


def conditional_moments(
    x: Any, beta: Any, alpha0: Any, alpha: Any, mean_lags: Any, variance_lags: Any, xp: Any = np
) -> tuple[Any, Any]:
    """The mean and variance of each cell of a centred field, given its neighbours."""
    mean = sum(beta[n] * neighbour(x, v, xp) for n, v in enumerate(mean_lags))
    arch = sum(alpha[n] * xp.square(neighbour(x, v, xp)) for n, v in enumerate(variance_lags))
    return mean, alpha0 + arch


def is_gaussian(nu: Any) -> bool:
    """Whether the graph ``nu`` is the constant infinity, which stands for Gaussian noise."""
    return isinstance(nu, pt.TensorConstant) and bool(np.isinf(nu.data).all())


def draw_noise(rng: np.random.Generator, nu: Any, size: tuple[int, ...]) -> np.ndarray:
    """Noise of variance 1: Student-t, or Gaussian where ``nu`` is infinite."""
    if np.isinf(nu).all():
        return rng.standard_normal(size)
    return rng.standard_t(nu, size) * np.sqrt(1 - 2 / nu)


def given_earlier(correlation: Any, count: Any) -> tuple[Any, Any]:
    """How one age's noise depends on that of ``count`` ages before it in the same year.

    Its mean is the first result times their sum, and its variance is the second. Each then has
    variance 1, and every pair has the ``correlation``.
    """
    weight = correlation / (1 + (count - 1) * correlation)
    return weight, 1 - count * correlation * weight


def share(noise: np.ndarray, correlation: np.ndarray, counted: Any = 1.0) -> np.ndarray:
    """Overwrite independent noise on (sample, year, age) with noise that a year's ages share."""
    if not correlation.any():
        return noise
    counted = np.broadcast_to(counted, noise.shape[1:])
    total, counts = np.zeros(noise.shape[:2]), counted.cumsum(axis=1) - counted
    for age in range(noise.shape[2]):
        weight, variance = given_earlier(correlation[:, None], counts[:, age])
        noise[..., age] = weight * total + np.sqrt(variance) * noise[..., age]
        total += counted[:, age] * noise[..., age]
    return noise


class RandomField(Distribution):
    """mean + X, where X[s] = Σ beta[v] X[s−v] + noise[s] √(alpha0 + Σ alpha[v] X[s−v]²).

    The noise of any two ages in one year has the ``correlation``. The lags are constants. A cell
    that is not ``counted`` has the value 0 and no density.
    """

    name = "random_field"
    signature = "(),(p),(),(q),(),(),(t,a),(p,i),(q,i)->(t,a)"

    @staticmethod
    def logp(value: Any, *parameters: Any) -> Any:
        mean, beta, alpha0, alpha, nu, correlation, counted, *lags = parameters
        x = (value - mean) * counted
        mean_lags, variance_lags = (lag.data for lag in lags)
        expected, variance = conditional_moments(
            x, beta, alpha0, alpha, mean_lags, variance_lags, pt
        )
        noise = counted * (x - expected) / pt.sqrt(variance)
        weight, left = given_earlier(correlation, counted.cumsum(axis=1) - counted)
        square = pt.square(noise - weight * (noise.cumsum(axis=1) - noise)) / left
        if is_gaussian(nu):
            density = -(np.log(2 * np.pi) + square) / 2
        else:
            density = pt.gammaln((nu + 1) / 2) - pt.gammaln(nu / 2) - pt.log(np.pi * (nu - 2)) / 2
            density -= (nu + 1) / 2 * pt.log1p(square / (nu - 2))
        return counted * (density - pt.log(variance * left) / 2)

    @staticmethod
    def draw(rng: Any, *parameters: Any) -> np.ndarray:
        mean, beta, alpha0, alpha, nu, correlation, counted, *lags = parameters
        x = share(draw_noise(rng, nu, counted.shape)[None], correlation[None], counted)
        x = grow(x, 0, beta[None], alpha0[None], alpha[None], *lags, counted=counted)
        return (mean + x[0]) * counted


def grow(
    x: np.ndarray, known: int, beta: Any, alpha0: Any, alpha: Any, *lags: Any, counted: Any = 1.0
) -> np.ndarray:
    """Run the recursion. On (sample, year, age), ``x`` has ``known`` years of X, and then noise.

    ``x`` is overwritten. Each parameter has a leading axis for the sample.
    """
    counted = np.broadcast_to(counted, x.shape[1:])
    arrays = (np.array(a, float, order="C") for a in (counted, beta, alpha0, alpha))
    return _grow(x, known, *arrays, *(np.array(lag, np.int64).reshape(-1, 2) for lag in lags))


@jit
def _grow(
    x: Any,
    known: int,
    counted: Any,
    beta: Any,
    alpha0: Any,
    alpha: Any,
    mean_lags: Any,
    variance_lags: Any,
) -> Any:
    samples, years, ages = x.shape
    for n in range(samples):
        for t in range(known, years):
            for a in range(ages):
                mean, variance = 0.0, alpha0[n]
                for v in range(len(mean_lags)):
                    age, year = a - mean_lags[v, 0], t - mean_lags[v, 1]
                    if year >= 0 and 0 <= age < ages:
                        mean += beta[n, v] * x[n, year, age]
                for v in range(len(variance_lags)):
                    age, year = a - variance_lags[v, 0], t - variance_lags[v, 1]
                    if year >= 0 and 0 <= age < ages:
                        variance += alpha[n, v] * x[n, year, age] ** 2
                value = counted[t, a] * (mean + x[n, t, a] * np.sqrt(variance))
                x[n, t, a] = min(max(value, -_LARGEST_VALUE), _LARGEST_VALUE)
    return x


def amplification(beta: np.ndarray, lags: Lags, correlation: np.ndarray | float = 0) -> np.ndarray:
    """Σ ψ², where ψ is the response of the mean's recursion to one unit shock; inf if it diverges.

    At each frequency in age, the recursion is an autoregression in time with complex
    coefficients. By Parseval's identity, Σ ψ² is the average of their variances. ``beta`` is on
    (sample, lag). The share of the noise that all ages have in common is at frequency 0.
    """
    # A lag of many ages varies faster with the frequency, and needs more of them.
    count = (_FREQUENCIES - 1) * max([1, *(abs(age) for age, _ in lags)]) + 1
    frequency = np.linspace(0, np.pi, count)
    in_time = np.zeros((lags.array[:, 1].max(initial=0) + 1, len(beta), count), complex)
    in_age = np.zeros((lags.array[:, 0].max(initial=0) + 1, len(beta)))
    for (age, year), values in zip(lags, beta.T, strict=True):
        in_time[year] += np.outer(values, np.exp(1j * age * frequency))
        if year == 0:
            in_age[age] = values
    is_stable = np.isfinite(_autoregression_variance(in_age[1:]))
    same_year = np.where(is_stable[:, None], 1 - in_time[0], 1.0)
    variances = _autoregression_variance(in_time[1:] / same_year) / np.abs(same_year) ** 2
    is_stable &= np.isfinite(variances).all(axis=1)
    variances[~is_stable] = 0
    own, common = np.trapezoid(variances, frequency) / np.pi, variances[:, 0]
    return np.where(is_stable, own + correlation * (common - own), np.inf)


def _autoregression_variance(coefficients: np.ndarray) -> np.ndarray:
    """For unit shocks, by running the Levinson-Durbin recursion backwards; inf if unstable."""
    variance = np.ones(coefficients.shape[1:])
    while len(coefficients):
        partial, rest = coefficients[-1], coefficients[:-1]
        is_stable = np.abs(partial) < 1
        share = np.where(is_stable, 1 - np.abs(partial) ** 2, 1.0)
        variance = np.where(is_stable, variance / share, np.inf)
        coefficients = np.where(is_stable, (rest + partial * rest[::-1].conj()) / share, 0)
    return variance


def feedback(
    beta: np.ndarray, alpha: np.ndarray, mean_lags: Lags, correlation: np.ndarray | float = 0
) -> np.ndarray:
    """1 − 1 / Σ ψ² + Σ alpha for each sample. The field is stable just where this is below 1.

    The errors are uncorrelated, so Var X = (alpha0 + Σ alpha · Var X) Σ ψ², which gives
    Var X = alpha0 / (1 − feedback). With one mean lag, feedback = beta² + Σ alpha. With noise that
    the ages share, it takes the errors of a year to have that correlation, which they nearly do.
    """
    return 1 - 1 / amplification(beta, mean_lags, correlation) + alpha.sum(axis=-1)
