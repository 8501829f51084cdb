"""From arrays to the tables of a run."""

from collections.abc import Mapping
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
import xarray as xr

from epijax.data.counties.panel import COUNTS, SERIES, CountyPanel
from epijax.econ.likelihood import COUNTY_SITES, Prediction, parameters_of
from epijax.econ.model import REPORTING_DELAY
from epijax.econ.priors import WEEKDAY_SITES, Prior
from epijax.econ.published import TABLE_2

_PANEL_ARRAYS = (*SERIES, "orders")


def panel_to_dataset(panel: CountyPanel) -> xr.Dataset:
    counties = {name: ("county", panel.counties[name].to_numpy(object)) for name in ("county", "name", "state")}
    return xr.Dataset(
        {name: (("date", "county"), getattr(panel, name)) for name in _PANEL_ARRAYS},
        {"date": panel.dates, "population": ("county", panel.population), **counties},
        {"output_window": panel.output_window, "simulated": int(panel.simulated), "credit": panel.credit},
    )


def panel_from_dataset(dataset: xr.Dataset) -> CountyPanel:
    arrays: dict[str, Any] = {name: dataset[name].to_numpy() for name in _PANEL_ARRAYS}
    return CountyPanel(
        pd.DataFrame({name: dataset[name].to_numpy() for name in ("county", "name", "state", "population")}),
        pd.DatetimeIndex(dataset["date"].to_numpy()),
        **arrays,
        output_window=int(dataset.attrs["output_window"]),
        simulated=bool(dataset.attrs["simulated"]),
        credit=str(dataset.attrs["credit"]),
    )


def values_to_dataset(values: Mapping[str, Any], panel: CountyPanel, leading: tuple[str, ...] = ()) -> xr.Dataset:
    own = {**dict.fromkeys(COUNTY_SITES, ("county",)), **dict.fromkeys(WEEKDAY_SITES, ("weekday",))}
    dataset = xr.Dataset(
        {name: ((*leading, *own.get(name, ())), np.asarray(value)) for name, value in values.items()},
        {"county": panel.counties["county"].to_numpy(object), "weekday": panel.dates[:7].day_name().to_numpy(object)},
    )
    return dataset.assign_coords({name: np.arange(dataset.sizes[name]) for name in leading})


@jax.jit
def derived(values: Mapping[str, Any]) -> dict[str, Any]:
    """What Table 2 lists and a fit does not estimate directly, and the statistics of appendix B.3."""
    moments = {}
    for name in ("beta", "psi"):
        variance_factor = jnp.exp(values[f"{name}_log_sd"] ** 2)
        moments[f"{name}_mean"] = values[f"{name}_median"] * variance_factor**0.5
        moments[f"{name}_sd"] = moments[f"{name}_mean"] * (variance_factor - 1) ** 0.5
    typical = parameters_of(values, jnp.ones(1))._replace(beta=moments["beta_mean"])
    names = ("death_rate", "seed_ratio", "quarantine_level", "case_fatality", "basic_reproduction", "weekday_shifts")
    levels = {"takeout_only_level": typical.order_levels[1], "stay_at_home_level": typical.order_levels[2]}
    return {**moments, **levels, **{name: getattr(typical, name) for name in names}}


def parameter_table(estimate: xr.Dataset, draws: xr.Dataset | None, priors: Mapping[str, Prior]) -> pd.DataFrame:
    """The common parameters, Table 2's first. Those that were not estimated have no interval."""
    rows = []
    for name in dict.fromkeys([*TABLE_2, *map(str, estimate.data_vars)]):
        places = [{"weekday": day} for day in estimate["weekday"].to_numpy()] if name in WEEKDAY_SITES else [{}]
        for place in [] if name in COUNTY_SITES else places:
            row = {"parameter": "_".join([name, *place.values()]).lower(), "estimate": float(estimate[name].sel(place))}
            if draws is not None and name in draws:
                row |= _spread(draws[name].sel(place).to_numpy().ravel())
            if name in priors:
                row |= {"prior_median": priors[name].median, "prior_sd": priors[name].sd}
            rows.append({**row, "table_2": TABLE_2.get(name, np.nan)})
    table = pd.DataFrame(rows)
    order = ["parameter", "estimate", "std_error", "lower95", "upper95", "table_2", "prior_median", "prior_sd"]
    return table[[column for column in order if column in table]]


def county_table(panel: CountyPanel, estimate: xr.Dataset, draws: xr.Dataset | None, paths: Prediction) -> pd.DataFrame:
    table = panel.counties.copy()
    for name in COUNTY_SITES:
        table[name] = estimate[name].to_numpy()
        if draws is not None:
            for column, spread in _spread(draws[name].to_numpy().reshape(-1, len(table))).items():
                table[f"{name}_{column}"] = spread
    return table.assign(ever_infected=1 - paths.states.susceptible[-1])


def totals(panel: CountyPanel, paths: Prediction, chosen: np.ndarray) -> dict[str, tuple[np.ndarray, np.ndarray]]:
    """Each series over the chosen counties, observed and fitted.

    On each day both cover only the counties observed that day, so that they can be compared. With none
    observed, the fitted value covers all.
    """
    population = panel.population[chosen]
    series = {}
    for name in SERIES:
        observed, fitted = getattr(panel, name)[:, chosen], paths.means[name][:, chosen]
        known = np.isfinite(observed)
        any_known = known.any(axis=1)
        weights = (known | ~any_known[:, None]) * (1.0 if name in COUNTS else population)
        if name not in COUNTS:
            weights /= weights.sum(axis=1, keepdims=True)
        total = np.nansum(observed * weights, axis=1)
        series[name] = np.where(any_known, total, np.nan), (fitted * weights).sum(axis=1)

    unobserved = np.full(len(panel.dates), np.nan)
    infections = paths.flows.infections[REPORTING_DELAY:, chosen] * population
    susceptible = paths.states.susceptible[REPORTING_DELAY:, chosen] @ population
    spreading = paths.states.infectious[REPORTING_DELAY:, chosen] * population
    with np.errstate(invalid="ignore"):
        reproduction = (paths.flows.reproduction[REPORTING_DELAY:, chosen] * spreading).sum(axis=1) / spreading.sum(
            axis=1
        )
    return {
        **series,
        "ever_infected": (unobserved, np.maximum(1 - susceptible / population.sum(), 0.0)),
        "infections": (unobserved, infections.sum(axis=1)),
        "reproduction": (unobserved, reproduction),
    }


def series_table(panel: CountyPanel, paths: Prediction, chosen: np.ndarray | None = None) -> pd.DataFrame:
    series = totals(panel, paths, np.ones(len(panel.counties), bool) if chosen is None else chosen)
    frames = [
        pd.DataFrame({"date": panel.dates, "series": name, "observed": observed, "fitted": fitted})
        for name, (observed, fitted) in series.items()
    ]
    return pd.concat(frames, ignore_index=True)


def state_table(panel: CountyPanel, paths: Prediction) -> pd.DataFrame:
    states = panel.counties["state"].to_numpy()
    frames = [series_table(panel, paths, states == state).assign(state=state) for state in sorted(set(states))]
    return pd.concat(frames, ignore_index=True)[["state", "date", "series", "observed", "fitted"]]


def accuracy(national: pd.DataFrame) -> dict[str, float]:
    """R-squared of the counts' 7-day means, RMSE of the daily indices, and the share ever infected."""
    series = {name: rows[["observed", "fitted"]] for name, rows in national.groupby("series")}
    scores = {}
    for name in COUNTS:
        weekly = series[name].dropna().rolling(7).mean().dropna()
        variance = weekly["observed"].var(ddof=0)
        error = ((weekly["observed"] - weekly["fitted"]) ** 2).mean()
        scores[f"{name}_r_squared"] = 1 - error / variance if variance > 0 else np.nan
    for name in ("activity", "output"):
        scores[f"{name}_rmse"] = ((series[name]["observed"] - series[name]["fitted"]) ** 2).mean() ** 0.5
    return {**scores, "ever_infected": series["ever_infected"]["fitted"].iloc[-1]}


def _spread(draws: np.ndarray) -> dict[str, Any]:
    lower, upper = np.quantile(draws, [0.025, 0.975], axis=0)
    return {"std_error": draws.std(axis=0, ddof=1), "lower95": lower, "upper95": upper}
