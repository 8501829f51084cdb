"""Ways down a loss, from a change of zero. Each returns where it ended, and whether it came to rest there."""

from collections.abc import Callable
from typing import Any

import jax
import numpy as np
import optax
from scipy.optimize import Bounds, minimize

from epijax.inference.optimise import lbfgs
from epijax.policy.search.coordinates import flatten

UNIT = 0.1  # a unit step changes a number by about this share
FLAT = 1e-3  # days of output: a gain, or a slope per unit step, too small to pursue

Loss = Callable[[np.ndarray], tuple[float, np.ndarray]]
Room = tuple[np.ndarray, np.ndarray]


def quasi_newton(loss: Loss, room: Room, steps: int, *, is_confined: bool) -> tuple[np.ndarray, bool]:
    """optax's L-BFGS, or among bounds or caps SciPy's, whose line search can lengthen a step along a cap."""
    values = []

    def in_units(position: np.ndarray) -> tuple[float, np.ndarray]:
        value, gradient = loss(UNIT * position)
        values.append(value)
        return value, UNIT * gradient

    start = np.zeros_like(room[0])
    if is_confined:
        limits = {"maxiter": steps, "gtol": FLAT, "ftol": 0.0, "maxls": 8}
        bounds = Bounds(room[0] / UNIT, room[1] / UNIT)
        found = minimize(in_units, start, jac=True, method="L-BFGS-B", bounds=bounds, options=limits)
        return UNIT * found.x, found.get("status") != 1 or _has_levelled(values)
    end = lbfgs(in_units, start, steps=steps, tolerance=FLAT, backtracks=4)
    return UNIT * end.position, bool(end.stalled or np.linalg.norm(end.gradient) < FLAT or _has_levelled(values))


def with_optax(
    optimiser: optax.GradientTransformation,
    loss: Loss,
    room: Room,
    steps: int,
    *,
    tree: Callable[[np.ndarray], Any],
    traceable: Callable[[Any], jax.Array],
) -> tuple[np.ndarray, bool]:
    """The user's optimiser, which sees the changes in the shape of the rule, so that its masks and labels work."""
    optimiser = optax.with_extra_args_support(optimiser)

    @jax.jit
    def update(gradient: Any, memory: Any, change: Any, value: Any) -> tuple[Any, Any]:
        return optimiser.update(gradient, memory, change, value=value, grad=gradient, value_fn=traceable)

    change, values = np.zeros_like(room[0]), []
    memory = optimiser.init(tree(change))
    for _ in range(steps):
        value, gradient = loss(change)
        if not np.isfinite([value, *gradient]).all():
            return change, False
        values.append(value)
        step, memory = update(tree(gradient), memory, tree(change), value)
        change = np.clip(change + flatten(step), *room)
    return change, _has_levelled(values)


def _has_levelled(values: list[float]) -> bool:
    """Whether the last quarter of the work gained next to nothing."""
    recent = max(len(values) // 4, 3)
    return len(values) > recent and bool(np.nanmin(values[:-recent]) - np.nanmin(values) < FLAT)
