"""Tables from Destatis's GENESIS database, in German or English, as laid out or flat."""

import re
from dataclasses import replace

import numpy as np

from bayesmort.data.errors import InputError
from bayesmort.data.labels import quoted
from bayesmort.data.languages import is_total
from bayesmort.data.readers import crosstabs, hmd
from bayesmort.data.readers.blocks import Block
from bayesmort.data.readers.dimensions import kind_of
from bayesmort.data.readers.hints import Hints, date_in
from bayesmort.data.readers.numerals import ungrouped
from bayesmort.data.readers.publishers.download import Download
from bayesmort.data.readers.tables import read_cube
from bayesmort.data.readers.text import each

CREDIT = "Statistisches Bundesamt (Destatis), GENESIS-Online"

# A dot stands for each umlaut, since these files are often opened in the wrong code page.
_TABLE = re.compile(r"(?i)(genesis-)?(tabelle|table): *\d{5}-[\w-]+")
_TITLE = re.compile(r"(Gestorbene|Bev.{1,2}lkerung): .*, (Jahre|Stichtag), ")  # in a workbook
_FLAT_LABEL = re.compile(r"zeit|time|\d+_(auspraegung|variable_attribute)_label")
_VARIABLE = re.compile(
    r"(?i)(stichtag|jahre?|geschlecht|alters(jahre|gruppen)|(bundes)?l.{1,2}nder|kreise"
    r"|regierungsbezirke|nationalit.{1,2}t|familienstand|reference date|years?|sex|age( groups)?"
    r"|(administrative )?districts|nationality|marital status)( \(.*\))?"
)
_SIGNS = {"-": "0", "–": "0", ".": "suppressed", "/": "", "x": ""}
_ADVICE = "From GENESIS, download tables 12613-0003 (deaths) and 12411-0006 (population)."
_UNITED = 1990  # the first year for which Germany's population includes the East


def read(download: Download, row: int, cells: list[str]) -> list[Block] | None:
    names = [name.lower() for name in cells]
    if {"statistik_code", "zeit"} <= {*names} or {"statistics_code", "time"} <= {*names}:
        return _blocks(_flat(download, row, names), "", download.hints)
    if _TABLE.fullmatch("".join(cells)) or (not any(cells[1:]) and _TITLE.match("".join(cells))):
        return _read_laid_out(download, row)
    return None


def _flat(download: Download, header: int, names: list[str]) -> crosstabs.Crosstab:
    """A row for each value. Before 2024 its column was named as in BEVSTD__Bevoelkerung__Anzahl."""
    labels = [i for i, name in enumerate(names) if _FLAT_LABEL.fullmatch(name)]
    about = [names.index(n) for n in ("value_variable_label", "value_unit") if n in names]
    values = [i for i, n in enumerate(names) if n == "value" or ("__" in n and n[-3:] != "__q")]
    if not values:
        raise InputError(f"{download.origin} has no column of values.")
    rows = download.rows(header, [values[0], *about, *labels], values[0])
    if about:
        rows = rows.take(rows.cells[:, 1] == rows.cells[0, 1])  # not the changes or rates beside it
    title = " ".join(map(str, (names[values[0]], *rows.cells[0, 1 : 1 + len(about)])))
    dimensions = [("", each(cells[:, None], str)) for cells in rows.cells[:, 1 + len(about) :].T]
    return crosstabs.Crosstab(rows, dimensions, rows.cells[:, :1], title, "")


def _read_laid_out(download: Download, first: int) -> list[Block]:
    sheet = download.body(first - 1)
    sheet.cells[each(sheet.cells, _VARIABLE.fullmatch).astype(bool)] = ""
    if (table := crosstabs.cut(sheet)) is None:
        raise InputError(f"{sheet.origin} has no table under its title. Is the file cut short?")
    title = next((line for line in table.title.split(" ; ") if not _TABLE.fullmatch(line)), "")
    place = title.partition(":")[2].partition(",")[0].strip()
    return _blocks(table, "" if _VARIABLE.fullmatch(place) else place, download.hints)


def _blocks(table: crosstabs.Crosstab, place: str, hints: Hints) -> list[Block]:
    """States and nationalities become populations, and their total keeps the plain name."""
    origin, found, names = table.rows.origin, {}, np.full((1, 1), place, dtype=object)
    for _, labels in table.dimensions:
        labels = each(labels, lambda label: re.sub("Ã¤|\ufffd", "ä", label))
        if (kind := kind_of(set(labels.flat))) in ("year", "age", "sex"):
            found[kind] = labels
        else:  # digits are a region's code, beside its name
            own = each(labels, lambda label: "" if is_total(label) or label.isdigit() else label)
            names = each(names + " / " + own, lambda name: name.strip(" /"))
    if not {"year", "age"} <= found.keys():
        raise hmd.UnusedFileError(f"{origin} is not by year and age. {_ADVICE}")
    quantity = _quantity(table.title, origin)
    for label in set(found["year"].flat) if quantity == "headcount" else ():
        if not label.isdigit() and not re.search(r"31\D12|12\D31", label):
            raise hmd.UnusedFileError(
                f"{origin} has figures for {quoted(label)}, which is not a year or a 31 December."
            )
    title = f"Population {date_in(table.title) or ''}" if quantity == "headcount" else "Deaths"
    values = each(table.values, lambda text: _SIGNS.get(text, text))
    if re.search(r"(\(|__| )(1000|Tsd\.?)(\)|$| \d{5})", table.title):
        title += " ; in thousands"
    else:
        values = each(values, ungrouped)
    found["country"] = each(names, lambda name: name or "Insgesamt")
    sheet = replace(table, dimensions=list(found.items()), values=values).sheet()
    hints = replace(
        hints, credit=CREDIT, quantity=quantity, sex="total", title=title, is_published=True
    )
    return [
        _without_the_west_alone(block) for block in read_cube(sheet, replace(hints, columns={}))
    ]


def _quantity(title: str, origin: str) -> str:
    if not re.search(r"(?i)vorausber|projection|sterbetafel|life table|(je|per) 1[ ,]?000", title):
        if re.search(r"(?i)gestorbene|sterbef|deaths", title):
            return "deaths"
        if re.search(r"(?i)bev.{1,2}lkerung|population", title):
            return "headcount"
    raise hmd.UnusedFileError(f"{origin} counts neither deaths nor the population. {_ADVICE}")


def _without_the_west_alone(block: Block) -> Block:
    is_germany = block.population in ("Deutschland", "Germany") and block.quantity == "exposure"
    if not is_germany or block.year.min() >= _UNITED:
        return block
    caution = (
        f"Left out the years before {_UNITED} in {block.origin}: those populations are of West "
        "Germany alone, while GENESIS's deaths are of all Germany."
    )
    if block.year.max() < _UNITED:
        raise hmd.UnusedFileError(caution)
    return block.take(block.year >= _UNITED).warned(caution)
