"""Keeping compiled programs between runs."""

import glob
import os
import re
import warnings
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import jax

from epijax.data import cache_folder

MOST_BYTES = 500_000_000
_DAMAGED = re.compile(r"Error reading persistent compilation cache entry for '([^']+)'")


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
    if not isinstance(warnings.showwarning, _Repairing):
        warnings.showwarning = _Repairing(warnings.showwarning)
    warnings.filterwarnings("always", _DAMAGED.pattern)


@dataclass(frozen=True)
class _Repairing:
    """JAX warns of a damaged program and compiles it anew, but never replaces it. This deletes it instead."""

    show: Callable[..., None]

    def __call__(self, message: Warning | str, *details: Any, **named: Any) -> None:
        damaged, folder = _DAMAGED.match(str(message)), cache_in_use()
        if not (damaged and folder and os.access(folder, os.W_OK)):
            return self.show(message, *details, **named)
        # The warning names the function, and not which of its programs it was.
        for path in Path(folder).glob(f"{glob.escape(damaged[1])}-*"):
            with suppress(OSError):
                path.unlink()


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
