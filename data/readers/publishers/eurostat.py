r"""Eurostat's TSV and SDMX-CSV files, with codes, labels or both.

A TSV file has a row for each series, under `freq,unit,sex,age,geo\TIME_PERIOD` and the years, with
flags after the values. SDMX-CSV has a row for each value, and names its dataset in every row.
"""

import re
from dataclasses import replace

import numpy as np
import pandas as pd

from bayesmort.data.errors import InputError
from bayesmort.data.labels import listing, parse_age, parse_year, quoted
from bayesmort.data.languages import is_total, is_unknown
from bayesmort.data.readers import hmd
from bayesmort.data.readers.blocks import MID_YEAR, Block
from bayesmort.data.readers.dimensions import long_sheet
from bayesmort.data.readers.hints import Hints, date_in, quantities_in
from bayesmort.data.readers.numerals import ungrouped
from bayesmort.data.readers.publishers.download import Download
from bayesmort.data.readers.tables import read_cube
from bayesmort.data.readers.text import Sheet, each

CREDIT = "Eurostat. ec.europa.eu/eurostat"

_DATASETS = {
    "deaths": r"demo_(r_)?m(agec|aeduc|arstac|acbc|aczc)|hlth_cd_aro",
    "headcount": r"demo_(r_)?(pjan|d2jan)|migr_pop\d",
    "e0": r"demo_(r_)?(mlexpec|mlifexp|mlife)",
}
_SERIES = re.compile(r"(?i)(.*\\|.*,.*/)(time_period|time)")
_FLAG = re.compile(r"(?<=[\d:])(\s+[a-z]{0,5}(@[A-Za-z])?)+$|(?<=:)@?[a-zC]$")
_AGGREGATE = re.compile(r"(EU|EA|EEA|EFTA)(\d\d\w*)?|Euro.*")
_FLAG_COLUMNS = ("obs_flag", "obs_status", "conf_status", "flags", "flag and footnotes")
_UNITS = ("", "THS", "THOUSAND", "NR", "NUMBER", "NOMBRE", "ANZAHL", "PER", "PERSON")
# The Data Browser labels a download in the language of its page.
_OPEN_LABEL = re.compile(r"y_open|open.ended age class|offene altersklasse|classe d.âge ouverte")
_EVERYONE = ("LIFEXP", "A-R_V-Y", "TOT_RESID", "TOT_IN", "COMPLET")
_ABOUT = ("dataflow", "structure", "structure_id", "structure_name", "action", "freq", "unit")


def read(download: Download, row: int, cells: list[str]) -> list[Block] | None:
    names = [name.partition(":")[0].strip().lower() for name in cells]
    if corner := next((i for i, name in enumerate(names, 1) if _SERIES.fullmatch(name)), 0):
        return _read_series(download, row, names, corner)
    is_sdmx = {"geo", "age", "time_period", "obs_value"} <= {*names} and "measure" not in names
    if is_sdmx or _is_older_or_from_r(names, download.hints):
        return _read_observations(download, row, names)
    if names[:1] == ["dataset"] and re.search(r"\[demo_\w+", " ".join(cells)):
        raise hmd.UnusedFileError(
            f"{download.origin} is a page of Eurostat's Data Browser. Download the dataset as "
            "SDMX-CSV or TSV instead.",
            "pages of the Data Browser",
        )
    return None


def _is_older_or_from_r(names: list[str], hints: Hints) -> bool:
    """The earlier Data Explorer wrote `Value`, and the eurostat package for R writes `values`."""
    if {"geo", "time", "value", "flag and footnotes"} <= {*names}:
        return True
    is_named = any(re.search(code, " ".join(hints.labels).lower()) for code in _DATASETS.values())
    has_time = "time" in names or "time_period" in names
    has_values = "values" in names or ("value" in names and is_named)
    return {"geo", "age", "unit"} <= {*names} and has_time and has_values


def _read_series(download: Download, header: int, names: list[str], corner: int) -> list[Block]:
    """The key fills `corner` cells: one as published, or several once split at its commas."""
    dimensions = re.split(r"[,\\/]", ",".join(names[:corner]))[:-1]
    columns = [i for i in range(corner, len(names)) if re.search(r"\d", names[i])]
    if not (years := [parse_year(names[i]) for i in columns]) or None in years:
        raise hmd.UnusedFileError(f"{download.origin} does not have a year over each column.")
    rows = download.rows(header, None, columns[-1])
    keys = [",".join(key).split(",") for key in each(rows.cells[:, :corner], str)]
    if bad := [i for i, key in enumerate(keys) if len(key) != len(dimensions)]:
        raise InputError(f"{rows.place(bad[0])} does not have a code for each of {names[0]}.")
    codes = np.array(keys, dtype=object).reshape(-1, len(dimensions))
    series = dict(zip(dimensions, codes.T, strict=True))
    series.pop("", None)  # the numbers of the rows, as R and pandas save them
    return _blocks(rows, series, np.array([years]), rows.cells[:, columns], download.hints)


def _read_observations(download: Download, header: int, names: list[str]) -> list[Block]:
    time = "time_period" if "time_period" in names else "time"
    value = next(name for name in ("obs_value", "values", "value") if name in names)
    # Version 2.0 may follow each column of codes with one of labels.
    labelled = (
        range(names.index("structure_name") + 2, len(names), 2) if "structure_name" in names else ()
    )
    wanted = [n for i, n in enumerate(names) if n and i not in labelled and n != "last update"]
    if not {time, value} <= {*wanted}:
        raise InputError(f"The headings of {download.origin} do not pair each code with a label.")
    columns = [names.index(name) for name in wanted]
    rows = download.rows(header, columns, names.index(value))
    found = dict(zip(wanted, rows.cells.T, strict=True))
    # R's time_format = "date_last" names a year by its last day, though people are of its first.
    periods = each(found.pop(time), lambda text: text.partition(":")[0].removesuffix("-12-31"))
    if re.fullmatch(r"\d{4}-?[QMWS]?\d\d?", periods[0]):
        raise hmd.UnusedFileError(f"{download.origin} is not by whole years.")
    cells = found.pop(value).copy()
    for name in found.keys() & set(_FLAG_COLUMNS):  # put them where a TSV file has them
        flags = each(found[name], _letters)
        flagged = flags != ""
        cells[flagged] = each(cells[flagged], lambda text: f"{text or ':'} ") + flags[flagged]
    series = {name: codes for name, codes in found.items() if name not in _FLAG_COLUMNS}
    return _blocks(rows, series, periods[:, None], cells[:, None], download.hints)


def _blocks(
    rows: Sheet, series: dict[str, np.ndarray], years: np.ndarray, cells: np.ndarray, hints: Hints
) -> list[Block]:
    """`cells` has a row for each of `rows`, and `years` broadcasts to it."""
    if not {"age", "geo"} <= series.keys():
        raise hmd.UnusedFileError(
            f"{rows.origin} has no figures by age and place. From Eurostat, download demo_magec "
            "and demo_pjan."
        )
    dataset = " ".join(str(series[n][0]) for n in ("dataflow", "structure_id") if n in series)
    series = {name: each(codes, _code) for name, codes in series.items()}
    hints = _meaning(dataset, series.get("unit"), rows.origin, hints)
    labels = {"year": years} | {name: series[name][:, None] for name in ("age", "geo")}
    for name in (name for name in series if name not in (*labels, *_ABOUT)):
        labels[name] = each(series[name][:, None], lambda c: "TOTAL" if c in _EVERYONE else c)
    sheet = long_sheet(rows.origin, list(labels.items()), cells, rows.lines[:, None])
    sheet = replace(sheet, delimiter=rows.delimiter)
    year, _, geo, *_, values = sheet.cells[1:].T
    marked = np.flatnonzero([not str(value).strip().isdigit() for value in values])
    broken = marked[each(values[marked], re.compile(r"\d[\sa-z]*b").search).astype(bool)]
    breaks = set(zip(geo[broken], each(year[broken], parse_year), strict=True))
    values[marked] = each(values[marked], _value)
    if hints.quantity != "e0":
        values[marked] = values[marked] if hints.footer else each(values[marked], ungrouped)
        sheet, hints = _with_open_ages(sheet, hints)
    if len(sheet.cells) == 1:
        raise hmd.UnusedFileError(f"{rows.origin} has only totals. Download all the single ages.")
    blocks = []
    for block in read_cube(sheet, hints):
        own = tuple(year for place, year in breaks if place == block.population and year)
        if _AGGREGATE.fullmatch(str(block.population)):
            block = block.noted(
                f"{rows.origin} has groups of countries, such as the EU; --populations chooses."
            )
        blocks.append(replace(block, breaks=own))
    return blocks


def _code(text: str) -> str:
    """With both codes and labels, a cell is 'Y1:1 year'."""
    return re.sub(r"^([A-Z0-9_-]+):.*", r"\1", text)


def _letters(flags: str) -> str:
    """The flags 'b' and 'c', from their codes ('bp', 'b|C') or from their labels."""
    code = flags.lower().partition(":")[0]
    if len(code) > 6:
        code = "b" * bool(re.search("break|rupture|bruch", code)) + "c" * ("confiden" in code)
    return "".join(letter for letter in "bc" if letter in code)


def _value(text: str) -> str:
    if re.fullmatch(r":[\sa-z]*(@C|c[\sa-z]*)", text):
        return "confidential"
    return _FLAG.sub("", text).strip(":")


def _meaning(dataset: str, units: np.ndarray | None, origin: str, hints: Hints) -> Hints:
    """With the quantity, and words for its date and its unit."""
    unit = "|".join(dict.fromkeys(map(str.upper, pd.unique(units)))) if units is not None else ""
    named = dataset or " ".join(hints.labels)
    known = [name for name, pattern in _DATASETS.items() if re.search(pattern, named.lower())]
    if not known and (other := re.search(r"(demo|proj|hlth|migr)_\w+", named.lower())):
        raise hmd.UnusedFileError(
            f"{origin} is Eurostat's {other[0]}, which cannot be used. Download demo_magec (deaths "
            "by age at last birthday) and demo_pjan (population)."
        )
    said = [found[0] for text in hints.labels if len(found := quantities_in(text)) == 1]
    quantity = next(iter(known or ["e0"] * (unit in ("YR", "YEAR")) or said), None)
    quantity = "headcount" if hints.quantity == "exposure" else hints.quantity or quantity
    if quantity not in ("deaths", "headcount", "exposure", "e0"):
        raise hmd.UnusedFileError(
            f"{origin} does not say what it counts. Put Eurostat's code for it in the file's name, "
            "as in demo_magec.tsv, or the word deaths or population, or say which it is with "
            "--sheets deaths=FILE,exposure=FILE."
        )
    if quantity != "e0" and unit not in _UNITS:
        raise hmd.UnusedFileError(f"{origin} has the unit {quoted(unit)}. Choose NR, for numbers.")
    is_mean = not known and date_in(" ".join(hints.labels)) == MID_YEAR
    title = "Mid-year population" if is_mean else "Population on 1 January"
    footer = "in thousands" if unit.startswith("TH") else ""
    told = replace(
        hints, credit=CREDIT, quantity=quantity, sex="total", labels=(), is_published=True
    )
    return replace(told, title=title if quantity == "headcount" else "", footer=footer)


def _with_open_ages(sheet: Sheet, hints: Hints) -> tuple[Sheet, Hints]:
    """Y_OPEN follows the last age that has a value, which differs by country and year."""
    year, ages, *others, cells = sheet.cells[1:].T
    codes, labels = pd.factorize(ages)
    tests = (lambda text: _OPEN_LABEL.fullmatch(text.lower()), is_total, is_unknown)
    is_y_open, is_all, is_unaged = (each(labels, test).astype(bool)[codes] for test in tests)
    age, width = np.array([parse_age(label) or (np.nan, np.inf) for label in labels])[codes].T
    ends, closed = age + np.where(np.isnan(width), 1, width), ~np.isinf(width)
    value = pd.to_numeric(cells, errors="coerce").astype(float)
    given = ~np.isnan(value) | (cells == "confidential")
    number = pd.Series(cells).groupby([year, *others]).ngroup().to_numpy()

    def over_series(values: np.ndarray, where: np.ndarray, how: str) -> np.ndarray:
        return (
            pd.Series(np.where(where, values, np.nan)).groupby(number).agg(how).to_numpy()[number]
        )

    end = over_series(ends, closed & given, "max")
    fits = is_y_open & given & (end > 0)
    gap = over_series(value, is_all, "max") - over_series(value, closed | is_unaged | fits, "sum")
    doubtful = fits & (over_series(age, closed & given, "min") == 0) & (gap > 0.05 * value + 10)
    cut_short = end < ends[closed].max(initial=0)
    if (doubtful & ~cut_short).any():
        hints = hints.warned(
            f"The ages in {sheet.origin} add up to less than its totals. If some were left out of "
            "the download, Y_OPEN does not follow the last of the others: leave it out with --ages."
        )
    fits &= ~(doubtful & cut_short)  # the ages before it are missing, not inside it
    fits &= over_series(age, ~closed & given, "max") != end  # as Y_GE85 may say the same
    if fits.any():
        read_as = listing((f"{first:.0f}+" for first in np.unique(end[fits])), 6)
        hints = hints.noted(
            f"Y_OPEN in {sheet.origin} follows each year's last single age: {read_as}."
        )
    ages[fits] = [f"{first:.0f}+" for first in end[fits]]
    is_empty = ~given & (~closed | (age >= np.max(ends[closed & given], initial=0)))
    is_empty &= is_y_open | is_unaged | ~np.isnan(age)
    return sheet.take(np.append(True, fits | ~(is_y_open | is_all | is_empty))), hints
