"""Figures of a trend."""

from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from epijax.results import plots, predictive
from epijax.results.record import Record
from epijax.trend import scaling
from epijax.trend.curves import SYSTEMS
from epijax.trend.replicates import Replicates

_CHECKED_DRAWS = 200
_MOST_RANKED = 150
_NUMBER = "{x:,.10g}"


def location_figure(record: Record, location: str) -> Figure:
    own, unit, facts = _own(record, location), scaling.unit_of(record.settings), record.details["locations"][location]
    curves, reports, step = _by_quantity(own["curves"]), own["reports"], facts.get("step", 1.0)
    figure, axes = plots.panels(3, 2, title=location, status=own["summary"]["status"].iloc[0], height=2.8, fitted=False)
    daily, log_daily, reproduction, growth, cumulative, noise = axes

    _daily(daily, log_daily, curves["daily"], reports, step)
    for panel in (daily, log_daily, noise):
        panel.set_ylabel(plots.literal(scaling.label(record.settings)))
    if unit.is_total:
        plots.curve(cumulative, curves["cumulative"], label="Trend")
        reported = facts["before"] * step + reports["count"].cumsum()
        cumulative.plot(reports["date"], reported, ":", color=plots.BLACK, label="Reported")
        cumulative.set(title="Cumulative", ylabel=plots.literal(unit.label(record.settings["measure"]).capitalize()))
        cumulative.yaxis.set_major_formatter(_NUMBER)
        plots.legend(cumulative)
    else:
        cumulative.set_visible(False)
    plots.curve(growth, curves["growth"], scale=100)
    growth.axhline(0, color=plots.GREY, linewidth=0.8)
    growth.set(title="Growth of the trend", ylabel="% a day")
    _reproduction(reproduction, curves)
    _noise(noise, record, location, reports, step)
    if "infections" in curves:
        for panel, name, scale in ((log_daily, "infections", 1), (growth, "infection_growth", 100)):
            plots.curve(panel, curves[name], scale=scale, colour=plots.GREEN, label="By infection date")
            plots.legend(panel)
    for panel, names in ((daily, ["daily"]), (growth, ["infection_growth", "growth"]), (reproduction, ["R", "R_sir"])):
        _mark_incomplete(panel, next(curves[name] for name in names if name in curves))

    if "truth" in own:
        truth = own["truth"][own["truth"]["date"] >= curves["daily"]["date"].iloc[0]]
        style: dict[str, Any] = {"color": plots.BLACK, "linestyle": "--", "linewidth": 1.1}
        for panel in (daily, log_daily):
            panel.plot(truth["date"], truth["daily"], label="Truth", **style)
        growth.plot(truth["date"], 100 * truth["growth"], label="Truth", **style)
        reproduction.plot(truth["date"], truth["R"], label="Truth (SEIHRD)", **style)
        plots.legend(growth)
    for panel in (daily, reproduction):
        plots.legend(panel, ncols=2 if panel is reproduction else 1)
    for panel in axes:
        panel.set_xlim(daily.get_xlim())
        plots.date_axis(panel)
    return figure


def latest_figure(record: Record, location: str) -> Figure:
    """The last twelve weeks of a location's trend and R."""
    own = _own(record, location)
    rows = own["curves"][own["curves"]["date"] > own["curves"]["date"].max() - pd.Timedelta(weeks=12)]
    curves, reports = _by_quantity(rows), own["reports"][own["reports"]["date"] >= rows["date"].min()]
    status = own["summary"]["status"].iloc[0]
    figure, (daily, reproduction) = plots.panels(2, title=location, status=status, height=2, narrow=True)
    daily.plot(reports["middle"], reports["rate"], ".", color=plots.GREY, markersize=3.5, label="Reported")
    plots.curve(daily, curves["daily"], label="Trend")
    daily.set(
        ylabel=plots.literal(scaling.label(record.settings)), ylim=(0, 1.6 * curves["daily"]["upper68"].max() or 1)
    )
    daily.yaxis.set_major_formatter(_NUMBER)
    plots.legend(daily)
    latest = curves["R" if "R" in curves else "R_sir"]
    plots.curve(reproduction, latest)
    _mark_incomplete(reproduction, latest)
    reproduction.axhline(1, color=plots.GREY, linewidth=0.8)
    reproduction.set(ylabel="R, with 68% and 95% bands", xlim=daily.get_xlim())
    for panel in (daily, reproduction):
        plots.date_axis(panel)
    return figure


def ranking(summary: pd.DataFrame) -> Figure:
    """Each location's latest R with its 95% band, highest first. Of very many, only both ends are shown."""
    rows = summary.dropna(subset=["R"]).sort_values("R", ascending=False, kind="stable")
    newest, title = summary["latest_date"].max(), "Latest R, with 95% bands"
    if len(rows) > _MOST_RANKED:
        title += f": the {_MOST_RANKED // 2} highest and lowest of {len(rows)}"
        rows = pd.concat([rows.head(_MOST_RANKED // 2), rows.tail(_MOST_RANKED // 2)])
    if lacking := int(summary["R"].isna().sum()):
        title += f" ({lacking} without one left out)"
    figure, (panel,) = plots.panels(title=title, height=1.3 + 0.17 * len(rows), narrow=True)
    place, chance = np.arange(len(rows)), rows["chance_growing"].to_numpy()
    for shown, colour, label in (
        (chance >= 0.9, plots.RED, "Growing"),
        ((chance > 0.1) & (chance < 0.9), plots.GREY, "Unclear"),
        (chance <= 0.1, plots.BLUE, "Shrinking"),
    ):
        panel.hlines(place[shown], rows["R_lower95"][shown], rows["R_upper95"][shown], color=colour, linewidth=1.4)
        panel.plot(rows["R"][shown], place[shown], "o", color=colour, markersize=4, label=label)
    labels = [
        plots.literal(str(row.location))
        + ("" if row.status == "ok" else f" ({str(row.status).upper()})")
        + ("" if row.latest_date == newest else f" (on {row.latest_date:%Y-%m-%d})")
        for row in rows.itertuples()
    ]
    panel.set_yticks(place, labels, fontsize="small")
    panel.axvline(1, color=plots.BLACK, linewidth=0.8)
    incomplete = ", from incomplete data" if rows["incomplete_from"].notna().any() else ""
    panel.set(xlabel=f"R on {newest:%Y-%m-%d}{incomplete}" if len(rows) else "R", ylim=(len(rows) - 0.3, -0.7))
    panel.tick_params(labeltop=len(rows) > 40)
    figure.legend(loc="outside lower center", ncols=3, edgecolor="none", fontsize="small")
    return figure


def across_locations(record: Record) -> Figure:
    """The paper's figures 8 and 9, from each location's posterior median."""
    curves, summary = record.tables["curves"], record.tables["summary"]
    title = plots.across_title(summary)
    figure, (growth, growth_spread, median, spread) = plots.panels(2, 2, title=title)
    medians = {quantity: plots.by_day(rows) for quantity, rows in curves.groupby("quantity")}
    plots.spread(growth, 100 * medians["growth"])
    growth.axhline(0, color=plots.GREY, linewidth=0.8)
    growth.set(title="Growth: median, 68% and 95% of locations", ylabel="% a day")
    growth_spread.plot(100 * medians["growth"].std(axis=1))
    growth_spread.set(title="Growth: standard deviation across locations", ylabel="Percentage points")
    for name, style in zip(SYSTEMS, plots.LINE_STYLES, strict=True):
        if name in medians:
            median.plot(medians[name].median(axis=1), style, label=name[2:].upper())
            spread.plot(medians[name].std(axis=1), style)
    median.axhline(1, color=plots.GREY, linewidth=0.8)
    median.set(title="R(t): median location", ylabel="R(t)")
    spread.set(title="R(t): standard deviation across locations", ylabel="R(t)")
    plots.legend(median)
    start = f"{record.settings['threshold']:g} {record.settings['measure']}"
    for panel in figure.axes:
        panel.set_xlabel(f"Days since {start if scaling.unit_of(record.settings).is_count else 'the start'}")
    return figure


def _own(record: Record, location: str) -> dict[str, pd.DataFrame]:
    """A location's rows of each table. Its reports gain the `middle` date and the `rate` at which they are shown."""
    own = {name: table[table["location"] == location] for name, table in record.tables.items()}
    reports = own["reports"]
    # A share or a level is shown as it is, and a total by the day.
    days = reports["span"] if scaling.unit_of(record.settings).is_total else 1
    middle = reports["date"] - pd.to_timedelta((reports["span"] - 1) / 2, unit="D")
    return {**own, "reports": reports.assign(middle=middle, days=days, rate=reports["count"] / days)}


def _by_quantity(curves: pd.DataFrame) -> dict[str, pd.DataFrame]:
    return {str(quantity): rows for quantity, rows in curves.groupby("quantity")}


def _daily(linear: Axes, logarithmic: Axes, trend: pd.DataFrame, reports: pd.DataFrame, step: float) -> None:
    middle, rate = reports["middle"].to_numpy(), reports["rate"].to_numpy()
    # A backlog or a revision would flatten everything else, so it is drawn at the edge.
    top = min(max(rate.max(), trend["upper95"].max()), 2.2 * trend["median"].max()) * 1.03
    label = "Reported, per day covered" if (rate != reports["count"]).any() else "Reported"
    inside = (rate >= 0) & (rate <= top)
    linear.plot(middle[inside], rate[inside], ".", color=plots.GREY, markersize=3.5, label=label)
    for beyond, edge, marker, name in ((rate > top, top, "^", "Off the scale"), (rate < 0, 0, "v", "Negative")):
        if beyond.any():
            linear.plot(middle[beyond], np.full(beyond.sum(), edge), marker, color=plots.RED, markersize=5, label=name)
    logarithmic.plot(middle, np.maximum(rate, 0), ".", color=plots.GREY, markersize=3.5)
    for panel in (linear, logarithmic):
        plots.curve(panel, trend, label="Trend")
    linear.set(title="Data and trend", ylim=(-0.03 * top, 1.04 * top))
    logarithmic.set_yscale("symlog", linthresh=10 ** np.floor(np.log10(step)), linscale=0.4)
    bottom = -0.15 * step if rate.min() < 50 * step or step == 1 else rate.min() / 2
    logarithmic.set(title="The same on a log scale", ylim=(bottom, 1.5 * max(rate.max(), top)))
    logarithmic.yaxis.set_major_formatter(_NUMBER)
    logarithmic.minorticks_off()


def _noise(panel: Axes, record: Record, location: str, observed: pd.DataFrame, step: float) -> None:
    """The predictive check over the regimes. Runs of format 1 keep too little for the check."""
    shading: dict[str, Any] = {"step": "pre", "color": plots.ORANGE, "linewidth": 0}
    if record.format_version < 2:
        panel.fill_between(observed["date"], observed["noisy"], **shading)
        panel.set(title="Noisy reporting", ylabel="Chance of the noisy regime", ylim=(0, 1))
        return
    if observed["noisy"].any():
        strip, label = panel.get_xaxis_transform(), "Chance of the noisy regime"
        panel.fill_between(
            observed["date"], 0.08 * observed["noisy"], **shading, transform=strip, alpha=0.5, label=label
        )
    drawn = Replicates(record, location).drawn(_CHECKED_DRAWS) / observed["days"].to_numpy()
    predictive.check(panel, observed["date"], observed["rate"].to_numpy(), drawn)
    top = 1.1 * np.quantile(drawn, 0.95, axis=0).max() + step
    panel.set(ylim=(-0.13 * top, 1.3 * top))
    plots.legend(panel, ncols=2, fontsize="x-small", loc="upper left")


def _mark_incomplete(panel: Axes, rows: pd.DataFrame) -> None:
    if "incomplete" in rows and rows["incomplete"].any():
        dates, half = rows.loc[rows["incomplete"], "date"], pd.Timedelta(hours=12)
        style: dict[str, Any] = {"facecolor": "none", "edgecolor": plots.GREY, "hatch": "///", "linewidth": 0}
        panel.axvspan(dates.min() - half, dates.max() + half, label="Incomplete data", alpha=0.5, **style)


def _reproduction(panel: Axes, curves: dict[str, pd.DataFrame]) -> None:
    panel.axhline(1, color=plots.GREY, linewidth=0.8)
    if "R" in curves:
        plots.curve(panel, curves["R"], label="R")
        top = np.nanmax(curves["R"]["upper68"].to_numpy(), initial=1.2)
        dating = "infection date" if "infections" in curves else "the date of the count"
        panel.set(title=f"R(t) by {dating}", ylabel="R(t)", ylim=(0, 1.3 * top))
        return
    for name, colour, style in zip(SYSTEMS, plots.COLOURS, plots.LINE_STYLES, strict=False):
        if name in curves:
            rows = curves[name]
            plots.band(panel, rows["date"], rows["median"], colour=colour, linestyle=style, label=name[2:].upper())
            panel.fill_between(rows["date"], rows["lower95"], rows["upper95"], color=colour, alpha=0.1, linewidth=0)
    highest = np.nanmax(curves["R_sir"]["upper95"].to_numpy(), initial=1.2)
    panel.set(title="R(t) at COVID-19's rates, with 95% bands", ylabel="R(t)", ylim=(0, min(1.45 * highest, 10)))
