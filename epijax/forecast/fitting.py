"""`fit` and `backtest`: a forecast for every location, from the last day of the data or from past dates."""

from collections.abc import Iterator, Mapping
from dataclasses import replace
from functools import partial
from typing import Any

import pandas as pd

from epijax.data import Counts, Series
from epijax.errors import InputError, require_number
from epijax.forecast.forecaster import Forecaster, Origin
from epijax.forecast.history import late_reports
from epijax.forecast.records import record_of
from epijax.forecast.related import Related, Sources, aligned, related_to
from epijax.forecast.result import ForecastFit
from epijax.forecast.settings import Settings
from epijax.forecast.tables import forecast_tables, scored
from epijax.nowcast.correction import Reported, with_late_reports
from epijax.options import given_to, takes
from epijax.results.record import Record
from epijax.scoring.backtests import Replay, known_on, last_date
from epijax.scoring.comparison import Others, choose_baseline, other_models
from epijax.scoring.later_data import matched, require_counts
from epijax.scoring.result import Backtest, scores_record

_DAY, _WEEK = pd.Timedelta(days=1), pd.Timedelta(days=7)


@takes(Settings)
def fit(
    counts: Reported,
    *,
    signal: Sources = None,
    history: Sources = None,
    above: float | None = None,
    peak: bool = False,
    long_run: bool = False,
    progress: bool = True,
    **options: Any,
) -> ForecastFit:
    """Forecast each location. The paper's model is `window=0, pool=1, drift=False`.

    Args:
        counts: what `epijax.read` returns, or triangles or a nowcast. The forecast date is the last day in it.
        signal: another series for the same places, or a list of them: what `epijax.read` returns, a file, or
            "FILE:COLUMN". Its lead and weight are learned, and its earlier years count as a history's do.
        history: the same for longer relatives, such as ILINet, of which only the earlier years are used.
        above, peak: whether the run also holds and shows `chance_above(above)` and `peak()`.
        long_run: whether the report shows the curve's peak, total after a year and final size.
    """
    if not (was_counts := isinstance(counts, Counts)):
        counts = with_late_reports(counts, nowcast=options.get("nowcast"), seed=options.get("seed", 0))
    require_counts("counts", counts)
    assert isinstance(counts, Counts)
    settings = Settings.choose(counts, options)
    if above is not None:
        require_number("above", above, 0)
    related = related_to(counts, signal, history, settings.method)
    known = late_reports(counts, settings.nowcast if was_counts else False, settings.seed)
    # A forecast is made when its data come out, which is within a week of their last day.
    others, notes = aligned(related, known, min([last_date(known) + _WEEK - _DAY, *known.vintages[-1:]]))
    if empty := [one.name for one in others if one.weeks.last_valid_index() is None]:
        raise InputError(f"The {empty[0]} has no week by the data's last day. Give one that covers earlier dates.")
    known = replace(known, inputs={**known.inputs, **_inputs(related)}, warnings=(*known.warnings, *notes))
    forecaster = Forecaster(Origin(last_date(known), list(known), known, others), settings, progress=progress)
    return ForecastFit(record_of(forecaster, known, {"above": above, "peak": peak, "long_run": long_run}))


def _inputs(related: list[Related]) -> dict[str, str]:
    return {file: digest for one in related for file, digest in one.inputs.items()}


@takes(Settings, Replay)
def backtest(
    counts: Counts,
    *,
    signal: Sources = None,
    history: Sources = None,
    truth: Counts | None = None,
    compare: Others = (),
    baseline: str | None = None,
    hub_target: str | None = None,
    **options: Any,
) -> Backtest:
    """Score the forecasts that `fit` would have made on past dates.

    If the counts have vintages, each forecast sees only the newest one of its date, and the dates start on the
    Saturday of the first. They end on the last that leaves something to score.

    Args:
        signal, history: as for `fit`. Each is read as it stood on each date.
        truth: the counts to score against; the newest in `counts` unless given.
        compare: other models' forecasts to score too: a hub's files or folders, or `read_model_output`'s table.
        baseline: the model that weekly scores are divided by; the hub's own, or else "flat", unless given.
        hub_target: which of the other models' targets the counts are, if the data do not say.
    """
    require_counts("counts", counts)
    settings, replay = Settings.choose(counts, options), Replay(**given_to(Replay, options))
    truth = counts if truth is None else truth
    later = matched({name: series.population for name, series in counts.items()}, truth, settings.shown())
    latest = min(last_date(truth) - pd.Timedelta(days=min(settings.horizon, 7)), last_date(counts))
    dates = replay.forecast_dates(counts, latest)
    rounds = [dates[0] - _WEEK, dates[-1] + _WEEK]
    others = other_models(compare, hub_target or counts.target, rounds)
    choose_baseline(others, baseline)
    related, notes = related_to(counts, signal, history, settings.method), []

    def origins() -> Iterator[tuple[pd.Timestamp, Origin]]:
        for day, known in known_on(counts, dates, latest):
            known = late_reports(known, settings.nowcast, settings.seed)
            published = known.vintages[-1] if known.vintages else None
            weeks, noted = aligned(related, known, published or day)
            notes.extend(noted)
            lacking = {name: "The vintage lacks this location." for name in counts if name not in known.series}
            yield day, Origin(day, list(counts), dict(known), weeks, lacking, published)

    def finish(parts: list[Record]) -> Backtest:
        used = settings.shown() | replay.shown(dates) | {"on_vintages": bool(counts.vintages)}
        more = {f"truth: {name}": digest for name, digest in truth.inputs.items() if truth is not counts}
        inputs, warnings = {**counts.inputs, **more, **_inputs(related)}, (*counts.warnings, *truth.warnings, *notes)
        about = Record(used, settings.seed, inputs, warnings)
        return Backtest(scores_record(about, parts, later, others, baseline))

    return replay.run(partial(_forecast_from, dict(later), settings), origins(), finish, "backtest")


def _forecast_from(later: Mapping[str, Series], settings: Settings, origin: Origin) -> Record:
    tables = forecast_tables(Forecaster(origin, settings), long_run=False)
    return scored(tables, later, origin.date, settings.horizon)
