"""The walks beyond the sample."""

import jax.numpy as jnp
import numpy as np

from epijax.econ.likelihood import Values, knots, wedges_of
from epijax.econ.model import REPORTING_DELAY
from epijax.econ.observations import Setting
from epijax.econ.priors import EFFECTS
from epijax.econ.wedges import KNOT_DAYS, Wedges, knot_weights


def shared_shocks(values: Values) -> dict[str, float]:
    """For each walk by state, the share of its estimated steps' variance that all states had in common."""
    shares = {}
    for name, effect in EFFECTS.items():
        if effect.level == "state" and name in values and (states := len(values[name])) > 1:
            steps = values[name][:, 1:] - _persistence(name, values) * values[name][:, :-1]
            ratio = states * (steps.mean(axis=0) ** 2).mean() / max((steps**2).mean(), 1e-300)
            shares[name] = float(np.clip((ratio - 1) / (states - 1), 0.0, 1.0))
    return shares


def continued(values: Values, days: int, shared: dict[str, float], rng: np.random.Generator | None) -> Values:
    """With every walk carried on to cover `days` in all: by its own law, or without `rng` along its expected path."""
    walks = {}
    for name in (name for name, effect in EFFECTS.items() if effect.memory and name in values):
        effect, path, share = EFFECTS[name], list(np.asarray(values[name], float).T), shared.get(name, 0.0)
        persistence = _persistence(name, values)
        step_sd = values[effect.sd] * np.sqrt(1 - persistence**2)
        while len(path) < knots(effect.knot_days, days):
            shock = 0.0 if rng is None else rng.normal(share**0.5 * rng.normal(), (1 - share) ** 0.5, len(path[0]))
            path.append(persistence * path[-1] + step_sd * shock)
        walks[name] = np.stack(path, axis=1)
    return {**values, **walks}


def wedges_ahead(values: Values, setting: Setting, horizon: int) -> Wedges:
    """From `continued` values, relative to the sample's last day."""
    last = len(setting.orders) - 1
    wedges = wedges_of(values, setting.region, last + 1 + horizon)
    now, first = knot_weights(last / KNOT_DAYS, len(wedges.fatality)), last // KNOT_DAYS
    paths = {name: getattr(wedges, name) for name in ("transmission", "fatality", "awareness")}
    return wedges._replace(
        first_day=jnp.asarray(first * KNOT_DAYS - REPORTING_DELAY, float),
        **{name: path[first:] - now @ path for name, path in paths.items()},
    )


def _persistence(name: str, values: Values) -> float:
    effect = EFFECTS[name]
    return float(np.exp(-effect.knot_days / values[effect.memory]))
