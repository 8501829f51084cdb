"""`epijax forecast`."""

import sys
from dataclasses import replace
from pathlib import Path
from typing import Annotated, Any, Literal

from cyclopts import Parameter

from epijax.cli.nowcast import read_reported
from epijax.cli.options import Reading, Running
from epijax.errors import InputError
from epijax.studies.study import options_for

_CURVE, _HUB, _BACKTEST = (Parameter(group=name) for name in ("The growth curve", "Hubs", "Backtesting"))
_QUESTIONS, _LIST = Parameter(group="Questions", negative=()), Parameter(negative=(), json_list=False)
# The other options go to the model as they are.
_OWN = ("data", "backtest", "truth", "hub", "model_id", "hub_target", "reference_date", "reading", "running")


def forecast(
    *data: str,
    horizon: int | None = None,
    method: Literal["pooled", "curve", "blend"] | None = None,
    signal: Annotated[list[str] | None, _LIST] = None,
    history: Annotated[list[str] | None, _LIST] = None,
    seasons: bool | None = None,
    outliers: bool | None = None,
    nowcast: bool | None = None,
    draws: int | None = None,
    above: Annotated[float | None, _QUESTIONS] = None,
    peak: Annotated[bool | None, _QUESTIONS] = None,
    long_run: Annotated[bool | None, _QUESTIONS] = None,
    window: Annotated[int | None, _CURVE] = None,
    pool: Annotated[int | None, _CURVE] = None,
    drift: Annotated[bool | None, _CURVE] = None,
    threshold: Annotated[float | None, _CURVE] = None,
    hub: Annotated[Path | None, _HUB] = None,
    model_id: Annotated[str | None, _HUB] = None,
    hub_target: Annotated[str | None, _HUB] = None,
    reference_date: Annotated[str | None, _HUB] = None,
    backtest: Annotated[bool, _BACKTEST, Parameter(negative=())] = False,
    first: Annotated[str | None, _BACKTEST] = None,
    last: Annotated[str | None, _BACKTEST] = None,
    every: Annotated[int | None, _BACKTEST] = None,
    truth: Annotated[str | None, _BACKTEST] = None,
    compare: Annotated[list[Path] | None, _BACKTEST, Parameter(negative=())] = None,
    baseline: Annotated[str | None, _BACKTEST] = None,
    reading: Reading | None = None,
    running: Running | None = None,
) -> None:
    """Forecast counts, rates, shares or levels from the last day of the data, and write a hub's submission.

    Example: `epijax forecast nyt --measure cases --location Virginia --end 2020-10-04 --out runs/virginia`

    Parameters
    ----------
    data
        Files, or sources such as nyt, ctp, jhu or ecdc.
    horizon
        Days to forecast; 28 unless given, or all of a hub's weeks.
    method
        One pooled model of all locations, each one's growth curve, or their blend. Unless given: the curve if you
        give one of its options, the blend for daily counts, or else pooled.
    signal
        FILE or FILE:COLUMN of another series for the same places, such as emergency visits. Repeat for more.
    history
        The same for a longer relative, such as ILINet, of which only the earlier years are used.
    seasons
        Learn from the same time of earlier years; on unless given.
    outliers
        Allow that a report is an error, an outage or a backlog; on unless given.
    nowcast
        Add the reports still to come. Unless given, wherever the data show late reports.
    draws
        Posterior draws in each of four chains; 1000 unless given.
    above
        Give the chance that a week is above this value.
    peak
        Give the week and the size of the peak.
    long_run
        Show the curve's peak, total after a year and final size. Early in an outbreak they are far too low.
    window
        Days of recent data to fit; 56 unless given. The paper fits everything: 0.
    pool
        Days in one observation; 7 unless given. The paper has 1.
    drift
        Let growth wander from the curve; on unless given. The paper has --no-drift.
    threshold
        The sample starts when the count passes this; 15 unless given. The paper has 300 for the whole US.
    hub
        A copy of a Hubverse hub. A submission to it is written under --out, in model-output.
    model_id
        Your TEAM-MODEL at that hub.
    hub_target
        The one target to submit or score. Unless given, the data's own, with its categories and peaks.
    reference_date
        The hub's round; the first after the data unless given.
    backtest
        Refit at past dates, on each one's vintage if the data have them, and score the forecasts.
    first
        The first forecast date of a backtest; with vintages, the Saturday of the first unless given.
    last
        The last forecast date of a backtest.
    every
        Days between the forecast dates of a backtest; 7 unless given.
    truth
        A file to score against; the newest vintage of the data unless given.
    compare
        Other models' forecasts to score too: a file, a folder or a hub. Repeat for more.
    baseline
        The model that weekly scores are divided by; the hub's baseline, or else flat, unless given.
    """
    given: dict[str, Any] = {name: value for name, value in locals().items() if name not in _OWN}
    reading, running = reading or Reading(), running or Running()
    if not backtest and any(value is not None for value in (first, last, every, truth, compare, baseline)):
        raise InputError(
            "--first, --last, --every, --truth, --compare and --baseline belong to a backtest. "
            "Add --backtest, or leave them out."
        )
    if backtest and any(value is not None for value in (above, peak, long_run)):
        raise InputError("--above, --peak and --long-run belong to one forecast. Leave them or --backtest out.")
    if backtest and (hub or model_id or reference_date):
        raise InputError("A backtest writes no submission. To score a hub's models, give --compare in place of --hub.")
    if not backtest and (hub or model_id or hub_target or reference_date) and not (hub and model_id):
        raise InputError("A submission needs both --hub FOLDER and --model-id TEAM-MODEL.")
    if backtest:
        running = replace(running, out=running.folder("backtest"))
    study = running.begin("forecast", kind="backtest" if backtest else None)
    counts: Any = reading.read(data, study) if backtest else read_reported(reading, data, study)

    import epijax.forecast as model

    if backtest:
        # The truth is the latest word on every date, whatever the forecasts may see.
        later = replace(reading, as_of=None, end=None).read([truth], study) if truth else None
        given |= {"truth": later, "hub_target": hub_target, **running.resumable("backtest")}
        options = options_for(model.backtest, study, "settings", **given, seed=running.seed)
        running.show(model.backtest(counts, **options))
        return
    options = options_for(model.fit, study, "settings", **given, seed=running.seed)
    if not hub:
        running.finish(model.fit(counts, **options))
        return

    from epijax.data.triangles.triangle import Triangles
    from epijax.forecast.submitting import horizon_for

    to: dict[str, Any] = {"hub": hub, "model_id": model_id, "hub_target": hub_target, "reference_date": reference_date}
    seen = counts.reported() if isinstance(counts, Triangles) else counts
    options["horizon"] = horizon_for(seen, options.get("horizon"), **to)
    fit = model.fit(counts, **options)
    submission = fit.submission(**to)
    file = submission.save(running.folder("forecast"), overwrite=running.overwrite)
    running.finish(fit)
    for warning in submission.warnings:
        if warning not in fit.warnings:
            print(f"Warning: {warning}", file=sys.stderr)
    print(f"Submission: {file}")
