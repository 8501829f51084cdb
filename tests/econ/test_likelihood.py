"""The NumPyro model, and the faster form of it that the search uses."""

import jax
import numpy as np
import pytest
from numpyro import handlers
from numpyro.infer import Predictive
from numpyro.infer.util import potential_energy
from scipy import stats

from epijax import InputError
from epijax.econ import predictive
from epijax.econ.posterior import NATIONAL_RISK, CountyPosterior
from epijax.econ.priors import DYNAMIC_SITES, Prior
from epijax.inference.nested import programs
from epijax.inference.nested.curvature import Curvature
from epijax.inference.nested.mode import find_mode
from epijax.results.inference_data import latent_shapes

pytestmark = pytest.mark.slow


@pytest.fixture(scope="module")
def posterior(fit):
    return CountyPosterior(fit._data, fit._form, fit._specification)


@pytest.fixture(scope="module")
def points(posterior):
    """Two points near the start, with no shift in the nation's risk, which the model does not have."""
    rng, start = np.random.default_rng(0), posterior.typical_prior().centre
    points = [start.like(start.flat() + 0.05 * rng.normal(size=start.flat().shape)) for _ in range(2)]
    for point in points:
        point.common[np.array(posterior.layout.columns(2)) == NATIONAL_RISK] = 0
    return points


@pytest.fixture(scope="module")
def draw(fit):
    """One draw from the model with some sites given."""
    return jax.jit(
        lambda key, given: Predictive(handlers.substitute(fit.model(), given), num_samples=1)(key, observed=False)
    )


def test_the_search_has_the_numpyro_models_density_and_its_gradient(fit, posterior, points):
    prior = posterior.typical_prior()
    energy = jax.jit(lambda point: potential_energy(fit.model(), (), {}, posterior.layout.sites(point, prior.scales)))
    first, second = (posterior.at(point, prior) for point in points)
    assert second.value - first.value == pytest.approx(float(energy(points[0]) - energy(points[1])), rel=1e-9)
    step = 1e-6 * (points[1].flat() - points[0].flat())
    up, down = (energy(points[0].like(points[0].flat() + sign * step)) for sign in (1, -1))
    assert float(up - down) / 2 == pytest.approx(-first.gradient.flat() @ step, rel=1e-4)


def test_the_blocks_and_their_ties_give_the_whole_models_curvature(posterior, points):
    """A displacement's squared length in standard coordinates is its information, by differences of the means."""
    prior = posterior.typical_prior()
    here = posterior.at(points[0], prior)
    curvature = Curvature(posterior, here, posterior.jacobian(here))
    gaussian = curvature.gaussian(prior)
    standard = gaussian.standardise(here.gradient)
    move = gaussian.displacement(standard)
    near = posterior.at(here.point.plus(move.times(1e-6)), prior).signals
    changes = np.hstack([near[f"{name}_mean"] - here.signals[f"{name}_mean"] for name in posterior.data.observations])
    slopes = curvature.standardised(changes[..., None] / 1e-6, curvature.rows(prior.scales))
    by_prior = -2 * prior.log_kernel(prior.centre.plus(move))[0]
    assert (slopes**2).sum() + by_prior == pytest.approx(standard.flat() @ standard.flat(), rel=0.03)


def test_the_likelihood_is_equations_33_to_37_on_weekly_totals(fit):
    """With a dispersion of 1 and no spread the exact count terms are Poisson's."""
    plain = {"dispersion": 1.0, "spread": 0.0, "error_days": 0.0, "floor_sd": 0.0}
    values = fit._values | {name: value for name in fit._values for end, value in plain.items() if name.endswith(end)}
    values |= {name: 0 * values[name] for name in fit._form.effects if name not in DYNAMIC_SITES}
    panel, flows, expected = fit.panel, predictive.paths_of(values, fit._setting, fit._form).flows, 0.0
    odds = (
        values["first_reporting"]
        / (1 - values["first_reporting"])
        * np.exp(values["reporting_growth"] * (np.arange(3, 112, 7) - 10))
    )

    def weekly(daily):
        return daily.reshape(16, 7, -1)

    for name, flow, share in (("cases", flows.symptomatic, (odds / (1 + odds))[:, None]), ("deaths", flows.deaths, 1)):
        counts = getattr(panel, name).copy()
        if name == "cases":
            counts[np.argmax(counts > 0, axis=0), np.arange(45)] = np.nan  # the first report is the seed
        known = np.isfinite(weekly(counts))
        mean = share * panel.population * (weekly(flow[:112]) * known).sum(axis=1) + 7e-3
        expected += (stats.poisson.logpmf(np.nansum(weekly(counts), axis=1), mean) * known.any(axis=1)).sum(axis=0)
    for name, normal in (("activity", values["activity_normal"]), ("output", 1)):
        mean = normal * weekly(getattr(flows, name)[10:]).mean(axis=1) ** values[f"{name}_power"]
        sd = values[f"{name}_sd"] / np.sqrt(panel.population / panel.population.mean())
        expected += stats.norm.logpdf(weekly(getattr(panel, name)).mean(axis=1), mean, sd).sum(axis=0)
    np.testing.assert_allclose(predictive.replicate(values, fit._data, fit._form, np.int64(0))[0], expected, rtol=1e-6)


def test_predictive_draws_have_spread_and_samples_cover_every_latent_site(fit, draw):
    samples = fit.samples()
    assert {name: part.shape[1:] for name, part in samples.items()} == latent_shapes(fit.model())
    totals = {}
    for use in (True, False):
        drawn = [draw(jax.random.key(n), {name: part[n] for name, part in samples.items() if use}) for n in range(20)]
        totals[use] = np.log([one["deaths"].sum() for one in drawn])
        assert all(np.isfinite(one[name]).all() for one in drawn for name in ("activity", "output"))
    assert 0 < totals[True].std() < totals[False].std() / 2
    assert abs(np.median(totals[True]) - np.log(fit.panel.deaths.sum())) < 0.2


def test_data_drawn_from_the_model_are_fitted_back(fit, draw):
    # Only the effects are a draw's. Its common parameters stray from what is assumed, which the refit holds.
    true = {name: part[0] if name in fit._form.effects else fit._values[name] for name, part in fit.samples().items()}
    drawn = draw(jax.random.key(0), true)
    series = {name: one._replace(values=drawn[name][0].astype(float)) for name, one in fit._data.observations.items()}
    # An effect's stated error takes its scale as known, and 45 counties leave this scale in doubt by a third.
    chosen = fit._specification
    chosen = chosen._replace(priors=chosen.priors | {"psi_log_sd": Prior(float(true["psi_log_sd"]), 0.0)})
    again = CountyPosterior(chosen.arguments(fit.panel)[0]._replace(observations=series), fit._form, chosen)
    mode = find_mode(again, 1000)
    found = again.layout.sites(mode.height.point, np.exp(mode.prior.scales))
    assert mode.distance < 0.5
    assert np.corrcoef(found["beta_effect"].ravel(), true["beta_effect"].ravel())[0, 1] > 0.6
    # These data say little of a county's psi, so its errors are held to their stated size. The sampling error is 0.11.
    psi_sd = np.linalg.norm(mode.gaussian.roots()[0][:, again.layout.columns(0).index("psi_effect")], axis=-1)
    assert np.std((found["psi_effect"] - true["psi_effect"]).ravel() / psi_sd) == pytest.approx(1, abs=0.35)
    assert found["cases_dispersion"] == pytest.approx(float(true["cases_dispersion"]), rel=0.35)


@pytest.mark.filterwarnings("ignore:.*Pareto")
def test_arviz_takes_a_log_likelihood_for_each_county(fit, arviz_checks):
    data = fit.posterior()
    assert data["log_likelihood"]["observations"].shape == (2, 60, 45)
    arviz_checks(data)


def test_a_users_own_draws_become_a_fit(fit):
    samples = fit.samples()
    own = fit.with_samples(samples | {"safety": samples["safety"] / 10})
    assert (
        own.national.query("series == 'deaths'")["fitted"].sum()
        < fit.national.query("series == 'deaths'")["fitted"].sum()
    )
    assert own.draws(2).parameters.safety[0] == pytest.approx(samples["safety"][0] / 10)
    with pytest.raises(InputError, match="lack"):
        fit.with_samples({"safety": samples["safety"]})


def test_the_compiled_core_exports_for_cuda(posterior):
    prior = posterior.typical_prior()
    core = jax.jit(
        lambda scales: programs.log_likelihood(posterior.model, posterior.layout, prior.centre, scales)[1].common
    )
    exported = jax.export.export(core, platforms=["cuda"])(prior.scales)
    assert exported.platforms == ("cuda",)
