"""Adding up ages, where one table's last group or its bands are wider than another's."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from bayesmort.data.labels import listing, runs
from bayesmort.data.panel import infer_widths
from bayesmort.data.readers.blocks import Block
from bayesmort.data.readers.exposures import at_new_year

_HIGH_AGE = 100  # a table that runs to here leaves out nobody who would change a sum


def share_open_age(
    blocks: list[Block], last_age: int | None, years: Sequence[int] | None
) -> list[Block]:
    """Add up the ages above the open age that half of the populations' years can give.

    It is higher if the user asks for higher ages. A group that opens lower cannot be split, so its
    ages are missing. The years are those that the user asked for.
    """
    lowest = min(block.age[np.isinf(block.width)].min(initial=999) for block in blocks)
    if lowest >= max(block.age.max() for block in blocks):
        return blocks
    found = pd.concat([_open_groups(block) for block in blocks])
    if found.empty:
        return blocks
    if years and (asked := found["year"].between(*years)).any():
        found = found[asked]
    by_year = found.groupby(["population", "year"])
    starts = by_year["age"].min()
    if (paired := by_year["quantity"].nunique() > 1).any():
        starts = starts[paired]
    ages = np.sort(starts.to_numpy())
    age = int(ages[(len(ages) - 1) // 2])
    if last_age is not None and last_age > age:
        age = int(ages[min(np.searchsorted(ages, last_age), len(ages) - 1)])
    opened = (block if block.quantity == "e0" else _opened_at(block, age) for block in blocks)
    return [block for block in opened if len(block.age)]


def share_bands(blocks: list[Block]) -> list[Block]:
    """Deaths in bands meet people by single ages, or the reverse: add up the narrower."""
    bands = {}
    for block in blocks:
        is_band = (block.width > 1) & np.isfinite(block.width)
        for band in set(zip(block.age[is_band], block.width[is_band], strict=True)):
            bands[band] = block.quantity
    for (age, width), quantity in bands.items():
        others = {"deaths", "exposure"} - {quantity}
        blocks = [_summed(b, age, width) if b.quantity in others else b for b in blocks]
    return blocks


def _open_groups(block: Block) -> pd.DataFrame:
    is_open = np.isinf(block.width) & ~np.isnan(block.value)
    year, age = block.year[is_open], block.age[is_open]
    if at_new_year(block):  # a count bears on the years on both sides of it
        year, age = np.append(year, year - 1), np.append(age, age)
    labels = {"population": block.population, "quantity": block.quantity}
    return pd.DataFrame({"year": year, "age": age, **labels})


def _opened_at(block: Block, age: int) -> Block:
    lower = np.isinf(block.width) & (block.age < age)
    if (lost := lower & ~np.isnan(block.value)).any():
        block = block.warned(
            f"For {block.population} in {runs(block.year[lost])}, {block.origin} ends with "
            f"{listing((f'{start}+' for start in np.unique(block.age[lost])), 5)}, so those ages "
            "are missing there."
        )
    return _summed(block.take(~lower), age, np.inf)


def _summed(block: Block, age: int, width: float) -> Block:
    """The ages in a group, added up. A sum counts only if its parts fill the group."""
    widths = _widths(block)
    inside = (block.age >= age) & (block.age + widths <= age + width)
    inside &= (block.age > age) | (widths < width)
    if np.isinf(width) and (block.age[inside] == age).all() and np.isnan(block.width).all():
        return block  # 110 for 110+
    rest = block.take(~inside)
    if not inside.any() or block.quantity == "rate":
        return rest
    columns = {"value": block.value, "end": block.age + widths, "line": block.line}
    columns["span"] = np.where(np.isinf(widths), 0, widths)
    columns["last"] = block.age + columns["span"]
    by_year = pd.DataFrame(columns)[inside].groupby(block.year[inside])
    end = by_year["end"].max()
    reaches = (end == age + width) | (np.isinf(width) & (end > _HIGH_AGE))
    whole = reaches & (by_year["span"].sum() == by_year["last"].max() - age)
    sums = by_year["value"].sum(skipna=False).where(whole)
    sums = sums.drop(rest.year[rest.age == age], errors="ignore")
    what = f"from {age} in {block.origin} were added up as {age}+"
    if np.isfinite(width):
        what = f"in {block.origin} were added up in bands"
    return replace(
        rest,
        year=np.append(rest.year, sums.index),
        age=np.append(rest.age, np.full(len(sums), age)),
        width=np.append(widths[~inside], np.full(len(sums), width)),
        value=np.append(rest.value, sums),
        line=np.append(rest.line, by_year["line"].first()[sums.index]),
    ).noted(f"The ages {what}, to match other data.")


def _widths(block: Block) -> np.ndarray:
    """Bare ages are single years beside stated bands, and otherwise as wide as they are apart."""
    bare = np.isnan(block.width)
    if not bare.any() or np.isfinite(block.width).any():
        return np.where(bare, 1.0, block.width)
    ages, positions = np.unique(block.age, return_inverse=True)
    return np.where(bare, infer_widths(ages)[positions], block.width)
