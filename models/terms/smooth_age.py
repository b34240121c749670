"""A curve of log death rates that is smooth in age, so that thin data leave no bumps in it."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
import pytensor.tensor as pt
from pytensor.tensor import TensorVariable

from bayesmort.data.errors import InputError
from bayesmort.models.distributions.gaussian import Gaussian, whitener_of
from bayesmort.models.terms.ages import Age
from bayesmort.models.terms.cells import Cells, middles
from bayesmort.models.terms.effects import Start
from bayesmort.models.terms.graph import Graph

BENDING = ((1, 2.0), (3, 0.15), (18, 0.15), (25, 0.03), (35, 0.01))
"""How much the slope may change from one age to the next: infancy and the teens bend sharply."""
_MEAN_SD, _FIRST_SLOPE_SD = 0.5, 2.0


@dataclass(frozen=True)
class SmoothAge(Age):
    """Its slope in age is a random walk, with steps of the size ``BENDING``.

    Its prior is on its mean over the ages, which is named with ``_mean``. It takes no constraint.
    """

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.is_constrained:
            raise InputError(f"SmoothAge takes no constraint; make {self.name} a Spline.")

    def covariance(self, cells: Cells) -> np.ndarray:
        ages = middles(cells.data)
        slopes = np.diff(np.eye(len(ages)), axis=0) / np.diff(ages)[:, None]
        spans = (ages[2:] - ages[:-2]) / 2
        bend_sd = np.interp(ages[:-2], *np.transpose(BENDING)) * spans
        standardised = np.vstack(
            [
                np.full(len(ages), 1 / len(ages)) / _MEAN_SD,
                slopes[:1] / _FIRST_SLOPE_SD,
                np.diff(slopes, axis=0) / bend_sd[:, None],
            ]
        )
        root = np.linalg.inv(standardised)
        return root @ root.T

    def create(self, graph: Graph) -> TensorVariable:
        mean = graph.prior(self.prior or self.name, self.by, f"{self.name}_mean")
        whitener = whitener_of(self.covariance(graph.cells))
        dims = (*graph.rows(self.by), "age")
        flat = mean[..., None] * np.ones(len(whitener))
        return pt.atleast_2d(Gaussian.create(self.name, flat, whitener, dims=dims))

    def start(self, values: np.ndarray, cells: Cells) -> Start:
        return {self.name: values, f"{self.name}_mean": values.mean(axis=1)}
