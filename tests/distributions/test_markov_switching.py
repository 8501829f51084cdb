import itertools

import jax
import numpy as np
import numpyro.distributions as dist
import pytest
from scipy import special, stats

from epijax.distributions import MarkovSwitching
from epijax.distributions.markov_switching import first_belief, two_regime_filter, two_regime_smoother
from epijax.distributions.reported_count import OUTLIER_CHANCE, ReportedCount, log_kernel


@pytest.mark.parametrize("regimes", [1, 2, 3])
def test_filter_and_smoother_match_enumeration(regimes):
    rng, steps = np.random.default_rng(regimes), 6
    means, scales = rng.normal(size=(steps, 1)), rng.uniform(0.3, 3, regimes)
    transition, values = rng.dirichlet(np.ones(regimes), regimes), rng.normal(size=steps)
    values[2] = np.nan
    emissions = np.nan_to_num(stats.norm.pdf(values[:, None], means, scales), nan=1)
    total, marginals = 0, np.zeros((steps, regimes))
    for path in itertools.product(range(regimes), repeat=steps + 1):
        chance = transition[path[:-1], path[1:]].prod() * emissions[range(steps), path[1:]].prod() / regimes
        total += chance
        marginals[range(steps), path[1:]] += chance

    def law(means):
        return MarkovSwitching(dist.Normal(means, scales), transition, np.isfinite(values))

    assert law(means).log_prob(values) == pytest.approx(np.log(total))
    np.testing.assert_allclose(law(means).regime_probabilities(values), marginals / total, atol=1e-12)
    assert np.isfinite(jax.grad(lambda means: law(means).log_prob(values))(means)).all()


@pytest.mark.parametrize("transition", [[[0.9, 0.1], [0, 1]], [[1, 0], [0, 1]], [[0, 1], [1, 0]], [[1, 0], [1, 0]]])
def test_forbidden_moves_stay_forbidden_however_strong_the_evidence(transition):
    transition, means, values = np.array(transition, float), np.array([100.0, 2000]), np.array([100, 2000, 100, 100])
    paths = np.array(list(itertools.product(range(2), repeat=5)))
    with np.errstate(divide="ignore"):
        moves = np.log(transition[paths[:, :-1], paths[:, 1:]])
    logs = (moves + stats.poisson.logpmf(values, means[paths[:, 1:]])).sum(1) - np.log(2)

    def law(means, transition):
        return MarkovSwitching(dist.Poisson(means).expand((4, 2)), transition)

    assert law(means, transition).log_prob(values) == pytest.approx(special.logsumexp(logs))
    in_second = law(means, transition).regime_probabilities(values)[:, 1]
    np.testing.assert_allclose(in_second, special.softmax(logs) @ paths[:, 1:], atol=1e-9)
    gradients = jax.grad(lambda *arguments: law(*arguments).log_prob(values), (0, 1))(means, transition)
    assert all(np.isfinite(gradient).all() for gradient in gradients)


def test_an_impossible_series_has_no_chance_and_no_regimes():
    law = MarkovSwitching(dist.Delta(np.tile([0.0, 1.0], (3, 1))), np.eye(2))
    assert law.log_prob(np.array([0, 1, 1])) == -np.inf
    assert np.isnan(law.regime_probabilities(np.array([0, 1, 1]))).all()


def test_the_fast_filter_agrees_even_on_wild_outliers():
    values = np.random.default_rng(0).standard_cauchy(200) * 3
    regimes = dist.Normal(np.zeros((200, 1)), np.array([0.5, 30.0]))
    emissions = regimes.log_prob(values[:, None])
    stay = np.array([[0.9], [0.7]])
    fast = two_regime_filter(emissions[:, :1], emissions[:, 1:], stay, first_belief(stay))[0]
    assert fast[0] == pytest.approx(MarkovSwitching(regimes, [[0.9, 0.1], [0.3, 0.7]]).log_prob(values))


def test_samples_switch_at_the_stated_rates():
    law = MarkovSwitching(dist.Normal(np.tile([0.0, 100.0], (400, 1)), 1), np.array([[0.9, 0.1], [0.3, 0.7]]))
    high = np.asarray(law.sample(jax.random.key(0), (50,))) > 50
    assert high[:, 1:][high[:, :-1]].mean() == pytest.approx(0.7, abs=0.03)
    assert high.mean() == pytest.approx(0.25, abs=0.02)


@pytest.mark.parametrize(("mean", "size"), [(0.02, 3.0), (7.0, 0.05), (40.0, 5.0), (900.0, 400.0)])
def test_reported_counts_match_scipy(mean, size):
    counts = np.arange(-5.0, 1500)
    usual = stats.nbinom.pmf(counts, size, size / (size + mean))
    outlier = stats.cauchy.cdf(counts + 0.5, scale=20) - stats.cauchy.cdf(counts - 0.5, scale=20)
    expected = np.log((1 - OUTLIER_CHANCE) * usual + OUTLIER_CHANCE * outlier)
    np.testing.assert_allclose(ReportedCount(mean, size, 20.0).log_prob(counts), expected, atol=1e-3)


def test_reported_counts_are_drawn_from_their_law():
    law = ReportedCount(7.0, 2.0, 20.0)
    draws = np.asarray(law.sample(jax.random.key(0), (20_000,)))
    counts = np.arange(-2.0, 12)
    np.testing.assert_allclose((draws[:, None] == counts).mean(0), np.exp(law.log_prob(counts)), atol=0.008)


def test_the_count_kernel_holds_in_float32_at_any_size():
    grid = np.meshgrid([0, 1, 100, 3000], np.geomspace(1e-3, 1e11, 30), np.geomspace(1e-3, 1e18, 30))
    rough, exact = jax.jit(log_kernel)(*map(np.float32, grid)), log_kernel(*grid)
    np.testing.assert_allclose(rough, exact, rtol=1e-4, atol=0.02)
    assert rough.max() < 0.02


def test_the_fast_smoother_agrees_with_the_general_filter():
    values, stay = np.random.default_rng(0).standard_cauchy(30), np.array([0.9, 0.7])
    regimes = dist.Normal(np.zeros((30, 1)), np.array([0.5, 5.0]))

    @jax.jit
    def general(stay):
        def law(stay, observed=True):
            transition = jax.numpy.array([[stay[0], 1 - stay[0]], [1 - stay[1], stay[1]]])
            return MarkovSwitching(regimes, transition, observed)

        whole, by_stay = jax.value_and_grad(lambda stay: law(stay).log_prob(values))(stay)
        without_each = jax.vmap(lambda observed: law(stay, observed).log_prob(values))(~np.eye(30, dtype=bool))
        return whole, law(stay).regime_probabilities(values)[:, 1], whole - without_each, by_stay

    for smoother in (two_regime_smoother, jax.jit(two_regime_smoother)):
        fast = smoother(*np.asarray(regimes.log_prob(values[:, None])).T, stay)
        for found, expected in zip(fast, general(stay), strict=True):
            np.testing.assert_allclose(found, expected, atol=1e-8)
