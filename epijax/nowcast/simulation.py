"""Simulated epidemics with late reports. They follow each event to its report, and not the model's equations."""

import numpy as np
import pandas as pd
import scipy

from epijax.data.triangles.triangle import Triangles
from epijax.errors import require_number, require_seed

_LAST_DATE = "2021-06-30"
# How fast reports are made from Monday to Sunday.
_PACE = np.array([1.1, 1.25, 1.2, 1.15, 1.1, 0.7, 0.5])
_DELAY_SHAPE, _CONCENTRATION = 2.0, 100.0


def simulate(
    *,
    locations: int = 1,
    days: int = 98,
    final: float = 300.0,
    growth: float = 0.03,
    mean_delay: float = 5.0,
    slowing: float = 0.0,
    weekly: bool = False,
    complete: bool = False,
    seed: int = 0,
) -> Triangles:
    """An epidemic up to 2021-06-30, whose events are reported after a gamma delay, and more slowly at weekends.

    Args:
        final: the mean count of the last day, which has grown by `growth` a day.
        mean_delay: in days. No report takes more than five times as long.
        slowing: the share by which the mean delay grows each week.
        complete: keep the reports that came after the last date, so that `.reported()` has the eventual counts.
    """
    require_number("locations", locations, 1, 10_000, whole=True)
    require_number("days", days, 14, 3650, whole=True)
    require_number("final", final, above=0, high=1e8)
    require_number("growth", growth, -10 / days, 1)
    require_number("mean_delay", mean_delay, 0.5, 60)
    require_number("slowing", slowing, -0.2, 0.2)
    require_seed(seed)
    random, step = np.random.default_rng(seed), 7 if weekly else 1
    dates, longest = days // step, -(-int(5 * mean_delay) // step)
    day = step * np.arange(1 - dates, 1)
    calendar = pd.Timestamp(_LAST_DATE).as_unit("ns") + pd.to_timedelta(step * np.arange(1 - dates, longest + 1), "D")
    pace = np.full(len(calendar), 7.0) if weekly else _PACE[calendar.day_of_week]
    worked = pace[np.add.outer(np.arange(dates), np.arange(longest + 1))].cumsum(axis=1)
    scale = mean_delay * (1 + slowing) ** (day[:, None] / 7) / _DELAY_SHAPE
    by_then = scipy.stats.gamma.cdf(worked, _DELAY_SHAPE, scale=scale)
    shares = np.diff(by_then / by_then[:, -1:], axis=1, prepend=0)
    standing = {}
    for number in range(1, locations + 1):
        totals = random.poisson(
            step * final * np.exp(growth * day) * random.gamma(_CONCENTRATION, size=dates) / _CONCENTRATION
        )
        cells = np.vstack([random.multinomial(totals, shares).cumsum(axis=1), np.full((longest, longest + 1), np.nan)])
        standing["Simulated" + (f" {number}" if locations > 1 else "")] = cells
    calendar = pd.DatetimeIndex(calendar).as_unit("ns")
    triangles = Triangles(standing, calendar, calendar, step, "cases", {}, {}, warnings=("These data are simulated.",))
    return triangles if complete else triangles.as_of(_LAST_DATE)
