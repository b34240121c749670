"""The pieces of a page, and their HTML. Only a chart's markup goes in unescaped.

The page has no script: the selector is a style rule, and a download is a link that holds its data.
"""

from __future__ import annotations

import contextlib
import itertools
import re
import urllib.parse
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field
from typing import Any

import jinja2
import pandas as pd
from markupsafe import Markup

from bayesmort.data.output import csv_text
from bayesmort.reports.document.pictures import Picture
from bayesmort.reports.document.tables import Columns, cell, downloaded, fits_a_phone, full_heading

type Block = Text | Points | Chart | Table | Box

_MOST_STACKED = 7
"""A table of more columns scrolls sideways on a phone."""


@dataclass(frozen=True)
class Text:
    """``look`` is ``"paragraph"``, ``"aside"``, ``"heading"``, ``"code"`` or ``"key"``."""

    text: str
    look: str = "paragraph"


@dataclass(frozen=True)
class Points:
    """A list, in which each item may open with a few words in bold."""

    items: list[tuple[str, str]]
    look: str = "points"


@dataclass(frozen=True)
class Download:
    name: str
    address: str


@dataclass(frozen=True)
class Chart:
    markup: Markup
    title: str
    note: str
    download: Download
    look: str = "chart"


@dataclass(frozen=True, eq=False)
class Table:
    """A cell's second line is shown smaller.

    Attributes:
        groups: Headings above several columns, with how many.
        labels: Each column's whole heading.
        owners: The CSS class of each row's population, if it has one.
        is_stacked: Whether a phone shows each row as a block, in which every cell has its label.
    """

    header: list[str]
    groups: list[tuple[str, int]]
    labels: list[str]
    rows: list[list[str]]
    owners: list[str]
    is_text: list[bool]
    is_stacked: bool
    caption: str
    download: Download
    look: str = "table"


@dataclass(frozen=True)
class Box:
    """Blocks in an element of these CSS classes."""

    classes: str
    blocks: list[Block] = field(default_factory=list)
    look: str = "box"


@dataclass(frozen=True)
class Section:
    """``label`` is its name in the contents. A folded one opens on demand."""

    title: str
    label: str
    is_folded: bool
    blocks: list[Block] = field(default_factory=list)


@dataclass
class Page:
    """A page as it is written, with the tables that go beside it.

    Attributes:
        credit: The data's, for each chart and each CSV file.
        populations: What the selector offers.
    """

    credit: str
    populations: list[str]
    sections: list[Section] = field(default_factory=list)
    files: dict[str, pd.DataFrame] = field(default_factory=dict)
    _blocks: list[Block] = field(default_factory=list)
    _charts: int = 0
    _names: set[str] = field(default_factory=set)

    def section(self, title: str, label: str = "", is_folded: bool = False) -> None:
        """Start a section. One that stays empty is not shown."""
        self.sections.append(Section(title, label or title, is_folded))
        self._blocks = self.sections[-1].blocks

    @contextlib.contextmanager
    def box(self, classes: str) -> Iterator[None]:
        outer, box = self._blocks, Box(classes)
        self._blocks = box.blocks
        yield
        self._blocks = outer
        if box.blocks:
            outer.append(box)

    def when_selected(
        self, population: str, is_always_printed: bool = True
    ) -> contextlib.AbstractContextManager[None]:
        """A box that is shown only while the selector is on this population, or in print."""
        if population not in self.populations:
            return self.box("unselectable")
        printed = " printed" if is_always_printed else ""
        return self.box(f"population {self._class_of(population)}{printed}")

    def text(self, text: str, look: str = "paragraph") -> None:
        if text:
            self._blocks.append(Text(text, look))

    def heading(self, text: str) -> None:
        self.text(text, "heading")

    def points(self, items: Iterable[tuple[str, str]]) -> None:
        if items := list(items):
            self._blocks.append(Points(items))

    def chart(self, picture: Picture, title: str, note: str = "", **labels: str | None) -> None:
        """``labels``, such as the population, go in the name and the columns of its CSV file."""
        self._charts += 1
        given = {name: value for name, value in labels.items() if value}
        name = " ".join([*(value for value in given.values() if value not in title), title])
        download = self._download(picture.numbers.assign(**given), name, digits=6)
        self._blocks.append(Chart(Markup(picture.svg(f"c{self._charts}")), title, note, download))

    def keep(self, name: str, frame: pd.DataFrame) -> None:
        """Have a table written to the report's folder, in full."""
        self.files[f"tables/{name}.csv"] = self._credited(frame)

    def table(
        self,
        frame: pd.DataFrame,
        columns: Columns,
        caption: str,
        name: str,
        numbers: pd.DataFrame | None = None,
    ) -> None:
        """Show ``columns``. The download has them first, and then the frame's others.

        Headings such as ``"Annuity|2020"`` and ``"Annuity|2040"`` share their first part.

        Args:
            numbers: The download's rows, if it has more than are shown; with the same columns.
        """
        shown = {k: v for k, v in columns.items() if k in frame and frame[k].notnull().any()}
        records = frame.to_dict("records")
        rows = [[cell(row[key], form) for key, (_, form) in shown.items()] for row in records]
        above, _, header = zip(*(h.rpartition("|") for h, _ in shown.values()), strict=True)
        groups = [(text, len(list(run))) for text, run in itertools.groupby(above) if any(above)]
        is_text = [form == "text" for _, form in shown.values()]
        self._blocks.append(
            Table(
                header=list(header),
                groups=groups,
                labels=[full_heading(heading) for heading, _ in shown.values()],
                rows=rows,
                owners=[self._class_of(row.get("population")) for row in records],
                is_text=is_text,
                is_stacked=len(header) <= _MOST_STACKED and not fits_a_phone(header, rows, is_text),
                caption=caption,
                download=self._download(
                    downloaded(frame if numbers is None else numbers, shown), name
                ),
            )
        )

    def html(self, **values: Any) -> str:
        environment = jinja2.Environment(
            loader=jinja2.PackageLoader("bayesmort.reports.document"),
            autoescape=True,
            undefined=jinja2.StrictUndefined,
            trim_blocks=True,
            lstrip_blocks=True,
        )
        sections = [section for section in self.sections if section.blocks]
        template = environment.get_template("report.html")
        return template.render(sections=sections, populations=self.populations, **values)

    def _class_of(self, population: Any) -> str:
        return f"p{self.populations.index(population)}" if population in self.populations else ""

    def _credited(self, frame: pd.DataFrame) -> pd.DataFrame:
        if not self.credit:
            return frame
        names = {str(name).casefold() for name in (*frame.columns, *frame.index.names)}
        column = "data_source" if "source" in names else "source"
        return frame.assign(**{column: self.credit.removeprefix("Data: ")})

    def _download(self, frame: pd.DataFrame, name: str, digits: int | None = None) -> Download:
        """Under a name that no other download has."""
        text = csv_text(self._credited(frame), digits)
        if not text.isascii():
            text = f"\N{BYTE ORDER MARK}{text}"  # without which Excel does not take it for UTF-8
        address = "data:text/csv;charset=utf-8," + urllib.parse.quote(text, ",", errors="replace")
        stem = (
            "-".join(re.findall("[a-z0-9]+", name.lower().replace("κ", "kappa")))[:120] or "table"
        )
        name, count = f"{stem}.csv", 1
        while name in self._names:
            count += 1
            name = f"{stem}-{count}.csv"
        self._names.add(name)
        return Download(name, address)
