"""The paper's model: Gaussian noise of two sizes around the trend (eqs. 4 to 10)."""

from collections.abc import Mapping
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
import numpyro.distributions as dist
from scipy.special import logit

from epijax.distributions.markov_switching import MarkovSwitching
from epijax.trend.model import Waves, from_coordinates, summed, wave_rate
from epijax.trend.search.target import NoiseModel, Problem, Sites, log_sigmoid_slope, transition

# Without a floor, a zero trend and a vanishing sigma score without limit on days with no deaths.
SIGMA_FLOOR_DEATHS = 0.5
_PAPER_DAYS = 400
_WALL_WIDTH = 0.004
_CHUNK = 8


class GaussianNoise(NoiseModel):
    noise_size = 4

    def default_priors(self, days: float) -> dict[str, Any]:
        # The paper's prior on c suits its year of data; it follows a longer sample.
        extra = max(days - _PAPER_DAYS, 0)
        return {
            "a": (1.86, 0.03),
            "b": (2.44, 0.54),
            "q": (2.44, 0.54),
            "c": (extra / 2, 80 + extra / 3),
            "d": (1.0, 3.0),
            "w": 2.0,
            "stay": (2.0, 2.0),
            "sigma": 0.1,
            "cumulative_fit": 10_000.0,
        }

    def prior(self, waves: int, problem: Problem) -> dict[str, dist.Distribution]:
        priors = problem.priors
        return {
            **{name: dist.Gamma(*priors[name]).expand([waves]) for name in "abq"},
            "c": dist.Normal(*priors["c"]).expand([waves]),
            "d": dist.Gamma(*priors["d"]),
            "w": dist.Dirichlet(jnp.full(waves, priors["w"]), validate_args=False),
            "sigma": dist.Uniform(*_sigma_range(problem), validate_args=False).expand([2]),
            "stay": dist.Beta(*priors["stay"]).expand([2]),
        }

    def wave_precision(self, priors: Mapping[str, Any]) -> list[Any]:
        return [priors["c"][1] ** -2, *(priors[name][0] for name in "abq"), priors["w"]]

    def typical_log_q(self, priors: Mapping[str, Any]) -> float:
        return float(np.log(priors["q"][0] / priors["q"][1]))

    def sites(self, waves: jax.Array, noise: jax.Array, problem: Problem) -> tuple[Sites, jax.Array]:
        a, b, c, q, size = from_coordinates(waves)
        low, high = _sigma_range(problem)
        d = size.sum() - 1
        log_jacobian = jnp.log(a * b * q * size).sum() - (len(a) - 1) * jnp.log1p(d)
        log_jacobian += 2 * jnp.log(high - low) + log_sigmoid_slope(noise)
        sites = {
            **{"a": a, "b": b, "c": c, "q": q, "w": size / size.sum()},
            # An optimiser meets a steep wall at d = 0 (see log_prior), where a sampler meets a cliff.
            "d": d if problem.softness is None else jnp.maximum(d, 1e-6),
            "sigma": _sigma(noise, problem),
            "stay": jax.nn.sigmoid(noise[2:]),
        }
        return sites, log_jacobian

    def log_prior(self, waves: jax.Array, noise: jax.Array, problem: Problem) -> jax.Array:
        log_prior, shortfall = super().log_prior(waves, noise, problem), _shortfall(waves)
        if problem.softness is None:
            return jnp.where(shortfall < 1, log_prior, -jnp.inf)
        return log_prior - shortfall**2

    def observe(self, sites: Sites, problem: Problem) -> tuple[MarkovSwitching, jax.Array, jax.Array]:
        reports = problem.reports
        waves = Waves(sites["a"], sites["b"], sites["c"], sites["q"], (1 + sites["d"]) * sites["w"])
        mean = summed(self.wave_mean, waves, problem)
        regimes = dist.Normal(mean, sites["sigma"])
        distribution = MarkovSwitching(regimes, transition(sites["stay"]), reports.observed > 0)
        return distribution, reports.counts / reports.total, self.log_factor(mean, problem)[0]

    def wave_mean(self, wave: Waves, problem: Problem) -> jax.Array:
        reports = problem.reports
        return reports.spans[:, None] * wave_rate(wave, reports.middles[:, None], problem.softness)

    def log_emissions(self, mean: jax.Array, noise: jax.Array, problem: Problem) -> tuple[jax.Array, jax.Array]:
        squares = _residuals(mean, problem) ** 2
        sigma = _sigma(noise, problem)
        peak, precision = jax.lax.optimization_barrier((-jnp.log(2 * jnp.pi * sigma**2) / 2, 0.5 / sigma**2))
        return peak[0] - precision[0] * squares, peak[1] - precision[1] * squares

    def log_factor(self, mean: jax.Array, problem: Problem) -> jax.Array:
        """log p2, the prior on the fit to cumulative deaths."""
        observed = problem.reports.observed[:, None]

        # A scan over chunks is several times faster than cumsum on a CPU.
        def accumulate(state: tuple[Any, Any], chunk: tuple[Any, Any]) -> tuple[tuple[Any, Any], None]:
            gap, squares = state
            for residual, known in zip(*chunk, strict=True):
                gap = gap + residual
                squares = squares + known * gap**2
            return (gap, squares), None

        chunks = [part.reshape(-1, _CHUNK, part.shape[1]) for part in (observed * _residuals(mean, problem), observed)]
        zeros = jnp.zeros_like(mean[0])
        return -_cumulative_weight(problem) * jax.lax.scan(accumulate, (zeros, zeros), tuple(chunks))[0][1]

    def information(
        self, mean: jax.Array, noise: jax.Array, chances: jax.Array, problem: Problem
    ) -> tuple[jax.Array, jax.Array]:
        sigma, rate = jax.jvp(lambda noise: _sigma(noise, problem), (noise,), (jnp.ones_like(noise),))
        in_sigma = 2 * chances.sum(1) * (rate / sigma) ** 2 + 1
        return chances[0] / sigma[0] ** 2 + chances[1] / sigma[1] ** 2, jnp.zeros_like(noise).at[:2].set(in_sigma)

    def extra_curvature(self, jacobian: jax.Array, waves: jax.Array, problem: Problem) -> jax.Array:
        # The cumulative fit's curvature is smooth, so a coarse grid of days gives it.
        observed = problem.reports.observed.reshape(-1, 2 * _CHUNK)
        last = (jnp.arange(len(observed)) + 0.5) * 2 * _CHUNK
        upto = (jnp.arange(observed.size)[:, None] <= last) * observed.reshape(-1, 1)
        rows = jacobian @ (upto * jnp.sqrt(2 * _cumulative_weight(problem) * observed.sum(1)))
        wall = jnp.zeros_like(waves).at[-1].set(jnp.exp(waves[-1]) * (_shortfall(waves) > 0) / _WALL_WIDTH)
        wall = wall.T.reshape(len(rows), -1, 1)
        return rows @ rows.mT + 2 * wall * wall.mT

    def guess_noise(self, rng: np.random.Generator, count: int, problem: Problem) -> np.ndarray:
        reports = problem.reports
        jumps = np.abs(np.diff(reports.counts[reports.observed > 0])) + 2 * SIGMA_FLOOR_DEATHS
        sigma = np.quantile(jumps, rng.uniform([0.1, 0.8], [0.7, 0.98], (count, 2))) / reports.total
        low, high = map(float, _sigma_range(problem))
        # Where many days have no deaths, a calm regime made of those days alone is a mode of its own.
        sigma[rng.random(count) < (reports.counts[reports.observed > 0] == 0).mean(), 0] = 1.1 * low
        position = np.clip((sigma - low) / (high - low), 1e-7, 0.9)
        return np.column_stack([logit(position), rng.uniform([1.5, 0], [4, 3], (count, 2))])


def _sigma_range(problem: Problem) -> tuple[Any, Any]:
    low = SIGMA_FLOOR_DEATHS / problem.reports.total
    return low, jnp.maximum(problem.priors["sigma"], 4 * low)


def _sigma(noise: jax.Array, problem: Problem) -> jax.Array:
    low, high = _sigma_range(problem)
    return low + (high - low) * jax.nn.sigmoid(noise[:2])


def _residuals(mean: jax.Array, problem: Problem) -> jax.Array:
    return (problem.reports.counts / problem.reports.total)[:, None] - mean


def _cumulative_weight(problem: Problem) -> jax.Array:
    return problem.priors["cumulative_fit"] / (problem.reports.observed.sum() - 1)


def _shortfall(waves: jax.Array) -> jax.Array:
    """How far d is into the wall: 0 outside it, 1 at d = 0."""
    return jnp.maximum(1 - (jnp.exp(waves[-1]).sum(0) - 1) / _WALL_WIDTH, 0)
