"""Whether the branching process serves better than a smooth trend, where both can be fitted.

A smooth trend sees through noise in reporting, and is the more accurate where R changes gradually. It starts late,
leaves out superspreading, and spreads a sudden change over weeks.
"""

import numpy as np
from scipy.special import chdtri

from epijax.data.findings import backlogs
from epijax.trend.branching.estimate import BranchingProblem
from epijax.trend.branching.outbreak import daily_cases

SMALL_CASES, YOUNG_DAYS, LONGEST_ABRUPT_DAYS = 300, 42, 180
# Chance alone gives a variance of 1 + R / k times the mean, which is this for an R of 2.5 and a k of 0.5.
_MOST_SCATTER = 6.0
_WEEK, _ABRUPT_RATIO, _BEYOND_CHANCE = 7, 1.6, 3.5


def is_suited(problem: BranchingProblem) -> bool:
    """Daily counts with no backlog that are few, or else no noisier than chance and either young or abrupt."""
    sample = problem.observations
    spans = (sample.observed * sample.spans).astype(int)
    if np.median(spans[spans > 0]) > 1 or len(backlogs(sample.counts, spans)):
        return False
    if sample.total <= SMALL_CASES:
        return True
    scatter = _scatter(daily_cases(sample))
    # After a delay, no change in transmission shows at once.
    may_be_abrupt = problem.delay is None and sample.days <= LONGEST_ABRUPT_DAYS
    return scatter <= _MOST_SCATTER and (sample.days <= YOUNG_DAYS or (may_be_abrupt and _is_abrupt(problem, scatter)))


def _scatter(cases: np.ndarray) -> float:
    """The variance over the mean from day to day. Square roots of Poisson counts have a variance of a quarter."""
    bends = np.diff(np.sqrt(cases + 3 / 8), 2)
    return float(np.median(bends**2) / chdtri(1, 0.5) * 4 / 6)


def _is_abrupt(problem: BranchingProblem, scatter: float) -> bool:
    """Whether one week's R is far from that of the week before, once the cases before the data no longer matter."""
    outbreak, week = problem.outbreak, np.ones(_WEEK)
    settled = outbreak.unseen < 0.1 * outbreak.pressure
    daily = daily_cases(problem.observations), outbreak.pressure
    cases, pressure = (np.convolve(part[settled.argmax() :], week, "valid") + 0.5 for part in daily)
    change = np.abs(np.log(cases / pressure)[_WEEK:] - np.log(cases / pressure)[:-_WEEK])
    error = np.sqrt(max(scatter, 1) * (1 / cases[_WEEK:] + 1 / cases[:-_WEEK]))
    return bool((change > np.maximum(np.log(_ABRUPT_RATIO), _BEYOND_CHANCE * error)).any())
