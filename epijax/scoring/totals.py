"""Scores of forecasts of the new count since the last report, beside the flat baseline."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from epijax.data.counts import Series
from epijax.scoring.baseline import flat_baseline
from epijax.scoring.quantiles import MEDIAN, interval
from epijax.scoring.scores import covers, weighted_interval_score

_COVERAGES = (50, 90)


def targets(truth: Series, date: pd.Timestamp, horizon: int) -> pd.Series:
    """The day to score for each whole week ahead and for `horizon`, indexed by days ahead.

    A day without a report gives way to the last report in the week before it. With none, it is left out.
    """
    ahead = np.array(sorted({*range(7, horizon, 7), horizon}))
    days = (truth.dates.to_numpy() - date.to_datetime64()) // np.timedelta64(1, "D")
    reported = np.r_[0, days[np.isfinite(truth.new) & (days > 0)]]
    nearest = reported[np.searchsorted(reported, ahead, side="right") - 1]
    found = (nearest > np.maximum(ahead - 7, 0)) & (ahead <= days.max(initial=0))
    return pd.Series(date.to_datetime64() + nearest[found].astype("timedelta64[D]"), ahead[found], "datetime64[us]")


def new_count(truth: Series, seen: pd.Series, dates: pd.DatetimeIndex) -> np.ndarray:
    """What was reported after the last day of the `seen` daily counts and up to each of `dates`.

    NaN if a day between is unknown, or if one of the truth's totals mixes seen counts with later ones.
    """
    start, ends = truth.dates.get_indexer(seen.index[-1:])[0], truth.dates.get_indexer(dates)
    if start < 0 or _splits_a_total(truth, start, seen):
        return np.full(len(dates), np.nan)
    totals, unknown = truth.cumulative, np.cumsum(truth.unknown)
    return np.where(unknown[ends] == unknown[start], totals[ends] - totals[start], np.nan)


def _splits_a_total(truth: Series, start: int, seen: pd.Series) -> bool:
    """A weekend of zeros that only later data show to be part of Monday's total does no harm."""
    if np.isfinite(truth.new[start]) or truth.unknown[start]:
        return False
    end = start + int(np.argmax(truth.span[start:] > 0))
    days_inside = start - end + int(truth.span[end])
    return bool((seen.iloc[-days_inside:] != 0).any())


def score_totals(
    truth: Series, date: pd.Timestamp, daily: pd.Series, days: pd.Series, quantiles: np.ndarray, *, before: float = 0
) -> pd.DataFrame:
    """Rows of the scores table for one forecast made on `date`, leaving out targets that are not known.

    `daily` is what the forecaster saw, up to its last report, and `before` were counted earlier. `quantiles`,
    laid out (date, level), are of the new count from that report to each of the `days` that `targets` gave.
    """
    last_report, dates = daily.index[-1], pd.DatetimeIndex(days)
    ahead = (dates - last_report).days.to_numpy()
    observed = new_count(truth, daily, dates)
    flat = flat_baseline(daily.to_numpy(), ahead.max(initial=1), before=before, is_count=truth.unit.is_count)
    columns = {"forecast_date": date, "horizon": days.index, "date": dates, "observed": observed}
    for prefix, values in (("", quantiles), ("baseline_", flat[ahead - 1])):
        columns[f"{prefix}median"] = values[:, MEDIAN]
        columns[f"{prefix}wis"] = weighted_interval_score(observed, values)
        columns[f"{prefix}absolute_error"] = np.abs(observed - values[:, MEDIAN])
        for percent in _COVERAGES:
            if not prefix:
                columns[f"lower{percent}"], columns[f"upper{percent}"] = interval(values, percent)
            columns[f"{prefix}coverage{percent}"] = covers(observed, values, percent)
    return pd.DataFrame(columns)[np.isfinite(observed)]


def skill(scores: pd.DataFrame, by: str | Sequence[str] = "horizon") -> pd.DataFrame:
    """Mean scores in each group of a scores table. A ratio to the baseline below 1 is a win."""
    groups = scores.groupby([by] if isinstance(by, str) else list(by))
    mean = groups.mean(numeric_only=True).assign(forecasts=groups.size())
    mean["wis_ratio"] = mean["wis"] / mean["baseline_wis"]
    mean["error_ratio"] = mean["absolute_error"] / mean["baseline_absolute_error"]
    errors = ["wis", "wis_ratio", "absolute_error", "error_ratio"]
    return mean[["forecasts", *errors, "coverage50", "coverage90", "baseline_coverage90"]].reset_index()
