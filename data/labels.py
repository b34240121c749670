"""Ages, years and sexes as people write them, and as we write them back."""

import re
import shlex
from collections.abc import Iterable, Mapping

import numpy as np

from bayesmort.data.errors import InputError
from bayesmort.data.languages import SEX_WORDS, age_in_english, folded
from bayesmort.data.limits import MAX_AGE

SEXES = ("male", "female", "total")
UNKNOWN_SEX = "unknown"
BOTH_SEXES = "male,female"  # side by side in one panel, where "total" adds them up

_SEX_OF_WORD = {word: sex for sex, words in SEX_WORDS.items() for word in folded(words).split()}

_NOTE = (
    r"\s*(?:[*†‡¹²³⁰-⁹⁽⁾]|\[[^\[\]]{1,12}\]"
    r"|\((?:\w|notes? [\w, ]{1,8}|prov\w*\.?|prelim\w*|revised|final|estimated?)\))"
)
_AGE_FILLER = re.compile(
    r"\b(aged?|ages|years?|yrs?|old|of|from|total)\b|^(age|[xy])_?(?=\d)|(?<=\d)y\b"
)
_WHOLE = r"(\d{1,4})(?:[.,]0+)?"
_SINGLE = re.compile(_WHOLE)
_BAND = re.compile(rf"{_WHOLE}\s*(?:[-‐‑–—−_]|to)\s*{_WHOLE}")
_BELOW = re.compile(
    r"(\d{1,3})\s*(?:[-–]|to)\s*(?:<|under|less than)\s*(\d{1,3})|\[(\d{1,3}), ?(\d{1,3})\)"
)
_NOTED = re.compile(rf"(?<=\S)(?:{_NOTE})+$")
_UNDER = re.compile(r"(?:<|under|less than|y_lt)\s*(\d{1,3})")
_OPEN = re.compile(
    r"(\d{1,3})\s*(?:\+|plus|(?:and|or|&)\s*(?:over|older|above|more|up|\+))"
    r"|(?:>=|≥|y_ge)\s*(\d{1,3})"
)
_YEAR = re.compile(r"(?:[xy]|year[ _]?|mid[- ])?(\d{1,9})(?:[.,]0+)?(?:\s*(?:[prbe]|prov\w*\.?))?")
_GROUPED_YEAR = re.compile(r"^([12])[,.\s'’](\d{3})$")
_DATE = re.compile(
    r"(\d{4})-\d\d-\d\d(?:[ t]00:00:00)?"
    r"|(?:\d\d?[./]\d\d?[./]|(?:1|30|31)(?:st|th|er|\.)? (?:de )?[^\W\d]{3,10},? (?:de )?"
    r"|[a-z]{3,9}\.? (?:1|30|31)(?:st|th)?,? )(\d{4})"
)
_PERIOD = re.compile(r"(\d{4})\s*[-–]\s*(\d{4})")


def parse_sex(label: object) -> str | None:
    """'male', 'female' or 'total', or None for a label that is none of them."""
    return _SEX_OF_WORD.get(re.sub(r"[\W_]", "", folded(label)))


def check_sex(sex: str | Iterable[str] | None) -> str | None:
    """The sex that a user asked for, in its usual spelling. A list of the two is BOTH_SEXES."""
    if sex is None:
        return None
    several = isinstance(sex, Iterable) and not isinstance(sex, str)
    asked = [str(one) for one in sex] if several else str(sex).split(",")
    found = {parse_sex(one) for one in asked}
    if found == {"male", "female"}:
        return BOTH_SEXES
    if None in found or not found:
        raise InputError(
            f"Unknown sex {quoted(','.join(asked))}. Choose male, female or total, "
            f"or {BOTH_SEXES} for both in one panel."
        )
    if len(found) > 1:
        raise InputError(
            f"The total cannot share a panel with a sex that it includes. Choose {BOTH_SEXES}, "
            "or total alone."
        )
    return found.pop()


def check_sex_codes(codes: Mapping[str, object] | None) -> dict[str, str]:
    """The user's {sex: code}, turned round. The sex may also be 'unknown'."""
    if not isinstance(codes, Mapping | None):
        raise InputError("sex_codes must map sexes to codes, such as {'male': 1, 'female': 2}.")
    meanings: dict[str, str] = {}
    for name, code in (codes or {}).items():
        sex = UNKNOWN_SEX if str(name).lower() == UNKNOWN_SEX else parse_sex(name)
        if sex is None or meanings.setdefault(cell_text(code), sex) != sex:
            raise InputError(
                "--sex-codes gives male, female, total or unknown a code each, as in "
                f"male=1,female=2, and cannot take {quoted(f'{name}={code}')}."
            )
    return meanings


def split_role(role: str) -> tuple[str, str | None]:
    """What an option's key such as 'deaths_male' names: the quantity, and the sex if any."""
    first, _, last = role.partition("_")
    if last in SEXES:
        return first, last
    return (last, first) if first in SEXES else (role, None)


def split_label(name: str) -> tuple[str, str | None]:
    """The country and the sex in a population's name.

    >>> split_label("SWE male"), split_label("SWE")
    (('SWE', 'male'), ('SWE', None))
    """
    country, _, last = name.rpartition(" ")
    if country and last.lower() in ("male", "female"):
        return country, last.lower()
    return name, None


def parse_age(label: object) -> tuple[int, float] | None:
    """An age's lower bound and width: inf if open, NaN for a bare number, which does not say.

    >>> parse_age("1-4"), parse_age("85 and over")
    ((1, 4.0), (85, inf))
    """
    text = _without_notes(label)
    is_worded = len(text) < 80 and not text.replace(".", "").isdigit()
    return _english_age(text) or (_english_age(age_in_english(text)) if is_worded else None)


def _english_age(label: str) -> tuple[int, float] | None:
    text = " ".join(_AGE_FILLER.sub(" ", label).split())
    if match := _SINGLE.fullmatch(text):
        lower, width = int(match[1]), np.nan
    elif match := _BAND.fullmatch(text):
        lower, width = int(match[1]), int(match[2]) - int(match[1]) + 1.0
    elif match := _BELOW.fullmatch(text):
        lower = int(match[1] or match[3])
        width = float(match[2] or match[4]) - lower
    elif match := _OPEN.fullmatch(text):
        lower, width = int(match[1] or match[2]), np.inf
    elif match := _UNDER.fullmatch(text):
        lower, width = 0, float(match[1])
    else:
        return None
    return None if lower > MAX_AGE or width <= 0 or MAX_AGE < width < np.inf else (lower, width)


def parse_year(label: object) -> int | None:
    """A year, less any footnote mark, or None."""
    text = _without_notes(label)
    if match := _DATE.fullmatch(text):
        return int(match[1] or match[2])
    match = _YEAR.fullmatch(_GROUPED_YEAR.sub(r"\1\2", text))
    return int(match[1]) if match else None


def _without_notes(label: object) -> str:
    text = str(label).strip().strip("'").lower()
    return _NOTED.sub("", text) if len(text) < 80 else text


def parse_period(label: object) -> int | None:
    """The first year of a period such as '1950-1954', or None."""
    match = _PERIOD.fullmatch(str(label).strip())
    return int(match[1]) if match and int(match[2]) > int(match[1]) else None


def age_label(age: int, width: float) -> str:
    """'65', '65-69' or '110+'."""
    if np.isinf(width):
        return f"{age}+"
    return f"{age}-{age + int(width) - 1}" if width > 1 else str(age)


def age_range(ages: np.ndarray, widths: np.ndarray) -> str:
    """The ages from first to last, such as '0-110+' or '55-89'."""
    if len(ages) == 1:
        return age_label(ages[0], widths[0])
    return f"{ages[0]}-{age_label(ages[-1], widths[-1]).split('-')[-1]}"


def runs(numbers: Iterable[int]) -> str:
    """Whole numbers as ranges, such as '1914-1918, 1944'."""
    values = np.unique(list(numbers))
    parts = np.split(values, np.flatnonzero(np.diff(values) > 1) + 1)
    return listing([f"{part[0]}-{part[-1]}" if len(part) > 1 else part[0] for part in parts], 8)


def listing(names: Iterable[object], most: int = 60) -> str:
    """Names with commas between, cut short after `most`."""
    items = [str(name) for name in names]
    rest = f" and {len(items) - most:,} more" if len(items) > most else ""
    return ", ".join(items[:most]) + rest


def count_of(count: int, noun: str) -> str:
    """'1 cell' or '1,200 cells'."""
    return f"1 {noun}" if count == 1 else f"{count:,} {noun}s"


def option(flag: str, **values: object) -> str:
    """An option as it has to be typed, such as --columns 'age=Age group'."""
    return f"--{flag} {shlex.quote(','.join(f'{key}={value}' for key, value in values.items()))}"


def cell_text(cell: object) -> str:
    """A cell as a spreadsheet shows it: 2000 rather than 2000.0."""
    return f"{cell:.0f}" if isinstance(cell, float) and cell.is_integer() else str(cell).strip()


def quoted(value: object) -> str:
    """A user's text for a message: on one line, and not too long."""
    text = str(value)
    return repr(text if len(text) <= 60 else f"{text[:57]}...")
