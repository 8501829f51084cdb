"""The Gaussian model's posterior for many particles at once, as the optimiser and the sampler need it.

A point is the logits of the two sigmas within their range and of the two chances of staying, and then each wave's
coordinates. Points have room for more waves than they hold, so that another number of waves compiles nothing.
"""

from collections.abc import Mapping
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from scipy.special import betaln, gammaln

from epijax.distributions.markov_switching import first_belief, two_regime_filter, two_regime_smoother
from epijax.inference.climb import Slope
from epijax.trend import gaussian
from epijax.trend.gaussian import Observations
from epijax.trend.model import COORDINATES, Waves, from_coordinates

NOISE_COORDINATES = 4
_STRETCH = 32
_GROUP = 8
_WALL_WIDTH = 0.004


class Problem(NamedTuple):
    """Data, prior settings, and the number of waves that the points hold."""

    observations: Observations
    priors: Mapping[str, Any]
    waves: Any

    def blocks(self, length: int) -> Array:
        """For each coordinate of a point: 0 for the noise, j for the jth wave, and -1 for padding."""
        numbers = (np.arange(length) - NOISE_COORDINATES) // COORDINATES + 1
        return jnp.where(numbers <= self.waves, numbers, -1)


def split(columns: Array) -> tuple[Array, Array]:
    """Points, as columns, into waves shaped (coordinate, wave, particle) and noise shaped (coordinate, particle)."""
    waves = columns[NOISE_COORDINATES:].reshape(-1, COORDINATES, *columns.shape[1:])
    return waves.swapaxes(0, 1), columns[:NOISE_COORDINATES]


def labelling(point: Array, problem: Problem) -> Array:
    """The order of coordinates that puts the calm regime first and the waves in time order."""
    medians = jnp.where(_held(point, problem), split(point)[0][0], jnp.inf)
    slots = jnp.arange(len(medians))
    ranks = ((medians < medians[:, None]) | ((medians == medians[:, None]) & (slots < slots[:, None]))).sum(1)
    by_median = (slots * (ranks == slots[:, None])).sum(1)
    waves = NOISE_COORDINATES + (COORDINATES * by_median[:, None] + np.arange(COORDINATES)).ravel()
    return jnp.concatenate([np.arange(NOISE_COORDINATES) ^ (point[0] > point[1]), waves])


def waves_at(columns: Array, problem: Problem) -> Waves:
    """Waves shaped (wave, particle), those of the padding being empty."""
    waves = from_coordinates(split(columns)[0])
    return waves._replace(size=jnp.where(_held(columns, problem)[:, None], waves.size, 0))


def sites_at(columns: Array, problem: Problem) -> dict[str, Array]:
    """The model's sites, with particles on the last axis."""
    (a, b, c, q, size), chances = waves_at(columns, problem), jax.nn.sigmoid(split(columns)[1])
    low, high = gaussian.sigma_range(problem.observations, problem.priors)
    noise = {"sigma": low + (high - low) * chances[:2], "stay": chances[2:]}
    return {"a": a, "b": b, "c": c, "q": q, "w": size / size.sum(0), "d": size.sum(0) - 1, **noise}


def log_prior(columns: Array, problem: Problem, volume: Any = 1.0) -> Array:
    """The priors of `gaussian.prior`, less `log_normaliser`, and `volume` times the log Jacobian of the coordinates.

    NumPyro's own densities cannot mask a Dirichlet, and would take a quarter longer to compile.
    """
    (_, log_width, log_b, log_q, log_size), noise = split(columns)
    priors, waves = problem.priors, waves_at(columns, problem)

    def gamma(name: str, value: Array, log_value: Array) -> Array:
        return (priors[name][0] - 1 + volume) * log_value - priors[name][1] * value

    of_wave = gamma("a", waves.a, log_width + log_b) + gamma("b", waves.b, log_b) + gamma("q", waves.q, log_q)
    of_wave += (priors["w"] - 1 + volume) * log_size - ((waves.c - priors["c"][0]) / priors["c"][1]) ** 2 / 2
    d = jnp.maximum(waves.size.sum(0) - 1, 1e-6)
    of_total = (priors["d"][0] - 1) * jnp.log(d) - priors["d"][1] * d
    of_total -= (problem.waves * (priors["w"] - 1 + volume) - volume) * jnp.log(1 + d)
    # A uniform prior is Beta(1, 1) within its range.
    alpha, beta = (
        jnp.where(np.arange(NOISE_COORDINATES)[:, None] < 2, 1, shape) - 1 + volume for shape in priors["stay"]
    )
    of_noise = alpha * noise - (alpha + beta) * jnp.logaddexp(0, noise)
    return jnp.where(_held(columns, problem)[:, None], of_wave, 0).sum(0) + of_total + of_noise.sum(0)


def log_normaliser(priors: Mapping[str, Any], waves: int) -> float:
    """The constant that `log_prior` leaves out."""
    a, b, q, d = (priors[name][0] * np.log(priors[name][1]) - gammaln(priors[name][0]) for name in "abqd")
    of_wave = a + b + q - np.log(2 * np.pi * priors["c"][1] ** 2) / 2 - gammaln(priors["w"])
    return float(waves * of_wave + gammaln(waves * priors["w"]) + d - 2 * betaln(*priors["stay"]))


def log_density(columns: Array, problem: Problem) -> Array:
    """The NumPyro model's log joint density in these coordinates, less `log_normaliser`; a test holds the two equal."""
    observations, sites, waves = problem.observations, sites_at(columns, problem), waves_at(columns, problem)
    weight = gaussian.cumulative_weight(observations, problem.priors)

    # Stretches of days stay in a CPU's cache, and those of the padding are never reached.
    def add_stretch(index: Array, carried: tuple[Array, Array, Array]) -> tuple[Array, Array, Array]:
        total, belief, gap = carried
        part = _stretch(observations, index * _STRETCH)
        errors = gaussian.residuals(_mean(waves, problem._replace(observations=part)), part)
        filtered, belief = two_regime_filter(
            *gaussian.log_emissions(errors, sites["sigma"], part), sites["stay"], belief
        )
        gaps = gap + np.tri(_STRETCH, dtype=errors.dtype) @ errors
        return total + filtered + gaussian.log_p2(gaps, part, weight), belief, gaps[-1]

    last = (jnp.arange(len(observations.observed)) * (observations.observed > 0)).max()
    start = log_prior(columns, problem), first_belief(sites["stay"]), 0 * columns[0]
    return jnp.where(sites["d"] > 0, jax.lax.fori_loop(0, last // _STRETCH + 1, add_stretch, start)[0], -jnp.inf)


def daily(columns: Array, problem: Problem) -> Array:
    """Deaths a day at the middle of each period, shaped (period, particle)."""
    observations = problem.observations
    return _mean(waves_at(columns, problem), problem) * (observations.total / observations.spans[:, None])


def slope(points: Array, problem: Problem, softness: Array, volume: Array) -> Slope:
    """The log density of each row, its gradient, and its Fisher information.

    A wave's start is spread over `softness` days, and d meets a steep wall at zero where a sampler meets a cliff.
    `volume` is 1 to count the Jacobian, as a sampler must, and 0 for the mode in the model's own parameters.
    """
    observations, priors, columns = problem.observations, problem.priors, points.T
    waves = waves_at(columns, problem)
    errors = gaussian.residuals(_mean(waves, problem, softness), observations)
    weight, known = gaussian.cumulative_weight(observations, priors), observations.observed[:, None]

    def direct(columns: Array) -> tuple[Array, Array, Array]:
        sites = sites_at(columns, problem)
        return log_prior(columns, problem, volume) - _shortfall(sites["d"]) ** 2, sites["sigma"], sites["stay"]

    (prior, sigma, stay), pull_back = jax.vjp(direct, columns)
    smoothed = two_regime_smoother(*gaussian.log_emissions(errors, sigma, observations), stay)
    gaps = _running_sums(errors)
    value = prior + smoothed.log_likelihood + gaussian.log_p2(gaps, observations, weight)

    # Fisher's identity: the gradient is that of the regimes' log densities, weighed by their smoothed chances.
    chances = known * jnp.stack([1 - smoothed.noisy, smoothed.noisy])
    days, precision = observations.observed @ chances, chances[0] / sigma[0] ** 2 + chances[1] / sigma[1] ** 2
    by_sigma = (observations.observed @ (chances * errors**2) / sigma**2 - days) / sigma
    by_mean = precision * errors + 2 * weight * known * _running_sums((known * gaps)[::-1])[::-1]
    through_mean, block = _through_mean(points, by_mean.T, precision.T, problem, softness)
    gradient = pull_back((jnp.ones_like(prior), by_sigma, smoothed.by_stay))[0].T
    gradient += jnp.pad(through_mean, ((0, 0), (NOISE_COORDINATES, 0)))

    low, high = gaussian.sigma_range(observations, priors)
    in_sigma = 2 * days * ((sigma - low) * (high - sigma) / ((high - low) * sigma)) ** 2 + 1
    in_stay = (days / 2 + 4) * stay * (1 - stay) + 0.5
    in_wave = jnp.array([priors["c"][1] ** -2, *(priors[name][0] for name in "abq"), priors["w"]])
    diagonal = jnp.concatenate([in_sigma.T, in_stay.T, jnp.tile(in_wave, (len(points), len(waves.a)))], axis=1)
    wall = (waves.size * (_shortfall(waves.size.sum(0) - 1) > 0) / _WALL_WIDTH).T[:, :, None]
    wall = jnp.pad(wall, ((0, 0), (0, 0), (COORDINATES - 1, 0))).reshape(len(points), -1, 1)
    margin = (NOISE_COORDINATES, 0)
    curvature = jnp.pad(block + 2 * wall * wall.mT, ((0, 0), margin, margin)) + diagonal[:, None] * np.eye(
        len(columns), dtype=points.dtype
    )
    return Slope(value, gradient, curvature)


def _held(columns: Array, problem: Problem) -> Array:
    return jnp.arange(len(columns) // COORDINATES) < problem.waves


def _stretch(observations: Observations, first: Array) -> Observations:
    lengths = {"edges": _STRETCH + 1, "counts": _STRETCH, "observed": _STRETCH}
    cut = jax.lax.dynamic_slice_in_dim
    return observations._replace(**{name: cut(getattr(observations, name), first, n) for name, n in lengths.items()})


def _mean(waves: Waves, problem: Problem, softness: Any = None) -> Array:
    def add(index: Array, total: Array) -> Array:
        return total + gaussian.wave_mean(Waves(*(part[index] for part in waves)), problem.observations, softness)

    zeros = jnp.zeros((len(problem.observations.counts), waves.a.shape[1]), waves.a.dtype)
    return jax.lax.fori_loop(0, problem.waves, add, zeros)


def _through_mean(
    points: Array, by_mean: Array, precision: Array, problem: Problem, softness: Array
) -> tuple[Array, Array]:
    """The gradient and the curvature in the waves' coordinates, from those in each observation's mean."""
    # The curvature of p2 is smooth, so the running sums at the middle of each stretch give it.
    counts = problem.observations.observed.reshape(-1, _STRETCH).sum(1)
    upto = (np.tri(len(counts)).T - np.eye(len(counts)) / 2).astype(points.dtype)
    upto = upto * jnp.sqrt(2 * gaussian.cumulative_weight(problem.observations, problem.priors) * counts)

    def of_group(group: tuple[Array, Array, Array]) -> tuple[Array, Array]:
        points, by_mean, precision = group
        jacobian = _mean_jacobian(points, problem, softness)
        rows = jacobian.reshape(len(points), -1, len(counts), _STRETCH) @ np.ones(_STRETCH, points.dtype) @ upto
        return jacobian @ by_mean[:, :, None], (jacobian * precision[:, None]) @ jacobian.mT + rows @ rows.mT

    # The derivatives of a few points at a time stay in a CPU's cache.
    groups = tuple(part.reshape(-1, _GROUP, part.shape[1]) for part in (points, by_mean, precision))
    gradient, curvature = jax.lax.map(of_group, groups)
    return gradient.reshape(len(points), -1), curvature.reshape(len(points), *curvature.shape[2:])


def _mean_jacobian(points: Array, problem: Problem, softness: Array) -> Array:
    """The mean's derivatives, shaped (particle, wave coordinate, observation)."""
    observations = problem.observations

    def of_wave(coordinates: Array) -> Array:
        return observations.observed * gaussian.wave_mean(from_coordinates(coordinates), observations, softness)[:, 0]

    def fill(index: Array, jacobian: Array) -> Array:
        return jacobian.at[:, index].set(jax.vmap(jax.jacfwd(of_wave))(waves[:, index]).mT)

    waves = points[:, NOISE_COORDINATES:].reshape(len(points), -1, COORDINATES)
    zeros = jnp.zeros((*waves.shape, len(observations.counts)), points.dtype)
    return jax.lax.fori_loop(0, problem.waves, fill, zeros).reshape(len(points), -1, zeros.shape[-1])


def _running_sums(terms: Array) -> Array:
    """cumsum over the first axis, as two small matrix products, which are several times faster on a CPU."""
    within = np.tri(_STRETCH, dtype=terms.dtype) @ terms.reshape(-1, _STRETCH, terms.shape[1])
    earlier = np.tri(len(within), k=-1, dtype=terms.dtype) @ within[:, -1]
    return (within + earlier[:, None]).reshape(terms.shape)


def _shortfall(d: Array) -> Array:
    """How far d is into the wall: 0 outside it, 1 at d = 0."""
    return jnp.maximum(1 - d / _WALL_WIDTH, 0)
