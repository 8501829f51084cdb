"""From a place's observations to its Series: new counts on consecutive days, each with the days that it covers."""

from dataclasses import replace
from functools import partial

import numpy as np
import pandas as pd

from epijax.data.counts import Series
from epijax.data.findings import findings, runs
from epijax.data.places.names import Place
from epijax.data.tables.dating import step_of
from epijax.data.tables.mending import mend_totals, pool_dips
from epijax.data.tables.observations import DAY, Observations
from epijax.data.tables.publishers import US_COUNTY
from epijax.data.tables.vocabulary import words_of

WEEK = 7
# A weekday is silent when it is zero week after week although this many counts were to be expected.
# Chance would do that with probability exp(-12). One week adds at most 4, so a lone backlog proves nothing.
_EXPECTED_IF_SILENT, _MOST_FROM_ONE_WEEK = 12.0, 4.0
_LONGEST_SILENCE = 20


def mended_until(place: Place, last: np.datetime64) -> tuple[Observations, list[str]]:
    """Counts move among counties, and out of a place called Unknown, so their totals may truly fall to nothing."""
    observations = place.observations.until(last)
    is_reassigned = place.kind == US_COUNTY or words_of(place.name) & {"unknown", "unassigned", "pending"}
    return (observations, []) if is_reassigned else mend_totals(observations)


def to_series(
    name: str, place: Place, start: np.datetime64 | None, warnings: tuple[str, ...], end: pd.Timestamp
) -> Series:
    """The series as the observations up to `end` alone would give it."""
    last = np.datetime64(end.date())
    observations = place.observations.until(last)
    mended, repairs = mended_until(place, last)
    if not len(observations.days) or (start is not None and observations.days[-1] < start):
        # One unknown day, so that a location with no data is still a series.
        day = last if start is None else min(start, last)
        series = _daily(name, Observations(np.array([day]), np.full(1, np.nan)))
    else:
        series = _daily(name, mended) if start is None else _from_day(_daily(name, mended), start)
    unit = observations.unit
    series = replace(series, population=place.population, code=place.code if place.found_by_code else "", unit=unit)
    notes = [*warnings, *place.notes, *repairs, *findings(series)]
    if unit.is_count and place.population and series.cumulative[-1] > place.population:
        notes.append(f"The counts exceed the population of {place.population:,.0f}; check both.")
    series = replace(series, notes=tuple(notes))
    # Members are left behind: series are sent to worker processes.
    reread = partial(to_series, name, replace(place, observations=observations, members=()), start, warnings)
    object.__setattr__(series, "_reread", reread)
    return series


def _daily(name: str, observations: Observations) -> Series:
    """`observations` must have at least one row."""
    known = ~np.isnan(observations.values)
    days, values, before = observations.days[known], observations.values[known], 0.0
    period = observations.period or step_of(observations.days)
    if observations.cumulative:
        opening = observations.days[:1] if observations.abuts and not known[0] else days[:1] - period * DAY
        spans = np.diff(days, prepend=opening).astype(int)
        values = np.diff(values, prepend=0.0)
        # The first total holds everything so far. It is a new count only if it is like the next few.
        if len(values) and values[0] > 10 + 2 * spans[0] * np.max(values[1:4] / spans[1:4], initial=0):
            before, days, values, spans = float(values[0]), days[1:], values[1:], spans[1:]
    elif observations.abuts:
        spans = np.diff(observations.days, prepend=observations.days[:1] - DAY).astype(int)[known]
    else:
        spans = _spans_of_new_counts(days, values, period)
    # An empty first row is an unknown period, or else only marks where the first begins.
    lead = -int(len(observations.days) > 1) if observations.abuts else 0 if observations.cumulative else period - 1
    first = np.min(days - (spans - 1) * DAY, initial=observations.days[0] - lead * DAY)
    reported = np.full(int((observations.days[-1] - first).astype(int)) + 1, np.nan)
    span = np.zeros(len(reported), int)
    positions = (days - first).astype(int)
    reported[positions], span[positions] = values, spans
    new, span = _pool_silent_days(reported, span) if observations.unit.is_total else (reported.copy(), span)
    if observations.unit.is_count and not observations.as_published:
        new, span = pool_dips(new, span)
    return Series(name, pd.date_range(first, periods=len(new), unit="ns"), new, span, reported, before)


def _from_day(daily: Series, start: np.datetime64) -> Series:
    """The days from `start` on. A total that began earlier counts as before them."""
    cut = daily.dates.searchsorted(start)
    new, span, reported = daily.new[cut:].copy(), daily.span[cut:].copy(), daily.reported[cut:].copy()
    straddles = span > np.arange(len(span)) + 1
    before = daily.before + np.nansum(daily.new[:cut]) + new[straddles].sum()
    for day in np.flatnonzero(straddles):
        reported[: day + 1] = np.nan
    new[straddles], span[straddles] = np.nan, 0
    return Series(daily.location, daily.dates[cut:], new, span, reported, float(before))


def _spans_of_new_counts(days: np.ndarray, values: np.ndarray, period: int) -> np.ndarray:
    """A missing date is an unknown day, unless the spacing or the counts show that totals cover it."""
    period = max(period, step_of(days))
    gaps = np.diff(days, prepend=days[:1] - period * DAY).astype(int)
    if period > 1:
        return np.where(gaps < 1.5 * period, gaps, period)
    spans = np.ones(len(days), int)
    # A change from daily to weekly rows shows as three or more weekly steps in a row.
    thrice = (gaps[2:] == WEEK) & (gaps[1:-1] == WEEK) & (gaps[:-2] == WEEK)
    for offset in range(3):
        spans[offset : offset + len(thrice)][thrice] = WEEK
    spans[:1] = spans[1:2].max(initial=1)
    # Where weekends are left out, a Monday holds three days only if it far exceeds the days beside it.
    after = np.flatnonzero((gaps[1:-1] == 3) & (days[1:-1].astype(int) % WEEK == 4)) + 1
    beside = (values[after - 1] + values[after + 1]) / 2
    if len(after) >= 3 and beside.sum() >= 20 and np.median((values[after] + 1) / (np.abs(beside) + 1)) >= 2:
        spans[(gaps == 3) & (days.astype(int) % WEEK == 4)] = 3
    return spans


def _silent_days(reported: np.ndarray, span: np.ndarray) -> np.ndarray:
    """Zeros that stand for "nothing published": the same weekday is zero week after week while others are not."""
    zero = (reported == 0) & (span == 1)
    window = np.ones(WEEK) / WEEK
    rate = np.convolve(np.nan_to_num(reported).clip(0), window)[WEEK // 2 :][: len(reported)]
    # Days in order of weekday, so that a streak of zero Sundays is one run.
    order = np.argsort(np.arange(len(reported)) % WEEK, kind="stable")
    expected = np.minimum(rate, _MOST_FROM_ONE_WEEK) * zero
    # A month without any count ends a streak, so that one era's habit is not read into another.
    goes_on = zero & (np.convolve(rate, np.ones(3 * WEEK + 2))[3 * WEEK // 2 + 1 :][: len(zero)] > 0)
    streak = np.cumsum(~goes_on[order] | (order < WEEK))[np.argsort(order)]
    return zero & (np.bincount(streak, expected)[streak] >= _EXPECTED_IF_SILENT)


def _pool_silent_days(reported: np.ndarray, span: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Let each count cover the run of zeros before it, if that run has a silent day."""
    silent = _silent_days(reported, span)
    new, span = reported.copy(), span.copy()
    for begin, stop in runs((reported == 0) & (span == 1)) if silent.any() else ():
        is_last = stop == len(new)
        if stop - begin > _LONGEST_SILENCE or begin == 0:
            # A long quiet spell is real zeros, and then the usual wait for the count that ends it.
            if is_last:
                continue
            begin = max(begin, stop - WEEK + 1)
        if not silent[begin:stop].any() or not (is_last or span[stop] == 1):
            continue
        new[begin:stop], span[begin:stop] = np.nan, 0
        if not is_last:
            span[stop] += stop - begin
    return new, span
