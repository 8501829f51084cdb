"""Metropolis moves that need no gradient, for densities with several modes and with jumps."""

from collections.abc import Callable, Generator
from typing import Any, NamedTuple, TypeVar

import numpy as np
from jaxtyping import Float, Int

from epijax.inference.mixture import Mixtures, Places, choose

Outcome = TypeVar("Outcome")
# A computation that yields the compiled work that it needs, so that the work of many can be batched.
Plan = Generator[Any, Any, Outcome]
# The shares of moves that jump and that glide. The rest are differential evolution.
_JUMPS, _GLIDES = 0.3, 0.2


class Target(NamedTuple):
    """`log_density` is a plan for points as rows. Coordinate i moves with the others of block `blocks[i]`."""

    log_density: Callable[[np.ndarray], Plan[np.ndarray]]
    blocks: Int[np.ndarray, " coordinate"]


class Walkers(NamedTuple):
    """Points with the target's log density there, and the mixture's view of them: see `Mixtures.whiten`."""

    points: Places
    log_target: Float[np.ndarray, "team walker"]
    log_mixture: Float[np.ndarray, "team walker"]
    scores: Float[np.ndarray, "team walker component coordinate"]
    chances: Float[np.ndarray, "team walker component"]


def placed(points: Places, log_target: np.ndarray, mixtures: Mixtures) -> Walkers:
    scores, joint = mixtures.whiten(points)
    peak = joint.max(2)
    chances = np.exp(joint - peak[..., None])
    return Walkers(points, log_target, peak + np.log(chances.sum(2)), scores, chances)


def evaluated(target: Target, points: Places, mixtures: Mixtures) -> Plan[Walkers]:
    values = yield from target.log_density(points.reshape(-1, points.shape[2]))
    return placed(points, np.where(np.isfinite(values), values, -np.inf).reshape(points.shape[:2]), mixtures)


def move(
    rng: np.random.Generator, target: Target, walkers: Walkers, mixtures: Mixtures, power: np.ndarray, pools: Places
) -> Plan[None]:
    """One step, in place, that leaves target^power * mixture^(1 - power) invariant in each team separately.

    That holds only if a team's mixture and its pool of points owe nothing to its own walkers.
    """
    shape = walkers.log_target.shape
    (kind, stride, *dice), (teams, members) = rng.random((6, *shape)), np.ix_(*map(range, shape))
    jumps, glides = kind < _JUMPS, kind < _JUMPS + _GLIDES
    block = target.blocks == rng.integers(target.blocks.max() + 1, size=(*shape, 1))

    # Glide within the walker's own component, or jump to the matching place in another, on one block or on all.
    # Both are reversible with respect to the mixture (preconditioned Crank-Nicolson).
    own = choose(walkers.chances, dice[0])
    destination = np.where(jumps, choose(mixtures.weights[:, None], dice[1]), own)
    share = (block | (dice[2] < 0.5)[..., None]) * np.minimum(4 * 0.06**stride, 1)[..., None]
    scores = np.sqrt(1 - share**2) * walkers.scores[teams, members, own] + share * rng.standard_normal(share.shape)

    # Differential evolution on one block follows shapes that the mixture misses.
    first, second = pools[teams, rng.integers(pools.shape[1], size=(2, *shape))]
    evolved = walkers.points + np.minimum(2 * 0.1**stride, 1)[..., None] * block * (first - second)

    trial = np.where(glides[..., None], mixtures.colour(scores, destination), evolved)
    new = yield from evaluated(target, trial, mixtures)
    with np.errstate(invalid="ignore"):
        gain = power[:, None] * (new.log_target - walkers.log_target)
    gain += (1 - power[:, None] - glides) * (new.log_mixture - walkers.log_mixture)
    accept = np.log1p(-dice[3]) < gain
    for kept, offered in zip(walkers, new, strict=True):
        kept[accept] = offered[accept]
