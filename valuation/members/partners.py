"""Each member's partner: as listed, or a stand-in of a likely age, who may not exist."""

from __future__ import annotations

import numbers
import re
from dataclasses import dataclass, replace

import numpy as np

from bayesmort.data.errors import InputError
from bayesmort.data.labels import cell_text, count_of, quoted
from bayesmort.data.lists.columns import Column, is_blank, ratio
from bayesmort.data.lists.dates import OLDEST
from bayesmort.data.lists.pensions import Unit, yearly
from bayesmort.data.lists.wording import PER_CENT, YEARS, warn, words
from bayesmort.valuation.members.context import Context

USUAL_AGE_GAP = 3
_WIDEST_GAP = 30
_SMALL_SHARE = 0.1
_MARRIED = r"y|yes|true|m|married|(civil )?partner(ed|ship)?|cohabiting|ja|oui"
_SINGLE = r"n|no|false|s|d|w|single|unmarried|divorced|widow(ed|er)?|nein|nee|non"


@dataclass(frozen=True)
class StandIn:
    """The scheme's assumptions, for members whose partner is not listed.

    Attributes:
        age_gap: By how many years a man is older than his partner, and a woman younger than hers.
    """

    proportion_married: float | None = None
    partner_share: float | None = None
    age_gap: float | None = None

    @classmethod
    def of(cls, married: object, share: object, gap: object) -> StandIn:
        if gap is not None and not (
            isinstance(gap, numbers.Real) and abs(float(gap)) <= _WIDEST_GAP
        ):
            raise InputError(f"age_gap must be a number of years, such as 3, not {gap!r}.")
        own = _share("proportion_married", married), _share("partner_share", share)
        return cls(*own, None if gap is None else float(gap))


def _share(name: str, given: object) -> float | None:
    if given is None:
        return None
    if not (found := ratio(given)) or not 0 <= found[0] <= 1:
        raise InputError(f"{name} must be from 0 to 1, such as 0.5 or 50%, not {given!r}.")
    return found[0]


def read_partners(
    context: Context,
    members: dict[str, np.ndarray],
    unit: Unit,
    stand_in: StandIn,
    is_dependant: np.ndarray,
) -> dict[str, np.ndarray]:
    """``partner_share``, ``partner_age``, ``partner_sex`` and ``married``, the chance of one.

    Args:
        members: ``sex``, ``age``, ``pension``, and the listed ``partner_age`` and ``partner_sex``.
        unit: That of the members' own pensions.
    """
    faults = context.table.faults
    sex, age, listed_age = members["sex"], members["age"], members["partner_age"]
    is_listed = listed_age > 0
    share = _listed_shares(context, members["pension"], unit)
    married = _listed_chances(context)
    # A partner who is listed is one, whatever the marital status.
    married = np.where(is_listed & ~(married > 0), 1, married)
    if stand_in.proportion_married is not None:
        married = np.where(np.isnan(married), stand_in.proportion_married, married)
    # A widow's own pension passes to nobody.
    married = np.where(is_dependant & ~is_listed, 0, married)
    if stand_in.partner_share is not None:
        share = np.where(np.isnan(share) & (married > 0), stand_in.partner_share, share)
        if np.isnan(married).all():
            raise InputError(
                f"{context.origin} lists no partners, so --partner-share needs "
                "--proportion-married, such as 0.8."
            )
    faults.add(
        is_listed & np.isnan(share),
        lambda _: "there is a partner, but no partner_share (write 0 if they get nothing)",
    )
    faults.add(
        (share > 0) & np.isnan(married),
        lambda _: (
            "there is a partner's share, but no partner_age (write a share of 0 for none, "
            "or give --proportion-married)"
        ),
    )
    if (is_unpaid := (married > 0) & ~is_listed & np.isnan(share)).any():
        warn(
            f"{faults.places(is_unpaid)}: there may be a partner, but no share is given, so none "
            "was valued, and the liability may be too low. Give --partner-share, such as 50%."
        )
    has_partner = (share > 0) & (married > 0)
    gap = _gaps(context, sex == "male", stand_in)
    likely_age = (age - np.where(sex == "male", gap, -gap)).clip(0, OLDEST)
    if (is_assumed := has_partner & ~is_listed).any():
        context.notes.append(
            f"{count_of(int(is_assumed.sum()), 'member')} with no partner listed: "
            f"{married[is_assumed].mean():.0%} were taken to have one now, the man being "
            f"{gap[is_assumed].mean():.3g} years older."
        )
    other_sex = np.where(sex == "male", "female", "male")
    partner_sex = np.where(members["partner_sex"] == "", other_sex, members["partner_sex"])
    if (is_lost := (members["partner_sex"] != "") & np.isnan(share) & ~is_unpaid).any():
        warn(f"{faults.places(is_lost)}: a partner has a sex but no share, and was not valued.")
    return {
        "partner_share": np.where(has_partner, share, 0),
        "partner_age": np.where(has_partner, np.where(is_listed, listed_age, likely_age), age),
        "partner_sex": np.where(has_partner, partner_sex, sex),
        "married": np.where(has_partner, married, 0),
    }


def _listed_shares(context: Context, pension: np.ndarray, unit: Unit) -> np.ndarray:
    table = context.table
    share = context.nothing()
    if "partner_pension" in table:
        share = _shares_of_pension(context, table["partner_pension"], pension, unit)
    if "partner_share" in table:
        stated = context.shares("partner_share", table["partner_share"])
        if (differs := np.abs(stated - share) > 0.01).any():
            warn(
                f"{table.faults.places(differs)}: {quoted(table['partner_pension'].heading)} is "
                f"not what {quoted(table['partner_share'].heading)} gives. The share was used."
            )
        share = np.where(np.isnan(stated), share, stated)
    if (share > 0).any() and np.median(share[share > 0]) < _SMALL_SHARE:
        warn(
            f"In {context.origin}, partners get {np.median(share[share > 0]):.1%} of the pension, "
            "which is very little. Is it in another unit? Give --units partner_pension=monthly or "
            "partner_pension=percent."
        )
    return share


def _shares_of_pension(
    context: Context, column: Column, pension: np.ndarray, unit: Unit
) -> np.ndarray:
    """A partner's pension may be money, or a share written as 50%, 0.5 or just 50."""
    role = "partner_pension"
    wording = context.wording(role)
    cells = [cell_text(cell) for cell in column.distinct()[1] if not is_blank(cell)]
    is_share = wording.take(f"{PER_CENT}|fraction")
    if not wording.stated_for and (unit.scale or 1) <= 1:
        as_share = r".*%|\d/\d|[½⅓⅔¾¼]|0?[.,]\d+|[01]([.,]0+)?"
        is_share |= all(re.fullmatch(as_share, cell) for cell in cells)
    if is_share or any(cell.endswith("%") for cell in cells):
        return context.shares(role, column)
    how = context.units, unit, context.today.year, context.notes
    amount, _ = yearly(context.table, column, role, *how)
    is_paid = (amount > 0) & (pension > 0)
    share = amount / np.where(pension > 0, pension, np.inf)
    is_bare = all(re.fullmatch(r"\d\d([.,]\d+)?|0|100", cell) for cell in cells)
    if is_bare and not wording.stated_for and is_paid.any() and np.median(share[is_paid]) < 0.2:
        warn(
            f"In {context.origin}, {quoted(column.heading)} was read as per cent of the member's "
            f"pension, being too small for money. Give --units {role}=percent or {role}=yearly."
        )
        return column.amounts() / 100
    column.refuse(amount > pension, "which is more than the member's pension")
    return share


def _listed_chances(context: Context) -> np.ndarray:
    """Of having a partner: a proportion, or a word such as married."""
    role = "proportion_married"
    if role not in context.table:
        return context.nothing()
    column = context.table[role]
    codes, cells = column.distinct()
    cells = cells.copy()
    for n, cell in enumerate(cells):
        if re.fullmatch(_MARRIED, words(cell)):
            cells[n] = "100%"
        elif re.fullmatch(_SINGLE, words(cell)):
            cells[n] = "0%"
        elif not ratio(cell) and "status" in column.known:
            cells[n] = ""
    return context.shares(role, replace(column, cells=cells[codes]))


def _gaps(context: Context, is_male: np.ndarray, stand_in: StandIn) -> np.ndarray:
    """By how many years the man is older."""
    usual = USUAL_AGE_GAP if stand_in.age_gap is None else stand_in.age_gap
    if "age_gap" not in context.table:
        return np.full(len(context.table), float(usual))

    def gap(cell: object) -> float | None:
        found = ratio(cell)
        return found[0] if found and found[1] and abs(found[0]) <= _WIDEST_GAP else None

    column, wording = context.table["age_gap"], context.wording("age_gap")
    gaps = column.each(gap, np.nan, "which is not a number of years")
    wording.take(YEARS[1])
    whose = wording.choose({who: f"{who} older" for who in ("man", "member", "partner")})
    wording.finish(context.origin, "It was read in years", "age_gap=man-older", column.known)
    if whose is None and ((gaps < 0) | ((gaps > 0) & ~is_male)).any():
        warn(
            f"In {context.origin}, {quoted(column.heading)} was read as the years by which the man "
            "is older. Give --units age_gap=man-older, member-older or partner-older."
        )
    if whose in ("member", "partner"):
        gaps = np.where(is_male == (whose == "member"), gaps, -gaps)
    return np.where(np.isnan(gaps), usual, gaps)
