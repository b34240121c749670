"""A standard table or a scale of improvement: which of a file's it is, and whether it is sound."""

from __future__ import annotations

import os
import re
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd

from bayesmort.data.errors import InputError
from bayesmort.data.labels import quoted, runs
from bayesmort.data.lists.labels import sex_of
from bayesmort.data.lists.tables import sheet_of
from bayesmort.data.lists.wording import Wording, warn, words
from bayesmort.data.readers.sources import find_files
from bayesmort.data.readers.workbooks import WORKBOOK_STARTS, Workbook
from bayesmort.data.standard.grid import NO_YEAR, Grid
from bayesmort.data.standard.sheets import read_grids
from bayesmort.data.standard.xtbml import SELECT, read_xtbml

type Source = str | os.PathLike[str] | pd.DataFrame | pd.Series

LARGEST_IMPROVEMENT = 0.2

_Q = r"q ?[xy]?|probabilit(y|ies)|mortality|death|dying|sterbewahrscheinlichkeit|sterftekans"
_FORCE = r"m ?x|mu( x)?|μ ?x?|central|force|hazard"
_OTHER_COLUMNS = r"[ladtep] ?[xy]|expectancy|survivors|lives|deaths|exposure"
_IMPROVEMENT = r"improvements?|scale|reduction|trend|mp|aa|bb"
_HARMLESS = "rate rates table value values column ultimate ult base year one within x"
_UNITS = {
    1e-5: r"per 100 ?000",
    1e-3: r"per (1 ?000|thousand|mille)|(x )?1 ?000(?= ?q)|x 1 ?000|(pro ?)?mille",
    1e-2: r"(?<!\d )percent(age)?",
}
_UNITS_OF_A_TITLE = _UNITS | {1e-2: r"(in|as) percent(ages?)?"}
_NOT_MORTALITY = "Termination|Claim|Scale|Selection|Recovery|Remarriage|Persistency|ADB"
_PLAUSIBLE_AT_60 = (5e-4, 0.25)
_MOST_NAMED = 8


@dataclass(frozen=True, eq=False)
class Standard:
    """``values`` have a row for each age. A scale has a column for each year, or ``NO_YEAR``."""

    name: str
    values: pd.DataFrame


def split_choice(source: str | os.PathLike[str]) -> tuple[Path, str]:
    """``FILE#CHOICE`` names one of a file's tables, by its number or by words of its name."""
    path, mark, choice = os.fspath(source).rpartition("#")
    return (Path(path), choice) if mark and not Path(source).exists() else (Path(source), "")


def read_table(source: Source, sex: str, year: int) -> Standard:
    """q by single age. A table by age and year gives that of ``year``."""
    grid, name = _chosen(source, sex, _is_of_deaths)
    if re.search(_NOT_MORTALITY, grid.content):
        raise InputError(f"{name} holds {quoted(grid.content)}, and not death probabilities.")
    years = grid.values.columns
    if list(years) != [NO_YEAR] and year not in years:
        raise InputError(f"{name} has the years {runs(years)}, and not the base year {year}.")
    q = grid.values[year if year in years else NO_YEAR].dropna().sort_index()
    heading = Wording(grid.heading)
    q = q * (_unit(grid, heading) or 1)
    if heading.take(_FORCE):
        q = -np.expm1(-q)
    elif not heading.take(_Q) and "#" not in str(source):
        unknown = heading.unknown(_HARMLESS)
        if any(not (sex_of(word) or word.isdigit()) for word in unknown):
            warn(
                f"{name}: {quoted(grid.heading)} was taken as q, the chance of dying within a "
                "year. To confirm that, put q in the heading."
            )
    # Tables are often padded with zeros outside their ages, and with ones after their end.
    q = q[(q.cumsum() > 0) & (q[::-1].cumsum()[::-1] > 0)]
    _require_every_age(q.index, name)
    _require_plausible(q, name)
    return Standard(name, q.to_frame(NO_YEAR))


def read_scale(source: Source, sex: str) -> Standard:
    """The yearly fall in q, by age or by age and year."""
    grid, name = _chosen(source, sex, _is_of_improvements)
    if grid.content and "Scale" not in grid.content:
        raise InputError(f"{name} holds {quoted(grid.content)}, and not a scale of improvement.")
    scale = grid.values.sort_index().sort_index(axis=1)
    _require_every_age(scale.index, name)
    if scale.isna().any(axis=None) or (np.diff(scale.columns) != 1).any():
        gaps = scale.reindex(columns=range(scale.columns[0], scale.columns[-1] + 1)).isna().any()
        raise InputError(f"{name} lacks some improvements in {runs(gaps.index[gaps])}.")
    unit, sizes = _unit(grid, Wording(grid.heading)), scale.abs().to_numpy()
    if not unit and sizes[-1].min() > max(LARGEST_IMPROVEMENT, 0.9 * sizes.max()) < 1.1:
        raise InputError(
            f"{name} has {sizes[-1].min():g} at age {scale.index[-1]}, like death probabilities or "
            "factors. Give yearly falls, such as 0.015, or put % in the heading."
        )
    if not unit and np.quantile(sizes, 0.9) > LARGEST_IMPROVEMENT:
        unit = 0.01
        warn(f"{name} was read in per cent. To confirm that, put % in its heading or its cells.")
    scale = scale * (unit or 1)
    if np.quantile(scale.abs(), 0.9) > LARGEST_IMPROVEMENT or not (scale < 1).all(axis=None):
        raise InputError(f"{name} has falls of up to {scale.abs().max(axis=None):.0%} a year.")
    if scale.iloc[:, -1].median() < 0:
        warn(f"{name} ends with death rates that rise. An improvement is positive where they fall.")
    return Standard(name, scale)


def _is_of_deaths(grid: Grid) -> int:
    """How likely a grid is to be wanted. Only the likeliest of a file are."""
    label = Wording(grid.label)
    if label.take(_OTHER_COLUMNS) or label.take(_IMPROVEMENT):
        return 0
    return 1 if label.take(_FORCE) else 2


def _is_of_improvements(grid: Grid) -> int:
    return int(Wording(grid.label).take(_IMPROVEMENT))


def _grids(source: Source) -> tuple[list[Grid], str, str]:
    """Its tables, its name and the user's choice among them."""
    if isinstance(source, pd.Series | pd.DataFrame):
        frame = source.to_frame("") if isinstance(source, pd.Series) else source
        has_ages = any(re.match("(age|x)\\b", words(name)) for name in frame.columns)
        if not has_ages and frame.index.nlevels == 1:
            frame = frame.rename_axis("age")
        return read_grids(sheet_of(frame, None, "rates")), "The table", ""
    if not isinstance(source, str | os.PathLike):
        raise InputError(f"A table must be a file or a DataFrame, not a {type(source).__name__}.")
    path, choice = split_choice(source)
    if path.is_dir():
        raise InputError(f"{path} is a folder. Give one table: XTbML, CSV or a workbook.")
    content = find_files(path)[0].content()
    if re.match(rb"(\xef\xbb\xbf)?\s*<|\xff\xfe<", content):
        return read_xtbml(content, path.name), path.name, choice
    if not content.startswith(WORKBOOK_STARTS):
        return read_grids(sheet_of(path, None, "rates")), path.name, choice
    book = Workbook(content, path.name)
    names = [name for name in book.visible if (book.sheet(name).cells != "").any()]
    labels = names if len(names) > 1 else [""] * len(names)
    sheets = zip((sheet_of(path, name, "rates") for name in names), labels, strict=True)
    return [grid for sheet in sheets for grid in read_grids(*sheet)], path.name, choice


def _chosen(source: Source, sex: str, likelihood: Callable[[Grid], int]) -> tuple[Grid, str]:
    every, origin, choice = _grids(source)
    if not every:
        raise InputError(f"{origin} has no column of ages with rates beside it.")
    grids = _matching(every, choice.strip())
    if not grids:
        raise InputError(f"{origin} has no table {quoted(choice)}. {_offer(every, every, origin)}")
    grids = (
        [grid for grid in grids if grid.sex == sex]
        or [grid for grid in grids if grid.sex is None]
        or grids
    )
    likeliest = max(map(likelihood, grids))
    grids = [grid for grid in grids if likelihood(grid) == likeliest]
    if len(grids) > 1:
        what = "several tables"
        if any(grid.flaw == SELECT for grid in grids):
            what = "select rates, by the years since entry, and only ultimate rates can be used"
        raise InputError(f"{origin} has {what}. {_offer(grids, every, origin)}")
    (grid,) = grids
    is_named = grid.label and (grid.content or len(every) > 1)
    name = f"{origin} ({grid.label[:120]})" if is_named else origin
    if grid.flaw or grid.values.empty:
        raise InputError(f"{name} {grid.flaw or 'has no rates'}.")
    if grid.sex not in (None, sex):
        warn(f"{name} is of {grid.sex}s, and was used for {sex}s.")
    return grid, name


def _matching(grids: list[Grid], choice: str) -> list[Grid]:
    if choice.isdigit() and int(choice) <= len(grids):
        return grids[int(choice) - 1 : int(choice)]
    if words(choice) == "ultimate" and any(grid.flaw == SELECT for grid in grids):
        return [grid for grid in grids if grid.flaw != SELECT]
    exact = [grid for grid in grids if choice and words(choice) == words(grid.label)]
    return exact or [g for g in grids if set(words(choice).split()) <= set(words(g.label).split())]


def _offer(grids: list[Grid], every: list[Grid], origin: str) -> str:
    usable = [grid for grid in grids if not grid.flaw]
    if not usable:
        return f"None of them can be used: the first {grids[0].flaw}."
    named = [f"{every.index(grid) + 1}, {grid.label[-110:]!r}" for grid in usable[:_MOST_NAMED]]
    more = f"; and {len(usable) - len(named)} more" if len(usable) > len(named) else ""
    first = every.index(usable[0]) + 1
    return f"Choose by number or by name, as in {origin}#{first}: {'; '.join(named)}{more}."


def _unit(grid: Grid, heading: Wording) -> float | None:
    """What 1 stands for, if the file says."""
    unit = heading.choose(_UNITS)
    if not grid.content:
        unit = unit or Wording(grid.title).choose(_UNITS_OF_A_TITLE)
    return 1.0 if grid.is_scaled else unit


def _require_every_age(ages: pd.Index, name: str) -> None:
    if not len(ages):
        raise InputError(f"{name} has no rates above 0.")
    if len(lacking := np.setdiff1d(np.arange(ages[0], ages[-1]), ages)):
        raise InputError(f"{name} lacks ages {runs(lacking)}. Give a rate for each single age.")


def _require_plausible(q: pd.Series, name: str) -> None:
    hint = "If it is per 1,000 or in per cent, say so in its heading."
    if (is_bad := (q <= 0) | (q > 1)).any():
        age = q.index[is_bad][0]
        raise InputError(f"{name} has {q[age]:g} at age {age}, which is no probability. {hint}")
    if 60 in q.index and not _PLAUSIBLE_AT_60[0] < q[60] < _PLAUSIBLE_AT_60[1]:
        raise InputError(
            f"{name} has {q[60]:g} at age 60, which is no chance of dying within a year. {hint}"
        )
    old = q.loc[50:]
    if (is_odd := (old / old.shift()).pipe(lambda x: (x < 0.2) | ((x > 5) & (old < 1)))).any():
        age = old.index[is_odd][0]
        warn(f"{name} goes from {q[age - 1]:g} to {q[age]:g} at age {age}. Is that mistyped?")
