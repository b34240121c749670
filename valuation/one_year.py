"""The best estimate as it will stand once another year's deaths are known.

A refit would give the mean value over the posterior given that year. That is the mean over the
paths that begin with such a year, which a regression across paths finds for any model, with no
refit (least-squares Monte Carlo). If the valuation date is years after the data, the deaths of
those years will be known first, and what they tell is no part of the year's risk.
"""

from __future__ import annotations

from collections.abc import Collection, Sequence
from dataclasses import dataclass

import numpy as np
import xarray as xr
from scipy import linalg

from bayesmort.data.panel import usable
from bayesmort.inference.estimators.result import Estimate
from bayesmort.inference.fit import Fit
from bayesmort.inference.forecasting.path_rates import EVERY, PathRates

_YEARS_IN_A_BAND = 10
_PATHS_FOR_EACH_SUMMARY = 20
_YEARS_SINGLY, _YEARS_REMEMBERED = 4, 12
_SHOCK = 2.0  # robust standard deviations of a year's deaths


@dataclass(frozen=True, eq=False)
class Source:
    """A fit whose coming deaths will be seen, its forecasts, and the members' own populations."""

    fit: Fit | Estimate
    twins: list[xr.Dataset]
    own: list[str]

    def deaths(self, years: Sequence[int], rng: np.random.Generator) -> xr.DataArray:
        each = [next_deaths(self.fit, paths, rng, years) for paths in self.twins]
        return xr.concat(each, "sample")

    def spans_before(self, year: int) -> list[range]:
        """The forecast's years before this one: the latest singly, and the earlier together."""
        years = range(int(self.twins[0]["year"][0]), year)[-_YEARS_REMEMBERED:]
        spans = [range(one, one + 1) for one in years[::-1][:_YEARS_SINGLY]]
        if earlier := years[:-_YEARS_SINGLY]:
            spans.append(earlier)
        return spans


@dataclass(frozen=True, eq=False)
class News:
    """What one year's deaths tell, beyond what those of the years before it had told.

    Attributes:
        known: An orthonormal basis of the ``summaries`` of the years before, on (sample, summary).
        seen: The ``summaries`` of the part of the year's deaths that those do not foretell.
    """

    known: np.ndarray
    seen: np.ndarray

    @classmethod
    def of(cls, year: int, sources: Sequence[Source], rng: np.random.Generator) -> News:
        deaths = [source.deaths([year], rng) for source in sources]
        count = deaths[0].sizes["sample"]
        before = [
            summaries(source.deaths(span, rng), dict.fromkeys(source.own))
            for source in sources
            for span in source.spans_before(year)
        ]
        past = np.hstack([np.empty((count, 0)), *before])[:, : count // 4]
        known = linalg.orth(past - past.mean(axis=0)) if past.size else past
        seen = [
            summaries(own.copy(data=_surprise(own.to_numpy(), known)), dict.fromkeys(source.own))
            for own, source in zip(deaths, sources, strict=True)
        ]
        return cls(known, np.hstack(seen))

    def updated(self, values: np.ndarray) -> np.ndarray:
        """Today's best estimate, plus what the year adds to it on each path."""
        return updated_values(_surprise(values, self.known), self.seen)


def _surprise(outcomes: np.ndarray, known: np.ndarray) -> np.ndarray:
    """The outcomes about their mean, less what a regression on what is known foretells of them."""
    count, used = known.shape
    if not used:
        return outcomes
    mean = outcomes.mean(axis=0)
    change = (outcomes - mean).reshape(count, -1)
    left = (change - known @ (known.T @ change)) * np.sqrt(count / (count - used))
    return mean + left.reshape(outcomes.shape)


def next_deaths(
    fit: Fit | Estimate,
    paths: xr.Dataset,
    rng: np.random.Generator,
    years: Sequence[int] | None = None,
) -> xr.DataArray:
    """Deaths on (sample, population, age) at the latest exposures, in the first year or in some."""
    data, rates = fit.data, PathRates(paths)
    coords = {"population": rates.names, "age": rates.ages}
    exposure = _latest_exposure(data).reindex(coords, fill_value=0).to_numpy()
    positions = [0] if years is None else np.searchsorted(rates.years, years)
    expected = sum(rates.read(EVERY, EVERY, [at], EVERY)[:, :, 0] for at in positions) * exposure
    # A model of observed rates has the chance of the deaths in its paths already.
    is_of_counts = fit.model.observations(data).attrs["kind"] == "death counts"
    expected = np.nan_to_num(expected).clip(max=1e15)
    deaths = rng.poisson(expected) if is_of_counts else expected
    return xr.DataArray(deaths, coords, ("sample", "population", "age"))


def with_year(data: xr.Dataset, deaths: xr.DataArray) -> xr.Dataset:
    """The panel with one path's ``next_deaths`` as another year, for a refit that checks this."""
    year = int(data["year"][-1]) + 1
    longer = data.reindex(year=np.append(data["year"], year))
    for name, values in (("deaths", deaths), ("exposure", _latest_exposure(data))):
        longer[name] = longer[name].where(longer["year"] < year, values)
    return longer


def _latest_exposure(data: xr.Dataset) -> xr.DataArray:
    """On (population, age), in each population's last year with data."""
    exposure = data["exposure"].where(usable(data), 0)
    last = exposure["year"].where(exposure.any("age")).max("year")
    return exposure.where(exposure["year"] == last).sum("year").transpose("population", "age")


def summaries(deaths: xr.DataArray, own: Collection[str]) -> np.ndarray:
    """What the regression sees of a year, on (sample, summary), the most telling first.

    They are the deaths of the members' ``own`` populations, in all and by bands of age, and of each
    other population in all. A year of very many deaths gets a slope of its own: it may be a shock
    that passes.
    """
    totals = deaths.sum("age")
    mine = totals.sel(population=list(own)).to_numpy()
    low, middle, high = np.quantile(mine, [0.16, 0.5, 0.84], axis=0)
    excess = (mine - middle - _SHOCK * (high - low) / 2).clip(min=0)
    bands = deaths["age"].to_numpy() // _YEARS_IN_A_BAND
    by_age = deaths.sel(population=list(own)).to_numpy()
    by_band = [by_age[..., bands == band].sum(axis=-1) for band in np.unique(bands)[:0:-1]]
    return np.hstack([mine, excess, *by_band, totals.drop_sel(population=list(own))])


def updated_values(values: np.ndarray, seen: np.ndarray) -> np.ndarray:
    """Each path's best estimate after its first year, from its final value and ``summaries``.

    Each summary also fits a little of the later years' noise. The result's variance is reduced by
    that amount, as in the adjusted R².
    """
    count, mean = len(values), values.mean()
    seen = seen[:, : count // _PATHS_FOR_EACH_SUMMARY].astype(float)
    seen = seen[:, np.ptp(seen, axis=0) > 0]
    seen = (seen - seen.mean(axis=0)) / seen.std(axis=0)
    slopes, _, rank, _ = np.linalg.lstsq(seen, values - mean)
    change = seen @ slopes
    explained = change @ change
    by_chance = rank * np.sum((values - mean - change) ** 2) / (count - rank - 1)
    if explained <= by_chance:
        return np.full(count, mean)
    return mean + change * np.sqrt(1 - by_chance / explained)
