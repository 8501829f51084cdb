import jax
import numpy as np
import pytest
import xarray as xr
from scipy import interpolate, stats

from epijax.dynamics import derivatives
from epijax.trend import curves, observations, ripple
from epijax.trend.design import design_of
from epijax.trend.draws import trend_of


@pytest.mark.parametrize("order", range(4))
def test_the_basis_is_scipys_quintic_spline(order):
    knots, days = ripple.knots_over(-3, 30), np.linspace(-3, 30.5, 60)
    heights = np.random.default_rng(0).normal(size=len(knots))
    spline = interpolate.BSpline(knots[0] + 4 * np.arange(-3, len(knots) + 3), heights, 5)
    np.testing.assert_allclose(ripple.basis(days, knots, order) @ heights, spline(days, order), atol=1e-12)


@pytest.mark.parametrize("generation", [None, np.r_[0, np.full(10, 0.1)]])
def test_the_density_is_that_of_its_shocks(generation):
    rng = np.random.default_rng(0)
    matrix, scales, centre = (
        ripple.shock_matrix(rng.random(9), rng.random(7), ripple.PRIORS, generation),
        rng.random(9) + 0.1,
        rng.random(9),
    )
    law = ripple.Rippled(centre, matrix, scales)
    drawn = np.asarray(jax.jit(ripple.Rippled.sample, static_argnums=2)(law, jax.random.key(0), (500,)))
    shocks = (drawn - centre) @ matrix.T
    assert stats.kstest((shocks / scales).ravel(), stats.t(2).cdf).pvalue > 0.01
    expected = stats.t.logpdf(shocks, 2, scale=scales).sum(1) + np.linalg.slogdet(matrix)[1]
    np.testing.assert_allclose(jax.jit(law.log_prob)(drawn), expected)


def spline_posterior(**attributes):
    knots = ripple.knots_over(-40, 59)
    log_trend = 3 + np.random.default_rng(0).normal(0, 0.1, (1, 2, len(knots))).cumsum(2)
    return xr.Dataset({"log_trend": (("chain", "draw", "knot"), log_trend)}, {"knot": knots}, attributes)


def wave_posterior(*, has_bumps):
    waves = {"a": [30.0, 40], "b": [4.0, 6], "c": [-8, 15.3], "q": [4.0, 3], "size": [400.0, 600]}
    sites = {name: (("chain", "draw", "wave"), [[values, 1.1 * np.array(values)]]) for name, values in waves.items()}
    bumps = ("chain", "draw", "bump"), np.random.default_rng(0).normal(0, 0.3, (1, 2, 25))
    return xr.Dataset(sites | ({"ripple": bumps} if has_bumps else {}))


@pytest.mark.parametrize(
    "posterior",
    [spline_posterior(), wave_posterior(has_bumps=False), wave_posterior(has_bumps=True)],
    ids=["spline", "waves", "format-1"],
)
def test_the_curves_and_the_function_of_time_agree(posterior):
    days = np.arange(60.0)
    path = curves.Curves(posterior, {"days": 60, "start": -14.5, "before": 3}, {}).path()
    of_one = jax.vmap(lambda one: (derivatives(one.daily, days, 3), one.cumulative(days, -14.5, 3)))
    rates, midnights = jax.jit(of_one)(trend_of(posterior, 60))
    np.testing.assert_allclose(np.array(path.rates)[..., :60], rates, atol=1e-9)
    np.testing.assert_allclose(path.midnights[:, :61], midnights)


def test_the_daily_trend_is_the_delayed_infections():
    delay = stats.poisson.pmf(np.arange(20), 6)
    posterior = spline_posterior(delay=delay)
    infections = np.exp(
        ripple.basis(np.arange(-19, 60), posterior["knot"].to_numpy()) @ posterior["log_trend"][0, 0].to_numpy()
    )
    daily = curves.Curves(posterior, {"days": 60, "start": -14.5, "before": 0}, {}).path().rates[0][0, :60]
    np.testing.assert_allclose(daily, np.convolve(infections, delay, "valid"), rtol=1e-3)


def test_straightening_keeps_the_middle_and_carries_both_ends_on():
    waves = -((np.arange(12.0) - 5) ** 2)
    straight = ripple.straightening(np.r_[0, 0, np.ones(6), 0, 0]) @ waves
    np.testing.assert_allclose(straight[2:10], waves[2:10], atol=1e-9)
    np.testing.assert_allclose(np.diff(straight, 2)[[0, 1, -2, -1]], 0, atol=1e-9)


@pytest.mark.parametrize(("daily", "is_explosive"), [(np.full(60, 500.0), False), (np.exp(np.arange(25) / 2), True)])
def test_data_that_begin_in_mid_epidemic_are_no_explosive_start(daily, is_explosive):
    days = np.arange(len(daily))
    sample = observations.from_counts(days, np.ones_like(days), daily, daily.sum(), 0, len(days))
    assert (design_of(sample, 0, ripple.PRIORS).floors.max() > 1.2) == is_explosive
