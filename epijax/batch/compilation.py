"""Keeping compiled programs between runs."""

import os
from contextlib import suppress
from pathlib import Path

import jax

from epijax.data import cache_folder

MOST_BYTES = 500_000_000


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
            prune(folder, MOST_BYTES)
            jax.config.update("jax_compilation_cache_dir", str(folder))
    jax.config.update("jax_persistent_cache_min_compile_time_secs", 0.3)


def prune(folder: Path, most_bytes: int) -> None:
    """Delete the programs used longest ago until the rest fit. JAX's own limit would lock the folder on every read."""
    entries = []
    for path in folder.iterdir():
        # Another process may be pruning too.
        with suppress(OSError):
            status = path.stat()
            entries.append((max(status.st_atime, status.st_mtime), status.st_size, path))
    kept = 0
    for _, length, path in sorted(entries, reverse=True):
        kept += length
        if kept > most_bytes:
            with suppress(OSError):
                path.unlink()
