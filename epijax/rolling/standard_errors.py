"""VAR-HAC standard errors from the centre days of windows that move one day at a time."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from epijax.inference.hac import long_run_covariance
from epijax.rolling import model
from epijax.rolling.estimation import linearise
from epijax.rolling.windows import Panel, is_observed

FEWEST_CENTRE_DAYS = 42
_WORST_INTERPOLATION = 4.0  # times the cost of the neighbouring estimates

_to_paper_slopes = jax.jit(jax.vmap(jax.jacfwd(model.to_paper)))
_from_paper_slopes = jax.jit(jax.vmap(lambda point: jax.jacfwd(model.from_paper)(model.to_paper(point))))


class StandardErrors(NamedTuple):
    """Of (beta0, beta1, kappa0, kappa1, E0, I0)."""

    by_window: np.ndarray  # (window, parameter)
    pooled: np.ndarray  # (parameter,): the appendix's one value for all windows
    from_centre_days: bool


def standard_errors(
    panel: Panel, unseen: np.ndarray, starts: np.ndarray, points: np.ndarray, order: int
) -> StandardErrors:
    """`points` are the estimates of windows that begin on the days `starts`, which are whole weeks apart.

    `unseen` (day, shock) is the error of making activity daily, which no residual can show.
    """
    windows = panel.windows(starts)
    slopes, errors = map(np.asarray, linearise(jnp.asarray(points), windows))
    observed = is_observed(windows)
    scale = np.sqrt((errors**2).sum(axis=1) / observed.sum(axis=1)) + 1e-12
    centre_slopes, centre_errors, centre_scale = _centre_days(panel, starts, points, slopes, errors, scale)

    # Errors are measured against their window's size, as they grow with deaths and with turmoil.
    shape = long_run_covariance(centre_errors / centre_scale, order)
    enough = np.isfinite(centre_errors).all(axis=1).sum() >= FEWEST_CENTRE_DAYS and np.isfinite(shape).all()
    if enough:
        shapes, pooled = np.array([shape]), _pooled(centre_slopes, centre_errors, order, panel.length)
    else:
        own = np.where(observed, errors, np.nan) / scale[:, None]
        shapes, pooled = np.array([long_run_covariance(rows, order) for rows in own]), np.full(6, np.nan)

    long_run = scale[:, :, None] * shapes * scale[:, None, :]
    to_paper = np.asarray(_to_paper_slopes(points))
    bread = to_paper @ np.array([_inverse(np.einsum("dei,dej->ij", rows, rows)) for rows in slopes])
    meat = np.einsum("wdei,wef,wdfj->wij", slopes, long_run, slopes, optimize=True)
    for index, start in enumerate(starts):
        pull = (slopes[index, :, 1].T * windows.activity_weight[index]) @ unseen[start : start + panel.length]
        meat[index] += pull @ pull.T
    return StandardErrors(_root_diagonal(bread @ meat @ bread.mT), pooled, bool(enough))


def _centre_days(
    panel: Panel,
    starts: np.ndarray,
    points: np.ndarray,
    slopes: np.ndarray,
    errors: np.ndarray,
    scale: np.ndarray,
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Each daily window's centre-day derivatives (by the paper's parameters), errors and error scale."""
    days, centre = np.arange(starts[0], starts[-1] + 1), panel.length // 2

    def between(weekly: np.ndarray) -> np.ndarray:
        return np.column_stack([np.interp(days, starts, column) for column in weekly.T])

    windows, daily_points = panel.windows(days), between(points)
    daily_slopes, daily_errors = map(np.asarray, linearise(jnp.asarray(daily_points), windows))
    before = np.searchsorted(starts, days, side="right") - 1
    after = np.searchsorted(starts, days)
    cost = (errors**2).sum(axis=(1, 2))
    with np.errstate(over="ignore"):
        sound = (daily_errors**2).sum(axis=(1, 2)) <= _WORST_INTERPOLATION * np.maximum(cost[before], cost[after])

    # Between two unlike estimates the path can explode. The nearer estimate then speaks for that date.
    nearer = np.where(days - starts[before] <= starts[after] - days, before, after)
    offset = days - starts[nearer]
    same_date = nearer, centre + np.clip(offset, -3, 3)
    centre_slopes = np.where(sound[:, None, None], daily_slopes[:, centre], slopes[same_date])
    centre_errors = np.where(sound[:, None], daily_errors[:, centre], errors[same_date])
    at = np.where(sound[:, None], daily_points, points[nearer])
    by_paper = _from_paper_slopes(at)
    known = is_observed(windows)[:, centre] & (np.abs(offset) <= 3)[:, None]
    return centre_slopes @ np.asarray(by_paper), np.where(known, centre_errors, np.nan), between(scale)


def _pooled(slopes: np.ndarray, errors: np.ndarray, order: int, length: int) -> np.ndarray:
    """The appendix's sandwich: a VAR on derivatives times errors, scaled to the length of a window."""
    known = slopes[np.isfinite(errors).all(axis=1)]
    bread = _inverse(np.einsum("dei,dej->ij", known, known) / len(known))
    meat = long_run_covariance(np.einsum("dei,de->di", slopes, errors), order)
    return _root_diagonal(bread @ meat @ bread / length)


def _inverse(information: np.ndarray) -> np.ndarray:
    """NaN if singular: a pseudo-inverse would give a small error to what is not identified at all."""
    unit = np.sqrt(np.diag(information))
    if not (np.isfinite(information).all() and unit.all()):
        return np.full_like(information, np.nan)
    scaled = information / np.outer(unit, unit)
    if np.linalg.cond(scaled) > 1e13:
        return np.full_like(information, np.nan)
    return np.linalg.inv(scaled) / np.outer(unit, unit)


def _root_diagonal(covariance: np.ndarray) -> np.ndarray:
    variance = np.diagonal(covariance, axis1=-2, axis2=-1)
    return np.sqrt(np.where(variance >= 0, variance, np.nan))
