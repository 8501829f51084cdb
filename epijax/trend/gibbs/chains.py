"""Chains from their starts to their draws. The sweeps are one compiled program, and NumPy tunes them between calls."""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from epijax.inference.convergence import CHAINS
from epijax.inference.moves import Plan
from epijax.inference.streams import Stream
from epijax.trend import likelihood
from epijax.trend.gibbs import target as density
from epijax.trend.gibbs.moves import Trace, Tuning, sweep
from epijax.trend.gibbs.target import Point, Quadratic, Target
from epijax.trend.queue import Call

DRAWS = 256
# The moves are tuned before each stage of the warm-up, and once after it.
_STAGE_DRAWS, _WARM_DRAWS = 8, 80
_MOST_WARM_SWEEPS = 2
_ACCEPTANCE = 0.75
_FIRST_ANGLE, _WIDEST_ANGLE = 0.3, 0.8
_NUDGE = 1e-6


class State(NamedTuple):
    """Each chain's point and the angle of its Hamiltonian steps, and a running average of all their traces."""

    points: Point
    angles: Any
    average: Trace


def sample(
    rng: np.random.Generator, start: Point, target: Target, sweeps: int, visited: Any
) -> Plan[tuple[Point, Tuning]]:
    """Warm up, and then keep a draw from every `sweeps` sweeps. `start` is by chain, and the draws by (chain, draw).

    `visited` are the waves of an earlier run's draws, end to end, or else zeros.
    """
    # The first stand-in takes the start for the data.
    one = Point(*(part[0] for part in start))
    mean = _means(np.append(one.trend, one.weekday)[None], target)[0]
    information = target.design.observed * mean / (1 + mean * np.exp(2 * one.noise[0]))
    trace = Trace(one.trend, one.weekday, 0 * mean, information, 1 / density.prior_precision(one, target))
    state, seeds = State(start, np.full(CHAINS, _FIRST_ANGLE), trace), rng.integers(2**64, size=CHAINS, dtype=np.uint64)
    for first in range(0, _WARM_DRAWS + 1, _STAGE_DRAWS):
        draws, thinning = (_STAGE_DRAWS, min(sweeps, _MOST_WARM_SWEEPS)) if first < _WARM_DRAWS else (DRAWS, sweeps)
        tuning = _tuned(state, target)
        state, kept = yield Call(
            run, (seeds, state, tuning, visited, target, first, draws, thinning), small_kernels=True
        )
    return kept, tuning


def run(
    seeds: jax.Array,
    state: State,
    tuning: Tuning,
    visited: jax.Array,
    target: Target,
    first: Any,
    draws: Any,
    thinning: Any,
) -> tuple[State, Point]:
    """The state after that many `draws`, which are numbered from `first`, and the draws, with room for DRAWS."""

    def step(index: jax.Array, carried: tuple[State, Point]) -> tuple[State, Point]:
        (points, angles, average), kept = carried
        points, trace, acceptance = jax.vmap(
            lambda seed, point, own, angle: sweep(Stream(seed, index), point, own, angle, visited, target),
            (0, 0, Tuning(None, None, None, 0), 0),  # type: ignore[arg-type]
        )(seeds, points, tuning, angles)
        draw = index // thinning
        rate = (draw < _WARM_DRAWS) * 0.6 / jnp.sqrt(1 + draw / _STAGE_DRAWS)
        angles = jnp.minimum(angles * jnp.exp(rate * (acceptance - _ACCEPTANCE)), _WIDEST_ANGLE)
        # Averages reach back over about the last third of the sweeps so far.
        average = jax.tree.map(lambda old, new: old + 3 / (thinning * (4 + draw)) * (new.mean(0) - old), average, trace)
        kept = jax.tree.map(
            lambda old, new: jax.lax.dynamic_update_index_in_dim(old, new, draw - first, 1), kept, points
        )
        return State(points, angles, average), kept

    empty = jax.tree.map(lambda part: jnp.zeros((CHAINS, DRAWS, *part.shape[1:])), state.points)
    return jax.lax.fori_loop(first * thinning, (first + draws) * thinning, step, (state, empty))


@np.errstate(all="ignore")
def _tuned(state: State, target: Target) -> Tuning:
    """The stand-in around the chains' average, from their average slope and Fisher information."""
    trend, weekday, slope, information, prior_variance = state.average
    count, jacobian = len(trend), _jacobian(lambda both: np.log(_means(both, target)), np.append(trend, weekday))
    curvature = jacobian.T * information @ jacobian
    quadratic = Quadratic(trend, (slope @ jacobian)[:count], curvature[:count, :count])
    gaussian = density.gaussian_of(1 / prior_variance, quadratic.curvature)

    def wave_root(waves: np.ndarray) -> np.ndarray:
        both = _jacobian(
            lambda rows: np.hstack(density.of_waves(rows.reshape(-1, *waves.shape), target)), waves.ravel()
        )
        slopes, own = both[:count], both[count:]
        weighted = gaussian.prior_precision[:, None] * slopes
        absorbed = gaussian.whiten @ weighted
        return density.gaussian_of(
            np.zeros(waves.size), own.T @ own + slopes.T @ weighted - absorbed.T @ absorbed
        ).whiten

    weekday_precision = likelihood.weekday_scales(target.priors, len(weekday)).ravel() ** -2
    in_weekday = density.gaussian_of(weekday_precision, curvature[count:, count:])
    return Tuning(quadratic, weekday.ravel(), in_weekday, np.array([wave_root(own) for own in state.points.waves]))


def _means(rows: np.ndarray, target: Target) -> np.ndarray:
    """Each observation's mean, for rows that hold a point's trend and then its weekday steps."""
    shocks, late, steps = np.split(rows, np.cumsum([len(target.is_knot), target.design.late.shape[1]]), axis=1)
    sites = {"log_trend": shocks, "late_errors": late, "weekday_steps": steps.reshape(len(rows), -1, 6)}
    return likelihood.means_of(sites, target.design)


def _jacobian(function: Callable[[np.ndarray], np.ndarray], point: np.ndarray) -> np.ndarray:
    """Of a function of rows. Differences are exact enough to shape a proposal, and compile nothing."""
    values = function(point + _NUDGE * np.eye(len(point) + 1, len(point), -1))
    return (values[1:] - values[0]).T / _NUDGE
