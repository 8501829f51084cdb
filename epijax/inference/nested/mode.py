"""The search for the posterior mode."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from epijax.inference.nested.curvature import Curvature
from epijax.inference.nested.evidence import Evidence, scale_evidence
from epijax.inference.nested.gaussian import Gaussian, Point
from epijax.inference.nested.posterior import Height, Posterior
from epijax.inference.nested.programs import Prior
from epijax.inference.optimise import lbfgs

TOLERANCE = 0.5  # posterior standard deviations
_STEPS_PER_ROUND = 25
_SLOPES_HOLD_FOR = 4.0  # standard deviations, over all parameters together
# The first rounds stay near the priors and leave the scales alone, so that the mechanism has the first try at the data.
_FIRST_DAMPINGS = (100.0, 10.0)
_SMALL_SCALE_STEP = 0.15


class Mode(NamedTuple):
    """`distance` is the length of the Newton step that remains, in posterior standard deviations."""

    curvature: Curvature
    prior: Prior
    gaussian: Gaussian
    scale_evidence: Evidence
    height: Height
    distance: float
    steps: int

    @property
    def converged(self) -> bool:
        return self.distance < TOLERANCE


def find_mode(
    posterior: Posterior, max_steps: int, *, reach: float = 0.5, on_step: Callable[[str], None] = lambda note: None
) -> Mode:
    """Rounds of Fisher scoring for the scales, and of L-BFGS for the rest in coordinates that the curvature sets.

    It stops when a Newton step would move no combination of parameters by TOLERANCE, or after about `max_steps`
    gradients. No scale moves by more than `reach` in a round. Raises FloatingPointError if the model overflows.
    """
    prior, steps = posterior.typical_prior(), 0
    point, travelled = prior.centre, np.inf
    dampings, caution, last_step = list(_FIRST_DAMPINGS), np.zeros_like(prior.scales), np.zeros_like(prior.scales)

    def climb(at: Point) -> Height:
        nonlocal steps
        steps += 1
        here = posterior.at(at, prior)
        on_step(f"log posterior {here.value:,.1f}")
        return here

    def descend(centre: Point, gaussian: Gaussian) -> Point:
        nonlocal travelled

        def standardised(vector: np.ndarray) -> tuple[float, np.ndarray]:
            there = climb(centre.plus(gaussian.displacement(centre.like(vector))))
            return -there.value, -gaussian.standardise(there.gradient).flat()

        allowed = max(min(_STEPS_PER_ROUND, max_steps - steps), 1)
        found = lbfgs(standardised, np.zeros_like(centre.flat()), steps=allowed, tolerance=TOLERANCE / 2)
        travelled += float(np.linalg.norm(found.position))
        return centre.plus(gaussian.displacement(centre.like(found.position)))

    while True:
        here = climb(point)
        if travelled > _SLOPES_HOLD_FOR:
            jacobian, travelled = posterior.jacobian(here), 0.0
        curvature = Curvature(posterior, here, jacobian)
        if dampings and steps < max_steps:
            point = descend(point, curvature.gaussian(prior, damping=dampings.pop(0)))
            continue
        gaussian = curvature.gaussian(prior)
        left = gaussian.standardise(here.gradient)
        evidence = scale_evidence(curvature, prior, gaussian, point.plus(gaussian.displacement(left)))
        slope, information = evidence.total()
        distance = float(np.sqrt(max(left.inner(left), slope @ np.linalg.solve(information, slope))))
        if not np.isfinite(distance):
            raise FloatingPointError("The gradient is not finite.")
        if distance < TOLERANCE or steps >= max_steps:
            return Mode(curvature, prior, gaussian, evidence, here, distance, steps)
        # A scale that turns back has overshot and one that keeps on falls short, as its information is approximate.
        # The step says which it does: where scales move together, one's own slope need not turn with them.
        step = _bounded_step(information, slope, reach)
        caution = np.where(step * last_step < 0, np.maximum(caution, 0) + 0.2, (caution - 0.3 * (last_step != 0)) / 2)
        last_step = step / (1 + caution)
        prior = posterior.prior(prior.scales + last_step)
        point = descend(
            point, curvature.gaussian(prior) if np.abs(last_step).max(initial=0) > _SMALL_SCALE_STEP else gaussian
        )


def _bounded_step(information: np.ndarray, slope: np.ndarray, reach: float) -> np.ndarray:
    """Newton's step, with more curvature given to each parameter that would move too far."""
    information = information.copy()
    while (far := np.abs(step := np.linalg.solve(information, slope)) > reach).any():
        information[far, far] *= 1.1
    return step
