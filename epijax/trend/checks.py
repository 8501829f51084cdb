"""A fitted trend against its data, in plain-language warnings."""

from collections.abc import Mapping

import numpy as np
import pandas as pd

from epijax.trend.observations import Reports
from epijax.trend.search.estimate import NEGLIGIBLE_DAILY

WINDOW = 15
_LEAST_MEAN = 3.0
_TOLERATED_SHARE = 0.05


def centred_mean(reports: Reports, *, trim: bool = False) -> np.ndarray:
    """The mean count of the known days among the 15 around each day; totals are spread over their days."""
    period = np.searchsorted(reports.edges, np.arange(reports.days)) - 1
    daily = np.append(np.where(reports.observed > 0, reports.counts / reports.spans, np.nan), np.nan)[period]
    window = pd.Series(daily).rolling(WINDOW, center=True, min_periods=WINDOW // 2 + 1)
    return ((window.sum() - window.max() - window.min()) / (window.count() - 2) if trim else window.mean()).to_numpy()


def quiet_days(reports: Reports, daily: np.ndarray) -> np.ndarray:
    """Days with too few deaths to speak of a growth rate, given the median trend."""
    return np.flatnonzero((daily < NEGLIGIBLE_DAILY) | (np.abs(centred_mean(reports)) < 1e-9))


def blind_days(reports: Reports) -> np.ndarray:
    """Days after the last report, or more than a week from any, on which the trend is guesswork."""
    days, known = np.arange(reports.days), reports.observed > 0
    begins, ends = reports.edges[:-1][known], reports.edges[1:][known]
    following = np.minimum(np.searchsorted(ends, days), len(ends) - 1)
    is_far = (begins[following] - days > WINDOW / 2) & (days - ends[np.maximum(following - 1, 0)] > WINDOW / 2)
    return np.flatnonzero(is_far | (days > ends[-1]))


def misfit(reports: Reports, daily: np.ndarray, *, trim: bool = False) -> tuple[int, int]:
    """Days on which the trend is off from the centred mean by a factor of two, and days on which it is judged."""
    mean = centred_mean(reports, trim=trim)
    judged = mean >= _LEAST_MEAN
    return int((judged & ((daily > 2 * mean) | (daily < mean / 2))).sum()), int(judged.sum())


def warnings(reports: Reports, medians: Mapping[str, np.ndarray], quiet: np.ndarray, noise: str) -> list[str]:
    found = []
    # Without each window's extremes, a backlog that the trend rightly ignores raises no alarm.
    off, judged = misfit(reports, medians["daily"], trim=True)
    if off > _TOLERATED_SHARE * judged:
        remedy = "Try --noise counts" if noise == "gaussian" else "Look for backlogs in the plot, or try more --waves"
        found.append(
            f"The trend is more than twice or less than half the trimmed {WINDOW}-day mean on {off} of {judged} days, "
            f"so growth and R(t) may mislead there. {remedy}."
        )
    if len(quiet):
        found.append(f"Growth and R(t) are blank on {len(quiet)} days with next to nothing reported.")
    if blind := len(blind_days(reports)):
        found.append(
            f"On {blind} days after the last report or far from any, the trend is an extrapolation, "
            "and growth and R(t) are blank."
        )
    meaningless = int((np.isnan(medians["R_sir"]) & np.isfinite(medians["growth"])).sum())
    if meaningless:
        cause = "counts fall faster than people recover"
        if "susceptible" in medians and not np.nanmin(medians["susceptible"], initial=1) > 0.02:
            cause = "the deaths imply more infections than people (check the population, or raise --fatality)"
        elif "susceptible" in medians and np.isnan(medians["susceptible"]).all():
            cause = "the population is too small for these deaths (check it, or raise --fatality)"
        found.append(f"R(t) is blank on {meaningless} days on which {cause}.")
    return found
