"""Fit and simulate many locations through one compiled program."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd

from epijax.batch.keys import location_key
from epijax.data import Counts
from epijax.errors import InputError
from epijax.forecast.model import Parameters, Sample
from epijax.forecast.observations import Observed, observe
from epijax.forecast.sampling import draw_paths, draw_posterior
from epijax.forecast.settings import Settings
from epijax.inference.diagnostics import ess, rhat

LARGEST_RHAT = 1.01
SMALLEST_ESS = 400
# Locations go through in groups of one size, so that their number never forces a recompile.
_GROUP = 4
_EFFORTS = (1, 3, 9)


@dataclass(frozen=True, eq=False)
class Fitted:
    """A location's posterior draws, laid out (chain, draw), and their worst diagnostics."""

    observed: Observed
    parameters: Parameters
    rhat: float
    ess: float

    @property
    def status(self) -> str:
        if not np.isfinite(self.parameters).all():
            return "failed"
        return "ok" if self.rhat <= LARGEST_RHAT and self.ess >= SMALLEST_ESS else "unconverged"

    @property
    def message(self) -> str:
        problem = {
            "ok": [],
            "failed": ["The sampler found no parameters that fit. Check the series with `epijax inspect`."],
            "unconverged": [f"R-hat is {self.rhat:.3f} and ESS {self.ess:.0f}; raise --draws."],
        }
        return " ".join([*problem[self.status], *self.observed.notes])


def observe_all(counts: Counts, date: pd.Timestamp, settings: Settings) -> tuple[list[Observed], dict[str, str]]:
    """The locations that can be fitted on `date`, and the reason for each that cannot."""
    usable, skipped = [], {}
    for location, series in counts.items():
        try:
            usable.append(
                observe(series, date, threshold=settings.threshold, window=settings.window, pool=settings.pool)
            )
        except InputError as reason:
            skipped[location] = str(reason)
    return usable, skipped


def fit_all(locations: Sequence[Observed], settings: Settings) -> Iterator[Fitted]:
    """Yield each location once: when it converges, or after the greatest effort."""
    waiting = list(locations)
    blocks = _padded_length(locations)
    for effort in _EFFORTS:
        groups, waiting = _groups(waiting), []
        for group in groups:
            drawn = draw_posterior(
                _stack([_pad(place.sample, blocks) for place in group]),
                _keys(group, settings.seed, effort),
                settings.priors,
                effort,
                drift=settings.drift,
                draws=settings.draws,
            )
            values = np.stack(drawn, axis=-1)
            for place, draws in zip(group, values, strict=False):
                free = draws if settings.drift else draws[..., :-1]
                parameters = Parameters(*np.moveaxis(draws, -1, 0))
                fitted = Fitted(place, parameters, float(rhat(free).max()), float(ess(free).min()))
                if fitted.status == "ok" or effort == _EFFORTS[-1]:
                    yield fitted
                else:
                    waiting.append(place)


def simulate_counts(fitted: Fitted, seed: int, until: pd.Timestamp, *, every: int = 1) -> np.ndarray:
    """Cumulative counts, laid out (draw, day), from the last report's day to `until` inclusive."""
    place = fitted.observed
    days = (until - place.last_report).days
    shares = draw_paths(
        _pad(place.sample, _padded_length([place])),
        jax.tree.map(lambda draws: draws.ravel()[::every], fitted.parameters),
        jax.random.fold_in(location_key(seed, place.location), 0),
        days=-(-days // 35) * 35,
    )
    # Whole counts, so that "no more" is an outcome, as it often is in a small place.
    new = np.round(np.asarray(shares)[:, :days] * place.population - place.latest)
    room = np.floor(np.ravel(fitted.parameters.zeta)[::every] * place.population - place.latest)
    return place.latest + np.pad(np.clip(new, 0, np.maximum(room, 0)[:, None]), ((0, 0), (1, 0)))


def _groups(locations: list[Observed]) -> list[list[Observed]]:
    return [locations[first : first + _GROUP] for first in range(0, len(locations), _GROUP)]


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


def _filled(items: list[Any]) -> list[Any]:
    return items + items[-1:] * (_GROUP - len(items))


def _stack(samples: list[Sample]) -> Sample:
    return jax.tree.map(lambda *leaves: np.stack(leaves), *_filled(samples))


def _keys(group: list[Observed], seed: int, effort: int) -> jax.Array:
    keys = [jax.random.fold_in(location_key(seed, place.location), effort) for place in group]
    return jnp.stack(_filled(keys))
