"""Where a long or wide table keeps its dates, counts and locations."""

import contextlib
import re
from dataclasses import dataclass, field, replace

import numpy as np
import pandas as pd

from epijax.data.files.text import TEXT, fold, quoted
from epijax.data.tables import columns, dating, line_lists, measures, publishers, vintages, vocabulary
from epijax.data.tables.dates import looks_like_date
from epijax.data.tables.dating import date_rows, dated_rows, days_of
from epijax.data.tables.locations import Keys, choose_locations, holding, named_location, place_columns
from epijax.data.tables.observations import DAY
from epijax.data.tables.omissions import leave_out
from epijax.data.tables.options import Options
from epijax.data.tables.publishers import Publisher
from epijax.data.tables.table import Table
from epijax.data.tables.vocabulary import measure_named, words_of
from epijax.data.tables.weeks import looks_like_week
from epijax.data.units import COUNT, Unit
from epijax.errors import InputError, suggest

EVERY_COLUMN = "*"


@dataclass(frozen=True, eq=False)
class Layout:
    """Where a table keeps things. `days` dates its rows, or in a wide table its `counts` columns.

    `heading` is what the table calls its counts, and `target` the label of its rows among stacked measures.
    A line list may have no `counts`: each row is then one. `begins` are the rows' first days, if it has them.
    `dated_by` is what the dates themselves show of the day in its month that each is.
    """

    table: Table
    publisher: Publisher | None
    days: np.ndarray
    counts: list[str]
    heading: str
    measure: str
    unit: Unit = COUNT
    target: str = ""
    wide: bool = False
    line_list: bool = False
    columns_are_places: bool = False
    vintages: np.ndarray | None = None
    begins: np.ndarray | None = None
    dated_by: str | None = None
    keys: Keys = field(default_factory=Keys)

    def rows(self, keep: np.ndarray, table: Table) -> "Layout":
        """The layout of some rows, which are those of `table`."""
        return replace(
            self,
            table=table,
            days=self.days if self.wide else self.days[keep],
            vintages=None if self.vintages is None else self.vintages[keep],
            begins=None if self.begins is None else self.begins[keep],
        )


def find_layout(table: Table, options: Options) -> Layout:
    wide = options.date_column is None and bool(date_headers(table))
    publisher = publishers.recognise(table, wide=wide)
    options = replace(options, dated_by=options.dated_by or "end") if publisher else options
    table = replace(table, usual_dayfirst=publisher.dayfirst) if publisher else table
    table, footer = _without_footer(table)
    table = chosen_rows(_with_day_numbers(publishers.hub_rows(table), options), publisher, options)
    line_list = not wide and publisher is None and _is_line_list(table, options)
    table, label = (
        (line_lists.cases_of(table, options), "") if line_list else measures.rows_of_measure(table, options.measure)
    )
    table, versions = _known_rows(table, publisher, options, label, wide=wide)
    if wide:
        layout, taken = _wide(table, publisher, options, label)
    else:
        layout, taken = _long(table, publisher, options, label, line_list=line_list)
    layout = replace(layout, vintages=versions, target=label)
    leave_out(footer, np.zeros(len(footer.cells), bool), layout.counts, "in a last row of totals")
    if not wide and np.isnat(layout.days).any():
        layout = layout.rows(~np.isnat(layout.days), dated_rows(table, layout.days, layout.counts))
    return layout if layout.columns_are_places else _with_locations(layout, options, taken)


def date_headers(table: Table) -> list[str]:
    """The columns that are headed by a date, as in a wide table."""
    dated = [column for column in table.columns if looks_like_date(_without_repeat_mark(column))]
    weeks = [column for column in table.columns if column in dated or looks_like_week(column, bare=True)]
    serial = [column for column in table.columns if re.fullmatch(r"[3-6]\d{4}", column)]
    return weeks if len(weeks) >= 3 else dated if len(dated) >= 2 else serial if len(serial) >= 3 else []


def date_columns(table: Table) -> tuple[list[str], pd.DatetimeIndex]:
    """The date-headed columns of a wide table, and their dates."""
    headers = date_headers(table)
    if not headers:
        raise InputError(f"{table.name} has no columns headed by dates. It has {quoted(table.columns)}.")
    between = table.columns[table.columns.index(headers[0]) : table.columns.index(headers[-1])]
    if strays := sorted(set(between) - set(headers)):
        raise InputError(f"{table.name} has the column {strays[0]!r} among its dates. Correct or remove it.")
    written = pd.Series([_without_repeat_mark(header) for header in headers], index=["1"] * len(headers))
    return headers, table.dates_of(written, "", where=f"the header of {table.name}")


def _without_repeat_mark(column: str) -> str:
    return re.sub(r" \(\d+\)$", "", column)


def _without_footer(table: Table) -> tuple[Table, Table]:
    """The table, and its last row if that has 'Total' below dates or numbers."""
    first = table.columns[0]
    is_footer = np.zeros(len(table.cells), bool)
    is_footer[-1] = fold(table.cells[first].iloc[-1]) in vocabulary.TOTAL and table.kind(first) in ("date", "number")
    return table.rows(~is_footer) if is_footer[-1] else table, table.rows(is_footer)


def _with_day_numbers(table: Table, options: Options) -> Table:
    """A table of one place with numbers and no times has a row for each day."""
    varying = [column for column in table.columns if table.cells[column].nunique() > 1]
    is_timed = options.date_column or options.line_list or any(map(columns.names_time, table.columns))
    if is_timed or not varying or set(varying) - set(columns.number_columns(table, set())) or date_headers(table):
        return table
    days = (table.cells.index - table.cells.index[0] + 1).astype(str)
    return replace(table, cells=table.cells.assign(day=pd.array(days, dtype=TEXT)))


def chosen_rows(table: Table, publisher: Publisher | None, options: Options) -> Table:
    """The rows that the user chose, among those that are a publisher's series."""
    own = {publisher.only_rows[0]: [publisher.only_rows[1]]} if publisher and publisher.only_rows else {}
    for name, wanted in {**(own if options.date_column is None else {}), **options.where}.items():
        column = table.column(name)
        cells = table.text(column)
        labels = cells.unique().tolist()
        found = [
            [x for x in labels if x == value] or [x for x in labels if x.lower() == value.lower()] for value in wanted
        ]
        for value in (value for value, matches in zip(wanted, found, strict=True) if not matches):
            raise InputError(f"No row of {table.name} has {value!r} in {column!r}. {suggest(value, labels)}")
        table = table.rows(cells.isin([label for matches in found for label in matches]))
        table.notes.append(f"Only the rows whose {column} is {' or '.join(map(repr, wanted))} were read.")
    return table


def _is_line_list(table: Table, options: Options) -> bool:
    if options.line_list is not None:
        return options.line_list
    found = options.count_column is None and line_lists.is_line_list(table)
    if found:
        table.warnings.append(f"{table.name} was read as a list with a row for each case; --no-line-list overrides.")
    return found


def _known_rows(
    table: Table, publisher: Publisher | None, options: Options, label: str, *, wide: bool
) -> tuple[Table, np.ndarray | None]:
    """The rows that had appeared by `as_of`, without their column of vintages, and the vintage of each."""
    column = None if publisher and not wide else vintages.vintage_column(table, options, wide=wide)
    versions = None
    if column is not None:
        # A lone date of export need not be readable.
        is_needed = options.as_of is not None or table.cells[column].nunique() > 1
        with contextlib.suppress(*([] if is_needed else [InputError])):
            versions = publishers.released(table, label, vintages.vintages_of(table, column))
        table = replace(table, cells=table.cells.drop(columns=column))
    if options.as_of is None:
        return table, versions
    known = vintages.known_by(versions, options.as_of, table.name)
    return table.rows(known), np.asarray(versions)[known]


def _wide(table: Table, publisher: Publisher | None, options: Options, label: str) -> tuple[Layout, set[str]]:
    if options.count_column is not None:
        raise InputError(
            f"{table.name} has a column for each date, so there is no count column to name. Drop --count-column."
        )
    headers, dates = date_columns(table)
    unit = measures.unit_of(table, label, headers[-1], options)
    # Nothing inside JHU's files says what they count.
    if publisher and (named := re.search("confirmed|deaths|recovered", table.name.lower())):
        measure = measure_named(named[0]) or "recoveries"
        if options.measure not in (None, measure, named[0]):
            raise InputError(
                f"By its name, {table.name} counts {measure}, not {options.measure}. Give --measure {measure}, "
                "or another file."
            )
    else:
        measure = measures.measure_of(table, label, options.measure, unit)
    table.notes.append(f"Dates: one column each, {headers[0]!r} to {headers[-1]!r}.")
    for column in (column for column in table.columns if words_of(column) & vocabulary.UNDATED):
        if table.kind(column) == "number":
            leave_out(table, np.zeros(len(table.cells), bool), [column], f"with no date, in the column {column!r}")
    days = dates.to_numpy().astype("datetime64[D]")
    days = days + dating.days_to_end(table, headers[0], days, options.dated_by, is_header=True) * DAY
    dated_by = "end" if publisher else dating.dated_as("", headers[0])
    return Layout(table, publisher, days, headers, label, measure, unit, wide=True, dated_by=dated_by), set(headers)


def _long(
    table: Table, publisher: Publisher | None, options: Options, label: str, *, line_list: bool
) -> tuple[Layout, set[str]]:
    given = options.date_column or (publisher.date if publisher else None)
    date = columns.choose_date(table, given or (line_lists.choose_event(table, options.measure) if line_list else None))
    days = date_rows(table, date, options)
    taken = {*date, *filter(None, [named_location(table, options.location_column)])}
    if line_list:
        counts = (
            [table.column(options.count_column)]
            if options.count_column
            else line_lists.choose_marker(table, date[0], options.measure, rows_were_chosen=bool(options.where))
        )
        table.notes.append(f"Counts: {f'the sum of {counts[0]!r}' if counts else 'one for each row'}, as a line list.")
        measure = measures.measure_of(table, counts[0], options.measure) if counts else options.measure
        measure = measure or measure_named(date[0]) or "cases"
        return Layout(table, None, days, counts, "", measure, line_list=True), taken
    numeric = [] if publisher else columns.number_columns(table, taken)
    asked = {fold(name) for name in options.locations or ()}
    by_name = options.count_column is None and len(numeric) > 1 and asked & {fold(column) for column in numeric}
    if options.count_column == EVERY_COLUMN or by_name:
        if not numeric:
            raise InputError(f"{table.name} has no columns of numbers to take as locations. Drop --count-column.")
        table.notes.append("Locations: one column each.")
        counts, heading = numeric, label
    else:
        counts = [_count_column(table, publisher, options, taken)]
        table.notes.append(f"Counts: {counts[0]!r}.")
        heading = f"{label} {counts[0]}".strip()
    unit = measures.unit_of(table, heading, counts[0], options)
    measure = measures.measure_of(table, heading, options.measure, unit)
    start = None if publisher else columns.start_column(table, date[0])
    begins = None if start is None else days_of(table, [start, *date])[0]
    dated_by = "end" if publisher else dating.dated_as(date[-1], table.cells[date[-1]].iloc[np.isnat(days).argmin()])
    layout = Layout(table, publisher, days, counts, heading, measure, unit, begins=begins, dated_by=dated_by)
    return replace(layout, columns_are_places=counts is numeric), {*taken, *counts}


def _count_column(table: Table, publisher: Publisher | None, options: Options, taken: set[str]) -> str:
    if options.count_column is not None:
        return table.column(options.count_column)
    if publisher is None:
        return measures.choose_count(table, taken, options.measure, options.cumulative)
    if (options.measure or "deaths") not in publisher.counts:
        raise InputError(
            f"{table.name} has no {options.measure}. Give --measure {' or '.join(publisher.counts)}, name a "
            "--count-column, or read another source."
        )
    return table.column(publisher.counts[options.measure or "deaths"])


def _with_locations(layout: Layout, options: Options, taken: set[str]) -> Layout:
    table, publisher = layout.table, layout.publisher
    given = named_location(table, options.location_column)
    own = [table.column(name) for name in (publisher.location, publisher.part) if name] if publisher else []
    if publisher and (options.location_column is None or given in own):
        keys = Keys(next(iter(own), None), tuple(own[1:]), publisher.lists_parts if given is None else given in own[1:])
    elif layout.line_list:
        asked = (
            holding(table, place_columns(table, taken), options.locations) if options.location_column is None else []
        )
        keys = Keys(given or next(iter(asked), None))
    else:
        slots = np.zeros(len(table.cells), int) if layout.wide else layout.days.astype(int)
        slots = slots if layout.vintages is None else slots * 200_000 + layout.vintages.astype(int)
        keys = choose_locations(table, slots, taken, options.location_column, wide=layout.wide)
        if keys.divisions and not layout.unit.is_count:
            keys = keys._replace(apart=True)
            table.notes.append(f"The rows of each {quoted(keys.divisions)} are kept apart, as only counts add up.")
        elif summed := keys.divisions[keys.lists_parts :]:
            rows = f"the rows of each {keys.location!r}" if keys.location else "the rows of each date"
            table.warnings.append(f"In {table.name}, {rows} were summed over {quoted(summed)}.")
    if keys.location is None:
        return replace(layout, keys=keys)
    is_unnamed = not (options.measure or measure_named(layout.measure) or options.location_column)
    if is_unnamed and not layout.wide and table.cells[keys.location].is_unique and np.ptp(layout.days):
        raise InputError(
            f"Each {keys.location!r} of {table.name} has one row only. If each row is a case, give --line-list; "
            "if these are locations, name the column with --location-column."
        )
    within = f"{keys.divisions[0]!r} within " if keys.lists_parts else ""
    table.notes.append(f"Locations: {within}{keys.location!r}.")
    placed = (table.cells[keys.location] != "").to_numpy()
    if placed.mean() < 0.5 and not (layout.line_list and placed.any()):
        raise InputError(
            f"Row {table.cells.index[placed.argmin()]} of {table.name} has no location in {keys.location!r}, nor "
            "have most others. If a name stands for the rows below it, write it in each of them."
        )
    # The last column of a wide table of totals holds all that a row counts.
    counts = layout.counts[-1:] if layout.wide and publisher else layout.counts
    table = leave_out(table, placed, counts, f"with no location in {keys.location!r}")
    return replace(layout.rows(placed, table), keys=keys)
