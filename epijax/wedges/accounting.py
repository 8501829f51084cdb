"""Section 6 for one draw of a trend: estimate sigma and beta-bar, back out the wedge, and solve with it."""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp

from epijax.dynamics import State, step
from epijax.dynamics.compartments import Inversion
from epijax.dynamics.unrolled import UnrolledTsit5
from epijax.wedges.model import BehaviouralSIR

LEAST_PHASE_DAYS = 3
# Sigma is sought where caution at the phase's highest prevalence lowers log transmission by this much.
_RESPONSE_RANGE = (0.005, 12.0)
_GRID, _REFINEMENTS = 12, 16
_GOLDEN = (5**0.5 - 1) / 2
_MOST_SUBSTEPS = 512
# Tsit5 is stable while the rate of decay times the step is under 3.5.
_PULL_PER_STEP = 2.5


class Accounts(NamedTuple):
    """Paths run from day 0, and mean nothing before the first day of the accounts."""

    model: BehaviouralSIR
    phase_end: jax.Array
    is_at_bound: jax.Array
    wedge: jax.Array
    wedge_fatigue: jax.Array
    without_wedge: State
    with_wedge: State


def account(
    data: Inversion,
    inverted: Callable[[Any], Inversion],
    breaks: jax.Array,
    period: tuple[Any, Any],
    template: BehaviouralSIR,
    fatigue: Any,
) -> Accounts:
    """`data` is the SIR inversion of the trend on each whole day, and `inverted(day)` that on any.

    `breaks` marks the days by which a wave starts, and `period` is the first and the last day to account for.
    """
    first_day, last_day = period
    from_first = jax.tree.map(lambda path: jnp.roll(path, -first_day), data)
    start, infected = jax.tree.map(lambda path: path[0], from_first.state), data.state.infected
    within = jnp.where(jnp.arange(len(breaks)) <= last_day - first_day, from_first.state.infected, jnp.nan)
    phase_days = initial_phase(within)
    model, is_at_bound = calibrate(template, start, from_first.transmission[0], within, phase_days)
    phase_end = first_day + phase_days
    weary = model._replace(sigma=jnp.where(jnp.arange(len(breaks)) > phase_end, fatigue, 1) * model.sigma)

    def unaided(state: State, _: None) -> tuple[State, State]:
        return _next_day(model, state), state

    return Accounts(
        model,
        phase_end,
        is_at_bound,
        model.wedge(infected, data.transmission),
        weary.wedge(infected, data.transmission),
        jax.tree.map(lambda path: jnp.roll(path, first_day), jax.lax.scan(unaided, start, length=len(breaks))[1]),
        _replay(model, inverted, data, breaks, period),
    )


def initial_phase(infected: jax.Array) -> jax.Array:
    """The days to the first turning point, up to which transmission is a function of daily deaths."""
    change = jnp.diff(infected, append=jnp.nan)
    return jnp.maximum(jnp.argmax(~(change * change[0] > 0)), LEAST_PHASE_DAYS)


def calibrate(
    template: BehaviouralSIR, start: State, transmission: Any, infected: jax.Array, phase_days: Any
) -> tuple[BehaviouralSIR, jax.Array]:
    """The model whose daily deaths are nearest the data's in the phase, and whether sigma is at a bound."""
    highest = jnp.nanmax(jnp.where(jnp.arange(len(infected)) <= phase_days, infected, 0))

    def candidate(log_response: jax.Array) -> BehaviouralSIR:
        responsive = template._replace(beta_bar=1.0, sigma=jnp.exp(log_response) / (template.alpha * highest))
        # Beta-bar makes the wedge zero on the first day.
        return responsive._replace(beta_bar=transmission / responsive.transmission(start.infected))

    def distance(log_response: jax.Array) -> jax.Array:
        def advance(day: Any, carried: tuple[State, jax.Array]) -> tuple[State, jax.Array]:
            state = _next_day(candidate(log_response), carried[0])
            gap = jnp.where(jnp.isnan(infected[day]), 0, state.infected - infected[day]) / highest
            return state, carried[1] + gap**2

        squares = jax.lax.fori_loop(1, phase_days + 1, advance, (start, jnp.zeros(())))[1]
        return jnp.where(jnp.isnan(squares), jnp.inf, squares)

    # A grid and then golden sections take the same steps for every draw, which suits vmap.
    grid = jnp.log(jnp.geomspace(*_RESPONSE_RANGE, _GRID))
    distances = jax.lax.map(distance, grid)
    nearest = jnp.argmin(distances)

    def narrow(_: int, bracket: tuple[Any, ...]) -> tuple[Any, ...]:
        low, high, best, least = bracket
        goes_up = high - best > best - low
        trial = best + (1 - _GOLDEN) * (jnp.where(goes_up, high, low) - best)
        value = distance(trial)
        better = value < least
        loser = jnp.where(better, best, trial)
        low, high = jnp.where(better == goes_up, jnp.stack([loser, high]), jnp.stack([low, loser]))
        return low, high, jnp.where(better, trial, best), jnp.minimum(value, least)

    bracket = (
        grid[jnp.maximum(nearest - 1, 0)],
        grid[jnp.minimum(nearest + 1, _GRID - 1)],
        grid[nearest],
        distances[nearest],
    )
    best = jax.lax.fori_loop(0, _REFINEMENTS, narrow, bracket)[2]
    return candidate(jnp.where(jnp.isnan(transmission), jnp.nan, best)), (best <= grid[0]) | (best >= grid[-1])


def _next_day(model: BehaviouralSIR, state: State) -> State:
    def field(_: Any, state: State, __: None) -> State:
        return model.system.flows(state, model.transmission(state.infected))

    return step(field, 0.0, state, solver=UnrolledTsit5())


def _replay(
    model: BehaviouralSIR,
    inverted: Callable[[Any], Inversion],
    data: Inversion,
    breaks: jax.Array,
    period: tuple[Any, Any],
) -> State:
    """The model's path under the wedge. No finite wedge can follow the trend through the start of a wave or
    through days with no inversion, so the path takes up the trend's state again after them.
    """

    def field(day: Any, state: State, _: None) -> State:
        target = inverted(day)
        wedge = model.wedge(target.state.infected, target.transmission)
        return model.system.flows(state, model.transmission(state.infected, wedge))

    # Caution pulls the path back at this rate, which is stiff where later waves dwarf the first.
    pull = data.reproduction * model.gamma * (1 + model.alpha * model.sigma * data.state.infected)
    needed = jnp.nan_to_num(jnp.ceil(jnp.fmax(pull, jnp.roll(pull, 1)) / _PULL_PER_STEP), nan=1.0)

    def advance(state: State, inputs: tuple[Any, ...]) -> tuple[State, State]:
        day, substeps, is_break, target = inputs

        def substep(index: Any, state: State) -> State:
            return step(field, day - 1 + index / substeps, state, length=1 / substeps, solver=UnrolledTsit5())

        state = jax.lax.fori_loop(0, substeps, substep, state)
        resumes = is_break | (substeps == 0) | jnp.isnan(state.infected)
        state = jax.tree.map(lambda solved, known: jnp.where(resumes, known, solved), state, target)
        return state, state

    days = jnp.arange(len(breaks))
    substeps = jnp.where((days > period[0]) & (days <= period[1]), jnp.clip(needed, 1, _MOST_SUBSTEPS), 0).astype(int)
    start = jax.tree.map(lambda path: path[0], data.state)
    return jax.lax.scan(advance, start, (days, substeps, breaks, data.state))[1]
