"""The accounting, vmapped over locations and over draws of their trends."""

from collections.abc import Mapping
from operator import itemgetter
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
import xarray as xr

from epijax.dynamics import derivatives
from epijax.dynamics.compartments import Inversion
from epijax.jit import quick_jit
from epijax.trend.draws import Trend, trend_of
from epijax.wedges.accounting import account
from epijax.wedges.model import BehaviouralSIR

DRAWS = 128
# A day is invertible if this share of the draws can be inverted, which is what its band needs.
_INVERTIBLE_SHARE = 0.9


class Location(NamedTuple):
    """A trend's draws and what is known of its place. `has_rates` marks the days on which it gives a growth rate."""

    trend: Trend
    has_rates: Any
    last_day: Any
    start: Any
    before: Any
    population: Any


class Accounted(NamedTuple):
    """Parameters shaped (draw,), and paths shaped (draw, day). `first_day` is -1 if no day is invertible."""

    first_day: Any
    parameters: dict[str, Any]
    paths: dict[str, Any]


def location_of(posterior: xr.Dataset, facts: Mapping[str, Any], waves: int, days: int) -> Location:
    """Evenly spaced draws, padded to `waves` and `days`."""
    chosen = np.arange(DRAWS) * (posterior.sizes["chain"] * posterior.sizes["draw"]) // DRAWS
    has_rates = np.isin(np.arange(days), np.setdiff1d(np.arange(facts["days"]), facts["blank_days"]))
    numbers = (float(facts[name]) for name in ("start", "before", "population"))
    return Location(
        jax.tree.map(itemgetter(chosen), trend_of(posterior, days, waves)), has_rates, facts["days"] - 1, *numbers
    )


@quick_jit
def account_all(locations: Location, template: BehaviouralSIR, fatigue: Any) -> Accounted:
    """For locations stacked on a first axis."""
    return jax.vmap(_account_location, (0, None, None))(locations, template, fatigue)


def _account_location(location: Location, template: BehaviouralSIR, fatigue: Any) -> Accounted:
    days, people = jnp.arange(float(len(location.has_rates))), location.population

    def inverted(trend: Trend, midnights: jax.Array, day: Any) -> Inversion:
        morning = jnp.floor(day + 0.5).astype(int)
        dead = midnights[morning] + (day + 0.5 - morning) * (midnights[morning + 1] - midnights[morning])
        return template.system.invert([order / people for order in (dead, *derivatives(trend.daily, day, 1))])

    def of_trend(trend: Trend) -> tuple[jax.Array, jax.Array, Inversion]:
        midnights = trend.cumulative(days, location.start, location.before)
        return midnights, trend.smoothness(days), inverted(trend, midnights, days)

    midnights, smoothness, data = jax.vmap(of_trend)(location.trend)
    invertible = location.has_rates & ((smoothness * data.transmission > 0).mean(0) >= _INVERTIBLE_SHARE)
    first_day = jnp.argmax(invertible)

    def of_draw(trend: Trend, midnights: jax.Array, smooth: jax.Array, data: Inversion) -> tuple[Any, Any]:
        found = account(
            data,
            lambda day: inverted(trend, midnights, day),
            trend.breaks(days),
            (first_day, location.last_day),
            template,
            fatigue,
        )
        model, unaided = found.model, found.without_wedge
        parameters = {
            **{"R0": model.beta_bar / model.gamma, "beta_bar": model.beta_bar, "sigma": model.sigma},
            **{"phase_days": found.phase_end, "is_at_bound": found.is_at_bound},
        }
        growth_no_wedge = model.system.flows(unaided, model.transmission(unaided.infected)).infected / unaided.infected
        paths = {
            "wedge": smooth * found.wedge,
            "wedge_fatigue": smooth * found.wedge_fatigue,
            "transmission": smooth * data.transmission,
            "growth": smooth * model.gamma * (data.reproduction - 1),
            "growth_no_wedge": growth_no_wedge,
        }
        for suffix, state in (("no_wedge", unaided), ("with_wedge", found.with_wedge)):
            paths[f"daily_{suffix}"] = people * model.fatality * model.gamma * state.infected
            paths[f"cumulative_{suffix}"] = people * state.dead
            paths[f"susceptible_{suffix}"] = state.susceptible
        begun = {name: jnp.where(days >= first_day, path, jnp.nan) for name, path in paths.items()}
        return parameters, {**begun, "daily": trend.daily(days)}

    outputs = jax.vmap(of_draw)(location.trend, midnights, smoothness, data)
    return Accounted(jnp.where(invertible.any(), first_day, -1), *outputs)
