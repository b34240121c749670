"""Adaptive reversion as the fits of format 2 have it."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any, ClassVar, NamedTuple

import xarray as xr

from bayesmort.data.panel import countries, sexes
from bayesmort.models.adaptive_reversion import AdaptiveReversion
from bayesmort.models.base import fields, pandemic
from bayesmort.models.base.counts import CountModel
from bayesmort.models.distributions.priors import POSITIVE, UNIT, Priors
from bayesmort.models.terms import (
    AR1,
    ONE,
    Age,
    Cohort,
    DampedDrift,
    Drift,
    Nearest,
    Passing,
    Period,
    Process,
    SexGap,
    Smooth,
    Tapered,
    Terms,
)
from bayesmort.models.terms.patterns import stretched_widths

# How far each age's log rate moves, beside that of age 70: for good, and for one year.
LASTING = ((20, 1.9), (40, 1.3), (60, 1.05), (70, 1.0), (85, 0.7), (95, 0.55), (110, 0.3))
PASSING = ((20, 1.1), (40, 0.65), (60, 0.85), (70, 1.0), (90, 1.4))


class _Level(NamedTuple):
    """A set of series: their name, who shares them, and the names of their parameters."""

    name: str
    by: str
    lasting: str
    passing: str
    reversion: str | None
    is_gap: bool = False


COMMON = _Level("common", "all", "drift_sigma", "common_sigma", None)
DEPARTURE = _Level("departure", "population", "departure_sigma", "sigma", "reversion")
OF_COUNTRY = DEPARTURE._replace(name="country_departure", by="country")
GAP = _Level("gap", "all", "gap_drift_sigma", "gap_sigma", "gap_reversion", True)
OWN_GAP = _Level(
    "own_gap", "country", "own_gap_drift_sigma", "own_gap_sigma", "gap_reversion", True
)


@dataclass(frozen=True, kw_only=True, repr=False)
class SecondAdaptiveReversion(AdaptiveReversion):
    """It infers its pace from the fitted data alone, and has broad and fine series.

    log m[c,t,x] = alpha[c,x] + drift · taper[x] · t + trend[x] · clock[t]
                   + Σ_j shape[j,x] · (common[j,t] + departure[c,j,t]) + passing[c,t,x]
    """

    cohort: bool | None = fields.flag(False)
    pandemic: tuple[int, ...] = pandemic.years_field(())

    former_names: ClassVar[dict[str, str]] = {}
    headline: ClassVar[tuple[str, ...]] = (
        *("drift", "last_drift", "drift_sigma", "damping", "common_sigma", "reversion"),
        *("departure_sigma", "sigma", "gamma_phi", "gamma_sigma", "dispersion"),
    )
    own_priors = Priors(
        drift="Normal(-0.015, 0.005)",
        trend="Normal(0, 0.01)",
        fine_damping=("Beta(15, 5)", UNIT),
        sigma=("LogNormal(-4, 0.5)", POSITIVE),
        gap_reversion=("Beta(30, 470)", UNIT),
        gap_damping=("Beta(90, 10)", UNIT),
        gap_sigma=("LogNormal(-5.5, 0.5)", POSITIVE),
        own_gap_sigma=("LogNormal(-5.5, 0.5)", POSITIVE),
        dispersion_shape="Normal(0, 0.5)",
    )
    retired_priors: ClassVar[tuple[str, ...]] = ("ar", "rho", "kappa_first", "departure_ar")

    def terms(self) -> Terms:
        return self._of_levels([COMMON, DEPARTURE, GAP, OF_COUNTRY, OWN_GAP], shapes=12)

    def terms_for(self, data: xr.Dataset) -> Terms:
        levels = [COMMON, DEPARTURE] if data.sizes["population"] > 1 else [COMMON]
        if set(sexes(data)) == {"male", "female"}:
            levels = [COMMON, GAP]
            if len(set(countries(data))) > 1:
                levels += [OF_COUNTRY, OWN_GAP]
        span = stretched_widths(data).sum()
        shapes = 2 + int(span / 10) if self.departures is None else 1 + self.departures
        return self._of_levels(levels, min(shapes, data.sizes["age"]))

    def _of_levels(self, levels: list[_Level], shapes: int) -> Terms:
        split = max(round(shapes / 3), 1)
        broad = Smooth("shape", 0, split, heights=LASTING)
        fine = Smooth("fine_shape", split, shapes, heights=LASTING)
        brief = Smooth("passing_shape", 0, min(2 + shapes // 9, shapes), reach=60, heights=PASSING)
        taper = Nearest(Tapered(), Smooth("all", 0, shapes, heights=LASTING))
        terms = [
            Period(taper, Drift("drift", by="all")),
            Period(broad, Drift("trend", by="all", fade="fade")),
        ]
        if shapes > split:
            terms.append(Period(fine, Drift("fine_trend", by="all", fade="fade", prior="trend")))
        for name, by, lasting, passing, reversion, is_gap in levels:
            series = DampedDrift(
                name,
                by=by,
                sigma=lasting,
                damping="gap_damping" if is_gap else "damping",
                reversion=reversion,
                keeps_slope=self.moving_drift,
                # With one scale, a population with crises would widen every other's fan.
                pooled=is_gap or by == "all",
            )
            pairs: list[tuple[Smooth, Process]] = [(broad, series)]
            if shapes > split:
                finer = replace(series, name=f"{name}_fine", sigma=None, damping="fine_damping")
                pairs.append((fine, finer))
            pairs.append((brief, Passing(f"{name}_passing", by=by, sigma=passing)))
            terms += [Period(SexGap(shape) if is_gap else shape, own) for shape, own in pairs]
        cohort = [Cohort(ONE, AR1("gamma", without_trend=2))] if self.cohort else []
        alpha = Age("alpha", by="population" if self.own_profiles else "sex")
        return alpha, *terms, *cohort

    def start(self, data: xr.Dataset) -> dict[str, Any]:
        return CountModel.start(self, data)
