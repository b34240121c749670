"""PC-Axis files, as PxWeb writes them: entries such as `VALUES[en]("age")="0","1";`, then DATA.

pyaxis is not used: it reads neither KEYS nor CODEPAGE, and takes the dash for nil as text.
"""

import math
import re
from dataclasses import replace

import numpy as np

from bayesmort.data import limits
from bayesmort.data.errors import InputError
from bayesmort.data.labels import quoted
from bayesmort.data.readers.blocks import Block
from bayesmort.data.readers.hints import Hints
from bayesmort.data.readers.publishers.cubes import Variable, read_variables
from bayesmort.data.readers.text import each

_ENTRY = re.compile(
    r'[\s;]*+([\w-]++)\s*+(?:\["?([\w-]*+)"?\])?\s*+(?:\(((?:"[^"]*+"|[^")])*+)\))?\s*+='
    r'((?:"[^"]*+"|[^";])*+);'
)
_DATA = re.compile(r"[\s;]*+DATA\s*=", re.IGNORECASE)
_ITEM = re.compile(r'(?:"[^"]*+"\s*+)++|[^\s,"]++')  # a long text is quoted anew on each line
_TOKEN = re.compile(r'"[^"\n]*+"|[^\s,;]++')

type Entries = dict[tuple[str, ...], list[str]]  # by language, keyword and what is in brackets


def is_pc_axis(text: str) -> bool:
    return bool(_ENTRY.match(text[:5000]) and re.search(r"\b(STUB|HEADING)\s*=", text))


def read(text: str, origin: str, hints: Hints) -> list[Block]:
    limits.check_memory(len(text) * 25, f"Reading {origin}")
    entries, data = _entries(text, origin)
    language = "en" if any(key[:2] == ("en", "VALUES") for key in entries) else ""

    def said(*key: str) -> str:
        return " ".join(entries.get((language, *key)) or entries.get(("", *key), []))

    variables = []
    for name in (*entries.get((language, "STUB"), ()), *entries.get((language, "HEADING"), ())):
        periods = re.findall(r"\b\d{4}\w*", timeval := said("TIMEVAL", name))
        if span := re.search(r"A1\W+(\d{4})\W*-\W*(\d{4})", timeval):
            periods = [str(year) for year in range(int(span[1]), int(span[2]) + 1)]
        elif part := re.search(r"\(([HQM])1", timeval):
            periods = [f"{period[:4]}{part[1]}{period[4:]}" for period in periods]
        if not (labels := entries.get((language, "VALUES", name), periods)):
            raise InputError(f"{origin} has no VALUES for {quoted(name)}. Is the file cut short?")
        is_place = said("MAP", name) or said("VARIABLE-TYPE", name).lower().startswith("g")
        variable = Variable(name, labels, bool(is_place), said("ELIMINATION", name))
        if name == said("CONTVARIABLE"):
            variable.units = [said("UNITS", own) or said("UNITS", name, own) for own in labels]
            variable.dates = [said("REFPERIOD", own) for own in labels]
        variables.append(variable)
    shape = [len(variable.labels) for variable in variables]
    limits.check_cells(math.prod(shape), origin)
    tokens = np.array(_TOKEN.findall(data), dtype=object)
    if any(key[1] == "KEYS" for key in entries):
        tokens = _without_keys(tokens, entries, shape, origin)
    if len(tokens) != math.prod(shape) or not data.endswith((";", " ", "\n")):
        raise InputError(
            f"{origin} should have {math.prod(shape):,} values and then a semicolon, and has "
            f"{len(tokens):,}. Is the file cut short?"
        )

    def value(token: str) -> object:
        token = token.strip('"')
        if re.search("(?i)confiden|suppress|secret", said(f"DATASYMBOL{len(token)}")):
            token = token if token.strip(".") else "confidential"
        is_figure = re.fullmatch(r"-?\d{1,30}(\.\d*)?", token)
        return float(token) if is_figure else 0.0 if token == "-" else token

    notes = [said(*key[1:]) for key in entries if "NOTE" in key[1]]
    title = " ; ".join((said("CONTENTS"), said("TITLE") or said("DESCRIPTION")))
    hints = replace(hints, title=title, credit=said("SOURCE"), about_ages=" . ".join(notes))
    values = each(tokens, value)
    return read_variables(origin, variables, values, said("UNITS"), said("REFPERIOD"), hints)


def _entries(text: str, origin: str) -> tuple[Entries, str]:
    """The entries before DATA, and the text after it."""
    entries: Entries = {}
    position = 0
    while not (data := _DATA.match(text, position)):
        if not (entry := _ENTRY.match(text, position)):
            line = text.count("\n", 0, position) + 1
            raise InputError(
                f"{origin} cannot be read as PC-Axis after line {line}. Is it cut short?"
            )
        keyword, language, about, value = entry.groups("")
        is_default = [language] == entries.get(("", "LANGUAGE"))
        entries["" if is_default else language, keyword.upper(), *_items(about)] = _items(value)
        position = entry.end()
    return entries, text[data.end() :]


def _items(text: str) -> list[str]:
    return [re.sub(r'"\s*"', "", item).strip().strip('"').strip() for item in _ITEM.findall(text)]


def _without_keys(
    tokens: np.ndarray, entries: Entries, shape: list[int], origin: str
) -> np.ndarray:
    """With KEYS, each row starts with its codes or labels, and rows of zeros are left out."""
    stub = entries.get(("", "STUB"), [])
    width = math.prod(shape[len(stub) :])
    values = np.full((*shape[: len(stub)], width), "0", dtype=object)
    try:
        rows = tokens.reshape(-1, len(stub) + width)
        places = []
        for name, keys in zip(stub, rows.T, strict=False):
            labels = entries["", entries["", "KEYS", name][0].upper(), name]
            index = {label: position for position, label in enumerate(labels)}
            places.append([index[key.strip('"').strip()] for key in keys])
        values[tuple(places)] = rows[:, len(stub) :]
    except (IndexError, KeyError, ValueError) as error:
        raise InputError(f"The rows of {origin} do not fit its KEYS. Is it cut short?") from error
    return values.ravel()
