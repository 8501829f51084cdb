"""From parameters to the means of the data, and the NumPyro model of eqs. 33-37."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
import numpyro
import numpyro.distributions as dist
from jax import Array
from jax.typing import ArrayLike

from epijax.data.counties.panel import COUNTS
from epijax.distributions.conway_maxwell_poisson import ConwayMaxwellPoisson
from epijax.distributions.persistent_normal import PersistentNormal
from epijax.distributions.weighted_poisson import WeightedPoisson
from epijax.econ.model import REPORTING_DELAY, Flows, Parameters, State, reporting
from epijax.econ.needs import power, smoothstep
from epijax.econ.observations import Observed, Setting
from epijax.econ.parameters import Waves
from epijax.econ.priors import (
    CASE_EFFECTS,
    DEATH_EFFECTS,
    EFFECTS,
    LEVEL_STEPS,
    NOISE,
    WEEKDAY_SD,
    WEEKDAY_SITES,
    Effect,
)
from epijax.econ.rollout import History, replay
from epijax.econ.wedges import KNOT_DAYS, Wedges, knot_weights

Values = Mapping[str, Any]
"""Every parameter by name. Effects are shaped (county or state, knot), and one that is absent is zero."""

COUNTY_SITES = ("beta", "psi", "seeding")
# Eq. 9's corner is rounded within this many standard deviations of log needs, so that a mode has a curvature.
ROUNDING = 0.5
# People a day. A count reported before the model has any is then unlikely, instead of impossible.
_LEAST_MEAN = 1e-3


@jax.tree_util.register_static
@dataclass(frozen=True)
class Form:
    """What a compiled program depends on, beside the shapes of the data."""

    output_window: int
    period: int = 1  # days in an observation
    weighted: bool = False  # counts are weighted Poisson terms
    states: int = 1
    effects: tuple[str, ...] = ()
    rounding: float | None = None


class Data(NamedTuple):
    """The model's arrays. Priors are among them, so that changing one needs no new compilation."""

    setting: Setting
    observations: dict[str, Observed]
    priors: dict[str, Any]  # a distribution, or a number that fixes the parameter


class Prediction(NamedTuple):
    """`states` and `flows` cover the days of the Setting, and `means` those of the sample."""

    states: State
    flows: Flows
    means: dict[str, Array]


def knots(knot_days: int, days: int) -> int:
    """How many knots, from the first day of a Setting, cover its `days`. A constant effect has one."""
    return -((1 - days) // knot_days) + 1 if knot_days else 1


def county_values(values: Values, region: Array | np.ndarray) -> dict[str, Array]:
    """Each county's beta, psi and seeding (eq. 36), unless `values` already has them. Leading axes are kept."""
    if "beta" in values:
        return {name: values[name] for name in COUNTY_SITES}
    zero, found = jnp.zeros((len(region), 1)), {}
    for name in COUNTY_SITES:
        effect = values.get(f"{name}_effect", zero)[..., 0] + values.get(f"state_{name}", zero)[..., region, 0]
        found[name] = jnp.asarray(values[f"{name}_median"])[..., None] * jnp.exp(effect)
    return found


def parameters_of(values: Values, population: Array, first_day_of_year: ArrayLike = 1.0) -> Parameters:
    """The model's parameters before any wedge, from the estimated ones."""
    levels = jnp.cumsum(jnp.array([values[name] for name in LEVEL_STEPS]))
    symptomatic_share = values["symptom_rate"] / (values["symptom_rate"] + values["silent_recovery_rate"])
    case_fatality = values["infection_fatality"] / symptomatic_share
    shifts = values["weekday_shifts"]
    shifts = shifts - jnp.log(jnp.exp(shifts).mean())  # so that needs average 1 over a week
    waves = [*(values[name] for name in Waves._fields[:-1]), first_day_of_year] if "fear_power" in values else []
    computed = {
        **county_values(values, np.zeros(len(population), int)),
        "population": population,
        "death_rate": values["recovery_rate"] * case_fatality / (1 - case_fatality),
        "order_levels": levels[:3],
        "quarantine_level": levels[3],
        "weekday_shifts": jnp.append(shifts, jnp.array(waves)),
    }
    return Parameters(*(jnp.asarray({**values, **computed}[name], float) for name in Parameters._fields))


def wedges_of(values: Values, region: Array, days: int) -> Wedges:
    """Each state's walk in transmission, the fall in fatality, half before infection_fatality, and rising awareness."""
    day = KNOT_DAYS * np.arange(knots(KNOT_DAYS, days)) - REPORTING_DELAY
    fatality = jnp.log(values["fatality_trend"]) * (smoothstep(day / values["fatality_days"]) - 0.5)
    awareness = jnp.log(values["first_awareness"]) * (1 - smoothstep(day / values["awareness_days"]))
    first_day = jnp.asarray(-REPORTING_DELAY, float)
    if "transmission" in values:
        return Wedges(first_day, values["transmission"].T, fatality, region, awareness)
    return Wedges(first_day, jnp.zeros((len(day), 1)), fatality, jnp.zeros_like(region), awareness)


def history_of(values: Values, setting: Setting, rounding: float | None) -> History:
    values = {**values, **county_values(values, setting.region)}
    return History(
        parameters_of(values, setting.population, setting.first_day_of_year),
        setting.orders,
        setting.first_cases * values["seeding"],
        wedges_of(values, setting.region, len(setting.orders)),
        values["order_fade"],
        values["fade_days"],
        rounding,
    )


def _sum_of(values: Values, setting: Setting, day: np.ndarray, *names: str) -> Array:
    """(day, county): the sum of some effects."""
    total = jnp.zeros(())
    for name in (name for name in names if name in values):
        effect, path = EFFECTS[name], values[name].T
        if effect.knot_days:
            path = knot_weights((day + REPORTING_DELAY) / effect.knot_days, len(path)) @ path
        total = total + (path[:, setting.region] if effect.level == "state" else path)
    return total


def reported_share(values: Values, setting: Setting, day: np.ndarray) -> Array:
    """(day, county): reported cases over those who fell ill REPORTING_DELAY days before."""
    national = reporting(parameters_of(values, setting.population), day[:, None] - REPORTING_DELAY)
    return national * jnp.exp(_sum_of(values, setting, day, *CASE_EFFECTS))


def signals_of(flows: Flows, population: Array, output_window: int) -> dict[str, Array]:
    """What each series would show on each day of the sample, if it were measured without fault."""
    days = len(flows.output) - REPORTING_DELAY
    lagged_output = [flows.output[REPORTING_DELAY - lag :][:days] for lag in range(output_window)]
    return {
        "cases": population * flows.symptomatic[:days],
        "deaths": population * flows.deaths[:days],
        "activity": flows.activity[REPORTING_DELAY:],
        "output": sum(lagged_output[1:], lagged_output[0]) / output_window,
    }


def measured(name: str, signal: Array, values: Values, setting: Setting, period: int) -> Array:
    """The mean of a series (period, county), given its signal in periods that end on the last day."""
    middle = len(setting.orders) - REPORTING_DELAY - period * np.arange(len(signal), 0, -1) + period // 2
    if name == "cases":
        return reported_share(values, setting, middle) * signal + period * _LEAST_MEAN  # eq. 34
    if name == "deaths":
        return jnp.exp(_sum_of(values, setting, middle, *DEATH_EFFECTS)) * signal + period * _LEAST_MEAN
    index = power(signal, values[f"{name}_power"] * jnp.exp(_sum_of(values, setting, middle, f"{name}_effect")))
    if name == "activity":
        normal = values["activity_normal"] * jnp.exp(values["activity_baseline"])[middle % 7]
        drift = values["activity_drift"] ** (middle / 100)
        index = (normal * drift)[:, None] * (1 - values["activity_loading"] * (1 - index))
    return index + _sum_of(values, setting, middle, f"state_{name}")


def predict(values: Values, setting: Setting, form: Form) -> Prediction:
    """The model's paths, and the daily mean of each observed series."""
    states, flows = replay(history_of(values, setting, form.rounding))
    signals = signals_of(flows, setting.population, form.output_window)
    return Prediction(states, flows, {name: measured(name, s, values, setting, 1) for name, s in signals.items()})


def period_signals(flows: Flows, data: Data, form: Form) -> dict[str, Array]:
    """The signal of each series that has data, over the same days as each observation."""
    signals = signals_of(flows, data.setting.population, form.output_window)
    return {name: series.gather(signals[name]) for name, series in data.observations.items()}


def period_means(values: Values, data: Data, form: Form, signals: Mapping[str, Array]) -> dict[str, Array]:
    """(county, period): the mean of each observation."""
    return {name: measured(name, signals[name], values, data.setting, form.period).T for name in data.observations}


@jax.jit
def _means(values: Values, data: Data, form: Form) -> dict[str, Array]:
    """Under `jit`, the rollout is traced once for all the programs that are made from `model`."""
    flows = replay(history_of(values, data.setting, form.rounding))[1]
    return period_means(values, data, form, period_signals(flows, data, form))


def noise(name: str, mean: Array, values: Values, population: Array, form: Form, known: ArrayLike = True) -> Any:
    """The distribution of one series (county, period) around its mean: eq. 33 for indices and eq. 35 for counts."""
    if name not in COUNTS:
        by_population = values[f"{name}_sd"] ** 2 * population.mean() / population[:, None]
        sd = jnp.sqrt(by_population + values[f"{name}_floor_sd"] ** 2)
        return PersistentNormal(mean, sd, correlation(form.period, values[f"{name}_error_days"]), known)
    mean, dispersion = jnp.where(known, mean, 1.0), values[f"{name}_dispersion"]
    if form.weighted:
        return WeightedPoisson(mean, dispersion)
    return ConwayMaxwellPoisson.from_mean(mean, dispersion, spread=values[f"{name}_spread"], validate_args=False)


def kind_of(name: str, values: Values) -> tuple[str, Values]:
    """The first series of its kind, and its noise under that name: both counts then share a program, as do indices."""
    kind = "cases" if name in COUNTS else "activity"
    return kind, {site.replace(name, kind): values[site] for site in NOISE if site.startswith(name)}


def correlation(gap: ArrayLike, memory: ArrayLike) -> Array:
    """Between two values of a walk `gap` days apart."""
    return jnp.exp(-(gap / jnp.maximum(memory, 1e-9)))


def effect_prior(effect: Effect, values: Values, days: int) -> PersistentNormal:
    between_knots = correlation(effect.knot_days, values[effect.memory]) if effect.memory else 0.0
    return PersistentNormal(jnp.zeros(knots(effect.knot_days, days)), values[effect.sd], between_knots)


def model(data: Data, form: Form, observed: bool = True) -> None:
    """Eqs. 36 and 37. Each series is one site, shaped (county, period). With `observed=False` the data are drawn."""
    setting = data.setting
    values = {
        name: numpyro.sample(name, prior) if isinstance(prior, dist.Distribution) else jnp.asarray(prior)
        for name, prior in data.priors.items()
    }
    for name in WEEKDAY_SITES:
        by_weekday = dist.Normal(0.0, WEEKDAY_SD).expand([7]).to_event()
        values[name] = numpyro.sample(name, by_weekday) if form.period == 1 else jnp.zeros(7)
    members = {"county": len(setting.population), "state": form.states}
    plates = {level: numpyro.plate(level, count) for level, count in members.items()}
    for name in form.effects:
        with plates[EFFECTS[name].level]:
            values[name] = numpyro.sample(name, effect_prior(EFFECTS[name], values, len(setting.orders)))

    means = {name: numpyro.deterministic(f"{name}_mean", mean) for name, mean in _means(values, data, form).items()}
    with plates["county"]:
        for name, series in data.observations.items():
            distribution = noise(name, means[name], values, setting.population, form, series.known)
            if name in COUNTS:
                distribution = distribution.mask(series.known).to_event(1)
            numpyro.sample(name, distribution, obs=series.values if observed else None)
