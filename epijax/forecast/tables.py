"""A forecast's tables, from its simulated paths."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from epijax.data import Series
from epijax.forecast.curve.long_run import long_run, with_interval
from epijax.forecast.forecaster import Forecaster
from epijax.forecast.history import History
from epijax.forecast.paths import Paths
from epijax.scoring.backtests import saturday_from
from epijax.scoring.quantiles import quantile_table

_QUANTILE_TYPES = {"location": "str", "date": "datetime64[us]", "quantile": float, "value": float}
COLUMNS: dict[str, dict[str, Any]] = {
    "forecast": _QUANTILE_TYPES,
    "daily": _QUANTILE_TYPES,
    "ahead": _QUANTILE_TYPES,
    "hubverse": {
        "reference_date": "datetime64[us]",
        "target": "str",
        "horizon": int,
        "location": "str",
        "target_end_date": "datetime64[us]",
        "output_type": "str",
        "output_type_id": float,
        "value": float,
    },
    "observed": {
        "location": "str",
        "date": "datetime64[us]",
        **dict.fromkeys(("daily", "cumulative", "new"), float),
        "span": int,
    },
    "summary": {
        **dict.fromkeys(("location", "status", "message"), "str"),
        **dict.fromkeys(("rhat", "ess", "population"), float),
        **dict.fromkeys(("start", "last_report"), "datetime64[us]"),
        **dict.fromkeys(("latest", "forecast", "forecast_lower90", "forecast_upper90"), float),
        **dict.fromkeys(("peak_date", "peak_lower90", "peak_upper90"), "datetime64[us]"),
        **dict.fromkeys(("peak_passed", "one_year", "one_year_lower90", "one_year_upper90"), float),
        **dict.fromkeys(("final_size", "final_size_lower90", "final_size_upper90"), float),
        "method": "str",
        "revision": float,
    },
}
_RISING = 1.5  # times the week before


def assemble(name: str, parts: list[pd.DataFrame]) -> pd.DataFrame:
    """A table with all of its columns and their types, even if no location has rows."""
    table = pd.concat(parts, ignore_index=True) if parts else pd.DataFrame()
    types = COLUMNS[name]
    blank = {column: pd.Series(index=table.index, dtype=types[column]) for column in types.keys() - set(table)}
    return table.assign(**blank)[list(types)].astype(types)


def forecast_tables(forecaster: Forecaster) -> dict[str, pd.DataFrame]:
    date, settings = forecaster.date, forecaster.settings
    dates = pd.date_range(date, periods=settings.horizon + 1)[1:]
    summary = {name: forecaster.describe(name) for name in forecaster.locations}
    parts: dict[str, list[pd.DataFrame]] = {name: [] for name in COLUMNS}
    for paths in forecaster.paths(dates[-1]):
        history = paths.history
        keys, totals = {"location": history.location, "date": dates}, paths.total(dates)
        parts["forecast"].append(quantile_table(totals, keys))
        parts["daily"].append(quantile_table(paths.new[:, (dates - history.last_report).days.to_numpy() - 1], keys))
        # Late reports move the totals, so the new count since the last report can no longer be read from them.
        if paths.late.any():
            parts["ahead"].append(quantile_table(paths.ahead(dates), keys))
        parts["hubverse"].append(_hubverse(paths, hub_weeks(date, settings.horizon), settings.measure))
        parts["observed"].append(_observed(history))
        row = summary[history.location]
        row |= {"population": history.series.population, "last_report": history.last_report, "latest": history.latest}
        row |= {"revision": np.median(paths.late.sum(axis=1)), **with_interval("forecast", totals[:, -1])}
        row |= _curve_columns(forecaster, history, str(row["message"]))
    parts["summary"] = [pd.DataFrame(list(summary.values()))]
    tables = {name: assemble(name, rows) for name, rows in parts.items() if rows or name != "ahead"}
    return {name: table.round({"value": 3}) for name, table in tables.items()}


def hub_weeks(date: pd.Timestamp, horizon: int, published: pd.Timestamp | None = None) -> pd.DatetimeIndex:
    """The Saturdays within `horizon` days, from the reference date: the first after the data end and come out."""
    reference = saturday_from(max(date + pd.Timedelta(days=1), published or date))
    return pd.date_range(reference, date + pd.Timedelta(days=horizon), freq="7D")


def week_keys(location: str, ends: pd.DatetimeIndex) -> dict[str, Any]:
    return {
        "location": location,
        "reference_date": ends.min(),
        "horizon": np.arange(len(ends)),
        "target_end_date": ends,
    }


def target_noun(measure: str) -> str:
    """The measure as the 2020 Forecast Hub named it, if it had it."""
    return {"cases": "case", "deaths": "death"}.get(measure, measure)


def series_from(tables: Mapping[str, pd.DataFrame]) -> dict[str, Series]:
    """The series that the forecast saw, back from its tables."""
    populations = tables["summary"].set_index("location")["population"]
    found = {}
    for location, rows in tables["observed"].groupby("location", sort=False):
        name, new = str(location), rows["new"].to_numpy(float)
        before = round(float(rows["cumulative"].iloc[0] - np.nan_to_num(new[0])), 6)
        people = None if pd.isna(populations[name]) else float(populations[name])
        found[name] = Series(name, pd.DatetimeIndex(rows["date"]), new, rows["span"].to_numpy(int), new, before, people)
    return found


def _observed(history: History) -> pd.DataFrame:
    series, days = history.series, len(history.daily)
    columns = {"cumulative": series.cumulative[:days], "new": series.new[:days], "span": series.span[:days]}
    return pd.DataFrame(
        {"location": history.location, "date": history.daily.index, "daily": history.daily.array, **columns}
    )


def _curve_columns(forecaster: Forecaster, history: History, message: str) -> dict[str, Any]:
    fitted = forecaster.curves.get(history.location)
    if fitted is None:
        return {}
    columns = {"start": fitted.observed.start, **long_run(fitted, forecaster.date, forecaster.settings.seed)}
    before, last = history.steady.iloc[-14:-7].sum(), history.steady.iloc[-7:].sum()
    if last > _RISING * before + 3 * np.sqrt(last):
        caution = "Counts are rising fast. The growth curve expects growth to slow, so its peak may be far too early."
        columns["message"] = f"{message} {caution}".strip()
    return columns


def _hubverse(paths: Paths, ends: pd.DatetimeIndex, measure: str) -> pd.DataFrame:
    keys, noun = week_keys(paths.history.location, ends), target_noun(measure)
    targets = {f"wk inc {noun}": paths.weeks(ends), f"cum {noun}": np.maximum(paths.total(ends), 0)}
    rows = pd.concat([quantile_table(draws, {**keys, "target": target}) for target, draws in targets.items()])
    rows = rows.sort_values("horizon", kind="stable").rename(columns={"quantile": "output_type_id"})
    return rows.assign(output_type="quantile")
