"""Counts as a rate on each day, whatever the rhythm of the observations."""

import numpy as np

from epijax.data.counts import Series


def per_day(series: Series) -> np.ndarray:
    """New counts a day, each total of several days being spread evenly over them. NaN where unknown."""
    daily = series.new.astype(float)
    for day in np.flatnonzero(series.span > 1):
        daily[max(day + 1 - int(series.span[day]), 0) : day + 1] = series.new[day] / series.span[day]
    return daily
