"""The pooled model's priors, and its NumPyro model."""

from typing import NamedTuple

import jax.numpy as jnp
import numpyro
import numpyro.distributions as dist
from jax import Array

from epijax.forecast.pooled.model import NOISE_FREEDOM, PREDICTORS, SHOCK_FREEDOM, Parameters

# The inverse gamma shape of a location's noise variance about the typical one.
LIKENESS = 4


class Priors(NamedTuple):
    """Each coefficient's normal mean and standard deviation; each variance's inverse gamma shape and scale."""

    common_1: tuple[float, float] = (0.55, 0.05)
    common_2: tuple[float, float] = (0.1, 0.04)
    common_3: tuple[float, float] = (0.0, 0.03)
    own_1: tuple[float, float] = (0.0, 0.15)
    own_2: tuple[float, float] = (0.05, 0.1)
    own_3: tuple[float, float] = (0.0, 0.1)
    small_1: tuple[float, float] = (-0.6, 0.2)
    small_2: tuple[float, float] = (-0.4, 0.2)
    small_3: tuple[float, float] = (-0.2, 0.2)
    common_level: tuple[float, float] = (-0.005, 0.01)
    high_level: tuple[float, float] = (-0.025, 0.01)
    saturation: tuple[float, float] = (-0.1, 0.04)
    own_level: tuple[float, float] = (-0.05, 0.015)
    season: tuple[float, float] = (0.3, 0.07)
    shock_variance: tuple[float, float] = (3.0, 0.015)
    typical_variance: tuple[float, float] = (2.0, 0.5)

    @property
    def coefficients(self) -> dist.Normal:
        return dist.Normal(*jnp.array([getattr(self, name) for name in PREDICTORS]).T)


class Design(NamedTuple):
    """Every week's growth and what predicts it. Only cells that are `used` are observations."""

    predictors: Array  # (week, location, predictor)
    noise_scale: Array  # (week, location)
    shock_scale: Array  # (week,)
    growth: Array  # (week, location)
    used: Array  # (week, location)


def growth_distribution(design: Design, parameters: Parameters, cells: tuple[Array, Array]) -> dist.StudentT:
    """Of the growth in `cells`, which are indices of week and location."""
    week, place = cells
    mean = design.predictors[cells] @ parameters.coefficients + parameters.shocks[week]
    return dist.StudentT(NOISE_FREEDOM, mean, jnp.sqrt(parameters.noise_variance[place]) * design.noise_scale[cells])


def model(design: Design, cells: tuple[Array, Array], priors: Priors, *, observed: bool = True) -> None:
    """The joint posterior of all locations. With `observed` false, each week's `growth` is drawn afresh."""
    weeks, locations = design.growth.shape
    coefficients = numpyro.sample("coefficients", priors.coefficients.to_event(1))
    shock_variance = numpyro.sample("shock_variance", dist.InverseGamma(*priors.shock_variance))
    typical_variance = numpyro.sample("typical_variance", dist.InverseGamma(*priors.typical_variance))
    with numpyro.plate("week", weeks):
        shocks = numpyro.sample(
            "shocks", dist.StudentT(SHOCK_FREEDOM, 0, jnp.sqrt(shock_variance) * design.shock_scale)
        )
    with numpyro.plate("location", locations):
        noise_variance = numpyro.sample("noise_variance", dist.InverseGamma(LIKENESS, LIKENESS * typical_variance))
    drawn = (coefficients, shocks, shock_variance, noise_variance, typical_variance)
    distribution = growth_distribution(design, Parameters._make(map(jnp.asarray, drawn)), cells)
    numpyro.sample("growth", distribution, obs=design.growth[cells] if observed else None)
