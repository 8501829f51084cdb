"""Which columns tell apart the rows of one date: locations, their parts, and strata such as age and sex."""

from collections.abc import Sequence
from functools import partial
from typing import NamedTuple

import numpy as np
import pandas as pd

from epijax.data.files.text import fold, quoted
from epijax.data.tables import vocabulary
from epijax.data.tables.columns import cannot_tell
from epijax.data.tables.table import Table
from epijax.data.tables.vocabulary import words_of
from epijax.errors import InputError

NO_COLUMN = "none"
_MOST_NUMBERED_STRATA = 12


class Keys(NamedTuple):
    """Each location is the sum over `divisions`. With `lists_parts`, the first of those is read in its place.

    With `apart`, nothing is summed, and each stratum is a location.
    """

    location: str | None = None
    divisions: tuple[str, ...] = ()
    lists_parts: bool = False
    apart: bool = False


def numbered(*keys: pd.Series | np.ndarray) -> np.ndarray:
    """A number for each combination, in order of appearance."""
    numbers = np.zeros(len(keys[0]), int)
    for key in keys:
        codes, distinct = pd.factorize(key.astype(int) if isinstance(key, np.ndarray) else key)
        numbers = pd.factorize(numbers * len(distinct) + codes)[0]
    return numbers


class _Rows(NamedTuple):
    """Counts how many rows a set of columns tells apart, given each row's slot: its date and vintage."""

    table: Table
    slots: np.ndarray

    def distinct(self, *columns: str) -> int:
        return int(numbered(self.slots, *(self.table.cells[column] for column in columns)).max()) + 1

    def levels(self, column: str) -> int:
        return self.table.cells[column].nunique()

    def dividing(self, fixed: list[str], candidates: list[str]) -> list[str]:
        """Those candidates that each tell more rows apart than the columns before them."""
        found: list[str] = []
        count = self.distinct(*fixed)
        for column in candidates:
            if count < len(self.slots) and (more := self.distinct(*fixed, *found, column)) > count:
                found, count = [*found, column], more
        return found


def choose_locations(
    table: Table, slots: np.ndarray, taken: set[str], given: str | None, *, wide: bool = False, apart: bool = False
) -> Keys:
    """`slots` number the rows' dates. Strata that are to be kept `apart` need not be of a kind that adds up."""
    free = [column for column in table.columns if column not in taken]
    texts = [c for c in free if table.kind(c) == "text" or _is_named_place(table, c)]
    codes = [column for column in free if words_of(column) & vocabulary.CODE]
    places = place_columns(table, taken)
    strata = [c for c in free if words_of(c) & vocabulary.STRATUM and not words_of(c) & vocabulary.DERIVED]
    strata = [column for column in strata if not vocabulary.measure_named(column)]
    rows = _Rows(table, slots)
    fixed = list(filter(None, [named_location(table, given)]))
    # Repeated rows are a fault to be named later; here they must not disqualify the right column.
    every = rows.distinct(*{*texts, *codes, *strata, *fixed})
    if given is not None:
        divisions = rows.dividing(fixed, sorted(places, key=rows.levels) + strata)
        # A remark or a row number that sets repeated rows apart does not make them parts to be summed.
        if rows.distinct(*fixed, *divisions) < 0.9 * every:
            others = [column for column in texts + codes if wide or rows.levels(column) <= len(slots) / 2]
            divisions += rows.dividing(fixed + divisions, others)
        if rows.distinct(*fixed, *divisions) < 0.75 * len(slots):
            numeric = [c for c in free if table.kind(c) == "number" and not vocabulary.measure_named(c)]
            found = rows.dividing(fixed + divisions, [c for c in numeric if rows.levels(c) <= _MOST_NUMBERED_STRATA])
            divisions += found if rows.distinct(*fixed, *divisions, *found) == len(slots) else []
        _refuse_to_sum(table, divisions, texts)
        return Keys(fixed[0] if fixed else None, tuple(divisions))
    labels = [c for c in free if c in strata or c in texts or words_of(c) & {"group", "stratum", "strata"}]
    strata = rows.dividing(places, labels if apart else strata)
    if apart and strata and not places:
        return Keys(strata[0], tuple(strata[1:]))
    if len(strata) == 1 and not places:
        strata = []  # with nothing else to tell the rows apart, each age group is a location
    texts = [column for column in texts if column not in strata and not _is_place_level(column)]
    codes = [column for column in codes if column not in strata]
    if rows.distinct(*strata) >= (every if wide else 0.9 * every):
        # With one row a date, only a column whose name says so is taken for locations.
        named = [c for c in places if (table.cells[c] != "").all() and not words_of(c) & vocabulary.CODE]
        named.sort(key=lambda column: not _names_a_place(column))
        return Keys(next(iter(named or (texts if wide else [])), None), tuple(strata))
    location, *part = _telling(table, rows, strata, (places, texts, codes), every)
    _refuse_to_sum(table, [] if apart else strata, texts)
    return Keys(location, (*part, *strata), bool(part) and bool((table.cells[part[0]] != "").all()))


def _telling(table: Table, rows: _Rows, strata: list[str], groups: tuple[list[str], ...], every: int) -> list[str]:
    """The column that tells the rows apart, or a column of places and one of their parts that do together."""
    distinct = partial(rows.distinct, *strata)
    places, texts, codes = groups
    for group in groups:
        telling = [c for c in group if (table.cells[c] != "").mean() > 0.9 and distinct(c) >= every]
        telling = [column for column in telling if not words_of(column) & vocabulary.CODE] or telling
        if telling and all(distinct(telling[0], c) == distinct(c) for c in telling):
            if len({rows.levels(column) for column in telling}) == 1:
                return [max(telling, key=lambda c: (_names_a_place(c), table.cells[c].head(1000).str.len().mean()))]
            if len(named := [column for column in telling if fold(column) in vocabulary.PLACE]) == 1:
                return named
        if group is places and not telling:
            names = [c for c in places if not words_of(c) & vocabulary.CODE] or places
            names.sort(key=lambda c: ((table.cells[c] == "").any(), rows.levels(c)))
            if wholes := [column for column in names[:-1] if distinct(column, names[-1]) >= every]:
                return [wholes[-1], names[-1]]
            if len(names) == 1 and distinct(*names) >= 0.9 * every:
                return names
    more = f"; other rows of the same date are then summed, or all of them with --location-column {NO_COLUMN}"
    raise cannot_tell(table, "locations", list(dict.fromkeys(texts + codes)), "--location-column", more)


def named_location(table: Table, given: str | None) -> str | None:
    """The column that the user named, if any."""
    return None if given is None or (given == NO_COLUMN and not table.find(given)) else table.column(given)


def place_columns(table: Table, taken: set[str]) -> list[str]:
    return [
        column
        for column in table.columns
        if column not in taken and words_of(column) & vocabulary.PLACE and not _is_place_level(column)
        if not words_of(column) & (vocabulary.DATE | vocabulary.STRATUM | vocabulary.MEASURE_LABEL)
        if table.kind(column) == "text" or _is_named_place(table, column)
    ]


def holding(table: Table, columns: list[str], wanted: list[str] | None) -> list[str]:
    """Those columns that have any of the names that were asked for, or all if none has. None unless some were."""
    asked = {fold(name) for name in wanted or ()}
    return [c for c in columns if asked & set(map(fold, table.cells[c].unique()))] or columns * bool(asked)


def joined_names(labels: Sequence[str]) -> str:
    """The name of a stratum that is read apart, such as 'Ohio, 65+'. A location's total has its own name."""
    first, *rest = (label or "unknown" for label in labels)
    return ", ".join([first, *(label for label in rest if not vocabulary.names_total(label))])


def _is_named_place(table: Table, column: str) -> bool:
    """Also true of a column of numbered districts, or of Namibia's NA."""
    return fold(column) in vocabulary.PLACE and bool((table.cells[column] != "").any())


def _is_place_level(column: str) -> bool:
    return bool(words_of(column) & vocabulary.PLACE and words_of(column) & vocabulary.PLACE_LEVEL)


def _names_a_place(column: str) -> bool:
    """True of area_name, which is better than area."""
    return "name" in words_of(column) and len(words_of(column) & vocabulary.PLACE) > 1


def _refuse_to_sum(table: Table, divisions: list[str], texts: list[str]) -> None:
    """Rows may count the same people again: in other units, at another level, or by age and then by sex."""
    others = [column for column in texts if not words_of(column) & (vocabulary.PLACE | vocabulary.AGE)]
    for division in divisions:
        repeating = [c for c in others if not words_of(division) & vocabulary.PLACE and _nests(table, c, division)]
        if words_of(division) & vocabulary.NEVER_SUMMED or _is_place_level(division):
            repeating = [division]
        for column in repeating:
            labels = table.cells[column].unique()
            raise InputError(
                f"The column {column!r} of {table.name} has {quoted(labels)}, whose rows may count the same "
                f"people and are not summed. Choose among them, as with --where '{column}={labels[0]}'."
            )


def _nests(table: Table, outer: str, inner: str) -> bool:
    """Whether `outer` has several kinds of strata, such as Age and Sex, each with labels of its own in `inner`."""
    if outer == inner or table.cells[outer].nunique() > 20:
        return False
    pairs = table.cells[[outer, inner]].drop_duplicates()
    pairs = pairs[[all(label and not vocabulary.names_total(label) for label in pair) for pair in pairs.to_numpy()]]
    own = pairs[~pairs[inner].duplicated(keep=False)]
    return (own[outer].value_counts() >= 2).sum() >= 2 and len(own) >= len(pairs) / 2
