"""The words that tables of mortality use, in the languages of Europe's statistics offices."""

import re
import unicodedata

_LETTERS = str.maketrans({"ø": "o", "æ": "ae", "ð": "d", "þ": "th", "ł": "l", "’": "'"})


def folded(text: object) -> str:
    """In lower case and without accents, which files lose and spell in several ways."""
    if str(text).isascii():
        return str(text).lower()
    letters = unicodedata.normalize("NFKD", str(text).lower().translate(_LETTERS))
    return "".join(letter for letter in letters if not unicodedata.combining(letter))


def any_of(words: str) -> str:
    """A pattern for folded text, from words with spaces between. `_` is a space within one."""
    return f"(?:{'|'.join(folded(words).split()).replace('_', ' ')})"


SEX_WORDS = {
    "male": "m male males man men boys homme hommes masculin mann männer männlich hombre hombres "
    "varones homens masculino maschi uomini uomo mannen menn mænd miehet karlar mężczyźni muži "
    "moški muškarci mehed vīrieši vyrai férfiak férfi homes άνδρες άρρενες",
    "female": "f w female females woman women girls femme femmes féminin frau frauen weiblich "
    "mujer mujeres mulheres feminino femenino femmine donne donna vrouwen kvinnor kvinner kvinder "
    "naiset konur kobiety ženy ženske žene naised sievietes moterys nők nő dones "
    "γυναίκες θήλεις",
    "total": "t b total both all persons people bothsexes allsexes allpersons combined unisex "
    "insgesamt ambossexos lesdeuxsexes beggekjønn bådakönen malesandfemales menandwomen",
}
DEATHS = any_of(
    "deaths? dxt décès sterbefälle gestorbenen? todesf[aä]lle? defunciones fallecidos óbitos morti "
    "decessi overledenen döda dödsfall døde dødsfald dánir kuolleet zgony zemřelí umrli surnud "
    "mirušo mirušie mirusieji halálozás(ok)? decedați decese defuncions θάνατοι zemřelých"
)
PEOPLE = any_of(
    r"populations? pops? popn \w*bevölkerung(sstand)? bestand población população popolazione "
    r"bevolking \w*folkmängd\w* \w*folkemengde? \w*folketal\w* befolkning(en)? \w*mannfjöldi "
    r"väestö \w*väkiluku ludność prebivalstvo rahvaarv iedzīvotāj\w* gyventoj\w* népesség "
    r"rahvastik stanovništvo populația població obyvatel(stvo)? πληθυσμός "
    r"effectif mean_year_ended ^as_at$"
)
PLACE = any_of(
    r"geo\w* region\w* provin\w* count(y|ies|ry) states? municip\w* district\w* area kanton\w* "
    r"canton\w* comunidad\w* (total_)?nacional commune\w* département\w* kommun\w* län fylke "
    r"område alue maakunta kunta sveitarfélag landshluti bundesl\w* kreis\w* gemeinde\w* regio "
    r"territor\w* local_de"
)
# Ways to divide a population in which everyone has just one place.
PARTITION = any_of(
    "marital married civil civilstånd ogifta civilstand sivilstand zivilstand familienstand "
    r"siviilisääty citizenship nationalit\w* nacionalidad staatsangehörigkeit medborgarskap "
    r"education\w* (country|place|region)_of_birth"
)
SUBGROUP = rf"\b({PARTITION}|causes?|causas?|\w*ursache\w*|\w*orsak|icd\w*|race|ethnic\w*)\b"
COUNT = any_of(
    "number count persons? people antal antall aantal anzahl nombre número lukumäärä fjöldi "
    "personas personnes personer personen persone pessoas"
)
_OF_A_COUNT = any_of(
    "1 of de di av af n no nr o numbers units? unités? unidades lives years inhabitants habitantes "
    "einwohner individuals henkilöä? osob[ay]? počet liczba število broj skaits arv szám fő"
)
NOT_COUNTS = any_of(
    "growth change increase density share percent median infant expected excess non.permanent "
    "nichtständig"
)
# As in 'Year of registration', though not 'Année de naissance'.
YEAR_OF = r"(year|annee|an+o|period[eo]?) (of|d[eiu]|del) (?!.*(birth|na[ic]|nasc))\D*"
# A quarter, a half or a month, as PxWeb writes them.
PART_OF_YEAR = r"(\d{4}) ?([QKHM])(\d\d?)"

# The headings of each role. Names after the bar count only where no column has an earlier one.
HEADINGS = {
    "population": "population populationname popname country countrycode countryname cntry region "
    "state province prefecture location area geo entity territory pays land | code iso iso3 name "
    "group portfolio",
    "year": "year years yr calendaryear yearofdeath deathyear année annee jahr año ano anno år "
    "ár vuosi jaar rok leto aasta év έτος | period time timeperiod date t refdate referencedate "
    "stichtag referenceperiod période périodederéférence periodo período perioden tid jahre",
    "age": "age ages ageatdeath agelastbirthday ageyears attainedage âge alter edad ålder "
    "alder aldur ikä età idade leeftijd wiek věk starost vanus altersjahre edat ηλικία "
    "| agegroup ageband agegrp ageclass agerange ageinterval agestart x",
    "sex": "sex gender sexe geschlecht sexo sesso geslacht kön kon køn kjønn kyn sukupuoli płeć "
    "spol sugu dzimums lytis pohlaví φύλο",
    "deaths": "deaths death dxt dx ndx ndeaths deathcount deathcounts numberofdeaths numdeaths "
    "noofdeaths observeddeaths actualdeaths | d died dth",
    "exposure": "exposure exposures ext exposuretorisk exposedtorisk centralexposure personyears "
    "populationatrisk yearsatrisk risktid exposition | e etr expo expos py pyears",
    "headcount": "pop midyearpopulation midyearpop populationsize populationcount "
    "populationestimate populationestimates | nx",
    "rate": "mx nmx mxt rate rates deathrate deathrates mortalityrate centraldeathrate",
    "e0": "e0 lifeexpectancyatbirth",
    "ex": "ex lifeexpectancy lifeexp",
    "life table": "lx qx nqx tx ax",
    "value": "value values obsvalue valeur valor indhold | count number n",
    "measure": "measure variable indicator quantity contents contentscode tabellinnehåll "
    "observations statistikkvariabel tiedot statisticlabel",
    "unit": "unit units uom scale scalarfactor facteurscalaire",
    "status": "status statut",
    "width": "agewidth",
    "open": "openinterval",
    "cohort": "cohort birthyear yearofbirth",
    "week": "week month quarter",
}
# "headcount" is a population figure that has to stand in for exposure. Earlier patterns win.
QUANTITIES = {
    "probability": r"(death )?probabilit\w+( of (death|dying))?|n?qx",
    "rate": r"(central )?((death|mortality) )?rates?|n?mxt?|taux|tasas?|taxas?|tass[io]",
    "e0": r"life expectanc\w+( at birth)?|e0(per)?",
    "deaths": DEATHS,
    "exposure": r"exposures?( to risk)?|expos?|ext|person years",
    "headcount": PEOPLE,
}
_FIRST = r"0?1(st|er|o)? ?(de )?"
DATES = {
    "1-january": rf"{_FIRST}(jan(uary|vier|uar|uari|eiro)?|enero|gennaio)|jan(uary)? ?0?1(st)?"
    rf"|{_FIRST}(jaanuar|ianuarie|gener)|januar 1|gada sakuma"
    r"|0?1 0?1 \d{4}|(start|beginning) of (the )?year|jahresanfang",
    "31-december": r"31(st)? ?(de )?d[ei][czs](i?ember|i?embre|embro)?|dec(ember)? ?31(st)?|31 12"
    r"|\d{4} 12 31|end of (the )?year|year end|jahresende|arets slut|annual dec|31 xii",
    "mid-year": rf"mid ?(year|\d{{4}})|{_FIRST}(jul[iy]?|juillet|julio)|july ?0?1(st)?"
    r"|30(th)? ?jun[ei]|june ?30(th)?|\d{4} 0(6 30|7 01)|(01 07|30 06) \d{4}|annual jun"
    r"|(average|mean) (annual |resident )?population|mean year|population moyenne|poblacion media"
    r"|(medel|middel)folk\w+|medalmannfjoldi|keskivakiluku|mittlere|\w*durchschnitt\w*",
}

_TOTAL = any_of(
    "tot total totals totale totalt totaal all alla alle alls tous toutes todas todos tutte tutti "
    "both ambos ensemble insgesamt zusammen gesamt samtliga samtals i_alt ialt yhteensä kaikki "
    "ogółem razem celkem spolu skupaj ukupno kokku pavisam iš_viso összesen σύνολο"
)
_OTHER = any_of("other others autres otras otros andere übrige övriga altre except excluding")
_UNKNOWN = any_of(
    "unk unknown unspecified undetermined indeterminate ns not_stated not_specified not_known "
    "not_reported not_recorded unbekannt ohne_angabe inconnu non_déclaré non_précisé no_consta "
    "desconocid[ao] ignorad[ao] non_indicat[ao] onbekend okänd uppgift_saknas ukjent uoppgitt "
    "uoplyst no_indication sans_indication senza_indicazione tuntematon ótilgreint nieznany "
    "teadmata"
)
AGE_WORD = any_of("ages? alter edad idade età leeftijd ålder aldur ikä wiek věk starost vanus")
# Words in a title or a heading, and what they put in doubt.
DOUBTS = {
    r"\bcohort|year of birth": "speaks of cohorts, but its years were read as calendar years",
    r"\bprojection|framskrivning|proyeccion": "speaks of projections, but was read as observed",
}
# The same for a table of deaths, whose notes count too.
DOUBTS_OF_DEATHS = {
    rf"\b{AGE_WORD}\W+(refers to age )?(\w+ )?((at|by) the end of|reached|atteint|vid arets slut"
    r"|(op|on) 31 dec)|demogra\w+ (balance|bilanz)|bilan(cio)? demogra": "seems to have deaths by "
    "the age reached in the year, which is on average half a year above the age at death. Use the "
    "table by age at death, or the rates of the old will be about 5% too low",
    r"annual.(mar|jun|sep)": "has years that do not end in December, but were read as if they did",
    r"(^|; )(\S+ )?deaths (from|due to|caused by) (?!all|\d)": "seems to count only some causes",
    r"(^|; )life tables?\b": "is a life table. Its deaths will do only if they are observed counts",
}

_YEARS = any_of(
    "ans? jahre? jahren -?jährige años? anos? ann[oi] jaar år ára árs vuotta -?vuotiaat v lat "
    "lata roku? roky let leto leta leti godin[ae]? aastat? gad[is] metai éves anys? ani "
    "έτος έτη ετών de da von d'"
)
_AND = any_of("and or y o e ou et und oder og och eller of en i a in ja tai un ir és și και")
_OVER = any_of(
    "over más mais più oltre plus mehr älter darüber mer mere flere eldre äldre över däröver "
    "derover eldri ouder meer więcej více viac več više vanemad enemmän yli vairāk vyresni idősebb "
    "més peste άνω"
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
    every = r"\b(all|todas las|tous les|toutes les) (ages|causes|causas)\b"
    stated = re.search(rf"^{_TOTAL}\b|\b{_TOTAL}$|{every}", text)
    return bool(stated) and not re.search(rf"\b{_OTHER}\b", text)


def is_plain_count(unit: str) -> bool:
    """Whether every word of a unit is known to leave its figures as they are.

    >>> is_plain_count("Number of deaths"), is_plain_count("tūkst.")
    (True, False)
    """
    rest = re.sub(rf"\b({COUNT}|{DEATHS}|{PEOPLE}|{_OF_A_COUNT})\b", "", folded(unit))
    return not re.search(r"[\w‰]", rest)


def is_unknown(label: object) -> bool:
    """Whether a label says that an age or a sex was not recorded."""
    text = " ".join(re.findall(r"[^\W_]+", folded(label)[:200]))
    subject = rf"(?:{AGE_WORD}|sexe?|gender)"
    return bool(re.fullmatch(rf"(?:{subject}\b\D* )?{_UNKNOWN}(?: {subject})?", text))
