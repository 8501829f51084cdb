"""The NumPyro model of eqs. 33-37."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
import numpyro
import numpyro.distributions as dist
from jax import Array
from jax.typing import ArrayLike

from epijax.data.counties.panel import COUNTS, SERIES, CountyPanel
from epijax.distributions.conway_maxwell_poisson import ConwayMaxwellPoisson
from epijax.econ.model import REPORTING_DELAY, Flows, Parameters, State, reporting
from epijax.econ.priors import WEEKDAY_SD, WEEKDAY_SITES
from epijax.econ.rollout import run

COUNTY_SITES = ("beta", "psi", "seeding")
NOISE_SITES = {
    "cases": "cases_dispersion",
    "deaths": "deaths_dispersion",
    "activity": "activity_sd",
    "output": "output_sd",
}
# Eq. 9's corner is rounded within this many standard deviations of log needs, so that a mode has a curvature.
ROUNDING = 0.2
# People a day. A count reported before the model has any is then unlikely, instead of impossible.
_LEAST_MEAN = 1e-3


class Setting(NamedTuple):
    """What drives the model, from REPORTING_DELAY days before the sample to its end."""

    population: Array
    orders: Array
    first_cases: Array


class Prediction(NamedTuple):
    """`states` and `flows` cover the days of the Setting, and `means` those of the sample."""

    states: State
    flows: Flows
    means: dict[str, Array]


def setting_of(population: np.ndarray, orders: np.ndarray, cases: np.ndarray) -> Setting:
    """A county's first reported cases fell ill REPORTING_DELAY days earlier, which is when they seed it."""
    positive = cases > 0
    first = np.where(positive & (positive.cumsum(axis=0) == 1), cases, 0.0)
    padding = np.zeros((REPORTING_DELAY, len(population)))
    return Setting(
        jnp.asarray(population, float),
        jnp.asarray(np.vstack([padding, orders]), jnp.int8),
        jnp.asarray(np.vstack([first, padding])),
    )


def observations_of(panel: CountyPanel) -> dict[str, Array]:
    """The series that have data, with NaN for what is missing and for negative counts."""
    usable = {name: panel.usable(name) for name in SERIES}
    return {name: jnp.where(use, getattr(panel, name), jnp.nan) for name, use in usable.items() if use.any()}


def parameters_of(values: Mapping[str, Any], population: Array) -> Parameters:
    """The model's parameters, from the estimated ones."""
    steps = ("school_closure_level", "takeout_only_step", "stay_at_home_step", "quarantine_step")
    levels = jnp.cumsum(jnp.array([values[name] for name in steps]))
    symptomatic_share = values["symptom_rate"] / (values["symptom_rate"] + values["silent_recovery_rate"])
    case_fatality = values["infection_fatality"] / symptomatic_share
    shifts = values["weekday_shifts"]
    computed = {
        "population": population,
        "death_rate": values["recovery_rate"] * case_fatality / (1 - case_fatality),
        "order_levels": levels[:3],
        "quarantine_level": levels[3],
        "weekday_shifts": shifts - jnp.log(jnp.exp(shifts).mean()),  # so that needs average 1 over a week
    }
    return Parameters(*(jnp.asarray({**values, **computed}[name], float) for name in Parameters._fields))


def predict(
    values: Mapping[str, Array],
    setting: Setting,
    *,
    output_window: int,
    rounding: ArrayLike | None = None,
    spillover: ArrayLike = 1.0,
) -> Prediction:
    """The model's paths, and the mean of each observed series."""
    parameters = parameters_of(values, setting.population)
    start = State.healthy(len(setting.population), -REPORTING_DELAY)
    seeds = setting.first_cases * values["seeding"]
    states, flows = run(parameters, start, setting.orders, seeds, rounding=rounding, spillover=spillover)

    days = len(flows.output) - REPORTING_DELAY
    day = jnp.arange(days)[:, None]
    reported = reporting(parameters, day - REPORTING_DELAY)
    lagged_output = [flows.output[REPORTING_DELAY - lag :][:days] for lag in range(output_window)]
    normal_activity = jnp.exp(values["activity_baseline"])[day % 7] * values["activity_drift"] ** (day / 100)
    shortfall = values["activity_loading"] * (1 - flows.activity[REPORTING_DELAY:])
    means = {
        "cases": setting.population * reported * flows.symptomatic[:days] + _LEAST_MEAN,  # eq. 34
        "deaths": setting.population * flows.deaths[:days] + _LEAST_MEAN,
        "activity": normal_activity * (1 - shortfall),
        "output": sum(lagged_output[1:], lagged_output[0]) / output_window,
    }
    return Prediction(states, flows, means)


def noise(
    is_count: bool, mean: Array, scale: ArrayLike, population: Array, *, weighted: bool
) -> tuple[dist.Distribution, Array]:
    """The distribution of one series around its mean (eqs. 33 and 35), and the weight of its log density.

    With `weighted`, counts are Poisson and weighted by their dispersion. That is what the Conway-Maxwell-Poisson
    tends to at large means, and it stays smooth in the mean at any dispersion.
    """
    one = jnp.ones(())
    if not is_count:
        return dist.Normal(mean, scale * jnp.sqrt(population.mean() / population), validate_args=False), one
    if weighted:
        return _PoissonKernel(mean, validate_args=False), jnp.asarray(scale)
    return ConwayMaxwellPoisson.from_mean(mean, scale, validate_args=False), one


def model(
    setting: Setting,
    observations: Mapping[str, Array],
    priors: Mapping[str, dist.Distribution | float],
    *,
    output_window: int,
    weighted: bool,
) -> None:
    """Eqs. 36 and 37. A prior that is a number fixes its parameter."""
    values = {
        name: numpyro.sample(name, prior) if isinstance(prior, dist.Distribution) else jnp.asarray(prior)
        for name, prior in priors.items()
    }
    for name in WEEKDAY_SITES:
        values[name] = numpyro.sample(name, dist.Normal(0.0, WEEKDAY_SD).expand([7]).to_event())
    with numpyro.plate("county", len(setting.population)):
        for name in COUNTY_SITES:
            effect = dist.LogNormal(jnp.log(values[f"{name}_median"]), values[f"{name}_log_sd"])
            values[name] = numpyro.sample(name, effect)
    if not observations:
        return

    means = predict(values, setting, output_window=output_window, rounding=ROUNDING).means
    for name, observed in observations.items():
        distribution, weight = noise(
            name in COUNTS, means[name], values[NOISE_SITES[name]], setting.population, weighted=weighted
        )
        known = ~jnp.isnan(observed)
        with numpyro.handlers.scale(scale=weight):
            numpyro.sample(name, distribution.mask(known), obs=jnp.where(known, observed, 0.0))


class _PoissonKernel(dist.Poisson):
    """Poisson without the log factorial, which costs more than the rest and depends on no parameter."""

    def log_prob(self, value: ArrayLike) -> Array:
        return value * jnp.log(self.rate) - self.rate
