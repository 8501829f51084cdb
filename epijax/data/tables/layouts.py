"""Where a long or wide table keeps its dates, counts and locations."""

import contextlib
import re
from dataclasses import dataclass, field, replace

import numpy as np
import pandas as pd

from epijax.data.files.text import TEXT, fold, quoted
from epijax.data.tables import columns, dating, line_lists, measures, publishers, vintages, vocabulary
from epijax.data.tables.dates import looks_like_date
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


@dataclass(eq=False)
class Layout:
    """Where a table keeps things, filled in as they are found. `days` dates its rows, or a wide table's `counts`.

    `date` are the columns that date the rows. `heading` is what the table calls its counts, and `target` the label
    of its rows among stacked measures. A line list may have no `counts`: each row is then one.
    """

    table: Table
    publisher: Publisher | None = None
    wide: bool = False
    line_list: bool = False
    date: tuple[str, ...] = ()
    days: np.ndarray = field(default_factory=lambda: np.zeros(0, "datetime64[D]"))
    vintages: np.ndarray | None = None
    counts: list[str] = field(default_factory=list)
    columns_are_places: bool = False
    heading: str = ""
    target: str = ""
    measure: str = ""
    unit: Unit = COUNT
    keys: Keys = field(default_factory=Keys)

    @property
    def taken(self) -> set[str]:
        """The columns whose use is settled."""
        named = named_location(self.table, self.table.options.location_column)
        return {*self.date, *self.counts, *filter(None, [None if self.wide else named])}

    @property
    def dated_by(self) -> str | None:
        """The day of its period that each date is, if the user or the publisher says."""
        return self.table.options.dated_by or ("end" if self.publisher else None)

    @property
    def start(self) -> str | None:
        """The column in which the rows' periods begin, if they are dated by their end."""
        if self.publisher or self.wide or self.line_list or not words_of(self.date[0]) & vocabulary.PERIOD_END:
            return None
        starts = [column for column in self.table.dated if words_of(column) & vocabulary.PERIOD_START]
        return starts[0] if len(starts) == 1 else None

    def keep(self, table: Table) -> None:
        """Only those of the rows that `table` has."""
        kept = self.table.cells.index.isin(table.cells.index)
        self.table, self.days = table, self.days if self.wide else self.days[kept]
        self.vintages = None if self.vintages is None else self.vintages[kept]


def find_layout(table: Table) -> Layout:
    options = table.options
    wide = options.date_column is None and bool(date_headers(table))
    if publisher := publishers.recognise(table, wide=wide):
        table = replace(table, usual_dayfirst=publisher.dayfirst)
    table, footer = _without_footer(table)
    table = chosen_rows(_with_day_numbers(publishers.hub_rows(table)), publisher, options)
    layout = Layout(table, publisher, wide, line_list=not wide and publisher is None and _is_line_list(table))
    if layout.line_list:
        layout.table = line_lists.cases_of(table, options)
    else:
        layout.table, layout.target = measures.rows_of_measure(table, options.measure)
    _find_vintages(layout)
    (_find_wide if wide else _find_long)(layout)
    leave_out(footer, np.zeros(len(footer.cells), bool), layout.counts, "in a last row of totals")
    if not wide and np.isnat(layout.days).any():
        layout.keep(dating.dated_rows(layout.table, layout.days, layout.counts))
    if not layout.columns_are_places:
        layout.keys = _keys(layout)
    if layout.keys.location:
        _keep_placed_rows(layout, layout.keys.location)
    return layout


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


def _with_day_numbers(table: Table) -> Table:
    """A table of one place with numbers and no times has a row for each day."""
    is_timed = table.options.date_column or table.options.line_list or any(map(columns.names_time, table.columns))
    if is_timed or date_headers(table):
        return table
    varying = {column for column in table.columns if table.cells[column].nunique() > 1}
    if not varying or varying - set(columns.number_columns(table, set())):
        return table
    days = (table.cells.index - table.cells.index[0] + 1).astype(str)
    return replace(table, cells=table.cells.assign(day=pd.array(days, dtype=TEXT)))


def chosen_rows(table: Table, publisher: Publisher | None, options: Options) -> Table:
    """The rows that the user chose, among those that are a publisher's series."""
    own = {publisher.only_rows[0]: [publisher.only_rows[1]]} if publisher and publisher.only_rows else {}
    for name, wanted in {**(own if options.date_column is None else {}), **options.where}.items():
        column = table.column(name)
        cells = table.text(column)
        labels, found = cells.unique().tolist(), []
        for value in wanted:
            matches = [value] if value in labels else [label for label in labels if label.lower() == value.lower()]
            if not matches:
                raise InputError(f"No row of {table.name} has {value!r} in {column!r}. {suggest(value, labels)}")
            found += matches
        table = table.rows(cells.isin(found))
        table.notes.append(f"Only the rows whose {column} is {' or '.join(map(repr, wanted))} were read.")
    return table


def _is_line_list(table: Table) -> bool:
    if table.options.line_list is not None:
        return table.options.line_list
    if found := table.options.count_column is None and line_lists.is_line_list(table):
        table.warnings.append(f"{table.name} was read as a list with a row for each case; --no-line-list overrides.")
    return found


def _find_vintages(layout: Layout) -> None:
    """Keep the rows that had appeared by `as_of`, without their column of vintages, and the vintage of each."""
    table, as_of = layout.table, layout.table.options.as_of
    if (layout.wide or not layout.publisher) and (column := vintages.vintage_column(table, wide=layout.wide)):
        # A lone date of export need not be readable.
        is_needed = as_of is not None or table.cells[column].nunique() > 1
        with contextlib.suppress(*([] if is_needed else [InputError])):
            layout.vintages = publishers.released(table, layout.target, vintages.vintages_of(table, column))
        layout.table = replace(table, cells=table.cells.drop(columns=column))
    if as_of is not None:
        known = vintages.known_by(layout.vintages, as_of, table.name)
        layout.table, layout.vintages = layout.table.rows(known), np.asarray(layout.vintages)[known]


def _find_wide(layout: Layout) -> None:
    table, options = layout.table, layout.table.options
    if options.count_column is not None:
        raise InputError(
            f"{table.name} has a column for each date, so there is no count column to name. Drop --count-column."
        )
    headers, dates = date_columns(table)
    layout.counts, layout.heading = headers, layout.target
    layout.unit = measures.unit_of(table, layout.heading, headers[-1], options)
    # Nothing inside JHU's files says what they count.
    if layout.publisher and (named := re.search("confirmed|deaths|recovered", table.name.lower())):
        layout.measure = measure_named(named[0]) or "recoveries"
        if options.measure not in (None, layout.measure, named[0]):
            raise InputError(
                f"By its name, {table.name} counts {layout.measure}, not {options.measure}. Give --measure "
                f"{layout.measure}, or another file."
            )
    else:
        layout.measure = measures.measure_of(table, layout.heading, layout.unit)
    table.notes.append(f"Dates: one column each, {headers[0]!r} to {headers[-1]!r}.")
    for column in table.columns:
        if words_of(column) & vocabulary.UNDATED and table.kind(column) == "number":
            leave_out(table, np.zeros(len(table.cells), bool), [column], f"with no date, in the column {column!r}")
    days = dates.to_numpy().astype("datetime64[D]")
    layout.days = days + dating.days_to_end(table, headers[0], days, layout.dated_by, is_header=True) * DAY


def _find_long(layout: Layout) -> None:
    table, publisher, options = layout.table, layout.publisher, layout.table.options
    given = options.date_column or (publisher.date if publisher else None)
    layout.date = columns.choose_date(table, given or (line_lists.choose_event(table) if layout.line_list else None))
    layout.days = dating.date_rows(table, layout.date, layout.dated_by)
    taken, date = layout.taken, layout.date[0]
    if layout.line_list:
        counts = [table.column(options.count_column)] if options.count_column else line_lists.choose_marker(table, date)
        table.notes.append(f"Counts: {f'the sum of {counts[0]!r}' if counts else 'one for each row'}, as a line list.")
        measure = measures.measure_of(table, counts[0]) if counts else options.measure
        layout.counts, layout.measure = counts, measure or measure_named(date) or "cases"
        return
    numeric = [] if publisher else columns.number_columns(table, taken)
    asked = {fold(name) for name in options.locations or ()}
    by_name = options.count_column is None and len(numeric) > 1 and asked & {fold(column) for column in numeric}
    if options.count_column == EVERY_COLUMN or by_name:
        if not numeric:
            raise InputError(f"{table.name} has no columns of numbers to take as locations. Drop --count-column.")
        table.notes.append("Locations: one column each.")
        layout.counts, layout.heading, layout.columns_are_places = numeric, layout.target, True
    else:
        count = _count_column(table, publisher, taken)
        table.notes.append(f"Counts: {count!r}.")
        layout.counts, layout.heading = [count], f"{layout.target} {count}".strip()
    layout.unit = measures.unit_of(table, layout.heading, layout.counts[0], options)
    layout.measure = measures.measure_of(table, layout.heading, layout.unit)


def _count_column(table: Table, publisher: Publisher | None, taken: set[str]) -> str:
    options = table.options
    if options.count_column is not None:
        return table.column(options.count_column)
    if publisher is None:
        return measures.choose_count(table, taken, options.measure, options.cumulative)
    if (measure := options.measure or "deaths") not in publisher.counts:
        raise InputError(
            f"{table.name} has no {measure}. Give --measure {' or '.join(publisher.counts)}, name a "
            "--count-column, or read another source."
        )
    return table.column(publisher.counts[measure])


def _keys(layout: Layout) -> Keys:
    table, publisher, options = layout.table, layout.publisher, layout.table.options
    given = named_location(table, options.location_column)
    own = [table.column(name) for name in (publisher.location, publisher.part) if name] if publisher else []
    if publisher and (options.location_column is None or given in own):
        return Keys(next(iter(own), None), tuple(own[1:]), publisher.lists_parts if given is None else given in own[1:])
    if layout.line_list:
        asked = holding(table, place_columns(table, set(layout.date)), options.locations)
        return Keys(given if options.location_column else next(iter(asked), None))
    slots = np.zeros(len(table.cells), int) if layout.wide else layout.days.astype(int)
    slots = slots if layout.vintages is None else slots * 200_000 + layout.vintages.astype(int)
    keys = choose_locations(table, slots, layout.taken, options.location_column, wide=layout.wide)
    if keys.divisions and not layout.unit.is_count:
        table.notes.append(f"The rows of each {quoted(keys.divisions)} are kept apart, as only counts add up.")
        return keys._replace(apart=True)
    if summed := keys.divisions[keys.lists_parts :]:
        rows = f"the rows of each {keys.location!r}" if keys.location else "the rows of each date"
        table.warnings.append(f"In {table.name}, {rows} were summed over {quoted(summed)}.")
    return keys


def _keep_placed_rows(layout: Layout, column: str) -> None:
    table, keys = layout.table, layout.keys
    is_unnamed = not (table.options.measure or measure_named(layout.measure) or table.options.location_column)
    if is_unnamed and not layout.wide and table.cells[column].is_unique and np.ptp(layout.days):
        raise InputError(
            f"Each {column!r} of {table.name} has one row only. If each row is a case, give --line-list; "
            "if these are locations, name the column with --location-column."
        )
    within = f"{keys.divisions[0]!r} within " if keys.lists_parts else ""
    table.notes.append(f"Locations: {within}{column!r}.")
    placed = (table.cells[column] != "").to_numpy()
    if placed.mean() < 0.5 and not (layout.line_list and placed.any()):
        raise InputError(
            f"Row {table.cells.index[placed.argmin()]} of {table.name} has no location in {column!r}, nor "
            "have most others. If a name stands for the rows below it, write it in each of them."
        )
    # The last column of a wide table of totals holds all that a row counts.
    counts = layout.counts[-1:] if layout.wide and layout.publisher else layout.counts
    layout.keep(leave_out(table, placed, counts, f"with no location in {column!r}"))
