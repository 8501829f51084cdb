"""Independent chains of sequential Monte Carlo, each from a mixture at its own modes to the posterior.

A proposal that is fitted to the walkers that it then moves draws them inwards, in every chain alike, so that R-hat
cannot see it. A chain's walkers are therefore two teams, and each takes its proposals from the other alone.
"""

from typing import NamedTuple

import numpy as np
from jaxtyping import Float
from scipy.special import logsumexp

from epijax.inference.mixture import Mixtures, Places, around_modes, choose
from epijax.inference.modes import Mode
from epijax.inference.moves import Plan, Target, Walkers, evaluated, move, placed

WALKERS = 64
SNAPSHOTS = 4
_KEPT_SHARE = 0.6
_MOST_STAGES = 40
# Snapshots of one walker are alike, so each counts as this much of an independent draw.
_WORTH = 0.25


class Population(NamedTuple):
    """Chain c is teams 2c and 2c + 1. `snapshots` are the latest places of the walkers."""

    walkers: Walkers
    snapshots: Float[np.ndarray, "snapshot team walker coordinate"]
    mixtures: Mixtures
    log_evidence: Float[np.ndarray, " chain"]

    @property
    def draws(self) -> Float[np.ndarray, "chain draw coordinate"]:
        """The middle and last snapshots, so that split R-hat sees any drift."""
        kept = self.snapshots[1::2]
        return np.concatenate(kept.reshape(len(kept), len(self.log_evidence), 2 * WALKERS, -1), axis=1)


def temper(rng: np.random.Generator, target: Target, found: list[list[Mode]], steps: int) -> Plan[Population]:
    """Carry walkers from around each chain's modes to the target, in stages of `steps` that keep the weights even."""
    parts = zip(*(around_modes(rng, modes) for modes in found), strict=True)
    mixtures, shape = Mixtures(*(np.repeat(part, 2, axis=0) for part in parts)), (2 * len(found), WALKERS)
    components = choose(mixtures.weights[:, None], rng.random(shape))
    points = mixtures.colour(rng.standard_normal((*shape, len(target.blocks))), components)
    walkers = yield from evaluated(target, points, mixtures)
    power, log_evidence = np.zeros((2, len(found)))
    for stage in range(1, _MOST_STAGES + 1):
        gains = (walkers.log_target - walkers.log_mixture).reshape(len(found), -1)
        if not np.isfinite(gains).any(1).all():
            raise FloatingPointError("the posterior is zero everywhere near its modes")
        ancestors = np.arange(gains.size).reshape(gains.shape)
        for chain in np.flatnonzero(power < 1):
            rise = _rise(gains[chain], 1 - power[chain]) if stage < _MOST_STAGES else 1 - power[chain]
            power[chain] = 1 if rise == 1 - power[chain] else power[chain] + rise
            log_evidence[chain] += logsumexp(rise * gains[chain], b=1 / gains.shape[1])
            # Systematic resampling keeps the order, so the two teams hardly share an ancestor.
            marks = (rng.random() + np.arange(2 * WALKERS)) / (2 * WALKERS)
            ancestors[chain] = ancestors[chain, choose(np.exp(rise * (gains[chain] - gains[chain].max())), marks)]
        walkers = Walkers(*(part[np.divmod(ancestors.reshape(shape), WALKERS)] for part in walkers))
        pools = _others(walkers.points[None], shared=False)
        for _ in range(steps):
            yield from move(rng, target, walkers, mixtures, power.repeat(2), pools)
        if (power == 1).all():
            break
    return Population(walkers, np.stack([walkers.points] * SNAPSHOTS), mixtures, log_evidence)


def mix(
    rng: np.random.Generator, target: Target, population: Population, steps: int, shared: bool = False
) -> Plan[Population]:
    """Refit the mixtures, and take new snapshots `steps` apart.

    With `shared`, proposals come from the other teams of all chains, so that walkers can reach each other's modes.
    """
    pools, snapshots = _others(population.snapshots, shared), []
    mixtures = population.mixtures.refitted(pools, _WORTH)
    walkers = placed(population.walkers.points.copy(), population.walkers.log_target.copy(), mixtures)
    for _ in range(SNAPSHOTS):
        for _ in range(steps):
            yield from move(rng, target, walkers, mixtures, np.ones(len(pools)), pools)
        snapshots.append(walkers.points.copy())
    return Population(walkers, np.stack(snapshots), mixtures, population.log_evidence)


def _rise(gains: Float[np.ndarray, " walker"], most: float) -> float:
    """The largest rise in power that leaves one chain's weights an effective size of _KEPT_SHARE."""
    rises, possible = most * np.geomspace(1, 1e-5, 80), gains[np.isfinite(gains)]
    weights = np.exp(rises[:, None] * (possible - possible.max()))
    enough = weights.sum(1) ** 2 >= _KEPT_SHARE * len(possible) * (weights**2).sum(1)
    return rises[enough.argmax() if enough.any() else -1]


def _others(snapshots: np.ndarray, shared: bool) -> Places:
    """For each team, the other team's snapshots: its own chain's, or if `shared` each from another chain."""
    partners = np.arange(snapshots.shape[1]) ^ 1
    return np.hstack([places[np.roll(partners, 2 * index * shared)] for index, places in enumerate(snapshots)])
