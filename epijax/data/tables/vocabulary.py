"""Words by which columns and rows are recognised, in their folded form (see text.fold)."""

import functools
import re

from epijax.data.files.text import fold
from epijax.data.units import LEVEL, PERCENT, Unit


def _words(text: str) -> frozenset[str]:
    """Words apart by spaces; an underscore joins those of a phrase."""
    return frozenset(fold(word) for word in text.split())


# In order of precedence: "confirmed deaths" are deaths, and "hospitalised cases" admissions.
MEASURES = {
    "deaths": _words(
        "death deaths dead died deceased fatal fatalities deces morts muertes muertos fallecidos defunciones "
        "obito obitos mortes deceduti decessi morti todesfalle todesfaelle todesfall tote verstorbene overleden "
        "doden zgony смерти умерло 死亡 死亡数 死亡者数 死者数 사망자"
    ),
    "admissions": _words(
        "admission admissions admitted admits hospitalization hospitalizations hospitalisation hospitalisations "
        "hospitalisierungen hospitalizaciones ingresos internacoes ziekenhuisopnames"
    ),
    "cases": _words(
        "case cases confirm confirmed positive positives infections infected cas casos casi confirmados confirmes "
        "positivi positivos positifs contagios falle faelle fall fallzahl infektionen neuinfektionen gevallen "
        "przypadki случаи 确诊 感染者数 陽性者数 확진자"
    ),
}
_GLUED_MEASURE = re.compile(r"(deaths?|cases|admissions?|(?<=week)(?:start(?:ing)?|ending))")
# Columns of counts that do not say of what, and columns whose cells say it.
PLAIN_COUNT = _words("count counts value values observation observed n number num freq frequency anzahl wert valor")
MEASURE_LABEL = _words("target metric measure indicator indicateur indicador variable signal statistic unit units")
DATE = _words("date dates day week time period datum fecha data jour dia tag giorno дата 日期 日付 날짜")
DAY = _words("day days t time tag jour dia giorno")
YEAR = _words("year yr jahr meldejahr annee ano anno jaar epiyear isoyear mmwryear")
MONTH = _words("month monat mois mes mese maand yearmonth")
CALENDAR = YEAR | MONTH
YEAR_MONTH_DAY = (sorted(YEAR), sorted(MONTH), ("day", "day_endofweek", "tag", "jour", "dia", "giorno"))
_WEEK = re.compile(
    r"weeks?\b|week(?:n[our]|id)|woche\b|\b(?:semanas?|semaines?|settimana|kw|wk|se|ew|uge|uke|vecka|viikko|tydzien)\b"
    r"|\b(?:epi|year|yr)wk\b|недел|[周週]"
)
VINTAGE = _words(
    "asof as_of_date vintage vintage_date version version_date issue issue_date snapshot snapshot_date "
    "release_date datenstand"
)
PERIOD_START = _words("start starting begin beginning commencing debut inicio beginn inizio from w_c")
PERIOD_END = _words("end ending ended fin ende fine to w_e")
ONSET = _words("onset symptom symptoms sintomas symptomes erkrankungsbeginn")
COUNTRY = _words("country countries nation pays pais paese")
STATE = _words("state states")
PLACE = (
    COUNTRY
    | STATE
    | _words(
        "location locations place area region province county city district territory jurisdiction entity geo "
        "geography municipality canton prefecture name land bundesland landkreis kreis ort lieu departement estado "
        "provincia municipio comunidad lugar regione regio регион страна 地区 国家 都道府県 지역"
    )
)
# As in area_type, whose cells are "nation" or "region".
PLACE_LEVEL = _words("type level kind tier class typ tipo niveau nivel ebene granularite")
AGE = _words("age ages agegroup agegrp ageband agecat alter altersgruppe edad idade etaria eta leeftijd")
# Strata that are known to divide people among them, so that their counts add up.
STRATUM = AGE | _words("sex gender geschlecht sexe sexo sesso geslacht race ethnicity")
NEVER_SUMMED = MEASURE_LABEL | _words("quantile horizon model scenario source output estimate version delay lag")
PERSON = _words("case patient person subject record individual caseid patientid")
CODE = _words("fips id uid code iso iso2 iso3 codice codigo zip caseid patientid")
POPULATION = _words("population pop popdata inhabitants einwohner bevolkerung poblacion populacao popolazione")
NOT_A_COUNT = CODE | POPULATION | YEAR | MONTH | _words("lat long lon latitude longitude day week index unnamed")
AVERAGE = _words("avg average mean smoothed ma ma7")
DERIVED = AVERAGE | _words("per rate ratio percent pct prop proportion rolling million 100k share biweekly")
CUMULATIVE = _words("cumulative cumul cum ytd cumulated cumules kumulativ kumuliert acumulado acumulados 累计 累計")
NEW = _words("new daily weekly inc incident incidence increase nouveaux nuevos nuovi novos neue neu 新增")
_DAYS = r"(?:d|days?|t|tage\w*|j|jours|dias|giorni)\b"
_TRAILING = r"(?:last|past|previous|prev|rolling|roll|moving|trailing|sum|letzte\w*|ultim\w+|derniers)"
_WINDOW = re.compile(rf"\b{_TRAILING} ?(\d\d?)(?: ?{_DAYS}|$| sum)|\b(\d\d?) ?{_DAYS} {_TRAILING}|\b(7|14) ?{_DAYS}")
_MULTIPLES = {"k": 1e3, "hundred thousand": 1e5, "thousand": 1e3, "mil": 1e3, "m": 1e6, "million": 1e6, "capita": 1}
# A base follows a word for "per", unless it is too large to be anything else.
_PER = re.compile(
    r"(?:\b(?:per|pro|por|pour|je) ?|(?<!\d)(?=100 ?k\b|10{4,6}\b))(?P<number>1e\d|10*)? ?"
    rf"(?P<times>{'|'.join(_MULTIPLES)}|(?<=00|e\d))\b"
)
# Without that word, a power of ten may still be a base, unless it ends a range or measures time.
_BARE_BASE = re.compile(
    r"(?:(?<!\d )\b|(?<=[a-z]{2})|(?<=\bp))(?P<number>1e\d|10*|(?=million)) ?(?P<times>k|mil|m|million|(?<=00|e\d))\b"
    r"(?! (?:\d|plus|and|or|to|d\b|day|y\b|year))"
)
_LEVEL = re.compile(r"\b(?:concentration|conc|load|copies|gc|rna|index|level|[pnmuµμ]?g m? ?l)\b")
WITHHELD = re.compile(
    r"suppress|censor|\bmasked|redact|withh[eo]ld|confidential|disclosure control|small (?:number|count|cell)s?\b"
    r"|geheim|unterdruckt|secret stat|supprim|suprimid"
)
UNDATED = _words("unknown undated missing na nan no_date unbekannt inconnu inconnue desconocida sin_fecha")
# Names of rows that sum other rows.
TOTAL = _words(
    "total totals sum all overall gesamt insgesamt summe totale totaal todos todas tous toutes tutti alle итого "
    "всего 合计 合計 합계 grand_total all_ages"
)
_TOTAL_OF = re.compile(
    r"(?:all|both|total|tous|todos|ambos|alle)(?: (?:age|sex|gender|group|race|person|people|region|area|state|count"
    r"|district|province|altersgruppe)\w*)*|\w+ total|persons|national|nationwide|statewide|ensemble"
)
WORLD = _words("world global worldwide")
REGIONS = _words(
    "africa asia europe oceania national north_america south_america european_union high_income "
    "upper_middle_income lower_middle_income low_income"
)
UNITED_STATES = _words("us usa united_states united_states_of_america")


def spaced(name: str) -> str:
    """A column's name as folded words: 'popData2019' becomes 'pop data 2019', and 'NEWDEATHS' 'new deaths'."""
    words = fold(re.sub(r"(?<=[a-z\d])(?=[A-Z])|(?<=[A-Z])(?=[A-Z][a-z]{2})|(?<=[a-z]{3})(?=\d)", " ", name))
    return " ".join(_GLUED_MEASURE.sub(r" \1 ", words).split())


@functools.lru_cache(maxsize=1 << 15)
def words_of(name: str) -> frozenset[str]:
    """The words of a column's name, and the whole of it."""
    return frozenset({*spaced(name).split(), fold(name)})


def measure_named(name: str) -> str | None:
    """'deaths', 'admissions' or 'cases' if the name says so. A case_id names no measure."""
    words = words_of(name)
    if words & CODE:
        return None
    if {"inc", "hosp"} <= words:  # a hub's target; hosp alone may count occupied beds
        return "admissions"
    return next((measure for measure, known in MEASURES.items() if words & known), None)


def unit_named(name: str) -> Unit | None:
    """The unit that a heading states, if any. A share's base may be left to its values."""
    text = _spelt_out(name)
    if _LEVEL.search(text) and not measure_named(name):
        return LEVEL
    if found := _PER.search(text):
        return _rate(found)
    if "%" in name or re.search(r"percent|\b(?:pct|perc)\b|prozent|pourcent|porcent", text):
        return PERCENT
    if re.search(r"\b(?:prop|proportion|share|fraction|positivity|positive rate|anteil)\b", text):
        return Unit("share")
    return Unit("rate") if re.search(r"\b(?:rate|taux|tasa|taxa|tasso)\b|inzidenz", text) else None


def rate_hinted(name: str) -> Unit | None:
    """The rate that a name such as cases_10k suggests. A bare 100 is often short for 100,000, so it gives no base."""
    found = _BARE_BASE.search(_spelt_out(name))
    if not found or words_of(name) & AGE or re.search(r"[+<>≤≥]", name):
        return None
    return Unit("rate") if found[0].strip() == "100" else _rate(found)


def _spelt_out(name: str) -> str:
    """With 'per' for its signs and abbreviations. The French Sentinelles network's inc100 is per 100,000."""
    text = spaced(re.sub(r"(?<=[a-zA-Z]) ?/ ?(?=1)", " per ", name.replace("‰", " per 1000")))
    text = re.sub(r"(?<=\d) (?=000)", "", re.sub(r"\bpmp\b", "per million", text))
    return re.sub(r"\binc ?100\b(?! (?:k|mil)\b)", "inc per 100000", text)


def _rate(found: re.Match[str]) -> Unit:
    return Unit("rate", float(found["number"] or 1) * _MULTIPLES.get(found["times"], 1))


def window_named(name: str) -> int:
    """The days that a column such as deaths_last7 sums, or else 1. 'Deaths within 14 days' defines a death."""
    text = re.sub(r"\bseven\b|\bsieben\b", "7", spaced(name)).replace("fourteen", "14")
    match, words = _WINDOW.search(text), set(text.split())
    if not match or words & {*AVERAGE, "within"} or (match[3] and words & CUMULATIVE):
        return 1
    return int(next(filter(None, match.groups())))


def names_week(name: str) -> bool:
    """True of 'epiweek' and 'Meldewoche', but not of 'day_of_week' or 'deaths_this_week'."""
    return _WEEK.search(spaced(name)) is not None and not words_of(name) & DAY and not measure_named(name)


def names_vintage(name: str) -> bool:
    return fold(name) in VINTAGE or {"as", "of"} <= words_of(name)


def names_total(label: str) -> bool:
    """Whether a stratum or part is called the sum of the others: 'Total', 'Both sexes', '00+'."""
    return fold(label) in TOTAL or bool(_TOTAL_OF.fullmatch(fold(label)) or re.fullmatch(r"0+ ?\+", label))
