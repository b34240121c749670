"""The estimator of Kleinow and Vellekoop: the Poisson MLE of κ, then the Gaussian MLE given it."""

from __future__ import annotations

import math
from dataclasses import replace
from typing import Any

import numpy as np
import xarray as xr
from scipy import optimize

from bayesmort.data.errors import DataWarning, warn_caller
from bayesmort.inference.estimators.counts import as_estimate
from bayesmort.inference.estimators.result import (
    Estimate,
    errors_from_information,
    estimator,
    jacobian,
)
from bayesmort.inference.samplers.fast.walk_kernel import walk_density
from bayesmort.models.base.second_stage import SecondStage
from bayesmort.models.distributions.kernel_op import read_only
from bayesmort.models.minimum_reversion import OPTIONAL, MinimumReversion

# Each parameter's bounds, and a typical standard error by which the optimiser scales it.
_RANGES = {
    "drift": (-np.inf, np.inf, 0.003),
    "reversion": (0.0, 1.0, 0.005),
    "ar": (-0.999, 0.999, 0.03),
    "sigma": (1e-6, np.inf, 0.002),
    "rho": (-0.9999, 0.9999, 0.1),
}


@estimator.register
def _two_stage(model: MinimumReversion, data: xr.Dataset) -> Estimate:
    data = SecondStage(model, data).checked()
    seen = SecondStage(model, data).observations()
    pairs, loglik, size = fit_dynamics(model, seen)
    first = as_estimate(model, data, model.maximum(data), pairs)
    populations, steps = data.sizes["population"], int(seen.counted.sum())
    details = {
        "loglik_without_constant": loglik + steps * populations / 2 * math.log(2 * math.pi),
        "sigma_rms": float((first.parameters.sigma**2).mean() ** 0.5),
        "rho_mean": float(first.parameters.rho.mean()),
        "first_stage_loglik": first.loglik,
    }
    return replace(
        first,
        method="two-stage maximum likelihood; errors of the dynamics given the fitted κ",
        kind=seen.attrs["kind"],
        loglik=loglik,
        n_parameters=size,
        n_observations=populations * int(model.counts(data)[0].any(axis=2).all(axis=0).sum()),
        details=details | dict(first.details),
    )


def fit_dynamics(model: MinimumReversion, seen: xr.Dataset) -> tuple[dict[str, Any], float, int]:
    """Estimates with standard errors, log L and the number of parameters."""
    populations, counted = seen.sizes["population"], seen.counted.to_numpy()
    lengths = {"none": 0, "common": 1, "per-population": populations}
    sizes = [lengths[getattr(model, name)] for name in OPTIONAL]
    # Only the product of the correlations can be told with two populations, and none with one.
    has_each = populations > 2 and model.rho != "common"
    sizes += [populations, populations if has_each else min(populations - 1, 1)]
    ends = np.cumsum(sizes)[:-1]
    lower, upper, unit = np.repeat(list(_RANGES.values()), sizes, axis=0).T
    series = [read_only(seen[name].to_numpy()[None]) for name in ("kappa", "history")]
    signs = np.ones(populations)

    def loglik(values: np.ndarray) -> tuple[float, np.ndarray]:
        drift, *own = (part if len(part) else np.zeros(1) for part in np.split(values, ends))
        own[-1] = own[-1] * signs
        parameters = [read_only(drift[None, :, None]), *(read_only(x[None]) for x in own)]
        total, _, _, *slopes = walk_density(
            *series, *parameters, read_only(counted.astype(float)), float(model.rank)
        )
        slopes[-1] = slopes[-1] * signs if has_each else slopes[-1] @ signs
        return total, np.concatenate([x.ravel()[:n] for x, n in zip(slopes, sizes, strict=True)])

    def objective(scaled: np.ndarray) -> tuple[float, np.ndarray]:
        value, gradient = loglik(scaled * unit)
        return -value, -gradient * unit

    steps = np.diff(seen.kappa.to_numpy(), prepend=seen.history.to_numpy()[:, 1:])[:, counted]
    if populations == 2 and model.rho != "common" and np.cov(steps)[0, 1] < 0:
        signs[1] = -1
    spread = steps.std(axis=1).clip(1e-5)
    unit[ends[2] : ends[3]] = spread / 10
    results = []
    for rho in (0.5, 0.2, 0.8):  # a factor model can have several maxima
        guesses = zip((steps.mean(), 0.01, 0.0, spread, rho), sizes, strict=True)
        results.append(
            optimize.minimize(
                objective,
                np.concatenate([np.broadcast_to(x, n) for x, n in guesses]) / unit,
                jac=True,
                method="L-BFGS-B",
                bounds=optimize.Bounds(lower / unit, upper / unit),
                options={"ftol": 1e-15, "gtol": 1e-7, "maxiter": 5000, "maxcor": 30},
            )
        )
    best = min(results, key=lambda result: result.fun)
    values = best.x * unit
    free = (values > lower + 1e-9) & (values < upper - 1e-9)
    if np.abs(best.jac[free]).max() > 0.05 or (values[ends[2] : ends[3]] < 1e-5).any():
        message = "The second stage found no clear maximum; use fewer parameters or more years."
        warn_caller(message, DataWarning)
    information = -jacobian(lambda x: loglik(x)[1], values, 1e-4 * unit)
    errors = errors_from_information(information, free)

    pairs: dict[str, Any] = {}
    for name, value, error in zip(
        _RANGES, *(np.split(x, ends) for x in (values, errors)), strict=True
    ):
        if name == "rho":
            value, error = (value * signs, error + 0 * signs) if len(value) else ([0.0], [np.nan])
            value = np.multiply(value, -1 if np.sum(value) < 0 else 1)
        if getattr(model, name, "") == "common":
            pairs[name] = (value[0], error[0])
        elif len(value):
            pairs[name] = (("population", value), ("population", error))
    return pairs, -float(best.fun), int(sum(sizes))
