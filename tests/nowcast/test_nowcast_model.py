"""The equations against brute force, and the fast fit against the NumPyro model."""

from functools import partial

import jax
import numpy as np
import pytest
from numpyro.infer import MCMC, NUTS, Predictive, init_to_value
from numpyro.infer.util import log_density
from scipy import stats

from epijax import nowcast
from epijax.data.triangles.triangle import latest
from epijax.inference.nested import programs
from epijax.inference.nested.mode import find_mode
from epijax.inference.nested.posterior import Posterior
from epijax.nowcast import likelihood, model, sampling
from epijax.nowcast.design import design_for
from epijax.nowcast.posterior import Additions
from epijax.nowcast.settings import priors_from
from epijax.nowcast.windows import window_of
from epijax.results.inference_data import latent_shapes

KEY = jax.random.key(0)


@pytest.fixture(scope="module")
def fitted(weekly_fit):
    design, window = weekly_fit._design, weekly_fit._window("Simulated")
    return design, window, find_mode(Additions(design, window, priors_from(None)), 500)


def test_the_product_without_the_matrix_equals_the_matrix_product():
    design = design_for(1, 25)
    effects = np.random.default_rng(0).normal(size=design.by_delay.shape[1])
    matrix = design.columns(*np.indices((design.dates, design.delays)))
    np.testing.assert_allclose(design.times(effects), matrix @ effects, atol=1e-9)


def test_a_ceiling_is_set_through_the_priors():
    for given, ceiling in (({}, 0.12), ({"delay_tilt_ceiling": 0.5}, 0.5)):
        design = design_for(7, 6, priors_from(given))
        assert likelihood.levelled(design, "delay_tilt", np.array(1e3)) == pytest.approx(ceiling)


def test_a_pool_has_the_moments_of_the_sum_of_its_cells():
    means, dispersions = np.array([30.0, 8.0, 2.0]), np.array([0.1, 0.5, 2.0])
    cells = stats.nbinom(1 / dispersions, 1 / (1 + means * dispersions))
    mean, k = model.matched(means.sum(), dispersions @ means**2)
    pool = stats.nbinom(k, k / (k + mean))
    assert (pool.mean(), pool.var()) == pytest.approx((cells.mean().sum(), cells.var().sum()))
    assert likelihood.log_probability(33.0, model.Moments(mean, k)) == pytest.approx(pool.logpmf(33))


@pytest.mark.parametrize("coded_as_zero", [False, True])
def test_a_missing_report_date_is_pooled_with_the_next(daily, coded_as_zero):
    standing = daily.as_of("2021-06-30")["Simulated 1"]
    date, delay = np.nonzero(np.add.outer(np.arange(len(standing)), np.arange(26)) == len(standing) - 4)
    before = np.where(delay > 0, standing[date, delay - 1], 0)
    standing[date, delay] = before if coded_as_zero else np.nan
    window = window_of(design_for(1, 25), standing, latest(standing), 25, 1)
    assert list(window.pool[-5, :5]) == [0, 2, 2, 3, 4]
    assert window.added[-5, 2] == standing[-5, 2] - standing[-5, 0]
    np.testing.assert_array_equal(window.added.sum(axis=1), latest(standing)[-70:])


def test_the_fast_fit_finds_the_mode_and_curvature_of_the_numpyro_model(weekly_fit, fitted):
    design, _, found = fitted
    scales = found.curvature.posterior.layout.sites(scales=np.exp(found.prior.scales))
    fixed = {name: values[0] for name, values in weekly_fit.samples().items()} | scales
    names, counts = zip(*design.terms, ("date_noise", design.dates), strict=True)
    numpyro_model = weekly_fit.model()

    def density(x):
        parts = zip(names, jax.numpy.split(x, np.cumsum(counts)[:-1]), strict=True)
        return log_density(
            numpyro_model,
            (),
            {},
            fixed | {n: part / likelihood.levelled(design, n, scales.get(f"{n}_sd", 1)) for n, part in parts},
        )[0]

    mode = np.concatenate([found.height.point.common, found.height.point.unit[:, 0]])
    slope, hessian = jax.jit(lambda x: (jax.grad(density)(x), jax.hessian(density)(x)))(mode)
    covariance = np.linalg.inv(-hessian)
    assert np.sqrt(slope @ covariance @ slope) < 0.6
    unit, _, common = (np.linalg.norm(root, axis=-1).ravel() for root in found.gaussian.roots())
    np.testing.assert_allclose(np.append(common, unit), np.diag(covariance) ** 0.5, rtol=0.25)


def test_the_quick_slopes_are_those_of_the_model(fitted):
    posterior, here = fitted[2].curvature.posterior, fitted[2].height
    np.testing.assert_allclose(posterior.jacobian(here).slopes, Posterior.jacobian(posterior, here).slopes, atol=1e-8)


@pytest.mark.slow
def test_the_draws_agree_with_converged_nuts():
    few = nowcast.simulate(weekly=True, days=84, growth=0.005, final=4, mean_delay=6)
    fit = nowcast.fit(few, draws=2000, progress=False)
    start = init_to_value(values={name: values[0] for name, values in fit.samples().items()})
    kernel = NUTS(fit.model(), init_strategy=start, target_accept_prob=0.85)
    chain = MCMC(kernel, num_warmup=250, num_samples=1000, progress_bar=False)
    chain.run(KEY, extra_fields=["diverging"])
    exact = fit.with_samples(chain)
    assert exact.summary["status"].item() == "ok" and chain.get_extra_fields()["diverging"].mean() < 0.02
    ours, theirs = (one.eventual().iloc[:, -2:].sum(axis=1) for one in (fit, exact))
    # With 300 effective draws, the mean errs by 0.06 standard deviations and the quantiles' range by 6%.
    assert abs(ours.mean() - theirs.mean()) < 0.25 * theirs.std()
    assert np.ptp(ours.quantile([0.1, 0.9])) == pytest.approx(np.ptp(theirs.quantile([0.1, 0.9])), rel=0.25)
    assert 0.025 < fit.summary["effective_share"].item() <= 1


def test_the_bands_are_those_of_the_samples_pushed_through_the_model(daily_fit):
    fit = daily_fit
    design, window, priors = fit.model("Simulated 1").args
    # The same model, made to observe in one pool all that each date still waits for.
    waiting = window._replace(pool=np.where(window.pending, 0, window.seen.shape[1]), seen=np.zeros_like(window.seen))
    waiting.seen[-3:, 0] = True
    push = Predictive(partial(likelihood.model, design, waiting, priors), fit.samples("Simulated 1"))
    drawn = window.latest[-3:] + np.asarray(jax.jit(partial(push, observed=False))(KEY)["added"])
    bands = fit.nowcast.query("location == 'Simulated 1'").iloc[-3 * 23 :]
    values, levels = (bands[name].to_numpy().reshape(3, 23) for name in ("value", "quantile"))
    # Two samples of 400 differ in a share by a standard deviation of 0.035 at most.
    assert (np.mean(drawn[..., None] < values - 0.5, axis=0) < levels + 0.13).all()
    assert (np.mean(drawn[..., None] < values + 0.5, axis=0) > levels - 0.13).all()


def test_a_users_own_draws_become_a_nowcast(weekly_fit):
    samples = weekly_fit.samples()
    doubled = weekly_fit.with_samples(samples | {"baseline": samples["baseline"] + np.array([np.log(2) / 5, 0, 0, 0])})
    to_come = [(fit.summary["eventual"] - fit.summary["reported"]).item() for fit in (weekly_fit, doubled)]
    assert to_come[1] / to_come[0] == pytest.approx(2, rel=0.1)
    assert doubled.summary["status"].item() == "ok" and doubled.plot().axes


@pytest.mark.slow
def test_predictive_draws_have_spread_and_leave_no_site_to_the_prior(weekly_fit):
    numpyro_model, samples = weekly_fit.model(), weekly_fit.samples()
    assert latent_shapes(numpyro_model) == {name: values.shape[1:] for name, values in samples.items()}

    def draw(key):
        prior = Predictive(numpyro_model, num_samples=50)(key, observed=False)["added"]
        return prior, Predictive(numpyro_model, samples)(key, observed=False)

    prior, posterior = jax.device_get(jax.jit(draw)(KEY))
    assert set(posterior) == {"added", "withdrawn"}
    assert np.all(np.std(prior, axis=0) > 0)
    observed = weekly_fit.posterior()["observed_data"]["added"].to_numpy()
    large = observed > 20
    assert 0.3 < np.std(((posterior["added"].mean(axis=0) - observed) / posterior["added"].std(axis=0))[large]) < 1.2


def test_data_from_the_model_are_fitted_back(weekly_fit, fitted):
    design, window, _ = fitted
    truth = {name: np.asarray(values[7]) for name, values in weekly_fit.samples().items()}
    truth["baseline"] = truth["baseline"] + [0.2, 0.1, -0.1, 0]
    means = model.cell_means(model.log_means(design, window, *likelihood.effects_of(design, truth)))
    random = np.random.default_rng(0)
    added = sampling.draw_counts(likelihood.laws(design, window, truth)["added"], random) * window.seen
    other = window._replace(added=added.astype(float))
    sites = sampling.draw_additions(design, other, priors_from(None), 400, random)[0]
    drawn = np.asarray(sampling.to_come(design, other, sites)[0].mean[:, -3:])
    assert np.all(np.abs(drawn.mean(axis=0) - (means * window.pending).sum(axis=1)[-3:]) < 3 * drawn.std(axis=0))
    assert np.all(drawn.std(axis=0) < 0.35 * drawn.mean(axis=0))


def test_arviz_takes_the_fit(weekly_fit, arviz_checks):
    data = weekly_fit.posterior()
    assert arviz_checks(data, "added").n_data_points == data["observed_data"]["added"].size


def test_the_compiled_core_exports_for_cuda(fitted):
    posterior, point = fitted[2].curvature.posterior, fitted[2].height.point
    core = jax.jit(lambda scales: programs.log_likelihood(posterior.model, posterior.layout, point, scales)[1].common)
    assert jax.export.export(core, platforms=["cuda"])(fitted[2].prior.scales).platforms == ("cuda",)
