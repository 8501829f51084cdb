"""One sweep of one chain: the noise and its regimes, the shocks' scale and stiffness, the waves, the trend."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from epijax.distributions.markov_switching import two_regime_path
from epijax.distributions.reported_count import log_kernel_in_mean
from epijax.inference.streams import Stream
from epijax.trend import ripple
from epijax.trend.gibbs import target as density
from epijax.trend.gibbs.target import Gaussian, Point, Quadratic, Target

_NOISE_TRIES, _SCALE_TRIES, _WAVE_TRIES, _LEAPS = 3, 3, 14, 3
_NOISE_STEPS = np.array([0.6, 0.6, 1.6, 1.6])
_SCALE_STEP, _WAVE_STEP = 1.5, 2.5
_SHORTEST_STRIDE = 0.03


class Tuning(NamedTuple):
    """What the warm-up sets. The last is by chain."""

    quadratic: Quadratic
    weekday_centre: Any
    weekday: Gaussian
    wave_root: Any  # wave, coordinate, every wave's coordinates: directions in which to step


class Regimes(NamedTuple):
    """For each observation: its regime's concentration, and 0 if it is unknown or an outlier."""

    concentration: Any
    is_usual: Any

    def log_likelihood(self, mean: jax.Array, target: Target) -> jax.Array:
        return self.is_usual @ log_kernel_in_mean(target.design.counts, mean, self.concentration)


class Trace(NamedTuple):
    """What a sweep learns on its way. Slopes and information are in each observation's log mean, where it began."""

    trend: Any
    weekday: Any
    slope: Any
    information: Any
    prior_variance: Any


def sweep(
    stream: Stream, point: Point, tuning: Tuning, angle: jax.Array, visited: jax.Array, target: Target
) -> tuple[Point, Trace, jax.Array]:
    """The next point, its trace, and the chance with which its Hamiltonian step, of about that `angle`, was taken."""
    mean = density.expected(point.trend, point.weekday, target)
    noise, regimes = _move_noise(stream, point.noise, mean, target)
    point = _move_scales(stream, point._replace(noise=noise), target)
    precision = density.prior_precision(point, target)
    gaussian = density.gaussian_of(precision, tuning.quadratic.curvature)
    steps = _wave_steps(stream, tuning.wave_root, visited, target)
    moved, prior_mean, here = _move_waves(stream, point, steps, mean, gaussian, regimes, tuning.quadratic, target)
    moved, acceptance = _move_trend(stream, moved, prior_mean, here, gaussian, regimes, tuning, angle, target)
    weight = regimes.is_usual * regimes.concentration / (mean + regimes.concentration)
    slope = weight * (target.design.counts - mean)
    return moved, Trace(point.trend, point.weekday, slope, weight * mean, 1 / precision), acceptance


def _metropolis(stream: Stream, evaluate: Any, start: jax.Array, steps: jax.Array) -> tuple[Any, Any, Any]:
    """Try each of `steps` in turn. `evaluate` gives a log density and more, which is returned for both ends."""

    def attempt(kept: Any, chance: Any) -> tuple[Any, Any]:
        trial = kept[1] + chance[0]
        value, found = evaluate(trial)
        return _either(chance[1] < value - kept[0], (value, trial, found), kept), found

    # A first step of nil is always taken, so that `evaluate` is compiled once.
    steps = jnp.concatenate([jnp.zeros_like(steps[:1]), steps])
    nothing = jax.tree.map(jnp.zeros_like, jax.eval_shape(evaluate, start)[1])
    (_, end, found), tried = jax.lax.scan(
        attempt, (-jnp.inf, start, nothing), (steps, jnp.log(stream.uniform(len(steps))))
    )
    return end, found, jax.tree.map(lambda each: each[0], tried)


def _move_noise(stream: Stream, noise: jax.Array, mean: jax.Array, target: Target) -> tuple[jax.Array, Regimes]:
    """Random walks with the regimes summed out, and then a draw of the regimes and the outliers."""

    def evaluate(noise: jax.Array) -> tuple[jax.Array, Any]:
        log_likelihood, *found = density.filtered(mean, noise, target)
        return log_likelihood + density.log_noise_prior(noise, target), found

    steps = _NOISE_STEPS * stream.uniform(_NOISE_TRIES, 4) ** 2 * stream.normal(_NOISE_TRIES, 4)
    noise, (chances, odds), _ = _metropolis(stream, evaluate, noise, steps)
    is_noisy = two_regime_path(chances, jax.nn.sigmoid(noise[2:]), stream.uniform(len(mean)))
    is_usual = stream.uniform(len(mean)) * (1 + jnp.where(is_noisy, odds[1], odds[0])) < 1
    calm, noisy = jnp.exp(-2 * noise[:2])
    return noise, Regimes(jnp.where(is_noisy, noisy, calm), target.design.observed * is_usual)


def _move_scales(stream: Stream, point: Point, target: Target) -> Point:
    """Random walks in the shocks' scale with their stiffness integrated out, and then a draw of the stiffness."""
    shocks = (point.trend - density.of_waves(point.waves, target)[0])[: len(target.is_knot)]
    (mean, sd), freedom, most = target.priors["ripple_scale"], target.priors["ripple_freedom"], ripple.MOST_FREEDOM + 1

    def evaluate(log_scale: jax.Array) -> tuple[jax.Array, jax.Array]:
        scales = density.shock_scales(log_scale, target)
        rates = freedom + (shocks / scales) ** 2
        return -(((log_scale - mean) / sd) ** 2 + jnp.log(scales**2 * rates ** (freedom + 1)).sum()) / 2, rates

    steps = _SCALE_STEP * stream.uniform(_SCALE_TRIES) * stream.normal(_SCALE_TRIES)
    log_scale, rates, _ = _metropolis(stream, evaluate, point.log_scale, steps)
    chi_square = (np.arange(most) <= freedom) @ stream.normal(most, len(shocks)) ** 2
    return point._replace(log_scale=log_scale, stiffness=jnp.where(target.is_knot, chi_square / rates, 1))


def _wave_steps(stream: Stream, root: jax.Array, visited: jax.Array, target: Target) -> jax.Array:
    """Steps in one wave, which the others follow, or along the gap between two `visited` points if there are any.

    The gaps lie along ridges and between modes, of which the curvature at one point knows nothing.
    """
    which, length, kind, stride, *places = stream.uniform(6, _WAVE_TRIES)
    chosen = jnp.floor(which[:, None] * target.is_wave.sum()) == jnp.arange(len(target.is_wave))
    lengths = _WAVE_STEP * length[:, None] ** 2 * stream.normal(_WAVE_TRIES, visited.shape[2])
    local = (chosen[:, :, None] * lengths[:, None]).reshape(_WAVE_TRIES, -1) @ root
    first, second = visited[(jnp.stack(places) * len(visited)).astype(int)]
    gaps = (_SHORTEST_STRIDE**stride)[:, None, None] * target.is_wave[:, None] * (first - second)
    return jnp.where((kind < 0.5)[:, None, None] & (visited[0, 0, 0] != 0), gaps, local.reshape(gaps.shape))


def _move_waves(
    stream: Stream,
    point: Point,
    steps: jax.Array,
    mean: jax.Array,
    gaussian: Gaussian,
    regimes: Regimes,
    quadratic: Quadratic,
    target: Target,
) -> tuple[Point, jax.Array, jax.Array]:
    """Random walks with the trend integrated out of the stand-in. The trend follows, and the true density decides."""

    def evaluate(waves: jax.Array) -> tuple[jax.Array, Any]:
        prior_mean, residuals = density.of_waves(waves, target)
        pull = gaussian.pull(prior_mean, quadratic)
        value = pull @ pull - gaussian.prior_precision @ (prior_mean - quadratic.centre) ** 2
        return (value - residuals @ residuals) / 2, (prior_mean, pull)

    waves, new, old = _metropolis(stream, evaluate, point.waves, steps)
    trend = point.trend + (new[1] - old[1]) @ gaussian.whiten
    here = regimes.log_likelihood(mean, target)
    there = regimes.log_likelihood(density.expected(trend, point.weekday, target), target)
    is_taken = jnp.log(stream.uniform()) < there - quadratic(trend) - here + quadratic(point.trend)
    return _either(is_taken, (point._replace(waves=waves, trend=trend), new[0], there), (point, old[0], here))


def _move_trend(
    stream: Stream,
    point: Point,
    prior_mean: jax.Array,
    log_likelihood: jax.Array,
    gaussian: Gaussian,
    regimes: Regimes,
    tuning: Tuning,
    angle: jax.Array,
    target: Target,
) -> tuple[Point, jax.Array]:
    """Split Hamiltonian Monte Carlo (Shahbaba and others, 2014): the Gaussian's part of the motion is exact."""
    count, centre, pull = len(point.trend), tuning.quadratic.centre, gaussian.pull(prior_mean, tuning.quadratic)

    def log_density(position: jax.Array) -> tuple[jax.Array, Any]:
        trend = centre + (position[:count] + pull) @ gaussian.whiten
        weekday = tuning.weekday_centre + position[count:] @ tuning.weekday.whiten
        log_prior = -(
            gaussian.prior_precision @ (trend - prior_mean) ** 2 + tuning.weekday.prior_precision @ weekday**2
        )
        weekday = weekday.reshape(point.weekday.shape)
        mean = density.expected(trend, weekday, target)
        return regimes.log_likelihood(mean, target) + log_prior / 2, (trend, weekday, mean, log_prior / 2)

    def leap(state: Any, share: jax.Array) -> tuple[Any, Any]:
        position, momentum = state
        force, found = jax.grad(log_density, has_aux=True)(position)
        momentum += share * turn * (force + position)
        return (cos * position + sin * momentum, cos * momentum - sin * position), (*found, momentum @ momentum / 2)

    turn = angle * (0.4 + 0.6 * stream.uniform())
    cos, sin = jnp.cos(turn), jnp.sin(turn)
    in_weekday = (point.weekday.ravel() - tuning.weekday_centre) @ tuning.weekday.factor
    position = jnp.concatenate([(point.trend - centre) @ gaussian.factor - pull, in_weekday])
    momentum = stream.normal(len(position))
    path = jax.lax.scan(leap, (position, momentum), np.r_[0.5, np.ones(_LEAPS - 1), 0.5])[1]
    trend, weekday, mean, log_prior, kinetic = (each[-1] for each in path)
    before = log_likelihood + path[3][0] - momentum @ momentum / 2
    gain = regimes.log_likelihood(mean, target) + log_prior - kinetic - before
    acceptance = jnp.nan_to_num(jnp.exp(jnp.minimum(gain, 0)))
    return _either(stream.uniform() < acceptance, point._replace(trend=trend, weekday=weekday), point), acceptance


def _either(is_first: jax.Array, first: Any, second: Any) -> Any:
    return jax.tree.map(lambda one, other: jnp.where(is_first, one, other), first, second)
