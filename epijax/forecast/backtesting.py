"""`backtest`: refit at past dates on what was known at each, and score against what followed."""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import asdict
from functools import partial
from os import PathLike
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from epijax.batch.dates import each_date
from epijax.data import Counts, Series
from epijax.forecast.backtest_result import Backtest, scores_record
from epijax.forecast.comparison import Others, choose_baseline, flat_rows, other_models, score_weeks
from epijax.forecast.forecaster import Forecaster
from epijax.forecast.later_data import matched
from epijax.forecast.paths import Paths
from epijax.forecast.revisions import Revisions
from epijax.forecast.settings import Settings, last_date, require_counts
from epijax.forecast.tables import hub_weeks, week_keys
from epijax.results import folder
from epijax.results.record import Record
from epijax.scoring.backtests import replay, saturday_from, schedule
from epijax.scoring.quantiles import QUANTILES, quantile_table
from epijax.scoring.totals import score_totals, targets

_WEEK = pd.Timedelta(days=7)


class _Origin(NamedTuple):
    """What was known on a forecast date, and draws of the reports that were still to come."""

    day: pd.Timestamp
    published: pd.Timestamp | None
    series: Mapping[str, Series]
    late: Mapping[str, np.ndarray]


def backtest(
    counts: Counts,
    *,
    first: Any = None,
    last: Any = None,
    every: int = 7,
    truth: Counts | None = None,
    compare: Others = (),
    baseline: str | None = None,
    hub_target: str | None = None,
    horizon: int = Settings.horizon,
    method: str | None = None,
    window: int | None = None,
    pool: int | None = None,
    drift: bool | None = None,
    threshold: float | None = None,
    priors: Mapping[str, Sequence[float]] | None = None,
    draws: int = Settings.draws,
    seed: int = 0,
    workers: int | None = None,
    out: str | PathLike[str] | None = None,
    overwrite: bool = False,
    progress: bool = True,
) -> Backtest:
    """Score the forecasts that `fit` would have made on past dates. Other options are those of `fit`.

    If the counts have vintages, each forecast sees only the newest one of its date.

    Args:
        first: the first date; with vintages, the Saturday of the first unless given.
        last: the latest date; unless given, the last that leaves something to score.
        every: days between dates.
        truth: the counts to score against; the newest in `counts` unless given.
        compare: other models' forecasts to score too: a hub's files or folders, or `read_model_output`'s table.
        baseline: the model that weekly scores are divided by; the hub's own, or else "flat", unless given.
        hub_target: which of the other models' targets the counts are, if the data do not say.
        workers: processes that share the dates; unless given, one for each core if the dates are many.
        out: a run folder. Dates are kept there as they finish, and the run is saved there.
        overwrite: replace a finished run in `out`.
    """
    require_counts("counts", counts)
    target = folder.claimed(out, overwrite=overwrite)
    options = {"window": window, "pool": pool, "drift": drift, "threshold": threshold, "priors": priors}
    options |= {"horizon": horizon, "draws": draws, "seed": seed}
    settings = Settings.choose(counts, method, **options)
    truth = counts if truth is None else truth
    later = matched({name: series.population for name, series in counts.items()}, truth, counts.measure)
    latest = min(last_date(truth) - pd.Timedelta(days=min(horizon, 7)), last_date(counts))
    # A vintage comes out some days after its last count.
    dates = schedule(counts, first, last, every, latest + _WEEK if counts.vintages else latest)
    rounds = pd.date_range(saturday_from(dates[0]) - _WEEK, dates[-1] + _WEEK, freq="7D")
    others = other_models(compare, hub_target or counts.target, list(rounds))
    choose_baseline(others, baseline)

    origins: dict[str, _Origin] = {}
    revisions = Revisions(counts, seed)
    for date, known in replay(counts, dates):
        published = known.vintages[-1] if known.vintages else None
        day = date if published is None else last_date(known)
        if (label := f"{day:%Y-%m-%d}") not in origins and day <= latest:
            known, late = revisions.expected(known)
            origins[label] = _Origin(day, published, dict(known), late)
    used = {**asdict(settings), "first": f"{dates[0]:%Y-%m-%d}", "last": f"{dates[-1]:%Y-%m-%d}", "every": every}
    inputs = {**counts.inputs, **{f"truth: {name}": one for name, one in truth.inputs.items() if truth is not counts}}
    warnings = tuple(dict.fromkeys((*counts.warnings, *truth.warnings)))
    used["on_vintages"] = bool(counts.vintages)
    from_one = partial(_forecast_from, list(counts), dict(later), settings)
    with each_date(from_one, origins, out=target, workers=workers, progress=progress) as parts:
        totals, ours, flat = (
            [part.tables[name] for part in parts if name in part.tables] for name in ("totals", "ours", "flat")
        )
        missed = {name: [why for part in parts if (why := part.details[name])] for name in counts}
        weekly = score_weeks(ours, flat, later, others, baseline, None)
        result = Backtest(scores_record(totals, missed, len(parts), used, inputs, warnings, weekly))
        if target is not None:
            result.save(target, overwrite=overwrite)
    return result


def _forecast_from(locations: list[str], later: Mapping[str, Series], settings: Settings, origin: _Origin) -> Record:
    """One date's scored totals and weekly quantiles. Its details say why a location has none."""
    day, horizon = origin.day, settings.horizon
    forecaster = Forecaster.prepare(origin.series, day, settings, origin.late).sampled()
    ends = hub_weeks(day, horizon, origin.published)
    parts: dict[str, list[pd.DataFrame]] = defaultdict(list)
    for paths in forecaster.paths(day + pd.Timedelta(days=horizon)):
        history = paths.history
        if (name := history.location) in later:
            rows = _totals(paths, later[name], day, horizon)
            parts["totals"].append(rows.assign(location=name, status=forecaster.describe(name)["status"]))
            parts["ours"].append(quantile_table(paths.weeks(ends), week_keys(name, ends)))
            parts["flat"].append(flat_rows(name, history.daily, history.series.before, ends))
    filled = {name: [table for table in tables if len(table)] for name, tables in parts.items()}
    return Record(
        settings={},
        details={name: _why_not(forecaster, name, later) for name in locations},
        tables={name: pd.concat(tables, ignore_index=True) for name, tables in filled.items() if tables},
    )


def _why_not(forecaster: Forecaster, location: str, later: Mapping[str, Series]) -> str:
    if location not in later:
        return "The later data lack this location."
    if location not in forecaster.locations:
        return "The vintage lacks this location."
    return "" if forecaster.models(location) else forecaster.describe(location)["message"]


def _totals(paths: Paths, truth: Series, date: pd.Timestamp, horizon: int) -> pd.DataFrame:
    history, days = paths.history, targets(truth, date, horizon)
    quantiles = np.quantile(paths.ahead(pd.DatetimeIndex(days)), QUANTILES, axis=0).T
    return score_totals(truth, date, history.daily, days, quantiles, before=history.series.before)
