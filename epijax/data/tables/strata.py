"""The sum of a location's parts or strata, among which may be their own total."""

import math
import re
from collections.abc import Mapping, Sequence
from dataclasses import replace
from itertools import combinations

import numpy as np

from epijax.data.files.text import fold
from epijax.data.tables import vocabulary
from epijax.data.tables.observations import Observations, all_days, last_known
from epijax.data.tables.omissions import Account
from epijax.errors import InputError

# Beyond this share of the counts, sums that are a little low serve better than unknown days.
_MOST_LOST_TO_BLANKS = 0.1
_FEWEST_FOR_A_MATCH = 30


def sum_parts(
    parts: Mapping[str, Observations], column: str, totals: Sequence[str], account: Account
) -> tuple[Observations, list[str]]:
    """The whole, and the labels of the parts that make it up. Any of `totals` is used in place of the sum."""
    given, rest = [label for label in totals if label in parts][:1], [label for label in parts if label not in totals]
    if not given:
        inner_bands = _inner_bands(rest, column)
        given = [label for label in rest if label not in inner_bands]
        inner = sum(parts[label].amount for label in inner_bands)
        account.leave_out(inner, f"in bands of {column!r} that lie within others")
        return add_up([parts[label] for label in given], column, account), given
    whole = parts[given[0]]
    if rest:
        summed = add_up([parts[label] for label in rest], column, Account(""))
        if summed.amount > 1.02 * whole.amount:
            account.doubt(f"the other rows of {column!r} add up to more than {given[0]!r}, their total")
        if not whole.cumulative:
            days = all_days([whole, summed])
            own = whole.on(days)
            whole = replace(whole, days=days, values=np.where(np.isnan(own), summed.on(days), own))
    row = f"the row {given[0]!r}" if given[0] else "the row with none"
    amount = sum(part.amount for part in parts.values()) - whole.amount
    account.leave_out(amount, f"in rows of {column!r} that would count twice, as {row} was taken for their total")
    return whole, given


def add_up(parts: Sequence[Observations], column: str, account: Account) -> Observations:
    """A part with no row adds nothing new. One with an empty cell makes the day unknown, if few days are lost so."""
    if len(parts) == 1:
        return parts[0]
    days = all_days(parts)
    known = np.array([_without_gaps(part, days) for part in parts])
    blank = np.array([np.isnan(part.on(days, absent=0.0)) for part in parts])
    has_value = np.zeros(len(days), bool)
    for part, own in zip(parts, blank, strict=True):
        has_value[part.positions(days)] |= ~np.isnan(part.values)
        own[part.positions(days)[:1]] &= not part.abuts  # that empty value only marks where the first period begins
    lenient = replace(parts[0], days=days, values=np.where(has_value, known.sum(axis=0), np.nan))
    strict = replace(lenient, values=np.where(blank.any(axis=0), np.nan, lenient.values))
    lost = lenient.amount - strict.amount
    if abs(lost) > _MOST_LOST_TO_BLANKS * abs(lenient.amount):
        account.doubt(
            f"many cells are empty or withheld. They add nothing to the sums over {column!r}, which may be low"
        )
        return lenient
    account.leave_out(lost, f"on days that are unknown, as another row of {column!r} is empty")
    return strict


def _without_gaps(part: Observations, days: np.ndarray) -> np.ndarray:
    """Zero where a new count is lacking, and the latest total where a running total is."""
    # The New York Times drops a county's "Unknown" row once its counts have been assigned.
    return (last_known if part.cumulative and not part.as_published else np.nan_to_num)(part.on(days))


def find_totals(parts: Mapping[str, Observations], column: str, whole: str, account: Account) -> list[str]:
    """The labels that stand for all the others: by their name, or because their counts are the others' sum."""
    if named := [label for label in parts if vocabulary.names_total(label)]:
        return sorted(named, key=lambda label: -parts[label].amount)
    largest = max(parts, key=lambda label: (parts[label].amount, label == ""))
    others = [part for label, part in parts.items() if label != largest and part.amount]
    is_unlabelled = fold(largest) in ("", "na", fold(whole))
    if len(others) < (1 if is_unlabelled else 2 + ("" in parts)) or _band(largest):
        return []
    if not math.isclose(parts[largest].amount, sum(part.amount for part in others), rel_tol=0.3):
        return []
    days = all_days([parts[largest], *others])
    own, summed = _without_gaps(parts[largest], days), sum(_without_gaps(part, days) for part in others)
    if parts[largest].cumulative and not is_unlabelled:
        own, summed = np.diff(own, prepend=0), np.diff(summed, prepend=0)  # totals can agree by chance for long
    misfit = np.abs(own - summed).sum() / np.abs(summed).sum()
    if parts[largest].amount < _FEWEST_FOR_A_MATCH or np.count_nonzero(summed) < 5:
        return [largest] if is_unlabelled and misfit == 0 and len(others) > 1 else []
    is_above = np.mean(own >= summed) >= 0.95
    if misfit <= 0.01 or (is_unlabelled and misfit <= (0.25 if is_above else 0.05)):
        return [largest]
    if misfit <= 0.25 and is_above:
        account.doubt(f"{largest!r} in {column!r} is close to the sum of the rest. If it is their total, give --where")
    return []


def _band(label: str) -> tuple[float, float] | None:
    """The ages of a label such as '40-69', 'A80+' or 'under 5'."""
    numbers = [int(number) for number in re.findall(r"\d+", label)]
    if re.search(r"mo|day|week", label, re.I):
        return None
    if len(numbers) == 2:
        return numbers[0], numbers[1]
    if len(numbers) == 1 and re.search(r"[+>≥]|plus|over|older|above", label, re.I):
        return numbers[0], math.inf
    return (0, numbers[0] - 1) if len(numbers) == 1 and re.search(r"[<≤]|under|below", label, re.I) else None


def _inner_bands(labels: list[str], column: str) -> list[str]:
    """Age bands within a wider one, as 60-64 is within 60+. Bands that partly overlap are refused."""
    bands = {label: band for label in labels if vocabulary.words_of(column) & vocabulary.AGE and (band := _band(label))}
    inner = [
        label
        for label, (low, high) in bands.items()
        if any(a <= low and high <= b and (a, b) != (low, high) for a, b in bands.values())
    ]
    for first, second in combinations((label for label in bands if label not in inner), 2):
        if bands[first] != bands[second] and bands[first][0] < bands[second][1] and bands[second][0] < bands[first][1]:
            raise InputError(
                f"The bands {first!r} and {second!r} of {column!r} overlap, so their rows cannot be summed. Choose "
                f"bands that do not, with --where '{column}={first}' once for each."
            )
    return inner
