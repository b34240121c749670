"""Members' pensions as benefits on whole years of age, and the cash flows that they lead to.

Lives of one sex and whole age are a cohort, and a scheme of any size has a few hundred at most.
Their numbers are twice the age, and one more for women.
A fractional age, of a member or a partner, shares the pension between the two nearest cohorts.
"""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy import sparse

from bayesmort.valuation.increases import Growth, Increase
from bayesmort.valuation.payments import Payments

SEXES = ("male", "female")
TERMS = ["cohort", "partner", "deferred", "guarantee", "escalation", "revaluation"]
"""The last two are positions among the scheme's rules of increase."""
AMOUNTS = ["pension", "partner_pension", "if_married"]
"""The partner's pension is the last, times the chance that there is a partner."""

_IN_YEARS = ("age", "partner_age", "retirement_age", "guarantee")
_BENEFITS_AT_A_TIME = 10_000


def with_rules(members: pd.DataFrame, scheme: Payments) -> tuple[pd.DataFrame, list[Increase]]:
    """The distinct rules of increase, and the members with positions among those."""

    def otherwise(own: pd.Series, other: Increase | np.ndarray) -> np.ndarray:
        return np.where(own.isna(), np.asarray(other), own)

    escalation = otherwise(members["escalation"], scheme.escalation)
    before = escalation if scheme.revaluation is None else scheme.revaluation
    is_deferred = members["retirement_age"] > members["age"]
    revaluation = np.where(is_deferred, otherwise(members["revaluation"], before), escalation)
    codes, rules = pd.factorize(np.concatenate([escalation, revaluation]))
    codes = codes.reshape(2, -1)
    return members.assign(escalation=codes[0], revaluation=codes[1]), rules.tolist()


def in_whole_years(members: pd.DataFrame) -> pd.DataFrame:
    """``TERMS`` and ``AMOUNTS``, in one or more rows for each ``member``, a row of the table."""
    has_partner = members["partner_share"] > 0
    rows = members[list(_IN_YEARS)].assign(
        partner_age=members["partner_age"].where(has_partner, 0),
        retirement_age=members["retirement_age"].where(
            members["retirement_age"] > members["age"], 0
        ),
        member=np.arange(len(members)),
        weight=1.0,
    )
    past_birthday = members["age"].round(9).to_numpy() % 1
    for name in _IN_YEARS:
        whole, part = np.divmod(rows[name].round(9), 1)
        if name == "retirement_age":
            # It is rounded up along with the age, which keeps the years between the two.
            past = past_birthday[rows["member"]]
            is_older = rows["age"].to_numpy() > members["age"].round(9).to_numpy()[rows["member"]]
            part = ((part - past * ~is_older) / np.where(is_older, past, 1 - past)).clip(0, 1)
        below = rows.assign(**{name: whole}, weight=rows["weight"] * (1 - part))
        above = rows.assign(**{name: whole + 1}, weight=rows["weight"] * part)
        rows = pd.concat([below[part < 1], above[part > 0]], ignore_index=True)
    member = rows["member"].to_numpy()

    def own(values: pd.Series) -> np.ndarray:
        return values.to_numpy()[member]

    cohort = 2 * rows["age"].to_numpy(int) + own(members["sex"] == SEXES[1])
    partner = 2 * rows["partner_age"].to_numpy(int) + own(members["partner_sex"] == SEXES[1])
    pension = rows["weight"].to_numpy() * own(members["pension"])
    return pd.DataFrame(
        {
            "member": member,
            "cohort": cohort,
            "partner": np.where(own(has_partner), partner, cohort),
            "deferred": (rows["retirement_age"] - rows["age"]).clip(lower=0).astype(int),
            "guarantee": rows["guarantee"].astype(int),
            "escalation": own(members["escalation"]),
            "revaluation": own(members["revaluation"]),
            "pension": pension,
            "if_married": pension * own(members["partner_share"]),
            "partner_pension": pension * own(members["partner_share"] * members["married"]),
        }
    )


@dataclass(frozen=True, eq=False)
class LifeTable:
    """One table for all cohorts, on (cohort, year).

    Attributes:
        alive: The share alive at the start of each year.
        paid: The share of each year's payments that the cohort lives to get.
    """

    alive: np.ndarray
    paid: np.ndarray

    @classmethod
    def of(cls, force: np.ndarray, payments: Payments) -> LifeTable:
        alive = np.exp(-np.cumulative_sum(force, axis=1, include_initial=True))[:, :-1]
        return cls(alive, alive * payments.within_year(force))


@dataclass(frozen=True, eq=False)
class Benefits:
    """The pensions of a scheme, summed over the members whose ``TERMS`` are the same."""

    table: pd.DataFrame
    payments: Payments
    growth: Growth

    def __getitem__(self, name: str) -> np.ndarray:
        return self.table[name].to_numpy()

    def unit_values(self, lives: LifeTable, discount: np.ndarray) -> np.ndarray:
        """The value of a member's pension of 1, and of a partner's, on (2, benefit)."""
        years, values = np.arange(len(discount)), []
        for first in range(0, len(self.table), _BENEFITS_AT_A_TIME):
            part = self.table[first : first + _BENEFITS_AT_A_TIME]
            cohort, partner, deferred, guarantee, *rules = (part[[k]].to_numpy() for k in TERMS)
            is_certain = (deferred <= years) & (years < deferred + guarantee)
            started = lives.alive[cohort, deferred.clip(max=years[-1])]
            in_force = np.where(is_certain, started, lives.paid[cohort[:, 0]])
            amounts = self.growth.amounts(years, deferred, *rules)
            own = (amounts * in_force * (years >= deferred)) @ discount
            values.append([own, (amounts * (1 - in_force) * lives.paid[partner[:, 0]]) @ discount])
        return np.hstack(values)

    def limits(self, years: int) -> np.ndarray:
        """The least and the most that can be paid, whoever dies when, on (2, year)."""
        deferred, pension = self["deferred"], self["pension"]
        rules, limits = (self["escalation"], self["revaluation"]), np.zeros((2, years))
        for year in range(years):
            amounts = self.growth.amounts(year, deferred, *rules)
            at_once = self.payments.paid_at_once if year == 0 else 0
            is_certain = np.where(year < self["guarantee"], 1, at_once) * (deferred == 0)
            largest = np.where(year >= deferred, pension, self["if_married"])
            limits[:, year] = amounts @ (is_certain * pension), amounts @ largest
        return limits

    def cash_flows(self, forces: Iterable[np.ndarray], cohorts: np.ndarray) -> np.ndarray:
        """The pensions paid on each path, on (sample, year), were the scheme infinitely large.

        Args:
            forces: For each year, the force of mortality on (cohort, sample). The oldest cohorts
                drop out once none of them is left.
            cohorts: The number of each cohort there, in rising order.
        """
        cohort, partner = (np.searchsorted(cohorts, self[name]) for name in ("cohort", "partner"))
        deferred, pension, partner_pension = (
            self[name] for name in ("deferred", "pension", "partner_pension")
        )
        rules = self["escalation"], self["revaluation"]
        # A guarantee holds a pension in force for those who were alive when it started.
        starts, start = np.unique([cohort, deferred], axis=1, return_inverse=True)
        flows = []
        for year, force in enumerate(forces):
            if year == 0:
                alive = np.ones_like(force)
                started = np.zeros((starts.shape[1], force.shape[1]))
            left = len(force)
            alive = alive[:left]
            is_starting = (starts[1] == year) & (starts[0] < left)
            started[is_starting] = alive[starts[0, is_starting]]
            paid = alive * self.payments.within_year(force)
            alive = alive * np.exp(-force)

            amounts = self.growth.amounts(year, deferred, *rules)
            own, widowed = amounts * pension * (year >= deferred), amounts * partner_pension
            is_certain = (deferred <= year) & (year < deferred + self["guarantee"])
            flow = np.bincount(partner, widowed, len(cohorts))[:left] @ paid
            for in_force, rows, chosen in (
                (paid, cohort, ~is_certain),
                (started, start, is_certain),
            ):
                chosen = chosen & (rows < len(in_force))
                used, row = _in_use(rows[chosen], len(in_force))
                # A partner gets nothing while the member's pension is in force.
                joint = _matrix(row, partner[chosen], widowed[chosen], (len(used), len(cohorts)))
                net = np.bincount(row, own[chosen], len(used))[:, None]
                if joint.any():
                    net = net - joint[:, :left] @ paid
                flow += (in_force[used] * net).sum(axis=0)
            flows.append(flow)
        return np.maximum(np.transpose(flows), 0)


def _in_use(rows: np.ndarray, size: int) -> tuple[np.ndarray, np.ndarray]:
    """As ``np.unique`` with its inverse, without sorting."""
    is_used = np.bincount(rows, minlength=size) > 0
    return np.flatnonzero(is_used), (is_used.cumsum() - 1)[rows]


def _matrix(
    rows: np.ndarray, columns: np.ndarray, values: np.ndarray, shape: tuple[int, int]
) -> np.ndarray:
    return sparse.coo_array((values, (rows, columns)), shape).toarray()
