"""The fitted models of one forecast date, and the paths that they give together."""

import zlib
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import nullcontext
from statistics import mode
from typing import Any, NamedTuple, TypeVar

import numpy as np
import pandas as pd
import xarray as xr

from epijax.batch.progress import progress_bar
from epijax.data import Series
from epijax.errors import InputError
from epijax.forecast.curve.batch import Fitted, fit_all, simulate_new
from epijax.forecast.curve.observations import Observed, observe
from epijax.forecast.history import LATE_DRAWS, history_of, reports_weekly
from epijax.forecast.paths import RANKED_DAYS, Paths, blend, into_days
from epijax.forecast.pooled.batch import Pooled, fit_panel
from epijax.forecast.pooled.panel import Panel, panel_of
from epijax.forecast.pooled.weeks import Aligned, weeks_of
from epijax.forecast.settings import Settings
from epijax.inference.convergence import CHAINS, Convergence, worst
from epijax.scoring.backtests import SATURDAY

# The name of the pooled model's draws among the posteriors, which are otherwise by location.
POOLED = "(all locations, pooled)"
_FAILED = Convergence(np.nan, np.nan, is_finite=False).message
Given = TypeVar("Given")
Made = TypeVar("Made")


class Origin(NamedTuple):
    """What was known on a forecast date. `problems` says why any of the `locations` has no series."""

    date: pd.Timestamp
    locations: list[str]
    series: Mapping[str, Series]
    related: Sequence[Aligned] = ()
    problems: Mapping[str, str] = {}
    published: pd.Timestamp | None = None


class Forecaster:
    """`problems` says why a location has no history, or lacks one of the models that the method asks for."""

    def __init__(
        self, origin: Origin, settings: Settings, posteriors: Mapping[str, Any] | None = None, *, progress: bool = False
    ) -> None:
        """With draws of every model: those in `posteriors`, or else new ones."""
        self.origin, self.date, self.settings = origin, origin.date, settings
        self.problems: dict[str, str] = {}
        self.histories = self._usable(lambda one: history_of(one, origin.date), origin.series)
        for_curve = self._usable(
            lambda one: observe(one, threshold=settings.threshold, window=settings.window, pool=settings.pool),
            self.histories if settings.method != "pooled" else {},
        )
        pool = sorted(self.histories) if settings.method != "curve" else []
        if posteriors is not None:
            pool = np.asarray(posteriors[POOLED]["location"]).tolist() if POOLED in posteriors else []
        weeks = self._usable(
            lambda one: weeks_of(one, outliers=settings.outliers), {name: self.histories[name] for name in pool}
        )
        steps = {"outliers": settings.outliers, "seasons": settings.seasons}
        panel = panel_of(list(weeks.values()), settings.pooled_priors, origin.related, **steps) if weeks else None
        if posteriors is None:
            pooled, curves = _sampled(panel, list(for_curve.values()), settings, progress)
        else:
            pooled = Pooled(panel, settings, posteriors[POOLED]) if panel else None
            curves = {
                name: Fitted(for_curve[name], settings, posteriors[name]) for name in for_curve.keys() & posteriors
            }
        finite = {name for name, fitted in curves.items() if fitted.convergence.is_finite}
        self.curves = {name: curves[name] for name in for_curve if name in finite}
        self.pooled = pooled if pooled and pooled.convergence.is_finite else None
        failed = [name for name in for_curve if name not in self.curves] + ([] if self.pooled else list(weeks))
        self.problems |= {**origin.problems, **dict.fromkeys(failed, _FAILED)}

    def _usable(self, make: Callable[[Given], Made], items: Mapping[str, Given]) -> dict[str, Made]:
        made = {}
        for name, item in items.items():
            try:
                made[name] = make(item)
            except InputError as reason:
                self.problems[name] = str(reason)
        return made

    @property
    def posteriors(self) -> dict[str, xr.Dataset]:
        pooled = {POOLED: self.pooled.posterior} if self.pooled else {}
        return {name: fitted.posterior for name, fitted in self.curves.items()} | pooled

    @property
    def weekday(self) -> int:
        """The day on which weeks end: that of the reports if they are weekly, or else Saturday."""
        days = [
            one.last_report.day_of_week if reports_weekly(one.series) else SATURDAY for one in self.histories.values()
        ]
        return mode(days or [SATURDAY])

    def models(self, location: str) -> dict[str, Fitted | Pooled]:
        """The location's fitted models by name."""
        models: dict[str, Fitted | Pooled] = {"curve": self.curves[location]} if location in self.curves else {}
        if self.pooled and location in self.pooled.panel.index:
            models["pooled"] = self.pooled
        return models

    def members(self, location: str) -> list[str]:
        """The models that make its forecast. The curve believes every report, so it is left out after a faulty week."""
        names = list(self.models(location))
        if len(names) == 2 and self.pooled and self.settings.outliers:
            history = self.histories[location]
            has_fault = (history.sound.isna() & history.daily.notna()).iloc[-7:].any()
            return ["pooled"] if has_fault or self.pooled.doubt(location) > 0.5 else names
        return names

    def describe(self, location: str) -> dict[str, Any]:
        """The first columns of the location's row in the summary."""
        models, problem = self.models(location), self.problems.get(location, "")
        if not models:
            status = "failed" if problem == _FAILED else "skipped"
            return {"location": location, "status": status, "message": problem, "method": ""}
        members = self.members(location)
        convergence = worst(*(models[name].convergence for name in members))
        method = "blend" if len(members) == 2 else members[0]
        notes = [convergence.message]
        if problem or len(members) < len(models):
            notes += [f"Forecast by the {'growth curve' if method == 'curve' else 'pooled model'} alone.", problem]
        notes += self.histories[location].notes
        notes += self.curves[location].observed.notes if "curve" in members else ()
        pooled = self.pooled if "pooled" in members else None
        notes += pooled.notes(location) if pooled else ()
        row: dict[str, Any] = {"location": location, "status": convergence.status, "method": method}
        row |= {"message": " ".join(filter(None, notes)), "rhat": convergence.rhat, "ess": convergence.ess}
        return row | {"doubt": round(pooled.doubt(location), 3) if pooled else np.nan}

    def paths(self, until: pd.Timestamp, only: str | None = None) -> Iterator[Paths]:
        """Each location's paths, or `only` one's, up to `until` or beyond. Pooled paths are joint across locations."""
        count, seed = CHAINS * self.settings.draws, self.settings.seed
        weeks = self.pooled.simulate(until, count) if self.pooled else None
        for name in [only] if only else self.origin.locations:
            if not self.models(name):
                continue
            history = self.histories[name]
            days = max((until - history.last_report).days, RANKED_DAYS)
            parts, unit = [], history.series.unit
            if weeks and "pooled" in self.models(name):
                is_daily = unit.is_count and not reports_weekly(history.series)
                random = np.random.default_rng([seed, zlib.crc32(name.encode()), 1]) if is_daily else None
                parts.append(into_days(weeks(name)[:, : 1 + -(-days // 7)], unit, random)[:, :days])
            if "curve" in self.members(name):
                parts.append(simulate_new(self.curves[name], days, count))
            late = history.late[np.arange(count) % LATE_DRAWS]
            yield Paths(history, blend(*parts) if len(parts) == 2 else parts[0], late)


def _sampled(
    panel: Panel | None, for_curve: list[Observed], settings: Settings, progress: bool
) -> tuple[Pooled | None, dict[str, Fitted]]:
    bar = progress_bar("Forecasting", len(for_curve) + bool(panel)) if progress else nullcontext(lambda *_: None)
    with bar as advance:
        pooled, curves = fit_panel(panel, settings) if panel else None, {}
        advance(bool(panel))
        for fitted in fit_all(for_curve, settings):
            curves[fitted.observed.history.location] = fitted
            advance()
    return pooled, curves
