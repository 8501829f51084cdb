"""From the observations of each row label to places, each the sum of its parts and strata."""

import re
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import pandas as pd

from epijax.data.files.text import counted, fold
from epijax.data.places.names import Place
from epijax.data.places.us_states import find_state
from epijax.data.tables import vocabulary
from epijax.data.tables.layouts import Layout
from epijax.data.tables.locations import joined_names
from epijax.data.tables.observations import Observations
from epijax.data.tables.omissions import Account
from epijax.data.tables.publishers import COUNTRY, US_COUNTY, US_STATE
from epijax.data.tables.strata import add_up, find_totals, sum_parts


class _Row(NamedTuple):
    """One owner's labels in each division, and its counts as if they were its whole location's."""

    divisions: tuple[str, ...]
    place: Place


def assemble(
    layout: Layout, labels: pd.DataFrame, series: Sequence[Observations], source: str, account: Account
) -> list[Place]:
    """A place for each location and for each of its parts. Those that are `listed` hold each count once."""
    by_location: dict[tuple[str, ...], list[_Row]] = defaultdict(list)
    kind = _kind(layout, labels["location"].unique().tolist(), is_coded=bool((labels["code"] != "").any()))
    for label, own in zip(labels.to_dict("records"), series, strict=True):
        name, people = label["location"], label["population"] if label["population"] > 0 else None
        fips = re.fullmatch(r"(\d{1,5})(?:\.0+)?", label["code"]) if layout.publisher else None
        is_nation = fold(name) in vocabulary.UNITED_STATES and kind == US_STATE
        place = Place(name, own, source, COUNTRY if is_nation else kind, people, aliases=label["aliases"])
        place = replace(place, code=fips[1].zfill(5) if fips else label["code"], found_by_code=not layout.publisher)
        by_location[name, *(label["divisions"] if layout.keys.apart else ())].append(_Row(label["divisions"], place))
    summer = _Summer(layout, [row for rows in by_location.values() for row in rows])
    places = []
    for (location, *stratum), rows in by_location.items():
        place = rows[0].place
        if stratum and (name := joined_names([location, *stratum] if layout.keys.location else stratum)) != location:
            place = replace(place, name=name, kind="", within=location, aliases=tuple(stratum))
        places += _with_parts(rows, summer, layout, account) if layout.keys.divisions and not stratum else [place]
    places = [place if len(place.observations.days) else replace(place, listed=False) for place in places]
    if layout.wide and len(places) > 1 and fold((last := places[-1]).name) in vocabulary.TOTAL:
        account.leave_out(last.observations.amount, f"in the last row, {last.name!r}, unless it is asked for")
        places[-1] = replace(last, listed=False)
    return places


def _with_parts(rows: list[_Row], summer: "_Summer", layout: Layout, account: Account) -> list[Place]:
    lists_parts, column = layout.keys.lists_parts, layout.keys.divisions[0]
    parts = summer.parts(rows, 0, account)
    if list(parts) == [""]:
        return [parts[""]]
    # Where the parts are what is read, the sum's troubles concern only those who ask for it.
    own = Account(layout.table.name)
    whole, used = summer.total(parts, 0, own if lists_parts else account)
    kind = US_COUNTY if whole.kind == US_STATE else ""
    for label in filter(None, parts):
        part = replace(parts[label], name=f"{label}, {whole.name}", kind=kind, within=whole.name, aliases=(label,))
        parts[label] = replace(part, listed=lists_parts, found_by_code=part.found_by_code or kind == US_COUNTY)
    whole = replace(
        whole,
        population=None if layout.publisher else whole.population,
        code="",
        members=tuple(parts[label] for label in used),
        listed=not lists_parts,
        notes=(f"The sum of {counted(len(used), 'row')} of {column!r}.", *own.warnings()),
    )
    if lists_parts and "" in parts:
        account.leave_out(parts[""].observations.amount, f"with no name in {column!r}")
    return [whole, *(place for label, place in parts.items() if label)]


class _Summer:
    """Sums over one division at a time, from the last, so that totals of any of them can be told."""

    def __init__(self, layout: Layout, rows: list[_Row]) -> None:
        self._columns = layout.keys.divisions
        # A stratum is a total in every location or in none, and small locations alone could not show which.
        self._of_strata: dict[int, list[str]] = {}
        for depth, column in enumerate(self._columns):
            if not layout.publisher and not vocabulary.words_of(column) & vocabulary.PLACE:
                pooled = {
                    label: add_up([row.place.observations for row in alike], column, Account(""))
                    for label, alike in _grouped(rows, depth).items()
                }
                self._of_strata[depth] = find_totals(pooled, column, "", Account(""))

    def parts(self, rows: list[_Row], depth: int, account: Account) -> dict[str, Place]:
        """The rows by their label in one division, each summed over the later divisions."""
        if depth == len(self._columns) - 1:
            return {row.divisions[depth]: row.place for row in rows}
        return {
            label: self.total(self.parts(alike, depth + 1, account), depth + 1, account)[0]
            for label, alike in _grouped(rows, depth).items()
        }

    def total(self, parts: dict[str, Place], depth: int, account: Account) -> tuple[Place, list[str]]:
        column, series = self._columns[depth], {label: place.observations for label, place in parts.items()}
        totals = self._of_strata.get(depth) or find_totals(series, column, next(iter(parts.values())).name, account)
        observations, used = sum_parts(series, column, totals, account)
        people = [parts[label].population or 0 for label in used]
        # Files repeat a location's population in the row of each of its strata.
        population = people[0] if len(set(people)) == 1 and depth in self._of_strata else sum(people)
        return replace(parts[used[0]], observations=observations, population=population if all(people) else None), used


def _grouped(rows: list[_Row], depth: int) -> dict[str, list[_Row]]:
    groups = defaultdict(list)
    for row in rows:
        groups[row.divisions[depth]].append(row)
    return groups


def _kind(layout: Layout, names: list[str], *, is_coded: bool) -> str:
    """What the locations are. Only clear evidence counts, as it decides where populations are looked up."""
    location = layout.keys.location
    if layout.publisher and location == layout.table.find(layout.publisher.location or ""):
        return layout.publisher.kind
    words = vocabulary.words_of(location or "")
    if words & vocabulary.COUNTRY:
        return COUNTRY
    names = [name for name in names if fold(name) not in vocabulary.TOTAL | vocabulary.UNITED_STATES]
    states = sum(find_state(name) is not None for name in names)
    is_named = words & vocabulary.STATE or is_coded
    # Brazil and Australia have states called PA and WA too. JHU lists cruise ships among the states.
    is_clear = len(names) >= 5 or (is_named and all(len(name) > 2 for name in names))
    return US_STATE if is_clear and states >= 0.9 * len(names) and (names or is_named) else ""
