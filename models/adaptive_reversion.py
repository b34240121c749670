"""The recommended model: a steady pace, trends that settle, cohorts, and bad years that pass."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any, ClassVar

import numpy as np
import pymc as pm
import pytensor.tensor as pt
import xarray as xr
from pytensor.tensor import TensorVariable

from bayesmort.data.errors import DataWarning, warn_caller
from bayesmort.data.labels import listing
from bayesmort.data.panel import add_note, countries, sexes
from bayesmort.data.pooling import thin_populations
from bayesmort.models import learnt
from bayesmort.models.base import fields, pandemic
from bayesmort.models.base.checks import has_single_ages
from bayesmort.models.base.counts import BY_YEAR, CountModel
from bayesmort.models.base.rates import Factors
from bayesmort.models.distributions.priors import POSITIVE, UNIT, Priors
from bayesmort.models.terms import (
    Cohort,
    DampedDrift,
    Drift,
    Passing,
    Period,
    SexGap,
    Smooth,
    Tapered,
    Terms,
)
from bayesmort.models.terms.generations import Generations
from bayesmort.models.terms.graph import Graph
from bayesmort.models.terms.lines import Clock, LongRun
from bayesmort.models.terms.patterns import Curve, stretched_widths
from bayesmort.models.terms.products import Term
from bayesmort.models.terms.smooth_age import SmoothAge

# The smooth curves in age along which log rates move. ``heights`` say how far each age moves.
SHAPE = Smooth(
    "shape",
    0,
    8,
    reach=68,
    heights=((20, 1.6), (40, 1.3), (60, 1.05), (70, 1.0), (85, 0.7), (95, 0.55), (110, 0.3)),
    spacing=((35, 0.15), (55, 1.0)),
)
YOUNG_SHAPE = Smooth(
    "young_shape",
    0,
    7,
    reach=20,
    heights=((0, 0.7), (20, 1.0), (35, 1.0), (60, 0.0)),
    spacing=((50, 1.0), (60, 0.01)),
)
PASSING_SHAPE = Smooth(
    "passing_shape",
    0,
    3,
    reach=60,
    heights=((20, 1.1), (40, 0.65), (60, 0.85), (70, 1.0), (90, 1.4)),
)
YOUNG_BELOW = 45
# How strongly a cohort's effect shows at each age, beside age 55.
REACH = Curve(((42, 0.0), (55, 1.0), (60, 0.89), (70, 0.7), (90, 0.43), (110, 0.26)))


@dataclass(frozen=True, kw_only=True, repr=False)
class AdaptiveReversion(CountModel):
    """The model that we recommend for forecasts.

        log m[c,t,x] = alpha[c,x]
                       + pace[x] · clock[t] + drift · taper[x] · (t − clock[t])
                       + Σ_j shape[j,x] · (trend[j] · clock[t] + common[j,t] + departure[c,j,t])
                       + Σ_j young_shape[j,x] · young[c,j,t]
                       + Σ_j passing_shape[j,x] · (common_passing[j,t] + passing[c,j,t])
                       + reach[x] · gamma[c,t−x]
                       + Σ_j excess_shape[j,x] · excess[c,j,t]

    The clock is t until the data end, and then slows by ``fade`` each year. So the ``pace`` of
    many countries, and these data's own ``trend`` beyond it, give way to the long-run ``drift``.
    ``common`` and ``departure`` have slopes that die away, and a departure also reverts. ``young``
    holds the larger swings below age 60. With both sexes, ``departure`` and ``passing`` are for
    each country, and the gap between the sexes has such series too.

    Attributes:
        moving_drift: Whether the series have slopes; if not, they are plain random walks.
        own_profiles: Whether each population has its own alpha.
        departures: How many shapes there are after the first: by default one for each ten years
            of age, and one more.
        cohort: Whether each population has a cohort effect; by default, if the ages are single.
        pace: The yearly change in log rates at ``learnt.PACE_AGES``.
        cohort_sd: The scales of the smooth and of the rough part of ``gamma``.
    """

    deaths: str = fields.choice("negative-binomial", "poisson")
    pandemic: tuple[int, ...] = pandemic.years_field(pandemic.COVID)
    moving_drift: bool = fields.flag(True)
    own_profiles: bool = fields.flag(True)
    departures: int | None = fields.whole_number(None)
    cohort: bool | None = fields.flag(None)
    pace: tuple[float, ...] = fields.numbers(learnt.PACE, -0.2, 0.2)
    cohort_sd: tuple[float, ...] = fields.numbers(learnt.COHORT_SD, 1e-4, 1)

    name = "adaptive-reversion"
    title = "Adaptive reversion"
    headline: ClassVar[tuple[str, ...]] = (
        *("drift", "last_drift", "drift_sigma", "damping", "common_passing_sd", "reversion"),
        *("departure_sigma", "passing_sd", "excess_half_life", "excess_lasting", "dispersion"),
    )
    own_priors = Priors(
        trend="Normal(0, 0.0015)",
        fade=("Beta(8, 192)", UNIT),
        # Nearly a constant: were it free, the levels and departures would all have to move with it.
        reversion=("Beta(120, 3880)", UNIT),
        young_sigma=("LogNormal(-4, 0.4)", POSITIVE),
        young_damping=("Beta(700, 300)", UNIT),
        gap_reversion=("Beta(30, 470)", UNIT),
        gap_damping=("Beta(90, 10)", UNIT),
        gap_passing_sd=("LogNormal(-5.5, 0.5)", POSITIVE),
        own_gap_passing_sd=("LogNormal(-5.5, 0.5)", POSITIVE),
        dispersion_shape="Normal(0, 0.5)",
    ).overlaid(learnt.PRIORS)
    former_names: ClassVar[dict[str, str]] = {
        "sigma": "passing_sd",
        "common_sigma": "common_passing_sd",
        "gap_sigma": "gap_passing_sd",
        "own_gap_sigma": "own_gap_passing_sd",
    }
    retired_priors: ClassVar[tuple[str, ...]] = (
        *("ar", "rho", "kappa_first", "departure_ar", "gamma_phi", "gamma_sigma", "fine_damping"),
        *("common_fine_sigma", "departure_fine_sigma", "country_departure_fine_sigma"),
        *("gap_fine_sigma", "own_gap_fine_sigma"),
    )

    def __post_init__(self) -> None:
        given = {self.former_names.get(k, k): v for k, v in dict(self.priors or {}).items()}
        retired = [name for name in self.retired_priors if name not in self.default_priors]
        if unused := [name for name in retired if given.pop(name, None)]:
            message = f"{self.name} has no parameter {', '.join(unused)}; that prior is not used."
            warn_caller(message, DataWarning)
        object.__setattr__(self, "priors", given)
        super().__post_init__()

    @property
    def pace_by_age(self) -> Curve:
        return Curve(tuple(zip(learnt.PACE_AGES, self.pace, strict=True)))

    def terms(self) -> Terms:
        shapes = SHAPE, YOUNG_SHAPE, PASSING_SHAPE
        return self._terms(*shapes, several=True, both_sexes=True, cohort=self.cohort is not False)

    def terms_for(self, data: xr.Dataset) -> Terms:
        """As many shapes as the ages have room for, and the series that the populations need."""
        shape = SHAPE.spaced(data, every=10, more=2)
        if self.departures is not None:
            shape = replace(SHAPE, last=min(1 + self.departures, data.sizes["age"]))
        young_shape = None
        if data["age"][0] < YOUNG_BELOW:
            young_shape = YOUNG_SHAPE.spaced(data, every=12, more=1)
        passing_shape = PASSING_SHAPE.spaced(data, every=70, more=2)
        both_sexes = set(sexes(data)) == {"male", "female"}
        several = len(set(countries(data))) > 1 if both_sexes else data.sizes["population"] > 1
        cohort = self.cohort
        if cohort is None:
            cohort = has_single_ages(data) and bool(REACH.values(data).any())
        return self._terms(shape, young_shape, passing_shape, several, both_sexes, cohort)

    def _terms(
        self,
        shape: Smooth,
        young_shape: Smooth | None,
        passing_shape: Smooth,
        several: bool,
        both_sexes: bool,
        cohort: bool,
    ) -> Terms:
        slopes = self.moving_drift
        by = "country" if both_sexes else "population"

        terms: list[Term] = [
            SmoothAge("alpha", by="population" if self.own_profiles else "sex"),
            Period(self.pace_by_age, Clock(fade="fade")),
            Period(Tapered(), LongRun("drift", by="all", fade="fade")),
            Period(shape, Drift("trend", by="all", fade="fade")),
            Period(
                shape,
                DampedDrift(
                    "common", by="all", sigma="drift_sigma", damping="damping", keeps_slope=slopes
                ),
            ),
            Period(passing_shape, Passing("common_passing", by="all", sigma="common_passing_sd")),
        ]
        if both_sexes:
            terms += self._sex_gap("gap", "all", shape, passing_shape)
        if several:
            # With one scale, a population with crises would widen every other's fan.
            departure = DampedDrift(
                "departure",
                by=by,
                pooled=False,
                damping="damping",
                reversion="reversion",
                keeps_slope=slopes,
            )
            terms += [
                Period(shape, departure),
                Period(passing_shape, Passing("passing", by=by, sigma="passing_sd")),
            ]
        if several and both_sexes:
            terms += self._sex_gap("own_gap", by, shape, passing_shape)
        if young_shape:
            young = DampedDrift("young", pooled=False, damping="young_damping", keeps_slope=slopes)
            terms += [Period(young_shape, young)]
        if cohort:
            smooth, rough = self.cohort_sd
            terms += [Cohort(REACH, Generations("gamma", smooth=smooth, rough=rough))]
        return tuple(terms)

    def _sex_gap(self, name: str, by: str, shape: Smooth, passing_shape: Smooth) -> list[Term]:
        """The lasting and the passing changes in the gap between the sexes."""
        lasting = DampedDrift(
            name,
            by=by,
            sigma=f"{name}_drift_sigma",
            damping="gap_damping",
            reversion="gap_reversion",
            keeps_slope=self.moving_drift,
        )
        passing = Passing(f"{name}_passing", by=by, sigma=f"{name}_passing_sd")
        return [Period(SexGap(shape), lasting), Period(SexGap(passing_shape), passing)]

    def acceptance(self, data: xr.Dataset) -> float:
        """One country's posterior is so nearly normal that long steps pay."""
        return 0.65 if data.sizes["population"] <= 2 else self.target_accept

    def start(self, data: xr.Dataset) -> dict[str, Any]:
        """alpha, if rates had fallen at the pace."""
        cells, by = self.cells(data), "population" if self.own_profiles else "sex"
        pace = self.pace_by_age.values(data)
        years = cells.labels("year")[:, None]
        expected = cells.total(cells.exposure * np.exp(pace * (years - years[0])), by, "age")
        deaths = cells.total(cells.deaths, by, "age")
        return SmoothAge("alpha").start(np.log((deaths + 0.5) / (expected + 1)), cells)

    def prepare(self, data: xr.Dataset) -> xr.Dataset:
        data = super().prepare(data)
        if data.sizes["population"] > 1:
            return data
        note = "With one population, adaptive-reversion has no common course to revert to."
        return add_note(data, note, warn=False)

    def cautions(self, posterior: xr.Dataset, data: xr.Dataset) -> list[str]:
        cautions = super().cautions(posterior, data)
        if not self.own_profiles or len(set(countries(data))) == 1:
            return cautions
        is_thin = thin_populations(*self.counts(data), data["age"].to_numpy())
        if is_thin.any():
            names = listing(data["population"].to_numpy()[is_thin], 4)
            cautions.append(
                f"Some ages have very few deaths in {names}. This model gives each population its "
                "own age curve, so their rates there can be several times too high or too low. For "
                "regions and small populations, sample small-area, which pools the curves."
            )
        return cautions

    def derive(self, graph: Graph) -> None:
        """kappa is the mean log rate over the ages, and last_drift its last lasting change."""
        parts = [
            (layer.index[layer.members] * layer.loading.mean(axis=2, keepdims=True)).sum(axis=1)
            for layer in graph.layers
        ]
        pm.Deterministic("kappa", sum(parts, pt.mean(graph.level, axis=1)[:, None]), dims=BY_YEAR)
        lasting = sum(x for x, layer in zip(parts, graph.layers, strict=True) if layer.is_lasting)
        pm.Deterministic("last_drift", pt.diff(lasting)[:, -1].mean())
        model = pm.modelcontext(None)
        for former, name in self.former_names.items():
            if name in model:
                pm.Deterministic(former, model[name], dims=model.named_vars_to_dims.get(name))

    def path_summaries(self, future: Factors) -> dict[str, xr.DataArray]:
        terms = tuple((loading.mean("age"), index) for loading, index in future.terms)
        kappa = Factors(future.level.mean("age"), terms).log_rate()
        return {"kappa": kappa.transpose("sample", *BY_YEAR)}

    def bends(self, data: xr.Dataset) -> xr.DataArray:
        """The patterns by age of the log dispersion: two cosines."""
        widths = stretched_widths(data)
        places = (widths.cumsum() - widths / 2) / widths.sum()
        values = np.sqrt(2) * np.cos(np.pi * np.outer([1, 2], places))
        return xr.DataArray(values, {"bend": [1, 2], "age": data["age"].to_numpy()})

    def create_dispersion(self, data: xr.Dataset) -> TensorVariable:
        pm.modelcontext(None).add_coord("bend", [1, 2])
        shape = self.priors.create("dispersion_shape", dims="bend")
        return super().create_dispersion(data) * pt.exp(shape @ self.bends(data).to_numpy())

    def dispersion(self, posterior: xr.Dataset, data: xr.Dataset) -> xr.DataArray:
        by_age = xr.dot(posterior["dispersion_shape"], self.bends(data), dim="bend")
        return posterior["dispersion"] * xr.apply_ufunc(np.exp, by_age)
