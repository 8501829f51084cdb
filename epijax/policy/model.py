"""Welfare (eq. 39) as a pure function of a rule, the model's parameters and a starting state.

Eq. 38, the paper's rule, is in rules.py, and eq. 40, the search for the best one, in search/.
"""

from typing import Any, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.typing import ArrayLike

from epijax.econ import needs
from epijax.econ.model import Flows, Parameters, State
from epijax.econ.rollout import rollout
from epijax.econ.wedges import Wedges
from epijax.errors import InputError
from epijax.policy import jumps, rules
from epijax.policy.leaves import prepared
from epijax.policy.options import YEAR, Options, options_of
from epijax.policy.rules import Fixed, MemoryRule, Rule
from epijax.policy.surveillance import Observation, Surveillance, add_to_backlog, first_backlog, observe

_ZONE_GRADIENT = (
    "With an eradication zone, welfare jumps where a county is cleared sooner, later or never, and this gradient "
    "leaves that out. It can have the wrong sign, and even with smoothing be far too small. For a slope, take "
    "differences of the exact model over 1% or so; to find the best rule, use optimise."
)
_LAST_DAY_GRADIENT = (
    "A Fixed rule ends on a whole day, so its gradient by `days` is zero whatever another day is worth. "
    "Take a difference for that one; the gradient by `level` is right."
)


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


class Paths(NamedTuple):
    """An Outcome, the people in each compartment at the end of each day, and the rest of welfare."""

    welfare: Array
    output: Array
    activity: Array
    disease_cost: Array
    infections: Array
    deaths: Array
    lockdown: Array
    ever_infected: Array
    susceptible: Array
    asymptomatic: Array
    ill: Array
    recovered: Array  # or vaccinated
    dead: Array
    switching_cost: Array
    terminal_value: Array  # one number, discounted, which the last day's welfare includes
    by_county: "Paths | None"  # the same, with counties on the last axis


class World(NamedTuple):
    """What a rule acts on."""

    parameters: Parameters
    state: State
    wedges: Wedges | None
    draw: Array  # added to the seed of surveillance, so that each draw has noise of its own


def simulate(
    rule: Rule | MemoryRule,
    parameters: Parameters,
    state: State,
    *,
    horizon: int = YEAR,
    eradication: ArrayLike = 0.0,
    vaccine_days: ArrayLike | None = None,
    discount_rate: ArrayLike = 0.0,
    life_value: ArrayLike | None = None,
    smoothing: ArrayLike = 0.0,
    infection_cost: str | None = None,
    terminal_days: int = 0,
    reseeding: ArrayLike = 0.0,
    switching_cost: ArrayLike = 0.0,
    surveillance: Surveillance | None = None,
    wedges: Wedges | None = None,
    detail: str | None = None,
) -> Any:
    """Follow `rule` for `horizon` days from `state`. Gives an Outcome, or Paths with `detail` "stocks" or "counties".

    A county's outbreak ends when under `eradication` people per million are infectious; `reseeding` is the chance that
    an infection imported after that escapes tracing. From day `vaccine_days`, 0.6% of people a day are vaccinated.
    `wedges` are a fit's `future_wedges`, and `surveillance` says how counts reach a rule with memory.

    In the planner's sums, though never in behaviour, an infection costs each county's "own" psi (eq. 39), their
    "common" mean, or the fatality rate times `life_value` years of one person's output. `discount_rate` is per year.
    `switching_cost` is the days of output lost in going from no order to one that forbids everything, or back.
    The last day is also charged with what the epidemic costs in `terminal_days` more days without orders.

    `smoothing`, up to 1, rounds off the two places where gradients vanish: an order that does not bind, and the
    eradication jump. At 0 the model is exact. With a zone, any gradient gives a GradientWarning.
    """
    options = options_of(
        horizon=horizon,
        eradication=eradication,
        vaccine_days=vaccine_days,
        discount_rate=discount_rate,
        life_value=life_value,
        smoothing=smoothing,
        infection_cost=infection_cost,
        terminal_days=terminal_days,
        reseeding=reseeding,
        switching_cost=switching_cost,
        surveillance=surveillance,
        detail=detail,
    )
    world = world_of(parameters, state, wedges)
    rule = jax.tree.map(
        _guard_last_day, prepared(rule, len(parameters.population)), is_leaf=lambda part: type(part) is Fixed
    )
    paths = follow(rule, world, options)
    paths = jumps.warn_if_differentiated(paths, _ZONE_GRADIENT, lambda zone: zone > 0, options.eradication)
    return in_detail(paths, detail)


def welfare(rule: Rule | MemoryRule, parameters: Parameters, state: State, **options: Any) -> Array:
    """Eq. 39, in days of normal output per person: `horizon` if there were no epidemic. Options are `simulate`'s."""
    return simulate(rule, parameters, state, **options).welfare.sum()


def world_of(parameters: Parameters, state: State, wedges: Wedges | None = None, draw: int = 0) -> World:
    """One number type for all, so that one compiled program serves every world of this size."""
    if np.ndim(parameters.beta) > 1 or (wedges is not None and np.ndim(wedges.fatality) > 1):
        raise InputError("These are stacked draws, where one is needed. Use jax.vmap, or stack all of them alike.")
    parameters, state, wedges = jax.tree.map(lambda leaf: jnp.asarray(leaf, jnp.float64), (parameters, state, wedges))
    return World(parameters, state, wedges, jnp.asarray(draw, int))


def in_detail(paths: Paths, detail: str | None) -> Outcome | Paths:
    return paths if detail else Outcome(*(getattr(paths, field) for field in Outcome._fields))


@eqx.filter_jit
def follow(rule: Any, world: World, options: Options) -> Paths:
    """The compiled core, for a `prepared` rule."""
    parameters, start, wedges, draw = world
    options = options._replace(surveillance=options.surveillance._replace(seed=options.surveillance.seed + draw))
    shared: dict[str, Any] = {"wedges": wedges, "rounding": options.smoothing}
    control = _Control(rule, parameters, options)
    end, memory, days = rollout(parameters, start, control, days=options.horizon, memory=control.start(start), **shared)
    later = jax.tree.map(lambda path: path[:0], days)
    if options.terminal_days:
        control = _Control(None, parameters, options, first_day=options.horizon)
        later = rollout(parameters, end, control, days=options.terminal_days, memory=memory, **shared)[2]

    by_county = None
    if options.by_county:
        by_county = _paths(days[1], later[1], parameters.population, start.susceptible, options, None)
    susceptible = parameters.weights @ start.susceptible
    return _paths(days[0], later[0], parameters.population.sum(), susceptible, options, by_county)


def cost_of_infection(parameters: Parameters, options: Options) -> Array:
    """What the planner charges for an infection, in days of one person's normal output."""
    if options.life_value is not None:
        return options.life_value * YEAR * parameters.infection_fatality
    return jnp.where(options.is_cost_common, (parameters.weights * parameters.psi).sum(), parameters.psi)


class _Day(NamedTuple):
    """Per person, in a county or over all of them."""

    output: Array
    activity: Array
    disease_cost: Array
    switching_cost: Array
    lockdown: Array
    infections: Array
    deaths: Array
    susceptible: Array
    asymptomatic: Array
    ill: Array
    recovered: Array
    dead: Array


class _Memory(NamedTuple):
    """What passes from day to day beside the State. A part that the options do not need is None."""

    of_rule: Any
    level: Array
    backlog: Any
    allowed: Any  # the activity that yesterday's order allowed
    escaped: Any


class _Control(NamedTuple):
    """The planner's part in `rollout`. With no rule there are no orders."""

    rule: Any
    parameters: Parameters
    options: Options
    first_day: int = 0

    def start(self, state: State) -> _Memory:
        options, zeros = self.options, jnp.zeros_like(state.susceptible)
        backlog = None if rules.sees_state(self.rule) else first_backlog(options.surveillance, self.parameters, state)
        return _Memory(
            rules.first_memory(self.rule, self._seen(backlog, state, jnp.zeros(()))),
            zeros,
            backlog,
            allowed=None if options.switching_cost is None else zeros,
            escaped=None if options.reseeding is None else zeros,
        )

    def decide(self, memory: _Memory, state: State, day: Array) -> tuple[ArrayLike, _Memory]:
        if self.rule is None:
            return 0.0, memory._replace(level=jnp.zeros_like(memory.level))
        level, of_rule = rules.decide(self.rule, self._seen(memory.backlog, state, day), day, memory.of_rule)
        return level, memory._replace(of_rule=of_rule, level=level)

    def settle(self, memory: _Memory, state: State, following: State, flows: Flows, day: Array) -> tuple[Any, ...]:
        parameters, options, day = self.parameters, self.options, day + self.first_day
        _, level, backlog, allowed, escaped = memory
        zone, switching_cost = options.eradication / 1e6, jnp.zeros_like(level)
        if backlog is not None:
            backlog = add_to_backlog(backlog, day, flows.symptomatic, flows.deaths)
        if allowed is not None:
            allowed = needs.activity(needs.score(level, parameters.needs_sd))
            # The order in force before day 0 is not in a State, so the first one is free.
            switching_cost = options.switching_cost * jnp.where(day > 0, jnp.abs(allowed - memory.allowed), 0.0)
        if escaped is not None:
            escaped, following = jumps.reseed(escaped, state, following, zone, options.reseeding, parameters.population)
        following = jumps.eradicate(following, zone, options.smoothing, escaped)
        following = jumps.vaccinate(following, day, options.vaccine_days)

        costs = cost_of_infection(parameters, options) * flows.infections, switching_cost
        today = _Day(flows.output, flows.activity, *costs, level, flows.infections, flows.deaths, *following[:5])
        totals = _Day(*(parameters.weights @ part for part in today))
        memory = memory._replace(backlog=backlog, allowed=allowed, escaped=escaped)
        return following, memory, (totals, today if options.by_county else None)

    def _seen(self, backlog: Array | None, state: State, day: Array) -> State | Observation:
        return (
            state if backlog is None else observe(self.options.surveillance, self.parameters, backlog, state.day, day)
        )


def _paths(
    days: _Day, later: _Day, people: Array, susceptible: Array, options: Options, by_county: Paths | None
) -> Paths:
    def discounted(part: _Day, first_day: int, normal: float) -> Array:
        discount = (1 + options.discount_rate) ** (-(first_day + jnp.arange(len(part.output))) / YEAR)
        return ((part.output - normal - part.disease_cost - part.switching_cost).T * discount).T

    terminal_value = discounted(later, options.horizon, normal=1.0).sum(axis=0)
    counted = {name: people * getattr(days, name) for name in _Day._fields[_Day._fields.index("infections") :]}
    return Paths(
        **days._asdict() | counted,
        welfare=discounted(days, 0, normal=0.0).at[-1].add(terminal_value),
        ever_infected=1 - susceptible + days.infections.cumsum(axis=0),
        terminal_value=terminal_value,
        by_county=by_county,
    )


def _guard_last_day(part: Any) -> Any:
    if type(part) is not Fixed or not isinstance(part.days, jax.core.Tracer):
        return part
    ends = jumps.warn_if_differentiated(part.days, _LAST_DAY_GRADIENT, lambda days: np.isfinite(days).any(), part.days)
    return part._replace(days=ends)
