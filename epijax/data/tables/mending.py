"""Faults of running totals that are no revisions: restarts, zeros in place of blanks, and dips that rebound."""

from dataclasses import replace

import numpy as np

from epijax.data.files.text import counted
from epijax.data.tables.observations import DAY, Observations
from epijax.data.tables.omissions import figure

# Smaller falls are ordinary corrections.
_SMALLEST_FALL, _SMALLEST_RESTART = 10, 50
_LONGEST_DIP = 7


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
