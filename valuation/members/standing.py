"""Who is owed a pension on the valuation date, and from what age it is paid."""

from __future__ import annotations

import datetime as dt
from collections.abc import Mapping

import numpy as np

from bayesmort.data.labels import count_of, quoted
from bayesmort.data.lists.dates import OLDEST, read_dates, years_between
from bayesmort.data.lists.labels import (
    ACTIVE,
    ALIVE,
    DEAD,
    DEFERRED,
    DEPENDANT,
    LEFT,
    PENSIONER,
    read_flags,
    read_statuses,
    status_of,
)
from bayesmort.data.lists.tables import Table
from bayesmort.data.lists.wording import warn
from bayesmort.valuation.members.context import Context

YOUNG_FOR_A_PENSION = 50
_SURELY_RETIRED = 70
_GROWN_UP = 23  # by when a child's pension has ended
_EARLIEST, _LATEST = 30, 80  # ages of retirement


def with_statuses(table: Table, codes: Mapping[str, str]) -> tuple[Table, np.ndarray]:
    """Each row's status or "", and the table less any column that proved to hold none.

    A list may have two such columns, as one that says alive and one that says dependant.
    """
    columns = table.having("status")
    kinds = table.having("category")
    if any(status_of(cell) for column in kinds for cell in column.distinct()[1][:50]):
        columns += kinds
    else:
        table = table.without("category")
    status = np.full(len(table), "", dtype=object)
    for column in columns:
        own = read_statuses(column, codes, "Those members were valued as if they had none")
        is_vague = np.isin(status, ("", ALIVE, ACTIVE)) & (own != "")
        status = np.where(is_vague | np.isin(own, (DEAD, LEFT)), own, status)
    if "dead" in table:
        status = np.where(read_flags(table["dead"]), DEAD, status)
    return table, status


def still_owed(table: Table, status: np.ndarray, today: dt.date, order: str | None) -> np.ndarray:
    """Whether each row is of someone who has neither died nor left. The others are named."""
    faults, is_dead, has_left = table.faults, status == DEAD, status == LEFT
    if "date_of_death" in table:
        columns = {
            role: table[role] for role in ("date_of_death", "date_of_birth") if role in table
        }
        died = read_dates(columns, today, order, today.year, only="date_of_death")[0]
        is_later = died["date_of_death"] > np.datetime64(today)
        if (is_valued := is_later & ~is_dead & ~has_left).any():
            warn(
                f"{faults.places(is_valued)}: {quoted(table['date_of_death'].heading)} is after "
                f"the valuation date, {today}, so those members were valued as alive."
            )
        if (is_later & is_dead).any():
            warn(
                f"{faults.places(is_later & is_dead)}: marked as dead, though only since the "
                f"valuation date, {today}. To value them as alive, clear their status."
            )
        is_dead |= died["date_of_death"] <= np.datetime64(today)
    partners = [table[role] for role in ("partner_age", "partner_date_of_birth") if role in table]
    if is_dead.any():
        has_partner = any((column.is_filled() & is_dead).any() for column in partners)
        widows = " A partner who is now paid needs a row of their own." if has_partner else ""
        warn(f"Left out {_rows(is_dead)} as dead ({faults.places(is_dead)}).{widows}")
    if (has_left := has_left & ~is_dead).any():
        warn(
            f"Left out {_rows(has_left)} as having left with no pension "
            f"({faults.places(has_left)}). For a leaver who kept one, write deferred."
        )
    return ~is_dead & ~has_left


def _rows(chosen: np.ndarray) -> str:
    return count_of(chosen.sum(), "member")


def retirement_ages(
    context: Context,
    status: np.ndarray,
    age: np.ndarray,
    retired: np.ndarray | None,
    usual: float | None,
) -> np.ndarray:
    """The age from which each pension is paid; 0 or an age that has passed for one in payment.

    Args:
        retired: The dates of retirement, past or to come.
        usual: The scheme's retirement age, for those who are not known to be paid already.
    """
    table, faults = context.table, context.table.faults
    start = context.years("retirement_age", OLDEST)
    is_paid = np.isin(status, (PENSIONER, DEPENDANT))
    if (is_child := is_paid & (age < _GROWN_UP)).any():
        warn(f"{faults.places(is_child)}: aged under {_GROWN_UP}, and valued as paid for life.")
    is_odd = ((start > 0) & (start < _EARLIEST)) | (start > _LATEST)
    if (is_odd := is_odd & ~is_paid).any():
        heading = quoted(table["retirement_age"].heading)
        warn(f"{faults.places(is_odd)}: {heading} is {start[is_odd][0]:g}, which is an odd age.")
    if retired is not None:
        wait = years_between(context.today, retired)
        column = table["retirement_date"]
        column.refuse(age + wait > OLDEST, f"when the member would be over {OLDEST}")
        start = np.where(np.isnan(wait), start, (age + wait).clip(min=0))
        is_normal = "normal" in column.known or "nrd" in column.known
        if not is_normal and (is_early := is_paid & (wait > 0)).any():
            warn(
                f"{faults.places(is_early)}: paid already by the status, but "
                f"{quoted(column.heading)} is after the valuation date. The status was followed."
            )
    if usual is not None:
        start = np.where(np.isnan(start) & ~is_paid, usual, start)
    if (is_early := is_paid & (start > age)).any():
        context.notes.append(f"Paid already, though under the retirement age: {_rows(is_early)}.")
    start = np.where(is_paid & (start > age), 0, start)

    is_open = np.isnan(start) & ~is_paid & (age < _SURELY_RETIRED)
    faults.add(
        is_open & (status == DEFERRED),
        lambda _: "a deferred member has no retirement age or date (or give --retirement-age)",
    )
    # Active is said of a pension in payment, and of a member who is still at work.
    is_young = np.where(status == ACTIVE, is_open, ~(start > 0) & (age < YOUNG_FOR_A_PENSION))
    if (is_young := is_young & ~is_paid & (status != DEFERRED)).any():
        warn(
            f"The pensions of {_rows(is_young)}, active or under {YOUNG_FOR_A_PENSION}, with no "
            f"retirement_age are valued as being paid already ({faults.places(is_young)}). If they "
            "are not, the liability is too high."
        )
    if (is_active := (status == ACTIVE) & (start > age)).any():
        context.notes.append(
            f"Active, and valued as deferred on today's pension: {_rows(is_active)}."
        )
    return np.nan_to_num(start)
