"""A pandemic's excess of deaths, which is fitted and then fades."""

from __future__ import annotations

from dataclasses import KW_ONLY, dataclass
from typing import Any

import numpy as np
import pytensor.tensor as pt
import xarray as xr
from pytensor.tensor import TensorVariable

from bayesmort.models.distributions.gaussian import Gaussian, whitener_of
from bayesmort.models.distributions.priors import POSITIVE, UNIT, Priors
from bayesmort.models.terms.cells import Cells
from bayesmort.models.terms.effects import Process, Slot
from bayesmort.models.terms.graph import Graph

HALF_LIFE, LASTING = "excess_half_life", "excess_lasting"
EXCESS_SD = 0.12
CARRIED = 0.8
"""The share of one pandemic year's excess that is expected in the next."""
SHARED = 0.6
"""The share of the excess's variance that all populations have in common."""


@dataclass(frozen=True)
class Excess(Process):
    """Nil before the pandemic's ``years``. In each of them it has the deviation EXCESS_SD, and

        e[t] = CARRIED · e[t−1] + noise.

    From the last of them, T, it fades to a lasting share. Each country has its own two numbers:

        e[t] = e[T] · (excess_lasting + (1 − excess_lasting) · 2^(−(t − T) / excess_half_life))

    Attributes:
        half_life, lasting: A user's own view of those. It holds from the end of the data, where
            the fitted excess stays as it is.
        fades_by: Who shares those two numbers.
    """

    _: KW_ONLY
    years: tuple[int, ...]
    half_life: float | None = None
    lasting: float | None = None
    fades_by: str = "country"

    is_free = False
    is_lasting = False

    def priors(self, slot: Slot) -> Priors:
        return Priors(
            excess_half_life=("LogNormal(0, 0.8)", POSITIVE), excess_lasting=("Beta(0.7, 2)", UNIT)
        )

    def create(self, graph: Graph, slot: Slot) -> TensorVariable:
        cells, years = graph.cells, graph.cells.labels("year")
        during = self._during(graph, slot)
        fading = [pt.atleast_1d(graph.prior(key, self.fades_by)) for key in (HALF_LIFE, LASTING)]
        half_life, lasting = (x[cells.members(self.fades_by), None, None] for x in fading)
        since = (years - self.years[-1]).clip(min=0)
        left = lasting + (1 - lasting) * pt.exp(-np.log(2) * since / half_life)
        return during[..., self._places(years)] * (left * (years >= self.years[0]))

    def _during(self, graph: Graph, slot: Slot) -> TensorVariable:
        """On (population, pattern, pandemic year). Years past the data's end have their prior."""
        lags = np.subtract.outer(self.years, self.years)
        covariance = EXCESS_SD**2 * CARRIED ** np.abs(lags)
        dims = (
            *(graph.dim(dim, np.arange(1, slot.patterns + 1)) for dim in slot.dims),
            graph.dim("pandemic_year", np.array(self.years)),
        )
        mean, count = np.zeros(len(self.years)), len(graph.cells.rows("population"))
        if count > 1:
            shared = whitener_of(SHARED * covariance)
            mean = Gaussian.create(f"common_{self.name}", mean, shared, dims=dims)
            covariance = (1 - SHARED) * covariance
        own = Gaussian.create(self.name, mean, whitener_of(covariance), dims=("population", *dims))
        return own.reshape((count, slot.patterns, len(self.years)))

    def _places(self, years: np.ndarray) -> np.ndarray:
        """The nearest pandemic year to each."""
        return (years - self.years[0]).clip(0, len(self.years) - 1)

    def index(self, values: xr.Dataset, cells: Cells) -> xr.DataArray:
        years, end = values["year"], self.years[-1]
        places = years.copy(data=self._places(years.to_numpy()))
        during = values[self.name].isel(pandemic_year=places).drop_vars("pandemic_year")
        half_life, lasting = (
            cells.for_populations(values[key], self.fades_by, values)
            for key in (HALF_LIFE, LASTING)
        )
        today = max(int(cells.labels("year")[-1]), end)
        left = _faded(1.0, lasting, half_life, (years.clip(max=today) - end).clip(min=0))
        if self.half_life is not None:
            half_life = xr.full_like(half_life, self.half_life)
        if self.lasting is not None:
            lasting = xr.full_like(lasting, self.lasting)
        left = _faded(left, lasting, half_life, (years - today).clip(min=0))
        return during * left * (years >= self.years[0])


def _faded(share: Any, lasting: Any, half_life: Any, years: xr.DataArray) -> xr.DataArray:
    """What is left of a share after some years. A half-life of 0 ends the fading at once."""
    return lasting + (share - lasting) * 0.5 ** (years / half_life.clip(min=1e-6))
