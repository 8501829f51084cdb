"""Draw from the model's posterior, in coordinates where it is close to Gaussian.

The data fix the level and the slope of log growth in the middle of the sample, while the paper's
parameters trade off along curved ridges. So the sampler moves the level and the slope directly.
"""

from functools import partial

import jax
import jax.numpy as jnp
from jax import Array
from jaxtyping import Float
from numpyro import handlers
from numpyro.infer.util import log_density

from epijax.forecast.curve.elasticity import ToExponent
from epijax.forecast.likelihood import Priors, model
from epijax.forecast.model import Parameters, Sample, block_shock, log_growth, simulate
from epijax.inference.convergence import CHAINS
from epijax.inference.independence import sample_chain


def _mean(values: Array, sample: Sample) -> Array:
    return jnp.sum(values, where=sample.used) / sample.used.sum()


def to_parameters(point: Array, sample: Sample) -> tuple[Parameters, Array]:
    """Parameters at an unconstrained point, and the log Jacobian of that map.

    The point holds the mid-sample level of log growth, its slope, log beta0, the room left under
    zeta, log sigma and, with drift, log tau. The map is triangular.
    """
    middle = _mean(sample.level, sample)
    beta0, sigma = jnp.exp(point[2]), jnp.exp(point[4])
    odds = jnp.exp(point[3])
    gap = (1 - sample.latest) * odds / (1 + odds)
    zeta = sample.latest + gap
    # The elasticity of growth to the count is a rising term in beta0 less a falling one in beta1.
    excess = point[1] + jnp.exp(ToExponent(middle, middle).inv(beta0))
    fall = jax.nn.softplus(excess)
    to_beta1 = ToExponent(middle, zeta - middle)
    beta1 = to_beta1(jnp.log(fall))
    tau = jnp.exp(point[5]) if point.size > 5 else jnp.zeros(())
    unit = Parameters(jnp.ones(()), beta0, beta1, zeta, sigma, tau)
    shift = block_shock(sigma, _mean(sample.days, sample))[0]
    log_initial = point[0] - shift - log_growth(middle, sample.first, unit)
    stretch = gap / (1 + odds) * jax.nn.sigmoid(excess) / fall
    log_jacobian = log_initial + point[2] + point[4:].sum() + jnp.log(stretch)
    log_jacobian += to_beta1.log_abs_det_jacobian(jnp.log(fall), beta1)
    return unit._replace(initial_growth=jnp.exp(log_initial)), log_jacobian


def log_posterior(point: Array, sample: Sample, priors: Priors) -> Array:
    """The NumPyro model's log density at an unconstrained point."""
    parameters, log_jacobian = to_parameters(point, sample)
    conditioned = handlers.substitute(model, parameters._asdict())
    options = {"drift": point.size > 5}
    return log_density(conditioned, (sample, priors), options, {})[0] + log_jacobian


@partial(jax.jit, static_argnames=("drift", "draws"))
def draw_posterior(samples: Sample, keys: Array, priors: Priors, effort: int, *, drift: bool, draws: int) -> Parameters:
    """Draws laid out (location, chain, draw). The cost is proportional to `effort`."""
    dimension = 6 if drift else 5

    def chain(sample: Sample, key: Array) -> Parameters:
        medians = jnp.array([0.08, priors.to_come[0], priors.sigma[0], priors.tau[0]])
        centre = jnp.append(jnp.array([_mean(sample.log_rate, sample), 0.0]), jnp.log(medians))[:dimension]
        spread = jnp.array([0.5, 1.5, 0.8, 2.0, priors.sigma[1], priors.tau[1]])[:dimension]
        density = partial(log_posterior, sample=sample, priors=priors)
        points = sample_chain(density, key, centre, spread, draws=draws, rounds=6 + 4 * effort, thinning=3 * effort)
        return jax.vmap(lambda point: to_parameters(point, sample)[0])(points)

    def location(sample: Sample, key: Array) -> Parameters:
        return jax.vmap(chain, (None, 0))(sample, jax.random.split(key, CHAINS))

    return jax.vmap(location)(samples, keys)


@partial(jax.jit, static_argnames="days")
def draw_paths(
    sample: Sample, parameters: Parameters, late: Float[Array, " draw"], key: Array, *, days: int
) -> Float[Array, "draw day"]:
    """The share newly counted by each day. Each draw starts from its own last block, with its `late` share added."""
    last = sample.used.sum() - 1
    growth = jnp.exp(sample.log_rate[last]) * sample.days[last]

    def path(drawn: Parameters, added: Array, key: Array) -> Array:
        revised = jnp.maximum(growth + jnp.log1p(added / sample.latest), growth / 100)
        log_rate = jnp.asarray(sample.log_rate).at[last].set(jnp.log(revised / sample.days[last]))
        latest = jnp.minimum(sample.latest * jnp.exp(revised - growth), drawn.zeta)
        return simulate(sample._replace(log_rate=log_rate, latest=latest), drawn, key, days) - latest

    return jax.vmap(path)(parameters, late, jax.random.split(key, late.size))
