"""A location's sample as padded arrays: what the likelihood sees."""

from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from epijax.data import Series
from epijax.errors import InputError

LEAST_DAYS = 21
LEAST_REPORTS = 8
# Lengths are rounded up to one of a few sizes, so that locations share compiled code.
_SHORT, _BLOCK = 128, 384
_LONGEST_SILENCE = 13
# A Poisson count with this mean is zero one time in fifty.
_UNLIKELY_TO_MISS = 4.0


class Reports(NamedTuple):
    """Consecutive periods of reporting. Period i runs from edges[i] to edges[i + 1].

    Day d covers d - 0.5 to d + 0.5, and day 0 is the threshold date. `observed` is 0 for unknown
    periods and for padding. `weekdays[i, k]` is the share of period i that falls on weekday k.
    `total` is the final cumulative count, and `before` the count before the first period.
    """

    edges: Any
    counts: Any
    observed: Any
    weekdays: Any
    total: Any
    before: Any
    days: Any

    @property
    def spans(self) -> Any:
        return self.edges[1:] - self.edges[:-1]

    @property
    def middles(self) -> Any:
        return (self.edges[1:] + self.edges[:-1]) / 2


def first_day(series: Series, threshold: float) -> int:
    """The index of the threshold date. Refuses a series that is too small or too short to fit."""
    cumulative = series.cumulative
    reached = np.flatnonzero((cumulative >= threshold) & np.isfinite(series.new))
    if not len(reached) or cumulative[-1] < threshold:
        final = cumulative[-1] if len(cumulative) else 0
        raise InputError(
            f"its total is {final:,.0f}, and a trend starts once it reaches {threshold:g}. "
            "Give a longer series, or lower --threshold."
        )
    first = int(reached[0])
    days, reports = len(series.new) - first, int(np.isfinite(series.new[first:]).sum())
    if days < LEAST_DAYS or reports < LEAST_REPORTS:
        raise InputError(
            f"it has {days} days with {reports} reports once its total reaches {threshold:g}, and a trend "
            f"needs at least {LEAST_DAYS} days and {LEAST_REPORTS} reports. Give a longer series."
        )
    if not np.nansum(np.maximum(series.new[first + 1 :], 0)) > 0:
        raise InputError(f"it reports nothing after its total reaches {threshold:g}. Lower --threshold.")
    return first


def with_zeros(series: Series) -> Series:
    """The series with the zeros of days without a report taken at face value."""
    known = np.flatnonzero(np.isfinite(series.reported))
    spans = np.zeros(len(series.span), int)
    spans[known] = np.clip(series.span[known], 1, np.diff(known, prepend=-len(spans)))
    return replace(series, new=series.reported, span=spans)


def without_unlikely_zeros(series: Series, first: int) -> Series:
    """The series with each run of zeros that chance can hardly explain joined to the report after it.

    Such zeros are days without a report. Left alone they would pass for noise, and the reports that make
    up for them would pull the trend too high. At the very end, where no report follows, they are unknown.
    """
    new, spans = series.new.copy(), series.span.copy()
    around = pd.Series(np.maximum(np.nan_to_num(new), 0)).rolling(15, center=True, min_periods=1).mean().to_numpy()
    is_zero = np.pad((new == 0) & (spans == 1) & (np.arange(len(new)) > first), 1)
    for begin, end in np.flatnonzero(np.diff(is_zero)).reshape(-1, 2):
        if end - begin > _LONGEST_SILENCE or around[begin:end].sum() < _UNLIKELY_TO_MISS:
            continue
        following = end + np.flatnonzero(spans[end:])[:1]
        if not len(following) or following[0] - spans[following[0]] < end:
            spans[following] += end - begin
            new[begin:end], spans[begin:end] = np.nan, 0
    return replace(series, new=new, span=spans)


def without_small_revisions(series: Series, first: int) -> Series:
    """The series with each negative report joined to the reports just before it, where they can absorb it.

    Dropping the revision as an outlier, and keeping the counts that it corrects, would pull the trend too high.
    """
    new, spans = series.new.copy(), series.span.copy()
    for end in np.flatnonzero(new < 0):
        begin = end - spans[end] + 1
        while np.nansum(new[begin : end + 1]) < 0 and begin - 1 > first and spans[begin - 1] and end - begin < 7:
            begin -= spans[begin - 1]
        if (total := np.nansum(new[begin : end + 1])) >= 0:
            new[begin:end], spans[begin:end] = np.nan, 0
            new[end], spans[end] = total, end - begin + 1
    return replace(series, new=new, span=spans)


def from_series(series: Series, first: int, lead_in: int = 0) -> Reports:
    """The sample from `lead_in` days before the threshold date, which is at index `first`."""
    values, spans = series.new, series.span
    ends = np.flatnonzero(np.isfinite(values) & (np.arange(len(values)) >= first - lead_in))
    opening = ends[0]
    # Unknown days are periods of their own, so that the regime moves on through them.
    covered = np.zeros(len(values) + 1, int)
    np.add.at(covered, np.maximum(ends - spans[ends] + 1, 0), 1)
    np.add.at(covered, ends + 1, -1)
    unknown = opening + np.flatnonzero(np.cumsum(covered)[opening : ends[-1]] == 0)
    last_days = np.union1d(ends, unknown)
    size = _padded(len(last_days))
    padding = last_days[-1] + 1 + np.arange(size - len(last_days))
    edges = np.concatenate([[opening - spans[opening]], last_days, padding]) - first + 0.5
    counts = np.concatenate([values[last_days], np.full(len(padding), np.nan)])

    days = np.arange(edges[0] + 0.5, edges[-1]).astype(int)
    weekdays = np.zeros((size, 7))
    np.add.at(weekdays, (np.searchsorted(edges, days) - 1, (series.dates[first].day_of_week + days) % 7), 1)
    return Reports(
        edges=edges,
        counts=np.nan_to_num(counts),
        observed=np.isfinite(counts).astype(float),
        weekdays=weekdays / weekdays.sum(1, keepdims=True),
        total=float(series.cumulative[-1]),
        before=float(series.cumulative[opening] - values[opening]),
        days=float(len(values) - first),
    )


def padded_days(days: float) -> np.ndarray:
    """Day numbers from 0, running on past `days` to one of the shared lengths."""
    return np.arange(float(_padded(int(days))))


def _padded(length: int) -> int:
    return _SHORT if length <= _SHORT else -(-length // _BLOCK) * _BLOCK
