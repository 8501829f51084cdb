"""Minimisation with optax. The loops run in Python, so an objective is compiled once whatever drives it."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
import optax

from epijax.jit import quick_jit

Objective = Callable[[np.ndarray], tuple[float, np.ndarray]]
"""Maps a vector to the value and the gradient there."""

_LBFGS = optax.scale_by_lbfgs(memory_size=30)
_lbfgs_init, _lbfgs_update = quick_jit(_LBFGS.init), quick_jit(_LBFGS.update)

_SUFFICIENT_DECREASE = 1e-4


class Descent(NamedTuple):
    position: np.ndarray
    value: float
    gradient: np.ndarray
    stalled: bool = False  # no step along the gradient lowers the value


def lbfgs(objective: Objective, start: np.ndarray, *, steps: int, tolerance: float, backtracks: int = 25) -> Descent:
    """L-BFGS with backtracking, until the gradient is shorter than `tolerance` or no step helps."""
    here = Descent(start, *objective(start))
    state: Any = _lbfgs_init(start)
    has_memory = False
    for _ in range(steps):
        if not np.linalg.norm(here.gradient) >= tolerance:
            break
        direction, state = _lbfgs_update(here.gradient, state, here.position)
        there = _backtrack(objective, here, -np.asarray(direction), backtracks)
        if there is None and not has_memory:
            return here._replace(stalled=True)
        # A step along which the gradient fell would make the remembered curvature indefinite.
        has_memory = there is not None and (there.gradient - here.gradient) @ (there.position - here.position) > 0
        state = state if has_memory else _lbfgs_init(start)
        here = there or here
    return here


def _backtrack(objective: Objective, here: Descent, direction: np.ndarray, tries: int) -> Descent | None:
    slope = float(here.gradient @ direction)
    if not slope < 0:
        return None
    length = 1.0
    for _ in range(tries):
        position = here.position + length * direction
        value, gradient = objective(position)
        if -np.inf < value < here.value + _SUFFICIENT_DECREASE * length * slope and np.isfinite(gradient).all():
            return Descent(position, value, gradient)
        excess = value - here.value - length * slope
        # The minimum of the parabola through what is known, kept within a tenth and a half of the last try.
        length *= float(np.clip(-slope * length / (2 * excess), 0.1, 0.5)) if 0 < excess < np.inf else 0.1
    return None
