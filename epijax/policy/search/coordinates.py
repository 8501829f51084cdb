"""A rule's numbers as one vector, their bounds, and the scale on which they move."""

from collections.abc import Mapping
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np

from epijax.errors import InputError, require_choice
from epijax.policy.leaves import first_decision

_LARGEST_LOG_CHANGE = 30


class Coordinates:
    """Numbers move in logs, which puts a level near 1 and a trigger in the thousands on one scale.

    Those that may reach or cross zero move in plain steps: one that is zero, one whose bounds take in zero, and the
    weights of Equinox's layers.
    """

    def __init__(self, rule: Any, bounds: Any = None) -> None:
        self._numbers, self._rest = eqx.partition(rule, eqx.is_inexact_array)
        self._shapes = [leaf.shape for leaf in jax.tree.leaves(self._numbers)]
        if not self._shapes:
            raise InputError("The rule holds no numbers to optimise. Make it a NamedTuple of its parameters.")
        low, high = self._bounds(bounds)
        self.low, self.high = np.where(np.isnan(low), -np.inf, low), np.where(np.isnan(high), np.inf, high)
        if (self.low > self.high).any():
            raise InputError("A lower bound is above its upper bound. Give each as (lowest, highest).")
        self.is_bounded = bool(np.isfinite([self.low, self.high]).any())
        in_layers = jax.tree.map(
            lambda part: jax.tree.map(lambda leaf: np.full(leaf.shape, _is_layer(part)), part),
            self._numbers,
            is_leaf=_is_layer,
        )
        self._is_plain = (~np.isnan(low) | (flatten(in_layers) > 0)) & (self.low <= 0) & (self.high >= 0)

    def vector(self, rule: Any) -> np.ndarray:
        return flatten(eqx.filter(rule, eqx.is_inexact_array))

    def tree(self, vector: Any) -> Any:
        """The vector in the shape of the rule, with None for whatever is no number."""
        edges = np.cumsum([0, *(int(np.prod(shape)) for shape in self._shapes)])
        parts = [vector[edge : edges[i + 1]].reshape(self._shapes[i]) for i, edge in enumerate(edges[:-1])]
        return jax.tree.unflatten(jax.tree.structure(self._numbers), parts)

    def rule(self, vector: Any) -> Any:
        return eqx.combine(self.tree(vector), self._rest)

    def clip(self, vector: Any) -> np.ndarray:
        return np.clip(np.asarray(vector, float), self.low, self.high)

    def is_on_bounds(self, vector: np.ndarray) -> bool:
        return bool(((vector == self.low) | (vector == self.high)).all())

    def move(self, start: np.ndarray, change: Any, xp: Any = np) -> Any:
        """The numbers after `change`. With `xp=jnp` it can be traced."""
        moved = xp.where(self._plain_at(start), start + change * self._scale(start), self.slope(start, change, xp))
        return xp.clip(xp.where(np.isfinite(start), moved, start), self.low, self.high)

    def slope(self, start: np.ndarray, change: Any, xp: Any = np) -> Any:
        """The derivative of `move`."""
        growth = xp.exp(xp.clip(change, -_LARGEST_LOG_CHANGE, _LARGEST_LOG_CHANGE))
        return self._scale(start) * xp.where(self._plain_at(start), 1.0, growth)

    def room(self, start: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The lowest and highest changes that keep within the bounds."""
        scale, plain = self._scale(start), self._plain_at(start)
        with np.errstate(divide="ignore", invalid="ignore"):
            ends = [
                np.where(plain, (bound - start) / scale, np.log(np.maximum(bound / scale, 0)))
                for bound in (self.low, self.high)
            ]
        return np.where(scale == 0, 0.0, np.minimum(*ends)), np.where(scale == 0, 0.0, np.maximum(*ends))

    def free(self, counties: int) -> np.ndarray:
        """Which numbers reach the rule's levels or memory other than through `stop_gradient`.

        A zero gradient would not tell: the last day of a lockdown has one too, and only the polish can move it.
        """
        trace = jax.make_jaxpr(lambda numbers: first_decision(eqx.combine(numbers, self._rest), counties))
        return np.repeat(_live_inputs(trace(self._numbers).jaxpr), [int(np.prod(shape)) for shape in self._shapes])

    def _plain_at(self, start: np.ndarray) -> np.ndarray:
        return self._is_plain | (start == 0)

    def _scale(self, start: np.ndarray) -> np.ndarray:
        return np.where(np.isfinite(start), np.where(self._plain_at(start), np.maximum(np.abs(start), 1), start), 0.0)

    def _bounds(self, bounds: Any) -> tuple[np.ndarray, np.ndarray]:
        """NaN where none is given. A name bounds the numbers in, or under, every field that is so called."""
        fields = [
            jax.tree_util.keystr(path, simple=True, separator=".")
            for path, _ in jax.tree.leaves_with_path(self._numbers)
        ]
        pairs: list[Any] = [None if isinstance(bounds, Mapping) else bounds] * len(fields)
        for name, pair in bounds.items() if isinstance(bounds, Mapping) else ():
            named = [f".{name}." in f".{field}." for field in fields]
            if not any(named):
                require_choice("number of the rule", name, fields)
            pairs = [pair if is_named else other for is_named, other in zip(named, pairs, strict=True)]
        low, high = zip(*map(_ends, pairs, fields, self._shapes), strict=True)
        return flatten(low), flatten(high)


def flatten(tree: Any) -> np.ndarray:
    return np.concatenate([np.zeros(0), *map(np.ravel, jax.tree.leaves(tree))])


def _ends(pair: Any, field: str, shape: tuple[int, ...]) -> tuple[np.ndarray, np.ndarray]:
    if pair is None:
        return np.full(shape, np.nan), np.full(shape, np.nan)
    try:
        low, high = (
            np.broadcast_to(np.asarray(open_end if end is None else end, float), shape)
            for end, open_end in zip(pair, (-jnp.inf, jnp.inf), strict=True)
        )
        if not np.isnan([low, high]).any():
            return low, high
    except (TypeError, ValueError):
        pass
    raise InputError(f"The bounds of {field} are {pair!r}; give (lowest, highest), each a number, an array or None.")


def _is_layer(part: Any) -> bool:
    return type(part).__module__.startswith("equinox.nn")


def _live_inputs(program: Any) -> list[bool]:
    live = {id(variable) for variable in program.outvars}
    for step in reversed(program.eqns):
        if step.primitive.name != "stop_gradient" and live & set(map(id, step.outvars)):
            is_nested = step.primitive.name in ("jit", "pjit")
            used = _live_inputs(step.params["jaxpr"].jaxpr) if is_nested else [True] * len(step.invars)
            live |= {id(variable) for variable, is_used in zip(step.invars, used, strict=True) if is_used}
    return [id(variable) in live for variable in program.invars]
