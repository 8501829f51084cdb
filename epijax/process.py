"""Settings for a process that is epijax's own: a command or a worker, but never a user's program."""

import atexit
import gc
import os

WHOLE_LOOPS = "--xla_backend_extra_options=xla_cpu_small_while_loop_byte_threshold=1000000000"


def tune() -> None:
    """Call before NumPy is imported."""
    # Our matrices are small, and BLAS's idle threads spin on the cores that XLA needs.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    # At Python's default, collecting garbage takes a fifth of the time to import, to trace and to draw a figure.
    gc.set_threshold(50_000, 10, 10)
    # The last collection, of everything that JAX made, would add a second to each command.
    atexit.unregister(gc.freeze)
    atexit.register(gc.freeze)


def use_one_thread() -> None:
    """For small kernels, XLA loses more by passing work between threads than it gains. Call before JAX first runs."""
    os.environ.setdefault("PJRT_NPROC", "1")


def keep_loops_whole() -> None:
    """Compile each loop as one kernel, so that it keeps to its own thread. Call before JAX first runs.

    XLA takes this only for a whole process, and ignores it if it does not know the name.
    """
    os.environ.setdefault("XLA_FLAGS", WHOLE_LOOPS)
