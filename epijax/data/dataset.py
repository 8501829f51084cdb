"""One table's counts, parsed once, from which the places of any vintage are made."""

import contextlib
from dataclasses import dataclass, replace

import numpy as np

from epijax.data.places.assembly import assemble
from epijax.data.places.hubs import name_codes
from epijax.data.places.names import Place
from epijax.data.tables import absences, checks, rolling_sums, vintages
from epijax.data.tables.entries import read_entries
from epijax.data.tables.layouts import Layout, find_layout
from epijax.data.tables.observations import DAY, Entries, Observations, all_days
from epijax.data.tables.omissions import Account
from epijax.data.tables.options import Options
from epijax.data.tables.table import Table
from epijax.errors import InputError


@dataclass(frozen=True, eq=False)
class Dataset:
    """The entries of every vintage, and how to understand them: `form` is Observations with no days."""

    layout: Layout
    options: Options
    source: str
    entries: Entries
    form: Observations

    def as_of(self, date: np.datetime64) -> "Dataset":
        known = vintages.known_by(self.entries.vintages, date, self.layout.table.name)
        return replace(self, entries=self.entries.where(known))

    def places(self) -> tuple[list[Place], list[str]]:
        """The places of the newest vintage, and warnings that name every count which they lack."""
        layout, options, account = self.layout, self.options, Account(self.layout.table.name)
        entries = vintages.newest(self.entries, account)
        if not self.form.cumulative:
            entries = _month_ends(entries, options.end) if _begin_months(entries) else entries
        read = sum(each.amount for each in entries.by_owner(self.form)) + account.total
        entries = rolling_sums.without_overlap(entries, self.form.period or 1, account)
        places = assemble(layout, entries.labels, entries.by_owner(self.form), self.source, account)
        if len(entries.days):
            places = self._with_absent_days(places, entries, account)
        account.balance(read, sum(place.observations.amount for place in places if place.listed))
        return places, account.warnings()

    def _with_absent_days(self, places: list[Place], entries: Entries, account: Account) -> list[Place]:
        options, days = self.options, all_days([Observations(entries.days, entries.values)])
        if options.absent_zero or (options.absent_zero is None and self.layout.line_list):
            bounds = (options.start, options.end) if options.absent_zero else (None, None)
            days = absences.calendar(days, *bounds)
            return [replace(place, observations=absences.with_zeros(place.observations, days)) for place in places]
        is_open = options.absent_zero is None and not self.form.cumulative and self.layout.publisher is None
        listed = [place.observations for place in places if place.listed]
        if is_open and not (entries.values == 0).any() and absences.seem_to_omit_zeros(listed, days):
            account.doubt(
                "no count is zero and dates are missing among small counts, as if days with none were left out. "
                "They were read as unknown, which makes fits too high. If they are zeros, give --absent-zero"
            )
        return places


def read_dataset(table: Table, options: Options, source: str) -> tuple[Dataset, Table | None]:
    """The dataset, and a hub's table of locations if one was used. Notes and warnings go to `table`."""
    layout = find_layout(table, options)
    entries = read_entries(layout, options, source)
    labels, hub = name_codes(entries.labels, layout)
    entries = replace(entries, labels=labels)
    form = _form(layout, entries, options, source)
    if form.cumulative:
        entries = absences.without_stale_totals(layout, entries)
    elif _begin_months(entries):
        table.notes.append("Each date begins a month, whose count was moved to its last day.")
    # The cells have served, and would be carried to every worker.
    bare = replace(layout.table, cells=layout.table.cells.iloc[:0].copy())
    layout = replace(layout, table=bare, days=form.days, vintages=None)
    return Dataset(layout, options, source, entries, form), hub


def _form(layout: Layout, entries: Entries, options: Options, source: str) -> Observations:
    """Whether the values are running totals, new counts or rolling sums."""
    table, publisher = layout.table, layout.publisher
    form = Observations(entries.days[:0].copy(), np.zeros(0))
    if layout.line_list:
        return form
    series = vintages.newest(entries, Account("")).by_owner()
    is_own = publisher is not None and (layout.wide or layout.counts[0] in map(table.find, publisher.counts.values()))
    stated = publisher.cumulative if publisher and is_own else None
    window = options.rolling_sum or (1 if options.cumulative else rolling_sums.named_window(series, layout.heading))
    if window > 1:
        table.notes.append(f"Read as rolling sums of {window} days.")
        return replace(form, period=window)
    cumulative = checks.decide_cumulative(table, series, layout.heading, given=options.cumulative, published=stated)
    if options.cumulative is None and stated is None and options.end is not None and layout.days.max() > options.end:
        with contextlib.suppress(InputError):
            quiet = replace(layout, table=replace(table, notes=[], warnings=[]))
            uncut = vintages.newest(read_entries(quiet, replace(options, end=None), source), Account(""))
            checks.warn_if_contradicted(table, cumulative, uncut.by_owner())
    if publisher is not None:
        return replace(form, cumulative=cumulative, zero_before=publisher.zero_before, as_published=True)
    if not cumulative and options.rolling_sum is None:
        rolling_sums.refuse_unnamed(table, series, layout.heading)
    names = (", ".join([*row.divisions, row.location]) for row in entries.labels.itertuples())
    checks.warn_of_odd_ones_out(table, cumulative, dict(zip(names, series, strict=True)))
    return replace(form, cumulative=cumulative)


def _begin_months(entries: Entries) -> bool:
    days = entries.days
    return len(days) > 0 and days.min() < days.max() and bool((days == days.astype("datetime64[M]")).all())


def _month_ends(entries: Entries, end: np.datetime64 | None) -> Entries:
    """New counts dated the first of each month are that month's, and complete on its last day."""
    ends = (entries.days.astype("datetime64[M]") + np.timedelta64(1, "M")).astype("datetime64[D]") - DAY
    moved = replace(entries, days=ends)
    return moved if end is None else moved.where(ends <= end)
