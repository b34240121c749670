"""What the report keeps of a fit's forecast: quantiles, and no paths."""

from __future__ import annotations

from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import xarray as xr

from bayesmort.data.kannisto import LAST_AGE
from bayesmort.inference.fit import Fit
from bayesmort.inference.forecasting.actuarial import death_rates, life_expectancy
from bayesmort.inference.forecasting.closure import START
from bayesmort.inference.forecasting.forecasts import forecast
from bayesmort.inference.forecasting.path_rates import PathRates
from bayesmort.inference.forecasting.summaries import quantile_table
from bayesmort.reports import plan
from bayesmort.reports.charts.cohorts import HORIZON, cohort_numbers, cohort_term
from bayesmort.reports.charts.fans import Fan, fan_numbers
from bayesmort.reports.jobs import Omissions
from bayesmort.valuation.annuities import annuity

type Row = dict[str, Any]

_SERIES = ("sample", "population", "year")
_PATHS_FOR_A_SHARE = 400
_LEVELS = {"0.5%": 0.005, "5%": 0.05, "50%": 0.5, "95%": 0.95, "99.5%": 0.995}


@dataclass(frozen=True)
class Brief:
    """What a fit's forecast is wanted for.

    Attributes:
        compared: The populations that have fans under every model.
        last_year: In which the models are compared, also where some data end earlier.
        leads: Whether this is the leading forecast, which has fans of all populations.
    """

    compared: tuple[str, ...]
    last_year: int
    leads: bool


@dataclass
class Prospect:
    """One population's future under the leading model.

    Attributes:
        rates: The fans of death rates, by age.
        expectancies: Those of period life expectancy at the pension age, and then at the first
            age. This and the rest are empty if the ages give no life table.
        annuities: Quantiles of the value at the pension age, now and ``YEARS_AHEAD``.
        closed_from: The age at which the life table's closing curve starts.
        by_pandemic: The share by which a pandemic's excess moves the first annuity.
    """

    rates: dict[int, Fan]
    expectancies: dict[int, Fan] = field(default_factory=dict)
    annuities: list[Row] = field(default_factory=list)
    closed_from: int | None = None
    by_pandemic: float | None = None

    @property
    def main(self) -> Fan:
        """Life expectancy at the pension age, or else the death rate nearest to it."""
        fans = self.expectancies or self.rates
        return fans[_nearest(list(fans), plan.PENSION_AGE)]


@dataclass
class Outlook:
    """One fit's fans and figures.

    Attributes:
        record: The fan of the record, from a model of it.
        fans: By population, its ``"index"`` and ``"cohort"`` effect, and its ``"rate"`` and
            ``"expectancy"`` at the pension age.
        ends: Each population's life expectancy at that age, in the last year of the forecast.
        prospects: By population. Only the leading forecast has them.
        long_term_rate: The yearly fall in death rates on which it settles, if it does.
        pandemic: What it assumes of a pandemic, in words.
    """

    record: Fan | None = None
    fans: dict[str, dict[str, Fan]] = field(default_factory=dict)
    ends: list[Row] = field(default_factory=list)
    prospects: dict[str, Prospect] = field(default_factory=dict)
    long_term_rate: float | None = None
    pandemic: str = ""


@dataclass(frozen=True, eq=False)
class _Futures:
    """A fit's paths, and those with its parameters fixed."""

    fit: Fit
    paths: xr.Dataset
    fixed: xr.Dataset

    def fan(self, what: str, **where: Any) -> Fan:
        paths, fixed = (x.isel(year=slice(plan.HORIZON)) for x in (self.paths, self.fixed))
        return fan_numbers(paths, what, fixed=fixed, observed=self.fit, **where)

    def of(self, population: str) -> _Futures:
        fixed = self.fixed.isel(
            year=slice(max(plan.HORIZON, self.paths.sizes["year"] - plan.YEARS_AHEAD))
        )
        parts = (x.sel(population=[population]) for x in (self.paths, fixed))
        return _Futures(self.fit, *parts)

    def computed(self) -> _Futures:
        """For when many fans and values read the same rates."""
        return _Futures(self.fit, self.paths.compute(), self.fixed.compute())


def outlook_of(fit: Fit, brief: Brief, omissions: Omissions) -> Outlook:
    """Forecast a fit."""
    age = _nearest(fit.data["age"], plan.PENSION_AGE) if "age" in fit.data.dims else LAST_AGE
    horizon = max(plan.HORIZON, brief.last_year - int(fit.data["year"][-1]))
    if brief.leads:
        horizon = max(horizon, plan.YEARS_AHEAD + LAST_AGE - age + 1)
    paths = forecast(fit, horizon, paths=plan.PATHS)
    outlook = Outlook(
        long_term_rate=paths.attrs.get("long_term_rate"), pandemic=paths.attrs.get("pandemic", "")
    )
    populations = paths["population"].to_numpy().tolist() if "rate" in paths else []
    if populations:
        with omissions.attempt("life expectancy and annuities"):
            last = life_expectancy(paths.sel(year=[brief.last_year]), age)
            ends = quantile_table(last, (0.05, 0.5, 0.95))
            outlook.ends = ends.reset_index().assign(age=age).to_dict("records")
        if not (brief.leads or set(brief.compared) & set(populations)):
            return outlook
    futures = _Futures(fit, paths, forecast(fit, horizon, paths=plan.PATHS, parameters="fixed"))
    if not populations:
        return Outlook(record=futures.fan("record"))
    for name in populations:
        own, known = futures.of(name), Prospect({})
        if brief.leads:
            own = own.computed()
            known = outlook.prospects[name] = _prospect(own, age, omissions)
        if name in brief.compared:
            outlook.fans[name] = _fans(own, age, known, omissions)
    priced = [name for name, prospect in outlook.prospects.items() if prospect.annuities]
    if outlook.pandemic and priced:
        for name, share in zip(priced, _by_pandemic(fit, priced, age), strict=True):
            outlook.prospects[name].by_pandemic = share
    return outlook


def _by_pandemic(fit: Fit, populations: list[str], age: int) -> list[float]:
    """On the same paths with the excess and without it, so that a few are enough."""
    values = []
    views: list[dict[str, Any]] = [{}, {"excess_half_life": 0, "excess_lasting": 0}]
    for view in views:
        paths = forecast(fit, LAST_AGE - age + 2, paths=_PATHS_FOR_A_SHARE, **view)
        own = paths.sel(population=populations)
        values.append(annuity(own, age, plan.INTEREST).mean("sample"))
    return (values[0] / values[1] - 1).to_numpy().tolist()


def _fans(futures: _Futures, age: int, known: Prospect, omissions: Omissions) -> dict[str, Fan]:
    fans, indices = {}, [str(name) for name, x in futures.paths.items() if x.dims == _SERIES]
    if indices:
        with omissions.attempt(f"the period index of {futures.fit.model.title}"):
            fans["index"] = futures.fan(indices[0])
    if cohort_term(futures.fit):
        with omissions.attempt(f"the cohort effect of {futures.fit.model.title}"):
            whole = cohort_numbers(futures.fit, paths=futures.paths)
            fans["cohort"] = replace(
                whole, bands=whole.bands.loc[: (whole.last_seen or 0) + HORIZON]
            )
    fans["rate"] = known.rates.get(age) or futures.fan("rate", age=age)
    with omissions.attempt("life expectancy and annuities"):
        fans["expectancy"] = known.expectancies.get(age) or futures.fan("life_expectancy", age=age)
    return fans


def _prospect(futures: _Futures, age: int, omissions: Omissions) -> Prospect:
    table_ages = death_rates(futures.paths)["age"]
    prospect = Prospect({})
    for x in sorted({_nearest(table_ages, wanted) for wanted in plan.RATE_AGES}):
        with omissions.attempt(f"the fan of death rates at {x}"):
            prospect.rates[x] = futures.fan("rate", age=x)
    with omissions.attempt("life expectancy and annuities"):
        prospect.expectancies[age] = futures.fan("life_expectancy", age=age)
        prospect.closed_from = int(futures.paths[START].item())
        prospect.annuities = _annuities(futures, age)
        if (youngest := int(PathRates(futures.paths).ages[0])) != age:
            prospect.expectancies[youngest] = futures.fan("life_expectancy", age=youngest)
    return prospect


def _annuities(futures: _Futures, age: int) -> list[Row]:
    def row(paths: xr.Dataset, year: int) -> Row:
        values = annuity(paths, age, plan.INTEREST, year=year).to_numpy().ravel()
        found = dict(zip(_LEVELS, np.quantile(values, list(_LEVELS.values())), strict=True))
        margin = found["99.5%"] / values.mean() - 1
        return {"year": year, "age": age, "mean": values.mean(), **found, "margin": margin}

    year = int(futures.paths["year"][0])
    now, fixed = row(futures.paths, year), row(futures.fixed, year)
    cohort = futures.paths.isel(year=slice(LAST_AGE - age + 1))
    now["cohort_life_expectancy"] = float(np.median(life_expectancy(cohort, age, "cohort")))
    now["added_width"] = (now["95%"] - now["5%"]) / (fixed["95%"] - fixed["5%"]) - 1
    return [now, row(futures.paths, year + plan.YEARS_AHEAD)]


def _nearest(ages: Any, age: int) -> int:
    ages = np.asarray(ages)
    return int(ages[np.abs(ages - age).argmin()])
