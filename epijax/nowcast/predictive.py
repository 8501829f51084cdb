"""What the draws of a nowcast say about the pools that it observed: replicates and log likelihoods."""

from collections.abc import Mapping

import jax
import numpy as np
import xarray as xr
from jax import Array

from epijax.jit import quick_jit
from epijax.nowcast import likelihood
from epijax.nowcast import model as equations
from epijax.nowcast.design import Design
from epijax.nowcast.model import Moments, Window
from epijax.nowcast.sampling import Sites, draw_counts

_CHECK_DRAWS = 100
_log_probability = jax.jit(likelihood.log_probability)


@quick_jit
def _moments(design: Design, window: Window, sites: Mapping[str, Array]) -> dict[str, Moments]:
    """The law of each observed site, laid out (draw, date, bin)."""
    return jax.lax.map(lambda draw: likelihood.laws(design, window, draw), sites)


def typical_means(design: Design, window: Window, sites: Sites) -> np.ndarray:
    """Every cell's mean at the posterior mean of the effects."""
    return np.asarray(_typical_means(design, window, sites))


@quick_jit
def _typical_means(design: Design, window: Window, sites: Mapping[str, Array]) -> Array:
    effects = (draws.mean(axis=0) for draws in likelihood.effects_of(design, sites))
    return equations.cell_means(equations.log_means(design, window, *effects))


def replicates(
    design: Design, window: Window, sites: Sites, random: np.random.Generator
) -> tuple[np.ndarray, np.ndarray]:
    """What each pool added, laid out (date, bin), and replicates of it from some of the draws."""
    every = max(len(sites["dispersion"]) // _CHECK_DRAWS, 1)
    some = {name: values[::every] for name, values in sites.items() if not name.startswith("withdrawal")}
    return np.asarray(window.added), draw_counts(_moments(design, window, some)["added"], random).astype(float)


def groups(
    design: Design, window: Window, posterior: xr.Dataset, sites: Sites, random: np.random.Generator
) -> dict[str, xr.Dataset]:
    """ArviZ's groups. The log likelihood is that of each pool's addition and withdrawal together."""
    date, delay_bin = np.nonzero(window.seen)
    laws = {
        name: Moments(*(np.asarray(part)[:, date, delay_bin] for part in law))
        for name, law in _moments(design, window, sites).items()
    }
    observed = {name: getattr(window, name)[date, delay_bin] for name in laws}
    pools = {"pool": np.arange(len(date)), "age": ("pool", design.dates - 1 - date)}
    pools |= {"delay": ("pool", design.bin_starts[delay_bin])}

    def drawn(arrays: Mapping[str, np.ndarray]) -> xr.Dataset:
        shape = (posterior.sizes["chain"], posterior.sizes["draw"], -1)
        variables = {name: (("chain", "draw", "pool"), values.reshape(shape)) for name, values in arrays.items()}
        return xr.Dataset(variables, {"chain": posterior["chain"], "draw": posterior["draw"], **pools})

    together = sum(np.asarray(_log_probability(observed[name], law)) for name, law in laws.items())
    return {
        "posterior": posterior,
        "observed_data": xr.Dataset({name: ("pool", counts.astype(int)) for name, counts in observed.items()}, pools),
        "log_likelihood": drawn({"added": np.asarray(together)}),
        "posterior_predictive": drawn({name: draw_counts(law, random) for name, law in laws.items()}),
    }
