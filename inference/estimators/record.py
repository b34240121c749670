"""Estimators of the record models: Medford's moments, and maximum likelihood."""

from __future__ import annotations

import functools
from collections.abc import Callable
from typing import Any

import numpy as np
import pytensor.tensor as pt
import xarray as xr
from scipy import optimize, special

from bayesmort.data.errors import BayesmortWarning, warn_caller
from bayesmort.inference.estimators.result import (
    Estimate,
    errors_from_information,
    estimator,
    jacobian,
)
from bayesmort.inference.graphs import interpret
from bayesmort.models.base.record import (
    PARAMETERS,
    RecordModel,
    autocorrelation,
    least_squares_line,
    observed_record,
)
from bayesmort.models.distributions.stable import LARGEST_ALPHA
from bayesmort.models.gaussian_ar import GaussianAR
from bayesmort.models.gumbel_ar import GumbelAR

GUMBEL_SD = np.pi / np.sqrt(6)
GUMBEL_SKEWNESS = 2 * special.zeta(3) / GUMBEL_SD**3
GUMBEL_EXCESS_KURTOSIS = 12 / 5


@estimator.register(GumbelAR)
def _gumbel(model: GumbelAR, data: xr.Dataset) -> Estimate:
    if model.estimator == "mle":
        return _maximum_likelihood(model, data, lowest_alpha=0.0)
    return _moments(model, data)


@estimator.register(GaussianAR)
def _gaussian(model: GaussianAR, data: xr.Dataset) -> Estimate:
    return _maximum_likelihood(model, data, lowest_alpha=-LARGEST_ALPHA)


def _moments(model: GumbelAR, data: xr.Dataset) -> Estimate:
    """Less a least-squares trend: sigma = s √6 / π, mu = mean − γ sigma, and Yule-Walker alpha."""
    record = observed_record(data)
    t = record["t"].to_numpy()
    slope, x = least_squares_line(record)
    sigma, correlation = x.std() / GUMBEL_SD, autocorrelation(x, t)
    alpha = float(np.clip(correlation, 0, LARGEST_ALPHA))
    if alpha != correlation:
        warn_caller(
            f"The record's autocorrelation is {correlation:.2f}, which a Gumbel AR cannot have, so "
            f"alpha is set to {alpha:g}. The Gaussian AR allows a negative one.",
            BayesmortWarning,
        )
    theta = np.array([alpha, x.mean() - np.euler_gamma * sigma, sigma, slope])
    errors, known_slope = _moment_errors(alpha, sigma, t)
    errors[0] = errors[0] if alpha == correlation else np.nan
    method = "moments, about a least-squares line"
    return _estimate(model, data, method, theta, errors, {"mu_se_given_slope": known_slope})


def _moment_errors(alpha: float, sigma: float, t: np.ndarray) -> tuple[np.ndarray, float]:
    """Asymptotic standard errors, and that of mu if the slope were known, as the slides have it.

    X is a linear process, so for years k apart Cov(X, X') = s² α^k, Cov(X², X'²) =
    s⁴ (2 + excess kurtosis) α^2k, and Cov(X, X'²) = s³ skewness α^k, or α^2k if X' is the later.
    """
    n, s = len(t), sigma * GUMBEL_SD
    ahead = t[None] - t[:, None]
    decay = alpha ** np.abs(ahead)
    sigma_variance = sigma**2 * (2 + GUMBEL_EXCESS_KURTOSIS) * (decay**2).mean() / 4
    with_sigma = s * sigma * GUMBEL_SKEWNESS * np.where(ahead > 0, decay**2, decay).mean(axis=1) / 2

    def mu_variance(weights: np.ndarray) -> float:
        level = s**2 * weights @ decay @ weights - 2 * np.euler_gamma * weights @ with_sigma
        return float(level + np.euler_gamma**2 * sigma_variance)

    intercept, slope = np.linalg.pinv(np.vander(t, 2, increasing=True))
    alpha_variance = (1 - alpha**2) / ((np.diff(t) == 1).sum() + 1)
    slope_variance = s**2 * slope @ decay @ slope
    variances = [alpha_variance, mu_variance(intercept), sigma_variance, slope_variance]
    return np.sqrt(variances), mu_variance(np.full(n, 1 / n)) ** 0.5


def _maximum_likelihood(model: RecordModel, data: xr.Dataset, lowest_alpha: float) -> Estimate:
    record = observed_record(data)
    t = record["t"].to_numpy()
    loglik = functools.partial(_loglik(model), record.to_numpy(), t)
    start = np.array([model.start(data)[name] for name in PARAMETERS])
    # The search moves the line's middle and its tilt, in units of the scatter about it.
    scatter, tilt = start[2], start[2] / t.std()
    axes = np.diag([1, scatter, scatter, tilt])
    axes[1, 3] = -tilt * t.mean()
    origin = start * [0, 1, 0, 1]

    def loss(moves: np.ndarray) -> tuple[float, np.ndarray]:
        value, gradient = loglik(origin + axes @ moves)
        return -value / len(t), -gradient @ axes / len(t)

    bounds = [(lowest_alpha, LARGEST_ALPHA), (None, None), (1e-3, None), (None, None)]
    searches = [
        optimize.minimize(
            loss, [alpha, 0, 1, 0], jac=True, method="SLSQP", bounds=bounds, tol=1e-13
        )
        for alpha in (0.05, start[0])  # the Gumbel likelihood can have a second maximum
    ]
    best = min(searches, key=lambda search: np.nan_to_num(search.fun, nan=np.inf))
    theta = origin + axes @ best.x
    free = np.array([lowest_alpha + 1e-6 < theta[0] < LARGEST_ALPHA - 1e-6, True, True, True])
    if np.abs(loss(best.x)[1][free]).max() > 1e-3:
        text = f"The {model.title} estimate has not converged. Sample the model instead."
        warn_caller(text, BayesmortWarning)
    information = -jacobian(lambda at: loglik(at)[1], theta, 1e-6 * np.diag(axes))
    errors = errors_from_information((information + information.T) / 2, free)
    return _estimate(model, data, "maximum likelihood", theta, errors, {})


@functools.lru_cache(maxsize=8)
def _loglik(model: RecordModel) -> Callable[..., Any]:
    """log L and its gradient, from the record, t and the parameters."""
    record, t, theta = pt.dvector(), pt.dvector(), pt.dvector()
    total = model.series.logp(record, theta[0], theta[1], theta[2], theta[3], t).sum()
    return interpret([record, t, theta], [total, pt.grad(total, theta)])


def _estimate(
    model: RecordModel,
    data: xr.Dataset,
    method: str,
    theta: np.ndarray,
    errors: np.ndarray,
    details: dict[str, float],
) -> Estimate:
    record = observed_record(data)
    return Estimate(
        model=model,
        data=data,
        method=method,
        kind=model.observations(data).attrs["kind"],
        parameters=xr.Dataset(dict(zip(PARAMETERS, theta, strict=True))),
        standard_errors=xr.Dataset(dict(zip(PARAMETERS, errors, strict=True))),
        loglik=float(_loglik(model)(record.to_numpy(), record["t"].to_numpy(), theta)[0]),
        n_parameters=len(theta),
        n_observations=record.size,
        details=details,
    )
