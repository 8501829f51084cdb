"""A forecast's tables, from its simulated paths, and their scores."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from epijax.data import Series
from epijax.data.units import Unit
from epijax.forecast.curve.long_run import long_run_columns, with_interval
from epijax.forecast.forecaster import Forecaster
from epijax.forecast.history import History
from epijax.forecast.paths import Paths
from epijax.results.record import Record
from epijax.scoring.backtests import hub_weeks, week_keys
from epijax.scoring.comparison import FLAT, OURS, flat_rows
from epijax.scoring.quantiles import QUANTILES, quantile_table
from epijax.scoring.totals import score_totals, targets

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
        **dict.fromkeys(("revision", "doubt"), float),
    },
}


def assemble(name: str, parts: list[pd.DataFrame]) -> pd.DataFrame:
    """A table with all of its columns and their types, even if no location has rows."""
    table = pd.concat(parts, ignore_index=True) if parts else pd.DataFrame()
    return table.reindex(columns=list(COLUMNS[name])).astype(COLUMNS[name])


def forecast_tables(forecaster: Forecaster, *, long_run: bool = True) -> dict[str, pd.DataFrame]:
    """Counts are forecast as running totals, and anything else as the value of the seven days to each date."""
    date, settings, unit = forecaster.date, forecaster.settings, Unit.parse(forecaster.settings.unit)
    dates = pd.date_range(date, periods=settings.horizon + 1)[1:]
    ends = hub_weeks(date, settings.horizon, forecaster.origin.published, forecaster.weekday)
    summary = {name: forecaster.describe(name) for name in forecaster.origin.locations}
    parts: dict[str, list[pd.DataFrame]] = {name: [] for name in COLUMNS}
    for paths in forecaster.paths(dates[-1]):
        history, name = paths.history, paths.history.location
        keys, values = {"location": name, "date": dates}, paths.total(dates) if unit.is_count else paths.weeks(dates)
        parts["forecast"].append(quantile_table(values, keys))
        parts["daily"].append(quantile_table(paths.days(dates), keys))
        # Otherwise the new count since the last report can be read from the totals.
        if paths.late.any() or not unit.is_count:
            parts["ahead"].append(quantile_table(paths.ahead(dates), keys))
        parts["hubverse"].append(_hubverse(paths, ends, settings.measure))
        parts["observed"].append(_observed(history))
        row = summary[name]
        row |= {"population": history.series.population, "last_report": history.last_report, "latest": history.latest}
        row |= {"revision": np.median(paths.late.sum(axis=1)), **with_interval("forecast", values[:, -1])}
        if long_run and "curve" in forecaster.members(name):
            row |= long_run_columns(forecaster.curves[name], date, str(row["message"]))
    parts["summary"] = [pd.DataFrame(list(summary.values()))]
    tables = {name: assemble(name, rows) for name, rows in parts.items() if rows or name != "ahead"}
    return {
        name: table.round({"value": 3}) if unit.is_count else table.assign(unit=str(unit))
        for name, table in tables.items()
    }


def scored(tables: Mapping[str, pd.DataFrame], later: Mapping[str, Series], date: pd.Timestamp, horizon: int) -> Record:
    """One forecast's part of a backtest. It is scored on new counts, so that revised history does no harm."""
    totals, flat, why_not = [], [], {}
    weeks = weekly_table(tables["hubverse"])
    ends = pd.DatetimeIndex(weeks["target_end_date"].unique())
    observed, forecast = by_location(tables["observed"]), by_location(tables["forecast"])
    since = by_location(tables["ahead"]) if "ahead" in tables else {}
    for row in tables["summary"].to_dict("records"):
        name = row["location"]
        why_not[name] = (
            "The later data lack this location." if name not in later else "" if name in observed else row["message"]
        )
        if why_not[name]:
            continue
        seen, days = observed[name].set_index("date")["daily"], targets(later[name], date, horizon)
        ahead = by_date(since[name], name) if name in since else by_date(forecast[name], name) - row["latest"]
        # Only a count is taken to have risen from zero.
        before = round(row["latest"] - seen.sum(), 3) if later[name].unit.is_count else np.inf
        rows = score_totals(later[name], date, seen, days, ahead.loc[days].to_numpy(), before=before)
        totals.append(rows.assign(location=name, status=row["status"]))
        flat.append(flat_rows(name, seen, before, ends))
    found = {"totals": totals, FLAT: flat, OURS: [weeks[weeks["location"].isin(list(later))]]}
    filled = {name: [table for table in parts if len(table)] for name, parts in found.items()}
    return Record({}, details=why_not, tables={name: pd.concat(parts) for name, parts in filled.items() if parts})


def weekly_table(hubverse: pd.DataFrame) -> pd.DataFrame:
    """The quantile table of each week's own value."""
    weeks = hubverse[hubverse["target"].str.startswith("wk inc")].rename(columns={"output_type_id": "quantile"})
    return weeks.drop(columns=["target", "output_type", "unit"], errors="ignore")


def by_location(table: pd.DataFrame) -> dict[Any, pd.DataFrame]:
    return dict(iter(table.groupby("location")))


def by_date(table: pd.DataFrame, location: str, column: str = "date") -> pd.DataFrame:
    """A location's quantiles, with a row for each date and a column for each level."""
    rows = table[table["location"] == location]
    dates = pd.DatetimeIndex(rows[column].iloc[:: len(QUANTILES)])
    return pd.DataFrame(np.reshape(rows["value"].to_numpy(), (-1, len(QUANTILES))), dates, QUANTILES)


def series_from(tables: Mapping[str, pd.DataFrame], unit: Unit, late: Mapping[str, np.ndarray]) -> dict[str, Series]:
    """The series that the forecast saw, back from its tables and its draws of `late` reports."""
    populations = tables["summary"].set_index("location")["population"]
    found = {}
    for location, rows in tables["observed"].groupby("location", sort=False):
        name, new = str(location), rows["new"].to_numpy(float)
        before = round(float(rows["cumulative"].iloc[0] - np.nan_to_num(new[0])), 6)
        people = None if pd.isna(populations[name]) else float(populations[name])
        dates, span = pd.DatetimeIndex(rows["date"]), rows["span"].to_numpy(int)
        eventual = new[-late[name].shape[1] :] + late[name] if name in late else None
        found[name] = Series(name, dates, new, span, new, before, people, eventual=eventual, unit=unit)
    return found


def _observed(history: History) -> pd.DataFrame:
    series, days = history.series, len(history.daily)
    columns = {"cumulative": series.cumulative[:days], "new": series.new[:days], "span": series.span[:days]}
    return pd.DataFrame(
        {"location": history.location, "date": history.daily.index, "daily": history.daily.array, **columns}
    )


def _hubverse(paths: Paths, ends: pd.DatetimeIndex, measure: str) -> pd.DataFrame:
    """Counts of cases and deaths are named as the 2020 Forecast Hub named them."""
    keys, unit = week_keys(paths.history.location, ends), paths.history.series.unit
    noun = {"cases": "case", "deaths": "death"}.get(measure, measure) if unit.is_count else unit.label(measure)
    targets = {f"wk inc {noun}": paths.weeks(ends)}
    targets |= {f"cum {noun}": np.maximum(paths.total(ends), 0)} if unit.is_count else {}
    rows = pd.concat([quantile_table(draws, {**keys, "target": target}) for target, draws in targets.items()])
    rows = rows.sort_values("horizon", kind="stable").rename(columns={"quantile": "output_type_id"})
    return rows.assign(output_type="quantile")
