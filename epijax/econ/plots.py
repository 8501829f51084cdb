"""Plots of a fit or a simulation."""

from collections.abc import Mapping
from typing import Any

import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import PercentFormatter, StrMethodFormatter

from epijax.data.counties.panel import COUNTS, SERIES, CountyPanel
from epijax.results import plots

_UNITS = {
    "cases": "Reported cases a day",
    "deaths": "Reported deaths a day",
    "activity": "Activity (1 is normal)",
    "output": "Output (1 is normal)",
}


def four_series(table: pd.DataFrame, title: str, status: str) -> Figure:
    figure, panels = plots.panels(2, 2, title=title, status=status, height=2.7)
    for panel, name in zip(panels, SERIES, strict=True):
        rows = table[table["series"] == name].set_index("date")
        if rows["observed"].notna().any():
            panel.plot(rows["observed"], ".", color=plots.GREY, markersize=3, label="Observed")
        else:
            panel.set_title("No data", fontsize="medium")
        if name in COUNTS:
            weekly = rows["observed"].rolling(7, center=True).mean()
            panel.plot(weekly, "--", color=plots.RED, linewidth=1.2, label="Observed, 7-day mean")
            panel.yaxis.set_major_formatter(StrMethodFormatter("{x:,g}"))
        panel.plot(rows["fitted"], color=plots.BLUE, linewidth=1.3, label="Model")
        _label(panel, _UNITS[name])
    plots.legend(panels[0], loc="upper left")
    return figure


def county_bands(data: CountyPanel, means: Mapping[str, Any], title: str, status: str) -> Figure:
    """The paper's Figure 5: the spread across counties, in the data and in the model."""
    figure, panels = plots.panels(4, 2, title=title, status=status, height=2.3)
    for name, left, right in zip(SERIES, panels[::2], panels[1::2], strict=True):
        scale = 1e6 / data.population if name in COUNTS else 1.0
        observed = pd.DataFrame(getattr(data, name) * scale, data.dates)
        fitted = pd.DataFrame(means[name] * scale, data.dates)
        right.sharey(left)
        for panel, frame in ((left, observed), (right, fitted)):
            weekly = frame.rolling(7, center=True, min_periods=4).mean()
            deciles = weekly.quantile([0.1, 0.3, 0.5, 0.7, 0.9], axis=1).to_numpy()
            bands = (deciles[0], deciles[4]), (deciles[1], deciles[3])
            plots.band(panel, data.dates, deciles[2], *bands, label="Median county; 30-70% and 10-90% shaded")
            weights = (weekly.notna() * data.population).sum(axis=1)
            mean = (weekly * data.population).sum(axis=1) / weights.where(weights > 0)
            panel.plot(mean, "--", color=plots.RED, label="Population-weighted mean")
            panel.set_xlim(data.dates[0], data.dates[-1])
            _label(panel, f"{name.capitalize()} a day per million" if name in COUNTS else _UNITS[name])
    panels[0].set_title("Observed, 7-day means")
    panels[1].set_title("Model, 7-day means")
    plots.legend(panels[0], loc="upper left")
    return figure


def infections(national: pd.DataFrame, population: float, title: str, status: str) -> Figure:
    """The paper's Figure 7a, with the daily flows and the reproduction number."""
    figure, (daily, total, spread) = plots.panels(1, 3, title=title, status=status)
    series = {name: rows.set_index("date") for name, rows in national.groupby("series")}
    for panel, name, unit in (
        (daily, "infections", "People a day"),
        (total, "ever_infected", "Share of people, to date"),
        (spread, "reproduction", "Reproduction number"),
    ):
        rows = series[name]
        interval = [(rows["lower95"], rows["upper95"])] if "lower95" in rows else []
        plots.band(panel, rows.index, rows["fitted"], *interval, label="Infections, model")
        _label(panel, unit)
    reported = series["cases"]["observed"]
    daily.plot(reported, "--", color=plots.RED, label="Reported cases")
    daily.yaxis.set_major_formatter(StrMethodFormatter("{x:,.0f}"))
    total.plot(reported.fillna(0).cumsum() / population, "--", color=plots.RED, label="Reported cases")
    total.yaxis.set_major_formatter(PercentFormatter(1))
    spread.axhline(1, color=plots.GREY, linewidth=0.8)
    spread.set_ylim(bottom=0)
    plots.legend(total, loc="upper left")
    return figure


def _label(panel: Axes, unit: str) -> None:
    panel.set_ylabel(unit)
    plots.date_axis(panel)
