"""Words by which columns and rows are recognised, in their folded form (see text.fold)."""

import re

from epijax.data.files.text import fold


def _words(text: str) -> frozenset[str]:
    return frozenset(fold(word) for word in text.split())


MEASURES = {
    "deaths": _words(
        "death deaths dead died deceased fatal fatalities deces morts muertes muertos fallecidos defunciones "
        "obitos mortes deceduti decessi morti todesfalle todesfaelle todesfall tote verstorbene overleden "
        "doden zgony смерти умерло 死亡 死亡数 死亡者数 死者数 사망자"
    ),
    "cases": _words(
        "case cases confirmed positive positives infections infected cas casos casi confirmados positivi "
        "falle faelle fall gevallen przypadki случаи 确诊 感染者数 陽性者数 확진자"
    ),
}
DATE = _words("date dates day week time period datum fecha data jour dia tag giorno дата 日期 日付 날짜")
YEAR_MONTH_DAY = (
    ("year", "yr", "jahr", "annee", "ano", "anno"),
    ("month", "monat", "mois", "mes", "mese"),
    ("day", "day_endofweek", "tag", "jour", "dia", "giorno"),
)
PERIOD_START = _words("start starting begin beginning commencing debut inicio beginn inizio")
PERIOD_END = _words("end ending ended fin ende fine")
COUNTRY = _words("country countries nation pays pais paese")
STATE = _words("state states")
PLACE = (
    COUNTRY
    | STATE
    | _words(
        "location locations place area region province county city district territory jurisdiction entity "
        "geo municipality canton prefecture name land bundesland landkreis kreis ort lieu departement estado "
        "provincia municipio comunidad lugar regione regio регион страна 地区 国家 都道府県 지역"
    )
)
CODE = _words("fips id uid code iso iso2 iso3 codice codigo zip")
POPULATION = _words("population pop popdata inhabitants einwohner bevolkerung poblacion populacao popolazione")
NOT_A_COUNT = CODE | POPULATION | _words("lat long lon latitude longitude year month day week index unnamed")
DERIVED = _words("per rate ratio percent pct avg average mean smoothed rolling million 100k share biweekly")
CUMULATIVE = _words("cumulative cumul cum cumulated cumules kumulativ kumuliert acumulado acumulados 累计 累計")
NEW = _words("new daily weekly incident incidence increase nouveaux nuevos nuovi novos neue neu 新增")
# Names of rows that sum other rows.
TOTAL = _words("total totals sum all overall gesamt insgesamt summe totale totaal todos итого всего 合计 合計 합계") | {
    "grand total",
    "all ages",
}
WORLD = _words("world global worldwide")
REGIONS = _words("africa asia europe oceania national") | {
    "north america",
    "south america",
    "european union",
    "high income",
    "upper middle income",
    "lower middle income",
    "low income",
}
UNITED_STATES = frozenset({"us", "usa", "united states", "united states of america"})


def words_of(name: str) -> set[str]:
    """The words of a column's name: 'popData2019' has pop and data."""
    return set(fold(re.sub(r"(?<=[a-z])(?=[A-Z])|(?<=[a-z]{3})(?=\d)", " ", name)).split()) | {fold(name)}


def measure_named(name: str) -> str | None:
    """'deaths' or 'cases' if the name says so. 'Confirmed deaths' are deaths."""
    return next((measure for measure, words in MEASURES.items() if words & words_of(name)), None)
