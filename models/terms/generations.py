"""A cohort effect whose constants are known, so that the data need only tell its course."""

from __future__ import annotations

from dataclasses import KW_ONLY, dataclass

import numpy as np
import xarray as xr
from pytensor.tensor import TensorVariable
from scipy import linalg

from bayesmort.data.errors import InputError
from bayesmort.models.distributions.gaussian import Gaussian, whitener_of
from bayesmort.models.distributions.priors import Priors
from bayesmort.models.terms.effects import Process, Slot
from bayesmort.models.terms.graph import Graph


@dataclass(frozen=True)
class Generations(Process):
    """A smooth, stationary series u, and for each cohort some noise of its own.

        y[b] = u[b] + rough · noise,    u[b] = 2 memory · u[b−1] − memory² · u[b−2] + smooth · noise

    The noise holds what sets one year of birth apart, such as the uneven births of 1919 and 1946.
    """

    _: KW_ONLY
    smooth: float
    rough: float
    memory: float = 0.956

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.degree >= 0:
            raise InputError(f"{self.name} is held about 0 by its law, and takes no constraint.")
        if not (self.smooth >= 0 and self.rough >= 0 and 0 <= self.memory < 1):
            raise InputError(f"{self.name} takes scales of 0 or more, and a memory below 1.")

    def covariance(self, count: int) -> np.ndarray:
        square, lags = self.memory**2, np.arange(count)
        variance = self.smooth**2 * (1 + square) / (1 - square) ** 3
        correlation = self.memory**lags * (1 + lags * (1 - square) / (1 + square))
        return variance * linalg.toeplitz(correlation) + self.rough**2 * np.eye(count)

    def priors(self, slot: Slot) -> Priors:
        return Priors()

    def create(self, graph: Graph, slot: Slot) -> TensorVariable:
        count = len(graph.cells.labels(slot.axis))
        law = np.zeros(count), whitener_of(self.covariance(count))
        series = Gaussian.create(self.name, *law, dims=(*graph.rows(self.by), slot.axis))
        return series.reshape((len(graph.cells.rows(self.by)), 1, count))

    def extend(
        self, posterior: xr.Dataset, past: np.ndarray, horizon: int, rng: np.random.Generator
    ) -> np.ndarray:
        known = past.shape[-1]
        root = np.linalg.cholesky(self.covariance(known + horizon))
        weights = root[known:, :known] @ np.linalg.inv(root[:known, :known])
        noise = rng.standard_normal((*past.shape[:-1], horizon))
        return np.tensordot(past, weights.T, 1) + np.tensordot(noise, root[known:, known:].T, 1)
