"""A NumPyro model as a function of arrays by unit, by group and in common, with its slopes."""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import jax
import numpy as np
from jax.tree_util import Partial
from jaxtyping import Float, Int

from epijax.inference.nested import programs
from epijax.inference.nested.gaussian import Point
from epijax.inference.nested.programs import Layout, Prior, Rows, Signals
from epijax.jit import quick_jit

# For a small model, calling a program costs more than running it, so more is compiled into each.
_IN_PARTS: tuple[Callable[..., Any], ...] = programs.rows, programs.log_likelihood
_WHOLE = quick_jit(programs.rows), quick_jit(programs.log_likelihood)


class Blocks(NamedTuple):
    """Every latent site of a model, by its part. All have priors that are normal once they are unconstrained.

    The sites of units and of groups have those on their first axis, and share a prior. The `scales` set those priors
    and the noise; the rest set the means.
    """

    unit: Sequence[str]
    group: Sequence[str]
    common: Sequence[str]
    scales: Sequence[str]
    group_of: Int[np.ndarray, " unit"]
    held: Sequence[str] = ()  # common sites that stay at their prior's centre


class Height(NamedTuple):
    """The log density at a point, but for terms that depend on the scales alone."""

    point: Point
    value: float
    gradient: Point
    signals: Signals


class Jacobian(NamedTuple):
    """Of the means, by a unit's own, its group's and the common parameters. No displacement has a part along `ties`."""

    slopes: Float[np.ndarray, "unit row parameter"]
    ties: Point | None = None


class Posterior:
    """`model` takes no further arguments. Its observed sites are shaped (unit, row).

    The model must name with `numpyro.deterministic` all that the observations need of the effects, so that the noise
    can be varied without computing that again. A subclass may know a quicker way to the `jacobian`.
    """

    def __init__(self, model: Partial, blocks: Blocks, *, is_small: bool = False) -> None:
        self.model, self.blocks = jax.device_put(model), blocks
        self._rows, self._log_likelihood = _WHOLE if is_small else _IN_PARTS
        shapes = {name: site.shape for name, site in programs.sample_sites.eval_shape(self.model).items()}
        levels = tuple(tuple((name, shapes[name][level < 2 :]) for name in blocks[level]) for level in range(4))
        self.layout = Layout(levels, tuple(blocks.group_of.tolist()))

    def prior(self, scales: np.ndarray) -> Prior:
        return jax.tree.map(np.asarray, programs.prior(self.model, self.layout, scales))

    def typical_prior(self) -> Prior:
        """At the centre of the scales' own prior."""
        at_zero = self.prior(np.zeros(len(self.layout.columns(3))))
        return self.prior(-np.linalg.solve(at_zero.scale_root, at_zero.scale_scores))

    def rows(self, signals: Signals, scales: np.ndarray) -> Rows:
        return Rows(*np.asarray(self._rows(self.model, self.layout, signals, scales)))

    def at(self, point: Point, prior: Prior) -> Height:
        by_data, slope, signals = self._log_likelihood(self.model, self.layout, point, prior.scales)
        by_prior, pull = prior.log_kernel(point)
        return Height(point, float(by_data) + float(by_prior), pull.plus(Point(*map(np.asarray, slope))), signals)

    def jacobian(self, here: Height) -> Jacobian:
        return Jacobian(
            np.asarray(programs.mean_slopes(self.model, self.layout, here.point, column_directions(here.point)))
        )


def column_directions(point: Point) -> Point:
    """A direction for each column of a Jacobian. Units do not interact, so it moves all of them at once."""
    widths = np.cumsum([part.shape[-1] for part in point])
    unit, group, common = np.split(np.eye(widths[-1]), widths[:2], axis=1)
    return Point(
        np.broadcast_to(unit[:, None], (len(common), *point.unit.shape)),
        np.broadcast_to(group[:, None], (len(common), *point.group.shape)),
        common,
    )
