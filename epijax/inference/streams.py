"""Random numbers for a sampler's inner loop, where JAX's own took a sixth of the time and much of the compiling.

This is SplitMix64 (Steele, Lea and Flood, 2014): number i of a stream is a hash of seed + i * a constant.
"""

import jax
import jax.numpy as jnp
import numpy as np

_GOLDEN, _FIRST, _SECOND = map(np.uint64, (0x9E3779B97F4A7C15, 0xBF58476D1CE4E5B9, 0x94D049BB133111EB))
# Each step of a chain may draw this many numbers before it would meet the next step's.
_NUMBERS_A_STEP = 2**24


class Stream:
    """The numbers of one step of one chain. Make it inside the traced step; each call moves it on."""

    def __init__(self, seed: jax.Array, step: jax.Array) -> None:
        self._origin = seed + step.astype(jnp.uint64) * np.uint64(_NUMBERS_A_STEP) * _GOLDEN
        self._drawn = 0

    def uniform(self, *shape: int) -> jax.Array:
        """Strictly between 0 and 1."""
        count = int(np.prod(shape, dtype=int))
        state = self._origin + (self._drawn + jnp.arange(count, dtype=jnp.uint64)).reshape(shape) * _GOLDEN
        self._drawn += count
        state = (state ^ (state >> 30)) * _FIRST
        state = (state ^ (state >> 27)) * _SECOND
        return ((state >> 40).astype(float) + 0.5) / 2**24

    def normal(self, *shape: int) -> jax.Array:
        return np.sqrt(2) * jax.lax.erf_inv((2 * self.uniform(*shape) - 1).astype(jnp.float32)).astype(float)
