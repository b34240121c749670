"""The parts of each row's pension: their yearly amounts, and how each rises."""

from __future__ import annotations

import re
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from bayesmort.data.errors import InputError
from bayesmort.data.labels import cell_text, listing, quoted
from bayesmort.data.lists.columns import Column, is_blank, ratio
from bayesmort.data.lists.headings import PENSION_ASIDE, PENSION_WORD
from bayesmort.data.lists.pensions import Unit, yearly
from bayesmort.data.lists.wording import PER_CENT, PERIODS, warn, without
from bayesmort.valuation.increases import (
    EXAMPLES,
    HIGH_RISE,
    INDEXES,
    LARGEST_RISE,
    Increase,
    Linked,
    in_words,
    parse_increase,
)
from bayesmort.valuation.members.context import Context
from bayesmort.valuation.members.roles import ESCALATION, REVALUATION

_FORMS = {"percent": PER_CENT, "fraction": "fractions?|decimals?", "factor": "factors?"}
_FORMS |= {"basis points": "bps?|basis points"}
_NOT_OF_A_LABEL = (
    f"{PENSION_WORD}|{PENSION_ASIDE}|{ESCALATION}|{REVALUATION}|on|of|for|which|tranche|part"
)
_HOW_TO_ADD = "name the parts, as in --columns pension=NAME+NAME"
_ROUNDING = 0.002  # of a total, by which its parts may miss it


@dataclass(frozen=True, eq=False)
class Part:
    """A column of yearly amounts. Each rise is NaN for the scheme's, a rate, or ``Linked``."""

    heading: str
    amounts: np.ndarray
    escalation: np.ndarray
    revaluation: np.ndarray


def read_parts(context: Context, title: Unit) -> tuple[list[Part], Unit]:
    """The parts, which add up to each row's pension, and the unit of the first."""
    table = context.table
    is_named = "pension" in table.named
    if is_named:
        columns = table.having("pension")
    else:
        columns = [table["pension"]] if "pension" in table else []
        columns += table.having("part")
    general = {role: _general_rises(context, role) for role in ("escalation", "revaluation")}
    own = {
        role: {_label(column): column for column in table.having(f"part_{role}")}
        for role in general
    }
    parts: list[Part] = []
    first = title
    for column in columns:
        rises, stated = dict(general), _rise_in_heading(column)
        if stated is not None:
            rises["escalation"] = np.full(len(table), stated)
            context.notes.append(f"{quoted(column.heading)} rises {in_words(stated)}.")
        for role in rises:
            if beside := own[role].pop(_label(column), None):
                listed = read_rises(context, role, beside)
                rises[role] = np.where(pd.isna(listed), rises[role], listed)
        if len(columns) == 1 and stated is None:  # a figure then numbers no part
            column = replace(column, known=without(r"(?<!pre )(?<!post )\d+", column.known))
        how = context.units, first, context.today.year, context.notes
        amounts, unit = yearly(table, column, "pension", *how)
        first = first if parts else unit
        parts.append(Part(column.heading, amounts, **rises))
    if stray := [quoted(column.heading) for left in own.values() for column in left.values()]:
        warn(f"In {context.origin}, {listing(stray)} is of no part of the pension, and not used.")

    is_missing = np.all([np.isnan(part.amounts) for part in parts], axis=0)
    table.faults.add(is_missing, lambda _: "the pension is missing (write 0 for none)")
    parts = [replace(part, amounts=np.nan_to_num(part.amounts)) for part in parts]
    if len(parts) > 1 and not is_named:
        parts = _without_total(context, columns, parts)
    if len(parts) > 1:
        added = " + ".join(quoted(part.heading) for part in parts)
        context.notes.append(f"Each pension is the sum of its parts: {added}.")
    return parts, first


def _label(column: Column) -> str:
    """What ``Post 97 pension`` and ``Post-97 increase`` have in common."""
    return without(_NOT_OF_A_LABEL, column.known)


def _rise_in_heading(column: Column) -> Increase | None:
    """As in ``Pension (CPI max 5%)``, ``GMP (3%)`` or ``Level pension``."""
    remarks = re.findall(r"[(\[]([^)\]]*)", column.heading)
    bare = re.sub(rf"(?i)\b({PENSION_WORD}|{PERIODS[1]})\b", " ", column.heading.replace("_", " "))
    for text in (*remarks, bare):
        found = None if "/" in text else parse_increase(text)
        if isinstance(found, Linked) or (found is not None and abs(found) <= LARGEST_RISE):
            if ratio(text):
                warn(
                    f"In {column.faults.origin}, {quoted(column.heading)} was taken to rise by "
                    f"{in_words(found)}. To confirm that, write ({text.strip()} fixed)."
                )
            return found
    if re.search(rf"\b({INDEXES}|percent|fixed|increasing)\b", column.known):
        warn(
            f"{column.faults.origin} has the heading {quoted(column.heading)}, from which no rise "
            f"was taken. Write one in brackets, as in {EXAMPLES}."
        )
    return None


def _without_total(context: Context, columns: list[Column], parts: list[Part]) -> list[Part]:
    """A column that holds the others keeps only what they leave of it."""
    whole = sum(part.amounts for part in parts)
    says_of_which = any("of which" in column.known for column in columns)
    for n, (column, part) in enumerate(zip(columns, parts, strict=True)):
        rest = 2 * part.amounts - whole
        is_same = np.abs(rest) <= _ROUNDING * part.amounts
        is_plain = not _label(column)
        others = parts[:n] + parts[n + 1 :]
        says_total = "total" in column.known.split()
        if is_same.all() and is_plain:
            text = f"{quoted(part.heading)} is the sum of the other parts, and was not added."
            if says_total or says_of_which:
                context.notes.append(text)
            else:
                warn(f"In {context.origin}, {text} To add it, {_HOW_TO_ADD}.")
            return others
        if is_same.all() and len(parts) > 2:
            warn(
                f"In {context.origin}, {quoted(part.heading)} equals the other parts together, and "
                f"was added to them. If it is their total, {_HOW_TO_ADD}."
            )
        if is_plain and (says_of_which or says_total):
            column.refuse((rest < 0) & ~is_same, "which is less than its parts")
            left = f"the rest of {part.heading}"
            return [*others, replace(part, heading=left, amounts=rest.clip(min=0))]
    names = [part.heading for part in parts]
    labels = [set(_label(column).split()) for column in columns]
    if any(a <= b for n, a in enumerate(labels) for b in labels[:n] + labels[n + 1 :]):
        warn(
            f"In {context.origin}, {listing(map(quoted, names))} were added up, as parts of one "
            f"pension. If one holds another, name those to add, as in --columns "
            f"{quoted('pension=' + names[0])}; to confirm, join all with +."
        )
    return parts


def _general_rises(context: Context, role: str) -> np.ndarray:
    table = context.table
    rises = read_rises(context, role, table[role]) if role in table else context.nothing()
    for limit in ("floor", "cap"):
        if role != "escalation" or limit not in table:
            continue
        limits = read_rises(context, limit, table[limit])
        is_given = ~pd.isna(limits)
        table[limit].refuse(is_given & pd.isna(rises), "but the row has no escalation to limit")
        rises = np.array(
            [
                replace(rise, **{limit: own}) if given and isinstance(rise, Linked) else rise
                for rise, own, given in zip(rises, limits, is_given, strict=True)
            ]
        )
    return rises


def read_rises(context: Context, role: str, column: Column) -> np.ndarray:
    """Each row's rise: NaN for none given, a yearly rate, or ``Linked``."""
    codes, cells = column.distinct()
    rules, is_bare = np.full(len(cells), np.nan, dtype=object), np.zeros(len(cells), bool)
    is_bad = np.zeros(len(cells), bool)
    for n, cell in enumerate(cells):
        if number := ratio(cell):
            rules[n], is_bare[n] = number[0], number[1] and number[0] != 0
        elif (rule := parse_increase(cell_text(cell))) is not None:
            rules[n] = rule
        else:
            is_bad[n] = not is_blank(cell)
    is_linked = np.array([isinstance(rule, Linked) for rule in rules])
    if role in ("cap", "floor"):
        is_bad |= is_linked
    column.refuse(is_bad[codes], f"which is not a rise such as {EXAMPLES}")
    rates = np.where(is_linked, np.nan, rules).astype(float)
    rates[is_bare] = _as_rates(context, role, column, rates[is_bare])
    why = f"which is not from {-LARGEST_RISE:g} to {LARGEST_RISE:g} (write per cent with a % sign)"
    column.refuse((np.abs(rates) > LARGEST_RISE)[codes], why)
    is_high = (rates > HIGH_RISE) & (rates <= LARGEST_RISE)
    if is_high.any() and role != "cap":
        warn(
            f"{column.faults.places(is_high[codes])}: {quoted(column.heading)} gives rises of up "
            f"to {rates[is_high].max():.1%} a year, which is very high. If they are per cent, give "
            f"--units {role}=percent."
        )
    return (np.where(is_linked & ~is_bad, rules, rates) if is_linked.any() else rates)[codes]


def _as_rates(context: Context, role: str, column: Column, numbers: np.ndarray) -> np.ndarray:
    """Bare numbers may be fractions (0.03), per cent (3), or factors (1.03)."""
    wording = context.wording(role, column)
    form, guess = wording.choose(_FORMS), None
    wording.take(PERIODS[1])
    if wording.stated_for and not form:
        raise InputError(f"--units {role} must be {listing(_FORMS)}, not {quoted(wording.text)}.")
    if not wording.stated_for and len(numbers):
        is_near_1 = bool(((numbers >= 1) & (numbers < 1.1)).all())
        if form == "percent" and np.abs(numbers).max() <= HIGH_RISE:
            form = guess = "fraction"
        elif form is None and is_near_1:
            form = guess = "factor" if numbers.max() > 1 else "percent"
        elif form is None and (numbers > LARGEST_RISE).all():
            form = "percent"
    example = f"{role}=percent, {role}=fraction or {role}=factor"
    wording.finish(context.origin, "It was read as a yearly rise", example, column.known)
    if form == "factor":
        rates = numbers - 1
    else:
        rates = numbers / {"percent": 100, "basis points": 10_000}.get(form or "", 1)
    if guess:
        warn(
            f"In {context.origin}, {numbers[0]:g} under {quoted(column.heading)} was read as a "
            f"rise of {100 * rates[0]:g}% a year, and the rest likewise. To confirm or change "
            f"that, give --units, as in {example}."
        )
    return rates
