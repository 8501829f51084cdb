"""From a table with two dates to reporting triangles."""

import contextlib
import math
import re
from dataclasses import replace

import numpy as np
import pandas as pd

from epijax.data.files import limits
from epijax.data.files.text import counted, fold, quoted
from epijax.data.places.assembly import assemble
from epijax.data.places.names import Place
from epijax.data.selection import Selection
from epijax.data.tables import dating, line_lists, totals
from epijax.data.tables.layouts import Layout, chosen_rows, date_headers
from epijax.data.tables.observations import Entries, Observations
from epijax.data.tables.omissions import Account
from epijax.data.tables.options import Options
from epijax.data.tables.table import Table
from epijax.data.triangles import forms, grid
from epijax.data.triangles.triangle import Triangles, last_known
from epijax.errors import InputError


def triangles_of(table: Table, selection: Selection, report_column: str | None = None) -> Triangles:
    """The triangles of the locations that were chosen."""
    options = selection.options
    table = chosen_rows(replace(table, notes=list(table.notes), warnings=list(table.warnings)), None, options)
    form = forms.find_form(table, options, report_column)
    counts = list(form.values)
    if not form.values:
        if options.cumulative:
            raise InputError(f"{table.name} is a line list, which has no running totals. Drop --cumulative.")
        table = line_lists.cases_of(table, options)
        counts = line_lists.choose_marker(table, form.date)
        table = table.rows(table.numbers(counts[0]) > 0) if counts else table
    layout, every = forms.entries_of(table, form, counts, options)
    every, today = _within(table, every, options, is_list=layout.line_list)
    entries, undated = every.where(~np.isnat(every.days)), every.where(np.isnat(every.days))
    cumulative = bool(form.values) and totals.decide(table, totals.odds_over_reports(entries), "", options.cumulative)
    if form.values:
        _check_repeats(table, entries, cumulative)
    step = forms.step_of(entries.days, table.name)
    cells = grid.grid_of(entries, step, today)
    limits.refuse_over(table.name, len(entries.labels) * math.prod(cells.shape), limits.CELLS, "cells of triangles")
    standing = grid.standing_of(cells, entries, cumulative=cumulative)
    places = _places(layout, entries, standing, cells.by_report(undated) * (not cumulative))
    chosen = selection.choose(places, table.warnings).values()
    flat = np.arange(standing[0].size + len(cells.dates)).astype("datetime64[D]")
    found = {place.name: place.observations.on(flat).reshape(len(cells.dates), -1) for place in chosen}
    table.notes.extend(_described(form, layout, cells.lag))
    days_to_end = dating.days_to_end(table, form.date, layout.days, options.dated_by) if step == 7 else 0
    triangles = Triangles(
        {name: own[:, :-1] for name, own in found.items()},
        dates=pd.DatetimeIndex(cells.dates.astype("datetime64[ns]")),
        report_dates=pd.DatetimeIndex(cells.report_dates.astype("datetime64[ns]")),
        step=step,
        measure=layout.measure,
        populations={place.name: place.population for place in chosen if place.population},
        inputs={table.name: table.checksum},
        notes=table.described(),
        warnings=tuple(dict.fromkeys(table.warnings)),
        days_to_end=days_to_end,
        is_cut_short=form.is_cut_short,
        undated={name: own[:, -1] for name, own in found.items() if own[:, -1].any()},
        unit=layout.unit,
    )
    if not len(undated.rows):  # some tables fill the cells of the future with zeros, or with the last count
        triangles = triangles.as_of(triangles.report_dates[grid.last_change(standing)])
    return triangles if options.end is None else triangles._until(options.end)


def _places(layout: Layout, entries: Entries, standing: np.ndarray, undated: np.ndarray) -> list[Place]:
    """Each owner's cells, and after each date's its undated reports, are one series, to be summed like any other."""
    if not layout.keys.apart:  # a sum is known wherever one of its strata was reported
        is_known = pd.DataFrame(~np.isnan(standing).reshape(len(standing), -1), entries.labels["location"])
        is_known = is_known.groupby(level=0).any().loc[is_known.index]
        standing = np.where(is_known.to_numpy().reshape(standing.shape), last_known(standing), np.nan)
    owners = np.unique(entries.owners)
    flat = np.dstack([standing, undated]).reshape(len(standing), -1)[owners]
    cells = [np.flatnonzero(~np.isnan(own)) for own in flat]
    series = [Observations(at.astype("M8[D]"), own[at], unit=layout.unit) for at, own in zip(cells, flat, strict=True)]
    return assemble(layout, entries.labels.iloc[owners], series, layout.table.stem, Account(""))


def form_with_reports(table: Table, options: Options) -> forms.Form | None:
    """The form of a table that is clearly a triangle or a line list with report dates, and no plain counts."""
    table = table.quiet()
    with contextlib.suppress(InputError):
        form = None if forms.has_vintages(table) else forms.find_form(table, options, None)
        if form is None or (form.report and not forms.says_report(form.report)):
            return None
        if form.is_wide and not date_headers(table):
            # Numbered columns could be places, but a triangle's last row stops short.
            stops_short = fold(table.cells[form.values[-1]].iloc[-1]) in ("", "na")
            return form if stops_short or all(re.search("[a-z]", name) for name in form.values) else None
        if form.values and not form.is_wide:
            keys = forms.keys_of(table, form, Options())
            if table.cells.duplicated([form.date, *filter(None, [keys.location]), *keys.divisions]).mean() <= 0.2:
                return None
        # This refuses counts before their row's date, as in a wide table of places that has a column of dates.
        entries = forms.entries_of(table, form, list(form.values), Options())[1]
        return None if form.is_wide and len(entries.rows) >= 0.9 * len(table.cells) * len(form.values) else form
    return None


def _within(table: Table, entries: Entries, options: Options, *, is_list: bool) -> tuple[Entries, np.datetime64]:
    """The entries that the options keep, and the date of the nowcast."""
    filled, days = ~np.isnan(entries.values), {name: getattr(options, name) for name in ("as_of", "start", "end")}
    if not filled.any():
        raise InputError(f"{table.name} has no counts. Export it again, or name another --count-column.")
    today, events = entries.reports[filled].max(), np.fmin(entries.days, entries.reports)
    if options.as_of is not None and options.as_of > today + 6:
        table.warnings.append(f"The last report in {table.name} is of {today}, so the nowcast is of that date.")
    today = today if options.as_of is None else min(today, options.as_of)
    keep = entries.reports <= today
    keep &= options.start is None or events >= options.start
    keep &= options.end is None or events <= options.end
    if not (keep & filled & ~np.isnat(entries.days)).any():
        given = " or ".join(f"--{name.replace('_', '-')} {day}" for name, day in days.items() if day is not None)
        raise InputError(
            f"{table.name} has events from {np.nanmin(entries.days)} and reports from {entries.reports.min()} to "
            f"{entries.reports[filled].max()}, so nothing is left. Change {given}."
        )
    entries = entries.where(keep)
    for dates in (entries.days, entries.reports):
        dating.refuse_stray_dates(table, dates[~np.isnat(dates)], pd.Index(entries.rows[~np.isnat(dates)]))
    # A table of counts says nothing of the days since its last report; a line list says that none came.
    return entries, today if is_list else entries.reports[~np.isnan(entries.values)].max()


def _check_repeats(table: Table, entries: Entries, cumulative: bool) -> None:
    repeats = pd.DataFrame({"owner": entries.owners, "date": entries.days, "report": entries.reports}).duplicated()
    if repeats.any():
        at = int(repeats.argmax())
        found = (
            f"{table.name} has {counted(int(repeats.sum()), 'more value')} for dates that have one, as in row "
            f"{entries.rows[at]} for {entries.days[at]} reported on {entries.reports[at]}"
        )
        if cumulative:
            raise InputError(f"{found}. Remove them, or add a column that tells them apart.")
        table.warnings.append(f"{found}. They were added up; remove them if they are copies.")


def _described(form: forms.Form, layout: Layout, lag: int) -> list[str]:
    second = form.report or form.delay
    reports = repr(second) if second else f"one column each, {form.values[0]!r} to {form.values[-1]!r}"
    notes = [f"Events: {form.date!r}. {'Delays' if form.delay else 'Reports'}: {reports}."]
    if not form.values:
        notes.append("A line list: each row is one event.")
    if form.is_cut_short:
        notes.append(f"The reports in {quoted(form.unused)} have no date, and were left out.")
    naming = [*filter(None, [layout.keys.location]), *(layout.keys.divisions if layout.keys.apart else ())]
    notes.append(f"Locations: {quoted(naming)}." if naming else "One location; --location-column splits it.")
    if layout.keys.divisions and not layout.keys.apart:
        notes.append(f"Summed over {quoted(layout.keys.divisions)}, or took the total where there is one.")
    if lag:
        notes.append(f"No report comes sooner than {counted(lag, 'day')}, so delays are counted from then.")
    return notes
