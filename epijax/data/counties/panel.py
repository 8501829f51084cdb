"""A daily panel of counties, and the checks that every way of building one goes through."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np
import pandas as pd

from epijax.data.files.text import counted, fold
from epijax.errors import InputError, suggest

COUNTS = ("cases", "deaths")
SERIES = (*COUNTS, "activity", "output")
ORDERS = ("school_closure", "takeout_only", "stay_at_home")
FEWEST_DAYS = 28
# Activity or output outside this range is a fault in the data. Noise can take an index a little below zero.
_LOWEST_INDEX, _HIGHEST_INDEX = -1.0, 3.0
_CASES_THAT_IMPLY_DEATHS = 1000
_LARGEST_START = 1e-4  # share of people reported ill on or before the first day of an outbreak's sample


@dataclass(frozen=True, eq=False, repr=False)
class CountyPanel:
    """Arrays shaped (date, county), NaN where missing.

    `counties` has columns county (a unique label), name, state and population. `cases` and `deaths` are new
    counts, which corrections can make negative. `activity` and `output` are 1 when normal; `output` is a mean
    over the last `output_window` days. `orders` is 0 for none, else 1 to 3 for the strictest of ORDERS in force.
    """

    counties: pd.DataFrame
    dates: pd.DatetimeIndex
    cases: np.ndarray
    deaths: np.ndarray
    activity: np.ndarray
    output: np.ndarray
    orders: np.ndarray
    output_window: int = 1
    simulated: bool = False
    inputs: Mapping[str, str] = field(default_factory=dict)
    warnings: tuple[str, ...] = ()
    credit: str = ""

    @property
    def population(self) -> np.ndarray:
        return self.counties["population"].to_numpy(float)

    @property
    def coverage(self) -> pd.DataFrame:
        """For each series: counties with any data, and county-days used, missing and negative."""
        rows = []
        for name in SERIES:
            used, missing = self.usable(name), np.isnan(getattr(self, name))
            negative = ~used & ~missing
            rows.append((name, used.any(axis=0).sum(), used.sum(), missing.sum(), negative.sum()))
        return pd.DataFrame(rows, columns=["series", "counties", "days_used", "days_missing", "days_negative"])

    def usable(self, series: str) -> np.ndarray:
        """Where a series is known, and is not a negative count."""
        values = getattr(self, series)
        return values >= 0 if series in COUNTS else np.isfinite(values)

    def to_frame(self) -> pd.DataFrame:
        """The panel as the long table that `read` takes."""
        frame = self.counties.merge(pd.DataFrame({"date": self.dates}), how="cross")
        return frame.assign(**{name: getattr(self, name).T.ravel() for name in (*SERIES, "orders")})

    def __repr__(self) -> str:
        kind = "simulated counties" if self.simulated else "counties"
        head = f"{len(self.counties):,} {kind}, {self.dates[0]:%Y-%m-%d} to {self.dates[-1]:%Y-%m-%d}"
        lines = [head, self.coverage.to_string(index=False), *(f"Warning: {text}" for text in self.warnings)]
        return "\n".join(lines)


class Reading(NamedTuple):
    """A whole source, with what `select` needs to judge any part of it. Arrays are shaped (date, county)."""

    panel: CountyPanel
    total_cases: np.ndarray  # includes cases that cannot be given a day
    open_ended: np.ndarray  # where the order in force has a start but no rollback


def select(
    reading: Reading,
    start: pd.Timestamp | None,
    end: pd.Timestamp | None,
    min_population: float,
    locations: Sequence[str] | None,
) -> CountyPanel:
    """The chosen dates and counties, with what cannot be data made missing and reported."""
    panel = reading.panel
    first, last = panel.dates[0], panel.dates[-1]
    days = np.asarray((panel.dates >= (start or first)) & (panel.dates <= (end or last)))
    if days.sum() < FEWEST_DAYS:
        raise InputError(
            f"The sample has {counted(int(days.sum()), 'day')}, and the model needs at least {FEWEST_DAYS}. "
            f"The data run from {first:%Y-%m-%d} to {last:%Y-%m-%d}; check start and end."
        )
    keep = _named(panel.counties, locations) & (panel.population >= min_population)
    if not keep.any():
        raise InputError(f"No county chosen has {min_population:,.0f} people or more. Lower min_population.")

    warnings = list(panel.warnings)
    if (start or first) < first or (end or last) > last:
        warnings.append(f"The data run only from {first:%Y-%m-%d} to {last:%Y-%m-%d}; the sample is cut to that.")
    early = pd.DataFrame(reading.total_cases[: days.argmax() + 1, keep]).ffill().iloc[-1].sum()
    if early > _LARGEST_START * panel.population[keep].sum():
        warnings.append(
            f"{early:,.0f} cases were reported by the first day. The model starts with everyone susceptible, "
            "so it needs a sample that begins before the outbreak."
        )
    arrays = {name: getattr(panel, name)[days][:, keep] for name in (*SERIES, "orders")}
    counties = panel.counties[keep].reset_index(drop=True)
    warnings += _blank_unreported(counties, arrays["cases"], arrays["deaths"])
    for name in ("activity", "output"):
        warnings += _blank_outliers(name, arrays[name])
    warnings += _never_lifted(counties, arrays["orders"][-1] * reading.open_ended[days][-1, keep])
    chosen = replace(panel, counties=counties, dates=panel.dates[days], **arrays)
    return replace(chosen, warnings=(*warnings, *_gaps(chosen)))


def is_grave(warning: str) -> bool:
    """Whether a warning about the data undermines a whole fit, instead of noting what it leaves out."""
    return any(words in warning for words in ("before the outbreak", "too late", "running totals", "none are assumed"))


def some(names: Sequence[str] | pd.Series) -> str:
    """The first few names, for a message."""
    return "; ".join(list(names)[:6]) + (f"; and {len(names) - 6} more" if len(names) > 6 else "")


def by_state(counties: pd.DataFrame) -> str:
    """Every state with its number of these counties, for a message; their names if a state is unknown."""
    if (counties["state"] == "").any():
        return some(counties["name"])
    return ", ".join(f"{state} ({number})" for state, number in counties.groupby("state").size().items())


def _never_lifted(counties: pd.DataFrame, last_orders: np.ndarray) -> list[str]:
    return [
        f"No rollback date is given for {name}, so it counts as in force to the last day, though it may have "
        f"ended. Counties affected: {by_state(counties[last_orders == order])}."
        for order, name in enumerate(ORDERS, 1)
        if (last_orders == order).any()
    ]


def _named(counties: pd.DataFrame, locations: Sequence[str] | None) -> np.ndarray:
    if not locations:
        return np.ones(len(counties), bool)
    labels = counties[["county", "name", "state"]]
    folded, wanted = labels.map(fold), [locations] if isinstance(locations, str) else locations
    for location in wanted:
        if fold(str(location)) not in folded.to_numpy():
            raise InputError(f"No county or state is called {location!r}. {suggest(location, labels.stack().unique())}")
    return folded.isin([fold(str(location)) for location in wanted]).any(axis=1).to_numpy()


def _blank_unreported(counties: pd.DataFrame, cases: np.ndarray, deaths: np.ndarray) -> Iterator[str]:
    """Publishers write zeros for counties whose counts they file elsewhere. Changes the arrays in place."""
    if not (cases > 0).any():
        raise InputError(
            "The sample has no day with a known, positive count of new cases, so no outbreak can start. "
            "The model needs daily counts; check the cases, start and end."
        )
    totals = pd.DataFrame({"cases": np.nansum(cases, axis=0), "deaths": np.nansum(deaths, axis=0)})
    silent = (totals <= 0).all(axis=1).to_numpy()
    if silent.any():
        cases[:, silent] = deaths[:, silent] = np.nan
        names = some(counties.loc[silent, "name"])
        yield f"Cases and deaths count as missing where a county has a total of zero for both: {names}."
    in_state = totals.groupby(counties["state"]).transform("sum")
    deathless = ((in_state["deaths"] <= 0) & (in_state["cases"] >= _CASES_THAT_IMPLY_DEATHS)).to_numpy()
    deathless = deathless & np.isfinite(deaths).any(axis=0)
    if deathless.any():
        deaths[:, deathless] = np.nan
        states = f"a state's counties have {_CASES_THAT_IMPLY_DEATHS:,} cases or more and no death"
        yield f"Deaths count as missing where {states}: {some(counties.loc[deathless, 'name'])}."


def _blank_outliers(name: str, values: np.ndarray) -> Iterator[str]:
    """Changes `values` in place."""
    known = values[np.isfinite(values)]
    outside = (values <= _LOWEST_INDEX) | (values > _HIGHEST_INDEX)
    if known.size and (outside.sum() > known.size / 5 or np.quantile(known, 0.95) < 0.3):
        raise InputError(
            f"{name} runs from {known.min():g} to {known.max():g}, but must be 1 when normal. "
            "Divide an index by 100, or add 1 to a fractional change."
        )
    values[outside] = np.nan
    if count := int(outside.sum()):
        yield f"Left out {counted(count, 'value')} of {name} outside {_LOWEST_INDEX:g} to {_HIGHEST_INDEX:g}."


def _gaps(panel: CountyPanel) -> Iterator[str]:
    for name, counties, _, missing, negative in panel.coverage.itertuples(index=False):
        absent = len(panel.counties) - counties
        gaps = {
            "counties with no data": absent,
            "other county-days missing": missing - absent * len(panel.dates),
            "negative counts": negative,
        }
        if not counties:
            yield f"There are no data on {name}, so what only they measure rests on the priors."
        elif problems := "; ".join(f"{text}: {number:,}" for text, number in gaps.items() if number):
            yield f"The fit leaves out gaps in {name} ({problems})."
