"""Our weekly forecasts scored beside other models', as a hub would score them."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from os import PathLike
from typing import TypeAlias

import numpy as np
import pandas as pd

from epijax.data import Series
from epijax.errors import InputError, require_choice
from epijax.results.record import Record
from epijax.scoring.backtests import week_keys, weekly_truth
from epijax.scoring.baseline import flat_weeks
from epijax.scoring.hubs.model_output import read_model_output
from epijax.scoring.later_data import state_named
from epijax.scoring.quantiles import long_table
from epijax.scoring.scores import calibration, compare, score

OURS, FLAT = "epijax", "flat"
_KEYS = ["location", "reference_date", "horizon", "target_end_date"]
_WEEK = pd.Timedelta(days=7)
Others: TypeAlias = Sequence[str | PathLike[str]] | str | PathLike[str] | pd.DataFrame


def flat_rows(location: str, daily: pd.Series, before: float, ends: pd.DatetimeIndex) -> pd.DataFrame:
    """The flat baseline's quantile table for the weeks that end on `ends`."""
    steps = -(-(ends - daily.index[-1]).days.to_numpy() // 7)
    quantiles = flat_weeks(daily.to_numpy(), steps.max(initial=1), before=before)
    return long_table(quantiles[steps - 1], week_keys(location, ends))


def other_models(others: Others, target: str | None, rounds: Sequence[pd.Timestamp]) -> pd.DataFrame:
    """A quantile table of the models to compare with, from their files unless it is one.

    A round that is dated between two weeks' ends, as RespiCast's are, takes the earlier as its reference date.
    """
    columns = ["model", *_KEYS, "quantile", "value"]
    if isinstance(others, pd.DataFrame):
        for name in columns:
            require_choice("column of compare,", name, others.columns)
    elif paths := [others] if isinstance(others, str | PathLike) else list(others):
        days = pd.date_range(min(rounds), max(rounds) + pd.Timedelta(days=6))
        others = read_model_output(*paths, target=target or None, rounds=days)
    else:
        return pd.DataFrame(columns=columns)
    ends = pd.to_datetime(others["target_end_date"])
    weeks = -((pd.to_datetime(others["reference_date"]) - ends).dt.days // 7)
    return others[columns].assign(horizon=weeks, reference_date=ends - weeks * _WEEK)


def choose_baseline(others: pd.DataFrame, baseline: str | None) -> str:
    """The one named, or else the hub's own if it is among the models, or else ours."""
    models = sorted(others["model"].unique(), key=len)
    if clash := {OURS, FLAT} & set(models):
        raise InputError(f"A model to compare with is named {clash.pop()}, like one of ours. Rename its file.")
    chosen = baseline or next((name for name in models if name.lower().endswith("baseline")), FLAT)
    require_choice("baseline", chosen, [*models, FLAT, OURS])
    return chosen


def score_weeks(
    dates: Sequence[Record], truth: Mapping[str, Series], others: Others, baseline: str | None, target: str | None
) -> Record:
    """Every model is scored on the weeks that we forecast, and no others. The details name the baseline."""
    own = [date.tables[model].assign(model=model) for model in (OURS, FLAT) for date in dates if model in date.tables]
    nothing = Record({}, details={"baseline": FLAT})
    if not own or not truth:
        return nothing
    forecasts = pd.concat(own, ignore_index=True)
    weeks = forecasts[_KEYS].drop_duplicates()
    theirs = other_models(others, target, list(weeks["reference_date"].unique()))
    chosen = choose_baseline(theirs, baseline)
    outcomes = weekly_truth(truth, pd.DatetimeIndex(np.unique(weeks["target_end_date"]))).dropna()
    weeks = weeks.merge(outcomes[["location", "target_end_date"]])
    if weeks.empty:
        unscored = ("No week has an outcome, so no other model is scored.",)
        return replace(nothing, warnings=unscored) if len(theirs) else nothing
    warnings: tuple[str, ...] = ()
    if len(theirs):
        names = {state.name: name for name in truth if (state := state_named(name))}
        names |= {series.code: name for name, series in truth.items() if series.code}
        shared = theirs.assign(location=theirs["location"].map(names).fillna(theirs["location"])).merge(weeks)
        if apart := sorted(set(theirs["model"]) - set(shared["model"])):
            warnings = (f"Not scored, having no location and week in common with ours: {', '.join(apart)}.",)
            chosen = FLAT if chosen in apart else chosen
        forecasts = pd.concat([forecasts, shared], ignore_index=True) if len(shared) else forecasts
    forecasts = forecasts[["model", *_KEYS, "quantile", "value"]]
    scores = score(forecasts, outcomes)
    if len(lacking := scores.loc[scores["wis"].isna(), "model"]):
        warnings += (f"{len(lacking)} forecasts lack a quantile and are not scored: {', '.join(lacking.unique())}.",)
    tables = {"weekly_scores": scores, "comparison": compare(scores, chosen)}
    tables["calibration"] = calibration(forecasts, outcomes, "model")
    return Record({}, warnings=warnings, details={"baseline": chosen}, tables=tables)
