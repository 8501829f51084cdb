"""`read`: from sources, files and DataFrames to labelled counts."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import partial
from os import PathLike
from typing import Any

import numpy as np
import pandas as pd

from epijax.data.counts import Counts, Series
from epijax.data.files.text import counted, fold, quoted, tidy
from epijax.data.places import populations
from epijax.data.places.names import Gazetteer, Place, names_in
from epijax.data.sources.catalogue import SOURCES, locate, source_name
from epijax.data.tables import rhythm
from epijax.data.tables.dates import parse_date
from epijax.data.tables.findings import findings
from epijax.data.tables.layouts import Options, find_layout
from epijax.data.tables.rows import read_places
from epijax.data.tables.table import Source, Table, read_table
from epijax.errors import InputError, require_choice, suggest


def read(
    *sources: Source,
    measure: str | None = None,
    locations: str | Sequence[str] | None = None,
    start: Any = None,
    end: Any = None,
    population: Any = None,
    date_column: str | None = None,
    location_column: str | None = None,
    count_column: str | None = None,
    cumulative: bool | None = None,
    dayfirst: bool | None = None,
    groups: Mapping[str, Any] | None = None,
    encoding: str | None = None,
    decimal: str | None = None,
) -> Counts:
    """Read deaths or cases from named sources (such as "jhu" or "nyt"), files or DataFrames.

    Args:
        measure: "deaths" or "cases". Unless given: deaths, or cases if the data hold only those.
        locations: the places or groups to keep, in this order; all unless given.
        start, end: the first and last dates. Nothing after `end` bears on the counts.
        population: a number for one location, a mapping by location, or a table of both.
        date_column, location_column, count_column: for tables whose columns cannot be told.
            A `count_column` of "*" takes every column of numbers as a location.
        cumulative: whether counts are running totals; detected unless given.
        dayfirst: how to read 01/02/2021, where no date in the file settles it.
        groups: new locations that sum others: `{name: [members]}`, or
            `{name: {"members": ["US states"], "without": [...]}}`.
        encoding: of text files that are not Unicode; guessed unless given.
        decimal: the decimal mark, "." or ","; detected unless given.
    """
    if not sources:
        raise InputError("Name the data to read: a path, or a source such as jhu, nyt, ctp or ecdc.")
    if measure is not None:
        require_choice("measure", measure, ("deaths", "cases"))
    for name, switch in (("cumulative", cumulative), ("dayfirst", dayfirst)):
        if not isinstance(switch, bool | np.bool_ | None):
            raise InputError(f"{name} is {switch!r}; give true or false.")
    first, last = (_day(value, name, dayfirst) for name, value in (("start", start), ("end", end)))
    if first is not None and last is not None and first > last:
        raise InputError(f"The start, {first}, is after the end, {last}. Swap them.")
    wanted = None if locations is None else names_in(locations, "locations")
    if wanted == []:
        raise InputError("locations is empty. Name at least one, or leave it out to read them all.")
    options = Options(
        measure=measure,
        locations=wanted,
        start=first,
        end=last,
        date_column=date_column,
        location_column=location_column,
        count_column=count_column,
        cumulative=cumulative,
        dayfirst=dayfirst,
    )
    places: list[Place] = []
    labels: list[str] = []
    log, measures = _Log(), {}
    for source in sources:
        table = _open(source, measure, encoding, decimal, wants_lookup=population is None)
        if table.checksum in log.inputs.values():
            log.warnings.append(f"{table.name} was given twice and read once.")
            continue
        labels.append(_unused(source_name(source) or _stem(table), labels))
        layout = find_layout(table, options)
        found, lookup = populations.with_populations(read_places(layout, options, labels[-1]), table, layout.publisher)
        places += found
        measures[layout.measure or measure or "deaths"] = table.name
        title = f" ({layout.publisher.title})" if layout.publisher else ""
        log.add(table, f"{table.name}{title}: {counted(len(table.cells), 'row')}.")
        if lookup:
            log.add(lookup)
    if len(measures) > 1:
        raise InputError(f"{measures['cases']} holds cases and {measures['deaths']} deaths. Give --measure.")
    if measure is None and "cases" in measures:
        log.warnings.append(f"{measures['cases']} holds cases, not deaths, and was read as cases.")
    chosen = _choose(places, wanted, groups, population, encoding, log)
    if first is not None and not any(len(p.reports.days) and p.reports.days[-1] >= first for p in places):
        raise InputError(f"The data end before the start, {first}. Give an earlier --start.")
    warnings = tuple(dict.fromkeys(log.warnings))
    fallback = last if last is not None else max(p.reports.days[-1] for p in places if len(p.reports.days))
    series = {name: _series(name, place, first, warnings, pd.Timestamp(fallback)) for name, place in chosen.items()}
    return Counts(series, next(iter(measures)), log.inputs, tuple(log.notes), warnings)


class _Log:
    """What was read, and how."""

    def __init__(self) -> None:
        self.inputs: dict[str, str] = {}
        self.notes: list[str] = []
        self.warnings: list[str] = []

    def add(self, table: Table, heading: str | None = None) -> None:
        if table.checksum not in self.inputs.values():
            self.inputs[_unused(table.name, list(self.inputs))] = table.checksum
        if heading:
            self.notes += [heading, *(f"  {note}" for note in dict.fromkeys(table.notes))]
        self.warnings += table.warnings


def _day(value: Any, what: str, dayfirst: bool | None) -> np.datetime64 | None:
    return None if value is None else np.datetime64(parse_date(value, what, dayfirst=dayfirst).date())


def _stem(table: Table) -> str:
    """The name for the counts of a table that names no location."""
    return tidy(re.sub(r"(\.[A-Za-z][A-Za-z0-9]{1,6}){1,2}$", "", table.name) or table.name) if table.path else "data"


def _unused(name: str, taken: list[str]) -> str:
    return next(n for n in (name, *(f"{name} {i}" for i in range(2, len(taken) + 3))) if n not in taken)


def _open(
    source: Source, measure: str | None, encoding: str | None, decimal: str | None, *, wants_lookup: bool
) -> Table:
    if not isinstance(source, str | PathLike):
        return read_table(source, decimal=decimal)
    name = source_name(source)
    if name is None:
        return read_table(locate(source), encoding=encoding, decimal=decimal)
    if not {"counts", "deaths"} & set(SOURCES[name]):
        holding = [other for other, files in SOURCES.items() if {"counts", "deaths"} & set(files)]
        raise InputError(f"The source {name!r} holds no deaths or cases. Those that do are {', '.join(holding)}.")
    table = read_table(locate(name, holding=measure or "deaths"))
    if wants_lookup and "population" in SOURCES[name]:
        try:
            locate(name, holding="population")
        except InputError as error:
            if populations.find_lookup(table.path) is None:
                table.warnings.append(f"Populations are unknown. {error}")
    return table


def _choose(
    places: list[Place],
    wanted: list[str] | None,
    groups: Any,
    population: Any,
    encoding: str | None,
    log: _Log,
) -> dict[str, Place]:
    if population is None:
        return Gazetteer(places, groups).choose(wanted)
    given, table = populations.given_populations(population, encoding)
    if table:
        log.add(table)
    if not isinstance(given, dict):
        chosen = Gazetteer(places, groups).choose(wanted)
        if len(chosen) > 1:
            raise InputError(
                f"One population was given for {len(chosen):,} locations. Choose one with --location, or "
                "give a file with the columns location and population."
            )
        return {name: replace(place, population=given) for name, place in chosen.items()}
    # Members get theirs before a group sums them; then a group may have its own.
    blank = populations.apply_given([replace(place, population=None) for place in places], given)
    chosen = Gazetteer(populations.apply_given(places, given), groups).choose(wanted)
    chosen = {n: populations.apply_given([p], given)[0] if p.members else p for n, p in chosen.items()}
    if not any(place.population for place in blank) and not set(given) & set(chosen):
        example = next(iter(given), "")
        raise InputError(
            f"None of the populations is for a location in the data; the first is for {example!r}. "
            f"{suggest(example, [place.name for place in places] + list(chosen))}"
        )
    if lacking := [name for name, place in chosen.items() if place.population is None]:
        log.warnings.append(f"No population was given for {quoted(lacking)}.")
    if table is None and (unused := set(given) - {s for p in (*places, *chosen.values()) for s in p.spellings()}):
        known = {fold(s) for place in (*places, *chosen.values()) for s in place.spellings()}
        if unused := {name for name in unused if fold(name) not in known}:
            log.warnings.append(f"The populations of {quoted(sorted(unused))} match no location and were not used.")
    return chosen


def _series(
    name: str, place: Place, start: np.datetime64 | None, warnings: tuple[str, ...], end: pd.Timestamp
) -> Series:
    reports = place.reports.until(np.datetime64(end.date()))
    if not len(reports.days) or (start is not None and reports.days[-1] < start):
        # One unknown day, so that a location with no data is still a series.
        day = np.datetime64(end.date()) if start is None else min(start, np.datetime64(end.date()))
        daily = rhythm.Daily(day, np.full(1, np.nan), np.zeros(1, int), np.full(1, np.nan), 0.0)
    else:
        daily = rhythm.to_daily(reports)
        daily = daily if start is None else rhythm.from_day(daily, start)
    dates = pd.date_range(daily.first, periods=len(daily.new), unit="ns")
    series = Series(name, dates, daily.new, daily.span, daily.reported, daily.before, place.population)
    notes = [*warnings, *place.notes, *findings(series)]
    if place.population and series.cumulative[-1] > place.population:
        notes.append(f"The counts exceed the population of {place.population:,.0f}; check both.")
    series = replace(series, notes=tuple(notes))
    # Members are left behind: series are sent to worker processes.
    object.__setattr__(
        series,
        "_reread",
        partial(_series, name, replace(place, reports=reports, members=()), start, warnings),
    )
    return series
