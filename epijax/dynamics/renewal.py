"""Generation intervals and delays as daily probabilities, and the renewal equation."""

from os import PathLike
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
import scipy
from jax.typing import ArrayLike
from scipy.special import logsumexp

from epijax.errors import InputError, require_number, user_path

LONGEST_DAYS = 365
# Chance in transmission averages out over about this long, as a trend's bends do.
LUCK_DAYS = 14
_NEGLECTED_TAIL = 5e-4
_SUM_TOLERANCE = 0.02


def daily_probabilities(given: Any, what: str = "delay", *, same_day: bool = True) -> np.ndarray:
    """The chance of 0, 1, 2, ... days, from a gamma's (mean, sd) or from a table or CSV file of `day,pmf`.

    A list of three or more numbers is taken as those chances themselves. Without `same_day`, as for a
    generation interval, day 0 gets none.
    """
    if isinstance(given, str | PathLike):
        given = _pair_or_table(given, what)
    if isinstance(given, pd.DataFrame):
        chances = _tabled(given, what)
    elif np.ndim(np.array(given, dtype=object)) != 1 or len(given) < 2:
        raise InputError(f"The {what} is {given!r}. Give MEAN,SD in days, or a file with the columns day and pmf.")
    elif len(given) == 2:
        return _gamma(given[0], given[1], what, first=0 if same_day else 1)
    else:
        chances = _tabled(pd.DataFrame({"day": np.arange(len(given)), "pmf": list(given)}), what)
    if not same_day and chances[0] > 0:
        raise InputError(
            f"The {what} gives day 0 a chance of {chances[0]:.3g}, but the renewal equation needs at least a day "
            "between infections. Move that chance to day 1, or check that the days are numbered from 0."
        )
    return chances


def mean_days(chances: np.ndarray) -> float:
    return float(np.arange(len(chances)) @ chances)


def stretches(chances: np.ndarray, sd: float, rng: np.random.Generator, shape: tuple[int, ...]) -> np.ndarray:
    """Gamma draws of an interval's mean, over the stated one, if that has a standard deviation of `sd` days."""
    concentration = (mean_days(chances) / sd) ** 2
    return rng.gamma(concentration, 1 / concentration, shape)


def stretched(chances: np.ndarray, factors: np.ndarray) -> np.ndarray:
    """A row of chances for each of `factors`: the generation interval, that many times as long."""
    days = np.maximum(np.outer(factors, np.arange(len(chances))), 1)
    below = np.floor(days).astype(int)
    rows, draw = np.zeros((len(factors), below.max() + 2)), np.arange(len(factors))[:, None]
    np.add.at(rows, (draw, below), chances * (1 - days % 1))
    np.add.at(rows, (draw, below + 1), chances * (days % 1))
    return rows


def reproduction_number(infections: np.ndarray, generation: np.ndarray, imports: Any = 0) -> np.ndarray:
    """R(t) = I(t) / sum over s of w(s) I(t - s), along the last axis. NaN on days without that whole past.

    This is the instantaneous reproduction number of Fraser (2007) and of Cori and others (2013).
    `imports` infect too, and so are added to I in the sum only.
    """
    has_past = np.arange(infections.shape[-1]) >= generation.shape[-1] - 1
    return infections / np.where(has_past, pressure_of(infections + imports, generation), np.nan)


def pressure_of(infections: np.ndarray, generation: np.ndarray) -> np.ndarray:
    """The sum over s of w(s) I(t - s) along the last axis, with no infections before the first day."""
    length = generation.shape[-1]
    longer = np.pad(infections, [(0, 0)] * (infections.ndim - 1) + [(length - 1, 0)])
    windows = np.lib.stride_tricks.sliding_window_view(longer, length, axis=-1)
    return np.einsum("...ts,...s->...t", windows, generation[..., ::-1])


def steady_growth(reproduction: np.ndarray, generation: np.ndarray) -> np.ndarray:
    """The growth a day that an R would keep up: the root of 1 / R = sum over s of w(s) exp(-growth s)."""
    rates, days = np.sinh(np.linspace(-9, 9, 1801)) / 1000, np.arange(len(generation))
    return np.interp(np.log(reproduction), -logsumexp(-rates[:, None] * days, b=generation, axis=1), rates)


def luck_factors(infections: np.ndarray, scores: np.ndarray) -> np.ndarray:
    """Expected over realised R, by (draw, day). Even known infections leave R in doubt, as each one is by chance.

    A Poisson total of n infections is off by 1 / sqrt(n). `scores` are standard normal, and LUCK_DAYS apart.
    """
    earlier, share = np.divmod(np.arange(infections.shape[1]) / LUCK_DAYS, 1)
    earlier, angle = earlier.astype(int), share * np.pi / 2
    score = np.cos(angle) * scores[:, earlier] + np.sin(angle) * scores[:, earlier + 1]
    return np.exp(score / np.sqrt(np.maximum(LUCK_DAYS * infections, 1)))


def delay_blocks(chances: np.ndarray, width: int) -> np.ndarray:
    """What `delayed` takes: the chance that day i of a block arrives on day j of that block or of the next."""
    lag = np.arange(2 * width) - np.arange(width)[:, None]
    return np.where((lag >= 0) & (lag < len(chances)), chances[np.clip(lag, 0, len(chances) - 1)], 0)


def delayed(daily: jax.Array, blocks: ArrayLike) -> jax.Array:
    """sum over s of p(s) daily(t - s). As a product of blocks it is many times faster than a convolution."""
    width = jnp.shape(blocks)[0]
    arriving = jnp.pad(daily, (0, -len(daily) % width)).reshape(-1, width) @ blocks
    return (arriving[:, :width] + jnp.pad(arriving[:-1, width:], ((1, 0), (0, 0)))).ravel()[: len(daily)]


def _gamma(mean: Any, sd: Any, what: str, first: int) -> np.ndarray:
    """A gamma with each value shared between the two nearest days, which keeps its mean.

    A generation interval is a day plus a gamma, as in EpiEstim, whose `discr_si` gives the same chances.
    """
    require_number(f"The mean of the {what}", mean, high=LONGEST_DAYS, above=first)
    require_number(f"The standard deviation of the {what}", sd, high=LONGEST_DAYS, above=0)
    shape, scale = ((mean - first) / sd) ** 2, sd**2 / (mean - first)
    last = int(np.ceil(scipy.stats.gamma.isf(_NEGLECTED_TAIL, shape, scale=scale)))
    _require_short(last, what)
    days = np.arange(-1.0, last + 2)
    integral = days * scipy.stats.gamma.cdf(days, shape, scale=scale)
    integral -= shape * scale * scipy.stats.gamma.cdf(days, shape + 1, scale=scale)
    chances = np.maximum(np.diff(integral, 2), 0)
    return np.pad(chances / chances.sum(), (first, 0))


def _pair_or_table(given: str | PathLike[str], what: str) -> Any:
    try:
        mean, sd = map(float, str(given).split(","))
        return mean, sd
    except ValueError:
        path = user_path(given)
    if not path.is_file():
        raise InputError(
            f"The {what} {str(given)!r} is neither MEAN,SD in days, such as 5.2,1.7, nor a file. Give one of them."
        )
    try:
        return pd.read_csv(path, encoding="utf-8-sig", skipinitialspace=True)
    except (OSError, ValueError) as error:
        raise InputError(f"Cannot read the {what} in {path}: {error}. Give a CSV file of day,pmf.") from error


def _tabled(table: pd.DataFrame, what: str) -> np.ndarray:
    table = table.rename(columns=lambda name: str(name).strip().lower())
    if not {"day", "pmf"} <= set(table.columns):
        raise InputError(f"The {what} has the columns {', '.join(table.columns[:8])}. Give it day and pmf.")
    days, pmf = (pd.to_numeric(table[name], errors="coerce").to_numpy(float) for name in ("day", "pmf"))
    if not (np.isfinite(days).all() and (days >= 0).all() and (days % 1 == 0).all() and len(set(days)) == len(days)):
        raise InputError(f"The days of the {what} must be whole numbers from 0 up, each given once. Correct them.")
    if not (pmf >= 0).all():
        raise InputError(f"The pmf of the {what} has a value that is negative, blank or no number. Correct it.")
    if not abs(pmf.sum() - 1) <= _SUM_TOLERANCE:
        raise InputError(f"The pmf of the {what} adds up to {pmf.sum():.4g}. Give probabilities that add up to 1.")
    _require_short(days[pmf > 0].max(), what)
    return np.bincount(days[pmf > 0].astype(int), pmf[pmf > 0]) / pmf.sum()


def _require_short(last: float, what: str) -> None:
    if last > LONGEST_DAYS:
        raise InputError(f"The {what} runs to {last:,.0f} days, and {LONGEST_DAYS} is the most. Give it in days.")
