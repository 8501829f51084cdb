"""What a planner sees: reported cases and deaths, late and noisy."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array
from jax.typing import ArrayLike

from epijax.econ.model import REPORTING_DELAY, Parameters, State, reporting

_FEWEST = 1e-9  # people; keeps the noise of an empty county finite


class Observation(NamedTuple):
    """Yesterday's reported counts and the population, in people, for each county."""

    cases: Array
    deaths: Array
    population: Array


class Surveillance(NamedTuple):
    """How cases and deaths reach the planner.

    Each is reported `delay` days after it happens. `share` of those who fall ill are reported, which is eq. 34's
    share unless given. A count with mean m has the variance m + (noise m)^2 of a negative binomial, but is
    lognormal, so that it has a derivative. With a `noise` of 0 it is m itself.
    """

    delay: int = REPORTING_DELAY
    noise: ArrayLike = 0.5
    share: ArrayLike | None = None
    seed: ArrayLike = 0


def first_backlog(surveillance: Surveillance, parameters: Parameters, state: State) -> Array:
    """(day, 2, county): those who fell ill or died and are not yet reported.

    A State holds no past, so the days before it are taken to be like its own.
    """
    today = jnp.stack([parameters.symptom_rate * state.asymptomatic, parameters.death_rate * state.infected])
    return jnp.broadcast_to(today, (surveillance.delay + 1, *today.shape))


def add_to_backlog(backlog: Array, day: Array, symptomatic: Array, deaths: Array) -> Array:
    """The day's flows take the place of those just reported."""
    return backlog.at[day.astype(int) % len(backlog)].set(jnp.stack([symptomatic, deaths]))


def observe(
    surveillance: Surveillance, parameters: Parameters, backlog: Array, clock: Array, day: Array
) -> Observation:
    """The counts that arrive on the morning of the policy's `day`, which is `clock` in the model's time."""
    symptomatic, deaths = backlog[day.astype(int) % len(backlog)] * parameters.population
    share = reporting(parameters, clock - len(backlog)) if surveillance.share is None else surveillance.share
    means = jnp.stack([share * symptomatic, deaths])
    key = jax.random.fold_in(jax.random.key(surveillance.seed), day.astype(int))
    variance = jnp.log1p(jnp.square(surveillance.noise) + 1 / (means + _FEWEST))
    factor = jnp.exp(jnp.sqrt(variance) * jax.random.normal(key, means.shape, jnp.float32) - variance / 2)
    cases, deaths = means * jnp.where(jnp.greater(surveillance.noise, 0), factor, 1.0)
    return Observation(cases, deaths, parameters.population)
