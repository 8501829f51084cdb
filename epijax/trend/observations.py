"""A location's sample as padded arrays: what the likelihood sees."""

from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from epijax.data import Series
from epijax.errors import InputError

LEAST_DAYS = 21
LEAST_OBSERVATIONS = 8
# Lengths are rounded up to one of a few sizes, so that locations share compiled code.
_SHORT, _BLOCK = 128, 384
_LONGEST_SILENCE = 13
# A Poisson count with this mean is zero one time in fifty.
_UNLIKELY_TO_MISS = 4.0


class Observations(NamedTuple):
    """Consecutive periods of reporting. Period i runs from edges[i] to edges[i + 1].

    Day d covers d - 0.5 to d + 0.5, and day 0 is the threshold date. `observed` is 0 for unknown
    periods and for padding. `total` is the final cumulative count, and `before` the count before the first period.
    """

    edges: Any
    counts: Any
    observed: Any
    total: Any
    before: Any
    days: Any

    @property
    def spans(self) -> Any:
        return self.edges[1:] - self.edges[:-1]

    @property
    def middles(self) -> Any:
        return (self.edges[1:] + self.edges[:-1]) / 2

    def unpadded(self) -> "Observations":
        length = np.flatnonzero(self.observed)[-1] + 1
        return self._replace(
            edges=self.edges[: length + 1], counts=self.counts[:length], observed=self.observed[:length]
        )


def first_day(series: Series, threshold: float, lead_in: int = 0) -> int:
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
    sample = series.new[max(first - lead_in, 0) :]
    if len(sample) < LEAST_DAYS or np.isfinite(sample).sum() < LEAST_OBSERVATIONS:
        when = f"from up to {lead_in} days before" if lead_in else "once"
        raise InputError(
            f"it has {len(sample)} days with {np.isfinite(sample).sum()} counts {when} its total reaches "
            f"{threshold:g}, and a trend needs at least {LEAST_DAYS} days and {LEAST_OBSERVATIONS} counts. "
            "Give a longer series."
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


def without_unlikely_zeros(series: Series, first: int, unlikely: float = _UNLIKELY_TO_MISS) -> Series:
    """The series with each run of zeros that chance can hardly explain joined to the report after it.

    Such zeros are days without a report. Left alone they would pass for noise, and the reports that make
    up for them would pull the trend too high. At the very end, where no report follows, they are unknown.
    A run is unlikely if the days around it lead one to expect `unlikely` counts or more.
    """
    new, spans = series.new.copy(), series.span.copy()
    around = pd.Series(np.maximum(np.nan_to_num(new), 0)).rolling(15, center=True, min_periods=1).mean().to_numpy()
    is_zero = np.pad((new == 0) & (spans == 1) & (np.arange(len(new)) > first), 1)
    for begin, end in np.flatnonzero(np.diff(is_zero)).reshape(-1, 2):
        if end - begin > _LONGEST_SILENCE or around[begin:end].sum() < unlikely:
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


def from_series(series: Series, first: int, lead_in: int = 0) -> Observations:
    """The sample from `lead_in` days before the threshold date, which is at index `first`."""
    ends = np.flatnonzero(np.isfinite(series.new) & (np.arange(len(series.new)) >= first - lead_in))
    total, before = series.cumulative[-1], series.cumulative[ends[0]] - series.new[ends[0]]
    return from_counts(ends - first, series.span[ends], series.new[ends], total, before, len(series.new) - first)


def from_counts(
    ends: np.ndarray, spans: np.ndarray, counts: np.ndarray, total: float, before: float, days: float
) -> Observations:
    """From counts that each cover `spans` days up to the day in `ends`."""
    # Unknown days are periods of their own, so that the regime moves on through them.
    every = np.arange(ends[0], ends[-1] + 1)
    following = np.searchsorted(ends, every)
    last_days = every[(every == ends[following]) | (every <= (ends - spans)[following])]
    last_days = np.append(last_days, ends[-1] + 1 + np.arange(_padded(len(last_days)) - len(last_days)))
    observed, values = np.isin(last_days, ends), np.zeros(len(last_days))
    values[observed] = counts
    edges = np.append(ends[0] - spans[0], last_days) + 0.5
    return Observations(edges, values, observed.astype(float), float(total), float(before), float(days))


def padded_days(days: float) -> np.ndarray:
    """Day numbers from 0, running on past `days` to one of the shared lengths."""
    return np.arange(float(_padded(int(days))))


def _padded(length: int) -> int:
    return _SHORT if length <= _SHORT else -(-length // _BLOCK) * _BLOCK
