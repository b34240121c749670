"""The law of a normal vector whose covariance is known."""

from __future__ import annotations

import math

import numpy as np
import pytensor.tensor as pt
from pytensor.tensor import TensorVariable

from bayesmort.models.distributions.distribution import Distribution


def whitener_of(covariance: np.ndarray) -> np.ndarray:
    """The triangular matrix by which a vector of this covariance becomes standard normal."""
    return np.triu(np.linalg.inv(np.linalg.cholesky(covariance)).T)


class Gaussian(Distribution):
    """(value − mean) @ whitener is standard normal. The whitener is triangular.

    It is ``pm.MvNormal`` with the solve done once, beforehand.
    """

    name = "gaussian"
    signature = "(n),(n,n)->(n)"

    @staticmethod
    def logp(
        value: TensorVariable, mean: TensorVariable, whitener: TensorVariable
    ) -> TensorVariable:
        standard = pt.matmul((value - mean)[..., None, :], whitener)[..., 0, :]
        diagonal = (whitener * pt.eye(whitener.shape[-1])).sum(axis=-1)
        return pt.log(diagonal) - (standard**2 + math.log(2 * math.pi)) / 2

    @staticmethod
    def draw(rng: np.random.Generator, mean: np.ndarray, whitener: np.ndarray) -> np.ndarray:
        return mean + np.linalg.solve(whitener.T, rng.standard_normal(len(mean)))

    @staticmethod
    def centre(mean: TensorVariable, whitener: TensorVariable) -> TensorVariable:
        return mean
