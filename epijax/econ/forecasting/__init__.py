"""Forecasts from a fit, and their backtest."""
