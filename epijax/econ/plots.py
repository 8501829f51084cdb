"""Plots of a fit or a simulation."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.dates import DateFormatter
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator, PercentFormatter, StrMethodFormatter

from epijax.data.counties.panel import COUNTS, SERIES, CountyPanel
from epijax.econ.observations import WEEK
from epijax.results import plots, predictive

_WEEKS_SHOWN = 7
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
        if "mechanism" in rows:
            panel.plot(rows["mechanism"], ":", color=plots.GREEN, linewidth=1.5, label="Mechanism alone")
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


def by_state(table: pd.DataFrame, scores: pd.DataFrame, series: str, title: str, status: str) -> Figure:
    """Weekly totals of one series, with a small panel for each row of `scores`."""
    figure, panels = _grid(len(scores), 4, title, status)
    states = dict(list(table[table["series"] == series].groupby("state")))
    for panel, (_, score) in zip(panels, scores.iterrows(), strict=True):
        days = states[score["state"]].set_index("date").filter(["observed", "fitted", "mechanism"])
        weekly = (days.rolling(WEEK, min_periods=1).mean() * WEEK).iloc[::-WEEK]
        panel.plot(weekly["observed"], "o", color=plots.GREY, markersize=3, label="Observed")
        panel.plot(weekly["fitted"], color=plots.BLUE, label="Model")
        if "mechanism" in weekly:
            panel.plot(weekly["mechanism"], ":", color=plots.GREEN, label="Mechanism alone")
        r_squared, is_poor = score[f"{series}_r_squared"], score["status"] == "poor"
        label = score["state"] + (f", R² {r_squared:.2f}" if np.isfinite(r_squared) else "") + " (poor)" * is_poor
        panel.set_title(plots.literal(label), fontsize="small", color=plots.RED if is_poor else plots.BLACK)
    plots.legend(panels[0], loc="upper left", fontsize="x-small")
    return figure


def forecast(recent: pd.DataFrame, quantiles: pd.DataFrame, title: str, status: str) -> Figure:
    """Running totals that are zero at the end of the sample: observed before it, and forecast after."""
    pairs = [(place, name) for place in quantiles["location"].unique() for name in COUNTS]
    figure, panels = (
        _grid(len(pairs), 4, title, status) if len(pairs) > 2 else plots.panels(1, 2, title=title, status=status)
    )
    for panel, (place, name) in zip(panels, pairs, strict=True):
        past, ahead = (rows[(rows["location"] == place) & (rows["series"] == name)] for rows in (recent, quantiles))
        so_far = past.set_index("date")["observed"].tail(_WEEKS_SHOWN).cumsum()
        panel.plot(so_far - so_far.iloc[-1], "o-", color=plots.GREY, markersize=3, label="Observed")
        levels = ahead.assign(quantile=ahead["quantile"].round(3)).pivot(
            index="date", columns="quantile", values="value"
        )
        levels = pd.concat([pd.DataFrame(0.0, so_far.index[-1:], levels.columns), levels])
        intervals = (levels[0.05], levels[0.95]), (levels[0.25], levels[0.75])
        plots.band(panel, levels.index, levels[0.5], *intervals, label="Forecast (50%, 90%)")
        panel.set_title(plots.literal(f"{place}: {name}"), fontsize="small")
        panel.yaxis.set_major_formatter(StrMethodFormatter("{x:,.0f}"))
        if len(pairs) == 2:
            _label(panel, f"{name.capitalize()} since the end of the sample")
    plots.legend(panels[0], loc="upper left")
    return figure


def predictive_check(observed: xr.DataArray, replicated: np.ndarray, title: str, status: str) -> Figure:
    """Sums of counts and means of indices over counties. `replicated` is (draw, county, series, period)."""
    figure, panels = plots.panels(2, 2, title=title, status=status, height=2.7)
    names = list(observed["series"].to_numpy())
    for index, (panel, name) in enumerate(zip(panels, names, strict=False)):
        counties = np.isfinite(observed.to_numpy()[:, index]).sum(axis=0)
        divisor = np.where(counties > 0, 1 if name in COUNTS else counties, np.nan)
        seen, drawn = (np.nansum(part[..., index, :], axis=-2) / divisor for part in (observed.to_numpy(), replicated))
        predictive.check(panel, observed["date"].to_numpy(), seen, drawn)
        panel.set_ylabel(f"Total {name}" if name in COUNTS else f"Mean {name}")
    for panel in panels[len(names) :]:
        panel.set_visible(False)
    return figure


def _grid(count: int, columns: int, title: str, status: str) -> tuple[Figure, list[Axes]]:
    """Many small panels over dates. Few ticks and a fixed layout, as drawing those is most of a report's time."""
    rows = -(-count // columns)
    figure, panels = plots.panels(rows, columns, title=title, status=status, height=1.7, fitted=False)
    inch = 1 / figure.get_figheight()
    grid: Any = panels[0].get_gridspec()
    grid.update(left=0.06, right=0.99, bottom=0.3 * inch, top=1 - 0.6 * inch, hspace=0.45, wspace=0.3)
    for panel in panels[count:]:
        panel.remove()
    for panel in panels[:count]:
        panel.set_position(panel.get_subplotspec().get_position(figure))  # type: ignore[union-attr]
        panel.xaxis.set_major_locator(MaxNLocator(3))
        panel.xaxis.set_major_formatter(DateFormatter("%d %b"))
        panel.yaxis.set_major_locator(MaxNLocator(3))
        panel.tick_params(labelsize="x-small")
    return figure, panels[:count]


def _label(panel: Axes, unit: str) -> None:
    panel.set_ylabel(unit)
    plots.date_axis(panel)
