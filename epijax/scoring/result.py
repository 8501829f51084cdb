"""Scored forecasts: the result of a backtest, or of scoring one forecast."""

import re
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace

import pandas as pd
from matplotlib.figure import Figure

from epijax.data import Series
from epijax.data.units import Unit
from epijax.errors import InputError, require_choice
from epijax.results.locations import status_warnings
from epijax.results.record import Record
from epijax.results.report import Section, as_text
from epijax.scoring import plots
from epijax.scoring.backtests import Scored
from epijax.scoring.comparison import Others, score_weeks
from epijax.scoring.scores import compare
from epijax.scoring.totals import skill


def scores_record(
    about: Record,
    dates: Sequence[Record],
    truth: Mapping[str, Series],
    others: Others,
    baseline: str | None,
    target: str | None = None,
) -> Record:
    """`about` with the scores of all forecast `dates`.

    Each has the tables totals, OURS and FLAT, and details that say for every location why it has no forecast, if so.
    """
    parts = [date.tables["totals"] for date in dates if "totals" in date.tables]
    missed = {
        name: [why for date in dates if (why := date.details[name])] for name in (dates[0].details if dates else ())
    }
    if missed and all(len(reasons) == len(dates) for reasons in missed.values()):
        name, reasons = next(iter(missed.items()))
        raise InputError(f"No location has a forecast to score. {name}: {reasons[-1]}")
    if not parts:
        raise InputError(
            "No forecast can be scored. Give data that reach past the forecast date, with a report on the day of "
            "the forecast's last report and no unknown day after it."
        )
    scores = pd.concat(parts, ignore_index=True).sort_values(["location", "forecast_date", "horizon"])
    scores = scores[["location", *scores.columns.drop("location")]].reset_index(drop=True)
    unconverged = scores[scores["status"] != "ok"].groupby("location")["forecast_date"].nunique()
    scored = scores.groupby("location")["forecast_date"].nunique()
    gaps = {name: _gaps(reasons, scored.get(name, 0), len(dates)) for name, reasons in missed.items()}

    def row(name: str) -> tuple[str, str, str]:
        if name not in scored:
            return name, "skipped", gaps[name]
        if name in unconverged:
            message = f"{unconverged[name]} of its fits did not converge; they are scored too. {gaps[name]}"
            return name, "unconverged", message.strip()
        return name, "ok", gaps[name]

    partial = [f"{name}: {gaps[name]}" for name in scored.index if gaps[name]]
    if len(partial) > 5:
        partial = [f"{len(partial)} locations are scored on only some of the dates; the summary says why."]
    summary = pd.DataFrame([row(name) for name in missed], columns=["location", "status", "message"])
    summary = summary.merge(skill(scores, "location"), how="left")
    weekly = score_weeks(dates, truth, others, baseline, target)
    return replace(
        about,
        warnings=(*dict.fromkeys(about.warnings), *status_warnings(summary), *partial, *weekly.warnings),
        details=weekly.details,
        tables={"scores": scores, "skill": skill(scores), "summary": summary, **weekly.tables},
    )


def _gaps(reasons: Sequence[str], scored: int, dates: int) -> str:
    """How many of a location's forecast dates are missing from its scores, and why."""
    sentences = []
    if reasons:
        # Reasons that differ only in a date or a count are one reason.
        kinds = {re.sub(r"\d[\d,.-]*", "", reason): reason for reason in reasons}
        sentences += [f"{len(reasons)} of {dates} dates not forecast."] if dates > 1 else []
        sentences += kinds.values()
    if unscored := dates - len(reasons) - scored:
        sentences.append(
            f"{unscored} of {dates} dates not scored: what followed is unknown, or is part of a total that began "
            "before the forecast."
        )
    return " ".join(sentences)


class Backtest(Scored):
    """Forecasts of the new count since the forecast date, scored beside a flat baseline."""

    _kind = "backtest"
    _title = "Forecast skill"
    _credit = "Score: Bracher, Ray, Gneiting and Reich (2021)."

    def skill(self, by: str | Sequence[str] = "horizon") -> pd.DataFrame:
        """Mean scores by horizon, location or forecast_date. A ratio below 1 beats the baseline."""
        for column in [by] if isinstance(by, str) else by:
            require_choice("grouping", column, ("horizon", "location", "forecast_date"))
        return skill(self.scores, by)

    @property
    def weekly_scores(self) -> pd.DataFrame:
        """Each model's scores on the hubs' weeks: a row for each location, reference date and horizon in weeks."""
        self._require_format(2, "weekly scores")
        if "weekly_scores" not in self._record.tables:
            raise InputError(
                "No week could be scored. That needs a horizon of 7 days or more, and reports on the days that end "
                "weeks. See skill() instead."
            )
        return self._record.tables["weekly_scores"].copy()

    def compare(self, by: str | Sequence[str] = (), *, baseline: str | None = None) -> pd.DataFrame:
        """Each model's mean weekly scores, overall or by horizon, location or reference_date."""
        return compare(self.weekly_scores, baseline or self._record.details["baseline"], by)

    def plot_comparison(self) -> Figure:
        """Each model's weekly score by date, and its calibration."""
        by_date = self.compare("reference_date")
        status = "unconverged" if (self.summary["status"] == "unconverged").any() else "ok"
        return plots.comparison_chart(
            by_date, self._record.tables["calibration"], self._record.details["baseline"], status
        )

    def plot(self, location: str | None = None) -> Figure:
        """Skill and coverage over all locations, or one location's forecasts against what followed."""
        scores, measure = self.scores, Unit.parse(self.settings.get("unit", "count")).label(self.settings["measure"])
        if location is None:
            return plots.skill_chart(scores, measure)
        require_choice("scored location", location, scores["location"].unique())
        status = self.summary.set_index("location").loc[location, "status"]
        return plots.track_record(scores[scores["location"] == location], measure, status)

    def _answer(self) -> list[str]:
        if self.skill().empty:
            return ["No forecast could be scored."]
        row = self.skill().iloc[-1]
        return [
            f"{row['horizon']:.0f} days ahead, past forecasts had {row['wis_ratio']:.2f} of a flat line's error, and "
            f"{row['coverage90']:.0%} of outcomes lay inside their 90% intervals."
        ]

    def _headline(self) -> pd.DataFrame:
        return self.skill()

    def _text(self) -> str:
        if "comparison" not in self._record.tables:
            return super()._text()
        return f"{super()._text()}\n\n{self._comparison_title()}\n{as_text(self._record.tables['comparison'])}"

    def _comparison_title(self) -> str:
        return f"Weekly counts, against {self._record.details['baseline']}"

    def _sections(self) -> Iterator[Section]:
        guide = (
            "The error is the weighted interval score, in the data's unit; lower is better. Ratios are to a flat "
            "baseline that carries the latest week forward, and below 1 is a win. Coverage is the share of outcomes "
            "inside the 50% and 90% intervals. Horizons are in days."
        )
        if "comparison" in self._record.tables:
            weekly = (
                "These are the hubs' targets: the value in each week, where horizon 0 is the week of the "
                "reference date. Each model is compared with the baseline on the forecasts that both made. Scores "
                "of log(1 + count) make small places count as much as large ones."
            )
            blocks = [weekly, self.compare(), self.plot_comparison(), self.compare("horizon")]
            yield Section(self._comparison_title(), blocks)
        yield Section("Skill by location", [guide, self.summary])
