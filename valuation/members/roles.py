"""The columns that a list of members may have, and the headings by which they are known."""

from bayesmort.data.lists import headings
from bayesmort.data.lists.headings import BIRTH, PENSION, PENSION_ASIDE, PENSION_WORD, SEX
from bayesmort.valuation.increases import INDEXES

_AGE = "(current |exact |attained )?age( (last|nearest|next)( birthday)?| exact| now| today)?"
_AGE += "|age (at|on|as at|as of) (the )?valuation( date)?|alter|leeftijd|edad|eta|alb"
_AGE += "|idade|alder|wiek|ika"
_PARTNER = "(partner|spouse|dependant|dependent|survivor|widow|beneficiary|ehegatten?|ehepartner"
_PARTNER += "|conjoint|conyuge|coniuge)s?"
_SHARE = "(pension )?(share|fraction|proportion|percent|percentage|pct)"
ESCALATION = "(escalation|indexation|increases?|esc|cola|indexatie|anpassung|dynamik)"
ESCALATION += "( in payment)?( (rate|type|basis|rule|factor))?( percent)?"
REVALUATION = "(revaluation|reval|increases? in deferment)( (rate|type|basis|rule))?( percent)?"

# A part of a pension is known by a word that stands alone, or by one beside the word pension.
_YEAR = r"(\d\d|\d{4})"
_ALONE = rf"gmp|excess|xs|(pre|post) ?(april )?{_YEAR}|(tranche|part|element|slice) (\d\d?|[a-h])"
_BESIDE = rf"{_ALONE}|{_YEAR} (to )?{_YEAR}|[1-9b-h]|basic|base|main|additional|supplementary|avc"
_BESIDE += rf"|non gmp|of which|fixed|level|flat|(non )?increasing|linked|{INDEXES}"
_BESIDE += r"|(max|min|cap|capped|floor)( at)?( \d+){1,2}( percent)?|\d+( \d+)? percent"
_ANY = f"({_BESIDE}|{PENSION_ASIDE})"
PART = rf"({_ANY} )*({PENSION_WORD}|{_ALONE})( ({_ANY}|{PENSION_WORD}))*"


def _of_partner(what: str) -> str:
    return f"{_PARTNER} ?({what})|({what})( of| for| des| du| del)? {_PARTNER}"


def _of_part(what: str) -> str:
    return f"({PART}) ({what})|({what})( on| of| for)? ({PART}|[1-9a-h])"


ROLES = {
    "sex": SEX,
    "age": _AGE,
    "date_of_birth": BIRTH,
    "pension": PENSION,
    "frequency": headings.FREQUENCY,
    "count": "(head ?|member )?count|(number|no|num) (of )?(members|lives|pensioners|policies)"
    "|lives|members|anzahl|aantal",
    "status": headings.STATUS,
    "category": "((pension|pensioner|benefit|record|membership) )?(type|category|class)",
    "date_of_death": headings.DEATH,
    "dead": headings.IS_DEAD,
    "retirement_age": "(normal )?(retirement|retire|ret|pension) ?age|nra|npa|age at retirement",
    "retirement_date": headings.RETIREMENT,
    "partner_sex": _of_partner(SEX),
    "partner_age": _of_partner(_AGE),
    "partner_date_of_birth": _of_partner(BIRTH),
    "partner_share": f"{_of_partner(_SHARE)}|share|reversion(ary)?( {_SHARE})?"
    "|taux de reversion|(witwen|hinterbliebenen)rente( in)? percent",
    "partner_pension": f"{_of_partner(PENSION)}|(witwen|hinterbliebenen)rente",
    "proportion_married": "((proportion|prop|probability|percent|percentage|share) )?married"
    "( (percent|proportion|probability|flag|y n))?|marital status|has (partner|spouse)",
    "age_gap": f"({_PARTNER} )?age (gap|difference|diff)",
    "guarantee": "(remaining )?guaranteed?( period| term)?( left| remaining)?",
    "guarantee_end": "guaranteed? (end|ends|expiry|until|to)( date)?|end of guarantee",
    "escalation": f"(pension )?({ESCALATION})",
    "revaluation": f"(deferred |pension )?({REVALUATION})",
    "cap": "((increase|escalation|indexation) )?cap( percent)?|max(imum)? increase( percent)?",
    "floor": "((increase|escalation|indexation) )?floor( percent)?|min(imum)? increase( percent)?",
    "part": PART,
    "part_escalation": _of_part(ESCALATION),
    "part_revaluation": _of_part(REVALUATION),
    "id": headings.ID,
    "name": headings.NAME,
}
NEEDS = {
    "sex": ["sex"],
    "pension": ["pension", "part"],
    "age or date of birth": ["age", "date_of_birth"],
}
WITH_UNITS = (
    "pension", "count", "age", "retirement_age", "guarantee", "escalation", "revaluation", "cap",
    "floor", "partner_pension", "partner_share", "partner_age", "proportion_married", "age_gap",
)  # fmt: skip
"""The roles whose units a user may state."""
