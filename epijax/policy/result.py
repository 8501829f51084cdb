"""What `fit` returns."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from itertools import chain
from typing import Any

import pandas as pd
from matplotlib.figure import Figure

from epijax.econ.result import CREDIT
from epijax.errors import InputError, require_choice
from epijax.policy import explorer, plots
from epijax.policy.economy import HISTORICAL
from epijax.policy.rules import Adaptive, Flexible
from epijax.results import report
from epijax.results.report import Section
from epijax.results.result import Result

_HEADLINE = ["scenario", "welfare", "output", "deaths", "lockdown_level", "trigger_per_million"]
_CLEARED_FOR_GOOD = (
    "With an eradication zone and no reseeding, a cleared county stays clear in practice: imported infections are "
    "erased each day unless that day's alone exceed the zone. This flatters eradication."
)


class PolicyFit(Result):
    """Scenarios and optimal rules, every one scored under the exact model."""

    _kind = "policy"
    _title = "Lockdown policy"
    _credit = CREDIT

    @property
    def summary(self) -> pd.DataFrame:
        """A row for each scenario and optimised rule: scenarios.csv."""
        return self._table("scenarios")

    @property
    def paths(self) -> pd.DataFrame:
        """Each scenario's daily totals. Days before 0 are its history."""
        return self._table("paths")

    @property
    def frontier(self) -> pd.DataFrame:
        """Deaths and output after a month and a year, over a sweep of rules."""
        return self._table("frontier")

    @property
    def sensitivity(self) -> pd.DataFrame:
        """What each of the model's parameters does to welfare and deaths, with history held and replayed."""
        return self._table("sensitivity")

    @property
    def intervals(self) -> pd.DataFrame:
        """Outcomes over posterior draws that the robust rule was not chosen on."""
        return self._table("intervals")

    @property
    def findings(self) -> pd.DataFrame:
        """Whether each of the paper's qualitative findings held."""
        return self._table("findings")

    def rule(self, name: str = "optimal") -> Any:
        """The "optimal", "flexible" or "robust" rule, as a pytree for `welfare` and `simulate`."""
        rows = self.summary.set_index("scenario")
        require_choice("rule", name, [rule for rule in ("optimal", "flexible", "robust") if rule in rows.index])
        if name == "flexible":
            stored: dict[Any, Any] = {key: array.to_numpy() for key, array in self._record.arrays["flexible"].items()}
            return Flexible(Adaptive(*stored["base"]), *(stored[field] for field in Flexible._fields[1:]))
        return Adaptive(*rows.loc[name, ["lockdown_level", "trigger_per_million"]].fillna(1.0).astype(float))

    def plot(self, *scenarios: str) -> Figure:
        """Infections, deaths, activity and output. History is drawn too if a scenario changes it."""
        chosen, table = self._chosen(scenarios), self.paths
        if not set(chosen) & set(HISTORICAL):
            table = table[table["day"] >= 0]
        return plots.paths(table, chosen, self._heading("Scenarios, 7-day means"), self._status)

    def plot_costs(self, *scenarios: str) -> Figure:
        """The cost of each day, split into disease and lost output."""
        table = self.paths.query("day >= 0")
        return plots.costs(table, self._chosen(scenarios), self._heading("Costs, 7-day means"), self._status)

    def plot_frontier(self) -> Figure:
        """Deaths against output, as the level of eq. 38 rises from zero."""
        return plots.frontier(self.frontier, self._heading("Possibilities frontier"), self._status)

    def plot_sensitivity(self) -> Figure:
        """The parameters that welfare depends on most."""
        return plots.sensitivity(self.sensitivity, self._heading("Sensitivity of welfare"), self._status)

    @property
    def _status(self) -> str:
        return "ok" if self._record.details["converged"] else "unconverged"

    def _table(self, name: str) -> pd.DataFrame:
        if name not in self._record.tables:
            remedy = '"robust" in analyses, on an econ fit' if name == "intervals" else f'"{name}" in analyses'
            raise InputError(f"This study has no {name}. Run it with {remedy}.")
        return self._record.tables[name].copy()

    def _chosen(self, scenarios: Sequence[str]) -> list[str]:
        known = list(self.summary["scenario"])
        for scenario in scenarios:
            require_choice("scenario", scenario, known)
        return list(scenarios) or [name for name in known if name not in (*HISTORICAL, "robust")]

    def _heading(self, text: str) -> str:
        return f"{text} (simulated counties)" if self._record.details["simulated"] else text

    def _setting(self) -> str:
        details, settings = self._record.details, self.settings
        zone, vaccine = settings["eradication"], settings["vaccine_days"]
        return (
            f"{details['counties']:,} {'simulated ' * details['simulated']}counties of {details['population']:,.0f} "
            f"people, for {settings['horizon']:,} days from {details['start']}, with "
            f"{f'eradication under {zone:,g} infectious per million' if zone else 'no eradication'} and "
            f"{'no vaccine' if vaccine is None else f'a vaccine from day {vaccine:g}'}."
        )

    def _valuation(self) -> str:
        """Runs of format 1 have none of these settings, and always used eq. 39 or a value of life."""
        settings, costs = self.settings, self._record.details.get("infection_costs")
        cost = "each county's own psi (eq. 39)"
        if settings["life_value"] is not None:
            cost = f"its fatality rate times {settings['life_value']:,g} years of one person's output"
        elif costs and settings["infection_cost"] == "common":
            cost = f"{costs[0]:,.0f} days of one person's output wherever it happens, the mean of psi over people"
        elif costs:
            cost += f", from {costs[0]:,.0f} to {costs[1]:,.0f} days of one person's output"
        sentences = [f"An infection costs {cost}."]
        if days := settings.get("terminal_days"):
            sentences.append(f"Welfare includes the epidemic's cost in {days:,} more days without orders.")
        if chance := settings.get("reseeding"):
            sentences.append(f"An infection imported into a cleared county escapes tracing with chance {chance:g}.")
        if self._record.details.get("has_wedges"):
            sentences.append("The fit's wedges follow their expected path.")
        if self._record.details.get("holds_trends"):
            sentences.append("Its safety and delivery trends stay where they were on its last day.")
        return " ".join(sentences)

    def _text(self) -> str:
        lines = [
            self._title,
            self._setting(),
            self._valuation(),
            self.summary[_HEADLINE].to_string(index=False, float_format=report.number, na_rep=""),
        ]
        if set(self.summary["scenario"]) & set(HISTORICAL):
            lines.append("The no_... scenarios change the past as well, so they start from other states.")
        if "robust" in self.settings["analyses"] and "intervals" not in self._record.tables:
            lines.append("There is no robust rule, as simulated counties have no posterior.")
        if "findings" in self._record.tables:
            lines += [f"{'Held' if held else 'Not held'}: {finding}." for finding, held, _ in self.findings.to_numpy()]
        return "\n".join(lines)

    def _report(self) -> str:
        """Notes on the data go to the end, so that the page opens with what bears on its numbers."""
        notes = [warning for warning in self.warnings if warning in self._record.details.get("notes", ())]
        opening = replace(self._record, warnings=tuple(warning for warning in self.warnings if warning not in notes))
        sections = chain(self._sections(), [Section("Notes on the data", notes)] if notes else [])
        return report.render(self._title, self._credit, opening, sections)

    def _sections(self) -> Iterator[Section]:
        tables, summary = self._record.tables, self.summary
        is_historical = summary["scenario"].isin(HISTORICAL)
        units = (
            "Welfare and costs are in days of normal output per person: welfare is the horizon's length when there is "
            "no epidemic. Output is the daily mean, with 1 as normal. The optimal rule raises a county's lockdown "
            "level with its infectious share, up to the trigger. The flexible rule also varies with time and county "
            "traits, and the robust rule is the best on average over posterior draws."
        )
        forward = summary[~is_historical].drop(columns=["earlier_deaths", "earlier_output"])
        if not self.settings.get("terminal_days"):
            forward = forward.drop(columns="terminal_value", errors="ignore")
        stays_clear = [] if self.settings.get("reseeding") else [_CLEARED_FOR_GOOD]
        zone_note = stays_clear if self.settings["eradication"] else []
        setting = f"{self._setting()} {self._valuation()}"
        yield Section("Scenarios", [setting, units, *zone_note, forward, self.plot()])
        if "explorer" in self._record.arrays:
            yield Section("Try a rule", [explorer.markup(self._record.arrays["explorer"], forward)])
        elif "frontier" in tables:
            yield Section("Try a rule", ["This run was saved without a sweep to explore. Run the study again for one."])
        yield Section("Costs", [self.plot_costs()])
        if "findings" in tables:
            findings = self.findings.assign(held=lambda table: table["held"].map({True: "held", False: "not held"}))
            note = "Each is tested at its own settings and with eq. 39's costs, not those above."
            yield Section("The paper's findings", [note, _CLEARED_FOR_GOOD, findings])
        if "frontier" in tables:
            note = "Each line raises the lockdown level from zero."
            yield Section("Frontier", [note, *stays_clear, self.plot_frontier()])
        if is_historical.any():
            shown = summary[is_historical | (summary["scenario"] == "status_quo")]
            note = (
                "These replay the sample with one thing changed, then keep the last orders. Welfare, output and deaths "
                "count from the grey line; the earlier columns cover the days before it."
            )
            columns = ["scenario", "welfare", "output", "deaths", "earlier_output", "earlier_deaths"]
            yield Section("Other histories", [note, shown[columns], self.plot(*shown["scenario"])])
        if "sensitivity" in tables:
            note = (
                "The rule is fixed. With the starting state held, a parameter changes from the first day of policy. "
                "With history replayed it was always different, so policy starts from another state."
                if "per_percent_replayed" in tables["sensitivity"]
                else "The rule and the starting state are held fixed. This run lacks history replayed."
            )
            yield Section("Sensitivity", [f"{note} The full table is sensitivity.csv.", self.plot_sensitivity()])
        if "intervals" in tables:
            yield Section("Uncertainty", [self._uncertainty(), self.intervals])

    def _uncertainty(self) -> str:
        details, note = self._record.details, "The gain is in welfare over laissez-faire."
        if "draws_scored_on" in details:
            note += (
                f" The robust rule was chosen on {details['draws_chosen_on']} posterior draws, and every rule here is "
                f"scored on {details['draws_scored_on']} others."
            )
        if details.get("has_wedges"):
            return f"{note} Each draw has its own future wedges. The intervals still take the model's form as true."
        return (
            f"{note} These intervals carry only the econ fit's posterior, with no future wedges. It takes the model as "
            "true, so on real data they are much too narrow."
        )
