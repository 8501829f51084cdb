"""The Gaussian model's posterior for many particles at once, as the optimiser and the sampler need it.

A point is the logits of the two sigmas within their range and of the two chances of staying, and then each wave's
coordinates. Only the work on each observation is compiled.
"""

from collections.abc import Mapping
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from scipy.special import betaln, expit, gammaln

from epijax.distributions.markov_switching import first_belief, two_regime_filter, two_regime_smoother
from epijax.inference.modes import Points, Slopes
from epijax.inference.moves import Plan
from epijax.trend import gaussian
from epijax.trend.model import COORDINATES, MOST_WAVES, Waves, from_coordinates, wave_jacobian
from epijax.trend.observations import Observations
from epijax.trend.queue import Call, compiled

NOISE_COORDINATES = 4
_STRETCH = 32
_WALL_WIDTH = 0.004


class Posterior:
    """Work on each observation is done in `dtype`."""

    def __init__(self, observations: Observations, priors: Mapping[str, Any], dtype: Any = np.float32) -> None:
        self.priors, self.dtype, self.sigma_range = priors, dtype, gaussian.sigma_range(observations, priors)
        self.data = jax.device_put(
            jax.tree.map(dtype, (observations, gaussian.cumulative_weight(observations, priors)))
        )

    def sites_at(self, points: Points) -> dict[str, np.ndarray]:
        """The model's sites, with particles on the first axis."""
        a, b, c, q, size = (part.T for part in from_coordinates(_coordinates(points)))
        total, (sigma, stay) = size.sum(1), self._noise(points)
        return {
            "a": a,
            "b": b,
            "c": c,
            "q": q,
            "w": size / total[:, None],
            "d": total - 1,
            "sigma": sigma.T,
            "stay": stay.T,
        }

    def log_prior(self, points: Points, volume: float = 1) -> tuple[np.ndarray, Points]:
        """The priors of `gaussian.prior` and `volume` times the log Jacobian of the coordinates, and their gradient."""
        priors, coordinates, noise = self.priors, _coordinates(points), points.T[:NOISE_COORDINATES]
        waves, (_, log_width, log_b, log_q, log_size) = from_coordinates(coordinates), coordinates
        count, extra = len(log_size), volume - 1

        def gamma(name: str, value: np.ndarray, log_value: np.ndarray, extra: float) -> tuple[np.ndarray, np.ndarray]:
            shape, rate = priors[name]
            constant = shape * np.log(rate) - gammaln(shape)
            return constant + (shape + extra) * log_value - rate * value, shape + extra - rate * value

        of_a, by_a = gamma("a", waves.a, log_width + log_b, extra)
        of_b, by_b = gamma("b", waves.b, log_b, extra)
        of_q, by_q = gamma("q", waves.q, log_q, extra)
        standard = (waves.c - priors["c"][0]) / priors["c"][1]
        of_c, by_c = -(standard**2 + np.log(2 * np.pi * priors["c"][1] ** 2)) / 2, -standard / priors["c"][1]
        of_waves = of_a + of_b + of_c + of_q + (priors["w"] + extra) * log_size - gammaln(priors["w"])

        d, power = np.maximum(waves.size.sum(0) - 1, 1e-6), count * (priors["w"] + extra) - volume
        of_d, by_d = gamma("d", d, np.log(d), -1)
        of_total = of_d - power * np.log(1 + d) + gammaln(count * priors["w"])
        by_size = priors["w"] + extra + waves.size * (d > 1e-6) * (by_d / d - power / (1 + d))

        # A uniform prior is Beta(1, 1) within its range.
        alpha, beta = (np.array([[1], [1], [shape], [shape]]) + extra for shape in priors["stay"])
        of_noise = (alpha * noise - (alpha + beta) * np.logaddexp(0, noise)).sum(0) - 2 * betaln(*priors["stay"])

        by_width = by_a - waves.a * by_c
        by_wave = np.array([by_c, by_width, by_width + by_b, by_q + waves.q * by_c, by_size]).T
        gradient = np.hstack([(alpha - (alpha + beta) * expit(noise)).T, by_wave.reshape(len(points), -1)])
        return of_waves.sum(0) + of_total + of_noise, gradient

    def log_density(self, points: Points) -> Plan[np.ndarray]:
        """The NumPyro model's log joint density in these coordinates; a test holds the two equal."""
        with np.errstate(all="ignore"):
            waves, (sigma, stay) = from_coordinates(_coordinates(points)), self._noise(points)
            log_prior = np.where(waves.size.sum(0) > 1, self.log_prior(points)[0], -np.inf)
            padded = np.zeros((COORDINATES, MOST_WAVES, len(points)), self.dtype)
            padded[:, : len(waves.a)] = waves
        noise = np.vstack([*gaussian.regime_terms(sigma), stay], dtype=self.dtype)
        return log_prior + (yield Call(log_likelihood, (padded, len(waves.a), noise, *self.data)))

    def slopes(self, points: Points, softness: float, volume: float) -> Slopes:
        """The log density of each row, its gradient, and its Fisher information.

        A wave's start is spread over `softness` days, and d meets a steep wall at zero where a sampler meets a cliff.
        `volume` is 1 to count the Jacobian, as a sampler must, and 0 for the mode in the model's own parameters.
        """
        priors, waves, (sigma, stay) = self.priors, from_coordinates(_coordinates(points)), self._noise(points)
        arguments = map(self.dtype, (waves, np.vstack([*gaussian.regime_terms(sigma), stay]), softness))
        found = map(np.asarray, compiled(likelihood_slopes, False)(*arguments, *self.data))
        log_likelihood, days, squares, by_stay, by_waves, in_waves = found
        (value, gradient), (low, high) = self.log_prior(points, volume), self.sigma_range
        in_logit, spread = (sigma - low) * (high - sigma) / ((high - low) * sigma), stay * (1 - stay)
        gradient += np.hstack([((squares / sigma**2 - days) * in_logit).T, (by_stay * spread).T, by_waves])

        in_wave = [priors["c"][1] ** -2, *(priors[name][0] for name in "abq"), priors["w"]]
        in_noise = np.vstack([2 * days * in_logit**2 + 1, (days / 2 + 4) * spread + 0.5])
        diagonal = np.hstack([in_noise.T, np.tile(in_wave, (len(points), len(waves.a)))])
        curvature = diagonal[:, None] * np.eye(points.shape[1])
        curvature[:, NOISE_COORDINATES:, NOISE_COORDINATES:] += in_waves

        # How far d is into the wall: 0 outside it, and 1 at d = 0.
        depth, wall = np.maximum(1 - (waves.size.sum(0) - 1) / _WALL_WIDTH, 0), np.zeros(points.shape)
        wall[:, NOISE_COORDINATES + COORDINATES - 1 :: COORDINATES] = (waves.size * (depth > 0) / _WALL_WIDTH).T
        value += log_likelihood - depth**2
        return value, gradient + 2 * depth[:, None] * wall, curvature + 2 * wall[:, None] * wall[..., None]

    def _noise(self, points: Points) -> tuple[np.ndarray, np.ndarray]:
        """The sigmas and the chances of staying, each shaped (regime, particle)."""
        chances, (low, high) = expit(points.T[:NOISE_COORDINATES]), self.sigma_range
        return low + (high - low) * chances[:2], chances[2:]


def likelihood_slopes(
    waves: jax.Array, noise: jax.Array, softness: Any, observations: Observations, weight: Any
) -> tuple[jax.Array, ...]:
    """What `Posterior.slopes` needs from the observations. The arguments are as for `log_likelihood`, without padding.

    That is the log likelihood; each regime's days, squared errors and slope in its chance of staying; and the
    gradient and the curvature in the waves' coordinates.
    """
    known, terms = observations.observed, noise[:4].reshape(2, 2, -1)
    jacobian = known * observations.spans * wave_jacobian(Waves(*waves), observations.middles, softness)
    # A wave is its own derivative in its log size.
    mean = sum(jacobian[:, row] for row in range(COORDINATES - 1, jacobian.shape[1], COORDINATES))
    errors = gaussian.residuals(jnp.transpose(mean), observations)
    smoothed = two_regime_smoother(*gaussian.log_emissions(errors, terms, observations), noise[4:])
    gaps = _running_sums(errors)

    # Fisher's identity: the gradient is that of the regimes' log densities, weighed by their smoothed chances.
    chances = jnp.stack([1 - smoothed.noisy, smoothed.noisy])
    precision = 2 * (chances[0] * terms[1, 0] + chances[1] * terms[1, 1])
    by_mean = precision * errors + 2 * weight * _running_sums((known[:, None] * gaps)[::-1])[::-1]

    # The curvature of p2 is smooth, so the running sums at the middle of each stretch give it.
    stretch = np.arange(len(known)) // _STRETCH
    upto = ((1 + np.sign(np.unique(stretch) - stretch[:, None])) / 2).astype(known.dtype)
    sums = jacobian @ upto * jnp.sqrt(2 * weight * known.reshape(-1, _STRETCH).sum(1))
    return (
        smoothed.log_likelihood + gaussian.log_p2(gaps, observations, weight),
        known @ chances,
        known @ (chances * errors**2),
        smoothed.by_stay,
        (jacobian @ by_mean.T[..., None])[..., 0],
        (jacobian * precision.T[:, None]) @ jacobian.mT + sums @ sums.mT,
    )


def log_likelihood(
    waves: jax.Array, count: Any, noise: jax.Array, observations: Observations, weight: Any
) -> jax.Array:
    """With log p2, from the first `count` of `waves`, which are laid out (field, wave, particle).

    The rows of `noise` are `gaussian.regime_terms` and then the chances of staying.
    """
    terms, stay = noise[:4].reshape(2, 2, -1), noise[4:]

    # Stretches of days stay in a CPU's cache, and those of the padding are never reached.
    def add_stretch(index: jax.Array, carried: tuple[jax.Array, ...]) -> tuple[jax.Array, ...]:
        total, belief, gap = carried
        lengths = {"edges": _STRETCH + 1, "counts": _STRETCH, "observed": _STRETCH}
        cut = jax.lax.dynamic_slice_in_dim
        part = observations._replace(
            **{n: cut(getattr(observations, n), index * _STRETCH, lengths[n]) for n in lengths}
        )

        def add_wave(wave: jax.Array, mean: jax.Array) -> jax.Array:
            return mean + gaussian.wave_mean(Waves(*waves[:, wave]), part)

        mean = jax.lax.fori_loop(0, count, add_wave, jnp.zeros((_STRETCH, len(total)), total.dtype))
        errors = gaussian.residuals(mean, part)
        filtered, belief, _ = two_regime_filter(*gaussian.log_emissions(errors, terms, part), stay, belief)
        gaps = gap + np.tri(_STRETCH, dtype=errors.dtype) @ errors
        return total + filtered + gaussian.log_p2(gaps, part, weight), belief, gaps[-1]

    last, zeros = (jnp.arange(len(observations.observed)) * (observations.observed > 0)).max(), jnp.zeros_like(stay[0])
    return jax.lax.fori_loop(0, last // _STRETCH + 1, add_stretch, (zeros, first_belief(stay), zeros))[0]


def blocks(waves: int) -> np.ndarray:
    """For each coordinate of a point: 0 for the noise, and j for the jth wave."""
    return np.repeat(np.arange(waves + 1), [NOISE_COORDINATES, *[COORDINATES] * waves])


def labelling(point: np.ndarray) -> np.ndarray:
    """The order of coordinates that puts the calm regime first and the waves in time order."""
    firsts = NOISE_COORDINATES + COORDINATES * point[NOISE_COORDINATES::COORDINATES].argsort()
    return np.append(np.arange(NOISE_COORDINATES) ^ (point[0] > point[1]), firsts[:, None] + np.arange(COORDINATES))


def _running_sums(terms: jax.Array) -> jax.Array:
    """cumsum over the first axis, as two small matrix products, which are several times faster on a CPU."""
    within = np.tri(_STRETCH, dtype=terms.dtype) @ terms.reshape(-1, _STRETCH, terms.shape[1])
    earlier = np.tri(len(within), k=-1, dtype=terms.dtype) @ within[:, -1]
    return (within + earlier[:, None]).reshape(terms.shape)


def _coordinates(points: Points) -> np.ndarray:
    """The waves, shaped (coordinate, wave, particle)."""
    return points[:, NOISE_COORDINATES:].reshape(len(points), -1, COORDINATES).T.copy()
