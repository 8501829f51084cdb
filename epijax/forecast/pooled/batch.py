"""Fit the pooled model to a panel, and simulate it."""

from collections.abc import Callable, Mapping
from functools import cached_property, partial
from typing import Any

import jax
import numpy as np
import pandas as pd
import xarray as xr
from jax import Array
from jaxtyping import Float

from epijax.forecast.faults import FAR_OFF
from epijax.forecast.paths import RANKED_DAYS
from epijax.forecast.pooled import likelihood
from epijax.forecast.pooled.likelihood import Cells, Design, Priors
from epijax.forecast.pooled.model import Doubts, Parameters, Start, simulate
from epijax.forecast.pooled.panel import Panel
from epijax.forecast.pooled.sampling import draw_chain
from epijax.forecast.settings import Settings
from epijax.inference.chains import EFFORTS, spaced
from epijax.inference.convergence import CHAINS, diagnose, worst
from epijax.jit import quick_jit

_AXES = {"coefficients": ("predictor",), "shocks": ("week",), "noise_variance": ("location",)}
# Few lengths are compiled, since a backtest's panel grows by a week each time.
_WEEKS_AT_ONCE = 26
_PATHS_AT_ONCE = _DIAGNOSED_AT_ONCE = 200


class Pooled:
    """The posterior draws of all locations together, laid out (chain, draw, ...)."""

    def __init__(self, panel: Panel, settings: Settings, sites: Mapping[Any, Any]) -> None:
        """From draws of the model's sites."""
        self.parameters = Parameters._make(np.asarray(sites[name]) for name in Parameters._fields)
        self.panel = panel.cut_to(self.parameters.shocks.shape[-1], self.parameters.coefficients.shape[-1])
        self.settings, self.priors, self.locations = settings, settings.pooled_priors, list(panel.index)
        columns = [np.atleast_3d(values) for name, values in self.parameters._asdict().items() if name != "shocks"]
        blocks = np.array_split(np.concatenate(columns, axis=-1), len(panel.places) // _DIAGNOSED_AT_ONCE + 1, axis=-1)
        self.convergence = worst(*map(diagnose, blocks))

    @property
    def model(self) -> partial[None]:
        return partial(likelihood.model, self.panel.design, self.cells(), self.priors)

    @property
    def posterior(self) -> xr.Dataset:
        chains, length, weeks = self.parameters.shocks.shape
        sites = self.parameters._asdict().items()
        coordinates = {"chain": np.arange(chains), "draw": np.arange(length), "week": np.arange(1 - weeks, 1)}
        return xr.Dataset(
            {name: (("chain", "draw", *_AXES.get(name, ())), values) for name, values in sites},
            {**coordinates, "predictor": self.panel.predictors, "location": self.locations},
        )

    def cells(self, location: str | None = None) -> Cells:
        """The week and location of each observation, or of one location's."""
        chosen = np.array([location in (None, name) for name in self.locations])
        week, place = np.nonzero(self.panel.design.used & chosen)
        return week, place

    def replicates(self, cells: Cells, draws: int | None = None) -> Float[np.ndarray, "draw cell"]:
        """Growth drawn afresh."""
        mixtures = _mixtures(self.panel.design, self._flat(draws), cells, self.priors)
        means, scales, freedoms, chances = map(np.asarray, mixtures)
        random = np.random.default_rng(self.settings.seed)
        part = (random.random(means.shape[:-1]) < chances).astype(int)
        mean, scale = (np.take_along_axis(one, part[..., None], -1)[..., 0] for one in (means, scales))
        return mean + scale * random.standard_t(freedoms[part])

    def log_likelihoods(self, location: str | None = None) -> Float[np.ndarray, "draw cell"]:
        return np.asarray(_log_likelihoods(self.panel.design, self._flat(), self.cells(location), self.priors))

    def doubt(self, location: str) -> float:
        """The posterior chance that the location's last week is an error."""
        index = self.panel.index[location]
        reports, weeks = (part[:, -1 - self.panel.behind[index]] for part in self._doubts)
        return float(1 - np.mean((1 - reports[:, index]) * (1 - weeks)))

    def notes(self, location: str) -> tuple[str, ...]:
        """What a reader should know of the location's last weeks."""
        place = self.panel.places[self.panel.index[location]]
        (before, last), doubt = np.log1p(place.counts[np.isfinite(place.counts)][-2:]), self.doubt(location)
        if doubt < 0.1 and (abs(last - before) < FAR_OFF or max(before, last) < np.log(100)):
            return place.notes
        note = (
            f"The last week is far {'above' if last > before else 'below'} the one before, and the pooled model gives "
            f"{doubt:.0%} to its being a reporting error. Check it. If it is real, --no-outliers believes it."
        )
        return (*place.notes, note) if self.settings.outliers else place.notes

    def simulate(self, until: pd.Timestamp, paths: int) -> Callable[[str], Float[np.ndarray, "path week"]]:
        """A function that gives a location's last reported week, as it truly was, and at least those up to `until`."""
        days = (until - max(place.history.last_report for place in self.panel.places)).days
        # Weeks beyond the panel's last. A location's own weeks may end up to three days sooner.
        weeks = -(-(max(days, RANKED_DAYS) + 3) // 7)
        start, late = self.panel.start_for(-(-weeks // 5) * 5), self.panel.late
        back, parameters = len(start.known), self._flat(paths)
        drawn = (parameters._replace(shocks=parameters.shocks[:, -back:]), spaced(self._doubts, paths))

        def some(first: int) -> Array:
            chosen = np.arange(first, first + _PATHS_AT_ONCE) % paths
            # Weeks come first, so that a longer path extends a shorter one.
            shape = (len(start.outside.season), _PATHS_AT_ONCE, 3, len(self.locations) + 1)
            uniform = np.random.default_rng([self.settings.seed, first]).random(shape)
            recent = np.maximum(start.recent + late[chosen % len(late)], 0)
            own = jax.tree.map(lambda draws: draws[chosen], drawn)
            return draw_paths(start, self.priors, recent, *own, uniform)

        counts = np.empty((len(self.locations), paths, back + weeks), np.float32)
        for first in range(0, paths, _PATHS_AT_ONCE):
            drawn_weeks = np.asarray(some(first))[: paths - first, : back + weeks]
            counts[:, first : first + _PATHS_AT_ONCE] = np.moveaxis(drawn_weeks, -1, 0)

        def of(location: str) -> np.ndarray:
            index = self.panel.index[location]
            own = counts[index, :, back - 1 - self.panel.behind[index] :]
            return self.panel.places[index].scale.to_values(own.astype(float))

        return of

    @cached_property
    def _doubts(self) -> Doubts:
        """Each draw's, in the weeks from which paths start."""
        back, draws = len(self.panel.start.known), self._flat()
        design = Design._make(part[-back:] for part in self.panel.design)
        return jax.device_get(_doubts(design, draws._replace(shocks=draws.shocks[:, -back:]), self.priors))

    def _flat(self, draws: int | None = None) -> Parameters:
        flat = jax.tree.map(lambda values: values.reshape(-1, *values.shape[2:]), self.parameters)
        return flat if draws is None else spaced(flat, draws)


def fit_panel(panel: Panel, settings: Settings) -> Pooled:
    weeks = len(panel.design.growth)
    extra = -weeks % _WEEKS_AT_ONCE
    design = Design._make(
        np.pad(part, [(0, extra)] + [(0, 0)] * (part.ndim - 1), "constant" if part.dtype == bool else "edge")
        for part in panel.design
    )
    # The suspects come first among a fixed share of the cells, or among all if they are more.
    order = np.argsort(~design.is_suspect.ravel(), kind="stable")
    few = len(order) // 16 + 1
    week, place = np.unravel_index(order[:few] if design.is_suspect.sum() <= few else order, design.growth.shape)
    chain = partial(draw_chain, design, (week, place), settings.pooled_priors, draws=settings.draws)
    # With few locations a shock is hard to tell from noise, so the chains move slowly, but a sweep is cheap.
    thinning = int(np.clip(40 // len(panel.places), 1, 5))
    keys, scatters = jax.random.split(jax.random.key(settings.seed), CHAINS), np.linspace(-1.5, 1.5, CHAINS)
    for effort in EFFORTS:
        chains = [chain(key, scatter, thinning * effort) for key, scatter in zip(keys, scatters, strict=True)]
        drawn = jax.tree.map(lambda *values: np.stack(values), *chains)
        fitted = Pooled(panel, settings, drawn._replace(shocks=drawn.shocks[..., :weeks])._asdict())
        if fitted.convergence.status == "ok":
            break
    return fitted


@quick_jit
def draw_paths(
    start: Start, priors: Priors, recent: Array, parameters: Parameters, doubts: Doubts, uniform: Array
) -> Float[Array, "draw week location"]:
    """A joint path for each draw. Each has its own `recent` counts."""

    def path(counts: Array, drawn: Parameters, doubted: Doubts, numbers: Array) -> Array:
        return simulate(start._replace(recent=counts), drawn, doubted, priors.large_change, numbers)

    return jax.vmap(path, (0, 0, 0, 1))(recent, parameters, doubts, uniform)


@quick_jit
def _doubts(design: Design, draws: Parameters, priors: Priors) -> Doubts:
    week, place = np.indices(design.growth.shape).reshape(2, -1)
    return jax.lax.map(lambda one: likelihood.doubts(design, one, (week, place), priors), draws)


@quick_jit
def _mixtures(design: Design, draws: Parameters, cells: Cells, priors: Priors) -> tuple[Array, Array, Array, Array]:
    """The numbers of each draw's likelihood. NumPy draws from it far faster than JAX does."""

    def of(one: Parameters) -> tuple[Array, Array, Array, Array]:
        mixture: Any = likelihood.growth_distribution(design, one, cells, priors)
        parts = mixture.component_distribution
        return parts.loc, parts.scale, parts.df.reshape(-1, 2)[0], mixture.mixing_distribution.probs[..., 1]

    return jax.vmap(of, out_axes=(0, 0, None, None))(draws)


@quick_jit
def _log_likelihoods(design: Design, draws: Parameters, cells: Cells, priors: Priors) -> Float[Array, "draw cell"]:
    def of(one: Parameters) -> Array:
        return likelihood.growth_distribution(design, one, cells, priors).log_prob(design.growth[cells])

    return jax.lax.map(of, draws)
