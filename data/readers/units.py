"""Units, taken only from words that state one: 'in thousands' does; 'Thousand Oaks' does not."""

import re
from collections.abc import Iterator
from dataclasses import dataclass

from bayesmort.data.readers.hints import quantities_in

_FACTORS = {
    "hundred": 1e2, "cent": 1e2, "%": 1e2, "thousand": 1e3, "mille": 1e3,
    "100k": 1e5, "million": 1e6,
}  # fmt: skip
_WORD = "hundred|thousand|million"
_THOUSAND = "tausend|milliers|miles|milhares|migliaia|tusental|tusen|tusinde?|tuhatta|duizend"
_COUNTED = r"(?:person\w*|people|lives|inhabitants|deaths|population|(?:person|life)[ -]years)"
_ENDS = r"(?=\s*(?:$|[,:)\]*]|(?:by|at|on|for|unless|except|and|fe?males?|males?)\b|\d{4}|-\s))"
_MULTIPLE = re.compile(
    rf"(?:\b(?:in|en)\s+|[(\[,:]\s*|^\s*|(?<=deaths )|(?<=exposure )|(?<=population ))"
    rf"(?:(?P<lone>{_WORD})s?|{_THOUSAND})\b(?:\s+(?:of\s+|de\s+)?{_COUNTED})?{_ENDS}"
    rf"|\b(?P<plural>{_WORD})s\b(?:\s+of\s+{_COUNTED})?{_ENDS}"
    r"|(?<![\d,.])(?:['’]000s?\b|\b000['’]?s\b|(?<=\()000(?=\))|(?<=[a-z]{3} )000$)"
    rf"|\b1[,. ]?000['’]?s\b|(?:\b(?:in|units of)\s+|(?<![a-z])[x×]\s*|\()1[,. ]?000\b"
    rf"(?:\s+{_COUNTED})?{_ENDS}"
)
_PER = re.compile(
    r"\bper ?(1[,. ]?000[,. ]?000|1[,. ]?000|10[,. ]?000|100[,. ]?000|100k|100|thousand|mille"
    r"|million|cent)\b|(?<![\d.])(?<!\d )%"
)
# Before the words of a unit, these show that it is denied, a rounding, a rate's or money's.
_NO_UNIT = re.compile(
    r"\b(not|never|than|instead of)\b(\s+\w+){0,2}\s*$|n['’]t\b(\s+\w+){0,2}\s*$"
    r"|\bnearest\s*$|\brounded( \w+){0,2}\s*$|\b(per|of|many|several|the|into)\s*$"
    r"|[£$€¥]\s*$|\b(amounts?|dollars|euros|pounds|usd|eur|gbp|salaries|liabilities|pensions)\b"
    r"[\s\w(]{0,16}$"
)
_LINK = re.compile(
    r"[\s(\[,:]*((figures|numbers|counts|values|estimates|is|are|given|shown|expressed)\s*)*$"
)


@dataclass(frozen=True)
class Unit:
    """A statement that counts are in multiples, and of which quantity if it says."""

    factor: float
    words: str
    subject: str | None


def units_in(text: str) -> Iterator[Unit]:
    """Each statement such as 'Exposures are in thousands' in a title, a heading or a footnote."""
    for clause in re.split(r"[;\n]|\.(?!\d)", text.replace("_", " ")):
        lower = clause.lower()
        for match in _MULTIPLE.finditer(lower):
            if not _NO_UNIT.search(before := lower[: match.start()]):
                word = match["lone"] or match["plural"] or "thousand"
                yield Unit(_FACTORS[word], clause.strip(), _subject(before, match[0]))


def scale_in(text: str, quantity: str | None) -> float:
    """The factor that undoes 'in thousands' for counts, or 'per 1,000' for rates."""
    if quantity == "rate" and (match := _PER.search(_plain(text))):
        word = match[1] or "%"
        return 1 / (_FACTORS.get(word) or float(re.sub(r"\D", "", word)))
    if quantity in ("deaths", "exposure", "headcount"):
        return next((unit.factor for unit in units_in(text)), 1.0)
    return 1.0


def scale_of_unit(unit: str, quantity: str | None) -> float:
    """The same for a cell that holds only a unit, where '1000' and 'tens' can mean nothing else."""
    unit = re.sub(r"^1[,. ]?000\b", "thousand", unit.strip().lower())
    for word, factor in {"tens": 10, "dizaines": 10, "hundreds": 100, "centaines": 100}.items():
        if unit.startswith(word):  # alone, or as in 'tens of thousands'
            return factor * scale_in(unit.rpartition(" ")[2] if " " in unit else "", quantity)
    return scale_in(unit, quantity)


def without_scale(text: str) -> str:
    return _MULTIPLE.sub(" ", _PER.sub(" ", _plain(text)))


def mentions_per(text: str) -> bool:
    return bool(_PER.search(_plain(text))) or "%" in text


def _plain(text: str) -> str:
    return text.lower().replace("_", " ")


def _subject(before: str, unit: str) -> str | None:
    """The quantity that stands just before the unit, if its phrase names no other."""
    phrase = re.split(r"[(,]", _LINK.sub("", before))[-1]
    last_words = " ".join(phrase.split()[-2:])
    found = quantities_in(last_words) if not re.search(r"\band\b|&", phrase) else []
    if len(found) != 1 or quantities_in(phrase) != found:
        found = quantities_in(unit)
    return found[0].replace("headcount", "exposure") if len(found) == 1 else None
