"""Reported cases and deaths after the sample: each draw's history is replayed and carried on."""

from collections.abc import Iterable
from functools import partial

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
from jax import Array

from epijax.batch.compilation import quick_jit
from epijax.data.counties.panel import COUNTS, CountyPanel
from epijax.econ import likelihood
from epijax.econ.forecasting.future import continued, shared_shocks
from epijax.econ.likelihood import Form, Values
from epijax.econ.observations import WEEK, Setting, backlogs, panel_setting
from epijax.econ.predictive import as_arguments, paths_of
from epijax.econ.priors import NOISE
from epijax.inference.laplace import group_sums
from epijax.scoring import quantile_table

NATION = "all counties"
SURPRISE = 0.3  # a week; chosen on US states' forecasts from five dates up to 2020-06-17
_SHARED = 0.25  # of the surprises' variance, by all states
_PRIOR_COUNT = 20  # keeps a ratio of small counts near 1
_RECENT = 4 * WEEK


def forecast_table(
    panel: CountyPanel, estimate: Values, draws: Iterable[Values], form: Form, horizon: int, surprise: float, seed: int
) -> pd.DataFrame:
    """Quantiles of new counts from the end of the sample to each week's end, and to the `horizon`."""
    setting, rng, shared = panel_setting(panel).extended(horizon), np.random.default_rng(seed), shared_shocks(estimate)
    ends = np.append(np.arange(WEEK, horizon, WEEK), horizon)

    def means(values: Values, rng: np.random.Generator | None) -> np.ndarray:
        ahead = as_arguments(continued(values, len(setting.orders), shared, rng))
        return np.asarray(_means(ahead, setting, form, horizon))

    draws = list(draws)
    region = np.asarray(setting.region)
    drawn = _centred(np.stack([means(values, rng) for values in draws]), means(estimate, None), region)
    drawn *= _last_week_ratio(panel, paths_of(estimate, panel_setting(panel), form).means, region)[:, None]
    drawn[:, :, 1:] *= _surprises(drawn[:, :, 1:].shape[:3], region, surprise * np.sqrt(form.period / WEEK), rng)
    paths = [
        [
            _counts(mean, likelihood.kind_of(name, as_arguments(values, NOISE))[1], form, rng.integers(2**31))
            for name, mean in zip(COUNTS, own[:, 1:], strict=True)
        ]
        for own, values in zip(drawn, draws, strict=True)
    ]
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


def _centred(drawn: np.ndarray, central: np.ndarray, region: np.ndarray) -> np.ndarray:
    """Draws (draw, series, period, county) rescaled so that each state's median total is that of the `central` path.

    Draws scatter evenly in logs, so their sums over counties and their exponential growth both run high.
    """
    drawn = drawn * central / np.exp(np.log(drawn).mean(axis=0))
    membership = np.eye(region.max() + 1)[region]
    return drawn * (central @ membership / np.median(drawn @ membership, axis=0))[..., region]


def _last_week_ratio(panel: CountyPanel, means: Values, region: np.ndarray) -> np.ndarray:
    """(series, county): its state's observed over fitted total in the last week, which the slow walks do not follow."""
    ratios = []
    for name in COUNTS:
        counts = getattr(panel, name)
        used = (np.isfinite(counts) & ~backlogs(counts))[-WEEK:]
        totals = (group_sums(np.where(used, part[-WEEK:], 0.0).sum(axis=0), region) for part in (counts, means[name]))
        observed, fitted = (np.maximum(total, 0.0) + _PRIOR_COUNT for total in totals)
        ratios.append((observed / fitted)[region])
    return np.array(ratios)


def _surprises(shape: tuple[int, ...], region: np.ndarray, sd: float, rng: np.random.Generator) -> np.ndarray:
    """Factors (draw, series, period, county) for what the model cannot foresee: a random walk in each state's logs."""
    steps = rng.normal(_SHARED**0.5 * rng.normal(size=(*shape, 1)), (1 - _SHARED) ** 0.5, (*shape, region.max() + 1))
    return np.exp(sd * steps.cumsum(axis=2))[..., region]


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
    """(series, period, county): the sample's last week, then the periods on which the noise was estimated."""
    daily = likelihood.predict(values, setting, form).means
    counts = jnp.stack([daily[name][-horizon - WEEK :] for name in COUNTS])
    return jnp.concatenate([_sums(counts[:, :WEEK], WEEK), _sums(counts[:, WEEK:], form.period)], axis=1)


@partial(quick_jit, static_argnums=2)
def _counts(means: Array, scales: Values, form: Form, seed: Array) -> Array:
    """(week, county) of either count, with `scales` from `likelihood.kind_of`."""
    drawn = likelihood.noise("cases", means, scales, jnp.ones(()), form).sample(jax.random.key(seed))
    return _sums(drawn[None], WEEK // form.period)[0]


def _sums(counts: Array, length: int) -> Array:
    """Over every `length` periods of (series, period, county). The last sum may be of fewer."""
    padded = jnp.pad(counts, ((0, 0), (0, -counts.shape[1] % length), (0, 0)))
    return padded.reshape(len(counts), -1, length, counts.shape[2]).sum(axis=2)
