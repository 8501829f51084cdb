"""The search for the posterior mode."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from epijax.econ.estimation.curvature import Curvature, Evidence
from epijax.econ.estimation.posterior import Posterior
from epijax.inference.laplace import Gaussian, Point
from epijax.inference.optimise import lbfgs

TOLERANCE = 0.5  # posterior standard deviations
_STEPS_PER_ROUND = 25
_SLOPES_HOLD_FOR = 4.0  # standard deviations, over all parameters together
# The first rounds stay near the priors and leave the scales alone, so that the mechanism has the first try at the data.
_FIRST_DAMPINGS = (100.0, 10.0)
_SMALL_SCALE_STEP, _LARGEST_SCALE_STEP = 0.15, 0.5


class Mode(NamedTuple):
    """`distance` is the length of the Newton step that remains, in posterior standard deviations."""

    curvature: Curvature
    scales: np.ndarray
    gaussian: Gaussian
    scale_evidence: Evidence
    value: float
    distance: float
    steps: int


def find_mode(posterior: Posterior, max_steps: int, on_step: Callable[[str], None] = lambda note: None) -> Mode:
    """Rounds of Fisher scoring for the scales, and of L-BFGS for the rest in coordinates that the curvature sets.

    It stops when a Newton step would move no combination of parameters by TOLERANCE, or after about `max_steps`
    gradients. Raises FloatingPointError if the model overflows.
    """
    point, scales, steps = posterior.start, posterior.scale_centres, 0
    curvature, travelled = Curvature(posterior, point), 0.0
    dampings, caution, last_step = list(_FIRST_DAMPINGS), np.zeros_like(scales), np.zeros_like(scales)

    def objective(at: Point) -> tuple[float, Point]:
        nonlocal steps
        steps += 1
        value, gradient = posterior.value_and_gradient(at, scales)
        on_step(f"log posterior {-value:,.1f}")
        return value, gradient

    def descend(centre: Point, gaussian: Gaussian) -> Point:
        nonlocal travelled

        def standardised(vector: np.ndarray) -> tuple[float, np.ndarray]:
            value, gradient = objective(centre.plus(gaussian.displacement(centre.like(vector))))
            return value, gaussian.standardise(gradient).flat()

        allowed = max(min(_STEPS_PER_ROUND, max_steps - steps), 1)
        found = lbfgs(standardised, np.zeros_like(centre.flat()), steps=allowed, tolerance=TOLERANCE / 2)
        travelled += float(np.linalg.norm(found.position))
        return centre.plus(gaussian.displacement(centre.like(found.position)))

    while True:
        if travelled > _SLOPES_HOLD_FOR:
            curvature, travelled = Curvature(posterior, point), 0.0
        else:
            curvature = curvature.nearby(point)
        if dampings and steps < max_steps:
            point = descend(point, curvature.gaussian(scales, damping=dampings.pop(0)))
            continue
        gaussian = curvature.gaussian(scales)
        value, gradient = objective(point)
        left = gaussian.standardise(gradient)
        evidence = curvature.scale_evidence(scales, gaussian, gaussian.displacement(left.like(-left.flat())))
        slope, information = evidence.total()
        distance = float(np.sqrt(max(left.flat() @ left.flat(), slope @ np.linalg.solve(information, slope))))
        if not np.isfinite(distance):
            raise FloatingPointError("The gradient is not finite.")
        if distance < TOLERANCE or steps >= max_steps:
            return Mode(curvature, scales, gaussian, evidence, value, distance, steps)
        # A scale that turns back has overshot and one that keeps on falls short, as its information is approximate.
        caution = np.where(slope * last_step < 0, np.maximum(caution, 0) + 0.2, (caution - 0.3 * (last_step != 0)) / 2)
        last_step = _bounded_step(information, slope) / (1 + caution)
        scales = scales + last_step
        point = descend(
            point, curvature.gaussian(scales) if np.abs(last_step).max(initial=0) > _SMALL_SCALE_STEP else gaussian
        )


def _bounded_step(information: np.ndarray, slope: np.ndarray) -> np.ndarray:
    """Newton's step, with more curvature given to each parameter that would move too far."""
    information = information.copy()
    while (far := np.abs(step := np.linalg.solve(information, slope)) > _LARGEST_SCALE_STEP).any():
        information[far, far] *= 1.1
    return step
