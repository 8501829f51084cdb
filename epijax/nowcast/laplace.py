"""The posterior of the additions, by Laplace's approximation.

Newton steps on the effects alternate with scoring steps on the logarithms of the standard deviations and
dispersions, whose objective has the effects integrated out. Each date's own noise touches one row only, so it is
eliminated from the Hessian by a Schur complement.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.scipy.linalg import block_diag, solve_triangular

from epijax.nowcast import model as equations
from epijax.nowcast.design import Design
from epijax.nowcast.likelihood import BANDS, levelled, log_probability, scaled_terms
from epijax.nowcast.model import Window

_MOST_STEPS = 60
# In posterior standard deviations.
_TOLERANCE = 0.3
_STEP_LENGTHS = (1.0, 0.4, 0.08)
# Variances enter only through sums over many pools, which this many fixed directions estimate well.
_PROBES = 32
# The shares of cells within a pool soon settle, so their Jacobian is renewed only at every third step.
_RENEWAL = 3


class Point(NamedTuple):
    """`log_spreads` has the standard deviations of `scaled_terms`, then the dispersions."""

    effects: Array
    date_noise: Array
    log_spreads: Array


class Curvature(NamedTuple):
    """The inverse Hessian. The effects have the covariance root' root; given them, each date's noise has
    the variance `noise_variance` and moves by -`coupling` times their change."""

    root: Array
    coupling: Array
    noise_variance: Array

    def solve(self, for_effects: Array, for_noise: Array) -> tuple[Array, Array]:
        change = self.root.T @ (self.root @ (for_effects - for_noise @ self.coupling))
        return change, self.noise_variance * for_noise - self.coupling @ change


class Approximation(NamedTuple):
    """A normal law about `mode` + `skew`; `spread_covariance` is the uncertainty of `log_spreads`."""

    mode: Point
    skew: tuple[Array, Array]
    curvature: Curvature
    spread_covariance: Array
    distance: Array
    steps: Array

    @property
    def converged(self) -> Array:
        return self.distance < _TOLERANCE


def _membership(design: Design) -> np.ndarray:
    """Which effects belong to each scaled term after the dates' noise, laid out (term, effect)."""
    owner = np.repeat([name for name, _ in design.terms], [count for _, count in design.terms])
    return (np.array(scaled_terms(design)[1:])[:, None] == owner).astype(float)


def _log_scales(design: Design, log_spreads: Array) -> Array:
    terms = enumerate(scaled_terms(design))
    return jnp.log(jnp.stack([levelled(name, jnp.exp(log_spreads[at])) for at, name in terms]))


def _precisions(design: Design, log_spreads: Array) -> tuple[Array, Array]:
    log_scales = _log_scales(design, log_spreads)
    return jnp.exp(-2 * log_scales[1:] @ _membership(design)), jnp.exp(-2 * log_scales[0])


def _log_likelihood(design: Design, window: Window, log_mean: Array, log_dispersion: Array) -> Array:
    moments = equations.additions(design, window, equations.cell_means(log_mean), jnp.exp(log_dispersion))
    return jnp.where(window.seen, log_probability(window.added, moments), 0.0).sum()


def _log_prior(design: Design, point: Point) -> Array:
    precision, noise_precision = _precisions(design, point.log_spreads)
    return -0.5 * (precision @ point.effects**2 + noise_precision * point.date_noise @ point.date_noise)


def _curvature(jacobian: Array, weight: Array, precision: Array, noise_precision: Array) -> Curvature:
    weighted = weight[..., None] * jacobian
    noise_variance = 1 / (weight.sum(axis=1) + noise_precision)
    coupling = weighted.sum(axis=1) * noise_variance[:, None]
    hessian = jnp.tensordot(weighted, jacobian, ((0, 1), (0, 1))) - (coupling.T / noise_variance) @ coupling
    factor = jnp.linalg.cholesky(hessian + jnp.diag(precision))
    return Curvature(solve_triangular(factor, jnp.eye(len(precision)), lower=True), coupling, noise_variance)


def _jacobian(design: Design, window: Window, point: Point) -> Array:
    """The slope of each pool's log mean in the effects, laid out (date, bin, effect)."""
    means = equations.cell_means(equations.log_means(design, window, point.effects, point.date_noise))
    shares = means[:, None] * (window.pool[:, None] == np.arange(window.seen.shape[1])[:, None])
    return shares / (shares.sum(axis=-1, keepdims=True) + equations.TINY) @ design.columns(*np.indices(means.shape))


def _step(
    design: Design, window: Window, prior_mean: Array, prior_precision: Array, state: Approximation, jacobian: Array
) -> Approximation:
    point, is_first = state.mode, state.steps == 0
    log_dispersion = point.log_spreads[-BANDS:]
    precision, noise_precision = _precisions(design, point.log_spreads)
    log_mean = equations.log_means(design, window, point.effects, point.date_noise)
    means = equations.cell_means(log_mean)
    mean, k = equations.additions(design, window, means, jnp.exp(log_dispersion))
    count = window.added
    # The first step is a regression on the logarithms of the counts, which cannot overshoot.
    weight = jnp.where(is_first, 1 / (1 / (count + 0.5) + 0.1), k * mean * (k + count) / (k + mean) ** 2) * window.seen
    curvature = _curvature(jacobian, weight, precision, noise_precision)

    def pull(on_pools: Array) -> tuple[Array, Array]:
        return jnp.tensordot(on_pools, jacobian, 2), on_pools.sum(axis=1)

    on_cells, on_dispersion = jax.grad(_log_likelihood, (2, 3))(design, window, log_mean, log_dispersion)
    (on_effects,) = jax.linear_transpose(design.times, point.effects)(on_cells)
    regression = pull(weight * jnp.log((count + 0.5) / mean))
    gradient = (
        jnp.where(is_first, regression[0], on_effects) - precision * point.effects,
        jnp.where(is_first, regression[1], on_cells.sum(axis=1)) - noise_precision * point.date_noise,
    )
    change, noise_change = curvature.solve(*gradient)
    shift = design.times(change) + noise_change[:, None]

    def moved(length: Array) -> Point:
        return Point(point.effects + length * change, point.date_noise + length * noise_change, point.log_spreads)

    def height(length: Array) -> Array:
        fit = _log_likelihood(design, window, log_mean + length * shift, log_dispersion)
        return fit + _log_prior(design, moved(length))

    lengths = jnp.array(_STEP_LENGTHS)
    following = moved(jnp.where(is_first, 1.0, lengths[jnp.nanargmax(jax.vmap(height)(lengths))]))

    # The variance of each pool's log mean, and what it implies for the spreads and for the skew.
    probes = np.random.default_rng(0).choice([-1, 1], (len(precision), _PROBES)) / np.sqrt(_PROBES)
    directions = curvature.root.T @ probes
    centred = jacobian @ directions - (curvature.coupling @ directions)[:, None]
    variance = (centred**2).sum(axis=-1) + curvature.noise_variance[:, None]
    skew = curvature.solve(*pull(-0.5 * weight * variance * (k - mean) / (k + mean)))
    on_scales, scale_information = _scale_scores(design, following, curvature)
    excess = jnp.exp(log_dispersion)[design.bands] * means**2
    by_band = equations.pooled(excess[..., None] * np.eye(BANDS)[design.bands], window)
    share = by_band * (window.seen / (mean + mean**2 / k))[..., None]
    leverage = jnp.minimum(weight * variance, 1.0)[..., None]
    score = jnp.concatenate([on_scales, on_dispersion + 0.5 * (share * leverage).sum(axis=(0, 1))])
    information = block_diag(scale_information, jnp.diag(0.5 * ((share * (1 - leverage)) ** 2).sum(axis=(0, 1))))
    score -= prior_precision @ (point.log_spreads - prior_mean)
    covariance = jnp.linalg.inv(information + prior_precision)
    # Far from the optimum the expected information is too small, by about the score. Late steps shorten, to end cycles.
    damped = (information + jnp.diag(0.7 * jnp.abs(score)) + prior_precision) * jnp.maximum(state.steps / 8, 1)
    step = jnp.where(state.steps < 2, 0.0, jnp.linalg.solve(damped, score))
    decrement = gradient[0] @ change + gradient[1] @ noise_change
    distance = jnp.maximum(
        jnp.sqrt(jnp.abs(decrement)) / 2, jnp.max(jnp.abs(covariance @ score) / jnp.diag(covariance) ** 0.5)
    )
    return Approximation(
        following._replace(log_spreads=point.log_spreads + step),
        skew,
        curvature,
        covariance,
        jnp.where(is_first, jnp.inf, distance),
        state.steps + 1,
    )


def _scale_scores(design: Design, point: Point, curvature: Curvature) -> tuple[Array, Array]:
    """The slope of the marginal likelihood in each log standard deviation, and its information."""
    precision, noise_precision = _precisions(design, point.log_spreads)
    members = _membership(design)
    root = curvature.root * jnp.sqrt(precision)
    learned = jnp.eye(len(precision)) - root.T @ root
    score = members @ (precision * point.effects**2 - jnp.diag(learned))
    information = 2 * members @ learned**2 @ members.T
    variance = curvature.noise_variance + ((curvature.coupling @ curvature.root.T) ** 2).sum(axis=1)
    noise_learned = 1 - noise_precision * variance
    noise_score = (noise_precision * point.date_noise**2 - noise_learned).sum()
    slope = jax.grad(lambda spreads: _log_scales(design, spreads).sum())(point.log_spreads)[:-BANDS]
    information = block_diag(2 * noise_learned @ noise_learned, information)
    return slope * jnp.append(noise_score, score), jnp.outer(slope, slope) * information


def approximate(design: Design, window: Window, prior_mean: Array, prior_precision: Array) -> Approximation:
    """Fit one location. The priors are those of `Point.log_spreads`."""
    effects, noise = jnp.zeros(design.by_delay.shape[1]), jnp.zeros(design.dates)
    flat = Curvature(jnp.diag(effects), jnp.outer(noise, effects), noise)
    start = Approximation(
        Point(effects, noise, prior_mean), (effects, noise), flat, prior_precision, jnp.array(jnp.inf), jnp.array(0)
    )

    def unfinished(carry: tuple[Approximation, Array]) -> Array:
        return (carry[0].distance >= _TOLERANCE) & (carry[0].steps < _MOST_STEPS)

    def advance(carry: tuple[Approximation, Array]) -> tuple[Approximation, Array]:
        state, jacobian = carry
        is_due = (state.steps == 0) | (state.steps % _RENEWAL == 1)
        jacobian = jax.lax.cond(is_due, lambda: _jacobian(design, window, state.mode), lambda: jacobian)
        return _step(design, window, prior_mean, prior_precision, state, jacobian), jacobian

    return jax.lax.while_loop(unfinished, advance, (start, jnp.zeros((*window.seen.shape, len(effects)))))[0]
