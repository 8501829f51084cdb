"""Waves fitted alone to smoothed counts. They give the chains their start, and a score to each number of waves."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp

from epijax.inference.least_squares import least_squares
from epijax.trend import likelihood
from epijax.trend.gibbs import target as density
from epijax.trend.gibbs.target import Target

_STEPS = 25


class Fitted(NamedTuple):
    """Laid out (number of waves - 1, start, ...). Misfits are minus a log density."""

    waves: Any
    misfit: Any
    log_evidence: Any


def fit_waves(chances: jax.Array, target: Target) -> Fitted:
    """Add waves one by one, each near where most is left unexplained. `chances` are uniform, by (wave, start)."""
    design, slots = target.design, len(target.is_wave)
    centre, sd = density.wave_prior(target.priors)

    def add(waves: jax.Array, count: jax.Array, chance: jax.Array) -> tuple[jax.Array, ...]:
        def gaps(waves: jax.Array, count: jax.Array) -> jax.Array:
            totals = design.total * (jnp.arange(slots)[:, None] < count)
            return likelihood.waves_gaps(likelihood.log_waves(waves.T, design.knots, totals), design, target.priors)

        def residuals(standard: jax.Array) -> jax.Array:
            return jnp.concatenate([gaps(centre + sd * standard.reshape(slots, -1), count + 1), standard])

        appeal = jnp.minimum(gaps(waves, count), 0) ** 4 + 1e-9 * design.is_seen
        place = jnp.argmax(jnp.cumsum(appeal) > chance * appeal.sum())
        log_size = centre[1] + jnp.log(3 * design.rough[place] / design.total)
        new = centre.at[0].set(design.knots[place]).at[-1].set(log_size)
        start = ((jnp.where(jnp.arange(slots)[:, None] == count, new, waves) - centre) / sd).ravel()
        best = least_squares(residuals, start, jnp.full_like(start, -jnp.inf), max_steps=_STEPS)
        jacobian = jax.jacfwd(residuals)(best.point)
        log_evidence = -best.cost - jnp.log(jnp.diag(jnp.linalg.cholesky(jacobian.T @ jacobian))).sum()
        return centre + sd * best.point.reshape(slots, -1), best.cost - best.point @ best.point / 2, log_evidence

    def every_start(waves: jax.Array, step: Any) -> tuple[jax.Array, Fitted]:
        fitted = Fitted(*jax.vmap(add, (0, None, 0))(waves, *step))
        return jnp.broadcast_to(fitted.waves[jnp.argmax(fitted.log_evidence)], waves.shape), fitted

    return jax.lax.scan(every_start, jnp.tile(centre, (chances.shape[1], slots, 1)), (jnp.arange(slots), chances))[1]
