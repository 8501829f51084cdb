"""Fan charts, and the predictive check."""

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from epijax.data import Series
from epijax.data.per_day import per_day
from epijax.data.units import Unit
from epijax.results import predictive
from epijax.results.plots import BLACK, BLUE, RED, legend, literal, panels
from epijax.scoring.plots import label_by_date
from epijax.scoring.quantiles import MEDIAN, interval

_SHOWN_DAYS = 56
_SHOWN_WEEKS = 14


def fan_chart(
    row: pd.Series,
    observed: pd.DataFrame,
    daily: pd.DataFrame,
    cumulative: pd.DataFrame | None,
    measure: str,
    truth: Series | None,
) -> Figure:
    """`row` is the location's summary. The forecasts have a row for each date and a column for each level."""
    columns = 1 if cumulative is None else 2
    figure, axes = panels(1, columns, title=row["location"], status=row["status"], fitted=False, narrow=columns == 1)
    shown = observed[observed.index >= row["last_report"] - pd.Timedelta(days=_SHOWN_DAYS)]
    shown = shown[shown["cumulative"].cummax() >= min(shown["cumulative"].max(), 1)]
    later = None
    if truth is not None:
        later = pd.Series(per_day(truth), truth.dates)[row["last_report"] : daily.index[-1]].iloc[1:]
        axes[0].plot(later, "x", color=RED, markersize=4)
    axes[0].plot(shown["daily"], ".", color=BLACK, markersize=4, label="Reported")
    _fan(axes[0], daily)
    label_by_date(axes[0], f"New {measure} a day")
    axes[0].set_ylim(bottom=0)
    if cumulative is not None:
        axes[1].plot(shown["cumulative"], color=BLACK, label="Reported")
        _fan(axes[1], cumulative)
        label_by_date(axes[1], f"Total {measure}")
        if later is not None:
            axes[1].plot(row["latest"] + later.cumsum(), "--", color=RED, label="Reported later")
    legend(axes[-1], loc="best")
    return figure


def weekly_fan_chart(
    row: pd.Series, observed: pd.DataFrame, weeks: pd.DataFrame, label: str, truth: Series | None
) -> Figure:
    """For weekly reports, or anything but counts. `weeks` has a row for each week's last day."""
    figure, (panel,) = panels(title=row["location"], status=row["status"], fitted=False, narrow=True)
    shown = 7 * observed["daily"].rolling(7, min_periods=1).mean().iloc[::-7].iloc[:_SHOWN_WEEKS]
    panel.plot(shown, ".-", color=BLACK, linewidth=0.8, label="Reported")
    latest = pd.DataFrame(shown.iloc[0], shown.index[:1], weeks.columns)
    _fan(panel, pd.concat([latest, weeks]))
    if truth is not None:
        later = 7 * pd.Series(per_day(truth), truth.dates).rolling(7, min_periods=1).mean()[np.isfinite(truth.new)]
        panel.plot(later[row["last_report"] : weeks.index[-1]], "x", color=RED, label="Reported later")
    label_by_date(panel, label)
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


def _fan(panel: Axes, quantiles: pd.DataFrame) -> None:
    values = quantiles.to_numpy()
    for percent, colour in ((90, "#CCE3F0"), (50, "#80B8D8")):
        bounds = interval(values, percent)
        panel.fill_between(quantiles.index, *bounds, color=colour, label=f"{percent}% interval")
    panel.plot(quantiles.index, values[:, MEDIAN], color=BLUE, label="Median")


def weekly_label(measure: str, unit: Unit) -> str:
    """The name of an axis that shows each week's value."""
    return f"New {unit.label(measure)} a week" if unit.is_total else unit.label(measure)
