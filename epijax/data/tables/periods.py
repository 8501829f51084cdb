"""Periods that are not just the steps between dates: months, quarters and years, or those of stated start dates."""

import re
from dataclasses import replace

import numpy as np

from epijax.data.files.text import counted
from epijax.data.tables import dating, vocabulary
from epijax.data.tables.layouts import Layout
from epijax.data.tables.observations import DAY, Entries
from epijax.data.tables.table import Table
from epijax.errors import InputError

_MONTH = "datetime64[M]"


def with_periods(layout: Layout, entries: Entries, *, cumulative: bool) -> Entries:
    """The entries with the first and last day of each, if they have such periods."""
    table, end = layout.table, layout.table.options.end
    # A running total on the first of a month may be that day's, whereas new counts are the month's.
    dated_by = (layout.dated_by or _dated_as(layout)) if cumulative else table.options.dated_by or "start"
    if (begins := _stated_begins(layout)) is not None:
        entries = replace(entries, begins=begins[table.cells.index.get_indexer(entries.rows)])
    elif months := _of_months(table, entries.days, dated_by):
        entries = replace(entries, begins=months[0], days=months[1])
    return entries if end is None else entries.where(entries.days <= end)


def _stated_begins(layout: Layout) -> np.ndarray | None:
    """Each row's first day, unless the steps between the last days say the same."""
    if layout.start is None:
        return None
    begins, step = dating.days_of(layout.table, [layout.start, *layout.date])[0], dating.step_of(layout.days) * DAY
    lengths = np.unique(layout.days - begins)
    if np.isnat(lengths).any() or (len(lengths) == 1 and lengths[0] in (step - DAY, step)):
        return None
    # Some files begin each period on the day that ends the last.
    shares_ends = np.isin(begins, layout.days).mean() > 0.5 and (begins < layout.days).all()
    return begins + shares_ends * DAY


def _of_months(table: Table, days: np.ndarray, dated_by: str | None) -> tuple[np.ndarray, np.ndarray] | None:
    """The first and last days of the months, quarters or years that dates on a month's first or last day stand for.

    A first day begins its period, with a warning if `dated_by` is None, or else ends the one before.
    """
    on_firsts = (days == days.astype(_MONTH)).all()
    shift = 0 * DAY if on_firsts else DAY
    edges = (days + shift).astype(_MONTH)
    gaps = np.diff(np.unique(edges)).astype(int)
    if not len(gaps) or not (edges == days + shift).all():
        return None
    length = int(np.gcd.reduce(gaps)) if len(gaps) > 1 or gaps[0] == 12 else 1
    begins = on_firsts and dated_by != "end"
    reading = f"Each date {'begins' if begins else 'ends'} {counted(length, 'month')}"
    # The same long gap twice running may be a longer period, or missing rows.
    is_even = not ((gaps[1:] == gaps[:-1]) & (gaps[1:] > length)).any()
    table.infer(reading, "by their spacing" * is_even, "a column each of start and end dates")
    if not begins:
        return (edges - length).astype(days.dtype) + DAY - shift, days
    if dated_by is None:
        table.infer("Each total runs to the end of the period that its date begins", "", "--dated-by start or end")
    return days, (edges + length).astype(days.dtype) - DAY


def _dated_as(layout: Layout) -> str | None:
    """'start' if a column's name or form shows that its dates stand for whole months, and 'end' if it says so."""
    column = layout.counts[0] if layout.wide else layout.date[-1]
    words, written = vocabulary.words_of(column), column if layout.wide else layout.table.cells[column].iloc[0]
    if words & vocabulary.PERIOD_END or vocabulary.names_vintage(column):
        return "end"
    has_no_day = re.fullmatch(r"\D*\d{4}\D*(?:\d\d?)?|Q\d\W\d{4}", written)
    return "start" if has_no_day or words & (vocabulary.PERIOD_START | vocabulary.CALENDAR) else None


def abutting(table: Table, entries: Entries, begins: np.ndarray, absent: float, *, cumulative: bool) -> Entries:
    """With an `absent` value for the days before a period that no other covers, so that each runs from the last."""
    follows = np.append(False, entries.owners[1:] == entries.owners[:-1])
    previous = np.where(follows, np.roll(entries.days, 1), begins - 2 * DAY)
    begins = np.where(follows & cumulative, previous + DAY, begins)  # the rise of a total covers any gap
    if (overlaps := (begins <= previous) & (previous < entries.days)).any():
        raise InputError(
            f"The period in row {entries.rows[overlaps][0]} of {table.name} overlaps the one before, so some would be "
            "counted twice. Choose periods that do not with --where, or give --rolling-sum."
        )
    gaps = np.flatnonzero(previous < begins - DAY)
    filled = entries.where(np.sort(np.append(np.arange(len(begins)), gaps)))
    is_gap = np.isin(np.arange(len(filled.days)), gaps + np.arange(len(gaps)))
    filled.days[is_gap], filled.values[is_gap] = begins[gaps] - DAY, np.where(follows[gaps], absent, np.nan)
    return filled
