"""Fan charts, and charts of skill."""

from itertools import cycle

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import FuncFormatter, PercentFormatter

from epijax.data import Series
from epijax.data.per_day import per_day
from epijax.results import predictive
from epijax.results.plots import BLACK, BLUE, GREY, LINE_STYLES, RED, date_axis, legend, literal, panels
from epijax.scoring.plots import draw_calibration
from epijax.scoring.quantiles import MEDIAN, interval
from epijax.scoring.totals import skill

_SHOWN_DAYS = 84
_SHOWN_WEEKS = 30


def fan_chart(
    row: pd.Series,
    observed: pd.DataFrame,
    daily: pd.DataFrame,
    cumulative: pd.DataFrame,
    measure: str,
    truth: Series | None,
) -> Figure:
    """`row` is the location's summary. The forecasts have a row for each date and a column for each level."""
    figure, (left, right) = panels(1, 2, title=row["location"], status=row["status"], fitted=False)
    shown = observed[
        (observed.index >= row["last_report"] - pd.Timedelta(days=_SHOWN_DAYS)) | (observed.index >= row["start"])
    ]
    shown = shown[shown["cumulative"].cummax() >= min(shown["cumulative"].max(), 1)]
    left.plot(shown["daily"], ".", color=BLACK, markersize=4, label="Reported")
    right.plot(shown["cumulative"], color=BLACK, label="Reported")
    for panel, quantiles, label in (
        (left, daily, f"New {measure} a day"),
        (right, cumulative, f"Total {measure}"),
    ):
        _fan(panel, quantiles)
        if pd.notna(row["start"]):
            panel.axvline(row["start"], color=GREY, linestyle=":", linewidth=1, label="Start of curve")
        _label(panel, label)
    if truth is not None:
        later = pd.Series(per_day(truth), truth.dates)[row["last_report"] : daily.index[-1]].iloc[1:]
        left.plot(later, "x", color=RED, markersize=4)
        right.plot(row["latest"] + later.cumsum(), "--", color=RED, label="Reported later")
    left.set_ylim(bottom=0)
    legend(right, loc="upper left", frameon=True, edgecolor="none", framealpha=0.9)
    return figure


def weekly_fan_chart(
    row: pd.Series, observed: pd.DataFrame, weeks: pd.DataFrame, measure: str, truth: Series | None
) -> Figure:
    """For a location that reports by the week. `weeks` has a row for each week's last day."""
    figure, (panel,) = panels(title=row["location"], status=row["status"], fitted=False)
    shown = 7 * observed["daily"].iloc[::-7].iloc[:_SHOWN_WEEKS]
    panel.plot(shown, ".-", color=BLACK, linewidth=0.8, label="Reported")
    latest = pd.DataFrame(shown.iloc[0], shown.index[:1], weeks.columns)
    _fan(panel, pd.concat([latest, weeks]))
    if truth is not None:
        later = pd.Series(7 * per_day(truth), truth.dates)[np.isfinite(truth.new)]
        panel.plot(later[row["last_report"] : weeks.index[-1]], "x", color=RED, label="Reported later")
    _label(panel, f"New {measure} a week")
    panel.set_ylim(bottom=0)
    legend(panel, loc="best")
    return figure


def check_chart(
    row: pd.Series, dates: pd.DatetimeIndex, observed: np.ndarray, replicated: np.ndarray, label: str
) -> Figure:
    figure, (panel,) = panels(title=row["location"], status=row["status"])
    predictive.check(panel, dates, observed, replicated)
    panel.set_ylabel(literal(label))
    return figure


def comparison_chart(by_date: pd.DataFrame, shares: pd.DataFrame, baseline: str, status: str) -> Figure:
    """Each model's score by reference date, and its calibration."""
    figure, (left, right) = panels(1, 2, title="Weekly forecasts, model by model", status=status, height=3.8)
    for (model, rows), style in zip(by_date.groupby("model"), cycle(LINE_STYLES), strict=False):
        left.plot(rows["reference_date"], rows["wis_ratio"], style, marker=".", label=literal(str(model)))
    left.set(xlabel="Reference date", ylabel=literal(f"Interval score / {baseline}'s"), ylim=(0, None))
    date_axis(left)
    draw_calibration(right, shares)
    return figure


def skill_chart(scores: pd.DataFrame, measure: str) -> Figure:
    """By forecast date if there are several, and otherwise by horizon."""
    figure, (left, right) = panels(1, 2, title=f"Skill of the forecasts of {measure}")
    if scores["forecast_date"].nunique() > 1:
        horizons = np.unique(scores["horizon"])
        for horizon, style in zip(np.unique(horizons[[len(horizons) // 2 - 1, -1]]), LINE_STYLES, strict=False):
            table = skill(scores[scores["horizon"] == horizon], "forecast_date").set_index("forecast_date")
            left.plot(table["wis_ratio"], style, marker=".", label=f"{horizon} days ahead")
            right.plot(table["coverage90"], style, marker=".")
        for panel in (left, right):
            date_axis(panel)
            panel.set_xlabel("Forecast date")
    else:
        table = skill(scores).set_index("horizon")
        for panel, column in ((left, "wis_ratio"), (right, "coverage90")):
            panel.plot(table[column], marker="o", label="Model")
            panel.set(xlabel="Days ahead", xticks=table.index[:: len(table) // 9 + 1])
    left.axhline(1, color=GREY, linewidth=1, label="Flat baseline")
    left.set(ylabel="Interval score / baseline's", ylim=(0, None))
    right.axhline(0.9, color=GREY, linewidth=1)
    right.set(ylabel="Outcomes inside the 90% interval", ylim=(0, 1.03))
    right.yaxis.set_major_formatter(PercentFormatter(1))
    legend(left)
    return figure


def track_record(scores: pd.DataFrame, measure: str, status: str) -> Figure:
    """One location's forecasts at the horizon nearest 14 days, against what followed."""
    horizon = scores["horizon"].iloc[np.argmin(np.abs(scores["horizon"] - 14))]
    rows = scores[scores["horizon"] == horizon].set_index("forecast_date")
    figure, (panel,) = panels(title=rows["location"].iloc[0], status=status)
    for percent, width in ((90, 1), (50, 4)):
        bounds = rows[f"lower{percent}"], rows[f"upper{percent}"]
        panel.vlines(rows.index, *bounds, color=BLUE, linewidth=width, label=f"{percent}% interval")
    panel.plot(rows["observed"], "x", color=RED, label="Reported")
    _label(panel, f"New {measure} in the next {horizon} days")
    panel.set(xlabel="Forecast date", ylim=(0, None))
    legend(panel)
    return figure


def _fan(panel: Axes, quantiles: pd.DataFrame) -> None:
    values = quantiles.to_numpy()
    for percent, colour in ((90, "#CCE3F0"), (50, "#80B8D8")):
        bounds = interval(values, percent)
        panel.fill_between(quantiles.index, *bounds, color=colour, label=f"{percent}% interval")
    panel.plot(quantiles.index, values[:, MEDIAN], color=BLUE, label="Median")


def _label(panel: Axes, label: str) -> None:
    panel.set_ylabel(literal(label))
    panel.yaxis.set_major_formatter(FuncFormatter(lambda value, _: f"{value:,.10g}"))
    date_axis(panel)
