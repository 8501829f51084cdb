"""`read`: from sources, files and DataFrames to labelled counts."""

from collections.abc import Mapping, Sequence
from typing import Any

from epijax.data.counts import Counts
from epijax.data.dataset import read_dataset
from epijax.data.files.text import counted, quoted
from epijax.data.opening import joined, open_named, open_table, stem
from epijax.data.places import populations
from epijax.data.selection import Parsed, Reading, Selection
from epijax.data.sources.catalogue import source_name
from epijax.data.tables.measures import UNNAMED
from epijax.data.tables.options import Options, options_of
from epijax.data.tables.table import Source, Table
from epijax.errors import InputError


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
    options = options_of(
        measure=measure,
        locations=locations,
        start=start,
        end=end,
        as_of=as_of,
        date_column=date_column,
        location_column=location_column,
        count_column=count_column,
        where=where,
        sheet=sheet,
        cumulative=cumulative,
        rolling_sum=rolling_sum,
        line_list=line_list,
        absent_zero=absent_zero,
        dayfirst=dayfirst,
        weeks=weeks,
        day_one=day_one,
        encoding=encoding,
        decimal=decimal,
    )
    files = _Files(options)
    for source in sources:
        if name := source_name(source):
            files.add(open_named(str(source), options.measure, wants_populations=population is None), name)
        else:
            table = open_table(source, options)
            files.add([table], stem(table))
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
        table = joined(tables)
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


def _unused(name: str, taken: list[str]) -> str:
    return next(n for n in (name, *(f"{name} {i}" for i in range(2, len(taken) + 3))) if n not in taken)
