"""The days that each row covers: from dates, weeks or numbered days, and from their spacing."""

import re
from dataclasses import replace

import epiweeks
import numpy as np
import pandas as pd

from epijax.data.files.text import fold, quoted
from epijax.data.tables import vocabulary
from epijax.data.tables.observations import DAY
from epijax.data.tables.omissions import leave_out
from epijax.data.tables.table import Table
from epijax.data.tables.vocabulary import words_of
from epijax.data.tables.weeks import looks_like_week
from epijax.errors import InputError

# A Monday, and a New Year's Day, so that in its first year a day's number can be read off its date.
_NOMINAL_DAY_ONE = np.datetime64("2001-01-01")
_LATEST_FIRST_NUMBER = 400
_STRAY_GAP_DAYS = 200
_EDGES = {"Sunday": {"cdc": True, "iso": False}, "Monday": {"iso": True}, "Saturday": {"cdc": False}}


def date_rows(table: Table, columns: tuple[str, ...], dated_by: str | None) -> np.ndarray:
    """The last day that each row covers, NaT where a row has no date."""
    days = _numbered(table, columns[0]) if len(columns) == 1 else None
    if days is None:
        if table.options.day_one is not None:
            raise InputError(f"{table.name} has dates in {quoted(columns)}, not numbered days. Drop --day-one.")
        days = written_days(table, columns)
        if len(columns) == 1:
            days = days + days_to_end(table, columns[0], days, dated_by) * DAY
    dated = days[~np.isnat(days)]
    table.notes.append(f"Dates: {quoted(columns)}, {dated.min()} to {dated.max()}.")
    return days


def written_days(table: Table, columns: tuple[str, ...]) -> np.ndarray:
    """Each row's date, NaT where it has a word such as 'Unknown' or 'Total' in its place."""
    undated = np.zeros(len(table.cells), bool)
    for column in (column for column in columns if table.kind(column) != "text" or len(columns) == 1):
        undated |= table.says(column, lambda text: not re.search(r"\d", text))
    if undated.all():
        raise InputError(f"{table.name} has no dates in {quoted(columns)}. Name another --date-column.")
    days = np.full(len(undated), np.datetime64("NaT", "D"))
    days[~undated] = (table.rows(~undated) if undated.any() else table).dates(*columns).to_numpy()
    return days


def dated_rows(table: Table, days: np.ndarray, counts: list[str]) -> Table:
    """The rows that have a day, with a warning of what the others hold."""
    is_total, rest = np.isnat(days), table.cells[np.isnat(days)]
    is_total[is_total] = named = rest.iloc[:, 0].map(fold).isin(vocabulary.TOTAL) | (rest == "Total").any(axis=1)
    if (has_counts := (rest[counts] != "").any(axis=1) & ~named).sum() > len(days) / 2:
        raise InputError(
            f"Row {has_counts.idxmax()} of {table.name} has no date, nor have most others. If a date stands "
            "for the rows below it, write it in each of them."
        )
    table = leave_out(table, ~is_total, counts, "in totals of other rows")
    return leave_out(table, ~np.isnat(days[~is_total]), counts, "with no date")


def days_of(table: Table, names: list[str]) -> np.ndarray:
    """The columns are parsed as one, so that either can prove whether the day comes first."""
    joined = replace(table, cells=pd.concat([table.cells[name] for name in names]).to_frame(names[0]))
    return written_days(joined, (names[0],)).reshape(len(names), -1)


def _numbered(table: Table, column: str) -> np.ndarray | None:
    """Dates for days or weeks that are numbered 1, 2, 3; None if the column holds anything else."""
    (codes, texts), day_one = pd.factorize(table.cells[column]), table.options.day_one
    found = [re.fullmatch(r"(?:day|week|[dw])? ?(-?\d{1,4})(?:\.0+)?", text, re.I) for text in texts]
    if not any(found) or any(re.search(r"\d", text) for text, match in zip(texts, found, strict=True) if not match):
        return None
    numbers = np.array([float(match[1]) if match else np.nan for match in found])[codes]
    known = numbers[~np.isnan(numbers)]
    if known.min() > _LATEST_FIRST_NUMBER:
        return None
    is_weekly = vocabulary.names_week(column) or any(text.lower().startswith("w") for text in texts[:1])
    unit, length = ("week", 7) if is_weekly else ("day", 1)
    wraps = known[0] not in (known.min(), known.max()) and ((known[:-1] >= 28) & (known[1:] == 1)).any()
    if wraps or (day_one is None and any(words_of(name) & {*vocabulary.CALENDAR, "season"} for name in table.columns)):
        raise InputError(
            f"The numbers in {column!r} of {table.name} seem to belong to a calendar, and do not date the rows "
            "alone. Add a column of dates, or columns called year and week, or year, month and day; "
            "if the numbers do run on, give --day-one."
        )
    if day_one is None:
        table.warnings.append(
            f"{table.name} numbers its {unit}s and has no dates. {unit.capitalize()} 1 was taken to begin on "
            f"{_NOMINAL_DAY_ONE}, so dates and weekdays are nominal; --day-one gives the true date."
        )
    first = _NOMINAL_DAY_ONE if day_one is None else day_one
    return first + (numbers * length - 1).astype("timedelta64[D]")


def refuse_stray_dates(table: Table, days: np.ndarray, rows: pd.Index | None) -> None:
    """Refuse a date or two far from all others, which is what a mistyped year looks like.

    `rows` has the row number of each of `days`, or is None if they head columns.
    """
    distinct = np.unique(days)
    gaps = np.diff(distinct).astype(int)
    if len(gaps) < 5:
        return
    for at in np.flatnonzero(gaps > max(_STRAY_GAP_DAYS, 20 * np.median(gaps))):
        if at < 2 or at >= len(gaps) - 2:
            stray = distinct[at if at < 2 else at + 1]
            where = "The header" if rows is None else f"Row {rows[int(np.argmax(days == stray))]}"
            raise InputError(
                f"{where} of {table.name} has the date {stray}, {gaps[at]:,} days from the rest. "
                "If its year is mistyped, correct it; otherwise remove it."
            )


def step_of(days: np.ndarray) -> int:
    """The days from one row to the next, give or take a shifted or missing row; 1 if they keep no such rhythm."""
    gaps = np.diff(np.unique(days[~np.isnat(days)])).astype(int)
    if len(gaps) > 2 and ((common := int(np.gcd.reduce(gaps))) == 7 or (gaps == common).mean() > 0.75):
        return common
    for step in (7, 14):
        if len(gaps) and (gaps == step).mean() >= 0.5 and np.median(gaps[:5]) >= step and gaps.min() > 2:
            return step
    return 1


def days_to_end(table: Table, column: str, days: np.ndarray, dated_by: str | None, *, is_header: bool = False) -> int:
    """The days from each date to the end of its week, or of another period of even length."""
    dated = ~np.isnat(days)
    step = step_of(np.unique(days[dated])[:8])
    written = column if is_header else table.cells[column].iloc[dated.argmax()]
    if step == 1 or looks_like_week(written, bare=True):
        return 0
    weekday, words = pd.Timestamp(days[dated].min()).day_name(), words_of(column)
    if dated_by is not None:
        begins, reason = dated_by == "start", "as stated"
    elif words & (vocabulary.PERIOD_START | vocabulary.PERIOD_END) or fold(column) == "week of":
        begins, reason = not words & vocabulary.PERIOD_END, "by the column's name"
    elif not is_header and len(shown := _by_week_numbers(table.rows(dated), days[dated], _EDGES.get(weekday, {}))) == 1:
        begins, reason = shown.pop(), "by the week numbers"
    else:
        begins, reason = False, "" if weekday in ("Sunday", "Monday") else f"as no week begins on a {weekday}"
    table.infer(
        f"Each date, a {weekday}, {'begins' if begins else 'ends'} its {step} days", reason, "--dated-by start or end"
    )
    return (step - 1) * begins


def _by_week_numbers(table: Table, days: np.ndarray, edges: dict[str, bool]) -> set[bool]:
    """Whether the dates begin their weeks, under each system whose numbers some other column holds."""
    dates, first = days[:200].tolist(), table.cells.head(200)
    named = (first[column] for column in table.columns if vocabulary.names_week(column))
    numbers = [cells.str.extract(r"(?:^(?:\d{4})?|\D)(\d\d?)(?:\.0)?$")[0].astype(float).tolist() for cells in named]
    return {
        begins
        for system, begins in edges.items()
        if [epiweeks.Week.fromdate(date, system).week for date in dates] in numbers
    }
