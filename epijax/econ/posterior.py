"""The county model's blocks, and the slopes of its means.

Counties interact only through the nation's risk. Slopes are taken with it held, and with columns of its own at knots of
time: a shift in its log, which is no parameter but is tied to what the counties contribute. In the extended model it is
the perceived risk that is tied, and the true one, whose part is slight, is taken to shift with it.
"""

from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
import numpyro
import numpyro.distributions as dist
from jax import Array, lax
from jax.tree_util import Partial
from jax.typing import ArrayLike
from jaxtyping import Float

from epijax.econ import likelihood
from epijax.econ.likelihood import Data, Form, Values
from epijax.econ.model import REPORTING_DELAY, State, perceived_risk
from epijax.econ.priors import DYNAMIC_SITES, EFFECT_SCALES, EFFECTS, NOISE, PRIORS, WEEKDAY_SITES
from epijax.econ.rollout import replay
from epijax.econ.specification import Specification
from epijax.econ.wedges import knot_weights
from epijax.inference.nested.gaussian import Point, group_sums
from epijax.inference.nested.posterior import Blocks, Height, Jacobian, Posterior, column_directions
from epijax.inference.nested.programs import Layout, Signals
from epijax.jit import quick_jit

NATIONAL_RISK = "national_risk"
_RISK_KNOT_DAYS = 10
_FLAT_SD = 1e3
_DIRECTIONS_AT_ONCE = 8


def _with_national_risk(data: Data, form: Form) -> None:
    knots = len(range(0, len(data.setting.orders), _RISK_KNOT_DAYS))
    numpyro.sample(NATIONAL_RISK, dist.Normal(0.0, _FLAT_SD).expand([knots]).to_event(1))
    likelihood.model(data, form)


class CountyPosterior(Posterior):
    """Counties are its units, and states its groups."""

    def __init__(self, data: Data, form: Form, chosen: Specification) -> None:
        self.data, self.form = data, form
        free = [name for name, prior in chosen.priors.items() if prior.sd]
        scales = [name for name in free if name in NOISE | EFFECT_SCALES]
        common = [*(name for name in free if name not in scales), *(WEEKDAY_SITES if form.period == 1 else ())]
        county, state = ([name for name in form.effects if EFFECTS[name].level == at] for at in ("county", "state"))
        group_of = np.asarray(data.setting.region)
        blocks = Blocks(county, state, [*common, NATIONAL_RISK], scales, group_of, chosen.assumed)
        super().__init__(Partial(_with_national_risk, data, form), blocks)
        self._at_medians = data._replace(priors={name: np.float64(one.median) for name, one in chosen.priors.items()})

    def jacobian(self, here: Height) -> Jacobian:
        columns = [name for level in range(3) for name in self.layout.columns(level)]
        is_dynamic = np.isin(columns, (*DYNAMIC_SITES, NATIONAL_RISK))
        slopes, of_risk = self.slopes(here.point, column_directions(here.point), is_dynamic, spillover=0.0)
        # At each knot, the shift in the nation's risk is the sum of what the counties contribute.
        unit, group, common = np.split(of_risk, np.cumsum([part.shape[-1] for part in here.point])[:2], axis=2)
        shifts = np.eye(common.shape[-1])[-common.shape[1] :]
        group = group_sums(group, self.blocks.group_of)
        return Jacobian(slopes, Point(unit.swapaxes(0, 1), group.swapaxes(0, 1), common.sum(axis=0) - shifts))

    def slopes(
        self, point: Point, directions: Point, is_dynamic: np.ndarray, *, spillover: float
    ) -> tuple[Float[np.ndarray, "county row direction"], Float[np.ndarray, "county knot direction"]]:
        """Of the means, and of the log of the nation's risk through each county. Not all directions need a rollout."""
        about = self.layout, self._at_medians, self.form, point
        rows = sum(series.known.shape[1] for series in self.data.observations.values())
        slopes = np.empty((len(point.unit), rows, len(is_dynamic)))
        of_risk = np.zeros((len(slopes), self.layout.columns(2).count(NATIONAL_RISK), len(is_dynamic)))
        for number, chosen in enumerate(_batches(np.argsort(~is_dynamic, kind="stable"))):
            batch = Point(*(part[chosen] for part in directions))
            if is_dynamic[chosen].any() or not number:
                paths, moves, of_risk[..., chosen] = _path_slopes(*about, batch, spillover)
                unmoved = {name: np.zeros(move.shape) for name, move in moves.items()}
            slopes[..., chosen] = _mean_slopes(*about, batch, paths, moves)
            moves = unmoved
        return slopes, of_risk


def _values(layout: Layout, data: Data, point: Point) -> Values:
    """The parameters that move means, on their own scales, and the fixed ones."""
    names = layout.columns(2)
    is_share = np.array([name in PRIORS and PRIORS[name].is_share for name in names], bool)
    bounded = jnp.where(is_share, jax.nn.sigmoid(point.common), jnp.exp(point.common))
    common = jnp.where(np.isin(names, list(PRIORS)), bounded, point.common)
    return {**data.priors, **dict.fromkeys(WEEKDAY_SITES, jnp.zeros(7)), **layout.sites(point._replace(common=common))}


def _paths(layout: Layout, data: Data, form: Form, spillover: ArrayLike, point: Point) -> tuple[Signals, Array]:
    """What each series measures, and each county's part (county, knot) of the nation's risk.

    `spillover` changes only slopes.
    """
    values = _values(layout, data, point)
    shifts = values[NATIONAL_RISK] - lax.stop_gradient(values[NATIONAL_RISK])

    def elsewhere(day: Array, risk: Array) -> Array:
        shift = knot_weights((day + REPORTING_DELAY) / _RISK_KNOT_DAYS, len(shifts)) @ shifts
        return spillover * risk + (1 - spillover) * lax.stop_gradient(risk) * (1 + shift)

    history = likelihood.history_of(values, data.setting, form.rounding)
    states, flows = replay(history, elsewhere=elsewhere)

    def contributions(state: State, level: Array) -> Array:
        today = history.wedges.applied(history.parameters, state.day)  # type: ignore[union-attr]
        return today.weights * perceived_risk(today, state, level)

    parts = jax.vmap(contributions)(*jax.tree.map(lambda path: path[::_RISK_KNOT_DAYS], (states, history.levels))).T
    return likelihood.period_signals(flows, data, form), parts / (lax.stop_gradient(parts.sum(axis=0)) + 1e-100)


@quick_jit
def _path_slopes(
    layout: Layout, data: Data, form: Form, point: Point, directions: Point, spillover: float
) -> tuple[Signals, Signals, Array]:
    def along(direction: Point) -> tuple[Signals, Signals, Array]:
        (paths, _), slopes = jax.jvp(partial(_paths, layout, data, form, spillover), (point,), (direction,))
        return paths, *slopes

    return jax.vmap(along, out_axes=(None, 0, 2))(directions)


@quick_jit
def _mean_slopes(
    layout: Layout, data: Data, form: Form, point: Point, directions: Point, paths: Signals, moves: Signals
) -> Float[Array, "county row direction"]:
    def means(at: Point, given: Signals) -> Array:
        return jnp.hstack([*likelihood.period_means(_values(layout, data, at), data, form, given).values()])

    def along(*tangents: Any) -> Array:
        return jax.jvp(means, (point, paths), tangents)[1]

    return jax.vmap(along, out_axes=2)(directions, moves)


def _batches(indices: np.ndarray) -> np.ndarray:
    """Rows of one length, so that one compiled shape serves every call. The last repeats some."""
    return np.pad(indices, (0, -len(indices) % _DIRECTIONS_AT_ONCE), "edge").reshape(-1, _DIRECTIONS_AT_ONCE)
