"""Judgements on a table as a whole: are its dates plausible, and are its counts running totals?"""

from collections.abc import Mapping, Sequence

import numpy as np
import pandas as pd

from epijax.data.files import limits
from epijax.data.files.formats import too_large
from epijax.data.files.text import quoted
from epijax.data.tables import vocabulary
from epijax.data.tables.observations import Observations, judge_cumulative
from epijax.data.tables.table import Table
from epijax.errors import InputError

_READING = {True: "running totals", False: "new counts"}
_OTHER_OPTION = {True: "--incident", False: "--cumulative"}
_STRAY_GAP_DAYS = 200
_CONVINCING_VALUES = 20


def refuse_stray_dates(table: Table, days: np.ndarray, rows: pd.Index | None) -> None:
    """Refuse a date or two far from all others, which is what a mistyped year looks like.

    `rows` has the row number of each of `days`, or is None if they head columns.
    """
    distinct = np.unique(days)
    gaps = np.diff(distinct).astype(int)
    if len(gaps) < 5:
        return
    for at in np.flatnonzero(gaps > max(_STRAY_GAP_DAYS, 20 * np.median(gaps))):
        if at < 2 or at >= len(gaps) - 2:
            stray = distinct[at if at < 2 else at + 1]
            where = "The header" if rows is None else f"Row {rows[int(np.argmax(days == stray))]}"
            raise InputError(
                f"{where} of {table.name} has the date {stray}, {gaps[at]:,} days from the rest. "
                "If its year is mistyped, correct it; otherwise remove it."
            )


def refuse_too_many_days(table: Table, days: np.ndarray, locations: int) -> None:
    length = int((days.max() - days.min()).astype(int)) + 1
    if length > limits.YEARS * 366:
        raise too_large(table.name, f"runs from {days.min()} to {days.max()}, over", limits.YEARS, "years")
    if length * locations > limits.CELLS:
        raise too_large(table.name, f"has {locations:,} locations on {length:,} days, over", limits.CELLS, "counts")


def decide_cumulative(
    table: Table, observations: Sequence[Observations], column: str, *, given: bool | None, published: bool | None
) -> bool:
    """Whether the values are running totals: as given, as published, as named, or as they behave."""
    verdict = judge_cumulative(observations)
    is_long = sum(np.count_nonzero(each.values > 0) for each in observations) >= _CONVINCING_VALUES
    has_lapses = verdict == "new" and _are_totals_between_zeros(observations)
    falls = verdict == "new" and is_long and not has_lapses
    words = vocabulary.words_of(column)
    named = True if words & vocabulary.CUMULATIVE else False if words & vocabulary.NEW else None
    if given is not None:
        cumulative, reason = given, "as asked"
    elif published is not None:
        cumulative, reason = published, "as published"
    elif named is not None:
        cumulative, reason = named, "by the column's name"
    elif has_lapses:
        raise InputError(
            f"{table.name} seems to hold running totals with zeros on days without a report. Give --cumulative "
            "to take those zeros as unknown, or --incident if the values are new counts."
        )
    elif verdict == "unclear":
        raise InputError(
            f"Cannot tell whether {table.name} holds running totals or new counts: its values mostly rise, "
            "but fall too often or too far for revisions. Give --cumulative or --incident."
        )
    elif verdict == "too short":
        cumulative, reason = bool(words & vocabulary.TOTAL), "for want of evidence"
        table.warnings.append(
            f"{table.name} has too few changes to tell running totals from new counts, and was read as "
            f"{_READING[cumulative]}. Give --cumulative or --incident."
        )
    else:
        cumulative = verdict == "cumulative"
        reason = "because they hardly ever fall" if cumulative else "because they do not keep rising"
        if cumulative and not is_long:
            table.warnings.append(
                f"{table.name} was read as running totals because its few values rise. If they are new "
                "counts, give --incident."
            )
    if cumulative and falls and given is None:
        raise InputError(
            f"{table.name} should hold running totals, {reason}, but its values often fall. Give --incident "
            "if they are new counts, or --cumulative to read them as totals all the same."
        )
    if (cumulative and falls) or (not cumulative and verdict == "cumulative"):
        table.warnings.append(
            f"{table.name} was read as {_READING[cumulative]}, {reason}, but its values look like "
            f"{_READING[not cumulative]}."
        )
    override = "" if given is not None else f"; {_OTHER_OPTION[cumulative]} overrides"
    table.notes.append(
        f"Read as {'cumulative' if cumulative else 'incident'} ({_READING[cumulative]}), {reason}{override}."
    )
    return cumulative


def warn_of_odd_ones_out(table: Table, cumulative: bool, observations: Mapping[str, Observations]) -> None:
    """One reading holds for a whole table, so name the locations that plainly behave the other way."""
    other = "new" if cumulative else "cumulative"
    long = {
        name: each for name, each in observations.items() if np.count_nonzero(each.values > 0) >= _CONVINCING_VALUES
    }
    odd = [name for name, each in long.items() if judge_cumulative([each]) == other]
    if 0 < len(odd) < len(long):
        table.warnings.append(
            f"{table.name} was read as {_READING[cumulative]}, but the values of {quoted(odd)} look like "
            f"{_READING[not cumulative]}. If they are, put them in a file of their own."
        )


def _are_totals_between_zeros(observations: Sequence[Observations]) -> bool:
    positive = [Observations(each.days[each.values > 0], each.values[each.values > 0]) for each in observations]
    rises = max(int((np.diff(each.values) > 0).sum()) for each in positive)
    return rises >= _CONVINCING_VALUES and judge_cumulative(positive) == "cumulative"


def warn_if_contradicted(table: Table, cumulative: bool, uncut: Sequence[Observations]) -> None:
    """The rows after the end never decide how the earlier ones are read, but they may show a mistake."""
    if judge_cumulative(uncut) == ("new" if cumulative else "cumulative"):
        table.warnings.append(
            f"Up to the end date {table.name} was read as {_READING[cumulative]}, but as a whole it looks "
            f"like {_READING[not cumulative]}. If so, the counts read are wrong: give "
            f"{_OTHER_OPTION[cumulative]}."
        )
