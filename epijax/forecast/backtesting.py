"""`backtest`: refit at past dates on the data up to each, and score against what followed."""

from dataclasses import asdict
from typing import Any

import numpy as np
import pandas as pd

from epijax.batch.progress import progress_bar
from epijax.data import Counts
from epijax.data.tables.dates import parse_date
from epijax.errors import InputError, require_number
from epijax.forecast.batch import fit_all, observe_all, simulate_counts
from epijax.forecast.scores_result import Backtest, scores_record
from epijax.forecast.settings import Settings, last_date, require_counts
from epijax.scoring.quantiles import QUANTILES
from epijax.scoring.totals import score_totals, targets


def backtest(
    counts: Counts,
    *,
    first: Any,
    last: Any = None,
    every: int = 7,
    horizon: int = Settings.horizon,
    window: int = Settings.window,
    pool: int = Settings.pool,
    drift: bool = Settings.drift,
    threshold: float | None = None,
    draws: int = Settings.draws,
    seed: int = 0,
    progress: bool = True,
) -> Backtest:
    """Score the forecasts that `fit` would have made on past dates. Other options are those of `fit`.

    Args:
        first: the first forecast date.
        last: the latest forecast date; unless given, the last that leaves something to score.
        every: days between forecast dates.
    """
    require_counts("counts", counts)
    settings = Settings(counts.measure, horizon, window, pool, drift, threshold, draws, seed)
    require_number("every", every, 1, whole=True)
    begin, latest = parse_date(first, "first"), last_date(counts) - pd.Timedelta(days=min(horizon, 7))
    end = latest if last is None else min(parse_date(last, "last"), latest)
    if begin > end:
        raise InputError(
            f"first is {begin:%Y-%m-%d}, but the last forecast date that can be scored is {end:%Y-%m-%d}. "
            "Give an earlier one."
        )
    dates = pd.date_range(begin, end, freq=pd.Timedelta(days=every))

    parts = []
    missed: dict[str, list[str]] = {name: [] for name in counts}
    with progress_bar("Backtesting", len(dates), show=progress) as advance:
        for date in dates:
            usable, skipped = observe_all(counts, date, settings)
            for name, reason in skipped.items():
                missed[name].append(reason)
            for fitted in fit_all(usable, settings):
                place = fitted.observed
                if fitted.status == "failed":
                    missed[place.location].append(fitted.message)
                    continue
                truth = counts[place.location]
                days = targets(truth, date, horizon)
                paths = simulate_counts(fitted, seed, date + pd.Timedelta(days=horizon))
                new = paths[:, (days - place.last_report).dt.days.to_numpy()] - place.latest
                quantiles = np.quantile(new, QUANTILES, axis=0).T
                rows = score_totals(truth, date, place.daily, days, quantiles, before=place.before)
                parts.append(rows.assign(location=place.location, status=fitted.status))
            advance()
    options = {**asdict(settings), "first": f"{begin:%Y-%m-%d}", "last": f"{end:%Y-%m-%d}", "every": every}
    return Backtest(scores_record(parts, missed, len(dates), options, counts.inputs, counts.warnings))
