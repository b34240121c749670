"""Amounts of pension as yearly ones, by what their heading, their title and their rows say."""

from __future__ import annotations

import re
from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np

from bayesmort.data.labels import cell_text, quoted
from bayesmort.data.lists.columns import Column, is_blank
from bayesmort.data.lists.headings import PENSION_ASIDE, PENSION_WORD
from bayesmort.data.lists.tables import Table
from bayesmort.data.lists.wording import (
    MONEY,
    MONTHS,
    PERIODS,
    SCALES,
    TITLE_WORDS,
    Wording,
    warn,
    without,
    words,
)
from bayesmort.data.worksheets import Worksheet

_NAMES = {
    1: "yearly", 2: "half-yearly", 4: "quarterly", 12: "monthly", 13: "four-weekly",
    24: "half-monthly", 26: "fortnightly", 52: "weekly",
}  # fmt: skip
_LETTERS = {"a": 1, "y": 1, "h": 2, "q": 4, "m": 12, "f": 26, "w": 52}
_PAID = {n: rf"(paid|payable) ({said})( in (advance|arrears))?" for n, said in PERIODS.items()}
_AMOUNTS = r"amounts?|pensions|figures|values|payments|benefits|annuities|betrage|renten|bedragen"
# "Monthly amounts" is a unit, and "Monthly report" is not.
_IN_A_TITLE = {
    n: rf"({said})(?= (pension |gross )?({_AMOUNTS})\b(?! (report|extract|run|list)))"
    rf"|({_AMOUNTS})( (are|is|shown|given|stated|in|{MONEY}))* ({said})(?! (report|extract|run))"
    rf"|(?=per |pro |par )({said})"
    for n, said in PERIODS.items()
}
_SCALE_IN_A_TITLE = {
    scale: rf"(in|{MONEY}) ({said})|thousands|millions|000s" if scale == 1e3 else rf"in ({said})"
    for scale, said in SCALES.items()
}
_OWNER = r"(?:[A-Z][\w&.'’-]*\s+){1,3}(?=(?:Pension |Retirement )?(?:Scheme|Fund|Plan|Ltd|plc)\b)"
_OF_A_SCHEME = (
    "scheme fund plan pension pensions pensioner pensioners member members membership annuity "
    "annuities annuitant annuitants retirement retirees payment benefit benefits amount "
    "amounts gross administrator administration trustees trustee actuarial actuary "
    "portfolio policies lives force current shown given stated census experience mortality"
)
_OF_A_PAY_RUN = "payroll payments"  # whose amounts may be those of one month
_ONE_PAYMENT = rf"instal?lment|(?<!in )payment|(?<!\d )(?<!at )({'|'.join(MONTHS)}|q [1-4]) \d{{4}}"
_EXAMPLE = "{0}=yearly, {0}=monthly or {0}=monthly+thousands"


@dataclass(frozen=True)
class Unit:
    """How many amounts make a year's, and how much money 1 stands for. None where not said."""

    periods: int | None = None
    scale: float | None = None

    @property
    def factor(self) -> float:
        return (self.periods or 1) * (self.scale or 1)

    def otherwise(self, other: Unit) -> Unit:
        return Unit(self.periods or other.periods, self.scale or other.scale)

    def __str__(self) -> str:
        scale = f" in units of {self.scale:,.10g}" if self.scale not in (None, 1) else ""
        return f"{_NAMES[self.periods or 1]} amounts{scale}"


def unit_of_title(table: Table, units: Mapping[str, str], known: str) -> Unit:
    """What the title and the footnotes say of the pensions. The rest of their words are named.

    Args:
        known: Further words that change nothing in this table.
    """
    if "pension" in units:
        return Unit()
    unit = Unit()
    if table.remarks:
        text = " ; ".join(table.remarks)
        title = Wording(text)
        # The name of a scheme is no unit, unless it has one in it.
        for owner in re.findall(_OWNER, text):
            if not _has_unit(owner):
                title.take(words(owner) or "$^")
        paid = title.rest
        title.take("|".join(_PAID.values()))
        is_paid = title.rest != paid
        unit = Unit(title.choose(_IN_A_TITLE), title.choose(_SCALE_IN_A_TITLE))
        title.take(rf"{MONEY}|{PERIODS[1]}|(page|version|v|table|sheet) \d+( of \d+)?")
        title.take("(source|from) payroll|payroll system")
        title.take_dates()
        if is_paid and not unit.periods and not _states_a_period(table):
            title.rest += " paid"
        reading = "Those words were taken to change nothing"
        harmless = f"{TITLE_WORDS} {_OF_A_SCHEME} {known}"
        if unit.periods or _states_a_period(table) or "frequency" in table:
            harmless += f" {_OF_A_PAY_RUN}"
        title.finish(f"The title of {table.body.origin}", reading, "pension=yearly", harmless)
    name = table.body.name if isinstance(table.body, Worksheet) else ""
    if _has_unit(without(PERIODS[1], words(name))) and not _states_a_period(table):
        warn(
            f"The name of {table.body.origin} was taken to say nothing of its pensions' unit. If "
            "it does, give --units, as in pension=monthly."
        )
    return unit


def _has_unit(text: str) -> bool:
    return Wording(text).take("|".join([*PERIODS.values(), *SCALES.values()]))


def _states_a_period(table: Table) -> bool:
    return any(Wording(column.heading).choose(PERIODS) for column in table.having("pension"))


def yearly(
    table: Table,
    column: Column,
    role: str,
    units: Mapping[str, str],
    around: Unit,
    year: int,
    notes: list[str],
) -> tuple[np.ndarray, Unit]:
    """A column's amounts for a year, and the unit that they were in.

    Args:
        around: The unit that holds as far as the heading has none.
    """
    wording, origin = Wording.of(column.heading, role, units), table.body.origin
    heading = quoted(column.heading)
    wording.take_dates(near=year)
    paid = wording.choose(_PAID)
    own = Unit(wording.choose(PERIODS), wording.choose(SCALES))
    wording.take(rf"{MONEY}|{PENSION_WORD}|{PENSION_ASIDE}|members?|units")
    confirm = f"To confirm or change that, give --units, as in {_EXAMPLE.format(role)}."
    unit = own if wording.stated_for else own.otherwise(Unit(paid)).otherwise(around)
    by_row = "frequency" in table and not own.periods
    reading = f"by {quoted(table['frequency'].heading)}" if by_row else f"as {unit}"
    wording.finish(origin, f"It was read {reading}", _EXAMPLE.format(role), column.known)

    factor = np.full(len(table), unit.factor)
    if by_row:
        periods = table["frequency"].each(_periods, np.nan, "which is not how often it is paid")
        factor = np.where(np.isnan(periods), unit.periods or 1, periods) * (unit.scale or 1)
        if (factor != unit.factor).any() and not re.search("instal|payment$", column.known):
            warn(
                f"In {origin}, {heading} was taken as the amount of one payment, and multiplied "
                f"by how many {quoted(table['frequency'].heading)} gives a year. If it is yearly "
                f"already, give --units {role}=yearly."
            )
    elif unit.factor != own.factor:
        warn(
            f"In {origin}, {heading} was read as {unit}, though it does not say so outright. "
            + confirm
        )
    elif around.periods not in (None, unit.periods) and role == "pension":
        warn(f"In {origin}, {heading} was read as {unit}, and its title has {around}. {confirm}")
    elif not (unit.periods or wording.stated_for) and Wording(column.heading).take(_ONE_PAYMENT):
        warn(f"In {origin}, {heading} was read as {unit}, but may be one payment. {confirm}")
    if unit.factor != 1 and not by_row:
        notes.append(f"{heading} was multiplied by {unit.factor:,.10g}, as it has {unit}.")
    amounts = column.amounts(is_scaled=(unit.scale or 1) > 1)
    _warn_of_split_amounts(table, column, amounts)
    return factor * amounts, replace(unit, periods=None) if by_row else unit


def with_frequencies(table: Table) -> Table:
    """A heading such as ``Paid`` may head something else, which is then left unused."""
    if "frequency" not in table or "frequency" in table.named:
        return table
    cells = [cell for cell in table["frequency"].distinct()[1][:50] if not is_blank(cell)]
    has_periods = any(_periods(cell) for cell in cells if words(cell) != "y")
    return table if has_periods else table.without("frequency")


def _periods(cell: object) -> float | None:
    wording = Wording(cell)
    if wording.rest.isdigit():
        return int(wording.rest) if int(wording.rest) in (*_NAMES, 14) else None
    found = _LETTERS.get(wording.rest) or wording.choose(PERIODS)
    is_whole = len(wording.rest) < 2 or not wording.unknown("advance arrears paid")
    return found if is_whole else None


def _warn_of_split_amounts(table: Table, column: Column, amounts: np.ndarray) -> None:
    """Without quotation marks, 12,600 is a pension of 12 and a 600 in the next column."""
    position = table.headings.index(column.heading) + 1
    is_used = any(position in own for own in table.roles.values())
    if table.body.delimiter != "," or position == len(table.headings) or is_used:
        return
    is_short = (amounts < 1000) & (amounts > 0) & (np.floor(amounts) == amounts)
    if not is_short.any():
        return
    following = table.column(position)
    codes, cells = following.distinct()
    is_tail = [re.fullmatch(r"\d{3}(\.\d\d?)?", cell_text(cell)) for cell in cells]
    has_tail = np.array(list(map(bool, is_tail)))[codes]
    if (has_tail & is_short).any() and not (has_tail & ~is_short).any():
        row = int(np.argmax(has_tail))
        warn(
            f"{table.faults.places(has_tail)}: {quoted(column.heading)} was read as "
            f"{column.cells[row]}, but the next cell has {following.cells[row]}. If that is one "
            "amount with a comma in it, put it in quotation marks."
        )
