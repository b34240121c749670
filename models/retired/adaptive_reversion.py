"""Adaptive reversion as the fits of format 1 have it."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt
import xarray as xr

from bayesmort.models.base.counts import BY_AGE, BY_YEAR, SERIES, column, rough_walk
from bayesmort.models.base.rates import Factors
from bayesmort.models.distributions.priors import POSITIVE, SIGNED_UNIT, UNIT
from bayesmort.models.distributions.walk import MINIMUM, latent_walk, simulate_walk, walk
from bayesmort.models.minimum_reversion import MinimumReversion
from bayesmort.models.retired.second_adaptive_reversion import SecondAdaptiveReversion
from bayesmort.models.terms import Terms

OUTDATED = (
    "This fit has an earlier form of the model, whose fans are too wide beyond about 25 years. "
    "Sample AdaptiveReversion() again for today's."
)


@dataclass(frozen=True, kw_only=True, repr=False)
class FirstAdaptiveReversion(SecondAdaptiveReversion):
    """Its drift is a random walk, and no effect passes.

        log m[c,t,x] = alpha[c,x] + kappa[c,t] + trend[x] · clock[t]
                       + Σ_j shape[j,x] · departure[j,c,t]
        Δkappa[c,t]  = drift[t] + ar · Δkappa[c,t−1]
                       + reversion · (min kappa[·,t−1] − kappa[c,t−1]) + shock[c,t]

    kappa is a population's average log rate, and trend is how much faster than that an age's
    rate has risen. The clock counts years, and in a forecast slows by ``fade`` each year.
    Every scale is inferred from the data. With one population there is no reversion.
    """

    retired_priors = ()
    headline = (
        *("last_drift", "drift_sigma", "reversion", "ar"),
        *("rho", "departure_sigma", "departure_ar", "sigma", "dispersion"),
    )
    default_priors = MinimumReversion.default_priors.without("beta", "first_step").extended(
        drift="Normal(0, 0.03)",
        rho=("Beta(3, 2)", UNIT),
        trend="Normal(0, 0.01)",
        fade=("Beta(2, 20)", UNIT),
        departure_ar=("Beta(6, 6)", SIGNED_UNIT),
        drift_sigma=("LogNormal(-6, 0.7)", POSITIVE),
        departure_sigma=("LogNormal(-5, 0.7)", POSITIVE),
        dispersion_shape="Normal(0, 0.5)",
    )

    def terms(self) -> Terms:
        return ()

    def terms_for(self, data: xr.Dataset) -> Terms:
        return ()

    def path_summaries(self, future: Factors) -> dict[str, xr.DataArray]:
        return {}

    def simulate(
        self, posterior: xr.Dataset, data: xr.Dataset, horizon: int, rng: np.random.Generator
    ) -> xr.Dataset:
        return super().simulate(posterior, data, horizon, rng).assign_attrs(warnings=OUTDATED)

    def build(self, data: xr.Dataset) -> pm.Model:
        data, prior = self.prepare(data), self.priors.create
        shapes, several = self.shapes(data), data.sizes["population"] > 1
        coords = {"common": ["all"], "shape": shapes["shape"].values}
        with pm.Model(coords=self.coords(data) | coords) as model:
            weights = self.year_weights(data)
            by_age = pm.Data("age_weights", self.age_weights(data), dims="age")
            dynamics = {"ar": prior("ar"), "sigma": prior("sigma", dims="population")}
            if several:
                dynamics |= {"reversion": prior("reversion"), "rho": prior("rho")}
            kappa = latent_walk(
                "kappa_later",
                prior("kappa_first", dims="population"),
                weights[0],
                drift=self._create_drift(weights),
                rank=MINIMUM,
                dims=("population", "later_year"),
                **dynamics,
            )
            trend = prior("trend", name="trend_free", dims="age")
            trend = pm.Deterministic("trend", trend - trend @ by_age, dims="age")
            clock = pm.Data("clock", (data.year - data.year[-1]).values.astype(float), dims="year")
            prior("fade")  # only forecasts read it

            # The profile is taken at the average year, where it is nearly independent of the rest.
            profile = prior("alpha", name="profile", dims=BY_AGE if self.own_profiles else "age")
            average = (weights @ clock)[:, None]
            average = average if self.own_profiles else 0 * average + average.mean()
            alpha = profile - (profile @ by_age)[..., None] - trend * average
            loading = pt.stack([pt.ones_like(trend), trend])
            kappa = pm.Deterministic("kappa", kappa, dims=BY_YEAR)
            index = pt.stack([kappa, clock * pt.ones_like(weights)])
            if len(shapes):
                basis = pm.Data("shapes", shapes.values, dims=("shape", "age"))
                departure = self._create_departures(weights, model.dim_lengths["shape"])
                alpha = alpha - (weights * departure).sum(axis=2).T @ basis
                loading, index = (
                    pt.concatenate([loading, basis]),
                    pt.concatenate([index, departure]),
                )
            alpha = pm.Deterministic("alpha", alpha, dims=BY_AGE)
            self.observe(data, alpha, loading[None], index.transpose(1, 0, 2))
        return model

    def _create_drift(self, weights: Any) -> Any:
        """The drift into each year after the first."""
        drift = self.priors.create("drift", name="first_drift") * pt.ones((1, 1))
        if self.moving_drift:
            moves = {"drift": 0.0, "sigma": self.priors.create("drift_sigma")}
            history, counted = drift * pt.ones((1, 2)), pt.ones_like(weights[0, 1:])
            drift = walk("drift_walk", history, counted, dims=("common", "later_year"), **moves)
            pm.Deterministic("drift", drift[0], dims="later_year")
        pm.Deterministic("last_drift", drift[0, -1])
        return drift

    def _create_departures(self, weights: Any, shapes: Any) -> Any:
        sigma = self.priors.create("departure_sigma", dims="shape")[:, None]
        ar = self.priors.create("departure_ar", dims="shape")[:, None]
        at_rest, counted = pt.zeros((shapes, weights.shape[0], 2)), pt.ones_like(weights[0])
        moves = {"drift": 0.0, "sigma": sigma, "ar": ar}
        return walk("departure", at_rest, counted, dims=("shape", *BY_YEAR), **moves)

    def age_weights(self, data: xr.Dataset) -> np.ndarray:
        """Each age's weight in kappa: the precision of a typical cell, as a reciprocal sd.

        Poisson noise and an overdispersion of 3% make up that sd.
        """
        deaths, exposure = self.counts(data)
        typical = (deaths.sum(axis=(0, 1)) + 0.5) / ((exposure > 0).sum(axis=(0, 1)) + 1)
        weights = (1 / typical + 0.03**2) ** -0.5
        return weights / weights.sum()

    def shapes(self, data: xr.Dataset) -> xr.DataArray:
        """The patterns by age along which departures move."""
        return self._cosines(data, min(self.departures or 0, data.sizes["age"] - 1), "shape")

    def bends(self, data: xr.Dataset) -> xr.DataArray:
        """The patterns by age of the log dispersion."""
        return self._cosines(data, 2, "bend")

    def _cosines(self, data: xr.Dataset, count: int, dim: str) -> xr.DataArray:
        # Cosines of the cumulative weight are orthogonal under it, to kappa and to each other.
        weights, waves = self.age_weights(data), np.arange(1, count + 1)
        values = np.sqrt(2) * np.cos(np.pi * np.outer(waves, weights.cumsum() - weights / 2))
        return xr.DataArray(values, {dim: waves, "age": data.age.values})

    def factors(self, values: xr.Dataset, data: xr.Dataset) -> Factors:
        years, pace = values["year"] - int(data.year[-1]), 1 - values["fade"]
        clock = years.clip(max=0) + pace * (1 - pace ** years.clip(min=0)) / values["fade"]
        terms = [(xr.ones_like(data["age"], float), values["kappa"]), (values["trend"], clock)]
        terms += [(self.shapes(data), values["departure"])] if "departure" in values else []
        return Factors(values["alpha"], tuple(terms))

    def project(self, posterior: xr.Dataset, horizon: int, rng: np.random.Generator) -> dict:
        def onward(history: np.ndarray, drift: Any = 0.0, **moves: Any) -> np.ndarray:
            return simulate_walk(rng, history, horizon, drift=drift, **moves)

        p = {name: column(posterior, name) for name in self.headline}
        drift = onward(p["last_drift"].repeat(2, axis=2), sigma=p["drift_sigma"])
        dynamics = {name: p[name] for name in ("reversion", "ar", "sigma", "rho")}
        kappa = onward(posterior.kappa.values, drift=drift, rank=MINIMUM, **dynamics)
        if "departure" not in posterior:
            return {"kappa": (SERIES, kappa)}
        moves = {name: p[f"departure_{name}"][..., None] for name in ("sigma", "ar")}
        departure = onward(posterior.departure.values, **moves)
        return {"kappa": (SERIES, kappa), "departure": (posterior.departure.dims, departure)}

    def start(self, data: xr.Dataset) -> dict[str, Any]:
        deaths, exposure = self.counts(data)
        pooled = deaths.sum(axis=(0, 1)) + 0.5, exposure.sum(axis=(0, 1)) + 1
        profile = np.log(pooled[0] / pooled[1])
        ratio = (deaths.sum(axis=2) + 0.5) / (exposure @ np.exp(profile) + 0.5)
        level = profile @ self.age_weights(data)
        kappa, drift, sigma = rough_walk(level + np.log(ratio), exposure.any(axis=2))
        return {
            "profile": profile - level,
            "kappa_first": kappa[:, 0],
            "kappa_later": kappa[:, 1:],
            "first_drift": drift.mean(),
            "drift_walk": drift.mean(),
            "sigma": sigma,
            "reversion": 0.02,
            "rho": 0.5,
        }
