"""Settling what each column of numbers measures, where its name alone leaves a doubt."""

import re
from collections import Counter

import pandas as pd

from bayesmort.data.errors import InputError
from bayesmort.data.labels import listing, option, parse_period, parse_sex, quoted
from bayesmort.data.readers import hmd
from bayesmort.data.readers.dimensions import name_dimensions
from bayesmort.data.readers.headers import HEADER_ROWS, Column, Header
from bayesmort.data.readers.hints import BEST_DATES, Hints, date_in, quantities_in, year_in
from bayesmort.data.readers.numerals import is_missing, is_number
from bayesmort.data.readers.text import Sheet
from bayesmort.data.readers.units import scale_in

_MEASURED = ("deaths", "exposure", "headcount", "rate", "e0", "ex")
_LATER_AGE = re.compile(r"(?i)(?<![a-z])(at[ _]|age[ _]|e)[1-9]\d?(?![\d\w])")
_SAMPLE_ROWS = 20 * HEADER_ROWS


def value_columns(sheet: Sheet, header: Header, hints: Hints, title: str) -> list[Column]:
    """The columns to read, each with a role in _MEASURED, or 'value' if a column gives it."""
    name_dimensions(sheet, header)
    _refuse_other_tables(sheet, header)
    _check_spread(sheet, header)
    _settle_population(sheet, header)
    if is_life_table(header):
        for column in header.having("deaths", "rate"):
            if column.tier and (
                column.name.lower().endswith("dx") or not header.having("exposure")
            ):
                column.role = None
    else:
        _settle_ex(sheet, header)
    if header.having("exposure"):
        _ignore(header.having("headcount"))
    if header.having("deaths") and header.having("exposure", "headcount"):
        _ignore(header.having("rate"))
    if "measure" in header.keys and len(only := header.having(*_MEASURED)) == 1:
        only[0].role = only[0].role if only[0].chosen_as or header.having("value") else "value"
    if header.having(*_MEASURED):
        _ignore(header.having("value"))
    elif header.having("value") and "measure" not in header.keys:
        quantity = _quantity(sheet, header, hints, title)
        for column in header.having("value"):
            column.role = quantity
    _keep_best(sheet, header)
    if not (values := header.having(*_MEASURED, "value")):
        numeric = [
            c.name for c in header.having(None) if any(map(is_number, _sample(sheet, header, c)))
        ]
        last = numeric[-1] if numeric else "NAME"
        raise hmd.UnusedFileError(
            f"{sheet.origin} has no column of deaths, exposures, death rates or life expectancy. "
            f"Its columns are {_names(header)}. Name them, as in "
            f"{option('columns', deaths=last)} or {option('columns', exposure=last)}."
        )
    if header.is_cube and "year" not in header.keys and not values[0].year:
        values[0].year = year_in(title)
        if not values[0].year:
            raise hmd.UnusedFileError(
                f"{sheet.origin} is not by year. It is by {_names(header)}: name the years with "
                "--columns year=NAME, or put its one year in its title."
            )
    aged = "age" in header.keys or values[0].age
    if not aged and header.having("deaths", "exposure", "headcount", "rate"):
        _ignore(header.having("deaths", "exposure", "headcount", "rate"))
        if not (values := header.having("e0", "ex")):
            raise hmd.UnusedFileError(
                f"{sheet.origin} has no column of ages. Its columns are {_names(header)}. "
                "Name it with --columns age=NAME."
            )
    if not aged and (later := _LATER_AGE.search(" ; ".join((title, *hints.labels[:1])))):
        raise hmd.UnusedFileError(
            f"{sheet.origin} says {quoted(later[0])}, and only life expectancy at birth can be "
            "read. For other ages, give deaths and exposures."
        )
    return values


def is_life_table(header: Header) -> bool:
    """Whether dx and ex are a life table's, rather than deaths and exposures."""
    columns = {column.name.lower() for column in header.having("life table")}
    return bool(columns & {"lx", "tx"}) or (
        bool(columns) and any(column.name == "ex" for column in header.columns)
    )


def _refuse_other_tables(sheet: Sheet, header: Header) -> None:
    spread = [column for column in header.having("value") if column.year]
    if "week" in header.keys:
        raise hmd.no_use(sheet.origin, "weekly or monthly data")
    if "cohort" in header.keys and "year" not in header.keys:
        raise hmd.no_use(sheet.origin, "cohort tables")
    if any(parse_period(column.name) for column in spread):
        raise hmd.no_use(sheet.origin, "periods of several years")
    for role in ("year", "age", "sex"):
        if key := header.keys.get(role):
            rivals = [column for column in header.having(role) if column.tier == key.tier]
            if len(rivals) > 1:
                raise _two_columns(sheet, role, rivals)


def _check_spread(sheet: Sheet, header: Header) -> None:
    """Among years or ages, a heading that is neither would lose its column unnoticed."""
    if not (spread := [column for column in header.having("value") if column.year or column.age]):
        return
    above = {parse_sex(cell) for cell in sheet.cells[max(header.row - 1, 0)]} - {None}
    if header.row and len(above) > 1:
        raise InputError(
            f"{sheet.place(header.row - 1)} puts the sexes side by side. Give each its own sheet "
            "or file, or put the sex in a column."
        )
    for column in header.having(None):
        inside = spread[0].index < column.index < spread[-1].index
        numeric = re.search(r"\d" if inside else r"^\W*\d", column.name)
        if column.index > spread[0].index and numeric:
            raise InputError(
                f"{sheet.place(header.row)} has the heading {quoted(column.name)}, "
                f"which is not {'a year' if spread[0].year else 'an age'}."
            )


def _sample(sheet: Sheet, header: Header, column: Column) -> list:
    body = sheet.cells[header.row + 1 :, column.index]
    return [cell for cell in body[:: 1 + len(body) // _SAMPLE_ROWS] if not is_missing(cell)]


def _settle_population(sheet: Sheet, header: Header) -> None:
    """A column called population holds either names or numbers of people."""
    for column in header.having("population"):
        cells = _sample(sheet, header, column)
        if column.tier and column.name.lower().startswith("population") and cells:
            numeric = sum(map(is_number, cells)) > len(cells) / 2
            has_exposure = header.having("exposure", "ex") or "age" not in header.keys
            # Codes repeat from age to age; numbers of people do not.
            varied = len(set(cells)) > max(1, len(cells) / 2)
            named_otherwise = len(header.having("population")) > 1
            if (numeric and (named_otherwise or (varied and not has_exposure))) or (
                numeric and not has_exposure and header.having("deaths", "rate")
            ):
                column.role = "headcount"
            if numeric and _changes_with_age(sheet, header, column):
                column.role = "headcount"
    header.keys.pop("population", None)
    if names := header.having("population"):
        if names[0].tier == 3:  # levels of place, of which the smallest comes last
            names.reverse()
        header.keys["population"] = min(
            names, key=lambda c: (c.tier, -len(set(_sample(sheet, header, c))))
        )


def _changes_with_age(sheet: Sheet, header: Header, column: Column) -> bool:
    """Whether a column differs between the ages of a year, yet is not needed to tell rows apart."""
    if not {"year", "age"} <= header.keys.keys():
        return False
    roles = [role for role in ("year", "age", "sex", "measure") if role in header.keys]
    body = sheet.cells[header.row + 1 :, [*(header.keys[r].index for r in roles), column.index]]
    rows = pd.DataFrame(body, columns=[*roles, "people"])
    rows = rows[(rows["people"] != "") & (rows["year"] != "") & (rows["age"] != "")]
    varies = rows.groupby("year", sort=False)["people"].nunique() > 1
    return bool(varies.mean() > 0.5 and rows.duplicated(roles).mean() < 0.25)


def _settle_ex(sheet: Sheet, header: Header) -> None:
    """Ex is exposure to an actuary, and ex is life expectancy to a demographer."""
    if header.having("exposure", "headcount") or "age" not in header.keys:
        return
    for column in header.having("ex"):
        if "life" in column.name.lower():
            continue
        cells = [str(cell) for cell in _sample(sheet, header, column) if is_number(cell)]
        large = any(re.match(r"\s*(\d{4}|[2-9]\d\d|\d+[,. ]\d{3}[,. ])", cell) for cell in cells)
        if large or (re.search("E[xX]", column.name) and header.having("deaths", "rate")):
            column.role = "exposure"
        elif header.having("deaths", "rate"):
            raise InputError(
                f"In {sheet.origin}, {quoted(column.name)} could be exposure or life expectancy. "
                f"If it is exposure, say so with {option('columns', exposure=column.name)}."
            )


def _quantity(sheet: Sheet, header: Header, hints: Hints, title: str) -> str:
    """What the numbers are, in a table whose headings are only sexes, years or ages."""
    corner = header.keys["age"].name if "age" in header.keys else ""
    texts = (corner, title, *hints.labels, *title.split(";"))
    said = [found[0] for text in texts if len(found := quantities_in(text)) == 1]
    # A title such as "Total population" says whose deaths they are.
    if len(set(said)) > 1 and "headcount" in said[:1] and quantities_in(title) == ["headcount"]:
        said = []
    if said[:1] == ["deaths"] and scale_in(title.replace("%", ""), "rate") != 1:
        said = ["rate"]
    quantity = hints.quantity or next(iter(said), None)
    if quantity == "probability":
        raise hmd.UnusedFileError(
            f"{sheet.origin} has probabilities of death, and the models need counts. "
            "Give deaths, or central death rates, with exposures."
        )
    if quantity not in _MEASURED:
        name = hints.labels[0] if hints.labels else "NAME"
        raise hmd.UnusedFileError(
            f"{sheet.origin} does not say whether its numbers are deaths, exposures, rates or life "
            f"expectancy. Say which with {option('sheets', deaths=name)} or, for counts of people, "
            f"{option('sheets', population=name)} (commas join several), or put that word in the "
            "file's name."
        )
    return "ex" if quantity == "e0" else quantity


def _keep_best(sheet: Sheet, header: Header) -> None:
    dates = [date_in(column.name) for column in header.having("headcount")]
    if dates and all(dates):
        date = min(dates, key=BEST_DATES.index)
        _ignore([c for c in header.having("headcount") if date_in(c.name) != date])
    for role in (*_MEASURED, "value"):
        columns = [c for c in header.having(role) if c.year is None and c.age is None]
        best = min((column.tier for column in columns), default=0)
        _ignore([column for column in columns if column.tier > best])
        columns = [column for column in columns if column.tier == best]
        for sex, count in Counter(column.sex for column in columns).items():
            if count > 1:
                raise _two_columns(sheet, role, [c for c in columns if c.sex == sex])
        if any(column.sex for column in columns):
            _ignore([column for column in columns if not column.sex])


def _ignore(columns: list[Column]) -> None:
    for column in columns:
        column.role = None


def _names(header: Header) -> str:
    return listing((quoted(column.name) for column in header.columns), 12)


def _two_columns(sheet: Sheet, role: str, columns: list[Column]) -> InputError:
    role = {"headcount": "exposure", "ex": "e0", "value": "deaths"}.get(role, role)
    return InputError(
        f"{sheet.origin} has several columns that could be {role}: "
        f"{listing(quoted(column.name) for column in columns)}. "
        f"If their names differ, choose one, as in {option('columns', **{role: columns[0].name})}."
    )
