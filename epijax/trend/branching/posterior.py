"""Independent draws of the branching model, with no chains to converge.

On a fine grid log R is a hidden Markov chain. Filtering sums it out, which leaves three parameters for a grid of
their own, and sampling backward then gives a path for each draw of those.
"""

from collections.abc import Mapping
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax.scipy.stats import norm
from jaxtyping import Float
from numpyro.distributions import NegativeBinomial2

from epijax.inference.convergence import CHAINS
from epijax.inference.grid import on_grid
from epijax.jit import quick_jit
from epijax.trend.branching.model import SCALARS, Outbreak, change_chance, fresh, moments

SHAPE = (CHAINS, 256)
_LOG_R = np.linspace(np.log(0.05), np.log(20), 200)
_CELLS, _PARTS, _REACH = 7, 4, 4.0
# Days are padded to a power of two, and at least to this, so that locations share compiled code.
_SHORTEST = 32
_AT_ONCE = 64
# No chance is smaller, as products near float32's limit are slow.
_LEAST = 1e-18


def scalars_of(
    outbreak: Outbreak, priors: Mapping[str, Any], rng: np.random.Generator
) -> tuple[dict[str, Float[np.ndarray, "chain draw"]], float]:
    """Draws of every site but `log_R`, and the log evidence."""
    longer = _padded(outbreak)

    def log_likelihood(points: np.ndarray) -> np.ndarray:
        return np.asarray(_log_likelihoods(dict(zip(SCALARS, np.exp(points.T), strict=True)), longer, priors))

    chosen = np.array([priors[name] for name in SCALARS])
    drawn, log_evidence = on_grid(log_likelihood, chosen, rng, shape=SHAPE, cells=_CELLS, reach=_REACH, parts=_PARTS)
    return dict(zip(SCALARS, np.exp(np.moveaxis(drawn, -1, 0)), strict=True)), log_evidence


def paths_of(
    scalars: Mapping[str, np.ndarray], outbreak: Outbreak, priors: Mapping[str, Any], rng: np.random.Generator
) -> Float[np.ndarray, "chain draw day"]:
    """A path of log R for each draw. The outbreak's `counts`, `pressure` and `unseen` may have a row for each."""
    count, days = SHAPE[0] * SHAPE[1], len(outbreak.first)
    longer = _padded(outbreak)
    by_draw = {
        name: np.broadcast_to(getattr(longer, name), (count, len(longer.first)))
        for name in ("counts", "pressure", "unseen")
    }
    sites = {name: values.ravel() for name, values in scalars.items()}
    # Each draw shifts the grid by part of a cell, so that together they fill the line.
    shifts, dice = rng.uniform(-0.5, 0.5, count) * (_LOG_R[1] - _LOG_R[0]), rng.random((count, len(longer.first)))
    paths = _paths((sites, shifts, dice, by_draw), longer._replace(counts=None, pressure=None, unseen=None), priors)
    return np.asarray(paths)[:, :days].reshape(*SHAPE, days)


def _filter(
    sites: Mapping[str, Any], grid: jax.Array, outbreak: Outbreak, priors: Mapping[str, Any]
) -> tuple[jax.Array, Float[jax.Array, "day cell"], Float[jax.Array, "day cell"]]:
    """The log likelihood, each day's chances of the cells given the counts so far, and those of a fresh draw."""
    level, log_emissions = _log_emissions(sites, grid, outbreak)
    shares, means, sds = jax.vmap(fresh, (0, None), 1)(outbreak.typical, priors)[..., None]
    afresh = (shares * norm.pdf(_LOG_R, means, sds)).sum(1)
    afresh, drift = jnp.float32(afresh / afresh.sum(1, keepdims=True) + _LEAST), _drift(priors)
    change = jnp.float32(change_chance(sites))

    def step(ahead: jax.Array, today: tuple[jax.Array, jax.Array]) -> tuple[jax.Array, tuple[jax.Array, jax.Array]]:
        joint = ahead * jnp.exp(today[0] - today[0].max())
        filtered = jnp.maximum(joint / joint.sum(), _LEAST)
        following = (1 - change) * filtered @ drift + change * today[1]
        return following, (jnp.log(joint.sum()) + today[0].max(), filtered)

    terms, filtered = jax.lax.scan(step, afresh[0], (log_emissions, jnp.roll(afresh, -1, 0)))[1]
    return level + terms.sum(dtype=float), filtered, afresh


def _log_emissions(
    sites: Mapping[str, Any], grid: jax.Array, outbreak: Outbreak
) -> tuple[jax.Array, Float[jax.Array, "day cell"]]:
    """The counts' log density at means equal to themselves, and what each cell's R adds to that.

    The second is most of the work, and being a difference is exact enough in float32, whose logarithm is far quicker.
    """
    (pressure, size), counts, is_observed = moments(1.0, sites, outbreak), outbreak.counts, outbreak.is_observed
    near = jnp.clip(counts, pressure * np.exp(_LOG_R[0]), pressure * np.exp(_LOG_R[-1]))
    level = jnp.where(is_observed, NegativeBinomial2(near, size).log_prob(counts), 0).sum()
    by_day = (counts, counts + size, pressure / near, near / (near + size))
    counts, both, scale, share = (jnp.float32(part)[:, None] for part in by_day)
    ratio = scale * jnp.float32(jnp.exp(grid))
    return level, jnp.where(is_observed[:, None], counts * jnp.log(ratio) - both * jnp.log1p(share * (ratio - 1)), 0)


def _drift(priors: Mapping[str, Any]) -> Float[jax.Array, "cell next_cell"]:
    steps = norm.pdf(_LOG_R[:, None], _LOG_R, priors["R_drift"])
    return jnp.float32(steps / steps.sum(1, keepdims=True) + _LEAST)


@quick_jit
def _log_likelihoods(sites: Mapping[str, Any], outbreak: Outbreak, priors: Mapping[str, Any]) -> jax.Array:
    return jax.lax.map(lambda one: _filter(one, jnp.array(_LOG_R), outbreak, priors)[0], sites, batch_size=_AT_ONCE)


@quick_jit
def _paths(draws: Any, outbreak: Outbreak, priors: Mapping[str, Any]) -> jax.Array:
    arrivals = _drift(priors).T

    def path(draw: Any) -> jax.Array:
        sites, shift, dice, by_draw = draw
        own, grid = outbreak._replace(**by_draw), _LOG_R + shift
        (_, filtered, afresh), change = _filter(sites, grid, own, priors), jnp.float32(change_chance(sites))

        def step(towards: jax.Array, today: tuple[jax.Array, ...]) -> tuple[jax.Array, jax.Array]:
            # As a product, the running sum is several times faster.
            weights = today[0] * towards @ np.tri(len(grid), dtype=np.float32).T
            cell = (weights < today[2] * weights[-1]).sum()
            return (1 - change) * arrivals[cell] + change * today[1][cell], grid[cell]

        return jax.lax.scan(step, jnp.ones(len(grid), jnp.float32), (filtered, afresh, dice), reverse=True)[1]

    return jax.lax.map(path, draws, batch_size=_AT_ONCE)


def _padded(outbreak: Outbreak) -> Outbreak:
    """With days on which no count stands."""
    extra = max(_SHORTEST, 1 << (len(outbreak.first) - 1).bit_length()) - len(outbreak.first)
    by_day = (np.pad(part, [(0, 0)] * (np.ndim(part) - 1) + [(0, extra)]) for part in outbreak[:-2])
    return Outbreak._make([*by_day, np.pad(outbreak.typical, ((0, extra), (0, 0)), "edge"), outbreak.superspreading])
