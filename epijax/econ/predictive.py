"""Compiled functions of one draw: its paths, its likelihood, and data drawn from it."""

from collections.abc import Collection, Iterator, Mapping
from dataclasses import replace
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from epijax.data.counties.panel import COUNTS
from epijax.econ import likelihood
from epijax.econ.likelihood import Data, Form, Prediction, Values
from epijax.econ.observations import Setting
from epijax.econ.priors import EFFECTS, PRIORS, WEEKDAY_SITES
from epijax.econ.rollout import History

_SITES = {*PRIORS, *WEEKDAY_SITES, *EFFECTS, *likelihood.COUNTY_SITES}
_predict = jax.jit(likelihood.predict, static_argnums=2)
_history = jax.jit(likelihood.history_of, static_argnums=2)


def as_arguments(values: Values, names: Collection[str] = _SITES) -> dict[str, np.ndarray]:
    """In one number type and with nothing derived, so that every draw runs the same program."""
    return {name: np.asarray(value, float) for name, value in values.items() if name in names}


def paths_of(values: Values, setting: Setting, form: Form) -> Prediction:
    """The model's paths, as NumPy arrays."""
    return jax.device_get(_predict(as_arguments(values), setting, replace(form, weighted=False)))


def history_of(values: Values, setting: Setting, form: Form) -> History:
    return _history(as_arguments(values), setting, form.rounding)


def each_draw(values: Values, samples: Mapping[str, np.ndarray], count: int | None = None) -> Iterator[dict[str, Any]]:
    """Every parameter of `count` evenly spaced draws, or of all. `samples` are laid out (chain, draw, ...)."""
    shape = next(iter(samples.values())).shape[:2] if samples else (1, 1)
    total = shape[0] * shape[1]
    for index in np.linspace(0, total - 1, count or total).round().astype(int):
        yield {**values, **{name: draws[divmod(index, shape[1])] for name, draws in samples.items()}}


def replicate(values: Values, data: Data, form: Form, seed: int) -> tuple[np.ndarray, np.ndarray]:
    """Each county's log likelihood, and new data (county, series, period) that are NaN where the real ones are."""
    arguments = as_arguments(values)
    flows = paths_of(arguments, data.setting, form).flows
    return jax.device_get(_replicate(arguments, flows, data._replace(priors={}), form, seed))


@partial(jax.jit, static_argnums=3)
def _replicate(values: Values, flows: Any, data: Data, form: Form, seed: Array) -> tuple[Array, Array]:
    means = likelihood.period_means(values, data, form, likelihood.period_signals(flows, data, form))
    total, drawn = jnp.zeros(len(data.setting.population)), []
    for (name, series), own_key in zip(
        data.observations.items(), jax.random.split(jax.random.key(seed), len(means)), strict=True
    ):
        noise = likelihood.noise(name, means[name], values, data.setting.population, form, series.known)
        total += (noise.mask(series.known).to_event(1) if name in COUNTS else noise).log_prob(series.values)
        drawn.append(jnp.where(series.known, noise.sample(own_key), jnp.nan))
    return total, jnp.stack(drawn, axis=1).astype(jnp.float32)
