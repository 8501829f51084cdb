"""From one location's days to its weeks, on the scale that the pooled model works in."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pandas as pd
from jaxtyping import Bool, Float

from epijax.data.units import Unit
from epijax.errors import InputError
from epijax.forecast.faults import undone
from epijax.forecast.history import History
from epijax.forecast.pooled.model import WINDOW

_FEWEST_DAYS = 4  # known days that make a week's total
_LONGEST_SPAN = 10  # a longer total says too little about each of its weeks to be an observation
NOMINAL_COUNT = 300
_NO_CEILING = 1e12


class Aligned(NamedTuple):
    """A related series' mean in each of the target's weeks, with a column for each of the target's locations."""

    name: str
    is_signal: bool
    weeks: pd.DataFrame


class Scale:
    """The model's counts are a count itself, a multiple of a rate or level, or a multiple of a share's odds.

    That multiple only places the floor under the logarithm, since each location's noise is estimated.
    """

    def __init__(self, unit: Unit, values: Float[np.ndarray, " week"]) -> None:
        self.unit, self.whole, self.multiple = unit, unit.base if unit.kind == "share" else None, 1.0
        if not unit.is_count:
            mean = float(np.nanmean(self.to_counts(values)))
            self.multiple = NOMINAL_COUNT / mean if mean > 0 else _NO_CEILING

    def to_counts(self, values: np.ndarray) -> np.ndarray:
        return self.multiple * (values / np.maximum(self.whole - values, self.whole / 100) if self.whole else values)

    def to_values(self, counts: np.ndarray) -> np.ndarray:
        values = self.whole * counts / (self.multiple + counts) if self.whole else counts / self.multiple
        return np.round(values) if self.unit.is_count else values


@dataclass(frozen=True, eq=False)
class Weeks:
    """One location's weeks, counted back from its last report, with the median of its late reports added."""

    history: History
    scale: Scale
    counts: Float[np.ndarray, " week"]
    exact: Bool[np.ndarray, " week"]
    late: Float[np.ndarray, "draw recent"]  # about that median
    notes: tuple[str, ...]

    @property
    def ceiling(self) -> float:
        people = self.history.series.population if self.scale.unit.is_count else None
        return people if people and people > np.nanmax(self.counts) else _NO_CEILING


def weeks_of(history: History, *, outliers: bool = True) -> Weeks:
    """Raises InputError with the reason that the location cannot join the pool."""
    series, daily = history.series, (history.sound if outliers else history.daily).to_numpy()
    if not series.unit.is_total and np.nanmin(daily) < 0:
        raise InputError("Some values are negative, so they have no growth rate. Give them on their natural scale.")
    values = 7 * week_means(daily, is_total=series.unit.is_total)
    if np.isfinite(values).sum() < 2 or np.isnan(values[-WINDOW - 1 :]).all():
        raise InputError(
            "A forecast needs two weeks of counts, and one of them among the last five. Wait for more data, "
            "or forecast from an earlier day with --end."
        )
    late = np.pad(_by_week(history.late, 0.0).sum(axis=-1), ((0, 0), (len(values), 0)))[:, -len(values) :]
    typical, scale = np.median(late, axis=0), Scale(series.unit, values)
    counts, notes = np.maximum(scale.to_counts(values) + typical, 0), list(history.faults if outliers else ())
    if outliers and len(errors := np.flatnonzero(undone(counts))):
        counts[errors] = np.nan
        if (weeks_ago := len(counts) - 1 - errors[-1]) < WINDOW:
            end = history.last_report - pd.Timedelta(weeks=int(weeks_ago))
            notes.append(f"The week to {end:%Y-%m-%d} is far from those on both sides, and is left out as an error.")

    vague = np.zeros(len(daily), bool)
    for last in np.flatnonzero(series.span[: len(daily)] > _LONGEST_SPAN):
        vague[max(last + 1 - int(series.span[last]), 0) : last + 1] = True
    if vague[-1] and vague[-8:].all():
        notes.append("The latest report spans several weeks, so the recent trend is a guess.")
    exact = np.isfinite(counts) & ~_by_week(vague, False).any(axis=-1)
    return Weeks(history, scale, counts, exact, (late - typical)[:, -2 * WINDOW :], tuple(notes))


def week_means(daily: Float[np.ndarray, " day"], *, is_total: bool) -> Float[np.ndarray, " week"]:
    """The mean day of each week, counted back from the last day. Falls are unknown, as is a week of too few days."""
    days = _by_week(np.where(daily < 0, np.nan, daily), np.nan)
    known = np.isfinite(days).sum(axis=-1)
    return np.where(known >= (_FEWEST_DAYS if is_total else 1), np.nansum(days, axis=-1) / np.maximum(known, 1), np.nan)


def _by_week(days: np.ndarray, blank: float) -> np.ndarray:
    """The last axis as (week, day), filled at the front."""
    filled = np.pad(days, [(0, 0)] * (days.ndim - 1) + [(-days.shape[-1] % 7, 0)], constant_values=blank)
    return filled.reshape(*days.shape[:-1], filled.shape[-1] // 7, 7)
