"""Populations: from the file itself, the JHU lookup table, the Census Bureau's figures or the user."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import replace
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from epijax.data.files.text import fold, quoted, tidy
from epijax.data.places.names import Place
from epijax.data.places.us_states import STATES
from epijax.data.sources.catalogue import LOOKUP_TABLE, existing, locate
from epijax.data.tables import columns, vocabulary
from epijax.data.tables.numbers import looks_like_number, parse_numbers
from epijax.data.tables.publishers import CDC, COUNTRY, US_COUNTY, US_STATE, Publisher
from epijax.data.tables.table import Table, read_table
from epijax.errors import InputError, require_number

_LARGEST = 2e10
_NEW_YORK_CITY = 8_336_817  # the Census Bureau's estimate for 1 July 2019
_HAVE_TERRITORIES = ("Denmark", "France", "Netherlands", "New Zealand", "United Kingdom", "US")
# Other publishers' names for JHU's countries.
_JHU_NAMES = {
    "south korea": "korea south",
    "north korea": "korea north",
    "czech republic": "czechia",
    "myanmar": "burma",
    "cape verde": "cabo verde",
    "congo": "congo brazzaville",
    "democratic republic of congo": "congo kinshasa",
    "macedonia": "north macedonia",
    "palestine": "west bank and gaza",
    "swaziland": "eswatini",
    "timor": "timor leste",
    "vatican": "holy see",
    **dict.fromkeys(vocabulary.UNITED_STATES, "us"),
}


def find_lookup(beside: Path | None) -> Path | None:
    """JHU's lookup table beside a file, above it as in JHU's repository, or in the data folder or cache."""
    near = [folder / LOOKUP_TABLE for folder in beside.absolute().parents[:2]] if beside else []
    kept = [existing(f"{name}/{LOOKUP_TABLE}") for name in ("jhu", "jhu-2023")]
    return next((path for path in (*near, *kept) if path and path.is_file()), None)


def _lookup_rows(lookup: Table, *codes: str) -> list[tuple[Any, ...]]:
    """The population, country, province and county of each row that has the first, and its cells in `codes`."""
    fields = (lookup.text(name).tolist() for name in ("Country_Region", "Province_State", "Admin2", *codes))
    return [row for row in zip(lookup.numbers("Population", whole=True).tolist(), *fields, strict=True) if row[0] > 0]


def _index(lookup: Table) -> dict[tuple[str, str], float]:
    """Populations by ('name', folded name) and ('code', ISO or FIPS code)."""
    index: dict[tuple[str, str], float] = {}
    # Countries come first, so that one wins over a province with its name or code.
    rows = sorted(_lookup_rows(lookup, "iso2", "FIPS"), key=lambda row: row[2] != "")
    for people, country, province, county, iso, fips in rows:
        if county:
            keys = [("name", fold(f"{county} {province}")), ("code", fips.removesuffix(".0").zfill(5))]
        else:
            keys = [("name", fold(f"{province} {country}")), ("code", iso)]
            keys += [("name", fold(province))] if province and country in _HAVE_TERRITORIES else []
        for key in keys:
            index.setdefault(key, people)
    return index


def with_populations(
    places: Sequence[Place], table: Table, publisher: Publisher | None
) -> tuple[list[Place], Table | None]:
    """The places with every population that can be found without a download, and the lookup table if used."""
    # States take the built-in figures, since JHU's for the territories are up to 23% above the census.
    wanting = [place for place in places if place.kind not in ("", US_STATE) and place.population is None]
    path = find_lookup(table.path) if wanting else None
    lookup = read_table(path) if path else None
    index = _index(lookup) if lookup else {}
    origins = set()

    def find(place: Place) -> float | None:
        if place.population:
            return place.population
        if publisher is CDC and place.name in ("New York", "New York City"):
            state = next(state.population for state in STATES if state.code == "NY")
            return _NEW_YORK_CITY if place.name == "New York City" else state - _NEW_YORK_CITY
        people = [find(row) for row in place.members]
        # JHU's figure for a country with a row of its own leaves out the territories added to it.
        has_own_row = any(count and not row.within for count, row in zip(people, place.members, strict=True))
        if (place.kind == COUNTRY and has_own_row) or (not place.kind and people and all(people)):
            return sum(filter(None, people))
        looked_up, built_in = _look_up(place, index, publisher), _built_in(place)
        if looked_up or built_in:
            origins.add("JHU's lookup table" if looked_up else "the US Census Bureau")
        return looked_up or built_in

    found = [replace(place, population=find(place)) for place in places]
    if publisher is CDC:
        apart = ("This is the state without New York City, which the file lists apart.",)
        found = [replace(place, notes=apart) if place.name == "New York" else place for place in found]
    if origins:
        table.notes.append(f"Populations: from {' and '.join(sorted(origins))}.")
    return found, lookup if "JHU's lookup table" in origins else None


def _look_up(place: Place, index: Mapping[tuple[str, str], float], publisher: Publisher | None) -> float | None:
    name = fold(place.name)
    if place.code and place.kind in (US_COUNTY, COUNTRY):
        return index.get(("code", place.code))
    is_province = publisher and place.within and not place.kind
    return index.get(("name", _JHU_NAMES.get(name, name))) if place.kind == COUNTRY or is_province else None


def _built_in(place: Place) -> float | None:
    if place.state:
        return float(place.state.population)
    if place.kind == COUNTRY and fold(place.name) in vocabulary.UNITED_STATES:
        return float(sum(state.population for state in STATES))
    return float(_NEW_YORK_CITY) if place.kind == US_COUNTY and place.name == "New York City, New York" else None


def given_populations(population: Any, encoding: str | None) -> tuple[float | dict[str, float], Table | None]:
    """The `population` option as one number or as numbers by name, and the table if it was one."""
    if isinstance(population, str) and looks_like_number(population.strip()):
        # Nobody means a fraction of a person, so a lone mark before three digits separates thousands.
        decimal = "," if re.fullmatch(r"\d{1,3}\.\d{3}", population.strip()) else None
        cell = pd.Series([population], [1], name="population")
        (population,) = parse_numbers(cell, where="the options", decimal=decimal)
    if isinstance(population, Mapping | pd.Series):
        return {tidy(str(name)): _checked(n, f"The population of {name!r}") for name, n in population.items()}, None
    if not isinstance(population, str | PathLike | pd.DataFrame):
        return _checked(population, "population"), None
    if not isinstance(population, pd.DataFrame):
        try:
            population = locate(Path(population))
        except InputError as error:
            raise InputError(
                f"population is {str(population)!r}, which is neither a number of people nor a file."
            ) from error
    table = read_table(population, encoding=encoding)
    return _from_table(table), table


def _checked(people: Any, what: str) -> float:
    require_number(what, people.item() if isinstance(people, np.generic) else people, 1, _LARGEST)
    if people < 2000 and people != round(people):
        raise InputError(f"{what} is {people:g}. Give a number of people, not of thousands or millions.")
    return float(people)


def _from_table(table: Table) -> dict[str, float]:
    if table.find("Combined_Key") and table.find("Province_State"):
        return _from_lookup(table)
    column = columns.choose_population(table, set())
    numeric = [column] if column else columns.number_columns(table, set())
    coded = [name for name in table.columns if vocabulary.words_of(name) & (vocabulary.CODE | vocabulary.PLACE)]
    names = [name for name in table.columns if name not in numeric and (table.kind(name) != "number" or name in coded)]
    if len(numeric) != 1 or not names:
        raise InputError(
            f"Cannot tell the populations in {table.name}, which has {quoted(table.columns)}. "
            "Give it two columns, location and population."
        )
    people = table.numbers(numeric[0], whole=True)
    found: dict[str, float] = {}
    # Any column of names or codes may be the one that the counts use, if it gives each name one population.
    clash = None
    for name in names:
        pairs = pd.DataFrame({"name": table.text(name).replace("", np.nan), "people": people})
        pairs = pairs.dropna().drop_duplicates()
        if len(repeated := pairs["name"][pairs["name"].duplicated(keep=False)]):
            clash = clash or repeated.iloc[0]
            continue
        for place, count in pairs.itertuples(index=False):
            found.setdefault(place, _checked(count, f"In {table.name}, the population of {place!r}"))
    if not found and clash:
        raise InputError(f"{table.name} gives {clash!r} two different populations. Keep one.")
    return found


def _from_lookup(table: Table) -> dict[str, float]:
    """JHU's lookup table by the names that `read` gives to countries, provinces, states and counties."""
    found = {}
    for people, country, province, county in _lookup_rows(table):
        if county:
            found[f"{county}, {province}"] = people
        elif country == "US" and province:
            found[f"{province} ({US_STATE})"] = people
        else:
            found[f"{province}, {country}" if province else f"{country} ({COUNTRY})"] = people
    return found


def apply_given(places: Sequence[Place], given: Mapping[str, float]) -> list[Place]:
    """The places with the user's populations, where any of their names has one."""
    folded = {fold(name) or name: people for name, people in given.items()}

    def find(place: Place) -> float | None:
        names = place.spellings() + ([] if place.kind else [f"{place.name} ({COUNTRY})", f"{place.name} ({US_STATE})"])
        exact = (given[name] for name in names if name in given)
        near = (folded[fold(name)] for name in names if fold(name) in folded)
        return next(exact, None) or next(near, place.population)

    return [replace(place, population=find(place)) for place in places]
