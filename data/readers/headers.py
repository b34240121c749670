"""Finding a table's header row, and the role of each of its columns."""

import re
from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import lru_cache

import numpy as np

from bayesmort.data import limits
from bayesmort.data.labels import (
    cell_text,
    parse_age,
    parse_period,
    parse_sex,
    parse_year,
    split_role,
)
from bayesmort.data.languages import COUNT, DEATHS, HEADINGS, PEOPLE, YEAR_OF, folded
from bayesmort.data.readers.exposures import without_basis
from bayesmort.data.readers.hints import date_in, quantities_in, sex_in, words
from bayesmort.data.readers.numerals import is_missing, is_number
from bayesmort.data.readers.text import Sheet
from bayesmort.data.readers.units import mentions_per, without_scale

HEADER_ROWS = 100
KEYS = ("population", "year", "age", "sex", "measure", "width", "open", "cohort", "week")

_REMARK = re.compile(
    r"[(\[]\s*(n|no\.?|n\.º|number|counts?|(in )?(person.)?years|central|mid.year|observed|actual"
    r"|[dem]xt?|e0|\d)\s*[)\]]"
)
_ROLES = {
    name: (role, tier)
    for role, tiers in HEADINGS.items()
    for tier, names in enumerate(tiers.split("|"), 1)
    for name in names.split()
}


@dataclass
class Column:
    """One column. `role` is a key of HEADINGS, or None where the name means nothing to us."""

    index: int
    name: str
    role: str | None
    tier: int = 1  # 0 where the user named it
    sex: str | None = None
    year: int | None = None
    age: tuple[int, float] | None = None
    chosen_as: str = ""  # its key in the user's --columns


@dataclass
class Header:
    row: int
    columns: list[Column]
    keys: dict[str, Column] = field(default_factory=dict)
    is_cube: bool = False  # every column of labels is a dimension of the table

    @property
    def is_wide(self) -> bool:
        return any(column.year or column.age for column in self.columns)

    def having(self, *roles: str | None) -> list[Column]:
        return [column for column in self.columns if column.role in roles]

    def choose_keys(self) -> None:
        for role in KEYS:
            if candidates := self.having(role):
                self.keys[role] = min(candidates, key=lambda column: column.tier)


@lru_cache(4096)
def role_of(name: object) -> tuple[str | None, int, str | None]:
    """The role, its tier and the sex that a name such as 'Deaths (male)' gives."""
    if sex := parse_sex(name):
        return ("year", 2, None) if name == "t" else ("value", 1, sex)
    text = without_basis(without_scale(str(name)[:200]))
    if date_in(text) and quantities_in(text) == ["headcount"] and len(words(text)) < 8:
        return "headcount", 1, sex_in(text)
    key = _key_role(text)
    parts = [word for word in words(_REMARK.sub(" ", text)) if word != "in"]
    if "".join(parts) not in _ROLES:
        sex = next(filter(None, map(parse_sex, parts)), None)
        parts = [word for word in parts if not parse_sex(word)]
    joined = "".join(parts)
    if joined not in _ROLES and (glued := re.fullmatch(r"(.*?)(female|male)s?(.*)", joined)):
        sex, joined = parse_sex(glued[2]), glued[1] + glued[3]
    role, tier = _ROLES.get(joined, (None, 1))
    if role is None and re.fullmatch(f"({COUNT}(de|di)?)?{DEATHS}{COUNT}?", folded(joined)):
        role = "deaths"
    elif role is None and re.fullmatch(PEOPLE, folded(joined)):
        role = "headcount"
    if role == "population" and sex and joined == "population":
        role = "headcount"
    elif role is None or (role in KEYS and sex):
        role, tier = key
    if mentions_per(str(name)) and role != "rate":
        role = "rate" if role == "deaths" and "%" not in str(name) else None
    return role, tier, None if role in KEYS else sex


def _key_role(text: str) -> tuple[str | None, int]:
    """A remark, a code or a footnote's number can change what is measured, but not a label."""
    bare = re.sub(r"[(\[].*", "", text)
    plain = bare if parse_age(bare) else re.sub(r"^(\w+( \w+)?:|\w+ -) |( \d\d?)+$", "", bare)
    role, tier = _ROLES.get("".join(words(plain)), (None, 1))
    if role in KEYS:
        return role, tier if plain == bare else 3
    return ("year", 3) if re.fullmatch(YEAR_OF, folded(bare)) else (None, 1)


def find_header(sheet: Sheet, chosen: Mapping[str, str]) -> Header | None:
    """The first row that names a table's columns and has the table's rows under it."""
    top = sheet.cells[: HEADER_ROWS + 20]
    filled = [row for row in range(len(top)) if any(str(cell).strip() for cell in top[row])]
    pending, pending_at = None, 0
    for position, row in enumerate(filled):
        close = pending is not None and position - pending_at <= 5
        header = as_header(row, _aligned(sheet, row), chosen)
        # A row of deaths near 2000 can pass for a row of years; one that has names cannot be data.
        # Nor can a row be a header that has a year and an age under those names, as YR is a unit.
        under = pending is not None and close and is_data(top[row], pending)
        if pending and under and (not _has_names(header) or _has_labels(top[row], pending)):
            return pending
        if header:
            pending, pending_at = header, position
    return None


def _has_names(header: Header | None) -> bool:
    return header is not None and any(
        key.tier < 3 for role, key in header.keys.items() if role in ("year", "age")
    )


def _has_labels(cells: np.ndarray, header: Header) -> bool:
    year, age = header.keys.get("year"), header.keys.get("age")
    return bool(year and age and parse_year(cells[year.index]) and parse_age(cells[age.index]))


def _aligned(sheet: Sheet, row: int) -> list:
    """R writes no name over its row names, so that its header is one cell short."""
    cells, lengths = list(sheet.cells[row]), sheet.lengths
    if lengths is None or row + 2 >= len(lengths) or lengths[row] + 1 != lengths[row + 1]:
        return cells
    counted = list(sheet.cells[row + 1 : row + 3, 0]) == ["1", "2"]
    if (counted or parse_year(cells[0])) and str(sheet.cells[row + 1, lengths[row]]).strip():
        return ["", *cells[:-1]]
    return cells


def as_header(row: int, cells: list, chosen: Mapping[str, str]) -> Header | None:
    named = [
        (i, " ".join(cell_text(cell).split())) for i, cell in enumerate(cells) if str(cell).strip()
    ]
    if len(named) < 2:
        return None
    columns = [Column(i, name, *role_of(name)) for i, name in named]
    _apply_choices(columns, chosen)
    header = Header(row, columns)
    years = [c for c in header.having("year") if c.tier < 2] or header.having("year")
    if not _spread_years(header, bool(years)):
        if not years and named[0][0] == 1 and all(parse_age(name) for _, name in named):
            years = [Column(0, "", "year", tier=3)]  # an empty corner, with ages across the top
            columns += years
        if not years and not (header.having("cohort") and header.having("age")):
            return None
        if not header.having("age") and not header.having("week"):
            _spread_ages(header)
        if sum(is_number(column.name) for column in header.having(None)) > len(columns) / 3:
            return None
    header.choose_keys()
    return header


def cube_header(names: list[str], chosen: Mapping[str, str]) -> Header:
    """The header of a table that has a column for each dimension, and then one of numbers."""
    columns = [Column(i, name, *role_of(name)[:2]) for i, name in enumerate(names)]
    for column in columns[:-1]:
        column.role = column.role if column.role in (*KEYS, "unit") else None
    _apply_choices(columns, chosen)
    header = Header(0, columns, is_cube=True)
    header.choose_keys()
    return header


def _apply_choices(columns: list[Column], chosen: Mapping[str, str]) -> None:
    for key, name in chosen.items():
        (role, sex), name = split_role(key), " ".join(name.split())
        exact = [column for column in columns if column.name == name]
        names = name.casefold().split("+") if role == "sum" else [name.casefold()]
        if found := exact or [c for c in columns if c.name.casefold() in names]:
            for column in columns:
                if column.role == role and not column.chosen_as:
                    column.role = None
            for column in found:
                column.role, column.tier, column.chosen_as = role, 0, key
                column.sex = sex or column.sex


def _spread_years(header: Header, has_year: bool) -> bool:
    """Recognise a wide table with a column for each year."""
    first, last = limits.CALENDAR_YEARS
    dated = [
        (column, year)
        for column in header.having(None)
        if (year := parse_year(column.name) or parse_period(column.name)) is not None
    ]
    plausible = sum(first <= year <= last for _, year in dated)
    numbers = [c for c in header.columns if is_number(c.name) and parse_year(c.name) is None]
    if not dated or numbers or plausible <= 0.6 * len(dated) or not first <= dated[0][1] <= last:
        return False
    before = [column for column in header.columns if column.index < dated[0][0].index]
    if any(c.role is None and parse_age(c.name) for c in before) or (
        len(dated) == 1 and (has_year or not header.having("age"))
    ):
        return False
    if not header.having("age") and not any(c.role == "population" for c in before):
        if dated[0][0].index == 0:
            return False
        corner = dated[0][0].index - 1
        header.columns = [column for column in header.columns if column.index != corner]
        name = next((column.name for column in before if column.index == corner), "")
        header.columns.append(Column(corner, name, "age", tier=3))
    for column in header.having("year", "value"):
        column.role = None
    for column, year in dated:
        column.role, column.year = "value", year
    return True


def _spread_ages(header: Header) -> None:
    """Recognise a wide table with a column for each age."""
    aged = [(c, age) for c in header.having(None) if (age := parse_age(c.name))]
    if len(aged) >= 2:
        for column in header.having("value"):
            column.role = None
        for column, age in aged:
            column.role, column.age = "value", age


def is_data(cells: np.ndarray, header: Header) -> bool:
    keys = header.keys
    if key := keys.get("year") or keys.get("cohort"):
        cell = str(cells[key.index]).strip()
        return bool(parse_year(cell) is not None or re.match(r"\d{4}", cell))
    values = [cells[column.index] for column in header.having("value")]
    if not any(is_number(cell) or is_missing(cell) for cell in values):
        return False
    return "age" not in keys or parse_age(cells[keys["age"].index]) is not None
