"""The vintages that the studies in models/ were run on, each a file at a fixed commit of a public repository.

Publishers serve only their latest figures, so these are other people's copies.
"""

import hashlib
from pathlib import Path
from typing import NamedTuple


class Copy(NamedTuple):
    repository: str
    commit: str
    path: str
    fingerprint: str


# Keys are paths inside the cache. Each folder is a source's name and the vintage's date.
COPIES = {
    "jhu-2021-02-02/time_series_covid19_deaths_global.csv": Copy(
        "bkandiyal/covid19-dataset",
        "45c97555e45a98be534c2405df552dc1a9db3060",
        "data/time_series_covid19_deaths_global.csv",
        "5f35333c82af88436f35759041c77228",
    ),
    "jhu-2021-02-02/time_series_covid19_confirmed_global.csv": Copy(
        "bkandiyal/covid19-dataset",
        "45c97555e45a98be534c2405df552dc1a9db3060",
        "data/time_series_covid19_confirmed_global.csv",
        "155a7062f8d45377eefaa37fb4680519",
    ),
    "jhu-2021-02-02/UID_ISO_FIPS_LookUp_Table.csv": Copy(
        "tsheble/global_tracker",
        "e55633b5e62004c55816f028b0fb6ec951cac127",
        "UID_ISO_FIPS_LookUp_Table.csv",
        "521ce70bad6654eb6940970f5544c000",
    ),
    "jhu-us-2020-09-13/time_series_covid19_deaths_US.csv": Copy(
        "JieYingWu/COVID-19_US_County-level_Summaries",
        "ca485da0c69ae1115f640dded529d4a78019eaef",
        "raw_data/national/JHU_Infections_time_series/time_series_covid19_deaths_US.csv",
        "cdecd63dbb75efbc73ee0acb75f43d20",
    ),
    "jhu-us-2020-09-13/time_series_covid19_confirmed_US.csv": Copy(
        "JieYingWu/COVID-19_US_County-level_Summaries",
        "ca485da0c69ae1115f640dded529d4a78019eaef",
        "raw_data/national/JHU_Infections_time_series/time_series_covid19_confirmed_US.csv",
        "0bc32149e5d7f53e94f52936bf206d83",
    ),
    "nyt-2021-02-21/us-states.csv": Copy(
        "jbv222/BIS-244-VerityJohn",
        "7b8dcb7a5f7fbf414dcb36b1a1a8416531c03def",
        "us-states.csv",
        "d957e91e17839811393ba67c74f3a5b7",
    ),
    "ctp-2020-04-20/daily.csv": Copy(
        "thoo/covid-tracking-data",
        "9e60c2aebb771c1cb2d9096a8e43736476fabc9b",
        "data/states_daily_4pm_et.csv",
        "d9e7c1384959a41a845466ab2b2a1b27",
    ),
    "ctp-2020-08-16/daily.csv": Copy(
        "thoo/covid-tracking-data",
        "da85b55d481beb9f1453a6a49df3fd20fcc03cd8",
        "data/states_daily_4pm_et.csv",
        "0ad9e9bca54606b8a0519ec0d38761f6",
    ),
    "ecdc-2020-09-14/COVID-19-geographic-disbtribution-worldwide.csv": Copy(
        "MattBixley/COVID19",
        "eed020ee055527bf8a5323d9933e056d7c7591e8",
        "data/ecdc.csv",
        "3e53721a62643b46755e0237549bb195",
    ),
    "awhi-2026-07-22/AWHI.csv": Copy(
        "jalonso1979/puremacro",
        "6ce4cead543425df0fb14829e70e4c5791a73a29",
        "curso/notebooks/data_curso/AWHI.csv",
        "127dcd6df54578289b3258c2179ed9de",
    ),
}


def fingerprint(file: Path) -> str:
    """The start of the SHA-256 of a file with Unix line ends, since Git may have changed them."""
    return hashlib.sha256(file.read_bytes().replace(b"\r\n", b"\n")).hexdigest()[:32]
