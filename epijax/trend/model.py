"""The trend: a sum of modified log-logistic waves (eqs. 4 and 5), from JAX's arrays or NumPy's."""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Float

from epijax.distributions.arrays import library_of
from epijax.distributions.modified_log_logistic import density, terms

# A wave is sampled as (median day, log(a / b), log b, log q, log size), in which the posterior is roundest.
COORDINATES = 5
MOST_WAVES = 30
# Below this many deaths a day no growth rate is reported, and chains need not agree on the trend's level.
NEGLIGIBLE_DAILY = 0.1


class Waves(NamedTuple):
    """Wave j starts on day c[j], has shape a[j], b[j], q[j], and holds size[j] deaths in all."""

    a: Any
    b: Any
    c: Any
    q: Any
    size: Any

    def daily(self, day: Any) -> Any:
        """Deaths a day. It is differentiable in `day`, except where a wave starts."""
        return summed(wave_rate, self, day)

    def cumulative(self, day: Any) -> Any:
        """Deaths since the first wave started."""
        return summed(lambda wave, day: wave.size * _share(wave, day), self, day)


def summed(function: Callable[..., Any], waves: Waves, *arguments: Any) -> Any:
    """The sum of `function` over waves. As a scan it compiles once, and XLA fuses it far better."""
    if library_of(*waves) is np:
        return sum(function(Waves(*wave), *arguments) for wave in zip(*waves, strict=True))
    like = jax.eval_shape(function, Waves(*(part[0] for part in waves)), *arguments)
    start = jnp.zeros(like.shape, like.dtype)
    return jax.lax.scan(lambda total, wave: (total + function(wave, *arguments), None), start, waves)[0]


def wave_rate(wave: Waves, day: Any) -> Any:
    """One wave's deaths a day."""
    age = day - wave.c
    return library_of(age).where(age >= 0, wave.size * density(age, wave.a, wave.b, wave.q), 0)


def log_rate_derivatives(wave: Waves, day: np.ndarray) -> list[np.ndarray]:
    """The first three derivatives in time of the log of `wave_rate`, once the wave has started."""
    shifted, power, excess = terms(day - wave.c, wave.a, wave.b, wave.q)
    spent = power / (1 + excess)
    # These are in the log of `shifted`.
    first, second = wave.b * (1 - 2 * spent) - 1, -2 * wave.b**2 * spent * (1 - spent)
    third = second * wave.b * (1 - 2 * spent)
    return [first / shifted, (second - first) / shifted**2, (third - 3 * second + 2 * first) / (shifted**2 * shifted)]


def wave_jacobian(waves: Waves, days: Any, softness: Any) -> Float[Any, "particle coordinate day"]:
    """The derivatives of the waves' sum in each one's coordinates, from waves shaped (wave, particle).

    A wave's start is spread over about `softness` days, for optimisers.
    """
    numbers, (a, b, c, q, size) = library_of(days), (part.T[..., None] for part in waves)
    shifted, power, excess = terms(days - c, a, b, q)
    left, switch = 1 / (1 + excess), numbers.tanh((days - c) * (2 / softness))
    spent, at_start = power * left, (power - excess) * left
    # These are of the wave's log.
    by_shifted = (b - 1 - 2 * b * spent) / shifted
    by_age = by_shifted * (days >= c) + (1 - switch) * (2 / softness)
    by_width = b - 2 * b * left + a * by_age
    by_b = by_width + 1 + numbers.log(power) * (1 - 2 * spent) + 2 * b * numbers.log(q / a) * at_start
    by_q = q * (by_shifted - by_age) + 2 * b * at_start
    rate = size * b / 2 * (1 + switch) * spent * left / shifted
    return numbers.stack([-rate * by_age, rate * by_width, rate * by_b, rate * by_q, rate], 2).reshape(
        len(a), -1, len(days)
    )


def from_coordinates(coordinates: Any) -> Waves:
    """Waves from coordinates on the first axis."""
    (median, log_width, log_b, log_q, log_size), exp = coordinates, library_of(coordinates).exp
    a, q = exp(log_width + log_b), exp(log_q)
    return Waves(a, exp(log_b), median - a + q, q, exp(log_size))


def _share(wave: Waves, day: Any) -> Any:
    excess = terms(day - wave.c, wave.a, wave.b, wave.q)[2]
    return excess / (1 + excess)
