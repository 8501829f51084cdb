"""Finding the forecast's locations in the data that it is scored against."""

from collections.abc import Iterable, Mapping
from dataclasses import replace
from typing import Any

import pandas as pd

from epijax.data import Counts, Series
from epijax.data.places.us_states import State, find_state
from epijax.data.units import Unit
from epijax.errors import InputError

# Sources differ a little on the population of one place; beyond this factor they mean different places.
_SAME_PLACE = 1.25


def require_counts(what: str, counts: object) -> None:
    if not isinstance(counts, Counts):
        raise InputError(f"{what} is a {type(counts).__name__}; give what epijax.read returns.")


def state_named(name: str) -> State | None:
    return find_state(name.removesuffix(" (US state)"))


def counterparts(names: Iterable[str], other: Counts) -> dict[str, Series]:
    """The other data's series of each location that has one. A state may go by its code or by its name."""
    known: dict[Any, Series] = {state: series for name, series in other.items() if (state := state_named(name))}
    known |= {series.code: series for series in other.values() if series.code} | dict(other.series)
    return {name: series for name in names if (series := known.get(name) or known.get(state_named(name)))}


def matched(populations: Mapping[str, float | None], truth: Counts, settings: Mapping[str, Any]) -> dict[str, Series]:
    """The later series of each location that has one.

    A share or a level is divided among its days, so that a week's sum is its mean.
    """
    require_counts("truth", truth)
    measure, unit = settings["measure"], settings.get("unit", "count")
    if str(truth.unit) != unit:
        raise InputError(f"The forecast's unit is {unit}, but that of the later data is {truth.unit}. Give the same.")
    if truth.measure != measure and "counts" not in (truth.measure, measure):
        raise InputError(
            f"The forecast is of {measure}, but the later data are {truth.measure}. Read them with measure={measure!r}."
        )
    found = {}
    for name, later in counterparts(populations, truth).items():
        people = populations[name]
        ratio = later.population / people if later.population and people and pd.notna(people) else 1
        if not 1 / _SAME_PLACE <= ratio <= _SAME_PLACE:
            raise InputError(
                f"{name} was forecast with {people:,.0f} people, but {later.location} in the later "
                f"data has {later.population:,.0f}, so it is another place. Give data for the same place, leave it "
                "out with locations=, or correct its population= in epijax.read."
            )
        parts = later.new * later.span / 7
        found[name] = later if later.unit.is_total else replace(later, new=parts, reported=parts, unit=Unit("rate"))
    return found
