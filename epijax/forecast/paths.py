"""Simulated counts, from which every table is made."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from epijax.forecast.history import History

RANKED_DAYS = 28


@dataclass(frozen=True, eq=False)
class Paths:
    """One location's `new` counts on the days after its last report, and the `late` additions to the days up to it.

    Both are laid out (path, day).
    """

    history: History
    new: np.ndarray
    late: np.ndarray

    def ahead(self, dates: pd.DatetimeIndex) -> np.ndarray:
        """The new count from the last report to each of the later `dates`."""
        return self.new.cumsum(axis=1)[:, (dates - self.history.last_report).days.to_numpy() - 1]

    def total(self, dates: pd.DatetimeIndex) -> np.ndarray:
        """The cumulative count on each of `dates`, once late reports are in."""
        day = (dates - self.history.last_report).days.to_numpy()
        daily = np.nan_to_num(self.history.daily.to_numpy())
        reported = self.history.latest - np.array([daily[ahead:].sum() if ahead < 0 else 0 for ahead in day])
        simulated = np.hstack([np.zeros((len(self.new), 1)), self.late, self.new]).cumsum(axis=1)
        return reported + simulated[:, np.maximum(day + self.late.shape[1], 0)]

    def weeks(self, ends: pd.DatetimeIndex) -> np.ndarray:
        """The count in the seven days that end on each date."""
        totals = self.total(ends.append(ends - pd.Timedelta(days=7)))
        return np.maximum(totals[:, : len(ends)] - totals[:, len(ends) :], 0)


def into_days(weeks: np.ndarray, random: np.random.Generator | None) -> np.ndarray:
    """Share each week's count among its days, along the slope from the week before, and at `random` about it if given.

    `weeks` is laid out (path, week), and its first week only gives the first slope.
    """
    slope = np.diff(np.log1p(weeks), axis=1).T.clip(-1.5, 1.5) / 7
    shares, totals = np.exp(slope[..., None] * np.arange(7)), weeks[:, 1:].T
    shares /= shares.sum(axis=-1, keepdims=True)
    days = _whole(totals[..., None] * shares) if random is None else random.multinomial(totals.astype(np.int64), shares)
    return np.moveaxis(days, 0, 1).reshape(len(weeks), -1).astype(float)


def from_own_start(new: np.ndarray, history: History, late: np.ndarray) -> np.ndarray:
    """Paths that began from the last week as given, scaled to begin from their own draws of it."""
    week = max(np.nansum(history.daily.to_numpy()[-7:]), 0) + 1
    scale = np.maximum(1 + late[:, -7:].sum(axis=1, keepdims=True) / week, 0)
    return _whole(scale * new)


def blend(pooled: np.ndarray, curve: np.ndarray) -> np.ndarray:
    """The mean of each pooled path and the curve's path of the same rank, which averages their quantiles."""
    ranks = pooled[:, :RANKED_DAYS].sum(axis=1).argsort(kind="stable").argsort()
    return _whole((pooled + curve[curve[:, :RANKED_DAYS].sum(axis=1).argsort(kind="stable")[ranks]]) / 2)


def _whole(new: np.ndarray) -> np.ndarray:
    return np.diff(np.round(new.cumsum(axis=-1)), prepend=0)
