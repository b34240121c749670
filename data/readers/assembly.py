"""Assembling blocks into a panel."""

import re
import unicodedata
from collections import defaultdict
from collections.abc import Iterable
from dataclasses import replace

import numpy as np
import pandas as pd
import xarray as xr

from bayesmort.data import limits
from bayesmort.data.errors import InputError
from bayesmort.data.labels import BOTH_SEXES, SEXES, UNKNOWN_SEX, listing, runs, split_label
from bayesmort.data.languages import folded, is_total
from bayesmort.data.panel import DIMS, UNNAMED, add_note, as_panel
from bayesmort.data.readers import exposures, mismatches
from bayesmort.data.readers.age_groups import age_groups
from bayesmort.data.readers.blocks import WORDS, Block
from bayesmort.data.readers.hmd import is_code
from bayesmort.data.readers.open_ages import share_bands, share_open_age
from bayesmort.data.selection import match_populations


def assemble(
    blocks: list[Block],
    sex: str | None,
    populations: list[str] | None,
    last_age: int | None,
    years: tuple[int, int] | None,
    unread_populations: list[str],
) -> xr.Dataset:
    """The panel of one sex or of both, over every year and age that the populations have.

    Data that disagree only above `last_age` are dropped rather than refused. That and
    `years`, the user's choices, also settle the open age where the data have several.
    """
    blocks = _named(_matched(blocks))
    if sex in (None, BOTH_SEXES) and _are_labelled(blocks, stated=sex is None):
        blocks, sex = [_unlabelled(block) for block in blocks], BOTH_SEXES
    by_label = []
    if sex == BOTH_SEXES and populations is not None:
        by_label = [split_label(name)[1] for name in populations]
        populations = [split_label(name)[0] for name in populations]
    names = list(dict.fromkeys(str(block.population) for block in blocks))
    if populations is not None:
        names = match_populations(populations, [*names, *unread_populations])
        wanted = set(names)
        blocks = [block for block in blocks if block.population in wanted]
    _check_pairs(blocks)
    if sex == BOTH_SEXES:
        needs_both = populations is not None and not any(by_label)
        blocks, names, notes = _of_both_sexes(blocks, names, needs_both)
    else:
        blocks, sex, notes = _of_one_sex(blocks, sex)
        names = _having(sex, blocks, names, populations is not None, notes)
    for block in blocks:
        block.check()
    rules, assumptions = exposures.explain(blocks)
    assumptions += mismatches.subgroup_warnings(blocks)
    blocks = [exposures.on_first_january(b) for b in mismatches.without_repeated_years(blocks)]
    blocks = share_bands(share_open_age(blocks, last_age, years))
    spellings = pd.Index([folded(name).rstrip(".") for name in names])
    if alike := np.array(names)[spellings.duplicated(keep=False)].tolist():
        notes.append(
            f"These names look alike, but were kept as different populations: {listing(alike)}."
        )
    try:
        panel = _grid(blocks, names, notes, assumptions)
    except InputError:
        below = [b.take(b.age <= last_age) for b in blocks if last_age is not None]
        if not (below := [block for block in below if len(block.age)]):
            raise
        panel = _grid(below, names, notes, assumptions)
    notes += [*(note for block in blocks for note in block.notes), *rules]
    panel.attrs = {
        "sex": sex,
        "source": "; ".join(dict.fromkeys(block.credit for block in blocks if block.credit)),
        "simulated": int(any(block.simulated for block in blocks)),
        "notes": "\n".join(dict.fromkeys(" ".join(note.splitlines()) for note in notes)),
    }
    cautions = dict.fromkeys(note for block in blocks for note in block.cautions)
    for note in (*cautions, *dict.fromkeys(assumptions)):
        panel = add_note(panel, note)
    return as_panel(panel)


def _matched(blocks: list[Block]) -> list[Block]:
    """Pair the deaths of 'Canada, place of residence' or '01 Canada' with Canada's people."""
    dead, alive = (
        {b.population for b in blocks if b.quantity == q} for q in ("deaths", "exposure")
    )
    places = defaultdict(list)
    for name in dead ^ alive:
        plain = re.sub(r", (place of|lieu d).*|^[-.>\d ]+(?=\D)", "", folded(name or "total"))
        places["total" if is_total(plain) or plain == "nacional" else plain].append(name)
    renamed: dict[str | None, str] = {}
    for names in places.values():
        if len(names) == 2 and len(dead & {*names}) == 1:
            shorter = min(filter(None, names), key=len)
            renamed |= {name: shorter for name in names if name != shorter}
    note = "Places were paired though their names differ: " + listing(
        (f"{old or 'no name'} with {new}" for old, new in sorted(renamed.items(), key=str)), 3
    )
    return [
        replace(b, population=renamed[b.population]).noted(f"{note}.")
        if b.population in renamed
        else b
        for b in blocks
    ]


def _named(blocks: list[Block]) -> list[Block]:
    """Name what came without a name, and pair a lone table of deaths with lone exposures."""
    names = [block.population or block.fallback_name or UNNAMED for block in blocks]
    names = [unicodedata.normalize("NFC", name).replace("\xa0", " ") for name in names]
    held: dict[str, set[str]] = defaultdict(set)
    for name, block in zip(names, blocks, strict=True):
        held[name].add("deaths" if block.quantity == "rate" else block.quantity)
    certain = {n for n, b in zip(names, blocks, strict=True) if b.population or is_code(n)}
    halves = sorted(sorted(quantities - {"e0"}) for quantities in held.values())
    if halves != [["deaths"], ["exposure"]] or len(certain) == 2:
        return [replace(b, population=name) for name, b in zip(names, blocks, strict=True)]
    name = min(held, key=lambda name: (name not in certain, name == UNNAMED))
    origins = listing(dict.fromkeys(block.origin for block in blocks), 4)
    caution = () if UNNAMED in held else (f"Taken as one population, {name}: {origins}.",)
    return [replace(b, population=name).warned(*caution) for b in blocks]


def _are_labelled(blocks: list[Block], stated: bool) -> bool:
    """Whether the names run 'SWE male', 'SWE female'. `stated` if a column must say so too."""
    pairs = {(split_label(str(block.population))[1], block.sex) for block in blocks}
    agreed = {("male", "male"), ("female", "female")}
    return pairs == agreed or (not stated and pairs == {("male", None), ("female", None)})


def _unlabelled(block: Block) -> Block:
    country, sex = split_label(str(block.population))
    return replace(block, population=country, sex=sex)


def _having(
    sex: str, blocks: list[Block], names: list[str], asked: bool, notes: list[str]
) -> list[str]:
    """The names that the blocks of this sex have. One that was asked for must be among them."""
    found = {block.population for block in blocks}
    lacking = [name for name in names if name not in found]
    # 'SWE female' comes with the name SWE, and nobody expects males of it.
    lacking = [name for name in lacking if f"{split_label(name)[0]} {sex}" not in found]
    if lacking and asked:
        raise InputError(f"There are no {sex} data for {listing(lacking)}.")
    if lacking:
        notes.append(f"Left out for lack of {sex} data: {listing(lacking)}.")
    return [name for name in names if name in found]


def _of_both_sexes(
    blocks: list[Block], countries: list[str], asked: bool
) -> tuple[list[Block], list[str], list[str]]:
    """The blocks, named 'SWE male' and 'SWE female'; those names, country by country; and notes."""
    found = [sex for sex in SEXES if any(block.sex == sex for block in blocks)]
    silent = listing(dict.fromkeys(block.origin for block in blocks if block.sex is None), 5)
    if not found:
        raise InputError(
            f"--sex asks for {BOTH_SEXES}, but no sex is stated in {silent}. "
            "Say it in a column, in the headings or in each file's name."
        )
    if found[:2] != ["male", "female"]:
        raise InputError(
            f"--sex asks for {BOTH_SEXES}, but the data have only {' and '.join(found)}."
        )
    notes = [f"Left out for stating no sex: {silent}."] if silent else []
    kept, labelled = set(), []
    for sex in ("male", "female"):
        own = [block for block in blocks if block.sex == sex]
        kept |= {f"{name} {sex}" for name in _having(sex, own, countries, asked, notes)}
        labelled += [replace(block, population=f"{block.population} {sex}") for block in own]
    names = (f"{country} {sex}" for country in countries for sex in ("male", "female"))
    return labelled, [name for name in names if name in kept], notes


def _of_one_sex(blocks: list[Block], asked: str | None) -> tuple[list[Block], str, list[str]]:
    found = [sex for sex in SEXES if any(block.sex == sex for block in blocks)]
    if asked and found and asked not in found:
        raise InputError(f"--sex asks for {asked}, but the data have only {' and '.join(found)}.")
    held = {one: {b.quantity for b in blocks if b.sex in (one, None)} - {"e0"} for one in found}
    paired = [one for one in found if "exposure" in held[one] and len(held[one]) > 1]
    sex = asked or next(iter(paired or found), UNKNOWN_SEX)
    notes = []
    if paired and sex not in paired:
        caution = f"The data have both deaths and exposures only for --sex {' or '.join(paired)}."
        blocks = [block.warned(caution) for block in blocks]
    if not asked and len(found) > 1:
        others = " or ".join(one for one in found if one != sex)
        notes.append(f"Using {sex}s by default; --sex chooses {others}.")
    silent = dict.fromkeys(block.origin for block in blocks if block.sex is None)
    if silent and sex != UNKNOWN_SEX:
        notes.append(f"No sex is stated in {listing(silent, 5)}; taken as {sex}.")
    return [block for block in blocks if block.sex in (sex, None)], sex, notes


def _check_pairs(blocks: list[Block]) -> None:
    """Deaths of one sex must not meet, or silently miss, exposures of another."""
    sexes: dict[tuple, set[str | None]] = defaultdict(set)
    for block in blocks:
        sexes[block.population, block.quantity.replace("rate", "deaths")].add(block.sex)
    for (name, quantity), own in sexes.items():
        other = sexes.get((name, "exposure"))
        if quantity != "deaths" or not other or own & other:
            continue
        if (None not in own | other) or len(own | other) > 2:
            found = [
                " and ".join(sorted(sex or "no stated sex" for sex in s)) for s in (own, other)
            ]
            raise InputError(
                f"The deaths for {name} are of {found[0]}, but the exposures are of {found[1]}. "
                "Give both for the same sex, and say it in a column or in the file's name."
            )


def _grid(
    blocks: list[Block], names: list[str], notes: list[str], cautions: list[str]
) -> xr.Dataset:
    first = min(block.year.min() for block in blocks)
    last = max(block.year.max() - exposures.at_new_year(block) for block in blocks)
    years = np.arange(first, max(first, last) + 1)
    by_age = [block for block in blocks if block.quantity != "e0"]
    ages, widths = age_groups(by_age, notes) if by_age else (np.zeros(1, int), np.ones(1))
    size = f"{len(names):,} populations, the years {runs(years)} and {len(ages)} ages"
    limits.check_cells(len(names) * len(years) * len(ages), f"A panel of {size}")
    groups: dict[tuple, list[Block]] = defaultdict(list)
    for block in blocks:
        kind = "people" if exposures.at_new_year(block) else block.quantity
        groups[kind, block.population].append(block)
    grids = {}
    for quantity in {quantity for quantity, _ in groups}:
        axis = np.zeros(1, int) if quantity == "e0" else ages
        n_years = len(years) + 1 if quantity == "people" else len(years)
        grids[quantity] = np.full((len(names), n_years, len(axis)), np.nan)
        for grid, name in zip(grids[quantity], names, strict=True):
            _fill(grid, groups.get((quantity, name), []), years[0], axis)
    if "people" in grids:  # they give the exposures that no table does
        apart, small, large = mismatches.across_breaks(blocks, grids["people"], names, years[0])
        derived = exposures.between_counts(grids.pop("people"))
        derived[apart] = np.nan
        notes += small
        cautions += large
        stated = grids.get("exposure", derived)
        grids["exposure"] = np.where(np.isnan(stated), derived, stated)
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
    flat = grid.reshape(-1)
    earlier: list[str] = []
    for block in blocks:
        index = (block.year - first_year) * len(ages) + np.searchsorted(ages, block.age)
        if np.bincount(index).max() > 1:
            second = np.flatnonzero(pd.Index(index).duplicated())[0]
            first = np.flatnonzero(index == index[second])[0]
            also = f", first given in {block.unit} {block.line[first]}"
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
    if (spare := ~no_rate & ~no_deaths).any():
        notes.append(
            f"Rates were not used, as there are deaths: {listing(np.array(names)[spare])}."
        )
    if alone.any():
        notes.append(f"Rates without exposures were not used: {listing(np.array(names)[alone])}.")
    return deaths, exposure
