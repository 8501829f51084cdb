"""What `fit` and `simulate` return."""

from collections.abc import Iterator, Mapping
from functools import cached_property
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from epijax.data.counties.panel import CountyPanel
from epijax.econ import plots, tables
from epijax.econ.likelihood import COUNTY_SITES, Prediction, Setting, parameters_of, predict, setting_of
from epijax.econ.model import REPORTING_DELAY, Parameters, State, reporting
from epijax.econ.priors import PRIORS, WEEKDAY_SITES
from epijax.econ.rollout import History
from epijax.econ.wedges import Wedges
from epijax.errors import InputError, require_choice, require_number
from epijax.results import report
from epijax.results.report import Section
from epijax.results.result import Result

CREDIT = (
    "Model: Bognanni, Hanley, Kolliner and Mitman (2020), Economics and Epidemics: Evidence from an Estimated "
    "Spatial Econ-SIR Model, IZA Discussion Paper 13797."
)
POSTERIOR = "econ"
_predict = jax.jit(predict, static_argnames="output_window")


class Draws(NamedTuple):
    """Posterior draws of the parameters and of the last day's state, stacked on the first axis."""

    parameters: Parameters
    state: State


def paths_of(values: Mapping[str, Any], setting: Setting, output_window: int) -> Prediction:
    """The exact model's paths, as NumPy arrays."""
    arrays = {name: np.asarray(values[name], float) for name in (*PRIORS, *WEEKDAY_SITES, *COUNTY_SITES)}
    return jax.device_get(_predict(arrays, setting, output_window=output_window))


def last_state(paths: Prediction) -> State:
    return jax.tree.map(lambda path: jnp.asarray(path[-1]), paths.states)


class CountyResult(Result):
    """A panel, and one value of every parameter."""

    _credit = CREDIT

    @cached_property
    def panel(self) -> CountyPanel:
        """The data."""
        return tables.panel_from_dataset(self._record.arrays["panel"])

    @property
    def parameters(self) -> Parameters:
        """The parameters as a pytree, for `advance`, `run` and `epijax.policy`."""
        return parameters_of(self._values, self._setting.population)

    @property
    def state(self) -> State:
        """Every county's state on the morning of the last day."""
        return last_state(self._paths)

    @property
    def history(self) -> History:
        """All that drove the sample, for `replay`."""
        return History(self.parameters, self._setting.orders, self._setting.first_cases * self._values["seeding"])

    @property
    def reported_share(self) -> jax.Array:
        """For each county, reported cases over those who fell ill, on the last day."""
        day = len(self.panel.dates) - 1 - REPORTING_DELAY
        return jnp.full(len(self.panel.counties), reporting(self.parameters, day))

    def future_wedges(self, horizon: int, count: int | None = None, *, seed: int = 0) -> Wedges | None:
        """Wedges for `horizon` days from the last, relative to that day's."""
        return None

    @property
    def summary(self) -> pd.DataFrame:
        return self._record.tables["summary"].copy()

    @property
    def estimates(self) -> pd.DataFrame:
        """The common parameters beside Table 2: parameters.csv."""
        return self._record.tables["parameters"].copy()

    @property
    def counties(self) -> pd.DataFrame:
        """Each county's own parameters, and its share ever infected."""
        return self._record.tables["counties"].copy()

    @property
    def national(self) -> pd.DataFrame:
        """Observed and fitted series over all counties."""
        return self._record.tables["national"].copy()

    @property
    def states(self) -> pd.DataFrame:
        """Observed and fitted series in each state."""
        return self._record.tables["states"].copy()

    def plot(self, location: str | None = None) -> Figure:
        """The four series, observed and fitted: over all counties, in a state, or in a county."""
        if location is None:
            return plots.four_series(self.national, self._heading("All counties"), self._status)
        labels = self.panel.counties[["state", "name", "county"]].to_numpy()
        require_choice("state or county", location, pd.unique(labels.T.ravel()))
        table = tables.series_table(self.panel, self._paths, (labels == location).any(axis=1))
        return plots.four_series(table, self._heading(location), self._status)

    def plot_counties(self) -> Figure:
        """Bands across counties, in the data and in the model."""
        return plots.county_bands(self.panel, self._paths.means, self._heading("Across counties"), self._status)

    def plot_infections(self) -> Figure:
        """True infections against reported cases, and the reproduction number."""
        title = self._heading("True and reported infections")
        return plots.infections(self.national, self.panel.population.sum(), title, self._status)

    @property
    def _status(self) -> str:
        return str(self.summary["status"].iloc[0])

    @cached_property
    def _values(self) -> dict[str, Any]:
        return {str(name): jnp.asarray(value.to_numpy()) for name, value in self._record.arrays["estimate"].items()}

    @cached_property
    def _setting(self) -> Setting:
        return setting_of(self.panel.population, self.panel.orders, self.panel.cases)

    @cached_property
    def _paths(self) -> Prediction:
        return paths_of(self._values, self._setting, self.panel.output_window)

    def _heading(self, text: str) -> str:
        return f"{text} (simulated data)" if self.panel.simulated else text

    def _text(self) -> str:
        beside = self.estimates.dropna(subset="table_2").filter(["parameter", "estimate", "std_error", "table_2"])
        return f"{super()._text()}\n\n{beside.to_string(index=False, float_format=report.number, na_rep='')}"

    def _sections(self) -> Iterator[Section]:
        yield Section(
            "All counties",
            [
                repr(self.panel).splitlines()[0] + ". R-squared is of 7-day means, and RMSE of daily values.",
                self.summary.drop(columns=["location", "message"]),
                self.plot(),
            ],
        )
        yield Section("Across counties", [self.plot_counties()])
        yield Section(
            "Infections",
            [
                "Infections are not observed. Their number follows from deaths and the infection fatality rate.",
                self.plot_infections(),
            ],
        )
        yield Section("Parameters", [*self._parameter_notes(), self.estimates])
        credit = [self.panel.credit] if self.panel.credit else []
        yield Section("Data", [self.panel.coverage, *credit])
        states = sorted(set(self.panel.counties["state"]) - {""})
        for state in states if len(states) > 1 else []:
            yield Section(state, [self.plot(state)], status=self._status)

    def _parameter_notes(self) -> list[str]:
        return ["The values that were simulated, beside the paper's Table 2."]


class EconSimulation(CountyResult):
    """Simulated counties, and the parameters that made them."""

    _kind = "econ-simulation"
    _title = "Econ-SAIRD simulation"


class EconFit(CountyResult):
    """The posterior mode of the Econ-SAIRD model, and draws around it."""

    _kind = "econ"
    _title = "Econ-SAIRD fit"

    def posterior(self) -> Any:
        """The draws, for ArviZ."""
        return self._draws(POSTERIOR)

    @property
    def draw_count(self) -> int:
        """The number of posterior draws held."""
        sizes = self._record.posteriors[POSTERIOR].sizes
        return sizes["chain"] * sizes["draw"]

    def draws(self, count: int) -> Draws:
        """`count` evenly spaced posterior draws as pytrees, ready for `jax.vmap`."""
        stored = self._record.posteriors[POSTERIOR].stack(sample=("chain", "draw"))
        require_number("count", count, 1, whole=True)
        if count > stored.sizes["sample"]:
            raise InputError(f"The fit holds {stored.sizes['sample']} draws, not {count}. Ask for fewer, or refit.")
        drawn = []
        for index in np.linspace(0, stored.sizes["sample"] - 1, count).astype(int):
            values = self._values | {str(name): draw.to_numpy() for name, draw in stored.isel(sample=index).items()}
            state = last_state(paths_of(values, self._setting, self.panel.output_window))
            drawn.append(Draws(parameters_of(values, self._setting.population), state))
        return jax.tree.map(lambda *leaves: jnp.stack(leaves), *drawn)

    def _parameter_notes(self) -> list[str]:
        return [
            "The estimate is the posterior mode. A prior_sd is on the log scale, or the logit scale for a share; "
            "0 means fixed. A small one restrains a parameter and states no belief: the estimate can still lie many "
            "prior_sd from the prior_median, and its standard error then largely reflects the prior's width.",
            "The intervals take the model as true and its errors as independent. They leave out errors that persist "
            "over days or are shared by neighbours, and doubt about fixed parameters, so on real data they are "
            "much too narrow.",
        ]
