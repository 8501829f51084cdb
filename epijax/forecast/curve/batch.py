"""Fit and simulate many locations through one compiled program."""

from collections.abc import Iterator, Mapping, Sequence
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
import xarray as xr

from epijax.batch.batches import batch_size, filled
from epijax.batch.keys import location_key
from epijax.forecast import likelihood
from epijax.forecast.curve.observations import Observed
from epijax.forecast.curve.sampling import draw_paths, draw_posterior
from epijax.forecast.model import Parameters, Sample, gamma
from epijax.forecast.settings import Settings
from epijax.inference.chains import EFFORTS, spaced
from epijax.inference.convergence import diagnose

_BYTES_PER_BLOCK = 1e6


class Fitted:
    """A location's posterior draws, laid out (chain, draw)."""

    def __init__(self, observed: Observed, settings: Settings, sites: Mapping[Any, Any]) -> None:
        """From draws of the model's sites."""
        self.observed, self.settings = observed, settings
        free = [np.asarray(sites[name]) for name in Parameters._fields[: 6 if settings.drift else 5]]
        self.parameters = Parameters._make(free if settings.drift else [*free, np.zeros_like(free[0])])
        self.convergence = diagnose(np.stack(free, axis=-1))
        self._padded = _pad(observed.sample, _padded_length([observed]))
        self._flat = jax.tree.map(np.ravel, self.parameters)

    @property
    def model(self) -> partial[None]:
        return partial(likelihood.model, self.observed.sample, self.settings.curve_priors, drift=self.settings.drift)

    @property
    def posterior(self) -> xr.Dataset:
        draws = {"gamma": gamma(self.observed.sample.first, self.parameters), **self.parameters._asdict()}
        if not self.settings.drift:
            del draws["tau"]
        chains, length = self.parameters.zeta.shape
        return xr.Dataset(
            {name: (("chain", "draw"), np.asarray(values)) for name, values in draws.items()},
            {"chain": np.arange(chains), "draw": np.arange(length)},
        )

    def replicates(self) -> np.ndarray:
        """Growth drawn afresh, laid out (draw, block)."""
        key = jax.random.fold_in(location_key(self.settings.seed, self.observed.history.location), 2)
        return np.asarray(_replicates(self._padded, self._flat, key))[:, : len(self.observed.sample.days)]

    def log_likelihoods(self) -> np.ndarray:
        """Laid out (draw, block)."""
        return np.asarray(_log_likelihoods(self._padded, self._flat))[:, : len(self.observed.sample.days)]


def fit_all(locations: Sequence[Observed], settings: Settings) -> Iterator[Fitted]:
    """Yield each location once: when it converges, or after the greatest effort."""
    waiting = list(locations)
    blocks = _padded_length(locations)
    most = batch_size(_BYTES_PER_BLOCK * blocks, on_cpu=4)
    draw = partial(draw_posterior, drift=settings.drift, draws=settings.draws)
    for effort in EFFORTS:
        groups, waiting = [waiting[first : first + most] for first in range(0, len(waiting), most)], []
        for group in groups:
            full = filled(group, most)
            keys = [jax.random.fold_in(location_key(settings.seed, place.history.location), effort) for place in full]
            samples = jax.tree.map(lambda *leaves: np.stack(leaves), *(_pad(place.sample, blocks) for place in full))
            drawn = draw(samples, jnp.stack(keys), settings.curve_priors, effort)
            for place, draws in zip(group, np.stack(drawn, axis=1), strict=False):
                fitted = Fitted(place, settings, Parameters(*draws)._asdict())
                if fitted.convergence.status == "ok" or effort == EFFORTS[-1]:
                    yield fitted
                else:
                    waiting.append(place)


def simulate_new(fitted: Fitted, days: int, paths: int) -> np.ndarray:
    """The new count on each of the `days` days after the last report, laid out (path, day)."""
    place, latest = fitted.observed, fitted.observed.history.latest
    parameters, late = spaced(fitted._flat, paths), place.history.late[:, -int(place.sample.days[-1]) :].sum(axis=1)
    key = jax.random.fold_in(location_key(fitted.settings.seed, place.history.location), 0)
    shares = draw_paths(
        fitted._padded, parameters, np.resize(late, paths) / place.population, key, days=-(-days // 35) * 35
    )
    # Whole counts, so that "no more" is an outcome, as it often is in a small place.
    new = np.round(np.asarray(shares)[:, :days] * place.population)
    room = np.floor(parameters.zeta * place.population - latest)
    return np.diff(np.clip(new, 0, np.maximum(room, 0)[:, None]), prepend=0)


@jax.jit
def _replicates(sample: Sample, draws: Parameters, key: jax.Array) -> jax.Array:
    keys = jax.random.split(key, draws.zeta.size)
    return jax.vmap(lambda one, key: likelihood.BlockGrowth(sample, one).sample(key))(draws, keys)


@jax.jit
def _log_likelihoods(sample: Sample, draws: Parameters) -> jax.Array:
    return jax.lax.map(partial(likelihood.log_likelihoods, sample), draws, batch_size=20)


def _padded_length(locations: Sequence[Observed]) -> int:
    """The next of a few lengths, since each new length is compiled."""
    longest, length = max((len(place.sample.days) for place in locations), default=0), 9
    while length < longest:
        length = 56 if length == 9 else 2 * length
    return length


def _pad(sample: Sample, length: int) -> Sample:
    slots = np.arange(length)
    index = np.minimum(slots, len(sample.days) - 1)
    blocks = (sample.level[index], sample.log_rate[index], sample.days[index], slots == index)
    return Sample(sample.first, sample.latest, *blocks)
