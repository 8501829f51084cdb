"""A noise model's posterior for many particles at once, as the optimiser and the sampler need it."""

from abc import ABC, abstractmethod
from collections.abc import Mapping
from functools import partial
from typing import Any, ClassVar, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
import numpyro
from numpyro.distributions import Distribution

from epijax.distributions.markov_switching import MarkovSwitching, two_regime_log_likelihood
from epijax.inference.climb import Slope
from epijax.trend.model import COORDINATES, Waves, from_coordinates, summed
from epijax.trend.observations import Reports

Sites = dict[str, jax.Array]


class Problem(NamedTuple):
    """Data and prior settings. The last two are for the optimiser.

    `softness` is the days over which a wave's start is spread. `volume` is 1 to count the Jacobian of the
    coordinates, as a sampler must, and 0 for the mode in the model's own parameters.
    """

    reports: Reports
    priors: Mapping[str, Any]
    softness: Any = None
    volume: Any = 1.0


class NoiseModel(ABC):
    """A point is each wave's coordinates, two that set the regimes' noise, the two logits of staying in a
    regime, and then any others. Inside, particles are on the last axis, where CPUs vectorise best.
    """

    noise_size: ClassVar[int]

    @abstractmethod
    def default_priors(self, days: float) -> dict[str, Any]:
        """Prior settings for a sample of that length."""

    @abstractmethod
    def prior(self, waves: int, problem: Problem) -> dict[str, Distribution]:
        """The prior of each site."""

    @abstractmethod
    def wave_precision(self, priors: Mapping[str, Any]) -> list[Any]:
        """The prior's rough curvature in each coordinate of a wave."""

    @abstractmethod
    def typical_log_q(self, priors: Mapping[str, Any]) -> float:
        """The prior's centre in that coordinate, about which the data say little."""

    @abstractmethod
    def sites(self, waves: jax.Array, noise: jax.Array, problem: Problem) -> tuple[Sites, jax.Array]:
        """One point's sites, and the log Jacobian. `waves` is shaped (coordinate, wave)."""

    @abstractmethod
    def observe(self, sites: Sites, problem: Problem) -> tuple[MarkovSwitching, jax.Array, jax.Array]:
        """The distribution of the data, the data on its scale, and any further log factor."""

    @abstractmethod
    def wave_mean(self, wave: Waves, problem: Problem) -> jax.Array:
        """One wave's part of each report, as a share of the total, shaped (report, particle)."""

    @abstractmethod
    def log_emissions(self, mean: jax.Array, noise: jax.Array, problem: Problem) -> tuple[jax.Array, jax.Array]:
        """Each report's log density in the calm and in the noisy regime."""

    @abstractmethod
    def information(
        self, mean: jax.Array, noise: jax.Array, chances: jax.Array, problem: Problem
    ) -> tuple[jax.Array, jax.Array]:
        """Fisher information in each report's mean and in each noise coordinate, given regime `chances`."""

    @abstractmethod
    def guess_noise(self, rng: np.random.Generator, count: int, problem: Problem) -> np.ndarray:
        """Starting values of the noise coordinates, shaped (count, noise_size)."""

    def log_scale(self, reports: Reports) -> float:
        """What to add to a log likelihood to make it that of deaths divided by their final total."""
        return 0.0

    def log_factor(self, mean: jax.Array, problem: Problem) -> jax.Array | float:
        return 0.0

    def extra_curvature(self, jacobian: jax.Array, waves: jax.Array, problem: Problem) -> jax.Array | float:
        return 0.0

    def model(self, waves: int, problem: Problem) -> None:
        """The NumPyro model, which defines the posterior."""
        sites = {name: numpyro.sample(name, prior) for name, prior in self.prior(waves, problem).items()}
        distribution, data, log_factor = self.observe(sites, problem)
        numpyro.sample("reports", distribution, obs=data)
        numpyro.factor("cumulative_fit", log_factor)

    def split(self, points: Any) -> tuple[Any, Any]:
        """Rows of points as waves shaped (coordinate, wave, particle) and noise as (coordinate, particle)."""
        waves = points[:, : -self.noise_size].reshape(len(points), -1, COORDINATES)
        return waves.transpose(2, 1, 0), points[:, -self.noise_size :].T

    def wave_count(self, points: Any) -> int:
        return (points.shape[-1] - self.noise_size) // COORDINATES

    def labelling(self, points: np.ndarray) -> np.ndarray:
        """For each row, the order of coordinates that puts waves in time order and the calm regime first."""
        end = points.shape[1] - self.noise_size
        order = np.tile(np.arange(points.shape[1]), (len(points), 1))
        by_median = np.argsort(points[:, :end:COORDINATES], axis=1)
        order[:, :end] = (by_median[:, :, None] * COORDINATES + np.arange(COORDINATES)).reshape(-1, end)
        order[:, end : end + 4] += (points[:, [end]] > points[:, [end + 1]]) * np.array([1, -1, 1, -1])
        return order

    def log_prior(self, waves: jax.Array, noise: jax.Array, problem: Problem) -> jax.Array:
        def of_one(waves: jax.Array, noise: jax.Array) -> jax.Array:
            sites, log_jacobian = self.sites(waves, noise, problem)
            priors = self.prior(waves.shape[1], problem).items()
            return sum(prior.log_prob(sites[name]).sum() for name, prior in priors) + problem.volume * log_jacobian

        return jax.vmap(of_one, in_axes=-1)(waves, noise).astype(noise.dtype)

    def mean(self, waves: jax.Array, problem: Problem) -> jax.Array:
        return summed(self.wave_mean, from_coordinates(waves), problem)

    def log_likelihood(self, mean: jax.Array, noise: jax.Array, problem: Problem, nudge: Any = 0.0) -> jax.Array:
        observed = problem.reports.observed[:, None]
        calm, noisy = self.log_emissions(mean, noise, problem)
        stay = jax.nn.sigmoid(noise[2:4])
        filtered = two_regime_log_likelihood(observed * calm, observed * (noisy + nudge), stay)
        return filtered + self.log_factor(mean, problem)

    def log_density(self, points: jax.Array, problem: Problem) -> jax.Array:
        """The model's log joint density in sampling coordinates; a test holds the two equal."""
        waves, noise = self.split(points)
        log_likelihood = self.log_likelihood(self.mean(waves, problem), noise, problem)
        return log_likelihood + self.log_prior(waves, noise, problem)

    def slope(self, points: jax.Array, problem: Problem) -> Slope:
        """The log density, its gradient, and its Fisher information."""
        waves, noise = self.split(points)
        mean = self.mean(waves, problem)

        def total(mean: jax.Array, waves: jax.Array, noise: jax.Array, nudge: jax.Array) -> tuple[Any, Any]:
            value = self.log_likelihood(mean, noise, problem, nudge) + self.log_prior(waves, noise, problem)
            return value.sum(), value

        # The derivative in the nudge is the smoothed chance of the noisy regime.
        (by_mean, by_waves, by_noise, noisy), value = jax.grad(total, (0, 1, 2, 3), has_aux=True)(
            mean, waves, noise, jnp.zeros_like(mean)
        )
        chances = jnp.stack([problem.reports.observed[:, None] - noisy, noisy]).clip(0, 1)
        weights, noise_information = self.information(mean, noise, chances, problem)
        stay = jax.nn.sigmoid(noise[2:4])
        noise_information = noise_information.at[2:4].set((chances.sum(1) / 2 + 4) * stay * (1 - stay) + 0.5)

        jacobian = self._jacobian(waves, problem)
        through_mean = (jacobian * by_mean.T[:, None]).sum(-1)
        gradient = jnp.concatenate([by_waves.T.reshape(through_mean.shape) + through_mean, by_noise.T], axis=1)
        block = (jacobian * weights.T[:, None]) @ jacobian.mT + self.extra_curvature(jacobian, waves, problem)
        prior = jnp.tile(jnp.array(self.wave_precision(problem.priors)), (len(points), waves.shape[1]))
        diagonal = jnp.concatenate([prior, noise_information.T], axis=1)
        margin = (0, self.noise_size)
        return Slope(value, gradient, jnp.pad(block, ((0, 0), margin, margin)) + jax.vmap(jnp.diag)(diagonal))

    def _jacobian(self, waves: jax.Array, problem: Problem) -> jax.Array:
        """The mean's derivatives, shaped (particle, wave coordinate, report)."""

        def of_wave(coordinates: jax.Array) -> jax.Array:
            return self.wave_mean(from_coordinates(coordinates[:, None]), problem)[:, 0]

        def along(coordinates: jax.Array, direction: jax.Array) -> jax.Array:
            return jax.jvp(of_wave, (coordinates,), (direction,))[1]

        directions = jnp.eye(COORDINATES, dtype=waves.dtype)
        each = jax.vmap(lambda wave: jax.vmap(partial(along, wave))(directions))(waves.T.reshape(-1, COORDINATES))
        return each.reshape(waves.shape[2], -1, each.shape[-1])


def transition(stay: jax.Array) -> jax.Array:
    return jnp.array([[stay[0], 1 - stay[0]], [1 - stay[1], stay[1]]])


def log_sigmoid_slope(logit: jax.Array) -> jax.Array:
    return (jax.nn.log_sigmoid(logit) + jax.nn.log_sigmoid(-logit)).sum()
