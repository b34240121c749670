"""What a trend in a cohort effect does to the age curve, as a term of its own.

Where the period terms are a line or a parabola in age, a polynomial in the year of birth is the
model's only way to bend it further. Left in the cohort effect, it is large, and the period indices
must offset it. A forecast then carries on the one and not the other, and death rates at some ages
grow tenfold. Taken out, it gives the same fitted rates, and nothing needs to be offset.
"""

from __future__ import annotations

from dataclasses import KW_ONLY, dataclass

import numpy as np
import xarray as xr
from pytensor.tensor import TensorVariable

from bayesmort.models.distributions.priors import Priors
from bayesmort.models.terms.cells import Cells, middles
from bayesmort.models.terms.effects import Process, Slot, Start
from bayesmort.models.terms.graph import Graph
from bayesmort.models.terms.patterns import ONE, Pattern


@dataclass(frozen=True)
class Bends(Pattern):
    """The orthogonal polynomials in age of these degrees; nil where the ages are too few."""

    degrees: tuple[int, ...]

    def values(self, data: xr.Dataset) -> np.ndarray:
        ages = middles(data) - middles(data).mean()
        powers = ages ** np.arange(max(self.degrees) + 1)[:, None]
        bends = _orthonormal(powers)
        return np.pad(bends, ((0, len(powers) - len(bends)), (0, 0)))[list(self.degrees)]

    @property
    def dim(self) -> str:
        return "bend"


@dataclass(frozen=True)
class CohortTrend(Process):
    """The ``Bends`` that ``reach[x]`` times a polynomial in t − x gives. A forecast keeps the last.

    Attributes:
        degrees: Those of the bends.
        reach: The cohort term's pattern: ``ONE``, or one that is linear in age.
    """

    degrees: tuple[int, ...]
    _: KW_ONLY
    reach: Pattern = ONE

    is_free = False

    def priors(self, slot: Slot) -> Priors:
        return Priors(**{self.name: "Normal(0, 0.1)"})

    def lines(self, cells: Cells) -> np.ndarray:
        """On (coefficient, bend, year)."""
        born = cells.positions("cohort") - cells.positions("cohort").mean()
        powers = np.reshape(self.degrees, (-1, 1, 1))
        if self.reach != ONE:  # a line in age, which supplies one of the degrees
            powers = powers - 1
        trends = born**powers * self.reach.values(cells.data)
        lines = Bends(self.degrees).values(cells.data) @ trends.mT
        return _orthonormal(lines.reshape(len(lines), -1)).reshape(lines.shape)

    def create(self, graph: Graph, slot: Slot) -> TensorVariable:
        dims = (*graph.rows(self.by), graph.dim("bend", np.arange(1, slot.patterns + 1)))
        lines = self.lines(graph.cells)
        sizes = graph.priors.create(self.name, dims=dims).reshape((-1, len(lines)))
        shape = (len(graph.cells.rows(self.by)), *lines.shape[1:])
        return (sizes @ lines.reshape(len(lines), -1)).reshape(shape)

    def index(self, values: xr.Dataset, cells: Cells) -> xr.DataArray:
        years = cells.labels("year")
        lines = xr.DataArray(self.lines(cells), {"year": years}, ("power", "bend", "year"))
        lines = lines.sel(year=values["year"], method="ffill").assign_coords(year=values["year"])
        sizes = values[self.name].drop_vars("bend", errors="ignore").rename(bend="power")
        return xr.dot(sizes, lines, dim="power")

    def start(self, series: np.ndarray, cells: Cells, slot: Slot) -> Start:
        return {self.name: series[..., 0]}


def _orthonormal(rows: np.ndarray) -> np.ndarray:
    """Each row less its parts along the earlier ones, with a root mean square of 1."""
    q, r = np.linalg.qr(rows.T)
    return (q * np.sign(r.diagonal())).T * np.sqrt(rows.shape[1])
