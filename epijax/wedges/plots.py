"""Figures of the wedge accounting (the paper's figures 9 to 16)."""

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from epijax.results import plots
from epijax.results.record import Record
from epijax.wedges.model import BehaviouralSIR
from epijax.wedges.phase import draw_nullcline


def location_figure(record: Record, row: pd.Series) -> Figure:
    table = record.tables["curves"]
    curves = {str(name): rows for name, rows in table[table["location"] == row["location"]].groupby("quantity")}
    constants = {name: record.settings[name] for name in ("alpha", "gamma", "fatality")}
    model = BehaviouralSIR(row["R0"] * constants["gamma"], row["sigma"], **constants)
    per_infected = record.details["populations"][row["location"]] * model.fatality * model.gamma
    figure, axes = plots.panels(3, 2, title=row["location"], status=row["status"], height=2.8, fitted=False)
    response, wedge, daily, cumulative, growth, phase = axes

    _response(response, curves, model, per_infected, int(row["phase_days"]))
    plots.curve(wedge, curves["wedge"], label="Baseline")
    plots.curve(wedge, curves["wedge_fatigue"], colour=plots.GREEN, linestyle="--", label="With fatigue")
    wedge.axhline(0, color=plots.GREY, linewidth=0.8)
    wedge.set(title="Wedge", ylabel="Shift in log transmission")
    for panel, with_wedge, without, scale, title, unit in (
        (daily, "daily_with_wedge", "daily_no_wedge", 1, "Daily deaths", "Deaths a day"),
        (cumulative, "cumulative_with_wedge", "cumulative_no_wedge", 1, "Cumulative deaths", "Deaths"),
        (growth, "growth", "growth_no_wedge", 100, "Growth of daily deaths", "% a day"),
    ):
        plots.curve(panel, curves[with_wedge], scale=scale, colour=plots.RED, label="With the wedge")
        plots.curve(panel, curves[without], scale=scale, linestyle="--", label="No wedge")
        panel.set(title=title, ylabel=unit)
    daily.plot(curves["daily"]["date"], curves["daily"]["median"], color=plots.BLACK, linewidth=0.6, label="Trend")
    for panel in (wedge, daily, cumulative, growth):
        label = "End of the initial phase" if panel is growth else None
        panel.axvline(row["phase_end"], color=plots.GREY, linestyle=":", label=label)
        plots.date_axis(panel)
        plots.legend(panel)
    _phase(phase, curves, model, per_infected)
    # Few ticks draw sooner, which counts with a hundred locations.
    for panel in axes:
        panel.locator_params(axis="y", nbins=5)
    return figure


def across_locations(record: Record) -> Figure:
    figure, axes = plots.panels(2, 2, title=f"{plots.across_title(record.tables['summary'])}: median, 68% and 90%")
    medians = {name: plots.by_day(rows) for name, rows in record.tables["curves"].groupby("quantity")}
    shown = (
        ("growth", 100, "Growth in the trends", "% a day"),
        ("growth_no_wedge", 100, "Growth with no wedge", "% a day"),
        ("wedge", 1, "Wedge", "Shift in log transmission"),
        ("wedge_fatigue", 1, "Wedge with fatigue", "Shift in log transmission"),
    )
    for panel, (name, scale, title, unit) in zip(axes, shown, strict=True):
        plots.spread(panel, scale * medians[name], outer=0.9)
        panel.axhline(0, color=plots.GREY, linewidth=0.8)
        panel.set(title=title, ylabel=unit, xlabel="Days since the threshold")
    axes[1].set_ylim(axes[0].get_ylim())
    axes[3].set_ylim(min(axes[2].get_ylim()[0], axes[3].get_ylim()[0]), axes[2].get_ylim()[1])
    axes[2].set_ylim(axes[3].get_ylim())
    return figure


def _response(
    panel: Axes, curves: dict[str, pd.DataFrame], model: BehaviouralSIR, per_infected: float, end: int
) -> None:
    daily, rate = curves["daily"]["median"].to_numpy(), np.log(curves["transmission"]["median"].to_numpy())
    panel.plot(daily[end:], rate[end:], color=plots.ORANGE, linewidth=1, label="Trend, later")
    panel.plot(daily[: end + 1], rate[: end + 1], color=plots.RED, linewidth=2.2, label="Trend, initial phase")
    span = np.array([0, np.nanmax(daily[: end + 1])])
    panel.plot(span, np.log(model.transmission(span / per_infected)), "--", color=plots.BLUE, label="No wedge")
    panel.set(title="Transmission against deaths", xlabel="Deaths a day", ylabel="Log transmission rate")
    plots.legend(panel)


def _phase(panel: Axes, curves: dict[str, pd.DataFrame], model: BehaviouralSIR, per_infected: float) -> None:
    highest = 0.0
    for suffix, colour, style in (("with_wedge", plots.RED, "-"), ("no_wedge", plots.BLUE, "--")):
        infected = 100 * curves[f"daily_{suffix}"]["median"] / per_infected
        panel.plot(curves[f"susceptible_{suffix}"]["median"], infected, style, color=colour)
        highest = max(highest, infected.max())
    wedges = curves["wedge"].set_index("day")["median"].dropna()
    days = sorted({wedges.index[0], wedges.idxmin(), wedges.idxmax()} if len(wedges) else {0})
    for day, colour in zip(days, (plots.BLACK, plots.GREEN, plots.PURPLE), strict=False):
        draw_nullcline(
            panel,
            model,
            wedges.get(day, 0.0),
            color=colour,
            label=f"Nullcline, day {day}" + ("" if model.attack_rate(wedges.get(day, 0.0)) else " (none: R0 < 1)"),
        )
    panel.set(title="Phase diagram, with the extreme wedges", xlim=(0, 1.02), ylim=(0, 1.5 * highest))
    plots.legend(panel, loc="upper left")
