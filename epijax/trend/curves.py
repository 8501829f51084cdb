"""What each draw of a trend implies: daily and cumulative counts, growth, and R(t)."""

from collections.abc import Mapping
from functools import cached_property, partial
from typing import Any, NamedTuple

import jax
import numpy as np
import xarray as xr
from jaxtyping import Float

from epijax.dynamics import SEIHRD, SEIRD, SIHRD, SIR, System, renewal
from epijax.jit import quick_jit
from epijax.trend import ripple
from epijax.trend.draws import all_waves, counted_spline, flat, level, own_spline, rates_from_logs, running_total
from epijax.trend.observations import padded_days
from epijax.trend.scaling import unit_of

SYSTEMS = {"R_sir": SIR, "R_seird": SEIRD, "R_sihrd": SIHRD, "R_seihrd": SEIHRD}
# Counts that nobody has named are taken for deaths, with a warning.
DEATHS = ("deaths", "counts")
LEVELS = ("daily", "cumulative", "susceptible", "infections")
# Stands in for an unknown population. R(t) does not depend on it, and nobody runs out of susceptibles.
_VAST_POPULATION = 1e15


class Path(NamedTuple):
    """As (draw, day): the daily trend with three derivatives, the total at each midnight, and NaN at jumps."""

    rates: Any
    midnights: Any
    smoothness: Any


def is_branching(facts: Mapping[str, Any]) -> bool:
    return facts.get("method") == "branching"


class Curves:
    """One location's stored posterior, with the facts and the settings that its run keeps. Paths are (draw, day)."""

    def __init__(self, posterior: xr.Dataset, facts: Mapping[str, Any], settings: Mapping[str, Any]) -> None:
        self.posterior, self.facts, self.settings, self.days = posterior, facts, settings, facts["days"]

    def draws(self) -> dict[str, np.ndarray]:
        """The quantities that can be reported."""
        return blank_rates(self.unblanked(), self.facts["blank_days"])

    def unblanked(self) -> dict[str, np.ndarray]:
        """The same, with rates on every day."""
        unit = unit_of(self.settings)
        are_deaths = unit.is_count and self.settings["measure"] in DEATHS
        population = self.facts["population"] if are_deaths else None
        paths = _quantities(self.path(), float(population or _VAST_POPULATION), float(self.settings["fatality"]))
        names = ["daily", *["cumulative"] * unit.is_total, "growth", *list(SYSTEMS)[: 4 if are_deaths else 2]]
        names += ["susceptible", "transmission"] if population else []
        shown = {name: np.array(paths[name])[:, : self.days] for name in names} | self._by_infection()
        return {name: path * self.facts.get("step", 1.0) if name in LEVELS else path for name, path in shown.items()}

    def inverted(self, system: System) -> dict[str, np.ndarray]:
        """R(t) under any system, and with a population its transmission rate and its compartments."""
        path, population = self.path(), self.facts["population"]
        inversion = jax.jit(System.invert)(system, _shares(path, population or _VAST_POPULATION))
        rates = {"R": inversion.reproduction, **({"transmission": inversion.transmission} if population else {})}
        paths = {name: np.array(path.smoothness * rate)[:, : self.days] for name, rate in rates.items()}
        compartments = inversion.state._asdict() if population else {}
        shares = {name: np.array(share)[:, : self.days] for name, share in compartments.items()}
        return blank_rates(paths, self.facts["blank_days"]) | shares

    def path(self) -> Path:
        """The trend of the counts, held after its last day up to a length that locations share."""
        days = np.minimum(padded_days(self.days), self.days - 1)
        start, before = float(self.facts["start"]), float(self.facts["before"])
        if is_branching(self.facts):
            daily, growth = (part[:, days.astype(int)] for part in (self.stored("daily"), self._steady_growth))
            midnights = before + np.pad(daily, ((0, 0), (1, 0))).cumsum(1)
            return Path(np.array([daily * growth**order for order in range(4)]), midnights, 1.0)
        if "log_trend" not in self.posterior:
            waves = all_waves(self.posterior)
            return Path(waves.rates(days), waves.cumulative(days, start, before), waves.smoothness(days))
        spline = partial(_spline, *counted_spline(self.posterior))
        rates = rates_from_logs(level(spline(days)), *(spline(days, order) for order in (1, 2, 3)))
        return Path(rates, running_total(lambda day: level(spline(day)), days, start, before), 1.0)

    def stored(self, name: str) -> np.ndarray:
        return flat(self.posterior[name]).astype(float)

    @cached_property
    def generation(self) -> Float[np.ndarray, "*draw day"]:
        """The generation interval, by draw if it is uncertain."""
        generation = np.array(self.settings.get("generation_interval") or [0.0, 1.0])
        is_stretched = "generation_stretch" in self.posterior
        return renewal.stretched(generation, self.stored("generation_stretch")) if is_stretched else generation

    def infections(self, days: int) -> tuple[Float[np.ndarray, "draw day"], Float[np.ndarray, " day"]]:
        """On the last `days`: those counted in the end, which without a delay are the trend, and the imported."""
        dates = np.arange(self.days - days, self.days, dtype=float)
        imports = np.pad(np.array(self.facts.get("imports", ()), float), (days, 0))[-days:]
        if "log_trend" in self.posterior:
            return level(_spline(*own_spline(self.posterior), dates)), imports
        return all_waves(self.posterior).daily(dates), imports

    def _by_infection(self) -> dict[str, np.ndarray]:
        """R from a generation interval, and with a delay the infections counted in the end, and their growth."""
        if self.settings.get("generation_interval") is None and self.settings.get("delay") is None:
            return {}
        paths = self._of_branching() if is_branching(self.facts) else self._of_smooth()
        if self.settings["delay"] is None:
            return {"R": paths["R"]}
        if "delay_shift" in self.posterior:
            return {name: _moved(path, self.stored("delay_shift")) for name, path in paths.items()}
        return paths

    def _of_smooth(self) -> dict[str, np.ndarray]:
        past = self.generation.shape[-1] - 1
        infections, imports = self.infections(past + self.days)
        paths = {"infections": infections[:, past:]}
        if self.settings["delay"] is not None:
            paths["infection_growth"] = _spline(*own_spline(self.posterior), np.arange(float(self.days)), 1)
        if self.settings["generation_interval"] is not None:
            with np.errstate(divide="ignore", invalid="ignore"):
                paths["R"] = renewal.reproduction_number(infections, self.generation, imports)[:, past:]
        if "luck" in self.posterior:
            paths["R"] *= renewal.luck_factors(paths["infections"], flat(self.posterior["luck"]))
        return paths

    def _of_branching(self) -> dict[str, np.ndarray]:
        """The model runs on after the data for the mean delay, so it is moved back by that."""
        reproduction = np.exp(self.stored("log_R"))
        paths = {"infections": self.stored("daily"), "infection_growth": self._steady_growth.copy(), "R": reproduction}
        return {name: path[:, self.facts["lag"] :] for name, path in paths.items()}

    @cached_property
    def _steady_growth(self) -> Float[np.ndarray, "draw day"]:
        growth = renewal.steady_growth(np.exp(self.stored("log_R")), np.array(self.settings["generation_interval"]))
        return growth / self.stored("generation_stretch")[:, None] if "generation_stretch" in self.posterior else growth


def blank_rates(paths: dict[str, np.ndarray], days: Any) -> dict[str, np.ndarray]:
    """Blank growth and all that follows from it on `days`, in place."""
    for name in paths.keys() - LEVELS:
        paths[name][:, list(days)] = np.nan
    return paths


@quick_jit
def _quantities(path: Path, population: Any, fatality: Any) -> dict[str, jax.Array]:
    """Every quantity of the paper, shaped (draw, day)."""
    shares = _shares(path, population)
    inversions = {name: system._replace(fatality=fatality).invert(shares) for name, system in SYSTEMS.items()}
    return {
        "daily": path.rates[0],
        "cumulative": path.midnights[:, 1:],
        "growth": path.smoothness * path.rates[1] / path.rates[0],
        **{name: path.smoothness * inversion.reproduction for name, inversion in inversions.items()},
        "susceptible": inversions["R_sir"].state.susceptible,
        "transmission": path.smoothness * inversions["R_sir"].transmission,
    }


def _spline(log_trend: np.ndarray, knots: np.ndarray, days: np.ndarray, order: int = 0) -> np.ndarray:
    """The log trend or a derivative. Before the knots begin, it goes back at its first growth rate."""
    inside = np.maximum(days, knots[ripple.REACH - 1])
    weights = ripple.basis(inside, knots, order)
    if order == 0:
        weights = weights + (days - inside)[:, None] * ripple.basis(inside, knots, 1)
    return log_trend @ weights.T


def _moved(paths: np.ndarray, shifts: np.ndarray) -> np.ndarray:
    """A longer delay means the same infections, that many days earlier. The ends are held."""
    days = np.arange(paths.shape[1])
    return np.array([np.interp(days + shift, days, path) for path, shift in zip(paths, shifts, strict=True)])


def _shares(path: Path, population: Any) -> list[Any]:
    noons = (path.midnights[:, :-1] + path.midnights[:, 1:]) / 2
    return [order / population for order in (noons, *path.rates)]
