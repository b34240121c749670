"""Period and cohort terms: a pattern by age times a process in time."""

from __future__ import annotations

from dataclasses import dataclass
from typing import ClassVar

import numpy as np
import pymc as pm
import xarray as xr
from pytensor.tensor.random.basic import NormalRV

from bayesmort.data.errors import InputError
from bayesmort.models.distributions.damped import Damped
from bayesmort.models.distributions.priors import Priors
from bayesmort.models.distributions.walk import Walk
from bayesmort.models.terms.ages import Age
from bayesmort.models.terms.cells import ROWS, Cells
from bayesmort.models.terms.covariates import Covariate
from bayesmort.models.terms.effects import Process, Slot
from bayesmort.models.terms.graph import Graph, Layer
from bayesmort.models.terms.patterns import Pattern


@dataclass(frozen=True)
class Product:
    """``pattern[x] · process[time]``."""

    pattern: Age | Pattern
    process: Process

    axis: ClassVar[str]

    def __post_init__(self) -> None:
        if not (isinstance(self.pattern, Age | Pattern) and isinstance(self.process, Process)):
            raise InputError(
                f"{type(self).__name__} takes a pattern by age and then a process, as in "
                f'{type(self).__name__}(ONE, RandomWalk("kappa")).'
            )
        if isinstance(self.pattern, Age) and self.pattern.sums_to and not self.process.takes_unit:
            raise InputError(
                f"The priors of {self.process.name} suit a pattern whose values are near 1, so "
                f"give {self.pattern.name} at_reference=1 or unit_size=True in place of sums_to."
            )

    def priors(self) -> Priors:
        if isinstance(self.pattern, Pattern):
            return self.process.priors(Slot(self.axis, self.pattern))
        own = self.pattern.priors("Normal(1, 1)" if self.process.is_free else "Normal(0, 0.05)")
        return own.overlaid(self.process.priors(Slot(self.axis)))

    def slot(self, cells: Cells) -> Slot:
        if isinstance(self.pattern, Age):
            return Slot(self.axis, unit=self.pattern.unit(cells))
        return Slot(self.axis, self.pattern, patterns=len(self.pattern.values(cells.data)))

    def create(self, graph: Graph) -> None:
        """Add its variables to the current model, and itself to the log rate."""
        if isinstance(self.pattern, Age):
            loading = graph.spread(self.pattern.create(graph), self.pattern.by)[:, None]
        else:
            data = graph.cells.data
            loading = self.pattern.shares(data)[:, None, None] * self.pattern.values(data)
        process, slot = self.process, self.slot(graph.cells)
        graph.dim(self.axis, graph.cells.labels(self.axis))
        index, members = process.create(graph, slot), graph.cells.members(process.by)
        projection = slot.unit * process.projection(graph.cells, self.axis)
        series = process.series if self._has_known_law() else None
        if not series and process.is_free and process.priors(slot):
            graph.is_hinted = False
        layer = Layer(loading, index, members, series, projection, process.is_lasting)
        if self.axis == "cohort":
            graph.cohort = layer
        else:
            graph.layers.append(layer)

    def _has_known_law(self) -> bool:
        """A walk, a damped series, or one normal value for each row and pattern."""
        model = pm.modelcontext(None)
        if (rv := model.named_vars.get(self.process.series)) not in model.free_RVs:
            return False
        is_one_value = not self.process.is_free and isinstance(rv.owner.op, NormalRV)
        is_known = is_one_value or isinstance(rv.owner.op, Walk | Damped)
        return is_known and not model.rvs_to_transforms[rv]

    def factors(self, values: xr.Dataset, cells: Cells) -> tuple[xr.DataArray, xr.DataArray]:
        """Its loading and its index, from parameters whose series cover past or future times."""
        index = cells.for_populations(self.process.index(values, cells), self.process.by, values)
        if isinstance(self.pattern, Age):
            return cells.for_populations(values[self.pattern.name], self.pattern.by, values), index
        fixed, dims = self.pattern.values(cells.data), (*self.slot(cells).dims, "age")
        loading = xr.DataArray(fixed if len(dims) > 1 else fixed[0], dims=dims)
        if len(shares := self.pattern.shares(cells.data)) > 1:
            own = xr.DataArray(shares, {"population": cells.labels("population")})
            loading = loading * own.sel(population=values.coords.get("population", slice(None)))
        return loading.assign_coords(age=cells.labels("age")), index

    def extended(self, values: xr.Dataset, horizon: int, rng: np.random.Generator) -> np.ndarray:
        """The series at ``horizon`` more times."""
        series = values[self.process.name].to_numpy()
        sizes = values[self.process.name].sizes
        rows = max(sizes.get(dim, 1) for dim in ROWS.values())
        past = series.reshape(len(series), rows, -1, series.shape[-1])
        return self.process.extend(values, past, horizon, rng).reshape(*series.shape[:-1], -1)


@dataclass(frozen=True)
class Period(Product):
    """A pattern by age times a process in the calendar year."""

    axis = "year"


@dataclass(frozen=True)
class Cohort(Product):
    """A pattern by age times a process in the year of birth. A model has one at most."""

    axis = "cohort"

    def __post_init__(self) -> None:
        super().__post_init__()
        if not self.process.is_free or getattr(self.pattern, "dim", None):
            raise InputError('Cohort takes one pattern and a random process, such as AR1("gamma").')

    def extended(self, values: xr.Dataset, horizon: int, rng: np.random.Generator) -> np.ndarray:
        """All cohorts, old and new. The youngest that an estimate lacks are drawn too."""
        effect = values[self.process.name]
        known = np.flatnonzero(effect.notnull().all(effect.dims[:-1]))[-1] + 1
        lacking = effect.shape[-1] - known
        past = values.assign({self.process.name: effect.fillna(0)}).isel(cohort=slice(known))
        ahead = super().extended(past, lacking + horizon, rng)
        return np.concatenate([past[self.process.name], ahead], axis=-1)


type Term = Age | Product | Covariate
type Terms = tuple[Term, ...]
