"""When draws count as converged, for both models."""

from typing import NamedTuple

import numpy as np

from epijax.inference.diagnostics import ess, rhat

CHAINS = 4
LARGEST_RHAT = 1.01
SMALLEST_ESS = 400
# A fit that falls short is sampled again, with this many times the thinning.
EFFORTS = (1, 3, 9)


class Convergence(NamedTuple):
    """The worst diagnostics of a fit."""

    rhat: float
    ess: float
    is_finite: bool = True

    @property
    def status(self) -> str:
        if not self.is_finite:
            return "failed"
        return "ok" if self.rhat <= LARGEST_RHAT and self.ess >= SMALLEST_ESS else "unconverged"

    @property
    def message(self) -> str:
        return {
            "ok": "",
            "failed": "The sampler found no parameters that fit. Check the series with `epijax inspect`.",
            "unconverged": f"R-hat is {self.rhat:.3f} and ESS {self.ess:.0f}; raise --draws.",
        }[self.status]


def diagnose(draws: np.ndarray) -> Convergence:
    """Of draws laid out (chain, draw, parameter)."""
    is_finite = bool(np.isfinite(draws).all())
    if not is_finite or draws.shape[1] < 4:
        return Convergence(np.nan, np.nan, is_finite)
    return Convergence(float(rhat(draws).max()), float(ess(draws).min()))


def worst(*fits: Convergence) -> Convergence:
    return Convergence(float(np.max([one.rhat for one in fits])), float(np.min([one.ess for one in fits])))


def spaced(draws: np.ndarray, count: int) -> np.ndarray:
    """`count` evenly spaced draws from the first axis, with repeats if there are fewer."""
    return draws[np.arange(count) * len(draws) // count]
