"""A book from the records of its lives, over the years of a study."""

from __future__ import annotations

import contextlib
import datetime as dt
import os
import warnings
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from bayesmort.data import limits
from bayesmort.data.errors import InputError, warn_caller
from bayesmort.data.labels import BOTH_SEXES, count_of, listing, quoted
from bayesmort.data.lists import headings
from bayesmort.data.lists.tables import Source, sheet_of
from bayesmort.data.lists.wording import warn
from bayesmort.data.panel import add_note, as_panel
from bayesmort.data.readers.sources import find_files
from bayesmort.data.readers.text import Sheet, decode, likely_delimiter, split, top_of
from bayesmort.data.records import groups
from bayesmort.data.records.exposure import DAYS_IN_A_YEAR, tabulate
from bayesmort.data.records.lives import ROLES, Stated, read_lives
from bayesmort.data.selection import check_span

TOTALS = {
    "deaths": groups.DEATHS,
    "exposure": groups.EXPOSURE,
    "deaths_amount": groups.DEATHS_AMOUNT,
    "exposure_amount": groups.EXPOSURE_AMOUNT,
}
LONGEST_STUDY = 150

_R = (".rda", ".rdata", ".rds")
_MISSED = 10  # deaths that a stretch with none should have had, for it to be no chance


def read_book(sources: Sequence[Any], study: object, sex: str | None, stated: Stated) -> xr.Dataset:
    """The panel of some lists of lives, with ``TOTALS`` and ``groups.GROUPED``."""
    first, last = check_span(study, "study")  # type: ignore[arg-type]
    if first < limits.CALENDAR_YEARS[0] or last >= min(first + LONGEST_STUDY, 9999):
        raise InputError(
            f"A study is up to {LONGEST_STUDY} calendar years, such as 2012-2021, and not "
            f"{first}-{last}."
        )
    if not sources or any(isinstance(source, xr.Dataset) for source in sources):
        raise InputError("A study needs records: a file or a DataFrame with a row for each life.")
    dates, notes = (dt.date(first, 1, 1), dt.date(last + 1, 1, 1)), list[str]()
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        each = [
            read_lives(_sheet(source, stated.sheet), dates, stated, notes) for source in sources
        ]
        lives = _in_study(pd.concat(each, ignore_index=True), sex, f"{first}-{last}")
        _warn_of_quiet_ends(lives)
        lives = _with_sound_pensions(lives)
    doubts = [str(one.message) for one in caught]
    for one in caught:
        warn_caller(one.message)

    name = "Scheme" if isinstance(sources[0], pd.DataFrame) else Path(sources[0]).stem
    is_female = lives["is_female"].to_numpy()
    if sex is None:
        sex = ("male", "female")[int(is_female[0])] if np.ptp(1 * is_female) == 0 else BOTH_SEXES
    names = [f"{name} male", f"{name} female"] if sex == BOTH_SEXES else [name]
    group, about = groups.group_lives(lives)
    book = tabulate(lives, is_female * (len(names) - 1), group).assign_coords(about.coords)
    book = book.assign({total: book[part].sum(groups.GROUP) for total, part in TOTALS.items()})
    if not groups.has_pensions(book):
        book = book.drop_vars([k for k in book.data_vars if str(k).endswith(("amount", "squared"))])
    book = book.assign_coords(population=names, age_width=("age", np.ones(book.sizes["age"])))
    book = as_panel(book.assign_attrs(about.attrs, sex=sex, doubts="\n".join(doubts)))
    for note in (_said_back(lives, book, stated.uprating), *notes):
        book = add_note(book, note, warn=False)
    return book


@contextlib.contextmanager
def asking_for_a_study(sources: Sequence[object]) -> Iterator[None]:
    """Where a table of counts was expected and records were given, say so in place of the fault."""
    try:
        yield
    except InputError as error:
        if len(sources) == 1 and _has_births(sources[0]):
            raise InputError(
                "The table has dates of birth, so it seems to have a row for each life. Give the "
                "years to study, as in --study 2012-2021."
            ) from error
        raise


def _has_births(source: object) -> bool:
    try:
        if isinstance(source, pd.DataFrame):
            cells = source.columns.to_numpy()
        elif not isinstance(source, str | os.PathLike) or not Path(source).is_file():
            return False
        elif Path(source).suffix.lower() in (".csv", ".tsv", ".txt"):
            top = top_of(decode(find_files(source)[0].head(1 << 14), "", "replace")[0], 10)
            cells = split(top, likely_delimiter(top), "").cells
        elif Path(source).suffix.lower() in (*_R, ".xlsx"):
            with warnings.catch_warnings(action="ignore"):
                cells = _sheet(source, None).cells[:10]
        else:
            return False
    except (ValueError, IndexError):  # it is no plain table
        return False
    return any(headings.match(cell, ROLES)[0] == "date_of_birth" for cell in cells.flat)


def _sheet(source: Source, name: str | None) -> Sheet:
    if isinstance(source, pd.DataFrame) or Path(source).suffix.lower() not in _R:
        return sheet_of(source, name, "records")
    from bayesmort.data.readers.r_objects import load

    (file,) = find_files(source)
    objects = load(file.content(), file.name, file.path.stem)
    frames = {key: value for key, value in objects.items() if value.is_frame}
    if name not in frames and (name or len(frames) != 1):
        raise InputError(
            f"{file.name} has the data frames {listing(map(quoted, frames)) or 'none'}. Name the "
            "one with a row for each life, as in --sheets data=NAME."
        )
    members = frames[name or next(iter(frames))].members
    columns = {heading: x.data for heading, x in members.items() if isinstance(x.data, np.ndarray)}
    sheet = sheet_of(pd.DataFrame(columns), None, "records")
    return Sheet(file.path.name, sheet.cells, sheet.lines)


def _in_study(lives: pd.DataFrame, sex: str | None, years: str) -> pd.DataFrame:
    lives = lives[(lives["start"] < lives["end"]) | lives["died"]]
    if lives.empty:
        raise InputError(f"No life in the records was observed in {years}. Choose another --study.")
    if sex in ("male", "female"):
        lives = lives[lives["is_female"] == (sex == "female")]
    if lives.empty or (sex == BOTH_SEXES and lives["is_female"].nunique() == 1):
        raise InputError(f"The records have lives of only one sex in {years}; leave --sex out.")
    if not lives["died"].any():
        warn(
            f"No life in the records died in {years}. If a status marks the deaths, say how, as "
            "in --status-codes dead=D."
        )
    return lives.reset_index(drop=True)


def _days(lives: pd.DataFrame, since: pd.Timestamp, until: pd.Timestamp) -> pd.Series:
    spans = lives["end"].clip(upper=until) - lives["start"].clip(lower=since)
    return spans.dt.days.clip(lower=0)


def _warn_of_quiet_ends(lives: pd.DataFrame) -> None:
    """A study may outlast its extract, or start before the deaths that the extract has kept."""
    deaths = lives["end"][lives["died"]]
    if deaths.nunique() < 2:
        return
    rate = len(deaths) / _days(lives, deaths.min(), deaths.max()).sum()
    # Dates that are known only to the month or the year leave such gaps between deaths too.
    usual_gap = deaths.drop_duplicates().sort_values().diff().median()
    for word, day, since, until in (
        ("before", deaths.min(), lives["start"].min(), deaths.min() - usual_gap),
        ("after", deaths.max(), deaths.max() + usual_gap, lives["end"].max()),
    ):
        if (missed := rate * _days(lives, since, until).sum()) > _MISSED:
            warn(
                f"The records have no death {word} {day:%Y-%m-%d}, though the study would expect "
                f"about {missed:,.0f} then. If the extract does not cover those days, death rates "
                "will be too low: choose a shorter --study."
            )


def _with_sound_pensions(lives: pd.DataFrame) -> pd.DataFrame:
    """An administrator may clear a pension at death, which would make the paid seem immortal."""
    is_unknown, died = lives["pension"].isna(), lives["died"]
    if is_unknown.all() or not is_unknown.any():
        return lives
    counts = (
        f"{count_of(is_unknown.sum(), 'record')} in the study, and {(is_unknown & died).sum():,} "
        f"of the {count_of(died.sum(), 'death')}"
    )
    if died.any() and is_unknown[died].mean() > 0.5 > is_unknown[~died].mean():
        warn(
            f"The pension is blank or 0 for {counts}. Pensions were therefore not used, and rates "
            "are by lives alone. Ask for each pension as it stood at death."
        )
        return lives.assign(pension=np.nan)
    warn(
        f"The pension is blank or 0 for {counts}. They count by lives, as of a usual size, and "
        "not by amounts."
    )
    return lives


def _said_back(lives: pd.DataFrame, book: xr.Dataset, uprating: float | None) -> str:
    years = (lives["end"] - lives["start"]).dt.days.sum() / DAYS_IN_A_YEAR
    said = (
        f"The records give {count_of(lives['died'].sum(), 'death')} in {years:,.0f} person-years, "
        f"of {len(lives):,} lives in {book['year'][0].item()}-{book['year'][-1].item()}."
    )
    if groups.has_pensions(book):
        pension = lives["pension"]
        said += f" Pensions average {pension.mean():,.0f} a year, up to {pension.max():,.0f}."
        if uprating is None:
            said += (
                " All are taken as being in one year's money. If those of the dead stand as at "
                "death, while the others have risen, rates by amounts will be too low: give the "
                "yearly rise, as in --uprating 2.5%."
            )
        elif uprating:
            said += f" Those that had ended were raised by {100 * uprating:g}% a year since."
    return said
