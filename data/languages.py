"""The words for sexes, ages, places and totals in the languages of Europe's statistics offices."""

import re
import unicodedata

_LETTERS = str.maketrans({"ø": "o", "æ": "ae", "ð": "d", "þ": "th", "ł": "l", "’": "'"})


def folded(text: object) -> str:
    """In lower case and without accents, which files lose and spell in several ways."""
    letters = unicodedata.normalize("NFKD", str(text).lower().translate(_LETTERS))
    return "".join(letter for letter in letters if not unicodedata.combining(letter))


def any_of(words: str) -> str:
    """A pattern for folded text, from words with spaces between. `_` is a space within one."""
    return f"(?:{'|'.join(folded(words).split()).replace('_', ' ')})"


SEX_WORDS = {
    "male": "m male males man men boys homme hommes masculin mann männer männlich hombre hombres "
    "varones homens masculino maschi uomini uomo mannen menn mænd miehet karlar mężczyźni muži "
    "moški muškarci mehed vīrieši vyrai férfiak",
    "female": "f w female females woman women girls femme femmes féminin frau frauen weiblich "
    "mujer mujeres mulheres feminino femenino femmine donne donna vrouwen kvinnor kvinner kvinder "
    "naiset konur kobiety ženy ženske žene naised sievietes moterys nők",
    "total": "t b total both all persons people bothsexes allsexes allpersons combined unisex "
    "insgesamt ambossexos lesdeuxsexes beggekjønn bådakönen malesandfemales menandwomen",
}
DEATHS = any_of(
    "deaths? dxt décès sterbefälle gestorbenen? todesf[aä]lle? defunciones fallecidos óbitos morti "
    "decessi overledenen döda dödsfall døde dødsfald dánir kuolleet zgony zemřelí umrli surnud"
)
PEOPLE = any_of(
    r"populations? pops? popn \w*bevölkerung(sstand)? bestand población população popolazione "
    r"bevolking \w*folkmängd\w* \w*folkemengde? \w*folketal\w* befolkning(en)? \w*mannfjöldi "
    r"väestö \w*väkiluku ludność prebivalstvo rahvaarv mean_year_ended ^as_at$"
)
PLACE = any_of(
    r"geo\w* region\w* provin\w* count(y|ies|ry) states? municip\w* district\w* area kanton\w* "
    r"canton\w* comunidad\w* (total_)?nacional commune\w* département\w* kommun\w* län fylke "
    r"område alue maakunta kunta sveitarfélag landshluti bundesl\w* kreis\w* gemeinde\w* regio"
)
# Ways to divide a population in which everyone has just one place.
PARTITION = any_of(
    "marital married civil civilstånd ogifta civilstand sivilstand zivilstand familienstand "
    r"siviilisääty citizenship nationalit\w* nacionalidad staatsangehörigkeit medborgarskap "
    r"education\w* (country|place|region)_of_birth"
)
SUBGROUP = rf"\b({PARTITION}|causes?|causas?|\w*ursache\w*|\w*orsak|icd\w*|race|ethnic\w*)\b"
COUNT = any_of("number count persons people antal antall anzahl nombre número personas personnes")

_TOTAL = any_of(
    "tot total totals totale totalt totaal all alla alle alls tous toutes todas todos tutte tutti "
    "both ambos ensemble insgesamt zusammen gesamt samtliga samtals i_alt ialt yhteensä kaikki "
    "ogółem razem celkem spolu skupaj ukupno kokku pavisam iš_viso összesen"
)
_OTHER = any_of("other others autres otras otros andere übrige övriga altre except excluding")
_UNKNOWN = any_of(
    "unk unknown unspecified undetermined indeterminate ns not_stated not_specified not_known "
    "not_reported not_recorded unbekannt ohne_angabe inconnu non_déclaré non_précisé no_consta "
    "desconocid[ao] ignorad[ao] non_indicat[ao] onbekend okänd uppgift_saknas ukjent uoppgitt "
    "uoplyst tuntematon ótilgreint nieznany teadmata"
)
AGE_WORD = any_of("ages? alter edad idade età leeftijd ålder aldur ikä wiek věk starost vanus")

_YEARS = any_of(
    "ans? jahre? jahren -?jährige años? anos? ann[oi] jaar år ára árs vuotta -?vuotiaat v lat "
    "lata roku? roky let leto leta leti godin[ae]? aastat? gad[is] metai éves de da von d'"
)
_AND = any_of("and or y o e ou et und oder og och eller of en i a in ja tai un ir és")
_OVER = any_of(
    "over más mais più oltre plus mehr älter darüber mer mere flere eldre äldre över däröver "
    "derover eldri ouder meer więcej více viac več više vanemad enemmän yli vairāk vyresni idősebb"
)
_UNDER = any_of(
    "unter weniger_als menos menor menores moins meno_di jonger_dan alle yngri_en poniżej"
)
_FIRST_YEAR = any_of(
    r"infants? säuglinge? nourrissons? (?:on|in)_(?:the_)?(?:1st|first)_year á_(?:1\.|fyrsta)_ári"
)
# Applied in this order.
_AGE_PHRASES = [
    (re.compile(pattern), english)
    for pattern, english in {
        rf"^[^\d,]*\b{AGE_WORD}\b[^\d,]*,": "",  # 'Age at time of death, 5 years'
        rf"^{_FIRST_YEAR}(?: \(.*\))?$": "under 1",
        r"\b(?:one|un|uno|um|einem|ein)(?= (?:year|an|jahr))": " 1",
        rf"\b(?:{_AND} )?{_OVER}\b(?! *(?:de )?\d)": "+",
        rf"(?:\b|(?<=\d)){_YEARS}(?:\b|(?= ))": " ",
        rf"\b{_UNDER}\b": "under",
        r"(?<=\d) +tot +(?=\d)": " to under ",  # Dutch bands stop short of their second age
        r"(?<=\d) +(?:a|al|ate|bis|till?|tot en met|do) +(?=\d|under)": " to ",
        r"^(\d+) ?[-–] *$": r"\1+",  # Statistics Finland's '100 -' and '- 14'
        r"^[-–] ?(1?4) *$": r"0-\1",
    }.items()
]


def age_in_english(label: str) -> str:
    """An age's label with English words for those that it has in another language.

    >>> age_in_english("85 y más años").split(), age_in_english("Moins d'un an").split()
    (['85', '+'], ['under', '1'])
    """
    text = " ".join(folded(label).split())
    for pattern, english in _AGE_PHRASES:
        text = pattern.sub(english, text)
    return text


def is_total(label: object) -> bool:
    """Whether a category is all the others together: 'Total', 'All ages', 'Alter - Total'."""
    text = " ".join(re.findall(r"[^\W\d_]+", folded(label)[:200]))
    stated = re.search(rf"^{_TOTAL}\b|\b{_TOTAL}$|\b(all|todas las) (ages|causes|causas)\b", text)
    return bool(stated) and not re.search(rf"\b{_OTHER}\b", text)


def is_unknown(label: object) -> bool:
    """Whether a label says that an age or a sex was not recorded."""
    text = " ".join(re.findall(r"[^\W_]+", folded(label)[:200]))
    subject = rf"(?:{AGE_WORD}|sexe?|gender)"
    return bool(re.fullmatch(rf"(?:{subject}\b\D* )?{_UNKNOWN}(?: {subject})?", text))
