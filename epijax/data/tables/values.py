"""One location's values as a file gives them, and whether such values are running totals."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Literal

import numpy as np

Verdict = Literal["cumulative", "new", "unclear", "too short"]
DAY = np.timedelta64(1, "D")
_FEWEST_STEPS = 6


@dataclass(frozen=True, eq=False)
class Reports:
    """Values on increasing dates (datetime64[D]), NaN where the cell is empty.

    `zero_before` says that the publisher lists a place only once it has something to count.
    """

    days: np.ndarray
    values: np.ndarray
    cumulative: bool = False
    zero_before: bool = False

    def until(self, end: np.datetime64) -> "Reports":
        count = np.searchsorted(self.days, end, side="right")
        return replace(self, days=self.days[:count], values=self.values[:count])


def add(parts: Sequence[Reports], *, absent_is_zero: bool = False) -> Reports:
    """The sum of several places, which is unknown on any day when one of them is."""
    days = np.unique(np.concatenate([part.days for part in parts]))
    total = np.zeros(len(days))
    for part in parts:
        values = np.full(len(days), 0.0 if absent_is_zero else np.nan)
        values[np.searchsorted(days, part.days)] = part.values
        if part.zero_before:
            values[np.logical_and.accumulate(np.isnan(values))] = 0
        total += values
    return Reports(days, total, parts[0].cumulative, all(part.zero_before for part in parts))


def judge_cumulative(places: Sequence[Reports]) -> Verdict:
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
