"""Counts as health agencies report them: overdispersed, and now and then a backlog or a revision."""

from typing import Any, ClassVar

import jax
import jax.numpy as jnp
import numpy as np
from jax.typing import ArrayLike
from numpyro.distributions import Cauchy, Distribution, NegativeBinomial2, constraints

from epijax.distributions.arrays import gammaln, library_of

OUTLIER_CHANCE = 0.005


class ReportedCount(Distribution):
    """Negative binomial with variance mean + mean^2 / concentration, but for rare Cauchy outliers around zero.

    Only the outliers can be negative. Fractional counts are allowed.
    """

    arg_constraints: ClassVar = dict.fromkeys(("centre", "concentration", "outlier_scale"), constraints.positive)
    pytree_data_fields = ("chance",)
    support = constraints.real

    def __init__(
        self, centre: ArrayLike, concentration: ArrayLike, outlier_scale: ArrayLike, chance: Any = OUTLIER_CHANCE
    ) -> None:
        self.chance = chance
        self.centre, self.concentration, self.outlier_scale = jnp.broadcast_arrays(centre, concentration, outlier_scale)
        super().__init__(batch_shape=self.centre.shape)

    def sample(self, key: Any, sample_shape: tuple[int, ...] = ()) -> jax.Array:
        keys = jax.random.split(key, 3)
        usual = NegativeBinomial2(self.centre, self.concentration).sample(keys[0], sample_shape)
        outlier = jnp.round(Cauchy(0.0, self.outlier_scale).sample(keys[1], sample_shape))
        return jnp.where(jax.random.bernoulli(keys[2], self.chance, usual.shape), outlier, usual)

    def log_prob(self, value: ArrayLike) -> jax.Array:
        return log_probability(
            jnp.asarray(value, float), self.centre, self.concentration, self.outlier_scale, self.chance
        )


def log_probability(count: Any, mean: Any, concentration: Any, outlier_scale: Any, chance: Any) -> Any:
    """`ReportedCount.log_prob`, from JAX's arrays or NumPy's."""
    outlier, constant = count_terms(count, outlier_scale, chance)
    return library_of(count).logaddexp(log_kernel(count, mean, concentration) + constant, outlier)


def draw_counts(rng: np.random.Generator, mean: Any, concentration: Any, outlier_scale: float, chance: float) -> Any:
    """`ReportedCount.sample` in NumPy, for a few draws that would not repay compiling it."""
    usual = rng.poisson(np.minimum(rng.gamma(concentration, mean / concentration), 1e18))
    outlier = np.round(outlier_scale * rng.standard_cauchy(usual.shape))
    return np.where(rng.random(usual.shape) < chance, outlier, usual)


def count_terms(count: Any, outlier_scale: Any, chance: Any) -> tuple[Any, Any]:
    """The parts of the log probability that depend on the count alone: as an outlier, and as a usual day."""
    numbers = library_of(count)
    mass = numbers.arctan2(outlier_scale, outlier_scale**2 + count**2 - 0.25) / np.pi
    positive = numbers.maximum(count, 0)
    constant = numbers.log1p(-chance) + positive * (numbers.log(positive + 1e-30) - 1) - gammaln(positive + 1)
    return numbers.log(chance * mass), numbers.where(count < 0, -1e4, constant)


def log_kernel(count: Any, mean: Any, concentration: Any) -> Any:
    """The rest of the negative binomial's log probability.

    Stirling's form has no large terms that cancel, so it holds in float32, and it needs no log-gamma
    of each count, which would cost more than all the rest.
    """
    numbers = library_of(count, mean, concentration)
    count, log, where = numbers.maximum(count, 0), numbers.log, numbers.where
    total = count + concentration
    exact = gammaln(concentration) - (concentration - 0.5) * log(concentration) + concentration - log(2 * np.pi) / 2
    remainder = where(concentration < 4, exact, _stirling(concentration))
    # With a large concentration the ratio rounds to 1, and the likelihood would reward any large mean. Adding back
    # what was rounded away does the work of log1p at a fraction of its cost.
    ratio, excess = total / (mean + concentration), (count - mean) / (mean + concentration)
    return (
        total * (log(ratio) + where(abs(excess) < 0.5, excess - (ratio - 1), 0))
        + count * log(mean / numbers.maximum(count, 1e-6))
        + where(count > 0, _stirling(total) - remainder - log(total / concentration) / 2, 0)
    )


def log_kernel_in_mean(count: jax.Array, mean: jax.Array, concentration: jax.Array) -> jax.Array:
    """Only those terms of `log_kernel` that change with the mean."""
    return count * jnp.log(mean) - (count + concentration) * jnp.log(mean + concentration)


def _stirling(x: Any) -> Any:
    """What Stirling's formula leaves of log Gamma(x), by its continued fraction: within 4e-4 from x = 1."""
    return (x * x + 53 / 210) / (12 * x * (x * x + 2 / 7))
