"""The UN's World Population Prospects: CSV files, workbooks, the wpp packages and the Data Portal.

Counts are in thousands in the first three. Projections are left out.
"""

import datetime
import re
from dataclasses import replace

import numpy as np

from bayesmort.data.labels import listing, parse_age, parse_period, parse_sex, parse_year, quoted
from bayesmort.data.readers import hmd
from bayesmort.data.readers.blocks import DECEMBER, JANUARY, MID_YEAR, UNDATED, Block
from bayesmort.data.readers.headers import KEYS, Column
from bayesmort.data.readers.hints import quantities_in, sex_in
from bayesmort.data.readers.publishers.download import Download
from bayesmort.data.readers.sections import text_of
from bayesmort.data.readers.tables import read_columns
from bayesmort.data.readers.text import Sheet, each

CREDIT = "United Nations, Population Division. World Population Prospects, population.un.org/wpp"

_KEYS = {
    "population": ("location", "country", "name", "region, subregion, country or area *"),
    "code": ("locid", "country_code", "location code", "country code"),
    "year": ("time", "year", "reference date (as of 1 july)", "period"),
    "age": ("agegrpstart", "age", "age (x)"),
    "width": ("agegrpspan", "age interval (n)"),
    "sex": ("sex",),
    "variant": ("variant",),
}
_QUANTITIES = {"death": "deaths", "pop": "exposure", "mx": "rate", "e0": "e0", "lex": "e0"}
_PORTAL = ("location", "time", "sex", "age", "value", "indicatorname", "variant", "sourceyear")
_INDICATORS = {
    "deaths": r"deaths by .*age",
    "headcount": r"(annual )?population by .*age",
    "rate": r"age.specific mortality rate",
    "e0": r"life expectancy at birth",
}
_CSV_COLUMN = re.compile(r"(death|pop|lex)(male|female|total|(?<=lex))")
_R_NAME = re.compile(r"(?<![a-z])(e0|mx|pop)([mfb])(?=proj|[15_]|$|\W)", re.IGNORECASE)


def read(download: Download, row: int, cells: list[str]) -> list[Block] | None:
    names = [name.lower() for name in cells]
    if {*_PORTAL} <= {*names}:
        return _read_portal(download, row, [names.index(name) for name in _PORTAL])
    joined = [re.sub(r"[\s_.]", "", name) for name in names]  # LocID, Loc ID or loc_id
    if is_csv := {"locid", "location", "time"} <= {*joined}:
        names = joined
    keys = {
        role: next(names.index(name) for name in known if name in names)
        for role, known in _KEYS.items()
        if {*known} & {*names}
    }
    if not keys:
        return None
    title = f"{' '.join(download.hints.labels)} ; {text_of(download.top, range(row))}"
    if is_csv:
        return _read(download, row, keys, _csv_columns(names), _csv_date(title), title)
    if _KEYS["population"][-1] in names:
        return _read(download, row, keys, _workbook_columns(names, title), MID_YEAR, title)
    if "country_code" in names and ("population" in keys or _R_NAME.search(f"{title} {names}")):
        keys.setdefault("population", keys["code"])  # the long tables have no names
        if columns := _package_columns(names, title, download.origin):
            return _read(download, row, keys, columns, DECEMBER, title)
    return None


def _read_portal(download: Download, header: int, columns: list[int]) -> list[Block]:
    """The Data Portal has a row for each value, and counts people, not thousands of them."""
    table = download.rows(header, columns, max(columns))
    indicators, variants = each(table.cells[:, 5:7], str.lower).T
    is_estimate = each(variants, ("median", "medium", "estimates").__contains__).astype(bool)
    hints = replace(download.hints, credit=CREDIT, title="Mid-year population")
    blocks = []
    for quantity, pattern in _INDICATORS.items():
        rows = table.take(each(indicators, re.compile(pattern).match).astype(bool) & is_estimate)
        roles = ("population", "year", "sex", None if quantity == "e0" else "age", quantity)
        known = [Column(i, _PORTAL[i], role, tier=0) for i, role in enumerate(roles) if role]
        if len(rows.lines):
            title = f"WPP {rows.cells[0, -1]}"
            blocks += _before_projections(read_columns(rows, known, hints), title)
    if not blocks:
        found = listing(map(quoted, dict.fromkeys(table.cells[:, 5])), 3)
        raise hmd.UnusedFileError(
            f"{download.origin} has {found}. From the UN's Data Portal, export the median of "
            "deaths and of the population by 1-year age groups and sex."
        )
    return blocks


def _csv_columns(names: list[str]) -> list[Column]:
    found = ((i, _CSV_COLUMN.fullmatch(name)) for i, name in enumerate(names))
    columns = [
        Column(i, "", _QUANTITIES[m[1]], sex=parse_sex(m[2]) or "total") for i, m in found if m
    ]
    return columns or [Column(i, "", "e0") for i, name in enumerate(names) if name == "ex"]


def _csv_date(title: str) -> str | None:
    """The files of people and of exposures have the same columns, and differ only in name."""
    for word, date in (("exposure", None), ("1january", JANUARY), ("populationby", MID_YEAR)):
        if word in re.sub(r"[\W_]", "", title.lower()):
            return date
    return UNDATED


def _workbook_columns(names: list[str], title: str) -> list[Column]:
    at_birth = r"(male |female )?life expectancy at birth(, both sexes)? \(years\)"
    if found := [(i, n) for i, n in enumerate(names) if re.fullmatch(at_birth, n)]:
        return [Column(i, "", "e0", sex=sex_in(name) or "total") for i, name in found]
    subject = next(iter(re.findall(r"File [^;]*", title)), title)
    sex = sex_in(subject) or "total"
    if "expectation of life e(x)" in names:
        return [Column(names.index("expectation of life e(x)"), "", "e0", sex=sex)]
    said = quantities_in(re.sub(r"File \S+|World Population Prospects", "", subject))
    quantity = {"headcount": "exposure"}.get(said[0], said[0]) if len(said) == 1 else ""
    if quantity not in ("deaths", "exposure", "e0"):
        return []
    ages = ((i, parse_age(name)) for i, name in enumerate(names))
    return [Column(i, "", quantity, sex=sex, age=age) for i, age in ages if age]


def _package_columns(names: list[str], title: str, origin: str) -> list[Column]:
    """Long, with columns such as e0F and popM, or wide, with the years across and such a name."""
    long = ((i, _R_NAME.fullmatch(name)) for i, name in enumerate(names))
    if columns := [Column(i, "", _QUANTITIES[m[1]], sex=parse_sex(m[2])) for i, m in long if m]:
        return columns
    if named := _R_NAME.search(title):
        quantity, sex = _QUANTITIES[named[1].lower()], parse_sex(named[2])
    elif "age" not in names and ("last.observed" in names or quantities_in(title) == ["e0"]):
        quantity, sex = "e0", sex_in(title)
    else:
        return []
    years = {i: year for i, name in enumerate(names) if (year := parse_year(name))}
    if any(map(parse_period, names)) or (len(years) > 1 and {*np.diff([*years.values()])} == {5}):
        raise _five_yearly(origin)
    return [Column(i, "", quantity, sex=sex, year=year) for i, year in years.items()]


def _five_yearly(origin: str) -> hmd.UnusedFileError:
    return hmd.UnusedFileError(
        f"{origin} is by five-year periods, and the models need single years. The UN's revisions "
        "from 2022 have those.",
        "periods of several years",
    )


def _read(
    download: Download,
    header: int,
    keys: dict[str, int],
    columns: list[Column],
    date: str | None,
    title: str,
) -> list[Block]:
    origin = download.origin
    by_age = "age" in keys or any(column.age for column in columns)
    columns = [column for column in columns if by_age or column.role == "e0"]
    if not columns or ("year" not in keys and not columns[0].year) or "percentage" in title.lower():
        raise hmd.UnusedFileError(
            f"{origin} has no deaths or people by year and age, nor life expectancy. From the UN, "
            "download DeathsBySingleAgeSex and PopulationExposureBySingleAgeSex."
        )
    if re.search(r"(e0|pop(Age)?)[MFB]?proj", title):
        raise hmd.UnusedFileError(f"{origin} holds projections, not estimates.", "projections")
    places = [*keys.values(), *(column.index for column in columns)]
    rows = _estimates(download.rows(header, places, columns[-1].index), list(keys))
    if "code" in keys:
        rows = _once_each(rows, list(keys))
    if "age" in keys:
        ages = rows.cells[:, list(keys).index("age")]
        ages[each(ages, str) == "100"] = "100+"
    known = [Column(i, role, role, tier=0) for i, role in enumerate(keys) if role in KEYS]
    for i, column in enumerate(columns, len(keys)):
        role = "headcount" if column.role == "exposure" and date else column.role
        known.append(replace(column, index=i, name="in thousands", role=role))  # if it is a count
    hints = replace(download.hints, credit=CREDIT, labels=(), title=f"Population {date}")
    return _before_projections(read_columns(rows, known, hints), title)


def _estimates(rows: Sheet, roles: list[str]) -> Sheet:
    """Without the other variants, and the rows that only head a group of regions."""
    if "variant" in roles:
        variants = each(rows.cells[:, roles.index("variant")], str.lower)
        rows = rows.take((variants == "estimates") | (variants == "medium"))
    if "year" in roles:
        years = rows.cells[:, roles.index("year")]
        if len(years) and parse_period(years[-1]):
            raise _five_yearly(rows.origin)
        headings = (years == "") & np.isin(rows.cells[:, -1], ("", "...", "…"))
        rows = rows.take(~headings)
    if not len(rows.lines):
        raise hmd.UnusedFileError(f"{rows.origin} holds no estimates.", "projections")
    return rows


def _before_projections(blocks: list[Block], title: str) -> list[Block]:
    """A revision's estimates end with the year before it."""
    revision = re.search(r"(?i)(?:wpp|world population prospects)\W?(20\d\d)", title)
    origin, estimates = blocks[0].origin, []
    for block in blocks:
        if revision:
            first = int(revision[1]) + (block.counted == JANUARY)
            told = block.noted(f"Left out the UN's projections in {origin}, from {first}.")
        else:
            first = datetime.date.today().year
            told = block.warned(
                f"{origin} runs on into the UN's projections, and does not say where they start. "
                "Choose the years of the estimates with --years."
            )
        if block.year.min() < first:
            estimates.append(block if block.year.max() < first else told.take(block.year < first))
    if not estimates:
        raise hmd.UnusedFileError(f"{origin} holds projections, not estimates.", "projections")
    return estimates


def _once_each(rows: Sheet, roles: list[str]) -> Sheet:
    """A region may stand under several codes. Unless its figures repeat, it gets its code."""
    name_at, code_at, values_from = roles.index("population"), roles.index("code"), len(roles)
    names, codes = each(rows.cells[:, [name_at, code_at]], str).T
    first: dict[str, str] = {}
    kept = np.ones(len(names), dtype=bool)
    for name, code in dict.fromkeys(zip(names, codes, strict=True)):
        if first.setdefault(name, code) != code:
            own, original = ((names == name) & (codes == one) for one in (code, first[name]))
            rows.cells[own, name_at] = f"{name} ({code})"
            if np.array_equal(rows.cells[own, values_from:], rows.cells[original, values_from:]):
                kept &= ~own
    return rows.take(kept)
