"""The stages of a search."""

import functools
import itertools
from collections.abc import Iterable, Sequence
from typing import Any, NamedTuple

import equinox as eqx
import jax
import jax.flatten_util
import jax.numpy as jnp
import numpy as np
import optax
from scipy.optimize import Bounds, minimize

from epijax.econ import needs
from epijax.errors import InputError
from epijax.policy.batches import follow_each
from epijax.policy.model import World, follow
from epijax.policy.options import YEAR, Options
from epijax.policy.search.coordinates import Coordinates, flatten
from epijax.policy.search.descents import FLAT, UNIT, quasi_newton, with_optax
from epijax.policy.search.goal import Goal, assess

LATTICE = (10, 7)  # levels and triggers
_SCREENED_ACTIVITY = (0.05, 0.98)
_SCREENED_TRIGGERS = (10.0, 1e5)
_CAP_ROUNDS = 6
_CAP_CLOSE = 2e-3  # a climb aims within this share under a cap that binds
_FARTHEST = 50  # unit steps
_CAP_PRICE = 300.0  # days of output for doubling a cap, in the polish; it must exceed any cap's real worth


class Trial(NamedTuple):
    """A rule's numbers, and its score under the exact model."""

    numbers: np.ndarray
    welfare: float
    value: float
    excesses: np.ndarray  # for each cap, in the worst draw

    @property
    def excess(self) -> float:
        return float(self.excesses.max(initial=0.0))

    @property
    def rank(self) -> tuple[float, float]:
        """Meeting the caps comes first."""
        return (-self.excess, self.value) if np.isfinite([self.value, self.excess]).all() else (-np.inf, -np.inf)


def best_of(trials: Iterable[Trial]) -> Trial:
    """The first of the highest rank."""
    return max(trials, key=lambda trial: trial.rank)


class Planner:
    """Tries rules that differ only in their numbers, and keeps every trial."""

    def __init__(
        self,
        coordinates: Coordinates,
        worlds: Sequence[World],
        options: Options,
        goal: Goal,
        optimiser: optax.GradientTransformation | None = None,
    ) -> None:
        self.coordinates, self.worlds, self.options, self.goal = coordinates, worlds, options, goal
        self.optimiser = optimiser
        self.trials: list[Trial] = []
        self.scale = 1.0  # as much of the objective as counts for a day of output
        self._margins = np.zeros(len(goal.caps))

    def score(self, candidates: Iterable[Any]) -> list[Trial]:
        vectors = [self.coordinates.clip(numbers) for numbers in candidates]
        cases = [(self.coordinates.rule(numbers), world) for numbers in vectors for world in self.worlds]
        scores = np.array([assess(self.goal, paths) for paths in follow_each(cases, self.options)])
        trials = [
            Trial(numbers, float(drawn[:, 0].mean()), float(drawn[:, 1].mean()), drawn[:, 2:].max(axis=0))
            for numbers, drawn in zip(vectors, np.split(scores, len(vectors)), strict=True)
        ]
        self.trials += trials
        return trials

    def begin(self, openings: Sequence[Trial]) -> None:
        """Check the openings, and take the scale of the user's objective from what has been tried."""
        if not np.isfinite([opening.value for opening in openings]).all():
            what = "Welfare" if self.goal.objective is None else "The objective"
            raise InputError(f"{what} is not a number at the starting rule. Check that its levels are numbers.")
        if self.goal.objective is not None:
            start = openings[0]
            slope = self._loss(start.numbers, np.zeros_like(start.numbers), 0.25)[1]
            self.scale = max(abs(start.value) / YEAR, float(np.linalg.norm(slope)) / 1000) or 1.0

    def screen(self, count: int, rng: np.random.Generator, lattice: tuple[int, int] = LATTICE) -> list[Trial]:
        """For eq. 38: the best level at each of several triggers, and the best `count` of those that lie apart."""
        zone = float(self.options.eradication)
        levels, triggers = ((np.arange(points) + rng.random()) / points for points in lattice)
        activity = np.interp(levels, (0, 1), _SCREENED_ACTIVITY)
        levels = np.asarray(needs.level_for(activity, self.worlds[0].parameters.needs_sd))
        lowest, highest = _SCREENED_TRIGGERS
        triggers = np.exp(np.interp(triggers, (0, 1), np.log([max(lowest, zone / 2), max(highest, 2 * zone)])))
        trials = self.score((level, trigger) for trigger in triggers for level in levels)
        best = [best_of(trials[first : first + len(levels)]) for first in range(0, len(trials), len(levels))]
        remaining = sorted(range(len(best)), key=lambda index: best[index].rank, reverse=True)
        chosen: list[int] = []
        while remaining and len(chosen) < count:
            apart = [index for index in remaining if all(abs(index - other) > 1 for other in chosen)]
            chosen.append((apart or remaining)[0])
            remaining.remove(chosen[-1])
        return [*(best[index] for index in chosen), *self._on_caps(trials, len(levels))]

    def _on_caps(self, lattice: list[Trial], width: int) -> list[Trial]:
        """The best point at which the lattice's lines cross a cap, if any do. A cap can have several local optima."""
        along = [pair for index, pair in enumerate(itertools.pairwise(lattice), 1) if index % width]
        neighbours = [*along, *zip(lattice, lattice[width:], strict=False)]
        crossings = [
            (one, other) for pair in neighbours for one, other in (pair, pair[::-1]) if other.excess > 0 == one.excess
        ]
        return [best_of(self._bisect(crossings, 6))] if crossings else []

    def _bisect(self, pairs: list[tuple[Trial, Trial]], rounds: int) -> list[Trial]:
        """Between rules inside and beyond the caps. Gives every trial inside."""
        inside = [pair[0] for pair in pairs]
        for _ in range(rounds):
            middles = self.score((one.numbers + other.numbers) / 2 for one, other in pairs)
            pairs = [
                (a, middle) if middle.excess else (middle, b) for (a, b), middle in zip(pairs, middles, strict=True)
            ]
            inside += [middle for middle in middles if not middle.excess]
        return inside

    def beside_zone(self, best: Trial) -> Trial:
        """For eq. 38: the best of some rules that no gradient leads to.

        All triggers inside the zone are the same rule, and the best one often lies just outside, before a cliff where
        some county stops short of the zone for good.
        """
        levels, triggers = best.numbers[0] * np.array([1.0, 1.01]), np.geomspace(1.05, 2.5, 14)
        return best_of(self.score(itertools.product(levels, self.options.eradication * triggers)))

    def zoom(self, best: Trial, spacing: Sequence[float], rounds: int) -> Trial:
        """Score the eight neighbours of a rule of two numbers, ever closer. It compiles no gradient."""
        around = np.array([step for step in itertools.product((-1, 0, 1), repeat=2) if any(step)]) * spacing
        for halvings in range(rounds):
            best = best_of([best, *self.score(self.coordinates.move(best.numbers, around / 2**halvings))])
        return best

    def climb(self, start: Trial, steps: int, smoothing: float, *, meet_caps: bool = False) -> tuple[Trial, bool]:
        """Descend the smoothed loss. Gives the exact model's best point on the way, and whether it came to rest.

        Caps are a penalty that sets in at a margin below them. With `meet_caps` the climb is repeated, each time
        moving the margins by what the exact model exceeds, which also undoes the bias of smoothing.
        """
        first, end = len(self.trials), start
        for _ in range(_CAP_ROUNDS if meet_caps else 1):
            end, is_at_rest = self._descend(end, steps, smoothing)
            if not meet_caps or not np.isfinite(end.excess):
                break
            is_slack = (end.excesses < -_CAP_CLOSE) & (end.excesses + self._margins > 0)
            if is_at_rest and not end.excess and not is_slack.any():
                break
            binds = (end.excesses > 0) | (end.excesses + self._margins > 0)
            self._margins = np.where(binds, self._margins + end.excesses + _CAP_CLOSE / 2, self._margins)
        return best_of([start, *self.trials[first:]]), is_at_rest

    def along_caps(self, best: Trial) -> Trial:
        """SLSQP on differences of the exact model. It follows a curved cap, against which Nelder-Mead sticks."""
        free, first = self.coordinates.free(len(self.worlds[0].parameters.population)), len(self.trials)
        tried = functools.cache(lambda *position: self._moved(best, UNIT * free * np.array(position)))
        lowest, highest = np.clip(np.array(self.coordinates.room(best.numbers)) / UNIT, -_FARTHEST, _FARTHEST)
        minimize(
            lambda position: -tried(*position).value / self.scale,
            np.zeros_like(best.numbers),
            method="SLSQP",
            bounds=Bounds(lowest, highest),
            constraints={"type": "ineq", "fun": lambda position: -100 * (tried(*position).excesses + 1e-5)},
            options={"maxiter": 30, "ftol": FLAT / 100, "eps": 0.1 if self.options.eradication else 1e-4},
        )
        return self.to_the_cap(best_of([best, *self.trials[first:]]))

    def to_the_cap(self, best: Trial) -> Trial:
        """Bisect between the best rule that meets the caps and a better one that just misses them."""
        beyond = max((trial for trial in self.trials if trial.rank[0] > -np.inf), key=self._merit)
        return best if best.excess or not beyond.excess else best_of(self._bisect([(best, beyond)], 10))

    def polish(self, best: Trial, rng: np.random.Generator, rounds: int) -> tuple[Trial, float]:
        """Nelder-Mead on the exact model, which removes what smoothing displaced. Also gives its last round's gain.

        With a zone the exact score is jagged, as counties reach it on whole days or never, so the search restarts.
        """
        free, count, gain = self.coordinates.free(len(self.worlds[0].parameters.population)), len(best.numbers), np.inf
        for _ in range(rounds):
            start, first = best, len(self.trials)

            def loss(change: np.ndarray, start: Trial = start) -> float:
                return -self._merit(self._moved(start, free * change))

            simplex = np.vstack([np.zeros(count), rng.normal(0, UNIT / 2, (count, count))])
            limits = {"initial_simplex": simplex, "maxfev": 40, "xatol": np.inf, "fatol": 1e-6}
            minimize(loss, np.zeros(count), method="Nelder-Mead", options=limits)
            best = best_of([start, *self.trials[first:]])
            gain = abs(self._merit(best) - self._merit(start))
            if gain < FLAT and not self.options.eradication:
                break
        return best, gain

    def gain_nearby(self, best: Trial, smoothing: float) -> float:
        """The most that the exact model gains by a step along the gradient: nothing, at an optimum."""
        slope = self._loss(best.numbers, np.zeros_like(best.numbers), smoothing)[1]
        if not np.isfinite(slope).all():
            return np.inf
        direction = -slope / (np.linalg.norm(slope) or 1.0)
        nearby = [self._moved(best, length * direction) for length in UNIT * np.array([1, 0.1, 0.01])]
        return self._merit(best_of([best, *nearby])) - self._merit(best)

    def is_idle(self, best: Trial) -> bool:
        """Whether all trials scored alike, though the bounds left room to move."""
        spread = np.ptp([trial.value for trial in self.trials])
        return bool(spread < 1e-6 * self.scale) and not self.coordinates.is_on_bounds(best.numbers)

    def _merit(self, trial: Trial) -> float:
        return trial.value / self.scale - _CAP_PRICE * trial.excess

    def _moved(self, start: Trial, change: np.ndarray) -> Trial:
        return self.score([self.coordinates.move(start.numbers, change)])[0] if change.any() else start

    def _descend(self, start: Trial, steps: int, smoothing: float) -> tuple[Trial, bool]:
        coordinates, calls = self.coordinates, itertools.count()
        # A user's optimiser takes many small steps, which need not all be scored.
        scored_every = 1 if self.optimiser is None else 5

        def loss(change: np.ndarray) -> tuple[float, np.ndarray]:
            if next(calls) % scored_every == 0:
                self._moved(start, change)
            return self._loss(start.numbers, change, smoothing)

        def traceable(change: Any) -> jax.Array:
            rule = coordinates.rule(coordinates.move(start.numbers, jax.flatten_util.ravel_pytree(change)[0], jnp))
            return jnp.mean(jnp.stack([_smoothed_loss(rule, *rest) for rest in self._arguments(smoothing)]))

        room = coordinates.room(start.numbers)
        if self.optimiser is None:
            is_confined = coordinates.is_bounded or bool(self.goal.caps)
            change, is_at_rest = quasi_newton(loss, room, steps, is_confined=is_confined)
        else:
            change, is_at_rest = with_optax(
                self.optimiser, loss, room, steps, tree=coordinates.tree, traceable=traceable
            )
        return self._moved(start, change), is_at_rest

    def _loss(self, start: np.ndarray, change: np.ndarray, smoothing: float) -> tuple[float, np.ndarray]:
        rule = self.coordinates.rule(self.coordinates.move(start, change))
        results = [_loss_and_gradient(rule, *rest) for rest in self._arguments(smoothing)]
        gradient = np.mean([flatten(gradient) for _, gradient in results], axis=0)
        return float(np.mean([value for value, _ in results])), gradient * self.coordinates.slope(start, change)

    def _arguments(self, smoothing: float) -> list[tuple[Any, ...]]:
        options = self.options._replace(smoothing=np.array(smoothing, float))
        return [(world, options, self.goal, np.array(self.scale), self._margins) for world in self.worlds]


def _smoothed_loss(
    rule: Any, world: World, options: Options, goal: Goal, scale: jax.Array, margins: jax.Array
) -> jax.Array:
    paths = follow(rule, world, options)
    return goal.penalty(paths, margins) - goal.value(paths) / scale


_loss_and_gradient = eqx.filter_jit(eqx.filter_value_and_grad(_smoothed_loss))
