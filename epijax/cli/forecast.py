"""`epijax forecast`."""

from dataclasses import replace
from typing import Annotated, Any

from cyclopts import Parameter

from epijax.cli.options import Reading, Running
from epijax.errors import InputError
from epijax.studies.study import options_for


def forecast(
    *data: str,
    horizon: int | None = None,
    window: int | None = None,
    pool: int | None = None,
    drift: bool | None = None,
    threshold: float | None = None,
    draws: int | None = None,
    backtest: Annotated[bool, Parameter(negative=(), group="Backtesting")] = False,
    first: Annotated[str | None, Parameter(group="Backtesting")] = None,
    last: Annotated[str | None, Parameter(group="Backtesting")] = None,
    every: Annotated[int | None, Parameter(group="Backtesting")] = None,
    reading: Reading | None = None,
    running: Running | None = None,
) -> None:
    """Forecast cases or deaths from a growth curve, from the last day of the data or from --end.

    Example: `epijax forecast nyt --measure cases --location Virginia --end 2020-10-04 --out runs/virginia`

    Parameters
    ----------
    data
        Files, or sources such as nyt, ctp, jhu or ecdc.
    horizon
        Days to forecast; 28 unless given.
    window
        Days of recent data to fit; 56 unless given. The paper fits everything: 0.
    pool
        Days pooled into one observation; 7 unless given. The paper has 1.
    drift
        Let growth wander from the curve; on unless given. The paper has --no-drift.
    threshold
        The sample starts when the count passes this; 15 unless given, or 300 for the US.
    draws
        Posterior draws in each of four chains; 1000 unless given.
    backtest
        Refit at past dates and score the forecasts, instead of forecasting.
    first
        The first forecast date of a backtest.
    last
        The last forecast date of a backtest.
    every
        Days between the forecast dates of a backtest; 7 unless given.
    """
    reading, running = reading or Reading(), running or Running()
    schedule: dict[str, Any] = {"first": first, "last": last, "every": every}
    if not backtest and any(value is not None for value in schedule.values()):
        raise InputError("--first, --last and --every belong to a backtest. Add --backtest, or leave them out.")
    if backtest:
        running = replace(running, out=running.folder("backtest"))
    study = running.begin("forecast")
    counts = reading.read(data, study)

    import epijax.forecast as model

    given = {"horizon": horizon, "window": window, "pool": pool, "drift": drift, "threshold": threshold}
    given |= {"draws": draws, "seed": running.seed}
    if backtest:
        options = options_for(model.backtest, study, "settings", **given, **schedule)
        if "first" not in options:
            raise InputError("A backtest needs its first forecast date. Give it with --first YYYY-MM-DD.")
        running.finish(model.backtest(counts, **options))
    else:
        running.finish(model.fit(counts, **options_for(model.fit, study, "settings", **given)))
