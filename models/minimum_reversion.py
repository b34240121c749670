"""Minimum reversion (Kleinow and Vellekoop 2018, section 2)."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import KW_ONLY, dataclass, field
from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt
import xarray as xr
from pytensor.tensor import TensorVariable

from bayesmort.data.errors import UnsupportedDataError
from bayesmort.data.labels import listing
from bayesmort.models.base import fields
from bayesmort.models.base.second_stage import SecondStage
from bayesmort.models.common_age_effect import CommonAgeEffect
from bayesmort.models.distributions.priors import POSITIVE, SIGNED_UNIT, UNIT, Priors
from bayesmort.models.distributions.walk import Target, simulate_walk, stray_bloc, walk
from bayesmort.models.terms.cells import Cells
from bayesmort.models.terms.effects import Process, Slot, Start, column
from bayesmort.models.terms.graph import Graph
from bayesmort.models.terms.walks import WalkProcess

OPTIONAL = ("drift", "reversion", "ar")
TARGETS = {"minimum": Target.MINIMUM, "mean": Target.MEAN, "maximum": Target.MAXIMUM}


def _parse_target(value: Any) -> str:
    text = str(value).strip().lower()
    if text not in TARGETS and int(text) < 1:
        raise ValueError(value)
    return text


@dataclass(frozen=True)
class Reverting(WalkProcess):
    """Kappa, which follows the equation of ``MinimumReversion`` from its third year on.

    As in the paper, the first step has no last step to follow, and has a prior of its own.

    Attributes:
        dynamics: Adds the walk's parameters to the current model, and gives them by name.
        rank: A ``Target``, or a place among the populations from the lowest.
    """

    _: KW_ONLY
    dynamics: Callable[[], dict[str, TensorVariable]] = field(compare=False)
    rank: int = Target.MINIMUM

    headline = ("drift", "reversion", "ar", "sigma", "rho")

    def priors(self, slot: Slot) -> Priors:
        return self._first_prior(slot).extended(first_step="Normal(0, 0.1)")

    def create(self, graph: Graph, slot: Slot) -> TensorVariable:
        first, years = graph.prior(self.first, self.by), graph.cells.labels("year")[2:]
        history = pt.stack([first, first + graph.prior("first_step", self.by)], axis=1)
        dims = "population", graph.dim("later_year", years)
        later = walk(self.series, history, np.ones(len(years)), dims=dims, **self.dynamics())
        series = pt.concatenate([history, later], axis=1)
        return graph.report(self.name, series, self.by, "year")[:, None]

    def extend(
        self, posterior: xr.Dataset, past: np.ndarray, horizon: int, rng: np.random.Generator
    ) -> np.ndarray:
        moves = {name: column(posterior, name) for name in self.headline}
        return simulate_walk(rng, past[:, :, 0], horizon, rank=self.rank, **moves)[:, :, None]

    def start(self, series: np.ndarray, cells: Cells, slot: Slot) -> Start:
        start, drift, sigma = self._start(series, cells, slot)
        later = start[self.series]
        start |= {"first_step": later[:, 0] - start[self.first], self.series: later[:, 1:]}
        moves = {"drift": drift.mean(), "reversion": 0.02, "ar": 0.0, "rho": 0.5, "sigma": sigma}
        return start | moves


@dataclass(frozen=True, kw_only=True, repr=False)
class MinimumReversion(CommonAgeEffect):
    """The common age effect model, in which each population is drawn towards the best.

        D[c,t,x] ~ Poisson(E[c,t,x] · exp(alpha[x] + beta[x] · κ[c,t]))

        Δκ[c,t+1] = drift + ar · Δκ[c,t] + reversion · (min κ[·,t] − κ[c,t])
                    + sigma[c] · (rho[c] · W[t] + √(1 − rho[c]²) · W[c,t])

    The paper calls drift μ, reversion λ and ar ζ.

    Attributes:
        drift, reversion, ar: Each is ``"common"``, ``"per-population"`` or ``"none"``.
        rho: ``"common"`` gives all populations one loading on the common shock. It is the cure
            where they fall into blocs, either of which the shock could follow.
        towards: ``"minimum"``, ``"maximum"``, ``"mean"``, or a rank such as 2 (second lowest).
        kappa: ``"latent"`` is the joint model of deaths. ``"fitted"`` is the paper's second
            stage alone: the dynamics of the maximum likelihood κ, from its third year on.
    """

    drift: str = fields.choice("common", "per-population", "none")
    reversion: str = fields.choice("common", "per-population", "none")
    ar: str = fields.choice("common", "per-population", "none")
    rho: str = fields.choice("per-population", "common")
    towards: str = fields.setting(
        "minimum", _parse_target, "minimum, maximum, mean, or a rank from 1 (the lowest)"
    )
    kappa: str = fields.choice("latent", "fitted")

    name = "minimum-reversion"
    title = "Minimum reversion"
    own_priors = Priors(
        drift="Normal(0, 0.05)",
        # A small population cannot rule out a tiny sigma, which would tie it rigidly to the rest.
        sigma=("InverseGamma(4, 0.07)", POSITIVE),
        reversion=("Beta(1, 19)", UNIT),
        ar=("Beta(6, 6)", SIGNED_UNIT),
        # It leans positive: over many populations, one centred on 0 shrinks the common shock.
        rho=("Beta(4, 2)", SIGNED_UNIT),
    )

    @property
    def rank(self) -> int:
        """A ``Target``, or a place among the populations from the lowest."""
        return TARGETS[self.towards] if self.towards in TARGETS else int(self.towards)

    @property
    def is_sum_of_terms(self) -> bool:
        return self.kappa == "latent" and super().is_sum_of_terms

    def prepare(self, data: xr.Dataset) -> xr.Dataset:
        data = super().prepare(data)
        needed = max(self.rank, 2)
        if self.reversion != "none" and data.sizes["population"] < needed:
            raise UnsupportedDataError(
                f"Reversion to the {self.towards if self.towards in TARGETS else 'given rank'} "
                f"needs at least {needed} populations; the data have {data.sizes['population']}. "
                "Add populations, set reversion=none, or use adaptive-reversion or lee-carter."
            )
        return self.check_steps(data) if self.kappa == "fitted" else data

    def process(self) -> Process:
        return Reverting("kappa", dynamics=self.dynamics, rank=self.rank)

    def dynamics(self) -> dict[str, TensorVariable]:
        """Add the parameters of kappa's walk to the current model."""
        dims = {"common": None, "per-population": "population"}
        optional = {
            name: self.priors.create(name, dims=dims[getattr(self, name)])
            for name in OPTIONAL
            if getattr(self, name) != "none"
        }
        sigma = self.priors.create("sigma", dims="population")
        own = {"sigma": sigma, "rho": self.priors.create("rho", dims=dims[self.rho])}
        return {"drift": 0.0, "rank": self.rank} | optional | own

    def build(self, data: xr.Dataset) -> pm.Model:
        if self.kappa == "latent":
            return super().build(data)
        return SecondStage(self, self.prepare(data)).build(self.dynamics)

    def observations(self, data: xr.Dataset) -> xr.Dataset:
        if self.kappa == "latent":
            return super().observations(data)
        return SecondStage(self, data).observations()

    def simulate(
        self, posterior: xr.Dataset, data: xr.Dataset, horizon: int, rng: np.random.Generator
    ) -> xr.Dataset:
        return super().simulate(SecondStage(self, data).completed(posterior), data, horizon, rng)

    def check_steps(self, data: xr.Dataset) -> xr.Dataset:
        """Refuse data that are too short for the two-stage fit, and note the years it skips."""
        return SecondStage(self, data).checked()

    def complete_steps(self, data: xr.Dataset) -> np.ndarray:
        """The yearly steps that the two-stage fit uses."""
        return SecondStage(self, data).complete_steps()

    def cautions(self, posterior: xr.Dataset, data: xr.Dataset) -> list[str]:
        cautions = super().cautions(posterior, data)
        if self.rho == "common" or "kappa" not in posterior or "rho" not in posterior:
            return cautions
        some = posterior.isel(sample=slice(None, None, posterior.sizes["sample"] // 100 + 1))
        parameters = {name: column(some, name) for name in (*OPTIONAL, "sigma", "rho")}
        bloc = stray_bloc(some["kappa"].to_numpy(), self.rank, **parameters)
        if len(bloc) > 1:
            cautions.append(
                f"{listing(data['population'].to_numpy()[bloc].tolist(), 6)} move together more "
                "than one common shock allows. It may follow either bloc, which R-hat cannot "
                "always show, and the risk of their total is understated. Set rho=common, or fit "
                "each bloc on its own."
            )
        return cautions

    def remedy(self, variable: str) -> str:
        if variable != "rho" or self.rho == "common":
            return ""
        return "The common shock may be able to follow either of two blocs; set rho=common."

    def identify(self, posterior: xr.Dataset) -> xr.Dataset:
        """Flipping every rho changes no rate, so keep the sign with which they sum above zero."""
        if "rho" not in posterior:
            return posterior
        rho = posterior["rho"]
        return posterior.assign(rho=rho.where(rho.sum({"population"} & set(rho.dims)) >= 0, -rho))
