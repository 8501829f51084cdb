"""What a reader should know about a series: gaps, negative days, backlogs and reporting rhythm."""

import numpy as np

from epijax.data.counts import Series
from epijax.data.files.text import counted

_NEIGHBOURS = 14
_BACKLOG_RATIO, _SMALLEST_BACKLOG = 6, 50
_FAST_GROWTH = 1.5
_LONG_SILENCE, _BUSY_MONTH = 28, 100


def findings(series: Series) -> list[str]:
    days = series.dates.to_numpy().astype("datetime64[D]")
    if not (series.span > 0).any():
        return ["No counts in this period."]
    checks = (_rhythm, _gaps, _negatives) + (_silence, _dips, _backlogs) * series.unit.is_count
    notes = [note for check in checks for note in check(series, days)]
    if series.before and series.unit.is_total:
        notes.append(f"{series.before:,.0f} were counted before the first known day.")
    return notes


def _rhythm(series: Series, days: np.ndarray) -> list[str]:
    totals = np.flatnonzero(series.span > 1)
    if not len(totals):
        return []
    spans, noun = series.span[totals], "total" if series.unit.is_total else "mean"
    usual = int(np.bincount(spans).argmax())
    weekly = totals[spans == 7]
    if usual == 7 and len(weekly) >= 0.9 * (series.span > 0).sum():
        note = f"Weekly {noun}s, {len(totals):,} in all, each for the days that end on its date."
    else:
        lengths = f"{spans.min()} to {spans.max()} days, most often {usual}" if np.ptp(spans) else f"{usual} days"
        dates = f"on {days[totals[0]]}" if len(totals) == 1 else f"from {days[totals[0]]} to {days[totals[-1]]}"
        note = f"Not reported daily: {counted(len(totals), noun)} of {lengths}, {dates}."
        if len(weekly) >= 4:
            note += f" {len(weekly)} are weekly, from {days[weekly[0]]} to {days[weekly[-1]]}."
    if zeros := int(((series.reported == 0) & (series.span == 0)).sum()):
        note += f" {counted(zeros, 'zero')} on days that are regularly zero count as days without a report."
    return [note]


def runs(mask: np.ndarray) -> np.ndarray:
    """Where each run of true values begins and stops, as rows."""
    return np.flatnonzero(np.diff(mask, prepend=False, append=False)).reshape(-1, 2)


def _gaps(series: Series, days: np.ndarray) -> list[str]:
    unknown = series.unknown
    if not unknown.any():
        return []
    begins, stops = runs(unknown).T
    longest = np.argmax(stops - begins)
    first, last = days[begins[longest]], days[stops[longest] - 1]
    stretch = f"{first}" if first == last else f"{first} to {last}"
    where = stretch if len(begins) == 1 else f"in {len(begins):,} gaps, the longest {stretch}"
    return [f"{counted(int(unknown.sum()), 'unknown day')} ({where}), not taken as zero."]


def _silence(series: Series, days: np.ndarray) -> list[str]:
    """Epidemics fade; counts that stop short were probably no longer published."""
    last = np.flatnonzero(series.new > 0)[-1:]
    if not len(last) or series.span[last[0] + 1 :].sum() < _LONG_SILENCE:
        return []
    month = np.nan_to_num(series.new[max(last[0] - 27, 0) : last[0] + 1])
    if month.sum() < _BUSY_MONTH or month[-7:].sum() < month.sum() / 8:
        return []
    return [
        f"Only zeros after {days[last[0]]}, though the four weeks before had {month.sum():,.0f}. "
        "If reporting stopped then, give that date as --end."
    ]


def _dips(series: Series, days: np.ndarray) -> list[str]:
    dips = np.flatnonzero((series.reported < 0) & (series.new != series.reported))
    if not len(dips):
        return []
    first = f"{'the first ' if len(dips) > 1 else ''}{series.reported[dips[0]]:,.0f} on {days[dips[0]]}"
    return [f"{counted(len(dips), 'fall')} ({first}) joined to a rise of about as much, as one total of several days."]


def _negatives(series: Series, days: np.ndarray) -> list[str]:
    count = int((series.new < 0).sum())
    if not count:
        return []
    worst = np.nanargmin(series.new)
    largest = f"{'the largest ' if count > 1 else ''}{series.new[worst]:,.6g} on {days[worst]}"
    return [f"{counted(count, 'negative day')} ({largest}), kept as reported."]


def backlogs(new: np.ndarray, span: np.ndarray) -> np.ndarray:
    """The days whose count, per day covered, is far above the upper quartile of the 14 on either side.

    Fast growth is no backlog. `new` and `span` are as in a Series.
    """
    known = np.flatnonzero(span > 0)
    if len(known) <= _NEIGHBOURS:
        return known[:0]
    rates = (new[known] / span[known]).clip(0)
    near = np.lib.stride_tricks.sliding_window_view(np.pad(rates, _NEIGHBOURS, "reflect"), 2 * _NEIGHBOURS + 1)
    large = np.flatnonzero(new[known] >= _SMALLEST_BACKLOG)
    quartile = np.sort(near[large], axis=1)[:, 3 * _NEIGHBOURS // 2]
    high = large[rates[large] > _BACKLOG_RATIO * quartile]
    levels = rates + 1 / span[known]
    streaks = np.split(high, np.flatnonzero(np.diff(high) > 1) + 1)
    return known[[at for streak in streaks if len(streak) and not _grew(levels, streak[0]) for at in streak]]


def _backlogs(series: Series, days: np.ndarray) -> list[str]:
    found = backlogs(series.new, series.span)
    if not len(found):
        return []
    largest = sorted(found[np.argsort(-series.new[found])[:3]])
    listed = ", ".join(f"{series.new[day]:,.0f} on {days[day]}" for day in largest)
    among = "among them " if len(found) > 3 else ""
    return [f"{counted(len(found), 'likely backlog')} ({among}{listed}), kept as reported."]


def _grew(levels: np.ndarray, at: int) -> bool:
    """Whether the step to `at` is one of three steep rises in a row, and not out of line with the others."""
    padded = np.pad(levels, 3, "edge")[at : at + 6]
    steps = padded[1:] / padded[:-1]
    before, after = steps[:2], steps[3:]
    if before.min() >= _FAST_GROWTH and steps[2] <= 3 * before.max() and after[0] >= 0.5:
        return True
    return bool(after[0] >= _FAST_GROWTH and max(after[1], before[1]) >= _FAST_GROWTH)
