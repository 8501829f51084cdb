"""The count model's fixed arrays for one location: how knots, days and observations map onto each other."""

from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from jaxtyping import Float, Int
from scipy.linalg import helmert
from scipy.ndimage import gaussian_filter1d

from epijax.dynamics.renewal import delay_blocks, mean_days
from epijax.trend import ripple
from epijax.trend.observations import Observations

# Six orthonormal contrasts between the seven weekdays.
CONTRASTS = helmert(7).T
WEEKDAY_KNOT_DAYS = 56
LATE_FACTORS = 6
_SMOOTHING_DAYS = 3.0
_FEW, _UNSTATED_DAYS = 5, 14
# Lengths are rounded up to one of a few, so that locations share compiled code.
_SHORT_DAYS, _BLOCK_DAYS, _DELAY_BLOCK_DAYS = 176, 400, 48


class Design(NamedTuple):
    """NumPy's arrays, or JAX's once traced. Days start early enough to hold every infection that is observed."""

    counts: Float[Any, " observation"]
    observed: Float[Any, " observation"]  # 0 where unknown
    period: Int[Any, " day"]  # its observation, or one past the last if it has none
    knots: Float[Any, " knot"]  # its day
    basis: Float[Any, "day knot"]
    rough: Float[Any, " knot"]  # smoothed counts a day
    is_seen: Float[Any, " knot"]  # 1 well inside the data, where `rough` can be trusted
    straighten: Float[Any, "knot knot"]  # see ripple.straightening
    shocks: Float[Any, "knot knot"]  # see ripple.shock_matrix
    floors: Float[Any, " inner_knot"]  # see ripple.floor_factors
    weekday: Float[Any, "day weekday_knot 7"]  # the first knot is the last day, and the rest go back in time
    late: Float[Any, "observation factor"]  # the loadings of a nowcast's error in the log count
    delay: Float[Any, "block twice_block"] | None  # see renewal.delay_blocks
    total: float
    outlier_scale: float


def design_of(
    observations: Observations,
    first_weekday: int,
    priors: ripple.Priors,
    delay: np.ndarray | None = None,
    late: np.ndarray | None = None,
    generation: np.ndarray | None = None,
) -> Design:
    """`first_weekday` is that of day 0. `late` is what `late_loadings` gives."""
    edges, counts, observed, *_ = observations.unpadded()
    length = len(counts)
    last = observations.days - 1
    days = np.arange(edges[0] + 0.5 - (0 if delay is None else len(delay) - 1), last + 1)
    period = np.searchsorted(edges, days) - 1
    knots = ripple.knots_over(days[0], last)
    lag = 0 if delay is None else mean_days(delay)
    rough = _rough_trend(observations, knots + lag)
    kept = ripple.kept_bends(knots, edges[-1] - lag, priors)
    explosive = ripple.explosiveness(_total_growth(observations, np.maximum(knots + lag, 0)), priors)
    position = (last - days[:, None]) / WEEKDAY_KNOT_DAYS
    nearness = np.maximum(1 - np.abs(position - np.arange(np.ceil(position.max()) + 1)), 0)
    return Design(
        counts=counts,
        observed=observed,
        period=np.where(period < 0, length, period),
        knots=knots,
        basis=ripple.basis(days, knots),
        rough=rough,
        is_seen=1.0 * (np.abs(knots + lag - (edges[0] + edges[-1]) / 2) < (edges[-1] - edges[0]) / 2 - _SMOOTHING_DAYS),
        straighten=ripple.straightening(kept / (1 + explosive)),
        shocks=ripple.shock_matrix(rough, kept, priors, None if delay is None else generation),
        floors=ripple.floor_factors(kept, explosive, priors, follows_steps=delay is not None or generation is not None),
        weekday=nearness[:, :, None] * np.eye(7)[(first_weekday + days.astype(int)) % 7, None],
        late=np.zeros((length, 0)) if late is None else _by_observation(late, edges[1:] - 0.5 - last - 1),
        delay=None if delay is None else delay_blocks(delay, _round_up(len(delay), _DELAY_BLOCK_DAYS)),
        total=observations.total,
        outlier_scale=1 + 2 * np.abs(counts).sum() / observations.observed.sum(),
    )


def _rough_trend(observations: Observations, days: np.ndarray) -> np.ndarray:
    """Smoothed counts on `days`. Medians keep backlogs out."""
    known = (observations.observed > 0) & (observations.counts >= 0)
    every = np.arange(observations.edges[0] + 0.5, observations.edges[1:][known][-1])
    rates = np.where(known, observations.counts / observations.spans, np.nan)
    daily = pd.Series(rates[np.searchsorted(observations.edges, every) - 1]).interpolate(limit_direction="both")
    typical = daily.rolling(9, center=True, min_periods=1).median()
    smooth = gaussian_filter1d(np.minimum(daily, 4 * typical + 4).to_numpy(), _SMOOTHING_DAYS, mode="nearest")
    return np.interp(days, every, smooth) + 0.05


def _total_growth(observations: Observations, days: np.ndarray) -> np.ndarray:
    """The growth rate of the running total, from a knot before `days` to a knot after."""
    counts = np.maximum(observations.counts, 0)
    # Data that begin in mid-epidemic have a past, even if they do not state it.
    unstated = _UNSTATED_DAYS * np.median((counts / observations.spans)[observations.observed > 0][:3])
    totals = _FEW + max(observations.before, unstated) + np.append(0, counts.cumsum())
    earlier, later = (np.interp(days + side * ripple.KNOT_DAYS, observations.edges, totals) for side in (-1, 1))
    return np.log(later / earlier) / (2 * ripple.KNOT_DAYS)


def padded(design: Design) -> Design:
    """The same model on a shared length. Added knots have no effect and are their own shocks."""
    days = _SHORT_DAYS if len(design.period) <= _SHORT_DAYS else _round_up(len(design.period), _BLOCK_DAYS)
    count = len(design.knots)
    knots, weekday_knots = days // ripple.KNOT_DAYS + 2 * ripple.REACH, days // WEEKDAY_KNOT_DAYS + 2
    period = np.full(days, days)
    period[: len(design.period)] = np.where(design.period < len(design.counts), design.period, days)
    shocks = np.eye(knots)
    shocks[:count, :count] = design.shocks
    return design._replace(
        counts=grown(design.counts, days),
        observed=grown(design.observed, days),
        period=period,
        knots=design.knots[0] + ripple.KNOT_DAYS * np.arange(knots),
        basis=grown(design.basis, days, knots),
        rough=np.pad(design.rough, (0, knots - count), constant_values=1),
        is_seen=grown(design.is_seen, knots),
        straighten=grown(design.straighten, knots, knots),
        shocks=shocks,
        floors=np.pad(design.floors, (0, knots - count), constant_values=1),
        weekday=grown(design.weekday, days, weekday_knots, 7),
        late=grown(design.late, days, LATE_FACTORS),
    )


def late_loadings(draws: np.ndarray) -> np.ndarray:
    """The main factors of a nowcast's error in the log count, as (day, factor), from its draws as (draw, day)."""
    logs = np.log(np.maximum(np.nan_to_num(draws), 0) + 0.5)
    variances, directions = np.linalg.eigh(np.atleast_2d(np.cov(logs, rowvar=False)))
    return (directions * np.sqrt(np.maximum(variances, 0)))[:, ::-1][:, :LATE_FACTORS]


def _by_observation(loadings: np.ndarray, index: np.ndarray) -> np.ndarray:
    """The loadings of observations that end `index` days from the end, -1 being the last day."""
    rows = index.astype(int) + len(loadings)
    return np.where(rows[:, None] >= 0, loadings[np.maximum(rows, 0)], 0)


def grown(values: np.ndarray, *shape: int) -> np.ndarray:
    return np.pad(values, [(0, wanted - have) for wanted, have in zip(shape, values.shape, strict=True)])


def _round_up(number: int, block: int) -> int:
    return -(-number // block) * block
