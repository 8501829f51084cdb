"""Trends of many locations, with finished ones kept on disk so that a killed run resumes."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import partial
from os import PathLike
from typing import Any

import pandas as pd

from epijax.batch.batches import map_batches
from epijax.batch.progress import progress_bar
from epijax.batch.resume import Finished
from epijax.data import Counts
from epijax.errors import InputError, require_seed
from epijax.nowcast.correction import Reported, with_late_reports
from epijax.results import report
from epijax.results.claims import claimed
from epijax.results.record import Record
from epijax.trend import options, plots
from epijax.trend.branching.model import SUPERSPREADING
from epijax.trend.combining import combined
from epijax.trend.location import Task, fit_locations, locations_at_once
from epijax.trend.planning import plan
from epijax.trend.result import TrendFit
from epijax.trend.simulation import Simulation

_NO_SETTINGS = ("counts", "imported", "seed", "workers", "scheduler", "out", "overwrite", "progress")


def fit(
    counts: Reported | Simulation,
    *,
    generation_interval: Any = None,
    generation_interval_uncertainty: float = 0,
    delay: Any = None,
    delay_uncertainty: float = 0,
    imported: Counts | None = None,
    method: str | None = None,
    superspreading: float = SUPERSPREADING,
    pool: bool = True,
    luck: bool | None = None,
    nowcast: bool | None = None,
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
    """Estimate each location's trend, its growth rate and R(t).

    Args:
        counts: What `epijax.read` or `epijax.trend.simulate` returns, or a nowcast or its triangles.
        generation_interval: Days from one infection to the next, which gives the quantity `R`. A gamma's
            (mean, sd), a table or CSV file of `day,pmf`, or a fitted delay or its run folder, with its doubt.
        generation_interval_uncertainty: The standard deviation of its mean, in days.
        delay: Days from an infection to its count, in the same forms. `R` is then by infection date.
        delay_uncertainty: The standard deviation of its mean, in days.
        imported: Cases from elsewhere, which are not among `counts`; see `read_imported`. They infect too, and `R`
            is then that of local transmission.
        method: "smooth" for a smooth trend, or "branching" for a branching process, which needs a generation
            interval. Unless given, the second for an outbreak that is small, young or abrupt.
        superspreading: The branching process's dispersion of how many one case infects. Lower means more uneven.
        pool: Let small outbreaks borrow from the other locations, as far as those are alike.
        luck: Widen a smooth trend's R for chance in transmission, as if every infection were counted. Unless given,
            it is on for counts of anything but deaths and admissions.
        nowcast: Add the reports still to come. Unless given, wherever the data show late reports.
        waves: The number of waves, for all locations or by location. Chosen by `criterion` unless given.
        noise: "counts", or "gaussian" for the paper's model.
        criterion: "schwarz" or "evidence".
        threshold: A location's sample starts on the day its cumulative count reaches this.
        priors: Settings that replace the noise model's default priors, by name.
        fatality: Deaths per infection, which turns deaths into compartments.
        effort: Scales the work that a location may get while its chains disagree, and above 1 its first try too.
        seed: With a location's name and data, it fixes that location's result, but for what it borrows.
        workers: Local processes; one for each core, up to 8, unless given.
        scheduler: The address of a Dask scheduler to use instead.
        out: A run folder. Locations are kept there as they finish, and the run is saved there.
        overwrite: Replace a finished run in `out`.
        progress: Show progress on standard error.
    """
    settings = options.checked(**{name: value for name, value in locals().items() if name not in _NO_SETTINGS})
    require_seed(seed)
    truth = {"truth": counts.truth} if isinstance(counts, Simulation) else {}
    counts = counts.counts if isinstance(counts, Simulation) else with_late_reports(counts, nowcast=nowcast, seed=seed)
    if not isinstance(counts, Counts):
        raise InputError(f"fit needs counts, not a {type(counts).__name__}. Pass it through epijax.read first.")
    settings = {"measure": counts.measure, "unit": str(counts.unit), **settings}
    settings["luck"] = options.has_luck(settings)
    if luck and not settings["luck"]:
        raise InputError("--luck widens the R of counts under --noise counts, and needs --generation-interval.")
    if method == "branching":
        counts.unit.require_counts("The branching method", "each case infects others")
    if noise == "gaussian":
        counts.unit.require_counts("Gaussian noise", "the paper's model is of a total number of deaths")

    if imported is not None:
        if not isinstance(imported, Counts) or not imported.keys() & counts.keys():
            raise InputError("imported must be what epijax.read returns, for locations of the local counts.")
        counts.unit.require_counts("A trend with imports", "they are added to the local cases")
        if generation_interval is None:
            raise InputError("Imported cases bear on R, which needs a generation interval. Give --generation-interval.")
        settings["imported"], counts = True, replace(counts, inputs={**imported.inputs, **counts.inputs})

    with claimed(out, "trend", overwrite=overwrite) as target:
        tasks, fates = plan(counts, imported or {}, settings, seed)
        finished = Finished(target, "trend", {name: task.fingerprint() for name, task in tasks.items()})
        # The hardest go first, so that no worker is left with a long one at the end.
        order = sorted(tasks.keys() - finished.records.keys(), key=lambda name: (-(tasks[name].waves or 0), name))
        # But a few easy ones come second, so that workers compile different programs, and then share them.
        order[1:1] = [order.pop() for _ in order[1:5]]
        outcomes = map_batches(
            partial(_fit_and_draw, truth if target else None),
            {name: tasks[name] for name in order},
            most=locations_at_once(),
            workers=workers,
            scheduler=scheduler,
        )
        with progress_bar("Fitting trends", len(tasks), show=progress) as advance:
            advance(len(finished.records), note="kept from an unfinished run" if finished.records else "")
            for name, outcome in outcomes:
                if isinstance(outcome, Exception):
                    fates[name] = ("failed", f"Failed: {type(outcome).__name__}: {outcome}")
                else:
                    finished.add(name, *outcome)
                advance(note=name)
        reading = {"reading": counts.notes, "reading_warnings": counts.warnings}
        run = Record(settings=settings, seed=seed, inputs=counts.inputs, details=reading, tables=truth)
        result = TrendFit(combined(run, finished.records, {name: fates.get(name) for name in counts}), finished.figures)
        if target is not None:
            result.save(target, overwrite=overwrite)
        finished.clear()
        return result


def _fit_and_draw(
    shown_beside: Mapping[str, pd.DataFrame] | None, tasks: Sequence[Task]
) -> list[tuple[Record, bytes] | Exception]:
    """The report's figures are drawn here too, where it is done in parallel, unless `shown_beside` is None."""

    def figure(part: Record) -> bytes:
        if shown_beside is None:
            return b""
        shown = replace(part, tables={**part.tables, **shown_beside})
        return report.rasterise(plots.location_figure(shown, *part.posteriors))

    return [part if isinstance(part, Exception) else (part, figure(part)) for part in fit_locations(tasks)]
