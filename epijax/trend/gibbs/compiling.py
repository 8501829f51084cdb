"""A compiler option that pays for this sampler's many small kernels, and not for the paper's few large ones."""

from functools import cache
from typing import Any

import jax

# XLA's older code generator compiles these programs in half the time, and they run as fast.
_QUICK: dict[str, Any] = {"xla_cpu_use_fusion_emitters": False}


@cache
def quick_compiling() -> tuple[tuple[str, Any], ...]:
    """The option, or nothing if this version of XLA does not know it."""
    try:
        jax.jit(lambda: 0).lower().compile(_QUICK)
    except jax.errors.JaxRuntimeError:
        return ()
    return tuple(_QUICK.items())
