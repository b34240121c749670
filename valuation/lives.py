"""The chance of individual lives: how far a finite scheme strays from its expected payments."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from bayesmort.valuation.benefits import LifeTable
from bayesmort.valuation.increases import Growth

MOST_SIMULATED = 400


@dataclass(frozen=True, eq=False)
class Strays:
    """Outcomes less their expectations, when every death rate is known.

    Attributes:
        cash_flows: On (sample, year).
        first_year: Of the value, once it is known who lived through the first year.
    """

    cash_flows: np.ndarray
    first_year: np.ndarray


def simulate_lives(
    parts: pd.DataFrame,
    lives: LifeTable,
    growth: Growth,
    discount: np.ndarray,
    count: int,
    rng: np.random.Generator,
) -> Strays:
    """Draw each member's and partner's year of death, ``count`` times.

    In a large scheme a sample stands for the rest, in which large pensions are sure to be. One who
    stands for w members strays √w times as far, and at times the other way, which gives the sum
    the variance and the skewness of w independent lives.

    Args:
        parts: The terms, amounts and ``value`` of each part of a pension. The parts of one
            ``life`` end together, and are for a ``count`` of members.
    """
    parts = parts[parts["value"] > 0]
    sums = dict.fromkeys(("pension", "value"), "sum")
    each = parts.groupby("life").agg(dict.fromkeys(("cohort", "partner", "count"), "first") | sums)
    # A row that stands for several members is drawn as several, while there is room.
    copies = np.ceil(each["count"]).clip(upper=max(MOST_SIMULATED // len(each), 1))
    each = each.assign(members=each["count"] / copies, copies=copies)
    each = each.loc[each.index.repeat(copies)].sort_values(["cohort", "partner"], kind="stable")
    size = (each["pension"] * each["value"] / each["count"] / each["copies"]).to_numpy()
    rows, weights = _sample(size, rng)
    chosen = each.iloc[rows]
    of_life = parts[parts["life"].isin(chosen.index)].groupby("life")

    flows, first_year = np.zeros((count, len(discount)), np.float32), np.zeros(count)
    for one, weight in zip(chosen.itertuples(), weights, strict=True):
        stands_for = max(weight * one.members, 1)
        own, partner, marriage, turn = rng.random((4, count))
        sign = np.where(turn < (1 - stands_for**-0.5) / 2, -1, 1)
        scale = sign * weight / one.copies / np.sqrt(stands_for)
        for part in of_life.get_group(one.Index).itertuples():
            strays = _strays(part, lives, growth, discount, (own, partner, marriage))
            flows += scale.astype(np.float32)[:, None] * strays.cash_flows
            first_year += scale * strays.first_year
    return Strays(flows.astype(float), first_year)


def _strays(
    part: Any, lives: LifeTable, growth: Growth, discount: np.ndarray, luck: tuple[np.ndarray, ...]
) -> Strays:
    """Of one part, from uniform draws for the member's death, the partner's, and the marriage."""
    own = _Life.of(lives, part.cohort)
    own.paid[part.deferred :, part.deferred : part.deferred + part.guarantee] = 1
    years = np.arange(len(discount))
    amounts = growth.amounts(years, part.deferred, part.escalation, part.revaluation)
    pension = amounts * part.pension * (years >= part.deferred)

    death = own.year_of_death(luck[0])
    paid, mean = (own.paid * pension).astype(np.float32)[death], own.mean * pension
    after_a_year = (own.after_a_year * pension @ discount)[np.sign(death)]
    if part.partner_pension:
        partner, married = _Life.of(lives, part.partner), part.partner_pension / part.if_married
        partners_death, widowed = partner.year_of_death(luck[1]), amounts * part.if_married
        to_partner = ((1 - own.paid) * widowed).astype(np.float32)[death]
        to_partner[luck[2] >= married] = 0
        paid += to_partner * partner.paid.astype(np.float32)[partners_death]
        mean = mean + married * (1 - own.mean) * widowed * partner.mean
        by_state = (1 - own.after_a_year) * widowed * discount @ partner.after_a_year.T
        # Whether there was a partner comes to light when the member dies.
        is_paid = np.where(death == 0, luck[2] < married, married)
        after_a_year += is_paid * by_state[np.sign(death), np.sign(partners_death)]
    # The terms are rounded to whole years here, and the part's value is not.
    expected = mean @ discount
    scale = part.value / expected if expected > 0 else 0.0
    paid -= mean.astype(np.float32)
    paid *= np.float32(scale)
    return Strays(paid, scale * (after_a_year - expected))


def with_rates(
    strays: np.ndarray, flows: np.ndarray, least: np.ndarray, most: np.ndarray
) -> np.ndarray:
    """Payments on (sample, year) under both the chance of lives and each path's own rates.

    Of the pensions that could be paid or not, the lives leave some share in force. The path moves
    that share's odds as far as it moves the expected share's. So no payment leaves its limits, and
    a pension that is paid in full, or not at all, stays so.

    Args:
        flows: Each path's payments, were the scheme infinitely large.
    """
    span = np.maximum(most - least, 1e-300)
    on_path = ((flows - least) / span).clip(1e-15, 1 - 1e-15)
    usual = on_path.mean(axis=0).clip(1e-15, 1 - 1e-15)
    in_force = (usual + strays / span).clip(0, 1)
    moved = in_force * on_path / usual
    return least + span * moved / (moved + (1 - in_force) * (1 - on_path) / (1 - usual))


def _sample(size: np.ndarray, rng: np.random.Generator) -> tuple[np.ndarray, np.ndarray]:
    """Rows drawn systematically, in proportion to size, and how many each stands for."""
    chance = np.ones(len(size))
    if len(size) > MOST_SIMULATED:
        is_sure = np.zeros(len(size), dtype=bool)
        while True:
            chance[~is_sure] = (
                (MOST_SIMULATED - is_sure.sum()) * size[~is_sure] / size[~is_sure].sum()
            )
            if not (chance > 1).any():
                break
            is_sure, chance = chance >= 1, chance.clip(max=1)
    marks = np.floor(np.cumulative_sum(chance, include_initial=True) + rng.uniform(1e-6, 1 - 1e-6))
    rows = np.flatnonzero(np.diff(marks))
    return rows, 1 / chance[rows]


@dataclass(frozen=True, eq=False)
class _Life:
    """The ``chance`` of dying in each year, and the share ``paid`` on (year of death, year)."""

    chance: np.ndarray
    paid: np.ndarray

    @classmethod
    def of(cls, lives: LifeTable, cohort: int) -> _Life:
        later = np.append(lives.alive[cohort, 1:], 0)
        chance = lives.alive[cohort] - later
        in_last_year = (lives.paid[cohort] - later) / np.maximum(chance, 1e-300)
        return cls(chance, np.tri(len(chance), k=-1) + np.diag(in_last_year.clip(0, 1)))

    @property
    def mean(self) -> np.ndarray:
        return self.chance @ self.paid

    @property
    def after_a_year(self) -> np.ndarray:
        """``mean`` for one who died in the first year, and for one who did not."""
        survived = self.chance[1:] @ self.paid[1:] / max(self.chance[1:].sum(), 1e-300)
        return np.array([self.paid[0], survived])

    def year_of_death(self, uniform: np.ndarray) -> np.ndarray:
        return np.searchsorted(self.chance.cumsum()[:-1], uniform)
