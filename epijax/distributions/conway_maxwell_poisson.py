"""The Conway-Maxwell-Poisson distribution: P(y) = rate^y / (y!)^dispersion / Z.

Neither Z nor the mean has a closed form, and the usual asymptotic formulas fail at small means, so
both come from summing the series. Many means that share a dispersion share one table of such sums.
"""

from collections.abc import Callable
from typing import Any, ClassVar, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.scipy.special import log_ndtr
from jax.typing import ArrayLike
from numpyro.distributions import Distribution, constraints
from numpyro.distributions.util import promote_shapes, validate_sample
from numpyro.util import not_jax_tracer

_TAIL = 40.0  # terms below exp(-_TAIL) of the largest are dropped
_HEAD, _BODY = 32, 128  # whole-number terms and quadrature nodes of a wide sum
_NARROW = 24  # terms that suffice when the standard deviation is near 1 or less
_NEWTON_STEPS = 8
_BATCH = 2048  # sums held in memory at once

_LOG_MEAN_RANGE = (-16.0, 17.0)
_PANELS, _PANEL_NODES, _PANEL_CELLS = 11, 16, 128
_SMOOTH_DISPERSION = 1.5  # above this, the log rate is a staircase in small means


class _Series(NamedTuple):
    """Points y and log weights such that the sum of weight * f(y) is f summed over all counts."""

    counts: Array
    log_weight: Array
    log_factorial: Array

    def log_terms(self, log_rate: Array, dispersion: Array) -> Array:
        return self.log_weight + self.counts * log_rate - dispersion * self.log_factorial


class _Statistics(NamedTuple):
    """The log rate and log Z at a given mean, and their derivatives."""

    log_rate: Array
    log_normaliser: Array
    mean_over_variance: Array
    log_rate_by_dispersion: Array
    log_normaliser_by_dispersion: Array


def _log_factorial(counts: Array) -> Array:
    """log(y!) for y >= 0 by Stirling's series at y + 9: as exact as gammaln, and far cheaper."""
    x = counts + 9.0
    skipped = (x - 1) * (x - 2) * (x - 3) * (x - 4) * (x - 5) * (x - 6) * (x - 7) * (x - 8)
    coefficients = jnp.array([-691 / 360360, 1 / 1188, -1 / 1680, 1 / 1260, -1 / 360, 1 / 12])
    correction = jnp.polyval(coefficients, 1 / (x * x)) / x
    return (x - 0.5) * jnp.log(x) - x + 0.5 * np.log(2 * np.pi) + correction - jnp.log(skipped)


def _series(low_mean: Array, high_mean: Array, dispersion: Array) -> _Series:
    """The terms that matter when the mean lies between two bounds.

    A short series is summed term by term. A long one is smooth away from zero, so its first terms
    fade out into an integral over log y, where the trapezoid rule converges geometrically.
    """
    low_mean, high_mean, dispersion = lax.stop_gradient((low_mean, high_mean, dispersion))
    reach = _TAIL / dispersion
    low = jnp.maximum(jnp.floor(low_mean - 2 - jnp.sqrt(2 * reach * low_mean)), 0.0)
    poisson_tail = high_mean + 2 + jnp.sqrt(2 * reach * (high_mean + 1)) + 2 * reach / 3
    high = jnp.minimum(poisson_tail, _TAIL * (high_mean + 1))

    head = jnp.arange(_HEAD, dtype=float)
    log_low = jnp.log(jnp.maximum(low, 1.0))
    spacing = (jnp.log(high) - log_low) / (_BODY - 1)
    log_body = log_low + spacing * jnp.arange(_BODY)
    body = jnp.exp(log_body)
    centre, width = _HEAD / 2, 2.2
    fading_out = log_ndtr((centre - head) / width)
    fading_in = log_ndtr((body - centre) / width) + log_body + jnp.log(spacing)

    is_long = high - low >= _HEAD + _BODY
    counts = jnp.where(is_long, jnp.concatenate([head, body]), low + jnp.arange(_HEAD + _BODY))
    log_weight = jnp.where(is_long, jnp.concatenate([fading_out, fading_in]), 0.0)
    return _Series(counts, log_weight, _log_factorial(counts))


def _solve(mean: Array, dispersion: Array, series: _Series) -> _Statistics:
    """Find the log rate at which the terms above the mean balance those below it.

    The log of that ratio is nearly linear in the log rate, even where the mean itself is flat.
    """
    gap = series.counts - mean

    def log_pull(log_terms: Array, side: Array, distance: Array) -> tuple[Array, Array]:
        log_terms = jnp.where(side, log_terms, -jnp.inf)
        largest = lax.stop_gradient(log_terms.max())
        pull = distance * jnp.exp(log_terms - largest)
        return largest + jnp.log(pull.sum()), (pull * distance).sum() / pull.sum()

    def newton(log_rate: Array) -> Array:
        log_terms = series.log_terms(log_rate, dispersion)
        up, up_slope = log_pull(log_terms, gap >= 0, gap)
        down, down_slope = log_pull(log_terms, gap < 0, -gap)
        return log_rate - (up - down) / (up_slope + down_slope)

    log_rate = _leading_terms(mean, dispersion)[0]
    log_rate = lax.fori_loop(0, _NEWTON_STEPS, lambda _, guess: newton(guess), log_rate)
    # One more step from the root carries the derivative, by the implicit function theorem.
    log_rate = newton(lax.stop_gradient(log_rate))

    log_terms = series.log_terms(log_rate, dispersion)
    probability = jax.nn.softmax(log_terms)
    variance = (probability * gap**2).sum()
    mean_log_factorial = (probability * series.log_factorial).sum()
    slope = (probability * gap * (series.log_factorial - mean_log_factorial)).sum() / variance
    log_normaliser = jax.nn.logsumexp(log_terms)
    return _Statistics(log_rate, log_normaliser, mean / variance, slope, mean * slope - mean_log_factorial)


def _solve_any(mean: Array, dispersion: Array) -> _Statistics:
    return _solve(mean, dispersion, _series(mean, mean, dispersion))


def _solve_narrow(mean: Array, dispersion: Array) -> _Statistics:
    low = jnp.maximum(jnp.floor(lax.stop_gradient(mean)) - (_NARROW // 2 - 1), 0.0)
    counts = low + jnp.arange(_NARROW)
    return _solve(mean, dispersion, _Series(counts, jnp.zeros(_NARROW), _log_factorial(counts)))


def _elementwise(function: Callable[[Array, Array], Any], first: Array, second: Array) -> Any:
    first, second = jnp.broadcast_arrays(first, second)
    flat = (first.ravel(), second.ravel())
    results = lax.map(lambda pair: function(*pair), flat, batch_size=_BATCH)
    return jax.tree.map(lambda result: result.reshape(first.shape), results)


def _leading_terms(mean: Array, dispersion: Array) -> tuple[Array, ...]:
    """What each of the statistics tends to at both small and large means."""
    log1p = jnp.log(1 + mean)
    return (
        jnp.log(mean) + (dispersion - 1) * log1p,
        dispersion * mean + (1 - dispersion) / 2 * log1p,
        jnp.zeros_like(mean),
        log1p,
        mean - log1p / 2,
    )


def _remainder_scales(mean: Array) -> tuple[ArrayLike, ...]:
    return (1 / (1 + mean), 1.0, 1.0, 1 / (1 + mean), 1.0)


def _interpolation_plan() -> tuple[np.ndarray, np.ndarray]:
    """Chebyshev nodes on [0, 1], and the map from values there to a cubic on each small cell."""
    chebyshev = np.polynomial.chebyshev
    nodes = chebyshev.chebpts1(_PANEL_NODES)
    within = np.linspace(0, 1, 4)
    points = 2 * (np.arange(_PANEL_CELLS)[:, None] + within) / _PANEL_CELLS - 1
    to_series = np.linalg.inv(chebyshev.chebvander(nodes, _PANEL_NODES - 1))
    to_points = chebyshev.chebvander(points, _PANEL_NODES - 1) @ to_series
    return (nodes + 1) / 2, np.einsum("kp,cpn->kcn", np.linalg.inv(np.vander(within)), to_points)


def _dispersion_at(mean: Array, dispersion: Array, spread: Array) -> Array:
    return dispersion / (1 + dispersion * spread**2 * mean)


def _interpolate(mean: Array, dispersion: Array, spread: Array, lowest_log_mean: Array) -> _Statistics:
    """The statistics at many means, from exact sums at a few."""
    nodes, to_cubics = _interpolation_plan()
    panel_width = (_LOG_MEAN_RANGE[1] - lowest_log_mean) / _PANELS
    grid = jnp.exp(lowest_log_mean + panel_width * (np.arange(_PANELS)[:, None] + nodes))
    on_nodes = _dispersion_at(grid, dispersion, spread)
    exact = _elementwise(_solve_any, grid, on_nodes)

    cells = _PANELS * _PANEL_CELLS
    position = jnp.clip((jnp.log(mean) - lowest_log_mean) / panel_width * _PANEL_CELLS, 0, cells)
    cell = jnp.minimum(position.astype(jnp.int32), cells - 1)

    def look_up(remainder: Array) -> Array:
        value = jnp.zeros_like(mean)
        for coefficient in jnp.einsum("kcn,pn->kpc", to_cubics, remainder).reshape(4, cells):
            picked = coefficient.at[cell].get(mode="promise_in_bounds", wrap_negative_indices=False)
            value = value * (position - cell) + picked
        return value

    on_grid = zip(exact, _leading_terms(grid, on_nodes), _remainder_scales(grid), strict=True)
    remainders = [look_up((value - leading) / scale) for value, leading, scale in on_grid]
    leading_terms = _leading_terms(mean, _dispersion_at(mean, dispersion, spread))
    parts = zip(remainders, leading_terms, _remainder_scales(mean), strict=True)
    return _Statistics(*(leading + rest * scale for rest, leading, scale in parts))


@jax.jit
def _statistics(mean: Array, dispersion: Array, spread: Array) -> _Statistics:
    if dispersion.size > 1 or spread.size > 1 or mean.size <= 2 * _PANELS * _PANEL_NODES:
        return _elementwise(_solve_any, mean, _dispersion_at(mean, dispersion, spread))
    mean = jnp.broadcast_to(mean, jnp.broadcast_shapes(mean.shape, dispersion.shape, spread.shape))
    dispersion, spread = dispersion.reshape(()), spread.reshape(())

    # The steps die away once the variance, about mean / dispersion + (spread * mean)^2, passes 1.5.
    is_stepped = dispersion > _SMOOTH_DISPERSION
    last_step = lax.stop_gradient(3 / (1 / dispersion + jnp.sqrt(dispersion**-2 + 6 * spread**2)))
    lowest_log_mean = jnp.where(is_stepped, jnp.log(last_step), _LOG_MEAN_RANGE[0])
    smooth = _interpolate(mean, dispersion, spread, lowest_log_mean)

    def stepped() -> _Statistics:
        below = _elementwise(_solve_narrow, mean, _dispersion_at(mean, dispersion, spread))
        return jax.tree.map(lambda a, b: jnp.where(mean < last_step, a, b), below, smooth)

    return lax.cond(is_stepped, stepped, lambda: smooth)


@jax.custom_jvp
def _log_rate_and_normaliser(mean: Array, dispersion: Array, spread: Array) -> tuple[Array, Array]:
    return _statistics(mean, dispersion, spread)[:2]


@_log_rate_and_normaliser.defjvp
def _moment_derivatives(
    primals: tuple[Array, Array, Array], tangents: tuple[Array, Array, Array]
) -> tuple[tuple[Array, Array], tuple[Array, Array]]:
    """In an exponential family the derivatives are moments, so no sum is differentiated."""
    mean, d_mean, d_dispersion = primals[0], tangents[0], jax.jvp(_dispersion_at, primals, tangents)[1]
    at = _statistics(*primals)
    return (at.log_rate, at.log_normaliser), (
        at.mean_over_variance / mean * d_mean + at.log_rate_by_dispersion * d_dispersion,
        at.mean_over_variance * d_mean + at.log_normaliser_by_dispersion * d_dispersion,
    )


def _moments_from_rate(log_rate: Array, dispersion: Array) -> tuple[Array, Array, Array]:
    """log Z, the mean and the variance."""
    mode = jnp.exp(log_rate / dispersion)
    geometric_mean = jnp.where(log_rate < 0, 1 / jnp.expm1(-log_rate), jnp.inf)
    high_mean = jnp.minimum(mode + 1 / dispersion, geometric_mean)
    series = _series(jnp.maximum(mode - 1, 0.0), high_mean, dispersion)
    log_terms = series.log_terms(log_rate, dispersion)
    probability = jax.nn.softmax(log_terms)
    mean = (probability * series.counts).sum()
    return jax.nn.logsumexp(log_terms), mean, (probability * (series.counts - mean) ** 2).sum()


class ConwayMaxwellPoisson(Distribution):
    """Counts with P(y) proportional to ``rate**y / factorial(y)**dispersion``.

    A dispersion of 1 is the Poisson distribution. Below 1 the counts vary more than Poisson's, and
    above 1 less: at large means the variance is ``mean / dispersion``. Both arguments are positive.
    """

    arg_constraints: ClassVar[dict[str, Any]] = {  # type: ignore[misc]
        "log_rate": constraints.real,
        "dispersion": constraints.positive,
    }
    support = constraints.nonnegative_integer
    pytree_data_fields = ("log_rate", "dispersion", "_log_normaliser", "_mean", "_variance", "_shared")

    def __init__(self, rate: ArrayLike, dispersion: ArrayLike, *, validate_args: bool | None = None) -> None:
        self.log_rate, self.dispersion = promote_shapes(jnp.log(rate), jnp.asarray(dispersion, float))
        moments = _elementwise(_moments_from_rate, self.log_rate, self.dispersion)
        self._log_normaliser, self._mean, self._variance = moments
        self._shared: tuple[Array, Array] | None = None
        super().__init__(self._mean.shape, validate_args=validate_args)

    @classmethod
    def from_mean(
        cls, mean: ArrayLike, dispersion: ArrayLike, *, spread: ArrayLike = 0.0, validate_args: bool | None = None
    ) -> "ConwayMaxwellPoisson":
        """The distribution with exactly this mean, which must be above zero.

        With a `spread`, the dispersion falls as the mean grows, so that the variance of large counts is
        ``mean / dispersion + (spread * mean)**2``.
        """
        mean, dispersion, spread = (jnp.asarray(part, float) for part in (mean, dispersion, spread))
        if validate_args is not False and not_jax_tracer(mean) and not (np.asarray(mean) > 0).all():
            raise ValueError("ConwayMaxwellPoisson needs a mean above zero. Give it a small floor, such as 1e-9.")
        # The constructor is bypassed because the rate itself overflows at large dispersions.
        self = cls.__new__(cls)
        self.log_rate, self._log_normaliser = _log_rate_and_normaliser(mean, dispersion, spread)
        self.dispersion = promote_shapes(_dispersion_at(mean, dispersion, spread), shape=self.log_rate.shape)[0]
        self._shared = dispersion, spread
        self._mean, self._variance = jnp.broadcast_to(mean, self.log_rate.shape), None
        Distribution.__init__(self, self.log_rate.shape, validate_args=validate_args)
        return self

    @property
    def mean(self) -> Array:
        return self._mean

    @property
    def variance(self) -> Array:
        if self._shared is not None:
            return self._mean / _statistics(self._mean, *self._shared).mean_over_variance
        return self._variance

    def _log_mass(self, counts: Array) -> Array:
        log_term = counts * self.log_rate - self.dispersion * _log_factorial(jnp.maximum(counts, 0))
        return jnp.where(counts >= 0, log_term - self._log_normaliser, -jnp.inf)

    @validate_sample
    def log_prob(self, value: ArrayLike) -> Array:
        return self._log_mass(jnp.asarray(value, float))

    def sample(self, key: Array | None, sample_shape: tuple[int, ...] = ()) -> Array:
        """Exact draws, by Devroye's (1987) rejection method for log-concave counts."""
        if key is None:
            raise ValueError("Sampling needs a PRNG key: pass one, or use numpyro.handlers.seed.")
        shape = (*sample_shape, *self.batch_shape)
        mode = jnp.floor(jnp.exp(self.log_rate / self.dispersion))
        log_peak = self._log_mass(mode)
        peak = jnp.exp(log_peak)
        flat = 1 + peak / 2  # the envelope is flat this far, in units of 1 / peak, then decays

        def propose(carry: tuple[Array, Array, Array]) -> tuple[Array, Array, Array]:
            key, draws, done = carry
            key, subkey = jax.random.split(key)
            part, place, side, height = jax.random.uniform(subkey, (4, *shape))
            distance = jnp.where(part < flat / (1 + flat), place * flat, flat - jnp.log1p(-place))
            proposal = mode + jnp.where(side < 0.5, -1, 1) * jnp.round(distance / peak)
            log_height = jnp.log(height) + jnp.minimum(flat - distance, 0.0)
            accepted = log_height < self._log_mass(proposal) - log_peak
            return key, jnp.where(accepted & ~done, proposal, draws), done | accepted

        # Invalid parameters would never accept; they give -1, which is outside the support.
        start = (key, jnp.full(shape, -1.0), jnp.broadcast_to(~(peak > 0), shape))
        return lax.while_loop(lambda carry: ~carry[2].all(), propose, start)[1].astype(int)
