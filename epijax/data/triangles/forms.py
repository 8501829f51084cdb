"""The forms that a table with two dates takes, and its cells as entries of date, report date and value."""

import re
from dataclasses import dataclass, replace

import numpy as np

from epijax.data.files.text import counted, fold, quoted
from epijax.data.tables import columns, vocabulary
from epijax.data.tables.dating import days_of
from epijax.data.tables.entries import label_rows
from epijax.data.tables.layouts import Layout, date_columns, date_headers
from epijax.data.tables.line_lists import is_line_list
from epijax.data.tables.locations import Keys, choose_locations, holding, named_location, place_columns
from epijax.data.tables.measures import UNNAMED, means, unit_of
from epijax.data.tables.observations import Entries
from epijax.data.tables.options import Options
from epijax.data.tables.table import Table
from epijax.data.tables.vocabulary import measure_named, words_of
from epijax.data.tables.withheld import measured
from epijax.data.units import COUNT
from epijax.errors import InputError

_REPORT = re.compile(
    r"report|notif|publi|releas|receiv|regist|record|entry|entered|confirm|diagnos|sampl|\btest|result|meld|declar"
)
_EVENT = re.compile(r"\bref|onset|event|occur|symptom|erkrank")
_BIRTH = re.compile(r"birth|\bdob\b")
_DELAY = frozenset({"delay", "lag"})
_COUNT = vocabulary.PLAIN_COUNT | vocabulary.NEW | {"confirm", "reports"}
_DELAY_HEADER = re.compile(
    r"(?:(?:value|delay|lag|days?|weeks?|count|[dwxnt])[_. ]?)*\+?(\d{1,3})[_ ]?(?:d|w|days?|weeks?)?"
)
_BEYOND_HEADER = re.compile(r".*(?:>=?\s*\d+|\d+\s*\+).*")
# More reports before their events than this are no slips of the pen.
_MOST_MISDATED = 0.05
TWO_DATES = (
    "A nowcast needs the date of each event and the date of its report: as two columns, as a date with a column "
    "for each delay, or as vintages with a column as_of."
)


@dataclass(frozen=True, kw_only=True)
class Form:
    """Where a table keeps things. A wide one has `values` headed by delays or report dates; a line list has none."""

    date: str
    report: str | None = None
    delay: str | None = None
    values: tuple[str, ...] = ()
    unused: tuple[str, ...] = ()

    @property
    def is_wide(self) -> bool:
        return self.report is None and self.delay is None

    @property
    def is_cut_short(self) -> bool:
        return self.is_wide and bool(self.unused)

    @property
    def columns(self) -> set[str]:
        return {name for name in (self.date, self.report, self.delay, *self.values, *self.unused) if name}


def _says(pattern: re.Pattern[str], column: str) -> bool:
    return bool(pattern.search(vocabulary.spaced(column)))


def says_report(column: str) -> bool:
    return _says(_REPORT, column)


def _delay_headers(table: Table) -> dict[str, int]:
    found = {name: int(match[1]) for name in table.columns if (match := _DELAY_HEADER.fullmatch(name.lower()))}
    delays = sorted(found.values())
    is_even = len(delays) >= 2 and delays[0] <= 7 and set(np.diff(delays)) in ({1}, {7})
    return found if is_even else {}


def has_vintages(table: Table) -> bool:
    """False of a table that merely bears the date of its export."""
    return any(table.cells[name].nunique() > 1 for name in table.dated if vocabulary.names_vintage(name))


def find_form(table: Table, options: Options, report: str | None) -> Form:
    """The table's form, with the columns that were given. A table with only one date is refused."""
    date, report, count = (name and table.column(name) for name in (options.date_column, report, options.count_column))
    dated = [name for name in table.dated if not _says(_BIRTH, name)]
    dated = [name for name in dated if name in (date, report) or table.cells[name].nunique() > 1] or dated
    if headed := [] if report else (list(_delay_headers(table)) or (date_headers(table) if dated else [])):
        beyond = tuple(name for name in table.columns if _BEYOND_HEADER.fullmatch(name) and name not in headed)
        return Form(date=date or columns.choose_date(table, None)[0], values=tuple(headed), unused=beyond)
    delay = next((name for name in table.columns if words_of(name) & _DELAY and table.kind(name) == "number"), None)
    if len({*dated, date, report} - {None}) >= 2:
        own = [name for name in dated if options.measure not in (None, "cases") and means(name, str(options.measure))]
        date, report = _two_dates(table, dated, date or (own[0] if len(own) == 1 else None), report)
    elif delay and (dated or date):
        date = date or dated[0]
    else:
        has = f"only one date, {date or dated[0]!r}" if dated or date else "no column of dates"
        raise InputError(f"{table.name} has {has}, so it does not show how late reports come. {TWO_DATES}")
    taken = {name for name in (*dated, date, report, delay) if name}
    count = count or (None if options.line_list else _count_column(table, taken, options))
    values = (count,) if count else ()
    return Form(date=date, report=report, delay=None if report else delay, values=values, unused=tuple(taken))


def _two_dates(table: Table, dated: list[str], date: str | None, report: str | None) -> tuple[str, str]:
    def only(names: list[str], *patterns: re.Pattern[str]) -> str | None:
        picks = [names, *([name for name in names if _says(pattern, name)] for pattern in patterns)]
        return next((pick[0] for pick in picks if len(pick) == 1), None)

    events = [name for name in dated if name != report]
    if report is None:
        rest = [name for name in dated if name != date and not _says(_EVENT, name)]
        report = only(rest, re.compile("report"), _REPORT)
    date = date or only([name for name in events if name != report], _EVENT, re.compile("^date$"))
    if date and not report:
        report = only([name for name in dated if name != date])
    if not (date or report) and len(dated) == 2:
        first, second = (table.dates(name, lenient=True) for name in dated)
        date, report = dated if (first < second).sum() >= (first > second).sum() else dated[::-1]
    if not report:
        raise columns.cannot_tell(table, "dates of the reports", dated, "--report-column")
    if not date or date == report:
        raise columns.cannot_tell(table, "dates of the events", dated, "--date-column")
    return date, report


def _count_column(table: Table, taken: set[str], options: Options) -> str | None:
    """The column of counts, or None in a line list."""
    numeric = [name for name in columns.number_columns(table, taken) if not words_of(name) & vocabulary.AGE]
    named = [name for name in numeric if measure_named(name) or set(vocabulary.spaced(name).split()) & _COUNT]
    named = [name for name in named if options.measure and means(name, options.measure)] or named
    # In a line list rows share both dates, whatever else is measured of each person.
    labels = [name for name in table.columns if name in taken or table.kind(name) == "text"]
    is_repeated = table.cells.duplicated(labels)
    if options.line_list is None and (is_line_list(table) or (not named and (not numeric or is_repeated.any()))):
        return None
    if len(named or numeric) != 1:
        raise columns.cannot_tell(table, "counts", named or numeric, "--count-column", ", or give --line-list")
    return (named or numeric)[0]


def entries_of(table: Table, form: Form, counts: list[str], options: Options) -> tuple[Layout, Entries]:
    """The values in the columns `counts`, with their reports' dates as vintages. That of the event may be NaT."""
    dates = days_of(table, [form.date, *([form.report] if form.report else [])])
    step = step_of(dates[0], table.name)
    if form.report:
        reports = dates[1][:, None]
    elif form.delay:
        delays = table.numbers(form.delay, whole=True)
        in_days = "days" in words_of(form.delay) or not np.any(np.nan_to_num(delays) % 7)
        reports = (dates[0] + (np.floor(delays) * (1 if in_days else step)).astype("timedelta64[D]"))[:, None]
    elif headers := _delay_headers(table):
        delays = np.array(list(headers.values()))
        reports = dates[0][:, None] + (delays * (step if np.diff(np.sort(delays))[0] == 1 else 1)).astype("m8[D]")
    else:
        reports = date_columns(table)[1].to_numpy().astype("datetime64[D]")[None]
    unit = unit_of(table, counts[0], counts[0], options) if form.values else COUNT
    named = [measure_named(name) for name in (*form.values[:1], form.date) if name != "confirm"]
    measure = options.measure or next(filter(None, named), UNNAMED if form.values else "cases")
    layout = Layout(table, line_list=not form.values, days=dates[0], counts=counts, measure=measure, unit=unit)
    layout.keys = keys_of(table, form, options)._replace(apart=options.location_column is None or not unit.is_count)
    reports = np.broadcast_to(reports, (len(table.cells), reports.shape[1]))
    owners, labels = label_rows(replace(layout, vintages=reports[:, 0]), table.stem, None)
    labels = labels.replace({"location": {"": "unknown"}})
    owners, days, rows = (np.repeat(own, reports.shape[1]) for own in (owners, dates[0], table.cells.index.to_numpy()))
    entries = Entries(labels, owners, days, measured(table, counts, unit).ravel(), rows, reports.ravel())
    return layout, _usable(table, form, entries)


def keys_of(table: Table, form: Form, options: Options) -> Keys:
    """A line list is one location, unless a column is called so or holds the locations asked for."""
    given, taken = options.location_column, form.columns
    if form.values:
        slots = table.cells.groupby([name for name in (form.date, form.report or form.delay) if name]).ngroup()
        return choose_locations(table, slots.to_numpy(), taken, given, apart=True)
    places = place_columns(table, taken)
    labels = [name for name in table.columns if name not in taken and table.kind(name) == "text"]
    called = [name for name in places if fold(name) == "location"]
    constant = [name for name in places if table.cells[name].nunique() == 1]
    found = holding(table, [*places, *labels], options.locations) or called or constant
    return Keys(named_location(table, given) if given else next(iter(found), None))


def step_of(dates: np.ndarray, where: str) -> int:
    """The days from one date to the next: 1 or 7."""
    gaps = np.diff(np.unique(dates[~np.isnat(dates)])).astype(int)
    if len(gaps) >= 3 and gaps.min() >= 28:
        raise InputError(f"The dates in {where} are months apart. A nowcast needs daily or weekly counts.")
    return 7 if len(gaps) and not np.any(gaps % 7) else 1


def _usable(table: Table, form: Form, entries: Entries) -> Entries:
    """Without the entries that have no date of report, or one before their event."""
    names = quoted(name for name in (form.date, form.report or form.delay) if name)
    if (np.isnat(entries.days) | np.isnat(entries.reports)).all():
        raise InputError(f"No row of {table.name} has both of {names}. {TWO_DATES}")
    amounts = np.abs(np.nan_to_num(entries.values))

    def described(which: np.ndarray) -> str:
        rows = np.unique(entries.rows[which & (amounts > 0)])
        share = amounts[which].sum() / amounts.sum()
        return f"{counted(len(rows), 'row')} of {table.name} (first row {rows[0]}), with {share:.1%} of the count,"

    early, unreported = entries.reports < entries.days, np.isnat(entries.reports)
    if amounts[early].sum() > _MOST_MISDATED * amounts.sum():
        swapped = f" If the columns are swapped, give --date-column {form.report} --report-column {form.date}."
        raise InputError(
            f"{described(early)} are reported before their event. Correct them.{swapped * bool(form.report)}"
        )
    for which, fault in ((early, "are reported before their event"), (unreported, f"lack one of {names}")):
        if amounts[which].any():
            table.warnings.append(
                f"{described(which)} {fault} and were left out, so the counts are too low by that much."
            )
    if amounts[undated := np.isnat(entries.days) & ~unreported].any():
        table.warnings.append(f"{described(undated)} have no {form.date!r}. Only a nowcast can allow for them.")
    return entries.where(~early & ~unreported)
