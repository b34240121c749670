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
from bayesmort.valuation.increases import Growth, Linked, inflation_for
from bayesmort.valuation.interest import Curve
from bayesmort.valuation.lives import simulate_lives, with_rates
from bayesmort.valuation.members.reader import Members
from bayesmort.valuation.one_year import News
from bayesmort.valuation.payments import Payments
from bayesmort.valuation.result import STANDARD_SHOCK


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

    @classmethod
    def of(
        cls,
        members: Members,
        payments: Payments,
        curve: Curve,
        populations: dict[str, str],
        start: float,
        inflation: Mapping[str, Curve] | None = None,
    ) -> Scheme:
        ruled, rules = with_rules(members.table, payments)
        shares = in_whole_years(ruled)
        groups = shares.groupby(TERMS)
        table = groups[AMOUNTS].sum().reset_index()
        certain = int(((table["deferred"] + table["guarantee"]) * (table["guarantee"] > 0)).max())
        numbers = np.unique(table[["cohort", "partner"]])
        cohorts = mortality.Cohorts(numbers, populations, start, certain)
        force = curve.forces(cohorts.years)
        discount = np.exp(force - force.cumsum()) * payments.within_year(force)
        indexes = inflation_for(rules, inflation or {})
        benefits = Benefits(table, payments, Growth.of(rules, indexes, cohorts.years))
        shares = shares[["member", *AMOUNTS]].assign(benefit=groups.ngroup())
        return cls(members, shares, benefits, cohorts, curve, indexes, discount)

    def values(self, paths: xr.Dataset) -> np.ndarray:
        """The value on each path, without the chance of individual lives."""
        flows = self.benefits.cash_flows(self.cohorts.forces(paths), self.cohorts.numbers)
        return flows @ self.discount

    def outcomes(
        self, twins: list[xr.Dataset], news: News, rng: np.random.Generator
    ) -> dict[str, Any]:
        """The fields of a ``Valuation``, but for its basis."""
        cohorts, payments, discount = self.cohorts, self.benefits.payments, self.discount
        survival = mortality.MeanSurvival(cohorts)
        flows = np.vstack(
            [
                self.benefits.cash_flows(survival.watch(cohorts.forces(paths)), cohorts.numbers)
                for paths in twins
            ]
        )
        values, expected = flows @ discount, flows.mean(axis=0)
        if not (best := values.mean()) > 0:
            raise InputError("No member can live to be paid, so there is nothing to value.")
        self.curve.warn_if_short(expected * discount)
        for index, curve in self.inflation.items():
            curve.warn_if_short(expected * discount, f"curve of {index}")

        force = survival.force()
        lives = LifeTable.of(force, payments)
        shocked = LifeTable.of(-np.log1p((1 - STANDARD_SHOCK) * np.expm1(-force)), payments)
        each = self._by_member(lives)
        on_the_table = each.sum()
        # The mean table misses that partners' rates move together: some 0.01% of the value.
        each *= best / on_the_table

        nearest = self._nearest().assign(value=each.sum(axis=0))
        strays = simulate_lives(nearest, lives, self.benefits.growth, discount, len(values), rng)
        least, most = self.benefits.limits(len(discount))
        simulated = with_rates(strays.cash_flows, flows, least, most)
        updated = news.updated(values)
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
        return {
            "outcomes": pd.DataFrame(outcomes),
            "expected_flows": expected,
            "simulated_flows": simulated,
            "discount": discount,
            "standard_shock": float(self._by_member(shocked).sum() / on_the_table - 1),
            "members": pd.concat([self.members.labels, table], axis=1),
        }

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
