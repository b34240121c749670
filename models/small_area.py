"""Many small populations, each of which borrows strength from the rest."""

from __future__ import annotations

import os
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any, ClassVar

import numpy as np
import pandas as pd
import xarray as xr
from pytensor.tensor import TensorVariable

from bayesmort.data import oldest_ages
from bayesmort.data.errors import UnsupportedDataError
from bayesmort.data.lists.covariates import read_covariates
from bayesmort.data.panel import countries, sexes
from bayesmort.data.pooling import for_small_areas, pooled
from bayesmort.data.readers.reader import to_panel
from bayesmort.models import learnt
from bayesmort.models.base import fields, pandemic, shocks
from bayesmort.models.base.checks import YEARS_NEEDED
from bayesmort.models.base.counts import BY_AGE, CountModel
from bayesmort.models.distributions.priors import POSITIVE, UNIT, Priors
from bayesmort.models.terms import (
    AR1,
    Covariate,
    DampedDrift,
    Drift,
    Passing,
    Period,
    SexGap,
    Smooth,
    Tapered,
    Terms,
    lists,
)
from bayesmort.models.terms.cells import Cells
from bayesmort.models.terms.covariates import Futures
from bayesmort.models.terms.lines import Clock, LongRun
from bayesmort.models.terms.patterns import Curve
from bayesmort.models.terms.pooled import NearStandard, Pooled
from bayesmort.models.terms.products import Term

BETWEEN_AREAS = ((0, 1.2), (20, 1.3), (45, 1.6), (70, 1.0), (85, 0.6), (100, 0.3))
"""How far areas differ at each age, beside age 70: most in middle age, and little when old."""
AREA_SHAPE = Smooth("area_shape", 0, 6, reach=60, heights=BETWEEN_AREAS)
COURSE_SHAPE = Smooth(
    "course_shape",
    0,
    10,
    reach=60,
    heights=((20, 1.9), (40, 1.3), (60, 1.05), (70, 1.0), (85, 0.7), (95, 0.55), (110, 0.3)),
)
PASSING_SHAPE = Smooth(
    "passing_shape", 0, 2, reach=60, heights=((20, 1.1), (40, 0.65), (70, 1.0), (90, 1.4))
)
BY_AGE_SHAPE = Curve(tuple((age, height - 1) for age, height in BETWEEN_AREAS))
ALPHA = NearStandard("alpha", by="sex")
_FEW_DEATHS = 500  # of one sex, in all areas and years together
_DEATHS_TO_SHOW_A_SHOCK = 2500  # a year; chance then moves them by 2%


def _covariates(given: Any) -> Futures:
    if isinstance(given, str) and given.strip().lower() in ("", "none"):
        return Futures()
    if isinstance(given, str | os.PathLike):
        given = read_covariates(given)
    if isinstance(given, pd.DataFrame):  # areas may be numbered, and are no years or ages
        given = dict(given.set_axis(given.index.astype(str)).items())
    return Futures.of(given)


@dataclass(frozen=True, kw_only=True, repr=False)
class SmallArea(CountModel):
    """Death rates of many areas with few deaths each, from one year of data or more.

        log m[c,t,x] = alpha[sex,x] + course[sex,t,x] + Σ_k covariate[k,c] · effect[k,x]
                       + area_shape[1,x] · (level[c] + wander[c,t])
                       + Σ_j>1 area_shape[j,x] · shape[c,j]

    ``alpha`` is near a standard curve, as in TOPALS. Every area draws its ``level`` and ``shape``
    from one normal distribution, whose scales are learnt. With both sexes they share those, and the
    gap between them departs by a smaller ``own_gap``. With several years, all follow one
    ``course``, which is built like the recommended model's, and an area's ``wander`` from it is an
    AR(1).

    Attributes:
        covariates: A mapping from names to values by area, a DataFrame with a row for each area,
            or a file of such a table. A name's coefficient is the effect at age 70, and
            ``<name>_by_age`` is how it grows towards middle age and fades in old age.
        pace: The yearly change in log rates at ``learnt.PACE_AGES``, about which the trend lies.

    >>> SmallArea(covariates={"income": {"North": 21.0, "South": 26.5}})
    SmallArea(covariates=income)
    """

    deaths: str = fields.choice("negative-binomial", "poisson")
    pandemic: tuple[int, ...] = pandemic.years_field(pandemic.COVID)
    covariates: tuple[Any, ...] = fields.setting((), _covariates, "values by name, or a file")
    pace: tuple[float, ...] = fields.numbers(learnt.PACE, -0.2, 0.2)

    name = "small-area"
    title = "Small areas"
    headline: ClassVar[tuple[str, ...]] = (
        *("level_sd", "shape_sd", "own_gap_sd", "wander_sigma", "wander_phi", "drift"),
        *("common_sigma", "excess_half_life", "excess_lasting", "dispersion"),
    )
    own_priors = Priors(
        dispersion=("LogNormal(-3.5, 0.5)", POSITIVE),
        drift="Normal(-0.015, 0.0075)",
        trend="Normal(0, 0.004)",
        fade=("Beta(8, 192)", UNIT),
        common_sigma=("LogNormal(-5.1, 0.3)", POSITIVE),
        damping=("Beta(166, 34)", UNIT),
        gap_reversion=("Beta(30, 470)", UNIT),
        gap_damping=("Beta(90, 10)", UNIT),
        wander_phi=("Beta(45, 3)", UNIT),
        wander_sigma=("LogNormal(-4.4, 0.5)", POSITIVE),
    )

    def __post_init__(self) -> None:
        # Read here, since the field's own message would not name a fault in the table.
        if isinstance(self.covariates, str | os.PathLike | Mapping | pd.DataFrame):
            object.__setattr__(self, "covariates", _covariates(self.covariates))
        super().__post_init__()
        effects = (term.name for term in lists.covariates(self.terms()))
        object.__setattr__(self, "headline", (*effects, *type(self).headline))

    @property
    def pace_by_age(self) -> Curve:
        return Curve(tuple(zip(learnt.PACE_AGES, self.pace, strict=True)))

    def terms(self) -> Terms:
        return self._terms(AREA_SHAPE, COURSE_SHAPE, both_sexes=True, several=True)

    def terms_for(self, data: xr.Dataset) -> Terms:
        course = COURSE_SHAPE.spaced(data, every=14, more=2) if data.sizes["year"] > 1 else None
        both_sexes = len(set(sexes(data))) > 1
        several = len(set(countries(data))) > 1
        return self._terms(AREA_SHAPE.spaced(data, every=25, more=2), course, both_sexes, several)

    def _terms(
        self, shape: Smooth, course: Smooth | None, both_sexes: bool, several: bool
    ) -> Terms:
        area = "country" if both_sexes else "population"
        first = replace(shape, name="first_shape", last=1)
        later = replace(shape, name="later_shape", first=1)

        terms: list[Term] = [ALPHA, *self._covariate_terms()]
        if course:
            terms += self._course_terms(course, both_sexes)
        if not several:
            return tuple(terms)
        terms += [Period(first, Pooled("level", by=area)), Period(later, Pooled("shape", by=area))]
        if both_sexes:
            broad = replace(shape, name="broad_shape", last=shape.last // 2)
            terms += [Period(SexGap(broad), Pooled("own_gap", by=area, usual=0.06))]
        if course:
            terms += [Period(first, AR1("wander", by=area, pooled=True))]
        return tuple(terms)

    def _covariate_terms(self) -> list[Term]:
        terms: list[Term] = []
        for name, values in self.covariates:
            terms.append(covariate := Covariate(name, values))
            if covariate.axes == ("population",):
                terms.append(Covariate(f"{name}_by_age", values, pattern=BY_AGE_SHAPE))
        return terms

    def _course_terms(self, shape: Smooth, both_sexes: bool) -> list[Term]:
        terms: list[Term] = [
            Period(self.pace_by_age, Clock(fade="fade")),
            Period(Tapered(), LongRun("drift", by="all", fade="fade")),
            Period(shape, Drift("trend", by="all", fade="fade")),
            Period(shape, DampedDrift("common", by="all", damping="damping")),
            Period(PASSING_SHAPE, Passing("passing", by="all")),
        ]
        if both_sexes:
            gap = DampedDrift("gap", by="all", reversion="gap_reversion")
            terms += [Period(SexGap(shape), gap)]
        return terms

    def pandemic_term(self, data: xr.Dataset | None) -> Period | None:
        """Each area has its own excess, and all fade alike. One year alone has no use for it."""
        term = super().pandemic_term(data)
        if not term or (data is not None and data.sizes["year"] == 1):
            return None
        return replace(term, process=replace(term.process, fades_by="all"))  # type: ignore[call-arg]

    def prepare(self, data: xr.Dataset) -> xr.Dataset:
        """Unlike other models it keeps an open last age, and areas without a death."""
        data = for_small_areas(to_panel(data))
        if self.clip:
            raise UnsupportedDataError(f"{self.name} follows no cohorts, so it has none to clip.")
        if data.sizes["age"] < 2:
            raise UnsupportedDataError(f"{self.name} needs at least 2 ages; the data have 1.")
        deaths, exposure = self.counts(data)
        if not deaths.any():
            raise UnsupportedDataError("The data have no deaths, shock years aside.")
        if len(empty := data["population"].to_numpy()[~exposure.any(axis=(1, 2))]):
            raise UnsupportedDataError(f"{empty[0]} has data in shock years only; leave it out.")
        for covariate in lists.covariates(self.terms_for(data)):
            covariate.require(data)
        return data

    def start(self, data: xr.Dataset) -> dict[str, Any]:
        """alpha, if rates had fallen at the pace."""
        cells = self.cells(data)
        pace = self.pace_by_age.values(data)
        years = cells.labels("year")[:, None]
        exposure = cells.exposure * np.exp(pace * (years - years[0]))
        return ALPHA.pooled_start(Cells(data, cells.deaths, exposure))

    def create_dispersion(self, data: xr.Dataset) -> TensorVariable:
        """One for all areas, since few deaths say little of an area's own."""
        return self.priors.create("dispersion")

    def simulate(
        self, posterior: xr.Dataset, data: xr.Dataset, horizon: int, rng: np.random.Generator
    ) -> xr.Dataset:
        if (years := self.counts(data)[1].any(axis=(0, 2)).sum()) < YEARS_NEEDED:
            raise UnsupportedDataError(
                f"{self.name} forecasts from {YEARS_NEEDED} years of data or more, and this fit "
                f"has {years}. fitted gives the rates of the observed years."
            )
        return super().simulate(posterior, data, horizon, rng).assign_coords(self.closure(data))

    def closure(self, data: xr.Dataset) -> dict[str, Any]:
        """Coordinates by which each area's life table is closed as that of all areas would be."""
        total = pooled(data.drop_sel(year=list(self.shocks), errors="ignore"))
        total = oldest_ages.set_open_ages_aside(total, say=False)
        seen = oldest_ages.informed_ages(total)
        last_rates = oldest_ages.last_rates(total, seen)
        # Below the oldest age with data enough, the standard curve fills any gap.
        last = np.where(seen, total["age"], -1).max(axis=1, keepdims=True)
        own = total.get_index("population").get_indexer(sexes(data))
        return {
            "informed": (BY_AGE, data["age"].to_numpy() <= last[own]),
            "rate_at_110": ("population", last_rates[own]),
        }

    def cautions(self, posterior: xr.Dataset, data: xr.Dataset) -> list[str]:
        """Shocks are looked for in all areas together, since one area's bad year is chance."""
        total = self.cells(pooled(data))
        found = []
        shows_shocks = total.deaths.sum(axis=2).mean() >= _DEATHS_TO_SHOW_A_SHOCK
        if data.sizes["year"] >= YEARS_NEEDED and (shows_shocks or not self.pandemic):
            found += shocks.cautions(total, self.shocks, self.pandemic)
        if (deaths := total.deaths.sum(axis=(1, 2)).min()) < _FEW_DEATHS:
            found.append(
                f"All areas together have only {deaths:,.0f} deaths of one sex, so at young ages "
                "the shared curve leans on a standard of low mortality. Add areas or years."
            )
        return found + self.misfit_cautions(posterior, data)
