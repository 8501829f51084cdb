"""A progress bar on standard error."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager

from rich.console import Console
from rich.progress import BarColumn, MofNCompleteColumn, Progress, TextColumn, TimeElapsedColumn


@contextmanager
def progress_bar(description: str, total: int, *, show: bool = True) -> Iterator[Callable[..., None]]:
    """Yields `advance(steps=1, note="")`. A log file, where a bar cannot redraw, gets a line each tenth."""
    console = Console(stderr=True, force_jupyter=False)
    columns = (
        TextColumn("{task.description}", markup=False),
        BarColumn(),
        MofNCompleteColumn(),
        TimeElapsedColumn(),
        TextColumn("{task.fields[note]}", markup=False),
    )
    done = 0
    with Progress(*columns, console=console, disable=not (show and console.is_terminal)) as bar:
        task = bar.add_task(description, total=total, note="")

        def advance(steps: int = 1, note: str = "") -> None:
            nonlocal done
            tenth, done = 10 * done // max(total, 1), done + steps
            bar.update(task, completed=done, note=note)
            if show and not console.is_terminal and 10 * done // max(total, 1) > tenth:
                console.out(f"{description}: {done}/{total} {note}".rstrip(), highlight=False)

        yield advance
