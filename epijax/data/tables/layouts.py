"""Where a long or wide table keeps its dates, counts and locations."""

import contextlib
import re
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from epijax.data.files.text import fold, quoted
from epijax.data.sources import publishers
from epijax.data.sources.publishers import Publisher
from epijax.data.tables import columns, vocabulary
from epijax.data.tables.dates import looks_like_date, parse_dates
from epijax.data.tables.table import Table
from epijax.data.tables.vocabulary import measure_named, words_of
from epijax.errors import InputError

EVERY_COLUMN = "*"


@dataclass(frozen=True, kw_only=True)
class Options:
    """The options of `read` that bear on one table."""

    measure: str | None
    locations: list[str] | None
    start: np.datetime64 | None
    end: np.datetime64 | None
    date_column: str | None
    location_column: str | None
    count_column: str | None
    cumulative: bool | None
    dayfirst: bool | None


@dataclass(frozen=True, eq=False)
class Layout:
    """Where a table keeps things. `days` dates its rows, or in a wide table its `counts` columns."""

    table: Table
    publisher: Publisher | None
    wide: bool
    days: np.ndarray
    counts: list[str]
    measure: str | None
    location: str | None = None
    part: str | None = None
    lists_parts: bool = False
    columns_are_places: bool = False


def find_layout(table: Table, options: Options) -> Layout:
    wide = options.date_column is None and bool(date_headers(table))
    publisher = publishers.recognise(table, wide=wide)
    if publisher and publisher.only_rows and options.date_column is None:
        column, value = publisher.only_rows
        table = table.rows(table.text(column).str.lower() == value.lower())
        table.notes.append(f"Only the rows whose {column} is {value!r} were read.")
    table, measure = _rows_of_measure(table, options.measure)
    layout, taken = (_wide if wide else _long)(table, publisher, options)
    layout = replace(layout, measure=layout.measure or measure)
    if layout.columns_are_places:
        return layout
    table, given = layout.table, options.location_column
    if publisher and (given is None or table.column(given) in find_all(table, publisher.location, publisher.part)):
        location, part = find_all(table, publisher.location, publisher.part)
        lists_parts = publisher.lists_parts if given is None else table.column(given) == part
    else:
        location, part = columns.choose_locations(table, None if wide else layout.days, taken, given)
        lists_parts = given is None and part is not None and bool((table.cells[part] != "").all())
        if part and not lists_parts:
            table.warnings.append(f"In {table.name}, the rows of each {location!r} were summed over {part!r}.")
    if location and part and wide:
        is_total = (table.cells[location] == "") & table.cells[part].map(fold).isin(vocabulary.TOTAL)
        if is_total.any():
            table.notes.append(f"Left out the totals in row {is_total.idxmax()}.")
            layout = replace(layout, table=table.rows(~is_total))
    if location:
        table.notes.append(f"Locations: {part!r} within {location!r}." if lists_parts else f"Locations: {location!r}.")
    return replace(layout, location=location, part=part, lists_parts=lists_parts)


def date_headers(table: Table) -> list[str]:
    """The columns that are headed by a date, as in a wide table."""
    dated = [column for column in table.columns if looks_like_date(_without_repeat_mark(column))]
    serial = [column for column in table.columns if re.fullmatch(r"[3-6]\d{4}", column)]
    return dated if len(dated) >= 2 else serial if len(serial) >= 3 else []


def date_columns(table: Table, *, dayfirst: bool | None = None) -> tuple[list[str], pd.DatetimeIndex]:
    """The date-headed columns of a wide table, and their dates."""
    headers = date_headers(table)
    if not headers:
        raise InputError(f"{table.name} has no columns headed by dates. It has {quoted(table.columns)}.")
    between = table.columns[table.columns.index(headers[0]) : table.columns.index(headers[-1])]
    if strays := sorted(set(between) - set(headers)):
        raise InputError(f"{table.name} has the column {strays[0]!r} among its dates. Correct or remove it.")
    written = pd.Series([_without_repeat_mark(header) for header in headers], index=["1"] * len(headers))
    return headers, parse_dates(written, where=f"the header of {table.name}", dayfirst=dayfirst)


def _without_repeat_mark(column: str) -> str:
    return re.sub(r" \(\d+\)$", "", column)


def find_all(table: Table, *names: str | None) -> list[str | None]:
    return [table.find(name) if name else None for name in names]


def _rows_of_measure(table: Table, measure: str | None) -> tuple[Table, str | None]:
    """In a table that stacks deaths on cases, with a column to say which is which, the rows wanted."""
    if any(map(measure_named, table.columns)):
        return table, None
    for column in table.columns[:20]:
        if table.kind(column) != "text" or len(labels := table.cells[column].unique()) > 20:
            continue
        if not all(1 <= len(fold(label).split()) <= 4 for label in labels):
            continue  # remarks, not labels
        named = {label: measure_named(label) for label in labels}
        if words_of(column) & vocabulary.PLACE or sum(map(bool, named.values())) < min(2, len(named)):
            continue
        wanted = measure or ("deaths" if "deaths" in named.values() else "cases")
        matching = [label for label in labels if named[label] == wanted]
        if len(matching) != 1:
            raise InputError(
                f"The column {column!r} of {table.name} has {quoted(labels)}, and not exactly one of them "
                f"means {wanted}. Change --measure, or keep only the rows that you want."
            )
        table.notes.append(f"Only the rows whose {column} is {matching[0]!r} were read.")
        kept = table.rows(table.cells[column] == matching[0])
        return replace(kept, cells=kept.cells.drop(columns=column)), wanted
    return table, None


def _publishers_order(publisher: Publisher | None, dayfirst: bool | None) -> list[bool | None]:
    """The orders of day and month to try: a publisher's habit settles only what the dates leave open."""
    return [dayfirst] if publisher is None else [None, publisher.dayfirst if dayfirst is None else dayfirst]


def _wide(table: Table, publisher: Publisher | None, options: Options) -> tuple[Layout, set[str]]:
    if options.count_column is not None:
        raise InputError(
            f"{table.name} has a column for each date, so there is no count column to name. Drop --count-column."
        )
    *tried, last = _publishers_order(publisher, options.dayfirst)
    found = None
    for dayfirst in tried:
        with contextlib.suppress(InputError):
            found = date_columns(table, dayfirst=dayfirst)
    headers, dates = found or date_columns(table, dayfirst=last)
    # Nothing inside JHU's files says what they count.
    named = re.search("confirmed|deaths|recovered", table.name.lower()) if publisher else None
    measure = measure_named(named[0]) if named else None
    if named and measure is None:
        table.warnings.append(f"By its name, {table.name} counts recoveries, not {options.measure or 'deaths'}.")
    if measure and options.measure not in (None, measure):
        raise InputError(
            f"By its name, {table.name} counts {measure}, not {options.measure}. Give --measure {measure}, "
            "or another file."
        )
    table.notes.append(f"Dates: one column each, {headers[0]!r} to {headers[-1]!r}.")
    return Layout(table, publisher, True, dates.to_numpy().astype("datetime64[D]"), headers, measure), set(headers)


def _long(table: Table, publisher: Publisher | None, options: Options) -> tuple[Layout, set[str]]:
    date = columns.choose_date(table, options.date_column or (publisher.date if publisher else None))
    *tried, last = _publishers_order(publisher, options.dayfirst)
    found = None
    for dayfirst in tried:
        with contextlib.suppress(InputError):
            found = columns.dated_rows(table, date, dayfirst)
    table, days = found or columns.dated_rows(table, date, last)
    table.notes.append(f"Dates: {quoted(date)}, {days.min()} to {days.max()}.")
    days = _week_ends(table, date[0], days)
    taken = {*date, *([table.column(options.location_column)] if options.location_column else [])}
    numeric = [] if publisher else columns.number_columns(table, taken)
    asked = {fold(name) for name in options.locations or ()}
    by_name = options.count_column is None and len(numeric) > 1 and asked & {fold(column) for column in numeric}
    if options.count_column == EVERY_COLUMN or by_name:
        if not numeric:
            raise InputError(f"{table.name} has no columns of numbers to take as locations. Drop --count-column.")
        table.notes.append("Locations: one column each.")
        return Layout(table, None, False, days, numeric, None, columns_are_places=True), taken
    if options.count_column is not None:
        count = table.column(options.count_column)
    elif publisher:
        if (options.measure or "deaths") not in publisher.counts:
            raise InputError(f"{table.name} has no {options.measure}. Give --measure deaths, or read another source.")
        count = table.column(publisher.counts[options.measure or "deaths"])
    else:
        count = columns.choose_count(table, taken, options.measure, options.cumulative)
    table.notes.append(f"Counts: {count!r}.")
    return Layout(table, publisher, False, days, [count], options.measure or measure_named(count)), taken | {count}


def _week_ends(table: Table, column: str, days: np.ndarray) -> np.ndarray:
    """Weekly rows are dated by their last day, unless the column's name says that it is their first."""
    distinct = np.unique(days)[:4]
    if len(distinct) < 2 or (np.diff(distinct).astype(int) != 7).any() or words_of(column) & vocabulary.PERIOD_END:
        return days
    if words_of(column) & vocabulary.PERIOD_START or fold(column) == "week of":
        table.notes.append("Each date begins a week, whose count was moved to its last day.")
        return days + np.timedelta64(6, "D")
    if pd.Timestamp(distinct[0]).day_name() == "Monday":
        table.warnings.append(
            f"The dates in {table.name} are Mondays, each taken as the last day of its week. "
            "If they begin their weeks, call the column week_start."
        )
    return days
