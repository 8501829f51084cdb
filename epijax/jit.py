"""`jax.jit` with the compiler's options that save most time."""

from collections.abc import Callable
from functools import cache, wraps
from typing import Any

import jax

# XLA leaves AVX-512 unused unless asked. LLVM's further passes double the time to compile, and gain nothing here.
_OPTIONS: dict[str, Any] = {"xla_cpu_prefer_vector_width": 512, "xla_backend_optimization_level": 1}
# The older code generator halves that time again. It suits many small kernels, and is slower on a few large ones.
_FOR_SMALL_KERNELS: dict[str, Any] = {"xla_cpu_use_fusion_emitters": False}
# In a loop over days, a call into XLA's library of matrix products costs more than the small product itself.
_FOR_LOOPS: dict[str, Any] = {"xla_cpu_experimental_ynn_fusion_type": ""}
_LARGE_ARRAY = 100_000


@cache
def compiler_options(*, small_kernels: bool, is_loop: bool = False) -> dict[str, Any]:
    """Those that this version of XLA has. Each only saves time, so any may be left out."""
    wanted = _OPTIONS | (_FOR_SMALL_KERNELS if small_kernels else _FOR_LOOPS if is_loop else {})
    return wanted if _accepts(wanted) else {name: value for name, value in wanted.items() if _accepts({name: value})}


def _accepts(options: dict[str, Any]) -> bool:
    try:
        jax.jit(lambda: 0).lower().compile(options)
    except (RuntimeError, ValueError, TypeError, AttributeError):
        return False
    return True


def quick_jit(function: Callable[..., Any], **options: Any) -> Callable[..., Any]:
    """`jax.jit` with `compiler_options`. JAX refuses those inside another transformation, so there it goes without."""
    inner = jax.jit(function, **options)

    @cache
    def outermost(small_kernels: bool) -> Callable[..., Any]:
        return jax.jit(function, compiler_options=compiler_options(small_kernels=small_kernels), **options)

    @wraps(function)
    def jitted(*arguments: Any, **named: Any) -> Any:
        # Even a function of no arguments gives a tracer while a program is being traced.
        leaves = jax.tree.leaves((_probe(), arguments, named))
        if any(issubclass(kind, jax.core.Tracer) for kind in set(map(type, leaves))):
            return inner(*arguments, **named)
        return outermost(max(getattr(leaf, "size", 0) for leaf in leaves) < _LARGE_ARRAY)(*arguments, **named)

    return jitted


_probe = jax.jit(lambda: 0)
