"""Reading a heading or a title whole: each word is understood, or is named in a warning.

No list of words is ever complete, so none is trusted to be. A reader takes from a ``Wording`` the
phrases that it knows. What is left may be a unit in a language that it does not know.
"""

from __future__ import annotations

import re
import unicodedata
from collections.abc import Collection, Mapping

from bayesmort.data.errors import DataWarning, InputError, warn_caller
from bayesmort.data.labels import cell_text, listing, quoted

CODES = "gbp|eur|usd|cad|aud|nzd|chf|sek|nok|dkk|jpy|inr|pln|czk|huf|zar|brl|mxn|cny|hkd|sgd|isk"
MONEY = rf"{CODES}|euros?|pounds?|sterling|dollars?|francs?|kr|kronor|kroner|yen"
DAY_FIRST, MONTH_FIRST = r"(dd?|tt|jj) ?mm? ?(y{2,4}|jjjj|aaaa)", r"mm? ?dd? ?y{2,4}"
DATE_FORMS = rf"{DAY_FIRST}|{MONTH_FIRST}|y{{4}} ?mm ?dd|yyyy"
PER_CENT = r"percent|percentages?|pct|prozent|procent"
_EVERY = r"(per|a|each|every|pro|je|par|por|al)"
PERIODS = {
    13: rf"({_EVERY} )?(4|four) ?(weekly|weeks?|wkly)|lunar( monthly)?",
    26: rf"fortnightly|({_EVERY} )?fortnight|bi ?weekly|({_EVERY} )?(2|two) ?(weekly|weeks)",
    24: r"semi ?monthly|half monthly|twice (a month|monthly)",
    2: rf"half ?yearly|semi ?annual(ly)?|(6|six) monthly|twice (a year|yearly)|{_EVERY} half year"
    r"|halbjahrlich|halfjaarlijks|semestriel(le)?|semestral",
    4: rf"quarterly|({_EVERY} )?(quarter|quartal|kwartaal|trimestre)|(3|three) monthly"
    r"|vierteljahrlich|trimestriel(le)?|trimestral",
    12: rf"monthly|({_EVERY} )?(calendar )?(month|mth|monat|maand|mois|mes)|pcm|p m|pm|mtl"
    r"|monatlich(e[rns]?)?|maandelijkse?|mensuel(le)?s?|mensual(es)?|mensile|mensal"
    r"|miesieczn[aey]",
    52: rf"weekly|({_EVERY} )?(week|woche|semaine|semana)|p w|pw|wochentlich|wekelijks",
    1: rf"annual(ly|i[sz]ed)?|yearly|p a|pa|{_EVERY} (annum|year|yr|jahr|jaar|an|ano)"
    r"|(in )?(years?|yrs?)(?! of)|jahrlich(e[rns]?)?|jaarlijkse?|annuel(le)?s?|anual(es)?|annu[ao]"
    r"|annuale|arlig|roczn[aey]",
}
"""By how many there are in a year. One that holds another's word comes before it."""
SCALES = {
    1e6: r"millions?|mn|mio|(1 )?000 000",
    1e3: rf"(x )?(1 ?)?000s?|thousands?|k|[kt]({CODES})|tsd|tausend|milliers",
    0.01: r"cents|pence",
}
YEARS = {1.0: r"(in )?(years?|yrs?|jahren?|jaar|jaren|ans|annees|anos|anni)"}
YEARS |= {1 / 12: r"(in )?(months?|mths?|monaten?|maanden|mois|meses|mesi)"}
YEARS |= {7 / 365.25: r"(in )?weeks", 1 / 365.25: r"(in )?(days?|tagen?|dagen|jours|dias)"}
"""Lengths of time, in years."""
MONTH_NAMES = (
    "january januar januari janvier enero gennaio",
    "february februar februari fevrier febrero febbraio",
    "march marz mrz maart mrt mars marzo",
    "april avril abril aprile",
    "may mai mei mayo maggio",
    "june juni juin junio giugno",
    "july juli juillet julio luglio",
    "august augustus aout agosto",
    "september septembre septiembre settembre",
    "october oktober octobre octubre ottobre",
    "november novembre noviembre",
    "december dezember decembre diciembre dicembre",
)
MONTHS = {
    name[:letters]: number
    for number, names in enumerate(MONTH_NAMES, 1)
    for name in names.split()
    for letters in (3, 4, len(name))
    if name[:letters] != "jui"
}
_MONTH = rf"(\d\d?|{'|'.join(MONTHS)})( st| nd| rd| th)?"
_DATE = re.compile(
    rf"\b(?:(?:{_MONTH} ){{0,2}}|q [1-4] )(?P<year>(?:19|20)\d\d)(?: \d\d \d\d(?: t)?)?"
    r"(?: [0-2]?\d [0-5]\d(?: [0-5]\d)?)?\b"
)
SMALL_WORDS = (
    "a an the of in on at as to for from by and is are be with all per this that "
    "der die das des zum am im und de du la le les au en el del van het"
)
TITLE_WORDS = (
    "data list listing table sheet page report extract export exported generated created printed "
    "prepared produced run updated date dated source note notes confidential internal private use "
    "only draft final version copy file figures values results summary details overview schedule "
    "valuation end year closing system database company ltd limited plc inc gmbh sample example "
    "test simulated records rows total stand stichtag tabelle feuil hoja blad liste"
)
"""Words of a title that change no figure."""
REMARKS = "notes note comments comment remarks remark memo description label"

_SIGNS = {
    "%": "percent",
    "¢": "cents",
    "£": "gbp",
    "€": "eur",
    "$": "usd",
    "¥": "jpy",
    "₹": "inr",
    "‰": "mille",
}
_WORD_BREAK = re.compile(r"(?<=[a-z])(?=[A-Z][a-z]|ID|DOB)|(?<=[A-Z]{2})(?=[A-Z][a-z]{2})")
_COMPOUND = re.compile(r"\b(monats|jahres|maand|jaar)(?=rente|betrag|pensioen|bedrag)")
_COMPOUNDS = {"monats": "monthly ", "maand": "monthly ", "jahres": "annual ", "jaar": "annual "}
_LONGEST = 2000  # characters


def words(text: object) -> str:
    """A text in lower case, without accents, signs or possessives.

    >>> words("Spouse's Post97 pension (£)")
    'spouse post 97 pension gbp'
    """
    plain = _WORD_BREAK.sub(" ", cell_text(text)[:_LONGEST])
    plain = re.sub(f"[{''.join(_SIGNS)}]", lambda sign: f" {_SIGNS[sign[0]]} ", plain)
    plain = re.sub(r"[\u0300-\u036f]|['’]s\b", "", unicodedata.normalize("NFKD", plain).casefold())
    plain = _COMPOUND.sub(lambda start: _COMPOUNDS[start[0]], plain)
    return re.sub(r"\bper cent\b", "percent", " ".join(re.findall(r"\d+|[^\W\d_]+", plain)))


def without(pattern: str, text: str) -> str:
    """Some ``words``, less each phrase of a pattern."""
    return " ".join(re.sub(rf"\b(?:{pattern})\b", " ", text).split())


def dates_in(text: object) -> list[str]:
    """The ``words`` of each date or year in a text."""
    return [date[0] for date in _DATE.finditer(words(text))]


def warn(text: str) -> None:
    warn_caller(text, DataWarning)


class Wording:
    """The words of a text that are not yet understood.

    Args:
        stated_for: The role for which the user gave the text with ``--units``, if they did.
    """

    def __init__(self, text: object, stated_for: str | None = None) -> None:
        self.text, self.rest, self.stated_for = cell_text(text), words(text), stated_for

    @classmethod
    def of(cls, heading: object, role: str, units: Mapping[str, str]) -> Wording:
        """A column's heading, or what the user states in its place."""
        return cls(units[role], role) if role in units else cls(heading)

    def take(self, pattern: str) -> bool:
        """Whether the text has a phrase, which is then understood."""
        before, self.rest = self.rest, without(pattern, self.rest)
        return self.rest != before

    def choose[T](self, meanings: Mapping[T, str]) -> T | None:
        """The one meaning that the text has. If it has several, none is understood."""
        before = self.rest
        found = [meaning for meaning, pattern in meanings.items() if self.take(pattern)]
        if len(found) > 1:
            self.rest = before
        return found[0] if len(found) == 1 else None

    def take_dates(self, near: int | None = None) -> None:
        """Understand every date, or those within a year of ``near``."""

        def kept(date: re.Match[str]) -> str:
            return "" if near is None or abs(int(date["year"]) - near) <= 1 else date[0]

        self.rest = " ".join(_DATE.sub(kept, self.rest).split())

    def unknown(self, known: str = "") -> list[str]:
        """The words that are left, but for small ones and those ``known``."""
        harmless = {*SMALL_WORDS.split(), *known.split()}
        return [word for word in dict.fromkeys(self.rest.split()) if word not in harmless]

    def finish(self, place: str, reading: str, example: str, known: str = "") -> None:
        """Name what is left, with the ``reading`` that was taken and an ``example`` of --units."""
        if not (left := self.unknown(known)):
            return
        if self.stated_for:
            raise InputError(
                f"--units cannot take {self.stated_for}={self.text}. Write it as in {example}."
            )
        warn(
            f"{place} says {quoted(self.text)}, of which {listing(map(quoted, left), 8)} "
            f"{'was' if len(left) == 1 else 'were'} not understood. {reading}. To confirm or "
            f"change that, give --units, as in {example}."
        )


def check_units(units: Mapping[str, str] | None, roles: Collection[str]) -> dict[str, str]:
    """The user's {role: unit}, with the roles in their usual spelling."""
    if not isinstance(units, Mapping | None):
        raise InputError("units must map roles to units, such as {'pension': 'monthly'}.")
    stated = {words(role).replace(" ", "_"): str(unit) for role, unit in (units or {}).items()}
    for role, unit in stated.items():
        if role not in roles:
            raise InputError(f"Unknown role {quoted(role)} in --units. Use {listing(roles)}.")
        if not words(unit):
            raise InputError(f"--units gives {role} no unit.")
    return stated
