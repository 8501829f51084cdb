"""Values as a file gives them, for all its rows or for one location."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import pairwise

import numpy as np
import pandas as pd

from epijax.data.units import COUNT, Unit

DAY = np.timedelta64(1, "D")


@dataclass(frozen=True, eq=False)
class Observations:
    """Values on increasing dates (datetime64[D]), NaN where the cell is empty.

    `zero_before` says that the publisher lists a place only once it has something to count, and `as_published`
    that its rows are complete and its dips deliberate. Each new count covers `period` days, if that is known,
    or with `abuts` all the days since the row before.
    """

    days: np.ndarray
    values: np.ndarray
    cumulative: bool = False
    zero_before: bool = False
    as_published: bool = False
    period: int | None = None
    abuts: bool = False
    unit: Unit = COUNT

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

    An owner is a row of `labels`: a location, or one part or stratum of it. `begins` are the first days, if stated.
    """

    labels: pd.DataFrame
    owners: np.ndarray
    days: np.ndarray
    values: np.ndarray
    rows: np.ndarray
    vintages: np.ndarray | None
    begins: np.ndarray | None = None

    def where(self, keep: np.ndarray) -> "Entries":
        """The entries that a mask or an array of positions selects."""
        arrays = {name: value[keep] for name, value in vars(self).items() if isinstance(value, np.ndarray)}
        return replace(self, **arrays)

    @property
    def reports(self) -> np.ndarray:
        """In a table with two dates, the vintages are those of the reports."""
        return np.asarray(self.vintages)

    def same_date(self) -> np.ndarray:
        """Which entries but the last have the owner and day of the next."""
        return (self.owners[1:] == self.owners[:-1]) & (self.days[1:] == self.days[:-1])

    def by_owner(self, form: Observations | None = None) -> list[Observations]:
        """The observations of each row of `labels`, with the other fields of `form`."""
        form = form or Observations(self.days, self.values)
        bounds = np.searchsorted(self.owners, np.arange(len(self.labels) + 1))
        return [replace(form, days=self.days[a:b], values=self.values[a:b]) for a, b in pairwise(bounds)]


def among(groups: np.ndarray, days: np.ndarray, extreme: str) -> np.ndarray:
    """For each entry, the 'min' or 'max' of the days in its group."""
    return pd.Series(days.astype(int)).groupby(groups.astype(int)).transform(extreme).to_numpy().astype(days.dtype)


def last_known(values: np.ndarray) -> np.ndarray:
    """Each value, or else the last one before it on the last axis, or else zero."""
    source = np.maximum.accumulate(np.where(np.isnan(values), 0, np.arange(values.shape[-1])), axis=-1)
    return np.nan_to_num(np.take_along_axis(values, source, axis=-1))


def all_days(parts: Sequence[Observations]) -> np.ndarray:
    # Integers sort and search many times faster than dates.
    return np.unique(np.concatenate([part.days for part in parts]).view(np.int64)).view("datetime64[D]")


def add(parts: Sequence[Observations]) -> Observations:
    """The sum of several places, which is unknown on any day when one of them is."""
    days = all_days(parts)
    total = sum((part.on(days) for part in parts), np.zeros(len(days)))
    return replace(parts[0], days=days, values=total, zero_before=all(part.zero_before for part in parts))
