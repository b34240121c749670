"""Which column of a list of lives is which."""

from __future__ import annotations

import re
from collections.abc import Mapping, Sequence

from bayesmort.data.errors import InputError
from bayesmort.data.labels import cell_text, listing, quoted
from bayesmort.data.lists.wording import (
    DATE_FORMS,
    MONEY,
    PERIODS,
    SCALES,
    YEARS,
    Wording,
    without,
    words,
)

type Roles = Mapping[str, str]
"""Each role's pattern, which must match a whole heading less its units."""

IGNORE = "ignore"
"""The role that a user gives to columns which do not matter."""

SEX = "sex|gender|m f|geschlecht|geslacht|sexe|sexo|sesso|genre|genero|kon|kjønn|køn"
SEX += "|płec|sukupuoli|pohlavi"
BIRTH = "d ?o ?b|(date|year) of birth|birth ?(date|day|year)?|date birth|born|yob|geburtsdatum"
BIRTH += "|geboortedatum|date de naissance|fecha de nacimiento|data di nascita"
BIRTH += "|data de nascimento|data urodzenia|fodelsedatum|fødselsdato|syntymaaika"
DEATH = "d ?o ?d|(date|year) of death|death ?(date|year)|date (death|died|deceased)|died on"
DEATH += "|sterbedatum|todesdatum|overlijdensdatum|date de deces|fecha de (defuncion|fallecimiento)"
DEATH += "|data di (morte|decesso)|data de (obito|falecimento)|data zgonu|dodsdatum|dødsdato"
PENSION_WORD = "pensions?|annuity|benefit|amount|rente|pensioen|pensione|betrag|bedrag|montant"
PENSION_WORD += "|pensao|pensjon|emerytura|importe|importo"
PENSION_ASIDE = "current|accrued|total|gross|brutto?|bruto|in payment|payable|amount|per member"
PENSION_ASIDE += "|average|mean|each|instal?lment|payment"
PENSION = rf"(({PENSION_ASIDE}) )*({PENSION_WORD})( ({PENSION_ASIDE}))*"
RETIREMENT = "(normal |actual )?(retirement|ret|pension start|commencement) date|nrd|dor"
RETIREMENT += "|date (of )?(retirement|retired|commencement)|retired on|rentenbeginn|pensioendatum"
_HOLDER = "member(ship)?|employee|staff|person(nel)?|policy|pensioner|life|payroll|client|ni"
ID = rf"(({_HOLDER}|unique) ?)?(id|no|nr|num|number|(ref|reference)( no| number| id)?)"
ID += "|member(ship)?|policy|nino|ssn"
NAME = "(full )?name|surname|last name|nom|naam|nombre"
STATUS = "((current|membership|pension|benefit|record|exit|life) )?status( code)?|statut|estado"
FREQUENCY = "((payment|pay|pension) )?(frequency|freq)( of payments?)?|payments|pay period"
FREQUENCY += "|paid|payable|zahlweise|periodicite|periodicity"
YES_OR_NO = "( flag| indicator| y n)?"
IS_DEAD = f"(is )?(dead|died|deceased|death){YES_OR_NO}"

_UNITS = "|".join(
    [
        rf"(in )?({MONEY}|{'|'.join(SCALES.values())})",
        DATE_FORMS,
        rf"(?<!birth )(?<!death )(paid |payable )?({'|'.join(PERIODS.values())})",
        rf"(?<!birth )(?<!death )({'|'.join(YEARS.values())})(?! of)",
    ]
)


def match(heading: object, roles: Roles) -> tuple[str | None, str]:
    """What a heading names, and by which words. A remark is overlooked only if it must be."""
    text = cell_text(heading)
    wording = Wording(text)
    wording.take_dates()
    undated = re.sub(r"( as)?( (at|of|on|per|am|zum|au))?$", "", wording.rest)
    for part in (words(text), words(re.sub(r"[(\[][^)\]]*[)\]]", " ", text)), undated):
        bare = without(_UNITS, part)
        for own in (bare, re.sub(r"^member(ship)? (?=.)", "", bare)):
            for role, pattern in roles.items():
                if re.fullmatch(pattern, own):
                    return role, bare
    return None, ""


def check_columns(columns: Mapping[str, str] | None, roles: Roles) -> dict[str, str]:
    """The user's {role: heading}, with the roles in their usual spelling."""
    if not isinstance(columns, Mapping | None):
        raise InputError("columns must map roles to headings, such as {'pension': 'Amount'}.")
    named = {}
    for role, heading in (columns or {}).items():
        known = role if role in (*roles, IGNORE) else match(role, roles)[0]
        if known is None:
            raise InputError(
                f"Unknown role {quoted(role)} in --columns. Use {listing([*roles, IGNORE])}."
            )
        named[known] = str(heading)
    return named


def candidates(
    headings: Sequence[object], roles: Roles, named: Mapping[str, str]
) -> dict[str, list[int]]:
    """The positions of the columns that could have each role. A user joins several with +."""
    texts = [_folded(heading) for heading in headings]
    wanted = {name: role for role in named for name in _names(named[role], texts)}
    found: dict[str, list[int]] = {}
    for position, heading in enumerate(headings):
        role = wanted.get(texts[position])
        if role is None and (role := match(heading, roles)[0]) in named:
            continue
        if role is not None:
            found.setdefault(role, []).append(position)
    for role, own in found.items():
        if role not in named and len(own) > 1:
            # Beside "Pension", "Pension 2018" is an earlier figure.
            found[role] = [n for n in own if not _is_dated(headings[n], roles)] or own
    return found


def _is_dated(heading: object, roles: Roles) -> bool:
    return any(
        year not in match(heading, roles)[1] for year in re.findall(r"(?:19|20)\d\d", str(heading))
    )


def require_named(headings: Sequence[object], named: Mapping[str, str], place: str) -> None:
    texts = [_folded(heading) for heading in headings]
    for heading in named.values():
        if absent := [name for name in _names(heading, texts) if name not in texts]:
            name = absent[0] if "+" in heading else heading
            raise InputError(f"{place} has no column {quoted(name)}. {shown(headings)}")


def shown(headings: Sequence[object]) -> str:
    return f"Its headings are {listing((quoted(cell_text(h)) for h in headings if h != ''), 20)}."


def _names(given: str, headings: Sequence[str]) -> list[str]:
    if _folded(given) in headings:
        return [_folded(given)]
    return [_folded(name) for name in given.split("+")]


def _folded(heading: object) -> str:
    return " ".join(cell_text(heading).casefold().split())
