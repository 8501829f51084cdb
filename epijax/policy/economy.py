"""The economy that policy acts on, and the named scenarios."""

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cached_property
from os import PathLike
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd

from epijax.data.counties.panel import ORDERS, by_state
from epijax.econ import needs, published
from epijax.econ.likelihood import parameters_of, setting_of
from epijax.econ.model import REPORTING_DELAY, Parameters, State, order_level
from epijax.econ.result import CountyResult, Draws, EconFit, EconSimulation
from epijax.econ.rollout import run
from epijax.errors import InputError
from epijax.policy.rules import Fixed

FORWARD = ("laissez_faire", "status_quo", "stay_at_home", "temporary_lockdown")
HISTORICAL = ("no_reopening", "no_safety_trend", "no_delivery_trend", "no_trends")
SCENARIOS = (*FORWARD, *HISTORICAL)
TEMPORARY_DAYS = 60
_TEMPORARY_ACTIVITY = 0.2  # halves output under Table 2, as the paper's severe lockdown does
_SIMULATED = (
    "No econ run was named, so this uses the paper's Table 2 on simulated counties. It describes no real place."
)


class History(NamedTuple):
    """Daily totals up to the day before policy starts, and the state that morning."""

    state: State
    output: jax.Array
    activity: jax.Array
    infections: jax.Array
    deaths: jax.Array


class Scenario(NamedTuple):
    rule: Fixed
    parameters: Parameters
    history: History


@dataclass(frozen=True, eq=False)
class Economy:
    """Parameters, and the orders and seeds that led to `date`, the day on which policy starts."""

    parameters: Parameters
    orders: jax.Array
    seeds: jax.Array
    date: pd.Timestamp
    simulated: bool
    converged: bool = True
    warnings: tuple[str, ...] = ()
    inputs: dict[str, str] = field(default_factory=dict)
    draws: Callable[[int], Draws] | None = None
    stored_draws: int = 0

    @cached_property
    def history(self) -> History:
        return _replay(self.parameters, self.orders, self.seeds)

    @property
    def state(self) -> State:
        return self.history.state

    def scenario(self, name: str) -> Scenario:
        """A historical scenario replays the sample with something changed, then keeps its last orders."""
        parameters, orders = self.parameters, self.orders
        if name == "no_reopening":
            orders = jnp.asarray(np.maximum.accumulate(np.asarray(orders)))
        if name in ("no_safety_trend", "no_trends"):
            parameters = parameters._replace(safety=jnp.ones_like(parameters.safety))
        if name in ("no_delivery_trend", "no_trends"):
            parameters = parameters._replace(delivery=jnp.zeros_like(parameters.delivery))
        rules = {
            "laissez_faire": Fixed(0.0),
            "stay_at_home": Fixed(parameters.order_levels[2]),
            "temporary_lockdown": Fixed(needs.level_for(_TEMPORARY_ACTIVITY, parameters.needs_sd), TEMPORARY_DAYS),
        }
        rule = rules.get(name, Fixed(order_level(parameters, orders[-1])))
        rule = rule._replace(level=jnp.broadcast_to(rule.level, parameters.population.shape))
        history = _replay(parameters, orders, self.seeds) if name in HISTORICAL else self.history
        return Scenario(rule, parameters, history)


def economy_of(source: CountyResult | str | PathLike[str] | None, seed: int) -> Economy:
    """From an econ fit or simulation, its run folder, or nothing."""
    if source is None:
        return _table_2_economy(seed)
    if isinstance(source, str | PathLike):
        path = source
        try:
            source = EconSimulation._load(path)
        except InputError:
            source = EconFit._load(path)
    if not isinstance(source, CountyResult):
        raise InputError(f"Policy needs a result of epijax.econ, not a {type(source).__name__}. Run epijax.econ.fit.")
    converged = source._status == "ok"
    warnings = ["The counties are simulated, so this describes no real place."] if source.panel.simulated else []
    if not converged:
        warnings.append("The econ fit did not converge, so do not rely on these numbers.")
    if isinstance(source, EconFit):
        warnings += [f"From the econ fit: {warning}" for warning in source.warnings]
    if (at_home := source.panel.orders[-1] == len(ORDERS)).any():
        warnings.append(
            "status_quo and the no_... scenarios keep the last day's orders for good. Counties then under "
            f"stay_at_home: {by_state(source.panel.counties[at_home])}."
        )
    draws = source.draws if isinstance(source, EconFit) else None
    return Economy(
        source.parameters,
        source._setting.orders,
        source._setting.first_cases * source._values["seeding"],
        source.panel.dates[-1],
        source.panel.simulated,
        converged,
        tuple(warnings),
        dict(source._record.inputs),
        draws,
        2 * source.settings["draws"] if draws else 0,
    )


def _table_2_economy(seed: int) -> Economy:
    """The counties of `epijax.econ.simulate(seed=seed)`, without the cost of drawing their data."""
    rng = np.random.default_rng(seed)
    counties, orders, first_cases = published.simulated_counties(published.PAPER_COUNTIES, published.PAPER_DAYS, rng)
    values = published.table_2_values(len(counties), rng)
    setting = setting_of(counties["population"].to_numpy(), orders, first_cases)
    date = pd.Timestamp(published.PAPER_START) + pd.Timedelta(days=published.PAPER_DAYS - 1)
    parameters = jax.jit(parameters_of)(values, setting.population)
    return Economy(
        parameters, setting.orders, setting.first_cases * values["seeding"], date, True, warnings=(_SIMULATED,)
    )


@jax.jit
def _replay(parameters: Parameters, orders: jax.Array, seeds: jax.Array) -> History:
    states, flows = run(parameters, State.healthy(orders.shape[1], -REPORTING_DELAY), orders, seeds)
    sample = slice(REPORTING_DELAY, -1)
    return History(
        jax.tree.map(lambda path: path[-1], states),
        output=flows.output[sample] @ parameters.weights,
        activity=flows.activity[sample] @ parameters.weights,
        infections=flows.infections[sample] @ parameters.population,
        deaths=flows.deaths[sample] @ parameters.population,
    )
