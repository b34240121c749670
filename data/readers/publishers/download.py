"""A table that may be a publisher's: its top to know it by, and its columns on demand."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

from bayesmort.data.errors import InputError
from bayesmort.data.readers.hints import Hints
from bayesmort.data.readers.hmd import UnusedFileError
from bayesmort.data.readers.text import Sheet, likely_delimiter, split, top_of

_TOP_ROWS = 40


@dataclass(frozen=True)
class Download:
    top: Sheet
    hints: Hints
    cut: Callable[[list[int] | None], Sheet]  # the whole table, or some of its columns

    @classmethod
    def of_sheet(cls, sheet: Sheet, hints: Hints) -> "Download":
        return cls(sheet.take(slice(_TOP_ROWS)), hints, sheet.columns)

    @classmethod
    def of_text(cls, text: str, origin: str, hints: Hints) -> "Download":
        delimiter = likely_delimiter(text)
        # A line may be cut inside quotation marks, and that must not be taken for damage.
        top = top_of(text, _TOP_ROWS)
        top = top[: top.rfind('"')] if top.count('"') % 2 else top
        try:
            sheet = split(top, delimiter, origin)
        except InputError:  # nobody's, then, and the general reader will say what is wrong
            sheet = split("", delimiter, origin)
        return cls(sheet, hints, partial(split, text, delimiter, origin))

    @property
    def origin(self) -> str:
        return self.top.origin

    def body(self, header: int, columns: list[int] | None = None) -> Sheet:
        """The rows under a header that are not empty, in these columns."""
        sheet = self.cut(columns).take(slice(header + 1, None))
        sheet.check_computed()
        return sheet.take((sheet.cells != "").any(axis=1))

    def rows(self, header: int, columns: list[int] | None, needed: int) -> Sheet:
        """The same without lines of text, checked as far as the `needed` column."""
        rows = self.body(header, columns)
        rows = rows.take((rows.cells != "").sum(axis=1) > 1)
        if not len(rows.cells):
            raise UnusedFileError(f"{self.origin} has no rows of data.")
        self.check_lengths(header, rows, needed)
        return rows

    def check_lengths(self, header: int, rows: Sheet, needed: int) -> None:
        """A row of data must reach the `needed` column, and be no longer than the others."""
        if self.top.lengths is not None:
            rows.check_lengths(needed + 1, max(self.top.lengths[header : header + 2]))
