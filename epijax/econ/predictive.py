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
from epijax.econ.observations import Observed, Setting
from epijax.econ.priors import EFFECTS, PRIORS, WEEKDAY_SITES
from epijax.econ.rollout import History
from epijax.jit import quick_jit

_SITES = {*PRIORS, *WEEKDAY_SITES, *EFFECTS, *likelihood.COUNTY_SITES}
_predict = quick_jit(likelihood.predict, static_argnums=2)
_history = quick_jit(likelihood.history_of, static_argnums=2)


def as_arguments(values: Values, names: Collection[str] = _SITES) -> dict[str, np.ndarray]:
    """In one number type and with nothing derived, so that every draw runs the same program."""
    return {name: np.asarray(value, float) for name, value in values.items() if name in names}


def paths_of(values: Values, setting: Setting, form: Form) -> Prediction:
    """The model's paths, as NumPy arrays."""
    return jax.device_get(_predict(as_arguments(values), setting, replace(form, weighted=False)))


def history_of(values: Values, setting: Setting, form: Form) -> History:
    return _history(as_arguments(values), setting, form.rounding)


def each_draw(values: Values, samples: Mapping[str, np.ndarray], count: int) -> Iterator[dict[str, Any]]:
    """Every parameter of `count` evenly spaced draws. `samples` are laid out (chain, draw, ...)."""
    shape = next(iter(samples.values())).shape[:2] if samples else (1, 1)
    for index in np.linspace(0, shape[0] * shape[1] - 1, count).round().astype(int):
        yield {**values, **{name: draws[divmod(index, shape[1])] for name, draws in samples.items()}}


def replicate(values: Values, data: Data, form: Form, seed: int) -> tuple[np.ndarray, np.ndarray]:
    """Each county's log likelihood, and new data (county, series, period) that are NaN where the real ones are."""
    arguments = as_arguments(values)
    flows = paths_of(arguments, data.setting, form).flows
    means, parts = _period_means(arguments, flows, data._replace(priors={}), form), []
    seeds = np.random.default_rng(seed).integers(2**31, size=len(means))
    for (name, series), own_seed in zip(data.observations.items(), seeds, strict=True):
        kind, scales = likelihood.kind_of(name, arguments)
        parts.append(_replicate(kind, form, means[name], series, scales, data.setting.population, own_seed))
    log_likelihoods, drawn = zip(*jax.device_get(parts), strict=True)
    return np.sum(log_likelihoods, axis=0), np.stack(drawn, axis=1)


@partial(quick_jit, static_argnums=3)
def _period_means(values: Values, flows: Any, data: Data, form: Form) -> dict[str, Array]:
    return likelihood.period_means(values, data, form, likelihood.period_signals(flows, data, form))


@partial(quick_jit, static_argnums=(0, 1))
def _replicate(
    name: str, form: Form, mean: Array, series: Observed, scales: Values, population: Array, seed: Array
) -> tuple[Array, Array]:
    noise = likelihood.noise(name, mean, scales, population, form, series.known)
    log_likelihood = (noise.mask(series.known).to_event(1) if name in COUNTS else noise).log_prob(series.values)
    return log_likelihood, jnp.where(series.known, noise.sample(jax.random.key(seed)), jnp.nan).astype(jnp.float32)
