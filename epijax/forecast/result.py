"""The result of a forecast."""

from collections.abc import Iterator, Sequence
from functools import cached_property, partial
from os import PathLike
from typing import Any

import jax
import pandas as pd
from matplotlib.figure import Figure

from epijax.data import Counts
from epijax.errors import InputError, require_choice
from epijax.forecast import checks, plots, questions, records
from epijax.forecast.curve.batch import Fitted
from epijax.forecast.forecaster import POOLED, Forecaster
from epijax.forecast.page import Page
from epijax.forecast.pooled.batch import Pooled
from epijax.forecast.pooled.drivers import drivers
from epijax.forecast.submitting import submission
from epijax.forecast.tables import by_date, scored, weekly_table
from epijax.results.inference_data import by_chain, flat_samples, inference_data
from epijax.results.locations import shown_status
from epijax.results.record import Record
from epijax.results.report import Section, as_text
from epijax.results.result import Result, only_or_named, table
from epijax.scoring import Submission
from epijax.scoring.later_data import matched
from epijax.scoring.result import Backtest, scores_record

_MOST_CHARTS = 60


class ForecastFit(Result):
    """Forecast quantiles and posterior draws for each location."""

    _kind = "forecast"
    _title = "Forecast"

    forecast = table("forecast", "Quantiles of the running total, or of seven days' rate, share or level, by date.")
    daily = table("daily", "Quantiles of each day's own value: location, date, quantile, value.")
    hubverse = table("hubverse", "Weekly quantiles in the Hubverse model-output format.")

    @property
    def forecast_date(self) -> pd.Timestamp:
        """The last day of the data."""
        return pd.Timestamp(self._record.details["forecast_date"])

    @property
    def drivers(self) -> pd.DataFrame:
        """The `growth` that the pooled model expects next week in each location, as a fraction, and its parts.

        They are the place's `recent_growth`, that of `other_places`, the height and age of the `wave`, the `season`
        and any `signal`.
        """
        if self._forecaster.pooled is None:
            raise InputError("Only the pooled model has drivers. Use the method pooled or blend.")
        return drivers(self._forecaster.pooled)

    def paths(self, location: str | None = None, *, horizon: int | None = None, daily: bool = False) -> pd.DataFrame:
        """Simulated values, with a row for each location and path and a column for each week's last day.

        The pooled model's paths of one number belong together, so they can be summed over locations.

        Args:
            location: the one to give, with a row for each path; all unless given.
            horizon: days ahead, up to 365; the forecast's own unless given.
            daily: whether to give each day in place of each week.
        """
        name = location and self._forecast_location(location)
        dates = questions.days_ahead(self._forecaster, horizon, daily=daily)
        found = {
            one.history.location: pd.DataFrame(one.days(dates) if daily else one.weeks(dates), columns=dates)
            for one in self._forecaster.paths(dates[-1], name)
        }
        return found[name].rename_axis("path") if name else pd.concat(found, names=["location", "path"])

    def chance_above(self, threshold: float, *, horizon: int | None = None) -> pd.DataFrame:
        """By location and week: the `chance` that the week is above `threshold`, and that one is by then."""
        return questions.chance_above(self._forecaster, threshold, horizon)

    def peak(self, *, since: Any = None, until: Any = None) -> pd.DataFrame:
        """Each location's highest `week` and its `size`, from 13 weeks back to 26 ahead unless dates are given.

        `passed` is the chance that it is over, and `still_rising` that it is the last of those weeks.
        """
        return questions.peak(self._forecaster, since, until)

    def submission(
        self, hub: str | PathLike[str], model_id: str, *, hub_target: str | None = None, reference_date: Any = None
    ) -> Submission:
        """The validated file for a hub's next round, ready to `save`.

        Args:
            hub: a copy of the hub, with hub-config/tasks.json.
            model_id: TEAM-MODEL.
            hub_target: the one target to submit; unless given, the data's own, with its categories and peaks.
            reference_date: the round; the first after the data unless given.
        """
        to = {"hub": hub, "model_id": model_id, "hub_target": hub_target, "reference_date": reference_date}
        return submission(self._forecaster, self._record.details, **to)

    def model(self, location: str | None = None, *, method: str | None = None) -> partial[None]:
        """The NumPyro model that was fitted: `model()` conditions on the data, `model(observed=False)` draws new data.

        The pooled model is one for all locations. A blend has two: `method` is "curve" unless given as "pooled".
        """
        return self._part(location, method).model

    def samples(self, location: str | None = None, *, method: str | None = None) -> dict[str, jax.Array]:
        """Posterior draws of every latent site of `model`, as NumPyro's Predictive takes them."""
        posterior = self._part(location, method).posterior
        return flat_samples(posterior.drop_vars("gamma", errors="ignore"))

    def posterior(self, location: str | None = None, *, method: str | None = None) -> Any:
        """Draws for ArviZ, with the location's observed growth, its log likelihoods and its replicates."""
        if self._record.format_version < 2:
            return self._draws(location)
        return inference_data(
            checks.groups(self._part(location, method), location and self._forecast_location(location))
        )

    def with_samples(self, samples: Any, location: str | None = None, *, method: str | None = None) -> "ForecastFit":
        """The forecast made from your own draws of `model`: a NumPyro MCMC, or a dict of draws by site."""
        fitted = self._part(location, method)
        name = POOLED if isinstance(fitted, Pooled) else fitted.observed.history.location
        own: dict[Any, Any] = {**self._record.posteriors[name].coords, **by_chain(samples, fitted.model)}
        forecaster = records.forecaster_from(self._record, {**self._record.posteriors, name: own})
        return ForecastFit(records.with_draws(self._record, forecaster))

    def plot(self, location: str | None = None, *, truth: Counts | None = None) -> Figure:
        """Fan charts of new and cumulative counts. `truth` adds what was reported afterwards."""
        return self._chart(self._forecast_location(location), truth, has_total=True)

    def plot_check(self, location: str | None = None, *, method: str | None = None) -> Figure:
        """The posterior predictive check: a location's data against data drawn from its fitted model."""
        name = self._forecast_location(location)
        return plots.check_chart(self._row(name), *checks.replicated(self._part(name, method), name))

    def score(
        self, truth: Counts, *, compare: Sequence[str | PathLike[str]] | pd.DataFrame = (), baseline: str | None = None
    ) -> Backtest:
        """Score the forecast against later data, on new counts so that revised history does no harm.

        `compare` and `baseline` are those of `backtest`.
        """
        record, summary = self._record, self.summary
        later = matched(dict(zip(summary["location"], summary["population"], strict=True)), truth, self.settings)
        part = scored(record.tables, later, self.forecast_date, self.settings["horizon"])
        inputs = {**record.inputs, **{f"truth: {name}": digest for name, digest in truth.inputs.items()}}
        about = Record(self.settings, record.seed, inputs, truth.warnings)
        return Backtest(scores_record(about, [part], later, compare, baseline, record.details.get("target")))

    @cached_property
    def _forecaster(self) -> Forecaster:
        self._require_format(2, "the data as the models saw them")
        return records.forecaster_from(self._record, self._record.posteriors)

    def _part(self, location: str | None, method: str | None) -> Fitted | Pooled:
        forecaster = self._forecaster
        if location is None and forecaster.pooled and (method == "pooled" or not (method or forecaster.curves)):
            return forecaster.pooled
        name = self._forecast_location(location)
        models = forecaster.models(name)
        require_choice(f"method for {name},", method or next(iter(models)), models)
        return models[method or next(iter(models))]

    def _forecast_location(self, location: str | None) -> str:
        summary = self.summary
        forecast = list(summary.loc[summary["status"].isin(["ok", "unconverged"]), "location"])
        by_code = {code: name for name, code in self._record.details.get("codes", {}).items()}
        names = list(summary["location"]) if location or not forecast else forecast
        name = only_or_named("location", location if location in names else by_code.get(location, location), names)
        if name not in forecast:
            raise InputError(f"{name} has no forecast. {self._row(name)['message']}")
        return name

    def _is_weekly(self, name: str) -> bool:
        observed = self._observed(name)
        by_week = "span" in observed and observed["span"].iloc[-1] == 7
        return not self._page.unit.is_total or (by_week and self._page.period == "week")

    def _chart(self, name: str, truth: Counts | None, *, has_total: bool) -> Figure:
        measure, unit, tables = self.settings["measure"], self._page.unit, self._record.tables
        row, observed, later = self._row(name), self._observed(name), None
        if truth is not None:
            found = matched({name: row["population"]}, truth, self.settings)
            later = found[name] if found else truth[name]
        if self._is_weekly(name):
            weeks = by_date(weekly_table(tables["hubverse"]), name, "target_end_date")
            weeks = weeks if unit.is_total else by_date(tables["forecast"], name).iloc[::-7].iloc[::-1]
            return plots.weekly_fan_chart(row, observed, weeks, plots.weekly_label(measure, unit), later)
        cumulative = by_date(tables["forecast"], name) if has_total else None
        return plots.fan_chart(row, observed, by_date(tables["daily"], name), cumulative, unit.label(measure), later)

    def _observed(self, location: str) -> pd.DataFrame:
        table = self._record.tables["observed"]
        return table[table["location"] == location].set_index("date")

    @cached_property
    def _page(self) -> Page:
        return Page(self._record)

    def _answer(self) -> list[str]:
        return self._page.answer()

    def _picture(self) -> Figure | None:
        return None if self._page.leading is None else self._chart(self._page.leading, None, has_total=False)

    def _headline(self) -> pd.DataFrame:
        return self._page.table()

    def _notes(self) -> list[str]:
        """What was done beyond drawing from one model's posterior."""
        steps = [step for step in self._page.method() if step.startswith("Ensemble")]
        if "revision" in self.summary and self.summary["revision"].abs().sum():
            steps.append("Late reports: each path starts from a draw of the nowcast. --no-nowcast leaves them out.")
        return [*steps, *self._page.drivers()]

    def _text(self) -> str:
        asked = (f"\n\n{title}\n{text}\n{as_text(table)}" for title, text, table in self._page.asked())
        return super()._text() + "".join(asked)

    def _method(self) -> list[str]:
        return self._page.method()

    def _sections(self) -> Iterator[Section]:
        summary = self.summary
        for title, *blocks in (*self._page.asked(), *self._page.driver_table()):
            yield Section(title, blocks)
        if len(summary) > _MOST_CHARTS:
            yield Section("Places", [f"The {_MOST_CHARTS} highest follow. `fit.plot(location)` draws any other."])
            summary = summary[summary["location"].isin(self._page.last.nlargest(_MOST_CHARTS).index)]
        for row in summary.itertuples():
            blocks = []
            if row.status in ("ok", "unconverged"):
                if len(summary) > 1:
                    blocks += [self._chart(row.location, None, has_total=False), self._page.periods(row.location)]
                elif self._page.period == "week" and not self._is_weekly(row.location):
                    blocks.append(self._page.periods(row.location, by_day=True))
                blocks.append(f"R-hat is {row.rhat:.3f}, with {row.ess:,.0f} effective draws.")
            yield Section(
                row.location, blocks, [row.message] if row.message else [], shown_status(row.status, row.message)
            )
        if self._record.format_version >= 2:
            for method, name, verdict in checks.verdicts(self._forecaster):
                figure = self.plot_check(name, method=method)
                figure.axes[0].set_title("")  # its share is of one place, and would read as a second verdict
                yield Section(f"Check of the {method} model", [verdict, figure])
