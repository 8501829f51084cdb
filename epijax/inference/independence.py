"""Independence Metropolis for posteriors with a handful of parameters.

Each chain fits its own proposal, a mixture of Student t densities, by importance-weighted EM, and
then freezes it. Proposals do not depend on the chain's state, so the target is evaluated in large
batches and needs no gradient. Chains share nothing, so R-hat also exposes a proposal that missed
part of the target.
"""

from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array
from jax.scipy.linalg import solve_triangular
from jax.scipy.special import logsumexp, ndtri

_COMPONENTS = 3
_FREEDOM = 6  # even, so that a chi-squared variate is a sum of exponentials
_PARTICLES = 512
_EFFECTIVE_SHARE = 0.25
_MEMORY = 12.0  # particles' worth of weight that a component's previous shape keeps in a refit


class _Mixture(NamedTuple):
    log_weight: Array  # (component,)
    mean: Array  # (component, parameter)
    root: Array  # (component, parameter, parameter): Cholesky factors of the scale matrices


def _propose(mixture: _Mixture, uniform: Array) -> Array:
    """Points, laid out (parameter, point), from uniform numbers laid out (use, point)."""
    dimension = mixture.mean.shape[1]
    student = ndtri(uniform[:dimension]) * jnp.sqrt(-_FREEDOM / (2 * jnp.log(uniform[dimension + 1 :].prod(0))))
    component = (uniform[dimension] > jnp.cumsum(jnp.exp(mixture.log_weight))[:-1, None]).sum(0)
    candidates = mixture.mean[..., None] + mixture.root @ student
    return jnp.take_along_axis(candidates, component[None, None], axis=0)[0]


def _components(mixture: _Mixture, points: Array) -> tuple[Array, Array]:
    """Each component's weighted log density, up to a shared constant, and its EM precisions."""
    dimension = points.shape[0]
    inverse = jax.vmap(lambda root: solve_triangular(root, jnp.eye(dimension), lower=True))(mixture.root)
    distance = ((inverse @ (points - mixture.mean[..., None])) ** 2).sum(1)
    precision = (_FREEDOM + dimension) / (_FREEDOM + distance)
    log_scale = jnp.log(jnp.diagonal(mixture.root, axis1=1, axis2=2)).sum(1)
    log_density = (mixture.log_weight - log_scale)[:, None] + ((_FREEDOM + dimension) / 2 * jnp.log(precision))
    return log_density, precision


def _tempered_weights(log_ratio: Array) -> Array:
    """Importance weights, flattened just enough to keep a useful effective sample.

    They sum to that sample's size.
    """
    centred = log_ratio - log_ratio.max()

    def bisect(step: Array, state: tuple[Array, Array]) -> tuple[Array, Array]:
        raw = jnp.exp(jnp.exp(jnp.minimum(state[0], 0.0)) * centred)
        weights = raw * raw.sum() / (raw**2).sum()
        enough = weights.sum() > _EFFECTIVE_SHARE * log_ratio.size
        return state[0] + jnp.where(enough, 4.0, -4.0) / 2.0**step, weights

    return jax.lax.fori_loop(0, 7, bisect, (jnp.array(-7.0), centred))[1]


def _refit(mixture: _Mixture, points: Array, share: Array, precision: Array) -> _Mixture:
    """One EM step, given each component's `share` of each point's weight."""
    pull = share * precision
    mean = (pull @ points.T + mixture.mean) / (pull.sum(1, keepdims=True) + 1)
    offset = points - mean[..., None]
    scatter = jnp.einsum("kin,kjn->kij", offset * pull[:, None], offset)
    count = share.sum(1) + _MEMORY
    scale = (scatter + _MEMORY * mixture.root @ mixture.root.mT) / count[:, None, None]
    return _Mixture(jnp.log(count / count.sum()), mean, jnp.linalg.cholesky(scale))


def _metropolis(log_ratio: Array, uniform: Array) -> Array:
    """The index of the chain's state after each offer. Index 0 is where it starts, the rest are offers."""

    def step(state: Array, offer: tuple[Array, Array]) -> tuple[Array, Array]:
        state = jnp.where(offer[1] > log_ratio[state], offer[0], state)
        return state, state

    offers = (jnp.arange(1, log_ratio.size), log_ratio[1:] - jnp.log(uniform))
    return jax.lax.scan(step, jnp.array(0), offers)[1]


def sample_chain(
    log_density: Callable[[Array], Array],
    key: Array,
    centre: Array,
    spread: Array,
    *,
    draws: int,
    rounds: int | Array,
    thinning: int | Array,
) -> Array:
    """Draw one chain, laid out (draw, parameter). Use `vmap` over keys for several chains.

    `centre` and `spread` give a first guess that should cover the target generously. The warm-up takes
    `rounds` of EM, and after it every `thinning`-th state is kept. Both may be traced, so asking for more
    effort does not recompile. A density that is not finite counts as zero.
    """
    dimension = centre.size

    # Warm-up and sampling share one loop body, which halves the time to compile.
    def sweep(index: Array, carry: tuple[_Mixture, Array, Array]) -> tuple[_Mixture, Array, Array]:
        mixture, state, kept = carry
        shape = (dimension + _FREEDOM // 2 + 2, _PARTICLES)
        uniform = jax.random.uniform(jax.random.fold_in(key, index), shape, minval=1e-16)
        points = jnp.concatenate([state[:, None], _propose(mixture, uniform[1:])], axis=1)
        log_components, precision = _components(mixture, points)
        log_proposal = logsumexp(log_components, axis=0)
        log_ratio = jax.vmap(log_density, in_axes=1)(points) - log_proposal
        log_ratio = jnp.where(jnp.isfinite(log_ratio), log_ratio, -jnp.inf)
        states = points.T[_metropolis(log_ratio, uniform[0])]

        def adapted() -> _Mixture:
            share = jnp.exp(log_components - log_proposal)[:, 1:] * _tempered_weights(log_ratio[1:])
            return _refit(mixture, points[:, 1:], share, precision[:, 1:])

        step = (index - rounds) * _PARTICLES + jnp.arange(_PARTICLES)
        slot = jnp.where((step >= 0) & (step % thinning == 0), step // thinning, draws)
        proposal = jax.lax.cond(index < rounds, adapted, lambda: mixture)
        return proposal, states[-1], kept.at[slot].set(states, mode="drop")

    first_guess = _Mixture(
        jnp.full(_COMPONENTS, -jnp.log(_COMPONENTS)),
        centre + jnp.linspace(-0.5, 0.5, _COMPONENTS)[:, None] * spread,
        jnp.broadcast_to(jnp.diag(spread), (_COMPONENTS, dimension, dimension)),
    )
    sweeps = rounds + -(-draws * thinning // _PARTICLES)
    return jax.lax.fori_loop(0, sweeps, sweep, (first_guess, centre, jnp.zeros((draws, dimension))))[2]
