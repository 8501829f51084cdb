"""The nowcast's equations.

The count for date t that is reported after a delay d has the mean

    log mu[t, d] = level + e[t] + sum over terms k of X_k[t, d] . u_k                        (1)

where the terms (see design.py) make up a trend, a profile over delays, its drift, and effects of weekdays and
of report dates. A cell has the variance mu + phi[d] mu^2. Cells are observed in pools: a bin of long delays, or
days without a report with the day that follows. A pool is negative binomial with the same two moments:

    mean = sum of mu,    concentration = mean^2 / sum of phi[d] mu^2                         (2)

A pool that lowers a count N is a withdrawal, negative binomial again. Each of its cells has

    mean = N rho[d],    variance = mean + N^2 rho[d] / (1 / (psi rho[d]) + 10)               (3)

The eventual count is what stands today, plus the pool of all delays still to come, less its withdrawals.  (4)

If reports come after the longest delay D, they are Poisson, in proportion to those of the delays from D / 2 to D:

    mean = later_share * (what those delays have added + what they will add)                 (5)
"""

from collections.abc import Callable
from typing import NamedTuple, TypeAlias

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jaxtyping import Bool, Float, Int

from epijax.nowcast.design import Design

Numbers: TypeAlias = Array | np.ndarray
# Keeps empty pools finite, with their gradients.
TINY = 1e-12
# Reports that have been missing for more steps than this are not waited for.
GRACE = 7
# Caps the typical share of a count that one withdrawal takes, which rare events leave unbounded.
_SEVEREST_WITHDRAWAL = 0.1
_LOG_MEAN_RANGE = (-25.0, 30.0)


class Window(NamedTuple):
    """One location's recent triangle.

    `pool` is the bin in which a cell was observed, or the number of bins if it was not. `pending` marks the
    cells still to come. `standing` is the count before each pool, and `latest` each date's count today.
    `is_late` marks the delays of equation (5), if it applies, and `late` is what they have added to each date.
    """

    added: Float[np.ndarray, "date bin"]
    withdrawn: Float[np.ndarray, "date bin"]
    standing: Float[np.ndarray, "date bin"]
    seen: Bool[np.ndarray, "date bin"]
    pool: Int[np.ndarray, "date delay"]
    pending: Bool[np.ndarray, "date delay"]
    latest: Float[np.ndarray, " date"]
    level: float
    is_late: Bool[np.ndarray, " delay"]
    late: Float[np.ndarray, " date"]


class Moments(NamedTuple):
    """The two parameters of a negative binomial count."""

    mean: Float[Numbers, "..."]
    concentration: Float[Numbers, "..."]


def log_means(design: Design, window: Window, effects: Array, date_noise: Array) -> Float[Array, "date delay"]:
    """Equation (1)."""
    return window.level + date_noise[:, None] + design.times(effects)


def cell_means(log_mean: Array) -> Array:
    return jnp.exp(jnp.clip(log_mean, *_LOG_MEAN_RANGE))


def by_pool(cells: Numbers, window: Window) -> Float[Array, "date bin delay"]:
    """`cells`, laid out (date, delay), each in the pool that observed it and zero in the others."""
    return jnp.where(window.pool[:, None] == np.arange(window.seen.shape[1])[:, None], cells[:, None], 0)


def matched(mean: Numbers, excess_variance: Numbers) -> Moments:
    """Equation (2), from a pool's sums of mu and of phi mu^2."""
    mean = mean + TINY
    return Moments(mean, mean**2 / (excess_variance + TINY**2))


def additions(design: Design, window: Window, means: Array, dispersion: Array) -> Moments:
    """What each observed pool adds."""
    return matched(*(by_pool(cells, window).sum(-1) for cells in (means, dispersion[design.bands] * means**2)))


def withdrawal_moments(
    standing: Numbers, rate: Numbers, dispersion: Numbers, over: Callable[[Numbers], Numbers]
) -> Moments:
    """Equation (3). `over` sums what each bin has over a pool's cells."""
    severity = 1 / (1 / (rate * dispersion) + 1 / _SEVEREST_WITHDRAWAL)
    return matched(standing * over(rate), standing**2 * over(rate * severity))


def withdrawals(design: Design, window: Window, rate: Array, dispersion: Array) -> Moments:
    """What each observed pool withdraws. The rates are laid out (..., bin)."""
    cells = by_pool(np.ones(window.pool.shape), window) @ np.eye(rate.shape[-1])[design.bins]
    return withdrawal_moments(window.standing, rate, dispersion, lambda x: jnp.einsum("tpb,...b->...tp", cells, x))


def to_come(
    design: Design, window: Window, effects: Array, date_noise: Array, dispersion: Array
) -> tuple[Moments, Array]:
    """The pool of each date's pending cells, and the bracket of equation (5). Parameters have a first axis of draws."""
    # A date can wait for every delay beyond its age, and for those of a few missing report dates.
    date, delay = np.nonzero(np.add.outer(np.arange(design.dates), np.arange(design.delays)) >= design.dates - GRACE)
    # Single precision halves the largest cost of a fit, and its error is far below that of the counts.
    columns, effects = design.columns(date, delay).astype("float32"), effects.astype("float32")
    log_mean = (window.level + date_noise).astype("float32").T[date] + columns @ effects.T
    means = cell_means(log_mean) * window.pending[date, delay, None]
    mean, excess, late = (
        jax.ops.segment_sum(cells, date, design.dates, indices_are_sorted=True).T.astype(float)
        for cells in (
            means,
            dispersion.astype("float32").T[design.bands[delay]] * means**2,
            window.is_late[delay, None] * means,
        )
    )
    return matched(mean, excess), window.late + late
