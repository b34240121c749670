"""A count model's forecast: its indices carried on, and the options that bear on the future."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import xarray as xr

from bayesmort.data.errors import InputError
from bayesmort.data.panel import usable
from bayesmort.models.base import long_term, pandemic, shocks
from bayesmort.models.base.rates import Factors, lazy_rates
from bayesmort.models.terms import lists

_PATHS_FOR_A_MEAN = 1000


@dataclass(frozen=True, eq=False)
class Projection:
    """Makes one path from each draw of ``posterior``."""

    model: Any  # a CountModel, whose module imports this one
    posterior: xr.Dataset
    data: xr.Dataset

    def paths(self, horizon: int, rng: np.random.Generator) -> xr.Dataset:
        model, posterior, data = self.model, self.posterior, self.data
        for covariate in lists.covariates(model.all_terms(data)):
            covariate.require(data, horizon)
        paths, future, shape = self.future(horizon, rng)
        paths, noise_seed = paths.assign(model.path_summaries(future)), int(rng.integers(2**63))
        course = self._course(future, shape, np.random.default_rng(noise_seed))
        if model.long_term_rate is not None:
            steering = long_term.steering(course, model.long_term_rate, data)
            future, course = replace(future, offset=steering[:, :horizon]), course + steering
        if model.jump_off == "observed":
            future = replace(future, level=future.level + self._jump_off_gap())
        if model.future_shocks:
            future = replace(future, terms=(*future.terms, self._shock_term(horizon, rng)))
        dispersion = model.dispersion(posterior, data) if model.is_overdispersed else None
        paths["rate"] = lazy_rates(future, shape, dispersion, noise_seed)
        paths.attrs["long_term_rate"] = long_term.implied_rate(course, data)
        paths.attrs["warnings"] = long_term.rise_caution(course[:, :horizon], data)
        if excess := model.pandemic_term(data):
            paths.attrs["pandemic"] = pandemic.describe(excess, posterior, model.cells(data))
        elif (model.excess_half_life, model.excess_lasting) != (None, None):
            paths.attrs["pandemic"] = (
                "No pandemic was fitted, so excess_half_life and excess_lasting change nothing."
            )
        return paths.assign_coords(population=data.population, age=data.age)

    def future(
        self, horizon: int, rng: np.random.Generator
    ) -> tuple[xr.Dataset, Factors, tuple[int, ...]]:
        """The indices, the log rate that they make, and its shape."""
        posterior, data = self.posterior, self.data
        coords = {"year": int(data.year[-1]) + np.arange(1, horizon + 1)}
        if "cohort" in posterior.dims:
            first = int(posterior["cohort"][0])
            coords["cohort"] = first + np.arange(posterior.sizes["cohort"] + horizon)
        paths = xr.Dataset(self.model.project(posterior, horizon, rng), coords=coords)
        values = posterior.drop_dims(list(coords)).assign_coords(coords).assign(paths)
        shape = (posterior.sizes["sample"], data.sizes["population"], horizon, data.sizes["age"])
        return paths, self.model.factors(values, data), shape

    def _course(
        self, future: Factors, shape: tuple[int, ...], rng: np.random.Generator
    ) -> np.ndarray:
        """The mean log rate, of these paths if they are many and long, or else of others.

        A pandemic's excess is no part of it, or a user's long-term rate would halt its fading.
        """
        count, horizon = shape[0], max(shape[2], long_term.READ_AT[1])
        if count < _PATHS_FOR_A_MEAN or horizon > shape[2]:
            picks = np.arange(_PATHS_FOR_A_MEAN) * count // _PATHS_FOR_A_MEAN
            others = replace(self, posterior=self.posterior.isel(sample=picks))
            _, future, shape = others.future(horizon, rng)
        if self.model.pandemic_term(self.data):
            future = replace(future, terms=future.terms[:-1])
        return future.mean(shape)

    def _jump_off_gap(self) -> xr.DataArray:
        """Log of observed over fitted deaths in each population's last years with data."""
        model, data, gaps = self.model, self.data, []
        seen = model.counted_cells(data)
        posterior = self.posterior.assign_coords(population=data.population.to_numpy())
        for name in data.population.to_numpy():
            own = seen.sel(population=[name])
            own = own.isel(year=np.flatnonzero(own.counted.any(["population", "age"])))
            own = own.isel(year=slice(-model.jump_off_years, None))
            draws = posterior.sel(population=[name], year=own.year)
            rates = xr.apply_ufunc(np.exp, model.factors(draws, data).log_rate())
            # Half a death on each side keeps an age without deaths from starting at zero.
            gaps.append((own.deaths.sum("year") + 0.5) / ((own.exposure * rates).sum("year") + 0.5))
        return xr.apply_ufunc(np.log, xr.concat(gaps, "population"))

    def _shock_term(
        self, horizon: int, rng: np.random.Generator
    ) -> tuple[xr.DataArray, xr.DataArray]:
        data, past = self.data, np.intersect1d(self.model.shocks, self.data.year)
        if not len(past):
            raise InputError("future_shocks repeats past ones, but no shock year is in the data.")
        deaths = data.deaths.where(usable(data)).sel(year=past)
        expected = self.model.expected_deaths(self.posterior, data).sel(year=past)
        sizes = (len(past), data.sizes["year"], self.posterior.sizes["sample"], horizon)
        repeats = xr.DataArray(shocks.future_shocks(rng, *sizes), dims=("sample", "shock", "year"))
        return shocks.shock_effects(deaths, expected).rename(year="shock"), repeats
