"""A stored posterior as functions of time. Leaves have the draws on their first axis; methods are for one draw."""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
import xarray as xr
from numpy.polynomial.hermite_e import hermeval
from scipy.linalg import toeplitz

from epijax.distributions.arrays import library_of
from epijax.trend import ripple
from epijax.trend.model import Waves, log_rate_derivatives, summed, wave_rate

# A wave that switches on with a jump of more than this share of the trend has no derivative that day.
_MATERIAL_JUMP = 0.02
_LEAD_IN_STEPS = 28
# Format 1 kept the ripple as Gaussian bumps, this many days wide and apart.
_BUMP_DAYS, _FIRST_BUMP = 4.0, -32.0


class WaveTrend(NamedTuple):
    """The paper's trend. `bumps` are the ripple of a count trend saved in format 1, and otherwise None.

    In NumPy its methods also take many draws, as waves shaped (wave, draw, 1).
    """

    waves: Waves
    bumps: Any = None

    def daily(self, day: Any) -> Any:
        return self.waves.daily(day) * library_of(day, *self.waves).exp(self._ripple(day))

    def rates(self, days: np.ndarray) -> np.ndarray:
        """`daily` and its first three derivatives, in NumPy."""
        level, *ripples = (self._ripple(days, order) for order in range(4))

        def of_wave(wave: Waves) -> np.ndarray:
            in_logs = (own + more for own, more in zip(log_rate_derivatives(wave, days), ripples, strict=True))
            return rates_from_logs(wave_rate(wave, days) * np.exp(level), *in_logs)

        return summed(of_wave, self.waves)

    def cumulative(self, days: Any, start: Any, before: Any) -> Any:
        """The count by the start of each of `days` and the end of the last, given `before` by the instant `start`."""
        numbers = library_of(days, *self.waves)
        edges = numbers.concatenate([numbers.array([start, -0.5]), days + 0.5])
        factors = numbers.exp(self._ripple((edges[1:] + edges[:-1]) / 2))
        return before + (numbers.diff(self.waves.cumulative(edges)) * factors).cumsum(-1)

    def breaks(self, days: jax.Array) -> jax.Array:
        """The days on which a wave starts."""
        return (jnp.ceil(self.waves.c) == days[:, None]).any(1)

    def smoothness(self, days: Any) -> Any:
        """A factor for rates of change: 1, but NaN where a wave has switched on with a jump since the day before."""
        numbers = library_of(days, *self.waves)
        jumps = summed(lambda wave: (numbers.ceil(wave.c) == days) * wave_rate(wave, wave.c), self.waves)
        return numbers.where((jumps < _MATERIAL_JUMP * self.waves.daily(days)) | (days == 0), 1, np.nan)

    def _ripple(self, day: Any, order: int = 0) -> Any:
        """The log of the bumps' factor, or its derivative."""
        if self.bumps is None:
            return 0.0
        numbers = library_of(day, *self.waves)
        bumps, position = np.arange(self.bumps.shape[-1]), (numbers.asarray(day)[..., None] - _FIRST_BUMP) / _BUMP_DAYS
        gaps, is_near = bumps - position, abs(bumps - numbers.round(position)) <= 5
        shapes = is_near * numbers.exp(-(gaps**2) / 2) * hermeval(gaps, [0] * order + [1])
        return self.bumps @ shapes.T / (np.sqrt(2 * np.pi) * _BUMP_DAYS**order)


class SplineTrend(NamedTuple):
    """The default trend: its log at knots from `first_knot` on."""

    log_trend: Any
    first_knot: Any

    def daily(self, day: Any) -> jax.Array:
        offset = jnp.asarray(day) - self.first_knot
        near = jnp.floor(offset / ripple.KNOT_DAYS).astype(int)[..., None] + np.arange(
            1 - ripple.REACH, 1 + ripple.REACH
        )
        weights = ripple.basis(offset, ripple.KNOT_DAYS * near)
        return jnp.exp((jnp.take(self.log_trend, near, mode="clip") * weights).sum(-1))

    def cumulative(self, days: jax.Array, start: Any, before: Any) -> jax.Array:
        return running_total(self.daily, days, start, before)

    def breaks(self, days: jax.Array) -> jax.Array:
        return jnp.zeros(days.shape, bool)

    def smoothness(self, days: jax.Array) -> jax.Array:
        return jnp.ones(days.shape)


Trend = WaveTrend | SplineTrend


def all_waves(posterior: xr.Dataset) -> WaveTrend:
    """Every draw at once, for NumPy."""
    bumps = flat(posterior["ripple"]).astype(float) if "ripple" in posterior else None
    return WaveTrend(Waves(*(flat(posterior[name]).T[..., None] for name in Waves._fields)), bumps)


def trend_of(posterior: xr.Dataset, days: int, waves: int | None = None) -> Trend:
    """The trend of the counts, padded to `days` and `waves` so that the locations of a run can be stacked."""
    if "log_trend" in posterior:
        log_trend, knots = counted_spline(posterior)
        # Knots from long before day 0 are left out, so that every location's fit in one length.
        first = np.searchsorted(knots, -100)
        width = (days + 100) // ripple.KNOT_DAYS + 2 * ripple.REACH
        kept = np.pad(log_trend[:, first:], ((0, 0), (0, width)), mode="edge")[:, :width]
        return SplineTrend(kept, np.full(len(kept), knots[first]))
    found = Waves(*(flat(posterior[name]) for name in Waves._fields))
    padding = ((0, 0), (0, (waves or found.a.shape[1]) - found.a.shape[1]))
    found = Waves(*(np.pad(part, padding, mode="edge") for part in found))._replace(size=np.pad(found.size, padding))
    if "ripple" not in posterior:
        return WaveTrend(found)
    bumps = flat(posterior["ripple"]).astype(float)
    return WaveTrend(found, np.pad(bumps, ((0, 0), (0, int(days / _BUMP_DAYS) + 13 - bumps.shape[1]))))


def own_spline(posterior: xr.Dataset) -> tuple[np.ndarray, np.ndarray]:
    """The model's log trend, as (draw, knot), and its knots. With a delay it is that of infections."""
    return flat(posterior["log_trend"]).astype(float), posterior["knot"].to_numpy().astype(float)


def counted_spline(posterior: xr.Dataset) -> tuple[np.ndarray, np.ndarray]:
    """The same by the date of the count. A delay only smooths a curve, so the same knots can carry it."""
    log_trend, knots = own_spline(posterior)
    if "delay" not in posterior.attrs:
        return log_trend, knots
    delay, days = np.atleast_1d(posterior.attrs["delay"]), np.arange(knots[ripple.REACH - 1], knots[-ripple.REACH] + 1)
    arriving = toeplitz(np.pad(delay, (0, len(days) - len(delay))), np.zeros(len(days)))[len(delay) - 1 :]
    counted = np.log(level(log_trend @ ripple.basis(days, knots).T) @ arriving.T)
    days = days[len(delay) - 1 :]
    knots = knots[knots > days[0] - ripple.REACH * ripple.KNOT_DAYS]
    # The slight penalty on bends settles the outermost knots, which the days barely touch.
    system = np.vstack([ripple.basis(days, knots), 1e-3 * np.diff(np.eye(len(knots)), 2, axis=0)])
    return counted @ np.linalg.pinv(system)[:, : len(days)].T, knots


def rates_from_logs(daily: np.ndarray, slope: np.ndarray, bend: np.ndarray, jerk: np.ndarray) -> np.ndarray:
    """A curve with its first three derivatives, from those of its log."""
    return np.array([daily, daily * slope, daily * (bend + slope**2), daily * (jerk + slope * (3 * bend + slope**2))])


def level(log_trend: np.ndarray) -> np.ndarray:
    """Far from any data a rare draw runs away, and must not overflow."""
    return np.exp(np.clip(log_trend, -200, 200))


def running_total(daily: Callable[[Any], Any], days: Any, start: Any, before: Any) -> Any:
    """The count by the start of each of `days` and by the end of the last, by the midpoint rule."""
    step = (-0.5 - start) / _LEAD_IN_STEPS
    lead_in = step * daily(start + step * (np.arange(_LEAD_IN_STEPS) + 0.5)).sum(-1, keepdims=True)
    return before + library_of(lead_in).concatenate([lead_in, daily(days)], axis=-1).cumsum(-1)


def flat(variable: xr.DataArray) -> np.ndarray:
    """A stored variable with its chains end to end."""
    values = variable.transpose("chain", "draw", ...).to_numpy()
    return values.reshape(-1, *values.shape[2:])
