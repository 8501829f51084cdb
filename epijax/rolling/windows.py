"""The arrays of each window, and its residuals."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
from jax import Array

from epijax.data import Series
from epijax.data.per_day import per_day
from epijax.rolling import model

THOUSAND = 1000.0
# The fatality rate falls in a straight line over the paper's sample, whatever sample is fitted.
_FALL_BEGINS, _FALL_ENDS = pd.Timestamp("2020-03-15"), pd.Timestamp("2020-12-17")


class Window(NamedTuple):
    setting: model.Setting
    observed: np.ndarray  # (day, 2): thousands of deaths, and activity; 0 where unknown
    deaths_filter: np.ndarray  # (day, day): from daily errors to weighted errors of whole spans
    activity_weight: np.ndarray  # (day,)


def residuals(point: Array, window: Window) -> Array:
    """Weighted errors of the two equations, laid out (day, 2); 0 where there is no observation."""
    errors = model.simulate(model.Parameters(*point), window.setting) - window.observed
    return jnp.stack([window.deaths_filter @ errors[:, 0], window.activity_weight * errors[:, 1]], axis=1)


def is_observed(window: Window) -> np.ndarray:
    """Which of the residuals exist, laid out (..., day, 2)."""
    return np.stack([window.deaths_filter.any(axis=-1), window.activity_weight > 0], axis=-1)


class Panel:
    """Deaths and activity over the whole sample, from which windows of `length` days are cut."""

    def __init__(self, series: Series, population: float, activity: pd.Series, length: int, southern: bool) -> None:
        self.population, self.activity, self.length = population, activity.to_numpy(), length
        self.dates = pd.DatetimeIndex(activity.index)
        every_day, sample = per_day(series), series.dates.get_indexer(self.dates)
        self.deaths = every_day[sample]  # people a day
        # Each equation's errors are divided by its series' standard deviation over the sample.
        self.scales = float(np.nanstd(self.deaths) / THOUSAND), float(np.nanstd(self.activity))
        self._dead, self._span = series.before + np.nancumsum(np.r_[0, every_day])[sample], series.span[sample]
        season = model.season(self.dates.day_of_year.to_numpy() - 1, southern=southern)
        progress = (self.dates - _FALL_BEGINS) / (_FALL_ENDS - _FALL_BEGINS)
        self._calibration = np.stack([season, model.death_rate(progress.to_numpy())])

    def windows(self, starts: np.ndarray) -> Window:
        """The windows that begin on these days of the sample, stacked."""
        return jax.tree.map(lambda *parts: np.stack(parts), *map(self._window, starts))

    def _window(self, start: int) -> Window:
        days = slice(start, start + self.length)
        return Window(
            model.Setting(self.population / THOUSAND, self._dead[start] / THOUSAND, *self._calibration[:, days]),
            np.nan_to_num(np.stack([self.deaths[days] / THOUSAND, self.activity[days]], axis=1)),
            _span_means(self._span[days]) / self.scales[0],
            np.isfinite(self.activity[days]) / self.scales[1],
        )


def _span_means(span: np.ndarray) -> np.ndarray:
    """Average over the days of each total that lies wholly inside the window."""
    means = np.zeros((len(span), len(span)))
    for last in np.flatnonzero((span > 0) & (span <= np.arange(1, len(span) + 1))):
        covered = slice(last + 1 - int(span[last]), last + 1)
        means[covered, covered] = 1 / span[last]
    return means
