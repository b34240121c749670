"""Members, ready to be valued on any paths."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from bayesmort.data.errors import InputError
from bayesmort.valuation import mortality
from bayesmort.valuation.benefits import (
    AMOUNTS,
    TERMS,
    Benefits,
    LifeTable,
    in_whole_years,
    with_rules,
)
from bayesmort.valuation.classes import Classes
from bayesmort.valuation.increases import Growth, Increase, Linked, inflation_for
from bayesmort.valuation.interest import Curve
from bayesmort.valuation.lives import simulate_lives, with_rates
from bayesmort.valuation.members.reader import Members
from bayesmort.valuation.one_year import News
from bayesmort.valuation.payments import Payments

STANDARD_SHOCK = 0.2
"""Solvency II's lasting fall in death probabilities (Delegated Regulation 2015/35, article 138)."""


def discount_factors(force: np.ndarray, payments: Payments) -> np.ndarray:
    """The mean one of each year's payments, from each year's force of interest."""
    return np.exp(force - force.cumsum()) * payments.within_year(force)


def scaled(force: np.ndarray, factor: float) -> np.ndarray:
    """The forces of mortality once each probability of death is multiplied."""
    return -np.log1p(np.maximum(factor * np.expm1(-force), 1e-15 - 1))


@dataclass(frozen=True, eq=False)
class Scheme:
    """A list of members, with its interest and its rules of increase.

    Attributes:
        shares: The members in whole years, each row with the position of its ``benefit``.
        inflation: The curve of each index that some pension follows.
        discount: The mean discount factor of each year's payments.
    """

    members: Members
    shares: pd.DataFrame
    benefits: Benefits
    cohorts: mortality.Cohorts
    curve: Curve
    inflation: Mapping[str, Curve]
    discount: np.ndarray
    rules: list[Increase]

    @classmethod
    def of(
        cls,
        members: Members,
        payments: Payments,
        curve: Curve,
        populations: dict[str, str],
        start: float,
        inflation: Mapping[str, Curve] | None = None,
        classes: Classes | None = None,
    ) -> Scheme:
        ruled, rules = with_rules(members.table, payments)
        shares = in_whole_years(ruled)
        if classes:
            shares = classes.split(shares)
        groups = shares.groupby(TERMS)
        table = groups[AMOUNTS].sum().reset_index()
        certain = int(((table["deferred"] + table["guarantee"]) * (table["guarantee"] > 0)).max())
        numbers = np.unique(table[["cohort", "partner"]])
        cohorts = mortality.Cohorts(numbers, populations, start, certain, classes)
        discount = discount_factors(curve.forces(cohorts.years), payments)
        indexes = inflation_for(rules, inflation or {})
        benefits = Benefits(table, payments, Growth.of(rules, indexes, cohorts.years))
        shares = shares[["member", *AMOUNTS]].assign(benefit=groups.ngroup())
        return cls(members, shares, benefits, cohorts, curve, indexes, discount, rules)

    def values(self, paths: xr.Dataset) -> np.ndarray:
        """The value on each path, without the chance of individual lives."""
        flows = self.benefits.cash_flows(self.cohorts.forces(paths), self.cohorts.numbers)
        return flows @ self.discount

    def on_table(self, force: np.ndarray) -> float:
        """The value on one life table, whose forces are on (cohort's number, year)."""
        units = self.benefits.unit_values(
            LifeTable.of(force, self.benefits.payments), self.discount
        )
        return float(
            units[0] @ self.benefits["pension"] + units[1] @ self.benefits["partner_pension"]
        )

    def outcomes(
        self, twins: list[xr.Dataset], count: int, news: News | None, rng: np.random.Generator
    ) -> tuple[dict[str, Any], np.ndarray]:
        """The fields of a ``Valuation`` that come of ``count`` futures, and their mean forces."""
        cohorts, payments, discount = self.cohorts, self.benefits.payments, self.discount
        survival = mortality.MeanSurvival(cohorts)
        flows = np.vstack(
            [
                self.benefits.cash_flows(survival.watch(cohorts.forces(paths)), cohorts.numbers)
                for paths in twins
            ]
        )
        flows = flows.repeat(count // len(flows), axis=0)  # certain rates have one path
        values, expected = flows @ discount, flows.mean(axis=0)
        if not (best := values.mean()) > 0:
            raise InputError("No member can live to be paid, so there is nothing to value.")
        self.curve.warn_if_short(expected * discount)
        for index, curve in self.inflation.items():
            curve.warn_if_short(expected * discount, f"curve of {index}")

        force = survival.force()
        lives = LifeTable.of(force, payments)
        shocked = self.on_table(scaled(force, 1 - STANDARD_SHOCK))
        each = self._by_member(lives)
        on_the_table = each.sum()
        # The mean table misses that partners' rates move together: some 0.01% of the value.
        each *= best / on_the_table

        nearest = self._nearest().assign(value=each.sum(axis=0))
        strays = simulate_lives(nearest, lives, self.benefits.growth, discount, len(values), rng)
        least, most = self.benefits.limits(len(discount))
        simulated = with_rates(strays.cash_flows, flows, least, most)
        updated = news.updated(values) if news else values
        after_a_year = updated * (1 + strays.first_year / best)
        outcomes = {
            "run_off": simulated @ discount,
            "run_off_rates": values,
            "one_year": after_a_year.clip(least @ discount, most @ discount),
            "one_year_rates": updated,
        }
        table = self.members.table.assign(own_value=each[0], partner_value=each[1])
        for name in ("escalation", "revaluation"):
            if table[name].dtype == object:
                table[name] = [str(x) if isinstance(x, Linked) else x for x in table[name]]
        fields = {
            "outcomes": pd.DataFrame(outcomes),
            "expected_flows": expected,
            "simulated_flows": simulated,
            "discount": discount,
            "standard_shock": float(shocked / on_the_table - 1),
            "members": pd.concat([self.members.labels, table], axis=1),
        }
        return fields, force

    def _by_member(self, lives: LifeTable) -> np.ndarray:
        """The value of each member's own pension and of the partner's, on (2, member)."""
        units = self.benefits.unit_values(lives, self.discount)[:, self.shares["benefit"]]
        amounts = self.shares[["pension", "partner_pension"]].to_numpy().T
        return np.array([np.bincount(self.shares["member"], part) for part in units * amounts])

    def _nearest(self) -> pd.DataFrame:
        """Each part of a pension whole, on the terms in whole years that are nearest."""
        groups = self.shares.groupby("member")
        benefit = self.shares["benefit"][groups["pension"].idxmax()]
        terms = self.benefits.table.loc[benefit, TERMS].reset_index(drop=True)
        return terms.join(groups[AMOUNTS].sum()).join(self.members.table[["life", "count"]])
