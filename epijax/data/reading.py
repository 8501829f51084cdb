"""`read`: from sources, files and DataFrames to labelled counts."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import replace
from os import PathLike
from typing import Any

import numpy as np
import pandas as pd

from epijax.data.counts import Counts
from epijax.data.dataset import read_dataset
from epijax.data.files.text import counted, quoted, tidy
from epijax.data.places import populations
from epijax.data.places.names import names_in
from epijax.data.selection import Parsed, Reading, Selection
from epijax.data.sources.catalogue import SOURCES, count_files, locate, source_name
from epijax.data.tables.dates import parse_date
from epijax.data.tables.measures import UNNAMED, checked_measure
from epijax.data.tables.options import Options
from epijax.data.tables.table import Source, Table, read_table
from epijax.data.tables.weeks import SYSTEMS
from epijax.errors import InputError, require_choice


def read(
    *sources: Source,
    measure: str | None = None,
    locations: str | Sequence[str] | None = None,
    start: Any = None,
    end: Any = None,
    as_of: Any = None,
    population: Any = None,
    date_column: str | None = None,
    location_column: str | None = None,
    count_column: str | None = None,
    where: Mapping[str, Any] | str | Sequence[str] | None = None,
    sheet: str | int | None = None,
    cumulative: bool | None = None,
    rolling_sum: int | None = None,
    line_list: bool | None = None,
    absent_zero: bool | None = None,
    dayfirst: bool | None = None,
    weeks: str | None = None,
    day_one: Any = None,
    groups: Mapping[str, Any] | None = None,
    encoding: str | None = None,
    decimal: str | None = None,
) -> Counts:
    """Read counts from named sources (such as "jhu" or "nyt"), files or DataFrames.

    Args:
        measure: "deaths", "cases", "admissions" or any other word. Unless given: deaths if the data have
            them, or else what the data say that they hold, or else "counts".
        locations: the places or groups to keep, in this order; all unless given.
        start, end: the first and last dates. Nothing after `end` bears on the counts.
        as_of: in a file with a column of vintages, read what was known on this date; the newest unless given.
        population: a number for one location, a mapping by location, or a table of both.
        date_column, location_column, count_column: for tables whose columns cannot be told.
            A `count_column` of "*" takes every column of numbers as a location, and a `location_column`
            of "none" sums all rows of a date.
        where: the rows to read, as `{column: value or values}` or "column=value".
        sheet: a workbook's sheet, by title or by position from 1; the fullest unless given.
        cumulative: whether counts are running totals; detected unless given.
        rolling_sum: the days that each value sums, where these overlap; 1 if they do not.
        line_list: whether rows are cases, to be counted by date; detected unless given.
        absent_zero: whether a date with no row had no counts. Unless given it is unknown, but for line lists.
        dayfirst: how to read 01/02/2021, where no date in the file settles it.
        weeks: "iso" or "mmwr", the system of numbered weeks.
        day_one: the date of day 1, where days are numbered and not dated.
        groups: new locations that sum others: `{name: [members]}`, or
            `{name: {"members": ["US states"], "without": [...]}}`.
        encoding: of text files that are not Unicode; guessed unless given.
        decimal: the decimal mark, "." or ","; detected unless given.
    """
    if not sources:
        raise InputError("Name the data to read: a path, or a source such as jhu, nyt, ctp or ecdc.")
    if weeks is not None:
        weeks = str(weeks).lower()
        require_choice("system of weeks", weeks, SYSTEMS)
    options = Options(
        measure=None if measure is None else checked_measure(measure),
        locations=None if locations is None else names_in(locations, "locations"),
        start=_day(start, "start", dayfirst),
        end=_day(end, "end", dayfirst),
        as_of=_day(as_of, "as_of", dayfirst),
        day_one=_day(day_one, "day_one", dayfirst),
        where=_conditions(where),
        date_column=date_column,
        location_column=location_column,
        count_column=count_column,
        cumulative=cumulative,
        dayfirst=dayfirst,
        line_list=line_list,
        absent_zero=absent_zero,
        rolling_sum=rolling_sum,
    )
    files = _Files(options)
    for source in sources:
        if name := source_name(source):
            files.add(_open_named(str(source), options.measure, wants_populations=population is None), name)
        else:
            table = replace(_open(source, encoding, decimal, sheet), weeks=weeks)
            files.add([table], _stem(table))
    given, people = (None, None) if population is None else populations.given_populations(population, encoding)
    files.credit(people)
    selection = Selection(options, groups, given, names_every_population=people is None)
    return Reading(tuple(files.parsed), selection, files.measure(), files.inputs, tuple(files.warnings)).counts()


class _Files:
    """The tables read so far."""

    def __init__(self, options: Options) -> None:
        self.options = options
        self.parsed: list[Parsed] = []
        self.inputs: dict[str, str] = {}
        self.warnings: list[str] = []

    def add(self, tables: list[Table], label: str) -> None:
        table = _joined(tables)
        if table.checksum in self.inputs.values():
            self.warnings.append(f"{table.name} was given twice and read once.")
            return
        label = _unused(label, [each.dataset.source for each in self.parsed])
        try:
            dataset, hub = read_dataset(table, self.options, label)
            publisher = dataset.layout.publisher
            places, warnings = dataset.places()
        except InputError as error:
            if not table.other_sheets:
                raise
            raise InputError(
                f"{error} That is of the sheet {table.sheet!r}; --sheet chooses among the others, "
                f"{quoted(table.other_sheets)}."
            ) from error
        places, lookup = populations.with_populations(places, table, publisher)
        heading = f"{table.name}{f' ({publisher.title})' if publisher else ''}: {counted(len(table.cells), 'row')}."
        notes = (heading, *(f"  {note}" for note in dict.fromkeys(table.notes)))
        self.parsed.append(Parsed(dataset, places, warnings, notes))
        for used in (*tables, hub, lookup):
            self.credit(used)

    def credit(self, table: Table | None) -> None:
        if table is not None:
            self.warnings += table.warnings
            if table.checksum not in self.inputs.values():
                self.inputs[_unused(table.name, list(self.inputs))] = table.checksum

    def measure(self) -> str:
        files = {each.dataset.layout.measure: each.dataset.layout.table.name for each in self.parsed}
        (measure, name), *others = files.items()
        for other, other_name in others:
            if UNNAMED in (measure, other):
                self.warnings.append(f"{files[UNNAMED]} does not say what it counts. Name it with --measure.")
            else:
                raise InputError(f"{name} holds {measure} and {other_name} {other}. Give --measure.")
        if UNNAMED in files:
            return UNNAMED
        if self.options.measure is None and measure == "cases":
            self.warnings.append(f"{name} holds cases, not deaths, and was read as cases.")
        return measure


def _conditions(where: Any) -> dict[str, list[str]]:
    if isinstance(where, Mapping):
        return {str(column): names_in(values, f"where[{column!r}]") for column, values in where.items()}
    conditions: dict[str, list[str]] = {}
    for condition in [] if where is None else names_in(where, "where"):
        column, is_split, value = condition.partition("=")
        if not is_split:
            raise InputError(f"where is {condition!r}; write it as COLUMN=VALUE, such as sex=female.")
        conditions.setdefault(column.strip(), []).append(value.strip())
    return conditions


def _day(value: Any, what: str, dayfirst: bool | None) -> np.datetime64 | None:
    return None if value is None else np.datetime64(parse_date(value, what, dayfirst=dayfirst).date())


def _stem(table: Table) -> str:
    """The name for the counts of a table that names no location."""
    return tidy(re.sub(r"(\.[A-Za-z][A-Za-z0-9]{1,6}){1,2}$", "", table.name) or table.name) if table.path else "data"


def _unused(name: str, taken: list[str]) -> str:
    return next(n for n in (name, *(f"{name} {i}" for i in range(2, len(taken) + 3))) if n not in taken)


def _open(source: Source, encoding: str | None, decimal: str | None, sheet: str | int | None) -> Table:
    found = locate(source) if isinstance(source, str | PathLike) else source
    table = read_table(found, encoding=encoding, decimal=decimal, sheet=None if sheet is None else str(sheet))
    if sheet is not None and not table.sheet:
        table.warnings.append(f"{table.name} is no workbook, so --sheet does not apply to it.")
    return table


def _open_named(name: str, measure: str | None, *, wants_populations: bool) -> list[Table]:
    tables = []
    for path, doubts in count_files(name, measure).items():
        tables.append(read_table(path))
        tables[-1].warnings.extend(doubts)
    if wants_populations and "population" in SOURCES[name.lower()]:
        try:
            locate(name, holding="population")
        except InputError as error:
            if populations.find_lookup(tables[0].path) is None:
                tables[0].warnings.append(f"The publisher's populations are not at hand. {error}")
    return tables


def _joined(tables: list[Table]) -> Table:
    """Files that continue one another, such as a publisher's for each year, as one table."""
    if len(tables) == 1:
        return tables[0]
    cells = pd.concat([table.cells for table in tables], ignore_index=True)
    return replace(tables[0], cells=cells.set_axis(cells.index + 2), name=f"{tables[0].name} to {tables[-1].name}")
