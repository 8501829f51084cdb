"""What happens between days: eradication, re-seeding and vaccines. Also the warning that a gradient misses a jump."""

import warnings
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array

from epijax.econ.model import State
from epijax.econ.needs import least, smoothstep

VACCINATED_A_DAY = 0.006


class GradientWarning(UserWarning):
    """A derivative was taken of a model with jumps, and leaves out their effect."""


def eradicate(state: State, zone: Array, smoothing: Array | None, escaped: Array | None = None) -> State:
    """The infectious of a county inside the zone recover at once, unless an outbreak has `escaped` there."""
    kept = jnp.where(state.infectious < zone, 0.0, 1.0)
    if smoothing is not None:
        # The ramp lies inside the zone, so a rule that reaches it here reaches it in the exact model too.
        above = state.infectious * (1 / jnp.where(zone > 0, zone, 1.0)) - 1
        ramp = smoothstep(1 + above * (1 / jnp.where(smoothing > 0, smoothing, 1.0)))
        kept = jnp.where((zone > 0) & (smoothing > 0), ramp, kept)
    if escaped is not None:
        kept = jnp.where(escaped >= 1, 1.0, kept)
    return state._replace(
        asymptomatic=kept * state.asymptomatic,
        infected=kept * state.infected,
        recovered=state.recovered + (1 - kept) * state.infectious,
    )


def reseed(
    escaped: Array, morning: State, evening: State, zone: Array, chance: Array, population: Array
) -> tuple[Array, State]:
    """Tally the people whom a cleared county is expected to miss among its imported infections.

    At one person an outbreak starts, which the zone does not touch until it has outgrown the zone.
    """
    imported = jnp.where(morning.infectious == 0, evening.infectious * population, 0.0)
    tally = jnp.where(evening.infectious >= zone, 0.0, escaped + chance * imported)
    missing = jnp.where((escaped < 1) & (tally >= 1), jnp.maximum(1 - imported, 0.0) / population, 0.0)
    # The rest of that person was among the imports of earlier days, who were counted as recovered.
    return tally, evening._replace(asymptomatic=evening.asymptomatic + missing, recovered=evening.recovered - missing)


def vaccinate(state: State, day: Array, first_day: Array) -> State:
    doses = least(VACCINATED_A_DAY * jnp.clip(day + 1 - first_day, 0.0, 1.0), state.susceptible)
    return state._replace(susceptible=state.susceptible - doses, recovered=state.recovered + doses)


def warn_if_differentiated(value: Any, message: str, applies: Callable[[Any], Any], number: Any) -> Any:
    """`value`, unchanged. Its derivative gives a GradientWarning if `applies(number)`."""

    def warn(known: Any) -> None:
        if applies(known):
            warnings.warn(message, GradientWarning, stacklevel=2)

    @jax.custom_jvp
    def unchanged(value: Any, traced: Any) -> Any:
        return value

    @unchanged.defjvp
    def _(primals: Any, tangents: Any) -> Any:
        known = number if primals[1] is None else primals[1]
        if isinstance(known, jax.core.Tracer):
            jax.debug.callback(warn, known)
        else:
            warn(known)
        return primals[0], tangents[0]

    if isinstance(number, jax.core.Tracer):
        return unchanged(value, number)
    # Under jit even a constant argument is traced, and would need the callback.
    return unchanged(value, None) if applies(number) else value
