"""Entries or vintages laid out by date and delay, with what an absent entry means."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from epijax.data.counts import Counts
from epijax.data.files import limits
from epijax.data.tables.observations import Entries
from epijax.data.triangles.forms import TWO_DATES
from epijax.data.triangles.triangle import Triangles, changes
from epijax.errors import InputError

# Later reports are counted at this delay, so that a long history stays small.
LONGEST_DAYS = 364
# With fewer counts a date than this, a date with none is no surprise.
_FEW = 5


@dataclass(frozen=True, eq=False)
class Grid:
    """The `row` and `delay` of each entry, in steps, and the calendar of the rows."""

    row: np.ndarray
    delay: np.ndarray
    dates: np.ndarray
    report_dates: np.ndarray
    lag: int

    @property
    def shape(self) -> tuple[int, int]:
        return len(self.dates), int(self.delay.max()) + 1

    def by_report(self, entries: Entries) -> np.ndarray:
        """Each owner's sum of the entries that came by each of the report dates, and after the one before."""
        sums, rows = np.zeros((len(entries.labels), len(self.dates))), self.report_dates[:-1]
        np.add.at(sums, (entries.owners, rows.searchsorted(entries.reports)), np.nan_to_num(entries.values))
        return sums


def grid_of(entries: Entries, step: int, today: np.datetime64) -> Grid:
    """Delays count from the shortest in the data, and the rows run to the date that is first reported today."""
    first = entries.days.min()
    row = (entries.days - first).astype(int) // step
    report_days = np.unique(entries.reports)
    # Daily reports of weekly counts fall into weeks that end today, so that the last is as long as the others.
    is_daily = len(report_days) > 2 and np.median(np.diff(report_days).astype(int)) < 5
    shift = step - 1 - int((today - first).astype(int)) % step if is_daily else 0
    report, last = (((days - first).astype(int) + shift) // step for days in (entries.reports, today))
    lag = int((report - row).min())
    steps = np.arange(last - lag + 1)
    report_dates = today - (steps[::-1] * step).astype("timedelta64[D]")
    if not is_daily:
        report_dates[report - lag] = first
        np.maximum.at(report_dates, report - lag, entries.reports)
    delay = np.minimum(report - row - lag, LONGEST_DAYS // step)
    return Grid(row, delay, first + (steps * step).astype("timedelta64[D]"), report_dates, lag * step)


def standing_of(grid: Grid, entries: Entries, *, cumulative: bool) -> np.ndarray:
    """The counts as they stood, laid out (owner, date, delay)."""
    shape = (len(entries.labels), *grid.shape)
    cell = np.ravel_multi_index((entries.owners, grid.row, grid.delay), shape)
    known = ~np.isnan(entries.values)
    if cumulative:
        standing = np.full(shape, np.nan)
        order = np.flatnonzero(known)[np.argsort(entries.reports[known], kind="stable")]
        newest = pd.Series(entries.values[order]).groupby(cell[order]).last()
        standing.flat[newest.index.to_numpy()] = newest.to_numpy()
        return standing
    standing = np.bincount(cell[known], entries.values[known], np.prod(shape)).reshape(shape).cumsum(axis=-1)
    standing.flat[np.setdiff1d(cell[~known], cell[known])] = np.nan
    return np.where(_covered(grid, entries.values), standing, np.nan)


def _covered(grid: Grid, values: np.ndarray) -> np.ndarray:
    """The cells in which no entry means zero, laid out (date, delay)."""
    rows, width = grid.shape
    listed = ~np.isnan(values)
    dates, reports = np.zeros(rows, bool), np.zeros(rows + width, bool)
    dates[grid.row[listed]] = reports[(grid.row + grid.delay)[listed]] = True
    if not np.any(values == 0):
        # Zeros are left out, so a date without entries had no counts, unless the table evidently ends before it.
        last = grid.row.max()
        typical = np.quantile(grid.delay, 0.5)
        is_sparse = np.nansum(values[grid.row > last - 7]) < 7 * _FEW
        dates[: rows if is_sparse or rows - last <= typical + 2 else last + 1] = True
        reports[reports.argmax() : rows] = True
    return dates[:, None] & reports[np.add.outer(np.arange(rows), np.arange(width))]


def last_change(standing: np.ndarray) -> int:
    """The index of the last report date that changed a count or brought a new date."""
    _, row, delay = np.nonzero(changes(standing))
    begun = np.flatnonzero(~np.isnan(standing).all(axis=(0, 2)))
    return int(max((row + delay).max(initial=0), begun.max(initial=0)))


def from_vintages(counts: Counts, days: int | None = None) -> Triangles:
    """Triangles from the vintages of the last `days`. Delays count from the vintage in which a date was newest."""
    if len(counts.vintages) < 2:
        raise InputError(
            f"These counts have only one date each, so they do not show how late reports come. {TWO_DATES}"
        )
    spans = np.concatenate([series.span[series.span > 0] for series in counts.values()])
    step = 7 if len(spans) and np.median(spans) >= 7 else 1
    ends = [series.dates[series.span == step] for series in counts.values()]
    if not (ends := [dates for dates in ends if len(dates)]):
        raise InputError("These counts are neither daily nor weekly, which a nowcast needs.")
    today = max(dates[-1] for dates in ends)
    dates = pd.date_range(today, min(own[0] for own in ends), freq=f"-{step}D", unit="ns")[::-1]
    width = min(len(dates), LONGEST_DAYS // step + 1)
    limits.refuse_over("The set of vintages", len(counts) * len(dates) * width, limits.CELLS, "cells")
    standing = {name: np.full((len(dates), width), np.nan) for name in counts}
    published = {}
    for vintage in counts.vintages:
        if days is not None and (counts.vintages[-1] - vintage).days > days:
            continue
        then = counts.as_of(vintage)
        # A lone date cannot show its rhythm.
        whole = {name: (series.span == step) | (len(series.span) == 1) for name, series in then.items()}
        rows = {name: dates.get_indexer(series.dates[whole[name]]) for name, series in then.items()}
        newest = max((row.max(initial=-1) for row in rows.values()), default=-1)
        published[newest] = vintage
        for name, row in rows.items():
            values = then[name].new[whole[name]][row >= 0]
            standing[name][row[row >= 0], np.minimum(newest - row[row >= 0], width - 1)] = values
    lag = counts.vintages[-1] - today
    known_on = pd.DatetimeIndex([published.get(row, date + lag) for row, date in enumerate(dates)]).as_unit("ns")
    # A date that no vintage ended on was known no later than the next one.
    known_on = pd.DatetimeIndex(np.minimum.accumulate(known_on.to_numpy()[::-1])[::-1])
    populations = {name: series.population for name, series in counts.items() if series.population}
    about = (counts.measure, populations, counts.inputs, counts.notes, counts.warnings)
    return Triangles(standing, dates, known_on, step, *about, unit=counts.unit)
