"""The result of `epijax.trend.fit`."""

from collections.abc import Callable, Iterator, Mapping
from pathlib import Path
from typing import Any, Self

import numpy as np
import pandas as pd
import xarray as xr
from matplotlib.figure import Figure

from epijax.dynamics import System
from epijax.errors import InputError, require_number
from epijax.results.locations import shown_status
from epijax.results.record import Record
from epijax.results.report import Section
from epijax.results.result import BayesianResult, LocationResult, table
from epijax.trend import plots, tables
from epijax.trend.combining import assumptions, combined
from epijax.trend.curves import Curves
from epijax.trend.location import record_of, stored_problem
from epijax.trend.replicates import Replicates
from epijax.trend.scaling import unit_of

_HOW_TO_READ = (
    "Lines are posterior medians, with 68% and 95% bands. The growth rate is that of the trend. Under SIR, SEIRD, "
    "SIHRD and SEIHRD, R(t) is what that model needs to produce the trend, and is blank where it cannot; the bands "
    "take its rates as given. Hatched days rest on incomplete data. The posterior predictive check sets the counts "
    "against new ones drawn from the fitted model: it is in-sample, and well under 90% means that the model misses "
    "something."
)
_BRANCHING = (
    "Under the branching method, the trend is each day's expected count given the days before, and growth is the rate "
    "that its R would keep up with no imports."
)
_STIFF = (
    "This trend takes the shape of its waves as nearly exact, so its bands are much too narrow on the last days and "
    "it can miss a recent turn. For the latest R, fit with --noise counts."
)
_SHOWN_COLUMNS = ["location", "status", "waves", "first_date", "total", "rhat", "ess"]
_LEAST_DRAWS = 8


class TrendFit(BayesianResult, LocationResult):
    """Posterior trends, growth rates and reproduction numbers, by location."""

    _kind = "trend"
    _title = "Trends and R(t)"
    _credit = "After Atkeson, Kopecky and Zha, Four Stylized Facts about COVID-19."

    def __init__(self, record: Record, figures: Mapping[str, Path] | None = None) -> None:
        super().__init__(record)
        self._drawn_figures = figures or {}

    reports = table("reports", "The data as fitted: each value, its span of days, and its chance of the noisy regime.")
    modes = table("modes", "Each location's posterior mode, or under count noise its most central draw.")

    def draws(self, location: str | None = None) -> xr.Dataset:
        """Every quantity of `curves` for each draw, with dimensions chain, draw and date."""
        name = self._fitted(location)
        return tables.by_date(self._record.posteriors[name], self._curves(name).draws(), self._dates(name))

    def invert(self, system: System, location: str | None = None) -> xr.Dataset:
        """`R` for each draw under a system of your own, and with a population its transmission and compartments."""
        if not isinstance(system, System):
            raise InputError(f"invert needs an epijax.dynamics.System, not a {type(system).__name__}. Give it first.")
        for field, rate in system._asdict().items():
            if rate is not None or field not in ("sigma", "zeta"):
                require_number(f"The system's {field}", rate, above=0)
        unit_of(self.settings).require_counts("An inversion", "it divides deaths by the population")
        name = self._fitted(location)
        return tables.by_date(self._record.posteriors[name], self._curves(name).inverted(system), self._dates(name))

    def model(self, location: str | None = None) -> Callable[..., None]:
        """The NumPyro model that was fitted. Called with `observed=False`, it draws new data."""
        self._require_format(2, "the model")
        name = self._fitted(location)
        return stored_problem(self._record, name).model(self._record.posteriors[name].sizes.get("wave", 0))

    def _from_sites(self, name: str, sites: dict[str, np.ndarray]) -> Self:
        shape = next(iter(sites.values())).shape[:2]
        if shape[1] < _LEAST_DRAWS:
            raise InputError(f"The samples have {shape[1]} draws a chain. Give at least {_LEAST_DRAWS}.")
        problem = stored_problem(self._record, name)
        note = "These draws are from a sampler of your own, so there is no evidence."
        problem.facts = {**problem.facts, "model_notes": [*problem.facts["model_notes"], note]}
        part = record_of(name, problem.described(sites), problem, self._record.seed or 0)
        return type(self)(combined(self._record, {name: part}, {name: None}))

    def plot(self, location: str | None = None) -> Figure:
        """A location's data, trend, growth and R(t). With several locations and none named, all together."""
        if location is None and len(self._record.posteriors) > 1:
            return plots.across_locations(self._record)
        return plots.location_figure(self._record, self._fitted(location))

    def plot_ranking(self) -> Figure:
        """The locations in order of their latest R."""
        self._require_format(2, "the latest R in its summary")
        return plots.ranking(self.summary)

    def _facts(self, name: str) -> Mapping[str, Any]:
        return self._record.details["locations"][name]

    def _groups(self, name: str, posterior: xr.Dataset) -> Mapping[str, xr.Dataset]:
        # The values at the many knots would swamp ArviZ's tables and plots. `samples` has them.
        shown = {"posterior": posterior.drop_dims(tables.BULKY_AXES, errors="ignore")}
        return shown if self._record.format_version < 2 else {**shown, **Replicates(self._record, name).groups()}

    def _curves(self, name: str) -> Curves:
        return Curves(self._record.posteriors[name], self._facts(name), self.settings)

    def _dates(self, name: str) -> pd.DatetimeIndex:
        row = self._row(name)
        return pd.date_range(row["first_date"], periods=int(row["days"]))

    def _answer(self) -> list[str]:
        if self._record.format_version < 2:
            return [f"Trends were fitted for {len(self._record.posteriors)} of {len(self.summary)} places."]
        return tables.answer(self.summary, self.settings["measure"], has_imports="imported" in self.settings)

    def _picture(self) -> Figure | None:
        if self._record.format_version >= 2 and self.summary["R"].count() > 1:
            return self.plot_ranking()
        return next((plots.latest_figure(self._record, name) for name in self._record.posteriors), None)

    def _headline(self) -> pd.DataFrame:
        if self._record.format_version < 2:
            return self.summary[[*_SHOWN_COLUMNS, "log_likelihood", "log_evidence"]]
        return tables.at_a_glance(self.summary)

    def _notes(self) -> list[str]:
        if self._record.format_version < 2:
            return [f"This run is of format 1, which has no latest R and no predictive check. {_STIFF}"]
        return [assumptions(self.settings, self.summary), *([_STIFF] if self.settings["noise"] == "gaussian" else [])]

    def _method(self) -> list[str]:
        branching = [_BRANCHING] * ("branching" in set(self.summary.get("method", ())))
        return [self._credit, _HOW_TO_READ, *branching, " ".join(self._record.details["reading"])]

    def _sections(self) -> Iterator[Section]:
        details = self._record.details
        if len(self._record.posteriors) > 2:
            yield Section("Across locations", [self.plot()])
        for row in self.summary.itertuples():
            if row.location not in details["locations"]:
                yield Section(row.location, [], [row.message], row.status)
                continue
            facts, drawn = self._facts(row.location), self._drawn_figures.get(row.location)
            figure = drawn.read_bytes() if drawn and drawn.is_file() else self.plot(row.location)
            blocks: list[Any] = [figure, *facts["data_notes"], *self._choice_of_waves(facts["scores"])]
            yield Section(row.location, blocks, facts["warnings"], shown_status(row.status, row.message))
        yield Section("Checks", [self.summary[_SHOWN_COLUMNS]])

    def _choice_of_waves(self, scores: Mapping[str, float]) -> list[str]:
        if len(scores) < 2:
            return []
        criterion = "Schwarz criterion" if self.settings["criterion"] == "schwarz" else "Log evidence"
        gaps = ", ".join(f"{waves}: {score - max(scores.values()):.0f}" for waves, score in scores.items())
        return [f"{criterion} by number of waves, in log points below the best. {gaps}."]
