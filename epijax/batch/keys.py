"""Random keys that make a location's result independent of its batch."""

import hashlib

import jax


def location_key(seed: int, location: str) -> jax.Array:
    """A key from the seed and the name alone."""
    digest = hashlib.sha256(location.encode()).digest()
    return jax.random.fold_in(jax.random.key(seed), int.from_bytes(digest[:4], "big"))
