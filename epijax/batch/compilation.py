"""Keeping compiled programs between runs."""

import os

import jax

from epijax.data import cache_folder


def cache_in_use() -> str | None:
    return jax.config.values["jax_compilation_cache_dir"]


def use_cache() -> None:
    """Keep compiled programs in the user's cache, unless JAX has been given a folder of its own."""
    if cache_in_use() is None:
        folder = cache_folder() / "compiled"
        try:
            folder.mkdir(parents=True, exist_ok=True)
        except OSError:
            return
        if os.access(folder, os.W_OK):
            jax.config.update("jax_compilation_cache_dir", str(folder))
    jax.config.update("jax_persistent_cache_min_compile_time_secs", 0.3)
