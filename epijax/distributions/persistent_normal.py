"""Normal errors that persist: a stationary autoregression of order one."""

from typing import Any, ClassVar

import jax
import jax.numpy as jnp
from jax import Array, lax
from jax.typing import ArrayLike
from numpyro.distributions import Distribution, Normal, constraints


class PersistentNormal(Distribution):
    """Each value along the last axis is Normal(`loc`, `sd`), and correlates with the one before by `correlation`.

    `correlation` may differ along the axis, and its first value is not used. Values that are not `known` add nothing
    to the density, and the series starts afresh after them.
    """

    arg_constraints: ClassVar[dict[str, Any]] = {}  # type: ignore[misc]
    support = constraints.real_vector
    reparametrized_params: ClassVar[list[str]] = ["loc", "sd"]  # type: ignore[misc]
    pytree_data_fields = ("loc", "sd", "correlation", "known")

    def __init__(self, loc: ArrayLike, sd: ArrayLike, correlation: ArrayLike, known: ArrayLike = True) -> None:
        self.loc, self.sd, correlation, self.known = jnp.broadcast_arrays(loc, sd, correlation, known)
        self.correlation = jnp.where(_previous(self.known), correlation, 0.0)
        super().__init__(self.loc.shape[:-1], self.loc.shape[-1:], validate_args=False)

    @property
    def mean(self) -> Array:
        return self.loc

    @property
    def variance(self) -> Array:
        return self.sd**2

    @property
    def covariance_matrix(self) -> Array:
        """Each pair correlates by the product of the correlations between them."""
        index = jnp.arange(self.loc.shape[-1])
        is_later = index > index[:, None]
        upper = jnp.where(is_later, jnp.cumprod(jnp.where(is_later, self.correlation[..., None, :], 1.0), axis=-1), 0.0)
        return self.sd[..., None] * (upper + upper.mT + jnp.eye(len(index))) * self.sd[..., None, :]

    def given_previous(self, value: ArrayLike) -> Normal:
        """The distribution of each value, given the one before."""
        carried = self.correlation * self.sd * _previous((value - self.loc) / self.sd)
        return Normal(self.loc + carried, self.sd * jnp.sqrt(1 - self.correlation**2), validate_args=False)

    def log_prob(self, value: ArrayLike) -> Array:
        return jnp.where(self.known, self.given_previous(value).log_prob(value), 0.0).sum(axis=-1)

    def sample(self, key: Array | None, sample_shape: tuple[int, ...] = ()) -> Array:
        def follow(last: Array, inputs: tuple[Array, Array]) -> tuple[Array, Array]:
            correlation, shock = inputs
            return (correlation * last + jnp.sqrt(1 - correlation**2) * shock,) * 2

        if key is None:
            raise ValueError("Sampling needs a PRNG key: pass one, or use numpyro.handlers.seed.")
        shocks = jax.random.normal(key, (*self.event_shape, *sample_shape, *self.batch_shape))
        path = lax.scan(follow, jnp.zeros_like(shocks[0]), (jnp.moveaxis(self.correlation, -1, 0), shocks))[1]
        return self.loc + self.sd * jnp.moveaxis(path, 0, -1)


def _previous(values: Array) -> Array:
    return jnp.concatenate([jnp.zeros_like(values[..., :1]), values[..., :-1]], axis=-1)
