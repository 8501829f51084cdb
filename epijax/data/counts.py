"""Labelled daily counts: what `epijax.read` returns and every model's `fit` takes."""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from epijax.data.files.text import TEXT, counted
from epijax.data.tables.dates import parse_date
from epijax.data.units import COUNT, Unit
from epijax.errors import InputError, require_choice

_SHOWN_LOCATIONS = 12


@dataclass(frozen=True, eq=False, repr=False)
class Series:
    """One location's counts on consecutive days.

    `new[t]` is the total of the `span[t]` days that end on day t. It is NaN, with a span of 0, on a
    day that is unknown or that belongs to a later total. `reported` is the same but that it keeps
    the zeros of days without a report, and a dip apart from its rebound. `before` were counted before the first day.
    Where the last days are a nowcast's, `eventual` has joint draws of their counts, laid out (draw, day),
    and `new` their medians. `code` is a hub's or a county's code for the location, if the file has one.
    Where `unit` is a share or a level, `new[t]` is the mean of its days, and `cumulative` means nothing.
    """

    location: str
    dates: pd.DatetimeIndex
    new: np.ndarray
    span: np.ndarray
    reported: np.ndarray
    before: float = 0.0
    population: float | None = None
    notes: tuple[str, ...] = ()
    eventual: np.ndarray | None = None
    code: str = ""
    unit: Unit = COUNT
    # Set by `read`. It is no argument, so that a copy made with other counts does not inherit it.
    _reread: Callable[[pd.Timestamp], "Series"] | None = field(default=None, init=False, repr=False)

    @property
    def cumulative(self) -> np.ndarray:
        """Everything reported up to each day."""
        return self.before + np.nancumsum(self.new)

    @property
    def unknown(self) -> np.ndarray:
        """Which days no count covers, neither their own nor a total over several days."""
        begins = np.where(self.span > 0, np.arange(len(self.span)) - self.span + 1, len(self.span))
        return np.minimum.accumulate(begins[::-1])[::-1] > np.arange(len(self.span))

    def until(self, end: Any) -> "Series":
        """The series as it would be read if the data stopped at `end`, reporting rhythm included."""
        last = parse_date(end, "end")
        if self._reread is not None:
            return self._reread(last)
        kept = self.dates <= last
        drawn = 0 if self.eventual is None else self.eventual.shape[1] - int((~kept).sum())
        return replace(
            self,
            dates=self.dates[kept],
            new=self.new[kept],
            span=self.span[kept],
            reported=self.reported[kept],
            eventual=self.eventual[:, :drawn] if self.eventual is not None and drawn > 0 else None,
        )

    def __repr__(self) -> str:
        days = f"{self.dates[0]:%Y-%m-%d} to {self.dates[-1]:%Y-%m-%d}" if len(self.dates) else "no days"
        amount = f"{np.nansum(self.new):,.0f} counted" if self.unit.is_count else self.unit.label("values")
        return "\n".join([f"{self.location}: {amount}, {days}", *self.notes])


@dataclass(frozen=True, eq=False, repr=False)
class Counts(Mapping[str, Series]):
    """Series by location, with what they measure and the SHA-256 of each input by file name.

    `notes` says how the inputs were understood, and `warnings` what was guessed or left out.
    `vintages` are the dates on which the data were published, if the files hold them. `target` is what the
    rows that were read call their measure, such as a hub's "wk inc flu hosp", if they do.
    """

    series: Mapping[str, Series]
    measure: str
    inputs: Mapping[str, str]
    notes: tuple[str, ...] = ()
    warnings: tuple[str, ...] = ()
    vintages: tuple[pd.Timestamp, ...] = ()
    target: str = ""
    _recall: Callable[[pd.Timestamp], "Counts"] | None = field(default=None, kw_only=True)
    # Set by `read` where the data have report dates. A copy made with other series does not inherit it.
    _triangles: Callable[[], Any] | None = field(default=None, init=False)

    def _with_reports(self, triangles: Callable[[], Any]) -> "Counts":
        object.__setattr__(self, "_triangles", triangles)
        return self

    @property
    def unit(self) -> Unit:
        """What every series measures."""
        return next((series.unit for series in self.values()), COUNT)

    def __getitem__(self, location: str) -> Series:
        if (series := self.get(location)) is None:
            require_choice("location", location, self.series)
        return series

    def get(self, location: str, default: Any = None) -> Any:
        """The series with this name, or else this code."""
        coded = (series for series in self.series.values() if location and series.code == location)
        return self.series.get(location) or next(coded, default)

    def __contains__(self, location: object) -> bool:
        return isinstance(location, str) and self.get(location) is not None

    def __iter__(self) -> Iterator[str]:
        return iter(self.series)

    def __len__(self) -> int:
        return len(self.series)

    def until(self, end: Any) -> "Counts":
        """Every series as it would be read if the data stopped at `end`."""
        recall = self._recall and partial(_until, end, self._recall)
        cut = replace(self, series={name: series.until(end) for name, series in self.items()}, _recall=recall)
        return cut._with_reports(partial(_until, end, self._triangles)) if self._triangles else cut

    def as_of(self, date: Any) -> "Counts":
        """These locations as they were known on a date, with no trace of a later vintage."""
        if self._recall is None:
            raise InputError("These counts have no vintages. Read a file with an as_of column, or cut them with until.")
        then = self._recall(parse_date(date, "as_of"))
        return replace(then, series={name: then.series[name] for name in self if name in then.series})

    def to_frame(self) -> pd.DataFrame:
        """Columns location, date and count: new counts as reported, NaN on days that have none."""
        every = list(self.values())
        names = pd.array(list(self), dtype=TEXT).repeat([len(series.dates) for series in every])
        dates = np.concatenate([series.dates.to_numpy() for series in every])
        return pd.DataFrame({"location": names, "date": dates, "count": np.concatenate([s.reported for s in every])})

    def summary(self) -> pd.DataFrame:
        """A row for each location: its dates, total or mean, unknown and negative days, and population."""
        every = self.values()
        label = ("" if self.unit.is_total else "mean ") + self.unit.label(self.measure)
        amounts = [np.nansum(s.new) / (1 if s.unit.is_total else max(np.count_nonzero(s.span), 1)) for s in every]
        rows = [(s.location, s.dates.min(), s.dates.max(), s.unknown.sum(), (s.new < 0).sum()) for s in every]
        table = pd.DataFrame(rows, columns=["location", "first", "last", "unknown_days", "negative_days"])
        table.insert(3, label, amounts, allow_duplicates=True)
        return table.assign(population=np.array([s.population for s in every], float))

    def describe(self, *, most: int | None = None, warnings: bool = True) -> str:
        """What `epijax inspect` prints. `most` limits how many locations are shown."""
        shown = replace(self, series=dict(list(self.items())[:most]))
        table = shown.summary().to_string(index=False, na_rep="unknown", float_format=self._written)
        findings = [
            f"{name}: {note}"
            for name, series in shown.items()
            for note in series.notes
            if note not in self.warnings and not (warnings and f"{name}: {note}" in self.warnings)
        ]
        rest = [f"... and {counted(len(self) - len(shown), 'more location')}"] if len(shown) < len(self) else []
        heading = f"{self.unit.label(self.measure).capitalize()} in {counted(len(self), 'location')}."
        parts = (
            [heading, *self.notes],
            [table, *rest],
            findings,
            [f"Warning: {w}" for w in self.warnings if warnings],
        )
        return "\n\n".join("\n".join(lines) for lines in parts if lines)

    def _written(self, value: float) -> str:
        return f"{value:,.0f}" if self.unit.is_count or abs(value) >= 1000 else f"{value:.4g}"

    def __repr__(self) -> str:
        return self.describe(most=_SHOWN_LOCATIONS)


def _until(end: Any, source: Callable[..., Any], *date: pd.Timestamp) -> Any:
    found = source(*date)
    return found.until(end) if isinstance(found, Counts) else found._until(end)
