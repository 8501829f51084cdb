"""What is known of one location on the forecast date, in the form that both models start from."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from epijax.data import Counts, Series
from epijax.data.files.text import counted
from epijax.data.per_day import per_day
from epijax.errors import InputError
from epijax.forecast.backlogs import find_backlogs
from epijax.forecast.convergence import spaced

LATE_DRAWS = 200
_STALEST_DAYS = 28


@dataclass(frozen=True, eq=False)
class History:
    """`daily` runs up to the last report, and `steady` is the same without its backlogs and falls.

    `late` has draws of what will yet be added to each of the last days, laid out (draw, day).
    """

    series: Series
    daily: pd.Series
    steady: pd.Series
    backlogs: pd.Series
    late: np.ndarray
    notes: tuple[str, ...]

    @property
    def location(self) -> str:
        return self.series.location

    @property
    def last_report(self) -> pd.Timestamp:
        return self.daily.index[-1]

    @property
    def latest(self) -> float:
        return float(self.series.cumulative[-1])


def history_of(series: Series, date: pd.Timestamp, late: np.ndarray | None = None) -> History:
    """Raises InputError with the reason to skip the location. `late` is a nowcast's, if it has one, unless given."""
    reports = np.flatnonzero(np.isfinite(series.new))
    if not reports.size:
        raise InputError(f"Nothing is reported by {date:%Y-%m-%d}. Choose a later date.")
    days = reports[-1] + 1
    daily = pd.Series(per_day(series)[:days], series.dates[:days])
    if (date - daily.index[-1]).days > _STALEST_DAYS:
        raise InputError(
            f"The last report, on {daily.index[-1]:%Y-%m-%d}, is over {_STALEST_DAYS} days before the "
            "forecast date. Forecast from that day with --end."
        )
    if late is None and series.eventual is not None:
        drawn = series.eventual.shape[1]
        late = np.nan_to_num(series.eventual - series.new[-drawn:])[:, : max(drawn - len(series.new) + days, 0)]
    backlogs, steady = find_backlogs(series, daily)
    late = spaced(np.zeros((1, 0)) if late is None else late, LATE_DRAWS)
    return History(series, daily, steady, backlogs, late, _notes(daily, date))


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
