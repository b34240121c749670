"""From bytes to text, and from text to a sheet of cells."""

import codecs
import csv
import re
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, replace
from itertools import batched
from typing import Any

import numpy as np
import pandas as pd

from bayesmort.data import limits
from bayesmort.data.errors import InputError
from bayesmort.data.labels import cell_text

SPACES = " "  # the delimiter that stands for any run of white space
DELIMITERS = (",", ";", "\t", "|", SPACES)
UNCOMPUTED = "=formula without a value"  # stands in a workbook's cell for one

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_MEMORY_PER_CHARACTER = 25  # once each cell is a Python string
_MEMORY_PER_BYTE = 8  # while text is decoded, and some of its columns are taken
_WESTERN = ("cp1252", "mac_roman", "cp850")
_OTHER_SCRIPTS = ["cp1251", "cp932", "gb18030", "cp949", "big5", "cp1253", "koi8_r", "cp1255"]
_WEB_PAGE = re.compile(r"\s*(<[?!][^>]*>\s*)*<(!doctype html|html|head|body|meta|form)\b", re.I)


@dataclass(frozen=True, eq=False)
class Sheet:
    """Cells as they were found, text or numbers, with "" for an empty one."""

    origin: str
    cells: np.ndarray
    lines: np.ndarray
    delimiter: str | None = None  # None unless the cells were cut from text
    lengths: np.ndarray | None = None  # the number of cells on each line of text

    @property
    def unit(self) -> str:
        return "line" if self.delimiter else "row"

    def place(self, row: int) -> str:
        return f"{self.origin}, {self.unit} {self.lines[row]}"

    def take(self, rows: slice | np.ndarray) -> "Sheet":
        """Some of the rows, which keep their numbers."""
        lengths = None if self.lengths is None else self.lengths[rows]
        return Sheet(self.origin, self.cells[rows], self.lines[rows], self.delimiter, lengths)

    def columns(self, chosen: list[int] | None) -> "Sheet":
        """Some of the columns, or all. `lengths` still counts the whole lines."""
        return self if chosen is None else replace(self, cells=self.cells[:, chosen])

    def check_lengths(self, least: int, most: int) -> None:
        """A line with a cell too many or too few has its numbers under the wrong names."""
        lengths = np.array([least]) if self.lengths is None else self.lengths
        if len(bad := np.flatnonzero((lengths < least) | (lengths > most))):
            raise InputError(
                f"{self.place(bad[0])} has {lengths[bad[0]]} cells, but the header has {most}. "
                "Is the file cut short, or was it edited?"
            )

    def check_computed(
        self, rows: slice | np.ndarray = slice(None), columns: slice | list[int] = slice(None)
    ) -> None:
        """Refuse a formula whose value was not stored, as a program that writes one leaves it."""
        if self.delimiter is None:
            found = (self.cells[rows][:, columns] == UNCOMPUTED).any(axis=1)
            if found.any():
                raise InputError(
                    f"{self.origin}, row {self.lines[rows][found.argmax()]} has a formula with no "
                    "stored value. Open the workbook in a spreadsheet program and save it again."
                )


def each(cells: np.ndarray, read: Callable[[str], Any]) -> np.ndarray:
    """`read` of the text of every cell, called once for each distinct one."""
    codes, distinct = pd.factorize(cells.ravel(), use_na_sentinel=False)
    found = np.fromiter((read(cell_text(cell)) for cell in distinct), object, len(distinct))
    return found[codes].reshape(cells.shape)


def sheet_of_rows(
    origin: str, rows: Iterable[tuple[int, list]], delimiter: str | None = None
) -> Sheet:
    """A sheet from numbered rows of any lengths."""
    flat: list = []
    lines, counts = [], []
    for line, row in rows:
        flat += row
        lines.append(line)
        counts.append(len(row))
    lengths, width = np.array(counts, dtype=int), max(counts, default=0)
    limits.check_cells(len(counts) * width, origin)
    cells = np.full((len(counts), width), "", dtype=object)
    cells[np.arange(width) < lengths[:, None]] = np.fromiter(flat, object, len(flat))
    return Sheet(origin, cells, np.array(lines), delimiter, lengths if delimiter else None)


def split(text: str, delimiter: str, origin: str, columns: list[int] | None = None) -> Sheet:
    """Cut text into cells. Keeping only some columns lets a far larger file fit in memory."""
    if columns is not None:
        return _some_columns(_quoted_rows(text, delimiter, origin), columns, origin, delimiter)
    limits.check_memory(len(text) * _MEMORY_PER_CHARACTER, f"Reading {origin}")
    if delimiter == SPACES and '"' not in text:
        return sheet_of_rows(origin, enumerate(map(str.split, text.split("\n")), 1), delimiter)
    return sheet_of_rows(origin, _quoted_rows(text, delimiter, origin), delimiter)


def _some_columns(
    rows: Iterable[tuple[int, list]], columns: list[int], origin: str, delimiter: str
) -> Sheet:
    parts, lines, lengths = [], [], []
    shared: dict[str, str] = {}  # equal cells are kept as one string
    for batch in batched(rows, 5000):
        part = sheet_of_rows(origin, [*batch, (0, [""] * (max(columns) + 1))], delimiter)
        cells = part.cells[:-1, columns]
        kept = np.fromiter(map(shared.setdefault, cells.flat, cells.flat), object, cells.size)
        parts.append(kept.reshape(cells.shape))
        lines.append(part.lines[:-1])
        lengths.append(np.array([len(row) for _, row in batch]))
    cells, numbers = np.concatenate(parts), np.concatenate(lines)
    return Sheet(origin, cells, numbers, delimiter, np.concatenate(lengths))


def top_of(text: str, n_lines: int) -> str:
    return "\n".join(text[: 1 << 20].split("\n", n_lines)[:n_lines])


def likely_delimiter(text: str) -> str:
    """The delimiter that most lines with figures have, whatever their headings say.

    A comma gives way to the others, since it may be a decimal mark or part of a name.
    """
    if declared := re.match(r'"?sep=([,;\t|])', text):
        return declared[1]
    top = re.sub(r'"[^"\n]*"', "0", text[: 1 << 16]).split("\n")[:300]
    lines = [line for line in top if re.search(r"\d", line)] or top
    counts = {mark: sum(mark in line for line in lines) for mark in "\t;|,"}
    most = max(counts.values())
    if most == 0 or 4 * most < len(lines) > 20:
        return SPACES
    return next(mark for mark, count in counts.items() if 2 * count >= most)


def decode(content: bytes, origin: str, errors: str = "strict") -> tuple[str, str | None]:
    """Text with plain line ends, and the name of its code page if that had to be guessed."""
    limits.check_memory(len(content) * _MEMORY_PER_BYTE, f"Reading {origin}")
    marked = _marked_encoding(content)
    guessed = None
    try:
        text = content.decode(marked or "utf-8", errors)
    except UnicodeDecodeError as error:
        if marked:
            raise InputError(f"{origin} is damaged: it is not valid {marked}.") from error
        loose = content.decode("utf-8", "replace")
        if len(re.findall("[^\0-\x7f\ufffd]", loose[: 1 << 22])) > 2 * loose.count("\ufffd"):
            line = content.count(b"\n", 0, error.start) + 1
            raise InputError(
                f"{origin} is UTF-8 but for a stray byte on line {line}. Retype that line."
            ) from error
        declared = _declared_code_page(content)
        guessed = None if declared else _code_page(content)
        text = content.decode(declared or guessed or "", "replace")
    if "\r" in text:
        text = re.sub(r"\r+\n|\r", "\n", text)
    return text.replace("\ufeff", "").rstrip("\x1a"), guessed


def refuse_web_page(text: str, origin: str) -> None:
    if _WEB_PAGE.match(text[:2000]):
        raise InputError(
            f"{origin} is a web page (HTML), most likely a login page saved in place of the data. "
            "Log in with a browser and download the file again."
        )


def _quoted_rows(text: str, delimiter: str, origin: str) -> Iterator[tuple[int, list]]:
    lines: Iterable[str] = (line[0] for line in re.finditer(r".*\n|.+", text))
    if delimiter == SPACES:
        lines = (line.replace("\t", " ").strip() for line in lines)
    reader = csv.reader(lines, delimiter=delimiter, skipinitialspace=True)
    start = 1
    try:
        for row in reader:
            # An unclosed quotation mark would swallow the rows after it without a trace.
            if reader.line_num > start and any(_holds_rows(cell, delimiter) for cell in row):
                raise csv.Error("a quotation mark is not closed")
            yield start, row
            start = reader.line_num + 1
    except csv.Error as error:
        raise InputError(f"{origin}, line {start} cannot be split into cells: {error}.") from error


def _holds_rows(cell: str, delimiter: str) -> bool:
    number = rf"(^|{re.escape(delimiter)})[\d.+]+{re.escape(delimiter)}[\d.]"
    return bool(re.search(number, cell.partition("\n")[2], re.MULTILINE))


def _marked_encoding(content: bytes) -> str | None:
    for mark, encoding in _MARKS:
        if content.startswith(mark):
            return encoding
    even, odd = (content[start:400:2].count(0) for start in (0, 1))
    if max(even, odd) > len(content[:400]) / 4 > 4 * min(even, odd):
        return "utf-16-be" if even > odd else "utf-16-le"
    return None


def _declared_code_page(content: bytes) -> str | None:
    """That of a PC-Axis file. One that an editor has since saved as UTF-8 still declares it."""
    known = rb"(?i)\bCODEPAGE\s*=\s*\"(?:windows-(125[0-8])|iso-8859-(1[013-6]|[1-9]))\""
    if not (match := re.search(known, content[: 1 << 16])):
        return None
    return f"cp{int(match[1])}" if match[1] else f"iso8859-{int(match[2])}"


def _code_page(content: bytes) -> str:
    """Judge by the words that are not ASCII: the digits around them mislead a detector."""
    found = re.findall(rb"[@-~\x80-\xff]+", content[: 1 << 22])
    sample = b" ".join([word for word in dict.fromkeys(found) if not word.isascii()][:500])
    if (
        re.search("[ぁ-ヶ]{2}", japanese := sample.decode("cp932", "replace"))
        and "\ufffd" not in japanese
    ):
        return "cp932"
    if re.search(rb"[\x80-\xff]{3}", sample):
        from charset_normalizer import from_bytes

        if best := from_bytes(sample, cp_isolation=_OTHER_SCRIPTS).best():
            return best.encoding

    def odd_words(encoding: str) -> int:
        words = re.split(r"[\s’–—°]+", sample.decode(encoding, "replace"))
        return sum(not (w.isalpha() and (w[1:].islower() or w.isupper())) for w in words if w[1:])

    return min(_WESTERN, key=odd_words)
