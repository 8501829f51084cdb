"""Waves fitted alone to smoothed counts. They give the chains their start, and a score to each number of waves."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from jaxtyping import Float

from epijax.inference.modes import Points, Slopes, climb
from epijax.trend import likelihood
from epijax.trend.model import COORDINATES, from_coordinates, wave_jacobian
from epijax.trend.noise import CountProblem

_STARTS, _STEPS = 4, 30
_SHARP = 1e-3  # days over which a wave starts


class Fitted(NamedTuple):
    """The waves with the most evidence, and the highest log likelihood that any start reached."""

    waves: Float[np.ndarray, "wave 5"]
    log_evidence: float
    log_likelihood: float


def fit_waves(rng: np.random.Generator, problem: CountProblem, most: int) -> Iterator[Fitted]:
    """Add up to `most` waves one by one, each near where most is left unexplained."""
    design, priors, (centre, sd) = problem.design, problem.priors, likelihood.wave_prior(problem.priors)
    weights = design.total * design.is_seen / likelihood.misfit_scale(design, priors)

    def log_waves(waves: Float[np.ndarray, "start wave 5"]) -> np.ndarray:
        return likelihood.log_waves(np.moveaxis(waves, -1, 0), design.knots, design.total)

    def slopes(standard: Points) -> Slopes:
        """In coordinates whose prior is standard normal."""
        waves = centre + sd * standard.reshape(_STARTS, -1, COORDINATES)
        gaps = likelihood.waves_gaps(logs := log_waves(waves), design, priors)
        jacobian = wave_jacobian(from_coordinates(waves.T), design.knots, _SHARP)
        jacobian *= np.resize(sd, standard.shape[1])[:, None] * (weights / np.exp(logs))[:, None]
        value = -((gaps**2).sum(1) + (standard**2).sum(1)) / 2
        return value, -np.vecdot(jacobian, gaps[:, None]) - standard, jacobian @ jacobian.mT + np.eye(standard.shape[1])

    waves = np.zeros((0, COORDINATES))
    for _ in range(most):
        gaps = likelihood.waves_gaps(log_waves(waves), design, priors)
        appeal = np.cumsum(np.minimum(gaps, 0) ** 4 + 1e-9 * design.is_seen)
        places = np.searchsorted(appeal, appeal[-1] * (np.arange(_STARTS) + rng.random(_STARTS)) / _STARTS)
        added = np.tile(centre, (_STARTS, 1))
        added[:, 0], added[:, -1] = design.knots[places], centre[1] + np.log(3 * design.rough[places] / design.total)
        starts = np.array([((np.vstack([waves, new]) - centre) / sd).ravel() for new in added])
        reached = climb(slopes, starts, np.full(starts.shape[1], 2.0), _STEPS)
        evidences = [mode.value - np.linalg.slogdet(mode.curvature)[1] / 2 for mode in reached]
        waves = centre + sd * reached[np.argmax(evidences)].point.reshape(-1, COORDINATES)
        yield Fitted(waves, max(evidences), max(mode.value + mode.point @ mode.point / 2 for mode in reached))
