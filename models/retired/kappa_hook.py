"""The hook ``create_kappa``, through which a subclass writes kappa's PyMC graph itself."""

from __future__ import annotations

from abc import abstractmethod
from typing import Any

import pymc as pm
import pytensor.tensor as pt
import xarray as xr
from pytensor.tensor import TensorVariable

from bayesmort.models.base.counts import BY_YEAR, CountModel
from bayesmort.models.distributions.walk import latent_walk, walk
from bayesmort.models.terms.effects import Process
from bayesmort.models.terms.graph import Graph


class KappaHook(CountModel):
    """Such a graph tells the sampler nothing of its shape, so overriding ``process`` is faster."""

    @abstractmethod
    def process(self) -> Process:
        """Of kappa."""

    def create_kappa(self, first: TensorVariable, years: TensorVariable) -> TensorVariable:
        """Add the rest of kappa, and the parameters of its walk, to the current model."""
        dims = "population", "later_year"
        if not (dynamics := getattr(self.process(), "dynamics", None)):
            moves = {k: self.priors.create(k, dims="population") for k in ("drift", "sigma")}
            return latent_walk("kappa_later", first, years, dims=dims, **moves)
        second = first + self.priors.create("first_step", dims="population")
        history, counted = pt.stack([first, second], 1), pt.ones_like(years[2:], dtype="float64")
        later = walk("kappa_later", history, counted, dims=dims, **dynamics())
        return pt.concatenate([history, later], axis=1)

    def coords(self, data: xr.Dataset) -> dict[str, Any]:
        given = 2 if hasattr(self.process(), "dynamics") else 1
        return super().coords(data) | {"later_year": data["year"].to_numpy()[given:]}

    @property
    def is_sum_of_terms(self) -> bool:
        return type(self).create_kappa is KappaHook.create_kappa

    def build(self, data: xr.Dataset) -> pm.Model:
        if type(self).create_kappa is KappaHook.create_kappa:
            return super().build(data)
        data = self.prepare(data)
        with pm.Model(coords=self.coords(data)) as model:
            graph = Graph(self.cells(data), self.priors)
            effects: list[Any] = [getattr(term, "pattern", term) for term in self.terms()]
            level, loading = (effect.create(graph) for effect in effects)
            first = self.priors.create("kappa_first", dims="population")
            years = pm.Data("years", data["year"].to_numpy(), dims="year")
            kappa = pm.Deterministic("kappa", self.create_kappa(first, years), dims=BY_YEAR)
            self.observe(data, level, loading[:, None], kappa[:, None])
        return model
