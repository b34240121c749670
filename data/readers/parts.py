"""Choosing among the tables of a file that has several: a workbook's sheets, or R objects."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace

from bayesmort.data.errors import InputError
from bayesmort.data.labels import listing, quoted
from bayesmort.data.readers import hmd
from bayesmort.data.readers.blocks import Block
from bayesmort.data.readers.hints import Hints

type Part = Callable[[Hints], list[Block]]


def read_parts(
    parts: Mapping[str, Part],
    origin: str,
    noun: str,
    hints: Hints,
    sheets: Mapping[str, str],
    hidden: Sequence[str] = (),
) -> list[Block]:
    """Read the parts that the user named, or else all that hold a table and are not hidden."""
    names = {name.strip().casefold(): name for name in parts} | {name: name for name in parts}
    found = {r: names.get(n) or names.get(n.strip().casefold()) for r, n in sheets.items()}
    if own := {role: name for role, name in found.items() if name}:  # others may be other files'
        return _named_parts(parts, origin, noun, hints, own)
    if sheets:
        asked = listing(map(quoted, sheets.values()))
        raise InputError(f"{origin} has no {noun} {asked}. {_how_to_name(parts, noun)}")
    if not hidden:
        return _all_parts(parts, origin, noun, hints)
    note = (
        f"Passed over the hidden sheets of {origin}: {listing(map(quoted, hidden), 12)}. "
        "To read one, unhide it or name it in --sheets."
    )
    visible = {name: part for name, part in parts.items() if name not in hidden}
    try:
        return _all_parts(visible, origin, noun, hints.noted(note))
    except hmd.UnusedFileError as error:
        raise type(error)(f"{error} {note}", error.reason) from error


def _all_parts(parts: Mapping[str, Part], origin: str, noun: str, hints: Hints) -> list[Block]:
    blocks, unused = [], {}
    for name, part in parts.items():
        try:
            blocks += part(replace(hints, labels=(name, *hints.labels)))
        except hmd.UnusedFileError as error:
            unused[name] = error
        except InputError as error:
            if len(parts) == 1:
                raise
            raise InputError(f"{error} {_how_to_name(parts, noun)}") from error
    if not blocks and len(unused) == 1:
        raise unused.popitem()[1]
    if not blocks:
        for refusal in unused.values():
            if refusal.reason != hmd.NOT_TABLES:  # it was recognised, and says what to do
                raise refusal
        raise hmd.UnusedFileError(
            f"No {noun} of {origin} is plainly a mortality table. {_how_to_name(parts, noun)}"
        )
    wide = {(b.quantity, b.fallback_name) for b in blocks if b.wide and not b.population}
    if len(wide) > len({quantity for quantity, _ in wide}):
        raise InputError(f"{origin} has several tables of one kind. {_how_to_name(parts, noun)}")
    if unused:
        note = f"Passed over these {noun}s of {origin}: {listing(map(quoted, unused), 12)}."
        blocks = [block.noted(note) for block in blocks]
    return blocks


def _named_parts(
    parts: Mapping[str, Part], origin: str, noun: str, hints: Hints, sheets: Mapping[str, str]
) -> list[Block]:
    blocks = []
    for role, name in sheets.items():
        quantity = {"data": None, "population": "headcount"}.get(role, role)
        stored = "exposure" if role == "population" else quantity
        found = parts[name](replace(hints, labels=(name, *hints.labels), quantity=quantity))
        if not (found := [block for block in found if stored in (None, block.quantity)]):
            raise InputError(f"The {noun} {quoted(name)} of {origin} has no column of {role}.")
        if list(sheets.values()).count(name) > 1 and found[0].wide:
            raise InputError(f"--sheets names {quoted(name)} twice, but it holds one quantity.")
        blocks += [
            replace(block, roles=block.roles | {"sheets", f"sheet {role}"}) for block in found
        ]
    return blocks


def _how_to_name(parts: Mapping[str, Part], noun: str) -> str:
    return (
        f"Name the {noun}s to read with --sheets deaths=NAME,exposure=NAME, or --sheets data=NAME "
        f"for one that has both. The {noun}s are {listing(map(quoted, parts), 30)}."
    )
