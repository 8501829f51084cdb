"""`backtest`: refit at past dates on what was known at each, and score against what followed."""

from collections.abc import Mapping, Sequence
from dataclasses import asdict
from typing import Any

import numpy as np
import pandas as pd

from epijax.batch.progress import progress_bar
from epijax.data import Counts, Series
from epijax.forecast.backtest_result import Backtest, scores_record
from epijax.forecast.comparison import Others, choose_baseline, flat_rows, other_models, score_weeks
from epijax.forecast.forecaster import Forecaster
from epijax.forecast.later_data import matched
from epijax.forecast.paths import Paths
from epijax.forecast.revisions import Revisions
from epijax.forecast.settings import Settings, last_date, require_counts
from epijax.forecast.tables import hub_weeks, week_keys
from epijax.scoring.backtests import replay, saturday_from, schedule
from epijax.scoring.quantiles import QUANTILES, quantile_table
from epijax.scoring.totals import score_totals, targets

_WEEK = pd.Timedelta(days=7)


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
    """
    require_counts("counts", counts)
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

    totals, ours, flat = [], [], []
    missed: dict[str, list[str]] = {name: [] for name in counts}
    revisions, done = Revisions(counts, seed), set()
    with progress_bar("Backtesting", len(dates), show=progress) as advance:
        for date, known in replay(counts, dates):
            published = known.vintages[-1] if known.vintages else None
            day = date if published is None else last_date(known)
            if day not in done and day <= latest:
                done.add(day)
                known, late = revisions.expected(known)
                forecaster = Forecaster.prepare(known, day, settings, late).sampled()
                ends = hub_weeks(day, horizon, published)
                for name in counts:
                    if reason := _why_not(forecaster, name, later):
                        missed[name].append(reason)
                for paths in forecaster.paths(day + pd.Timedelta(days=horizon)):
                    history = paths.history
                    if (name := history.location) in later:
                        rows = _totals(paths, later[name], day, horizon)
                        totals.append(rows.assign(location=name, status=forecaster.describe(name)["status"]))
                        ours.append(quantile_table(paths.weeks(ends), week_keys(name, ends)))
                        flat.append(flat_rows(name, history.daily, history.series.before, ends))
            advance()
    weekly = score_weeks(ours, flat, later, others, baseline, None)
    used = {**asdict(settings), "first": f"{dates[0]:%Y-%m-%d}", "last": f"{dates[-1]:%Y-%m-%d}", "every": every}
    inputs = {**counts.inputs, **{f"truth: {name}": one for name, one in truth.inputs.items() if truth is not counts}}
    warnings = tuple(dict.fromkeys((*counts.warnings, *truth.warnings)))
    used["on_vintages"] = bool(counts.vintages)
    return Backtest(scores_record(totals, missed, len(done), used, inputs, warnings, weekly))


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
