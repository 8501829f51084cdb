"""Wedge accounting for every location and posterior draw of a trend."""

from collections.abc import Mapping
from concurrent.futures import ThreadPoolExecutor
from operator import itemgetter
from os import PathLike
from typing import Any

import jax
import numpy as np
import pandas as pd
import xarray as xr

from epijax.batch.progress import progress_bar
from epijax.data.files.text import fold
from epijax.data.places.populations import given_populations
from epijax.errors import InputError, require_number, suggest
from epijax.results.locations import CURVE_COLUMNS, bands, caution_warnings, curves_table, status_warnings
from epijax.results.record import Record
from epijax.trend import TrendFit
from epijax.wedges.draws import DRAWS_PER_RUN, account_all, draws_of
from epijax.wedges.model import BehaviouralSIR
from epijax.wedges.result import WedgesFit

_BATCH, _THREADS = 2, 2
_SHORT_PHASE_DAYS = 7
_TOLERANCE = 0.01
_COLUMNS = (
    *("location", "status", "message", "R0", "sigma", "phase_end", "phase_days"),
    *("R0_lower95", "R0_upper95", "sigma_lower95", "sigma_upper95", "largest_gap"),
)


def fit(
    trend: TrendFit | str | PathLike[str],
    *,
    population: Any = None,
    alpha: float = 2.0,
    gamma: float = 0.2,
    fatality: float = 0.005,
    fatigue: float = 0.2,
    progress: bool = True,
) -> WedgesFit:
    """Estimate each location's sigma and beta-bar, and its wedge, log(beta(t) / beta_bar) + alpha sigma I(t).

    Args:
        trend: A trend of deaths, or its run folder.
        population: A number, a mapping by location or a file, in place of the trend's populations.
        alpha: The elasticity of transmission with respect to activity.
        gamma: The daily rate at which people stop being infectious.
        fatality: Deaths per infection.
        fatigue: The share of people's response that is left after the initial phase, for `wedge_fatigue`.
        progress: Show progress on standard error.
    """
    require_number("alpha", alpha, above=0)
    require_number("gamma", gamma, high=1, above=0)
    require_number("fatality", fatality, high=1, above=0)
    require_number("fatigue", fatigue, 0, 1)
    trend = trend if isinstance(trend, TrendFit) else TrendFit._load(trend)
    if trend.settings["measure"] != "deaths":
        raise InputError("Wedges need a trend of deaths, and this one is of cases. Fit one with --measure deaths.")
    source = trend._record
    given, inputs = _populations(population, list(source.posteriors))
    facts = {
        name: {**known, "population": given.get(name) or known["population"]}
        for name, known in source.details["locations"].items()
    }
    ready = [name for name, known in facts.items() if known["population"]]
    # Locations in a batch share array shapes, and wait for each other least when their sizes are alike.
    ready.sort(key=lambda name: (trend._row(name)["waves"], facts[name]["days"]))

    template = BehaviouralSIR(1.0, 0.0, float(alpha), float(gamma), float(fatality))
    rows: dict[str, dict[str, Any]] = {}
    curves: dict[str, pd.DataFrame] = {}
    posteriors: dict[str, xr.Dataset] = {}
    most_waves, days = int(trend.summary["waves"].max()), np.arange(float(trend.summary["days"].max()))

    def solve_batch(names: list[str]) -> int:
        padded = np.resize(names, _BATCH)
        batch = [draws_of(source.posteriors[name], facts[name], most_waves, len(days)) for name in padded]
        stacked = jax.tree.map(lambda *parts: np.stack(parts), *batch)
        outputs = jax.tree.map(np.array, account_all(*stacked, days, template, float(fatigue)))
        for index, name in enumerate(names):
            parameters, paths = jax.tree.map(itemgetter(index), outputs)
            rows[name], kept = _describe(trend._row(name), facts[name], parameters, paths)
            if kept is not None:
                curves[name] = curves_table(name, trend._dates(name), kept)
                posteriors[name] = _posterior(parameters)
        return len(names)

    batches = [ready[first : first + _BATCH] for first in range(0, len(ready), _BATCH)]
    # XLA runs these long loops on one core each, and releases the interpreter while it does.
    with (
        progress_bar("Backing out wedges", len(ready), show=progress) as advance,
        ThreadPoolExecutor(_THREADS) as threads,
    ):
        for count in threads.map(solve_batch, batches):
            advance(count)

    summary = pd.DataFrame([rows.get(row.location) or _skipped(row) for row in trend.summary.itertuples()])
    summary = summary.reindex(columns=list(_COLUMNS)).astype({"phase_end": "datetime64[us]", "phase_days": "Int64"})
    warnings = (
        *(["The trends are of simulated data."] if "truth" in source.tables else []),
        *source.details["reading_warnings"],
        *status_warnings(summary),
        *(caution_warnings(summary)),
    )
    posteriors = {name: posteriors[name] for name in summary["location"] if name in posteriors}
    ordered = [curves[name] for name in posteriors]
    settings = {
        "alpha": alpha,
        "gamma": gamma,
        "fatality": fatality,
        "fatigue": fatigue,
        "trend": dict(trend.settings),
    }
    return WedgesFit(
        Record(
            settings=settings,
            seed=source.seed,
            inputs={**source.inputs, **inputs},
            warnings=warnings,
            details={"populations": {name: facts[name]["population"] for name in posteriors}},
            tables={
                "summary": summary,
                "curves": pd.concat(ordered, ignore_index=True) if ordered else pd.DataFrame(columns=CURVE_COLUMNS),
            },
            posteriors=posteriors,
        )
    )


def _populations(population: Any, names: list[str]) -> tuple[dict[str, float], dict[str, str]]:
    """The user's populations by location, and the checksum of their file if they came in one."""
    if population is None:
        return {}, {}
    given, table = given_populations(population, None)
    if not isinstance(given, dict):
        if len(names) > 1:
            raise InputError(
                f"One population was given for {len(names)} locations. Give a file of location and population."
            )
        return dict.fromkeys(names, given), {}
    folded = {fold(name): people for name, people in given.items()}
    found = {name: given.get(name) or folded[fold(name)] for name in names if fold(name) in folded}
    if not found:
        first = next(iter(given), "")
        raise InputError(f"No population is for a location of the trend; one is for {first!r}. {suggest(first, names)}")
    return found, {table.name: table.checksum} if table else {}


def _describe(
    trend: pd.Series,
    facts: Mapping[str, Any],
    parameters: dict[str, np.ndarray],
    paths: dict[str, np.ndarray],
) -> tuple[dict[str, Any], dict[str, np.ndarray] | None]:
    """A location's row of the summary, and the paths to report, if it has any."""
    median, _, _, lower, upper = bands(np.column_stack([parameters["R0"], parameters["sigma"]]))
    if np.isnan(median).any():
        message = (
            "Skipped: no SIR model gives its trend on day 0, where the trend is zero, falls too fast, or needs "
            "more infections than people. Check the population, or refit with --noise counts."
        )
        return {"location": trend["location"], "status": "skipped", "message": message}, None
    paths = {name: path[:, : facts["days"]] for name, path in paths.items()}
    gap = float(np.nanmax(np.abs(paths["daily_with_wedge"] / paths["daily"] - 1)))
    for name in ("wedge", "wedge_fatigue", "transmission", "growth"):
        paths[name][:, facts["blank_days"]] = np.nan
    phase_days = int(np.median(parameters["phase_days"][np.isfinite(parameters["R0"])]))
    cautions = {
        "Its trend did not converge, so these bands are not reliable.": trend["status"] != "ok",
        f"The initial phase lasts only {phase_days} days, too few to pin down sigma.": phase_days < _SHORT_PHASE_DAYS,
        "Sigma is at the edge of its range: the initial phase does not look like growing caution.": (
            parameters["is_at_bound"].mean() > 0.5
        ),
        "Day 0 is not the start of the epidemic, so R0 is not its basic reproduction number.": facts["starts_late"],
        "Deaths are falling on day 0, so the initial phase is a decline, which says little about caution.": (
            np.nanmedian(paths["daily"][:, 1] - paths["daily"][:, 0]) < 0
        ),
        f"Of its trend: {' '.join(facts['warnings'])}": trend["status"] == "ok" and facts["warnings"],
        "R0 is uncertain by more than a factor of three.": upper[0] > 3 * lower[0],
        f"In some draws, solving with the wedge misses the trend by up to {gap:.1%}.": gap > _TOLERANCE,
    }
    values = (
        *(
            trend["location"],
            trend["status"],
            " ".join(text for text, holds in cautions.items() if holds),
            *median,
        ),
        *(
            trend["first_date"] + pd.Timedelta(days=phase_days),
            phase_days,
            lower[0],
            upper[0],
            lower[1],
            upper[1],
            gap,
        ),
    )
    return dict(zip(_COLUMNS, values, strict=True)), paths


def _skipped(trend: Any) -> dict[str, Any]:
    message = "Skipped: it has no population. Give one with --population N, or a file of location and population."
    if trend.status in ("skipped", "failed"):
        message = f"It has no trend. {trend.message}"
    return {"location": trend.location, "status": "skipped", "message": message}


def _posterior(parameters: Mapping[str, np.ndarray]) -> xr.Dataset:
    by_run = {name: parameters[name].reshape(-1, DRAWS_PER_RUN) for name in ("R0", "beta_bar", "sigma", "phase_days")}
    return xr.Dataset(
        {name: (("chain", "draw"), values) for name, values in by_run.items()},
        {"chain": np.arange(len(by_run["R0"])), "draw": np.arange(DRAWS_PER_RUN)},
    )
