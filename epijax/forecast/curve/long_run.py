"""What the growth curve says of the peak, of a year ahead and of the final size."""

from typing import Any

import numpy as np
import pandas as pd

from epijax.forecast.curve.batch import Fitted, simulate_new
from epijax.forecast.settings import LONGEST_HORIZON

_PATHS = 1000
_RISING = 1.5  # times the week before


def with_interval(name: str, draws: np.ndarray) -> dict[str, float]:
    """The summary's columns for the median and the 90% interval of `draws`."""
    columns = (name, f"{name}_lower90", f"{name}_upper90")
    return dict(zip(columns, np.quantile(draws, [0.5, 0.05, 0.95]).tolist(), strict=True))


def long_run_columns(fitted: Fitted, date: pd.Timestamp, message: str) -> dict[str, Any]:
    """Columns of the summary. The peak is the middle of the highest seven days, unless counts still rise in a year."""
    history, steady = fitted.observed.history, fitted.observed.steady
    future = simulate_new(fitted, (date - history.last_report).days + LONGEST_HORIZON, _PATHS)
    past = np.broadcast_to(np.nan_to_num(steady.to_numpy()), (len(future), len(history.daily)))
    totals = np.cumsum(np.hstack([np.zeros((len(future), 1)), past, future]), axis=1)
    weekly = totals[:, 7:] - totals[:, :-7]
    first_days = np.argmax(weekly, axis=1)
    middle = history.daily.index[0] + pd.Timedelta(days=3)
    row: dict[str, Any] = {"start": fitted.observed.start, "peak_passed": np.mean(first_days <= (date - middle).days)}
    for name, level in (("peak_date", 0.5), ("peak_lower90", 0.05), ("peak_upper90", 0.95)):
        day = int(np.quantile(first_days, level, method="nearest"))
        row[name] = middle + pd.Timedelta(days=day) if day < weekly.shape[1] - 14 else pd.NaT
    one_year = with_interval("one_year", history.latest + future.sum(axis=1))
    final = with_interval("final_size", np.ravel(fitted.parameters.zeta) * fitted.observed.population)
    before, last = steady.iloc[-14:-7].sum(), steady.iloc[-7:].sum()
    if last > _RISING * before + 3 * np.sqrt(last):
        caution = "Counts are rising fast. The growth curve expects growth to slow, so its peak may be far too early."
        row["message"] = f"{message} {caution}".strip()
    return row | {name: round(value) for name, value in (one_year | final).items()}
