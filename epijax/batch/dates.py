"""The dates of a backtest, spread over workers and kept on disk, so that a killed run resumes."""

import hashlib
import pickle
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import TypeVar

from epijax.batch.progress import progress_bar
from epijax.batch.resume import Finished
from epijax.batch.workers import map_locations
from epijax.results.record import Record, package_versions

Task = TypeVar("Task")
# Each worker starts JAX and compiles, which fewer dates than this do not repay.
_FEWEST_FOR_WORKERS = 16


@contextmanager
def each_date(
    function: Callable[[Task], Record],
    tasks: Mapping[str, Task],
    *,
    out: Path | None,
    workers: int | None,
    progress: bool,
) -> Iterator[list[Record]]:
    """The record of each task, in order. They stay under `out` until the block, which saves the run, has ended."""
    shared = _digest((function, package_versions()))
    finished = Finished(out, "backtest date", {date: _digest((shared, date, task)) for date, task in tasks.items()})
    waiting = {date: task for date, task in tasks.items() if date not in finished.records}
    count = workers or (None if len(waiting) >= _FEWEST_FOR_WORKERS else 1)
    with progress_bar("Backtesting", len(tasks), show=progress) as advance:
        advance(len(finished.records), note="kept from an unfinished run" if finished.records else "")
        for date, outcome in map_locations(function, waiting, workers=count):
            if isinstance(outcome, Exception):
                raise outcome
            finished.add(date, outcome)
            advance(note=date)
    yield [finished.records[date] for date in tasks]
    finished.clear()


def _digest(content: object) -> str:
    return hashlib.sha256(pickle.dumps(content)).hexdigest()[:24]
