"""What is known of one location on the forecast date, in the form that both models start from."""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
from jaxtyping import Float

from epijax.data import Counts, Series
from epijax.data.files.text import counted
from epijax.data.per_day import per_day
from epijax.errors import InputError
from epijax.forecast.faults import STALEST_DAYS, without_faults
from epijax.inference.chains import spaced
from epijax.nowcast.correction import with_late_reports

LATE_DRAWS = 200
_REVISED_DAYS = 21  # from the first to the last of the four weeks that paths start from


@dataclass(frozen=True, eq=False)
class History:
    """`daily` runs up to the last report. Seven days of it sum to a week's total, or to its mean share or level.

    `sound` is the same with its `faults` unknown. `late` has draws of what will yet be added to the last days.
    """

    series: Series
    daily: pd.Series
    sound: pd.Series
    faults: tuple[str, ...]
    late: Float[np.ndarray, "draw day"]
    notes: tuple[str, ...]

    @property
    def location(self) -> str:
        return self.series.location

    @property
    def last_report(self) -> pd.Timestamp:
        return self.daily.index[-1]

    @property
    def latest(self) -> float:
        """The total so far, or for anything but counts the value of the last seven days."""
        return float(self.series.cumulative[-1] if self.series.unit.is_count else 7 * self.daily.iloc[-7:].mean())


def history_of(series: Series, date: pd.Timestamp) -> History:
    """Raises InputError with the reason to skip the location. `late` is a nowcast's, if it has one."""
    reports = np.flatnonzero(np.isfinite(series.new))
    if not reports.size:
        raise InputError(f"Nothing is reported by {date:%Y-%m-%d}. Choose a later date.")
    days = reports[-1] + 1
    part = 1 if series.unit.is_total else 1 / 7
    daily = pd.Series(part * per_day(series)[:days], series.dates[:days])
    if (date - daily.index[-1]).days > STALEST_DAYS:
        raise InputError(
            f"The last report, on {daily.index[-1]:%Y-%m-%d}, is over {STALEST_DAYS} days before the "
            "forecast date. Forecast from that day with --end."
        )
    late = np.zeros((1, 0))
    if series.eventual is not None:
        first = len(series.new) - series.eventual.shape[1]
        late = np.nan_to_num(series.eventual - series.new[first:])[:, : max(days - first, 0)]
    cut = replace(series, dates=series.dates[:days], new=series.new[:days], span=series.span[:days])
    sound, faults = without_faults(cut, is_weekly=reports_weekly(series))
    sound_days, notes = pd.Series(part * sound, daily.index), _notes(daily, date)
    return History(series, daily, sound_days, tuple(faults), spaced(late, LATE_DRAWS), notes)


def late_reports(counts: Counts, nowcast: bool | None, seed: int) -> Counts:
    """The counts to fit, with draws of what they will become. Weekly ones stay as reported.

    Daily counts take the nowcast's medians, since the curve would read their last days as a fall.
    """
    if not (counts.vintages and is_weekly(counts)) or any(series.eventual is not None for series in counts.values()):
        return with_late_reports(counts, nowcast=nowcast, seed=seed)
    corrected = with_late_reports(counts, nowcast=nowcast, seed=seed, wait=_REVISED_DAYS)
    drawn = {name: one.eventual for name, one in corrected.items() if one.eventual is not None}
    series = {name: replace(one, eventual=drawn.get(name)) for name, one in counts.items()}
    return replace(counts, series=series, warnings=corrected.warnings)


def reports_weekly(series: Series) -> bool:
    """Whether the latest reports are totals of a week or more."""
    spans = series.span[series.span > 0][-8:]
    return bool(len(spans) and np.median(spans) >= 7)


def is_weekly(counts: Counts) -> bool:
    """Whether most locations report by the week."""
    return bool(np.mean([reports_weekly(series) for series in counts.values()]) > 0.5)


def _notes(daily: pd.Series, date: pd.Timestamp) -> tuple[str, ...]:
    notes = []
    if daily.index[-1] < date:
        since = counted((date - daily.index[-1]).days, "unknown day")
        notes.append(f"The last report is of {daily.index[-1]:%Y-%m-%d}; what followed ({since}) is simulated too.")
    if unknown := daily[daily.first_valid_index() :].isna().sum():
        notes.append(f"{unknown} days are unknown, and their counts are missing from the totals.")
    silence = int(np.argmax(np.r_[daily.dropna().to_numpy()[::-1] != 0, True]))
    if silence >= 14:
        notes.append(f"Nothing new for {silence} days: check that the place still reports.")
    return tuple(notes)
