"""The accounting, vmapped over locations and over draws of their trends."""

from collections.abc import Mapping
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
import xarray as xr

from epijax.dynamics import derivatives
from epijax.dynamics.compartments import Inversion
from epijax.trend.curves import Trend, smoothness, trend_of
from epijax.trend.model import Waves
from epijax.wedges.accounting import account
from epijax.wedges.model import BehaviouralSIR

DRAWS_PER_RUN = 32


def draws_of(posterior: xr.Dataset, facts: Mapping[str, Any], count: int, days: int) -> tuple[Trend, dict[str, Any]]:
    """Evenly spaced draws on the first axis, padded to `count` waves with empty ones."""
    thinned = trend_of(posterior.isel(draw=slice(None, None, posterior.sizes["draw"] // DRAWS_PER_RUN)), days)
    waves = Waves(*(field[..., 0].T for field in thinned.waves))
    padding = ((0, 0), (0, count - waves.a.shape[1]))
    padded = Waves(*(np.pad(field, padding, mode="edge") for field in waves))._replace(size=np.pad(waves.size, padding))
    numbers = {name: float(facts[name]) for name in ("start", "before", "population")}
    return Trend(padded, thinned.ripple), {"last_day": facts["days"] - 1, **numbers}


@jax.jit
def account_all(
    trend: Trend, facts: dict[str, Any], days: jax.Array, template: BehaviouralSIR, fatigue: Any
) -> tuple[dict[str, jax.Array], dict[str, jax.Array]]:
    """Parameters shaped (location, draw), and paths shaped (location, draw, day)."""

    def of_draw(trend: Trend, facts: dict[str, Any]) -> tuple[dict[str, jax.Array], dict[str, jax.Array]]:
        people, waves = facts["population"], trend.waves
        midnights = trend.cumulative(days, facts["start"], facts["before"])

        def inverted(day: Any) -> Inversion:
            morning = jnp.floor(day + 0.5).astype(int)
            dead = midnights[morning] + (day + 0.5 - morning) * (midnights[morning + 1] - midnights[morning])
            return template.system.invert([order / people for order in (dead, *derivatives(trend.daily, day, 1))])

        breaks = (jnp.ceil(waves.c) == days[:, None]).any(1)
        found = account(inverted, breaks, days, facts["last_day"], template, fatigue)
        model, data, unaided = found.model, found.data, found.without_wedge
        smooth = smoothness(waves, days)
        per_infected = people * model.fatality * model.gamma
        parameters = {
            **{"R0": model.beta_bar / model.gamma, "beta_bar": model.beta_bar, "sigma": model.sigma},
            **{"phase_days": found.phase_days, "is_at_bound": found.is_at_bound},
        }
        growth_no_wedge = model.system.flows(unaided, model.transmission(unaided.infected)).infected / unaided.infected
        paths = {
            "wedge": smooth * found.wedge,
            "wedge_fatigue": smooth * found.wedge_fatigue,
            "transmission": smooth * data.transmission,
            "growth": smooth * model.gamma * (data.reproduction - 1),
            "growth_no_wedge": growth_no_wedge,
            "daily": trend.daily(days),
        }
        for suffix, state in (("no_wedge", unaided), ("with_wedge", found.with_wedge)):
            paths[f"daily_{suffix}"] = per_infected * state.infected
            paths[f"cumulative_{suffix}"] = people * state.dead
            paths[f"susceptible_{suffix}"] = state.susceptible
        return parameters, paths

    return jax.vmap(jax.vmap(of_draw, (0, None)))(trend, facts)
