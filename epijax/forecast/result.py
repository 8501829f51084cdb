"""The result of a forecast."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from epijax.data import Counts, Series
from epijax.data.places.us_states import State, find_state
from epijax.errors import InputError
from epijax.forecast import plots
from epijax.forecast.scores_result import CREDIT, Backtest, scores_record
from epijax.forecast.settings import require_counts
from epijax.results.report import Section, number
from epijax.results.result import Result, only_or_named
from epijax.scoring.quantiles import QUANTILES
from epijax.scoring.totals import score_totals, targets

# Sources differ a little on the population of one place; beyond this factor they mean different places.
_SAME_PLACE = 1.25
_HEADLINE = ["location", "status", "latest", "forecast", "forecast_lower90", "forecast_upper90"]


def _state(name: str) -> State | None:
    return find_state(name.removesuffix(" (US state)"))


def _same_place(row: Any, truth: Series) -> Series:
    """`truth`, unless its population shows it to be a namesake of the place in a row of the summary."""
    if truth.population is not None and not 1 / _SAME_PLACE <= truth.population / row.population <= _SAME_PLACE:
        raise InputError(
            f"{row.location} was forecast with {row.population:,.0f} people, but {truth.location} in the later "
            f"data has {truth.population:,.0f}, so it is another place. Give data for the same place, leave it "
            "out with locations=, or correct its population= in epijax.read."
        )
    return truth


class ForecastFit(Result):
    """Forecast quantiles and posterior draws for each location."""

    _kind = "forecast"
    _title = "Growth-curve forecast"
    _credit = CREDIT

    @property
    def forecast_date(self) -> pd.Timestamp:
        """The last day of the data."""
        return pd.Timestamp(self._record.details["forecast_date"])

    @property
    def summary(self) -> pd.DataFrame:
        """A row for each location: status, diagnostics, the count at the horizon, peak and final size."""
        return self._record.tables["summary"].copy()

    @property
    def forecast(self) -> pd.DataFrame:
        """Quantiles of the cumulative count: location, date, quantile, value."""
        return self._record.tables["forecast"].copy()

    @property
    def daily(self) -> pd.DataFrame:
        """Quantiles of each day's new count: location, date, quantile, value."""
        return self._record.tables["daily"].copy()

    @property
    def hubverse(self) -> pd.DataFrame:
        """Weekly quantiles in the Hubverse model-output format."""
        return self._record.tables["hubverse"].copy()

    def posterior(self, location: str | None = None) -> Any:
        """A location's draws, for ArviZ."""
        return self._draws(location)

    def plot(self, location: str | None = None, *, truth: Counts | None = None) -> Figure:
        """Fan charts of daily and cumulative counts. `truth` adds what was reported afterwards."""
        name = self._forecast_location(location)
        return plots.fan_chart(
            self._row(name),
            self._observed(name),
            self._quantiles("daily", name),
            self._quantiles("forecast", name),
            self.settings["measure"],
            None if truth is None else _same_place(self._row(name), truth[self._names_in(truth).get(name, name)]),
        )

    def score(self, truth: Counts) -> Backtest:
        """Score the forecast against later data, on new counts so that revised history does no harm."""
        names = self._names_in(truth)
        parts = []
        missed: dict[str, list[str]] = {}
        for row in self.summary.itertuples():
            name = row.location
            if name not in self._record.posteriors:
                missed[name] = [row.message]
            elif name not in names:
                missed[name] = ["The later data lack this location."]
            else:
                missed[name] = []
                later, seen = _same_place(row, truth[names[name]]), self._observed(name)
                days = targets(later, self.forecast_date, self.settings["horizon"])
                quantiles = self._quantiles("forecast", name).loc[days].to_numpy() - row.latest
                before = round(row.latest - seen["daily"].sum(), 3)
                rows = score_totals(later, self.forecast_date, seen["daily"], days, quantiles, before=before)
                parts.append(rows.assign(location=name, status=row.status))
        inputs = {
            **self._record.inputs,
            **{f"truth: {name}": digest for name, digest in truth.inputs.items()},
        }
        return Backtest(scores_record(parts, missed, 1, self.settings, inputs, truth.warnings))

    def _names_in(self, truth: Counts) -> dict[str, str]:
        """Our locations' names in later data, where a state may go by its code or by its name."""
        require_counts("truth", truth)
        if truth.measure != self.settings["measure"]:
            raise InputError(
                f"The forecast is of {self.settings['measure']}, but the later data are {truth.measure}. "
                f"Read them with measure={self.settings['measure']!r}."
            )
        by_state = {state: name for name in truth if (state := _state(name))}
        names = {name: name for name in self.summary["location"] if name in truth}
        for name in self.summary["location"]:
            if name not in names and (state := _state(name)) in by_state:
                names[name] = by_state[state]
        return names

    def _forecast_location(self, location: str | None) -> str:
        name = only_or_named("location", location, list(self.summary["location"]))
        if name not in self._record.posteriors:
            raise InputError(f"{name} has no forecast. {self._row(name)['message']}")
        return name

    def _row(self, location: str) -> pd.Series:
        return self.summary.set_index("location", drop=False).loc[location]

    def _observed(self, location: str) -> pd.DataFrame:
        table = self._record.tables["observed"]
        return table[table["location"] == location].set_index("date")

    def _quantiles(self, name: str, location: str) -> pd.DataFrame:
        table = self._record.tables[name]
        rows = table[table["location"] == location]
        dates = pd.DatetimeIndex(rows["date"].iloc[:: len(QUANTILES)])
        return pd.DataFrame(np.reshape(rows["value"].to_numpy(), (-1, len(QUANTILES))), dates, QUANTILES)

    def _heading(self) -> str:
        end = self.forecast_date + pd.Timedelta(days=self.settings["horizon"])
        return f"Cumulative {self.settings['measure']} on {end:%Y-%m-%d}, from {self.forecast_date:%Y-%m-%d}"

    def _headline(self) -> pd.DataFrame:
        return self.summary[[*_HEADLINE, "rhat", "ess"]].round(dict.fromkeys([*_HEADLINE[2:], "ess"], 0))

    def _text(self) -> str:
        rows = self._headline().to_string(index=False, max_rows=60, float_format=number, na_rep="")
        return f"{self._heading()}\n{rows}"

    def _sections(self) -> Iterator[Section]:
        summary = self.summary
        yield Section(self._heading(), [self._headline()])
        caveat = (
            "The peak is the middle of the highest seven days, past or within a year, without backlogs; it is "
            "blank where counts still rise after a year. peak_passed is the probability that it is behind us, and "
            "one_year is the total after a year. The final size is the curve's ceiling. The data say little "
            "about it, so it mostly reflects the prior. None of these figures foresees a new wave."
        )
        long_run = summary.filter(regex="^(location|status|peak|one_year|final)")
        yield Section("Peak and final size", [caveat, long_run])
        for row in summary.itertuples():
            blocks = [self.plot(row.location)] if row.location in self._record.posteriors else []
            yield Section(row.location, blocks, [row.message] if row.message else [], row.status)
