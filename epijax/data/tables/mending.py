"""What a file leaves out or garbles: absent days, and running totals that go stale, restart, lapse or dip."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from epijax.data.files.text import counted
from epijax.data.tables.dating import step_of
from epijax.data.tables.layouts import Layout
from epijax.data.tables.measures import is_twin
from epijax.data.tables.numbers import MISSING
from epijax.data.tables.observations import DAY, Entries, Observations
from epijax.data.tables.omissions import Account, figure

# Smaller falls are ordinary corrections.
_SMALLEST_FALL, _SMALLEST_RESTART = 10, 50
_LONGEST_DIP = 7
_SMALL_COUNT = 3


def mend_totals(observations: Observations) -> tuple[Observations, list[str]]:
    """Totals that go on across each restart and are unknown where they lapse to zero, and what was done."""
    if not observations.cumulative:
        return observations, []
    known = np.flatnonzero(~np.isnan(observations.values))
    days, totals = observations.days[known], observations.values[known]
    mended, lapses, notes = totals.copy(), [], []
    falls = np.flatnonzero((totals[:-1] >= _SMALLEST_FALL) & (totals[1:] <= 0.25 * totals[:-1])) + 1
    for at in falls.tolist():
        height = totals[max(at - 2, 0) : at].min() or totals[at - 1]
        resumes = at + int(np.argmax(np.append(totals[at:] != 0, True)))
        begins = resumes < len(totals) and _could_begin(days, totals, at, resumes, height)
        turns_month = days[at].astype("datetime64[M]") != days[at - 1].astype("datetime64[M]")
        if totals[at] == 0 and not begins:
            mended[at:resumes] = np.nan
            lapses.append((at, resumes - at))
        elif begins and (height >= _SMALLEST_RESTART or turns_month):
            mended[at:] += totals[at - 1]
            notes.append(f"The total restarts on {days[at]}; the {figure(totals[at - 1])} before were carried over.")
    if lapses:
        first, zeros = lapses[0][0], counted(sum(length for _, length in lapses), "zero")
        notes.append(
            f"The total falls from {figure(totals[first - 1])} to 0 on {days[first]}; {zeros} taken as unknown."
        )
    values = observations.values.copy()
    values[known] = mended
    return replace(observations, values=values), notes


def _could_begin(days: np.ndarray, totals: np.ndarray, fall: int, first: int, height: float) -> bool:
    """Whether the first total after a fall is like the recent rises, and the next do not leap back."""
    recent = slice(max(fall - 15, 0), fall)
    rates = np.diff(totals[recent]) / (np.diff(days[recent]) / DAY)
    rate = np.median(rates[rates > 0]) if (rates > 0).any() else 0
    expected = rate * (days[first] - days[fall - 1]) / DAY
    leaps = np.diff(totals[first : first + _LONGEST_DIP]) >= max(0.6 * height, 4 * expected)
    return bool(totals[first] <= min(4 * expected + 5, 0.5 * height) and not leaps.any())


def pool_dips(new: np.ndarray, span: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Join a large negative count to the excess that it undoes, or that undoes it, as one total of several days."""
    new, span = new.copy(), span.copy()
    for day in np.flatnonzero(new <= -_SMALLEST_FALL):
        known = np.flatnonzero(span > 0)
        if not span[day]:
            continue
        at, fall = int(np.searchsorted(known, day)), -new[day]
        near = known[max(at - _LONGEST_DIP, 0) : at + _LONGEST_DIP + 1]
        usual = np.quantile((new[near] / span[near]).clip(0), 0.6)
        if fall < 2 * usual * span[day]:
            continue
        for other in sorted(near[new[near] >= 0.9 * fall], key=lambda other: (abs(other - day), -new[other])):
            first, last = min(day, other), max(day, other)
            total, length = np.nansum(new[first : last + 1]), span[first : last + 1].sum()
            is_unbroken = length == last - first + span[first]
            restores = (
                abs(new[other] - fall - usual * (span[day] + span[other])) <= 0.5 * fall + usual * span[other] / 2
            )
            if is_unbroken and restores and total >= 0:
                new[first:last], span[first:last] = np.nan, 0
                new[last], span[last] = total, length
                break
    return new, span


def calendar(days: np.ndarray, start: np.datetime64 | None = None, end: np.datetime64 | None = None) -> np.ndarray:
    """Every day or week on which a table with these distinct dates could have had a row."""
    first, last = min(days[0], start or days[0]), max(days[-1], end or days[-1])
    every = np.arange(first, last + DAY)
    return every[(every - days[0]).astype(int) % np.gcd(step_of(days), np.gcd.reduce(np.diff(days).astype(int))) == 0]


def with_zeros(observations: Observations, days: np.ndarray) -> Observations:
    """Nothing new on those of `days` that have no row."""
    values = observations.on(days, absent=0.0)
    if observations.cumulative:
        listed = np.isin(days, observations.days)
        values = values[np.maximum.accumulate(np.where(listed, np.arange(len(days)), 0))]
    return replace(observations, days=days, values=values)


def doubt_gaps(series: Sequence[Observations], days: np.ndarray, account: Account, *, has_zeros: bool) -> None:
    """Absent dates are unknown, but they may be zeros if they lie among small counts, or part of the next count."""
    every, beside, step, steps = calendar(days), [], step_of(days), np.diff(days) / DAY
    for each in series:
        gaps = np.flatnonzero(np.diff(np.searchsorted(every, each.days)) > 1)
        beside += np.fmin(each.values[gaps], each.values[gaps + 1]).tolist()
    if not has_zeros and beside and np.mean(np.array(beside) <= _SMALL_COUNT) >= 0.5:
        account.doubt(
            "no count is zero and dates are missing among small counts, as if days with none were left out. "
            "They were read as unknown, which makes fits too high. If they are zeros, give --absent-zero"
        )
    elif len(steps) > 1 and (
        step == 1 < np.median(steps) or np.convolve(steps > max(1.5 * step, 7), [1] * 3).max() == 3
    ):
        account.doubt(
            "the dates keep no one rhythm, and the long gaps were read as unknown. If a count covers the gap before "
            "it, give running totals, or a column each of start and end dates"
        )


def without_stale_totals(layout: Layout, entries: Entries) -> Entries:
    """A total that repeats beside an empty cell for the new count was carried forward, as the WHO's are."""
    table = layout.table
    twin = next((column for column in table.columns if layout.counts and is_twin(column, layout.counts[0])), None)
    if twin is None or layout.wide or entries.vintages is not None:
        return entries
    blank = table.cells.index[table.says(twin, lambda text: text.lower() in MISSING)]
    before = pd.Series(entries.values).groupby(entries.owners).shift().to_numpy()
    stale = np.isin(entries.rows, blank) & (entries.values == before) & (entries.values > 0)
    if not stale.any() or len(blank) == len(table.cells):
        return entries
    table.notes.append(f"Where {twin!r} is empty and the total repeats, the count is unknown, not zero.")
    return replace(entries, values=np.where(stale, np.nan, entries.values))
