"""From numbers of people to exposures.

With P(t, x) people aged x on 1 January of year t, the exposure is (P(t, x) + P(t + 1, x)) / 2.
A count on 31 December is that of the next 1 January. A mid-year count is the exposure itself.
"""

import re
from dataclasses import replace

import numpy as np

from bayesmort.data.errors import InputError
from bayesmort.data.labels import listing, quoted
from bayesmort.data.readers.blocks import DECEMBER, JANUARY, MID_YEAR, UNDATED, Block
from bayesmort.data.readers.hints import date_in

BASES = {"initial": r"initiale?s?|inicial|iniziale|anfangs\w+", "central": r"centrale?|zentrale?"}
"""Initial exposure counts those who died to the end of their year: half a year more, on average."""
LENGTHS = {
    years: rf"(in|person|life|policy|member|exposures?) ({said})"
    for years, said in ((1 / 12, "months"), (1 / 365.25, "days"))
}
_BASIS = re.compile(
    rf"(?i)[(\[, _]*(?<![a-z])({'|'.join(BASES.values())}|monate|mois|meses"
    r"|(in |person.|life.)?(months|days))(?![a-z])[)\] _]*"
)
_RULES = {
    JANUARY: "count people on 1 January. A year's exposure is the mean of its count and the next "
    "year's at the same age, so the last year that was counted has none.",
    DECEMBER: "count people on 31 December. A year's exposure is the mean of its count and the "
    "previous year's at the same age, so the first year that was counted has none.",
    MID_YEAR: "are for mid-year, and serve as exposures as they stand.",
    UNDATED: "have no date, and were taken as mid-year estimates, which serve as exposures. If "
    f"they are not, add --population-date {JANUARY} or --population-date {DECEMBER}.",
}


def without_basis(heading: str) -> str:
    """``Exposure`` for ``Initial exposure (months)``."""
    is_of_exposure = re.search(r"(?i)expos|(?<![a-z])etr(?![a-z])", heading)
    return _BASIS.sub(" ", heading) if is_of_exposure else heading


def check_date(date: str | None) -> str | None:
    """The user's date of the population counts, in its usual spelling."""
    if date is None or (found := date_in(str(date))):
        return None if date is None else found
    raise InputError(
        f"--population-date takes {JANUARY}, {DECEMBER} or {MID_YEAR}, not {quoted(date)}."
    )


def with_date(blocks: list[Block], date: str) -> list[Block]:
    """Date the counts that have no date, or else the exposures that the user pointed out."""
    chosen = {block for block in blocks if block.counted == UNDATED} or {
        block
        for block in blocks
        if block.quantity == "exposure" and not block.counted
        if any("exposure" in role or role == "sheets" for role in block.roles)
    }
    if not chosen and (stated := [b for b in blocks if b.counted not in (None, date)]):
        raise InputError(
            f"--population-date says {date}, but {stated[0].origin} says {stated[0].counted}."
        )
    if not chosen and not any(block.counted for block in blocks):
        raise InputError(
            "--population-date is for numbers of people, and none were read. If they are in the "
            "column of exposures, name that with --columns exposure=NAME."
        )
    return [replace(block, counted=date) if block in chosen else block for block in blocks]


def explain(blocks: list[Block]) -> tuple[list[str], list[str]]:
    """The rule that gave the exposures, as notes, and as warnings where the date was assumed."""
    said = {}
    for date, rule in _RULES.items():
        if origins := dict.fromkeys(block.origin for block in blocks if block.counted == date):
            said[date] = f"The population figures in {listing(origins, 3)} {rule}"
    assumed = [said.pop(UNDATED)] if UNDATED in said else []
    return list(said.values()), assumed


def at_new_year(block: Block) -> bool:
    return block.counted in (JANUARY, DECEMBER)


def on_first_january(block: Block) -> Block:
    """A count on 31 December as one on the next day."""
    if block.counted != DECEMBER:
        return block
    return replace(block, year=block.year + 1, counted=JANUARY)


def between_counts(counts: np.ndarray) -> np.ndarray:
    """Exposures on (population, year, age), from counts on 1 January that run one year longer."""
    return (counts[:, :-1] + counts[:, 1:]) / 2
