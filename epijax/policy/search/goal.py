"""What a search wants: an objective, and caps."""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jax import Array

from epijax.errors import InputError, require_choice, require_number
from epijax.policy.model import Paths, in_detail
from epijax.policy.options import YEAR

_MEASURES: dict[str, Callable[[Paths], Array]] = {
    "ill": lambda paths: paths.ill,
    "daily_deaths": lambda paths: paths.deaths,
    "total_deaths": lambda paths: paths.deaths.sum(),
}
_STIFFNESS = 300.0  # a total 10% over its cap costs 1.5 days of output; a stiffer wall stalls the search along it


class Cap(NamedTuple):
    """At most `limit` people "ill" on any day, "daily_deaths" on any day, or "total_deaths" over the horizon.

    `measure` may also be a function of the Paths. Every element of its result is then held to `limit`.
    """

    measure: str | Callable[[Paths], Array]
    limit: Any


class Goal(NamedTuple):
    objective: Callable[[Any], Array] | None
    caps: tuple[Cap, ...]
    detail: str | None

    def value(self, paths: Paths) -> Array:
        if self.objective is None:
            return paths.welfare.sum()
        try:
            value = self.objective(in_detail(paths, self.detail))
        except AttributeError as error:
            if error.name not in Paths._fields:
                raise
            raise InputError(f'The objective reads {error.name}. Pass detail="stocks", or "counties".') from error
        if jnp.ndim(value):
            raise InputError(f"The objective gave an array of the shape {jnp.shape(value)}. Sum it to one number.")
        return jnp.asarray(value, float)

    def excesses(self, paths: Paths) -> list[Array]:
        """For each cap, how far each element is above it, as a share of it."""
        measured = [_MEASURES[cap.measure] if isinstance(cap.measure, str) else cap.measure for cap in self.caps]
        return [
            (jnp.ravel(measure(paths)) - cap.limit) / jnp.where(cap.limit == 0, 1.0, jnp.abs(cap.limit))
            for measure, cap in zip(measured, self.caps, strict=True)
        ]

    def penalty(self, paths: Paths, margins: Array) -> Array:
        """A smooth cost of coming within `margins` of the caps, in days of output."""
        costs = [
            _STIFFNESS / 2 * (jnp.maximum(excess + margin, 0.0) ** 2).sum() / min(excess.size, YEAR) ** 0.5
            for excess, margin in zip(self.excesses(paths), margins, strict=True)
        ]
        return sum(costs, jnp.zeros(()))


def goal_of(objective: Any, constraints: Any, detail: str | None) -> Goal:
    if objective is not None and not callable(objective):
        raise InputError(f"objective is {objective!r}; give a function of what `simulate` returns.")
    caps = [constraints] if isinstance(constraints, Cap) else constraints
    if not isinstance(caps, Sequence) or not all(isinstance(cap, Cap) for cap in caps):
        raise InputError(f"constraints is {constraints!r}; give a list of caps, such as [Cap('ill', 500_000)].")
    for measure, limit in caps:
        if not callable(measure):
            require_choice("measure", measure, _MEASURES)
        require_number("A cap's limit", limit, above=-np.inf if callable(measure) else 0)
    return Goal(objective, tuple(cap._replace(limit=np.array(cap.limit, float)) for cap in caps), detail)


@eqx.filter_jit
def assess(goal: Goal, paths: Paths) -> Array:
    """Welfare, the objective, and the largest excess over each cap."""
    return jnp.stack([paths.welfare.sum(), goal.value(paths), *(excess.max() for excess in goal.excesses(paths))])
