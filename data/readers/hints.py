"""What a title, a sheet's name or a file's name says about the numbers under it."""

import re
from collections.abc import Mapping
from dataclasses import dataclass, field

from bayesmort.data.labels import parse_sex
from bayesmort.data.languages import DEATHS, PEOPLE, folded
from bayesmort.data.readers.blocks import DECEMBER, JANUARY, MID_YEAR, Remarks

# "headcount" is a population figure that has to stand in for exposure. Earlier patterns win.
_QUANTITIES = {
    "probability": r"(death )?probabilit\w+( of (death|dying))?|n?qx",
    "rate": r"(central )?((death|mortality) )?rates?|n?mxt?|taux|tasas?|taxas?|tass[io]",
    "e0": r"life expectanc\w+( at birth)?|e0(per)?",
    "deaths": DEATHS,
    "exposure": r"exposures?( to risk)?|expos?|ext|person years",
    "headcount": PEOPLE,
}
_FILLER = re.compile(
    r"\d+x\d+|(sheet|tabelle|feuil|hoja|table)\d*|[fmb]ltper|by|and|of|ages?|years?|sex|data|wide"
    r"|\d{4}|long|tidy|mid|counts?|stats|period",
    re.IGNORECASE,
)
_FIRST = r"0?1(st|er|o)? ?(de )?"
_DATES = {
    JANUARY: rf"{_FIRST}(jan(uary|vier|uar|uari|eiro)?|enero|gennaio)|jan(uary)? ?0?1(st)?"
    r"|0?1 0?1 \d{4}|(start|beginning) of (the )?year|jahresanfang",
    DECEMBER: r"31(st)? ?(de )?d[ei][czs](i?ember|i?embre|embro)?|dec(ember)? ?31(st)?|31 12"
    r"|\d{4} 12 31|end of (the )?year|year end|jahresende|arets slut|annual dec",
    MID_YEAR: rf"mid ?(year|\d{{4}})|{_FIRST}(jul[iy]?|juillet|julio)|july ?0?1(st)?"
    r"|30(th)? ?jun[ei]|june ?30(th)?|\d{4} 0(6 30|7 01)|annual jun"
    r"|(average|mean) (annual |resident )?population|mean year|population moyenne|poblacion media"
    r"|(medel|middel)folk\w+|medalmannfjoldi|keskivakiluku|mittlere|\w*durchschnitt\w*",
}


@dataclass(frozen=True, eq=False)
class Hints(Remarks):
    """What is known of a table from outside its cells."""

    labels: tuple[str, ...] = ()  # the names of its sheet, file and folder, nearest first
    quantity: str | None = None  # overrides the labels
    population: str | None = None
    sex: str | None = None
    columns: Mapping[str, str] = field(default_factory=dict)  # the user's, by role
    sex_codes: Mapping[str, str] = field(default_factory=dict)  # the user's, such as {'1': 'male'}
    hmd: bool = False
    title: str = ""  # with the footer, where they have been taken off the sheet
    footer: str = ""
    dash_is_zero: bool = False
    is_published: bool = False  # by one whose 1.234 has a decimal point, and whose 60 is one age
    additive: tuple[str, ...] = ()  # the columns whose categories the file says can be added up


def words(text: object) -> list[str]:
    """The words of a name, in snake case, camel case or prose."""
    return re.findall(r"[^\W_]+", re.sub(r"(?<=[a-z]{2})(?=[A-Z][a-z])", " ", str(text)))


def quantities_in(text: str) -> list[str]:
    """Every quantity that the text mentions."""
    rest, found = folded(" ".join(words(text))), []
    for quantity, pattern in _QUANTITIES.items():
        rest, count = re.subn(rf"\b({pattern})\b", " ", rest)
        if count:
            found.append(quantity)
    return [q for q in found if q != "headcount"] if "exposure" in found else found


def sex_in(text: str) -> str | None:
    """The one sex that the text mentions, if it mentions just one."""
    if match := re.search(r"([fmb])ltper", text):
        return parse_sex(match[1])
    found = {parse_sex(word) for word in words(text) if len(word) > 2} & {"male", "female"}
    return found.pop() if len(found) == 1 else None


def name_in(text: str) -> str:
    """What is left of a name such as 'UK male deaths' once its quantity and sex are gone."""
    rest = re.sub(r"(?i)\b(sheet|table) \d+\w?\b", " ", " ".join(words(text)))
    for pattern in _QUANTITIES.values():
        rest = re.sub(rf"\b({pattern})\b", " ", rest, flags=re.IGNORECASE)
    return " ".join(
        word
        for word in rest.split()
        if not (_FILLER.fullmatch(word) or sex_in(word) or quantities_in(word))
    )


def date_in(text: str) -> str | None:
    """The one day of the year on which the text says that people were counted."""
    plain = folded(" ".join(words(text)))
    found = [date for date, pattern in _DATES.items() if re.search(rf"\b({pattern})\b", plain)]
    return found[0] if len(found) == 1 else None
