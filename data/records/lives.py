"""The rows of an administrator's extract: when each life was observed, and whether it died."""

from __future__ import annotations

import datetime as dt
from collections.abc import Mapping
from dataclasses import dataclass, field

import numpy as np
import pandas as pd

from bayesmort.data.errors import InputError
from bayesmort.data.labels import cell_text, check_sex_codes, count_of, quoted
from bayesmort.data.lists import doubts, headings, labels
from bayesmort.data.lists.columns import Faults, is_blank
from bayesmort.data.lists.dates import OLDEST, check_order, read_dates, years_between
from bayesmort.data.lists.pensions import unit_of_title, yearly
from bayesmort.data.lists.tables import Table, tables_in
from bayesmort.data.lists.wording import check_units, warn
from bayesmort.data.readers.text import Sheet
from bayesmort.data.records.factors import FACTOR, read_factors, with_factors


def _date_of(event: str) -> str:
    return f"(date (of )?)?({event})( (date|dt|on))?"


_WATCH = "((observation|exposure|cover|policy|risk|scheme) )?"
_ENTRY = f"{_WATCH}(entry|entered|start|started|begin)|joined|joining|issue|inception|effective"
_EXIT = f"{_WATCH}(exit|exited|end|ended)|left|leaving|leave|termination|term|terminated|ceased"
_EXIT += "|cessation|withdrawal|censor(ed|ing)?|last (seen|observed)"
ROLES = {
    "sex": headings.SEX,
    "date_of_birth": headings.BIRTH,
    "date_of_death": f"{headings.DEATH}|sterbetag|date deces",
    "entry": f"{_date_of(_ENTRY)}|date (in|from)|in date|doe|eintritt(sdatum)?|ingangsdatum"
    "|date (d )?entree|fecha de (alta|entrada)",
    "exit": f"{_date_of(_EXIT)}|date (out|to)|out date|dol|austritt(sdatum)?|einddatum"
    "|date (de )?sortie|fecha de (baja|salida)",
    "retirement_date": f"(?!normal |nrd)({headings.RETIREMENT})",
    "status": f"{headings.STATUS}|(exit|termination|leaving) (reason|cause|type|mode)|decrement"
    "|(reason|cause|mode|type)( (for|of) (exit|leaving|termination))?|outcome",
    "dead": f"{headings.IS_DEAD}|event",
    "pension": f"{headings.PENSION}|sum (assured|insured)|face amount",
    "frequency": headings.FREQUENCY,
    "id": headings.ID,
    "name": headings.NAME,
}
_NEEDS = {
    "sex": ["sex"],
    "the date of birth": ["date_of_birth"],
    "the deaths: their dates, or a status beside the date of exit": [
        "date_of_death",
        "status",
        "dead",
    ],
}
_DATES = ("date_of_birth", "entry", "retirement_date", "exit", "date_of_death")
_NEVER = np.datetime64("NaT", "D")
_LARGEST_RISE = 0.2
_USUAL_CODES = {"other": labels.ALIVE}


@dataclass(frozen=True)
class Stated:
    """What a user says of the columns. ``sexes`` and ``statuses`` are by their codes."""

    columns: Mapping[str, str] = field(default_factory=dict)
    units: Mapping[str, str] = field(default_factory=dict)
    sexes: Mapping[str, str] = field(default_factory=dict)
    statuses: Mapping[str, str] = field(default_factory=dict)
    dates: str | None = None
    sheet: str | None = None
    uprating: float | None = None

    @classmethod
    def checked(
        cls,
        columns: Mapping[str, str] | None,
        sheets: Mapping[str, str] | None,
        sex_codes: Mapping[str, object] | None,
        status_codes: Mapping[str, object] | None,
        units: Mapping[str, str] | None,
        dates: str | None,
        uprating: float | str | None = None,
    ) -> Stated:
        """From the arguments of ``read``."""
        check_order(dates)
        if sheets is not None and (not isinstance(sheets, Mapping) or set(sheets) - {"data"}):
            raise InputError("Records are on one sheet. Name it as in --sheets data=NAME.")
        return cls(
            headings.check_columns(columns, ROLES | {FACTOR: "factors"}),
            check_units(units, ["pension"]),
            check_sex_codes(sex_codes),
            labels.check_status_codes(status_codes),
            dates,
            (sheets or {}).get("data"),
            None if uprating is None else _yearly_rise(uprating),
        )


def _yearly_rise(given: float | str) -> float:
    text = str(given).strip()
    try:
        rise = float(text.removesuffix("%")) / (100 if text.endswith("%") else 1)
    except ValueError:
        rise = np.nan
    if not 0 <= rise <= _LARGEST_RISE:
        raise InputError(
            f"uprating is the pensions' yearly rise, from 0 to {_LARGEST_RISE:.0%}, and not "
            f"{given!r}. Write 2.5% or 0.025."
        )
    return rise


def read_lives(
    sheet: Sheet, study: tuple[dt.date, dt.date], stated: Stated, notes: list[str]
) -> pd.DataFrame:
    """``is_female``, ``born``, ``start``, ``end``, ``died``, ``pension`` and any factors.

    A life is observed from the morning of ``start`` to that of ``end``, within the study, whose
    second date is the day after its last. A pension that is not known is NaN.
    """
    columns = {role: name for role, name in stated.columns.items() if role != FACTOR}
    found = []
    for table in tables_in(sheet, ROLES, columns):
        table.require(_NEEDS, "sex=NAME,date_of_birth=NAME,entry=NAME,exit=NAME,date_of_death=NAME")
        if not len(table):
            raise InputError(f"{sheet.origin} has headings, but no lives.")
        if FACTOR in stated.columns:
            headings.require_named(table.headings, {FACTOR: stated.columns[FACTOR]}, table.place)
            table = with_factors(table, [stated.columns[FACTOR]])
        doubts.warn_of_unused(table, study[1].year, notes)
        doubts.warn_of_repeats(table)
        (sex,) = labels.read_sexes([table["sex"]], stated.sexes, notes)
        table.faults.add(sex == "", lambda _: "the sex is missing")
        rows = {"is_female": sex == "female"} | _observed(table, study, stated, notes)
        risen = (1 + (stated.uprating or 0)) ** rows.pop("years_since_end")
        rows["pension"] = _pensions(table, study[1].year, stated, notes) * risen
        table.faults.check()
        lives = pd.DataFrame(rows | read_factors(table))
        found.append(_one_row_a_life(lives, table, notes) if "id" in table else lives)
    return pd.concat(found, ignore_index=True)


def _observed(
    table: Table, study: tuple[dt.date, dt.date], stated: Stated, notes: list[str]
) -> dict[str, np.ndarray]:
    columns = {role: table[role] for role in _DATES if role in table}
    days, said = read_dates(columns, study[1], stated.dates)
    notes += said
    nothing = np.full(len(table), _NEVER)
    born, entered, retired, left, death = (days.get(role, nothing) for role in _DATES)
    table.faults.add(np.isnat(born), lambda _: "the date of birth is missing")
    for later, earlier in (
        *((role, "date_of_birth") for role in _DATES[1:]),
        ("exit", "entry"),
        ("date_of_death", "entry"),
    ):
        if later in days and earlier in days:
            why = f"which is before {quoted(columns[earlier].heading)}"
            columns[later].refuse(days[later] < days[earlier], why)

    end, died = _ends(table, left, death, stated)
    first, last = np.array(study, "datetime64[D]")
    start = _starts(table, entered, retired, end, study[0], notes)
    # The latest death or exit stands for the date of the extract.
    since = np.nan_to_num(years_between(end, np.fmax.reduce(end)))
    died &= (end >= first) & (end < last)
    start, end = np.fmax(np.fmax(start, born), first), np.fmin(end, last)
    is_too_old = (start <= end) & (years_between(born, end) > OLDEST)
    why = f"so that the life passes {OLDEST} in the study (is a death missing?)"
    columns["date_of_birth"].refuse(is_too_old, why)
    return {"born": born, "start": start, "end": end, "died": died, "years_since_end": since}


def _ends(
    table: Table, left: np.ndarray, death: np.ndarray, stated: Stated
) -> tuple[np.ndarray, np.ndarray]:
    """The day on which each life was last observed, NaT if it still is, and whether it died."""
    faults = table.faults
    is_dead, has_left = np.zeros((2, len(table)), dtype=bool)
    for column in table.having("status"):
        otherwise = "Those count as deaths only where they have a date of death"
        status = labels.read_statuses(column, _USUAL_CODES | dict(stated.statuses), otherwise)
        is_dead |= status == labels.DEAD
        has_left |= status == labels.LEFT
    if "dead" in table:
        is_dead |= labels.read_flags(table["dead"])
    is_undated = np.isnat(left) & np.isnat(death)
    faults.add(is_dead & is_undated, lambda _: "the life is dead, but has no date of death or exit")
    faults.add(has_left & is_undated, lambda _: "the life has left, but has no date of exit")
    # Such a death would not have been heard of for everyone who left, so it cannot count.
    if (left_first := (left < death) & ~is_dead).any():
        warn(
            f"{faults.places(left_first)}: {quoted(table['date_of_death'].heading)} is after "
            f"{quoted(table['exit'].heading)}, so these {left_first.sum():,} count as having left "
            "alive. If the exit was the death, clear its date."
        )
    has_death = ~np.isnat(death) & ~left_first
    return np.where(has_death, death, left), has_death | is_dead


def _starts(
    table: Table,
    entered: np.ndarray,
    retired: np.ndarray,
    end: np.ndarray,
    first: dt.date,
    notes: list[str],
) -> np.ndarray:
    """A list of pensioners lacks those who died in service, so it is observed from retirement."""
    start = np.fmax(entered, retired)
    if "retirement_date" in table:
        heading = quoted(table["retirement_date"].heading)
        if "entry" not in table:
            table["retirement_date"].refuse(retired > end, "which is after the death or the exit")
            notes.append(f"Lives are observed from {heading}.")
        elif (retired > entered).any():
            start = np.where(retired > end, entered, start)
            warn(
                f"In {table.body.origin}, lives are observed from {heading} where that is after "
                f"{quoted(table['entry'].heading)}. If the list also has those who died before "
                f"retiring, give --columns {quoted('ignore=' + table['retirement_date'].heading)}."
            )
    if (is_open := np.isnat(start)).any():
        where = table.body.origin if is_open.all() else table.faults.places(is_open)
        warn(
            f"{where}: there is no date of entry, so these lives are observed from {first}. If "
            "any joined later, death rates will be too low; give --columns entry=NAME."
        )
    return start


def _pensions(table: Table, year: int, stated: Stated, notes: list[str]) -> np.ndarray:
    """Yearly, and summed over the columns that a user has named."""
    if "pension" not in table:
        if stated.units:
            raise InputError(f"--units names pension, but {table.body.origin} has no such column.")
        return np.full(len(table), np.nan)
    unit = unit_of_title(table, stated.units, "deaths exposure study lives deferred")
    columns = table.having("pension") if "pension" in table.named else [table["pension"]]
    parts = [yearly(table, own, "pension", stated.units, unit, year, notes)[0] for own in columns]
    total = np.nansum(parts, axis=0)
    return np.where(total > 0, total, np.nan)


def _one_row_a_life(lives: pd.DataFrame, table: Table, notes: list[str]) -> pd.DataFrame:
    """Rows with one id, sex and birth are one life: parts of its pension, or separate spells."""
    codes, ids = table["id"].distinct()
    if len(ids) == len(codes):
        return lives
    has_id = np.array([not is_blank(one) and cell_text(one) != "0" for one in ids])[codes]
    lives = lives.assign(id=np.where(has_id, codes, -1 - np.arange(len(codes))), row=lives.index)
    lives = lives[(lives["start"] < lives["end"]) | lives["died"]]
    same = ["id", "is_female", "born"]
    # The parts of a pension may start on different days, but they end together.
    parts = lives.groupby([*same, "end", "died"], sort=False)
    merged = lives.assign(
        start=parts["start"].transform("min"), pension=parts["pension"].transform("sum")
    )[parts.cumcount() == 0]
    merged["pension"] = merged["pension"].where(merged["pension"] > 0)
    if more := len(lives) - len(merged):
        notes.append(
            f"Rows with one id, sex and birth are parts of one pension: {count_of(more, 'row')} "
            "were added to an earlier one."
        )
    _refuse_overlaps(merged[merged.duplicated(same, keep=False)], same, table.faults)
    return merged.drop(columns=["id", "row"])


def _refuse_overlaps(spells: pd.DataFrame, same: list[str], faults: Faults) -> None:
    spells = spells.sort_values([*same, "start", "end"])
    before = spells.groupby(same)[["end", "died"]].shift()
    clashes = (spells["start"] < before["end"]) | before["died"].eq(True)
    is_bad = np.zeros(len(faults.lines), dtype=bool)
    is_bad[spells["row"][clashes]] = True
    why = "another row has this life, by its id, over the same days but with another end"
    faults.add(is_bad, lambda _: why)
    faults.check()
