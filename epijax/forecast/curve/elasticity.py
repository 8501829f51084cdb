"""The exponents of eq. 2 as elasticities, which mean the same at any size of epidemic.

A term `base^-beta` of eq. 2 changes with the log count at the rate beta base^(-beta - 1) C, where the
base is C for beta0 and zeta - C for beta1.
"""

from typing import Any

import jax
import jax.numpy as jnp
from jax import Array
from jax.typing import ArrayLike
from numpyro.distributions import constraints
from numpyro.distributions.transforms import Transform


class ToExponent(Transform):
    """From the log elasticity at the count `share` to the exponent of `base`."""

    codomain = constraints.positive

    def __init__(self, share: ArrayLike, base: ArrayLike) -> None:
        self.share, self.base = share, base

    def __call__(self, log_elasticity: Any) -> Array:
        # With r = -beta log(base), this solves log r + r = target by Newton's method.
        depth = -jnp.log(self.base)
        target = log_elasticity - jnp.log(self.share) - depth + jnp.log(depth)
        guess = jnp.where(target > 1, jnp.log(jnp.maximum(target, 1)), target - 0.5)

        def newton(_: int, log_root: Array) -> Array:
            return log_root - (log_root + jnp.exp(log_root) - target) / (1 + jnp.exp(log_root))

        return jnp.exp(jax.lax.fori_loop(0, 5, newton, guess)) / depth

    def _inverse(self, exponent: Any) -> Array:
        return jnp.log(exponent * self.share) - (exponent + 1) * jnp.log(self.base)

    def log_abs_det_jacobian(self, log_elasticity: Any, exponent: Any, intermediates: Any = None) -> Array:
        return -jnp.log(1 / exponent - jnp.log(self.base))

    def tree_flatten(self) -> tuple[Any, Any]:
        return (self.share, self.base), (("share", "base"), {})
