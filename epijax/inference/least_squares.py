"""Nonlinear least squares with lower bounds, for use under `vmap`."""

from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from epijax.inference.climb import Climber, Slope, advance, begin

_TOLERANCE = 1e-12
_LARGEST_DAMPING = 1e10


class Solution(NamedTuple):
    point: Array
    cost: Array  # half the sum of squared residuals; infinite if the start gave no numbers
    converged: Array


def least_squares(
    residuals: Callable[[Array], Array], start: Array, lower: Array, *, max_steps: int = 1000
) -> Solution:
    """Minimise the squared `residuals` over points at or above `lower`, by projected Levenberg-Marquardt."""

    def iterate(state: tuple[Climber, Array]) -> tuple[Climber, Array]:
        climber, steps = state
        jacobian, errors = jax.jacfwd(lambda point: (residuals(point),) * 2, has_aux=True)(climber.trial)
        there = Slope(-errors @ errors / 2, -jacobian.T @ errors, jacobian.T @ jacobian)
        return advance(climber, there, lower=lower), steps + 1

    def unfinished(state: tuple[Climber, Array]) -> Array:
        climber, steps = state
        return (steps == 0) | (jnp.isfinite(climber.slope.value) & ~_has_stalled(climber) & (steps < max_steps))

    last = jax.lax.while_loop(unfinished, iterate, (begin(start, 0.1), jnp.array(0)))[0]
    return Solution(last.point, -last.slope.value, _has_stalled(last) & jnp.isfinite(last.slope.value))


def _has_stalled(climber: Climber) -> Array:
    cost = -climber.slope.value
    return (climber.promised < _TOLERANCE * cost) | (climber.damping > _LARGEST_DAMPING) | (cost < _TOLERANCE**2)
