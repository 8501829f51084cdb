"""Runs many locations' plans side by side, with each compiled program vmapped over the locations that wait for it."""

import threading
from collections.abc import Callable, Sequence
from contextlib import nullcontext
from functools import cache
from typing import Any, NamedTuple

import jax
import numpy as np

from epijax.batch.batches import filled
from epijax.inference.moves import Outcome, Plan
from epijax.jit import compiler_options

# Two of these programs at once, as on a Dask worker's threads, can each wait for ever on the CPU's one thread pool.
_ONE_AT_A_TIME = threading.Lock()


class Call(NamedTuple):
    """What a plan yields. It is sent `program(*arguments)` in return."""

    program: Callable[..., Any]
    arguments: tuple[Any, ...]
    small_kernels: bool = False  # see compiler_options


def carry_out(plans: Sequence[Plan[Outcome]], batch_size: int) -> list[Outcome | FloatingPointError]:
    """Each plan's outcome. A plan that needs more work simply joins the queue again."""
    outcomes: dict[int, Outcome | FloatingPointError] = {}
    queues: dict[Any, list[tuple[int, Call]]] = {}

    def resume(index: int, answer: Any) -> None:
        try:
            call = plans[index].send(answer)
        except StopIteration as finished:
            outcomes[index] = finished.value
        except FloatingPointError as error:
            outcomes[index] = error
        else:
            shapes = tuple(np.shape(leaf) for leaf in jax.tree.leaves(call.arguments))
            queues.setdefault((call.program, shapes), []).append((index, call))

    for index in range(len(plans)):
        resume(index, None)
    while waiting := max(queues.values(), key=len, default=[]):
        indices, calls = zip(*waiting[:batch_size], strict=True)
        del waiting[:batch_size]
        with _ONE_AT_A_TIME if jax.default_backend() == "cpu" else nullcontext():
            answers = _answers(calls, batch_size)
        for index, answer in zip(indices, answers, strict=True):
            resume(index, answer)
    return [outcomes[index] for index in range(len(plans))]


@cache
def compiled(program: Callable[..., Any], is_batched: bool, small_kernels: bool = False) -> Any:
    def in_full_precision(*arguments: Any) -> Any:
        # A GPU would otherwise multiply float32 matrices to three digits.
        with jax.default_matmul_precision("highest"):
            return (jax.vmap(program) if is_batched else program)(*arguments)

    in_full_precision.__name__ = program.__name__
    return jax.jit(in_full_precision, compiler_options=compiler_options(small_kernels=small_kernels))


def _answers(calls: Sequence[Call], batch_size: int) -> list[Any]:
    # Under vmap, a loop whose length varies copies its state at each step, so a batch of one goes without.
    if batch_size == 1:
        return [
            jax.tree.map(np.asarray, compiled(calls[0].program, False, calls[0].small_kernels)(*calls[0].arguments))
        ]
    stacked = jax.tree.map(lambda *parts: np.stack(parts), *(call.arguments for call in filled(calls, batch_size)))
    answers = jax.device_get(compiled(calls[0].program, True, calls[0].small_kernels)(*stacked))
    return [jax.tree.map(lambda part, index=index: part[index], answers) for index in range(len(calls))]
