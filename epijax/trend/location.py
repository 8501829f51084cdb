"""One location, from its series to its part of a result."""

import hashlib
from collections.abc import Callable, Mapping
from functools import partial
from typing import Any, NamedTuple

import jax
import numpy as np
import pandas as pd

from epijax.batch.keys import location_key
from epijax.data import Series
from epijax.errors import require_choice
from epijax.results.files import encode_json
from epijax.results.locations import curves_table
from epijax.results.record import Record, package_versions
from epijax.trend import checks, curves, parameters
from epijax.trend import observations as reports
from epijax.trend.counts import CountNoise, log_expected
from epijax.trend.gaussian import GaussianNoise
from epijax.trend.search.estimate import RHAT_LIMIT, Estimate, estimate
from epijax.trend.search.target import NoiseModel, Problem

NOISE_MODELS: dict[str, NoiseModel] = {"counts": CountNoise(), "gaussian": GaussianNoise()}
SUMMARY_COLUMNS = (
    *("location", "status", "message", "waves", "log_likelihood", "log_evidence", "rhat", "ess"),
    *("first_date", "days", "total", "population", "days_off", "days_judged"),
)
# Growth on the first day of a sample is poorly pinned down, so count noise also looks at the days before.
_LEAD_IN_DAYS = 14


class Task(NamedTuple):
    """All that a location's result depends on."""

    series: Series
    first: int
    waves: int | None
    seed: int
    settings: Mapping[str, Any]

    def fingerprint(self) -> str:
        series = self.series
        described = [series.location, series.dates[0], series.before, series.population, series.notes]
        arrays = [series.new, series.span, series.reported]
        content = [
            *described,
            *arrays,
            self.waves,
            self.seed,
            {**self.settings, "waves": None},
            package_versions(),
        ]
        return hashlib.sha256(encode_json(content)).hexdigest()[:24]


def pose(series: Series, threshold: float, noise: str, priors: Mapping[str, Any]) -> tuple[Problem, list[str]]:
    """The problem to solve, and warnings about how the series fits the noise model."""
    first, notes = reports.first_day(series, threshold), []
    pooled = np.isfinite(series.reported[first:]) & np.isnan(series.new[first:])
    if noise == "counts":
        series = reports.without_small_revisions(reports.without_unlikely_zeros(series, first), first)
    elif 0 < pooled.mean() < 0.5:
        series = reports.with_zeros(series)
        notes.append(
            f"Gaussian noise takes the zeros of {pooled.sum()} days without a report at face value, as the "
            "paper does. --noise counts adds those days to the next report."
        )
    elif (series.span[first:] > 1).any():
        notes.append("Gaussian noise puts a total of several days at its middle day. --noise counts is exact.")
    sample = reports.from_series(series, first, _LEAD_IN_DAYS if noise == "counts" else 0)
    if _starts_late(series, first, threshold):
        # The waves' sizes are shares of the total, which must then leave out the earlier deaths.
        sample = sample._replace(total=float(np.maximum(sample.counts, 0).sum()))
        notes.append(
            f"The data start with {sample.before:,.0f} already counted, so day 0 is their first day, "
            "not the day the threshold was reached."
        )
    chosen = {**NOISE_MODELS[noise].default_priors(sample.days), **priors}
    as_floats = {name: tuple(map(float, value)) if np.ndim(value) else float(value) for name, value in chosen.items()}
    return Problem(sample, as_floats), notes


def _starts_late(series: Series, first: int, threshold: float) -> bool:
    return bool(series.cumulative[first] - series.new[first] >= threshold)


def model(series: Series, *, waves: int, noise: str = "counts", threshold: float = 25) -> Callable[[], None]:
    """The NumPyro model of one location under the default priors, for samplers of your own."""
    require_choice("noise", noise, NOISE_MODELS)
    problem = pose(series, threshold, noise, {})[0]
    return partial(NOISE_MODELS[noise].model, waves, problem)


def fit_location(task: Task) -> Record:
    series, settings, name = task.series, task.settings, task.series.location
    model = NOISE_MODELS[settings["noise"]]
    problem, notes = pose(series, settings["threshold"], settings["noise"], settings["priors"])
    sample = problem.reports
    rng = np.random.default_rng(np.asarray(jax.random.key_data(location_key(task.seed, name))))
    found = estimate(model, problem, rng, waves=task.waves, criterion=settings["criterion"], effort=settings["effort"])

    dates = series.dates[task.first :]
    posterior = parameters.dataset(model, found.draws, problem).assign(
        log_likelihood=(("chain", "draw"), found.log_likelihoods + model.log_scale(sample))
    )
    chances, ordinary = parameters.regime_chances(model, found.draws, problem)
    if isinstance(model, CountNoise):
        expected = np.asarray(log_expected(model, found.draws.reshape(-1, found.draws.shape[-1]), problem))
        posterior = parameters.with_ripples(rng, posterior, expected, ordinary, problem)
    # Repeated to the shape of the draws, so that it needs no compilation of its own.
    mode = parameters.dataset(model, np.broadcast_to(found.mode, found.draws.shape), problem).isel(chain=0, draw=0)
    facts = {
        "days": len(dates),
        "start": sample.edges[0],
        "before": sample.before,
        "population": series.population,
    }
    paths = curves.draws(posterior, {**facts, "blank_days": []}, settings)
    quiet = checks.quiet_days(sample, np.median(paths["daily"], axis=0))
    blank = np.union1d(quiet, checks.blind_days(sample))
    curves.blank_rates(paths, blank)
    table = curves_table(name, dates, paths)
    medians = {quantity: rows["median"].to_numpy() for quantity, rows in table.groupby("quantity")}

    converged = found.rhat <= RHAT_LIMIT
    notes = [
        *([] if converged else [_disagreement(found)]),
        *checks.warnings(sample, medians, quiet, settings["noise"]),
        *notes,
    ]
    summary = (
        *(name, "ok" if converged else "unconverged", " ".join(notes), found.waves),
        *(float(posterior["log_likelihood"].max()), found.log_evidence + model.log_scale(sample), found.rhat),
        *(np.round(found.ess), dates[0], len(dates), series.cumulative[-1], series.population or np.nan),
        *checks.misfit(sample, medians["daily"]),
    )
    extras = {
        "blank_days": blank.tolist(),
        "starts_late": _starts_late(series, task.first, settings["threshold"]),
        "warnings": notes,
        "data_notes": list(series.notes),
    }
    scores = {str(waves): score for waves, score in found.scores.items()}
    return Record(
        settings=settings,
        details={"locations": {name: {**facts, **extras, "scores": scores, "priors": problem.priors}}},
        tables={
            "summary": pd.DataFrame([summary], columns=list(SUMMARY_COLUMNS)),
            "curves": table,
            "reports": _reports_table(name, dates[0], sample, chances[:, 1]),
            "modes": parameters.table(name, mode),
        },
        posteriors={name: posterior},
    )


def _disagreement(found: Estimate) -> str:
    return (
        f"The {len(found.draws)} independent runs disagree about the trend (R-hat {found.rhat:.2f}, above "
        f"{RHAT_LIMIT}), so its bands are not reliable. Try --effort 4, or fewer --waves."
    )


def _reports_table(name: str, origin: pd.Timestamp, sample: reports.Reports, noisy: np.ndarray) -> pd.DataFrame:
    known = sample.observed > 0
    day = np.floor(sample.edges[1:][known]).astype(int)
    return pd.DataFrame(
        {
            "location": name,
            "date": origin + pd.to_timedelta(day, unit="D"),
            "day": day,
            "count": sample.counts[known],
            "span": sample.spans[known].astype(int),
            "noisy": noisy[known],
        }
    )
