"""What each draw of the waves implies: daily and cumulative deaths, growth, and R(t) under four systems."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
import xarray as xr

from epijax.dynamics import SEIHRD, SEIRD, SIHRD, SIR, derivatives
from epijax.trend import ripple
from epijax.trend.model import Waves, summed, wave_rate
from epijax.trend.observations import padded_days

SYSTEMS = {"R_sir": SIR, "R_seird": SEIRD, "R_sihrd": SIHRD, "R_seihrd": SEIHRD}
QUANTITIES = ("daily", "cumulative", "growth", *SYSTEMS, "susceptible", "transmission")
# A wave that switches on with a jump of more than this share of the trend has no derivative that day.
_MATERIAL_JUMP = 0.02
# Stands in for an unknown population. R(t) does not depend on it, and nobody runs out of susceptibles.
_VAST_POPULATION = 1e15


class Trend(NamedTuple):
    """Waves, and the heights of the ripple on them, which are zero in the paper's model."""

    waves: Waves
    ripple: Any

    def daily(self, day: Any) -> jax.Array:
        return self.waves.daily(day) * jnp.exp(ripple.evaluate(self.ripple, day))

    def cumulative(self, days: jax.Array, start: Any, before: Any) -> jax.Array:
        """Deaths by the start of each of `days` and by the end of the last, given `before` by the instant `start`."""
        edges = jnp.concatenate([jnp.array([start, -0.5]), days + 0.5])
        factors = jnp.exp(ripple.evaluate(self.ripple, (edges[1:] + edges[:-1]) / 2))
        return before + jnp.cumsum(jnp.diff(self.waves.cumulative(edges)) * factors, axis=-1)


def trend_of(posterior: xr.Dataset, days: int) -> Trend:
    """A posterior's draws for `days` days. Waves are shaped (wave, draw, 1), to broadcast against days."""
    fields = (posterior[name].transpose("wave", "chain", "draw").to_numpy() for name in Waves._fields)
    waves = Waves(*(field.reshape(len(field), -1, 1) for field in fields))
    heights = np.zeros((waves.a.shape[1], len(ripple.knot_days(days))))
    if "ripple" in posterior:
        heights[:, : posterior.sizes["knot"]] = posterior["ripple"].to_numpy().reshape(len(heights), -1)
    return Trend(waves, heights)


def smoothness(waves: Waves, days: jax.Array) -> jax.Array:
    """A factor for rates of change: 1, but NaN where a wave has switched on with a jump since the day before."""
    jumps = summed(lambda wave: jnp.where(jnp.ceil(wave.c) == days, wave_rate(wave, wave.c), 0), waves)
    return jnp.where((jumps < _MATERIAL_JUMP * waves.daily(days)) | (days == 0), 1, jnp.nan)


@jax.jit
def quantities(
    trend: Trend, days: jax.Array, start: Any, before: Any, population: Any, fatality: Any
) -> dict[str, jax.Array]:
    """Every quantity, shaped (draw, day)."""
    rates = derivatives(trend.daily, days, 3)
    smooth = smoothness(trend.waves, days)
    midnights = trend.cumulative(days, start, before)
    shares = [order / population for order in ((midnights[:, :-1] + midnights[:, 1:]) / 2, *rates)]
    inverted = {name: system._replace(fatality=fatality).invert(shares) for name, system in SYSTEMS.items()}
    return {
        "daily": rates[0],
        "cumulative": midnights[:, 1:],
        "growth": smooth * rates[1] / rates[0],
        **{name: smooth * inversion.reproduction for name, inversion in inverted.items()},
        "susceptible": inverted["R_sir"].state.susceptible,
        "transmission": smooth * inverted["R_sir"].transmission,
    }


def draws(posterior: xr.Dataset, facts: Mapping[str, Any], settings: Mapping[str, Any]) -> dict[str, np.ndarray]:
    """The quantities that can be reported for a location, each shaped (draw, day)."""
    are_deaths = settings["measure"] == "deaths"
    population = facts["population"] if are_deaths else None
    days = padded_days(facts["days"])
    paths = quantities(
        trend_of(posterior, len(days)),
        days,
        float(facts["start"]),
        float(facts["before"]),
        float(population or _VAST_POPULATION),
        float(settings["fatality"]),
    )
    left_out = [] if population else ["susceptible", "transmission"]
    left_out += [] if are_deaths else ["R_sihrd", "R_seihrd"]
    shown = {name: np.array(paths[name])[:, : facts["days"]] for name in QUANTITIES if name not in left_out}
    blank_rates(shown, facts["blank_days"])
    return shown


def blank_rates(paths: dict[str, np.ndarray], days: Any) -> None:
    """Blank growth and all that follows from it on `days`."""
    for name in paths.keys() - {"daily", "cumulative", "susceptible"}:
        paths[name][:, list(days)] = np.nan
