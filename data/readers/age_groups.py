"""Putting the age labels of several tables on one axis."""

from collections import defaultdict
from itertools import pairwise

import numpy as np

from bayesmort.data import limits
from bayesmort.data.errors import InputError
from bayesmort.data.labels import age_label, listing
from bayesmort.data.panel import infer_widths
from bayesmort.data.readers.blocks import Block

_BARE = 0.0  # the width of a label that gave none

type Group = tuple[int, float]


def finest(block: Block) -> Block:
    """Without the groups that a year also has in narrower ones, as 0-4 beside 0, 1, 2, 3 and 4."""
    beyond = 2 * limits.MAX_AGE + 1
    end = np.minimum(block.age + np.nan_to_num(block.width, nan=1, posinf=beyond), beyond)
    groups, group = np.unique(block.age + 1j * end, return_inverse=True)
    if (groups.imag[:-1] <= groups.real[1:]).all():
        return block
    years, year = np.unique(block.year, return_inverse=True)
    given = np.zeros((len(years), len(groups)), dtype=bool)
    given[year[~np.isnan(block.value)], group[~np.isnan(block.value)]] = True
    ages = np.arange(beyond)
    covers = (groups.real[:, None] <= ages) & (ages < groups.imag[:, None])
    widths, spare = covers.sum(axis=1), np.zeros_like(given)
    for g in np.flatnonzero(widths > 1):
        inside = (widths < widths[g]) & ~covers[:, ~covers[g]].any(axis=1)
        spare[:, g] = (given[:, inside] @ covers[np.ix_(inside, covers[g])]).all(axis=1)
    spare |= ~given & ((given & ~spare) @ (covers @ covers.T))  # empty, and overlapped
    if not spare[year, group].any():
        return block
    note = f"Left out the age groups of {block.origin} that it also has in narrower ones."
    return block.take(~spare[year, group]).noted(note)


def age_groups(blocks: list[Block], notes: list[str]) -> tuple[np.ndarray, np.ndarray]:
    """The lower bounds and widths that all blocks share, with any age that all skip put back."""
    labelled: dict[str, set[Group]] = defaultdict(set)
    for block in blocks:
        bare = np.isnan(block.width)
        labelled[block.origin] |= {(int(age), _BARE) for age in np.unique(block.age[bare])}
        labelled[block.origin] |= set(
            zip(block.age[~bare].tolist(), block.width[~bare].tolist(), strict=True)
        )
    open_ages = {age for groups in labelled.values() for age, width in groups if width == np.inf}
    origins: dict[Group, str] = {}
    for origin, groups in labelled.items():
        for group in _with_widths(groups, open_ages, origin, notes):
            origins.setdefault(group, origin)
    ordered = sorted(origins)
    single = all(width in (1, np.inf) for _, width in ordered)
    skipped = []
    for low, high in pairwise(ordered):
        if (end := low[0] + low[1]) > high[0]:
            raise InputError(
                f"Age {age_label(*low)} in {origins[low]} overlaps age {age_label(*high)} in "
                f"{origins[high]}. All the data must use the same age groups."
            )
        gap = range(int(end), high[0])
        skipped += [(age, 1.0) for age in gap] if single or not gap else [(gap[0], float(len(gap)))]
    ages, widths = zip(*sorted(ordered + skipped), strict=True)
    return np.array(ages, dtype=np.int64), np.array(widths, dtype=float)


def _with_widths(
    groups: set[Group], open_ages: set[int], origin: str, notes: list[str]
) -> set[Group]:
    """Give a width to each bare label of one table."""
    ages = np.unique([age for age, _ in groups])
    stated = any(_BARE < width < np.inf for _, width in groups)
    widths = np.ones(len(ages)) if stated else infer_widths(ages)
    last = int(ages[-1])
    if widths.max() > 1:
        advice = "" if last in open_ages else f" Write the last as {last}+ if it is open."
        notes.append(f"The ages {listing(ages[:4])} ... in {origin} were read as bands.{advice}")
    if last in open_ages and (last, _BARE) in groups:  # one file has 110 where another has 110+
        widths[-1] = np.inf
        notes.append(f"Age {last} in {origin} was read as {last}+, as it is written elsewhere.")
    return {(age, width or float(widths[np.searchsorted(ages, age)])) for age, width in groups}
