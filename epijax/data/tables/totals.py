"""Running totals or new counts: the evidence and the verdict, for tables, triangles and county panels alike."""

from collections.abc import Iterable, Mapping
from itertools import product

import numpy as np
import pandas as pd

from epijax.data.files.text import quoted
from epijax.data.tables import vocabulary
from epijax.data.tables.locations import numbered
from epijax.data.tables.observations import Entries
from epijax.data.tables.table import Table
from epijax.errors import InputError

# Log odds of a hundred to one.
CLEAR = 4.6
_READING = {True: "running totals", False: "new counts"}
# Log odds before the values are seen. New counts seldom go a week of days without a fall, and totals are seldom
# published less than daily without being called so.
_DAILY_ODDS, _OTHER_ODDS, _CALLED_TOTAL_ODDS = 2.0, -3.5, 5.0
_FEWEST_VALUES, _CONVINCING_VALUES, _MOST_VALUES, _MOST_SERIES = 4, 20, 60, 10
_FAST_RISE = 1.5  # over seven values
# The log of an epidemic's counts has noise, and its slope drifts. Each pair of these is as likely as another.
_NOISES, _DRIFTS = (0.05, 0.15, 0.4, 1.0), (0.02, 0.07, 0.2)
_FIRST_LEVEL, _FIRST_SLOPE, _REVISION_CHANCE, _LAPSE_CHANCE, _FEW = 3.0, 0.2, 0.003, 0.1, 10


def decide(table: Table, odds: float, heading: str, given: bool | None, stated: bool | None = None) -> bool:
    """Whether the values are running totals: as given, as their source or heading states, or by their log odds."""
    words = vocabulary.words_of(heading)
    named = True if words & vocabulary.CUMULATIVE else False if words & vocabulary.NEW else None
    statements = (
        (given, "as asked"),
        (stated, "by its source or another column"),
        (named, "by the column's name"),
    )
    cumulative, reason = next(((bool(said), why) for said, why in statements if said is not None), (odds > 0, ""))
    if (np.isnan(odds) and not reason) or (cumulative and given is None and odds < -3 * CLEAR):
        raise InputError(
            f"{table.name} should hold running totals, {reason or 'by the way they rise'}, but they fall too often or "
            "too far, perhaps to zeros on days without a report. Give --cumulative or --incident."
        )
    if reason and (odds < -CLEAR if cumulative else odds > 2 * CLEAR):
        table.warnings.append(
            f"{table.name} was read as {_READING[cumulative]}, {reason}, but its values look like "
            f"{_READING[not cumulative]}."
        )
    if not reason and abs(odds) >= CLEAR:
        reason = "because they rise so smoothly" if cumulative else "because they do not rise as totals do"
    reading = f"Read as {'cumulative' if cumulative else 'incident'} ({_READING[cumulative]})"
    other = "--incident" if cumulative else "--cumulative"
    table.infer(reading, reason, other if reason else "--cumulative or --incident")
    return cumulative


def odds_over_time(series: Iterable[np.ndarray], heading: str = "", *, is_daily: bool = True) -> float:
    """Log odds that these are running totals: that their rises are more like an epidemic's counts than they are.

    Rising proves little, since new counts also rise for months. But totals rise too smoothly, and hardly ever fall.
    NaN says that they do the one and not the other.
    """
    known = [values[~np.isnan(values)] for values in series]
    if not any(values[:-1].any() for values in known):
        return -CLEAR  # they read the same either way
    moving = [values for values in known if np.count_nonzero(values) >= _FEWEST_VALUES and np.ptp(values)]
    seen, falling = sum(map(np.count_nonzero, moving)), _share_falling(moving)
    changes = np.concatenate([np.zeros(0), *(np.diff(values[values != 0]) for values in moving)])
    falls, gives_back = (changes < 0).sum(), -changes[changes < 0].sum() > 0.3 * changes[changes > 0].sum()
    if falls and falls >= (0.1 if gives_back else 0.25) * len(changes):
        return -4 * CLEAR if seen >= _CONVINCING_VALUES else -CLEAR
    each = [_odds(values) for values in sorted(moving, key=lambda values: -np.abs(values).sum())[:_MOST_SERIES]]
    odds = _OTHER_ODDS if not is_daily else _DAILY_ODDS if seen >= 7 else -1.0
    odds += _CALLED_TOTAL_ODDS * bool(vocabulary.words_of(heading) & vocabulary.TOTAL)
    # The places of one file share their epidemic, so they are not independent witnesses.
    odds += np.sum(each) / np.sqrt(max(len(each), 1))
    if odds > 0 and (falling > 0.1 or sum(values[-1] - values.max() / 2 for values in moving) < 0):
        return np.nan if odds > CLEAR and seen >= _CONVINCING_VALUES else -1.0
    # Only a fall can clearly show new counts. Only a long rise shows totals, once it is too slow to hide falls.
    has_slowed = seen >= _CONVINCING_VALUES and any(values[-1] < _FAST_RISE * values[-8:][0] for values in moving)
    return float(np.clip(odds, -np.inf if falling else 1 - CLEAR, np.inf if has_slowed else CLEAR - 1))


def _share_falling(series: list[np.ndarray]) -> float:
    falls = sum((np.diff(values) < 0).sum() for values in series)
    return falls / max(sum(np.count_nonzero(values[:-1]) for values in series), 1)


def odds_over_reports(entries: Entries) -> float:
    """The same for a date's successive reports: its totals so far are listed by every report, and seldom fall."""
    frame = pd.DataFrame({"value": entries.values, "report": np.unique(entries.reports, return_inverse=True)[1]})
    frame = frame.assign(date=numbered(entries.owners, entries.days)).dropna().sort_values("report", kind="stable")
    dates = frame.groupby("date")
    gaps, final = dates["report"].diff().dropna(), dates["value"].last()[dates.size() > 1].sum()
    is_listed, fallen = len(gaps) and (gaps == 1).mean() > 0.9, -dates["value"].diff().clip(upper=0).sum()
    if not (is_listed and fallen < 0.35 * final):
        return -CLEAR
    return CLEAR if len(gaps) >= _CONVINCING_VALUES and fallen < 0.05 * final else 1.0


def warn_of_odd_ones_out(table: Table, cumulative: bool, series: Mapping[str, np.ndarray]) -> None:
    """One reading holds for a whole table, so name the locations that plainly behave the other way."""
    long = {name: values for name, values in series.items() if (values > 0).sum() >= _CONVINCING_VALUES}
    odd = [name for name, values in long.items() if (_share_falling([values]) >= 0.25) == cumulative]
    odd = odd if cumulative else [name for name in odd[:_MOST_SERIES] if odds_over_time([long[name]]) > 2 * CLEAR]
    if 0 < len(odd) < len(long):
        table.warnings.append(
            f"{table.name} was read as {_READING[cumulative]}, but the values of {quoted(odd)} look like "
            f"{_READING[not cumulative]}. If they are, put them in a file of their own."
        )


def _odds(values: np.ndarray) -> float:
    values = np.trim_zeros(values[~_is_lapse(values)], "f")
    # The last digit that is written stands for one count.
    values = values * next((10**n for n in range(4) if np.allclose(values * 10**n, np.round(values * 10**n))), 1e4)
    rises, odds = np.diff(values, prepend=0), 0.0
    for piece in np.array_split(np.arange(len(values)), -(-len(values) // _MOST_VALUES)):
        # Totals may start from nothing, or hold an unknown past.
        with_past = _log_density(rises[piece[1:]]) + _log_density(np.abs(values[piece[:1]]))
        odds += np.logaddexp(_log_density(rises[piece]), with_past) - np.log(2) - _log_density(values[piece])
        if abs(odds) > 20 * CLEAR:
            break
    return odds


def _log_density(counts: np.ndarray) -> float:
    """Of an epidemic's counts: Poisson and further noise around a smooth curve, and now and then a fault."""
    is_lapse = _is_lapse(counts)
    steps = np.flatnonzero((counts >= 0) & ~is_lapse)
    faults = is_lapse.sum() * np.log(_LAPSE_CHANCE)
    faults += np.log(_REVISION_CHANCE / (np.sqrt(2 * np.pi) * _FIRST_LEVEL * (1 - counts[counts < 0]))).sum()
    logs, bends = np.log(counts[steps] + 0.5), np.maximum(steps[:, None] - np.arange(1, len(counts)), 0)
    line = _FIRST_LEVEL**2 + _FIRST_SLOPE**2 * np.outer(steps, steps)
    covariances = np.array(
        [
            line + drift**2 * (bends @ bends.T) + np.diag(noise**2 + 1 / (counts[steps] + 1))
            for noise, drift in product(_NOISES, _DRIFTS)
        ]
    )
    gaps = logs - logs[:1]
    misfits = np.linalg.solve(covariances, gaps[None, :, None])[..., 0] @ gaps
    densities = -(misfits + np.linalg.slogdet(2 * np.pi * covariances)[1]) / 2
    return float(np.logaddexp.reduce(densities) - np.log(len(densities)) - logs.sum() + faults)


def _is_lapse(values: np.ndarray) -> np.ndarray:
    """Zeros among large values are days without a report."""
    return (values == 0) & ((values > _FEW).sum() > np.count_nonzero(values) / 2)
