"""CDC WONDER's exports, with tabs or commas.

Each grouping has two columns, such as "Year" and "Year Code". Rows of totals leave some empty,
and the query is described below a line of dashes.
"""

import math
import re
from dataclasses import replace

import numpy as np

from bayesmort.data.labels import cell_text, listing, parse_sex, quoted, runs
from bayesmort.data.readers import hmd
from bayesmort.data.readers.blocks import Block
from bayesmort.data.readers.headers import Column, role_of
from bayesmort.data.readers.hints import Hints
from bayesmort.data.readers.numerals import ungrouped
from bayesmort.data.readers.publishers.download import Download
from bayesmort.data.readers.tables import read_columns
from bayesmort.data.readers.text import Sheet, each

CREDIT = "CDC WONDER. Centers for Disease Control and Prevention, wonder.cdc.gov"

_OWN_AGES = r"single.year ages|(five|ten).year age groups"
_ROLES = {
    "year": r"year|yearly july 1st estimates",
    "age": rf"{_OWN_AGES}|age( group)?",
    "sex": r"sex|gender",
}
_MEASURES = {"deaths": "deaths", "population": "headcount"}
_PLACES = re.compile(r"(?i)\b(states?|count(y|ies)|regions?|divisions?)\b")
_PART_OF_DEATHS = re.compile(r"(?i)icd|cause|injury|place of death|autopsy|weekday")
_PART_OF_PEOPLE = re.compile(r"(?i)race|hispanic|urbanization")


def read(download: Download, row: int, cells: list[str]) -> list[Block] | None:
    names = _names(cells)
    groupings = {name: i for i, name in enumerate(names) if f"{name} code" in names}
    ages = {name: i for i, name in enumerate(names) if re.fullmatch(_OWN_AGES, name)}
    has_codes = {"age", "age group"} & {*groupings} or names[:3] == ["notes", "year", "year code"]
    if not ({*_MEASURES} & {*names} and (ages or has_codes)):
        return None
    has_exposure = any(role_of(name)[0] in ("exposure", "ex") for name in names)
    return None if has_exposure else _read(download, row, names, groupings | ages)


def _names(cells: list[str]) -> list[str]:
    """The headings, even as R rewrites them. A code stands in for a label that was deleted."""
    names = [re.sub(r"[_.]", " ", cell.lower()) for cell in cells]
    if not any(re.fullmatch(rf"({_OWN_AGES})( code)?", name) for name in names):
        return names
    labels = (name.removesuffix(" code") for name in names)
    return [own if label in names else label for own, label in zip(names, labels, strict=True)]


def _read(download: Download, header: int, names: list[str], others: dict[str, int]) -> list[Block]:
    """`others` starts as all the groupings. Those that have no role name the populations."""
    keys = {}
    for role, pattern in _ROLES.items():
        if name := next((n for n in (*others, *names) if re.fullmatch(pattern, n)), None):
            keys[role] = names.index(name)
            others.pop(name, None)
    if any(re.search(r"month|week\b", name) for name in others):
        raise hmd.UnusedFileError(f"{download.origin} is by month or week. Group it by Year alone.")
    measures = {role: names.index(name) for name, role in _MEASURES.items() if name in names}
    rows, query = _split(download.body(header), names)
    chosen_years = query.get("Year/Month") or query.get("Year", "")
    if "year" not in keys and re.fullmatch(r"\d{4}( \([\w ]+\))?", chosen_years):
        keys["year"] = rows.cells.shape[1]  # an export of one year names it only in the footer
        filled = np.full((len(rows.cells), 1), chosen_years, dtype=object)
        rows = replace(rows, cells=np.hstack([rows.cells, filled]))
    if not {"year", "age"} <= keys.keys():
        raise hmd.UnusedFileError(
            f"{download.origin} is not grouped by both year and age. In CDC WONDER, group the "
            "results by Year, Single-Year Ages and Sex."
        )
    download.check_lengths(header, rows, max(measures.values()))
    rows = rows.take(
        (each(rows.cells[:, [*keys.values(), *others.values()]], str) != "").all(axis=1)
    )
    rows, hints = _whole_years(rows, keys["year"], _about(query, list(others), download))
    ages = rows.cells[:, keys["age"]]
    if "groups" in names[keys["age"]] and "1-4" in ages:
        ages[each(ages, str) == "1"] = "<1"  # the code of infants
    if places := list(others.values()):
        keys["population"] = places[0]
        rows.cells[:, places[0]] = [" / ".join(row) for row in each(rows.cells[:, places], str)]
    counts = list(measures.values())
    rows.cells[:, counts] = each(rows.cells[:, counts], ungrouped)
    known = [Column(i, role, role, tier=0) for role, i in (keys | measures).items()]
    blocks = read_columns(rows, known, replace(hints, title="Mid-year population"))
    labels = [{b.population for b in blocks}, {b.sex for b in blocks}]
    labels += [{label for b in blocks for label in getattr(b, axis)} for axis in ("year", "age")]
    if sum(len(block.age) for block in blocks) < math.prod(map(len, labels)) * len(measures):
        caution = (
            f"{rows.origin} lacks some rows, which are missing, not 0. WONDER hides the smallest "
            "counts, and that biases the remaining rates upwards. Tick Show Zero Values and Show "
            "Suppressed Values."
        )
        blocks = [block.warned(caution) for block in blocks]
    return [replace(block, may_repeat=block.quantity == "exposure") for block in blocks]


def _split(body: Sheet, names: list[str]) -> tuple[Sheet, dict[str, str]]:
    """The rows of data, and the query's parameters from the footer."""
    is_text = (body.cells != "").sum(axis=1) == 1
    is_text &= body.cells[:, 0] != ""
    is_header = each(body.cells[:, 1], str.lower) == names[1]  # of exports joined by hand
    query = _query([cell_text(line) for line in body.cells[is_text, 0]])
    dashes = np.flatnonzero(each(body.cells[:, 0], lambda text: text.strip("'") == "---"))
    if len(dashes):  # a spreadsheet may have cut the footer's sentences at their commas
        is_text[dashes[0] :] |= body.cells[dashes[0] :, 0] != ""
    if is_header.any() and query:
        raise hmd.UnusedFileError(
            f"{body.origin} joins several exports. Give each as its own file."
        )
    return body.take(~is_text & ~is_header), query


def _query(lines: list[str]) -> dict[str, str]:
    """The footer's parameters. A long list of values runs on to the next line."""
    query: dict[str, str] = {}
    last = ""
    for line in lines:
        key, colon, value = line.partition(":")
        if key in ("Help", "Caveats", "Messages", "Footnotes"):
            break
        if colon and len(key) < 60:
            query.setdefault(last := key.strip(), value.strip())
        elif ";" in query.get(last, "") and "---" not in line:
            query[last] += f" {line}"
    return query


def _about(query: dict[str, str], groupings: list[str], download: Download) -> Hints:
    hints = replace(download.hints, credit=CREDIT)
    if "Query Parameters" in query:  # they hold where the table is not grouped by place or sex
        places = [value for key, value in query.items() if _PLACES.search(key)] or ["United States"]
        people = [value for key, value in query.items() if _PART_OF_PEOPLE.search(key)]
        name = " / ".join(re.sub(r" \([\w-]+\)", "", name) for name in (*places, *people))
        sex = parse_sex(query.get("Sex") or query.get("Gender")) or "total"
        hints = replace(hints, population=name, sex=sex)
    limits = [f"{key} {quoted(v)}" for key, v in query.items() if _PART_OF_DEATHS.search(key)]
    limits += [f"groups by {quoted(name)}" for name in groupings if _PART_OF_DEATHS.search(name)]
    if years := re.findall(r"\b[A-Z][a-z]{2}\.?, (\d{4})", query.get("Year/Month", "")):
        limits.append(f"chosen months of {runs(map(int, years))}")
    if limits:
        hints = hints.warned(
            f"{download.origin} does not count all deaths: its query has {listing(limits)}."
        )
    return hints


def _whole_years(rows: Sheet, column: int, hints: Hints) -> tuple[Sheet, Hints]:
    """A partial year has some months' deaths against a whole year's population."""
    labels = each(rows.cells[:, column], str.lower)
    rows.cells[:, column] = each(labels, lambda text: text.partition(" (")[0])
    if partial := [label for label in dict.fromkeys(labels) if "partial" in label]:
        years = listing(label[:4] for label in partial)
        hints = hints.warned(f"Left out {years} in {rows.origin}, which is not a whole year.")
    if provisional := sorted(label[:4] for label in set(labels) if "(provisional)" in label):
        hints = hints.noted(
            f"The deaths of {listing(provisional)} in {rows.origin} are provisional, and WONDER "
            "may give them the people of an earlier year."
        )
    return rows.take(~np.isin(labels, partial)), hints
