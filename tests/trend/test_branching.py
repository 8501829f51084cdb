"""R in small, young and abrupt outbreaks. All counts are simulated."""

from dataclasses import replace

import arviz
import jax
import numpy as np
import pandas as pd
import pytest
from numpyro import handlers
from numpyro.infer import Predictive, log_likelihood
from scipy import stats
from scipy.special import logsumexp

import epijax
from epijax.dynamics import renewal
from epijax.trend.branching import pooling
from epijax.trend.branching.estimate import pose
from epijax.trend.branching.model import PRIORS
from epijax.trend.branching.suitability import is_suited

GENERATION = renewal.daily_probabilities((4, 2), same_day=False)
OPTIONS = {"generation_interval": GENERATION, "progress": False, "workers": 1}


def outbreak(reproduction, seeds, seed=0):
    rng, cases = np.random.default_rng(seed), np.pad(seeds, (0, len(reproduction) - len(seeds)))
    for day in range(len(seeds), len(cases)):
        cases[day] = rng.poisson(reproduction[day] * np.convolve(cases, GENERATION)[day])
    return cases


def counts_of(**places):
    dates = pd.date_range("2025-03-01", periods=len(next(iter(places.values()))))
    return epijax.read(pd.DataFrame(places, dates), count_column="*", measure="cases", cumulative=False)


def band(fit, place=None):
    rows = fit.curves.query("quantity == 'R'")
    return rows[rows["location"] == place] if place else rows


@pytest.fixture(scope="module")
def ten_days():
    return counts_of(Ashby=[3, 1, 2, 0, 4, 3, 6, 2, 7, 9])


@pytest.fixture(scope="module")
def fit(ten_days):
    return epijax.trend.fit(ten_days, **OPTIONS)


def test_ten_days_get_an_r_only_with_a_generation_interval(ten_days, fit):
    assert fit.summary[["status", "method"]].iloc[0].tolist() == ["ok", "branching"]
    assert band(fit)["median"].notna().all()
    # The total reaches the threshold of 25 on the ninth day.
    assert band(fit)["day"].tolist() == list(range(-8, 2))
    with pytest.raises(epijax.InputError, match="With --generation-interval, even a small outbreak"):
        epijax.trend.fit(ten_days)
    with pytest.raises(epijax.InputError, match="R needs 7 days"):
        epijax.trend.fit(counts_of(Ashby=[3, 1, 2]), **OPTIONS)


def test_the_draws_and_the_evidence_are_those_of_the_numpyro_model(fit):
    """Importance sampling from the model's own prior shares nothing with the filter and the grids."""
    model, sites = fit.model(), list(fit.samples())

    def weighed(key):
        trace = handlers.trace(handlers.seed(model, key)).get_trace()
        return {site: trace[site]["value"] for site in sites}, trace["reports"]["fn"].log_prob(
            trace["reports"]["value"]
        )

    prior, log_weights = jax.device_get(jax.jit(jax.vmap(weighed))(jax.random.split(jax.random.key(0), 40_000)))
    weights = np.exp(log_weights - logsumexp(log_weights))
    effective = 1 / (weights**2).sum()
    assert effective > 2000
    evidence = logsumexp(log_weights) - np.log(len(weights)) + 10 * np.log(37)
    assert fit.summary["log_evidence"][0] == pytest.approx(evidence, abs=0.02 + 4 / np.sqrt(effective))
    for site, draws in fit.samples().items():
        theirs, ours = (np.asarray(one[:, -1] if site == "log_R" else np.log(one)) for one in (prior[site], draws))
        mean = weights @ theirs
        sd, error = np.sqrt(weights @ (theirs - mean) ** 2), np.sqrt(1 / effective + 1 / len(ours))
        assert abs(ours.mean() - mean) < 4.5 * error * sd, site
        assert ours.std() / sd == pytest.approx(1, abs=4.5 * error), site


def test_the_bands_are_the_samples_pushed_through_the_model(fit, tmp_path, arviz_checks):
    fit.save(tmp_path)
    loaded = epijax.load(tmp_path)
    drawn = Predictive(loaded.model(), loaded.samples(), return_sites=["R"])(jax.random.key(0))["R"]
    np.testing.assert_allclose(band(fit)[["lower95", "median"]].T, np.quantile(drawn, [0.025, 0.5], axis=0), rtol=1e-6)
    pd.testing.assert_frame_equal(loaded.with_samples(loaded.samples()).curves, fit.curves, check_dtype=False)
    data, total = loaded.posterior(), log_likelihood(loaded.model(), loaded.samples())["reports"]
    # JAX's log beta function has about seven digits.
    np.testing.assert_allclose(np.ravel(data["log_likelihood"]["reports"].sum("date")), total, rtol=1e-6)
    assert arviz.summary(data)["r_hat"].astype(float).max() < 1.02
    arviz_checks(data)


def test_steady_growth_solves_the_euler_lotka_equation():
    growth = np.array([-0.3, -0.01, 0, 0.05, 0.6])
    reproduction = 1 / (np.exp(-growth[:, None] * np.arange(len(GENERATION))) @ GENERATION)
    np.testing.assert_allclose(renewal.steady_growth(reproduction, GENERATION), growth, atol=1e-4)


def test_superspreading_and_doubt_about_the_generation_widen_the_band():
    cases = counts_of(Ashby=outbreak(np.full(20, 2.0), [20, 20, 20]))

    def width(**options):
        rows = band(epijax.trend.fit(cases, method="branching", **OPTIONS, **options))
        return np.log(rows["upper68"] / rows["lower68"]).iloc[-3]

    assert 1.2 * width(superspreading=100) < width() < width(generation_interval_uncertainty=1) / 1.5


def test_a_week_of_doubled_r_is_followed():
    truth = 1.0 + np.isin(np.arange(30), range(14, 21))
    rows = band(epijax.trend.fit(counts_of(Ashby=outbreak(truth, [30] * 5)), **OPTIONS))
    # Each stretch has over 250 cases, so chance moves its R by under a sixteenth.
    for days in (slice(8, 12), slice(15, 20), slice(23, 30)):
        np.testing.assert_allclose(rows["median"][days], truth[days], rtol=0.25)


def test_a_small_place_borrows_from_alike_places_and_says_when_it_knows_little():
    places = {f"Large {seed}": outbreak(np.full(14, 2.0), [12, 12], seed) for seed in range(5)}
    counts = counts_of(**places, Small=[1] + [0] * 6 + [1, 0, 0, 1, 0, 1, 1])
    pooled, alone = (epijax.trend.fit(counts, pool=pool, **OPTIONS).summary.iloc[-1] for pool in (True, False))
    assert "say little" in alone["message"]
    assert abs(np.log(pooled["R"] / 2)) < 0.6 * abs(np.log(alone["R"] / 2))


def test_pooling_matches_a_random_effects_model_by_brute_force():
    date, rates, precisions = pd.DatetimeIndex(["2025-01-01"]), [0.9, 0.1, 0.6, -3.0], [30.0, 5.0, 12.0, 50.0]
    rough = {str(i): pd.DataFrame({"log_R": rates[i], "precision": precisions[i]}, date) for i in range(4)}
    centre, half = PRIORS["typical_R"][0], PRIORS["typical_R"][1] / 2**0.5
    mean, spread = np.meshgrid(np.linspace(-4, 4, 2001), np.linspace(0.15, 1.5, 28))
    density = stats.norm.pdf(mean, centre, half) * stats.norm.pdf(spread, 0, half)
    for rate, precision in zip(rates[:3], precisions[:3], strict=True):
        density *= stats.norm.pdf(rate, mean, np.sqrt(spread**2 + 1 / precision))
    middle = np.average(mean, weights=density)
    sd = np.sqrt(np.average((mean - middle) ** 2 + spread**2, weights=density))
    np.testing.assert_allclose(pooling.typical_elsewhere(rough, PRIORS)["3"], [[middle, sd]], rtol=1e-6)


def test_imports_before_the_first_local_case_infect_too():
    imports = counts_of(Ashby=[40] * 21)
    local = np.random.default_rng(0).poisson(0.05 * np.convolve([42] * 21, GENERATION)[:21])
    later = counts_of(Ashby=local)["Ashby"]
    later = replace(later, dates=later.dates[2:], new=later.new[2:], span=later.span[2:], reported=later.reported[2:])
    found = epijax.trend.fit(replace(imports, series={"Ashby": later}), imported=imports, **OPTIONS)
    assert found.summary["first_date"][0] == pd.Timestamp("2025-03-01")
    assert found.summary["R_upper95"][0] < 0.2


def test_weekly_totals_and_gaps_give_the_daily_r():
    cases = pd.Series(outbreak(np.full(28, 1.3), [30] * 5), pd.date_range("2025-03-03", periods=28), float, "cases")
    gaps = cases.mask(cases.index.day.isin([14, 15]))
    for form in (cases.resample("W").sum(), gaps):
        counts = epijax.read(form.rename_axis("date").reset_index(), cumulative=False)
        row = epijax.trend.fit(counts, method="branching", **OPTIONS).summary.iloc[0]
        assert row["R"] == pytest.approx(1.3, rel=0.15)


def test_a_delay_moves_r_back_and_a_cut_shows_that_much_later():
    cases = counts_of(Ashby=outbreak(np.full(24, 1.5), [15] * 4))
    plain, delayed = (epijax.trend.fit(cases, delay=delay, **OPTIONS) for delay in (None, (4, 1)))
    np.testing.assert_allclose(band(delayed)["median"][:-4], band(plain)["median"][4:], rtol=0.08)
    assert band(delayed)["incomplete"].tail(4).all()
    table = epijax.trend.project(delayed, horizon=8, cuts=1).projection.query("quantile == 0.5 and cut == 1")
    assert (table["value"] > 0).tolist() == [True] * 4 + [False] * 4


def test_a_projection_has_the_branching_processes_mean_and_chance_of_ending(fit):
    result, draws = epijax.trend.project(fit, horizon=1, cuts=1), fit.draws()
    reproduction, cases = np.ravel(draws["R"][..., -1]), fit.reports["count"].to_numpy()
    pressure = np.convolve(cases, GENERATION)[len(cases)]
    size = 1 / (1 / (0.5 * pressure) + np.asarray(fit.samples()["count_noise"]) ** 2)
    exact = stats.nbinom(size, size / (size + reproduction * pressure))
    for level, value in result.projection.query("cut == 0")[["quantile", "value"]].to_numpy():
        slack = 4.5 * np.sqrt(level * (1 - level) / len(size))
        assert exact.cdf(value - 1).mean() - slack < level < exact.cdf(np.ceil(value)).mean() + slack
    assert result.summary["chance_ended"].tolist() == pytest.approx([0, 1], abs=0.01)


@pytest.mark.parametrize("seed", range(3))
def test_only_a_small_young_or_abrupt_outbreak_suits_the_branching_process(seed):
    def suits(cases):
        settings = {"priors": {}, "delay": None, "superspreading": 0.5, "generation_interval": GENERATION}
        return is_suited(pose(counts_of(Ashby=cases)["Ashby"], None, settings))

    steady = outbreak(np.ones(70), [200] * 8, seed)
    assert not suits(steady)
    assert suits(steady[:30])
    assert not suits(steady[:30] * np.resize([2, 2, 2, 2, 2, 1, 1], 30) * 10)
    assert suits(np.random.default_rng(seed).poisson(2, 70))
    assert suits(outbreak(1.0 + np.isin(np.arange(70), range(30, 37)), [200] * 8, seed))


@pytest.mark.parametrize("name", ["Flu1918", "SARS2003", "Flu2009", "Measles1861"])
@pytest.mark.slow
def test_r_of_a_classic_outbreak_starts_by_its_tenth_day(real_data, name):
    counts = epijax.read(real_data / f"classic/{name}-incidence.csv")
    options = {**OPTIONS, "generation_interval": real_data / f"classic/{name}-serial-interval.csv"}
    (series,), rows = counts.values(), band(epijax.trend.fit(counts, **options)).dropna().set_index("date")["median"]
    assert rows.index[0] <= series.dates[9]
    if name == "SARS2003":
        first_peak, between, second_peak = rows[series.dates[[22, 33, 38]]]
        assert min(first_peak, second_peak) > 1.5 * between
