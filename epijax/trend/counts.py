"""Count noise: negative binomial in two regimes, with weekday effects, outliers and multi-day totals."""

from collections.abc import Mapping
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
import numpyro.distributions as dist

from epijax.distributions.markov_switching import MarkovSwitching
from epijax.distributions.reported_count import ReportedCount, count_terms, log_kernel
from epijax.trend.model import Waves, from_coordinates, summed, wave_totals
from epijax.trend.observations import Reports
from epijax.trend.search.target import NoiseModel, Problem, Sites, log_sigmoid_slope, transition

_WAVE_SITES = ("median", "log_width", "log_b", "log_q", "log_size")
# Six orthonormal contrasts between the seven weekdays.
_CONTRASTS = np.linalg.svd(np.eye(7) - 1 / 7)[0][:, :6]
# A stray death long before or after every wave should not be impossible.
_BACKGROUND = 1e-3


class CountNoise(NoiseModel):
    noise_size = 10

    def default_priors(self, days: float) -> dict[str, Any]:
        return {
            "median": (days / 2, days / 2 + 30),
            "log_width": (float(np.log(13)), 0.6),
            "log_b": (float(np.log(8)), 0.5),
            # A small q lets a wave start without a jump, which would hide part of its growth.
            "log_q": (float(np.log(0.5)), 0.3),
            "log_size": (-1.5, 1.5),
            "dispersion": (float(np.log(0.3)), 1.2),
            "stay": (2.0, 2.0),
            "weekday": 0.3,
        }

    def prior(self, waves: int, problem: Problem) -> dict[str, dist.Distribution]:
        priors = problem.priors
        return {
            **{name: dist.Normal(*priors[name]).expand([waves]) for name in _WAVE_SITES},
            "dispersion": dist.LogNormal(*priors["dispersion"]).expand([2]),
            "stay": dist.Beta(*priors["stay"]).expand([2]),
            "weekday": dist.Normal(0 * priors["weekday"], priors["weekday"]).expand([6]),
        }

    def wave_precision(self, priors: Mapping[str, Any]) -> list[Any]:
        return [priors[name][1] ** -2 for name in _WAVE_SITES]

    def typical_log_q(self, priors: Mapping[str, Any]) -> float:
        return float(priors["log_q"][0])

    def sites(self, waves: jax.Array, noise: jax.Array, problem: Problem) -> tuple[Sites, jax.Array]:
        sites = {
            **dict(zip(_WAVE_SITES, waves, strict=True)),
            "dispersion": jnp.exp(noise[:2]),
            "stay": jax.nn.sigmoid(noise[2:4]),
            "weekday": noise[4:],
        }
        return sites, noise[:2].sum() + log_sigmoid_slope(noise[2:4])

    def observe(self, sites: Sites, problem: Problem) -> tuple[MarkovSwitching, jax.Array, jax.Array]:
        reports = problem.reports
        waves = from_coordinates(jnp.stack([sites[name] for name in _WAVE_SITES]))
        mean = summed(self.wave_mean, waves, problem)
        expected = _expected(mean, sites["weekday"][:, None], reports)[0]
        regimes = ReportedCount(expected, sites["dispersion"] ** -2, _outlier_scale(reports))
        distribution = MarkovSwitching(regimes, transition(sites["stay"]), reports.observed > 0)
        return distribution, reports.counts, jnp.zeros(())

    def log_scale(self, reports: Reports) -> float:
        return float(reports.observed.sum() * np.log(reports.total))

    def wave_mean(self, wave: Waves, problem: Problem) -> jax.Array:
        return wave_totals(wave, problem.reports.edges[:, None])

    def log_emissions(self, mean: jax.Array, noise: jax.Array, problem: Problem) -> tuple[jax.Array, jax.Array]:
        counts = problem.reports.counts[:, None]
        expected = _expected(mean, noise[4:], problem.reports)[0]
        terms = count_terms(counts.astype(float), _outlier_scale(problem.reports))
        outlier, constant = jax.lax.optimization_barrier([term.astype(mean.dtype) for term in terms])
        calm, noisy = (
            _log_add(log_kernel(counts, expected, size) + constant, outlier) for size in jnp.exp(-2 * noise[:2])
        )
        return calm, noisy

    def information(
        self, mean: jax.Array, noise: jax.Array, chances: jax.Array, problem: Problem
    ) -> tuple[jax.Array, jax.Array]:
        expected, scale = _expected(mean, noise[4:], problem.reports)
        size = jnp.exp(-2 * noise[:2, None])
        overdispersed = expected / (expected + size)
        in_log_mean = (chances * size * overdispersed).sum(0)
        in_dispersion = 2 * (chances * overdispersed**2).sum(1) + 1
        loadings = (problem.reports.weekdays @ _CONTRASTS.astype(mean.dtype)) ** 2
        in_weekday = loadings.T @ in_log_mean + problem.priors["weekday"] ** -2
        weights = in_log_mean * (scale / expected) ** 2
        return weights, jnp.concatenate([in_dispersion, jnp.zeros_like(in_dispersion), in_weekday])

    def guess_noise(self, rng: np.random.Generator, count: int, problem: Problem) -> np.ndarray:
        reports = problem.reports
        by_day = np.maximum(reports.counts, 0) @ reports.weekdays + 10
        weekday = np.tile(np.log(by_day) @ _CONTRASTS, (count, 1))
        return np.column_stack([rng.uniform([-1.8, -0.7, 1.5, 0], [-0.7, 0.3, 4, 3], (count, 4)), weekday])


@partial(jax.jit, static_argnums=0)
def log_expected(model: NoiseModel, points: jax.Array, problem: Problem) -> jax.Array:
    """The log of each report's mean under each point's waves, shaped (point, report)."""
    waves, noise = model.split(points)
    return jnp.log(_expected(model.mean(waves, problem), noise[4:], problem.reports)[0]).T


def weekday_factors(contrasts: jax.Array) -> jax.Array:
    """Reporting factors for Monday to Sunday, on the first axis. They average one."""
    return 7 * jax.nn.softmax(_CONTRASTS.astype(contrasts.dtype) @ contrasts, axis=0)


def _expected(mean: jax.Array, contrasts: jax.Array, reports: Reports) -> tuple[jax.Array, jax.Array]:
    scale = reports.weekdays @ (reports.total * weekday_factors(contrasts))
    return scale * mean + _BACKGROUND, scale


def _outlier_scale(reports: Reports) -> jax.Array:
    return 1 + 2 * jnp.abs(reports.counts).sum() / reports.observed.sum()


def _log_add(first: jax.Array, second: jax.Array) -> jax.Array:
    """logaddexp without log1p, which XLA does not vectorise as well."""
    return jnp.maximum(first, second) + jnp.log(1 + jnp.exp(-jnp.abs(first - second)))
