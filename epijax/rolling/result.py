"""The result of a rolling estimation."""

from collections.abc import Iterator

import pandas as pd
from matplotlib.figure import Figure

from epijax.errors import InputError, require_choice
from epijax.results.locations import unconverged_note
from epijax.results.plots import panels
from epijax.results.report import Section
from epijax.results.result import Result, table
from epijax.results.words import day, with_interval
from epijax.rolling import plots
from epijax.rolling.tables import Z95

_VERDICTS = {"ok": "usable", "weak": "too uncertain", "unconverged": "not converged", "skipped": "skipped"}
_HOW_TO_READ = (
    "Each row is a period that is fitted on its own.",
    "Activity change: the % change in activity that went with 1,000 more deaths a day.",
    "Transmission change: the % change in how fast infection spreads that went with 1% more activity.",
    "Both are changes in logs, so large ones are not exact percentages.",
    "Deaths missed by: the fit's typical error in a week's deaths.",
    "Too uncertain: the data cannot pin down the transmission change. windows.csv calls this weak, and says why.",
)


class RollingFit(Result):
    """Estimates, standard errors and fitted paths in each window."""

    _kind = "rolling"
    _title = "Rolling behavioural SEIRD"
    _credit = "Model: Droste and Stock (2021), Adapting to the COVID-19 Pandemic, online appendix."

    summary = table("summary", "One row: location, status, message, counts of windows, and the median weekly error.")
    windows = table("windows", "A row for each window: start, end, status, message, cost, weekly_error.")
    estimates = table("estimates", "Columns start, end, parameter, estimate, std_error, std_error_pooled, status.")
    fitted = table("fit", "Each window's paths: start, date, deaths, deaths_fit, activity, activity_fit.")
    observed = table("observed", "The daily sample: date, level (of activity), activity (its log deviation), deaths.")

    def plot(self, quantity: str | None = None, *, beside: "RollingFit | None" = None) -> Figure:
        """One of deaths, activity, kappa1, beta1, kappa0 and beta0, or all six.

        `beside` puts another fit, such as one with another length of window, in a second column.
        """
        if quantity is not None:
            require_choice("quantity", quantity, plots.QUANTITIES)
        if not isinstance(beside, RollingFit | None):
            raise InputError(f"beside is a {type(beside).__name__}; give another result of rolling.fit.")
        fits = [self] if beside is None else [self, beside]
        cells = [(fit, name) for name in ([quantity] if quantity else plots.QUANTITIES) for fit in fits]
        summary = pd.concat([fit.summary for fit in fits])
        columns = min(len(cells), 2)
        figure, axes = panels(
            len(cells) // columns,
            columns,
            title=" and ".join(summary["location"].unique()),
            status="ok" if (summary["status"] == "ok").all() else "unconverged",
            height=3.1 if len(cells) > 2 else 3.8,
        )
        for panel, (fit, name) in zip(axes, cells, strict=True):
            plots.draw(panel, name, fit._record.tables)
            panel.set_title(f"{fit.settings['window_weeks']}-week windows", fontsize="medium")
        plots.shared_legend(figure)
        return figure

    def _answer(self) -> list[str]:
        changes, name = self._changes("kappa1", 100), self.summary["location"].iloc[0]
        if changes.empty:
            return ["No window could be estimated."]
        first, last = (f"{change} in the window from {day(start)}" for start, change in changes.iloc[[0, -1]].items())
        return [
            f"{unconverged_note(self.summary, name)}{name}: a thousand more deaths a day went with a change in "
            f"activity, in percent, of {first}, and of {last}.",
            "Brackets hold 95% intervals.",
        ]

    def _picture(self) -> Figure:
        return self.plot("kappa1")

    def _headline(self) -> pd.DataFrame:
        windows = self.windows.set_index("start", drop=False)
        columns = {
            "From": windows["start"],
            "To": windows["end"],
            "Activity change, %": self._changes("kappa1", 100),
            "Transmission change, %": self._changes("beta1", 1),
            "Deaths missed by": windows["weekly_error"].dropna().map("{:.0%}".format),
            "Verdict": windows["status"].map(_VERDICTS),
        }
        return pd.DataFrame(columns).reset_index(drop=True)

    def _notes(self) -> list[str]:
        return list(_HOW_TO_READ)

    def _changes(self, parameter: str, scale: float) -> pd.Series:
        """Each window's estimate and its 95% interval in words, by its first day."""
        rows = self.estimates.query("parameter == @parameter").dropna(subset="estimate").set_index("start")
        values, margins = scale * rows["estimate"], scale * Z95 * rows["std_error"]
        worded = [
            f"{value:.1f} (no interval)"
            if pd.isna(margin)
            else with_interval([value, value - margin, value + margin], ".1f")
            for value, margin in zip(values, margins, strict=True)
        ]
        return pd.Series(worded, rows.index, object)

    def _sections(self) -> Iterator[Section]:
        details = self._record.details
        yield Section(
            f"Fit: {self.summary['location'].iloc[0]}",
            [
                f"Each coloured line is one window's model. The median error in weekly deaths is "
                f"{self.summary['weekly_error'].iloc[0]:.1%}. {details['method']}",
                *details["data_notes"],
                self.plot("deaths"),
                self.plot("activity"),
            ],
        )
        yield Section(
            "Estimates",
            [
                "kappa1 is the change in log activity for each thousand deaths a day, and beta1 is the "
                "elasticity of transmission to activity. Estimates stand at the middle of their windows, and "
                "a very long interval runs off its panel. The pooled band is the appendix's: it has one "
                "width for all windows, and is much too narrow where they are weakly identified.",
                *(self.plot(name) for name in plots.QUANTITIES[3:]),
            ],
        )
        yield Section("Windows", [self.windows])
