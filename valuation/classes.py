"""Each member's own death rates, where a book's fit has effects of size or of factors.

A few classes of each sex stand for all, evenly spaced from its lightest mortality to its heaviest.
A member's pension is shared between the two nearest, as it is between whole ages. A cohort's
number is then multiplied by the count of classes, and its class is added.
"""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
import xarray as xr

from bayesmort.data.labels import count_of, listing, quoted
from bayesmort.data.lists.wording import warn
from bayesmort.data.records.factors import PREFIX
from bayesmort.inference.fit import Fit
from bayesmort.models.effects import EFFECT, Effects
from bayesmort.valuation.benefits import AMOUNTS, SEXES

_WIDEST_STEP, _MOST = 0.4, 8  # of a log rate between classes; and of classes
_AT_AGE = np.array([70])
_FAR = 0.9  # between mean log pensions: a factor of 2.5


@dataclass(frozen=True, eq=False)
class Classes:
    """The classes of a list of members.

    Attributes:
        columns: Each class's in the effects, on (sex, class, term).
        by_amounts: The members' mean ones, weighted by pension, on (sex, term).
        places: Among the classes, such as 1.3, on (member or partner, row of the members).
    """

    effects: Effects
    columns: np.ndarray
    by_amounts: np.ndarray
    places: np.ndarray

    @classmethod
    def of(
        cls, fit: Fit, effects: Effects, members: pd.DataFrame, populations: Mapping[str, str]
    ) -> Classes:
        """A partner counts as a member with the pension that they would get."""
        rows = fit.data.get_index("population").get_indexer([populations.get(s) for s in SEXES])
        each = members["pension"] / members["count"].where(members["count"] > 0)
        pension = each.groupby(members["life"]).transform("sum").to_numpy()
        to_partner = (each * members["partner_share"]).groupby(members["life"]).transform("sum")
        sizes = np.array([pension, to_partner])
        logs = np.log(np.where(sizes > 0, sizes, np.nan))
        _warn_of_other_money(effects, logs[0])
        is_female = (members[["sex", "partner_sex"]] == SEXES[1]).to_numpy(int).T
        factors = {name: _levels(members, name, own) for name, own in effects.levels.items()}
        lives = zip(rows[is_female], logs, strict=True)
        design = np.array([effects.columns(row, own, factors) for row, own in lives])
        mean = fit.draws()[EFFECT].mean("sample").to_numpy()
        scores = design @ (mean * effects.heights(_AT_AGE)[:, 0])

        weights = members["pension"].to_numpy() * np.array(
            [np.ones(len(members)), members["partner_share"]]
        )
        of_sexes = [(is_female == n) & (weights > 0) for n in range(2)]
        widest = max(np.ptp(scores[own]) for own in of_sexes if own.any())
        count = min(int(np.ceil(widest / _WIDEST_STEP - 1e-9)) + 1, _MOST)
        columns, places = np.zeros((2, count, len(mean))), np.zeros(scores.shape)
        by_amounts = np.zeros((2, len(mean)))
        for n, own in enumerate(of_sexes):
            if own.any():
                span = np.ptp(scores[own]) or 1
                places[own] = (count - 1) * (scores[own] - scores[own].min()) / span
                columns[n] = _at_classes(design[own], places[own], weights[own], count)
                by_amounts[n] = np.average(design[own], axis=0, weights=weights[own])
            if own[0].any():
                by_amounts[n] = np.average(design[0, own[0]], axis=0, weights=weights[0, own[0]])
        return cls(effects, columns, by_amounts, places)

    @property
    def count(self) -> int:
        return self.columns.shape[1]

    def as_one(self) -> Classes:
        """One class of each sex, which has the members' rates by amounts."""
        return replace(self, columns=self.by_amounts[:, None], places=0 * self.places)

    def split(self, shares: pd.DataFrame) -> pd.DataFrame:
        """Members in whole years, each in two classes. A partner is in the nearest one."""
        own, partners = self.places[:, shares["member"]]
        whole, part = np.divmod(own.round(9), 1)
        halves = []
        for place, weight in ((whole, 1 - part), (whole + 1, part)):
            half = shares.assign(**{name: shares[name] * weight for name in AMOUNTS})
            half["cohort"] = self.count * shares["cohort"] + place.astype(int)
            half["partner"] = self.count * shares["partner"] + partners.round().astype(int)
            half["partner"] = half["partner"].where(shares["if_married"] > 0, half["cohort"])
            halves.append(half[weight > 0])
        return pd.concat(halves, ignore_index=True)

    def ratios(self, paths: xr.Dataset, ages: np.ndarray) -> np.ndarray:
        """To a usual member's rate, on (age, sex, class, sample)."""
        columns = self.columns.reshape(2 * self.count, -1)
        logs = self.effects.log_ratios(paths[EFFECT].to_numpy(), columns, ages)
        return np.exp(np.moveaxis(logs, 0, -1).copy()).reshape(len(ages), 2, self.count, -1)


def _at_classes(
    design: np.ndarray, places: np.ndarray, weights: np.ndarray, count: int
) -> np.ndarray:
    """The classes' columns between which the members' own are best interpolated.

    Least squares keeps the mean by amounts, and so the doubt that the effects add to the whole.
    """
    shares = (1 - np.abs(places[:, None] - np.arange(count))).clip(min=0)
    weighted = shares.T * weights
    # A faint pull towards a straight line settles the classes that few members are near.
    bends = np.diff(np.eye(count), 2, axis=0)
    normal = weighted @ shares + 1e-6 * weights.sum() * bends.T @ bends
    return np.linalg.lstsq(normal, weighted @ design)[0]


def _levels(members: pd.DataFrame, name: str, known: list[str]) -> np.ndarray:
    """Each member's category, as the book spells it."""
    column = next((c for c in members if c.casefold() == (PREFIX + name).casefold()), None)
    if column is None:
        warn(
            f"The fit's rates depend on {quoted(name)}, and the members have no such column. They "
            "are valued as the book's usual mix."
        )
        return np.full(len(members), "")
    found = members[column].str.casefold().map({level.casefold(): level for level in known})
    if (is_new := found.isna()).any():
        warn(
            f"The book had no {listing(map(quoted, members[column][is_new].unique()), 6)} under "
            f"{quoted(name)}, so {count_of(is_new.sum(), 'member')} got its usual mix."
        )
    return found.fillna("").to_numpy(str)


def _warn_of_other_money(effects: Effects, logs: np.ndarray) -> None:
    if effects.sizes and abs(gap := np.nanmean(logs) - effects.sizes[0]) > _FAR:
        warn(
            f"These members' pensions are typically {np.exp(gap):.2g} times those in the book, and "
            "their death rates were set by that. If the two are in different units or money, the "
            "liability is wrong: see --units, or fit with --set by_size=false."
        )
