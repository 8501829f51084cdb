"""The ripple: what the trend does that the waves do not, and what lets it turn.

The log trend is a spline with a knot every four days. At the knots,

    log trend = log(waves) + ripple,    with the log waves carried on straight at either end,
    ripple's growth(k) = persistence * ripple's growth(k - 1) + shock(k),

with Student t shocks. Most are slight, so that quiet stretches are smooth. A few are large, and since one
of those may just have come, the bands widen toward the last day.
"""

from collections.abc import Mapping
from typing import Any, ClassVar

import jax
import jax.numpy as jnp
import numpy as np
from jax.typing import ArrayLike
from jaxtyping import Float
from numpyro.distributions import Distribution, StudentT, constraints
from scipy.special import comb

from epijax.distributions.arrays import library_of

KNOT_DAYS = 4
# The spline is quintic, since SEIHRD needs a continuous third derivative. It reaches three knots either way.
REACH = 3
MOST_FREEDOM = 8
PRIORS = {
    "ripple_scale": (float(np.log(0.004)), 1.0),
    "ripple_floor": 0.008,
    "ripple_freedom": 2,
    "ripple_days": 120.0,
    # The first two shocks set the ripple's overall level and its first growth.
    "ripple_start": (0.1, 0.03),
    # The waves' bends are gone for the first number of days before the end, and fade over the second.
    "straight_days": (14.0, 21.0),
    # Where the waves no longer bend the trend the ripple must do it all, and its shocks are larger by this share.
    "taken_over": 0.6,
    # The share of the shocks' floor that is left where the waves do bend the trend.
    "settled_floor": 0.4,
    # While the running total grows faster than this each day, an outbreak is explosive.
    "explosive_growth": 0.15,
}
Priors = Mapping[str, Any]
_WEIGHTS = np.array([(-1) ** j * comb(2 * REACH, j) for j in range(REACH)]) / 120


def basis(day: Any, knots: Any, order: int = 0) -> Any:
    """Each knot's quintic B-spline, or a derivative of it, on `day`. Knots are on a new last axis."""
    numbers = library_of(day, knots)
    offset = (numbers.asarray(day)[..., None] - knots) / KNOT_DAYS
    toward = numbers.where(offset < 0, 1, -1)
    pieces = sum(w * numbers.maximum(REACH - j + toward * offset, 0) ** (5 - order) for j, w in enumerate(_WEIGHTS))
    return pieces * np.prod(np.arange(5, 5 - order, -1)) * (toward / KNOT_DAYS) ** order


def knots_over(first: float, last: float) -> np.ndarray:
    """Knots for those days. One lies on the last, so that every series ends in the same way."""
    return last + KNOT_DAYS * np.arange(np.floor((first - last) / KNOT_DAYS) + 1 - REACH, REACH + 1)


def shock_matrix(
    level_weights: np.ndarray, kept: np.ndarray, priors: Priors, generation: np.ndarray | None = None
) -> np.ndarray:
    """The matrix that turns a ripple at the knots into its shocks.

    The level is a weighted mean, which leaves the waves to carry the epidemic's size without pulling any one day.
    Growth is measured from the knot before. For infections it is measured from a `generation` interval before,
    which makes it nearly log R over that interval's mean, so that one shock is one lasting step in R.
    """
    knots = np.arange(len(level_weights))
    lags, chances = ([1.0], [1.0]) if generation is None else (np.arange(len(generation)) / KNOT_DAYS, generation)
    past = sum(
        chance * np.maximum(1 - np.abs(np.maximum(knots - lag, 0)[:, None] - knots), 0)
        for lag, chance in zip(lags, chances, strict=True)
    )
    change = (np.eye(len(knots)) - past)[1:]
    growth = change / (change @ knots * KNOT_DAYS)[:, None]
    turns = growth[1:] - np.exp(-KNOT_DAYS / priors["ripple_days"]) * growth[:-1]
    turns /= 1 + priors["taken_over"] * (1 - kept[:, None])
    return np.vstack([level_weights / level_weights.sum(), growth[0], turns])


def kept_bends(knots: np.ndarray, last_seen: float, priors: Priors) -> np.ndarray:
    """For each inner knot, the share of the waves' bend that the trend takes: 1, fading to 0 before `last_seen`.

    A wave's shape is known only once it has passed. Left in, it would bend every rise toward a peak.
    """
    straight, fading = priors["straight_days"]
    return np.clip((last_seen - straight - knots[1:-1]) / fading, 0, 1)


def explosiveness(total_growth: np.ndarray, priors: Priors) -> np.ndarray:
    """For each inner knot, near 0 except in an outbreak's explosive start.

    Such growth can halve within days, and a wave's onset says nothing of how, so there the ripple takes over.
    """
    return (total_growth[1:-1] / priors["explosive_growth"]) ** 3


def floor_factors(kept: np.ndarray, explosive: np.ndarray, priors: Priors, *, follows_steps: bool) -> np.ndarray:
    """For each inner knot, the factor on the shocks' floor. Waves are too smooth to settle sudden steps in R."""
    return explosive + (1 if follows_steps else 1 - (1 - priors["settled_floor"]) * kept)


def straightening(kept: np.ndarray) -> np.ndarray:
    """The matrix that leaves the log waves only the `kept` share of each bend, outward from where most is kept."""
    first = int(np.argmax(kept >= 0.98 * kept.max()))
    start, bends = np.eye(2, len(kept) + 2, first), np.diff(np.eye(len(kept) + 2), 2, axis=0)
    return np.linalg.solve(np.vstack([start, bends]), np.vstack([start, kept[:, None] * bends]))


def shock_scales(ripple_scale: Any, priors: Priors, factors: Float[Any, " inner_knot"]) -> Float[Any, "... knot"]:
    """A restless epidemic raises the scale. A calm past cannot take it under the floor, as it rules out no turn."""
    numbers, (level, growth) = library_of(ripple_scale, factors), priors["ripple_start"]
    floors = numbers.concatenate([numbers.array([level, growth * (1 + factors[0])]), priors["ripple_floor"] * factors])
    return numbers.sqrt((np.arange(len(floors)) >= 2) * numbers.asarray(ripple_scale)[..., None] ** 2 + floors**2)


class Rippled(Distribution):
    """`centre` plus a ripple whose shocks, `matrix @ ripple`, are Student t with the given scales."""

    arg_constraints: ClassVar[dict[str, Any]] = {}
    pytree_data_fields = ("centre", "matrix", "scales", "freedom")
    support = constraints.real_vector

    def __init__(self, centre: jax.Array, matrix: ArrayLike, scales: jax.Array, freedom: float = 2) -> None:
        self.centre, self.matrix, self.scales, self.freedom = centre, jnp.asarray(matrix), scales, freedom
        super().__init__(event_shape=centre.shape)

    def sample(self, key: Any, sample_shape: tuple[int, ...] = ()) -> jax.Array:
        shocks = StudentT(self.freedom, 0, self.scales).sample(key, sample_shape)
        return self.centre + shocks @ jnp.linalg.inv(self.matrix).T

    def log_prob(self, value: ArrayLike) -> jax.Array:
        shocks = (value - self.centre) @ self.matrix.T
        # The first row's weights add up to one. The rest ignore the level, and look only back in time.
        log_determinant = jnp.log(jnp.diag(self.matrix)[1:]).sum()
        return StudentT(self.freedom, 0, self.scales).log_prob(shocks).sum(-1) + log_determinant
