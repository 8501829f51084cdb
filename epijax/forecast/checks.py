"""Data drawn from the fitted models: ArviZ's groups, and the posterior predictive check."""

from collections.abc import Iterator

import numpy as np
import pandas as pd
import xarray as xr

from epijax.errors import InputError
from epijax.forecast.curve.batch import Fitted
from epijax.forecast.forecaster import Forecaster
from epijax.forecast.plots import weekly_label
from epijax.forecast.pooled.batch import Pooled
from epijax.forecast.pooled.model import after_growth
from epijax.inference.chains import spaced
from epijax.results import predictive

_DRAWS = 400
_MOST_CELLS = 5_000  # that the verdict looks at, evenly spaced


def groups(fitted: Fitted | Pooled, location: str | None) -> dict[str, xr.Dataset]:
    """For the pooled model, the observations are those of `location`, or of all."""
    posterior = fitted.posterior
    if isinstance(fitted, Fitted):
        observed = np.asarray(fitted.observed.sample.log_rate)
        drawn, density = fitted.replicates(), fitted.log_likelihoods()
        labels = {"date": fitted.observed.ends}
    else:
        week, place = fitted.cells(location)
        observed = np.asarray(fitted.panel.design.growth[week, place])
        drawn, density = fitted.replicates((week, place)), fitted.log_likelihoods(location)
        dates = np.array([fitted.panel.dates(index) for index in range(len(fitted.locations))])
        labels = {"date": dates[place, week], "place": np.array(fitted.locations)[place]}
        posterior = posterior.sel(location=[location]) if location else posterior
    coordinates = {"observation": np.arange(len(observed))} | {
        name: ("observation", one) for name, one in labels.items()
    }

    def by_draw(values: np.ndarray) -> xr.Dataset:
        shaped = values.reshape(posterior.sizes["chain"], posterior.sizes["draw"], len(observed))
        axes = {"chain": posterior["chain"], "draw": posterior["draw"]}
        return xr.Dataset({"growth": (("chain", "draw", "observation"), shaped)}, axes | coordinates)

    return {
        "posterior": posterior,
        "observed_data": xr.Dataset({"growth": ("observation", observed)}, coordinates),
        "log_likelihood": by_draw(density),
        "posterior_predictive": by_draw(drawn),
    }


def replicated(fitted: Fitted | Pooled, location: str) -> tuple[pd.DatetimeIndex, np.ndarray, np.ndarray, str]:
    """A location's dates, observations and replicates, on a scale that a reader knows, and that scale's name."""
    if isinstance(fitted, Fitted):
        observed = 100 * np.exp(fitted.observed.sample.log_rate)
        return fitted.observed.ends, observed, 100 * np.exp(fitted.replicates()), "Growth of the total, % a day"
    panel, cells = fitted.panel, fitted.cells(location)
    if not len(cells[0]):
        raise InputError(f"{location} has no two weeks in a row with a count, so there is nothing to check.")
    scale = panel.places[panel.index[location]].scale
    observed, drawn = (
        scale.to_values(np.expm1(after_growth(panel.previous[cells], growth)))
        for growth in (panel.design.growth[cells], fitted.replicates(cells, _DRAWS))
    )
    dates = panel.dates(panel.index[location])[cells[0]]
    return dates, observed, drawn, weekly_label(fitted.settings.measure, scale.unit)


def verdicts(forecaster: Forecaster) -> Iterator[tuple[str, str, str]]:
    """For each model: its name, its location with the highest count, and the check's verdict over all locations."""

    def largest(names: list[str]) -> str:
        return max(names, key=lambda name: forecaster.histories[name].latest)

    if curves := forecaster.curves:
        shares = [
            predictive.covered(np.asarray(one.observed.sample.log_rate), one.replicates()) for one in curves.values()
        ]
        yield "curve", largest(list(curves)), predictive.verdict(float(np.mean(shares)))
    if (pooled := forecaster.pooled) and len((cells := pooled.cells())[0]):
        some = spaced(cells, min(len(cells[0]), _MOST_CELLS))
        share = predictive.covered(np.asarray(pooled.panel.design.growth[some]), pooled.replicates(some, _DRAWS))
        yield "pooled", largest([pooled.locations[index] for index in np.unique(cells[1])]), predictive.verdict(share)
