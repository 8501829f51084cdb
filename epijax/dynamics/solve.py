"""The one diffrax solve, and the one diffrax step for models that are stepped or that jump."""

from collections.abc import Callable
from typing import TYPE_CHECKING, Any, TypeVar

import jax
import jax.numpy as jnp
from jax.typing import ArrayLike

# diffrax takes half a second to import, and a trend never solves.
if TYPE_CHECKING:
    import diffrax

State = TypeVar("State")
VectorField = Callable[[Any, Any, Any], Any]


def solve(
    field: VectorField,
    start: State,
    times: ArrayLike,
    args: Any = None,
    *,
    rtol: float = 1e-9,
    atol: Any = 1e-16,
    max_steps: int = 16_384,
) -> State:
    """Solve dy/dt = field(t, y, args) from `start` at `times[0]`, and return y at each of `times`.

    A solve that fails, for instance on reaching `max_steps`, gives NaN for values and gradients alike.
    """
    import diffrax

    times = jnp.asarray(times, dtype=float)
    solution = diffrax.diffeqsolve(
        diffrax.ODETerm(field),
        diffrax.Tsit5(),
        times[0],
        times[-1],
        None,
        start,
        args,
        saveat=diffrax.SaveAt(ts=times),
        stepsize_controller=diffrax.PIDController(rtol=rtol, atol=atol),
        max_steps=max_steps,
        # Throwing adds a host callback, which disables the compilation cache and is lost under grad.
        throw=False,
    )
    poison = jnp.where(solution.result == diffrax.RESULTS.successful, 1.0, jnp.nan)
    return jax.tree.map(lambda path: path * poison, solution.ys)


def step(
    field: VectorField,
    time: ArrayLike,
    state: State,
    args: Any = None,
    *,
    length: ArrayLike = 1.0,
    solver: "diffrax.AbstractSolver | None" = None,
) -> State:
    """Advance `state` by one step of a diffrax solver (Euler unless given); for use in `lax.scan`."""
    import diffrax

    solver = diffrax.Euler() if solver is None else solver
    term = diffrax.ODETerm(field)
    begin = jnp.asarray(time, dtype=float)
    end = begin + length
    memory = solver.init(term, begin, end, state, args)
    return solver.step(term, begin, end, state, args, memory, made_jump=False)[0]
