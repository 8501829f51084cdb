"""A Gaussian approximation for hierarchical models, at a cost that is linear in the number of units.

Parameters belong to a unit, to a group of units, or to all. Units interact only weakly, so the precision is nearly an
arrow within an arrow, and Schur complements eliminate first the units and then the groups. `factorise` and the
Gaussian's maps also work inside a compiled program.
"""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax.scipy.linalg import solve_triangular
from jaxtyping import Float, Int
from scipy.linalg import lapack


class Point(NamedTuple):
    """Parameters by level. The same three hold a prior's matrices."""

    unit: Float[Any, "... unit own"]
    group: Float[Any, "... group own"]
    common: Float[Any, "... common"]

    def flat(self) -> np.ndarray:
        return np.concatenate([np.ravel(part) for part in self])

    def plus(self, other: "Point") -> "Point":
        return Point(*(first + second for first, second in zip(self, other, strict=True)))

    def minus(self, other: "Point") -> "Point":
        return self.plus(other.times(-1))

    def times(self, factor: float) -> "Point":
        return Point(*(factor * part for part in self))

    def inner(self, other: "Point") -> Float[Any, ""]:
        return sum((first * second).sum() for first, second in zip(self, other, strict=True))

    def dot(self, stacked: "Point") -> Float[Any, "... point"]:
        """The products with points stacked on the first axis."""
        leading, count = self.common.shape[:-1], len(stacked.common)
        pairs = zip(self, stacked, strict=True)
        return sum(own.reshape(*leading, other[0].size) @ other.reshape(count, other[0].size).T for own, other in pairs)

    def combined(self, weights: Float[Any, "... point"]) -> "Point":
        """Sums of points stacked on the first axis."""
        sums = (weights @ part.reshape(len(part), part[0].size) for part in self)
        return Point(*(flat.reshape(*flat.shape[:-1], *part.shape[1:]) for flat, part in zip(sums, self, strict=True)))

    def like(self, vector: Float[Any, " parameter"]) -> "Point":
        """The inverse of `flat`, for points of this shape."""
        ends = np.cumsum([0, *(part.size for part in self)])
        return Point(*(vector[a:b].reshape(part.shape) for a, b, part in zip(ends, ends[1:], self, strict=False)))


class Information(NamedTuple):
    """Minus the Hessian of a log likelihood, or a positive stand-in for it."""

    units: Float[np.ndarray, "unit own own+above"]  # the rows of each unit's own parameters
    groups: Float[np.ndarray, "group above above"]  # the rest, summed over each group's units


class Level(NamedTuple):
    """Given the levels above, each member's parameters are `root @ standard normals + response @ those above`."""

    root: Float[np.ndarray, "member own own"]
    response: Float[np.ndarray, "member own above"]


class Gaussian(NamedTuple):
    """A linear map from standard normal coordinates to displacements of the parameters."""

    units: Level
    groups: Level
    common_root: Float[np.ndarray, "common common"]
    group_of: Int[np.ndarray, " unit"]
    forbidden: Point | None = None  # orthonormal directions, in standard coordinates, along which nothing moves

    def given(self, constraints: Point) -> "Gaussian":
        """Conditioned on displacements that are orthogonal to each of `constraints`, stacked on the first axis."""
        standard = self.standardise(constraints)
        if self.forbidden is not None:
            standard = Point(*map(np.concatenate, zip(self.forbidden, standard, strict=True)))
        mixing = inverse_root(standard.dot(standard))
        return self._replace(forbidden=standard.combined(mixing.T))

    def covariance_with(self, functionals: Point) -> Point:
        """The covariance of every parameter with each of some linear functionals, stacked on the first axis."""
        return self.displacement(self.standardise(functionals))

    def allowed(self, standard: Point) -> Point:
        """Standard coordinates without their part along the forbidden directions."""
        if self.forbidden is None:
            return standard
        return standard.plus(self.forbidden.combined(-standard.dot(self.forbidden)))

    def displacement(self, standard: Point) -> Point:
        """Leading axes are kept."""
        standard = self.allowed(standard)
        common = standard.common @ self.common_root.T
        width = self.groups.root.shape[-1]
        group = _each(self.groups.root, standard.group) + _all(self.groups.response, common)
        by_group = _each(self.units.response[..., :width], group[..., self.group_of, :])
        unit = _each(self.units.root, standard.unit) + by_group + _all(self.units.response[..., width:], common)
        return Point(unit, group, common)

    def standardise(self, gradient: Point) -> Point:
        """The gradient in standard coordinates. Its length is the Newton step's, in standard deviations."""
        width = self.groups.root.shape[-1]
        in_group = np.eye(len(self.groups.root))[:, self.group_of]
        passed_up = in_group @ _each(self.units.response.mT, gradient.unit)
        group = gradient.group + passed_up[..., :width]
        common = gradient.common + (passed_up[..., width:] + _each(self.groups.response.mT, group)).sum(axis=-2)
        unit, group = _each(self.units.root.mT, gradient.unit), _each(self.groups.root.mT, group)
        return self.allowed(Point(unit, group, common @ self.common_root))

    def log_volume(self) -> float:
        """Half the log determinant of the covariance, without constraints."""
        roots = (self.units.root, self.groups.root, self.common_root)
        return sum(_arrays_like(root).log(root.diagonal(0, -2, -1)).sum() for root in roots)

    def doubt(self, slopes: Float[np.ndarray, "unit row parameter"]) -> Float[np.ndarray, "unit row direction"]:
        """The root of the covariance of linear functions of each unit's own, its group's and the common parameters.

        Constraints are left out, so this is an upper bound.
        """
        own, doubt = self.units.root.shape[-1], np.empty(slopes.shape)
        doubt[..., :own] = slopes[..., :own] @ self.units.root
        for members, root in zip(_members(self.group_of), self._roots_above(), strict=True):
            passed_up = slopes[members, :, own:] + slopes[members, :, :own] @ self.units.response[members]
            doubt[members, :, own:] = np.tensordot(passed_up, root, 1)
        return doubt

    def roots(self) -> Point:
        """For each level (member, own, direction), the root of the covariance of a member's own parameters."""
        units, own, above = self.units.response.shape
        picked = np.broadcast_to(np.eye(own, own + above), (units, own, own + above))
        return Point(self.doubt(picked), self._roots_above()[:, : self.groups.root.shape[-1]], self.common_root[None])

    def _roots_above(self) -> Float[np.ndarray, "group above above"]:
        groups, own, common = self.groups.response.shape
        roots = np.zeros((groups, own + common, own + common))
        roots[:, :own, :own], roots[:, :own, own:] = self.groups.root, self.groups.response @ self.common_root
        roots[:, own:, own:] = self.common_root
        return roots


def information_of(slopes_of: Callable[[np.ndarray], np.ndarray], group_of: np.ndarray, own: int) -> Information:
    """The sum over each unit's rows of their slopes times their transpose.

    `slopes_of(units)` is (unit, row, parameter), over a unit's `own`, its group's and the common parameters.
    Taking a group at a time keeps the arrays in a CPU's cache.
    """
    units, groups, members = [], [], _members(group_of)
    for slopes in map(slopes_of, members):
        units.append(slopes[..., :own].mT @ slopes)
        groups.append(_gram(slopes)[own:, own:])
    return Information(np.concatenate(units)[np.argsort(np.hstack(members))], np.stack(groups))


def factorise(information: Information, group_of: np.ndarray, prior: Point) -> Gaussian:
    """The Gaussian whose precision is the `information` and a `prior` by level."""
    units, border = _eliminate(information.units, prior.unit)
    left = information.groups - _arrays_like(border).stack([_gram(border[own]) for own in _members(group_of)])
    width = prior.group.shape[-1]
    groups, border = _eliminate(left[:, :width], prior.group)
    common = left[:, width:, width:].sum(axis=0) - _gram(border)
    return Gaussian(units, groups, inverse_root(common + prior.common), group_of)


def group_sums(values: np.ndarray, group_of: np.ndarray) -> np.ndarray:
    """Sums over the first axis within each group. Groups are numbered from 0."""
    return np.stack([values[own].sum(axis=0) for own in _members(group_of)])


def inverse_root(matrices: Float[Any, "... n n"]) -> Float[Any, "... n n"]:
    """R with R R' the inverse of each matrix. Unless they are positive definite, NumPy raises and JAX gives NaN."""
    if isinstance(matrices, jax.Array) and matrices.shape[-1] < 2:
        return matrices**-0.5
    if isinstance(matrices, jax.Array):
        identity = jnp.broadcast_to(jnp.eye(matrices.shape[-1]), matrices.shape)
        return solve_triangular(jnp.linalg.cholesky(matrices), identity, lower=True).mT
    try:
        lower = np.linalg.cholesky(matrices)
    except np.linalg.LinAlgError as error:
        raise FloatingPointError("The precision is not positive definite.") from error
    if not np.isfinite(lower).all():
        raise FloatingPointError("The precision is not finite.")
    # LAPACK's inverse of a triangle takes a sixth of the time, but only one matrix at once.
    return lapack.dtrtri(lower.T)[0] if lower.ndim == 2 and lower.size else np.linalg.inv(lower).mT


def _eliminate(information: np.ndarray, prior: np.ndarray) -> tuple[Level, np.ndarray]:
    """From the information's rows for a level's own parameters. The levels above lose border' border of theirs."""
    own = prior.shape[-1]
    root = inverse_root(information[:, :own, :own] + prior)
    border = root.mT @ information[:, :own, own:]
    return Level(root, -root @ border), border


def _arrays_like(like: object) -> Any:
    return jnp if isinstance(like, jax.Array) else np


def _members(group_of: np.ndarray) -> list[np.ndarray]:
    return [np.flatnonzero(group_of == group) for group in range(group_of.max() + 1)]


def _gram(matrices: Float[np.ndarray, "member row column"]) -> Float[np.ndarray, "column column"]:
    """The sum of each member's transpose times its matrix."""
    members, rows, columns = matrices.shape
    stacked = matrices.reshape(members * rows, columns)
    return stacked.T @ stacked


def _each(matrices: Float[Any, "member row n"], vectors: Float[Any, "... member n"]) -> Float[Any, "... member row"]:
    """Each member's matrix times its own vector."""
    return (vectors[..., None, :] @ matrices.mT)[..., 0, :]


def _all(matrices: Float[Any, "member row n"], vector: Float[Any, "... n"]) -> Float[Any, "... member row"]:
    """Each member's matrix times one vector."""
    products = matrices @ vector.reshape(math.prod(vector.shape[:-1]), vector.shape[-1]).T
    return products.transpose(2, 0, 1).reshape(*vector.shape[:-1], *matrices.shape[:2])
