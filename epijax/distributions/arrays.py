"""One formula for both libraries: JAX inside compiled programs, and NumPy for work too small to repay compiling."""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
import scipy.special


def library_of(*arrays: Any) -> Any:
    """`jax.numpy` if any of them is JAX's, and otherwise `numpy`."""
    return jnp if any(isinstance(array, jax.Array) for array in arrays) else np


def gammaln(value: Any) -> Any:
    return (jax.scipy if isinstance(value, jax.Array) else scipy).special.gammaln(value)
