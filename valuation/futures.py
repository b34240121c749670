"""Where a valuation's death rates come from: a fit or a standard table, and the paths of it."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import xarray as xr

from bayesmort.data.panel import DIMS
from bayesmort.inference.estimators.result import Estimate
from bayesmort.inference.fit import Fit
from bayesmort.inference.forecasting.base_table import BaseTable
from bayesmort.inference.forecasting.forecasts import forecast, forecast_of_reference
from bayesmort.inference.forecasting.noise import Stream, noise_of
from bayesmort.inference.reference import FOLLOWS
from bayesmort.models.base import long_term, pandemic
from bayesmort.models.base.counts import CountModel
from bayesmort.models.effects import EFFECT, Effects
from bayesmort.models.relative import Relative
from bayesmort.valuation.one_year import Source

type Mortality = Fit | Estimate | BaseTable

USUAL_HORIZON = 120
"""Paths differ with their length. At one length, all valuations on a fit meet the same futures."""
NO_PANDEMIC = {"excess_half_life": 0.0, "excess_lasting": 0.0}
"""The settings that give the trend from before a pandemic."""


def fit_behind(source: Mortality) -> Fit | Estimate | None:
    """None for a table whose improvements are certain."""
    return source.fit if isinstance(source, BaseTable) else source


def first_year(source: Mortality) -> int:
    return source.first_year if isinstance(source, BaseTable) else int(source.data["year"][-1]) + 1


def settings_of(source: Mortality) -> tuple[str, ...]:
    """Those of its forecast."""
    fit = fit_behind(source)
    return fit.model.forecast_settings if fit else ()


def effects_of(source: Mortality) -> Effects | None:
    if isinstance(source, Fit) and isinstance(source.model, Relative):
        return source.model.effects(source.data) if EFFECT in source.idata["posterior"] else None
    return None


@dataclass(frozen=True, eq=False)
class Futures:
    """A source of mortality, with the arguments of its forecasts.

    Attributes:
        count: The paths in each of two twins, which take the same draws of the parameters.
    """

    source: Mortality
    horizon: int
    count: int
    seed: int | None
    options: Mapping[str, Any]

    @property
    def fit(self) -> Fit | Estimate | None:
        return fit_behind(self.source)

    @property
    def nation(self) -> Fit | Estimate | None:
        return getattr(self.fit, "reference", None) or self.fit

    @property
    def has_pandemic(self) -> bool:
        nation = self.nation
        if nation is None or not isinstance(nation.model, CountModel):
            return False
        return nation.model.pandemic_term(nation.data) is not None

    def noise(self) -> tuple[np.random.Generator, list[int | None]]:
        """The generator for all but the forecasts, and the seeds of the twins."""
        if self.fit is None:
            rng = np.random.default_rng([self.seed or 0, Stream.LIVES])
        else:
            rng = noise_of(self.fit, self.seed, Stream.LIVES)
        return rng, [self.seed, int(rng.integers(2**31))]

    def twins(self, **changes: Any) -> list[xr.Dataset]:
        return [forecast(self.source, **run | changes) for run in self._runs()]

    def some(self, count: int, **changes: Any) -> xr.Dataset:
        """Fewer paths, which differ from others of that count only by the changed settings."""
        run = self._runs()[0]
        run["paths"] = min(count, run["paths"])
        return forecast(self.source, **run | changes)

    def sources(self, twins: list[xr.Dataset], names: list[str]) -> list[Source]:
        """The fits behind some populations of the twins: the nation's, and then any book's."""
        source = self.source
        if isinstance(source, BaseTable):
            if source.fit is None:
                return []
            nations = [forecast(source.fit, **run) for run in self._runs()]
            followed = [source.followed[source.names.index(name)] for name in names]
            return [Source(source.fit, nations, followed)]
        own = Source(source, twins, names)
        if not (isinstance(source, Fit) and source.reference):
            return [own]
        nations = [forecast_of_reference(source, **run) for run in self._runs()]
        followed = source.data[FOLLOWS].sel(population=names).to_numpy().tolist()
        return [Source(source.reference, nations, followed), own]

    def about(self, nation: Source) -> dict[str, Any]:
        """The attributes of a forecast that are of all its populations, for the members' alone."""
        fit, paths, own = nation.fit, nation.twins[0], list(dict.fromkeys(nation.own))
        if len(own) == paths.sizes["population"] or not isinstance(fit.model, CountModel):
            return {}
        assert self.fit
        stated = {name: getattr(self.fit.model, name) for name in self.fit.model.forecast_settings}
        stated = {name: view for name, view in stated.items() if view is not None}
        given = stated | dict(self.options)
        model = fit.model.updated({k: given[k] for k in fit.model.forecast_settings if k in given})
        about: dict[str, Any] = {}
        if model.long_term_rate is None and "long_term_rate" in paths.attrs:
            years = np.array(long_term.READ_AT) - 1
            rates = paths["rate"].sel(population=own).isel(year=years).transpose("sample", *DIMS)
            course = np.zeros((len(own), long_term.READ_AT[1], paths.sizes["age"]))
            course[:, years] = np.log(rates.to_numpy()).mean(axis=0)
            about["long_term_rate"] = long_term.implied_rate(course, fit.data)
        if isinstance(fit, Fit) and (excess := model.pandemic_term(fit.data)):
            draws, cells = fit.draws(self.count), model.cells(fit.data)
            about["pandemic"] = pandemic.describe(excess, draws, cells, own)
        return about

    def _runs(self) -> list[dict[str, Any]]:
        run = {"horizon": self.horizon, "paths": self.count if self.fit else 1}
        return [run | {"seed": seed} | dict(self.options) for seed in self.noise()[1]]
