"""A Gibbs sampler of the pooled model.

A Student t is a normal with a random precision. Given those precisions and which reports are errors, the coefficients
and shocks are jointly normal and the variances inverse gamma, so a sweep costs one weighted regression. A test holds
it equal to NUTS.
"""

from functools import partial

import jax
import jax.numpy as jnp
import numpyro.distributions as dist
from jax import Array
from jax.scipy.linalg import solve_triangular

from epijax.forecast.pooled.likelihood import Cells, Design, Priors, doubts
from epijax.forecast.pooled.model import NOISE_FREEDOM, SHOCK_FREEDOM, Parameters
from epijax.inference.chains import Sampler, State, run_chain
from epijax.inference.streams import Stream
from epijax.jit import quick_jit


def _precision(squares: Array, freedom: int, random: Stream) -> Array:
    """A Student t's precision given its squared residual. For an odd `freedom`, it is a sum of exponentials."""
    return -2 * jnp.log(random.uniform((freedom + 1) // 2, *squares.shape).prod(axis=0)) / (freedom + squares)


def _regress(design: Design, weight: Array, shock_weight: Array, priors: Priors, normal: Array) -> tuple[Array, Array]:
    """The coefficients with the shocks integrated out, and then the shocks."""
    prior, count = priors.coefficients(design), design.predictors.shape[-1]
    columns = jnp.concatenate([design.predictors, design.growth[..., None]], axis=-1)
    by_week, week_precision = jnp.einsum("tl,tlp->tp", weight, columns), weight.sum(axis=1) + shock_weight
    flat = jnp.moveaxis(columns, -1, 0).reshape(count + 1, -1)
    moments = (flat * weight.ravel()) @ columns.reshape(-1, count + 1) - by_week.T @ (by_week / week_precision[:, None])
    root = jnp.linalg.cholesky(moments[:count, :count] + jnp.diag(1 / prior.variance))
    whitened = solve_triangular(root, moments[:count, count] + prior.mean / prior.variance, lower=True)
    coefficients = solve_triangular(root.T, whitened + normal[:count], lower=False)
    shocks = (by_week[:, count] - by_week[:, :count] @ coefficients) / week_precision
    return coefficients, shocks + normal[count:] / jnp.sqrt(week_precision)


def _typical_variance(current: Array, noise_variance: Array, present: Array, priors: Priors, uniform: Array) -> Array:
    """A few Metropolis steps. A conjugate prior would let it collapse to zero where two locations are identical."""
    shape, rate = priors.noise_variance[0] * present.sum(), priors.noise_variance[1] * jnp.sum(present / noise_variance)
    prior = dist.InverseGamma(*priors.typical_variance)

    def log_density(value: Array) -> Array:
        return prior.log_prob(value) + (shape + 1) * jnp.log(value) - rate * value

    def step(value: Array, uniform: Array) -> tuple[Array, None]:
        offer = value * jnp.exp(6 * (uniform[0] - 0.5) / jnp.sqrt(shape + 2))
        return jnp.where(jnp.log(uniform[1]) < log_density(offer) - log_density(value), offer, value), None

    return jax.lax.scan(step, current, uniform)[0]


def gibbs(design: Design, suspects: Cells, priors: Priors, *, tries: int = 8) -> Sampler:
    """Each step updates everything once. The typical variance takes `tries` Metropolis steps."""
    weeks, locations, count = design.predictors.shape

    def step(key: Array, state: State) -> tuple[State, None]:
        old: Parameters = state.position
        for_stream, for_gamma = jax.random.split(key)
        random = Stream(jax.random.bits(for_stream, dtype=jnp.uint64), jnp.array(0))
        doubt = doubts(design, old, suspects, priors)
        is_sound = ~(random.uniform(weeks, locations) < doubt.reports) & design.used
        is_error_week = random.uniform(weeks) < doubt.weeks

        residuals = design.growth - design.predictors @ old.coefficients - old.shocks[:, None]
        squares = (residuals / design.noise_scale) ** 2
        shock_squares = (old.shocks / design.shock_scale) ** 2
        precision = is_sound * _precision(squares / old.noise_variance, NOISE_FREEDOM, random)
        shock_precision = _precision(shock_squares / old.shock_variance, SHOCK_FREEDOM, random)
        error_precision = _precision((old.shocks / priors.error[1]) ** 2, 1, random)

        # A week or location without observations says nothing of the variances.
        is_telling = design.used.any(axis=1) & ~is_error_week
        present = is_sound.any(axis=0)
        typical = _typical_variance(old.typical_variance, old.noise_variance, present, priors, random.uniform(tries, 2))
        halves = jnp.append(is_sound.sum(axis=0), is_telling.sum()) / 2
        sums = jnp.append((precision * squares).sum(axis=0), jnp.sum(is_telling * shock_precision * shock_squares)) / 2
        prior_shapes = jnp.append(jnp.full(locations, priors.noise_variance[0]), priors.shock_variance[0])
        prior_scales = jnp.append(jnp.full(locations, priors.noise_variance[1] * typical), priors.shock_variance[1])
        variances = (prior_scales + sums) / jax.random.gamma(for_gamma, prior_shapes + halves)
        noise_variance, shock_variance = variances[:-1], variances[-1]

        shock_weight = shock_precision / (shock_variance * design.shock_scale**2)
        shock_weight = jnp.where(is_error_week, error_precision / priors.error[1] ** 2, shock_weight)
        weight = precision / (noise_variance * design.noise_scale**2)
        coefficients, shocks = _regress(design, weight, shock_weight, priors, random.normal(count + weeks))
        return State(Parameters(coefficients, shocks, shock_variance, noise_variance, typical)), None

    return Sampler(State, step)


@partial(quick_jit, static_argnames="draws")
def draw_chain(
    design: Design, suspects: Cells, priors: Priors, key: Array, scatter: float, thinning: int, *, draws: int
) -> Parameters:
    """One chain, which starts `scatter` standard deviations from the priors' centre."""
    variance, prior = jnp.exp(scatter), priors.coefficients(design)
    shocks = jnp.mean(design.growth, axis=1, where=design.used & ~design.is_suspect)
    shocks = jnp.where(design.is_suspect_week, jnp.nan_to_num(shocks), 0)
    noise_variance = jnp.full(design.growth.shape[1], variance)
    first = Parameters(prior.mean + scatter * prior.scale, shocks, variance / 100, noise_variance, variance)
    return run_chain(gibbs(design, suspects, priors), key, first, draws=draws, warm_up=40, thinning=thinning)
