"""The growth curve's priors, and its NumPyro model."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpyro
import numpyro.distributions as dist
from jax import Array
from jax.scipy.special import logit
from jax.typing import ArrayLike
from numpyro.distributions import constraints
from numpyro.distributions.transforms import (
    AffineTransform,
    ComposeTransform,
    ExpTransform,
    SigmoidTransform,
    Transform,
)

from epijax.forecast.curve.elasticity import ToExponent
from epijax.forecast.model import Parameters, Sample, block_shock, filter_drift, log_growth


class Priors(NamedTuple):
    """Medians and log standard deviations (logit, for `to_come`) of the priors."""

    initial_growth: tuple[float, float] = (0.05, 2.0)
    rise: tuple[float, float] = (0.2, 1.2)  # elasticity of growth through beta0, at the latest count
    fall: tuple[float, float] = (0.75, 0.5)  # the same through beta1; 1 more than `rise` is flat daily counts
    to_come: tuple[float, float] = (0.05, 1.5)  # (zeta - latest) / (1 - latest)
    sigma: tuple[float, float] = (0.3, 0.8)
    tau: tuple[float, float] = (0.11, 0.3)


class BlockGrowth(dist.Distribution):
    """Eq. 1 for every block, at the counts that the blocks began from, with the drift integrated out."""

    support = constraints.real_vector
    pytree_data_fields = ("blocks", "parameters")

    def __init__(self, blocks: Sample, parameters: Parameters) -> None:
        self.blocks, self.parameters = blocks, parameters
        super().__init__(event_shape=jnp.shape(blocks.days))

    def log_prob(self, value: Any, intermediates: Any = None) -> Array:
        def density(log_rate: Array) -> Array:
            return filter_drift(self.blocks._replace(log_rate=log_rate), self.parameters)[0]

        return jnp.vectorize(density, signature="(block)->()")(value)

    def sample(self, key: Any, sample_shape: tuple[int, ...] = ()) -> Array:
        days, tau = self.blocks.days, self.parameters.tau
        across, within, shock = jax.random.normal(key, (3, *sample_shape, *self.event_shape))
        steps = tau * jnp.sqrt(days) * across
        # The walk's average over a block: where it began, part of its step, and a bridge between the two.
        drift = (
            steps.cumsum(-1) - steps * (days - 1) / (2 * days) + tau * jnp.sqrt((days**2 - 1) / (12 * days)) * within
        )
        shift, noise = block_shock(self.parameters.sigma, days)
        return (
            log_growth(self.blocks.level, self.blocks.first, self.parameters) + shift + drift + jnp.sqrt(noise) * shock
        )


def model(sample: Sample, priors: Priors, *, drift: bool, observed: bool = True) -> None:
    """The posterior of one location, given its first count. The latest count sets the priors' scale.

    The site `growth` is the log of each block's mean daily growth. With `observed` false it is drawn afresh.
    """

    def draw(name: str, transform: Transform, centre: ArrayLike, spread: float) -> Array:
        prior = dist.TransformedDistribution(dist.Normal(centre, spread), transform)
        return jnp.asarray(numpyro.sample(name, prior))

    def positive(name: str, prior: tuple[float, float], transform: Transform | None = None) -> Array:
        return draw(name, transform or ExpTransform(), jnp.log(prior[0]), prior[1])

    above_latest = ComposeTransform(
        [SigmoidTransform(), AffineTransform(sample.latest, 1 - sample.latest, constraints.unit_interval)]
    )
    zeta = draw("zeta", above_latest, logit(priors.to_come[0]), priors.to_come[1])
    parameters = Parameters(
        initial_growth=positive("initial_growth", priors.initial_growth),
        beta0=positive("beta0", priors.rise, ToExponent(sample.latest, sample.latest)),
        beta1=positive("beta1", priors.fall, ToExponent(sample.latest, zeta - sample.latest)),
        zeta=zeta,
        sigma=positive("sigma", priors.sigma),
        tau=positive("tau", priors.tau) if drift else jnp.zeros(()),
    )
    numpyro.sample("growth", BlockGrowth(sample, parameters), obs=sample.log_rate if observed else None)


def log_likelihoods(sample: Sample, parameters: Parameters) -> Array:
    """The log density of each block given all the others, which is what leave-one-out needs."""
    density = BlockGrowth(sample, parameters).log_prob
    precision = -jnp.diagonal(jax.hessian(density)(sample.log_rate))
    return (jnp.log(precision / (2 * jnp.pi)) - jax.grad(density)(sample.log_rate) ** 2 / precision) / 2
