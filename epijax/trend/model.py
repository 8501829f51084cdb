"""The trend: a sum of modified log-logistic waves (eqs. 4 and 5)."""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax.typing import ArrayLike

from epijax.distributions.modified_log_logistic import density, odds

# A wave is sampled as (median day, log(a / b), log b, log q, log size), in which the posterior is roundest.
COORDINATES = 5


class Waves(NamedTuple):
    """Wave j starts on day c[j], has shape a[j], b[j], q[j], and holds size[j] deaths in all."""

    a: Any
    b: Any
    c: Any
    q: Any
    size: Any

    def daily(self, day: ArrayLike) -> jax.Array:
        """Deaths a day. It is differentiable in `day`, except where a wave starts."""
        return summed(wave_rate, self, day)

    def cumulative(self, day: ArrayLike) -> jax.Array:
        """Deaths since the first wave started."""
        return summed(lambda wave, day: wave.size * _share(wave, day), self, day)


def summed(function: Callable[..., jax.Array], waves: Waves, *arguments: Any) -> jax.Array:
    """The sum of `function` over waves. As a scan it compiles once, and XLA fuses it far better."""
    like = jax.eval_shape(function, Waves(*(part[0] for part in waves)), *arguments)
    start = jnp.zeros(like.shape, like.dtype)
    return jax.lax.scan(lambda total, wave: (total + function(wave, *arguments), None), start, waves)[0]


def wave_rate(wave: Waves, day: ArrayLike, softness: ArrayLike | None = None) -> jax.Array:
    """One wave's deaths a day. `softness` spreads its start over about that many days, for optimisers."""
    age = day - wave.c
    rate = wave.size * density(age, wave.a, wave.b, wave.q)
    return jnp.where(age >= 0, rate, 0) if softness is None else rate * (1 + jnp.tanh(2 * age / softness)) / 2


def from_coordinates(coordinates: Any) -> Waves:
    """Waves from coordinates on the first axis. NumPy's arrays stay NumPy's, which compiles nothing."""
    median, log_width, log_b, log_q, log_size = coordinates
    exp = np.exp if isinstance(coordinates, np.ndarray) else jnp.exp
    a, q = exp(log_width + log_b), exp(log_q)
    return Waves(a, exp(log_b), median - a + q, q, exp(log_size))


def _share(wave: Waves, day: ArrayLike) -> jax.Array:
    excess = odds(day - wave.c, wave.a, wave.b, wave.q)
    return excess / (1 + excess)
