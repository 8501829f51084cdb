"""Other series for the same places: signals, which may lead the target, and histories, which have more seasons."""

from collections.abc import Iterator, Sequence
from os import PathLike, fspath
from pathlib import Path
from typing import TypeAlias

import numpy as np
import pandas as pd

from epijax.data import Counts, Series, read
from epijax.data.files.text import counted
from epijax.data.per_day import per_day
from epijax.errors import InputError
from epijax.forecast.pooled.seasons import LONGEST_LEAD
from epijax.forecast.pooled.weeks import Aligned, week_means
from epijax.scoring.later_data import counterparts, require_counts

Source: TypeAlias = Counts | str | PathLike[str]
Sources: TypeAlias = Source | Sequence[Source] | None
_LONGEST_SPAN = 14


class Related:
    """`places` has its own name for each of the target's locations that it covers."""

    def __init__(self, source: Source, target: Counts, *, is_signal: bool) -> None:
        """Raises InputError if it can be of no use to the target on any date."""
        role = "signal" if is_signal else "history"
        counts = _read(source) if isinstance(source, str | PathLike) else source
        require_counts(role, counts)
        name = f"{role} {next(iter(counts.inputs), counts.measure)}"
        places = {ours: series.location for ours, series in counterparts(target, counts).items()}
        # Only changes are used, so the unit does not matter.
        notes = [f"In the {name}: {warning}" for warning in counts.warnings if not warning.startswith("Unit")]
        if not places and len(counts) == 1:
            places = dict.fromkeys(target, next(iter(counts)))
            notes.append(f"The {name} has one location, {next(iter(counts))}, which stands for all of the data's.")
        if not places:
            raise InputError(
                f"The {name} has none of the data's locations: it has {', '.join(list(counts)[:3])}, and the data "
                f"{', '.join(list(target)[:3])}. Name them alike, or give a single series to stand for all."
            )
        if lacking := [one for one in target if one not in places]:
            notes.append(f"The {name} lacks {counted(len(lacking), 'location')}: {'; '.join(lacking[:8])}.")
        used = [counts[one] for one in set(places.values())]
        if (span := np.median(np.concatenate([one.span[one.span > 0] for one in used]))) > _LONGEST_SPAN:
            raise InputError(f"The {name} has a value every {span:.0f} days, so it shows no weeks. Give a finer one.")
        if not counts.unit.is_total and any((one.new < 0).any() for one in used):
            raise InputError(f"The {name} has negative values, so it has no growth rate. Give its natural scale.")
        self.name, self.is_signal, self.counts, self.places, self.notes = name, is_signal, counts, places, notes
        self.inputs = {f"{role}: {file}": digest for file, digest in counts.inputs.items()}

    def on(self, last: pd.Timestamp, known_on: pd.Timestamp) -> tuple[Aligned, list[str]]:
        """Its weeks up to `last`, from the vintage of the day `known_on`, and notes on how they were aligned."""
        counts, notes = self.counts, list(self.notes)
        if len(counts.vintages) > 1 and counts.vintages[-1] > known_on:
            counts = counts.as_of(max(known_on, counts.vintages[0]))
        found = {ours: counts[theirs] for ours, theirs in self.places.items() if theirs in counts}
        runs_on = any(one.dates[-1] > last for one in found.values())
        if counts.vintages[-1] > known_on if counts.vintages else runs_on:
            notes.append(
                f"The {self.name} has no vintage of the forecast's date, so a later one is cut at the data's last "
                "day. Its revisions flatter a backtest."
            )
        weeks = pd.DataFrame({ours: _weeks(series, last) for ours, series in found.items()})
        return Aligned(self.name, self.is_signal, weeks), [*notes, *self._alignment(weeks, list(found.values()), last)]

    def _alignment(self, weeks: pd.DataFrame, series: list[Series], last: pd.Timestamp) -> Iterator[str]:
        if weeks.last_valid_index() is None:
            yield f"The {self.name} has no week by the forecast's date, so it is not used."
            return
        if any(one.span[-1] != 7 or one.dates[-1].day_of_week != last.day_of_week for one in series if one.span[-1]):
            yield f"The {self.name} is averaged over the data's weeks, which end on {last.day_name()}s."
        if self.is_signal and (behind := (last - weeks.dropna(how="all").index[-1]).days // 7):
            late = f"over {LONGEST_LEAD} weeks" if behind > LONGEST_LEAD else counted(behind, "week")
            effect = "only its seasons are used" if behind > LONGEST_LEAD else "it says less"
            yield f"The {self.name} ends {late} before the data, so {effect}."


def related_to(target: Counts, signal: Sources, history: Sources, method: str | None) -> list[Related]:
    def listed(given: Sources) -> Sequence[Source]:
        return () if given is None else given if isinstance(given, list | tuple) else [given]  # type: ignore[list-item]

    related = [Related(one, target, is_signal=True) for one in listed(signal)]
    related += [Related(one, target, is_signal=False) for one in listed(history)]
    if related and method == "curve":
        raise InputError(f"The growth curve cannot use the {related[0].name}. Leave it out, or use the method pooled.")
    return related


def aligned(related: Sequence[Related], target: Counts, known_on: pd.Timestamp) -> tuple[list[Aligned], list[str]]:
    """Each series up to the target's last report, as it stood on the day `known_on`, and the notes of all."""
    reports = [one.dates[one.span > 0][-1] for one in target.values() if one.span.any()]
    found = [one.on(max(reports), known_on) for one in related if reports]
    return [weeks for weeks, _ in found], [note for _, notes in found for note in notes]


def _read(source: str | PathLike[str]) -> Counts:
    """A file, or FILE:COLUMN."""
    file, _, column = fspath(source).rpartition(":")
    if Path(file).is_file():
        return read(file, count_column=column)
    try:
        return read(source)
    except InputError as error:
        raise InputError(
            f"{error} For a signal or a history, name a column as FILE:COLUMN; other options need epijax.read."
        ) from error


def _weeks(series: Series, last: pd.Timestamp) -> pd.Series:
    series = series.until(last) if series.dates[-1] > last else series
    daily = pd.Series(per_day(series), series.dates).reindex(pd.date_range(min(series.dates[0], last), last))
    means = week_means(daily.to_numpy(), is_total=series.unit.is_total)
    return pd.Series(means, pd.date_range(end=last, periods=len(means), freq="7D"))
