"""One location's rows of each table, from its simulated paths."""

from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from epijax.forecast import model
from epijax.forecast.batch import Fitted, simulate_counts
from epijax.forecast.observations import Observed
from epijax.forecast.settings import LONGEST_HORIZON, Settings
from epijax.scoring.quantiles import MEDIAN, QUANTILES, interval

_QUANTILE_TYPES = {"location": "str", "date": "datetime64[us]", "quantile": float, "value": float}
COLUMNS: dict[str, dict[str, Any]] = {
    "forecast": _QUANTILE_TYPES,
    "daily": _QUANTILE_TYPES,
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
    "observed": {"location": "str", "date": "datetime64[us]", "daily": float, "cumulative": float},
    "summary": {
        **dict.fromkeys(("location", "status", "message"), "str"),
        **dict.fromkeys(("rhat", "ess", "population"), float),
        **dict.fromkeys(("start", "last_report"), "datetime64[us]"),
        **dict.fromkeys(("latest", "forecast", "forecast_lower90", "forecast_upper90"), float),
        **dict.fromkeys(("peak_date", "peak_lower90", "peak_upper90"), "datetime64[us]"),
        **dict.fromkeys(("peak_passed", "one_year", "one_year_lower90", "one_year_upper90"), float),
        **dict.fromkeys(("final_size", "final_size_lower90", "final_size_upper90"), float),
    },
}
_PEAK_PATHS = 1000
_SATURDAY = 5
_WEEK = pd.Timedelta(days=7)


def assemble(name: str, parts: list[pd.DataFrame]) -> pd.DataFrame:
    """A table with all of its columns and their types, even if no location has rows."""
    table = pd.concat(parts, ignore_index=True) if parts else pd.DataFrame()
    types = COLUMNS[name]
    blank = {column: pd.Series(index=table.index, dtype=types[column]) for column in types.keys() - set(table)}
    return table.assign(**blank)[list(types)].astype(types)


def location_tables(fitted: Fitted, date: pd.Timestamp, settings: Settings) -> dict[str, pd.DataFrame]:
    place = fitted.observed
    dates = pd.date_range(date, periods=settings.horizon + 1)[1:]
    paths = simulate_counts(fitted, settings.seed, dates[-1])
    cumulative = np.quantile(paths[:, -len(dates) :], QUANTILES, axis=0).T
    daily = np.quantile(np.diff(paths)[:, -len(dates) :], QUANTILES, axis=0).T
    final = np.quantile(np.asarray(fitted.parameters.zeta) * place.population, QUANTILES).round()
    summary = {
        "location": place.location,
        "status": fitted.status,
        "message": fitted.message,
        "rhat": fitted.rhat,
        "ess": fitted.ess,
        "population": place.population,
        "start": place.start,
        "last_report": place.last_report,
        "latest": place.latest,
        **_with_interval("forecast", cumulative[-1]),
        **_long_run(fitted, date, settings.seed),
        **_with_interval("final_size", final),
    }
    observed = {"date": place.daily.index, "daily": place.daily.array, "cumulative": place.history.array}
    return {
        "forecast": _long(place.location, dates, cumulative),
        "daily": _long(place.location, dates, daily),
        "hubverse": _hubverse(place, paths, date, settings.measure),
        "observed": pd.DataFrame({"location": place.location, **observed}),
        "summary": pd.DataFrame([summary]),
    }


def posterior(fitted: Fitted, settings: Settings) -> xr.Dataset:
    gamma = model.gamma(fitted.observed.sample.first, fitted.parameters)
    draws = {"gamma": gamma, **fitted.parameters._asdict()}
    if not settings.drift:
        del draws["tau"]
    chains, length = gamma.shape
    return xr.Dataset(
        {name: (("chain", "draw"), np.asarray(values)) for name, values in draws.items()},
        {"chain": np.arange(chains), "draw": np.arange(length)},
    )


def _with_interval(name: str, quantiles: np.ndarray) -> dict[str, Any]:
    lower, upper = interval(quantiles, 90)
    return {name: quantiles[MEDIAN], f"{name}_lower90": float(lower), f"{name}_upper90": float(upper)}


def _long(location: str, dates: pd.DatetimeIndex, quantiles: np.ndarray) -> pd.DataFrame:
    return pd.DataFrame(
        {
            "location": location,
            "date": dates.repeat(len(QUANTILES)),
            "quantile": np.tile(QUANTILES, len(dates)),
            "value": quantiles.ravel().round(3),
        }
    )


def _long_run(fitted: Fitted, date: pd.Timestamp, seed: int) -> dict[str, Any]:
    """The total after a year, and the middle of the highest seven days by then, unless counts still rise."""
    place = fitted.observed
    every = max(fitted.parameters.zeta.size // _PEAK_PATHS, 1)
    paths = simulate_counts(fitted, seed, date + pd.Timedelta(days=LONGEST_HORIZON), every=every)
    future = np.diff(paths)
    past = np.broadcast_to(np.nan_to_num(place.steady.to_numpy()), (len(future), len(place.daily)))
    totals = np.cumsum(np.hstack([np.zeros((len(future), 1)), past, future]), axis=1)
    weekly = totals[:, 7:] - totals[:, :-7]
    first_days = np.argmax(weekly, axis=1)
    middle = place.daily.index[0] + pd.Timedelta(days=3)
    row: dict[str, Any] = {"peak_passed": np.mean(first_days <= (date - middle).days)}
    for name, level in (("peak_date", 0.5), ("peak_lower90", 0.05), ("peak_upper90", 0.95)):
        day = int(np.quantile(first_days, level, method="nearest"))
        row[name] = middle + pd.Timedelta(days=day) if day < weekly.shape[1] - 14 else pd.NaT
    return row | _with_interval("one_year", np.quantile(paths[:, -1], QUANTILES).round())


def _hubverse(place: Observed, paths: np.ndarray, date: pd.Timestamp, measure: str) -> pd.DataFrame:
    """Weeks that end on Saturdays. The first Saturday after `date` is the reference date and horizon 0."""
    reference = date + pd.Timedelta(days=(_SATURDAY - date.day_of_week - 1) % 7 + 1)
    ends = pd.date_range(reference, place.last_report + pd.Timedelta(days=paths.shape[1] - 1), freq=_WEEK)

    def total(day: pd.Timestamp) -> np.ndarray:
        ahead = (day - place.last_report).days
        return paths[:, ahead] if ahead >= 0 else place.latest - place.daily[place.daily.index > day].sum()

    noun = measure.removesuffix("s")
    rows = [
        (reference, target, horizon, place.location, end, "quantile", level, round(max(value, 0), 3))
        for horizon, end in enumerate(ends)
        for target, draws in (
            (f"wk inc {noun}", total(end) - total(end - _WEEK)),
            (f"cum {noun}", total(end)),
        )
        for level, value in zip(QUANTILES, np.quantile(draws, QUANTILES), strict=True)
    ]
    return pd.DataFrame(rows, columns=list(COLUMNS["hubverse"]))
