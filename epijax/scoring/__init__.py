"""Quantile tables, scores, baselines, backtests and hub files, for every model that predicts."""

from epijax.scoring.plots import plot_calibration
from epijax.scoring.quantiles import QUANTILES, quantile_table
from epijax.scoring.scores import calibration, compare, score, weighted_interval_score

__all__ = [
    "QUANTILES",
    "calibration",
    "compare",
    "plot_calibration",
    "quantile_table",
    "score",
    "weighted_interval_score",
]
