"""The objective and the caps as compiled functions of a rule's position, and their derivatives."""

from collections.abc import Callable
from contextlib import suppress
from functools import partial
from typing import Any, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from epijax.control.coordinates import Coordinates
from epijax.control.goal import Goal
from epijax.control.linearised import follow_linearised
from epijax.control.problem import Paths, Problem
from epijax.control.simulation import follow_draw
from epijax.jit import compiler_options

CAP_TOLERANCE = 1e-3  # a cap is met if it is passed by no more than this share
_PROBE = 0.1  # units: how far the numbers move to see what is at stake


class Task(NamedTuple):
    problem: Problem
    goal: Goal
    coordinates: Coordinates
    as_rule: Callable[[Any], Any] | None = None  # wraps the pytree that is searched, if that is not the rule itself
    is_linearised: bool = False

    def in_each_draw(self, view: Callable[[Paths], Any], position: Array) -> Any:
        """`view` of the paths, with draws on a new first axis."""
        rule, problem = self.coordinates.rule(self.coordinates.numbers(position, jnp)), self.problem
        rule = rule if self.as_rule is None else self.as_rule(rule)
        follow = follow_linearised if self.is_linearised else follow_draw
        if problem.draws is None:
            return jax.tree.map(lambda part: part[None], view(follow(problem, rule)))
        return jax.vmap(lambda draw: view(follow(problem, rule, draw)))(problem.draws)

    def outputs(self, position: Array) -> Array:
        """The cost, which is minus the mean objective, and then every excess over a cap."""
        goal = self.goal
        values, excesses = self.in_each_draw(lambda paths: (goal.value(paths), goal.excesses(paths)), position)
        return jnp.concatenate([-values.mean()[None], *map(jnp.ravel, excesses)])

    def augmented(self, position: Array, multipliers: Array, stiffness: Array) -> tuple[Array, Array]:
        """The augmented Lagrangian, and the outputs."""
        outputs = self.outputs(position)
        pressures = jnp.maximum(multipliers + stiffness * outputs[1:], 0.0)
        return outputs[0] + (pressures**2 - multipliers**2).sum() / (2 * stiffness), outputs


class Point(NamedTuple):
    position: np.ndarray
    cost: float
    excesses: np.ndarray
    gradient: np.ndarray | None = None  # of the cost, where it came with it

    @property
    def is_finite(self) -> bool:
        return bool(np.isfinite(self.cost) and np.isfinite(self.excesses).all())

    @property
    def excess(self) -> float:
        return float(self.excesses.max(initial=0.0))

    @property
    def rank(self) -> tuple[float, float]:
        """Lower is better, and meeting the caps comes first."""
        return (self.excess * (self.excess > CAP_TOLERANCE), self.cost) if self.is_finite else (np.inf, np.inf)


class End(NamedTuple):
    """Where a search stopped."""

    point: Point
    multipliers: np.ndarray
    shortfall: float  # by the first-order test
    stakes: float
    steps: int
    is_stalled: bool = False  # more steps would not help


class Programs:
    """Compiled functions of a Task or another pytree. They are reused for any that differs only in its arrays."""

    def __init__(self, *, has_small_state: bool) -> None:
        self._has_small_state = has_small_state
        self._compiled: dict[Callable[..., Any], Callable[..., Any]] = {}

    def __call__(self, function: Callable[..., Any], task: Any, *arguments: Any) -> Any:
        if function not in self._compiled:
            options = compiler_options(small_kernels=self._has_small_state, is_loop=True)
            self._compiled[function] = jax.jit(partial(_joined, function), static_argnums=0, compiler_options=options)
        leaves, structure = jax.tree.flatten(task)
        code = tuple(None if eqx.is_array(leaf) else leaf for leaf in leaves)
        arrays = [leaf if eqx.is_array(leaf) else None for leaf in leaves]
        return jax.device_get(self._compiled[function]((structure, _Hashed(code)), arrays, *arguments))


class _Hashed(tuple[Any, ...]):
    """A user's callable need not be hashable."""

    def __hash__(self) -> int:
        return len(self)


def _joined(function: Callable[..., Any], static: Any, arrays: list[Any], *arguments: Any) -> Any:
    structure, code = static
    leaves = [part if array is None else array for array, part in zip(arrays, code, strict=True)]
    return function(jax.tree.unflatten(structure, leaves), *arguments)


class Landscape:
    """What a search sees: a cost to lower, within a box of positions, with every excess at most zero."""

    def __init__(self, task: Task, programs: Programs) -> None:
        self.task, self.programs = task, programs
        self._on_device = jax.tree.map(lambda leaf: jnp.asarray(leaf) if eqx.is_array(leaf) else leaf, task)
        self.low, self.high = task.coordinates.room()
        self._probed: list[Point] = []
        self._is_quick: bool | None = None

    def at(self, position: np.ndarray) -> Point:
        if not self.task.goal.caps:
            return self.augmented(position, np.zeros(0), 1.0)[0]
        outputs = self.programs(Task.outputs, self._on_device, position)
        return Point(position, float(outputs[0]), outputs[1:])

    def slopes(self, point: Point) -> tuple[np.ndarray, np.ndarray]:
        """The gradient of the cost, and the Jacobian of the excesses."""
        if point.gradient is not None:
            return point.gradient, np.zeros((0, point.position.size))
        quick = _forward_jacobian if point.position.size <= 2 * point.excesses.size else _reverse_jacobian
        both = self._derivative(quick, _reverse_jacobian, point.position)
        return both[0], both[1:]

    def augmented(self, position: np.ndarray, multipliers: np.ndarray, stiffness: float) -> tuple[Point, Any, Any]:
        """The point, and the value and gradient of `Task.augmented` there."""
        (value, outputs), gradient = self._derivative(
            _augmented_gradient, _augmented_gradient, position, multipliers, stiffness
        )
        return Point(position, float(outputs[0]), outputs[1:], None if multipliers.size else gradient), value, gradient

    def neighbours(self, point: Point) -> list[Point]:
        """A tenth of a unit away in every number: all up, all down, and alternating."""
        signs = np.ones_like(point.position), (-1.0) ** np.arange(point.position.size)
        moves = [side * sign * _reach(point) for sign in signs for side in (_PROBE, -_PROBE)]
        if not self._probed or np.abs(self._probed[0].position - point.position).max() > _PROBE / 5:
            self._probed = [point, *(self.at(np.clip(point.position + move, self.low, self.high)) for move in moves)]
        return self._probed[1:]

    def stakes(self, point: Point, multipliers: np.ndarray) -> float:
        """What a tenth of a unit in every number, or of each cap, does to the cost. Tolerances are shares of it.

        Unlike the cost itself, it ignores a constant in the objective. In an unstable model it could be huge, so it is
        never taken to be much more than the cost.
        """
        costs = np.array([neighbour.cost for neighbour in self.neighbours(point)])
        changes = np.abs(costs[np.isfinite(costs)] - self._probed[0].cost)
        change = max(changes.max(initial=0.0), _PROBE * multipliers.sum())
        return float(min(change, abs(point.cost) + 1e-3 * changes[changes > 0].min(initial=change)))

    def first_stakes(self, start: Point) -> float:
        """A scale for a search. If a cap is far from met, it will go far from `start`, where more is at stake."""
        sides = (-0.5, 0.5) if start.excess > _PROBE else ()
        far = [abs(self.at(np.clip(start.position + side, self.low, self.high)).cost - start.cost) for side in sides]
        return max([self.stakes(start, np.zeros(0)), *filter(np.isfinite, far)]) or 1.0

    def first_penalty(self, start: Point) -> float:
        """A first price for passing any element of a cap by its whole size."""
        return 10 * self.first_stakes(start) / max(start.excesses.size, 1) ** 0.5

    def shortfall(self, point: Point, gradient: np.ndarray, multipliers: np.ndarray) -> float:
        """The first-order test: by the Lagrangian's `gradient`, the most that moving each number by a unit could gain.

        Multipliers of caps that do not bind count against it. In a convex problem within bounds, the cost is at most
        this far above its least.
        """
        room = np.where(gradient > 0, point.position - self.low, self.high - point.position)
        return float(np.abs(gradient) @ np.minimum(room, _reach(point)) + multipliers @ np.abs(point.excesses))

    def _derivative(self, quick: Callable[..., Any], plain: Callable[..., Any], *arguments: Any) -> Any:
        """The `quick` way needs forward derivatives, which a `custom_vjp` lacks, and a finite slope by every state."""
        if self._is_quick is not False:
            with suppress(TypeError):
                found = self.programs(quick, self._on_device._replace(is_linearised=True), *arguments)
                if self._is_quick or all(np.isfinite(part).all() for part in jax.tree.leaves(found)):
                    self._is_quick = True
                    return found
            self._is_quick = False
        return self.programs(plain, self._on_device, *arguments)


def _reach(point: Point) -> np.ndarray:
    """A unit, or more for a number that has outgrown the size that it started with."""
    return np.maximum(np.abs(point.position), 1.0)


def _augmented_gradient(task: Task, position: Array, multipliers: Array, stiffness: Array) -> Any:
    return jax.value_and_grad(task.augmented, has_aux=True)(position, multipliers, stiffness)


def _forward_jacobian(task: Task, position: Array) -> Array:
    return jax.jacfwd(task.outputs)(position)


def _reverse_jacobian(task: Task, position: Array) -> Array:
    return jax.jacrev(task.outputs)(position)
