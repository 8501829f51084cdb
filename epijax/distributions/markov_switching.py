"""Series whose noise switches between regimes, with the regime summed out by Hamilton's filter."""

from itertools import accumulate
from typing import Any, ClassVar, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax.scipy.special import logsumexp
from jax.typing import ArrayLike
from numpyro.distributions import Distribution, constraints

from epijax.distributions.arrays import library_of


class MarkovSwitching(Distribution):
    """A series drawn from `regimes[t, k]`, where k follows a Markov chain.

    `regimes` has batch shape (time, regime). `transition[i, j]` is the chance of moving from regime i to
    j. The regime before the first step is uniform. Steps where `observed` is false are summed out.
    """

    arg_constraints: ClassVar = {"transition": constraints.independent(constraints.simplex, 1)}
    pytree_data_fields = ("regimes", "transition", "observed")
    support = constraints.real_vector

    def __init__(
        self,
        regimes: Distribution,
        transition: ArrayLike,
        observed: ArrayLike = True,
        *,
        validate_args: bool | None = None,
    ) -> None:
        self.regimes, self.transition = regimes, jnp.asarray(transition)
        shape = regimes.batch_shape
        if len(shape) != 2 or self.transition.shape != (shape[1], shape[1]):
            raise ValueError(
                f"regimes has batch shape {shape} and transition has shape {self.transition.shape}; "
                "they must be (time, K) and (K, K). Use jax.vmap for several series."
            )
        self.observed = jnp.broadcast_to(observed, shape[:1])
        super().__init__(event_shape=shape[:1], validate_args=validate_args)

    def sample(self, key: Any, sample_shape: tuple[int, ...] = ()) -> jax.Array:
        first_key, path_key, value_key = jax.random.split(key, 3)
        steps, count = self.regimes.batch_shape

        def move(regime: jax.Array, step_key: jax.Array) -> tuple[jax.Array, jax.Array]:
            following = jax.random.categorical(step_key, jnp.log(self.transition[regime]))
            return following, following

        first = jax.random.categorical(first_key, jnp.zeros(count), shape=sample_shape)
        path = jnp.moveaxis(jax.lax.scan(move, first, jax.random.split(path_key, steps))[1], 0, -1)
        values = self.regimes.sample(value_key, sample_shape)
        return jnp.take_along_axis(values, path[..., None], axis=-1)[..., 0]

    def log_prob(self, value: ArrayLike) -> jax.Array:
        return jnp.vectorize(self._filter, signature="(t,k)->()")(self._log_emissions(value))

    def regime_probabilities(self, value: ArrayLike) -> jax.Array:
        """Each regime's chance at each step given the whole series, shaped (time, regime); NaN if it is impossible."""
        # The derivative of the log likelihood in a log emission is that regime's smoothed probability.
        smoother = jnp.vectorize(jax.value_and_grad(self._filter), signature="(t,k)->(),(t,k)")
        log_likelihood, chances = smoother(self._log_emissions(value))
        return jnp.where(jnp.isfinite(log_likelihood)[..., None, None], chances, jnp.nan)

    def _log_emissions(self, value: ArrayLike) -> jax.Array:
        # Replaced before log_prob as well as after, since a masked NaN would still spoil the gradient.
        known = jnp.where(self.observed, value, 1)
        return jnp.where(self.observed[:, None], self.regimes.log_prob(known[..., None]), 0)

    def _filter(self, log_emissions: jax.Array) -> jax.Array:
        # In logs, since a belief that has underflowed may be the only way into a later regime.
        forbidden = self.transition == 0
        log_transition = jnp.where(forbidden, -jnp.inf, jnp.log(jnp.where(forbidden, 1, self.transition)))

        def update(log_belief: jax.Array, emission: jax.Array) -> tuple[jax.Array, jax.Array]:
            joint = _log_sum(log_belief[:, None] + log_transition) + emission
            evidence = _log_sum(joint)
            return joint - jnp.where(jnp.isneginf(evidence), 0, evidence), evidence

        count = len(self.transition)
        return jax.lax.scan(update, jnp.full(count, -jnp.log(count)), log_emissions)[1].sum()


def two_regimes(regimes: Distribution, stay: Any, observed: ArrayLike) -> MarkovSwitching:
    """`stay` is each regime's chance of lasting another step."""
    return MarkovSwitching(regimes, jnp.array([[stay[0], 1 - stay[0]], [1 - stay[1], stay[1]]]), observed)


def _log_sum(terms: jax.Array) -> jax.Array:
    """logsumexp over the first axis, with a finite gradient where every term is impossible."""
    impossible = jnp.isneginf(terms).all(0)
    return jnp.where(impossible, -jnp.inf, logsumexp(jnp.where(impossible, 0, terms), axis=0))


class Smoothed(NamedTuple):
    """What the whole series says, shaped (time, particle) or (particle,).

    `noisy` is the chance of the noisy regime, `held_out` the log density of each step given all the others, and
    `by_stay`, shaped (2, particle), the derivative of the log likelihood.
    """

    log_likelihood: Any
    noisy: Any
    held_out: Any
    by_stay: Any


def first_belief(stay: Any) -> Any:
    """The chance that the first step is noisy, the regime before it being uniform."""
    return (1 - stay[0] + stay[1]) / 2


def two_regime_filter(calm: jax.Array, noisy: jax.Array, stay: jax.Array, belief: jax.Array) -> tuple[jax.Array, ...]:
    """The log likelihood of a stretch of steps, given the chance that its first is noisy; that chance after it; and
    each step's own chance given the series up to it.

    This is `MarkovSwitching`'s filter for two regimes and many particles. `calm` and `noisy` are log emissions shaped
    (time, particle); `stay`, shaped (2, particle), is each regime's chance of lasting another step.
    """
    base, ratio = _odds(calm, noisy)
    belief, predicted = _predict(ratio, stay, belief)
    return _total(_log_evidence(base, ratio, predicted)), belief, _updated(predicted, ratio)


def two_regime_path(filtered: jax.Array, stay: jax.Array, uniforms: jax.Array) -> jax.Array:
    """A draw of which steps are noisy given the whole series, backwards from the `filtered` chances."""

    def chance(from_calm: jax.Array, from_noisy: jax.Array) -> jax.Array:
        return filtered * from_noisy / (filtered * from_noisy + (1 - filtered) * from_calm)

    def earlier(is_noisy: jax.Array, options: tuple[jax.Array, jax.Array]) -> tuple[jax.Array, jax.Array]:
        drawn = jnp.where(is_noisy, *options)
        return drawn, drawn

    last = uniforms[-1] < filtered[-1]
    options = (uniforms < chance(1 - stay[0], stay[1]))[:-1], (uniforms < chance(stay[0], 1 - stay[1]))[:-1]
    return jnp.concatenate([jax.lax.scan(earlier, last, options, reverse=True)[1], last[None]])


def two_regime_smoother(calm: Any, noisy: Any, stay: Any) -> Smoothed:
    """A chain of two regimes is reversible, so the filter run backwards gives what the later steps say."""
    (base, ratio), numbers = _odds(calm, noisy), library_of(calm)
    usual = (1 - stay[0]) / (2 - stay[0] - stay[1])
    both = _predict(numbers.stack([ratio, ratio[::-1]], 1), stay, numbers.stack([first_belief(stay), usual]))[1]
    past, future = both[:, 0], both[::-1, 1]
    others = _updated(past, future * (1 - usual) / ((1 - future) * usual))
    smoothed = _updated(others, ratio)
    by_belief = (smoothed - past) / (past * (1 - past))
    before = numbers.concatenate([numbers.full_like(past[:1], 0.5), _updated(past, ratio)[:-1]])
    return Smoothed(
        _total(_log_evidence(base, ratio, past)),
        smoothed,
        _log_evidence(base, ratio, others),
        numbers.stack([_total(by_belief * (before - 1)), _total(by_belief * before)]),
    )


def _odds(calm: Any, noisy: Any) -> tuple[Any, Any]:
    """A common log factor of the two emissions, and the noisy one's ratio to the calm."""
    # Odds beyond e^25 settle the regime to float32's precision, so the excess can go in the factor.
    gap, numbers = noisy - calm, library_of(calm)
    return numbers.maximum(calm, noisy - 25), numbers.exp(numbers.clip(gap, -25, 25))


def _predict(ratio: Any, stay: Any, belief: Any) -> tuple[Any, Any]:
    """Hamilton's recursion: the chance of the noisy regime after the last step, and before each."""
    enter, persistence = 1 - stay[0], stay[0] + stay[1] - 1
    if library_of(ratio, stay) is np:
        chances = list(
            accumulate(ratio, lambda chance, step: enter + persistence * _updated(chance, step), initial=belief)
        )
        return chances[-1], np.array(chances[:-1])
    return jax.lax.scan(lambda chance, step: (enter + persistence * _updated(chance, step), chance), belief, ratio)


def _log_evidence(base: Any, ratio: Any, chance: Any) -> Any:
    """Each step's log density, given its chance of being noisy."""
    return base + library_of(base).log(1 - chance + chance * ratio)


def _total(terms: Any) -> Any:
    """The sum over time, as a product, which XLA does several times faster on a CPU."""
    if library_of(terms) is np:
        return terms.sum(0)
    return jnp.tensordot(jnp.ones(len(terms), terms.dtype), terms, 1, precision="highest")


def _updated(chance: Any, ratio: Any) -> Any:
    """Bayes' rule."""
    return chance * ratio / (1 - chance + chance * ratio)
