"""`backtest`: nowcasts from past dates, scored against what the counts became."""

from collections.abc import Mapping, Sequence
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from epijax import scoring
from epijax.data.triangles.triangle import Triangles, latest
from epijax.errors import InputError, require_number
from epijax.nowcast import longest_delay, plots
from epijax.nowcast.locations import nowcast_of
from epijax.nowcast.result import CREDIT
from epijax.nowcast.settings import Data, Settings, triangles_of
from epijax.nowcast.tables import sums
from epijax.options import given_to, takes
from epijax.results.record import Record
from epijax.results.result import only_or_named
from epijax.scoring.backtests import Replay, Scored

_DEFAULT_DATES = 12


class NowcastBacktest(Scored):
    """Scores of past nowcasts, beside those of the counts as they were reported: the `model` of each row."""

    _kind = "nowcast-backtest"
    _title = "Backtest of the nowcast"
    _credit = CREDIT

    def plot(self, location: str | None = None) -> Figure:
        """One location's nowcasts of its newest date, the first unless given, and the scores of all."""
        newest = self._record.tables["newest"]
        name = only_or_named("location", location or newest["location"].iloc[0], list(newest["location"].unique()))
        by_age = scoring.compare(self.scores, "reported", "days_back")
        return plots.backtest(name, newest[newest["location"] == name], by_age, self._record.tables["calibration"])

    def _answer(self) -> list[str]:
        row = scoring.compare(self.scores, "reported").set_index("model").loc["nowcast"]
        return [
            f"Past nowcasts had {row['wis_ratio']:.2f} of the error of the uncorrected counts, and "
            f"{row['coverage95']:.0%} of outcomes lay inside their 95% intervals."
        ]

    def _notes(self) -> list[str]:
        return ["Each nowcast saw only the reports up to its date. Dates that are nearly complete raise the coverage."]


@takes(Settings, Replay)
def backtest(
    data: Data,
    *,
    days_back: int = 28,
    quantiles: Sequence[float] = tuple(scoring.QUANTILES.tolist()),
    truth: pd.DataFrame | None = None,
    **options: Any,
) -> NowcastBacktest:
    """Nowcast on past dates from what was known then, and score against the eventual counts.

    Unless given, the dates are the last twelve whose counts are complete.

    Args:
        days_back: each nowcast is scored on the dates up to this many days before its newest.
        truth: columns location, date and observed. Unless given, the newest counts in `data` of the dates that
            have been followed for the longest delay. Those lack what is extrapolated, so `extrapolate` needs a truth.
    """
    require_number("days_back", days_back, 0, 364, whole=True)
    for level in quantiles:
        require_number("A quantile", level, high=0.9999, above=0)
    if truth is None and options.get("extrapolate"):
        raise InputError("The data lack the reports that would be extrapolated. Give a truth, or drop extrapolate.")
    defaults: dict[str, Any] = {"draws": 400, "extrapolate": False if truth is None else None}
    settings, replay = Settings(**defaults | given_to(Settings, options)), Replay(**given_to(Replay, options))
    triangles = triangles_of(data, settings.seed)
    step, longest = triangles.step, longest_delay.choose(triangles, settings.max_delay)[0]
    counted = np.any([~np.isnan(latest(standing)) for standing in triangles.values()], axis=0)
    followed = min(np.flatnonzero(counted)[-1] + 1, len(counted) - (longest if truth is None else 0))
    dates = replay.dates(triangles.report_dates[:followed], step, _DEFAULT_DATES)
    used = settings.shown(step) | replay.shown(dates)
    used |= {"days_back": days_back, "quantiles": sorted({*quantiles, 0.5})}

    def finish(parts: list[Record]) -> NowcastBacktest:
        problems = [problem for part in parts for problem in part.warnings]
        if not (made := [rows for part in parts for rows in part.tables.values()]):
            raise InputError(f"No nowcast could be made. {problems[0]}")
        missing = [f"{len(problems)} nowcasts are missing or unconverged, such as {problems[0]}"] if problems else []
        outcomes = _outcomes(triangles, longest, used["sum_days"] // step) if truth is None else truth
        tables, warnings = _scored(pd.concat(made, ignore_index=True), outcomes), (*triangles.warnings, *missing)
        return NowcastBacktest(Record(used, settings.seed, triangles.inputs, warnings, tables=tables))

    on_one = partial(_nowcast_on, triangles, min(days_back // step, longest - 1), used)
    return replay.run(on_one, zip(dates, dates, strict=True), finish, "nowcast-backtest")


def _outcomes(triangles: Triangles, longest: int, count: int) -> pd.DataFrame:
    complete = slice(len(triangles.dates) - longest)
    frames = [
        pd.Series(latest(standing), triangles.dates).iloc[complete].rolling(count).sum().rename("observed")
        for standing in triangles.values()
    ]
    return pd.concat(frames, keys=list(triangles), names=["location", "date"]).reset_index()


def _nowcast_on(triangles: Triangles, back: int, options: Mapping[str, Any], date: pd.Timestamp) -> Record:
    """Quantiles of one date's nowcasts and of its uncorrected counts. Its warnings say what went wrong."""
    try:
        then = triangles.as_of(date)
        longest, extrapolate, _ = longest_delay.choose(then, options["max_delay"], options["extrapolate"])
    except InputError as error:
        return Record({}, warnings=(f"{date:%Y-%m-%d}: {error}",))
    dates, as_of, count = then.dates[-(back + 1) :], then.report_dates[-1], options["sum_days"] // then.step
    tables, problems = [], []
    chosen = {**options, "max_delay": longest * then.step, "extrapolate": extrapolate}
    chosen["seed"] += as_of.toordinal() % 2**20
    for name in then:
        outcome = nowcast_of(then, chosen, name)
        if outcome.status != "ok":
            problems.append(f"{name} on {as_of:%Y-%m-%d}: {outcome.message}")
        if outcome.eventual is not None:
            reported = latest(then[name])
            for model, paths in (("nowcast", outcome.eventual), ("reported", np.nan_to_num(reported)[None])):
                rows = sums(name, dates, reported, paths, count, options["quantiles"] if model == "nowcast" else [0.5])
                rows = rows.assign(model=model, as_of=as_of, days_back=(dates[-1] - rows["date"]).dt.days)
                tables.append(rows[["model", "location", "as_of", "date", "days_back", "quantile", "value"]])
    return Record({}, warnings=tuple(problems), tables={"quantiles": pd.concat(tables)} if tables else {})


def _scored(quantiles: pd.DataFrame, outcomes: pd.DataFrame) -> dict[str, pd.DataFrame]:
    scores = scoring.score(quantiles, outcomes)
    by_location = scoring.compare(scores, "reported", "location")
    summary = by_location[by_location["model"] == "nowcast"].drop(columns=["model", "log_wis", "log_wis_ratio"])
    own, keys = quantiles[quantiles["model"] == "nowcast"], ["location", "as_of", "date"]
    newest = scores[scores["days_back"] == scores.groupby(["location", "as_of"])["days_back"].transform("min")]
    ends = own[own["quantile"].between(0.025, 0.975)].groupby(keys)["value"].agg(lower="min", upper="max")
    raw = newest[newest["model"] == "reported"].set_index(keys)["median"].rename("reported")
    newest = newest.loc[newest["model"] == "nowcast", [*keys, "median", "observed"]].join(ends, keys).join(raw, keys)
    return {
        "summary": summary.dropna(axis=1, how="all").rename(columns={"forecasts": "nowcasts"}).reset_index(drop=True),
        "scores": scores,
        "newest": newest.reset_index(drop=True),
        "calibration": scoring.calibration(own, outcomes),
    }
