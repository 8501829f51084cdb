import jax
import numpy as np
import pytest
from numpyro.infer.util import log_density

from epijax.trend import gaussian
from epijax.trend.queue import carry_out
from epijax.trend.search import target

# Unlike the defaults, so that no term of the prior vanishes or can be mistaken for another.
PRIORS = {
    **gaussian.default_priors(99),
    "q": (3.1, 0.7),
    "c": (5.0, 70.0),
    "d": (1.6, 3.0),
    "w": 2.7,
    "stay": (3.0, 1.5),
}
POINT = np.array([-6, -3.5, 2.5, 2, 18, 2, 1.4, 1.4, -0.8, 81, 1.9, 1.8, 1.4, -0.4])
PROBES = 1e-6 * np.vstack([np.eye(14), -np.eye(14)])


def test_the_samplers_density_is_the_numpyro_models(observations):
    exact, single = (target.Posterior(observations, PRIORS, dtype) for dtype in (np.float64, np.float32))
    points = POINT + 0.02 * np.random.default_rng(0).normal(size=(6, 14))

    def log_jacobian(point):
        sites = exact.sites_at(point + PROBES)
        free = np.column_stack([value[:, :-1] if name == "w" else value for name, value in sites.items()])
        return np.linalg.slogdet((free[:14] - free[14:]) / 2e-6)[1]

    def fast(posterior):
        return carry_out([posterior.log_density(points)], 1)[0]

    joint = jax.jit(jax.vmap(lambda sites: log_density(gaussian.model, (observations, PRIORS, 2), {}, sites)[0]))
    expected = joint(exact.sites_at(points)) + np.array([log_jacobian(point) for point in points])
    assert np.isfinite(expected).all()
    np.testing.assert_allclose(fast(exact), expected, atol=1e-6)
    np.testing.assert_allclose(fast(single), expected, atol=0.02)
    points[:, 8] = -3
    assert np.isneginf(fast(exact)).all(), "waves that hold less than the total have d < 0"


@pytest.mark.parametrize(("total", "volume"), [(1.12, 1), (1.12, 0), (1.002, 1)], ids=["sampler", "mode", "wall"])
def test_the_optimisers_gradient_matches_finite_differences(observations, total, volume):
    point = POINT.copy()
    point[8] = np.log(total - np.exp(point[13]))
    posterior = target.Posterior(observations, PRIORS, np.float64)
    values, gradients, curvatures = posterior.slopes(np.vstack([point, point + PROBES]), 2.0, volume)
    np.testing.assert_allclose(gradients[0], (values[1:15] - values[15:]) / 2e-6, rtol=1e-4, atol=1e-3)
    assert np.linalg.eigvalsh(curvatures[0]).min() > 0


def test_labelling_orders_regimes_and_waves():
    swapped = POINT[np.r_[1, 0, 3, 2, 9:14, 4:9]]
    assert swapped[target.labelling(swapped)] == pytest.approx(POINT)
