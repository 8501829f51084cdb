import jax
import jax.numpy as jnp
import mpmath
import numpy as np
import pytest
from scipy import optimize, special, stats

from epijax.distributions.conway_maxwell_poisson import ConwayMaxwellPoisson

MEANS = np.array([0.001, 0.03, 0.5, 0.99, 1.01, 2.3, 5.5, 17.2, 50.4, 149.0, 151.3, 1e3, 7777.0, 1e5])
DISPERSIONS = [0.005, 0.05, 0.1, 0.6, 1.5, 1.6, 7.0, 100.0]
REPEATS = 40  # enough means to be served by the shared table


def direct_sum(mean, dispersion):
    """Every term that matters, in extended precision, with the rate found by bisection."""
    reach = 12 * np.sqrt((mean + 1) / dispersion) + 50 / dispersion + 10
    counts = np.arange(max(0, int(mean - reach)), int(mean + reach))
    steps = np.log(np.maximum(counts[1:], 1).astype(np.longdouble))

    def log_mass(log_rate):
        log_terms = np.concatenate([[0], np.cumsum(log_rate - dispersion * steps)])
        log_terms -= log_terms.max()
        return log_terms - np.log(np.exp(log_terms).sum())

    def excess(log_rate):
        return float((np.exp(log_mass(log_rate)) * (counts - mean)).sum())

    log_rate = optimize.brentq(excess, -20, 15 * dispersion + 1, xtol=1e-15, rtol=1e-15)
    return counts, log_mass(log_rate).astype(float)


@jax.jit
def evaluate(means, dispersion, counts):
    distribution = ConwayMaxwellPoisson.from_mean(means, dispersion)
    return distribution.log_prob(counts), distribution.variance


@pytest.mark.parametrize("dispersion", DISPERSIONS)
def test_log_prob_and_variance_match_a_direct_sum(dispersion):
    counts, expected, variances = [], [], []
    for mean in MEANS:
        support, log_mass = direct_sum(mean, dispersion)
        near = np.searchsorted(support, mean) + np.arange(-3, 5)
        spread = np.linspace(0, len(support) - 1, REPEATS - len(near)).astype(int)
        picks = np.clip(np.concatenate([near, spread]), 0, None)
        counts.append(support[picks])
        expected.append(log_mass[picks])
        variances.append((np.exp(log_mass) * (support - mean) ** 2).sum())
    counts, expected = np.array(counts).T, np.array(expected).T
    for means in (MEANS, np.tile(MEANS, (REPEATS, 1))):
        log_prob, variance = evaluate(means, dispersion, counts)
        assert np.max(np.abs(log_prob - expected) / np.maximum(1, np.abs(expected))) < 1e-6
        np.testing.assert_allclose(variance, np.broadcast_to(variances, means.shape), rtol=1e-5)


def test_dispersion_one_is_poisson():
    counts = np.round(MEANS * np.linspace(0, 3, REPEATS)[:, None]).astype(int)
    for means in (MEANS, np.tile(MEANS, (REPEATS, 1))):
        log_prob, _ = evaluate(means, 1.0, counts)
        np.testing.assert_allclose(log_prob, stats.poisson.logpmf(counts, MEANS), 1e-7, 1e-7)


def test_the_rate_form_matches_known_normalisers():
    """At dispersion 2, Z is the Bessel function I0(2 sqrt(rate))."""
    rates = np.array([0.01, 3.0, 1e4, 1e9])
    bessel = ConwayMaxwellPoisson(rates, 2.0)
    root = np.sqrt(rates)
    np.testing.assert_allclose(-bessel.log_prob(0), np.log(special.i0e(2 * root)) + 2 * root, 1e-9)
    np.testing.assert_allclose(bessel.mean, root * special.i1e(2 * root) / special.i0e(2 * root))
    wide = ConwayMaxwellPoisson(np.full(4, 1.1), 0.05)
    total = mpmath.fsum(mpmath.mpf(1.1) ** y / mpmath.factorial(y) ** 0.05 for y in range(1500))
    np.testing.assert_allclose(-wide.log_prob(0), float(mpmath.log(total)), 1e-9)


def test_gradients_match_finite_differences():
    means = np.tile(MEANS[:-1], (REPEATS, 1))
    counts = np.round(1.3 * means + 1)

    def total(scale, dispersion):
        distribution = ConwayMaxwellPoisson.from_mean(scale * means, dispersion)
        return distribution.log_prob(counts).sum()

    both = jax.jit(jax.value_and_grad(total, (0, 1)))
    for dispersion in (0.1, 1.0, 20.0):
        step = 1e-6
        by_scale, by_dispersion = both(1.0, dispersion)[1]
        change = both(1 + step, dispersion)[0] - both(1 - step, dispersion)[0]
        np.testing.assert_allclose(by_scale, change / (2 * step), rtol=1e-5)
        change = both(1.0, dispersion + step)[0] - both(1.0, dispersion - step)[0]
        np.testing.assert_allclose(by_dispersion, change / (2 * step), rtol=1e-4)


def test_variance_is_differentiable():
    def variance(point):
        return ConwayMaxwellPoisson.from_mean(point[0], point[1]).variance

    both = jax.jit(jax.value_and_grad(variance))
    point = jnp.array([5.5, 0.1])
    differences = [(both(point + h)[0] - both(point - h)[0]) / 2e-6 for h in 1e-6 * np.eye(2)]
    np.testing.assert_allclose(both(point)[1], differences, rtol=1e-5)


def test_draws_follow_the_mass_function():
    means, dispersions = np.array([0.02, 5.5, 3.4, 2000.0]), np.array([0.5, 0.1, 100.0, 0.05])
    distribution = ConwayMaxwellPoisson.from_mean(means, dispersions)
    draws = np.asarray(distribution.sample(jax.random.key(0), (10_000,)))
    for column, mean, dispersion in zip(draws.T, means, dispersions, strict=True):
        counts, log_mass = direct_sum(mean, dispersion)
        observed = np.searchsorted(np.sort(column), counts, side="right") / len(column)
        assert np.abs(observed - np.exp(log_mass).cumsum()).max() < 1.63 / np.sqrt(len(column))


@pytest.mark.parametrize("mean", [0.0, -1.0, [2.0, np.nan]])
def test_a_mean_that_is_not_positive_is_refused_by_name(mean):
    with pytest.raises(ValueError, match="mean above zero"):
        ConwayMaxwellPoisson.from_mean(mean, 1.0)


@jax.jit
def with_spread(means, dispersion, spread, counts):
    def total(*arguments):
        log_prob = ConwayMaxwellPoisson.from_mean(*arguments[:2], spread=arguments[2]).log_prob(counts)
        return log_prob.sum(), log_prob

    return jax.grad(total, (0, 1, 2), has_aux=True)(means, dispersion, spread)


@pytest.mark.parametrize(("dispersion", "spread"), [(0.3, 0.25), (0.05, 0.6), (3.0, 0.1)])
def test_a_dispersion_that_varies_with_the_mean_is_still_exact(dispersion, spread):
    means = np.tile(MEANS[:-2], (REPEATS, 1))
    counts = np.round(means * np.linspace(0.7, 1.5, REPEATS)[:, None])
    slopes, log_prob = with_spread(means, dispersion, spread, counts)
    for index, mean in enumerate(means[0]):
        support, log_mass = direct_sum(mean, 1 / (1 / dispersion + spread**2 * mean))
        np.testing.assert_allclose(log_prob[:, index], log_mass[np.searchsorted(support, counts[:, index])], atol=1e-5)
    step = (1e-6 * means, 1e-6, -2e-6)
    ends = ([x + sign * s for x, s in zip((means, dispersion, spread), step, strict=True)] for sign in (1, -1))
    up, down = (with_spread(*end, counts)[1].sum() for end in ends)
    assert (up - down) / 2 == pytest.approx(sum(map(np.vdot, slopes, step)), rel=1e-3)
