"""Terms that borrow strength: a curve by age that is near a standard one, and pooled effects."""

from __future__ import annotations

import math
from dataclasses import KW_ONLY, dataclass

import numpy as np
import pymc as pm
import pytensor.tensor as pt
import xarray as xr
from pytensor.tensor import TensorVariable

from bayesmort.models.distributions.gaussian import Gaussian, whitener_of
from bayesmort.models.distributions.priors import POSITIVE, Priors
from bayesmort.models.terms.ages import Age
from bayesmort.models.terms.cells import Cells, middles
from bayesmort.models.terms.effects import Process, Slot, Start
from bayesmort.models.terms.graph import Graph

STANDARD = {0: 400, 1: 30, 3: 15, 7: 9, 11: 10, 15: 22, 19: 45, 27: 55, 37: 100, 50: 320}
STANDARD |= {60: 800, 70: 2000, 80: 5500, 90: 17_000, 100: 42_000, 110: 65_000}
"""Deaths in 100,000 by age, in round numbers that are typical of low mortality."""


@dataclass(frozen=True)
class NearStandard(Age):
    """The log of the ``STANDARD`` rates, plus a smooth departure from them, as in TOPALS.

    The departure is the sum of a level, a tilt that is largest in childhood, a Matérn curve, and a
    little at each age alone. Its scales are wide, so that it matters only where deaths are few.
    """

    def priors(self, default: str) -> Priors:
        return Priors()

    def mean(self, data: xr.Dataset) -> np.ndarray:
        """A group's rate is the mean over its single ages, weighted by those who reach each."""
        single = np.arange(max(STANDARD) + 41)
        rates = np.exp(np.interp(single, list(STANDARD), np.log(list(STANDARD.values())))) / 1e5
        starts, widths = (data[name].to_numpy()[:, None] for name in ("age", "age_width"))
        lives = ((starts <= single) & (single < starts + widths)) * np.exp(-rates.cumsum())
        return np.log(lives @ rates / lives.sum(axis=1))

    def covariance(self, data: xr.Dataset) -> np.ndarray:
        ages = middles(data)
        tilt = 1.5 * np.clip(1 - ages / 100, 0, None)
        distance = np.sqrt(3) * np.abs(ages[:, None] - ages) / 15
        smooth = 0.4**2 * (1 + distance) * np.exp(-distance)
        # Infants die of causes of their own, and an open age's rate depends on who is in it.
        stands_apart = (data["age"].to_numpy() == 0) | np.isinf(data["age_width"].to_numpy())
        alone = np.where(stands_apart, 1.0, 0.05)
        return 1 + np.outer(tilt, tilt) + smooth + np.diag(alone**2)

    def create(self, graph: Graph) -> TensorVariable:
        data = graph.cells.data
        whitener = whitener_of(self.covariance(data))
        dims = (*graph.rows(self.by), "age")
        return pt.atleast_2d(Gaussian.create(self.name, self.mean(data), whitener, dims=dims))

    def pooled_start(self, cells: Cells) -> Start:
        """Near the mode, if no other term moved the rates."""
        deaths, exposure = (cells.total(x, self.by, "age") for x in (cells.deaths, cells.exposure))
        mean, precision = self.mean(cells.data), np.linalg.inv(self.covariance(cells.data))
        # Half a death at the standard rate keeps an age without deaths finite.
        crude = np.log((deaths + 0.5) / (exposure + 0.5 * np.exp(-mean)))
        curves = [
            mean + np.linalg.solve(precision + np.diag(weight), weight * (own - mean))
            for own, weight in zip(crude, deaths + 0.5, strict=True)
        ]
        return {self.name: np.array(curves)}


@dataclass(frozen=True)
class Pooled(Process):
    """An effect that holds in every year. All rows draw theirs from one normal distribution about
    0, whose scale is learnt, so a row with few deaths stays near the others.

    Attributes:
        usual: The prior median of that scale, which is named ``<name>_sd``.
    """

    _: KW_ONLY
    usual: float = 0.1

    is_free = False

    @property
    def scale(self) -> str:
        return f"{self.name}_sd"

    @property
    def series(self) -> str:
        return self.name

    def priors(self, slot: Slot) -> Priors:
        return Priors(**{self.scale: (f"LogNormal({math.log(self.usual):.1f}, 0.6)", POSITIVE)})

    def create(self, graph: Graph, slot: Slot) -> TensorVariable:
        patterns = [graph.dim(dim, np.arange(1, slot.patterns + 1)) for dim in slot.dims]
        dims = (*graph.rows(self.by), *patterns)
        effect = pm.Normal(self.name, 0.0, graph.prior(self.scale, "all"), dims=dims)
        rows, years = len(graph.cells.rows(self.by)), len(graph.cells.labels(slot.axis))
        return effect.reshape((rows, slot.patterns, 1)) * np.ones(years)

    def projection(self, cells: Cells, axis: str) -> np.ndarray:
        """Its one value is read at every time."""
        times = len(cells.labels(axis))
        return np.broadcast_to(1.0, (len(cells.rows(self.by)), times, times))

    def index(self, values: xr.Dataset, cells: Cells) -> xr.DataArray:
        return values[self.name].expand_dims(year=values["year"].to_numpy(), axis=-1)
