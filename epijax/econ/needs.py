"""Lognormal economic needs, and the activity and output of people who skip those below a level.

log z ~ Normal(shift - sd^2 / 2, sd), so that needs average exp(shift). A level enters as its score: how many
standard deviations the median need lies above it. The stricter of two levels has the lower score.
"""

import jax.numpy as jnp
from jax import Array, jit, lax
from jax.scipy.special import ndtri
from jax.typing import ArrayLike

# Stands in for a level of zero, whose logarithm would make gradients NaN.
_NO_LEVEL = 1e-100


def score(level: ArrayLike, sd: ArrayLike, shift: ArrayLike = 0.0) -> Array:
    log_level = jnp.log(jnp.where(jnp.less(level, _NO_LEVEL), _NO_LEVEL, level))
    return (shift - jnp.square(sd) / 2 - log_level) * jnp.divide(1.0, sd)


def activity(score: ArrayLike) -> Array:
    """The share of needs above the level: F^c of eq. 6."""
    return lax.erfc(jnp.multiply(score, -(0.5**0.5))) / 2


@jit
def level_for(activity: ArrayLike, sd: ArrayLike) -> Array:
    """The level that leaves this much activity: the inverse of F^c."""
    return jnp.exp(-(ndtri(activity) + jnp.divide(sd, 2)) * sd)


def value_share(score: ArrayLike, sd: ArrayLike) -> Array:
    """The share of all needs' value that lies above the level: h of eq. 13, over E[z]."""
    return activity(jnp.add(score, sd))


def stricter(first: Array, second: Array, rounding: ArrayLike | None = None) -> Array:
    """Eq. 9 in scores. The corner is rounded off where the two lie within `rounding` of each other."""
    if rounding is None:
        return least(first, second)
    gap, rounding = first - second, jnp.asarray(rounding)
    rounded = first - (gap + rounding) ** 2 * (1 / (4 * jnp.where(rounding > 0, rounding, 1.0)))
    return jnp.where(gap > rounding, second, jnp.where(gap < -rounding, first, rounded))


def together(first: Array, second: Array, sharpness: ArrayLike) -> Array:
    """The score of two levels that add as their powers, where `sharpness` is that power times the sd of log needs."""
    return least(first, second) - jnp.log(1 + jnp.exp(-jnp.abs(first - second) * sharpness)) * jnp.divide(1, sharpness)


def power(base: Array, exponent: ArrayLike) -> Array:
    """With a finite slope at a base of zero."""
    return jnp.exp(exponent * jnp.log(base + 1e-12))


def least(first: ArrayLike, second: ArrayLike) -> Array:
    """As jnp.minimum, whose even-handed derivative at a tie costs a division for every element."""
    return jnp.where(jnp.less(first, second), first, second)


def smoothstep(x: ArrayLike) -> Array:
    """Rises from 0 at x <= 0 to 1 at x >= 1, with zero slope at both ends: Lambda of eqs. 31 and 38."""
    x = jnp.asarray(x)
    x = jnp.where(x < 0, 0.0, least(1.0, x))
    return x * x * (3 - 2 * x)
