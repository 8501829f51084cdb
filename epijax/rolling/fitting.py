"""`fit`: the behavioural SEIRD, estimated in rolling windows."""

from typing import Any

import jax.numpy as jnp
import numpy as np
import pandas as pd

from epijax.batch.progress import progress_bar
from epijax.data import Activity, Counts
from epijax.data.per_day import per_day
from epijax.errors import InputError, require_number
from epijax.results.record import Record
from epijax.rolling import inputs, model, tables
from epijax.rolling.activity import daily_activity
from epijax.rolling.estimation import estimate, predict, starting_points
from epijax.rolling.result import RollingFit
from epijax.rolling.standard_errors import FEWEST_CENTRE_DAYS, standard_errors
from epijax.rolling.windows import THOUSAND, Panel

_POOR_WEEKLY_ERROR = 0.25


def fit(
    deaths: Counts,
    *,
    activity: Any,
    indicator: Any = None,
    activity_column: str | None = None,
    indicator_column: str | None = None,
    activity_units: str | None = None,
    window_weeks: int = 8,
    step_weeks: int = 2,
    hac_order: int = 1,
    southern: bool = False,
    progress: bool = True,
) -> RollingFit:
    """Estimate how transmission answers activity, and activity answers deaths, window by window.

    Args:
        deaths: one location, as `epijax.read` returns it. Its dates are the sample.
        activity: a daily, weekly or monthly series: anything that `epijax.data.read_activity` takes or gives.
        indicator: a finer series that shapes the days within each period; a cubic spline unless given.
        activity_column, indicator_column: which column to use, for tables that have several.
        activity_units: "level", "fraction" or "percent" (changes from normal), or "log"; else guessed.
        window_weeks: the length of a window.
        step_weeks: the distance between windows.
        hac_order: lags in the VAR of the standard errors, 1 or 2.
        southern: winter, when transmission peaks, is in July.
    """
    require_number("window_weeks", window_weeks, 4, 52, whole=True)
    require_number("step_weeks", step_weeks, 1, 52, whole=True)
    require_number("hac_order", hac_order, 1, 2, whole=True)
    if not isinstance(southern, bool):
        raise InputError(f"southern is {southern!r}; give true or false.")
    series, population = inputs.only_series(deaths)
    sources = [inputs.as_activity(activity, activity_column)]
    if indicator is not None:
        sources.append(inputs.as_activity(indicator, indicator_column))
    elif indicator_column is not None:
        raise InputError("An indicator column is named, but no indicator. Give --indicator too.")
    units, doubts = inputs.units_of(activity, sources[0], activity_units)
    dates, cuts = inputs.common_dates(series, sources, 7 * window_weeks)
    guide = sources[1].values if indicator is not None else None
    daily, unseen, method, remarks = daily_activity(sources[0].values, guide, dates, units)
    observed = daily.assign(deaths=pd.Series(per_day(series), series.dates))
    for name in ("deaths", "activity"):
        if not observed[name].std() > 1e-9:
            raise InputError(f"There is no change in {name} over the sample, so nothing can be estimated.")

    panel = Panel(series, population, daily["activity"], 7 * window_weeks, southern)
    results, cautions = _estimate_windows(panel, unseen, step_weeks, hac_order, progress)
    summary, verdicts = _summarise(series.location, results)
    settings = {"activity_units": units, "window_weeks": window_weeks, "step_weeks": step_weeks}
    settings |= {"hac_order": hac_order, "southern": southern}
    settings |= dict(zip(("activity_column", "indicator_column"), (s.column for s in sources), strict=False))
    read: list[Counts | Activity] = [deaths, *sources]
    guesses = [warning for source in read for warning in source.warnings]
    if deaths.measure != "deaths":
        guesses.append("The data do not say what they count, so deaths were assumed. --measure deaths confirms it.")
    return RollingFit(
        Record(
            settings=settings,
            inputs={name: digest for source in read for name, digest in source.inputs.items()},
            warnings=(*guesses, *doubts, *remarks, *cuts, *verdicts, *cautions),
            details={"method": method, "population": population, "data_notes": list(series.notes)},
            tables={**results, "summary": summary, "observed": observed.reset_index(names="date")},
        )
    )


def _estimate_windows(
    panel: Panel, unseen: np.ndarray, step_weeks: int, hac_order: int, progress: bool
) -> tuple[dict[str, pd.DataFrame], list[str]]:
    # The standard errors need a window every week, whichever of them are shown.
    every_week = np.arange(0, len(panel.dates) - panel.length + 1, 7)
    reasons = pd.Series(tables.reasons_to_skip(panel, every_week), every_week)
    listed = every_week[::step_weeks]
    if (reasons[listed] != "").all():
        raise InputError(f"No window can be estimated. {reasons.iloc[0]} Choose another place or period.")
    starts = every_week[reasons == ""]
    windows = panel.windows(starts)
    with progress_bar("Estimating, then standard errors", 2, show=progress) as advance:
        points, cost, converged = map(np.asarray, estimate(windows, starting_points(windows)))
        advance()
        errors = standard_errors(panel, unseen, starts, points, hac_order)
        advance()

    shown = np.isin(starts, listed)
    fitted = tables.fit_table(panel, starts[shown], np.asarray(predict(points, windows))[shown])
    values = np.asarray(model.to_paper(jnp.asarray(points)))[shown] * tables.IN_PEOPLE
    spread = errors.by_window[shown] * tables.IN_PEOPLE
    weeks = tables.weekly_deaths(fitted)
    misses = ((weeks["deaths_fit"] - weeks["deaths"]) ** 2).groupby(weeks["start"]).mean() ** 0.5 / 7 / THOUSAND
    evidence = zip(values, spread, converged[shown], misses, strict=True)
    rows = pd.DataFrame([tables.verdict(*row, panel) for row in evidence], starts[shown], ["status", "message"])
    rows = rows.assign(cost=cost[shown], weekly_error=weeks.groupby("start")["error"].median().array)
    rows = rows.reindex(listed).fillna({"status": "skipped", "message": reasons})
    rows.insert(0, "start", panel.dates[listed])
    rows.insert(1, "end", panel.dates[listed + panel.length - 1])
    each = rows.loc[starts[shown].repeat(len(tables.PARAMETERS))]
    estimates = each[["start", "end"]].assign(
        parameter=np.tile(tables.PARAMETERS, len(values)),
        estimate=values.ravel(),
        std_error=spread.ravel(),
        std_error_pooled=np.tile(errors.pooled * tables.IN_PEOPLE, len(values)),
        status=each["status"].array,
    )
    short = (
        f"The sample has fewer than {FEWEST_CENTRE_DAYS} usable centre days, so each standard error rests on "
        "its own window's residuals and is probably too small."
    )
    results = {"estimates": estimates, "fit": fitted, "windows": rows}
    cautions = [] if errors.from_centre_days else [short]
    return {name: table.reset_index(drop=True) for name, table in results.items()}, cautions


def _summarise(location: str, results: dict[str, pd.DataFrame]) -> tuple[pd.DataFrame, list[str]]:
    """The location's row of summary.csv, and the warnings that it carries."""
    status = results["windows"]["status"]
    meanings = {
        "unconverged": "did not converge, so do not rely on their numbers",
        "weak": "are weakly identified: their change in transmission (beta0 and beta1) is too uncertain to use",
        "skipped": "were skipped; windows.csv says why",
    }
    warnings = [
        f"{(status == name).sum()} of {len(status)} windows {meaning}."
        for name, meaning in meanings.items()
        if (status == name).any()
    ]
    error = tables.weekly_deaths(results["fit"])["error"].median()
    if error > _POOR_WEEKLY_ERROR:
        warnings.append(f"The fit is poor: weekly deaths are typically missed by {error:.0%}.")
    row = {
        "location": location,
        "status": "unconverged" if (status == "unconverged").any() else "ok",
        "message": " ".join(warnings),
        "windows": len(status),
        "weak_windows": int((status == "weak").sum()),
        "weekly_error": error,
    }
    return pd.DataFrame([row]), warnings
