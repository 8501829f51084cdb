"""Rolling sums, such as the deaths of the last seven days, in which each count appears several times."""

from collections.abc import Sequence

import numpy as np

from epijax.data.tables import vocabulary
from epijax.data.tables.observations import DAY, Entries, Observations, among
from epijax.data.tables.omissions import Account
from epijax.data.tables.table import Table
from epijax.errors import InputError

_FEWEST_DAYS, _MOST_DAYS, _MOST_SERIES = 28, 140, 10
_SMALLEST_SUM = 5
_CONVINCING_LOG_ODDS = 6.0
_POISSON_JOLT_VARIANCE = 1.5  # of the second differences of square roots
# What one day's noise does to the second differences: of a 7-day sum, and of ever smoother daily counts.
_IN_SUMS = np.convolve(np.ones(7), [1, -2, 1])
_IN_DAYS = (np.array([1.0, -2, 1]), np.array([1.0, -1]), np.array([1.0]))


def named_window(series: Sequence[Observations], heading: str) -> int:
    """How many days each value sums by its heading; 1 if it does not say, or if values do not overlap."""
    window = vocabulary.window_named(heading)
    return window if window > 1 and _step(series) < window else 1


def refuse_unnamed(table: Table, series: Sequence[Observations], heading: str) -> None:
    """Refuse daily rows of new counts that seem to be rolling sums of a length that is not stated."""
    words = vocabulary.words_of(heading)
    if words & vocabulary.AVERAGE:
        table.warnings.append(
            f"{heading!r} of {table.name} seems to be a moving average. It was read as daily counts, which then "
            "lag and are too smooth, so that intervals will be too narrow."
        )
        return
    is_weekly = words & {"weekly", "week"} and np.mean(np.concatenate([each.values for each in series]) > 0) > 0.5
    if _step(series) != 1:
        return
    roots = _noisy_roots(series)
    remedy = "--rolling-sum 7 for sums of 7 days, or --rolling-sum 1 to read each value as one day's count or average"
    if words & {"rolling", "moving", "trailing"} or is_weekly or _log_odds(roots) > _CONVINCING_LOG_ODDS:
        raise InputError(
            f"The counts of {table.name} look like rolling sums, in which each day is counted several times. "
            f"Give {remedy}."
        )
    if roots and np.median([np.mean(np.diff(each, 2) ** 2) for each in roots]) < _POISSON_JOLT_VARIANCE / 3:
        table.warnings.append(
            f"The counts of {table.name} are smoother than chance allows, as rolling sums are. Give {remedy}."
        )


def _step(series: Sequence[Observations]) -> float:
    steps = np.concatenate([np.diff(each.days) / DAY for each in series])
    return float(np.median(steps)) if len(steps) else np.inf


def _noisy_roots(series: Sequence[Observations]) -> list[np.ndarray]:
    """Square roots of the largest series, on consecutive busy days. A model's smooth curve has no noise to tell by."""
    roots = []
    for each in sorted(series, key=lambda each: -each.amount)[:_MOST_SERIES]:
        busy = np.flatnonzero(each.values >= _SMALLEST_SUM)
        stretch = max(np.split(busy, np.flatnonzero(np.diff(each.days[busy]) > DAY) + 1), key=len)[:_MOST_DAYS]
        counts = each.values[stretch]
        if len(counts) >= _FEWEST_DAYS and np.std(np.diff(counts, 3)) > 2:
            # Differences of noise grow with their order, and those of a curve shrink.
            is_noisy = np.std(np.diff(counts, 4)) > np.std(np.diff(counts, 2))
            roots += [np.sqrt(counts)] * int(is_noisy)
    return roots


def _log_odds(roots: list[np.ndarray]) -> float:
    """For sums against daily counts. A day that enters a sum leaves it a week later, so each jolt recurs reversed."""
    jolts = [np.diff(each, 2) for each in roots]
    return sum(_log_likelihood(x, _IN_SUMS) - max(_log_likelihood(x, each) for each in _IN_DAYS) for x in jolts)


def _log_likelihood(jolts: np.ndarray, response: np.ndarray) -> float:
    """Of Gaussian noise with this response, about a smooth trend, at the best scale and up to a constant."""
    lags = np.abs(np.subtract.outer(*[np.arange(len(jolts))] * 2))
    echo = np.pad(np.correlate(response, response, "full")[len(response) - 1 :], (0, len(jolts)))
    covariance = echo[lags] / echo[0] + 0.01 * (lags == 0) + 0.1 * np.exp(-((lags / 10) ** 2))
    misfit = jolts @ np.linalg.solve(covariance, jolts)
    return float(-len(jolts) * np.log(misfit) - np.linalg.slogdet(covariance)[1]) / 2


def without_overlap(entries: Entries, window: int, account: Account) -> Entries:
    """The newest sum and every `window`th before it: exact totals, with no guess at the days before the first."""
    if window == 1:
        return entries
    known = np.where(np.isnan(entries.values), entries.days.min(), entries.days)
    # The strata of one location must share their dates.
    last = known.max() if any(entries.labels["divisions"]) else among(entries.owners, known, "max")
    kept = (last - entries.days).astype(int) % window == 0
    account.leave_out(
        np.nansum(entries.values[~kept]),
        f"in rolling sums of {window} days that overlap those read, which are {window} days apart; "
        "--rolling-sum 1 reads every row",
    )
    return entries.where(kept)
