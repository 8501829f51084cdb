"""What is compiled from the NumPyro model: its signals, its observations' laws given those, and its priors."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any, NamedTuple, TypeAlias

import jax
import jax.numpy as jnp
import numpy as np
import numpyro.distributions as dist
from jax import Array
from jax.scipy.linalg import block_diag
from jax.tree_util import Partial
from jaxtyping import Float
from numpyro import handlers

from epijax.inference.nested.gaussian import Point
from epijax.jit import quick_jit

Signals: TypeAlias = dict[str, Array]
"""The model's deterministic sites, through which alone the effects reach the observations."""


class Rows(NamedTuple):
    """Each observation's law given those before it. Rows run site after site."""

    mean: Float[np.ndarray, "unit row"]
    variance: Float[np.ndarray, "unit row"]
    log_density: Float[np.ndarray, "unit row"]  # 0 where not known
    correlation: Float[np.ndarray, "unit row"]  # of its error with the one before
    known: Float[np.ndarray, "unit row"]  # 1 or 0


class Prior(NamedTuple):
    """Of the effects at some `scales`, and of those. Covariances are one member's, and may be only variances."""

    scales: Float[Any, " scale"]
    centre: Point
    covariance: Point
    changes: Point  # of the covariance, with the scales on a last axis
    scale_scores: Float[Any, " scale"]  # standard normal under the scales' own prior
    scale_root: Float[Any, "scale scale"]  # the slopes of those scores
    precision: Point
    log_normaliser: float  # the log density's terms in the scales alone

    def log_kernel(self, point: Point) -> tuple[float, Point]:
        """Its other terms, and their gradient."""
        offset = point.minus(self.centre)
        pull = Point(*(-part @ precision for part, precision in zip(offset, self.precision, strict=True)))
        return offset.inner(pull) / 2, pull


@jax.tree_util.register_static
@dataclass(frozen=True)
class Layout:
    """The sites of a unit, of a group, of all, and the scales, each with its shape for one member.

    Values are unconstrained: a positive site is held as its logarithm.
    """

    levels: tuple[tuple[tuple[str, tuple[int, ...]], ...], ...]
    group_of: tuple[int, ...]

    def columns(self, level: int) -> list[str]:
        """The site of each of a member's parameters."""
        return [name for name, shape in self.levels[level] for _ in range(math.prod(shape))]

    def sites(self, point: Point | None = None, scales: Any = None) -> dict[str, Any]:
        """Leading axes are kept."""
        sites = {}
        for part, level in zip((*(point or [None] * 3), scales), self.levels, strict=True):
            end = 0
            for name, shape in () if part is None else level:
                start, end = end, end + math.prod(shape)
                sites[name] = part[..., start:end].reshape((*part.shape[:-1], *shape))
        return sites


def _trace(model: Partial, given: dict[str, Array]) -> dict[str, dict[str, Any]]:
    """With the `given` sites, and the other latent ones at 0 before they are constrained."""

    def value(site: dict[str, Any]) -> Array | None:
        if site["type"] != "sample" or site["is_observed"]:
            return given.get(site["name"])
        return dist.biject_to(site["fn"].support)(given.get(site["name"], jnp.zeros(site["fn"].shape())))

    return handlers.trace(handlers.substitute(model, substitute_fn=value)).get_trace()


def _base(law: dist.Distribution) -> Any:
    """Without its masks, expansions and transforms."""
    return _base(law.base_dist) if hasattr(law, "base_dist") else law


@jax.jit
def sample_sites(model: Partial) -> dict[str, Array]:
    """For their shapes."""
    return {name: site["value"] for name, site in _trace(model, {}).items() if site["type"] == "sample"}


def _laws(trace: dict[str, dict[str, Any]]) -> Iterator[tuple[Any, Any, Array]]:
    """Each observed site's distribution, which of its values are known, and those."""
    for site in trace.values():
        if site.get("is_observed"):
            law = site["fn"].base_dist if isinstance(site["fn"], dist.Independent) else site["fn"]
            yield _base(law), getattr(law, "_mask", getattr(law, "known", True)), site["value"]


@quick_jit
def _linearised(model: Partial, layout: Layout, point: Point) -> tuple[Signals, Any]:
    def signals(at: Point) -> Signals:
        sites = _trace(model, layout.sites(at)).values()
        return {site["name"]: site["value"] for site in sites if site["type"] == "deterministic"}

    return jax.vjp(signals, point)


@quick_jit
def _pull_back(pullback: Partial, scores: Signals) -> Point:
    return pullback(scores)[0]


@quick_jit
def scored(model: Partial, layout: Layout, signals: Signals, scales: Array) -> tuple[tuple[Array, Array], Signals]:
    """The log likelihood with the Rows in one array, and its slope in the signals."""

    def total(signals: Signals) -> tuple[Array, Array]:
        rows = []
        for law, known, value in _laws(_trace(model, signals | layout.sites(scales=scales))):
            each, carried = (law.given_previous(value), law.correlation) if hasattr(law, "correlation") else (law, 0.0)
            parts = each.mean, each.variance, jnp.where(known, each.log_prob(value), 0.0), carried, known
            rows.append(jnp.stack(jnp.broadcast_arrays(*parts)))
        return jnp.hstack([part[2] for part in rows]).sum(), jnp.dstack(rows)

    return jax.value_and_grad(total, has_aux=True)(signals)


def rows(model: Partial, layout: Layout, signals: Signals, scales: Array) -> Float[Array, "field unit row"]:
    return scored(model, layout, signals, scales)[0][1]


def log_likelihood(model: Partial, layout: Layout, point: Point, scales: Array) -> tuple[Array, Point, Signals]:
    """With its gradient and the signals. Each part is a program of its own, so that `rows` compiles nothing more."""
    signals, pullback = _linearised(model, layout, point)
    (height, _), scores = scored(model, layout, signals, scales)
    return height, _pull_back(pullback, scores), signals


@quick_jit
def mean_slopes(model: Partial, layout: Layout, point: Point, directions: Point) -> Float[Array, "unit row direction"]:
    """Of the observations' means, along directions that are stacked on the first axis."""

    def means(at: Point) -> Array:
        return jnp.hstack([law.mean for law, *_ in _laws(_trace(model, layout.sites(at)))])

    return jax.vmap(lambda direction: jax.jvp(means, (point,), (direction,))[1], out_axes=2)(directions)


@quick_jit
def prior(model: Partial, layout: Layout, scales: Array) -> Prior:
    """A level whose parameters are independent has only their variances, which is far quicker."""

    def moments(scales: Array) -> tuple[tuple[Point, Array], Any]:
        trace = _trace(model, layout.sites(scales=scales))

        def of_level(level: int, moment: str) -> list[Array]:
            return [
                jnp.broadcast_to(getattr(_base(trace[name]["fn"]), moment), shape).ravel()
                for name, shape in layout.levels[level]
            ]

        def covariance(level: int) -> Array:
            normals = [_base(trace[name]["fn"]) for name, _ in layout.levels[level]]
            if not any(normal.event_shape for normal in normals):
                return variances[level]
            pairs = zip(normals, of_level(level, "variance"), strict=True)
            return block_diag(*(getattr(normal, "covariance_matrix", jnp.diag(own)) for normal, own in pairs))

        means, variances = (
            [jnp.hstack([jnp.zeros(0), *of_level(level, moment)]) for level in range(4)]
            for moment in ("mean", "variance")
        )
        found = Point(*map(covariance, range(3))), (scales - means[3]) / jnp.sqrt(variances[3])
        return found, (found, Point(*means[:3]))

    (changes, root), ((covariance, scores), means) = jax.jacfwd(moments, has_aux=True)(scales)
    members = [(len(layout.group_of),), (max(layout.group_of) + 1,), ()]
    centre = Point(*(jnp.tile(mean, (*count, 1)) for mean, count in zip(means, members, strict=True)))
    precision, log_determinants = zip(*map(_inverted, covariance), strict=True)
    height = -(scores @ scores + jnp.array(log_determinants) @ np.array([*map(math.prod, members)])) / 2
    return Prior(scales, centre, covariance, changes, scores, root, Point(*precision), height)


def _inverted(covariance: Array) -> tuple[Array, Array]:
    """The precision matrix, and the log determinant of the covariance."""
    if covariance.ndim == 1:
        return jnp.diag(1 / covariance), jnp.log(covariance).sum()
    return jnp.linalg.inv(covariance), jnp.linalg.slogdet(covariance)[1]
