"""A study of the county model: scenarios, optimal rules, and what lies beyond the paper."""

from collections.abc import Callable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import contextmanager
from os import PathLike
from typing import Any

import jax
import numpy as np
import pandas as pd
import xarray as xr
from jax.tree_util import Partial

from epijax.batch.progress import progress_bar
from epijax.econ import needs
from epijax.econ.model import State
from epijax.econ.result import CountyResult, EconFit
from epijax.policy import explorer, findings, sensitivity, tables
from epijax.policy.batches import BATCH_SIZE
from epijax.policy.economy import SCENARIOS, Economy, economy_of
from epijax.policy.options import LIFE_VALUE, Options, options_of
from epijax.policy.rules import Adaptive, Flexible
from epijax.policy.search.optimum import Optimum, optimise
from epijax.policy.step import World, cost_of_infection
from epijax.results.record import Record

ANALYSES = ("flexible", "robust", "frontier", "sensitivity", "findings")
_MILD_ACTIVITY = 0.8


def study(
    econ: CountyResult | str | PathLike[str] | None,
    given: dict[str, Any],
    *,
    scenarios: list[str],
    analyses: list[str],
    draws: int,
    seed: int,
    progress: bool,
) -> Record:
    """`given` holds options of `simulate`."""
    options_of(**given)
    scenarios = list(dict.fromkeys(["laissez_faire", *scenarios]))
    economy = economy_of(econ, seed, given["horizon"] + given["terminal_days"])
    if given["infection_cost"] is None and given["life_value"] is None:
        given = given | (
            {"life_value": LIFE_VALUE} if isinstance(economy.source, EconFit) else {"infection_cost": "own"}
        )
    world, options = economy.world, options_of(**given)

    made, arrays = {}, {}
    details: dict[str, Any] = {}
    stages = 2 + len(analyses) + (len(findings.FINDINGS) - 1) * ("findings" in analyses)
    # One simulation keeps one core busy, so the tables are made on a second thread, beside the searches.
    with progress_bar("Policy study", stages, show=progress) as advance, _second_thread() as beside:
        pending = {}
        if "findings" in analyses:
            pending["findings"] = beside(findings.check, economy, seed, lambda: advance(note="findings"))
        optima = {"optimal": optimise(*world[:2], wedges=world.wedges, seed=seed, **given)}
        optimal = optima["optimal"].rule
        pair = {"laissez_faire": tables.LAISSEZ_FAIRE, "optimal": optimal}
        advance(note="optimal rule")
        if "sensitivity" in analyses:
            pending["sensitivity"] = beside(sensitivity.table, pair, economy, options)
        if "frontier" in analyses:
            zones = 0.0, given["eradication"] or findings.STRONG_ZONE
            pending["frontier"] = beside(tables.frontier, world, zones, options)
            swept = beside(explorer.sweep, optimal, world, options)
        for name in analyses:
            if name == "flexible":
                optima[name] = _flexible(optimal, world, given)
                arrays[name] = _flexible_dataset(optima[name].rule)
            elif name == "robust" and (drawn := economy.drawn(BATCH_SIZE + draws, seed)):
                chosen_on, scored_on = _split(drawn)
                optima[name] = _robust(optimal, chosen_on, given)
                rules = {**pair, name: optima[name].rule, "status_quo": economy.scenario("status_quo")[0]}
                made["intervals"] = tables.intervals(rules, scored_on, options)
                made["projection"] = tables.projection(rules["status_quo"], scored_on, options, economy.date)
                details |= {"draws_chosen_on": len(chosen_on), "draws_scored_on": len(scored_on)}
            advance(int(name != "findings"), note=name)
        made |= _compare(economy, [name for name in scenarios if name in SCENARIOS], optima, options)
        made |= {name: table.result() for name, table in pending.items()}
        arrays |= {"explorer": swept.result()} if "frontier" in analyses else {}
        advance(note="scenarios")

    costs = np.asarray(cost_of_infection(world.parameters, options))
    details |= {
        "simulated": economy.simulated,
        "converged": economy.converged,
        "counties": len(world.parameters.population),
        "population": float(world.parameters.population.sum()),
        "start": f"{economy.date:%Y-%m-%d}",
        "infection_costs": [float(costs.min()), float(costs.max())],
        "notes": economy.notes,
        "holds_trends": economy.holds_trends,
        "has_wedges": world.wedges is not None,
    }
    return Record(
        settings={**given, "scenarios": scenarios, "analyses": analyses, "draws": draws},
        seed=seed,
        inputs=economy.inputs,
        warnings=(*economy.warnings, *_doubts(world, optima, options)),
        details=details,
        tables=made,
        arrays=arrays,
    )


@contextmanager
def _second_thread() -> Iterator[Callable[..., Future[Any]]]:
    """After an error or an interruption, work that has not begun is dropped."""
    pool = ThreadPoolExecutor(1)
    try:
        yield pool.submit
    finally:
        pool.shutdown(cancel_futures=True)


def _openings(optimal: Adaptive, world: World) -> list[Adaptive]:
    """The optimal rule, so that a search can only do better; if that is no lockdown, a mild one too."""
    mild = Adaptive(needs.level_for(_MILD_ACTIVITY, world.parameters.needs_sd), optimal.trigger_per_million)
    return [optimal] if optimal.level else [optimal, mild]


def _better(found: list[Optimum]) -> Optimum:
    """If the search from a mild lockdown does not beat none, it is still that search which says if this is settled."""
    best = max(found, key=lambda optimum: optimum.welfare)
    best._doubt = found[-1]._doubt
    return best


def _flexible(optimal: Adaptive, world: World, given: dict[str, Any]) -> Optimum:
    """The base is held, since the shifts by time can stand for any change in it."""
    searches = []
    for base in _openings(optimal, world):
        start = Flexible.around(base, world.parameters, horizon=given["horizon"])
        held = {name: (float(number),) * 2 for name, number in base._asdict().items()}
        searches.append(optimise(*world[:2], start, wedges=world.wedges, bounds=held, **given))
    return _better(searches)


def _split(drawn: list[World]) -> tuple[list[World], list[World]]:
    """Draws to choose the robust rule on, spread through the posterior, and the others."""
    chosen = set(np.linspace(0, len(drawn) - 1, min(BATCH_SIZE, len(drawn) // 2)).astype(int))
    return [drawn[index] for index in sorted(chosen)], [one for index, one in enumerate(drawn) if index not in chosen]


def _robust(optimal: Adaptive, worlds: list[World], given: dict[str, Any]) -> Optimum:
    parameters, state, wedges, _ = jax.tree.map(lambda *leaves: np.stack(leaves), *worlds)
    searches = [
        optimise(parameters, state, start, wedges=wedges, steps=0, polish=3 * bool(start.level), **given)
        for start in _openings(optimal, worlds[0])
    ]
    return _better(searches)


def _flexible_dataset(rule: Any) -> xr.Dataset:
    rule = jax.device_get(rule)
    return xr.Dataset(
        {
            "base": ("part", np.array(rule.base)),
            "by_time": (("part", "knot"), rule.by_time),
            "by_trait": (("part", "trait"), rule.by_trait),
            "traits": (("trait", "county"), rule.traits),
            "last_day": ((), rule.last_day),
        },
        {"part": ["level", "trigger_per_million"], "trait": ["beta", "psi", "population"]},
    )


def _compare(
    economy: Economy, scenarios: list[str], optima: dict[str, Optimum], options: Options
) -> dict[str, pd.DataFrame]:
    cases: dict[str, Any] = {name: economy.scenario(name) for name in scenarios}
    cases |= {name: (optimum.rule, economy.past) for name, optimum in optima.items()}
    rows, daily = [], []
    for name, (rule, past) in cases.items():
        paths = tables.outcome(rule, economy.after(past), options)
        search = "fixed" if name not in optima else "converged" if optima[name].converged else "unconverged"
        rows.append({**tables.scenario_row(name, rule, paths, past), "search": search})
        daily.append(tables.path_table(name, paths, past, economy.date))
    return {"scenarios": pd.DataFrame(rows), "paths": pd.concat(daily, ignore_index=True)}


def _doubts(world: World, optima: dict[str, Optimum], options: Options) -> list[str]:
    doubts = [
        f"The search for the {name} rule did not converge, so a better one of that form may exist."
        for name, optimum in optima.items()
        if not optimum.converged
    ]
    last_day, vaccine_days = options.horizon + options.terminal_days, float(options.vaccine_days)
    if last_day <= vaccine_days < np.inf:
        doubts.append(
            f"The vaccine arrives on day {vaccine_days:g}, and the horizon ends on day {last_day}, so it changes "
            "nothing. Lengthen the horizon to see its effect."
        )
    rule = optima["optimal"].rule
    if options.terminal_days:
        rule = Partial(_until, rule, float(options.horizon))
    infections = tables.outcome(rule, world, options._replace(horizon=last_day, terminal_days=0)).infections
    if infections[-1] > max(0.01 * infections.max(), 1e-6 * world.parameters.population.sum()):
        doubts.append(
            f"The epidemic is not over on day {last_day}, and later infections cost nothing here. The horizon thus "
            "acts like a cure on that day, which favours lockdowns. Raise terminal_days to charge for what follows."
        )
    if world.parameters.safety_days > world.state.day:
        doubts.append("The safety trend runs on past the sample, so transmission keeps falling by assumption.")
    return doubts


def _until(rule: Adaptive, horizon: float, state: State, day: jax.Array) -> jax.Array:
    return rule(state, day) * (day < horizon)
