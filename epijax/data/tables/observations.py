"""Values as a file gives them, for all its rows or for one location, and whether they are running totals."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import pairwise
from typing import Literal

import numpy as np
import pandas as pd

Verdict = Literal["cumulative", "new", "unclear", "too short"]
DAY = np.timedelta64(1, "D")
_FEWEST_STEPS = 6


@dataclass(frozen=True, eq=False)
class Observations:
    """Values on increasing dates (datetime64[D]), NaN where the cell is empty.

    `zero_before` says that the publisher lists a place only once it has something to count, and `as_published`
    that its rows are complete and its dips deliberate. Each new count covers `period` days, if that is known.
    """

    days: np.ndarray
    values: np.ndarray
    cumulative: bool = False
    zero_before: bool = False
    as_published: bool = False
    period: int | None = None

    @property
    def amount(self) -> float:
        """How many are counted in all."""
        known = self.values[~np.isnan(self.values)]
        return float(known[-1:].sum() if self.cumulative else known.sum())

    def until(self, end: np.datetime64) -> "Observations":
        count = np.searchsorted(self.days, end, side="right")
        return replace(self, days=self.days[:count], values=self.values[:count])

    def positions(self, days: np.ndarray) -> np.ndarray:
        """Where this series' days are among `days`, which include them."""
        return np.searchsorted(days.view(np.int64), self.days.view(np.int64))

    def on(self, days: np.ndarray, absent: float = np.nan) -> np.ndarray:
        """The values on `days`, which include this series' own."""
        values = np.full(len(days), absent)
        values[self.positions(days)] = self.values
        if self.zero_before:
            values[np.logical_and.accumulate(np.isnan(values))] = 0
        return values


@dataclass(frozen=True, eq=False)
class Entries:
    """Every value of a table, in order of owner, day and vintage, with its row in the file.

    An owner is a row of `labels`: a location, or one part or stratum of it.
    """

    labels: pd.DataFrame
    owners: np.ndarray
    days: np.ndarray
    values: np.ndarray
    rows: np.ndarray
    vintages: np.ndarray | None

    def where(self, keep: np.ndarray) -> "Entries":
        """The entries that a mask or an array of positions selects."""
        vintages = None if self.vintages is None else self.vintages[keep]
        return Entries(self.labels, self.owners[keep], self.days[keep], self.values[keep], self.rows[keep], vintages)

    def same_date(self) -> np.ndarray:
        """Which entries but the last have the owner and day of the next."""
        return (self.owners[1:] == self.owners[:-1]) & (self.days[1:] == self.days[:-1])

    def by_owner(self, form: Observations | None = None) -> list[Observations]:
        """The observations of each row of `labels`, with the other fields of `form`."""
        form = form or Observations(self.days, self.values)
        bounds = np.searchsorted(self.owners, np.arange(len(self.labels) + 1))
        return [replace(form, days=self.days[a:b], values=self.values[a:b]) for a, b in pairwise(bounds)]


def all_days(parts: Sequence[Observations]) -> np.ndarray:
    # Integers sort and search many times faster than dates.
    return np.unique(np.concatenate([part.days for part in parts]).view(np.int64)).view("datetime64[D]")


def add(parts: Sequence[Observations]) -> Observations:
    """The sum of several places, which is unknown on any day when one of them is."""
    days = all_days(parts)
    total = sum((part.on(days) for part in parts), np.zeros(len(days)))
    return replace(parts[0], days=days, values=total, zero_before=all(part.zero_before for part in parts))


def judge_cumulative(places: Sequence[Observations]) -> Verdict:
    """Running totals fall only when revised: rarely, and by little. New counts fall every few days."""
    steps = falls = deep_falls = slides = 0
    risen = fallen = last = highest = 0.0
    for place in places:
        values = place.values[~np.isnan(place.values)]
        if len(values) < 2:
            continue
        change, level = np.diff(values), values[:-1]
        fell = change < 0
        steps += int((level != 0).sum())
        falls += int(fell.sum())
        deep_falls += int((change < -0.25 * np.abs(level)).sum())
        slides += bool((fell[2:] & fell[1:-1] & fell[:-2]).any())
        risen, fallen = risen + change[~fell].sum(), fallen - change[fell].sum()
        last, highest = last + values[-1], highest + values.max()
    if not any(np.nan_to_num(place.values).any() for place in places):
        return "new"  # all zeros read the same either way
    if falls >= 0.25 * steps > 0 or (falls > 0.1 * steps and fallen > 0.3 * risen):
        return "new"
    if steps < _FEWEST_STEPS or risen == 0:
        return "too short"
    rarely_falls = falls <= 0.1 * steps and deep_falls <= 1 + 0.01 * steps and slides <= len(places) / 2
    return "cumulative" if rarely_falls and last >= 0.5 * highest else "unclear"
