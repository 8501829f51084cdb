"""Independent chains of sequential Monte Carlo, each from a mixture at its own modes to the posterior.

A proposal that is fitted to the walkers that it then moves draws them inwards, in every chain alike, so that R-hat
cannot see it. A chain's walkers are therefore two teams, and each takes its proposals from the other alone.
"""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.scipy.special import logsumexp, ndtri

from epijax.inference.mixture import COMPONENTS, Mixture, around_modes, choose, refit
from epijax.inference.modes import Modes
from epijax.inference.moves import Target, Walkers, move

WALKERS = 64
SNAPSHOTS = 4
_KEPT_SHARE = 0.6
_MOST_STAGES = 40
# Snapshots of one walker are alike, so each counts as this much of an independent draw.
_WORTH = 0.25


class Population(NamedTuple):
    """Chain c is teams 2c and 2c + 1. Its walkers follow target^power[c] * mixture^(1 - power[c]).

    `snapshots`, shaped (team, snapshot, coordinate, walker), are the latest places of the walkers.
    """

    walkers: Walkers
    snapshots: Any
    mixtures: Mixture
    power: Any
    log_evidence: Any

    @property
    def draws(self) -> Any:
        """The middle and last snapshots as (chain, draw, coordinate), so that split R-hat sees any drift."""
        kept = _by_chain(self.snapshots[:, 1::2]).transpose(0, 2, 1, 4, 3)
        return kept.reshape(len(kept), -1, kept.shape[-1])


def start(key: Array, modes: Modes, active: Array, dtype: Any) -> Population:
    """Walkers of that `dtype`, drawn from a mixture around each chain's modes."""

    def of_chain(modes: Modes, dice: Array) -> tuple[Array, Mixture]:
        noise = ndtri(dice[1:])
        mixture = around_modes(modes, active, dice[0, :COMPONENTS], noise[:, :COMPONENTS].T)
        components = choose(mixture.weights[:, None], dice[0, COMPONENTS:])
        points = mixture.colour(active[:, None] * noise[:, COMPONENTS:], components)
        return points.reshape(-1, 2, WALKERS).swapaxes(0, 1).astype(dtype), mixture

    chains = len(modes.values)
    dice = jax.random.uniform(key, (chains, 1 + len(active), COMPONENTS + 2 * WALKERS), minval=1e-12)
    points, mixtures = jax.vmap(of_chain)(jax.tree.map(lambda part: part.astype(float), modes), dice)
    points, unknown = _by_team(points), jnp.zeros((2 * chains, WALKERS), dtype)
    mixtures = jax.tree.map(lambda part: part.repeat(2, axis=0), mixtures)
    return Population(Walkers(points, unknown, unknown), _tiled(points), mixtures, *jnp.zeros((2, chains)))


def sample(
    target: Target, key: Array, population: Population, tempering_steps: Any, mixing_steps: Any, shared: Any = False
) -> Population:
    """Carry the walkers to the target if they are not there, refit the mixtures, and take new snapshots.

    Tempering goes in stages that keep the weights even. A chain whose walkers are all impossible has no evidence.
    With `shared`, proposals come from the other teams of all chains, so that walkers can reach each other's modes.
    """
    active = target.blocks >= 0

    def evaluate(population: Population, *_: Any) -> Population:
        return population

    def temper(population: Population, stage: Array, die: Array) -> Population:
        walkers, power, gain = jax.vmap(_reweigh, (0, 0, 0, None))(
            jax.tree.map(_by_chain, population.walkers), population.power, die, stage >= _MOST_STAGES
        )
        walkers = jax.tree.map(_by_team, walkers)
        return Population(walkers, _tiled(walkers.points), population.mixtures, power, population.log_evidence + gain)

    def adapt(population: Population, *_: Any) -> Population:
        others = _others(population.snapshots, shared).astype(float)
        return population._replace(
            mixtures=jax.vmap(refit, (0, 0, None, None))(population.mixtures, others, active, _WORTH)
        )

    # One loop serves every phase, so that the density is compiled once.
    def one_stage(state: tuple[Array, Array, Population, Array]) -> tuple[Array, Array, Population, Array]:
        stage, taken, population, snapshots = state
        is_mixing = (stage > 0) & (population.power == 1).all()
        phase = jnp.where(is_mixing, 2 * (taken == 0), stage > 0)
        population = jax.lax.switch(phase, (evaluate, temper, adapt), population, stage, dice[stage])
        steps = jnp.where(is_mixing, mixing_steps, tempering_steps * (stage > 0))
        power, pools = population.power.repeat(2), _others(population.snapshots, shared)
        walkers = move(target, keys[stage], population.walkers, population.mixtures, power, pools, steps)
        snapshots = snapshots.at[:, taken].set(walkers.points)
        return stage + 1, taken + is_mixing, population._replace(walkers=walkers), snapshots

    # Each place that draws random numbers adds to the time to compile, so one gives both keys and dice.
    words = jax.random.bits(key, (_MOST_STAGES + SNAPSHOTS + 1, 2 + len(population.power)), jnp.uint32)
    keys, dice = jax.random.wrap_key_data(words[:, :2], impl="threefry2x32"), (words[:, 2:] + 0.5) / 2.0**32
    first = (jnp.array(0), jnp.array(0), population, population.snapshots)
    *_, population, snapshots = jax.lax.while_loop(lambda state: state[1] < SNAPSHOTS, one_stage, first)
    return population._replace(snapshots=snapshots)


def _reweigh(walkers: Walkers, power: Array, die: Array, is_last: Array) -> tuple[Walkers, Array, Array]:
    """One chain's walkers resampled at the next power, that power, and the gain in log evidence."""
    gains = (walkers.log_target - walkers.log_mixture).astype(float).ravel()
    possible = jnp.isfinite(gains)
    # The largest rise in power that leaves the weights an effective size of _KEPT_SHARE.
    shares = np.geomspace(1, 1e-5, 80)
    best = jnp.where(possible, gains, -jnp.inf).max()
    weights = jnp.where(possible, jnp.exp((1 - power) * shares[:, None] * (gains - best)), 0)
    enough = weights.sum(1) ** 2 >= _KEPT_SHARE * possible.sum() * (weights**2).sum(1)
    index = jnp.argmax(enough.at[-1].set(True) | is_last)
    rise, running = (1 - power) * jnp.asarray(shares)[index], weights[index].cumsum()

    # Systematic resampling keeps the order, so the two teams hardly share an ancestor.
    marks = running[-1] * (die + jnp.arange(len(gains))) / len(gains)
    teams, members = jnp.divmod((running[:-1, None] < marks).sum(0).reshape(2, -1), WALKERS)
    resampled = Walkers(walkers.points[teams, :, members].mT, *(part[teams, members] for part in walkers[1:]))
    return (
        resampled,
        jnp.where(index == 0, 1, power + rise),
        logsumexp(rise * gains, where=possible) - np.log(len(gains)),
    )


def _others(snapshots: Array, shared: Any) -> Array:
    """For each team, the other team's snapshots as columns: its own chain's, or if `shared` each from another chain."""
    others = _by_chain(snapshots)[:, ::-1]
    in_turn = jnp.stack([jnp.roll(others[:, :, index], index, axis=0) for index in range(SNAPSHOTS)], axis=2)
    return _by_team(jnp.where(shared, in_turn, others)).swapaxes(1, 2).reshape(len(snapshots), snapshots.shape[2], -1)


def _tiled(points: Array) -> Array:
    return points[:, None].repeat(SNAPSHOTS, axis=1)


def _by_chain(teams: Any) -> Any:
    return teams.reshape(-1, 2, *teams.shape[1:])


def _by_team(chains: Array) -> Array:
    return chains.reshape(-1, *chains.shape[2:])
