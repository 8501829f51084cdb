"""The posterior's curvature at a point."""

from functools import partial

import numpy as np
from jaxtyping import Float

from epijax.inference.nested.gaussian import Gaussian, Information, Point, factorise, information_of
from epijax.inference.nested.posterior import Height, Jacobian, Posterior
from epijax.inference.nested.programs import Prior, Rows


class Curvature:
    """The Fisher information, which unlike the Hessian is always positive, and is blind to a model's corners.

    The `jacobian` may be that of a point nearby.
    """

    def __init__(self, posterior: Posterior, here: Height, jacobian: Jacobian) -> None:
        self.posterior, self.point, self.signals = posterior, here.point, here.signals
        self.slopes, self.ties = jacobian

    def rows(self, scales: np.ndarray) -> Rows:
        return self.posterior.rows(self.signals, scales)

    def picking(self, chosen: np.ndarray) -> Point:
        """The functionals that pick out some of the common parameters."""
        common = np.eye(len(self.point.common))[chosen]
        unit, group = (np.zeros((len(common), *part.shape)) for part in self.point[:2])
        return Point(unit, group, common)

    def standardised(
        self, slopes: Float[np.ndarray, "unit row direction"], rows: Rows, units: np.ndarray | slice = slice(None)
    ) -> Float[np.ndarray, "chosen row direction"]:
        """The slopes of each row's mean given the one before, in standard deviations."""
        weights, slopes = rows.known[units] / np.sqrt(rows.variance[units]), slopes[units]
        standard = slopes * weights[..., None]
        if rows.correlation.any():
            standard[:, 1:] -= slopes[:, :-1] * (weights * rows.correlation[units])[:, 1:, None]
        return standard

    def information(self, scales: np.ndarray) -> Information:
        standard = partial(self.standardised, self.slopes, self.rows(scales))
        return information_of(standard, self.posterior.blocks.group_of, self.point.unit.shape[-1])

    def gaussian(self, prior: Prior, *, damping: float = 0.0, hold: bool = True) -> Gaussian:
        """`damping` multiplies up the prior's precision. `hold` keeps the parameters that are not learned in place."""
        blocks, information = self.posterior.blocks, self.information(prior.scales)
        gaussian = factorise(information, blocks.group_of, prior.precision.times(1 + damping))
        if self.ties is not None:
            gaussian = gaussian.given(self.ties)
        if hold and blocks.held:
            gaussian = gaussian.given(self.picking(np.isin(self.posterior.layout.columns(2), blocks.held)))
        return gaussian
