"""Independent searches for the modes of a density, by mutating and re-optimising the best found so far."""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

KEPT = 16
_AGREEMENT = 1.0
_LAGGARDS_SHARE = 6.0


class Modes(NamedTuple):
    """Distinct local maxima, best first. An empty place has the value -inf."""

    points: Any
    values: Any
    curvatures: Any

    def take(self, index: Any) -> "Modes":
        return Modes(*(part[index] for part in self))


def no_modes(chains: int, length: int, dtype: Any) -> Modes:
    """Empty places for each chain's modes, for points of that `length`."""
    identities = np.tile(np.eye(length, dtype=dtype), (chains, KEPT, 1, 1))
    return Modes(np.zeros((chains, KEPT, length), dtype), np.full((chains, KEPT), -np.inf, dtype), identities)


def search(
    found: Modes,
    explore: Callable[[Array, Modes, Array], Modes],
    *,
    starts: int,
    dimensions: Any,
    patience: Any,
    most: Any,
) -> Modes:
    """Extend each chain's modes by up to `most` generations.

    It stops once all have reached the same height, and `patience` generations have found nothing higher.

    `explore(generation, found, owners)` climbs from `starts` new points, each made from the modes of the chain that
    owns it. Chains that lag own most of them, but none ever sees another's points, so agreement means that each found
    the top by itself.
    """
    chains = jnp.arange(len(found.values))

    def lagging(found: Modes) -> Array:
        return found.values[:, 0] < found.values.max() - _AGREEMENT

    def unfinished(state: tuple[Array, Array, Modes]) -> Array:
        generation, fruitless, found = state
        return (generation < most) & ((fruitless < patience) | lagging(found).any())

    def extend(state: tuple[Array, Array, Modes]) -> tuple[Array, Array, Modes]:
        generation, fruitless, found = state
        shares = jnp.where(lagging(found), _LAGGARDS_SHARE, 1)
        owners = (jnp.arange(starts)[:, None] + 0.5 > starts * shares.cumsum() / shares.sum()).sum(1)
        reached = explore(generation, found, owners)

        def add(chain: Array, known: Modes) -> Modes:
            own = reached._replace(values=jnp.where(owners == chain, reached.values, -jnp.inf))
            return merge(known, own, dimensions)

        has_risen = reached.values.max() > found.values.max() + _AGREEMENT
        return generation + 1, jnp.where(has_risen, 0, fruitless + 1), jax.vmap(add)(chains, found)

    return jax.lax.while_loop(unfinished, extend, (jnp.array(0), jnp.array(0), found))[2]


def merge(old: Modes, new: Modes, dimensions: Any) -> Modes:
    """The best of both, without points that lie within the bulk of a better one."""
    both = jax.tree.map(lambda *parts: jnp.concatenate(parts), old, new)

    def keep_best(left: Array, _: None) -> tuple[Array, Modes]:
        index = jnp.argmax(left)
        best = both._replace(values=left).take(index)
        gaps = both.points - best.points
        near = ((gaps @ best.curvatures) * gaps).sum(-1) < dimensions
        return jnp.where(near, -jnp.inf, left), best

    return jax.lax.scan(keep_best, both.values, length=len(old.values))[1]
