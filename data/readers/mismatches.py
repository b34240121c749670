"""Sound deaths and sound counts of people that are not of the same people."""

from collections import defaultdict
from dataclasses import replace

import numpy as np
import pandas as pd

from bayesmort.data.labels import listing, quoted, runs
from bayesmort.data.readers.blocks import Block

# A year's growth, or what a census corrects, seldom changes a country's count by more.
_NEW_TERRITORY = 0.02


def subgroup_warnings(blocks: list[Block]) -> list[str]:
    """One category's deaths over everyone's exposure give rates that are far too low."""
    labels: dict[str | None, set[frozenset]] = defaultdict(set)
    for block in blocks:
        labels[block.population].add(frozenset(label.lower() for _, label in block.subgroup))
    return [
        f"{block.origin} counts only those whose "
        f"{' and '.join(f'{name} is {quoted(label)}' for name, label in block.subgroup)}, and the "
        "other figures do not. Unless that is everyone, the rates are wrong: download the total, "
        "or the same category of both deaths and people."
        for block in blocks
        if block.subgroup and len(labels[block.population]) > 1
    ]


def without_repeated_years(blocks: list[Block]) -> list[Block]:
    """Blank a year whose people are the year before's at every age, even if in another file."""
    people = {}
    for block in (block for block in blocks if block.may_repeat):
        for year, counts in pd.Series(block.value, block.age).groupby(block.year):
            people[block.population, year] = counts.dropna().sort_index()

    def is_repeated(name: str | None, year: int) -> bool:
        before = people.get((name, year - 1))
        return before is not None and len(before) > 2 and before.equals(people[name, year])

    checked = []
    for block in blocks:
        years = np.unique(block.year) if block.may_repeat else ()
        if stale := [year for year in years if is_repeated(block.population, year)]:
            value = np.where(np.isin(block.year, stale), np.nan, block.value)
            block = replace(block, value=value).warned(
                f"The population of {runs(stale)} in {block.origin} repeats that of "
                f"{stale[0] - 1}, which would overstate the rates of the old, so it was left out. "
                "Give that year's own population in another file."
            )
        checked.append(block)
    return checked


def across_breaks(
    blocks: list[Block], people: np.ndarray, names: list[str], first_year: int
) -> tuple[np.ndarray, list[str], list[str]]:
    """The (population, year) whose two counts are of different territories, notes and warnings.

    `people` is on (population, year, age), counted on 1 January.
    """
    apart = np.zeros((len(names), people.shape[1] - 1), dtype=bool)
    changes = {}
    for name, year in sorted(
        {(str(b.population), y) for b in blocks if b.counted for y in b.breaks}
    ):
        i, t = names.index(name), year - 1 - first_year
        both = people[i, max(t, 0) : t + 2]
        sums = both[:, ~np.isnan(both).any(axis=0)].sum(axis=1)
        if len(sums) == 2 and sums[0] > 0:
            change = sums[1] / sums[0] - 1
            apart[i, t] = abs(change) > _NEW_TERRITORY
            changes[f"{name} in {year - 1} ({change:+.1%})"] = apart[i, t]
    kept, lost = ([at for at in changes if changes[at] == is_large] for is_large in (False, True))
    flagged = "The population is flagged as a break in the series at the end of the year for"
    note = f"{flagged} {listing(kept, 12)}. The change is small, so the two counts were averaged."
    warning = (
        f"{flagged} {listing(lost, 12)}. That year has no exposure, since it would be the mean of "
        "two territories."
    )
    return apart, [note] if kept else [], [warning] if lost else []
