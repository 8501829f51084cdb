"""Gaussian mixtures that approximate a posterior, to start a sampler and to shape its moves.

Points are columns, since CPUs vectorise best along the last axis. Coordinates that are not `active` are padding:
they stay zero, and count in no density.
"""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array
from jax.scipy.linalg import solve_triangular

from epijax.inference.modes import Modes

COMPONENTS = 8
# Every component keeps some weight, so that a mode that was lost by chance can be entered again.
_EVEN_SHARE = 0.2
_NEGLIGIBLE_LOG_MASS = 12.0


class Mixture(NamedTuple):
    """Component k is means[k] + factors[k] @ z for standard normal z; `inverses` undo the factors.

    `log_peaks` is each component's weight times its density at its mean, in logs.
    """

    weights: Any
    means: Any
    factors: Any
    inverses: Any
    log_peaks: Any

    def whiten(self, points: Array) -> tuple[Array, Array]:
        """Each point's z under each component, and its joint log density with that component."""
        # Measured from a mean, so that float32 keeps its digits for the differences.
        offsets = self.inverses @ (self.means - self.means[0])[:, :, None]
        scores = self.inverses @ (points - self.means[0][:, None]) - offsets
        return scores, self.log_peaks[:, None] - (scores**2).sum(1) / 2

    def colour(self, scores: Array, components: Array) -> Array:
        """The points that have those z under those components."""
        return pick(self.means[:, :, None] + self.factors @ scores, components)


def choose(chances: Array, die: Array) -> Array:
    """Indices drawn in proportion to `chances`, along its first axis, given uniform numbers."""
    running = jnp.tri(len(chances), dtype=chances.dtype) @ chances
    return (running[:-1] < die * running[-1]).sum(0)


def pick(options: Array, index: Array) -> Array:
    """options[index[i], ..., i] for each i, as selections, which vectorise where a gather does not."""
    chosen = options[0]
    for number in range(1, len(options)):
        chosen = jnp.where(index == number, options[number], chosen)
    return chosen


def around_modes(modes: Modes, active: Array, dice: Array, noise: Array) -> Mixture:
    """Laplace approximations. Spare components go to the heaviest modes, displaced so that they can diverge.

    `dice` is uniform and `noise` standard normal, with a row for each component.
    """
    # Rounding in float32 can leave a curvature just short of positive definite.
    roots = jnp.linalg.cholesky(modes.curvatures * (1 + 2e-5 * jnp.eye(len(active))))
    masses = modes.values - jnp.log(jnp.diagonal(roots, axis1=1, axis2=2)).sum(1)
    masses, order = jax.lax.top_k(jnp.where(jnp.isnan(masses), -jnp.inf, masses), COMPONENTS)
    slots = jnp.arange(COMPONENTS)
    is_own = (masses > masses[0] - _NEGLIGIBLE_LOG_MASS) & (slots < COMPONENTS - 2)
    ranks = jnp.where(is_own, slots, choose(is_own[:, None] * jnp.exp(masses - masses[0])[:, None], dice))
    factors = _inverse(roots[order[ranks]]).mT
    shifts = 0.3 * ~is_own[:, None] * active * (factors @ noise[:, :, None])[..., 0]
    weights = jnp.exp((masses[ranks] - masses[0]) / 2) / (ranks == ranks[:, None]).sum(1)
    return _build(weights, modes.points[order[ranks]] + shifts, factors @ factors.mT, active)


def refit(mixture: Mixture, points: Array, active: Array, worth: Any) -> Mixture:
    """Two EM steps on points that are each `worth` that many independent draws, shrunk towards `mixture`."""
    inertia, old_covariances = 2.0 * active.sum(), mixture.factors @ mixture.factors.mT

    def improve(_: Array, current: Mixture) -> Mixture:
        shares = worth * jax.nn.softmax(current.whiten(points)[1], axis=0)
        totals = shares.sum(1)
        means = (shares @ points.T + 2 * mixture.means) / (totals + 2)[:, None]
        gaps = points - means[:, :, None]
        scatter = (gaps * shares[:, None]) @ gaps.mT
        return _build(totals, means, (scatter + inertia * old_covariances) / (totals + inertia)[:, None, None], active)

    return jax.lax.fori_loop(0, 2, improve, mixture)


def _build(weights: Array, means: Array, covariances: Array, active: Array) -> Mixture:
    factors = jnp.linalg.cholesky(jnp.where(active[:, None] & active, covariances, jnp.eye(len(active))))
    weights = (1 - _EVEN_SHARE) * weights / weights.sum() + _EVEN_SHARE / len(weights)
    log_volumes = jnp.log(jnp.diagonal(factors, axis1=1, axis2=2)).sum(1) + active.sum() * jnp.log(2 * jnp.pi) / 2
    return Mixture(weights, means, factors, _inverse(factors), jnp.log(weights) - log_volumes)


def _inverse(lower: Array) -> Array:
    return solve_triangular(lower, jnp.broadcast_to(jnp.eye(lower.shape[-1]), lower.shape), lower=True)
