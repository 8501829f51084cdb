from functools import partial

import jax
import numpy as np
import pandas as pd
import pytest
from numpyro.infer import Predictive
from numpyro.infer.util import log_density
from scipy import stats

from epijax.data import Series
from epijax.trend import gaussian
from epijax.trend.observations import from_series

SITES = {
    "a": [25.0],
    "b": [2.5],
    "c": [3.4],
    "q": [4.0],
    "d": 0.3,
    "w": [1.0],
    "sigma": [0.01, 0.03],
    "stay": [0.8, 0.6],
}
SITES = {name: np.array(value) for name, value in SITES.items()}
ONE_DRAW = {name: value[None] for name, value in SITES.items()}
PRIORS = gaussian.default_priors(40)


def observations_of(new):
    return from_series(
        Series("simulated", pd.date_range("2021-01-01", periods=len(new)), new, np.isfinite(new) * 1, new), 0
    )


@pytest.fixture(scope="module")
def observations():
    return observations_of(np.random.default_rng(0).poisson(30, 40).astype(float))


def site_log_densities(observations, sites):
    def terms(sites):
        trace = log_density(gaussian.model, (observations, PRIORS, 1), {}, sites)[1]
        return {name: site["fn"].log_prob(site["value"]).sum() for name, site in trace.items() if "fn" in site}

    return jax.jit(terms)(sites)


def test_the_model_matches_equations_4_to_10_written_out(observations):
    a, b, c, q, d = (float(np.squeeze(SITES[name])) for name in "abcqd")
    age = np.maximum(np.arange(40) - c, 0) + q
    trend = (1 + d) * (np.arange(40) >= c) * b / a * (age / a) ** (b - 1) / (1 + (age / a) ** b - (q / a) ** b) ** 2
    errors = observations.counts[:40] / observations.total - trend
    belief, likelihood = np.full(2, 0.5), 0.0
    for error in errors:
        joint = belief @ [[0.8, 0.2], [0.4, 0.6]] * stats.norm.pdf(error, scale=SITES["sigma"])
        belief, likelihood = joint / joint.sum(), likelihood + np.log(joint.sum())
    log_p2 = -10_000 / 39 * (np.cumsum(errors) ** 2).sum()

    terms = site_log_densities(observations, SITES)
    assert terms["reports"] == pytest.approx(likelihood)
    assert terms["cumulative_fit"] == pytest.approx(log_p2)
    assert gaussian.smoothed(ONE_DRAW, observations, PRIORS).log_likelihood[0] == pytest.approx(likelihood + log_p2)


def test_an_observations_log_likelihood_is_what_leaving_it_out_loses(observations):
    pointwise = gaussian.smoothed(ONE_DRAW, observations, PRIORS).held_out[:, 0]
    whole = site_log_densities(observations, SITES)["reports"]
    for day in (0, 17):
        without = observations._replace(observed=observations.observed * (np.arange(len(pointwise)) != day))
        assert pointwise[day] == pytest.approx(whole - site_log_densities(without, SITES)["reports"])
    assert not pointwise[40:].any()


def test_unobserved_the_model_draws_new_data_around_the_trend(observations):
    model = partial(gaussian.model, observations, PRIORS, 1)
    given = {name: np.broadcast_to(value, (2000, *value.shape)) for name, value in SITES.items()}
    drawn = Predictive(model, given)(jax.random.key(0), observed=False)
    assert set(drawn) == {"daily", "reports"}
    errors = drawn["reports"][:, 20:40] - gaussian.waves_of(SITES).daily(np.arange(20.0, 40))
    assert errors.mean() == pytest.approx(0, abs=5e-4)
    # The chain spends a third of its time in the noisy regime.
    assert errors.var() == pytest.approx(2 / 3 * 0.01**2 + 1 / 3 * 0.03**2, rel=0.05)


def test_gamma_priors_have_the_papers_intervals():
    for name, printed in {"a": (6.7, 177.7), "b": (0.7, 11.7), "d": (0.0085, 1.2)}.items():
        shape, rate = PRIORS[name]
        np.testing.assert_allclose(stats.gamma.interval(0.95, shape, scale=1 / rate), printed, rtol=0.06)
