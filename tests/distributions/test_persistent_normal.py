import jax
import numpy as np
import pytest
from scipy import stats

from epijax.distributions.persistent_normal import PersistentNormal

LOC, SD, CORRELATION = np.linspace(0, 1, 6), 0.7, 0.8
COVARIANCE = SD**2 * CORRELATION ** np.abs(np.arange(6) - np.arange(6)[:, None])


def test_the_density_is_a_multivariate_normals_and_starts_afresh_after_a_gap():
    value, known = np.random.default_rng(0).normal(size=6), np.arange(6) != 2
    log_prob = jax.jit(lambda known: PersistentNormal(LOC, SD, CORRELATION, known).log_prob(value))
    assert log_prob(np.ones(6, bool)) == pytest.approx(stats.multivariate_normal(LOC, COVARIANCE).logpdf(value))
    pieces = (stats.multivariate_normal(LOC[s], COVARIANCE[s, s]).logpdf(value[s]) for s in (slice(2), slice(3, 6)))
    assert log_prob(known) == pytest.approx(sum(pieces))


def test_draws_have_that_covariance():
    draws = jax.jit(lambda key: PersistentNormal(LOC, SD, CORRELATION).sample(key, (20_000,)))(jax.random.key(0))
    np.testing.assert_allclose(np.mean(draws, axis=0), LOC, atol=0.02)
    np.testing.assert_allclose(np.cov(draws.T), COVARIANCE, atol=0.02)


def test_the_covariance_matrix_gives_the_same_density():
    walk = PersistentNormal(np.zeros(4), np.array([1.0, 2.0, 0.5, 1.0]), np.array([0.9, 0.3, 0.8, 0.5]))
    value = np.array([0.3, -1.0, 0.2, 0.7])
    assert stats.multivariate_normal(cov=walk.covariance_matrix).logpdf(value) == pytest.approx(walk.log_prob(value))
