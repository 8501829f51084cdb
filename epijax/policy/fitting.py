"""A whole policy study: scenarios, optimal rules, and what lies beyond the paper."""

from collections.abc import Sequence
from os import PathLike
from typing import Any

import jax
import numpy as np
import pandas as pd
import xarray as xr

from epijax.batch.progress import progress_bar
from epijax.econ import needs
from epijax.econ.result import CountyResult
from epijax.errors import require_choice, require_number, require_seed
from epijax.policy import analysis
from epijax.policy import findings as paper
from epijax.policy.economy import SCENARIOS, Economy, economy_of
from epijax.policy.model import YEAR, check_options
from epijax.policy.result import PolicyFit
from epijax.policy.rules import Adaptive, Flexible, Rule
from epijax.policy.search import optimise
from epijax.results.record import Record

ANALYSES = ("flexible", "robust", "frontier", "sensitivity", "findings")
_FLEXIBLE_STEPS = 20
_DRAWS_OPTIMISED = 5


def fit(
    econ: CountyResult | str | PathLike[str] | None = None,
    *,
    horizon: int = YEAR,
    eradication: float = 0.0,
    vaccine_days: float | None = None,
    discount_rate: float = 0.0,
    life_value: float | None = None,
    scenarios: Sequence[str] = SCENARIOS,
    analyses: Sequence[str] = ANALYSES,
    draws: int = 40,
    seed: int = 0,
    progress: bool = True,
) -> PolicyFit:
    """Compare scenarios and optimise eq. 38, from the last day of an econ fit, simulation or run folder.

    With no `econ`, the paper's Table 2 runs on simulated counties. Laissez-faire and the optimal rule are always
    included. `analyses` are the further parts to run, and `draws` the posterior draws behind the robust rule's
    intervals. The other options are those of `simulate`.
    """
    options: dict[str, Any] = {
        "horizon": horizon,
        "eradication": eradication,
        "vaccine_days": vaccine_days,
        "discount_rate": discount_rate,
        "life_value": life_value,
    }
    check_options(**options)
    options |= {name: float(value) for name, value in options.items() if name != "horizon" and value is not None}
    require_number("draws", draws, 2, whole=True)
    require_seed(seed)
    scenarios = list(dict.fromkeys(["laissez_faire", *_names("scenario", scenarios, (*SCENARIOS, "optimal"))]))
    analyses = _names("analysis", analyses, ANALYSES)
    economy = economy_of(econ, seed)
    world = economy.parameters, economy.state

    tables = {}
    with progress_bar(
        "Policy study", 2 + len(analyses) + (len(paper.FINDINGS) - 1) * ("findings" in analyses), show=progress
    ) as advance:
        optimal = optimise(*world, seed=seed, **options).rule
        rules: dict[str, Rule] = {"optimal": optimal}
        pair = {"laissez_faire": Adaptive(0.0, 1.0), "optimal": optimal}
        advance(note="optimal rule")
        for name in analyses:
            if name == "flexible":
                rules["flexible"] = _flexible(optimal, economy, options)
            elif name == "robust" and economy.draws:
                few = economy.draws(min(_DRAWS_OPTIMISED, economy.stored_draws))
                rules["robust"] = (
                    optimise(*few, optimal, steps=3, polish=1, **options).rule if optimal.level else optimal
                )
                many = economy.draws(min(draws, economy.stored_draws))
                tables["intervals"] = analysis.intervals({**pair, "robust": rules["robust"]}, many, options)
            elif name == "frontier":
                zones = (0.0, options["eradication"] or paper.STRONG_ZONE)
                tables["frontier"] = analysis.frontier(economy, zones, options["vaccine_days"])
            elif name == "sensitivity":
                tables["sensitivity"] = analysis.sensitivity(pair, economy, options)
            elif name == "findings":
                tables["findings"] = paper.check(economy, seed, lambda: advance(note="findings"))
            advance(int(name != "findings"), note=name)
        tables |= _compare(economy, [name for name in scenarios if name in SCENARIOS], rules, options)
        advance(note="scenarios")

    return PolicyFit(
        Record(
            settings={**options, "scenarios": scenarios, "analyses": analyses, "draws": draws},
            seed=seed,
            inputs=economy.inputs,
            warnings=(*economy.warnings, *_doubts(economy, tables["paths"], options)),
            details={
                "simulated": economy.simulated,
                "converged": economy.converged,
                "counties": len(economy.parameters.population),
                "population": float(economy.parameters.population.sum()),
                "start": f"{economy.date:%Y-%m-%d}",
            },
            tables=tables,
            arrays={"flexible": _flexible_dataset(rules["flexible"])} if "flexible" in rules else {},
        )
    )


def _names(what: str, given: Any, known: Sequence[str]) -> list[str]:
    names = list(given) if isinstance(given, list | tuple) else [given]
    names = [name.replace("-", "_") if isinstance(name, str) else name for name in names]
    for name in names:
        require_choice(what, name, known)
    return list(dict.fromkeys(names))


def _flexible(optimal: Adaptive, economy: Economy, options: dict[str, Any]) -> Flexible:
    """Starts from the optimal rule, so it can only do better; if that is no lockdown, from a mild one too."""
    mild = Adaptive(needs.level_for(0.8, economy.parameters.needs_sd), optimal.trigger_per_million)
    found = []
    for base in [optimal] if optimal.level else [optimal, mild]:
        start = Flexible.around(base, economy.parameters, horizon=options["horizon"])
        found.append(optimise(economy.parameters, economy.state, start, steps=_FLEXIBLE_STEPS, **options))
    return max(found, key=lambda optimum: optimum.welfare).rule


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
    economy: Economy, scenarios: list[str], rules: dict[str, Rule], options: dict[str, Any]
) -> dict[str, pd.DataFrame]:
    cases: dict[str, Any] = {name: economy.scenario(name) for name in scenarios}
    cases |= {name: (rule, economy.parameters, economy.history) for name, rule in rules.items()}
    rows, paths = [], []
    for name, (rule, parameters, history) in cases.items():
        outcome = analysis.follow(rule, parameters, history.state, **options)
        rows.append(analysis.scenario_row(name, rule, outcome, history, float(parameters.population.sum())))
        paths.append(analysis.path_table(name, outcome, history, economy.date))
    return {"scenarios": pd.DataFrame(rows), "paths": pd.concat(paths, ignore_index=True)}


def _doubts(economy: Economy, paths: pd.DataFrame, options: dict[str, Any]) -> list[str]:
    doubts = []
    horizon, vaccine_days = options["horizon"], options["vaccine_days"]
    if vaccine_days is not None and vaccine_days >= horizon:
        doubts.append(
            f"The vaccine arrives on day {vaccine_days:g}, and the horizon ends on day {horizon}, so it changes "
            "nothing. Lengthen the horizon to see its effect."
        )
    infections = paths.loc[(paths["scenario"] == "optimal") & (paths["day"] >= 0), "infections"]
    if infections.iloc[-1] > max(0.01 * infections.max(), 1e-6 * economy.parameters.population.sum()):
        doubts.append(
            f"The epidemic is not over on day {horizon}, and later infections cost nothing here. The horizon thus "
            "acts like a cure on that day, which favours lockdowns."
        )
    if economy.parameters.safety_days > economy.state.day:
        doubts.append("The safety trend runs on past the sample, so transmission keeps falling by assumption.")
    return doubts
