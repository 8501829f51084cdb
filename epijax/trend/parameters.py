"""The sampler's points as the parameters and regime probabilities that users know."""

from functools import partial

import jax
import numpy as np
import pandas as pd
import xarray as xr

from epijax.distributions.reported_count import ReportedCount
from epijax.trend import ripple
from epijax.trend.counts import weekday_factors
from epijax.trend.model import from_coordinates
from epijax.trend.search.target import NoiseModel, Problem

_AXES = {"d": (), "sigma": ("regime",), "dispersion": ("regime",), "stay": ("regime",), "weekday": ("day_of_week",)}
_LABELS = {"regime": ["calm", "noisy"], "day_of_week": ["Mon", "Tue", "Wed", "Thu", "Fri", "Sat", "Sun"]}
_REGIME_DRAWS = 64


def dataset(model: NoiseModel, points: np.ndarray, problem: Problem) -> xr.Dataset:
    """From points shaped (chain, draw, coordinate)."""
    values = jax.tree.map(np.asarray, _values(model, points.reshape(-1, points.shape[-1]), problem))
    found = xr.Dataset(
        {
            name: (("chain", "draw", *_AXES.get(name, ("wave",))), value.reshape(*points.shape[:2], *value.shape[1:]))
            for name, value in values.items()
        }
    )
    labels = {**_LABELS, "wave": 1 + np.arange(found.sizes["wave"])}
    return found.assign_coords({axis: labels.get(str(axis), np.arange(size)) for axis, size in found.sizes.items()})


def table(location: str, point: xr.Dataset) -> pd.DataFrame:
    """One point's parameters as rows."""
    rows = []
    for name, values in point.items():
        labels = [f"[{label}]" for label in values[values.dims[0]].to_numpy()] if values.ndim else [""]
        rows += [(location, f"{name}{label}", value) for label, value in zip(labels, np.ravel(values), strict=True)]
    return pd.DataFrame(rows, columns=["location", "parameter", "value"])


def regime_chances(model: NoiseModel, points: np.ndarray, problem: Problem) -> tuple[np.ndarray, np.ndarray]:
    """Each report's chance of each regime, and of that regime and not being an outlier, over some of the draws."""
    flat = points.reshape(-1, points.shape[-1])
    return jax.tree.map(np.asarray, _regime_chances(model, flat[:: len(flat) // _REGIME_DRAWS], problem))


def with_ripples(
    rng: np.random.Generator, posterior: xr.Dataset, log_expected: np.ndarray, ordinary: np.ndarray, problem: Problem
) -> xr.Dataset:
    reports = problem.reports
    known, days = reports.observed > 0, int(reports.days)
    sizes = posterior["dispersion"].median(["chain", "draw"]).to_numpy() ** -2
    drawn = ripple.draw(
        rng, days, reports.middles[known], reports.counts[known], log_expected[:, known], sizes, ordinary[known]
    )
    axes, shape = ("chain", "draw"), posterior["log_likelihood"].shape
    # The heights are most of a posterior's bulk, and float32 is far finer than their spread.
    return posterior.assign(
        ripple=((*axes, "knot"), drawn.heights.reshape(*shape, -1).astype(np.float32)),
        ripple_size=(axes, drawn.size.reshape(shape)),
        ripple_days=(axes, drawn.days.reshape(shape)),
    ).assign_coords(knot=ripple.knot_days(days))


@partial(jax.jit, static_argnums=0)
def _values(model: NoiseModel, points: jax.Array, problem: Problem) -> dict[str, jax.Array]:
    def of_one(coordinates: jax.Array, noise: jax.Array) -> dict[str, jax.Array]:
        waves, sites = from_coordinates(coordinates), model.sites(coordinates, noise, problem)[0]
        kept = {name: value for name, value in sites.items() if name in ("d", "w", "sigma", "dispersion", "stay")}
        weekday = {"weekday": weekday_factors(sites["weekday"])} if "weekday" in sites else {}
        return {**waves._replace(size=waves.size * problem.reports.total)._asdict(), **kept, **weekday}

    return jax.vmap(of_one, in_axes=-1)(*model.split(points))


@partial(jax.jit, static_argnums=0)
def _regime_chances(model: NoiseModel, points: jax.Array, problem: Problem) -> tuple[jax.Array, jax.Array]:
    def of_one(waves: jax.Array, noise: jax.Array) -> tuple[jax.Array, jax.Array]:
        distribution, data, _ = model.observe(model.sites(waves, noise, problem)[0], problem)
        chances, regimes = distribution.regime_probabilities(data), distribution.regimes
        outlier = regimes.outlier_probability(data[:, None]) if isinstance(regimes, ReportedCount) else 0
        return chances, chances * (1 - outlier)

    return jax.tree.map(lambda chances: chances.mean(0), jax.vmap(of_one, in_axes=-1)(*model.split(points)))
