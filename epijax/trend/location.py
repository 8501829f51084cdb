"""One location, from its series to its part of a result."""

import hashlib
from collections.abc import Callable, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import xarray as xr

from epijax.batch.batches import batch_size
from epijax.data import Series
from epijax.dynamics.renewal import LUCK_DAYS, mean_days, stretches
from epijax.inference import diagnostics
from epijax.inference.convergence import RHAT_LIMIT
from epijax.inference.moves import Plan
from epijax.results.files import encode_json
from epijax.results.locations import curves_table
from epijax.results.record import Record, package_versions
from epijax.trend import checks, curves, options, scaling, tables
from epijax.trend.branching import estimate as branching
from epijax.trend.branching.estimate import BranchingProblem
from epijax.trend.gibbs import estimate as gibbs
from epijax.trend.imports import by_day
from epijax.trend.noise import NOISE_MODELS, CountProblem, pose
from epijax.trend.observations import from_counts
from epijax.trend.problem import Estimate, Problem
from epijax.trend.queue import carry_out
from epijax.trend.search.estimate import Search

_BYTES_PER_LOCATION = 1e8
# A day is incomplete while less than this share of its infections can have been counted.
_COMPLETE_SHARE = 0.9
# A nowcast's day is as good as complete if its draws scatter by less than this, in logs.
_SETTLED = 0.02


class Task(NamedTuple):
    """All that a location's result depends on."""

    series: Series
    waves: int | None
    seed: int
    settings: Mapping[str, Any]
    imports: Series | None = None
    method: str = "smooth"
    typical: list[list[float]] | None = None  # see branching.pooling

    def fingerprint(self) -> str:
        series = self.series
        described = [series.location, series.dates[0], series.before, series.population, series.notes]
        arrays = [series.new, series.span, series.reported, series.eventual, self.method, self.typical]
        arrays += [] if self.imports is None else [self.imports.dates[0], self.imports.new, self.imports.span]
        content = [*described, *arrays, self.waves, self.seed, {**self.settings, "waves": None}, package_versions()]
        return hashlib.sha256(encode_json(content)).hexdigest()[:24]


def model(
    series: Series,
    *,
    waves: int,
    noise: str = "counts",
    threshold: float = 25,
    priors: Mapping[str, Any] | None = None,
    generation_interval: Any = None,
    delay: Any = None,
) -> Callable[..., None]:
    """One location's NumPyro model, for samplers of your own. Called with `observed=False`, it draws new data."""
    settings = options.checked(**{name: value for name, value in locals().items() if name != "series"})
    return pose(series, settings).model(waves)


def stored_problem(record: Record, name: str) -> Problem:
    rows, facts = record.tables["reports"], record.details["locations"][name]
    rows = rows[rows["location"] == name]
    if not scaling.unit_of(record.settings).is_count:
        rows = rows.assign(count=np.round(rows["count"] / scaling.worth(record.settings, facts, rows["span"])))
    kind = BranchingProblem if curves.is_branching(facts) else NOISE_MODELS[record.settings["noise"]]
    ends, spans, counts = (rows[column].to_numpy() for column in ("day", "span", "count"))
    return kind(
        from_counts(ends, spans, counts, facts["total"], facts["before"], facts["days"]), facts, record.settings
    )


def locations_at_once() -> int:
    """How many locations' compiled work is vmapped together."""
    return batch_size(_BYTES_PER_LOCATION)


def fit_locations(tasks: Sequence[Task]) -> list[Record | FloatingPointError]:
    """They are sampled side by side, and none depends on the others."""
    return carry_out([_fit(task) for task in tasks], locations_at_once())


def _fit(task: Task) -> Plan[Record]:
    series, settings, rng = task.series, task.settings, own_generator(task.seed, task.series.location)
    if task.method == "branching":
        outbreak = branching.pose(series, task.imports, settings, task.typical)
        return record_of(series.location, branching.estimate(outbreak, rng, series.eventual), outbreak, task.seed)
    problem = pose(
        series, settings, **({} if task.imports is None else {"imports": by_day(task.imports, series, settings)})
    )
    if isinstance(problem, CountProblem):
        found = yield from gibbs.estimate(problem, rng, task.waves)
    else:
        found = yield from Search(problem, rng).estimate(task.waves)
    return record_of(series.location, found, problem, task.seed)


def record_of(name: str, found: Estimate, problem: Problem, seed: int) -> Record:
    """Everything that follows from a location's draws, whoever made them."""
    sample, facts, settings, dates = problem.observations, problem.facts, problem.settings, problem.dates
    # Log likelihoods and the evidence are given for counts divided by their final total.
    log_scale = sample.observed.sum() * np.log(max(sample.total, 1) / problem.unit)
    posterior = _posterior(found, problem, log_scale, own_generator(seed, name))
    paths = curves.Curves(posterior, facts, settings).unblanked()
    step, is_total = facts.get("step", 1.0), scaling.unit_of(settings).is_total
    daily = np.median(paths["daily"], axis=0) / step
    quiet = checks.spent_days(problem) if isinstance(problem, BranchingProblem) else checks.quiet_days(sample, daily)
    blank = np.union1d(quiet, checks.blind_days(sample))
    curves.blank_rates(paths, blank)
    table = curves_table(name, dates, paths)
    of_counts, of_infections = _incomplete_days(problem)
    last_days = np.where(table["quantity"].isin(["R", "infections", "infection_growth"]), of_infections, of_counts)
    table["incomplete"] = table["day"] >= len(dates) - last_days
    if curves.is_branching(facts):
        # Day 0 is the threshold date under either method. A sample that never reaches it counts from its first day.
        reached = sample.before + sample.counts.cumsum() >= settings["threshold"]
        table["day"] -= int(sample.edges[1:][reached.argmax()]) if reached.any() else 0
    medians = {str(quantity): rows["median"].to_numpy() for quantity, rows in table.groupby("quantity")}

    status, (rhat, ess, *_) = found.convergence.status, found.convergence
    latest, notes = tables.latest(paths, dates), [] if status == "ok" else [_disagreement(found, paths, dates)]
    if curves.is_branching(facts):
        notes += checks.outbreak_warnings(sample, dates, latest)
    else:
        notes += checks.warnings(sample, {**medians, "daily": daily}, settings["noise"])
    notes += facts["model_notes"]
    summary = {
        **{"location": name, "status": status, "message": " ".join(notes)},
        **{"waves": posterior.sizes.get("wave", np.nan), "log_likelihood": float(posterior["log_likelihood"].max())},
        **{"log_evidence": found.log_evidence + log_scale, "rhat": rhat, "ess": np.round(ess)},
        **{"first_date": dates[0], "days": len(dates), "total": facts["counted"] * step if is_total else np.nan},
        **dict(zip(("days_off", "days_judged"), checks.misfit(sample, daily), strict=True)),
        **{"population": facts["population"] or np.nan, "method": facts.get("method", "smooth"), **latest},
        "incomplete_from": table.loc[table["incomplete"], "date"].min(),
    }
    scores = {str(waves): score for waves, score in found.scores.items()}
    reports = tables.observations_table(name, dates[0], sample, found.noisy)
    return Record(
        settings=settings,
        seed=seed,
        details={"locations": {name: {**facts, "blank_days": blank.tolist(), "warnings": notes, "scores": scores}}},
        tables={
            "summary": pd.DataFrame([summary], columns=list(tables.SUMMARY_COLUMNS)),
            "curves": table,
            "reports": reports.assign(count=reports["count"] * scaling.worth(settings, facts, reports["span"])),
            "modes": tables.modes_table(name, {**problem.parameters(found.mode), **found.mode}),
        },
        posteriors={name: posterior},
    )


def own_generator(seed: int | None, name: str) -> np.random.Generator:
    return np.random.default_rng([seed or 0, *name.encode()])


def _posterior(found: Estimate, problem: Problem, log_scale: float, rng: np.random.Generator) -> xr.Dataset:
    values, facts, settings = {**problem.parameters(found.sites), **found.sites}, problem.facts, problem.settings
    values["log_likelihood"], shape = found.log_likelihoods + log_scale, found.log_likelihoods.shape
    # Counts say nothing of the generation interval, and cannot tell a longer delay from an earlier epidemic.
    if (sd := settings["generation_interval_uncertainty"]) and not curves.is_branching(facts):
        values["generation_stretch"] = stretches(np.array(settings["generation_interval"]), sd, rng, shape)
    if sd := settings["delay_uncertainty"]:
        mean = mean_days(np.array(settings["delay"]))
        values["delay_shift"] = rng.gamma((mean / sd) ** 2, sd**2 / mean, shape) - mean
    if options.has_luck(settings) and not curves.is_branching(facts):
        values["luck"] = rng.standard_normal((*shape, int(problem.observations.days) // LUCK_DAYS + 2))
    posterior = tables.posterior_dataset(values)
    posterior = posterior.assign_coords(knot=problem.design.knots) if isinstance(problem, CountProblem) else posterior
    return posterior if problem.delay is None else posterior.assign_attrs(delay=problem.delay)


def _incomplete_days(problem: Problem) -> tuple[int, int]:
    """How many of the last days rest on incomplete data, by the date of the count and by that of infection."""
    unsettled: Any = np.flatnonzero(np.linalg.norm(problem.late, axis=1) > _SETTLED) if problem.late is not None else []
    of_counts = len(problem.late) - unsettled[0] if problem.late is not None and len(unsettled) else 0
    waiting = 0 if problem.delay is None else (np.cumsum(problem.delay) < _COMPLETE_SHARE).sum()
    return int(of_counts), int(of_counts + waiting)


def _disagreement(found: Estimate, paths: Mapping[str, np.ndarray], dates: pd.DatetimeIndex) -> str:
    both = np.nan_to_num(np.stack([paths["daily"], paths["growth"]], axis=1))
    apart = dates[(diagnostics.rhat(both.reshape(*found.log_likelihoods.shape, 2, -1)) > RHAT_LIMIT).any(axis=0)]
    when = (
        f" They differ on {len(apart)} of {len(dates)} days, the last being {apart[-1]:%Y-%m-%d}." if len(apart) else ""
    )
    rhat, ess, *_ = found.convergence
    return (
        f"The chains disagree about the trend (R-hat {rhat:.2f}, effective sample size {ess:.0f}), "
        f"so its bands are not reliable.{when} Try --effort 4, or fewer --waves."
    )
