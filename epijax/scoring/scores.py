"""Scores of forecasts of the new count since the last report, and the flat baseline they must beat."""

from collections.abc import Sequence

import numpy as np
import pandas as pd
import scoringrules
from numpy.typing import ArrayLike

from epijax.data.counts import Series
from epijax.errors import InputError

# The Forecast Hub's 23 levels.
QUANTILES = np.round([0.01, 0.025, *np.arange(1, 20) / 20, 0.975, 0.99], 3)
MEDIAN = len(QUANTILES) // 2
_BASELINE_PATHS = 2000
_BUSY_DAY = 20
_COVERAGES = (50, 90)


def interval(quantiles: np.ndarray, percent: int) -> tuple[np.ndarray, np.ndarray]:
    """The ends of a central interval, from quantiles laid out (..., level)."""
    lower = int(np.argmin(np.abs(QUANTILES - (100 - percent) / 200)))
    return quantiles[..., lower], quantiles[..., -1 - lower]


def targets(truth: Series, date: pd.Timestamp, horizon: int) -> pd.Series:
    """The day to score for each whole week ahead and for `horizon`, indexed by days ahead.

    A day without a report gives way to the last report in the week before it. With none, it is left out.
    """
    reports = truth.dates[np.isfinite(truth.new) & (truth.dates > date)]
    found = {}
    for ahead in sorted({*range(7, horizon, 7), horizon}):
        day = date + pd.Timedelta(days=ahead)
        near = reports[(reports <= day) & (reports > day - pd.Timedelta(days=7))]
        if len(near) and day <= truth.dates[-1]:
            found[ahead] = near[-1]
    return pd.Series(found, dtype="datetime64[us]")


def weighted_interval_score(observed: ArrayLike, quantiles: ArrayLike) -> np.ndarray:
    """The score of Bracher and others (2021), for the Hub's 23 `quantiles` on the last axis. Lower is better.

    It equals twice the mean quantile score. The library's own weighted_interval_score is avoided:
    without Numba, version 0.10 adds the median itself in place of the median's error.
    """
    outcomes, values = np.asarray(observed, float), np.asarray(quantiles, float)
    if values.shape != (*outcomes.shape, len(QUANTILES)):
        raise InputError(
            f"quantiles has the shape {values.shape}; give the Hub's {len(QUANTILES)} for each outcome, "
            f"as {(*outcomes.shape, len(QUANTILES))}."
        )
    losses = scoringrules.quantile_score(outcomes[..., None], values, QUANTILES, backend="numpy")
    return 2 * np.mean(losses, axis=-1)


def flat_baseline(daily: np.ndarray, days: int, *, before: float = 0) -> np.ndarray:
    """Quantiles, laid out (day, level), of the new count over the next 1 to `days` days.

    Like the Forecast Hub's baseline: weekly counts walk at random from the latest week, by past changes
    from week to week taken with either sign, and are cut at zero. The median stays at the latest week.
    The series rose from zero unless more than its first week was counted `before` it, or it opens in full flow.
    """
    known = daily[np.isfinite(daily)]
    if before > max(known[:7].sum(), 0) or _opens_in_full_flow(known):
        # Under a week of known days is stretched to one.
        known = known[len(known) % 7 :] if len(known) >= 7 else np.full(7, known.mean())
    else:
        known = known[np.argmax(known > 0) :]
        known = np.r_[np.zeros(7 + -len(known) % 7), known]
    weekly = np.maximum(known.reshape(-1, 7).sum(axis=1), 0)
    weeks = -(-days // 7)
    random = np.random.default_rng(0)
    changes = np.r_[np.diff(weekly), -np.diff(weekly)] if len(weekly) > 1 else np.zeros(1)
    walks = np.cumsum(random.choice(changes, (_BASELINE_PATHS, weeks)), axis=1)
    totals = np.cumsum(np.maximum(weekly[-1] + walks, 0), axis=1)
    by_week = np.quantile(totals, QUANTILES, axis=0)
    by_week += weekly[-1] * np.arange(1, weeks + 1) - by_week[MEDIAN]
    ends = 7 * np.arange(weeks + 1)
    by_day = [np.interp(np.arange(1, days + 1), ends, np.r_[0, level]) for level in np.maximum(by_week, 0)]
    return np.round(by_day).T


def _opens_in_full_flow(known: np.ndarray) -> bool:
    """Whether a file of new counts begins mid-epidemic: its first days are about as busy as the next week."""
    return len(known) >= 14 and np.median(known[:5]) >= max(np.median(known[7:14]) / 2, _BUSY_DAY)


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


def score(
    truth: Series, date: pd.Timestamp, daily: pd.Series, days: pd.Series, quantiles: np.ndarray, *, before: float = 0
) -> pd.DataFrame:
    """Rows of the scores table for one forecast made on `date`, leaving out targets that are not known.

    `daily` is what the forecaster saw, up to its last report, and `before` were counted earlier. `quantiles`,
    laid out (date, level), are of the new count from that report to each of the `days` that `targets` gave.
    """
    last_report, dates = daily.index[-1], pd.DatetimeIndex(days)
    ahead = (dates - last_report).days.to_numpy()
    observed = new_count(truth, daily, dates)
    baseline = flat_baseline(daily.to_numpy(), ahead.max(initial=1), before=before)[ahead - 1]
    columns = {"forecast_date": date, "horizon": days.index, "date": dates, "observed": observed}
    for prefix, values in (("", quantiles), ("baseline_", baseline)):
        columns[f"{prefix}median"] = values[:, MEDIAN]
        columns[f"{prefix}wis"] = weighted_interval_score(observed, values)
        columns[f"{prefix}absolute_error"] = np.abs(observed - values[:, MEDIAN])
        for percent in _COVERAGES:
            lower, upper = interval(values, percent)
            if not prefix:
                columns[f"lower{percent}"], columns[f"upper{percent}"] = lower, upper
            columns[f"{prefix}coverage{percent}"] = ((lower <= observed) & (observed <= upper)).astype(float)
    return pd.DataFrame(columns)[np.isfinite(observed)]


def skill(scores: pd.DataFrame, by: str | Sequence[str] = "horizon") -> pd.DataFrame:
    """Mean scores in each group of a scores table. A ratio to the baseline below 1 is a win."""
    groups = scores.groupby([by] if isinstance(by, str) else list(by))
    mean = groups.mean(numeric_only=True)
    return pd.DataFrame(
        {
            "forecasts": groups.size(),
            "wis": mean["wis"],
            "wis_ratio": mean["wis"] / mean["baseline_wis"],
            "absolute_error": mean["absolute_error"],
            "error_ratio": mean["absolute_error"] / mean["baseline_absolute_error"],
            "coverage50": mean["coverage50"],
            "coverage90": mean["coverage90"],
            "baseline_coverage90": mean["baseline_coverage90"],
        }
    ).reset_index()
