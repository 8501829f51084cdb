"""Draws in the three forms that they take: stored datasets, NumPyro's samples, and ArviZ's groups."""

from collections.abc import Callable, Iterable, Mapping
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
import xarray as xr
from numpyro import handlers

from epijax.errors import InputError


def inference_data(groups: Mapping[str, xr.Dataset]) -> Any:
    """The groups as the installed ArviZ's own type: InferenceData before 1.0, DataTree since."""
    import arviz

    if arviz.__version__.startswith("0."):
        named: dict[str, Any] = dict(groups)
        return arviz.InferenceData(**named)
    return xr.DataTree.from_dict(dict(groups))


def latent_shapes(model: Callable[[], Any]) -> dict[str, tuple[int, ...]]:
    """The shape of each site that `model()` samples. The model is traced, and nothing is computed."""

    def latents() -> dict[str, jax.Array]:
        sites = handlers.trace(handlers.seed(model, 0)).get_trace()
        return {name: s["value"] for name, s in sites.items() if s["type"] == "sample" and not s["is_observed"]}

    return {name: value.shape for name, value in jax.eval_shape(latents).items()}


def flat_samples(posterior: xr.Dataset, sites: Iterable[str] | None = None) -> dict[str, jax.Array]:
    """Stored draws as `Predictive` takes them, with the chains end to end."""
    arrays = {str(name): posterior[name].transpose("chain", "draw", ...).to_numpy() for name in sites or posterior}
    return {name: jnp.asarray(values.reshape(-1, *values.shape[2:])) for name, values in arrays.items()}


def by_chain(samples: Any, model: Callable[[], Any]) -> dict[str, np.ndarray]:
    """A user's draws of every latent site of `model`, laid out (chain, draw, ...).

    `samples` is a NumPyro MCMC that has run, or arrays by site, with or without an axis of chains.
    """
    given = samples.get_samples(group_by_chain=True) if hasattr(samples, "get_samples") else samples
    if not isinstance(given, Mapping):
        raise InputError(f"samples is a {type(given).__name__}. Give a NumPyro MCMC, or a dict of draws by site.")
    shapes = latent_shapes(model)
    if missing := [name for name in shapes if name not in given]:
        raise InputError(f"The samples lack {', '.join(missing)}. Give draws of every latent site of fit.model().")
    draws = {}
    for name, shape in shapes.items():
        values = np.asarray(given[name])
        leading = values.ndim - len(shape)
        if leading not in (1, 2) or values.shape[leading:] != shape:
            raise InputError(
                f"The samples of {name} have the shape {values.shape}, but one draw has {shape}. "
                "Give draws of this fit's own model, laid out (draw, ...) or (chain, draw, ...)."
            )
        if not values.size and all(shape):
            raise InputError(f"The samples of {name} are empty. Give at least one draw.")
        if not np.isfinite(values).all():
            raise InputError(f"Some samples of {name} are not finite. Check that the sampler converged.")
        draws[name] = values if leading == 2 else values[None]
    if len(counts := {values.shape[:2] for values in draws.values()}) > 1:
        raise InputError(f"The sites have different numbers of (chain, draw): {sorted(counts)}. Give them all alike.")
    return draws
