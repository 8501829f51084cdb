"""A fitted trend against its data, in plain-language warnings."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from epijax.data.findings import backlogs
from epijax.trend.branching.estimate import BranchingProblem
from epijax.trend.branching.outbreak import daily_cases
from epijax.trend.model import NEGLIGIBLE_DAILY
from epijax.trend.observations import Observations

WINDOW = 15
_LEAST_MEAN, _MISSED_MEAN = 3.0, 0.5
_TOLERATED_SHARE = 0.05
# The ends of R's 95% band are then this many times apart.
_LITTLE_KNOWN = 4.0


def centred_mean(sample: Observations, *, trim: bool = False) -> np.ndarray:
    """The mean count of the known days among the 15 around each day; totals are spread over their days."""
    period = np.searchsorted(sample.edges, np.arange(sample.days)) - 1
    daily = np.append(np.where(sample.observed > 0, sample.counts / sample.spans, np.nan), np.nan)[period]
    window = pd.Series(daily).rolling(WINDOW, center=True, min_periods=WINDOW // 2 + 1)
    return ((window.sum() - window.max() - window.min()) / (window.count() - 2) if trim else window.mean()).to_numpy()


def quiet_days(sample: Observations, daily: np.ndarray) -> np.ndarray:
    """Days with too few counts to speak of a growth rate, given the median trend."""
    return np.flatnonzero((daily < NEGLIGIBLE_DAILY) | (np.abs(centred_mean(sample)) < 1e-9))


def blind_days(sample: Observations) -> np.ndarray:
    """Days after the last report, or more than a week from any, on which the trend is guesswork."""
    days, known = np.arange(sample.days), sample.observed > 0
    begins, ends = sample.edges[:-1][known], sample.edges[1:][known]
    following = np.minimum(np.searchsorted(ends, days), len(ends) - 1)
    is_far = (begins[following] - days > WINDOW / 2) & (days - ends[np.maximum(following - 1, 0)] > WINDOW / 2)
    return np.flatnonzero(is_far | (days > ends[-1]))


def misfit(sample: Observations, daily: np.ndarray, *, trim: bool = False) -> tuple[int, int]:
    """Days on which the trend is off from the centred mean by a factor of two, and days on which it is judged."""
    mean = centred_mean(sample, trim=trim)
    judged = mean >= _LEAST_MEAN
    return int((judged & ((daily > 2 * mean) | (daily < mean / 2))).sum()), int(judged.sum())


def warnings(sample: Observations, medians: Mapping[str, np.ndarray], noise: str) -> list[str]:
    found = []
    remedy = "Try --noise counts" if noise == "gaussian" else "Look for backlogs in the plot, or try more --waves"
    # Without each window's extremes, a backlog that the trend rightly ignores raises no alarm.
    off, judged = misfit(sample, medians["daily"], trim=True)
    if off > _TOLERATED_SHARE * judged:
        found.append(
            f"The trend is more than twice or less than half the trimmed {WINDOW}-day mean on {off} of {judged} days, "
            f"so growth and R(t) may mislead there. {remedy}."
        )
    quiet = quiet_days(sample, medians["daily"])
    if lost := int((centred_mean(sample, trim=True)[quiet] >= _MISSED_MEAN).sum()):
        found.append(
            f"The trend is zero on {lost} days that do have counts, so growth and R(t) are blank there. "
            f"That is a failure of the model, not of the data. {remedy}."
        )
    if len(quiet) > lost:
        found.append(f"Growth and R(t) are blank on {len(quiet) - lost} days with next to nothing reported.")
    if blind := len(blind_days(sample)):
        found.append(
            f"On {blind} days after the last report or far from any, the trend is an extrapolation, "
            "and growth and R(t) are blank."
        )
    meaningless = int((np.isnan(medians["R_sir"]) & np.isfinite(medians["growth"])).sum())
    if meaningless and "R" not in medians:
        cause = "counts may be falling faster than people recover in the SIR model"
        if "susceptible" in medians and not np.nanmin(medians["susceptible"], initial=1) > 0.02:
            cause = "the deaths imply more infections than people (check the population, or raise --fatality)"
        elif "susceptible" in medians and np.isnan(medians["susceptible"]).all():
            cause = "the population is too small for these deaths (check it, or raise --fatality)"
        found.append(f"R(t) is blank on {meaningless} days on which {cause}.")
    return found


def spent_days(problem: BranchingProblem) -> np.ndarray:
    """Days of an outbreak on which no known case could infect anyone, but for the first."""
    pressure = problem.outbreak.pressure[: int(problem.observations.days)]
    is_spent = (pressure <= problem.priors["background"] + 1e-6) & (daily_cases(problem.observations) < 0.5)
    return np.flatnonzero(is_spent & (pressure.cumsum() > problem.priors["background"] * len(pressure) + 0.5))


def outbreak_warnings(sample: Observations, dates: pd.DatetimeIndex, latest: Mapping[str, Any]) -> list[str]:
    """For the branching model. `latest` has the last R with its band."""
    found = []
    if not latest.get("R_upper95", np.inf) < _LITTLE_KNOWN * latest.get("R_lower95", 0):
        found.append("The data say little about the latest R, so its band is wide and owes much to the prior.")
    if len(piled := backlogs(sample.counts, sample.observed * sample.spans)):
        days = ", ".join(f"{dates[int(end)]:%Y-%m-%d}" for end in sample.edges[1:][piled[:3]])
        found.append(
            f"The count of {days} is far above those around it, and is taken to be new cases who infect others. "
            "If it is a backlog, R is too high on that day and too low after it: date the cases by their onset."
        )
    if latest["latest_date"] != dates[-1]:
        found.append("R is blank on the last days, which have no report, or no recent case to infect anyone.")
    return found
