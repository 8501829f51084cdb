"""`backtest`: nowcasts from past dates, scored against what the counts became."""

from collections.abc import Iterator, Mapping, Sequence
from functools import partial
from os import PathLike
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from epijax import scoring
from epijax.batch.dates import each_date
from epijax.data.tables.dates import parse_date
from epijax.data.triangles.triangle import Triangles, latest
from epijax.errors import InputError, require_number
from epijax.nowcast import longest_delay, plots, settings
from epijax.nowcast.locations import nowcast_all, trailing_sums, with_history
from epijax.nowcast.result import CREDIT
from epijax.results import folder
from epijax.results.record import Record
from epijax.results.report import Section
from epijax.results.result import Result, only_or_named

_DEFAULT_DATES = 12


class NowcastBacktest(Result):
    """Scores of past nowcasts, beside those of the counts as they were reported."""

    _kind = "nowcast-backtest"
    _title = "Backtest of the nowcast"
    _credit = CREDIT

    @property
    def summary(self) -> pd.DataFrame:
        """Mean scores by location. `wis_ratio` is over the score of the uncorrected counts: below 1 is a gain."""
        return self._record.tables["summary"].copy()

    @property
    def scores(self) -> pd.DataFrame:
        """A row for each `model` (nowcast or reported), location, `as_of` and date."""
        return self._record.tables["scores"].copy()

    def plot(self, location: str | None = None) -> Figure:
        """One location's nowcasts of its newest date, the first unless given, and the scores of all."""
        newest = self._record.tables["newest"]
        name = only_or_named("location", location or newest["location"].iloc[0], list(newest["location"].unique()))
        by_age = scoring.compare(self.scores, "reported", "days_back")
        return plots.backtest(name, newest[newest["location"] == name], by_age, self._record.tables["calibration"])

    def _sections(self) -> Iterator[Section]:
        meaning = (
            "Each nowcast saw only the reports up to its date. wis is the mean weighted interval score, and wis_ratio "
            "divides it by the error of the uncorrected counts. Dates that are nearly complete raise the coverage."
        )
        yield Section("Scores", [self.summary, meaning, self.plot()])


def backtest(
    data: settings.Data,
    *,
    first: Any = None,
    last: Any = None,
    every: int = 7,
    days_back: int = 28,
    max_delay: int | None = None,
    extrapolate: bool | None = None,
    sum_days: int | None = None,
    quantiles: Sequence[float] = tuple(scoring.QUANTILES.tolist()),
    truth: pd.DataFrame | None = None,
    priors: Mapping[str, Any] | None = None,
    draws: int = 400,
    seed: int = 0,
    workers: int | None = None,
    out: str | PathLike[str] | None = None,
    overwrite: bool = False,
    progress: bool = True,
) -> NowcastBacktest:
    """Nowcast on past dates from what was known then, and score against the eventual counts.

    Args:
        first, last, every: the dates of the nowcasts, `every` days apart. Unless given, the last twelve whose
            counts are complete.
        days_back: each nowcast is scored on the dates up to this many days before its newest.
        truth: columns location, date and observed. Unless given, the newest counts in `data` of the dates that
            have been followed for the longest delay.
        extrapolate: needs a `truth`, as the data's own counts lack what is extrapolated.
        workers: processes that share the dates; unless given, one for each core if the dates are many.
        out: a run folder. Dates are kept there as they finish, and the run is saved there.
        overwrite: replace a finished run in `out`.

    The other options are those of `fit`.
    """
    settings.check(max_delay, draws, seed)
    target = folder.claimed(out, overwrite=overwrite)
    require_number("every", every, 1, whole=True)
    require_number("days_back", days_back, 0, 364, whole=True)
    for level in quantiles:
        require_number("A quantile", level, high=0.9999, above=0)
    if truth is None and extrapolate:
        raise InputError("The data lack the reports that would be extrapolated. Give a truth, or drop extrapolate.")
    extrapolate = False if truth is None else extrapolate
    chosen, triangles = settings.priors_from(priors), settings.triangles_of(data)
    step, levels = triangles.step, sorted({*quantiles, 0.5})
    count, longest = settings.steps_in(sum_days, step), longest_delay.choose(triangles, max_delay)[0]
    dates = _schedule(triangles, 0 if truth is not None else longest, first, last, every)
    outcomes = _outcomes(triangles, longest, count) if truth is None else truth
    options = {"first": f"{dates[0]:%Y-%m-%d}", "last": f"{dates[-1]:%Y-%m-%d}", "every": every, "days_back": days_back}
    options |= {"max_delay": max_delay, "sum_days": count * step, "quantiles": levels, "draws": draws, "priors": chosen}
    options["extrapolate"] = extrapolate
    on_one = partial(_nowcast_on, triangles, min(days_back // step, longest - 1), options, seed)
    labelled = {f"{date:%Y-%m-%d}": date for date in dates}
    with each_date(on_one, labelled, out=target, workers=workers, progress=progress) as parts:
        problems = [problem for part in parts for problem in part.warnings]
        if not (made := [table for part in parts for table in part.tables.values()]):
            raise InputError(f"No nowcast could be made. {problems[0]}")
        missing = [f"{len(problems)} nowcasts are missing or unconverged, such as {problems[0]}"] if problems else []
        tables = _scored(pd.concat(made, ignore_index=True), outcomes)
        result = NowcastBacktest(
            Record(options, seed, triangles.inputs, (*triangles.warnings, *missing), tables=tables)
        )
        if target is not None:
            result.save(target, overwrite=overwrite)
    return result


def _schedule(triangles: Triangles, wait: int, first: Any, last: Any, every: int) -> pd.DatetimeIndex:
    """Report dates, the last of which by default is followed by `wait` more."""
    counted = np.any([~np.isnan(latest(standing)) for standing in triangles.values()], axis=0)
    days = triangles.report_dates[: min(np.flatnonzero(counted)[-1] + 1, len(counted) - wait)]
    if first is not None:
        days = days[days >= parse_date(first, "first")]
    if last is not None:
        days = days[days <= parse_date(last, "last")]
    if not len(days):
        raise InputError(
            f"No date is left to backtest: the reports run from {triangles.report_dates[0]:%Y-%m-%d} to "
            f"{triangles.report_dates[-1]:%Y-%m-%d}, and a count is complete after {wait * triangles.step} days. "
            "Give an earlier --first, a later --last or a smaller --max-delay."
        )
    stride = max(every // triangles.step, 1)
    return (days[::stride] if first is not None else days[::-stride][:_DEFAULT_DATES][::-1]).unique()


def _outcomes(triangles: Triangles, longest: int, count: int) -> pd.DataFrame:
    complete = slice(len(triangles.dates) - longest)
    frames = [
        pd.Series(latest(standing), triangles.dates).iloc[complete].rolling(count).sum().rename("observed")
        for standing in triangles.values()
    ]
    return pd.concat(frames, keys=list(triangles), names=["location", "date"]).reset_index()


def _nowcast_on(triangles: Triangles, back: int, options: Mapping[str, Any], seed: int, date: pd.Timestamp) -> Record:
    """Quantiles of one date's nowcasts and of its uncorrected counts. Its warnings say what went wrong."""
    try:
        then = triangles.as_of(date)
        longest, extrapolate, _ = longest_delay.choose(then, options["max_delay"], options["extrapolate"])
    except InputError as error:
        return Record({}, warnings=(f"{date:%Y-%m-%d}: {error}",))
    dates, as_of, count = then.dates[-(back + 1) :], then.report_dates[-1], options["sum_days"] // then.step
    tables, problems = [], []
    own_seed = seed + as_of.toordinal() % 2**20
    for name, outcome in nowcast_all(then, longest, extrapolate, options["priors"], options["draws"], own_seed):
        if outcome.status != "ok":
            problems.append(f"{name} on {as_of:%Y-%m-%d}: {outcome.message}")
        if outcome.eventual is not None:
            reported = latest(then[name])
            for model, paths in (("nowcast", outcome.eventual), ("reported", np.nan_to_num(reported)[None])):
                sums = trailing_sums(with_history(reported, paths, len(dates) + count - 1), count)
                known = ~np.isnan(sums[0])
                keys = {"model": model, "location": name, "as_of": as_of, "date": dates[known]}
                keys |= {"days_back": (dates[-1] - dates[known]).days}
                levels = options["quantiles"] if model == "nowcast" else [0.5]
                tables.append(scoring.quantile_table(sums[:, known], keys, levels))
    return Record({}, warnings=tuple(problems), tables={"quantiles": pd.concat(tables)} if tables else {})


def _scored(table: pd.DataFrame, outcomes: pd.DataFrame) -> dict[str, pd.DataFrame]:
    scores = scoring.score(table, outcomes)
    by_location = scoring.compare(scores, "reported", "location")
    summary = by_location[by_location["model"] == "nowcast"].drop(columns=["model", "log_wis", "log_wis_ratio"])
    own, keys = table[table["model"] == "nowcast"], ["location", "as_of", "date"]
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
