"""Trends of many locations, with finished ones kept on disk so that a killed run resumes."""

import shutil
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import replace
from os import PathLike
from pathlib import Path
from typing import Any

import pandas as pd

from epijax.batch.progress import progress_bar
from epijax.batch.workers import map_locations
from epijax.data import Counts
from epijax.errors import InputError, require_choice, require_number, require_seed, user_path
from epijax.results import files, folder, report
from epijax.results.locations import caution_warnings, status_warnings
from epijax.results.record import Record
from epijax.trend import observations as reports
from epijax.trend import options, plots
from epijax.trend.location import SUMMARY_COLUMNS, Task, fit_location
from epijax.trend.result import TrendFit
from epijax.trend.simulation import Simulation

_FIGURE = "figure.webp"
_LONGEST_DAYS = 4000
_REPORTS_PER_WAVE = 5
_WHOLE_COLUMNS = ("waves", "days", "days_off", "days_judged")


def fit(
    counts: Counts | Simulation,
    *,
    waves: int | Mapping[str, int] | None = None,
    noise: str = "counts",
    criterion: str = "schwarz",
    threshold: float = 25,
    priors: Mapping[str, Any] | None = None,
    fatality: float = 0.004,
    effort: float = 1,
    seed: int = 0,
    workers: int | None = None,
    scheduler: str | None = None,
    out: str | PathLike[str] | None = None,
    overwrite: bool = False,
    progress: bool = True,
) -> TrendFit:
    """Estimate each location's trend, daily(t) = sum over waves of size * f(t - c; a, b, q).

    Args:
        counts: What `epijax.read` or `epijax.trend.simulate` returns.
        waves: The number of waves, for all locations or by location. Chosen by `criterion` unless given.
        noise: "counts", or "gaussian" for the paper's model.
        criterion: "schwarz" or "evidence".
        threshold: A location's sample starts on the day its cumulative count reaches this.
        priors: Settings that replace the noise model's default priors, by name.
        fatality: Deaths per infection, which turns deaths into compartments.
        effort: Scales the work that a location may get while its runs disagree, and above 1 its search too.
        seed: With a location's name and data, it fixes that location's result.
        workers: Local processes; one for each core, up to 8, unless given.
        scheduler: The address of a Dask scheduler to use instead.
        out: A run folder. Locations are kept there as they finish, and the run is saved there.
        overwrite: Replace a finished run in `out`.
        progress: Show progress on standard error.
    """
    truth = counts.truth if isinstance(counts, Simulation) else None
    counts = counts.counts if isinstance(counts, Simulation) else counts
    if not isinstance(counts, Counts):
        raise InputError(f"fit needs counts, not a {type(counts).__name__}. Pass it through epijax.read first.")
    settings = {
        **{"measure": counts.measure, "waves": waves, "noise": noise, "criterion": criterion},
        **{"threshold": threshold, "priors": priors or {}, "fatality": fatality, "effort": effort},
    }
    options.check(settings)
    require_seed(seed)
    if workers is not None:
        require_number("workers", workers, 1, 1024, whole=True)
    target = None if out is None else user_path(out)
    if target is not None:
        folder.claim(target, overwrite=overwrite)

    tasks, refusals = _plan(counts, settings, seed)
    store = None if target is None else target / folder.UNFINISHED / "locations"
    parts, failures = _fit_all(tasks, store, truth, workers, scheduler, progress)
    record = _combine(counts, settings, parts, {**refusals, **failures}, truth)
    figures = {} if store is None else {name: store / tasks[name].fingerprint() / _FIGURE for name in parts}
    result = TrendFit(replace(record, seed=seed), figures)
    if target is not None:
        result.save(target, overwrite=overwrite)
        # After a failure the finished locations stay, so that running again with --overwrite fits only the rest.
        for figure in () if failures else figures.values():
            shutil.rmtree(figure.parent)
        folder.tidy(target)
    return result


def _plan(counts: Counts, settings: Mapping[str, Any], seed: int) -> tuple[dict[str, Task], dict[str, tuple[str, str]]]:
    """A task for each location that can be fitted, and a status and message for each other."""
    waves = settings["waves"]
    if isinstance(waves, Mapping) and not waves.keys() & counts.keys():
        for name in waves:
            require_choice("location in waves", name, counts)
    tasks, refusals = {}, {}
    for name, series in counts.items():
        count = waves.get(name) if isinstance(waves, Mapping) else waves
        try:
            first = reports.first_day(series, settings["threshold"])
            known = int((series.span[first:] > 0).sum())
            if len(series.dates) - first > _LONGEST_DAYS:
                raise InputError(f"it runs for more than {_LONGEST_DAYS} days. Choose a part with --start and --end.")
            if count is not None and count * _REPORTS_PER_WAVE > known:
                raise InputError(f"its {known} reports cannot pin down {count} waves. Give fewer --waves.")
        except InputError as reason:
            refusals[name] = ("skipped", f"Skipped: {reason}")
        else:
            tasks[name] = Task(replace(series), first, count, seed, settings)
    if not tasks:
        name, (_, message) = next(iter(refusals.items()))
        lead = "No location can be fitted. For instance, " if len(refusals) > 1 else ""
        raise InputError(f"{lead}{name!r} cannot be fitted: {message.removeprefix('Skipped: ')}")
    return tasks, refusals


def _fit_all(
    tasks: Mapping[str, Task],
    store: Path | None,
    truth: pd.DataFrame | None,
    workers: int | None,
    scheduler: str | None,
    progress: bool,
) -> tuple[dict[str, Record], dict[str, tuple[str, str]]]:
    parts, failures = {}, {}
    if store is not None:
        for name, task in tasks.items():
            # Whatever is missing or damaged is fitted again.
            with suppress(InputError):
                parts[name] = folder.read(store / task.fingerprint())[1]
    # The hardest go first, so that no worker is left with a long one at the end.
    order = sorted(tasks.keys() - parts.keys(), key=lambda name: (-(tasks[name].waves or 0), name))
    jobs = {name: (tasks[name], store is not None, truth) for name in order}
    with progress_bar("Fitting trends", len(tasks), show=progress) as advance:
        advance(len(parts), note="kept from an unfinished run" if parts else "")
        for name, outcome in map_locations(_fit_and_draw, jobs, workers=workers, scheduler=scheduler):
            if isinstance(outcome, Exception):
                failures[name] = ("failed", f"Failed: {type(outcome).__name__}: {outcome}")
            elif store is None:
                parts[name] = outcome[0]
            else:
                place = store / tasks[name].fingerprint()
                files.write_whole(place / _FIGURE, outcome[1])
                folder.write(place, "trend", outcome[0], None, overwrite=True)
                parts[name] = folder.read(place)[1]
            advance(note=name)
    return parts, failures


def _fit_and_draw(job: tuple[Task, bool, pd.DataFrame | None]) -> tuple[Record, bytes]:
    """The report's figure is drawn here too, where it is done in parallel."""
    task, draw, truth = job
    part = fit_location(task)
    if not draw:
        return part, b""
    shown = part if truth is None else replace(part, tables={**part.tables, "truth": truth})
    return part, report.rasterise(plots.location_figure(shown, task.series.location))


def _combine(
    counts: Counts,
    settings: Mapping[str, Any],
    parts: Mapping[str, Record],
    others: Mapping[str, tuple[str, str]],
    truth: pd.DataFrame | None,
) -> Record:
    fitted = {name: parts[name] for name in counts if name in parts}
    if not fitted:
        name = next(name for name, (status, _) in others.items() if status == "failed")
        raise RuntimeError(f"No location could be fitted. {name}: {others[name][1]}")
    names = next(iter(fitted.values())).tables
    tables = {table: pd.concat([part.tables[table] for part in fitted.values()], ignore_index=True) for table in names}
    summary = tables["summary"].set_index("location").reindex(pd.Index(list(counts), name="location"))
    for name, outcome in others.items():
        summary.loc[name, ["status", "message"]] = outcome
    tables["summary"] = summary.reset_index()[list(SUMMARY_COLUMNS)].astype(dict.fromkeys(_WHOLE_COLUMNS, "Int64"))
    warnings = [*counts.warnings, *status_warnings(tables["summary"]), *caution_warnings(tables["summary"])]
    facts = {name: part.details["locations"][name] for name, part in fitted.items()}
    if counts.measure != "deaths":
        warnings.append(f"These are {counts.measure}, not deaths: changes in testing will show as changes in R(t).")
    if truth is not None:
        tables["truth"] = truth
        warnings.insert(0, "These data are simulated. The plots show the truth beside the estimate.")
    return Record(
        settings=settings,
        inputs=counts.inputs,
        warnings=tuple(warnings),
        details=files.plain({"locations": facts, "reading": counts.notes, "reading_warnings": counts.warnings}),
        tables=tables,
        posteriors=folder.joined([part.posteriors for part in fitted.values()]),
    )
