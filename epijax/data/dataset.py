"""One table's counts, parsed once, from which the places of any vintage are made."""

import contextlib
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from epijax.data.files import limits
from epijax.data.places.assembly import assemble
from epijax.data.places.hubs import name_codes
from epijax.data.places.names import Place
from epijax.data.places.populations import with_populations
from epijax.data.tables import columns, mending, periods, rolling_sums, totals, vintages
from epijax.data.tables.entries import read_entries
from epijax.data.tables.layouts import Layout, find_layout
from epijax.data.tables.observations import Entries, Observations, all_days
from epijax.data.tables.omissions import Account
from epijax.data.tables.table import Table
from epijax.errors import InputError


@dataclass(frozen=True, eq=False)
class Dataset:
    """The entries of every vintage, and how to understand them: `form` is Observations with no days.

    `places` are those of the newest vintage, and `warnings` name every count which they lack.
    """

    layout: Layout
    source: str
    entries: Entries
    form: Observations
    places: Sequence[Place] = ()
    warnings: Sequence[str] = ()
    notes: Sequence[str] = ()

    @property
    def vintages(self) -> np.ndarray:
        return self.form.days if self.entries.vintages is None else np.unique(self.entries.vintages)

    def describe(self) -> list[str]:
        vintages = self.vintages
        earlier = f", the last of {len(vintages):,} from {vintages[0]}; --as-of chooses" if len(vintages) > 1 else ""
        return [*self.notes, *(f"  Vintage: {newest}{earlier}." for newest in vintages[-1:])]

    def as_of(self, date: np.datetime64) -> "Dataset":
        known = vintages.known_by(self.entries.vintages, date, self.layout.table.name)
        then = replace(self, entries=self.entries.where(known)).with_places()
        people = {place.name: place.population for place in self.places}
        places = [replace(place, population=people.get(place.name)) for place in then.places]
        # The dates that the file spans are those of a later vintage.
        return replace(then, places=places, notes=[note for note in self.notes if not note.startswith("  Dates")])

    def with_places(self) -> "Dataset":
        layout, form, options = self.layout, self.form, self.layout.table.options
        account = Account(layout.table.name)
        has_zeros_left_out = layout.line_list if options.absent_zero is None else options.absent_zero
        entries = vintages.newest(self.entries, account)
        if entries.begins is not None:
            absent = 0 if has_zeros_left_out else np.nan
            entries = periods.abutting(layout.table, entries, entries.begins, absent, cumulative=form.cumulative)
        read = sum(each.amount for each in entries.by_owner(form)) + account.total
        entries = rolling_sums.without_overlap(entries, form.period or 1, account)
        places = assemble(layout, entries.labels, entries.by_owner(form), self.source, account)
        days = all_days([Observations(entries.days, entries.values)])
        listed = [place.observations for place in places if place.listed]
        may_lack_zeros = options.absent_zero is None and not (form.cumulative or form.abuts or layout.publisher)
        if len(days) and has_zeros_left_out:
            bounds = (options.start, options.end) if options.absent_zero else ()
            days = days if form.abuts else mending.calendar(days, *bounds)
            places = [replace(place, observations=mending.with_zeros(place.observations, days)) for place in places]
        elif len(days) and may_lack_zeros and form.unit.is_count:
            mending.doubt_gaps(listed, days, account, has_zeros=bool((entries.values == 0).any()))
        account.balance(read, sum(place.observations.amount for place in places if place.listed))
        return replace(self, places=places, warnings=account.warnings())


def read_dataset(table: Table, source: str) -> tuple[Dataset, list[Table]]:
    """The dataset, and the other tables that gave it names or populations. Warnings on the table go to `table`."""
    layout = find_layout(table)
    entries = read_entries(layout, source)
    length = int(np.ptp(entries.days).astype(int)) + 1 if len(entries.days) else 0
    limits.refuse_over(table.name, -(-length // 366), limits.YEARS, "years")
    limits.refuse_over(table.name, length * len(entries.labels), limits.CELLS, "counts, as locations times days")
    labels, hub = name_codes(entries.labels, layout)
    entries = replace(entries, labels=labels)
    form = _form(layout, entries)
    if form.cumulative:
        entries = mending.without_stale_totals(layout, entries)
    if form.period is None:
        entries = periods.with_periods(layout, entries, cumulative=form.cumulative)
    # The cells have served, and would be carried to every worker.
    layout.keep(replace(layout.table, cells=layout.table.cells.iloc[:0].copy()))
    dataset = Dataset(layout, source, entries, replace(form, abuts=entries.begins is not None)).with_places()
    places, lookup = with_populations(dataset.places, table, layout.publisher)
    notes = table.described(f" ({layout.publisher.title})" if layout.publisher else "")
    return replace(dataset, places=places, notes=notes), [other for other in (hub, lookup) if other]


def _form(layout: Layout, entries: Entries) -> Observations:
    """Whether the values are running totals, new counts or rolling sums. Shares and levels are none of these."""
    table, publisher, options = layout.table, layout.publisher, layout.table.options
    form = Observations(entries.days[:0].copy(), np.zeros(0), unit=layout.unit)
    if layout.line_list or not (layout.unit.is_total or options.cumulative):
        return form
    series = vintages.newest(entries, Account("")).by_owner()
    is_own = publisher is not None and (layout.wide or layout.counts[0] in map(table.find, publisher.counts.values()))
    stated = publisher.cumulative if publisher and is_own else _by_sibling(layout, entries)
    window = options.rolling_sum or (1 if options.cumulative else rolling_sums.named_window(series, layout.heading))
    if window > 1:
        table.notes.append(f"Read as rolling sums of {window} days.")
        return replace(form, period=window)
    is_daily = bool(np.median(np.diff(np.unique(entries.days)).astype(int).tolist() or 1) == 1)
    odds = totals.odds_over_time((each.values for each in series), layout.heading, is_daily=is_daily)
    cumulative = totals.decide(table, odds, layout.heading, options.cumulative, stated)
    if publisher is not None:
        return replace(form, cumulative=cumulative, zero_before=publisher.zero_before, as_published=True)
    if not cumulative and options.rolling_sum is None:
        rolling_sums.refuse_unnamed(table, series, layout.heading)
    names = (", ".join([*row.divisions, row.location]) for row in entries.labels.itertuples())
    totals.warn_of_odd_ones_out(table, cumulative, dict(zip(names, (each.values for each in series), strict=True)))
    return replace(form, cumulative=cumulative)


def _by_sibling(layout: Layout, entries: Entries) -> bool | None:
    """True if another column holds the rises of the values, and False if it holds their running total."""
    table, follows = layout.table.quiet(), entries.owners[1:] == entries.owners[:-1]
    is_plain = len(layout.counts) == 1 and entries.vintages is None and (entries.values[1:][follows] > 1).sum() > 2
    for column in columns.number_columns(table, set(layout.counts))[:10] if is_plain else ():
        with contextlib.suppress(InputError):
            other = table.numbers(column, whole=True)[table.cells.index.get_indexer(entries.rows)]
            for cumulative, (total, new) in ((True, (entries.values, other)), (False, (other, entries.values))):
                if new[1:].any() and np.mean((np.diff(total) == new[1:])[follows & (new[1:] != 0)]) > 0.9:
                    return cumulative
    return None
