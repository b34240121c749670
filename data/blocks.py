"""Blocks, which every reader produces, and their assembly into a panel."""

import itertools
from collections import defaultdict
from collections.abc import Iterable
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
import xarray as xr

from bayesmort.data import limits
from bayesmort.data.errors import InputError
from bayesmort.data.labels import SEXES, UNKNOWN_SEX, age_label, listing, runs
from bayesmort.data.panel import DIMS, UNNAMED, add_note, infer_widths
from bayesmort.data.selection import match_populations

WORDS = {"deaths": "deaths", "exposure": "exposure", "rate": "a rate", "e0": "life expectancy"}
_OLDEST_PLAUSIBLE_E0 = 130


class UnusedFileError(InputError):
    """A sound file of a kind that we cannot use. In a folder it is passed over."""


@dataclass(frozen=True, eq=False)
class Block:
    """One quantity for one population and sex, from one file, as parallel arrays."""

    origin: str
    quantity: str  # a key of WORDS
    population: str | None
    sex: str | None
    year: np.ndarray
    age: np.ndarray  # 0 throughout for e0
    width: np.ndarray  # NaN where the label was a bare number
    value: np.ndarray
    line: np.ndarray | None = None
    fallback_name: str = UNNAMED
    credit: str = ""
    simulated: bool = False
    notes: tuple[str, ...] = ()
    cautions: tuple[str, ...] = ()  # notes that also give a warning

    def place(self, i: int) -> str:
        return self.origin if self.line is None else f"{self.origin}, line {self.line[i]}"

    def cell(self, i: int) -> str:
        age = "" if self.quantity == "e0" else f", age {self.age[i]}"
        return f"{self.population}, year {self.year[i]}{age}"


def assemble(blocks: list[Block], sex: str | None, populations: list[str] | None) -> xr.Dataset:
    """The panel of one sex, over every year and age that the populations have."""
    blocks = _named(blocks)
    names = list(dict.fromkeys(str(block.population) for block in blocks))
    if populations is not None:
        names = match_populations(populations, names)
        wanted = set(names)
        blocks = [block for block in blocks if block.population in wanted]
    blocks, sex, notes = _of_one_sex(blocks, sex)
    found = {block.population for block in blocks}
    if lacking := [name for name in names if name not in found]:
        if populations is not None:
            raise InputError(f"There are no {sex} data for {listing(lacking)}.")
        notes.append(f"Left out for lack of {sex} data: {listing(lacking)}.")
    for block in blocks:
        _check_values(block)
    panel = _grid(blocks, [name for name in names if name in found], notes)
    panel.attrs = {
        "sex": sex,
        "source": "; ".join(dict.fromkeys(block.credit for block in blocks if block.credit)),
        "simulated": int(any(block.simulated for block in blocks)),
        "notes": "",
    }
    for note in dict.fromkeys([*notes, *(note for block in blocks for note in block.notes)]):
        panel = add_note(panel, note, warn=False)
    for note in dict.fromkeys(note for block in blocks for note in block.cautions):
        panel = add_note(panel, note)
    return panel


def _named(blocks: list[Block]) -> list[Block]:
    """Name what came without a name. A deaths file and an exposure file make one population."""
    nameless = [block for block in blocks if block.population is None]
    names = list(dict.fromkeys(block.fallback_name for block in nameless))
    origins: dict[tuple, set[str]] = defaultdict(set)
    for block in nameless:
        origins[block.quantity, block.sex].add(block.fallback_name)
    if len(names) > 1 and UNNAMED in names and all(len(n) == 1 for n in origins.values()):
        names.remove(UNNAMED)
    only = names[0] if len(names) == 1 else None
    return [
        block if block.population else replace(block, population=only or block.fallback_name)
        for block in blocks
    ]


def _of_one_sex(blocks: list[Block], asked: str | None) -> tuple[list[Block], str, list[str]]:
    found = [sex for sex in SEXES if any(block.sex == sex for block in blocks)]
    if asked and found and asked not in found:
        raise InputError(f"--sex asks for {asked}, but the data have only {' and '.join(found)}.")
    sex = asked or (found[0] if found else UNKNOWN_SEX)
    notes = []
    if not asked and len(found) > 1:
        notes.append(f"Using {sex}s by default; --sex chooses {' or '.join(found[1:])}.")
    if silent := list(dict.fromkeys(block.origin for block in blocks if block.sex is None)):
        if len(found) > 1:
            split = {b.population for b in blocks if b.sex}
            if mixed := [b for b in blocks if b.sex is None and b.population in split]:
                raise InputError(
                    f"{mixed[0].origin} does not say its sex, while the other data for "
                    f"{mixed[0].population} are by sex. Give it a sex column."
                )
        if sex != UNKNOWN_SEX:
            notes.append(f"No sex is stated in {listing(silent, 5)}; taken as {sex}.")
    return [block for block in blocks if block.sex in (sex, None)], sex, notes


def _check_values(block: Block) -> None:
    first, last = limits.CALENDAR_YEARS
    if len(stray := np.flatnonzero((block.year < first) | (block.year > last))):
        raise InputError(
            f"{block.place(stray[0])} has the year {block.year[stray[0]]}. Years must lie in "
            f"{first}-{last}; is it mistyped?"
        )
    highest = _OLDEST_PLAUSIBLE_E0 if block.quantity == "e0" else np.finfo(np.float32).max
    if len(bad := np.flatnonzero((block.value < 0) | (block.value > highest))):
        i = bad[0]
        fault = "cannot be negative" if block.value[i] < 0 else "is impossibly large"
        raise InputError(
            f"{block.place(i)} has {WORDS[block.quantity]} of {block.value[i]:g} for "
            f"{block.cell(i)}, which {fault}. Correct it, or leave it empty if it is missing."
        )


def _age_groups(blocks: list[Block], notes: list[str]) -> tuple[np.ndarray, np.ndarray]:
    """The age groups that all blocks share. Groups that overlap cannot lie on one axis."""
    labelled: dict[str, set[tuple[int, float]]] = defaultdict(set)
    for block in blocks:
        for code in pd.unique(block.age + 1j * np.nan_to_num(block.width, nan=0, posinf=-1)):
            labelled[block.origin].add((int(code.real), np.inf if code.imag < 0 else code.imag))
    stated = {group for groups in labelled.values() for group in groups}
    groups: dict[tuple[int, float], str] = {}
    for origin, own in labelled.items():
        ages = np.unique([age for age, _ in own])
        banded = any(1 < width < np.inf for _, width in own)
        guess = np.ones(len(ages)) if banded else infer_widths(ages)
        if guess.max() > 1 and any(width == 0 for _, width in own):
            notes.append(
                f"The ages in {origin} ({listing(ages[:4])} ...) were read as the lower bounds of "
                f"bands. Write the last as {ages[-1]}+ if it is open."
            )
        for age, width in sorted(own):
            # One file may write 110 where its companion writes 110+.
            is_open = age == ages[-1] and (age, np.inf) in stated
            bare = np.inf if is_open else guess[np.searchsorted(ages, age)]
            groups.setdefault((age, width or bare), origin)
    ordered = sorted(groups)
    for low, high in itertools.pairwise(ordered):
        if low[0] + low[1] > high[0]:
            raise InputError(
                f"Age {age_label(*low)} in {groups[low]} overlaps age {age_label(*high)} in "
                f"{groups[high]}. All the data must use the same age groups."
            )
    filled = list(ordered)
    for (age, width), (following, _) in itertools.pairwise(ordered):
        if all(w in (1, np.inf) for _, w in ordered):
            filled += [(gap, 1.0) for gap in range(int(age + width), following)]
        elif age + width < following:
            filled.append((int(age + width), following - age - width))
    ages, widths = zip(*sorted(filled), strict=True)
    return np.array(ages, dtype=np.int64), np.array(widths, dtype=float)


def _grid(blocks: list[Block], names: list[str], notes: list[str]) -> xr.Dataset:
    years = np.arange(min(b.year.min() for b in blocks), max(b.year.max() for b in blocks) + 1)
    by_age = [block for block in blocks if block.quantity != "e0"]
    ages, widths = _age_groups(by_age, notes) if by_age else (np.zeros(1, int), np.ones(1))
    size = f"{len(names):,} populations, the years {runs(years)} and {len(ages)} ages"
    limits.check_cells(len(names) * len(years) * len(ages), f"A panel of {size}")
    groups: dict[tuple, list[Block]] = defaultdict(list)
    for block in blocks:
        groups[block.quantity, block.population].append(block)
    grids = {}
    for quantity in {quantity for quantity, _ in groups}:
        axis = np.zeros(1, int) if quantity == "e0" else ages
        grids[quantity] = np.full((len(names), len(years), len(axis)), np.nan)
        for grid, name in zip(grids[quantity], names, strict=True):
            _fill(grid, groups.get((quantity, name), []), years[0], axis)
    panel = xr.Dataset(coords={"population": np.array(names, dtype=str), "year": years})
    if by_age:
        deaths, exposure = _counts(grids, by_age, names, notes)
        panel = panel.assign_coords(age=ages, age_width=("age", widths))
        panel = panel.assign(deaths=(DIMS, deaths), exposure=(DIMS, exposure))
    if "e0" in grids:
        panel["e0"] = DIMS[:2], grids["e0"][..., 0]
    return panel


def _fill(grid: np.ndarray, blocks: Iterable[Block], first_year: int, ages: np.ndarray) -> None:
    """Files may share a population between them, or repeat it, but never contradict each other."""
    flat, earlier = grid.reshape(-1), []
    for block in blocks:
        index = (block.year - first_year) * len(ages) + np.searchsorted(ages, block.age)
        if np.bincount(index).max() > 1:
            second = np.flatnonzero(pd.Index(index).duplicated())[0]
            first = np.flatnonzero(index == index[second])[0]
            also = "" if block.line is None else f", first given on line {block.line[first]}"
            raise InputError(
                f"{block.place(second)} is a duplicate of {block.cell(second)}{also}. Remove one, "
                "or name the column that tells them apart with --columns population=NAME."
            )
        old, given = flat[index], ~np.isnan(block.value)
        if len(clash := np.flatnonzero(given & ~np.isnan(old) & (old != block.value))):
            i = clash[0]
            raise InputError(
                f"{block.place(i)} has {WORDS[block.quantity]} of {block.value[i]:g} for "
                f"{block.cell(i)}, but it is {old[i]:g} in {listing(earlier, 3)}. "
                "Give only one of these duplicates."
            )
        flat[index[given]] = block.value[given]
        earlier.append(block.origin)


def _counts(
    grids: dict[str, np.ndarray], blocks: list[Block], names: list[str], notes: list[str]
) -> tuple[np.ndarray, np.ndarray]:
    """Deaths and exposures. A population without deaths gets rate times exposure."""
    shape = grids[blocks[0].quantity].shape
    deaths, exposure = (
        grids[name] if name in grids else np.full(shape, np.nan) for name in ("deaths", "exposure")
    )
    if "rate" not in grids:
        return deaths, exposure
    no_deaths, no_exposure, no_rate = (
        np.isnan(grid).all(axis=(1, 2)) for grid in (deaths, exposure, grids["rate"])
    )
    derived, alone = (no_deaths & ~no_rate & lacks for lacks in (~no_exposure, no_exposure))
    if no_exposure.all() and no_deaths.all() and "e0" not in grids:
        raise InputError(
            f"{listing(dict.fromkeys(block.origin for block in blocks), 3)} has death rates but no "
            "exposures, and the models need counts. Give the exposures too."
        )
    if derived.any():
        deaths[derived] = grids["rate"][derived] * exposure[derived]
        notes.append(f"Deaths are rates times exposures for {listing(np.array(names)[derived])}.")
    if alone.any():
        notes.append(f"Rates without exposures were not used: {listing(np.array(names)[alone])}.")
    return deaths, exposure
