"""The VAR-HAC estimator of a long-run covariance (den Haan and Levin)."""

import numpy as np

# Andrews and Monahan's cap on a prewhitening filter's roots, which keeps the estimate finite.
_LARGEST_ROOT = 0.97


def long_run_covariance(series: np.ndarray, order: int) -> np.ndarray:
    """The sum of all autocovariances of `series`, laid out (time, variable), from a fitted VAR.

    It is (I - A1 - ... - Ap)^-1 S (I - A1 - ... - Ap)^-T, where S is the covariance of the VAR's errors.
    The series is taken to have mean zero. Rows with a NaN are gaps; NaN comes back if too little is left.
    """
    variables = series.shape[1]
    rows = np.hstack([series[order - lag : max(len(series) - lag, 0)] for lag in range(order + 1)])
    rows = rows[np.isfinite(rows).all(axis=1)]
    if len(rows) < 2 * variables * (order + 1):
        return np.full((variables, variables), np.nan)
    unit = np.sqrt(np.mean(rows[:, :variables] ** 2, axis=0))
    rows = rows / np.tile(np.where(unit > 0, unit, 1), order + 1)
    now, past = rows[:, :variables], rows[:, variables:]
    slopes = np.linalg.lstsq(past, now, rcond=1e-10)[0].T
    errors = now - past @ slopes.T
    innovation = errors.T @ errors / (len(rows) - variables * order)

    companion = np.vstack([slopes, np.eye(variables * (order - 1), variables * order)])
    shrink = _LARGEST_ROOT / max(np.abs(np.linalg.eigvals(companion)).max(), _LARGEST_ROOT)
    total = sum(shrink**lag * block for lag, block in enumerate(np.hsplit(slopes, order), 1))
    response = np.linalg.inv(np.eye(variables) - total)
    return unit[:, None] * (response @ innovation @ response.T) * unit
