from dataclasses import replace

import jax
import numpy as np
import pandas as pd
import pytest
from numpyro.infer.util import log_density
from scipy import integrate, stats

import epijax
from epijax.data import Series
from epijax.trend import checks, ripple
from epijax.trend import observations as reports
from epijax.trend.location import NOISE_MODELS, pose
from epijax.trend.model import Waves, wave_totals
from epijax.trend.search.starts import Starts


def daily_series(new):
    new = np.asarray(new, dtype=float)
    return Series("simulated", pd.date_range("2021-01-01", periods=len(new)), new, np.isfinite(new) * 1, new)


@pytest.fixture(scope="module", params=list(NOISE_MODELS))
def case(request, inputs):
    (series,) = epijax.read(inputs / "blank-stretch.csv").values()
    model = NOISE_MODELS[request.param]
    problem = pose(series, 25, request.param, {})[0]
    points = Starts(model, problem, np.random.default_rng(0)).propose(2, None, None, 6)
    points[:, [4, 9]] += 0.4
    return model, problem, points, epijax.trend.model(series, waves=2, noise=request.param)


def test_the_samplers_density_is_the_numpyro_models(case):
    model, problem, points, numpyro_model = case

    def reference(waves, noise):
        sites, log_jacobian = model.sites(waves, noise, problem)
        return log_density(numpyro_model, (), {}, sites)[0] + log_jacobian

    expected = jax.jit(jax.vmap(reference, -1))(*model.split(points))
    fast = jax.jit(model.log_density)
    assert np.isfinite(expected).all()
    np.testing.assert_allclose(fast(points, problem), expected, atol=1e-6)
    np.testing.assert_allclose(fast(*jax.tree.map(np.float32, (points, problem))), expected, atol=0.02)


def test_the_jacobian_of_the_coordinates_matches_autodiff(case):
    model, problem, points, _ = case

    def free_parameters(point):
        sites, log_jacobian = model.sites(*(part[..., 0] for part in model.split(point[None])), problem)
        free = [value[:-1] if name == "w" else value.ravel() for name, value in sites.items()]
        return jax.numpy.concatenate(free), log_jacobian

    jacobian, log_jacobian = jax.jit(jax.jacfwd(free_parameters, has_aux=True))(points[0])
    assert log_jacobian == pytest.approx(np.linalg.slogdet(jacobian)[1])


def test_the_optimisers_gradient_matches_finite_differences(case):
    model, problem, points, _ = case
    size = points.shape[1]
    probes = points[0] + 1e-6 * np.vstack([np.zeros(size), np.eye(size), -np.eye(size)])
    slope = jax.jit(model.slope)(probes, problem._replace(softness=2.0))
    differences = (slope.value[1 : size + 1] - slope.value[size + 1 :]) / 2e-6
    np.testing.assert_allclose(slope.gradient[0], differences, rtol=1e-4, atol=1e-3)
    assert np.linalg.eigvalsh(slope.curvature[0]).min() > 0


def test_gaussian_model_matches_equations_4_to_10_written_out():
    series = daily_series(np.random.default_rng(0).poisson(30, 40))
    problem = pose(series, 1, "gaussian", {})[0]
    a, b, c, q, d, sigma, total = 25.0, 2.5, 3.4, 4.0, 0.3, 0.01, series.cumulative[-1]
    age = np.maximum(np.arange(40) - c, 0) + q
    trend = (1 + d) * (np.arange(40) >= c) * b / a * (age / a) ** (b - 1) / (1 + (age / a) ** b - (q / a) ** b) ** 2
    residuals = series.new / total - trend
    sites = {
        "a": [a],
        "b": [b],
        "c": [c],
        "q": [q],
        "d": d,
        "w": [1.0],
        "sigma": [sigma] * 2,
        "stay": [0.8, 0.6],
    }
    law, data, log_p2 = NOISE_MODELS["gaussian"].observe({k: np.array(v) for k, v in sites.items()}, problem)
    assert law.log_prob(data) == pytest.approx(stats.norm.logpdf(residuals, scale=sigma).sum())
    assert log_p2 == pytest.approx(-10_000 / 39 * (np.cumsum(residuals) ** 2).sum())


def test_gamma_priors_have_the_papers_intervals():
    priors = NOISE_MODELS["gaussian"].default_priors(330)
    for name, printed in {"a": (6.7, 177.7), "b": (0.7, 11.7), "d": (0.0085, 1.2)}.items():
        shape, rate = priors[name]
        np.testing.assert_allclose(stats.gamma.interval(0.95, shape, scale=1 / rate), printed, rtol=0.06)


def test_totals_are_integrals_of_the_daily_trend():
    waves = Waves(*np.array([[40.0], [3.0], [2.3], [4.0], [1000.0]]))
    edges, fine = np.array([5.5, 12.5, 13.5, 60.5]), np.linspace(5.5, 60.5, 5501)
    integral = integrate.cumulative_simpson(waves.daily(fine), x=fine, initial=0)
    np.testing.assert_allclose(wave_totals(waves, edges), np.diff(np.interp(edges, fine, integral)), rtol=1e-7)


@pytest.mark.parametrize("seed", range(25))
def test_periods_keep_every_count_and_cover_each_day_once(seed):
    rng = np.random.default_rng(seed)
    new = (
        rng.poisson(12, 90)
        * rng.choice([0, 1, -0.25], 90, p=[0.25, 0.65, 0.1])
        * np.where(rng.random(90) < 0.1, np.nan, 1)
    )
    series = daily_series(new)
    first = reports.first_day(series, 25)
    sample = reports.from_series(
        reports.without_small_revisions(reports.without_unlikely_zeros(series, first), first), first, seed % 4
    )
    assert sample.before + sample.counts.sum() == sample.total == np.nansum(new)
    covered = np.searchsorted(sample.edges, np.flatnonzero(np.isnan(new[first:]))) - 1
    assert not sample.observed[covered].any()
    assert (sample.spans >= 1).all()
    np.testing.assert_allclose(sample.weekdays.sum(1), 1)


def test_only_unlikely_zeros_are_joined_to_the_next_report():
    busy = reports.without_unlikely_zeros(daily_series([30] * 10 + [0, 0, 90] + [30] * 10 + [0]), 0)
    assert busy.span[9:14].tolist() == [1, 0, 0, 3, 1]
    assert np.isnan(busy.new[-1])
    sparse = reports.without_unlikely_zeros(daily_series([1, 0, 0, 2, 0, 1] * 5), 0)
    assert (sparse.span == 1).all()


def test_the_jitted_cores_export_for_cuda(case):
    from epijax.inference import climb, mixture, modes, moves
    from epijax.trend import curves

    model, problem, points, _ = case
    size = points.shape[1]
    fitted = mixture.around_modes(np.random.default_rng(0), modes.Modes(points[:1], np.zeros(1), np.eye(size)[None]))
    walkers = points[None]
    move_arguments = (problem, jax.random.key(0), walkers, jax.tree.map(lambda part: part[None], fitted))
    cores = [
        (climb.climb, (model.slope, points, problem._replace(softness=1.0), np.ones(size), 5)),
        (moves.move, (model.log_density, *move_arguments, np.ones(1), walkers, np.ones((1, size)), 5)),
        (
            curves.quantities,
            (curves.Trend(Waves(*np.ones((5, 2, 4, 1))), np.zeros((4, 15))), np.arange(9.0), -0.5, 20.0, 1e6, 0.004),
        ),
    ]
    for core, arguments in cores:
        exported = jax.export.export(core, platforms=["cuda"])(*arguments)
        assert exported.platforms == ("cuda",)
        assert "lapack" not in exported.mlir_module()


def test_a_revision_is_joined_to_the_reports_that_it_corrects():
    pooled = reports.without_small_revisions(daily_series([30, 4, 2, 3, -4, 5, -900]), 0)
    np.testing.assert_array_equal(pooled.new, [30, 4, np.nan, np.nan, 1, 5, -900])
    assert pooled.span.tolist() == [1, 1, 0, 0, 3, 1, 1]


def test_the_ripple_finds_what_the_waves_miss_with_honest_bands():
    rng, days = np.random.default_rng(0), np.arange(300.0)
    missed = 0.3 * np.sin(days / 11)
    counts = rng.poisson(200 * np.exp(missed) * rng.gamma(30, 1 / 30, 300))
    flat = np.log(200) + rng.normal(0, 0.01, (400, 1)) + 0 * days
    drawn = ripple.draw(rng, 300, days, counts, flat, np.array([30.0, 1.0]), np.tile([1.0, 0.0], (300, 1)))
    lower, median, upper = np.quantile(
        flat - np.log(200) + ripple.evaluate(drawn.heights, days), [0.025, 0.5, 0.975], 0
    )
    assert np.sqrt(np.mean((median - missed) ** 2)) < 0.06
    assert ((lower < missed) & (missed < upper)).mean() > 0.9
    assert (upper - lower).mean() < 0.25


def test_a_late_start_scales_by_the_samples_own_deaths():
    series = replace(daily_series([10] * 40), before=50_000.0)
    assert pose(series, 25, "gaussian", {})[0].reports.total == 400


def test_days_far_from_any_report_are_blind():
    sample = reports.from_series(daily_series([30] * 10 + [np.nan] * 20 + [30] * 10 + [np.nan] * 2), 0)
    assert checks.blind_days(sample).tolist() == [18, 19, 20, 21, 40, 41]


def test_a_lost_wave_raises_a_caution_and_an_ignored_backlog_does_not():
    sample = reports.from_series(daily_series([30] * 40 + [3000] + [30] * 39), 0)

    def cautions(daily):
        return checks.warnings(sample, {"daily": daily, "growth": daily, "R_sir": daily}, np.array([]), "counts")

    assert checks.misfit(sample, np.full(80, 30.0)) == (15, 80)
    assert not cautions(np.full(80, 30.0))
    assert "on 20 of 80 days" in cautions(np.repeat([5.0, 30.0], [20, 60]))[0]
