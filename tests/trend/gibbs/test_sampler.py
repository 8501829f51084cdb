from dataclasses import replace
from functools import partial

import jax
import numpy as np
import pytest
from numpyro.infer.util import log_density
from scipy import stats

import epijax
from epijax.trend import likelihood, options
from epijax.trend.design import grown
from epijax.trend.gibbs import chains, estimate, evidence
from epijax.trend.gibbs import target as density
from epijax.trend.noise import pose
from epijax.trend.queue import carry_out

pytestmark = pytest.mark.slow


def problem_of(series, delay=None, priors=None, effort=1):
    return pose(
        series, options.checked(waves=2, noise="counts", threshold=25, priors=priors, delay=delay, effort=effort)
    )


def test_the_samplers_density_is_the_numpyro_models(inputs):
    rng, (series,) = np.random.default_rng(0), epijax.read(inputs / "cumulative-weekdays-only.csv").values()
    problem = problem_of(replace(series, eventual=rng.poisson(20, (50, 9)).cumsum(1)), delay=(5, 2))
    design, target = problem.design, estimate.target_of(problem, 2)
    waves = np.array(likelihood.wave_prior(problem.priors)[0]) + 0.2 * rng.normal(size=(4, 5))
    points = estimate.starting_points(rng, waves, target)
    points.trend[:, -6:] = rng.normal(size=(4, 6))
    steps = rng.normal(0, 0.1, (4, design.weekday.shape[1], 6))
    points = points._replace(weekday=grown(steps, *points.weekday.shape))
    sites = estimate.sites_of(points, design, 2)

    # The joint density over the stiffness's conditional density leaves the Student t.
    shocks = points.trend - density.of_waves(points.waves, target)[0]
    rates = (2 + (shocks[:, :-6] / density.shock_scales(points.log_scale, target)) ** 2) / 2
    conditional = stats.gamma.logpdf(points.stiffness, 1.5, scale=1 / rates) @ target.is_knot
    joint = evidence.log_joint(points, target, problem)

    model = partial(likelihood.model, design, problem.priors, 2)
    reference = jax.jit(jax.vmap(lambda one: log_density(model, (), {}, one)[0]))(sites)
    stay = sites["stay"] * (1 - sites["stay"])
    jacobian = points.log_scale + np.log(sites["dispersion"] * stay).sum(1) - np.linalg.slogdet(design.shocks)[1]
    padding = (~target.is_knot).sum() * stats.norm.logpdf(0) + (
        points.weekday[0].size - steps[0].size
    ) * stats.norm.logpdf(0, scale=0.1)
    # The sampler leaves out the constant of the smoothed counts' density.
    padding -= design.is_seen @ stats.norm.logpdf(0, scale=likelihood.misfit_scale(design, problem.priors))
    np.testing.assert_allclose(joint - conditional, reference + jacobian + padding, atol=0.1)

    @jax.jit
    @partial(jax.vmap, in_axes=(0, None))
    def compiled(point, target):
        mean = density.expected(point.trend, point.weekday, target)
        return mean, density.filtered(mean, point.noise, target)[0], density.of_waves(point.waves, target)[0]

    means, log_likelihoods, prior_means = compiled(points, target)
    np.testing.assert_allclose(means[:, : len(design.counts)], likelihood.means_of(sites, design))
    np.testing.assert_allclose(log_likelihoods, problem.smoothed(sites)[0], atol=0.1)
    np.testing.assert_allclose(prior_means, points.trend - shocks, atol=1e-5)


def test_without_data_the_draws_are_the_priors_and_the_evidence_is_one(inputs):
    (series,) = epijax.read(inputs / "clean.csv", end="2021-02-10").values()
    problem = problem_of(
        series,
        priors={
            "median": (30, 5),
            "log_width": (3, 0.1),
            "log_b": (2, 0.1),
            "ripple_scale": (-4.5, 0.3),
            "ripple_freedom": 3,
        },
        effort=3,
    )
    problem.design = design = problem.design._replace(
        observed=0 * problem.design.observed, is_seen=0 * problem.design.is_seen
    )
    (found,) = carry_out([estimate.estimate(problem, np.random.default_rng(0), 1)], 1)
    # Only a second round steps between the draws of the first.
    rng, target = np.random.default_rng(0), estimate.target_of(problem, 1)
    start = estimate.starting_points(rng, np.tile(likelihood.wave_prior(problem.priors)[0], (4, 1)), target)
    visited = np.zeros((4 * chains.DRAWS, 4, 5))
    for _ in range(2):
        ((points, _),) = carry_out([chains.sample(rng, start, target, 4, visited)], 1)
        start, visited = (
            jax.tree.map(lambda part: np.array(part[:, -1]), points),
            np.reshape(points.waves, visited.shape),
        )
    found_sites = estimate.sites_of(jax.device_get(points), design, 1)
    sites = {name: values[:, ::4].reshape(256, *values.shape[2:]) for name, values in found_sites.items()}
    coordinates = np.stack([sites[name] for name in likelihood.WAVE_SITES])
    centres = likelihood.log_waves(coordinates, design.knots, design.total)
    scales = np.hypot(sites["ripple_scale"][:, None], 0.008 * design.floors)
    shocks = ((sites["log_trend"] - centres @ design.straighten.T) @ design.shocks.T)[:, 2:] / scales
    for drawn, law in (
        (shocks, stats.t(3)),
        (sites["median"], stats.norm(30, 5)),
        (np.log(sites["ripple_scale"]), stats.norm(-4.5, 0.3)),
        (sites["stay"], stats.beta(2, 2)),
        (sites["weekday_steps"][:, 0], stats.norm(0, 0.3)),
    ):
        assert stats.kstest(np.ravel(drawn), law.cdf).pvalue > 0.001
    assert found.log_evidence == pytest.approx(0, abs=1)


def test_a_location_does_not_depend_on_its_neighbour_in_a_batch(inputs):
    def plan(name):
        problem = problem_of(*epijax.read(inputs / f"{name}.csv").values(), effort=0.01)
        return estimate.estimate(problem, np.random.default_rng(0), 1)

    first, second = (carry_out([plan("clean"), plan(other)], 2) for other in ("backlog", "weekly"))
    np.testing.assert_array_equal(first[0].sites["log_trend"], second[0].sites["log_trend"])
    assert first[0].log_evidence == second[0].log_evidence != second[1].log_evidence


def test_the_compiled_core_exports_for_cuda(inputs):
    problem = problem_of(*epijax.read(inputs / "clean.csv").values(), delay=(5, 2))
    call = next(estimate.estimate(problem, np.random.default_rng(0), 2))
    batch = jax.tree.map(lambda part: np.stack([part] * 2), call.arguments)
    exported = jax.export.export(jax.jit(jax.vmap(call.program)), platforms=["cuda"])(*batch)
    assert "lapack" not in exported.mlir_module()
