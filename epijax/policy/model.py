"""Welfare (eq. 39) as a pure function of a rule, the model's parameters and a starting state."""

from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax
from jax.typing import ArrayLike

from epijax.econ.model import Parameters, State, advance
from epijax.econ.needs import least, smoothstep
from epijax.errors import InputError, require_number
from epijax.policy.rules import Rule

YEAR = 365
VACCINATED_A_DAY = 0.006
LONGEST_HORIZON = 50 * YEAR


class Outcome(NamedTuple):
    """Daily totals over all counties. Welfare and costs are in days of normal output per person."""

    welfare: Array  # discounted; the others are not
    output: Array
    activity: Array
    disease_cost: Array
    infections: Array  # people
    deaths: Array  # people
    lockdown: Array  # the population-weighted mean level
    ever_infected: Array  # share of people, from the start of the epidemic


def simulate(
    rule: Rule,
    parameters: Parameters,
    state: State,
    *,
    horizon: int = YEAR,
    eradication: ArrayLike = 0.0,
    vaccine_days: ArrayLike | None = None,
    discount_rate: ArrayLike = 0.0,
    life_value: ArrayLike | None = None,
    smoothing: ArrayLike = 0.0,
) -> Outcome:
    """Follow `rule` for `horizon` days from `state`.

    A county's outbreak ends when under `eradication` people per million are infectious. From day `vaccine_days`,
    0.6% of people a day are vaccinated. `discount_rate` is per year. `life_value`, in years of one person's normal
    output, replaces people's own cost of infection in the planner's sums, though not in their behaviour.
    `smoothing`, up to 1, rounds off the two places where gradients vanish: an order that does not bind, and the
    eradication jump. At 0 the model is exact.
    """
    check_options(
        horizon=horizon,
        eradication=eradication,
        vaccine_days=vaccine_days,
        discount_rate=discount_rate,
        life_value=life_value,
        smoothing=smoothing,
    )
    if not callable(rule):
        raise InputError(f"A {type(rule).__name__} is no rule. Give a pytree that can be called as rule(state, day).")
    if jax.tree_util.all_leaves([rule]):
        rule = jax.tree_util.Partial(rule)
    vaccine_days = jnp.inf if vaccine_days is None else vaccine_days
    is_exact = not isinstance(smoothing, jax.core.Tracer) and smoothing == 0
    # One number type for all, so that a change of setting needs no new compilation.
    arguments = (
        rule,
        parameters,
        state,
        eradication,
        vaccine_days,
        discount_rate,
        life_value,
        None if is_exact else smoothing,
    )
    return _simulate(*jax.tree.map(lambda leaf: jnp.asarray(leaf, jnp.float64), arguments), int(horizon))


def welfare(rule: Rule, parameters: Parameters, state: State, **options: Any) -> Array:
    """Eq. 39, in days of normal output per person: `horizon` if there were no epidemic. Options are `simulate`'s."""
    return simulate(rule, parameters, state, **options).welfare.sum()


def check_options(*, horizon: int, **others: Any) -> None:
    require_number("horizon", horizon, 1, LONGEST_HORIZON, whole=True)
    highest = {"eradication": 1e6, "discount_rate": 1.0, "smoothing": 1.0}
    for name, value in others.items():
        may_be_none = name not in highest
        if not isinstance(value, jax.core.Tracer) and not (value is None and may_be_none):
            require_number(name, value, 0, highest.get(name, float("inf")))


@partial(jax.jit, static_argnums=8)
def _simulate(
    rule: Rule,
    parameters: Parameters,
    start: State,
    eradication: Array,
    vaccine_days: Array,
    discount_rate: Array,
    life_value: Array | None,
    smoothing: Array | None,
    horizon: int,
) -> Outcome:
    weights, people = parameters.weights, parameters.population.sum()
    infection_cost = parameters.psi if life_value is None else life_value * YEAR * parameters.infection_fatality

    def one_day(state: State, day: Array) -> tuple[State, tuple[Array, ...]]:
        level = jnp.broadcast_to(rule(state, day), weights.shape)
        state, flows = advance(parameters, state, level, rounding=smoothing)
        state = _vaccinate(_eradicate(state, eradication / 1e6, smoothing), day, vaccine_days)
        by_county = (
            flows.output,
            flows.activity,
            infection_cost * flows.infections,
            flows.infections,
            flows.deaths,
            level,
        )
        return state, tuple((weights * series).sum() for series in by_county)

    days = jnp.arange(horizon, dtype=float)
    # Recomputing each day on the way back keeps a gradient's memory to one state a day.
    totals = lax.scan(jax.checkpoint(one_day, prevent_cse=False), start, days)[1]
    output, activity, disease_cost, infections, deaths, lockdown = totals
    return Outcome(
        welfare=(output - disease_cost) * (1 + discount_rate) ** (-days / YEAR),
        output=output,
        activity=activity,
        disease_cost=disease_cost,
        infections=people * infections,
        deaths=people * deaths,
        lockdown=lockdown,
        ever_infected=1 - weights @ start.susceptible + infections.cumsum(),
    )


def _eradicate(state: State, zone: Array, smoothing: Array | None) -> State:
    """The infectious of a county inside the zone recover at once."""
    kept = jnp.where(state.infectious < zone, 0.0, 1.0)
    if smoothing is not None:
        # The ramp lies inside the zone, so a rule that reaches it here reaches it in the exact model too.
        above = state.infectious * (1 / jnp.where(zone > 0, zone, 1.0)) - 1
        ramp = smoothstep(1 + above * (1 / jnp.where(smoothing > 0, smoothing, 1.0)))
        kept = jnp.where((zone > 0) & (smoothing > 0), ramp, kept)
    return state._replace(
        asymptomatic=kept * state.asymptomatic,
        infected=kept * state.infected,
        recovered=state.recovered + (1 - kept) * state.infectious,
    )


def _vaccinate(state: State, day: Array, first_day: Array) -> State:
    doses = least(VACCINATED_A_DAY * jnp.clip(day + 1 - first_day, 0.0, 1.0), state.susceptible)
    return state._replace(susceptible=state.susceptible - doses, recovered=state.recovered + doses)
