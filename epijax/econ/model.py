"""The spatial Econ-SAIRD model (sections 4, B and C.1 of the paper), as pure functions of arrays.

Arrays have counties on the last axis and, for paths, days on the first. Time is in days from the first date of
the sample, where the safety and delivery trends start.
"""

from collections.abc import Callable
from typing import NamedTuple

import jax.numpy as jnp
from jax import Array
from jax.typing import ArrayLike

from epijax import dynamics
from epijax.econ import needs
from epijax.econ.wedges import Wedges

REPORTING_DELAY = 10
Elsewhere = Callable[[Array, Array], Array]


class Parameters(NamedTuple):
    """The model's parameters. The first three have a value for each county; rates are per day."""

    population: Array
    beta: Array  # transmission per unit of activity
    psi: Array  # cost of an infection, in days of one person's normal output
    symptom_rate: Array  # lambda
    silent_recovery_rate: Array  # gamma
    recovery_rate: Array  # delta
    death_rate: Array  # kappa
    needs_sd: Array  # sigma
    quarantine_level: Array  # z_I
    order_levels: Array  # z^P of closed schools, take-out only and stay-at-home
    mixing: Array  # alpha
    perceived_mixing: Array  # alpha*
    safety: Array  # beta-bar: the factor on transmission once the trend has run its course
    safety_days: Array  # 1 / lambda_beta
    delivery: Array  # d-bar
    delivery_days: Array  # 1 / lambda_d
    first_reporting: Array  # share of symptomatic cases reported on day 0
    reporting_growth: Array  # growth rate of the odds of being reported
    trailing_rate: Array  # rate at which the asymptomatic catch up with the susceptible's activity
    weekday_shifts: Array  # added to the mean of log needs; the first is that of day 0

    @property
    def weights(self) -> Array:
        """Each county's share of the population."""
        return self.population / self.population.sum()

    @property
    def case_fatality(self) -> Array:
        """Eq. 49."""
        return self.death_rate / (self.recovery_rate + self.death_rate)

    @property
    def infection_fatality(self) -> Array:
        """Eq. 50."""
        return self.case_fatality * self.symptom_rate / (self.symptom_rate + self.silent_recovery_rate)

    @property
    def seed_ratio(self) -> Array:
        """Eq. 54: asymptomatic for each symptomatic person when a county's outbreak starts."""
        growth = self.beta + self.recovery_rate + self.death_rate - self.silent_recovery_rate
        return jnp.maximum(growth / self.symptom_rate - 1, 0.0)

    @property
    def basic_reproduction(self) -> Array:
        """The reproduction number with everyone susceptible, and no caution but self-quarantine."""
        quarantined = needs.activity(needs.score(self.quarantine_level, self.needs_sd))
        return self.beta * _active_days(self, 1.0, quarantined)


class State(NamedTuple):
    """Shares of each county's population, the activity of its asymptomatic, and the time."""

    susceptible: Array
    asymptomatic: Array
    infected: Array
    recovered: Array
    dead: Array
    trailing_activity: Array
    day: Array

    @classmethod
    def healthy(cls, counties: int, day: float = 0.0) -> "State":
        ones, zeros = jnp.ones(counties), jnp.zeros(counties)
        return cls(ones, zeros, zeros, zeros, zeros, ones, jnp.asarray(day, float))

    @property
    def infectious(self) -> Array:
        return self.asymptomatic + self.infected


class Flows(NamedTuple):
    """What happens in a day: people as shares of the county, and activity and output with 1 as normal."""

    infections: Array
    symptomatic: Array
    deaths: Array
    activity: Array
    output: Array
    reproduction: Array


class _Conditions(NamedTuple):
    """What a day and a lockdown level imply, whatever the state of the epidemic."""

    safety: Array
    delivery: Array
    shift: Array
    order_score: Array
    recovered_activity: Array
    infected_activity: Array
    recovered_value: Array
    infected_value: Array


class _Choice(NamedTuple):
    """What the susceptible do in a day, and the share of the county that it infects."""

    score: Array
    activity: Array
    infections: Array


def advance(
    parameters: Parameters,
    state: State,
    lockdown: ArrayLike,
    *,
    length: float = 1.0,
    rounding: ArrayLike | None = None,
    wedges: Wedges | None = None,
    elsewhere: Elsewhere | None = None,
) -> tuple[State, Flows]:
    """One Euler step of `length` days under a lockdown level: the next state, and the flows per day.

    A positive `rounding` smooths the switch between an order that binds and one that does not. `wedges` are read at
    `state.day`. `elsewhere(day, national_risk)` replaces the risk that reaches each county from the whole nation.
    """
    if wedges is not None:
        parameters = wedges.applied(parameters, state.day)
    conditions = _conditions(parameters, state.day, lockdown)
    choice = _choose(parameters, state, conditions, length, rounding, elsewhere)
    return _step(parameters, state, choice, length), _flows(parameters, state, conditions, choice)


def local_risk(parameters: Parameters, state: State, lockdown: ArrayLike) -> Array:
    """The daily risk of infection at full activity that each county's own infectious people pose."""
    return _local_risk(parameters, state, _conditions(parameters, state.day, lockdown))


def order_level(parameters: Parameters, order: Array) -> Array:
    """The lockdown level of order 0 (none) to 3."""
    levels = parameters.order_levels
    return jnp.select([order == 1, order == 2, order == 3], list(levels), 0.0)


def reporting(parameters: Parameters, day: ArrayLike) -> Array:
    """The share of people falling ill on `day` who are reported, REPORTING_DELAY days later (eq. 34)."""
    first = parameters.first_reporting
    return first / (first + (1 - first) * jnp.exp(-parameters.reporting_growth * jnp.asarray(day)))


def seed(parameters: Parameters, state: State, cases: Array) -> State:
    """Eqs. 52-54: `cases` people fall ill from outside the model, and bring their share of asymptomatic carriers."""
    per_case = 1 + parameters.seed_ratio
    carriers = needs.least(state.susceptible, cases * (per_case / parameters.population))
    infected = carriers * (1 / per_case)
    return state._replace(
        susceptible=state.susceptible - carriers,
        asymptomatic=state.asymptomatic + (carriers - infected),
        infected=state.infected + infected,
    )


def _active_days(p: Parameters, asymptomatic_activity: ArrayLike, infected_activity: Array) -> Array:
    """Days of full activity that one infection is expected to spend infectious."""
    when_ill = p.symptom_rate * infected_activity / (p.recovery_rate + p.death_rate)
    return (asymptomatic_activity + when_ill) / (p.symptom_rate + p.silent_recovery_rate)


def _conditions(p: Parameters, day: Array, lockdown: ArrayLike) -> _Conditions:
    shift = p.weekday_shifts[jnp.floor(day).astype(int) % 7]
    ordered = needs.score(lockdown, p.needs_sd, shift)
    quarantined = needs.score(p.quarantine_level, p.needs_sd, shift)
    activity, value = needs.activity(ordered), needs.value_share(ordered, p.needs_sd)
    return _Conditions(
        safety=1 + (p.safety - 1) * needs.smoothstep(day / p.safety_days),  # eq. 31
        delivery=p.delivery * needs.smoothstep(day / p.delivery_days),
        shift=shift,
        order_score=ordered,
        recovered_activity=activity,
        infected_activity=needs.least(needs.activity(quarantined), activity),
        recovered_value=value,
        infected_value=needs.least(needs.value_share(quarantined, p.needs_sd), value),
    )


def _local_risk(p: Parameters, state: State, today: _Conditions) -> Array:
    active = today.infected_activity * state.infected + state.trailing_activity * state.asymptomatic  # eq. 29
    return today.safety * p.beta * active


def _choose(
    p: Parameters,
    state: State,
    today: _Conditions,
    length: float,
    rounding: ArrayLike | None,
    elsewhere: Elsewhere | None,
) -> _Choice:
    local = _local_risk(p, state, today)
    national = (p.weights * local).sum()
    excess = (national if elsewhere is None else elsewhere(state.day, national)) - local
    risk, perceived_risk = (local + share * excess for share in (p.mixing, p.perceived_mixing))  # eq. 30
    # A trip is worth only what delivery would not bring, which is as if needs were smaller by that factor.
    cautious = needs.score(perceived_risk * p.psi, p.needs_sd, today.shift + jnp.log1p(-today.delivery))
    score = needs.stricter(cautious, today.order_score, rounding)
    activity = needs.activity(score)
    # A step can infect everybody, but no more.
    return _Choice(score, activity, needs.least(1 / length, risk * activity) * state.susceptible)


def _step(p: Parameters, state: State, choice: _Choice, length: float) -> State:
    def field(time: Array, now: State, choice: _Choice) -> State:  # eqs. 41-45
        symptomatic, deaths = _progressions(p, now)
        silent_recoveries, recoveries = p.silent_recovery_rate * now.asymptomatic, p.recovery_rate * now.infected
        return State(
            susceptible=-choice.infections,
            asymptomatic=choice.infections - symptomatic - silent_recoveries,
            infected=symptomatic - recoveries - deaths,
            recovered=silent_recoveries + recoveries,
            dead=deaths,
            trailing_activity=p.trailing_rate * (choice.activity - now.trailing_activity),
            day=jnp.ones_like(now.day),
        )

    return dynamics.step(field, 0.0, state, choice, length=length)


def _progressions(p: Parameters, state: State) -> tuple[Array, Array]:
    """Those who fall ill and those who die, per day."""
    return p.symptom_rate * state.asymptomatic, p.death_rate * state.infected


def _flows(p: Parameters, state: State, today: _Conditions, choice: _Choice) -> Flows:
    susceptible, asymptomatic, infected, recovered, dead, trailing, _ = state
    activity = (  # eq. 46
        susceptible * choice.activity
        + asymptomatic * trailing
        + infected * today.infected_activity
        + recovered * today.recovered_activity
    )
    in_person = (  # eq. 48
        (susceptible + asymptomatic) * needs.value_share(choice.score, p.needs_sd)
        + infected * today.infected_value
        + recovered * today.recovered_value
    )
    output = jnp.exp(today.shift) * ((1 - today.delivery) * in_person + today.delivery * (1 - dead))
    contacts = today.safety * p.beta * choice.activity * susceptible
    reproduction = contacts * _active_days(p, trailing, today.infected_activity)
    return Flows(choice.infections, *_progressions(p, state), activity, output, reproduction)
