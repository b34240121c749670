"""From a file or a DataFrame to a checked list of members."""

from __future__ import annotations

import datetime as dt
import numbers
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from bayesmort.data.errors import InputError
from bayesmort.data.labels import cell_text, check_sex_codes, count_of, quoted
from bayesmort.data.lists import doubts
from bayesmort.data.lists.columns import Faults, is_blank
from bayesmort.data.lists.dates import OLDEST, read_dates, refuse_births, typed, years_between
from bayesmort.data.lists.labels import DEPENDANT, check_status_codes, legend, read_sexes
from bayesmort.data.lists.pensions import unit_of_title, with_frequencies
from bayesmort.data.lists.tables import Source, sheet_of, tables_in
from bayesmort.data.lists.wording import DATE_FORMS, YEARS, Wording, check_units, dates_in, warn
from bayesmort.data.records.factors import read_factors, with_factors
from bayesmort.valuation.members import roles, standing
from bayesmort.valuation.members.context import Context
from bayesmort.valuation.members.partners import StandIn, read_partners
from bayesmort.valuation.members.parts import read_parts

_LONGEST_GUARANTEE = 50
_VERY_OLD = 110
_OUTLIER = 200  # times the median pension
_TINY = 100  # a year, in any currency
_NINES = [10**digits - 1 for digits in range(5, 10)]
_DATES = ("date_of_birth", "partner_date_of_birth", "retirement_date", "guarantee_end")
_BIRTHDAYS = {0.5: "last( birthday)?|alb|completed", -0.5: "next( birthday)?"}
_BIRTHDAYS |= {0.0: "nearest( birthday)?|exact"}
_NOBODY = StandIn()


@dataclass(frozen=True, eq=False)
class Members:
    """A list of members on the valuation date, with a row for each part of a pension.

    Attributes:
        table: ``life``, numbered from 0, and the ``count`` of members that it stands for.
            ``sex``, ``age``, ``status`` ("" if not given), ``retirement_age`` and ``guarantee``.
            ``pension``, a year and for the whole count, from the column ``part``.
            ``escalation`` and ``revaluation``: a rate, ``Linked``, or NaN for the scheme's.
            ``partner_share``, ``partner_sex``, ``partner_age`` and ``married``, the chance that
            there is a partner. Without one the share is 0, and sex and age are the member's own.
        labels: The line of each row, and any ``id`` and ``name``.
        faults: For naming rows that later prove bad.
        uses_births: Whether any age rests on the valuation date.
    """

    table: pd.DataFrame
    labels: pd.DataFrame
    faults: Faults
    notes: tuple[str, ...]
    uses_births: bool


def read_members(
    source: Source,
    today: dt.date,
    *,
    prefer_births: bool = True,
    dates: str | None = None,
    columns: Mapping[str, str] | None = None,
    units: Mapping[str, str] | None = None,
    sex_codes: Mapping[str, object] | None = None,
    status_codes: Mapping[str, object] | None = None,
    sheet: str | None = None,
    retirement_age: float | None = None,
    stand_in: StandIn = _NOBODY,
    factors: Sequence[str] = (),
) -> Members:
    """Every member who is owed a pension, or an error that names the bad rows.

    Args:
        prefer_births: Whether a row with both an age and a date of birth goes by the date.
        factors: The headings of further columns to keep, where the list has them.
    """
    stated = check_units(units, roles.WITH_UNITS)
    sexes, statuses = check_sex_codes(sex_codes), check_status_codes(status_codes)
    is_an_age = isinstance(retirement_age, numbers.Real) and 0 <= retirement_age <= OLDEST
    if retirement_age is not None and not is_an_age:
        raise InputError(f"retirement_age must be such as 65, not {retirement_age!r}.")
    whole = sheet_of(source, sheet, "members")
    notes: list[str] = []
    tables, read, uses_births, with_units = [], [], False, set()
    for table in tables_in(whole, roles.ROLES, columns):
        table.require(roles.NEEDS, "sex=NAME,age=NAME,pension=NAME")
        if not len(table):
            raise InputError(f"{whole.origin} has headings, but no members.")
        with_units |= {re.sub("^part(_|$)", "", role) or "pension" for role in table.roles}
        if "pension" in table.named:
            table = table.without("part")
        table, status = standing.with_statuses(with_frequencies(table), statuses)
        table = with_factors(table, factors)
        tables.append(table)
        is_owed = standing.still_owed(table, status, today, dates)
        if not is_owed.any():
            table.faults.check()
            continue
        if not is_owed.all():
            table, status = table.take(is_owed), status[is_owed]
        context = Context(table, today, stated, notes)
        days = _days(context, dates)
        members = _sexes(context, sexes) | {"status": status} | read_factors(table)
        for role, birth in (("age", "date_of_birth"), ("partner_age", "partner_date_of_birth")):
            members[role], by_birth = _ages(context, role, days.get(birth), prefer_births)
            uses_births |= by_birth
        read.append(_benefits(context, members, days, retirement_age, stand_in))
    for table in tables:
        doubts.warn_of_unused(table, today.year, notes)
        doubts.warn_of_repeats(table)
    if idle := [role for role in stated if role not in with_units]:
        raise InputError(f"--units names {idle[0]}, but {whole.origin} has no such column.")
    if not read:
        raise InputError(f"Everyone in {whole.origin} has died or left: there is nothing to value.")
    return _as_members(
        pd.concat(read, ignore_index=True), whole.origin, whole.unit, notes, uses_births
    )


def _days(context: Context, order: str | None) -> dict[str, np.ndarray]:
    table, today = context.table, context.today
    columns = {role: table[role] for role in _DATES if role in table}
    days, notes = read_dates(columns, today, order, today.year)
    context.notes.extend(notes)
    for role, column in columns.items():
        _name_remark(context, role, rf"{DATE_FORMS}|{YEARS[1]}|iso")
        if role.endswith("birth"):
            refuse_births(column, days[role], today)
    return days


def _name_remark(context: Context, role: str, harmless: str) -> None:
    """A remark, as in ``DOB (child)``, may change whose date or sex a column holds."""
    column = context.table[role]
    wording = Wording(column.heading)
    wording.take(harmless)
    if role not in context.table.named and wording.unknown(f"{column.known} member"):
        warn(
            f"In {context.origin}, {quoted(column.heading)} was taken as the "
            f"{role.replace('_', ' ')}, though its remark was not understood. To confirm that, "
            f"give --columns {quoted(f'{role}={column.heading}')}."
        )


def _sexes(context: Context, codes: Mapping[str, str]) -> dict[str, np.ndarray]:
    own = [role for role in ("sex", "partner_sex") if role in context.table]
    columns = [context.table[role] for role in own]
    for role, column in zip(own, columns, strict=True):
        if not legend(column.heading):
            _name_remark(context, role, r"[^\W\d]|(fe)?male|code")
    found = dict(zip(own, read_sexes(columns, codes, context.notes), strict=True))
    context.table.faults.add(found["sex"] == "", lambda _: "the sex is missing")
    return {"partner_sex": np.full(len(context.table), "")} | found


def _ages(
    context: Context, role: str, born: np.ndarray | None, prefer_births: bool
) -> tuple[np.ndarray, bool]:
    """Exact ages, and whether any rests on a date of birth."""
    given, shift, faults = context.nothing(), 0.0, context.table.faults
    if role in context.table:
        wording = context.wording(role)
        shift = wording.choose(_BIRTHDAYS) or 0.0
        wording.take("valuation( date)?")
        wording.take_dates()
        given = context.years(role, OLDEST, wording)
        given = np.where((given % 1 == 0) & (given > 0), given + shift, given)
    from_date = context.nothing() if born is None else years_between(born, context.today)
    by_date = ~np.isnan(from_date) & (prefer_births | np.isnan(given))
    uses_ages = (~by_date & ~np.isnan(given)).any()
    if uses_ages and role not in context.units:
        _name_other_date(context, role)
    if shift and uses_ages:
        context.notes.append(
            f"{quoted(context.table[role].heading)} is in whole years, so half a year was "
            f"{'added' if shift > 0 else 'taken off'} for the exact age."
        )
    if (differs := np.abs(given - from_date) > 1).any():
        warn(
            f"In {count_of(differs.sum(), 'row')}, first at {faults.place(int(differs.argmax()))}, "
            f"the age is not that which the date of birth gives on {context.today}. The "
            f"{'dates' if prefer_births else 'ages'} were used. Is --date the valuation date?"
        )
    ages = np.where(by_date, from_date, given)
    if (is_old := (ages > _VERY_OLD) & (ages <= OLDEST)).any():
        warn(f"{faults.places(is_old)}: aged over {_VERY_OLD}. Is that a mistake, or a lost death?")
    return ages, bool(by_date.any())


def _name_other_date(context: Context, role: str) -> None:
    """Ages are of some day, and a year's difference moves a liability by about 3%."""
    heading = context.table[role].heading
    title = " ; ".join(context.table.remarks) if role == "age" else ""
    text = heading if dates_in(heading) else title
    stated = [found for date in dates_in(text) if (found := typed(date))]
    if stated and not any(found.is_near(context.today) for found in stated):
        warn(
            f"{context.origin} says {quoted(text)}, but its ages were taken to be those on "
            f"{context.today}. Give --date, or confirm that with --units {role}=years."
        )


def _benefits(
    context: Context,
    members: dict[str, np.ndarray],
    days: Mapping[str, np.ndarray],
    retirement_age: float | None,
    stand_in: StandIn,
) -> pd.DataFrame:
    """A row for each part of each row's pension."""
    table, age, status = context.table, members["age"], members["status"]
    table.faults.add(np.isnan(age), lambda _: "the age or date of birth is missing")
    can_defer = any(role in table for role in ("status", "retirement_age", "retirement_date"))
    known = "deferred deferreds dependants active actives" if can_defer else ""
    parts, unit = read_parts(context, unit_of_title(table, context.units, known))
    members["pension"] = np.sum([part.amounts for part in parts], axis=0)
    retired = days.get("retirement_date")
    start = standing.retirement_ages(context, status, age, retired, retirement_age)
    members["retirement_age"] = start
    members["guarantee"] = _guarantees(context, days, (start - age).clip(min=0))
    members |= read_partners(context, members, unit, stand_in, status == DEPENDANT)
    members["count"], times = _counts(context)
    table.faults.check()

    members["line"] = table.faults.lines
    for role in ("id", "name"):
        if role in table:
            members[role] = table[role].cells
    rows = pd.DataFrame(members).astype({k: object for k in ("id", "name") if k in members})
    each = []
    for part in parts:
        own = rows.assign(pension=part.amounts * times, part=part.heading)
        own = own.assign(escalation=part.escalation, revaluation=part.revaluation)
        # A row with no pension at all is still a member.
        is_kept = (part.amounts > 0) | ((members["pension"] == 0) & (part is parts[0]))
        each.append(own[is_kept])
    return pd.concat(each).sort_index(kind="stable")


def _guarantees(context: Context, days: Mapping[str, np.ndarray], wait: np.ndarray) -> np.ndarray:
    """The years that are certain, from the valuation date or from a later retirement."""
    table = context.table
    years = context.years("guarantee", _LONGEST_GUARANTEE)
    if "guarantee" in table and "guarantee" not in context.units and (years > 0).any():
        column, given = table["guarantee"], years[years > 0]
        has_unit = Wording(column.heading).choose(YEARS) is not None
        if not has_unit and (given % 12 == 0).all():
            warn(
                f"In {context.origin}, {quoted(column.heading)} was read as up to {given.max():g} "
                "years, but looks like months. Give --units guarantee=months or guarantee=years."
            )
        today = np.datetime64(context.today)
        has_begun = days.get("retirement_date", today) < today
        if (has_begun & (years > 0)).any() and not re.search("left|remaining", column.known):
            warn(
                f"In {context.origin}, {quoted(column.heading)} was read as what is left on the "
                "valuation date, and not as running from retirement. Confirm that with --units "
                "guarantee=years, or give a column guarantee_end."
            )
    if "guarantee_end" in days:
        left = (years_between(context.today, days["guarantee_end"]) - wait).clip(min=0)
        why = f"which is over {_LONGEST_GUARANTEE} years away"
        table["guarantee_end"].refuse(left > _LONGEST_GUARANTEE, why)
        years = np.where(np.isnan(left), years, left)
    return np.nan_to_num(years)


def _counts(context: Context) -> tuple[np.ndarray, np.ndarray]:
    """How many members each row stands for, and what its pension is multiplied by for them."""
    table, ones = context.table, np.ones(len(context.table))
    if "count" not in table:
        return ones, ones
    column = table["count"]
    count = column.amounts()
    column.refuse(np.isnan(count), "and must be how many members the row stands for")
    pension = (table.having("pension") or table.having("part"))[0]
    wording = Wording.of(pension.heading, "count", context.units)
    whose = wording.choose({"each": "each|average|mean|per (member|life|head)", "all": "total"})
    if wording.stated_for:
        wording.finish(context.origin, "", "count=each or count=total")
    if whose is None and (count != 1).any():
        warn(
            f"In {context.origin}, {quoted(pension.heading)} was taken to be for each member, and "
            f"multiplied by {quoted(column.heading)}. To confirm or change that, give --units "
            "count=each or count=total."
        )
    return count, np.where(count > 0, 1, 0) if whose == "all" else count


def _as_members(
    rows: pd.DataFrame, origin: str, unit: str, notes: list[str], uses_births: bool
) -> Members:
    faults = Faults(origin, unit, rows["line"].to_numpy())
    if not rows["pension"].any():
        raise InputError(f"Every pension in {origin} is 0, so there is nothing to value.")
    rows["life"] = _lives(rows, faults, notes)
    each = (rows["pension"] / rows["count"]).groupby(rows["life"]).transform("sum").to_numpy()
    median = np.median(each[each > 0])
    if median < _TINY and len(np.unique(each)) > 2:  # lives may be valued for 1 a year each
        warn(
            f"The median pension in {origin} is {median:.3g} a year, which is very little. If "
            "that is in thousands, give --units pension=thousands."
        )
    if (is_stand_in := np.isin(np.floor(each), _NINES)).any():
        warn(f"{faults.places(is_stand_in)}: a pension of all nines may stand for an unknown one.")
    if (is_large := each > _OUTLIER * median).any():
        warn(
            f"{faults.places(is_large)}: a pension of {each.max():,.0f} a year is over {_OUTLIER} "
            "times the median. Is it a total, or mistyped?"
        )
    named = [name for name in ("line", "id", "name") if name in rows]
    labels = rows[named].fillna("").rename(columns={"line": unit})
    return Members(
        rows.drop(columns=named), labels, faults, tuple(dict.fromkeys(notes)), uses_births
    )


def _lives(rows: pd.DataFrame, faults: Faults, notes: list[str]) -> np.ndarray:
    """Rows with one id, sex and age are parts of one life."""
    line = pd.factorize(faults.lines)[0]
    if "id" not in rows:
        return line
    is_first = ~rows["line"].duplicated().to_numpy()
    if not rows["id"][is_first].duplicated().any():
        return line
    codes, ids = pd.factorize(rows["id"].fillna(""))
    has_id = np.array([not is_blank(one) and cell_text(one) != "0" for one in ids])[codes]
    keys = rows[["sex", "age", "count"]].assign(id=np.where(has_id, codes, -1 - line))
    life = keys.groupby(list(keys), sort=False).ngroup().to_numpy()
    is_more = is_first & pd.Series(life).duplicated().to_numpy()
    if is_more.any():
        notes.append(
            f"Rows with one id, sex and age are parts of one pension: "
            f"{count_of(len(np.unique(life[is_more])), 'member')} with more than one."
        )
        terms = rows.drop(columns="line").astype(object).duplicated().to_numpy() & is_first
        if terms.any():
            warn(f"{faults.places(terms)}: an earlier row has the same id and pension. Both count.")
        shares = rows["partner_share"].gt(0).groupby(life).transform("nunique").to_numpy()
        if (is_uneven := shares > 1).any():
            warn(f"{faults.places(is_uneven)}: only some of a member's rows pass to the partner.")
    is_shared = ~is_more & is_first & keys["id"].duplicated().to_numpy()
    if is_shared.any():
        warn(
            f"{faults.places(is_shared)}: an earlier row has the same id, but another sex or age. "
            "Each was valued as a life of its own."
        )
    return life
