"""The default model in the sampler's coordinates. A test holds its density equal to the NumPyro model's.

The log trend is held as its own shocks, in which its prior is diagonal. Each Student t shock is a normal one
whose precision is multiplied by a gamma variable, its `stiffness`. Given those, and a quadratic stand-in for the
likelihood, the trend is Gaussian, and that Gaussian shapes every move. Acceptance is always by the true density.
"""

from collections.abc import Mapping
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax.scipy.linalg import solve_triangular
from jaxtyping import Float
from scipy.linalg import lapack
from scipy.special import expit

from epijax.distributions.arrays import library_of
from epijax.distributions.markov_switching import first_belief, two_regime_filter
from epijax.distributions.reported_count import log_kernel
from epijax.trend import likelihood, ripple
from epijax.trend.design import LATE_FACTORS, Design

# Log odds beyond this settle whether a count is an outlier.
_SURE = 30.0
_LEAST_HALF = 40


class Target(NamedTuple):
    """A padded design with its priors.

    The design's `basis` is the log trend that a unit of each shock adds. `wave_shocks` turns the log waves into shocks.
    """

    design: Design
    priors: Mapping[str, Any]
    wave_shocks: Any
    is_knot: Any
    is_wave: Any
    terms: Any  # see count_terms


class Point(NamedTuple):
    """`trend` is the shocks and then the nowcast's errors. `noise` is two log dispersions and two logits of staying."""

    waves: Float[Any, "... wave 5"]
    log_scale: Float[Any, "..."]
    stiffness: Float[Any, "... knot"]
    trend: Float[Any, "... knot+factor"]
    weekday: Float[Any, "... weekday_knot 6"]
    noise: Float[Any, "... 4"]


class Quadratic(NamedTuple):
    """The stand-in for the log likelihood in the trend, around `centre`."""

    centre: Any
    slope: Any
    curvature: Any

    def __call__(self, trend: jax.Array) -> jax.Array:
        gap = trend - self.centre
        return gap @ (self.slope - self.curvature @ gap / 2)


class Gaussian(NamedTuple):
    """The trend given the stand-in. Its precision is factor @ factor.T, and `whiten` is the factor's inverse."""

    prior_precision: Any
    factor: Any
    whiten: Any

    def pull(self, prior_mean: jax.Array, quadratic: Quadratic) -> jax.Array:
        """The whitened mean, from the stand-in's centre."""
        return self.whiten @ (quadratic.slope + self.prior_precision * (prior_mean - quadratic.centre))


def expected(trend: jax.Array, weekday: jax.Array, target: Target) -> jax.Array:
    count = len(target.is_knot)
    return likelihood.expected(target.design.basis @ trend[:count], weekday, trend[count:], target.design)


def sites_of(points: Point, design: Design, waves: int) -> dict[str, np.ndarray]:
    """The NumPyro model's sites, with the same leading axes."""
    late = points.trend[..., -LATE_FACTORS:][..., : design.late.shape[1]]
    return {
        **{name: points.waves[..., :waves, index] for index, name in enumerate(likelihood.WAVE_SITES)},
        "ripple_scale": np.exp(points.log_scale),
        "log_trend": points.trend[..., : len(design.knots)] @ np.linalg.inv(design.shocks).T,
        "weekday_steps": points.weekday[..., : design.weekday.shape[1], :],
        **({"late_errors": late} if late.size else {}),
        "dispersion": np.exp(points.noise[..., :2]),
        "stay": expit(points.noise[..., 2:]),
    }


def of_waves(waves: Float[Any, "... wave 5"], target: Target) -> tuple[Any, Any]:
    """The trend's prior mean, which is the shocks of the waves alone, and the residuals of the waves' own prior."""
    numbers, design, (mean, sd) = library_of(waves), target.design, likelihood.wave_prior(target.priors)
    # Compiled powers and logs are several times faster in float32, whose error is a ten-thousandth of a shock.
    arguments = (numbers.moveaxis(waves, -1, 0), design.knots, target.is_wave[:, None] * design.total)
    centre = likelihood.log_waves(*(part.astype(float if numbers is np else np.float32) for part in arguments)).astype(
        float
    )
    gaps, own = (
        likelihood.waves_gaps(centre, design, target.priors),
        ((waves - mean) / sd).reshape(*waves.shape[:-2], -1),
    )
    return _with_late(centre @ target.wave_shocks.T, 0), numbers.concatenate([gaps, own], axis=-1)


def shock_scales(log_scale: Any, target: Target) -> Any:
    numbers = library_of(log_scale)
    return numbers.where(
        target.is_knot, ripple.shock_scales(numbers.exp(log_scale), target.priors, target.design.floors), 1
    )


def prior_precision(point: Point, target: Target) -> Any:
    return _with_late(point.stiffness / shock_scales(point.log_scale, target) ** 2, 1)


def _with_late(by_knot: Any, value: float) -> Any:
    return library_of(by_knot).pad(by_knot, [(0, 0)] * (by_knot.ndim - 1) + [(0, LATE_FACTORS)], constant_values=value)


def gaussian_of(precision: Any, curvature: Any) -> Gaussian:
    """It is NaN, in NumPy as in JAX, if the two do not add up to a positive definite matrix."""
    if library_of(precision) is np:
        factor, has_failed = lapack.dpotrf(curvature + np.diag(precision), lower=True)
        factor = factor * np.nan if has_failed else factor
        return Gaussian(precision, factor, lapack.dtrtri(factor, lower=True)[0])
    factor = jax.lax.linalg.cholesky(curvature + jnp.diag(precision), symmetrize_input=False)
    return Gaussian(precision, factor, _inverse(factor))


def _inverse(factor: jax.Array) -> jax.Array:
    """Of a lower triangle. LAPACK's solve is slow beside a product, so it gets only the halves on the diagonal."""
    half = len(factor) // 2
    if len(factor) % 2 or half < _LEAST_HALF:
        return solve_triangular(factor, jnp.eye(len(factor)), lower=True)
    first, second = jax.vmap(_inverse)(jnp.stack([factor[:half, :half], factor[half:, half:]]))
    return jnp.block([[first, jnp.zeros_like(first)], [-second @ factor[half:, :half] @ first, second]])


def log_noise_prior(noise: Any, target: Target) -> Any:
    """Up to a constant, and with the Jacobian of the logits."""
    (mean, sd), (alpha, beta), logits = target.priors["dispersion"], target.priors["stay"], noise[..., 2:]
    of_stay = alpha * logits - (alpha + beta) * library_of(noise).logaddexp(0, logits)
    return (of_stay - ((noise[..., :2] - mean) / sd) ** 2 / 2).sum(-1)


def filtered(mean: jax.Array, noise: jax.Array, target: Target) -> tuple[jax.Array, ...]:
    """The log likelihood, the noisy regime's filtered chances, and in each regime the odds of an outlier."""
    needed = (target.design.counts, target.design.observed, *target.terms, mean, noise)
    counts, observed, outlier, constant, mean, noise = (part.astype(jnp.float32) for part in needed)
    usual = log_kernel(counts, mean, jnp.exp(-2 * noise[:2, None])) + constant
    odds = jnp.exp(jnp.minimum(outlier - usual, _SURE))
    calm, noisy = observed * (jnp.maximum(usual, outlier - _SURE) + jnp.log(1 + odds))
    stay = jax.nn.sigmoid(noise[2:])
    log_likelihood, _, chances = two_regime_filter(calm, noisy, stay, first_belief(stay))
    return log_likelihood, chances, odds
