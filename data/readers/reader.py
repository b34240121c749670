"""`read`: from paths, frames and datasets to one panel."""

import os
from collections.abc import Iterable, Iterator, Mapping

import pandas as pd
import xarray as xr

from bayesmort.data.errors import InputError
from bayesmort.data.labels import check_sex, check_sex_codes, listing, quoted, split_role
from bayesmort.data.lists.books import check_book_units
from bayesmort.data.panel import add_note, as_panel
from bayesmort.data.readers.assembly import assemble
from bayesmort.data.readers.datasets import frames_of, read_dataset
from bayesmort.data.readers.exposures import check_date, with_date
from bayesmort.data.readers.files import Reading, read_files
from bayesmort.data.readers.hints import Hints
from bayesmort.data.readers.layouts import read_frame
from bayesmort.data.readers.sources import find_files
from bayesmort.data.records.book import asking_for_a_study, read_book
from bayesmort.data.records.lives import Stated
from bayesmort.data.selection import (
    Span,
    check_span,
    forget_extent,
    has_extent,
    narrow,
    population_list,
    record_extent,
)

type Source = str | os.PathLike[str] | pd.DataFrame | xr.Dataset

_QUANTITIES = ("deaths", "exposure", "rate", "e0")
_ROLES = {"columns": ("population", "year", "age", "sex", "sum"), "sheets": ("data", "population")}


def read(
    *sources: Source | Iterable[Source],
    sex: str | Iterable[str] | None = None,
    populations: Iterable[str] | str | None = None,
    ages: Span = None,
    years: Span = None,
    columns: Mapping[str, str] | None = None,
    sheets: Mapping[str, str] | None = None,
    sex_codes: Mapping[str, object] | None = None,
    population_date: str | None = None,
    study: Span = None,
    status_codes: Mapping[str, object] | None = None,
    units: Mapping[str, str] | None = None,
    dates: str | None = None,
    uprating: float | str | None = None,
) -> xr.Dataset:
    """Read mortality data as one panel. Without options it keeps every age, year and population.

    Parameters
    ----------
    sources
        Paths of files, folders or zips (HMD's and statistics offices' downloads, CSV, Excel,
        PC-Axis, JSON-stat, R data), pandas frames or xarray datasets, or lists of those.
    sex
        "male", "female" or "total". The default is male, where the source has several.
        ["male", "female"] gives both in one panel, with populations such as "SWE male" and the
        coordinates `sex` and `country`.
    populations
        The names to keep, in the order wanted. A country stands for both its sexes.
    ages, years
        Inclusive pairs, such as (0, 95).
    columns
        {role: column name}, where the usual names do not apply. The roles are population, year,
        age, sex, deaths, exposure, rate and e0, and sum for a column whose categories are added up.
    sheets
        {role: name of a sheet, an R object or a file}. The roles are deaths, exposure, rate, e0,
        population for counts of people, and data for one table that has several.
    sex_codes
        {sex: code}, such as {"male": 1, "female": 2}, for a table that has sex as codes.
    population_date
        "1-january", "31-december" or "mid-year": when people were counted, where a table has
        population figures in place of exposures and does not say.
    study
        The first and last year, for records with a row for each life. Both sexes are then read by
        default. The roles of `columns` are sex, date_of_birth, entry, exit, date_of_death, status,
        pension, and factor for columns of categories, as in {"factor": "Region+Collar"}.
    status_codes, units, dates
        For records, as for the members of `value`. A table takes `units` too, such as
        {"exposure": "initial"} or {"exposure": "months"}.
    uprating
        For records in which a pension stands as it did at death or exit: the yearly rise that the
        others have had since, such as 0.025.

    Returns
    -------
    `deaths` and `exposure` (person-years) on (population, year, age), and `e0` on (population,
    year), as far as the source has them, with NaN for a missing cell. `attrs["notes"]` says what
    was used and what was left out.
    """
    sex = check_sex(sex)
    asked = None if populations is None else population_list(populations)
    items = list(_flattened(sources))
    if study is not None and not population_date:
        stated = Stated.checked(columns, sheets, sex_codes, status_codes, units, dates, uprating)
        return narrow(record_extent(read_book(items, study, sex, stated)), asked, ages, years)
    if study or status_codes or dates or uprating is not None:
        raise InputError(
            "--status-codes, --dates and --uprating are for records, which need --study; "
            "--population-date is not."
        )
    columns, sheets = _by_role(columns, "columns"), _by_role(sheets, "sheets")
    if len({name.strip() for name in columns.values()}) < len(columns):
        raise InputError("--columns gives one column two roles.")
    reading = Reading(columns, sheets, asked, check_sex_codes(sex_codes), check_book_units(units))
    date = check_date(population_date)
    span = None if years is None else check_span(years, "years")
    last_age = None if ages is None else check_span(ages, "ages")[1]
    if not items:
        raise InputError("There is nothing to read: give a file, a folder, a frame or a dataset.")
    if len(items) == 1 and isinstance(items[0], xr.Dataset):
        if date or sex_codes or units:
            raise InputError(
                "units, sex_codes and population_date are for tables, not for a dataset."
            )
        panel = read_dataset(items[0], sex, reading.columns)
    else:
        with asking_for_a_study(items):
            _gather(items, sex, reading)
        blocks = with_date(reading.blocks, date) if date and reading.blocks else reading.blocks
        panel = assemble(blocks, sex, asked, last_age, span, reading.unread_populations)
        for note in reading.notes():
            panel = add_note(panel, note, warn=False)
    return narrow(panel if has_extent(panel) else record_extent(panel), asked, ages, years)


def to_panel(data: xr.Dataset | pd.DataFrame) -> xr.Dataset:
    """What a verb was given, as a panel. A frame is taken whole, with no default selection."""
    return forget_extent(read(data)) if isinstance(data, pd.DataFrame) else as_panel(data)


def _by_role(names: Mapping[str, str] | None, option: str) -> dict[str, str]:
    """The user's {role: name}, with the roles in their usual spelling."""
    if not isinstance(names, Mapping | None):
        raise InputError(f"{option} must map roles to names, such as {{'deaths': 'Dx'}}.")
    aliases = {"exposures": "exposure", "rates": "rate"}
    chosen = {str(role).strip().lower(): str(name) for role, name in (names or {}).items()}
    for role in (aliases.get(role, role) for role in chosen):
        quantity = split_role(role)[0] if option == "columns" else role
        if role not in _ROLES[option] and quantity not in _QUANTITIES:
            known = listing((*_ROLES[option], *_QUANTITIES))
            by_sex = ", or a quantity and a sex, as in deaths_male" if option == "columns" else ""
            raise InputError(f"Unknown role {quoted(role)} in --{option}. Use {known}{by_sex}.")
    return {aliases.get(role, role): name for role, name in chosen.items()}


def _flattened(sources: Iterable) -> Iterator[Source]:
    for source in sources:
        if isinstance(source, str | os.PathLike | pd.DataFrame | xr.Dataset):
            yield source
        elif isinstance(source, list | tuple | set | Iterator) and not hasattr(source, "read"):
            yield from _flattened(sorted(source, key=str) if isinstance(source, set) else source)
        else:
            raise InputError(
                f"Cannot read a {type(source).__name__}: give a path, a pandas DataFrame or an "
                "xarray Dataset."
            )


def _gather(items: list[Source], sex: str | None, reading: Reading) -> None:
    paths = [item for item in items if not isinstance(item, pd.DataFrame | xr.Dataset)]
    read_files([file for path in paths for file in find_files(path)], reading)
    for number, item in enumerate(items, 1):
        origin = "the frame" if len(items) == 1 else f"source {number}"
        if isinstance(item, pd.DataFrame):
            hints = Hints(columns=reading.columns, sex_codes=reading.sex_codes, units=reading.units)
            reading.blocks += read_frame(item, origin, hints)
        elif isinstance(item, xr.Dataset):
            for frame in frames_of(item, sex, reading.columns):
                reading.blocks += read_frame(frame, origin, Hints())
    if not reading.blocks and not reading.unread_populations:
        details = " ".join([reading.first_refusal, *reading.notes()]).strip()
        raise InputError(f"Found no mortality data in {listing(paths, 5)}. {details}")
    applied = set().union(*(block.roles for block in reading.blocks))
    for role, name in reading.columns.items():
        if reading.blocks and role not in applied:
            raise InputError(f"--columns names {quoted(name)} as {role}, but no table has it.")
    for role, name in reading.sheets.items():
        if reading.blocks and f"sheet {role}" not in applied:
            raise InputError(
                f"--sheets names {quoted(name)}, but none of the files has that name, "
                "nor any part of the workbooks and R files."
            )
