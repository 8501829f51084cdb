"""Settings for a process that is epijax's own: a command or a worker, but never a user's program."""

import atexit
import gc


def collect_garbage_rarely() -> None:
    """At Python's default, collecting takes a fifth of the time to import, to trace and to draw a figure."""
    gc.set_threshold(50_000, 10, 10)
    # The last collection, of everything that JAX made, would add a second to each command.
    atexit.unregister(gc.freeze)
    atexit.register(gc.freeze)
