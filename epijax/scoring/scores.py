"""Scores of a quantile table against what happened."""

import warnings
from collections.abc import Sequence

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from epijax.errors import InputError, require_choice
from epijax.scoring.quantiles import QUANTILES, at_level, interval, wide_table

_COVERAGES = (50, 90, 95)
_MEANS = ["wis", "log_wis", "absolute_error", *(f"coverage{percent}" for percent in _COVERAGES)]
_NOT_KEYS = {"model", "observed", "median", *_MEANS}


def weighted_interval_score(observed: ArrayLike, quantiles: ArrayLike, levels: ArrayLike = QUANTILES) -> np.ndarray:
    """The score of Bracher and others (2021), for `quantiles` with the `levels` on the last axis. Lower is better.

    It is twice the mean quantile loss. The levels are the Forecast Hub's 23 unless given.
    """
    outcomes, values, levels = np.asarray(observed, float), np.asarray(quantiles, float), np.asarray(levels, float)
    if values.shape != (*outcomes.shape, len(levels)):
        raise InputError(
            f"quantiles has the shape {values.shape}; give {len(levels)} for each outcome, "
            f"as {(*outcomes.shape, len(levels))}, or name their levels."
        )
    return _losses(outcomes, values, levels).mean(axis=-1)


def _losses(observed: np.ndarray, quantiles: np.ndarray, levels: np.ndarray) -> np.ndarray:
    error = observed[..., None] - quantiles
    return 2 * np.maximum(levels * error, (levels - 1) * error)


def covers(observed: np.ndarray, quantiles: np.ndarray, percent: float, levels: ArrayLike = QUANTILES) -> np.ndarray:
    """1 where the central interval holds the outcome, 0 where not, and NaN where the levels do not give it."""
    lower, upper = interval(quantiles, percent, levels)
    return np.where(np.isnan(lower + upper), np.nan, (lower <= observed) & (observed <= upper))


def score(forecasts: pd.DataFrame, truth: pd.DataFrame) -> pd.DataFrame:
    """A row for each forecast of a quantile table whose outcome is known.

    `truth` has `observed` and columns of `forecasts` that say what was observed, such as location and date.
    `log_wis` is the score of log(1 + count), which weighs small places like large ones. A forecast is scored on
    the levels that it gives, but one that lacks a quantile gets no score, with a warning.
    """
    rows, values, levels = _with_outcomes(forecasts, truth)
    observed, median = rows["observed"].to_numpy(float), at_level(values, 0.5, levels)
    wis = _losses(observed, values, levels).mean(axis=1, where=np.isfinite(values))
    log_wis = _losses(_log(observed), _log(values), levels).mean(axis=1, where=np.isfinite(values))
    if (lacking := _lacks_a_quantile(forecasts, rows, values, levels)).any():
        wis[lacking] = log_wis[lacking] = np.nan
        example = ", ".join(map(str, rows[lacking].iloc[0].drop("observed")))
        message = (
            f"{lacking.sum()} of {len(rows)} forecasts lack a quantile, and have no score. The first is {example}."
        )
        warnings.warn(message, stacklevel=2)
    coverage = {f"coverage{percent}": covers(observed, values, percent, levels) for percent in _COVERAGES}
    return rows.assign(median=median, wis=wis, log_wis=log_wis, absolute_error=np.abs(observed - median), **coverage)


def compare(scores: pd.DataFrame, baseline: str, by: str | Sequence[str] = ()) -> pd.DataFrame:
    """Each model's mean scores, and their ratios to those of the model `baseline`. Below 1 is a win.

    `scores` is what `score` returns, with a column `model`. Only forecasts that the baseline made too are counted.
    """
    groups = [by] if isinstance(by, str) else list(by)
    keys = [name for name in scores.columns if name not in _NOT_KEYS]
    require_choice("column", "model", scores.columns)
    require_choice("baseline", baseline, scores["model"].unique())
    for name in groups:
        require_choice("grouping", name, keys)
    scores = scores[scores["wis"].notna()]
    reference = scores.loc[scores["model"] == baseline, [*keys, "wis", "log_wis"]]
    paired = scores.merge(reference, on=keys, suffixes=("", "_baseline")).groupby(["model", *groups])
    mean = paired[[*_MEANS, "wis_baseline", "log_wis_baseline"]].mean()
    mean.insert(0, "forecasts", paired.size())
    mean.insert(2, "wis_ratio", mean["wis"] / mean.pop("wis_baseline"))
    mean.insert(4, "log_wis_ratio", mean["log_wis"] / mean.pop("log_wis_baseline"))
    return mean.reset_index()


def calibration(forecasts: pd.DataFrame, truth: pd.DataFrame, by: str | Sequence[str] = ()) -> pd.DataFrame:
    """The `share` of outcomes below each `quantile`, in each group. A tie counts as half, since counts are whole."""
    groups = [by] if isinstance(by, str) else list(by)
    rows, values, levels = _with_outcomes(forecasts, truth)
    for name in groups:
        require_choice("grouping", name, rows.columns)
    below = (1 + np.sign(values - rows["observed"].to_numpy(float)[:, None])) / 2
    long = rows[groups].iloc[np.arange(len(rows)).repeat(len(levels))]
    long = long.assign(quantile=np.tile(levels, len(rows)), share=below.ravel())
    return long.groupby([*groups, "quantile"], as_index=False)["share"].mean().dropna().reset_index(drop=True)


def _with_outcomes(forecasts: pd.DataFrame, truth: pd.DataFrame) -> tuple[pd.DataFrame, np.ndarray, np.ndarray]:
    keys, values, levels = wide_table(forecasts)
    shared = [name for name in keys.columns if name in truth.columns]
    if "observed" not in truth.columns or not shared:
        raise InputError(
            f"The truth has the columns {', '.join(map(str, truth.columns))}. "
            f"Give observed, and those of {', '.join(keys.columns)} that say what was observed."
        )
    known = truth.loc[truth["observed"].notna(), [*shared, "observed"]]
    if known.duplicated(shared).any():
        raise InputError(f"The truth has several rows for one {' and '.join(shared)}. Keep one vintage of one target.")
    try:
        rows = keys.merge(known, on=shared, how="left")
    except ValueError as error:
        raise InputError(
            f"The forecasts and the truth hold {' and '.join(shared)} in different types. Make them alike."
        ) from error
    scored = rows["observed"].notna().to_numpy() & np.isfinite(values).any(axis=1)
    if not scored.any():
        raise InputError(f"No forecast has an outcome with its {' and '.join(shared)}. Give a truth that covers them.")
    return rows[scored].reset_index(drop=True), values[scored], levels


def _lacks_a_quantile(
    forecasts: pd.DataFrame, rows: pd.DataFrame, values: np.ndarray, levels: np.ndarray
) -> np.ndarray:
    """Whether a value is blank, or only one end is given of an interval that the table has both ends of."""
    keys = list(rows.columns.drop("observed"))
    blank = forecasts.loc[forecasts["quantile"].notna() & ~np.isfinite(forecasts["value"].astype(float)), keys]
    has_blank = rows[keys].merge(blank.drop_duplicates(), how="left", indicator=True)["_merge"] == "both"
    given = np.isfinite(values[:, np.isin(levels, (1 - levels).round(6))])
    return has_blank.to_numpy() | (given != given[:, ::-1]).any(axis=1)


def _log(counts: np.ndarray) -> np.ndarray:
    return np.log1p(np.maximum(counts, 0))
