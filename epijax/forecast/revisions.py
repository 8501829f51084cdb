"""How much the newest week will be revised, learnt from how earlier vintages' newest weeks were."""

import zlib
from functools import cache

import numpy as np
import pandas as pd

from epijax.data import Counts
from epijax.forecast.history import LATE_DRAWS, is_weekly, last_report

_VINTAGES = 12  # how many earlier ones are learnt from
_FRESH_DAYS = 14  # a week this much older than its vintage has had its revision, unless the vintage added it
# The log revision before any has been seen, and the number of location-weeks that this guess is worth.
_PRIOR_MEAN, _PRIOR_SD, _PRIOR_WEEKS = 0.02, 0.05, 20
_OWN_SD_WEEKS = 4
_WILDEST = 0.5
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
        if not is_weekly(known):
            return known, {}
        earlier = [self._newest_weeks(vintage) for vintage in known.vintages[-_VINTAGES - 1 : -1]]
        return known, late_reports(known, [table for table in earlier if len(table)], self._seed)


def newest_weeks(counts: Counts) -> pd.DataFrame:
    """Each location's last report: its date and count."""
    rows = [
        (name, end, series.new[series.dates.get_loc(end)])
        for name, series in counts.items()
        if (end := last_report(series)) is not None
    ]
    return pd.DataFrame(rows, columns=["location", "date", "count"])


def late_reports(counts: Counts, earlier: list[pd.DataFrame], seed: int) -> dict[str, np.ndarray]:
    """Draws of what will be added to each location's last report, laid out (draw, 1).

    `earlier` has `newest_weeks` of the vintages before that of `counts`.
    """
    newest = newest_weeks(counts).set_index("location")
    first = pd.concat([*earlier, newest.reset_index()]).drop_duplicates(["location", "date"])
    first = first[first["location"].isin(newest.index)]
    is_past = first["date"].to_numpy() < newest["date"].loc[first["location"]].to_numpy()
    past = first[is_past]
    now = [_count_on(counts, name, date) for name, date in zip(past["location"], past["date"], strict=True)]
    mean, sd = _log_revision(past.assign(now=now), newest.index)

    late = {}
    for name, date, count in newest.itertuples():
        just_added = bool(earlier) and date > earlier[-1]["date"].max()
        if count > 0 and (just_added or (counts.vintages[-1] - date).days < _FRESH_DAYS):
            own = np.random.default_rng([seed, zlib.crc32(name.encode())]).normal(size=LATE_DRAWS)
            late[name] = np.round(count * np.expm1(mean[name] + sd[name] * own))[:, None]
    return late


def _count_on(counts: Counts, location: str, date: pd.Timestamp) -> float:
    series = counts[location]
    return float(series.new[series.dates.get_loc(date)]) if date in series.dates else np.nan


def _log_revision(past: pd.DataFrame, locations: pd.Index) -> tuple[pd.Series, pd.Series]:
    """Each location's mean and standard deviation, shrunk to those of all by as much as locations are alike."""
    past = past[(past["count"] > 0) & (past["now"] >= 0)]
    change = np.log((past["now"].to_numpy(float) + 1) / (past["count"].to_numpy(float) + 1))
    if len(change):
        change = change.clip(np.median(change) - _WILDEST, np.median(change) + _WILDEST)
    weight = (past["count"] / (past["count"] + _HALF_WEIGHT)).to_numpy(float)
    place = locations.get_indexer(pd.Index(past["location"]))

    def total(values: np.ndarray) -> np.ndarray:
        return np.bincount(place, weight * values, len(locations))

    weeks = total(np.ones(len(weight)))
    overall = (total(change).sum() + _PRIOR_WEEKS * _PRIOR_MEAN) / (weeks.sum() + _PRIOR_WEEKS)
    gaps = change - overall
    variance = (total(gaps**2).sum() + _PRIOR_WEEKS * _PRIOR_SD**2) / (weeks.sum() + _PRIOR_WEEKS)
    # The variance between locations is the covariance of one location's revisions in different weeks.
    products, pairs = total(gaps) ** 2 - total(weight * gaps**2), weeks**2 - total(weight)
    between = np.clip(products.sum() / (pairs.sum() + _PRIOR_WEEKS), 0.05 * variance, 0.8 * variance)
    mean = overall + total(gaps) / (weeks + (variance - between) / between)
    own_variance = (total((change - mean[place]) ** 2) + _OWN_SD_WEEKS * variance) / (weeks + _OWN_SD_WEEKS)
    return pd.Series(mean, locations), pd.Series(np.sqrt(own_variance), locations)
