"""The search for a location's posterior modes, in independent runs."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import jax
import numpy as np

from epijax.inference import modes
from epijax.inference.climb import climb
from epijax.inference.modes import Modes
from epijax.trend.search.starts import Starts
from epijax.trend.search.target import NoiseModel, Problem

RUNS = 4
BATCH = 64
_WAVE_REACH = (15.0, 0.7, 0.7, 1.0, 1.0)
# (softness in days, steps): a soft start lets a wave slide over whole days before it is sharpened.
_SOFT_THEN_SHARP = ((3.0, 7), (0.5, 6))


@dataclass(frozen=True)
class Search:
    model: NoiseModel
    problem: Problem
    rng: np.random.Generator

    @cached_property
    def starts(self) -> Starts:
        return Starts(self.model, self.problem, self.rng)

    def run(
        self, waves: int, generations: int, *, found: Sequence[Modes] = (), fewer: Sequence[Modes] = ()
    ) -> list[Modes]:
        """Each run's modes, going on from those it has `found`, or from its fits with `fewer` waves."""

        def propose(run: int, known: Modes | None, count: int) -> np.ndarray:
            return self.starts.propose(waves, known, fewer[run] if fewer else None, count)

        runs = [found[run] if found else None for run in range(RUNS)]
        return modes.search(runs, propose, self.optimise, batch=BATCH, least=generations, most=3 * generations)

    def optimise(
        self, points: np.ndarray, stages: Sequence[tuple[float, int]] = _SOFT_THEN_SHARP, volume: float = 1.0
    ) -> Modes:
        """Climb from BATCH points."""
        size = points.shape[1]
        reach = np.ones(size, np.float32)
        reach[: -self.model.noise_size] = np.resize(_WAVE_REACH, size - self.model.noise_size)
        reached = points.astype(np.float32)
        for softness, steps in stages:
            problem = jax.tree.map(np.float32, self.problem._replace(softness=softness, volume=volume))
            reached, slope = climb(self.model.slope, reached, problem, reach, steps)
        points, values, curvatures = (np.asarray(part, float) for part in (reached, slope.value, slope.curvature))
        rows, order = np.arange(len(points))[:, None], self.model.labelling(points)
        curvatures = curvatures[rows[:, :, None], order[:, :, None], order[:, None, :]]
        # Rounding in float32 can leave a curvature just short of positive definite.
        curvatures = (curvatures + curvatures.mT) / 2 * (1 + 2e-5 * np.eye(size))
        return Modes(points[rows, order], values, curvatures)
