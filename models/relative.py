"""A small book of lives, such as a pension scheme, seen through a national fit."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
import pymc as pm
import pytensor.tensor as pt
import xarray as xr
from pytensor.tensor import TensorVariable

from bayesmort.data.errors import InputError
from bayesmort.data.labels import runs
from bayesmort.data.panel import countries
from bayesmort.models.base import fields
from bayesmort.models.base.counts import CELLS, CountModel
from bayesmort.models.base.projection import Projection
from bayesmort.models.base.rates import lazy_rates
from bayesmort.models.distributions.deaths import log_rate
from bayesmort.models.distributions.priors import POSITIVE, Priors
from bayesmort.models.effects import EFFECT, PRIORS, Effects
from bayesmort.models.terms import ONE, DampedDrift, Drift, Passing, Period, Smooth, Terms
from bayesmort.models.terms.cells import Cells
from bayesmort.models.terms.graph import Graph
from bayesmort.models.terms.patterns import stretched_widths

REFERENCE_RATE, REFERENCE_ENDS = "reference_rate", "reference_ends"
"""A book's panel holds the reference's rates, and as an attribute the last year of its data."""
# Differences between social groups are widest in middle age, and narrow towards the oldest ages.
HEIGHTS = ((55, 1.3), (70, 1.0), (85, 0.7), (100, 0.35), (110, 0.2))
MIX = "mix"
"""With effects, it holds each cell's mean ratio to a usual member's rate, at their mode."""
_FEWEST_MOVES = 0.3  # as a share of the draws of the effects
_STALE = 5  # years


@dataclass(frozen=True)
class Constant(Drift):
    """The same in every year."""

    def line(self, years: np.ndarray, cells: Cells) -> np.ndarray:
        return np.ones(len(years))

    def index(self, values: xr.Dataset, cells: Cells) -> xr.DataArray:
        return values[self.name] * xr.ones_like(values["year"])


@dataclass(frozen=True, kw_only=True, repr=False)
class Relative(CountModel):
    """A book's death rates as a multiple of those of a reference fit.

        log m[c,t,x] = log reference[c,t,x] + level + Σ_j shape[j,x] · pattern[j]
                       + Σ_j shape[j,x] · spread[j,t] + passing[t]

    The shapes are smooth in age, and the priors draw every term to 0, so that thin data leave the
    book near its reference. The ``spread`` wanders, with a slope that dies away. The sexes of a
    book share all of these, and each has a smaller level, pattern and spread of its own.

    In a book from records that is the rate of a usual member. Each member's own differs from it by
    the effects of the size of pension and of any factors, which ``models/effects.py`` defines.

    Attributes:
        population: The reference's country that the book follows, if it has several.
        by_size: Whether rates depend on the size of pension, where the records have it.
    """

    population: str | None = fields.setting(None, lambda x: x and str(x), "a name, such as CAN")
    by_size: bool = fields.flag(True)

    name = "relative"
    title = "Relative model"
    headline = ("mean_ratio", "spread_sigma", "damping", "dispersion", EFFECT)
    forecast_settings = ("long_term_rate", "excess_half_life", "excess_lasting")
    own_priors = Priors(
        level="Normal(0, 0.2)",
        pattern="Normal(0, 0.2)",
        spread_sigma=("LogNormal(-6, 0.5)", POSITIVE),
        own_level="Normal(0, 0.1)",
        own_pattern="Normal(0, 0.1)",
        own_spread_sigma=("LogNormal(-6.7, 0.5)", POSITIVE),
    ).overlaid(PRIORS)

    def __post_init__(self) -> None:
        super().__post_init__()
        of_reference = {"jump_off", "jump_off_years", "future_shocks", "pandemic"}
        if given := of_reference & self._changes().keys():
            raise InputError(f"{min(given)} is a setting of the reference's fit; set it there.")

    def terms(self) -> Terms:
        return self._terms(shapes=6, has_sexes=True)

    def terms_for(self, data: xr.Dataset) -> Terms:
        shapes = min(2 + int(stretched_widths(data).sum() / 15), data.sizes["age"])
        return self._terms(shapes, len(set(countries(data))) < data.sizes["population"])

    def _terms(self, shapes: int, has_sexes: bool) -> Terms:
        curve = Smooth("shape", 0, shapes, reach=60, heights=HEIGHTS)
        broad = Smooth("broad_shape", 0, max(shapes // 2, 1), reach=60, heights=HEIGHTS)
        terms = []
        for own, by in (("", "country"), ("own_", "population"))[: 1 + has_sexes]:
            terms += [
                Period(ONE, Constant(f"{own}level", by=by)),
                Period(curve, Constant(f"{own}pattern", by=by)),
                Period(broad, DampedDrift(f"{own}spread", by=by, damping="damping")),
            ]
        return *terms, Period(ONE, Passing("passing", by="country", pooled=True))

    def effects(self, data: xr.Dataset) -> Effects | None:
        """Those of size and of factors, if the book has any."""
        return Effects.of(data, self.by_size)

    def prepare(self, data: xr.Dataset) -> xr.Dataset:
        if not isinstance(data, xr.Dataset) or REFERENCE_RATE not in data:
            raise InputError(
                "relative sets a book against a national fit, and only sample takes one: "
                "sample relative BOOK --reference FIT.nc, or sample(model, book, reference=fit)."
            )
        return data

    def start(self, data: xr.Dataset) -> dict[str, np.ndarray]:
        return {}

    def derive(self, graph: Graph) -> None:
        """mean_ratio is the fitted deaths over those at the reference's rates."""
        expected = graph.cells.exposure * graph.cells.data[REFERENCE_RATE].to_numpy()
        usual = expected * np.asarray(graph.cells.data.get(MIX, 1))
        fitted = (usual * pt.exp(log_rate(*graph.factors()))).sum(axis=(1, 2))
        pm.Deterministic("mean_ratio", fitted / expected.sum(axis=(1, 2)), dims="population")

    def observe(self, data: xr.Dataset, *factors: TensorVariable) -> None:
        super().observe(_in_expected_deaths(data), *factors)

    def expected_deaths(self, posterior: xr.Dataset, data: xr.Dataset) -> xr.DataArray:
        return super().expected_deaths(posterior, _in_expected_deaths(data))

    def simulate(
        self, posterior: xr.Dataset, data: xr.Dataset, horizon: int, rng: np.random.Generator
    ) -> xr.Dataset:
        """The book's ``ratio`` to the reference, by which ``forecast`` multiplies that's rates."""
        paths, future, shape = Projection(self, posterior, data).future(horizon, rng)
        dispersion = self.dispersion(posterior, data) if self.is_overdispersed else None
        paths["ratio"] = lazy_rates(future, shape, dispersion, int(rng.integers(2**63)))
        if EFFECT in posterior:
            paths[EFFECT] = posterior[EFFECT].drop_vars("sample")
        return paths.assign_coords(population=data.population, age=data.age)

    def cautions(self, posterior: xr.Dataset, data: xr.Dataset) -> list[str]:
        years = data["year"].to_numpy()[self.counts(data)[1].any(axis=(0, 2))]
        cautions = data.attrs.get("doubts", "").splitlines()
        last = int(data.attrs.get(REFERENCE_ENDS, years[-1]))
        if len(later := years[years > last]):
            cautions.append(
                f"The reference's data end in {last}, so the book's deaths in {runs(later)} are "
                "set against a forecast. If the nation had a shock then, such as a pandemic, it is "
                "taken for the book's own. Fit the reference to later data if you can."
            )
        if EFFECT in posterior and _share_moved(posterior[EFFECT].to_numpy()) < _FEWEST_MOVES:
            cautions.append(
                "The effects of size and of the factors were sampled poorly, so their intervals "
                "cannot be trusted. Give the factors fewer classes, so that each has more deaths."
            )
        if last - years[-1] > _STALE:
            cautions.append(
                f"The book ends in {years[-1]} and the reference in {last}, after which forecasts "
                "start. The book's ratio is carried across those years, and grows less certain."
            )
        return cautions + self.misfit_cautions(posterior, data)


def _share_moved(draws: np.ndarray) -> float:
    return float(np.diff(draws, axis=0).any(axis=1).mean()) if len(draws) > 1 else 1.0


def _in_expected_deaths(data: xr.Dataset) -> xr.Dataset:
    """With the deaths at the reference's rates as the exposure, a rate is the ratio to those."""
    expected = data["exposure"] * data[REFERENCE_RATE] * data.get(MIX, 1)
    return data.assign(exposure=expected.transpose(*CELLS))
