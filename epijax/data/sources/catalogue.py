"""Named public sources: where their files are kept, and how they are downloaded."""

import os
from collections.abc import Mapping
from os import PathLike
from pathlib import Path
from urllib.parse import quote

import platformdirs

from epijax.errors import InputError, require_choice, suggest, user_path

LOOKUP_TABLE = "UID_ISO_FIPS_LookUp_Table.csv"
_GITHUB = "https://raw.githubusercontent.com"
_JHU = f"{_GITHUB}/CSSEGISandData/COVID-19/master/csse_covid_19_data"
_JHU_SERIES = "time_series_covid19_{}.csv"
_ECDC = "ecdc/COVID-19-geographic-disbtribution-worldwide.csv"
_CDC = "other/Provisional_COVID-19_Death_Counts_by_Week_Ending_Date_and_State.csv"
# The tracker has since renamed, revised or withdrawn these files, so each is taken from a fixed commit.
_TRACKER_COMMITS = {
    "Womply Revenue - County - Daily.csv": "d474afe27b93f0e06717bfb6f1f550c1275f2b85",
    "Womply Merchants - County - Daily.csv": "d474afe27b93f0e06717bfb6f1f550c1275f2b85",
    "GeoIDs - County.csv": "c9a2b54efeb0f0c21fa2744035f9a1f9fec52138",
    "GeoIDs - State.csv": "c9a2b54efeb0f0c21fa2744035f9a1f9fec52138",
    "Employment Combined - National - Daily.csv": "459ee694ef5a4342712323e946001dc521d2ed1b",
    "Google Mobility - National - Daily.csv": "41df14fe74f3e4d06e88f0b8de896ab6b6dd9fe1",
    "Employment - National - Weekly.csv": "130fbcd6a0c69bea8166b0cd476b22aa24a5cf7c",
}

# Keys are paths inside the cache, or inside EPIJAX_DATA.
ADDRESSES = {
    **{
        f"{folder}/{file}": f"{_JHU}/csse_covid_19_time_series/{file}"
        for folder in ("jhu", "jhu-2023")
        for file in map(_JHU_SERIES.format, ("deaths_global", "confirmed_global", "deaths_US", "confirmed_US"))
    },
    **{f"{folder}/{LOOKUP_TABLE}": f"{_JHU}/{LOOKUP_TABLE}" for folder in ("jhu", "jhu-2023")},
    **{
        f"nyt/{file}": f"{_GITHUB}/nytimes/covid-19-data/master/{file}"
        for file in ("us.csv", "us-states.csv", "us-counties.csv")
    },
    **{
        f"oi/{file}": f"{_GITHUB}/OpportunityInsights/EconomicTracker/{commit}/data/{quote(file)}"
        for file, commit in _TRACKER_COMMITS.items()
    },
    # The project's own archive, since it promised its API only until May 2021.
    "ctp/daily.csv": f"{_GITHUB}/COVID19Tracking/covid-tracking-data/master/data/states_daily_4pm_et.csv",
    _ECDC: "https://opendata.ecdc.europa.eu/covid19/casedistribution/csv",
    "other/WHO-COVID-19-global-data.csv": (
        "https://srhdpeuwpubsa.blob.core.windows.net/whdh/COVID/WHO-COVID-19-global-data.csv"
    ),
    "other/owid-full_data.csv": f"{_GITHUB}/owid/covid-19-data/master/public/data/ecdc/full_data.csv",
    _CDC: "https://data.cdc.gov/api/views/r8kw-7aab/rows.csv?accessType=DOWNLOAD",
    "fred/AWHI.csv": "https://fred.stlouisfed.org/graph/fredgraph.csv?id=AWHI",
    "descartes/DL-us-m50_index.csv": f"{_GITHUB}/descarteslabs/DL-COVID-19/master/DL-us-m50_index.csv",
    "npi/interventions.csv": (f"{_GITHUB}/JieYingWu/COVID-19_US_County-level_Summaries/master/data/interventions.csv"),
    "npi/complete_npis_inherited_policies.csv": (
        f"{_GITHUB}/Keystone-Strategy/covid19-intervention-data/master/complete_npis_inherited_policies.csv"
    ),
    "npi/COVID-19_State_and_County_Policy_Orders.csv": (
        "https://healthdata.gov/api/views/gyqz-9u7n/rows.csv?accessType=DOWNLOAD"
    ),
}


def _jhu(folder: str, scope: str) -> dict[str, str]:
    return {
        "deaths": f"{folder}/{_JHU_SERIES.format(f'deaths_{scope}')}",
        "cases": f"{folder}/{_JHU_SERIES.format(f'confirmed_{scope}')}",
        "population": f"{folder}/{LOOKUP_TABLE}",
    }


# A source's files by what they hold. The first is the one meant when nothing more is said.
SOURCES: Mapping[str, Mapping[str, str]] = {
    "jhu": _jhu("jhu", "global"),
    "jhu-2023": _jhu("jhu-2023", "global"),
    "jhu-us": _jhu("jhu", "US"),
    "nyt": {"counts": "nyt/us-states.csv"},
    "nyt-us": {"counts": "nyt/us.csv"},
    "nyt-counties": {"counts": "nyt/us-counties.csv", "population": f"jhu/{LOOKUP_TABLE}"},
    "ctp": {"counts": "ctp/daily.csv"},
    "ecdc": {"counts": _ECDC},
    "who": {"counts": "other/WHO-COVID-19-global-data.csv", "population": f"jhu/{LOOKUP_TABLE}"},
    "owid": {"counts": "other/owid-full_data.csv", "population": f"jhu/{LOOKUP_TABLE}"},
    "cdc": {"counts": _CDC},
    "awhi": {"activity": "fred/AWHI.csv"},
    "oi-employment": {"activity": "oi/Employment Combined - National - Daily.csv"},
    "oi-employment-weekly": {"activity": "oi/Employment - National - Weekly.csv"},
    "oi-mobility": {"activity": "oi/Google Mobility - National - Daily.csv"},
    "oi-revenue": {"activity": "oi/Womply Revenue - County - Daily.csv"},
    "oi-merchants": {"activity": "oi/Womply Merchants - County - Daily.csv"},
    "oi-geography": {"counties": "oi/GeoIDs - County.csv", "states": "oi/GeoIDs - State.csv"},
    "descartes": {"activity": "descartes/DL-us-m50_index.csv"},
    "npi": {"orders": "npi/interventions.csv"},
    "npi-keystone": {"orders": "npi/complete_npis_inherited_policies.csv"},
    "npi-hhs": {"orders": "npi/COVID-19_State_and_County_Policy_Orders.csv"},
}


def cache_folder() -> Path:
    """Where downloads are kept: EPIJAX_CACHE, or else the user's cache folder."""
    return Path(os.environ.get("EPIJAX_CACHE") or platformdirs.user_cache_path("epijax")).expanduser()


def data_folder() -> Path | None:
    """The folder that EPIJAX_DATA names, which stands in for all downloads."""
    folder = os.environ.get("EPIJAX_DATA")
    return Path(folder).expanduser() if folder else None


def source_name(source: object) -> str | None:
    """The named source that `source` stands for. A path object is always a path."""
    return source.lower() if isinstance(source, str) and source.lower() in SOURCES else None


def locate(source: str | PathLike[str], *, holding: str | None = None) -> Path:
    """The local file for a source's name, a path, or a path inside the data folder; downloaded if need be.

    `holding` chooses among a named source's files, as in `locate("jhu-us", holding="cases")`.
    """
    if name := source_name(source):
        files = SOURCES[name]
        return _obtain(files.get(holding or "", next(iter(files.values()))))
    if "://" in str(source):
        raise InputError(f"{source} is a web address. Download the file and give its path.")
    path = user_path(source)
    if os.path.exists(path):  # noqa: PTH110  (Path.exists raises on a name that is too long)
        return path
    if found := existing(path.as_posix()):
        return found
    if path.as_posix() in ADDRESSES:
        return _obtain(path.as_posix())
    if path.suffix or len(path.parts) > 1:
        beside = [file.name for file in path.parent.glob("*.*")] if os.path.isdir(path.parent) else []  # noqa: PTH112
        hint = suggest(path.name, beside)
        raise InputError(f"There is no file {source}. {hint if hint.startswith('Did') else 'Check the path.'}")
    raise InputError(f"{str(source)!r} is neither a file nor a named source. {suggest(source, SOURCES)}")


def existing(relative: str) -> Path | None:
    """A file of the data folder or the cache, if it is there already."""
    path = (data_folder() or cache_folder()) / relative
    return path if os.path.isfile(path) else None  # noqa: PTH113


def fetch(*sources: str, refresh: bool = False) -> list[Path]:
    """Make sure that every file of the named sources is at hand, and return their paths.

    With `refresh`, download them again; the old copy stays until the new one is whole.
    """
    if not sources:
        raise InputError(f"Name at least one source: {', '.join(SOURCES)}.")
    for source in sources:
        require_choice("source", str(source).lower(), SOURCES)
    files = dict.fromkeys(file for source in sources for file in SOURCES[source.lower()].values())
    paths, failures = [], []
    for file in files:
        try:
            paths.append(_obtain(file, refresh=refresh))
        except InputError as error:
            failures.append(str(error))
    if failures:
        raise InputError("\n".join(failures))
    return paths


def _obtain(relative: str, *, refresh: bool = False) -> Path:
    folder, found, address = data_folder(), existing(relative), ADDRESSES[relative]
    if found and (folder or not refresh):
        return found
    if folder:
        raise InputError(
            f"EPIJAX_DATA is set, so nothing is downloaded, and {folder / relative} does not exist. "
            f"Save {address} under that name, or unset EPIJAX_DATA."
        )
    from epijax.data.sources.download import download

    download(address, cache_folder() / relative)
    return cache_folder() / relative
