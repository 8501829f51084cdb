"""Levenberg-Marquardt ascent: one step, and a fixed number of steps from many points at once.

Optimistix's has no bounds, and takes residuals where a likelihood gives only a gradient and an information matrix.
"""

from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

# At this damping, a step that gains one unit of the objective is about one `reach` long.
_CAUTIOUS = 1e-3


class Slope(NamedTuple):
    """An objective's value, its gradient, and a positive definite stand-in for minus its Hessian."""

    value: Array
    gradient: Array
    curvature: Array


class Climber(NamedTuple):
    """The best point so far with its slope, and the next point to try with the gain that it promises."""

    point: Array
    slope: Slope
    trial: Array
    promised: Array
    damping: Array
    scale: Array


def begin(start: Array, damping: float) -> Climber:
    """A climber whose first trial is `start` itself, so that the objective is compiled in one place."""
    zero, one = jnp.zeros_like(start), jnp.ones((), start.dtype)
    return Climber(start, Slope(-jnp.inf * one, zero, jnp.diag(zero + 1)), start, one, damping * one, zero)


def advance(old: Climber, there: Slope, *, lower: Any = -jnp.inf, reach: Any = jnp.inf) -> Climber:
    """Keep the trial if its slope, `there`, is higher, and choose the next.

    Trials stay at or above `lower`, and move no coordinate by more than its `reach`.
    """
    better = (there.value > old.slope.value) & jnp.isfinite(there.gradient.sum() + there.curvature.sum())
    point, slope = jax.tree.map(partial(jnp.where, better), (old.trial, there), (old.point, old.slope))
    # Nielsen's rule: relax the damping as far as the last step kept its promise.
    kept_promise = jnp.clip((slope.value - old.slope.value) / old.promised, 0, 1)
    relaxed = old.damping * jnp.maximum(1 / 5, 1 - (2 * kept_promise - 1) ** 3)
    damping = jnp.where(better, relaxed, jnp.maximum(4 * old.damping, _CAUTIOUS * jnp.isfinite(reach).any()))
    scale = jnp.maximum(old.scale / 2, jnp.diag(slope.curvature))

    precision = jnp.finfo(point.dtype)
    ridge = damping * (scale + 1 / (_CAUTIOUS * reach**2)) + 10 * precision.eps * scale + precision.tiny
    free = (point > lower) | (slope.gradient > 0)
    system = jnp.where(free[:, None] & free, slope.curvature, 0) + jnp.diag(ridge)
    step = jax.scipy.linalg.cho_solve(jax.scipy.linalg.cho_factor(system, lower=True), slope.gradient * free)
    step = jnp.maximum(point + step / jnp.maximum(jnp.abs(step / reach).max(), 1), lower) - point
    promised = jnp.abs(step @ (slope.gradient - slope.curvature @ step / 2)) + precision.tiny
    return Climber(point, slope, point + step, promised, damping, scale)


def climb(slope: Callable[[Array, Array], Slope], starts: Array, reach: Any, steps: Any) -> tuple[Array, Slope]:
    """Improve each row of `starts` on several objectives in turn, by `steps[stage]` steps on each.

    `slope(points, stage)` takes all the rows at once.
    """

    def one_stage(stage: Array, reached: tuple[Array, Slope]) -> tuple[Array, Slope]:
        def one_step(_: Array, climbers: Climber) -> Climber:
            return jax.vmap(partial(advance, reach=reach))(climbers, slope(climbers.trial, stage))

        return jax.lax.fori_loop(0, jnp.asarray(steps)[stage] + 1, one_step, fresh(reached[0]))[:2]

    fresh = jax.vmap(partial(begin, damping=10 * _CAUTIOUS))
    return jax.lax.fori_loop(0, len(steps), one_stage, fresh(starts)[:2])
