"""Tables that compare rules: totals, paths, the frontier, sensitivities and intervals."""

from collections.abc import Mapping
from functools import partial
from typing import Any

import jax
import numpy as np
import pandas as pd

from epijax.data.counties.panel import ORDERS
from epijax.econ import needs
from epijax.econ.model import Parameters, State
from epijax.econ.result import Draws
from epijax.policy.economy import Economy, History
from epijax.policy.model import YEAR, Outcome, simulate, welfare
from epijax.policy.rules import Adaptive, Rule
from epijax.policy.search import SMOOTHING

MONTH = 30
_FRONTIER_ACTIVITY = np.linspace(0.95, 0.05, 13)
_FRONTIER_TRIGGERS = (200.0, 2000.0, 20_000.0)


def follow(rule: Rule, parameters: Parameters, state: State, **options: Any) -> Outcome:
    """The exact outcome, as NumPy arrays."""
    return jax.device_get(simulate(rule, parameters, state, **options))


def totals(outcome: Outcome) -> dict[str, float]:
    return {
        "welfare": float(outcome.welfare.sum()),
        "output": float(outcome.output.mean()),
        "deaths": float(outcome.deaths.sum()),
    }


def scenario_row(name: str, rule: Rule, outcome: Outcome, history: History, people: float) -> dict[str, Any]:
    """A rule other than eq. 38 has no one level, so it shows its highest mean level over counties."""
    level, trigger = np.array(rule if isinstance(rule, Adaptive) else (outcome.lockdown.max(), np.nan), float)
    return {
        "scenario": name,
        **totals(outcome),
        "lockdown_level": float(level),
        "trigger_per_million": float(trigger) if level else np.nan,
        "deaths_per_million": 1e6 * float(outcome.deaths.sum()) / people,
        "ever_infected": float(outcome.ever_infected[-1]),
        "disease_cost": float(outcome.disease_cost.sum()),
        "output_cost": float((1 - outcome.output).sum()),
        "earlier_deaths": float(history.deaths.sum()),
        "earlier_output": float(history.output.mean()),
    }


def path_table(name: str, outcome: Outcome, history: History, first: pd.Timestamp) -> pd.DataFrame:
    """Days before 0 are the scenario's history."""
    past = pd.DataFrame(jax.device_get(history._asdict() | {"state": None})).drop(columns="state")
    table = pd.concat([past, pd.DataFrame(outcome._asdict())], ignore_index=True)
    day = np.arange(len(table)) - len(past)
    labels = pd.DataFrame({"scenario": name, "date": first + pd.to_timedelta(day, "D"), "day": day})
    return pd.concat([labels, table], axis=1)


def frontier(economy: Economy, zones: tuple[float, ...], vaccine_days: float | None) -> pd.DataFrame:
    """Deaths and mean output after a month and a year, over a sweep of eq. 38.

    A rule is `efficient` if no other in the sweep has both fewer deaths and more output.
    """
    levels = np.asarray(needs.level_for(_FRONTIER_ACTIVITY, economy.parameters.needs_sd))
    rules = [Adaptive(level, trigger) for trigger in _FRONTIER_TRIGGERS for level in (0.0, *levels)]
    frames = []
    for zone in zones:
        options = {"horizon": YEAR, "eradication": zone, "vaccine_days": vaccine_days}
        outcomes = [follow(rule, economy.parameters, economy.state, **options) for rule in rules]
        for days in (MONTH, YEAR):
            output = np.array([outcome.output[:days].mean() for outcome in outcomes])
            deaths = np.array([outcome.deaths[:days].sum() for outcome in outcomes])
            beaten = ((output > output[:, None]) & (deaths < deaths[:, None])).any(axis=1)
            table = pd.DataFrame(rules, columns=["lockdown_level", "trigger_per_million"])
            frames.append(table.assign(eradication=zone, days=days, output=output, deaths=deaths, efficient=~beaten))
    return pd.concat(frames, ignore_index=True)


def sensitivity(rules: Mapping[str, Adaptive], economy: Economy, options: Mapping[str, Any]) -> pd.DataFrame:
    """The derivative of welfare by each parameter, with the rule and the starting state held fixed.

    A county parameter moves in all counties at once. Without smoothing, the derivative would miss that counties
    reach an eradication zone sooner or later.
    """
    values = jax.device_get(economy.parameters)
    smoothing = SMOOTHING if options["eradication"] else 0.0
    parts = {
        "order_levels": [f"{order}_level" for order in ORDERS],
        "weekday_shifts": [f"weekday_shift_{day}" for day in range(7)],
    }
    rows = []
    for scenario, rule in rules.items():
        rule = Adaptive(*np.array(rule, float))
        slopes = jax.device_get(_by_parameters(rule, economy.parameters, economy.state, smoothing=smoothing, **options))
        for name, value, slope in zip(Parameters._fields, values, slopes, strict=True):
            pieces = zip(parts[name], value, slope, strict=True) if name in parts else [(name, value, slope)]
            rows += [(scenario, label, np.mean(v), np.sum(s), np.sum(v * s) / 100) for label, v, s in pieces]
    table = pd.DataFrame(rows, columns=["scenario", "parameter", "value", "derivative", "per_percent"])
    return table[table["parameter"] != "population"].reset_index(drop=True)


def intervals(rules: Mapping[str, Rule], draws: Draws, options: Mapping[str, Any]) -> pd.DataFrame:
    """Each rule's outcomes over posterior draws, and its gain in welfare over the first rule, draw by draw."""
    stacked = jax.device_get(draws)
    worlds = [jax.tree.map(lambda leaf, index=index: leaf[index], stacked) for index in range(len(stacked.state.day))]
    drawn = {
        name: pd.DataFrame([totals(follow(rule, *world, **options)) for world in worlds])
        for name, rule in rules.items()
    }
    rows = []
    for name, table in drawn.items():
        for quantity, column in table.assign(gain=table["welfare"] - next(iter(drawn.values()))["welfare"]).items():
            rows.append((name, quantity, column.mean(), *column.quantile([0.025, 0.975])))
    return pd.DataFrame(rows, columns=["scenario", "quantity", "mean", "lower95", "upper95"])


@partial(jax.jit, static_argnames=("horizon", "smoothing"))
def _by_parameters(rule: Rule, parameters: Parameters, state: State, **options: Any) -> Parameters:
    return jax.grad(welfare, argnums=1)(rule, parameters, state, **options)
