"""A monthly, weekly or daily activity series as a daily log deviation from normal."""

from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.interpolate import CubicSpline

from epijax.errors import InputError
from epijax.rolling.indicator import FEWEST_PERIODS, estimate_multiple, follow, on_days, period_means

UNITS = ("level", "fraction", "percent", "log")
_NORMAL_MONTH = "2020-02"
_MARGIN = pd.Timedelta(days=35)  # neighbouring periods steady the interpolation at the sample's ends
_FAR_FROM_ZERO = 0.5
_WIDEST_LOG_RANGE = 5


class Daily(NamedTuple):
    """Activity on each day of the sample."""

    table: pd.DataFrame  # `level`, and `activity` (eq. 7's s); NaN on days that no period covers
    unseen: np.ndarray  # (day, shock): the error of making s daily, as loadings on independent unit shocks
    method: str
    warnings: list[str]


def periods(values: pd.Series) -> pd.DataFrame:
    """The first and last day that each value covers: its month, the week it ends, or its own day."""
    dates = pd.DatetimeIndex(values.index)
    spacing = np.median(np.diff(dates.to_numpy()) / np.timedelta64(1, "D")) if len(dates) > 1 else 1
    months = dates.to_period("M")
    if spacing < 6:
        first, last = dates, dates
    elif spacing == 7:
        first, last = dates - pd.Timedelta(days=6), dates
    elif 28 <= spacing <= 31 and months.is_unique:
        first, last = months.start_time, months.end_time.normalize()
    else:
        raise InputError(
            f"The values of {values.name!r} are about {spacing:g} days apart. Give a daily, weekly or monthly series."
        )
    return pd.DataFrame({"first": first, "last": last, "value": values.to_numpy()})


def guess_units(values: pd.Series) -> str:
    """Only a change from normal can be zero or negative, though a positive series may be one too."""
    if values.min() > 0:
        return "level"
    return "fraction" if values.min() > -1 and values.max() < 1.5 else "percent"


def daily_activity(values: pd.Series, indicator: pd.Series | None, dates: pd.DatetimeIndex, units: str) -> Daily:
    whole, warnings = periods(values), []
    if units == "log" and (np.ptp(values) > _WIDEST_LOG_RANGE or values.abs().max() > 100):
        raise InputError(
            f"{values.name!r} runs from {values.min():g} to {values.max():g}, which is no natural log of activity. "
            "Divide log points by 100, or give other --activity-units."
        )
    change = {"level": whole["value"], "fraction": 1 + whole["value"], "percent": 1 + whole["value"] / 100}
    whole["value"] = np.exp(whole["value"]) if units == "log" else change[units]
    normal, reference = (1.0, "the series' own zero")
    if units == "level":
        normal, reference = _normal_level(whole, dates[0])
    elif units == "log" and values.abs().min() > _FAR_FROM_ZERO:
        normal, reference = _normal_level(whole, dates[0])
        warnings.append(
            f"{values.name!r} is never near zero, so it was taken as the log of a level: normal is {reference}."
        )
    spans = whole[(whole["last"] >= dates[0] - _MARGIN) & (whole["first"] <= dates[-1] + _MARGIN)]
    if (spans["first"] == spans["last"]).all():
        if indicator is not None:
            raise InputError("The activity series is daily already, so it needs no indicator. Leave that out.")
        level, method = spans.set_index("first")["value"], "daily as given"
        unseen = pd.DataFrame(index=dates)
    elif len(spans) < FEWEST_PERIODS:
        raise InputError(f"Only {len(spans)} activity values lie near the sample. Give a longer series.")
    else:
        (days, averaging), means = period_means(spans), spans["value"].to_numpy()
        if indicator is None:
            daily, loadings = _spline(averaging, means), follow(averaging, means, np.zeros(len(days)))[1]
            method = "made daily with a cubic spline"
        else:
            known = periods(indicator)
            multiple, guide = estimate_multiple(whole, known, indicator.name), on_days(known, days)
            daily, loadings = follow(averaging, means, multiple.estimate * guide)
            doubt = follow(averaging, means, (multiple.estimate + multiple.std_error) * guide)[0] - daily
            loadings, method = np.c_[loadings, doubt], f"made daily with {indicator.name!r} (multiple {multiple})"
            if multiple.is_poorly_determined:
                warnings.append(
                    f"The multiple of {indicator.name!r} is poorly determined ({multiple}), so daily activity may even "
                    "move the wrong way. Give longer series, another indicator, or none."
                )
        level, unseen = pd.Series(daily, days).where(averaging.any(axis=0)), pd.DataFrame(loadings, days)
    level = level.reindex(dates)
    if normal <= 0 or (level <= 0).any():
        raise InputError(
            f"Read as a {units}, activity falls to zero or below, where it has no log. "
            f"Give --activity-units: one of {', '.join(UNITS)}."
        )
    table = pd.DataFrame({"level": level, "activity": np.log(level / normal)})
    in_logs = np.nan_to_num(unseen.reindex(dates).to_numpy(float) / level.to_numpy()[:, None])
    sentence = f"Activity is {values.name!r} read as a {units}, {method}, in logs relative to {reference}."
    return Daily(table, in_logs, sentence, warnings)


def _normal_level(spans: pd.DataFrame, start: pd.Timestamp) -> tuple[float, str]:
    """The mean of February 2020, or else of the first month of the sample."""
    months = spans["last"].dt.to_period("M")
    month = pd.Period(_NORMAL_MONTH) if (months == _NORMAL_MONTH).any() else months[spans["last"] >= start].iloc[0]
    return float(spans.loc[months == month, "value"].mean()), month.strftime("%B %Y")


def _spline(averaging: np.ndarray, means: np.ndarray) -> np.ndarray:
    """Daily values whose mean over each period is that period's value."""
    time = np.arange(averaging.shape[1])
    basis = CubicSpline(averaging @ time, np.eye(len(means)), bc_type="natural")(time)
    return basis @ np.linalg.solve(averaging @ basis, means)
