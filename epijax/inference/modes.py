"""Independent searches for the modes of a density, by mutating and re-optimising the best found so far.

They run in NumPy, since compiling one takes far longer than running it.
"""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np
from jaxtyping import Float

Points = Float[np.ndarray, "point coordinate"]
# For each point: the log density, its gradient, and a positive definite stand-in for minus its Hessian.
Slopes = tuple[Float[np.ndarray, " point"], Points, Float[np.ndarray, "point coordinate coordinate"]]
_KEPT = 16
_AGREEMENT = 1.0
_LAGGARDS_SHARE = 6.0
# At this damping, a step that gains one unit of the objective is about one `reach` long.
_CAUTIOUS = 1e-3
# Rounding in float32 can leave a curvature short of positive definite, by less than this share of its diagonal.
_ROUNDING = 2e-5


class Mode(NamedTuple):
    """A local maximum. A list of them has the best first."""

    point: Float[np.ndarray, " coordinate"]
    value: float
    curvature: Float[np.ndarray, "coordinate coordinate"]

    @property
    def root(self) -> Float[np.ndarray, "coordinate coordinate"]:
        """`root @ root.T` is the covariance of Laplace's approximation."""
        scale = np.sqrt(np.diag(self.curvature))
        values, vectors = np.linalg.eigh(self.curvature / np.outer(scale, scale))
        return vectors / np.sqrt(np.maximum(values, 0) + _ROUNDING) / scale[:, None]

    @property
    def log_mass(self) -> float:
        """By Laplace's approximation, for a density that leaves out the normal's factors of 2 pi."""
        return float(self.value + np.linalg.slogdet(self.root)[1])


@np.errstate(all="ignore")
def climb(slopes: Callable[[Points], Slopes], starts: Points, reach: np.ndarray, steps: int) -> list[Mode]:
    """Levenberg-Marquardt ascent from every start at once. No step moves a coordinate by more than its `reach`.

    A start that gives no numbers ends with the value -inf.
    """
    points, (count, length) = np.array(starts, float), starts.shape
    values, gradients, curvatures = np.full(count, -np.inf), 0 * points, np.tile(np.eye(length), (count, 1, 1))
    moves, promised, damping, scale = 0 * points, np.ones(count), np.full(count, 10 * _CAUTIOUS), 0 * points
    for _ in range(steps + 1):
        value, gradient, curvature = slopes(points + moves)
        better = (value > values) & np.isfinite(gradient.sum(1) + curvature.sum((1, 2)))
        # Nielsen's rule: relax the damping as far as the last step kept its promise.
        relaxed = damping * np.maximum(1 / 5, 1 - (2 * np.clip((value - values) / promised, 0, 1) - 1) ** 3)
        damping = np.where(better, relaxed, np.maximum(4 * damping, _CAUTIOUS))
        points[better] += moves[better]
        values[better], gradients[better], curvatures[better] = value[better], gradient[better], curvature[better]

        scale = np.maximum(scale / 2, curvatures.diagonal(0, 1, 2))
        ridge = damping[:, None] * (scale + 1 / (_CAUTIOUS * reach**2)) + _ROUNDING / 20 * scale
        moves = np.linalg.solve(curvatures + ridge[:, None] * np.eye(length), gradients[..., None])[..., 0]
        moves /= np.maximum(np.abs(moves / reach).max(1, keepdims=True), 1)
        promised = np.abs(np.vecdot(moves, gradients - np.vecdot(curvatures, moves[:, None]) / 2))
    return list(map(Mode, points, values, curvatures))


def heights(found: Sequence[list[Mode]]) -> Float[np.ndarray, " chain"]:
    """The value of each chain's best mode."""
    return np.array([own[0].value if own else -np.inf for own in found])


def search(
    found: list[list[Mode]],
    explore: Callable[[list[list[Mode]], np.ndarray], list[Mode]],
    *,
    starts: int,
    patience: int,
    most: int,
) -> list[list[Mode]]:
    """Extend each chain's modes by up to `most` generations.

    It stops once all have reached the same height, and `patience` generations have found nothing higher.

    `explore(found, owners)` climbs from `starts` new points, each made from the modes of the chain that owns it.
    Chains that lag own most of them, but none ever sees another's points, so agreement means that each found the top
    by itself.
    """
    fruitless = 0
    for _ in range(most):
        top = heights(found).max()
        is_lagging = heights(found) < top - _AGREEMENT
        if fruitless >= patience and not is_lagging.any():
            break
        shares = np.where(is_lagging, _LAGGARDS_SHARE, 1)
        owners = np.searchsorted(starts * shares.cumsum() / shares.sum(), np.arange(starts) + 0.5)
        found = extended(found, explore(found, owners), owners)
        fruitless = 0 if heights(found).max() > top + _AGREEMENT else fruitless + 1
    return found


def extended(found: list[list[Mode]], reached: list[Mode], owners: np.ndarray) -> list[list[Mode]]:
    """Each chain's modes, with those of `reached` that it owns."""
    return [distinct(own + [reached[i] for i in np.flatnonzero(owners == chain)]) for chain, own in enumerate(found)]


def distinct(modes: list[Mode]) -> list[Mode]:
    """The best, without those that lie within the bulk of a better one."""
    points, left = np.array([mode.point for mode in modes]), np.array([mode.value for mode in modes])
    kept: list[Mode] = []
    while len(kept) < _KEPT and left.max() > -np.inf:
        kept.append(modes[left.argmax()])
        gaps = points - kept[-1].point
        left[np.vecdot(gaps @ kept[-1].curvature, gaps) < points.shape[1]] = -np.inf
    return kept
