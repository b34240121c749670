"""How a valuation moves with each assumption, and the life expectancy behind it."""

from __future__ import annotations

import functools
import warnings
from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from bayesmort.data.errors import BayesmortWarning
from bayesmort.models.terms.patterns import TAPER_AGES
from bayesmort.valuation.benefits import SEXES
from bayesmort.valuation.futures import NO_PANDEMIC, Futures, settings_of
from bayesmort.valuation.increases import Growth
from bayesmort.valuation.interest import Curve
from bayesmort.valuation.mortality import Cohorts
from bayesmort.valuation.scheme import Scheme, discount_factors, scaled

PENSION_AGE, YEARS_AHEAD = 65, 20
RATE_STEP, MORTALITY_STEP = 0.005, 0.1
_PATHS_FOR_A_CHANGE, _PATHS_FOR_A_LIFETIME = 200, 2000


@dataclass(frozen=True, eq=False)
class Workings:
    """Enough of a valuation to do it again with one thing changed.

    Interest, inflation and the level of mortality change on the paths' mean life table. A setting
    of the forecast changes on a few paths, against the same paths without the change.

    Attributes:
        force: The mean table's, on (cohort, year).
        flows: The expected payments.
        about: The attributes of the paths.
    """

    scheme: Scheme
    futures: Futures
    force: np.ndarray
    flows: np.ndarray
    about: dict[str, Any]

    @property
    def duration(self) -> float:
        """The mean time to a payment in years, weighted by present value (Macaulay's)."""
        scheme, small = self.scheme, 1e-5
        force, payments = scheme.curve.forces(len(self.flows)), scheme.benefits.payments
        low, high = (self.flows @ discount_factors(force + x, payments) for x in (small, -small))
        return float(np.log(high / low) / (2 * small))

    def pandemic(self) -> float:
        """By what fraction the pandemic moves the liability from the trend before it."""
        return 1 / (1 + self._with_settings(**NO_PANDEMIC)) - 1

    def changes(self) -> Iterator[tuple[str, str, float]]:
        """Each assumption, how it is changed, and the fraction by which the liability moves."""
        scheme, steps = self.scheme, (-RATE_STEP, RATE_STEP)
        for step in steps:
            force = _shifted(scheme.curve, step).forces(len(self.flows))
            value = self.flows @ discount_factors(force, scheme.benefits.payments)
            yield "Interest", _yearly(step), value / (self.flows @ scheme.discount) - 1
        for step in steps:
            yield "Inflation", _yearly(step), self._with_inflation(step)
        if not scheme.inflation and any(scheme.rules):
            for step in steps:
                rules = [rule and rule + step for rule in scheme.rules]  # type: ignore[operator]
                growth = Growth.of(rules, {}, len(self.flows))
                yield "Fixed increases", _yearly(step), self._on_table(growth=growth)
        for step in (-MORTALITY_STEP, MORTALITY_STEP):
            force = scaled(self.force, 1 + step)
            yield (
                "Death probabilities",
                f"{abs(step):.0%} {_way(step)}",
                self._on_table(force=force),
            )
        if "long_term_rate" in settings_of(self.futures.source) and "long_term_rate" in self.about:
            # Stating any rate changes the course towards it, so each is set against the own rate's.
            rates = np.clip(self.about["long_term_rate"] + np.array([0, *steps]), -0.05, 0.05)
            own, *others = (1 + self._with_settings(long_term_rate=float(x)) for x in rates)
            for step, other in zip(steps, others, strict=True):
                yield "Long-term rate", _yearly(step), other / own - 1
        else:
            for step in steps:
                yield "Improvements", _yearly(step), self._with_improvements(step)
        if self.futures.has_pandemic:
            for share in (0.0, 1.0):
                change = self._with_settings(excess_lasting=share)
                yield "The pandemic's lasting share", f"at {share:.0%}", change

    def life_expectancy(self) -> pd.DataFrame:
        """At 65, following the cohort, for those who reach it now and in 20 years."""
        paths, cohorts = self._paths(_PATHS_FOR_A_LIFETIME), self.scheme.cohorts
        sexes = [sex for sex in SEXES if sex in cohorts.populations]
        rows = {}
        for wait in (0, YEARS_AHEAD) if paths["age"][0] <= PENSION_AGE else ():
            numbers = np.array([2 * PENSION_AGE + SEXES.index(sex) for sex in sexes])
            classes = cohorts.classes and cohorts.classes.as_one()
            own = Cohorts(numbers, cohorts.populations, cohorts.start + wait, classes=classes)
            force = np.array(list(own.forces(paths)))
            # Deaths are spread evenly over each year, as in a life table.
            years = np.exp(-force.cumsum(axis=0)).sum(axis=0) + 0.5
            for sex, lived in zip(sexes, years, strict=True):
                ends = np.quantile(lived, [0.05, 0.95])
                rows[sex, PENSION_AGE - wait] = lived.mean(), *ends
        index = pd.MultiIndex.from_tuples(list(rows), names=["sex", "age_now"])
        table = pd.DataFrame(list(rows.values()), index, ["mean", "5%", "95%"])
        return table.sort_index(ascending=False)

    def _paths(self, count: int, **changes: Any) -> xr.Dataset:
        with warnings.catch_warnings(action="ignore", category=BayesmortWarning):  # said already
            return self.futures.some(count, **changes)

    @functools.cached_property
    def _on_few_paths(self) -> float:
        return self.scheme.values(self._paths(_PATHS_FOR_A_CHANGE)).mean()

    def _with_settings(self, **changes: Any) -> float:
        values = self.scheme.values(self._paths(_PATHS_FOR_A_CHANGE, **changes))
        return float(values.mean() / self._on_few_paths - 1)

    @functools.cached_property
    def _on_mean_table(self) -> float:
        return self.scheme.on_table(self.force)

    def _on_table(self, force: np.ndarray | None = None, growth: Growth | None = None) -> float:
        scheme = self.scheme
        scheme = replace(
            scheme, benefits=replace(scheme.benefits, growth=growth or scheme.benefits.growth)
        )
        return scheme.on_table(self.force if force is None else force) / self._on_mean_table - 1

    def _with_inflation(self, step: float) -> float:
        """Caps and floors stay where they are."""
        if not self.scheme.inflation:
            return 0.0
        curves = {index: _shifted(curve, step) for index, curve in self.scheme.inflation.items()}
        return self._on_table(growth=Growth.of(self.scheme.rules, curves, len(self.flows)))

    def _with_improvements(self, step: float) -> float:
        """From the valuation date, tapering to nil over ages 85 to 110."""
        years = np.arange(self.force.shape[1])
        ages = self.scheme.cohorts.age_of(np.arange(len(self.force)))[:, None] + years
        return self._on_table(
            self.force * (1 - step * np.interp(ages, TAPER_AGES, (1, 0))) ** years
        )


def _way(step: float) -> str:
    return "higher" if step > 0 else "lower"


def _yearly(step: float) -> str:
    return f"{abs(step):.1%} a year {_way(step)}"


def _shifted(curve: Curve, step: float) -> Curve:
    return replace(curve, spots=curve.spots + step)
