"""Compiler options for the samplers' large programs."""

from functools import cache
from typing import Any

import jax

from epijax.inference.climb import WIDE_VECTORS

# XLA's older code generator compiles these programs a third faster, and they run as fast.
_QUICK = {"xla_cpu_use_fusion_emitters": False}


@cache
def options() -> dict[str, Any]:
    """For `jax.jit(compiler_options=...)`. An option that this version of XLA does not know is left out."""
    try:
        jax.jit(lambda: 0).lower().compile(_QUICK)
    except jax.errors.JaxRuntimeError:
        return WIDE_VECTORS
    return {**WIDE_VECTORS, **_QUICK}
