"""How pensions rise: at a fixed rate, or with an index of prices, between a floor and a cap."""

from __future__ import annotations

import math
import numbers
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from bayesmort.data.errors import InputError
from bayesmort.data.labels import listing, quoted
from bayesmort.data.lists.columns import ratio
from bayesmort.data.lists.wording import warn
from bayesmort.valuation.interest import Curve

INFLATION = "inflation"
"""The name of the index that serves for any other."""
USUAL_INFLATION = 0.02
HIGH_RISE, LARGEST_RISE = 0.075, 0.2
INDEXES = "cpih|cpi|rpi|lpi|hicp|hvpi|vpi|ipc|kpi|inflation|prices"
EXAMPLES = "3%, CPI or CPI min 0% max 5%"

_FIGURE = r"(-?\d*[.,]?\d+ ?%?)"
_CAP = r"(?:max(?:imum)?|cap(?:ped)?|up to|limit(?:ed)?|at most|<=?|≤)"
_FLOOR = r"(?:min(?:imum)?|floor(?:ed)?|collar|at least|>=?|≥)"
_NONE = r"none|nil|level|flat|no increases?|non.?(increasing|escalating)|not indexed"
_FILLER = re.compile(
    r"\b(fixed|p\.? ?a\b\.?|per (annum|year)|a year|linked|with|and|subject to|an?|of|at|to)(?!\w)"
    r"|[()\[\],;:]"
)


@dataclass(frozen=True)
class Linked:
    """Each year's rise is that of an index plus a margin, held between a floor and a cap."""

    index: str = INFLATION
    floor: float = -math.inf
    cap: float = math.inf
    margin: float = 0.0

    def __str__(self) -> str:
        parts = [self.index + (f" {100 * self.margin:+g}%" if self.margin else "")]
        if math.isfinite(self.floor):
            parts.append(f"min {100 * self.floor:g}%")
        if math.isfinite(self.cap):
            parts.append(f"max {100 * self.cap:g}%")
        return " ".join(parts)


type Increase = float | Linked


def in_words(increase: Increase) -> str:
    return f"with {increase}" if isinstance(increase, Linked) else f"{100 * increase:g}% a year"


def parse_increase(text: str) -> Increase | None:
    """A rise as it is written in a scheme's rules, or None if any of the text is not understood.

    >>> parse_increase("3% fixed"), str(parse_increase("RPI capped at 5%, floor 0"))
    (0.03, 'RPI min 0% max 5%')
    """
    text = " ".join(text.casefold().replace("−", "-").replace("–", "-").split())
    if re.fullmatch(_NONE, text):
        return 0.0
    if not (index := re.search(rf"(?<![a-z])({INDEXES})(?![a-z])", text)):
        found = ratio(re.sub(r"fixed|p\.? ?a\.?|per (annum|year)|a year|[()]", " ", text))
        return None if found is None or found[1] else found[0]
    is_lpi = index[1] == "lpi"
    # Limited price indexation never falls, and does not say which index it follows.
    limits = {"floor": 0.0} if is_lpi else {}
    rest = f"{text[: index.start(1)]} @ {text[index.end(1) :].removeprefix('-linked')}"
    forms: list[tuple[tuple[str, ...], str]] = [
        (("cap",), rf"^min ?\( *@ *[,;] *{_FIGURE} *\)$"),
        (("cap",), rf"^min ?\( *{_FIGURE} *[,;] *@ *\)$"),
        (("floor", "cap"), r"\( *(-?[\d.]+ ?%?) *[,;] *([\d.]+ ?%?) *\)"),
        (("floor", "cap"), rf"{_FIGURE} ?(?:-|to) ?{_FIGURE}"),
        (("margin",), r"(?<=@) *([-+] ?\d*[.,]?\d+ ?%)"),
        (("cap",), rf"{_CAP}(?: at| to| of)?[ :=]*{_FIGURE}"),
        (("floor",), rf"{_FLOOR}(?: at| of)?[ :=]*{_FIGURE}"),
        (("cap",), rf"{_FIGURE} ?{_CAP}"),
        (("floor",), rf"{_FIGURE} ?{_FLOOR}"),
        (("cap",), rf"^ *{_FIGURE} *@ *$"),
        (("cap",), rf"^ *@[ (/]*{_FIGURE}\)? *$"),
    ]
    if re.search(rf"@[ (,]*(with an? )?{_FIGURE} ?({_CAP}|{_FLOOR})", rest):
        forms = forms[:5] + forms[7:]  # each figure stands before its word
    for names, form in forms:
        if found_limits := re.search(form, rest):
            limits |= dict(zip(names, map(_rate, found_limits.groups()), strict=True))
            rest = rest.replace(found_limits[0], " ", 1)
    linked = Linked(index_name(index[1]), **limits)
    is_whole = not _FILLER.sub("", rest).replace("@", "").strip()
    is_sound = linked.floor <= linked.cap and all(abs(x) <= LARGEST_RISE for x in limits.values())
    return linked if is_whole and is_sound and (not is_lpi or "cap" in limits) else None


def _rate(figure: str) -> float:
    """5%, 5 and 0.05 are the same limit."""
    value = float(re.sub("[% ]", "", figure).replace(",", "."))
    return value / 100 if "%" in figure or abs(value) > LARGEST_RISE else value


def check_increase(name: str, given: object) -> Increase:
    """The scheme's own escalation or revaluation, from a number or from text."""
    found = given
    if isinstance(given, str):
        number = ratio(given)
        found = number[0] if number else parse_increase(given)
    if isinstance(found, Linked):
        return found
    if not isinstance(found, numbers.Real) or not abs(float(found)) <= LARGEST_RISE:
        raise InputError(
            f"{name} must be a yearly rate of at most {LARGEST_RISE:g}, not {given!r}. "
            f"Write 2% as 0.02, or as in {EXAMPLES}."
        )
    if float(found) > HIGH_RISE:
        warn(f"The {name} is {float(found):.1%} a year, which is very high. Is it mistyped?")
    return float(found)


def index_name(text: object) -> str:
    """CPI for cpi. Any word for prices in general is ``INFLATION``."""
    if not re.fullmatch(INDEXES, name := str(text).strip().casefold()):
        raise InputError(f"{quoted(text)} is no index of prices. Use {INDEXES.replace('|', ', ')}.")
    return name.upper() if len(name) <= 4 and name != "lpi" else INFLATION


def inflation_for(rules: Sequence[Increase], given: Mapping[str, Curve]) -> dict[str, Curve]:
    """The spot rates of each index that some rules follow."""
    names = sorted({rule.index for rule in rules if isinstance(rule, Linked)})
    if given and not names:
        warn("No pension rises with inflation, so it was not used. Add --escalation CPI.")
    if names and not given:
        warn(
            f"Pensions rise with {listing(names)}, which was taken as {USUAL_INFLATION:.0%} a "
            "year for want of a figure. Give --inflation or --inflation-curve."
        )
        return dict.fromkeys(names, Curve.parse(USUAL_INFLATION))
    curves = dict(given)
    if len(given) == 1:
        curves.setdefault(INFLATION, *given.values())
    shared = [name for name in names if name not in curves]
    if shared and INFLATION not in given:
        raise InputError(
            f"Pensions rise with {shared[0]}, and inflation is given only for {listing(given)}. "
            f"Add {shared[0]}=RATE to --inflation."
        )
    if len(shared) > 1:
        warn(
            f"One inflation was taken for {' and '.join(shared)}. Give each its own, as in "
            "--inflation CPI=2%,RPI=3%."
        )
    return {name: curves[INFLATION if name in shared else name] for name in names}


@dataclass(frozen=True, eq=False)
class Growth:
    """What some rules make of a pension, on each anniversary of the valuation.

    Attributes:
        forces: For each rule, the logarithm of its fixed yearly rise.
        rows: For each rule, its row in ``linked``; 0 for one that is fixed.
        linked: The logarithm of the rise so far, on (row, year).
    """

    forces: np.ndarray
    rows: np.ndarray
    linked: np.ndarray

    @classmethod
    def of(cls, rules: Sequence[Increase], inflation: Mapping[str, Curve], years: int) -> Growth:
        forces, rows, linked = np.zeros(len(rules)), np.zeros(len(rules), int), [np.zeros(years)]
        for n, rule in enumerate(rules):
            if isinstance(rule, Linked):
                rises = np.expm1(inflation[rule.index].forces(years)) + rule.margin
                rows[n] = len(linked)
                linked.append(np.log1p(rises.clip(rule.floor, rule.cap)))
            else:
                forces[n] = np.log1p(rule)
        return cls(forces, rows, np.cumulative_sum(linked, axis=1, include_initial=True))

    def amounts(
        self,
        year: np.ndarray | int,
        deferred: np.ndarray | int,
        escalation: np.ndarray | int,
        revaluation: np.ndarray | int,
    ) -> np.ndarray:
        """What a pension of 1 today has risen to, under the rules at these positions."""
        waited = np.minimum(year, deferred)
        rise = waited * self.forces[revaluation] + (year - waited) * self.forces[escalation]
        if len(self.linked) > 1:
            before, after = self.rows[revaluation], self.rows[escalation]
            rise += self.linked[before, waited] + self.linked[after, year]
            rise -= self.linked[after, waited]
        return np.exp(rise)
