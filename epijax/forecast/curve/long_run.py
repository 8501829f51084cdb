"""What the growth curve says of the peak, of a year ahead and of the final size."""

from typing import Any

import numpy as np
import pandas as pd

from epijax.forecast.curve.batch import Fitted, simulate_new
from epijax.forecast.settings import LONGEST_HORIZON

_PATHS = 1000


def with_interval(name: str, draws: np.ndarray) -> dict[str, float]:
    """The summary's columns for the median and the 90% interval of `draws`."""
    columns = (name, f"{name}_lower90", f"{name}_upper90")
    return dict(zip(columns, np.quantile(draws, [0.5, 0.05, 0.95]).tolist(), strict=True))


def long_run(fitted: Fitted, date: pd.Timestamp, seed: int) -> dict[str, Any]:
    """Columns of the summary. The peak is the middle of the highest seven days, unless counts still rise in a year."""
    history = fitted.observed.history
    future = simulate_new(fitted, seed, (date - history.last_report).days + LONGEST_HORIZON, _PATHS)
    past = np.broadcast_to(np.nan_to_num(history.steady.to_numpy()), (len(future), len(history.steady)))
    totals = np.cumsum(np.hstack([np.zeros((len(future), 1)), past, future]), axis=1)
    weekly = totals[:, 7:] - totals[:, :-7]
    first_days = np.argmax(weekly, axis=1)
    middle = history.daily.index[0] + pd.Timedelta(days=3)
    row: dict[str, Any] = {"peak_passed": np.mean(first_days <= (date - middle).days)}
    for name, level in (("peak_date", 0.5), ("peak_lower90", 0.05), ("peak_upper90", 0.95)):
        day = int(np.quantile(first_days, level, method="nearest"))
        row[name] = middle + pd.Timedelta(days=day) if day < weekly.shape[1] - 14 else pd.NaT
    one_year = with_interval("one_year", history.latest + future.sum(axis=1))
    final = with_interval("final_size", np.ravel(fitted.parameters.zeta) * fitted.observed.population)
    return row | {name: round(value) for name, value in (one_year | final).items()}
