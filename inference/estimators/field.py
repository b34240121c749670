"""The AR-ARCH field's quasi-maximum likelihood estimator (Doukhan and others 2017, section 3.1)."""

from __future__ import annotations

import functools
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
import pytensor.tensor as pt
import xarray as xr
from scipy import optimize

from bayesmort.data.errors import BayesmortWarning, UnsupportedDataError, warn_caller
from bayesmort.inference.estimators.result import Estimate, estimator, jacobian
from bayesmort.inference.graphs import interpret
from bayesmort.inference.samplers.fast.field_kernel import field_kernel
from bayesmort.models.ar_arch import NU_RANGE, ARArch
from bayesmort.models.distributions.random_field import RandomField, conditional_moments


@estimator.register(ARArch)
def estimate_field(model: ARArch, data: xr.Dataset) -> Estimate:
    """The QMLE given the sample mean or, for any other noise, the MLE; with sandwich errors."""
    seen = model.observations(data)
    likelihood = FieldLikelihood.of(model, seen["improvement"], seen["counted"])
    best = likelihood.maximum()
    method = "quasi-maximum likelihood" if _is_the_papers(model) else "maximum likelihood"
    return Estimate(
        model=model,
        data=data,
        method=f"{method}, with sandwich errors",
        kind=seen.attrs["kind"],
        parameters=as_dataset(model, best),
        standard_errors=as_dataset(model, likelihood.sandwich_errors(best)),
        loglik=likelihood(best)[0],
        n_parameters=len(best),
        n_observations=int(seen["counted"].sum()),
    )


def _is_the_papers(model: ARArch) -> bool:
    return model.noise == "gaussian" and not model.shared_noise


def split(model: ARArch, theta: Any) -> tuple[Any, Any, Any, Any, Any, Any]:
    """mean, beta, alpha0, alpha, nu and correlation, from a vector of those that the model has."""
    p, q = len(model.mean_lags), len(model.variance_lags)
    nu = theta[2 + p + q] if model.noise == "student-t" else np.inf
    correlation = theta[-1] if model.shared_noise else 0.0
    return theta[0], theta[1 : 1 + p], theta[1 + p], theta[2 + p : 2 + p + q], nu, correlation


def as_dataset(model: ARArch, theta: np.ndarray) -> xr.Dataset:
    """A vector of parameters under the names that the posterior uses."""
    mean, beta, alpha0, alpha, nu, correlation = split(model, theta)
    variables = {"beta": ("mean_lag", beta)} if len(beta) else {}
    variables |= {"alpha0": alpha0} | ({"alpha": ("variance_lag", alpha)} if len(alpha) else {})
    variables |= {"mean": mean} | ({"nu": nu} if model.noise == "student-t" else {})
    variables |= {"correlation": correlation} if model.shared_noise else {}
    return xr.Dataset(variables, model.coords)


@dataclass(frozen=True)
class FieldLikelihood:
    """The log-likelihood of one field, as a function of the vector that ``split`` reads."""

    model: ARArch
    value: np.ndarray
    counted: np.ndarray

    @classmethod
    def of(cls, model: ARArch, value: Any, counted: Any) -> FieldLikelihood:
        """From improvement rates on (year, age), which are 0 where they are not counted."""
        return cls(model, _read_only(value), _read_only(counted))

    def __call__(self, theta: np.ndarray) -> tuple[float, np.ndarray]:
        """The value and the gradient."""
        parameters = split(self.model, _read_only(theta))
        total, *gradient = field_kernel(*parameters, self.counted, *self._lags, self.value)
        if self.model.noise == "gaussian":
            del gradient[-2]
        return total, np.hstack(gradient)[: len(theta)]

    @functools.cached_property
    def _lags(self) -> list[np.ndarray]:
        return [_read_only(lags) for lags in self.model.lags]

    @functools.cached_property
    def _table(self) -> np.ndarray:
        """Each parameter's start, unit, and lower and upper bound."""
        values = self.value[self.counted > 0]
        mean, variance = values.mean(), values.var()
        if variance < 1e-20:
            raise UnsupportedDataError(
                "Every death rate changes by the same factor, which leaves AR-ARCH nothing to fit."
            )
        p, q = map(len, self._lags)
        bounds = (mean, mean) if _is_the_papers(self.model) else (-np.inf, np.inf)
        rows = [(mean, variance**0.5, *bounds)]
        rows += [(0, 1, -np.inf, np.inf)] * p + [(variance / 2, variance, variance * 1e-8, np.inf)]
        rows += [(0.4 / max(q, 1), 1, 0, np.inf)] * q
        if self.model.noise == "student-t":
            rows.append((8, 30, NU_RANGE[0] + 0.01, NU_RANGE[1]))
        if self.model.shared_noise:
            rows.append((0.2, 1, 1e-6, 0.999))
        return np.array(rows, dtype=float).T

    def maximum(self) -> np.ndarray:
        """The estimate. With the paper's noise ``mean`` is the sample mean, as it is there."""
        start, unit, lower, upper = self._table
        cells = self.counted.sum()

        def loss(scaled: np.ndarray) -> tuple[float, np.ndarray]:
            total, gradient = self(scaled * unit)
            return -total / cells, -gradient * unit / cells

        bounds = optimize.Bounds(lower / unit, upper / unit)
        options = {"ftol": 1e-15, "gtol": 1e-8, "maxcor": 30}
        found = optimize.minimize(
            loss, start / unit, jac=True, method="L-BFGS-B", bounds=bounds, options=options
        )
        best = found.x * unit
        if np.abs(loss(found.x)[1][self._inside(best)]).max() > 1e-3:
            text = "The AR-ARCH estimate has not converged. Try fewer lags, or sample the model."
            warn_caller(text, BayesmortWarning)
        return best

    def _inside(self, theta: np.ndarray) -> np.ndarray:
        _, unit, lower, upper = self._table
        return np.minimum(theta - lower, upper - theta) > 1e-9 * unit

    def sandwich_errors(self, theta: np.ndarray) -> np.ndarray:
        """The roots of the diagonal of A⁻¹ B A⁻ᵀ (Theorem 4); NaN for an estimate on a bound."""
        free = self._inside(theta)
        free[0] = True
        steps = 1e-5 * np.where(self._table[2] >= 0, np.abs(theta), self._table[1])
        steps[0] = 1e-5 * self._table[1, 0]

        def at(values: np.ndarray) -> np.ndarray:
            moved = theta.copy()
            moved[free] = values
            return moved

        terms = _pointwise(self.model)
        scores = jacobian(
            lambda v: terms(at(v), self.value, self.counted)[0].ravel(), theta[free], steps[free]
        )
        slopes = -jacobian(lambda v: self(at(v))[1][free], theta[free], steps[free])
        if _is_the_papers(self.model):
            # The sample mean has an equation of its own, Σ X = 0, where (1 − Σ beta) Σ X ≈ Σ error.
            mean, beta, alpha0, alpha, *_ = split(self.model, theta)
            x = (self.value - mean) * self.counted
            error = x - conditional_moments(x, beta, alpha0, alpha, *self.model.lags)[0]
            scores[:, 0], slopes[0] = (error * self.counted).ravel(), 0.0
            slopes[0, 0] = self.counted.sum() * (1 - beta.sum())
        errors = np.full(len(theta), np.nan)
        try:
            errors[free] = np.linalg.norm(np.linalg.solve(slopes, scores.T), axis=1)
        except np.linalg.LinAlgError:
            return errors
        return errors


def _read_only(values: Any) -> np.ndarray:
    """The one type of array that the kernel is compiled for, here and in the sampler."""
    array = np.array(values, dtype=float, order="C")
    array.flags.writeable = False
    return array


@functools.lru_cache(maxsize=8)
def _pointwise(model: ARArch) -> Callable[..., Any]:
    theta, value, counted = pt.dvector(), pt.dmatrix(), pt.dmatrix()
    inputs = map(pt.as_tensor, (*split(model, theta), counted, *model.lags))
    return interpret([theta, value, counted], [RandomField.logp(value, *inputs)])
