"""The calibration plot."""

from itertools import cycle

import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import PercentFormatter

from epijax.results.plots import GREY, LINE_STYLES, legend, literal, panels


def plot_calibration(shares: pd.DataFrame) -> Figure:
    """The table that `calibration` returns, with a line for each group. A calibrated forecast is on the diagonal."""
    figure, (panel,) = panels(title="Calibration", height=4.5)
    draw_calibration(panel, shares)
    return figure


def draw_calibration(panel: Axes, shares: pd.DataFrame) -> None:
    groups = [name for name in shares.columns if name not in ("quantile", "share")]
    panel.plot([0, 1], [0, 1], color=GREY, linewidth=1)
    lines = shares.groupby(groups) if groups else [(("Forecast",), shares)]
    for (names, rows), style in zip(lines, cycle(LINE_STYLES), strict=False):
        panel.plot(rows["quantile"], rows["share"], style, marker=".", label=literal(", ".join(map(str, names))))
    panel.set(xlabel="Quantile", ylabel="Outcomes below it", xlim=(0, 1), ylim=(0, 1))
    for axis in (panel.xaxis, panel.yaxis):
        axis.set_major_formatter(PercentFormatter(1))
    legend(panel, title=", ".join(groups) or None, loc="upper left")
