"""Simulating the model with no data."""

from collections.abc import Mapping
from functools import partial
from typing import Any

import jax
import numpy as np
import pandas as pd

from epijax.data.counties.panel import COUNTS, FEWEST_DAYS, SERIES, CountyPanel
from epijax.data.counties.stored import panel_to_dataset
from epijax.econ import accuracy, tables
from epijax.econ.likelihood import Form, Values, effect_prior, kind_of, noise
from epijax.econ.observations import setting_of
from epijax.econ.predictive import paths_of
from epijax.econ.priors import EFFECTS, PRIORS
from epijax.econ.published import PAPER_COUNTIES, PAPER_DAYS, PAPER_START, changed, simulated_counties, table_2_values
from epijax.econ.result import EconSimulation
from epijax.errors import InputError, require_choice, require_number, require_seed
from epijax.jit import quick_jit
from epijax.results.record import Record

_MOST_COUNTY_DAYS = 5_000_000
_NOTICE = "These counties and their data are simulated."


def simulate(
    *,
    counties: int = PAPER_COUNTIES,
    horizon: int = PAPER_DAYS,
    changes: Mapping[str, float] | None = None,
    seed: int = 0,
    specification: str = "paper",
) -> EconSimulation:
    """Simulate counties for `horizon` days from 2020-02-15, with any `changes` to the parameters.

    Those are Table 2's for the "paper" `specification`, and the priors' medians for the "extended" one.
    """
    require_choice("specification", specification, ("extended", "paper"))
    require_number("counties", counties, 1, whole=True)
    require_number("horizon", horizon, FEWEST_DAYS, 3650, whole=True)
    require_seed(seed)
    if counties * horizon > _MOST_COUNTY_DAYS:
        raise InputError(f"That is more than {_MOST_COUNTY_DAYS:,} county-days. Lower counties or horizon.")
    rng = np.random.default_rng(seed)
    table, orders, first_cases = simulated_counties(counties, horizon, rng)
    if specification == "paper":
        values = table_2_values(counties, rng, changes)
    else:
        values = changed({name: prior.median for name, prior in PRIORS.items()}, changes)
    setting = setting_of(table, pd.Timestamp(PAPER_START), orders, first_cases)
    members = {"county": counties, "state": table["state"].nunique()}
    for name, effect in EFFECTS.items():
        if values[effect.sd] and name.removesuffix("_effect") not in values:
            key = jax.random.key(rng.integers(2**31))
            values[name] = np.asarray(
                effect_prior(effect, values, len(setting.orders)).sample(key, (members[effect.level],))
            )
    paths = paths_of(values, setting, Form(output_window=1))

    observed: dict[str, Any] = {}
    for name, key in zip(SERIES, jax.random.split(jax.random.key(seed), len(SERIES)), strict=True):
        kind, scales = kind_of(name, values)
        observed[name] = np.array(_sample(kind, key, paths.means[name], scales, setting.population), float)
    # A fit seeds each county at its first reported cases, so those must be the ones that seeded it here.
    before_first = first_cases.cumsum(axis=0) == 0
    observed["cases"] = np.select([before_first, first_cases > 0], [np.nan, first_cases], observed["cases"])
    dates = pd.date_range(PAPER_START, periods=horizon)
    panel = CountyPanel(table, dates, **observed, orders=orders, simulated=True)

    truth = tables.values_to_dataset(tables.with_derived(values, setting.region), panel)
    national = tables.series_table(panel, paths)
    summary = {"location": "all counties", "status": "ok", "message": "", **accuracy.national(national)}
    settings = {"counties": counties, "horizon": horizon, "changes": dict(changes or {})}
    return EconSimulation(
        Record(
            settings={**settings, "specification": specification},
            seed=seed,
            warnings=(_NOTICE,),
            tables={
                "summary": pd.DataFrame([summary]),
                "parameters": tables.parameter_table(truth, None, {}),
                "counties": tables.county_table(panel, truth, None, paths),
                "national": national,
                "states": tables.state_table(panel, paths),
                "panel": panel.to_frame(),
            },
            arrays={"panel": panel_to_dataset(panel), "estimate": truth},
        )
    )


@partial(quick_jit, static_argnums=0)
def _sample(name: str, key: jax.Array, mean: jax.Array, scales: Values, population: jax.Array) -> jax.Array:
    if name in COUNTS:
        return noise(name, mean, scales, population, Form(output_window=1)).sample(key)
    return noise(name, mean.T, scales, population, Form(output_window=1)).sample(key).T
