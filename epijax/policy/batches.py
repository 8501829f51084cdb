"""Following many rules, or one in many worlds, with one vmapped program."""

from collections.abc import Iterator, Sequence
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np

from epijax.control.landscape import Programs
from epijax.econ.model import Parameters, State
from epijax.econ.wedges import Wedges
from epijax.errors import InputError
from epijax.policy.model import Paths, World, follow, world_of
from epijax.policy.options import Options

# Where XLA passes a loop's kernels between threads, a case costs half as much in a batch. Larger ones gain no more.
BATCH_SIZE = 8
PROGRAMS = Programs(has_small_state=False)


def worlds_of(parameters: Parameters, state: State, wedges: Wedges | None = None) -> list[World]:
    """One world, or one for each of some stacked draws. Wedges that are not stacked serve them all."""
    if np.ndim(parameters.beta) != 2:
        return [world_of(parameters, state, wedges)]
    count, is_drawn = len(parameters.beta), wedges is not None and np.ndim(wedges.fatality) == 2
    stacked = jax.device_get((parameters, state, wedges if is_drawn else None))
    if any(np.shape(leaf)[:1] != (count,) for leaf in jax.tree.leaves(stacked)):
        raise InputError(f"The parameters hold {count} draws. Give as many states, and as many wedges.")
    drawn = enumerate(_part(stacked, index) for index in range(count))
    return [world_of(values, start, own if is_drawn else wedges, index) for index, (values, start, own) in drawn]


def follow_each(cases: Sequence[tuple[Any, World]], options: Options) -> Iterator[Paths]:
    """Each (rule, world)'s Paths, as NumPy arrays. The rules are `prepared`, and differ only in their numbers."""
    if len(cases) <= BATCH_SIZE // 3:
        yield from (PROGRAMS(_follow_one, (*case, options)) for case in cases)
        return
    for first in range(0, len(cases), BATCH_SIZE):
        batch = list(cases[first : first + BATCH_SIZE])
        stacked = jax.tree.map(_stack, *batch, *batch[:1] * (BATCH_SIZE - len(batch)))
        paths = PROGRAMS(_follow_batch, (*stacked, options))
        yield from (_part(paths, index) for index in range(len(batch)))


def _follow_one(case: tuple[Any, World, Options]) -> Paths:
    return follow(*case)


def _follow_batch(cases: tuple[Any, World, Options]) -> Paths:
    return eqx.filter_vmap(follow, in_axes=(eqx.if_array(0), 0, None))(*cases)


def _part(stacked: Any, index: int) -> Any:
    return jax.tree.map(lambda leaf: leaf[index], stacked)


def _stack(*leaves: Any) -> Any:
    if not eqx.is_array(leaves[0]):
        return leaves[0]
    return jnp.stack(leaves) if jnp.issubdtype(leaves[0].dtype, jax.dtypes.prng_key) else np.stack(leaves)
