"""The default model: waves and a ripple, seen through negative binomial counts in two regimes."""

from collections.abc import Mapping
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
import numpyro
import numpyro.distributions as dist

from epijax.distributions.arrays import library_of
from epijax.distributions.markov_switching import two_regimes
from epijax.distributions.reported_count import OUTLIER_CHANCE, ReportedCount
from epijax.dynamics.renewal import delay_blocks, delayed
from epijax.trend import ripple
from epijax.trend.design import CONTRASTS, Design
from epijax.trend.model import from_coordinates, wave_rate

WAVE_SITES = ("median", "log_width", "log_b", "log_q", "log_size")
SITES = {
    **dict.fromkeys(WAVE_SITES, ("wave",)),
    "ripple_scale": (),
    "log_trend": ("knot",),
    "weekday_steps": ("weekday_knot", "contrast"),
    "late_errors": ("late_factor",),
    "dispersion": ("regime",),
    "stay": ("regime",),
}
# A stray count long before or after every wave should not be impossible.
_BACKGROUND = 1e-3
# The ripple multiplies at least this many a day, so that it is defined before the first wave starts.
_LEAST_WAVES = 0.02
# Far above any population. It keeps the prior's wildest draws finite.
_MOST_LOG_DAILY = 30.0


def default_priors(days: float) -> dict[str, Any]:
    return {
        "median": (days / 2, days / 2 + 30),
        "log_width": (float(np.log(13)), 0.6),
        "log_b": (float(np.log(8)), 0.5),
        # A small q lets a wave start without a jump.
        "log_q": (float(np.log(0.5)), 0.3),
        "log_size": (-1.5, 1.5),
        "waves_misfit": 0.3,
        **ripple.PRIORS,
        "dispersion": (float(np.log(0.3)), 1.2),
        "stay": (2.0, 2.0),
        "outlier_chance": OUTLIER_CHANCE,
        "weekday": 0.3,
        "weekday_drift": 0.1,
    }


def model(design: Design, priors: Mapping[str, Any], waves: int, observed: bool = True) -> None:
    """The NumPyro model, which defines the posterior. With `observed=False` it draws new counts."""
    sites = [numpyro.sample(name, dist.Normal(*priors[name]).expand([waves]).to_event()) for name in WAVE_SITES]
    centre = log_waves(jnp.stack(sites), design.knots, design.total)
    smoothed = dist.Normal(centre, misfit_scale(design, priors)).mask(design.is_seen > 0).to_event()
    numpyro.sample("smoothed", smoothed, obs=np.log(design.rough) if observed else None)
    scale = numpyro.sample("ripple_scale", dist.LogNormal(*priors["ripple_scale"]))
    scales = ripple.shock_scales(scale, priors, design.floors)
    rippled = ripple.Rippled(design.straighten @ centre, design.shocks, scales, priors["ripple_freedom"])
    log_daily = design.basis @ numpyro.sample("log_trend", rippled)
    numpyro.deterministic("daily", counted_trend(log_daily, design))
    steps = numpyro.sample("weekday_steps", dist.Normal(0, weekday_scales(priors, design.weekday.shape[1])).to_event())
    numpyro.deterministic("weekday", weekday_factors(steps).mean(0))
    factors = design.late.shape[1]
    late = numpyro.sample("late_errors", dist.Normal().expand([factors]).to_event()) if factors else jnp.zeros(0)
    dispersion = numpyro.sample("dispersion", dist.LogNormal(*priors["dispersion"]).expand([2]).to_event())
    stay = numpyro.sample("stay", dist.Beta(*priors["stay"]).expand([2]).to_event())
    mean = expected(log_daily, steps, late, design)[:, None]
    regimes = ReportedCount(mean, 1 / jnp.square(dispersion), design.outlier_scale, priors["outlier_chance"])
    numpyro.sample("reports", two_regimes(regimes, stay, design.observed > 0), obs=design.counts if observed else None)


def wave_prior(priors: Mapping[str, Any]) -> Any:
    """The mean and standard deviation of each coordinate of a wave."""
    return library_of(*priors["median"]).array([priors[name] for name in WAVE_SITES]).T


def counted_trend(log_daily: jax.Array, design: Design) -> jax.Array:
    """The trend by the date of the count, on the design's days."""
    daily = jnp.exp(jnp.minimum(log_daily, _MOST_LOG_DAILY))
    return daily if design.delay is None else delayed(daily, design.delay)


def expected(log_daily: jax.Array, weekday_steps: Any, late_errors: Any, design: Design) -> jax.Array:
    """Each observation's mean: the trend, delayed, times the weekday's factor, summed over the days it covers."""
    daily = counted_trend(log_daily, design)
    daily *= design.weekday.reshape(len(daily), -1) @ weekday_factors(weekday_steps).ravel()
    totals = jax.ops.segment_sum(daily, design.period, len(design.counts))
    return totals * jnp.exp(design.late @ late_errors) + _BACKGROUND


def means_of(sites: Mapping[str, np.ndarray], design: Design) -> np.ndarray:
    """`expected` in NumPy, as (draw, observation), for draws on the first axis. A test holds the two equal."""
    daily = np.exp(np.minimum(sites["log_trend"] @ design.basis.T, _MOST_LOG_DAILY))
    days = daily.shape[1]
    if design.delay is not None:
        daily = daily @ delay_blocks(design.delay[0], days)[:, :days]
    daily *= weekday_factors(sites["weekday_steps"]).reshape(len(daily), -1) @ design.weekday.reshape(days, -1).T
    totals = daily @ (design.period[:, None] == np.arange(len(design.counts)))
    return totals * np.exp(sites.get("late_errors", np.zeros(0)) @ design.late.T) + _BACKGROUND


def log_waves(coordinates: Any, knots: Any, totals: Any) -> Any:
    """The log of the waves' sum at the knots, from (coordinate, ..., wave). Sizes are shares of `totals`."""
    waves = from_coordinates(coordinates[..., None])
    rates = wave_rate(waves._replace(size=waves.size * totals), knots)
    return library_of(rates).log(rates.sum(-2) + _LEAST_WAVES)


def misfit_scale(design: Design, priors: Mapping[str, Any]) -> Any:
    """How far the logs of the smoothed counts, which the model observes as well, lie from the log waves.

    This is the counterpart of the paper's p2 (eq. 10). The ripple alone can follow any epidemic, so without it
    the waves would drift off and describe nothing. It binds the waves only, never the trend.
    """
    return (priors["waves_misfit"] ** 2 + 1 / (ripple.KNOT_DAYS * design.rough)) ** 0.5


def waves_gaps(centre: Any, design: Design, priors: Mapping[str, Any]) -> Any:
    return design.is_seen * (centre - library_of(design.rough).log(design.rough)) / misfit_scale(design, priors)


def weekday_scales(priors: Mapping[str, Any], knots: int) -> Any:
    """The first step is the last day's contrasts. Each other is their change over eight weeks, going back."""
    is_first = np.eye(knots, 1) * np.ones(6)
    return priors["weekday"] * is_first + priors["weekday_drift"] * (1 - is_first)


def weekday_factors(steps: Any) -> Any:
    """Factors for Monday to Sunday at each weekday knot, from JAX's arrays or NumPy's. They average one."""
    factors = library_of(steps).exp(np.tri(steps.shape[-2]) @ steps @ CONTRASTS.T)
    return factors / factors.mean(-1, keepdims=True)
