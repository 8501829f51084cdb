"""Reported cases and deaths after the sample: each draw's history is replayed and carried on."""

from collections.abc import Iterable
from functools import partial

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
from jax import Array
from jaxtyping import Float
from scipy.signal import lfilter

from epijax.data.counties.panel import COUNTS, CountyPanel
from epijax.econ import likelihood
from epijax.econ.forecasting.future import continued
from epijax.econ.likelihood import Form, Values
from epijax.econ.observations import WEEK, Setting, panel_setting
from epijax.econ.predictive import as_arguments
from epijax.econ.priors import NOISE
from epijax.inference.nested.gaussian import group_sums
from epijax.jit import quick_jit
from epijax.scoring import quantile_table

NATION = "all counties"
SURPRISE = 0.3  # a week; chosen on US states' forecasts from dates up to 2020-06-17
_SURPRISE_DAYS = 60  # over which its correlation falls to 1 / e
_SHARED = 0.25  # of its variance, by all states
_RECENT = 4 * WEEK


def forecast_table(
    panel: CountyPanel, draws: Iterable[Values], form: Form, horizon: int, surprise: float, seed: int
) -> pd.DataFrame:
    """Quantiles of new counts from the end of the sample to each week's end, and to the `horizon`."""
    setting, rng = panel_setting(panel).extended(horizon), np.random.default_rng(seed)
    ends = np.append(np.arange(WEEK, horizon, WEEK), horizon)

    region, paths = np.asarray(setting.region), []
    for values in draws:
        means = _means(as_arguments(continued(values, len(setting.orders), rng)), setting, form, horizon)
        means = np.asarray(means) * _surprises(means.shape[:2], region, form.period, surprise, rng)
        scales = (likelihood.kind_of(name, as_arguments(values, NOISE))[1] for name in COUNTS)
        paths.append([_counts(*pair, form, rng.integers(2**31)) for pair in zip(means, scales, strict=True)])
    totals = np.moveaxis(np.array(paths), 0, -1).cumsum(axis=1)  # (series, period, county, draw)

    tables = []
    for name, by_period in zip(COUNTS, totals, strict=True):
        by_county = np.moveaxis(by_period, 1, 0)
        counted = by_county * reporting_counties(panel, name)[:, None, None]
        levels = {
            "nation": ([NATION], counted.sum(axis=0, keepdims=True)),
            "state": (sorted(set(panel.counties["state"])), group_sums(counted, region)),
            "county": (list(panel.counties["county"]), by_county),
        }
        for level, (places, counts) in levels.items():
            dates = np.tile(panel.dates[-1] + pd.to_timedelta(ends, unit="D"), len(places))
            keys = {"level": level, "location": np.repeat(places, len(ends)), "series": name, "date": dates}
            tables.append(quantile_table(counts.reshape(len(dates), -1).T, keys))
    table = pd.concat(tables, ignore_index=True)
    # A panel that names no states has none to forecast.
    return table[table["location"] != ""].reset_index(drop=True)


def _surprises(
    shape: tuple[int, ...], region: np.ndarray, period: int, weekly_sd: float, rng: np.random.Generator
) -> Float[np.ndarray, "series period county"]:
    """Factors for what the model cannot foresee: a walk in each state's logs, which starts at zero."""
    steps = rng.normal(_SHARED**0.5 * rng.normal(size=(*shape, 1)), (1 - _SHARED) ** 0.5, (*shape, region.max() + 1))
    steps *= weekly_sd * np.sqrt(period / WEEK)
    return np.exp(lfilter([1], [1, -np.exp(-period / _SURPRISE_DAYS)], steps, axis=1))[..., region]


def reporting_counties(panel: CountyPanel, name: str) -> np.ndarray:
    """The counties that enter totals: those with recent data, and all of a state's if none of them has any."""
    recent = pd.Series(np.isfinite(getattr(panel, name)[-_RECENT:]).any(axis=0))
    return (recent | ~recent.groupby(panel.counties["state"].to_numpy()).transform("any")).to_numpy(bool)


def recent_weeks(panel: CountyPanel) -> pd.DataFrame:
    """Observed weekly totals of the nation and each state, in weeks that end on the last day."""
    weeks, states = len(panel.dates) // WEEK, panel.counties["state"].to_numpy(object)
    places = {("nation", NATION): np.ones(len(states), bool)}
    places |= {("state", state): states == state for state in sorted(set(states) - {""})}
    frames = []
    for name in COUNTS:
        daily = getattr(panel, name)[-weeks * WEEK :].reshape(weeks, WEEK, -1)
        for (level, location), chosen in places.items():
            own = daily[..., chosen]
            totals = np.where(np.isfinite(own).any(axis=(1, 2)), np.nansum(own, axis=(1, 2)), np.nan)
            keys = {"level": level, "location": location, "series": name, "date": panel.dates[::-WEEK][:weeks][::-1]}
            frames.append(pd.DataFrame({**keys, "observed": totals}))
    return pd.concat(frames, ignore_index=True)


@partial(quick_jit, static_argnums=(2, 3))
def _means(values: Values, setting: Setting, form: Form, horizon: int) -> Array:
    """(series, period, county) after the sample, in the periods on which the noise was estimated."""
    daily = likelihood.predict(values, setting, form).means
    return _sums(jnp.stack([daily[name][-horizon:] for name in COUNTS]), form.period)


@partial(quick_jit, static_argnums=2)
def _counts(means: Array, scales: Values, form: Form, seed: Array) -> Array:
    """(week, county) of either count, with `scales` from `likelihood.kind_of`."""
    drawn = likelihood.noise("cases", means, scales, jnp.ones(()), form).sample(jax.random.key(seed))
    return _sums(drawn[None], WEEK // form.period)[0]


def _sums(counts: Array, length: int) -> Array:
    """Over every `length` periods of (series, period, county). The last sum may be of fewer."""
    padded = jnp.pad(counts, ((0, 0), (0, -counts.shape[1] % length), (0, 0)))
    return padded.reshape(len(counts), -1, length, counts.shape[2]).sum(axis=2)
