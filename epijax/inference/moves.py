"""Metropolis moves that need no gradient, for densities with several modes and with jumps."""

from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array
from jax.scipy.special import erfinv, logsumexp

from epijax.inference.mixture import Mixture, choose, pick

_DICE = 8
# The shares of moves that jump and that glide. The rest are differential evolution.
_JUMPS, _GLIDES = 0.3, 0.2


class Target(NamedTuple):
    """`log_density` takes points as columns. Coordinate i moves with the others of block `blocks[i]`.

    Blocks are numbered from 0, and -1 marks padding.
    """

    log_density: Callable[[Array], Array]
    blocks: Array


class Walkers(NamedTuple):
    """Points shaped (team, coordinate, walker), with the target's and the mixture's log density there."""

    points: Any
    log_target: Any
    log_mixture: Any


def move(
    target: Target, key: Array, walkers: Walkers, mixtures: Mixture, power: Array, pools: Array, steps: Any
) -> Walkers:
    """Take `steps` steps that leave target^power * mixture^(1 - power) invariant, in each team separately.

    That holds only if a team's mixture and its pool of points, shaped (coordinate, point), owe nothing to its own
    walkers. With no steps, it only evaluates the densities.
    """
    teams, length, count = walkers.points.shape
    dtype = walkers.points.dtype
    mixtures, power = jax.tree.map(lambda part: part.astype(dtype), (mixtures, power[:, None]))

    def advance(index: Array, state: tuple[Walkers, Array, Array]) -> tuple[Walkers, Array, Array]:
        old, scores, joint = state
        dice = jax.random.uniform(jax.random.fold_in(key, index), (teams, _DICE + length, count), dtype, 1e-7)
        propose = jax.vmap(partial(_propose, blocks=target.blocks, stays=steps == 0))
        trial, scores, joint, log_mixture, log_ratio = propose(old, scores, joint, mixtures, pools, dice)
        log_target = target.log_density(jnp.moveaxis(trial, 0, 1).reshape(length, -1)).reshape(teams, count)
        new = Walkers(trial, jnp.where(jnp.isnan(log_target), -jnp.inf, log_target), log_mixture)
        gain = power * (new.log_target - old.log_target) + (1 - power) * (new.log_mixture - old.log_mixture)
        accept = (jnp.log(dice[:, _DICE - 1]) < gain + log_ratio) | (steps == 0)
        # The barrier keeps XLA from deciding again for every coordinate.
        accept, new = jax.lax.optimization_barrier((accept, new))
        return jax.tree.map(
            lambda new, old: jnp.where(accept.reshape(teams, *[1] * (new.ndim - 2), count), new, old),
            (new, scores, joint),
            state,
        )

    scores, joint = jax.vmap(Mixture.whiten)(mixtures, walkers.points)
    start = (walkers._replace(log_mixture=logsumexp(joint, 1)), scores, joint)
    return jax.lax.fori_loop(0, jnp.maximum(steps, 1), advance, start)[0]


def _propose(
    old: Walkers, scores: Array, joint: Array, mixture: Mixture, pool: Array, dice: Array, blocks: Array, stays: Any
) -> tuple[Array, Array, Array, Array, Array]:
    """A trial point for each walker of a team, the mixture's view of it, and the log ratio of proposal densities."""
    kind, stride, die = dice[0], dice[1], dice[6]
    jumps, glides = kind < _JUMPS, kind < _JUMPS + _GLIDES
    block = blocks[:, None] == (2 * die % 1 * (blocks.max() + 1)).astype(int)

    # Glide within the walker's own component, or jump to the matching place in another, on one block or on all.
    # Both are reversible with respect to the mixture (preconditioned Crank-Nicolson).
    own = choose(jnp.exp(joint - old.log_mixture), dice[2])
    destination = jnp.where(jumps, choose(mixture.weights[:, None], dice[3]), own)
    share = jnp.where(die < 0.5, block, blocks[:, None] >= 0) * jnp.minimum(4 * 0.06**stride, 1)
    noise = 2**0.5 * erfinv(2 * dice[_DICE:] - 1)
    glided = mixture.colour(jnp.sqrt(1 - share**2) * pick(scores, own) + share * noise, destination)

    # Differential evolution on one block follows shapes that the mixture misses. A team's walkers take
    # consecutive points of the pool, from two random places, which needs no gather.
    places = (dice[4:6, 0] * pool.shape[1]).astype(int)
    first, second = (jax.lax.dynamic_slice_in_dim(jnp.tile(pool, 2), place, len(kind), axis=1) for place in places)
    evolved = old.points + jnp.minimum(2 * 0.1**stride, 1) * block * (first - second)

    trial = jnp.where(stays, old.points, jnp.where(glides, glided, evolved))
    trial_scores, trial_joint = mixture.whiten(trial)
    log_mixture = logsumexp(trial_joint, 0)
    return trial, trial_scores, trial_joint, log_mixture, jnp.where(glides, old.log_mixture - log_mixture, 0)
