"""One location's draws run on from its last day by the renewal equation."""

from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from jaxtyping import Float

from epijax.trend.branching.model import concentration_of
from epijax.trend.branching.outbreak import imports_over
from epijax.trend.curves import Curves, is_branching
from epijax.trend.likelihood import weekday_factors
from epijax.trend.noise import by_regime
from epijax.trend.options import has_luck

_MOST_A_DAY = 1e10
Days = Float[np.ndarray, " day"]
Paths = Float[np.ndarray, "draw day"]


class Future(NamedTuple):
    """The counts to come, their means without chance, and the chance that no local infection follows them."""

    counts: Paths
    expected: Paths
    chance_ended: float


def future_of(trend: Curves, dates: pd.DatetimeIndex, factors: Days, rng: np.random.Generator) -> Future:
    """Over `dates`, with each draw's latest R times `factors`."""
    latest, generation = trend.unblanked()["R"][:, -1:], trend.generation
    if is_branching(trend.facts):
        return _of_branching(trend, latest, factors, rng)
    delay, is_lucky = np.array(trend.settings["delay"] or [1.0]), has_luck(trend.settings)
    known, imports = trend.infections(max(generation.shape[-1], len(delay)))
    imports = np.pad(imports, (0, len(dates)), "edge")

    def counted(infections: Paths) -> Paths:
        return np.lib.stride_tricks.sliding_window_view(infections, len(delay), axis=1)[:, -len(dates) :] @ delay[::-1]

    steady = _renewed(known, imports, generation, latest * factors)
    mean, local = (
        _renewed(known, imports, generation, latest * factors, lambda m, _: rng.poisson(m)) if is_lucky else steady
    )
    concentration = by_regime(rng, trend.stored("dispersion"), trend.stored("stay"), len(dates)) ** -2
    weekday = weekday_factors(trend.stored("weekday_steps"))[:, 0, dates.day_of_week]
    ended = np.exp(-latest[:, 0] * factors[-1] * _still_infectious(local + imports, generation)).mean()
    counts = _negative_binomial(rng, counted(mean) * weekday, concentration)
    return Future(counts, counted(steady[0]), float(ended) if is_lucky else np.nan)


def _of_branching(trend: Curves, latest: Paths, factors: Days, rng: np.random.Generator) -> Future:
    """Its cases are dated by their count, so a cut shows in them a mean delay later."""
    facts, generation = trend.facts, trend.generation
    days, lag, past, dispersion = facts["days"], facts["lag"], generation.shape[-1], facts["superspreading"]
    known = np.pad(trend.stored("cases")[:, :days], ((0, 0), (past, 0)))
    imports = np.pad(imports_over(facts, days + lag + len(factors)), (past, 0))
    reproduction = np.hstack([np.exp(trend.stored("log_R")[:, days:]), latest * factors])
    noise, ahead = trend.stored("count_noise"), slice(past + days, past + days + len(factors))

    def offspring(mean: np.ndarray, pressure: np.ndarray) -> np.ndarray:
        return _negative_binomial(rng, mean, concentration_of(pressure + 1e-12, dispersion, noise))

    steady, local = (_renewed(known, imports, generation, reproduction, draw)[1] for draw in (None, offspring))
    ended = (1 + reproduction[:, -1] / dispersion) ** (-dispersion * _still_infectious(local + imports, generation))
    return Future(local[:, ahead], steady[:, ahead], float(ended.mean()))


def _renewed(
    known: Paths, imports: Days, generation: np.ndarray, reproduction: Paths, draw: Any = None
) -> tuple[Paths, Paths]:
    """With the past: each day's mean given the days before, and its local infections, `draw(mean, pressure)`."""
    mean = np.pad(known, ((0, 0), (0, reproduction.shape[1])))
    local, length = mean.copy(), generation.shape[-1]
    for day, today in enumerate(reproduction.T, known.shape[1]):
        recent = slice(day - length + 1, day)
        pressure = ((local[:, recent] + imports[recent]) * generation[..., :0:-1]).sum(1)
        mean[:, day] = np.minimum(today * pressure, _MOST_A_DAY)
        local[:, day] = mean[:, day] if draw is None else draw(mean[:, day], pressure)
    return mean, local


def _still_infectious(infections: Paths, generation: np.ndarray) -> Float[np.ndarray, " draw"]:
    """Those infected s days before the end have what the generation interval puts beyond s days still to come."""
    to_come = (1 - generation.cumsum(-1)).clip(0)[..., ::-1]
    return (infections[:, -to_come.shape[-1] :] * to_come).sum(1)


def _negative_binomial(rng: np.random.Generator, mean: np.ndarray, concentration: np.ndarray) -> np.ndarray:
    return rng.poisson(rng.gamma(concentration, mean / concentration))
