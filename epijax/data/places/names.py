"""Places by name: telling namesakes apart, finding the ones asked for, and summing groups."""

from collections import Counter, defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from epijax.data.files.text import fold, quoted, tidy
from epijax.data.places.us_states import STATES, State, find_state
from epijax.data.tables import vocabulary
from epijax.data.tables.observations import Observations, add
from epijax.data.tables.omissions import figure
from epijax.data.tables.options import names_in
from epijax.data.tables.publishers import COUNTRY, US_COUNTY, US_STATE
from epijax.errors import InputError, suggest

US_STATES = "US states"
FIFTH_DISTRICT = "Fifth District"
_FIFTH_DISTRICT_CODES = ("DC", "MD", "NC", "SC", "VA", "WV")
_LAST_STATE_FIPS = 56
_GROUP = "group"


@dataclass(frozen=True, eq=False)
class Place:
    """A location of one source. Unless `listed`, it is read only when asked for by name.

    `within` names the place that it is a part of, and `members` those that it sums. Its `aliases` find it if
    nothing else has that name.
    """

    name: str
    observations: Observations
    source: str
    kind: str = ""
    population: float | None = None
    code: str = ""
    found_by_code: bool = False
    within: str = ""
    members: tuple["Place", ...] = ()
    listed: bool = True
    notes: tuple[str, ...] = ()
    aliases: tuple[str, ...] = ()

    @property
    def state(self) -> State | None:
        return find_state(self.name) if self.kind == US_STATE else None

    def spellings(self) -> list[str]:
        """Every name that finds this place, its own first."""
        names = [self.name, *((self.state.name, self.state.code) if self.state else ())]
        if self.kind == COUNTRY and fold(self.name) in vocabulary.UNITED_STATES:
            names += ["US", "USA", "United States", "United States of America"]
        tagged = [f"{name} ({tag})" for name in names for tag in (self.kind, self.source) if tag]
        return list(dict.fromkeys(names + tagged + ([self.code] if self.found_by_code and self.code else [])))


class Gazetteer:
    """The places of all sources, and the user's groups of them."""

    def __init__(self, places: Sequence[Place], groups: Mapping[str, Any] | None) -> None:
        if groups is not None and not isinstance(groups, Mapping):
            raise InputError(f"groups is {groups!r}; give a mapping from each group's name to its members.")
        self._places = places
        self._groups = {tidy(str(name)): members for name, members in (groups or {}).items()}
        self._by_spelling: dict[str, dict[Place, str]] = defaultdict(dict)
        for place in places:
            for spelling in place.spellings():
                self._by_spelling[_key(spelling)].setdefault(place, spelling)
        self._labels = _distinct_labels(places)
        for name in self._groups:
            if any(place.listed and place.name == name for place in self._by_spelling.get(_key(name), ())):
                raise InputError(f"The group {name!r} has the name of a location in the data. Rename the group.")

    def choose(self, locations: Sequence[str] | None) -> dict[str, Place]:
        """The places asked for, or else every listed place and every group, by the name to show."""
        if locations is None:
            listed = {self._labels[place]: place for place in self._places if place.listed}
            return listed | {name: self._find(name, ())[1] for name in self._groups}
        return dict(self._find(tidy(name), ()) for name in locations)

    def _find(self, name: str, inside: tuple[str, ...]) -> tuple[str, Place]:
        key = _key(name)
        if group := next((group for group in self._groups if _key(group) == key), None):
            if group in inside:
                raise InputError(f"The group {group!r} contains itself. Remove it from its members.")
            return group, _total(group, self._members(group, (*inside, group)))
        found = self._by_spelling.get(key, {})
        exact = {place: spelling for place, spelling in found.items() if name in (spelling, self._labels[place])}
        found = exact or found or {p: p.name for p in self._places if key in map(_key, p.aliases)}
        if len(found) > 1:
            choices = " or ".join(repr(self._labels[place]) for place in found)
            raise InputError(f"The location {name!r} is ambiguous. Write {choices}.")
        if found:
            ((place, spelling),) = found.items()
            is_own = spelling == place.name or (spelling == place.code and place.kind != US_COUNTY)
            return self._labels[place] if is_own else spelling, place
        return self._built_in(name)

    def _built_in(self, name: str) -> tuple[str, Place]:
        states = [place for place in self._places if place.kind == US_STATE]
        key = fold(name)
        if parts := [place for place in self._places if place.within and fold(place.within) == key]:
            return parts[0].within, _total(parts[0].within, parts)
        if key == fold(FIFTH_DISTRICT):
            label, wanted = FIFTH_DISTRICT, set(_FIFTH_DISTRICT_CODES)
            states = [place for place in states if place.state and place.state.code in wanted]
        elif states and (key == fold(US_STATES) or key in vocabulary.UNITED_STATES):
            label = US_STATES if key == fold(US_STATES) else name.upper() if len(key) <= 3 else "United States"
            wanted = set() if label == US_STATES else {s.code for s in STATES if s.fips <= _LAST_STATE_FIPS}
        else:
            known = [self._labels[place] for place in self._places] + list(self._groups)
            known += [place.state.name for place in states if place.state]
            raise InputError(f"Unknown location {name!r}. {suggest(name, known + [FIFTH_DISTRICT] * bool(states))}")
        if missing := wanted - {place.state.code for place in states if place.state}:
            raise InputError(
                f"{label!r} is a sum of US states, and the data lack {quoted(sorted(missing))}. "
                "Read a source that has them, such as nyt or ctp."
            )
        if len(sources := {place.source for place in states}) > 1:
            raise InputError(
                f"{label!r} is ambiguous, as {quoted(sorted(sources))} each have states. Read one of them."
            )
        return label, _total(label, states)

    def _members(self, group: str, inside: tuple[str, ...]) -> list[Place]:
        definition = self._groups[group]
        if not isinstance(definition, Mapping):
            definition = {"members": definition}
        for key in definition:
            if key not in ("members", "without"):
                raise InputError(f"Unknown key {key!r} in the group {group!r}. {suggest(key, ['members', 'without'])}")

        def expand(key: str) -> list[Place]:
            names = names_in(definition.get(key, ()), f"The group {group!r}")
            found = [self._find(tidy(name), inside)[1] for name in names]
            return [member for place in found for member in (place.members if place.kind == _GROUP else [place])]

        members, without = expand("members"), expand("without")
        if strangers := [place.name for place in dict.fromkeys(without) if place not in members]:
            raise InputError(
                f"The group {group!r} is to be without {quoted(strangers)}, which is not among its members."
            )
        members = [place for place in dict.fromkeys(members) if place not in without]
        if not members:
            raise InputError(f"The group {group!r} has no members. List at least one location.")
        return members


def _key(name: str) -> str:
    return fold(name) or name


def _distinct_labels(places: Sequence[Place]) -> dict[Place, str]:
    """Names as they are, but for namesakes, which gain their kind or else their source."""
    names = Counter(place.name for place in places)
    kinds = Counter((place.name, place.kind) for place in places)
    return {
        place: place.name
        if names[place.name] == 1
        else f"{place.name} ({(kinds[place.name, place.kind] == 1 and place.kind) or place.source})"
        for place in places
    }


def _total(name: str, members: Sequence[Place]) -> Place:
    _refuse_overlap(name, members)
    parts, spans_sources = [place.observations for place in members], len({place.source for place in members}) > 1
    if spans_sources and not all(part.cumulative for part in parts):
        raise InputError(
            f"The group {name!r} spans sources whose counts may cover different days. "
            "Take its members from one source, or from sources of running totals."
        )
    peopled = [place.population for place in members if place.population]
    names = quoted((place.name for place in members), 12)
    if parts[0].unit.is_count:
        total, notes = add(parts), [f"The sum of {len(members)} locations: {names}."]
        total = total.until(min(part.days[-1] for part in parts if len(part.days))) if spans_sources else total
        if abs(lost := sum(part.amount for part in parts) - total.amount) > 1e-6:
            notes.append(f"Left out of the sum: {figure(lost)} on days when a member is unknown.")
    # Files repeat a location's population in the row of each of its strata.
    elif len(peopled) < len(members) or (members[0].within and len(set(peopled)) == 1):
        raise InputError(f"{name!r} is the mean of {names}, which needs the population of each. Give --population.")
    else:
        weights = np.divide(peopled, sum(peopled))
        total = add([replace(part, values=part.values * weight) for part, weight in zip(parts, weights, strict=True)])
        notes = [f"The mean of {names}, weighted by population."]
    # JHU lists cruise ships among the states; they have no residents to add.
    is_lacking = any(not place.population and (place.kind != US_STATE or place.state) for place in members)
    people = sum(peopled) if peopled and not is_lacking else None
    return Place(name, total, members[0].source, _GROUP, people, members=tuple(members), notes=tuple(notes))


def _refuse_overlap(group: str, members: Sequence[Place]) -> None:
    def identity(place: Place) -> tuple[str, str]:
        name = "US" if fold(place.name) in vocabulary.UNITED_STATES else place.name
        return place.state.name if place.state else name, place.kind

    if twice := [name for (name, _), count in Counter(map(identity, members)).items() if count > 1]:
        raise InputError(f"The group {group!r} would count {twice[0]!r} twice. Take it from one source.")
    for whole in members:
        key = fold(whole.name)
        if key in vocabulary.TOTAL | vocabulary.WORLD:
            parts = [place for place in members if place is not whole]
        elif key in vocabulary.REGIONS:
            parts = [place for place in members if fold(place.name) not in vocabulary.REGIONS]
        elif key in vocabulary.UNITED_STATES:
            parts = [place for place in members if place.kind in (US_STATE, US_COUNTY)]
        else:
            parts = [place for place in members if place.within == whole.name]
        if parts:
            raise InputError(
                f"The group {group!r} adds {whole.name!r} to {parts[0].name!r}, which that total may already "
                "include. Remove one of them."
            )
