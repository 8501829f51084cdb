from dataclasses import replace

import arviz
import jax
import numpy as np
import pandas as pd
import pytest
from numpyro import handlers
from numpyro.infer.util import log_density
from scipy import stats

import epijax
from epijax import InputError, econ
from epijax.cli import main
from epijax.econ import fitting, likelihood, priors
from epijax.econ.posterior import Posterior
from epijax.inference.laplace import Gaussian
from epijax.inference.optimise import Mode


@pytest.fixture(scope="module")
def truth():
    return econ.simulate(counties=100, seed=1)


@pytest.fixture(scope="module")
def fit(truth):
    return econ.fit(truth.panel, draws=100, progress=False)


def test_a_simulated_panel_gives_back_its_parameters(truth, fit):
    assert fit.summary["status"].item() == "ok"
    both = fit.estimates.merge(truth.estimates, on="parameter", suffixes=("", "_true")).dropna(subset="std_error")
    misses = (both["estimate"] - both["estimate_true"]) / both["std_error"]
    assert len(both) > 40
    assert misses.abs().max() < 4, both.assign(misses=misses).to_string()
    assert np.corrcoef(fit.counties["beta"], truth.counties["beta"])[0, 1] > 0.9


def test_the_data_and_not_the_priors_find_the_truth(truth):
    wrong = {
        "needs_sd": 0.45,
        "school_closure_level": 0.7,
        "safety": 0.5,
        "delivery": 0.5,
        "psi_median": 150,
        "first_reporting": 0.1,
    }
    found = econ.fit(
        truth.panel, priors={name: [value, 0.5] for name, value in wrong.items()}, draws=100, progress=False
    )
    estimates, true = (result.estimates.set_index("parameter")["estimate"][list(wrong)] for result in (found, truth))
    np.testing.assert_allclose(estimates, true, rtol=0.15)


def test_a_saved_fit_is_the_same_fit(fit, tmp_path):
    fit.save(tmp_path, report=False)
    loaded = epijax.load(tmp_path)
    assert repr(loaded) == repr(fit)
    np.testing.assert_array_equal(loaded.state.infected, fit.state.infected)
    national = pd.read_csv(tmp_path / "national.csv")
    assert list(national.columns[:4]) == ["date", "series", "observed", "fitted"]
    deaths = national[national["series"] == "deaths"]
    np.testing.assert_array_equal(deaths["observed"], fit.panel.deaths.sum(axis=1))
    assert len(arviz.summary(loaded.posterior(), var_names=["beta"], kind="stats")) == 100
    assert loaded.draws(3).parameters.beta.shape == (3, 100)


def test_an_unconverged_fit_says_so_everywhere(truth):
    fit = econ.fit(truth.panel, max_steps=5, draws=100, progress=False)
    assert fit.summary["status"].item() == "unconverged"
    assert "Raise max_steps" in repr(fit)
    assert "UNCONVERGED" in fit.plot("Simulated state 01").get_suptitle()


def test_chaotic_and_explosive_solutions_are_flagged(fit):
    needle = Gaussian(np.eye(1), np.zeros((1, 2, 3)), np.array([np.eye(3), 1e-12 * np.eye(3)]), True, True)
    mode = Mode(None, 0.0, needle, distance=0.1, converged=True, steps=10, is_marginal=False)
    assert "chaotic" in fitting._search_problems(mode, 100)[0]
    estimate = fit._record.arrays["estimate"].copy(deep=True)
    estimate["beta"][4] = 15.0
    doubts = fitting._doubts(fit.panel, estimate, fit.summary.iloc[0])
    assert any("Simulated county 005" in doubt for doubt in doubts)


def test_unseen_orders_and_strained_priors_are_named(truth):
    estimate = truth._record.arrays["estimate"].copy(deep=True)
    mild = replace(truth.panel, orders=np.minimum(truth.panel.orders, 2))
    assert any("never stay_at_home" in doubt for doubt in fitting._doubts(mild, estimate, truth.summary.iloc[0]))
    assert fitting._strained_priors(estimate, priors.PRIORS) == []
    estimate["activity_drift"], estimate["silent_recovery_rate"] = np.exp(0.06), 0.0609
    warning = fitting._strained_priors(estimate, priors.PRIORS)[0]
    assert ": silent_recovery_rate (33), activity_drift (10). " in warning


def test_the_likelihood_is_equations_33_to_37(truth):
    """At dispersion 1 the exact count terms are Poisson's. Missing and negative values add nothing."""
    panel = replace(truth.panel, deaths=truth.panel.deaths.copy(), output=np.nan * truth.panel.output)
    panel.deaths[60, :5] = -3
    posterior = Posterior(panel, priors.resolve({"cases_dispersion": 1, "deaths_dispersion": 1}), weighted=False)
    values = posterior.values(posterior.start())

    @jax.jit
    def evaluate(values, data):
        model = handlers.substitute(posterior.form.model, values)
        prior, joint = (log_density(model, (given,), {}, {})[0] for given in (data._replace(observations={}), data))
        return joint - prior, likelihood.predict(values, data.setting, output_window=1, rounding=likelihood.ROUNDING)

    found, (states, _, means) = jax.device_get(evaluate(values, posterior.data))
    day = 70
    reported = 1 / (1 + 19 * np.exp(-0.025 * (day - 10)))
    fell_ill = values["symptom_rate"] * states.asymptomatic[states.day == day - 10][0]
    np.testing.assert_allclose(means["cases"][day], reported * panel.population * fell_ill + 1e-3)
    sd = values["activity_sd"] / np.sqrt(panel.population / panel.population.mean())
    expected = stats.norm.logpdf(panel.activity, means["activity"], sd).sum()
    for name in ("cases", "deaths"):
        counts = getattr(panel, name)
        expected += stats.poisson.logpmf(counts[counts >= 0], means[name][counts >= 0]).sum()
    assert found == pytest.approx(expected, rel=1e-8)


def test_the_posteriors_gradient_matches_finite_differences(truth):
    chosen = priors.resolve({"cases_dispersion": 0.03, "deaths_dispersion": 0.5})
    posterior, rng = Posterior(truth.panel, chosen, weighted=True), np.random.default_rng(0)
    start = posterior.start()
    gradient = posterior.value_and_gradient(start)[1]
    for _ in range(3):
        step = jax.tree.map(lambda part: 1e-7 * rng.normal(size=part.shape), start)
        up, down = (posterior.value_and_gradient(jax.tree.map(move, start, step))[0] for move in (np.add, np.subtract))
        assert (up - down) / 2 == pytest.approx(sum(map(np.vdot, gradient, step)), rel=1e-4)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"dispersions": "exact"}, "two numbers"),
        ({"dispersions": [0.1, 0]}, "above 0"),
        ({"priors": {"safty": 0.5}}, "Did you mean 'safety'"),
        ({"priors": {"mixing": 2}}, "at most 0.999"),
        ({"priors": {"infection_fatality": 0.9}}, "only the ill die"),
        ({"priors": {"cases_dispersion": [0.1, 1]}}, "estimated"),
        ({"method": "mcmc"}, "Unknown method"),
    ],
)
def test_wrong_options_are_refused(truth, options, message):
    with pytest.raises(InputError, match=message):
        econ.fit(truth.panel, **options)


def test_the_command_simulates_a_table_that_can_be_read_back(truth, tmp_path, capsys):
    assert main(["econ", "simulate", "--counties", "100", "--seed", "1", "--out", str(tmp_path)]) == 0
    assert "simulated" in (tmp_path / "report.html").read_text()
    panel = econ.read(tmp_path / "panel.csv")
    assert panel.simulated
    np.testing.assert_array_equal(panel.cases, truth.panel.cases)
    assert main(["econ", "simulate", "--change", "beta=2", "--out", str(tmp_path / "other")]) == 2
    assert "beta_median" in capsys.readouterr().err
