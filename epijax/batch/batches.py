"""Locations in batches of one shape, for a function that is vmapped over them."""

from collections.abc import Callable, Hashable, Iterator, Mapping, Sequence
from typing import TypeVar

import jax

from epijax.batch.workers import map_locations

Task = TypeVar("Task")
Outcome = TypeVar("Outcome")
_MOST_LOCATIONS = 64
_SHARE_OF_DEVICE = 0.25


def batch_size(bytes_per_location: float, *, on_cpu: int = 1) -> int:
    """How many locations to vmap at once: `on_cpu`, or what a quarter of an accelerator's memory holds.

    It depends on the device alone, never on the number of locations, so that no result depends on its company.
    """
    device = jax.local_devices()[0]
    if device.platform == "cpu":
        return on_cpu
    room = _SHARE_OF_DEVICE * (device.memory_stats() or {}).get("bytes_limit", 4e9)
    return 2 ** (int(min(max(room // bytes_per_location, 1), _MOST_LOCATIONS)).bit_length() - 1)


def filled(items: Sequence[Task], count: int) -> list[Task]:
    """`items` with the last repeated up to `count`, so that a short batch compiles nothing new."""
    return [*items, *[items[-1]] * (count - len(items))]


def map_batches(
    function: Callable[[list[Task]], Sequence[Outcome | Exception]],
    tasks: Mapping[str, Task],
    *,
    most: int,
    shape: Callable[[Task], Hashable] = lambda _: None,
    workers: int | None = None,
    scheduler: str | None = None,
) -> Iterator[tuple[str, Outcome | Exception]]:
    """Yield each location's outcome. `function` gets up to `most` tasks of one `shape`, and answers each.

    The locations of a batch that fails are tried again one by one, so that a bad one costs no other.
    """
    alike: dict[Hashable, list[str]] = {}
    for name, task in tasks.items():
        alike.setdefault(shape(task), []).append(name)
    batches = [names[first : first + most] for names in alike.values() for first in range(0, len(names), most)]
    while batches:
        members, batches = {names[0]: names for names in batches}, []
        jobs = {first: [tasks[name] for name in names] for first, names in members.items()}
        for first, outcomes in map_locations(function, jobs, workers=workers, scheduler=scheduler):
            if not isinstance(outcomes, Exception):
                yield from zip(members[first], outcomes, strict=True)
            elif len(members[first]) == 1:
                yield first, outcomes
            else:
                batches += [[name] for name in members[first]]
