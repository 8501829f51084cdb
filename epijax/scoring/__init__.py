"""Quantile tables, scores, baselines, backtests and hub files, for every model that predicts."""

from epijax.scoring.hubs.model_output import read_model_output
from epijax.scoring.hubs.submission import Submission
from epijax.scoring.hubs.validation import check_submission
from epijax.scoring.plots import plot_calibration
from epijax.scoring.quantiles import QUANTILES, quantile_table
from epijax.scoring.scores import calibration, compare, score, weighted_interval_score

__all__ = [
    "QUANTILES",
    "Submission",
    "calibration",
    "check_submission",
    "compare",
    "plot_calibration",
    "quantile_table",
    "read_model_output",
    "score",
    "weighted_interval_score",
]
