"""Weekly growth in every location, from what the locations did together and apart in the last four weeks.

    x[t, l]      = log(1 + count)
    growth[t, l] = 4 (exp((x[t + 1, l] - x[t, l]) / 4) - 1)
                 = predictors[t, l] . coefficients + shock[t] + noise[t, l]

Growth is the relative change in the count's fourth root. Each change in x is split into the weighted mean
over locations, which is common, and the rest, which is the location's own.
"""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

WINDOW = 4
YEAR = 52
NOISE_FREEDOM, SHOCK_FREEDOM = 7, 5
PREDICTORS = (
    *(f"{kind}_{lag}" for kind in ("common", "own", "small") for lag in (1, 2, 3)),
    *("common_level", "high_level", "saturation", "own_level", "season"),
)
_POWER = 0.25
_HALF_WEIGHT = 30  # the weekly count that has half a say in what is common
_WILDEST = 1.5
_FAST = 0.25  # the common change at which the shock's variance doubles


class Parameters(NamedTuple):
    coefficients: Array  # (predictor,)
    shocks: Array  # (week,)
    shock_variance: Array
    noise_variance: Array  # (location,)
    typical_variance: Array


class Terms(NamedTuple):
    """What the past says of one week's growth. The scales multiply the standard deviations."""

    predictors: Array  # (..., location, predictor)
    noise_scale: Array  # (..., location)
    shock_scale: Array  # (...,)


class Start(NamedTuple):
    """Where paths start: a few weeks back if some locations have not reported the latest ones."""

    recent: Array  # (WINDOW + weeks back, location) weekly counts
    known: Array  # (weeks back, location)
    usual: Array  # (location,) the running mean count, WINDOW weeks into `recent`
    weeks: Array  # (location,) how many weeks that mean has seen
    ceiling: Array  # (location,)
    season: Any  # (weeks back + weeks ahead,)


def to_growth(change: Any) -> Any:
    return change.__array_namespace__().expm1(_POWER * change) / _POWER


def after_growth(log_count: Any, growth: Any) -> Any:
    """x in the next week, which is never below that of a count of zero."""
    xp = growth.__array_namespace__()
    return xp.maximum(log_count + xp.log(xp.maximum(1 + _POWER * growth, 1e-6)) / _POWER, 0)


def running_mean(usual: Any, count: Any, weeks: Any) -> Any:
    """The mean with one more count, the `weeks`-th. It forgets at the rate of a year."""
    return usual + (count - usual) / weeks.clip(1, YEAR)


def terms(window: Any, usual: Any, season: Any, present: Any = True) -> Terms:
    """From x in the last four weeks, laid out (..., week, location), in NumPy or JAX.

    `usual` is each location's running mean count, and `present` says which have a say in what is common.
    """
    xp = window.__array_namespace__()
    count = xp.exp(window[..., -2:, :]).mean(axis=-2)
    small = _HALF_WEIGHT / (_HALF_WEIGHT + count)
    weight = (1 - small) * present
    weight = weight / (weight.sum(axis=-1, keepdims=True) + 0.1)

    def common(values: Any) -> Any:
        return (weight * values).sum(axis=-1, keepdims=True)

    changes = [window[..., -lag, :] - window[..., -lag - 1, :] for lag in (1, 2, 3)]
    shared = [common(change.clip(-_WILDEST, _WILDEST)) for change in changes]
    own = [change - part for change, part in zip(changes, shared, strict=True)]
    level = window[..., -1, :] - xp.log1p(usual)
    common_level = common(level)
    high = xp.maximum(common_level, 0)
    columns = (*shared, *own, *(small * part for part in own))
    columns += (common_level, high, high * shared[0], level - common_level, xp.asarray(season)[..., None])
    predictors = xp.stack(xp.broadcast_arrays(*columns), axis=-1)
    return Terms(predictors, count**-_POWER, xp.sqrt(1 + (shared[0][..., 0] / _FAST) ** 2))


def student(uniform: Any, freedom: Any) -> Array:
    """Student t draws by Bailey's (1994) polar method, from two uniform draws on the first axis."""
    radius, angle = 1 - uniform
    xp = uniform.__array_namespace__()
    return xp.sqrt(freedom * (radius ** (-2 / freedom) - 1)) * xp.cos(2 * xp.pi * angle)


def simulate(start: Start, parameters: Parameters, uniform: Array) -> Array:
    """One joint path of the weekly counts, laid out (week, location), from the first week back.

    `uniform` has the random numbers of the shock and of each location's noise, laid out (week, 2, 1 + location).
    """
    back, steps = len(start.known), len(start.season)
    ahead = ((0, steps - back), (0, 0))
    fitted_shocks = jnp.pad(parameters.shocks[len(parameters.shocks) - back :], ahead[0])

    def advance(state: tuple[Array, Array], week: tuple[Array, ...]) -> tuple[tuple[Array, Array], Array]:
        window, usual = state
        step, season, known, reported, fitted_shock, drawn = week
        predictors, noise_scale, shock_scale = terms(window, usual, season)
        shock = jnp.sqrt(parameters.shock_variance) * shock_scale * student(drawn[:, 0], SHOCK_FREEDOM)
        noise = jnp.sqrt(parameters.noise_variance) * noise_scale * student(drawn[:, 1:], NOISE_FREEDOM)
        growth = predictors @ parameters.coefficients + jnp.where(step < back, fitted_shock, shock) + noise
        count = jnp.where(known, reported, jnp.minimum(jnp.expm1(after_growth(window[-1], growth)), start.ceiling))
        window = jnp.concatenate([window[1:], jnp.log1p(count)[None]])
        return (window, running_mean(usual, count, start.weeks + step + 1)), count

    weeks = (jnp.arange(steps), start.season, jnp.pad(start.known, ahead), jnp.pad(start.recent[WINDOW:], ahead))
    return jax.lax.scan(advance, (jnp.log1p(start.recent[:WINDOW]), start.usual), (*weeks, fitted_shocks, uniform))[1]
