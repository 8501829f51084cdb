"""The stages of a search. `epijax.control` climbs a smoothed model, and the exact one, with its jumps, judges."""

import itertools
from collections.abc import Iterable, Sequence
from typing import Any, NamedTuple

import jax
import numpy as np
import optax
from scipy.optimize import minimize

from epijax.control.coordinates import Coordinates
from epijax.control.goal import Goal
from epijax.control.landscape import CAP_TOLERANCE, End, Landscape, Task
from epijax.control.search.interior_point import interior_point
from epijax.control.search.with_optax import with_optax
from epijax.econ import needs
from epijax.policy.batches import PROGRAMS, follow_each
from epijax.policy.leaves import movable
from epijax.policy.options import Options
from epijax.policy.rules import Adaptive
from epijax.policy.search.goal import assess
from epijax.policy.step import Consulted, World, problem_for

LATTICE = (10, 7)  # levels and triggers
_SCREENED_ACTIVITY = (0.05, 0.98)
_SCREENED_TRIGGERS = (10.0, 1e5)
_CLOSED = 1e-3  # activity under the highest level that is searched
_NEAR_START = 0.01  # the barrier's share of the stakes, small because the screening has chosen the basin
_CAP_PRICE = 300.0  # times the scale, for doubling a cap in the polish; it must exceed any cap's real worth


class Trial(NamedTuple):
    """A rule's numbers, and its score under the exact model."""

    numbers: np.ndarray
    welfare: float
    value: float
    excess: float  # over any cap, in the worst draw

    @property
    def rank(self) -> tuple[float, float]:
        """Meeting the caps comes first."""
        return (-self.excess, self.value) if np.isfinite([self.value, self.excess]).all() else (-np.inf, -np.inf)


def best_of(trials: Iterable[Trial]) -> Trial:
    """The first of the highest rank."""
    return max(trials, key=lambda trial: trial.rank)


class Planner:
    """Tries rules that differ only in their numbers, and keeps every trial."""

    def __init__(self, rule: Any, bounds: Any, worlds: Sequence[World], options: Options, goal: Goal) -> None:
        is_used = movable(rule, len(worlds[0].parameters.population))
        self.coordinates = Coordinates.around(rule, bounds, keep_signs=True, is_used=is_used)
        if bounds is None and isinstance(rule, Adaptive) and np.size(rule.level) == 1:
            # Where mild orders are best, eq. 38's level and trigger could otherwise rise together without end.
            closed = float(needs.level_for(_CLOSED, worlds[0].parameters.needs_sd))
            self.coordinates.high[0] = max(closed, self.coordinates.start[0])
        self.worlds, self.options, self.goal = worlds, options, goal
        self.trials: list[Trial] = []

    def score(self, candidates: Iterable[Any]) -> list[Trial]:
        vectors = [np.clip(numbers, self.coordinates.low, self.coordinates.high) for numbers in candidates]
        cases = [(self.coordinates.rule(numbers), world) for numbers in vectors for world in self.worlds]
        scores = np.array([assess(self.goal, paths) for paths in follow_each(cases, self.options)])
        trials = [
            Trial(numbers, float(drawn[:, 0].mean()), float(drawn[:, 1].mean()), float(drawn[:, 2].max()))
            for numbers, drawn in zip(vectors, np.split(scores, len(vectors)), strict=True)
        ]
        self.trials += trials
        return trials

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
        return [best[index] for index in chosen]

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
            best = best_of(
                [best, *self.score(map(self.coordinates.centred_on(best.numbers).numbers, around / 2**halvings))]
            )
        return best

    def climb(
        self,
        start: Trial,
        smoothing: float,
        optimiser: optax.GradientTransformation | None,
        *,
        probes: bool = False,
        **effort: Any,
    ) -> tuple[Trial, End]:
        """Follow the gradient of the smoothed model, and score where that ends."""
        coordinates, options = self.coordinates.centred_on(start.numbers), self.options
        world = self.worlds[0] if len(self.worlds) == 1 else jax.tree.map(lambda *rows: np.stack(rows), *self.worlds)
        problem = problem_for(coordinates.origin, world, options._replace(smoothing=np.array(smoothing, float)))
        # An optimiser may end a little over a cap, and the exact model's own rounding differs in the last digit.
        margin = 1e-9 if optimiser is None else 2 * CAP_TOLERANCE
        caps = tuple(cap._replace(limit=np.array(cap.limit - margin * abs(cap.limit))) for cap in self.goal.caps)
        task = Task(problem, self.goal._replace(caps=caps), coordinates, as_rule=Consulted)
        landscape = Landscape(task, PROGRAMS)
        origin = np.zeros_like(landscape.low)
        if optimiser is None:
            end = interior_point(landscape, origin, barrier_share=_NEAR_START, probes=probes, **effort)
        else:
            end = with_optax(landscape, origin, optimiser, **effort)
        return self.score([coordinates.numbers(end.point.position)])[0], end

    def polish(self, best: Trial, rng: np.random.Generator, rounds: int, scale: float) -> tuple[Trial, float]:
        """Nelder-Mead on the exact model, which removes what smoothing displaced. Also gives its last round's gain.

        With a zone the exact score is jagged, as counties reach it on whole days or never, so the search restarts.
        Gains are in units of `scale`.
        """

        def merit(trial: Trial) -> float:
            return trial.value / scale - _CAP_PRICE * trial.excess

        count, gain = len(self.coordinates.movable), np.inf
        for _ in range(rounds):
            start, first, around = best, len(self.trials), self.coordinates.centred_on(best.numbers)

            def loss(position: np.ndarray, around: Coordinates = around) -> float:
                return -merit(self.score([around.numbers(position)])[0])

            simplex = np.vstack([np.zeros(count), rng.normal(0, 0.05, (count, count))])
            limits = {"initial_simplex": simplex, "maxfev": 40, "xatol": np.inf, "fatol": 1e-6}
            minimize(loss, np.zeros(count), method="Nelder-Mead", options=limits)
            best = best_of([start, *self.trials[first:]])
            gain = abs(merit(best) - merit(start))
            if gain < 1e-3 and not self.options.eradication:
                break
        return best, gain

    def is_idle(self, best: Trial, scale: float) -> bool:
        """Whether all trials scored alike, though the bounds left room to move."""
        is_on_bounds = ((best.numbers == self.coordinates.low) | (best.numbers == self.coordinates.high)).all()
        return bool(np.ptp([trial.value for trial in self.trials]) < 1e-6 * scale and not is_on_bounds)
