"""Fernandez (1981): daily values as a multiple of an indicator, plus the smoothest remainder."""

from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy import stats

from epijax.errors import InputError

FEWEST_PERIODS = 3
_ENOUGH_PERIODS = 6


class Multiple(NamedTuple):
    """The change in the level of activity for each unit of the indicator."""

    estimate: float
    std_error: float
    periods: int

    def __str__(self) -> str:
        return f"{self.estimate:.3g}, standard error {self.std_error:.2g}, from {self.periods} periods"

    @property
    def is_poorly_determined(self) -> bool:
        sign_is_known = abs(self.estimate) > stats.t.ppf(0.975, self.periods - 2) * self.std_error
        return self.periods < _ENOUGH_PERIODS or not sign_is_known


def period_means(spans: pd.DataFrame) -> tuple[pd.DatetimeIndex, np.ndarray]:
    """The days that `spans` reach over, and the matrix that averages them over each period."""
    days = pd.date_range(spans["first"].iloc[0], spans["last"].iloc[-1])
    grid = days.to_numpy()
    inside = (spans["first"].to_numpy()[:, None] <= grid) & (grid <= spans["last"].to_numpy()[:, None])
    return days, inside / inside.sum(axis=1, keepdims=True)


def estimate_multiple(spans: pd.DataFrame, known: pd.DataFrame, name: object) -> Multiple:
    """Generalised least squares with random-walk errors, on every period that the indicator covers."""
    spans = spans[(spans["first"] >= known["first"].iloc[0]) & (spans["last"] <= known["last"].iloc[-1])]
    next_known = known["first"].to_numpy()[known["last"].searchsorted(spans["first"])]
    spans = spans[next_known <= spans["last"].to_numpy()]  # a period inside a gap says nothing
    if len(spans) < FEWEST_PERIODS:
        raise InputError(
            f"The indicator {name!r} covers only {len(spans)} whole periods of activity, and its multiple "
            f"needs {FEWEST_PERIODS}. Use a longer one, or none."
        )
    days, averaging = period_means(spans)
    guide = averaging @ on_days(known, days)
    if np.ptp(guide) <= 1e-9 * np.abs(guide).max():
        raise InputError(f"The indicator {name!r} does not move in the sample. Use another, or none.")
    x, y = _whitened(averaging, np.c_[guide, spans["value"]])[1].T
    estimate = x @ y / (x @ x)
    variance = np.sum((y - estimate * x) ** 2) / (len(spans) - 2)
    return Multiple(float(estimate), float(np.sqrt(variance / (x @ x))), len(spans))


def follow(averaging: np.ndarray, means: np.ndarray, explained: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Daily values that move with the `explained` part and keep each period's mean, and what the means leave unknown.

    The latter is loadings (day, shock) on independent unit shocks. Daily values less the `explained` part are a
    random walk, whose variance comes from the changes between periods.
    """
    remainder = means - averaging @ explained
    seen, surprises = _whitened(averaging, remainder)
    walk = np.tri(len(explained))
    # Each day is measured from the first period's mean, which is known.
    walk -= averaging[0] @ walk
    revealed = walk @ seen.T
    return explained + remainder[0] + revealed @ surprises, np.sqrt(np.mean(surprises**2)) * (walk - revealed @ seen)


def _whitened(averaging: np.ndarray, means: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Orthonormal combinations of a walk's daily shocks that its period `means` reveal, and their values."""
    # Differencing removes the constant, and the unknown start of the walk with it.
    steps = np.diff(np.cumsum(averaging[:, ::-1], axis=1)[:, ::-1], axis=0)
    root = np.linalg.cholesky(steps @ steps.T)
    return np.linalg.solve(root, steps), np.linalg.solve(root, np.diff(means, axis=0))


def on_days(known: pd.DataFrame, days: pd.DatetimeIndex) -> np.ndarray:
    middles = known["first"] + (known["last"] - known["first"]) / 2
    return np.interp(np.arange(len(days)), (middles - days[0]) / pd.Timedelta(days=1), known["value"])
