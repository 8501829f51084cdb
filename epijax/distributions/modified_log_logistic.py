"""The modified log-logistic distribution of Atkeson, Kopecky and Zha (their section 3)."""

import math
from typing import Any, ClassVar

import jax
import jax.numpy as jnp
from jax.typing import ArrayLike
from numpyro.distributions import Distribution, constraints
from numpyro.distributions.util import promote_shapes, validate_sample

from epijax.distributions.arrays import library_of


class ModifiedLogLogistic(Distribution):
    """F(t) = H / (1 + H) for t >= 0, with H = ((t + q) / a)^b - (q / a)^b.

    The shift q keeps the growth rate of the density bounded at t = 0.
    """

    arg_constraints: ClassVar = dict.fromkeys("abq", constraints.positive)
    reparametrized_params: ClassVar = ["a", "b", "q"]
    support = constraints.nonnegative

    def __init__(self, a: ArrayLike, b: ArrayLike, q: ArrayLike, *, validate_args: bool | None = None) -> None:
        self.a, self.b, self.q = promote_shapes(a, b, q)
        shape = jax.lax.broadcast_shapes(jnp.shape(a), jnp.shape(b), jnp.shape(q))
        super().__init__(batch_shape=shape, validate_args=validate_args)

    def sample(self, key: Any, sample_shape: tuple[int, ...] = ()) -> jax.Array:
        return self.icdf(jax.random.uniform(key, sample_shape + self.batch_shape))

    @validate_sample
    def log_prob(self, value: ArrayLike) -> jax.Array:
        # The log of `density`, in a form that holds however far into the tails.
        shifted = jnp.maximum(value, 0) + self.q
        grown, start = self.b * jnp.log(shifted / self.a), self.b * jnp.log(self.q / self.a)
        scale = jax.lax.stop_gradient(jnp.maximum(grown, 0))
        log_one_plus_odds = scale + jnp.log(jnp.exp(-scale) + (jnp.exp(grown - scale) - jnp.exp(start - scale)))
        return jnp.where(jnp.less(value, 0), -jnp.inf, jnp.log(self.b / shifted) + grown - 2 * log_one_plus_odds)

    def cdf(self, value: ArrayLike) -> jax.Array:
        excess = terms(jnp.asarray(value), self.a, self.b, self.q)[2]
        return excess / (1 + excess)

    def icdf(self, q: ArrayLike) -> jax.Array:
        return self.a * (q / jnp.subtract(1, q) + (self.q / self.a) ** self.b) ** (1 / self.b) - self.q


def density(time: Any, a: Any, b: Any, q: Any) -> Any:
    """f(t) = H' / (1 + H)^2. Before t = 0 it stays at f(0), so that callers choose how it switches on."""
    shifted, power, excess = terms(time, a, b, q)
    return b * power / (shifted * (1 + excess) ** 2)


def terms(time: Any, a: Any, b: Any, q: Any) -> tuple[Any, Any, Any]:
    """t + q, ((t + q) / a)^b and H(t), each held at its first value before t = 0."""
    numbers = library_of(time, a, b, q)

    def power(base: Any) -> Any:
        exponent = b * numbers.log(base * (1 / a))
        # The cap keeps (1 + H)^2 and its derivative finite, and the floor keeps out subnormal numbers, which are slow.
        # Beyond either the density is nil anyway.
        cap = math.log(numbers.finfo(exponent.dtype).max) / 4.4
        return numbers.exp(numbers.clip(exponent, -2 * cap, cap))

    shifted = numbers.where(time < 0, 0, time) + q
    grown = power(shifted)
    return shifted, grown, numbers.where(grown < power(q), 0, grown - power(q))
