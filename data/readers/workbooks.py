"""Excel and OpenDocument workbooks, as sheets of cells."""

import io
import re
import zipfile
from collections.abc import Callable
from dataclasses import replace
from xml.etree import ElementTree

from bayesmort.data import limits, worksheets
from bayesmort.data.errors import InputError
from bayesmort.data.labels import quoted
from bayesmort.data.readers.sources import ZIP_ERRORS
from bayesmort.data.readers.text import Sheet

WORKBOOK_STARTS = (b"PK\x03\x04", b"\xd0\xcf\x11\xe0")

_FILLED_CELL = re.compile(rb"""[<:]c\s[^<>]*?\br=["']([A-Za-z]{1,9})(\d{1,18})["'][^<>]*(?<!/)>""")


class Workbook:
    """An open workbook. `visible` and `hidden` name its sheets of cells; charts are in neither."""

    def __init__(self, content: bytes, origin: str) -> None:
        from python_calamine import CalamineWorkbook, SheetTypeEnum, SheetVisibleEnum

        self.origin = origin
        self._archive = _checked_zip(content, origin) if content.startswith(b"PK") else None
        self._book = _guarded(origin, CalamineWorkbook.from_filelike, io.BytesIO(content))
        sheets = [s for s in self._book.sheets_metadata if s.typ == SheetTypeEnum.WorkSheet]
        self.visible = [s.name for s in sheets if s.visible == SheetVisibleEnum.Visible]
        self.hidden = [s.name for s in sheets if s.visible != SheetVisibleEnum.Visible]

    def sheet(self, name: str) -> Sheet:
        """A sheet's cells, with errors as text and UNCOMPUTED for a formula with no value."""
        found = _guarded(self.origin, self._book.get_sheet_by_name, name)
        place = f"{self.origin}, sheet {quoted(name)}"
        limits.check_cells(found.height * found.width, place)
        rows = _guarded(self.origin, found.to_python) if found.height else []
        markup = _guarded(self.origin, self._markup, name)
        sheet = worksheets.worksheet(place, name, rows, found.start or (0, 0), markup)
        return replace(sheet, others=tuple(other for other in self.visible if other != name))

    def _markup(self, name: str) -> worksheets.Markup | None:
        archive = self._archive
        if archive is None or "xl/workbook.xml" not in archive.namelist():
            return None
        book = archive.read("xl/workbook.xml")
        styles = archive.read("xl/styles.xml") if "xl/styles.xml" in archive.namelist() else b""
        return worksheets.Markup.of(book, archive.read(_member_of(name, book, archive)), styles)


def _member_of(name: str, book: bytes, archive: zipfile.ZipFile) -> str:
    """The file in the archive that holds a sheet."""
    sheets = ElementTree.fromstring(book).iterfind(".//{*}sheet")
    sheet = next(sheet for sheet in sheets if sheet.get("name") == name)
    key = next(value for attribute, value in sheet.items() if attribute.endswith("}id"))
    links = ElementTree.fromstring(archive.read("xl/_rels/workbook.xml.rels"))
    target = next(link.attrib["Target"] for link in links if link.get("Id") == key)
    ending = target.replace("\\", "/").lstrip("./").lower()
    return next(m for m in archive.namelist() if m.replace("\\", "/").lower().endswith(ending))


def _guarded[T](origin: str, call: Callable[..., T], *arguments: object) -> T:
    try:
        return call(*arguments)
    except (KeyboardInterrupt, SystemExit):
        raise
    except BaseException as error:  # a panic in the Rust reader is not an Exception
        raise _damaged(origin, error) from error


def _damaged(origin: str, error: BaseException) -> InputError:
    return InputError(
        f"{origin} cannot be opened as a workbook: it is damaged or has a password ({error})."
    )


def _checked_zip(content: bytes, origin: str) -> zipfile.ZipFile:
    """The reader allocates the whole rectangle, which one far-off cell can make enormous."""
    try:
        archive = zipfile.ZipFile(io.BytesIO(content))
        members = archive.infolist()
    except ZIP_ERRORS as error:
        raise _damaged(origin, error) from error
    limits.check_size(sum(member.file_size for member in members), origin, unpacked=True)
    for member in members:
        if "worksheets/" not in member.filename or not member.filename.endswith(".xml"):
            continue
        limits.check_size(member.file_size, f"A sheet of {origin}")
        width = height = 0
        for found in _FILLED_CELL.finditer(_guarded(origin, archive.read, member)):
            width = max(width, worksheets.column_number(found[1]))
            height = max(height, int(found[2]))
        limits.check_cells(width * height, f"A sheet of {origin}")
    return archive
