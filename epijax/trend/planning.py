"""Which method each location gets, or why it gets none."""

from collections.abc import Mapping
from contextlib import suppress
from dataclasses import replace
from typing import Any

from epijax.data import Counts, Series
from epijax.errors import InputError, require_choice
from epijax.trend import observations, options, scaling
from epijax.trend.branching import estimate as branching
from epijax.trend.branching import pooling
from epijax.trend.branching.model import PRIORS
from epijax.trend.branching.outbreak import LEAST_DAYS, MOST_DAYS
from epijax.trend.branching.suitability import is_suited
from epijax.trend.location import Task
from epijax.trend.noise import NOISE_MODELS

_LONGEST_DAYS = 4000
_OBSERVATIONS_PER_WAVE = 5


def plan(
    counts: Counts, imported: Mapping[str, Series], settings: Mapping[str, Any], seed: int
) -> tuple[dict[str, Task], dict[str, tuple[str, str]]]:
    """A task for each location that can be fitted, and a status and message for each other."""
    waves = settings["waves"]
    if isinstance(waves, Mapping) and not waves.keys() & counts.keys():
        for name in waves:
            require_choice("location in waves", name, counts)
    tasks, refusals = {}, {}
    for name, series in counts.items():
        count = waves.get(name) if isinstance(waves, Mapping) else waves
        task = Task(replace(series), count, seed, settings, replace(imported[name]) if name in imported else None)
        try:
            tasks[name] = task._replace(method=_method(task))
        except InputError as reason:
            refusals[name] = ("skipped", f"Skipped: {reason}")
    if not tasks:
        name, (_, message) = next(iter(refusals.items()))
        lead = "No location can be fitted. For instance, " if len(refusals) > 1 else ""
        raise InputError(f"{lead}{name!r} cannot be fitted: {message.removeprefix('Skipped: ')}")
    may_borrow = settings["pool"] and len(tasks) > 1 and any(task.method == "branching" for task in tasks.values())
    return _pooled(tasks, settings) if may_borrow else tasks, refusals


def _pooled(tasks: Mapping[str, Task], settings: Mapping[str, Any]) -> dict[str, Task]:
    """Every place lends, and those with a branching process borrow."""
    rough = {}
    for name, task in tasks.items():
        with suppress(InputError):
            problem = branching.pose(task.series, task.imports, settings)
            rough[name] = pooling.rough_reproduction(problem.outbreak, problem.priors, problem.dates)
    typical = pooling.typical_elsewhere(rough, PRIORS | settings["priors"])
    return {name: t._replace(typical=typical[name]) if t.method == "branching" else t for name, t in tasks.items()}


def _method(task: Task) -> str:
    """Raises InputError, with the reason, if neither can be fitted."""
    settings, series = task.settings, task.series
    is_countable = settings["noise"] == "counts" and series.unit.is_count and settings["method"] != "smooth"
    asks_for_smooth = task.waves is not None or settings["priors"].keys() - PRIORS
    may_branch = is_countable and settings["generation_interval"] and not asks_for_smooth
    if settings["method"] != "branching":
        try:
            _require_smooth(task)
        except InputError as reason:
            if not may_branch or len(series.dates) > _LONGEST_DAYS:
                is_lacking = is_countable and not settings["generation_interval"] and len(series.dates) >= LEAST_DAYS
                hint = " With --generation-interval, even a small outbreak gets an R." * is_lacking
                raise InputError(f"{reason}{hint}") from None
        else:
            if may_branch and options.has_luck(settings) and len(series.dates) <= MOST_DAYS:
                with suppress(InputError):
                    if is_suited(branching.pose(series, task.imports, settings)):
                        return "branching"
            return "smooth"
    branching.pose(series, task.imports, settings)
    return "branching"


def _require_smooth(task: Task) -> None:
    series, lead_in = task.series, NOISE_MODELS[task.settings["noise"]].lead_in
    first = observations.first_day(scaling.in_steps(series)[0], task.settings["threshold"], lead_in)
    known = int((series.span[max(first - lead_in, 0) :] > 0).sum())
    if len(series.dates) - first > _LONGEST_DAYS:
        raise InputError(f"it runs for more than {_LONGEST_DAYS} days. Choose a part with --start and --end.")
    if task.waves is not None and task.waves * _OBSERVATIONS_PER_WAVE > known:
        raise InputError(f"its {known} counts cannot pin down {task.waves} waves. Give fewer --waves.")
