"""The posterior predictive check that each Bayesian model's report shows."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes

from epijax.results import plots

_LEVEL = 0.9


def covered(observed: np.ndarray, replicated: np.ndarray) -> float:
    """The share of known observations inside the central 90% of `replicated`, laid out (draw, ...)."""
    known = np.isfinite(observed)
    lower, upper = np.quantile(replicated[:, known], [(1 - _LEVEL) / 2, (1 + _LEVEL) / 2], axis=0)
    return float(np.mean((lower <= observed[known]) & (observed[known] <= upper)))


def verdict(share: float) -> str:
    return (
        f"Posterior predictive check: {share:.0%} of the observations lie inside the 90% range of data drawn from the "
        "fitted model. Well under 90% means that the model misses something. The check is in-sample."
    )


def check(panel: Axes, x: Any, observed: np.ndarray, replicated: np.ndarray) -> None:
    """Observations against the 50% and 90% ranges of `replicated`, laid out (draw, observation)."""
    known = np.isfinite(observed)
    where, seen = np.asarray(x)[known], observed[known]
    levels = np.quantile(replicated[:, known], [0.5, 0.25, 0.75, (1 - _LEVEL) / 2, (1 + _LEVEL) / 2], axis=0)
    plots.band(panel, where, levels[0], tuple(levels[1:3]), tuple(levels[3:]), linewidth=0.8, label="Drawn (50%, 90%)")
    outside = (seen < levels[3]) | (seen > levels[4])
    panel.plot(where[~outside], seen[~outside], ".", color=plots.BLACK, markersize=3, label="Observed")
    panel.plot(where[outside], seen[outside], "x", color=plots.RED, markersize=4, label="Observed, outside")
    panel.set_title(f"Predictive check: {1 - outside.mean():.0%} inside the 90% range")
    if where.dtype.kind == "M":
        plots.date_axis(panel)
    plots.legend(panel)
