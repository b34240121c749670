"""Reading one file by its kind, and choosing among the files of a folder."""

import re
from collections import defaultdict
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import partial

import numpy as np

from bayesmort.data.errors import InputError
from bayesmort.data.labels import listing, split_label
from bayesmort.data.readers import hmd
from bayesmort.data.readers.blocks import Block
from bayesmort.data.readers.headers import HEADER_ROWS, find_header
from bayesmort.data.readers.hints import Hints, quantities_in
from bayesmort.data.readers.layouts import read_laid_out, read_sheet
from bayesmort.data.readers.parts import read_parts
from bayesmort.data.readers.publishers import json_stat, pc_axis
from bayesmort.data.readers.publishers.download import Download
from bayesmort.data.readers.sources import File
from bayesmort.data.readers.tables import NoTableError, no_table, read_table
from bayesmort.data.readers.text import DELIMITERS, SPACES, decode, refuse_web_page, split, top_of
from bayesmort.data.readers.workbooks import WORKBOOK_STARTS, Workbook

_TEXT = (".txt", ".csv", ".tsv", ".tab", ".dat", ".prn", "")
_CUBES = (".px", ".json", ".jsonstat", ".json-stat", ".json-stat2")
_R = (".rda", ".rdata", ".rds")
_DATA = (*_TEXT, *_CUBES, *_R, ".xlsx", ".xlsm", ".xlsb", ".xls", ".ods", ".zip")
_ABOUT_DATA = re.compile(r"read_?me|notes?\b|licen[cs]e|citation|method|about", re.IGNORECASE)
_HEAD_BYTES = 2048
_EXCEL_ERRORS = ("#N/A", "#DIV/0!", "#VALUE!", "#REF!", "#NAME?", "#NUM!", "#NULL!")
# PxWeb quotes every heading and label, and no figure.
_PXWEB = re.compile(
    r'("[^"\n]+"\n\n)?"[^"\n]+"([,;\t ]"[^"\n]+"){2,}\n("[^"\n]+"[,;\t ]){2,}[\d.-]'
    r'|"[^"\n]+"\n\n"[^"\n]+"([,;\t ]"[^"\n]+")+\n"[^"\n]+"[,;\t ][\d.-]'
)


@dataclass
class Reading:
    """What has been read so far, and what has not."""

    columns: Mapping[str, str]
    sheets: Mapping[str, str]
    populations: list[str] | None
    sex_codes: Mapping[str, str]
    units: Mapping[str, str]
    blocks: list[Block] = field(default_factory=list)
    unread_populations: list[str] = field(default_factory=list)
    passed_over: dict[str, list[str]] = field(default_factory=lambda: defaultdict(list))
    first_refusal: str = ""

    def notes(self) -> list[str]:
        return [
            f"Passed over ({why}): {listing(names, 20)}." for why, names in self.passed_over.items()
        ]


def read_files(files: list[File], reading: Reading) -> None:
    """Add the files' blocks. One that is of no use is passed over, unless it was named."""
    candidates, titles = [], {}
    reports = {file.path.parent for file in files if file.name.endswith("/report.html")}
    for file in files:
        if file.path.stem.lower().endswith("_metadata") and (title := _cube_title(file)):
            titles[file.path.stem.rpartition("_")[0]] = title
        elif not file.named and reports and not reports.isdisjoint(file.path.parents):
            reading.passed_over["the output of a report"].append(file.name)
        elif file.named or _may_hold_data(file):
            candidates.append((file, _identify(file)))
        else:
            reading.passed_over[hmd.NOT_TABLES].append(file.name)
    present = {(k.population, k.quantity, k.banded) for _, k in candidates if k and not k.no_use}
    wanted = {name.strip().casefold() for name in reading.populations or ()}
    wanted |= {split_label(name)[0] for name in wanted}
    for file, kind in candidates:
        if kind and kind.population and wanted and kind.population.casefold() not in wanted:
            if not kind.no_use:
                reading.unread_populations.append(kind.population)
        elif kind and not file.named and (reason := hmd.superseded(kind, present)):
            reading.passed_over[kind.no_use or reason].append(file.name)
        else:
            _read_or_pass(file, kind, titles.get(file.path.stem, ""), reading)


def _cube_title(file: File) -> str:
    """Statistics Canada puts a table's title in a file beside it."""
    head = decode(file.head(_HEAD_BYTES), file.name, errors="replace")[0]
    title = re.match(r'"?(?:Cube Title|Titre du cube).*\n("[^"]*"|[^,;]*)', head)
    return title[1].strip('"') if title else ""


def _may_hold_data(file: File) -> bool:
    in_hmd_zip = {"InputDB", "DOCS", "CHECKS"} & set(file.name.split("/")[:-1])
    return file.path.suffix.lower() in _DATA and not in_hmd_zip


def _identify(file: File) -> hmd.Kind | None:
    head = decode(file.head(_HEAD_BYTES), file.name, errors="replace")[0]
    if file.named or not _ABOUT_DATA.search(file.path.name):
        refuse_web_page(head, file.name)
        if "\ufffd" in head.partition("\n")[0] and file.path.suffix.lower() in _TEXT:
            head = decode(file.content(), file.name)[0][:_HEAD_BYTES]
        return None if file.path.suffix.lower() in _CUBES else hmd.identify(file.path, head)
    return None


def _read_or_pass(file: File, kind: hmd.Kind | None, title: str, reading: Reading) -> None:
    try:
        if kind and kind.no_use:
            raise hmd.no_use(file.name, kind.no_use)
        hints = replace(kind.hints if kind else _hints(file), title=title)
        hints = replace(
            hints, columns=reading.columns, sex_codes=reading.sex_codes, units=reading.units
        )
        reading.blocks += _read(file, hints, reading.sheets)
    except hmd.UnusedFileError as error:
        promised = quantities_in(file.path.stem) and not _ABOUT_DATA.search(file.path.name)
        damaged = (kind and error.reason == hmd.NOT_TABLES) or (
            promised and isinstance(error, NoTableError)
        )
        if file.named or damaged:
            raise
        reading.passed_over[error.reason].append(file.name)
        if not isinstance(error, NoTableError):
            reading.first_refusal = reading.first_refusal or str(error)


def _hints(file: File) -> Hints:
    folders = file.name.split("/")[-2::-1]
    if hmd.is_code(file.path.parent.name):
        folders.insert(0, file.path.parent.name)
    from_hmd = re.search(r"(?<![a-z])hmd(?![a-z])", file.path.stem.lower())
    return Hints(labels=(file.path.stem, *folders), credit=hmd.CREDIT if from_hmd else "")


def _read(file: File, hints: Hints, sheets: Mapping[str, str]) -> list[Block]:
    content, suffix = file.content(), file.path.suffix.lower()
    if suffix in _R:
        from bayesmort.data.readers.r_files import read_r

        return read_r(content, file.name, hints, sheets)
    own = {role: name for role, name in sheets.items() if name in (file.name, file.path.stem)}
    if content.startswith(WORKBOOK_STARTS):
        book = Workbook(content, file.name)
        parts = {name: partial(_read_sheet, book, name) for name in (*book.visible, *book.hidden)}
        for role, name in own.items():
            if book.visible and name.casefold() not in map(str.casefold, parts):
                sheets = {**sheets, role: book.visible[0]}
        return read_parts(parts, file.name, "sheet", hints, sheets, book.hidden)
    if own:  # a file of one table is named as a sheet is
        parts = dict.fromkeys(own.values(), partial(_read_text, file, content))
        return read_parts(parts, file.name, "file", hints, own)
    return _read_text(file, content, hints)


def _read_sheet(book: Workbook, name: str, hints: Hints) -> list[Block]:
    sheet = book.sheet(name)
    sheet.cells[np.isin(sheet.cells, _EXCEL_ERRORS)] = ""
    return read_sheet(sheet, hints)


def _read_text(file: File, content: bytes, hints: Hints) -> list[Block]:
    suffix = file.path.suffix.lower()
    text, code_page = decode(content, file.name)
    if "\0" in text or suffix == ".zip":
        # A file without a suffix may be anything; the others promised to be data.
        raise (InputError if suffix else hmd.UnusedFileError)(
            f"{file.name} is damaged, or is not text, Excel, R data or a zip of those."
        )
    if code_page:
        note = f"{file.name} is not UTF-8 and was read as {code_page}; check its names."
        hints = hints.noted(note) if code_page == "cp1252" else hints.warned(note)
    if suffix == ".px" or pc_axis.is_pc_axis(text):
        return pc_axis.read(text, file.name, hints)
    if suffix in _CUBES or re.match(r'\s*\{\s*"', text):
        return json_stat.read(text, file.name, hints)
    hints = replace(hints, dash_is_zero=bool(_PXWEB.match(text)))
    if blocks := read_laid_out(Download.of_text(text, file.name, hints)):
        return blocks
    blocks = read_table(split(text, _delimiter(text, file.name, hints), file.name), hints)
    cut = [caution for caution in blocks[0].cautions if caution.endswith("cut short?")]
    if cut and not text.endswith("\n"):
        raise InputError(f"{cut[0]} Download it again.")
    return blocks


def _delimiter(text: str, origin: str, hints: Hints) -> str:
    """The delimiter under which the top of the text has a header with the most that we know."""
    top = top_of(text, HEADER_ROWS + 20)
    scores: dict[str, int] = {}
    failure = None
    for delimiter in DELIMITERS:
        if (bool(scores) or _is_delimited(top)) if delimiter == SPACES else delimiter not in top:
            continue
        try:
            if header := find_header(split(top, delimiter, origin), hints.columns):
                scores[delimiter] = len(header.columns) - len(header.having(None))
        except InputError as error:
            failure = failure or (None if delimiter == SPACES else error)
    if not scores:
        raise failure or no_table(split(top.replace('"', ""), SPACES, origin))
    return max(scores, key=lambda delimiter: scores[delimiter])


def _is_delimited(top: str) -> bool:
    """Whether all lines have as many commas or the like, so that spaces are within cells."""
    lines = top.strip().split("\n")
    counts = ({line.count(mark) for line in lines} for mark in ",;|")
    return any(len(own) == 1 and min(own) > 1 for own in counts)
