"""Quantile tables, scores, baselines, backtests and hub files, for every model that predicts."""
