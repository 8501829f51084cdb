"""From each location's days to one panel of weeks."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import pandas as pd
from numpy.lib.stride_tricks import sliding_window_view

from epijax.errors import InputError
from epijax.forecast.history import LATE_DRAWS, History, reports_weekly
from epijax.forecast.pooled.likelihood import Design
from epijax.forecast.pooled.model import WINDOW, YEAR, Start, running_mean, terms, to_growth

_FITTED_WEEKS = 2 * YEAR
_FEWEST_DAYS = 4  # known days that make a week
_LONGEST_SPAN = 10  # a longer total says too little about each of its weeks to be an observation
_PERSISTENCE, _WILDEST_SURPRISE = 0.7, 0.3
_JUMP, _FEWEST_WITNESSES = 0.5, 5
_NO_CEILING = 1e12


@dataclass(frozen=True, eq=False)
class Weeks:
    """One location's weeks, counted back from its last report, with the median of its late reports added."""

    history: History
    counts: np.ndarray
    exact: np.ndarray
    late: np.ndarray  # (draw, week) about that median
    notes: tuple[str, ...]


@dataclass(frozen=True, eq=False)
class Panel:
    """All locations. `behind` says how many weeks each one's last report is before the panel's last week."""

    places: Sequence[Weeks]
    behind: np.ndarray
    design: Design
    previous: np.ndarray  # (week, location) x in the week before each week of the design
    start: Start  # without its season
    late: np.ndarray  # (draw, *start.recent.shape)
    surprises: np.ndarray  # (week,) common change that the week before did not foretell

    @cached_property
    def index(self) -> dict[str, int]:
        """Each location's column."""
        return {place.history.location: index for index, place in enumerate(self.places)}

    def start_for(self, weeks: int) -> Start:
        """The start of paths that reach `weeks` beyond the panel."""
        known = len(self.surprises)
        return self.start._replace(
            season=_season(self.surprises, np.arange(known - len(self.start.known), known + weeks))
        )

    def dates(self, index: int) -> pd.DatetimeIndex:
        """The last day of each week of the design, for one location."""
        end = self.places[index].history.last_report + pd.Timedelta(weeks=int(self.behind[index]))
        return pd.date_range(end=end, periods=len(self.previous), freq="7D")


def weeks_of(history: History) -> Weeks:
    """Raises InputError with the reason that the location cannot join the pool."""
    series = history.series
    # In weekly reports, a backlog cannot be told from the start of a wave.
    daily = history.daily.to_numpy()
    if not reports_weekly(series):
        daily = np.where(daily < 0, np.nan, history.steady.to_numpy())
    days = _by_week(daily, np.nan)
    known = np.isfinite(days).sum(axis=-1)
    counts = 7 * np.nansum(days, axis=-1) / np.maximum(known, 1)
    counts[(known < _FEWEST_DAYS) | (counts < 0)] = np.nan
    if np.isfinite(counts).sum() < 2 or np.isnan(counts[-2:]).all():
        raise InputError(
            "A forecast needs two weeks of counts, and one of them among the last two. Wait for more data, "
            "or forecast from an earlier day with --end."
        )
    ends = np.flatnonzero(series.span[: len(daily)] > _LONGEST_SPAN)
    vague = np.zeros(len(daily), bool)
    for end in ends:
        vague[max(end + 1 - int(series.span[end]), 0) : end + 1] = True
    exact = np.isfinite(counts) & ~_by_week(vague, False).any(axis=-1)
    notes = () if exact[-2:].any() else ("The latest report spans several weeks, so the recent trend is a guess.",)

    late = _by_week(history.late, 0.0).sum(axis=-1)
    late = np.pad(late, ((0, 0), (len(counts), 0)))[:, -len(counts) :]
    typical = np.median(late, axis=0)
    return Weeks(history, np.maximum(counts + typical, 0), exact, (late - typical)[:, -2 * WINDOW :], notes)


def panel_of(places: Sequence[Weeks]) -> Panel:
    """Line the locations' weeks up, to the nearest week."""
    last = max(place.history.last_report for place in places)
    behind = np.array([round((last - place.history.last_report).days / 7) for place in places])
    length = int(max(len(place.counts) + lag for place, lag in zip(places, behind, strict=True)))
    counts, exact = np.full((length, len(places)), np.nan), np.zeros((length, len(places)), bool)
    for index, (place, lag) in enumerate(zip(places, behind, strict=True)):
        rows = slice(length - lag - len(place.counts), length - lag)
        counts[rows, index], exact[rows, index] = place.counts, place.exact
    first = int(np.isfinite(counts).any(axis=1).argmax())
    counts, exact = counts[first:], exact[first:]
    jumps = _jumps(counts)
    reported = counts[-1].copy()
    counts[-1] = np.where(jumps, np.maximum((reported + 1) * np.exp(-jumps) - 1, 0), reported)
    known = np.isfinite(counts)
    logs = pd.DataFrame(np.log1p(counts)).interpolate(limit_direction="both").to_numpy()

    seen, usual = known.cumsum(axis=0), np.expm1(logs)
    for week in range(1, len(logs)):
        usual[week] = np.where(known[week], running_mean(usual[week - 1], usual[week], seen[week]), usual[week - 1])
    padded = np.pad(logs, ((WINDOW - 1, 0), (0, 0)), mode="edge")
    windows = np.moveaxis(sliding_window_view(padded, WINDOW, axis=0), -1, -2)
    has_change = known & np.pad(known[:-1], ((1, 0), (0, 0)))
    common = np.asarray(terms(windows, usual, 0.0, has_change).predictors[:, 0, 0])
    surprises = (common - _PERSISTENCE * np.r_[0, common[:-1]]).clip(-_WILDEST_SURPRISE, _WILDEST_SURPRISE)

    before = terms(windows[:-1], usual[:-1], _season(surprises, np.arange(1, len(logs))), has_change[:-1])
    # A first change has nothing to predict it, and a run of zeros says nothing about growth.
    used = exact[1:] & exact[:-1] & (has_change[:-1] | (len(logs) == 2)) & (logs[1:] + logs[:-1] > 0)
    design = Design._make(part[-_FITTED_WEEKS:] for part in (*before, to_growth(np.diff(logs, axis=0)), used))

    back = min(int(known[::-1].argmax(axis=0).max()), len(logs) - 1)
    late = np.zeros((LATE_DRAWS, WINDOW + back, len(places)))
    for index, (place, lag) in enumerate(zip(places, behind, strict=True)):
        kept = min(place.late.shape[1], WINDOW + back - lag)
        late[:, WINDOW + back - lag - kept : WINDOW + back - lag, index] = place.late[:, -kept:]
    places = list(places)
    for index in np.flatnonzero(jumps).tolist():
        # Most paths believe little of the jump, and a few nearly all of it.
        believed = np.random.default_rng(index).permutation(np.linspace(0, 1, LATE_DRAWS)) ** 3
        late[:, -1, index] = (counts[-1, index] + 1) * np.expm1(believed * jumps[index])
        note = (
            f"The last week's count is {'far above' if jumps[index] > 0 else 'far below'} its own trend and the other "
            f"locations', which suggest about {counts[-1, index]:,.0f}. The pooled model treats it as likely to be a "
            "reporting error: check it, and if it is real, forecast this location alone."
        )
        places[index] = replace(places[index], notes=(*places[index].notes, note))
    ceiling = np.array([place.history.series.population or _NO_CEILING for place in places])
    ceiling = np.where(ceiling > np.nanmax(counts, axis=0), ceiling, _NO_CEILING)
    recent = np.expm1(padded[-WINDOW - back :])
    start = Start._make((recent, known[len(known) - back :], usual[-1 - back], seen[-1 - back], ceiling, None))
    return Panel(places, behind, design, logs[:-1][-_FITTED_WEEKS:], start, late, surprises)


def _jumps(counts: np.ndarray) -> np.ndarray:
    """How far each location's last change in x exceeds the median one, where nothing explains it; elsewhere zero."""
    changes = np.diff(np.log1p(counts[-3:]), axis=0)
    if np.isfinite(changes[-1]).sum() < _FEWEST_WITNESSES:
        return np.zeros(counts.shape[1])
    typical = np.nanmedian(changes[-1])
    last = changes[-1] - typical
    before = np.nan_to_num(changes[0] - typical) if len(changes) > 1 else 0
    limit = _JUMP + 3 * np.sqrt((1 / (counts[-2:] + 1)).sum(axis=0))
    # It is neither the others' change, nor its own last change going on, nor that change undone.
    return np.where(np.abs([last, last - before, last + before]).min(axis=0) > limit, last, 0)


def _by_week(days: np.ndarray, blank: float) -> np.ndarray:
    """The last axis as (week, day), filled at the front."""
    filled = np.pad(days, [(0, 0)] * (days.ndim - 1) + [(-days.shape[-1] % 7, 0)], constant_values=blank)
    return filled.reshape(*days.shape[:-1], filled.shape[-1] // 7, 7)


def _season(surprises: np.ndarray, weeks: np.ndarray) -> np.ndarray:
    """The mean surprise in the same week of earlier years; zero where there is none."""
    earlier = [surprises[week % YEAR : max(week - 1, 0) : YEAR] for week in weeks]
    return np.array([years.mean() if len(years) else 0.0 for years in earlier])
