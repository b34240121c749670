"""What a list may be saying that was not used: in its other columns, and by repeating itself."""

from __future__ import annotations

import re
from collections.abc import Iterable

import numpy as np
import pandas as pd

from bayesmort.data.labels import cell_text, listing, quoted
from bayesmort.data.lists.columns import Column
from bayesmort.data.lists.dates import typed
from bayesmort.data.lists.labels import STATUSES
from bayesmort.data.lists.tables import Table
from bayesmort.data.lists.wording import (
    MONEY,
    PERIODS,
    REMARKS,
    SCALES,
    TITLE_WORDS,
    Wording,
    warn,
    words,
)

# A heading made only of these says who someone is, and not what they are owed.
_HARMLESS = (
    "name names first last given middle family full forename forenames surname initials title "
    "salutation vorname nachname prenom address line street city town county state region country "
    "postcode post postal zip code email e mail phone telephone mobile tel id no nr number ref "
    "reference ni national insurance social security tax bank account sort iban employer company "
    "department dept division branch site location office section scheme plan fund occupation job "
    "grade member members employee staff payroll policy spouse partner row index record unnamed 0 "
    "1 2 3 salary pensionable final service years date joined joining hire hired entry tranche "
    "element part smoker nationality language"
)
_VAGUE = {"", "code", "date", "last", "final", "fund", "part", "state", "years"}
_VAGUE |= {"spouse", "partner", "spouse date", "partner date"}
_YES_OR_NO = {"y", "n", "yes", "no", ""}
_PLAIN_REMARKS = f"{_HARMLESS} {TITLE_WORDS} ok checked verified confirmed new changed none"
_ALARMING = "|".join(
    [STATUSES["dead"], STATUSES["left"], "suspended|transfer(red)?|duplicate|exclude|ends?|until"]
    + [said for periods, said in PERIODS.items() if periods > 1]
    + [SCALES[1e3]]
)
_OF_A_STATUS = r"dead|died|deceased|dec'?d|verstorben|overleden|deferreds?|preserved|leavers?"
_RECENT = 3  # years; a list has mostly the deaths since the last valuation
_FIGURE = re.compile(r"(?!\d\d?\.\d\d?\.\d+$)\D{0,4}\d[\d\s.,'’]*\D{0,4}")  # and not 1.2.2003
_SAMPLE = 300  # distinct cells
_ROWS_TO_TELL_NAMES = 20


def warn_of_unused(table: Table, year: int, notes: list[str]) -> None:
    """Name each unused column, with a warning if it could change what is owed."""
    unused = table.unused()
    looks = [(column, _look(column, year)) for column in unused]
    if doubtful := [f"{_name(column)} ({look})" for column, look in looks if look]:
        warn(
            f"In {table.body.origin}, these columns were not used, and may change the result: "
            f"{listing(doubtful, 12)}. Give each its role with --columns, as in status=NAME, or "
            "set them aside with --columns ignore=NAME+NAME."
        )
    for column in table.having("name"):
        if remark := _alarm(column, column.cells, _OF_A_STATUS):
            warn(f"In {table.body.origin}, {remark}, which was taken as no more than a name.")
    if unused:
        notes.append(f"These columns were not used: {listing(map(_name, unused), 20)}.")


def _name(column: Column) -> str:
    return quoted(column.heading) if column.heading else "one with no heading"


def _look(column: Column, year: int) -> str | None:
    """What an unused column may hold. Its cells tell, since its heading may be in any language."""
    is_filled = column.is_filled()
    cells = pd.unique(column.cells[is_filled])
    heading = Wording(column.heading)
    heading.take(MONEY)
    sample = cells[:_SAMPLE]
    if not len(cells):
        return None
    if all(re.fullmatch(MONEY, words(cell)) for cell in sample):
        return "several currencies" if len(set(map(words, sample))) > 1 else None
    if heading.rest not in _VAGUE and not heading.unknown(f"{_HARMLESS} {REMARKS}"):
        if heading.unknown(_HARMLESS):
            # A remark may tell of a death in any language, so only the plainest are passed.
            unread = (cell for cell in sample if Wording(cell).unknown(_PLAIN_REMARKS))
            first = next((cell for cell in unread if isinstance(cell, str)), None)
            return _alarm(column, cells, _ALARMING) or (first and _place_of(column, first))
        if set(map(words, sample)) <= _YES_OR_NO and "smoker" not in heading.rest:
            return "like a status"
        return _alarm(column, cells, _OF_A_STATUS)
    if _most(bool(_FIGURE.fullmatch(cell_text(cell))) for cell in sample):
        return None if _is_running(column) else "like an amount or a code"
    dates = [typed(cell) for cell in sample]
    if _most(date is not None for date in dates):
        is_odd = any(date and not 1901 < date.year < year - _RECENT for date in dates)
        if is_odd or not is_filled.all():
            return "like a date of death or of retirement"
        return None
    is_free_text = len(cells) > max(is_filled.sum() / 2, _ROWS_TO_TELL_NAMES)
    if not is_free_text:
        return "like a status or a unit"
    return _alarm(column, cells, _ALARMING) or (None if is_filled.mean() > 0.5 else "like remarks")


def _most(flags: Iterable[bool]) -> bool:
    return bool(np.mean(list(flags)) >= 0.5)


def _is_running(column: Column) -> bool:
    """Whether a column only numbers the rows, as 1, 2, 3 or A17, A18, A19 do."""
    found = [re.fullmatch(r"[A-Za-z-]*(\d{1,15})", cell_text(c)) for c in column.cells[:_SAMPLE]]
    numbers = [int(match[1]) for match in found if match]
    return len(numbers) == len(found) > 2 and bool((np.diff(numbers) == 1).all())


def _alarm(column: Column, cells: np.ndarray, said: str) -> str | None:
    """The first cell that speaks of something such as a death, an exit or a unit."""
    texts = [cell for cell in cells if isinstance(cell, str)]
    lines = "\0".join(texts).casefold()
    if not (found := re.search(rf"\b({said})\b(?<!\b\w)", lines)):
        return None
    return _place_of(column, texts[min(lines.count("\0", 0, found.start()), len(texts) - 1)])


def _place_of(column: Column, cell: str) -> str:
    row = int(np.argmax(column.cells == cell))
    return f"{column.faults.unit} {column.faults.lines[row]} has {quoted(cell)}"


def warn_of_repeats(table: Table) -> None:
    """Name rows that are the same as earlier ones in every cell, if chance does not explain it."""
    cells = table.body.cells
    codes = pd.DataFrame({n: pd.factorize(cells[:, n])[0] for n in range(cells.shape[1])})
    is_repeat = codes.duplicated().to_numpy()
    if not is_repeat.any():
        return
    if "id" not in table and "name" not in table:
        # How many pairs of rows would be the same, were the columns independent.
        others, expected = codes[~is_repeat], len(codes) * (len(codes) - 1) / 2
        for column in others:
            counts = others[column].value_counts().to_numpy()
            expected *= counts @ (counts - 1) / max(len(others) * (len(others) - 1), 1)
        if is_repeat.sum() <= 2 * expected + 3 * np.sqrt(expected):
            return
    warn(
        f"{table.faults.places(is_repeat)}: the same in every cell as an earlier row, and counted "
        "again. Delete the rows that were pasted twice."
    )
