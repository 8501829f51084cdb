"""Rolling sums, such as the deaths of the last seven days, in which each count appears several times."""

import re
from collections.abc import Sequence

import numpy as np

from epijax.data.tables import vocabulary
from epijax.data.tables.observations import DAY, Entries, Observations
from epijax.data.tables.omissions import Account
from epijax.data.tables.table import Table
from epijax.errors import InputError

_DAYS = r"(?:d|days?|t|tage\w*|j|jours|dias|giorni)\b"
_TRAILING = r"(?:last|past|previous|prev|rolling|roll|moving|trailing|sum|letzte\w*|ultim\w+|derniers)"
# "Deaths within 28 days" is a definition of a death, and no window.
_WINDOW = re.compile(rf"\b{_TRAILING} ?(\d\d?)(?: ?{_DAYS}|$| sum)|\b(\d\d?) ?{_DAYS} {_TRAILING}|\b(7|14) ?{_DAYS}")
_FEWEST_DAYS = 35


def named_window(table: Table, series: Sequence[Observations], heading: str, given: int | None) -> int:
    """How many days each value sums, as given or as its heading says; 1 if values do not overlap."""
    if given is not None:
        return given
    name = re.sub(r"\bseven\b|\bsieben\b", "7", vocabulary.spaced(heading)).replace("fourteen", "14")
    match = _WINDOW.search(name)
    if not match or set(name.split()) & {*vocabulary.AVERAGE, *vocabulary.CUMULATIVE, "within"}:
        return 1
    window = int(next(filter(None, match.groups())))
    return window if _step(series) < window else 1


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
    if _step(series) == 1 and (words & {"rolling", "moving", "trailing"} or is_weekly or _behave_as_rolling(series)):
        raise InputError(
            f"The counts of {table.name} look like rolling sums, in which each day is counted several times. Give "
            "--rolling-sum 7 for sums of 7 days, or --rolling-sum 1 to read each value as one day's count or average."
        )


def _step(series: Sequence[Observations]) -> float:
    steps = np.concatenate([np.diff(each.days) / DAY for each in series])
    return float(np.median(steps)) if len(steps) else np.inf


def _behave_as_rolling(series: Sequence[Observations]) -> bool:
    """A day that enters a rolling sum leaves it a week later, so its jolts recur reversed, and it is too smooth."""
    jolts = echoes = pairs = 0.0
    for each in series:
        values = each.values[~np.isnan(each.values)]
        if len(values) < _FEWEST_DAYS or len(values) <= (each.days[-1] - each.days[0]) / DAY * 0.9:
            continue
        # Second differences of 2 sqrt(count) have the variance 6 for Poisson counts, and 4/7 for their sums.
        jolt = np.diff(2 * np.sqrt(values.clip(0)), 2)
        busy = np.minimum(values[1:-8], values[8:-1]) >= 5
        now, later = jolt[:-7][busy], jolt[7:][busy]
        jolts, echoes, pairs = jolts + (now @ now + later @ later) / 2, echoes + now @ later, pairs + busy.sum()
    if pairs < _FEWEST_DAYS - 9 or not jolts:
        return False
    echo, variance = echoes / jolts, jolts / pairs
    return bool(echo < -max(0.3, 5 / np.sqrt(pairs)) or (echo < -0.2 and 0.25 < variance < 2))


def without_overlap(entries: Entries, window: int, account: Account) -> Entries:
    """The newest sum and every `window`th before it: exact totals, with no guess at the days before the first."""
    if window == 1:
        return entries
    last = np.full(len(entries.labels), entries.days.min())
    known = ~np.isnan(entries.values)
    np.maximum.at(last, entries.owners[known], entries.days[known])
    # The strata of one location must share their dates.
    is_divided = any(entries.labels["divisions"])
    kept = ((last.max() if is_divided else last[entries.owners]) - entries.days).astype(int) % window == 0
    account.leave_out(
        np.nansum(entries.values[~kept]),
        f"in rolling sums of {window} days that overlap those read, which are {window} days apart; "
        "--rolling-sum 1 reads every row",
    )
    return entries.where(kept)
