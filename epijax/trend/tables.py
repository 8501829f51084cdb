"""A location's draws and data as the datasets and tables that a run holds."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from epijax.results.locations import bands, overview, unconverged_note
from epijax.results.words import day, with_interval
from epijax.trend import gaussian, likelihood, observations

LATEST_COLUMNS = (
    *("latest_date", "R", "R_lower95", "R_upper95", "R_quantity", "growth", "growth_lower95", "growth_upper95"),
    *("chance_growing", "doubling_days", "halving_days", "incomplete_from"),
)
SUMMARY_COLUMNS = (
    *("location", "status", "message", "waves", "log_likelihood", "log_evidence", "rhat", "ess"),
    *("first_date", "days", "total", "population", "days_off", "days_judged", *LATEST_COLUMNS, "method"),
)
WHOLE_COLUMNS = ("waves", "days", "days_off", "days_judged")
# These are most of a posterior's bulk. They mean little one by one, and float32 is far finer than their spread.
BULKY_AXES = ("knot", "weekday_knot", "fortnight", "day")
_AXES = {**likelihood.SITES, **gaussian.SITES, "size": ("wave",), "weekday": ("day_of_week",), "luck": ("fortnight",)}
_AXES |= dict.fromkeys(("log_R", "daily", "cases"), ("day",))
_LABELS = {"regime": ["calm", "noisy"], "day_of_week": ["Mon", "Tue", "Wed", "Thu", "Fri", "Sat", "Sun"]}


def posterior_dataset(values: Mapping[str, np.ndarray]) -> xr.Dataset:
    """From arrays laid out (chain, draw, ...)."""
    axes = {name: ("chain", "draw", *_AXES.get(name, ())) for name in values}
    found = xr.Dataset(
        {
            name: (axes[name], np.asarray(value, np.float32 if set(axes[name]) & set(BULKY_AXES) else float))
            for name, value in values.items()
        }
    )
    labels = {**_LABELS, "wave": 1 + np.arange(found.sizes.get("wave", 0))}
    return found.assign_coords({axis: labels.get(str(axis), np.arange(size)) for axis, size in found.sizes.items()})


def by_date(posterior: xr.Dataset, paths: Mapping[str, np.ndarray], dates: Any) -> xr.Dataset:
    """From arrays laid out (draw, date), with the chains of `posterior` end to end."""
    shape = (posterior.sizes["chain"], posterior.sizes["draw"], -1)
    return xr.Dataset(
        {quantity: (("chain", "draw", "date"), path.reshape(shape)) for quantity, path in paths.items()},
        {"chain": posterior["chain"], "draw": posterior["draw"], "date": dates},
    )


def modes_table(location: str, point: Mapping[str, np.ndarray]) -> pd.DataFrame:
    """One point's parameters as rows."""
    dataset = posterior_dataset({name: np.asarray(value)[None, None] for name, value in point.items()})
    rows = []
    for name, values in dataset.drop_dims(BULKY_AXES, errors="ignore").isel(chain=0, draw=0).items():
        labels = [f"[{label}]" for label in values[values.dims[0]].to_numpy()] if values.ndim else [""]
        rows += [(location, f"{name}{label}", value) for label, value in zip(labels, np.ravel(values), strict=True)]
    return pd.DataFrame(rows, columns=["location", "parameter", "value"])


def observations_table(name: str, origin: Any, sample: observations.Observations, noisy: np.ndarray) -> pd.DataFrame:
    known = np.flatnonzero(sample.observed)
    day = np.floor(sample.edges[1:][known]).astype(int)
    return pd.DataFrame(
        {
            "location": name,
            "date": origin + pd.to_timedelta(day, unit="D"),
            "day": day,
            "count": sample.counts[known],
            "span": sample.spans[known].astype(int),
            "noisy": noisy[known],
        }
    )


def latest(paths: Mapping[str, np.ndarray], dates: pd.DatetimeIndex) -> dict[str, Any]:
    """The answer at a glance, on the last day that has a growth rate."""
    growth, quantity = paths.get("infection_growth", paths["growth"]), "R" if "R" in paths else "R_sir"
    known = np.flatnonzero(np.isfinite(growth).mean(0) >= 0.9)
    if not len(known):
        return {"latest_date": pd.NaT, "R_quantity": quantity}
    growth, reproduction = growth[:, known[-1]], paths[quantity][:, known[-1]]
    (middle, rate), _, _, (lower, slowest), (upper, fastest) = bands(np.column_stack([reproduction, growth]))
    return {
        **{"latest_date": dates[known[-1]], "R_quantity": quantity},
        **{"R": middle, "R_lower95": lower, "R_upper95": upper},
        **{"growth": rate, "growth_lower95": slowest, "growth_upper95": fastest},
        "chance_growing": (growth > 0).sum() / np.isfinite(growth).sum(),
        "doubling_days": np.log(2) / rate if rate > 0 else np.nan,
        "halving_days": np.log(0.5) / rate if rate < 0 else np.nan,
    }


def at_a_glance(summary: pd.DataFrame) -> pd.DataFrame:
    """The latest figures in words, highest chance of growth first."""

    def date(row: Any) -> str:
        mark = " (incomplete)" if row.incomplete_from <= row.latest_date else ""
        return "" if pd.isna(row.latest_date) else f"{row.latest_date:%Y-%m-%d}{mark}"

    each = list(summary.itertuples())
    figures = {
        "R (95%)": [with_interval((row.R, row.R_lower95, row.R_upper95), ".2f") for row in each],
        "Chance growing": [_chance(row.chance_growing) for row in each],
        "At the median growth": [_pace(row) for row in each],
        "Date": [date(row) for row in each],
    }
    rows = summary.sort_values("chance_growing", ascending=False, kind="stable")
    return overview(rows, pd.DataFrame(figures, summary["location"]))


def answer(summary: pd.DataFrame, measure: str, *, has_imports: bool) -> list[str]:
    """Of one place, or of several and the one most likely to be growing."""
    rows = summary.dropna(subset="chance_growing").sort_values(["chance_growing", "R"], ascending=False)
    if rows.empty:
        return ["No place has a growth rate."]
    measure = f"local {measure}" if has_imports else measure
    row, chances = next(rows.itertuples()), rows["chance_growing"]
    verdict = "growing" if chances.iloc[0] >= 0.9 else "shrinking" if chances.iloc[0] <= 0.1 else "of unclear direction"
    reproduction = "" if pd.isna(row.R) else f" R is {with_interval((row.R, row.R_lower95, row.R_upper95), '.2f')}."
    if verdict == "growing" and row.R_upper95 < 1 and has_imports:
        reproduction += " It grows only because imports do."
    first = (
        f"{unconverged_note(summary, row.location)}{row.location}: the trend of {measure} is {verdict} on "
        f"{day(row.latest_date)}.{reproduction} The chance of growth is {_chance(row.chance_growing)}."
    )
    if len(rows) == 1:
        return [first, "Brackets hold 95% intervals."]
    growing, shrinking = (chances >= 0.9).sum(), (chances <= 0.1).sum()
    unsure = (rows["status"] == "unconverged").sum()
    return [
        f"Of {len(rows)} places, the trend of {measure} is growing in {growing}, shrinking in {shrinking} and unclear "
        f"in {len(rows) - growing - shrinking}, at a chance of "
        f"90%{f'; {unsure} of the fits are UNCONVERGED' * bool(unsure)}.",
        f"{first} No other place is likelier to be growing. Brackets hold 95% intervals.",
    ]


def _pace(row: Any) -> str:
    verb, days = ("doubles", row.doubling_days) if row.growth > 0 else ("halves", row.halving_days)
    return "" if pd.isna(days) else "nearly flat" if days > 365 else f"{verb} in {days:.{int(days < 10)}f} days"


def _chance(share: float) -> str:
    return "" if pd.isna(share) else "over 99%" if share > 0.99 else "under 1%" if share < 0.01 else f"{share:.0%}"
