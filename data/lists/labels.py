"""The sex and the status of each life, from words, letters or codes."""

from __future__ import annotations

import re
from collections.abc import Mapping, Sequence

import numpy as np

from bayesmort.data.errors import InputError
from bayesmort.data.labels import cell_text, listing, parse_sex, quoted
from bayesmort.data.lists.columns import Column, is_blank
from bayesmort.data.lists.wording import warn, words

PENSIONER, DEFERRED, DEPENDANT, DEAD, LEFT = "pensioner", "deferred", "dependant", "dead", "left"
ACTIVE, ALIVE = "active", "alive"  # the second says no more than that
STATUSES = {
    PENSIONER: r"p|pens?|pensioners?|(early |ill health )?(retired|retirees?|retirement)|"
    r"annuitant|(pension )?in pay(ment)?|rentner(in)?|gepensioneerde?|retraitee?|jubilad[oa]",
    DEFERRED: r"def|deferreds?( pensioner| member| pension| vested)?|preserved|paid up|slaper"
    r"|(terminated |term )?vested( terminated)?|anwarter(in)?|differee?",
    DEPENDANT: r"dep|depend[ae]nts?( pensioner| pension)?|widow(er| er)?s?|(surviving )?spouses?"
    r"|survivors?|beneficiary|witwer?|hinterbliebener?|nabestaande|weduwe|veu(f|ve)|viud[oa]",
    DEAD: r"dead|died|deceased|death|decd|verstorben|tot|overleden|decedee?|fallecid[oa]"
    r"|decedut[oa]",
    LEFT: r"left|leaver|exit(ed)?|transfer(red)? out|refund(ed)?|(fully |trivially )?commuted"
    r"|no liability|lapsed?|surrender(ed)?|withdraw(n|al)|cancell?ed|ceased|bought out|cashed out",
    ACTIVE: r"actives?|aktiv|actief|actif|activo|in service|employed",
    ALIVE: r"alive|living|in ?force|current|member|censored",
}
_YES, _NO = r"y|yes|true|1|x|ja|oui|si|dead|died|deceased", r"n|no|false|0|nein|nee|non|alive"

_SEX_WORDS = {
    "male": "mann mannlich masculin masculino hombre varon maschio uomo homme herr heer mannelijk",
    "female": "frau weiblich feminin femenino feminino mujer femmina donna femme vrouw vrouwelijk "
    "kvinna kvinde kvinne",
}
_SEX_OF_WORD = {word: sex for sex, own in _SEX_WORDS.items() for word in own.split()}
# The letters for male and for female, in the order in which they are tried.
_LETTERS = (("m", "fw"), ("h", "f"), ("m", "v"), ("m", "k"), ("h", "m"))
_SPANISH_LETTERS = (("m", "f"), ("hv", "m"))
_LEGEND = re.compile(r"(\w+)\s*[=:]\s*(\w+)")


def sex_of(cell: object) -> str | None:
    """Male or female, if a word or the letter M, F or W says so."""
    found = parse_sex(cell)
    return found if found in ("male", "female") else _SEX_OF_WORD.get(words(cell))


def legend(heading: str) -> dict[str, str]:
    """The codes that a heading such as ``Sex (1=male, 2=female)`` explains."""
    codes = {}
    for pair in _LEGEND.findall(heading):
        for code, word in (pair, pair[::-1]):
            if code.isdigit() and (sex := sex_of(word)):
                codes[code] = sex
    return codes


def read_sexes(
    columns: Sequence[Column], codes: Mapping[str, str], notes: list[str]
) -> list[np.ndarray]:
    """Each column's sexes, with "" for none. The columns of a list share their letters."""
    given = {code: sex for column in columns for code, sex in legend(column.heading).items()}
    given |= {_key(code): sex for code, sex in codes.items() if sex in ("male", "female")}
    seen = {_key(cell) for column in columns for cell in column.distinct()[1]}
    letters = _letters({key for key in seen - set(given) if len(key) == 1}, columns[0], notes)
    why = "which is neither male nor female (write M or F, or give --sex-codes male=1,female=2)"

    def sex(cell: object) -> str | None:
        return (letters | given).get(_key(cell)) or sex_of(cell)

    return [column.each(sex, "", why) for column in columns]


def _key(cell: object) -> str:
    return re.sub(r"(?<=\d)\.0+$|\.$", "", cell_text(cell).strip("'").casefold())


def _letters(seen: set[str], column: Column, notes: list[str]) -> dict[str, str]:
    """M is a man beside F or V, but a woman beside H, as in Spanish."""
    seen = {letter for letter in seen if letter.isalpha()}
    is_spanish = bool(re.search(r"\b(sexo|genero)\b", words(column.heading)))
    for male, female in (*(_SPANISH_LETTERS if is_spanish else ()), *_LETTERS):
        if not seen <= set(male + female):
            continue
        found = dict.fromkeys(male, "male") | dict.fromkeys(female, "female")
        said = " and ".join(f"{key.upper()} as {sex}" for key, sex in found.items() if key in seen)
        if "m" in seen and (found["m"] == "female" or (is_spanish and len(seen) == 1)):
            warn(f"In {quoted(column.heading)}, {said} was taken. Confirm it with --sex-codes.")
        elif not seen <= set("mfw"):
            notes.append(f"In {quoted(column.heading)}, {said} was taken.")
        return found
    return {}


def status_of(cell: object) -> str | None:
    text = words(cell)
    return next((name for name, said in STATUSES.items() if re.fullmatch(said, text)), None)


def check_status_codes(codes: Mapping[str, object] | None) -> dict[str, str]:
    """The user's {status: code}, turned round. Several codes are joined with +."""
    if not isinstance(codes, Mapping | None):
        raise InputError("status_codes must map statuses to codes, such as {'dead': 'D'}.")
    meanings: dict[str, str] = {}
    for name, given in (codes or {}).items():
        if (status := status_of(name)) is None:
            raise InputError(
                f"Unknown status {quoted(name)} in --status-codes. Use {listing(STATUSES)}."
            )
        own = given if isinstance(given, list | tuple | set) else cell_text(given).split("+")
        meanings |= {_key(code): status for code in own}
    return meanings


def read_statuses(column: Column, codes: Mapping[str, str], otherwise: str) -> np.ndarray:
    """Each row's status, or "". Words that are none are named, with what is done ``otherwise``."""
    rows, cells = column.distinct()
    found = [codes.get(_key(cell)) or status_of(cell) or "" for cell in cells]
    is_unknown = np.array([not (s or is_blank(c)) for s, c in zip(found, cells, strict=True)])
    if is_unknown.any():
        unknown = [cell_text(cell) for cell in cells[is_unknown]]
        warn(
            f"{column.faults.places(is_unknown[rows])}: {quoted(column.heading)} is "
            f"{listing(map(quoted, unknown), 8)}, which is no status that is known. {otherwise}. "
            f"Say what each means with --status-codes, as in dead=CODE,pensioner=CODE."
        )
    return np.array(found, dtype=object)[rows]


def read_flags(column: Column) -> np.ndarray:
    """Whether each row says yes, as under the heading ``Deceased``. A date does."""

    def flag(cell: object) -> bool | None:
        if re.fullmatch(_YES, key := _key(cell)) or re.search(r"\d{4}", key):
            return True
        return False if re.fullmatch(_NO, key) else None

    return column.each(flag, False, "which is neither yes nor no")
