"""The additions' model and its blocks: each date is a unit whose own parameter is its noise."""

import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.tree_util import Partial

from epijax.inference.nested.posterior import Blocks, Height, Jacobian, Posterior
from epijax.jit import quick_jit
from epijax.nowcast import likelihood
from epijax.nowcast.design import Design
from epijax.nowcast.model import Window, by_pool


class Additions(Posterior):
    def __init__(self, design: Design, window: Window, priors: likelihood.Priors) -> None:
        scales = ["unsteadiness", *(f"{term}_sd" for term in likelihood.scaled_terms(design)), "dispersion"]
        blocks = Blocks(["date_noise"], [], list(dict(design.terms)), scales, np.zeros(design.dates, int))
        model = Partial(likelihood.centred_additions, design, window, likelihood.FixedPriors(priors))
        super().__init__(model, blocks, is_small=True)

    def jacobian(self, here: Height) -> Jacobian:
        return Jacobian(np.asarray(_slopes(*self.model.args[:2], here.signals["means"])))


@quick_jit
def _slopes(design: Design, window: Window, means: Array) -> Array:
    """A cell's mean has the slopes of its logarithm, the design's columns, times itself."""
    in_pool = by_pool(means, window)
    return jnp.dstack([in_pool.sum(axis=-1), in_pool @ design.columns(*np.indices(means.shape))])
