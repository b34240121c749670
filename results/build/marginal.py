"""One population's likelihood of the scales, with every series integrated out.

Log rates are taken as normal about the model's, with the variance 1 / deaths + dispersion². The
model is then linear and Gaussian given its scales, so the integral is a Cholesky factor.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy import linalg, sparse

_STEP = 1e-5


@dataclass(frozen=True)
class Part:
    """Independent series of one law, each on its own pattern by age.

    Attributes:
        patterns: On (pattern, age).
        places: Each cell's place in a series, on (year, age).
        covariance: Of one series, from the scales by name.
    """

    patterns: np.ndarray
    places: np.ndarray
    covariance: Callable[[dict[str, float]], np.ndarray]


class Marginal:
    def __init__(self, log_rate: np.ndarray, deaths: np.ndarray, parts: list[Part]) -> None:
        """Both are on (year, age). A cell with no deaths is left out."""
        counted = deaths.ravel() > 0
        self.log_rate, self.chance = log_rate.ravel()[counted], 1 / deaths.ravel()[counted]
        self.parts, columns, cells = parts, [], np.arange(deaths.size)
        for part in parts:
            for pattern in part.patterns:
                values = np.broadcast_to(pattern, deaths.shape).ravel()
                columns.append(sparse.csr_array((values, (cells, part.places.ravel()))))
        self.design = sparse.hstack(columns, format="csr")[counted]
        self.design.eliminate_zeros()

    def __call__(self, scales: dict[str, float]) -> tuple[float, dict[str, float]]:
        """The log-likelihood, and its derivative by the logarithm of each scale."""
        weights = 1 / (self.chance + scales["dispersion"] ** 2)
        precision = (self.design.T @ (self.design * weights[:, None])).toarray()
        loglik, first, blocks = np.log(weights).sum() / 2, 0, []
        for part in self.parts:
            covariance = part.covariance(scales)
            prior, size = np.linalg.inv(covariance), len(covariance)
            loglik -= len(part.patterns) * np.linalg.slogdet(covariance)[1] / 2
            own = [
                slice(first + n * size, first + (n + 1) * size) for n in range(len(part.patterns))
            ]
            first = own[-1].stop
            for at in own:
                precision[at, at] += prior
            blocks.append((covariance, prior, own))
        root = linalg.cholesky(precision, lower=True, overwrite_a=True, check_finite=False)
        pull = self.design.T @ (weights * self.log_rate)
        mean = linalg.cho_solve((root, True), pull, check_finite=False)
        loglik += (pull @ mean - weights @ self.log_rate**2) / 2 - np.log(root.diagonal()).sum()
        posterior = linalg.lapack.dpotri(root, lower=True)[0]
        posterior += np.tril(posterior, -1).T

        # Fisher's identity: the derivative is the posterior mean of that of the joint density.
        by_weight = (
            (self.design.T @ (self.design * weights[:, None] ** 2)).multiply(posterior).sum()
        )
        residual = weights * (self.log_rate - self.design @ mean)
        slopes = dict.fromkeys(scales, 0.0)
        slopes["dispersion"] = scales["dispersion"] ** 2 * (
            residual @ residual + by_weight - weights.sum()
        )
        for part, (covariance, prior, own) in zip(self.parts, blocks, strict=True):
            squares = sum(posterior[at, at] + np.outer(mean[at], mean[at]) for at in own)
            by_covariance = (prior @ squares @ prior - len(own) * prior) / 2
            for name, value in scales.items():
                moved = part.covariance(scales | {name: value * np.exp(_STEP)})
                slopes[name] += (by_covariance * (moved - covariance)).sum() / _STEP
        return loglik, slopes


def damped_covariance(count: int, sigma: float, damping: float, reversion: float = 0) -> np.ndarray:
    """Of a ``DampedDrift``."""
    lags = np.subtract.outer(np.arange(count), np.arange(count))
    slopes = sigma**2 * damping ** np.abs(lags) / (1 - damping**2)
    slopes[0], slopes[:, 0] = 0, 0
    slopes[0, 0] = (0.15 if reversion else 0.01) ** 2
    sums = np.tril((1 - reversion) ** np.abs(lags))
    return sums @ slopes @ sums.T
