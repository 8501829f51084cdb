"""What was known on past dates, and what happened after them."""

from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np
import pandas as pd

from epijax.data import Counts, Series
from epijax.data.tables.dates import parse_date
from epijax.errors import InputError, require_number

_SATURDAY = 5


def saturday_from(date: pd.Timestamp) -> pd.Timestamp:
    """The end of the hub week that holds `date`."""
    return date + pd.Timedelta(days=(_SATURDAY - date.day_of_week) % 7)


def schedule(counts: Counts, first: Any, last: Any, every: int, latest: pd.Timestamp) -> pd.DatetimeIndex:
    """The dates of a backtest, up to `latest`. With vintages they are Saturdays from the first one, unless given."""
    require_number("every", every, 1, whole=True)
    if first is None and not counts.vintages:
        raise InputError("A backtest needs its first forecast date. Give it with --first YYYY-MM-DD.")
    begin = saturday_from(counts.vintages[0]) if first is None else parse_date(first, "first")
    end = latest if last is None else min(parse_date(last, "last"), latest)
    if begin > end:
        raise InputError(
            f"first is {begin:%Y-%m-%d}, but the last forecast date that can be scored is {end:%Y-%m-%d}. "
            "Give an earlier one."
        )
    return pd.date_range(begin, end, freq=pd.Timedelta(days=every))


def replay(counts: Counts, dates: pd.DatetimeIndex) -> Iterator[tuple[pd.Timestamp, Counts]]:
    """The counts as they were known on each date: its newest vintage, or without vintages, the days up to it."""
    for date in dates:
        then = counts.as_of(date) if counts.vintages else counts
        has_later_days = any(len(series.dates) and series.dates[-1] > date for series in then.values())
        yield date, then.until(date) if has_later_days else then


def weekly_truth(truth: Mapping[str, Series], ends: pd.DatetimeIndex) -> pd.DataFrame:
    """What was `observed` in each location in the week up to each `target_end_date`.

    It is NaN if the week has an unknown day, or shares a report with another week.
    """
    parts = []
    for name, series in truth.items():
        days = pd.date_range(ends.min() - pd.Timedelta(days=7), ends.max())
        reported = pd.Series(series.reported, series.dates).reindex(days).to_numpy()
        unknown = pd.Series(series.unknown, series.dates).reindex(days, fill_value=True).to_numpy(bool)
        last = days.get_indexer(ends)
        inside = last[:, None] - np.arange(7)
        is_whole = (
            np.isfinite(reported[last]) & (np.isfinite(reported) | unknown)[last - 7] & ~unknown[inside].any(axis=1)
        )
        observed = np.where(is_whole, np.nansum(reported[inside], axis=1), np.nan)
        parts.append(pd.DataFrame({"location": name, "target_end_date": ends, "observed": observed}))
    return pd.concat(parts, ignore_index=True)
