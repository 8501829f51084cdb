"""A Gibbs sampler of the pooled model.

A Student t is a normal with a random precision. Given those precisions, the coefficients and shocks are jointly
normal and the variances inverse gamma, so a sweep costs one weighted regression. A test holds it equal to NUTS.
"""

from functools import partial

import jax
import jax.numpy as jnp
import numpy as np
import numpyro.distributions as dist
from jax import Array
from jax.scipy.linalg import solve_triangular
from jax.scipy.special import ndtri

from epijax.forecast.pooled.likelihood import LIKENESS, Design, Priors
from epijax.forecast.pooled.model import NOISE_FREEDOM, SHOCK_FREEDOM, Parameters, Start, simulate

_WARM_UP = 40
_TRIES = 8  # Metropolis steps in a sweep, and candidates for a gamma draw


def _uniforms(key: Array, *shapes: tuple[int, ...]) -> list[Array]:
    """All from one call, since compiling the generator takes longer than anything else here."""
    ends = np.cumsum([np.prod(shape, dtype=int) for shape in shapes])
    drawn = jax.random.uniform(key, (ends[-1],), jnp.float32, minval=1e-7).astype(float)
    return [part.reshape(shape) for part, shape in zip(jnp.split(drawn, ends[:-1]), shapes, strict=True)]


def _precision(squares: Array, freedom: int, uniform: Array) -> Array:
    """A Student t's precision given its squared residual. Its chi-squared is a sum of exponentials."""
    return -2 * jnp.log(uniform.prod(axis=0)) / (freedom + squares)


def _gamma(shape: Array, uniform: Array) -> Array:
    """The first that Marsaglia and Tsang's (2000) test accepts among a few candidates, for shapes of 1 or more."""
    normal, centre = ndtri(uniform[0]), shape - 1 / 3
    cube = jnp.maximum(1 + normal / jnp.sqrt(9 * centre), 1e-30) ** 3
    accepted = jnp.log(uniform[1]) < normal**2 / 2 + centre * (1 - cube + jnp.log(cube))
    return centre * jnp.take_along_axis(cube, accepted.argmax(axis=0)[None], axis=0)[0]


def _regress(design: Design, weight: Array, shock_weight: Array, priors: Priors, normal: Array) -> tuple[Array, Array]:
    """The coefficients with the shocks integrated out, and then the shocks."""
    prior, count = priors.coefficients, design.predictors.shape[-1]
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
    shape, rate = LIKENESS * present.sum(), LIKENESS * jnp.sum(present / noise_variance)
    prior = dist.InverseGamma(*priors.typical_variance)

    def log_density(value: Array) -> Array:
        return prior.log_prob(value) + (shape + 1) * jnp.log(value) - rate * value

    def step(value: Array, uniform: Array) -> tuple[Array, None]:
        offer = value * jnp.exp(6 * (uniform[0] - 0.5) / jnp.sqrt(shape + 2))
        return jnp.where(jnp.log(uniform[1]) < log_density(offer) - log_density(value), offer, value), None

    return jax.lax.scan(step, current, uniform)[0]


def sweep(design: Design, priors: Priors, state: Parameters, key: Array) -> Parameters:
    """Update everything once. A week or location without observations says nothing of the variances."""
    weeks, locations, count = design.predictors.shape
    for_noise, for_shocks, for_typical, for_variances, for_regression = _uniforms(
        key,
        ((NOISE_FREEDOM + 1) // 2, weeks, locations),
        ((SHOCK_FREEDOM + 1) // 2, weeks),
        (_TRIES, 2),
        (2, _TRIES, locations + 1),
        (count + weeks,),
    )
    week_used, present = design.used.any(axis=1), design.used.any(axis=0)
    residuals = design.growth - design.predictors @ state.coefficients - state.shocks[:, None]
    squares, shock_squares = (residuals / design.noise_scale) ** 2, (state.shocks / design.shock_scale) ** 2
    precision = design.used * _precision(squares / state.noise_variance, NOISE_FREEDOM, for_noise)
    shock_precision = _precision(shock_squares / state.shock_variance, SHOCK_FREEDOM, for_shocks)

    typical = _typical_variance(state.typical_variance, state.noise_variance, present, priors, for_typical)
    shapes = jnp.append(LIKENESS + design.used.sum(axis=0) / 2, priors.shock_variance[0] + week_used.sum() / 2)
    scales = jnp.append(
        LIKENESS * typical + (precision * squares).sum(axis=0) / 2,
        priors.shock_variance[1] + jnp.sum(week_used * shock_precision * shock_squares) / 2,
    )
    variances = scales / _gamma(shapes, for_variances)
    noise_variance, shock_variance = variances[:-1], variances[-1]

    shock_weight = shock_precision / (shock_variance * design.shock_scale**2)
    weight = precision / (noise_variance * design.noise_scale**2)
    coefficients, shocks = _regress(design, weight, shock_weight, priors, ndtri(for_regression))
    return Parameters(coefficients, shocks, shock_variance, noise_variance, typical)


@partial(jax.jit, static_argnames="draws")
def draw_chain(design: Design, priors: Priors, key: Array, scatter: float, thinning: int, *, draws: int) -> Parameters:
    """One chain, which starts `scatter` standard deviations from the priors' centre."""
    weeks, locations = design.growth.shape
    variance, prior = jnp.exp(scatter), priors.coefficients
    first = Parameters(
        prior.mean + scatter * prior.scale, jnp.zeros(weeks), variance / 100, jnp.full(locations, variance), variance
    )

    def step(index: Array, carry: tuple[Parameters, Parameters]) -> tuple[Parameters, Parameters]:
        state = sweep(design, priors, carry[0], jax.random.fold_in(key, index))
        slot = jnp.maximum(index // thinning - _WARM_UP, 0)
        return state, jax.tree.map(lambda kept, value: kept.at[slot].set(value), carry[1], state)

    empty = jax.tree.map(lambda value: jnp.zeros((draws, *value.shape)), first)
    return jax.lax.fori_loop(0, (_WARM_UP + draws) * thinning, step, (first, empty))[1]


@jax.jit
def draw_paths(start: Start, recent: Array, parameters: Parameters, uniform: Array) -> Array:
    """A joint path for each draw, laid out (draw, week, location). Each has its own `recent` counts."""
    paths = jax.vmap(lambda counts, *drawn: simulate(start._replace(recent=counts), *drawn), (0, 0, 1))
    return jnp.round(paths(recent, parameters, uniform))
