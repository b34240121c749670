"""Tables with labels in several rows across the top, or in unnamed columns down the side.

Users of an office's database arrange a table as they like: any of year, sex, age and place may run
across, run down or head a group of rows. Here it is undone, into a label of each for every value.
"""

import re
from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np

from bayesmort.data.labels import parse_age, parse_sex, parse_year
from bayesmort.data.languages import is_total
from bayesmort.data.readers.dimensions import Dimension, is_place, kind_of, long_sheet
from bayesmort.data.readers.headers import KEYS, find_header, role_of
from bayesmort.data.readers.hints import sex_in, year_in
from bayesmort.data.readers.numerals import is_missing, is_number
from bayesmort.data.readers.sections import text_of
from bayesmort.data.readers.text import Sheet, each

_YEAR = re.compile(r"(?<![\d-])(1[89]|20)\d\d([QKHM]\d\d?)?(?![\d-])")


@dataclass(frozen=True)
class Crosstab:
    """`values` is on (row, column), and each dimension's labels broadcast to it."""

    rows: Sheet
    dimensions: list[Dimension]
    values: np.ndarray
    title: str
    footer: str

    def sheet(self) -> Sheet:
        long = long_sheet(self.rows.origin, self.dimensions, self.values, self.rows.lines[:, None])
        return replace(long, delimiter=self.rows.delimiter)


def is_crosstab(top: Sheet, chosen: Mapping[str, str], from_pxweb: bool) -> bool:
    """Whether the top of a sheet is by year and age, but one row of headings cannot describe it."""
    if (table := cut(top, check=False)) is None:
        return False
    found = {role_of(name)[0] or kind_of(set(labels.flat)) for name, labels in table.dimensions}
    found |= {role for role, name in chosen.items() if name in dict(table.dimensions)}
    has_year = "year" in found or (from_pxweb and year_in(table.title))
    if not has_year or not found & {"age", "bare age"}:
        return False
    header = find_header(top, chosen)
    if header is None or top.lines[header.row] >= table.rows.lines[0]:  # figures, though near 2000
        return True
    headings = [c.year or c.name for c in header.columns if c.role not in (*KEYS, None)]
    is_stacked = sum(labels.ndim == 1 for _, labels in table.dimensions) > 1
    is_repeated = len(set(headings)) < len(headings) and (is_stacked or header.is_wide)
    if is_repeated or (not headings and (is_stacked or from_pxweb)):
        return not any(column.chosen_as and column.role not in KEYS for column in header.columns)
    below = [f"row {line}" for line in top.lines[header.row + 1 : header.row + 3]]
    return header.is_wide and any(
        name == "dimension 2"
        or (labels.ndim == 1 and role_of(name)[0] == "sex")
        or (name in below and kind_of(set(labels.flat)) in ("sex", "age", "year"))
        or (name.startswith("column ") and kind_of(set(labels.flat)) not in ("age", "bare age"))
        for name, labels in table.dimensions
        if labels.any() and not (name.startswith("column ") and header.keys.get("year"))
    )


def cut(sheet: Sheet, check: bool = True, may_roll: bool = True) -> Crosstab | None:
    """The table on a sheet, if it has headings with figures under them."""
    text = each(sheet.cells, lambda cell: " ".join(cell.split()))
    used = np.flatnonzero((text != "").any(axis=0))
    text = text[:, used]
    figures = each(text, lambda cell: bool(cell) and (is_number(cell) or is_missing(cell)))
    figures = figures.astype(bool)
    above, start = _headings(text, figures)
    sample = slice(start, start + 10)
    numeric = 2 * figures[sample].sum(axis=0) > (text[sample] != "").sum(axis=0)
    labelled = each(text[above], lambda cell: bool(cell) and not _is_name(cell)).astype(bool)
    is_label = ~numeric & (text[sample] != "").all(axis=0) & (text[above] != "").any(axis=0)
    if may_roll and above and is_label[-1] and not is_label.all():  # labels right of the figures
        first = np.flatnonzero(~is_label)[-1] + 1
        cells = sheet.cells.copy()
        cells[above[0] :, used] = np.roll(cells[above[0] :, used], -first, axis=1)
        return cut(replace(sheet, cells=cells), check, may_roll=False)
    if not (side := int((numeric & labelled.any(axis=0)).argmax()) if above else 0):
        return None
    headings = [row for row, own in zip(above, labelled, strict=True) if own[side:].any()]
    # A column of quality flags has no heading of its own.
    across = [i for i in range(side, len(used)) if numeric[i] or text[headings[-1], i]]
    has_values = figures[:, across].any(axis=1)
    has_values[: headings[-1] + 1] = False
    end = len(text) - int(has_values[::-1].argmax())
    body = np.arange(headings[-1] + 1, end)
    last = text[body, side - 1]
    is_data = has_values[body] | (body >= start) & each(
        last, bool if side > 1 else parse_age
    ).astype(bool)
    rows = sheet.take(body[is_data])
    if check and sheet.lengths is not None:
        rows.check_lengths(used[across[-1]] + 1, sheet.lengths[headings].max())
    dimensions = []
    for i in range(side):
        names = [text[row, i] for row in above if text[row, i] and row <= headings[-1]]
        name = names[-1] if names else f"column {used[i] + 1}"
        dimensions.append((name, _filled(text[body[is_data], i])[:, None]))
    dimensions += _group_headings(text[body, :side], is_data)
    for row in headings:
        corner = text[row, side - 1]
        name = corner if corner and corner != dimensions[side - 1][0] else f"row {sheet.lines[row]}"
        dimensions += _parts(name, _filled(text[row, side:])[np.array(across) - side])
    footer = text_of(sheet, range(end, min(end + 200, len(text)))).replace(": ;", ":")
    title = text_of(sheet, range(headings[0]))
    return Crosstab(rows, dimensions, rows.cells[:, used[across]], title, footer)


def _headings(text: np.ndarray, figures: np.ndarray) -> tuple[list[int], int]:
    """The rows of headings, and the first row of data. Headings too may be years or ages."""
    above: list[int] = []
    for row in np.flatnonzero((text[:100, 1:] != "").any(axis=1)):
        first, follows = text[row, 0], bool(above) and above[-1] == row - 1
        follows |= bool(above) and not first and not text[above[-1], 0]  # past an empty row
        labels = [first, *text[row, ~figures[row]]]
        is_label = any(parse_age(x) or parse_year(x) or is_total(x) or parse_sex(x) for x in labels)
        has_years = any(_YEAR.search(cell) for cell in text[above, 1:].flat)
        # The last row of headings names the labels under it, or else has no gaps.
        is_below = follows and (_is_name(text[above[-1], 0]) or all(text[above[-1], -2:]))
        is_years = kind_of(text[row, 1:][figures[row, 1:]]) == "year"
        is_heading = is_years and not (is_label or has_years or is_below)
        is_heading |= _is_name(first) or (follows and not first)
        if above and figures[row, 1:].any() and not is_heading:
            return above, int(row)
        above = [*above, int(row)] if follows else [int(row)]
    return [], 0


def _is_name(text: str) -> bool:
    """Whether a cell names a dimension, as 'Age' does, rather than one of its categories."""
    role = role_of(text)[0]
    is_key = role in KEYS and text.lower() != "population" and not parse_age(text)
    return is_key or (is_place(text) and " " not in text) or text.lower().endswith(" code")


def _filled(labels: np.ndarray) -> np.ndarray:
    """A label holds until the next."""
    return labels[np.maximum.accumulate(np.where(labels != "", np.arange(len(labels)), 0))]


def _group_headings(side: np.ndarray, is_data: np.ndarray) -> list[Dimension]:
    """Labels alone in their rows. The nearest to the data is innermost, and so on outwards."""
    slots: dict[int, np.ndarray] = {}
    depth = 0
    for row in reversed(range(len(side))):
        if is_data[row]:
            depth = 0
        elif (label := next(filter(None, side[row][::-1]), "")) and depth < 5:
            slots.setdefault(depth, np.full(len(side), "", dtype=object))[row] = label
            depth += 1
    groups = [_filled(slots[depth])[is_data][:, None] for depth in sorted(slots, reverse=True)]
    return [(f"dimension {i}", labels) for i, labels in enumerate(groups, 1) if labels.all()]


def _parts(name: str, headings: np.ndarray) -> list[Dimension]:
    """PxWeb's CSV joins the labels over a column, as in 'Males 2016'."""
    parts = []
    years = [[*_YEAR.finditer(heading)][-1:] for heading in headings]
    if all(years) and not all(map(parse_year, headings)):
        parts.append(("year", np.array([year[0] for (year,) in years], dtype=object)))
        undated = [year.string[: year.start()] + year.string[year.end() :] for (year,) in years]
        headings = each(np.array(undated, dtype=object), lambda text: text.strip(" _.,"))
    sexes = each(headings, sex_in)
    if len(set(sexes) - {None}) == 2:
        rest = each(headings, lambda text: " ".join(w for w in text.split() if not sex_in(w)))
        known = sorted(set(rest[sexes.astype(bool)]), key=len, reverse=True)
        for i in np.flatnonzero(~sexes.astype(bool)):  # a total, in any number of words
            rest[i] = next((own for own in known if own in headings[i]), "")
            sexes[i] = headings[i].replace(rest[i], "", 1).strip()
        if any(rest):
            return [*parts, ("sex", sexes), (name, rest)]
    return [*parts, (name, headings)]
