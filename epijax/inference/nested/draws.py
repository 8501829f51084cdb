"""Draws around the mode, and their check by importance sampling."""

from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.tree_util import Partial
from jaxtyping import Float
from scipy.special import ndtr, ndtri, softmax

from epijax.inference.nested import programs
from epijax.inference.nested.gaussian import Information, Point, factorise, inverse_root
from epijax.inference.nested.mode import Mode
from epijax.inference.nested.programs import Layout, Rows, Signals
from epijax.jit import quick_jit

# The draws that are checked. In nested draws, each has scales of its own, which the others share.
_CHECKED = 40
# Pairs of gradients, this many standard deviations from the mode, that measure the skew.
_PROBES, _PROBE_LENGTH = 16, 0.1


class Draws(NamedTuple):
    """`effective_share` is Kish's effective number of importance weights over their number. Exact draws have 1."""

    effects: Point
    scales: Float[np.ndarray, "draw scale"]
    effective_share: float = np.nan


def independent_draws(mode: Mode, count: int, random: np.random.Generator) -> Draws:
    """The effects at the scales' mode, and the scales from a Gaussian, as suits data that leave those in little doubt.

    The check is of the effects.
    """
    point, gaussian = mode.curvature.point, mode.gaussian
    standard = gaussian.allowed(_normal(point, max(count, _CHECKED), random))
    effects, scale_root = point.plus(gaussian.displacement(standard)), inverse_root(mode.scale_evidence.total()[1])
    scales = mode.prior.scales + random.standard_normal((count, len(scale_root))) @ scale_root.T
    heights = [mode.curvature.posterior.at(_take(effects, at), mode.prior).value for at in range(_CHECKED)]
    checked = _take(standard, slice(_CHECKED))
    log_weights = np.array(heights) + checked.dot(checked).diagonal() / 2
    return Draws(_take(effects, slice(count)), scales, effective_share(log_weights))


class _Expansion(NamedTuple):
    """The log likelihood about the mode. A row's `leverage` is the variance of its mean over its own `variance`."""

    point: Point
    signals: Signals
    gradient: Point
    information: Information
    skew: Point
    variance: Float[np.ndarray, "unit row"]
    leverage: Float[np.ndarray, "unit row"]


def nested_draws(mode: Mode, count: int, random: np.random.Generator) -> Draws:
    """The scales first and the effects given them, both corrected for skew. For a model with no ties or held sites."""
    posterior, covariance = mode.curvature.posterior, np.linalg.inv(mode.scale_evidence.total()[1])
    groups = max(_CHECKED, 2 * len(covariance) + 1)
    standard = Point(
        *(random.standard_normal((groups, -(-count // groups), *part.shape)) for part in mode.height.point)
    )
    given = partial(_given_scales, posterior.model, posterior.layout, _expand(mode, random), standard)

    def log_marginal(scales: np.ndarray) -> np.ndarray:
        # Repeats fill the one shape that is compiled.
        return np.asarray(given(np.resize(scales, (groups, len(covariance))))[0])[: len(scales)]

    normal = stratified_normal(groups, len(covariance), random)
    scales, log_proposals = split_normal(log_marginal, mode.prior.scales, covariance, normal)
    _, effects, log_weights = jax.device_get(given(scales))
    within, group = np.divmod(np.arange(count), groups)
    return Draws(_take(effects, (group, within)), scales[group], effective_share(log_weights - log_proposals))


@quick_jit
def _given_scales(
    model: Partial, layout: Layout, about: _Expansion, standard: Point, scales: Float[Array, "group scale"]
) -> tuple[Array, Point, Array]:
    """For each group: the scales' log marginal density, draws of the effects, and the first one's log weight."""

    def one(numbers: tuple[Point, Array]) -> tuple[Array, Point, Array]:
        standard, prior = numbers[0], programs.prior(model, layout, numbers[1])
        gaussian = factorise(about.information, np.array(layout.group_of), prior.precision)
        of_scales, (by_prior, pull) = prior.log_normaliser + gaussian.log_volume(), prior.log_kernel(about.point)
        step = gaussian.standardise(about.gradient.plus(pull))
        rows = Rows(*programs.rows(model, layout, about.signals, prior.scales))
        # More noise would leave the effects in more doubt than the information has it.
        by_row = rows.log_density + about.leverage * jnp.log(rows.variance / about.variance) / 2
        log_marginal = of_scales + by_prior + by_row.sum() + step.inner(step) / 2

        drawn = about.point.plus(gaussian.displacement(standard.plus(step).plus(gaussian.standardise(about.skew))))
        first, its_normal = _take(drawn, 0), _take(standard, 0)
        height = programs.log_likelihood(model, layout, first, prior.scales)[0] + prior.log_kernel(first)[0]
        return log_marginal, drawn, of_scales + height + its_normal.inner(its_normal) / 2

    return jax.lax.map(one, (standard, scales))


def _expand(mode: Mode, random: np.random.Generator) -> _Expansion:
    curvature, (point, _, gradient, signals), scales = mode.curvature, mode.height, mode.prior.scales
    rows, by_data = curvature.rows(scales), gradient.minus(mode.prior.log_kernel(point)[1])
    leverage = (curvature.standardised(mode.gaussian.doubt(curvature.slopes), rows) ** 2).sum(axis=-1)
    return _Expansion(
        point, signals, by_data, curvature.information(scales), _skew(mode, random), rows.variance, leverage
    )


def _normal(like: Point, count: int, random: np.random.Generator) -> Point:
    return Point(*(random.standard_normal((count, *part.shape)) for part in like))


def _take(points: Point, which: Any) -> Point:
    return Point(*(part[which] for part in points))


def _skew(mode: Mode, random: np.random.Generator) -> Point:
    """What the third derivative adds to the log density's gradient, on average over the Gaussian."""
    point, posterior = mode.curvature.point, mode.curvature.posterior
    moves = mode.gaussian.displacement(_normal(point, _PROBES, random)).times(_PROBE_LENGTH)
    near = [point.plus(_take(moves, probe).times(sign)) for probe in range(_PROBES) for sign in (1, -1)]
    average = np.mean([posterior.at(one, mode.prior).gradient.flat() for one in near], axis=0)
    return point.like((average - mode.height.gradient.flat()) / _PROBE_LENGTH**2)


def stratified_normal(count: int, dimension: int, random: np.random.Generator) -> Float[np.ndarray, "draw dimension"]:
    """Standard normal numbers in a Latin hypercube, so that a few draws cover each margin evenly."""
    strata = random.permuted(np.tile(np.arange(count)[:, None], dimension), axis=0)
    return ndtri((strata + random.uniform(1e-6, 1, strata.shape)) / (count + 1e-6))


def split_normal(
    log_density: Callable[[Float[np.ndarray, "point dimension"]], Float[np.ndarray, " point"]],
    mode: Float[np.ndarray, " dimension"],
    covariance: Float[np.ndarray, "dimension dimension"],
    normal: Float[np.ndarray, "draw dimension"],
    *,
    reach: float = 2.0,
) -> tuple[Float[np.ndarray, "draw dimension"], Float[np.ndarray, " draw"]]:
    """Draws about a mode, and their log density up to a constant.

    As in INLA (Martins and others, 2013), each margin has one scale on either side, found from how far the density has
    fallen `reach` standard deviations out. The margins are joined by the correlations of `covariance`.
    """
    sd = np.sqrt(np.diag(covariance))
    offsets = reach * covariance / sd[:, None]
    heights = log_density(mode + np.vstack([0 * sd, -offsets, offsets]))
    falls = np.nan_to_num(heights[0] - heights[1:], nan=np.inf).reshape(2, -1)
    below, above = np.clip(reach / np.sqrt(2 * np.maximum(falls, 1e-9)), 0.1, 1.5)
    scores = normal @ np.linalg.cholesky(covariance / np.outer(sd, sd)).T
    lower, upper = ndtr(scores) * (below + above) / below, ndtr(-scores) * (below + above) / above
    unit = np.where(lower < 1, ndtri(np.minimum(lower, 1) / 2), -ndtri(np.minimum(upper, 1) / 2))
    log_densities = ((scores**2 - unit**2 - normal**2) / 2).sum(axis=-1)
    return mode + sd * unit * np.where(unit < 0, below, above), log_densities


def effective_share(log_weights: Float[np.ndarray, " draw"]) -> float:
    weights = softmax(np.nan_to_num(log_weights, nan=-np.inf))
    return float(1 / (weights**2).sum() / len(weights))
