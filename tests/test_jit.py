import jax.numpy as jnp

from epijax import jit


def test_an_option_that_xla_lacks_is_left_out(monkeypatch):
    known = jit.compiler_options(small_kernels=False)
    monkeypatch.setattr(jit, "_OPTIONS", {"xla_dropped_in_this_release": 1, **known})
    monkeypatch.setattr(jit, "compiler_options", jit.compiler_options.__wrapped__)
    assert jit.compiler_options(small_kernels=False) == known
    assert jit.quick_jit(jnp.square)(3) == 9
