"""From parsed tables to Counts: the locations asked for, with their populations, in any vintage."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import partial

import numpy as np
import pandas as pd

from epijax.data.counts import Counts
from epijax.data.dataset import Dataset
from epijax.data.files.text import counted, fold, quoted
from epijax.data.places import populations
from epijax.data.places.names import Gazetteer, Place
from epijax.data.series import mended_until, to_series
from epijax.data.tables.options import Options
from epijax.data.tables.table import Table
from epijax.errors import InputError, suggest

_MOST_REPAIRS_SHOWN = 10


@dataclass(frozen=True, eq=False)
class Selection:
    """The user's choice of locations, groups and populations. A file of `people` may name other places too."""

    options: Options
    given: float | dict[str, float] | None = None
    people: Table | None = None

    @classmethod
    def of(cls, options: Options) -> "Selection":
        given = options.population
        return cls(options) if given is None else cls(options, *populations.given_populations(given, options.encoding))

    def choose(self, places: list[Place], warnings: list[str]) -> dict[str, Place]:
        given, wanted = self.given, self.options.locations
        if not isinstance(given, dict):
            chosen = Gazetteer(places, self.options.groups).choose(wanted)
            if given is not None and len(chosen) > 1:
                raise InputError(
                    f"One population was given for {len(chosen):,} locations. Choose one with --location, or "
                    "give a file with the columns location and population."
                )
            return {name: replace(place, population=given or place.population) for name, place in chosen.items()}
        # Members get theirs before a group sums them; then a group may have its own.
        blank = populations.apply_given([replace(place, population=None) for place in places], given)
        chosen = Gazetteer(populations.apply_given(places, given), self.options.groups).choose(wanted)
        chosen = {n: populations.apply_given([p], given)[0] if p.members else p for n, p in chosen.items()}
        if not any(place.population for place in blank) and not set(given) & set(chosen):
            example = next(iter(given), "")
            raise InputError(
                f"None of the populations is for a location in the data; the first is for {example!r}. "
                f"{suggest(example, [place.name for place in places] + list(chosen))}"
            )
        if lacking := [name for name, place in chosen.items() if place.population is None]:
            warnings.append(f"No population was given for {quoted(lacking)}.")
        if self.people is None:
            known = {fold(spelling) for place in (*places, *chosen.values()) for spelling in place.spellings()}
            if unused := sorted(name for name in given if fold(name) not in known):
                warnings.append(f"The populations of {quoted(unused)} match no location and were not used.")
        return chosen


def counts_of(files: list[Dataset], selection: Selection, blank: Counts, as_of: pd.Timestamp | None = None) -> Counts:
    """`blank` has the measure, inputs and warnings of all vintages. Counts keep these arguments, for `as_of`."""
    files = files if as_of is None else [file.as_of(np.datetime64(as_of.date())) for file in files]
    start, end = selection.options.start, selection.options.end
    places = [place for file in files for place in file.places]
    found = [*blank.warnings, *(warning for file in files for warning in file.warnings)]
    chosen = selection.choose(places, found)
    ends = [place.observations.days[-1] for place in places if len(place.observations.days)]
    if not ends:
        raise InputError("The data have no complete count by that date. Give a later --end or --as-of.")
    if start is not None and max(ends) < start:
        raise InputError(f"The data end before the start, {start}. Give an earlier --start.")
    shared, last = tuple(dict.fromkeys(found)), max(ends) if end is None else end
    series = {name: to_series(name, place, start, shared, pd.Timestamp(last)) for name, place in chosen.items()}
    notes = tuple(note for file in files for note in file.describe())
    target, *others = {file.layout.target for file in files}
    warnings = (*shared, *_repairs(chosen, last))
    counts = replace(blank, series=series, notes=notes, warnings=warnings, target="" if others else target)
    vintages = [file.vintages for file in files]
    if not all(map(len, vintages)):
        return counts
    dates = pd.DatetimeIndex(np.unique(np.concatenate(vintages))).as_unit("ns")
    dates = dates[dates >= max(own[0] for own in vintages)]
    return replace(counts, vintages=tuple(dates), _recall=partial(counts_of, files, selection, blank))


def _repairs(chosen: Mapping[str, Place], last: np.datetime64) -> list[str]:
    """What changed the total of one location: its own notes say so, but a user may not read them all."""
    repairs = [
        f"{name}: {note}"
        for name, place in chosen.items()
        for note in (*mended_until(place, last)[1], *(n for n in place.notes if n.startswith("Left out")))
    ]
    more = len(repairs) - _MOST_REPAIRS_SHOWN
    rest = [f"`epijax inspect` lists {counted(more, 'more such change')}."] if more > 0 else []
    return repairs[:_MOST_REPAIRS_SHOWN] + rest
