import numpy as np
import numpyro
import numpyro.distributions as dist
import pytest
from jax.tree_util import Partial
from scipy import linalg, optimize, special, stats

from epijax.distributions.persistent_normal import PersistentNormal
from epijax.inference.nested.curvature import Curvature
from epijax.inference.nested.draws import (
    effective_share,
    independent_draws,
    nested_draws,
    split_normal,
    stratified_normal,
)
from epijax.inference.nested.evidence import scale_evidence
from epijax.inference.nested.mode import find_mode
from epijax.inference.nested.posterior import Blocks, Posterior

NORMAL = stratified_normal(4000, 2, np.random.default_rng(0))


def test_a_normal_target_is_drawn_exactly():
    covariance = np.array([[4.0, -1.2], [-1.2, 1.0]])
    drawn, log_density = split_normal(stats.multivariate_normal(cov=covariance).logpdf, np.zeros(2), covariance, NORMAL)
    np.testing.assert_allclose(np.cov(drawn.T), covariance, atol=0.15)
    assert effective_share(stats.multivariate_normal(cov=covariance).logpdf(drawn) - log_density) == pytest.approx(1)


def test_the_log_of_a_gamma_gets_its_skew_and_weights_that_mend_the_rest():
    def log_gamma(x):
        return np.sum(3 * x - np.exp(x), axis=-1)

    drawn, log_density = split_normal(log_gamma, np.log([3.0, 3.0]), np.eye(2) / 3, NORMAL)
    levels = [0.05, 0.5, 0.95]
    exact, plain = stats.loggamma(3).ppf(levels), stats.norm(np.log(3), 3**-0.5).ppf(levels)
    assert (np.abs(np.quantile(drawn, levels) - exact) < np.abs(plain - exact) / 2).all()
    assert 0.9 < effective_share(np.asarray(log_gamma(drawn) - log_density)) < 1


GROUP_OF, TIME = np.arange(12) % 4, np.linspace(-1, 1, 5)
KNOWN = np.arange(60).reshape(12, 5) % 20 != 4  # only last values, after which no series starts afresh
SCALES = ["level_sd", "walk_sd", "noise_sd", "persistence"]


def mixed_model(data):
    level_sd, walk_sd, noise_sd = (numpyro.sample(name, dist.LogNormal(0.0, 1.0)) for name in SCALES[:3])
    persistence = numpyro.sample("persistence", dist.LogNormal(-1.0, 0.2))
    trend = numpyro.sample("trend", dist.Normal(1.0, 2.0))
    with numpyro.plate("unit", 12):
        level = numpyro.sample("level", dist.Normal(0.0, level_sd))
    with numpyro.plate("group", 4):
        walk = numpyro.sample("walk", PersistentNormal(np.zeros(5), walk_sd, 0.6))
    mean = numpyro.deterministic("mean", level[:, None] + walk[GROUP_OF] + trend * TIME)
    numpyro.sample("data", PersistentNormal(mean, noise_sd, persistence, KNOWN), obs=data)


def closed_form(scales, data):
    """The log marginal posterior of the log scales, and the mean and variance of the trend given them."""
    level_sd, walk_sd, noise_sd, persistence = np.exp(scales)
    of_unit = level_sd**2 + noise_sd**2 * linalg.toeplitz(persistence ** np.arange(5))
    of_group = walk_sd**2 * linalg.toeplitz(0.6 ** np.arange(5))
    time, known = np.tile(TIME, 12)[KNOWN.ravel()], np.ix_(KNOWN.ravel(), KNOWN.ravel())
    covariance = (np.kron(np.eye(12), of_unit) + np.kron(GROUP_OF[:, None] == GROUP_OF, of_group))[known]
    covariance += 4 * np.outer(time, time)
    height = stats.multivariate_normal(time, covariance).logpdf(data[KNOWN])
    gain = np.linalg.solve(covariance, 4 * time)
    prior = stats.norm([0, 0, 0, -1], [1, 1, 1, 0.2]).logpdf(scales).sum()
    return height + prior, 1 + gain @ (data[KNOWN] - time), 4 - 4 * gain @ time


@pytest.fixture(scope="module")
def mixed():
    random = np.random.default_rng(0)
    data = (
        random.normal(0, 2, (12, 1)) + random.normal(0, 0.7, (4, 5))[GROUP_OF] + random.normal(3 * TIME, 0.4, (12, 5))
    )
    posterior = Posterior(Partial(mixed_model, data), Blocks(["level"], ["walk"], ["trend"], SCALES, GROUP_OF))
    return data, find_mode(posterior, 200)


def test_the_evidence_is_the_slope_of_a_linear_mixed_models_marginal_posterior(mixed):
    data, mode = mixed
    slope = optimize.approx_fprime(mode.prior.scales, lambda scales: closed_form(scales, data)[0], 1e-6)
    assert mode.converged
    # In a linear model, one Newton step reaches the effects' mode.
    posterior, exact = (
        mode.curvature.posterior,
        mode.height.point.plus(mode.gaussian.covariance_with(mode.height.gradient)),
    )
    here = posterior.at(exact, mode.prior)
    evidence = scale_evidence(Curvature(posterior, here, posterior.jacobian(here)), mode.prior, mode.gaussian, exact)
    np.testing.assert_allclose(evidence.total()[0], slope, atol=0.01)
    best = optimize.minimize(lambda scales: -closed_form(scales, data)[0], mode.prior.scales, method="Nelder-Mead").x
    assert (mode.prior.scales - best) @ mode.scale_evidence.total()[1] @ (mode.prior.scales - best) < 1


def test_given_the_scales_a_linear_mixed_model_is_drawn_exactly(mixed):
    data, mode = mixed
    _, mean, variance = closed_form(mode.prior.scales, data)
    drawn = independent_draws(mode, 4000, np.random.default_rng(0))
    assert mode.gaussian.common_root.item() ** 2 == pytest.approx(variance)
    assert drawn.effects.common.mean() == pytest.approx(mean, abs=0.3 * variance**0.5)
    assert drawn.effective_share > 0.85


def test_nested_draws_of_a_few_counts_have_the_mean_of_quadrature():
    def counts(observed):
        sd = numpyro.sample("sd", dist.LogNormal(0.0, 0.3))
        log_rate = numpyro.sample("log_rate", dist.Normal(0.0, sd).expand([len(observed)]))
        numpyro.sample("count", dist.Poisson(numpyro.deterministic("rate", np.e ** log_rate[:, None])), obs=observed)

    observed = np.array([0.0, 1.0, 2.0, 6.0] * 3)[:, None]
    blocks = Blocks(["log_rate"], [], [], ["sd"], np.zeros(12, int))
    drawn = nested_draws(find_mode(Posterior(Partial(counts, observed), blocks), 100), 8000, np.random.default_rng(0))
    log_sd, log_rate = np.linspace(-1.5, 1.5, 61)[:, None, None], np.linspace(-9, 4, 500)
    joint = stats.norm.pdf(log_rate, 0, np.exp(log_sd)) * stats.poisson.pmf(observed, np.exp(log_rate))
    weights = special.softmax(np.log(joint.sum(axis=2)).sum(axis=1) + stats.norm.logpdf(log_sd.ravel(), 0, 0.3))
    exact = weights @ (joint @ log_rate / joint.sum(axis=2))
    # The modes alone are 0.12 too high on average. The mean over the twelve has a sampling error of 0.01.
    assert drawn.effects.unit.mean() == pytest.approx(exact.mean(), abs=0.05)
    assert drawn.scales.mean() == pytest.approx(weights @ log_sd.ravel(), abs=0.06)
