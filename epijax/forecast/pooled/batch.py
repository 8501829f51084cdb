"""Fit the pooled model to a panel, and simulate it."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from functools import partial
from typing import Any

import jax
import numpy as np
import xarray as xr

from epijax.forecast.convergence import CHAINS, EFFORTS, Convergence, diagnose, spaced
from epijax.forecast.pooled import likelihood
from epijax.forecast.pooled.likelihood import Design
from epijax.forecast.pooled.model import NOISE_FREEDOM, PREDICTORS, Parameters, student
from epijax.forecast.pooled.observations import Panel
from epijax.forecast.pooled.sampling import draw_chain, draw_paths
from epijax.forecast.settings import Settings

_AXES = {"coefficients": ("predictor",), "shocks": ("week",), "noise_variance": ("location",)}
# Few lengths are compiled, since a backtest's panel grows by a week each time.
_WEEKS_AT_ONCE = 26
_PATHS_AT_ONCE = 200


@dataclass(frozen=True, eq=False)
class Pooled:
    """The posterior draws of all locations together, laid out (chain, draw, ...)."""

    panel: Panel
    settings: Settings
    parameters: Parameters
    convergence: Convergence

    @classmethod
    def of(cls, panel: Panel, settings: Settings, sites: Mapping[Any, Any]) -> "Pooled":
        """From draws of the model's sites."""
        parameters = Parameters._make(np.asarray(sites[name]) for name in Parameters._fields)
        columns = [np.atleast_3d(values) for name, values in parameters._asdict().items() if name != "shocks"]
        return cls(panel, settings, parameters, diagnose(np.concatenate(columns, axis=-1)))

    @property
    def locations(self) -> list[str]:
        return list(self.panel.index)

    @property
    def model(self) -> partial[None]:
        return partial(likelihood.model, self.panel.design, self.cells(), self.settings.pooled_priors)

    @property
    def posterior(self) -> xr.Dataset:
        chains, length, weeks = self.parameters.shocks.shape
        sites = self.parameters._asdict().items()
        coordinates = {"chain": np.arange(chains), "draw": np.arange(length), "week": np.arange(1 - weeks, 1)}
        return xr.Dataset(
            {name: (("chain", "draw", *_AXES.get(name, ())), values) for name, values in sites},
            {**coordinates, "predictor": list(PREDICTORS), "location": self.locations},
        )

    def cells(self, location: str | None = None) -> tuple[Any, Any]:
        """The week and location of each observation, or of one location's."""
        chosen = np.array([location in (None, name) for name in self.locations])
        week, place = np.nonzero(self.panel.design.used & chosen)
        return week, place

    def replicates(self, location: str | None = None, draws: int | None = None) -> np.ndarray:
        """Growth drawn afresh, laid out (draw, observation)."""
        mean, scale = map(np.asarray, _moments(self.panel.design, self._flat(draws), self.cells(location)))
        return mean + scale * student(np.random.default_rng(self.settings.seed).random((2, *mean.shape)), NOISE_FREEDOM)

    def log_likelihoods(self, location: str | None = None) -> np.ndarray:
        """Laid out (draw, observation)."""
        return np.asarray(_log_likelihoods(self.panel.design, self._flat(), self.cells(location)))

    def simulate(self, weeks: int, paths: int) -> Iterator[tuple[str, np.ndarray]]:
        """Each location's last reported week and at least `weeks` after it, laid out (path, week)."""
        start, late = self.panel.start_for(-(-weeks // 5) * 5), self.panel.late
        back, parameters = len(start.known), self._flat(paths)
        parameters = parameters._replace(shocks=parameters.shocks[:, parameters.shocks.shape[1] - back :])

        def some(first: int) -> jax.Array:
            chosen = np.arange(first, first + _PATHS_AT_ONCE) % paths
            # Weeks come first, so that a longer path extends a shorter one.
            shape = (len(start.season), _PATHS_AT_ONCE, 2, len(self.locations) + 1)
            uniform = np.random.default_rng([self.settings.seed, first]).random(shape)
            recent = np.maximum(start.recent + late[chosen % len(late)], 0)
            return draw_paths(start, recent, jax.tree.map(lambda draws: draws[chosen], parameters), uniform)

        drawn = np.concatenate([some(first) for first in range(0, paths, _PATHS_AT_ONCE)])[:paths]
        for index, (name, lag) in enumerate(zip(self.locations, self.panel.behind, strict=True)):
            last = np.full((paths, 1), start.recent[-1 - lag, index])
            yield name, np.hstack([last, drawn[:, back - lag :, index]])

    def _flat(self, draws: int | None = None) -> Parameters:
        flat = jax.tree.map(lambda values: values.reshape(-1, *values.shape[2:]), self.parameters)
        return flat if draws is None else jax.tree.map(partial(spaced, count=draws), flat)


def fit_panel(panel: Panel, settings: Settings) -> Pooled:
    weeks = len(panel.design.growth)
    extra = -weeks % _WEEKS_AT_ONCE
    design = Design._make(np.pad(part, [(0, extra)] + [(0, 0)] * (part.ndim - 1), mode="edge") for part in panel.design)
    design = design._replace(used=design.used & (np.arange(weeks + extra) < weeks)[:, None])
    # With few locations a shock is hard to tell from noise, so the chains move slowly, but a sweep is cheap.
    thinning = int(np.clip(40 // len(panel.places), 1, 5))
    for effort in EFFORTS:
        keys = jax.random.split(jax.random.key(settings.seed), CHAINS)
        chains = [
            draw_chain(design, settings.pooled_priors, key, scatter, thinning * effort, draws=settings.draws)
            for key, scatter in zip(keys, np.linspace(-1.5, 1.5, CHAINS), strict=True)
        ]
        drawn = jax.tree.map(lambda *values: np.stack(values), *chains)
        fitted = Pooled.of(panel, settings, drawn._replace(shocks=drawn.shocks[..., :weeks])._asdict())
        if fitted.convergence.status == "ok":
            break
    return fitted


@jax.jit
def _moments(design: Design, draws: Parameters, cells: Any) -> tuple[Any, Any]:
    def of(one: Parameters) -> tuple[Any, Any]:
        growth = likelihood.growth_distribution(design, one, cells)
        return growth.loc, growth.scale

    return jax.vmap(of)(draws)


@jax.jit
def _log_likelihoods(design: Design, draws: Parameters, cells: Any) -> jax.Array:
    return jax.vmap(lambda one: likelihood.growth_distribution(design, one, cells).log_prob(design.growth[cells]))(
        draws
    )
