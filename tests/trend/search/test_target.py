import jax
import jax.numpy as jnp
import numpy as np
import pytest
from numpyro.infer.util import log_density

from epijax.trend import gaussian
from epijax.trend.search import target
from epijax.trend.search.target import Problem

# Unlike the defaults, so that no term of the prior vanishes or can be mistaken for another.
PRIORS = {
    **gaussian.default_priors(99),
    "q": (3.1, 0.7),
    "c": (5.0, 70.0),
    "d": (1.6, 3.0),
    "w": 2.7,
    "stay": (3.0, 1.5),
}
POINT = np.array([-6, -3.5, 2.5, 2, 18, 2, 1.4, 1.4, -0.8, 81, 1.9, 1.8, 1.4, -0.4, 0, 0, 0, 0, 0])
HELD = 14


def held_sites(point, problem):
    sites = target.sites_at(point[:, None], problem)
    return {
        name: sites[name][: problem.waves, 0] if "wave" in axes else sites[name][..., 0]
        for name, axes in gaussian.SITES.items()
    }


def test_the_samplers_density_is_the_numpyro_models(observations):
    problem = Problem(observations, PRIORS, 2)
    points = POINT + 0.02 * np.random.default_rng(0).normal(size=(6, 19))

    def free_parameters(held):
        sites = held_sites(jnp.pad(held, (0, 5)), problem)
        return jnp.concatenate([value[:-1] if name == "w" else value.ravel() for name, value in sites.items()])

    def reference(point):
        joint = log_density(gaussian.model, (observations, PRIORS, 2), {}, held_sites(point, problem))[0]
        return joint + jnp.linalg.slogdet(jax.jacfwd(free_parameters)(point[:HELD]))[1]

    expected = jax.jit(jax.vmap(reference))(points) - target.log_normaliser(PRIORS, 2)
    fast = jax.jit(target.log_density)
    assert np.isfinite(expected).all()
    np.testing.assert_allclose(fast(points.T, problem), expected, atol=1e-6)
    single = Problem(*jax.tree.map(np.float32, problem[:2]), 2)
    np.testing.assert_allclose(fast(np.float32(points.T), single), expected, atol=0.02)
    points[:, 8] = -3
    assert np.isneginf(fast(points.T, problem)).all(), "waves that hold less than the total have d < 0"


def test_the_optimisers_gradient_matches_finite_differences(observations):
    probes = POINT + 1e-6 * np.vstack([np.zeros((2, 19)), np.eye(19), -np.eye(19)])
    slope = jax.jit(target.slope)(probes, Problem(observations, PRIORS, 2), 2.0, 1.0)
    np.testing.assert_allclose(slope.gradient[0], (slope.value[2:21] - slope.value[21:]) / 2e-6, rtol=1e-4, atol=1e-3)
    assert not slope.gradient[0, HELD:].any()
    assert np.linalg.eigvalsh(slope.curvature[0]).min() > 0


def test_labelling_orders_regimes_and_waves_and_leaves_the_padding_last(observations):
    swapped = POINT[np.r_[1, 0, 3, 2, 9:14, 4:9, 14:19]]
    assert swapped[jax.jit(target.labelling)(swapped, Problem(observations, PRIORS, 2))] == pytest.approx(POINT)
