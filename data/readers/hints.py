"""What a title, a sheet's name or a file's name says about the numbers under it."""

import re
from collections.abc import Mapping
from dataclasses import dataclass, field

from bayesmort.data.labels import parse_sex
from bayesmort.data.languages import DATES, QUANTITIES, folded
from bayesmort.data.readers.blocks import DECEMBER, JANUARY, MID_YEAR, Remarks

BEST_DATES = (MID_YEAR, JANUARY, DECEMBER)
_FILLER = re.compile(
    r"\d+x\d+|(sheet|tabelle|feuil|hoja|table)\d*|[fmb]ltper|by|and|of|ages?|years?|sex|data|wide"
    r"|\d{4}|long|tidy|mid|counts?|stats|period",
    re.IGNORECASE,
)


@dataclass(frozen=True, eq=False)
class Hints(Remarks):
    """What is known of a table from outside its cells."""

    labels: tuple[str, ...] = ()  # the names of its sheet, file and folder, nearest first
    quantity: str | None = None  # overrides the labels
    population: str | None = None
    sex: str | None = None
    columns: Mapping[str, str] = field(default_factory=dict)  # the user's, by role
    sex_codes: Mapping[str, str] = field(default_factory=dict)  # the user's, such as {'1': 'male'}
    units: Mapping[str, str] = field(default_factory=dict)  # the user's, by role
    hmd: bool = False
    title: str = ""  # with the footer, where they have been taken off the sheet
    footer: str = ""
    about_ages: str = ""  # its publisher's notes, which may define them
    dash_is_zero: bool = False
    is_published: bool = False  # by one whose 1.234 has a decimal point, and whose 60 is one age
    additive: tuple[str, ...] = ()  # the columns whose categories the file says can be added up


def words(text: object) -> list[str]:
    """The words of a name, in snake case, camel case or prose."""
    return re.findall(r"[^\W_]+", re.sub(r"(?<=[a-z]{2})(?=[A-Z][a-z])", " ", str(text)))


def quantities_in(text: str) -> list[str]:
    """Every quantity that the text mentions."""
    rest, found = folded(" ".join(words(text))), []
    for quantity, pattern in QUANTITIES.items():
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
    for pattern in QUANTITIES.values():
        rest = re.sub(rf"\b({pattern})\b", " ", rest, flags=re.IGNORECASE)
    return " ".join(
        word
        for word in rest.split()
        if not (_FILLER.fullmatch(word) or sex_in(word) or quantities_in(word))
    )


def year_in(text: str) -> int | None:
    """The one year that the text mentions, if it mentions just one."""
    found = set(re.findall(r"\b(?:19|20)\d\d\b", text))
    return int(found.pop()) if len(found) == 1 else None


def date_in(text: str) -> str | None:
    """The one day of the year on which the text says that people were counted."""
    plain = folded(" ".join(words(text)))
    found = [date for date, pattern in DATES.items() if re.search(rf"\b({pattern})\b", plain)]
    return found[0] if len(found) == 1 else None
