"""The NumPyro model as a function of a vector of common parameters and a matrix of county ones."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from numpyro.infer.util import potential_energy
from scipy.special import logit

from epijax.data.counties.panel import COUNTS, CountyPanel
from epijax.econ import likelihood
from epijax.econ.likelihood import COUNTY_SITES, NOISE_SITES, ROUNDING, Setting
from epijax.econ.priors import PRIORS, WEEKDAY_SITES, Prior
from epijax.inference import laplace
from epijax.inference.laplace import Arrow, Gaussian, Point

_DIRECTIONS_AT_ONCE = 6
_NOISE_STEP = 1e-4


class Data(NamedTuple):
    """The model's arguments. Priors are among them, so that changing one needs no new compilation."""

    setting: Setting
    observations: dict[str, Array]
    priors: dict[str, Any]


@dataclass(frozen=True)
class Form:
    """What a compiled program depends on, beside the shapes of the data."""

    free: tuple[str, ...]
    output_window: int
    weighted: bool

    def model(self, data: Data) -> None:
        likelihood.model(*data, output_window=self.output_window, weighted=self.weighted)

    def sites(self, point: Point) -> dict[str, Any]:
        """The model's sample sites as logs and logits. Leading axes of `point` are kept."""
        weekly = point.common[..., len(self.free) :]
        return {
            **{name: point.common[..., index] for index, name in enumerate(self.free)},
            **{name: weekly[..., 7 * index : 7 * index + 7] for index, name in enumerate(WEEKDAY_SITES)},
            **{name: point.local[..., index] for index, name in enumerate(COUNTY_SITES)},
        }

    def point(self, sites: Mapping[str, Any]) -> Point:
        """The inverse of `sites`."""
        common = [*(np.asarray(sites[name])[..., None] for name in self.free), *(sites[name] for name in WEEKDAY_SITES)]
        return Point(np.concatenate(common, axis=-1), np.stack([sites[name] for name in COUNTY_SITES], axis=-1))

    @partial(jax.jit, static_argnums=0)
    def values(self, point: Point, data: Data) -> dict[str, Array]:
        """Every parameter on its own scale, the fixed ones included."""
        sites = self.sites(point)
        fixed = [name for name in data.priors if name not in self.free]
        values = {name: jnp.full(point.common.shape[:-1], data.priors[name]) for name in fixed}
        for name in (*self.free, *COUNTY_SITES):
            values[name] = (jax.nn.sigmoid if name in PRIORS and PRIORS[name].is_share else jnp.exp)(sites[name])
        return {**values, **{name: sites[name] for name in WEEKDAY_SITES}}

    def potential(self, point: Point, data: Data) -> Array:
        """The negative log posterior."""
        return potential_energy(self.model, (data,), {}, self.sites(point))

    @partial(jax.jit, static_argnums=0)
    def value_and_gradient(self, point: Point, data: Data) -> tuple[Array, Point]:
        return jax.value_and_grad(self.potential)(point, data)

    @partial(jax.jit, static_argnums=0)
    def prior_product(self, point: Point, direction: Point, data: Data) -> Point:
        """The Hessian of the negative log prior times a direction."""
        gradient = partial(jax.grad(self.potential), data=data._replace(observations={}))
        return jax.jvp(gradient, (point,), (direction,))[1]

    @partial(jax.jit, static_argnums=0)
    def sensitivities(self, point: Point, directions: Point, data: Data, spillover: float) -> Array:
        """(county, direction, observation): how far each mean moves, in standard deviations of its noise."""

        def means_at(at: Point) -> dict[str, Array]:
            options = {"output_window": self.output_window, "rounding": ROUNDING, "spillover": spillover}
            return likelihood.predict(self.values(at, data), data.setting, **options).means  # type: ignore[arg-type]

        means, slopes = jax.vmap(lambda d: jax.jvp(means_at, (point,), (d,)), out_axes=(None, 0))(directions)
        values, scaled = self.values(point, data), []
        for name, observed in data.observations.items():
            noise, weight = likelihood.noise(
                name in COUNTS, means[name], values[NOISE_SITES[name]], data.setting.population, weighted=self.weighted
            )
            scaled.append(slopes[name] * jnp.sqrt(jnp.where(jnp.isnan(observed), 0.0, weight / noise.variance)))
        return jnp.concatenate(scaled, axis=1).transpose(2, 0, 1)


class Posterior:
    """A panel's posterior, in the terms that the optimiser and the Laplace approximation ask for."""

    def __init__(self, panel: CountyPanel, priors: Mapping[str, Prior], *, weighted: bool) -> None:
        self.priors = priors
        self.form = Form(tuple(name for name, prior in priors.items() if prior.sd), panel.output_window, weighted)
        self.data = Data(
            likelihood.setting_of(panel.population, panel.orders, panel.cases),
            likelihood.observations_of(panel),
            jax.device_put(
                {name: prior.distribution() if prior.sd else prior.median for name, prior in priors.items()}
            ),
        )

    def start(self) -> Point:
        """The prior medians."""
        medians = {name: (logit if prior.is_share else np.log)(prior.median) for name, prior in self.priors.items()}
        counties = len(self.data.setting.population)
        effects = {name: np.full(counties, medians[f"{name}_median"]) for name in COUNTY_SITES}
        return self.form.point({**medians, **effects, **dict.fromkeys(WEEKDAY_SITES, np.zeros(7))})

    def values(self, point: Point) -> dict[str, np.ndarray]:
        return jax.device_get(self.form.values(point, self.data))

    def value_and_gradient(self, point: Point) -> tuple[float, Point]:
        value, gradient = jax.device_get(self.form.value_and_gradient(point, self.data))
        return float(value), gradient

    def precision(self, point: Point, directions: Point) -> Arrow:
        """The prior's curvature plus the data's Fisher information.

        Unlike the Hessian, the information is positive, and blind to the corners of eq. 9.
        """
        size = len(point.common)
        prior = self._prior_products(point, directions)
        corner = directions.common @ prior.common.T
        corner += np.tensordot(directions.local, prior.local, ((1, 2), (1, 2)))

        blocks, by_own = self._blocks(point)
        by_direction = self._sensitivities(point, directions, spillover=1.0)
        corner += (by_direction @ by_direction.transpose(0, 2, 1)).sum(axis=0)
        border = prior.local + (by_direction @ by_own).transpose(1, 0, 2)

        # A noise scale moves no mean and is orthogonal to all else, so its curvature is measured directly.
        for index, name in enumerate(self.form.free):
            if name in NOISE_SITES.values():
                step = _NOISE_STEP * np.eye(size)[index]
                up, down = (self.value_and_gradient(point._replace(common=point.common + s))[1] for s in (step, -step))
                corner[index, index] = (up.common - down.common)[index] / (2 * _NOISE_STEP)
        return Arrow(corner, border, blocks)

    def volume_slope(self, point: Point, gaussian: Gaussian) -> np.ndarray:
        return laplace.volume_slope(lambda at: self._blocks(at)[0], point, gaussian, len(self.form.free))

    def _blocks(self, point: Point) -> tuple[np.ndarray, np.ndarray]:
        """Each county's precision for its own parameters, and its observations' sensitivities to them."""
        counties, width = point.local.shape
        own = Point(np.zeros((width, len(point.common))), np.repeat(np.eye(width)[:, None], counties, axis=1))
        by_own = self._sensitivities(point, own, spillover=0.0).transpose(0, 2, 1)
        prior = self._prior_products(point, own).local.transpose(1, 0, 2)
        return prior + by_own.transpose(0, 2, 1) @ by_own, by_own

    def _prior_products(self, point: Point, directions: Point) -> Point:
        products = [self.form.prior_product(point, Point(*one), self.data) for one in zip(*directions, strict=True)]
        return Point(*map(np.stack, zip(*products, strict=True)))

    def _sensitivities(self, point: Point, directions: Point, *, spillover: float) -> np.ndarray:
        count = len(directions.common)
        observations = sum(len(series) for series in self.data.observations.values())
        result = np.empty((len(point.local), count, observations))
        for first in range(0, count, _DIRECTIONS_AT_ONCE):
            # The last batch repeats directions, so that one compiled shape serves every call.
            batch = Point(*(part[np.arange(first, first + _DIRECTIONS_AT_ONCE) % count] for part in directions))
            slopes = np.asarray(self.form.sensitivities(point, batch, self.data, spillover))
            result[:, first : first + _DIRECTIONS_AT_ONCE] = slopes[:, : count - first]
        return result
