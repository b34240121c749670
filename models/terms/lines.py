"""Straight lines in time."""

from __future__ import annotations

from dataclasses import KW_ONLY, dataclass

import numpy as np
import pytensor.tensor as pt
import xarray as xr
from pytensor.tensor import TensorVariable

from bayesmort.models.distributions.priors import UNIT, Priors
from bayesmort.models.terms.cells import Cells
from bayesmort.models.terms.effects import Process, Slot, Start
from bayesmort.models.terms.graph import Graph


@dataclass(frozen=True)
class Years(Process):
    """t less the mean year of the data. It has no parameters."""

    name: str = "years"
    _: KW_ONLY
    by: str = "all"

    is_free = False

    def priors(self, slot: Slot) -> Priors:
        return Priors()

    def line(self, years: np.ndarray, cells: Cells) -> np.ndarray:
        return years - cells.labels("year").mean()

    def create(self, graph: Graph, slot: Slot) -> TensorVariable:
        line = self.line(graph.cells.labels("year"), graph.cells)
        return pt.as_tensor(np.tile(line, (len(graph.cells.rows(self.by)), slot.patterns, 1)))

    def index(self, values: xr.Dataset, cells: Cells) -> xr.DataArray:
        return values["year"].copy(data=self.line(values["year"].to_numpy(), cells))


@dataclass(frozen=True)
class Drift(Process):
    """A yearly change times the years since the first of the data.

    Attributes:
        fade: The name of the share by which the change shrinks in each year of a forecast. The
            data say nothing of it. Without one, the line goes on.
        prior: The key of its prior; by default its name.
    """

    _: KW_ONLY
    fade: str | None = None
    prior: str | None = None

    is_free = False

    def priors(self, slot: Slot) -> Priors:
        priors = Priors(**{self.prior or self.name: f"Normal(0, {0.02 / slot.size:.2g})"})
        return priors.extended(**{self.fade: ("Beta(2, 20)", UNIT)}) if self.fade else priors

    def create(self, graph: Graph, slot: Slot) -> TensorVariable:
        patterns = [graph.dim(dim, np.arange(1, slot.patterns + 1)) for dim in slot.dims]
        dims = (*graph.rows(self.by), *patterns) or None
        change = graph.priors.create(self.prior or self.name, name=self.name, dims=dims)
        if self.fade:
            graph.shared_prior(self.fade, "all")
        shape = (len(graph.cells.rows(self.by)), slot.patterns, 1)
        return change.reshape(shape) * self.line(graph.cells.labels("year"), graph.cells)

    def line(self, years: np.ndarray, cells: Cells) -> np.ndarray:
        return years - float(cells.labels("year")[0])

    def index(self, values: xr.Dataset, cells: Cells) -> xr.DataArray:
        return values[self.name] * _clock(values, cells, self.fade)

    def start(self, series: np.ndarray, cells: Cells, slot: Slot) -> Start:
        return {self.name: series[..., 0]}


@dataclass(frozen=True)
class Clock(Process):
    """The years since the first of the data, for a pattern that is a known yearly change.

    In a forecast it slows by the share ``fade`` each year.
    """

    name: str = "clock"
    _: KW_ONLY
    by: str = "all"
    fade: str = "fade"

    is_free = False

    def priors(self, slot: Slot) -> Priors:
        return Priors(**{self.fade: ("Beta(2, 20)", UNIT)})

    def create(self, graph: Graph, slot: Slot) -> TensorVariable:
        graph.shared_prior(self.fade, "all")
        years = graph.cells.labels("year").astype(float)
        rows = len(graph.cells.rows(self.by))
        return pt.as_tensor(np.tile(years - years[0], (rows, slot.patterns, 1)))

    def index(self, values: xr.Dataset, cells: Cells) -> xr.DataArray:
        return _clock(values, cells, self.fade)


@dataclass(frozen=True)
class LongRun(Drift):
    """A yearly change that takes over as a clock fades. It is nil in the years of the data."""

    _: KW_ONLY
    fade: str | None = "fade"

    def line(self, years: np.ndarray, cells: Cells) -> np.ndarray:
        return np.zeros(len(years))

    def index(self, values: xr.Dataset, cells: Cells) -> xr.DataArray:
        return values[self.name] * (_clock(values, cells, None) - _clock(values, cells, self.fade))


def _clock(values: xr.Dataset, cells: Cells, fade: str | None) -> xr.DataArray:
    first, last = cells.labels("year")[[0, -1]]
    ahead = (values["year"] - last).clip(min=0)
    if fade:
        kept = 1 - values[fade]
        ahead = kept * (1 - kept**ahead) / values[fade]
    return values["year"].clip(max=last) - first + ahead
