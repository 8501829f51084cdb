"""How much the newest weeks will be revised, learnt from how earlier vintages' newest weeks were."""

import zlib
from functools import cache

import numpy as np
import pandas as pd

from epijax.data import Counts
from epijax.forecast.history import LATE_DRAWS, is_weekly
from epijax.nowcast.correction import with_late_reports

_VINTAGES = 12  # how many earlier ones are learnt from
_FRESH_DAYS = 14  # a week this much older than its vintage has had its revision, unless the vintage added it
# The log revisions of the last two weeks before any has been seen, and how many location-weeks that guess is worth.
_PRIOR_MEANS, _PRIOR_SD, _PRIOR_WEEKS = (0.02, 0.0), 0.05, 20
_OWN_SD_WEEKS = 4
_WILDEST = 0.7  # a log revision this far from the usual one mended a mistake, and will not recur
_HALF_WEIGHT = 30


class Revisions:
    """What will yet be added to the latest counts, at any vintage of `counts`."""

    def __init__(self, counts: Counts, seed: int) -> None:
        self._seed = seed
        self._newest_weeks = cache(lambda vintage: newest_weeks(counts.as_of(vintage)))

    def expected(self, known: Counts) -> tuple[Counts, dict[str, np.ndarray]]:
        """`known`, with a nowcast's correction if it is daily, and the late reports of weekly counts.

        Only the vintages that `known` lists are used.
        """
        if not known.vintages or any(series.eventual is not None for series in known.values()):
            return known, {}
        earlier = [self._newest_weeks(vintage) for vintage in known.vintages[-_VINTAGES - 1 : -1]]
        earlier = [table for table in earlier if len(table)]
        if is_weekly(known):
            return known, late_reports(known, earlier, self._seed)
        return with_late_reports(known, seed=self._seed) if _is_usually_late(known, earlier) else known, {}


def _is_usually_late(counts: Counts, earlier: list[pd.DataFrame]) -> bool:
    """Whether most last reports have since grown. A few places that restate their history need no nowcast."""
    rows = [row for table in earlier for row in table.itertuples() if row.age == 0 and row.location in counts]
    grown = [_count_on(counts, row.location, row.date) > row.total for row in rows if row.total > 0]
    return bool(grown) and float(np.mean(grown)) > 0.5


def newest_weeks(counts: Counts) -> pd.DataFrame:
    """Each location's last reports: their date, their total, and their `age` in reports, which is 0 for the last."""
    rows = [
        (name, age, series.dates[day], series.new[day])
        for name, series in counts.items()
        for age, day in enumerate(np.flatnonzero(np.isfinite(series.new))[::-1][: len(_PRIOR_MEANS)])
    ]
    return pd.DataFrame(rows, columns=["location", "age", "date", "total"])


def late_reports(counts: Counts, earlier: list[pd.DataFrame], seed: int) -> dict[str, np.ndarray]:
    """Draws of what will be added to each location's last days, laid out (draw, day).

    `earlier` has `newest_weeks` of the vintages before that of `counts`.
    """
    newest = newest_weeks(counts)
    first = pd.concat([*earlier, newest]).drop_duplicates(["location", "age", "date"])
    past = first.merge(newest[["location", "age", "date"]], on=["location", "age"], suffixes=("", "_now"))
    past = past[past["date"] < past["date_now"]]
    past = past.assign(now=[_count_on(counts, row.location, row.date) for row in past.itertuples()])
    names = pd.Index(newest["location"].unique())
    revisions = [_log_revision(past[past["age"] == age], names, mean) for age, mean in enumerate(_PRIOR_MEANS)]

    late = {}
    for name, rows in newest.groupby("location", sort=False):
        last = rows["date"].iloc[0]
        just_added = bool(earlier) and last > earlier[-1]["date"].max()
        if just_added or (counts.vintages[-1] - last).days < _FRESH_DAYS:
            normal = np.random.default_rng([seed, zlib.crc32(str(name).encode())]).normal(size=LATE_DRAWS)
            added = np.zeros((LATE_DRAWS, (last - rows["date"].iloc[-1]).days + 1))
            for row, (mean, sd) in zip(rows.itertuples(), revisions, strict=False):
                # The week before is revised far less, so only its expected revision is carried.
                change = mean[name] + (row.age == 0) * sd[name] * normal
                added[:, -1 - (last - row.date).days] = np.round(max(row.total, 0) * np.expm1(change))
            late[str(name)] = added
    return late


def _count_on(counts: Counts, location: str, date: pd.Timestamp) -> float:
    series = counts[location]
    return float(series.new[series.dates.get_loc(date)]) if date in series.dates else np.nan


def _log_revision(past: pd.DataFrame, locations: pd.Index, prior_mean: float) -> tuple[pd.Series, pd.Series]:
    """Each location's mean and standard deviation, shrunk to those of all by as much as locations are alike."""
    past = past[(past["total"] > 0) & (past["now"] >= 0)]
    change = np.log((past["now"].to_numpy(float) + 1) / (past["total"].to_numpy(float) + 1))
    weight = (past["total"] / (past["total"] + _HALF_WEIGHT)).to_numpy(float)
    if len(change):
        weight = weight * (np.abs(change - np.median(change)) < _WILDEST)
    place = locations.get_indexer(pd.Index(past["location"]))

    def total(values: np.ndarray) -> np.ndarray:
        return np.bincount(place, weight * values, len(locations))

    weeks = total(np.ones(len(weight)))
    overall = (total(change).sum() + _PRIOR_WEEKS * prior_mean) / (weeks.sum() + _PRIOR_WEEKS)
    gaps = change - overall
    variance = (total(gaps**2).sum() + _PRIOR_WEEKS * _PRIOR_SD**2) / (weeks.sum() + _PRIOR_WEEKS)
    # The variance between locations is the covariance of one location's revisions in different weeks.
    products, pairs = total(gaps) ** 2 - total(weight * gaps**2), weeks**2 - total(weight)
    between = np.clip(products.sum() / (pairs.sum() + _PRIOR_WEEKS), 0.05 * variance, 0.8 * variance)
    mean = overall + total(gaps) / (weeks + (variance - between) / between)
    own_variance = (total((change - mean[place]) ** 2) + _OWN_SD_WEEKS * variance) / (weeks + _OWN_SD_WEEKS)
    return pd.Series(mean, locations), pd.Series(np.sqrt(own_variance), locations)
