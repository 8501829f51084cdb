"""System nonlinear least squares in every window, from several starts, in one program."""

import itertools
from operator import itemgetter

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from epijax.batch.batches import batch_size
from epijax.inference.least_squares import Solution, least_squares
from epijax.jit import quick_jit
from epijax.rolling import model
from epijax.rolling.windows import Window, is_observed, residuals

LOWER_BOUNDS = np.array([-np.inf, -np.inf, -np.inf, -np.inf, 0.0, 0.0])
# Starts pair a reproduction number on the first day with the change in log beta at the mean deaths.
_FIRST_REPRODUCTION = (0.9, 1.6)
_FEEDBACKS = (0.2, -0.3, -1.5)
_BYTES_PER_WINDOW = 1e7


def starting_points(windows: Window) -> np.ndarray:
    """Points laid out (window, start, parameter), from each window's own data."""
    points = []
    for index, known in enumerate(is_observed(windows)):
        setting, observed = jax.tree.map(itemgetter(index), (windows.setting, windows.observed))
        deaths = np.maximum(observed[known[:, 0], 0], 0)
        mean = deaths.mean()
        first = max(deaths[:7].mean(), mean / 100)
        both = known[:, 1]
        design = np.column_stack([np.ones(both.sum()), observed[both, 0]])
        kappa = np.linalg.lstsq(design, observed[both, 1])[0]
        infected = first / setting.death_rate[0]
        for number, change in itertools.product(_FIRST_REPRODUCTION, _FEEDBACKS):
            level = np.log(number * model.GAMMA / setting.season[0]) - change * first / mean
            points.append([level, change / mean, *kappa, infected, infected])
    return np.reshape(points, (len(windows.observed), -1, len(LOWER_BOUNDS)))


@quick_jit
def estimate(windows: Window, starts: Array) -> Solution:
    """Each window's best solution among its starts."""

    def solve(window: Window, start: Array) -> Solution:
        return least_squares(lambda point: residuals(point, window).ravel(), start, jnp.asarray(LOWER_BOUNDS))

    def best(given: tuple[Window, Array]) -> Solution:
        solutions = jax.vmap(solve, (None, 0))(*given)
        # Of starts that tie, one that has converged is preferred.
        return jax.tree.map(itemgetter(jnp.argmin(solutions.cost * (1 - 1e-9 * solutions.converged))), solutions)

    # Windows in a batch all take the steps of the slowest, so a CPU solves them in turn.
    return jax.lax.map(best, (windows, starts), batch_size=batch_size(_BYTES_PER_WINDOW))


@quick_jit
def linearise(points: Array, windows: Window) -> tuple[Array, Array]:
    """Derivatives, laid out (window, day, equation, parameter), and residuals."""
    return jax.vmap(jax.jacfwd(lambda *given: (residuals(*given),) * 2, has_aux=True))(points, windows)


@quick_jit
def predict(points: Array, windows: Window) -> Array:
    """Thousands of deaths, and activity, laid out (window, day, 2)."""
    return jax.vmap(lambda point, setting: model.simulate(model.Parameters(*point), setting))(points, windows.setting)
