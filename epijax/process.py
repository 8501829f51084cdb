"""Settings for a process that is epijax's own: a command or a worker, but never a user's program."""

import gc


def collect_garbage_rarely() -> None:
    """At Python's default, collecting takes a fifth of the time to import, to trace and to draw a figure."""
    gc.set_threshold(50_000, 10, 10)
