import jax.numpy as jnp
import numpy as np
import numpyro
import numpyro.distributions as dist
import pytest
import xarray as xr

from epijax import InputError
from epijax.results import predictive
from epijax.results.inference_data import by_chain, flat_samples, inference_data


def model():
    mean = numpyro.sample("mean", dist.Normal(jnp.zeros(3)))
    numpyro.sample("y", dist.Normal(mean, numpyro.sample("scale", dist.HalfNormal())), obs=jnp.ones(3))


def test_a_users_draws_are_taken_with_or_without_chains():
    flat = {"mean": np.arange(24.0).reshape(8, 3), "scale": np.ones(8), "extra": np.ones(2)}
    grouped = by_chain({"mean": flat["mean"].reshape(2, 4, 3), "scale": np.ones((2, 4))}, model)
    assert by_chain(flat, model)["mean"].shape == (1, 8, 3)
    stored = xr.Dataset({"mean": (("chain", "draw", "part"), grouped["mean"])}).transpose("part", ...)
    np.testing.assert_array_equal(flat_samples(stored)["mean"], flat["mean"])


@pytest.mark.parametrize(
    ("samples", "message"),
    [
        ([1, 2], "Give a NumPyro MCMC"),
        ({"mean": np.ones((8, 3))}, "lack scale"),
        ({"mean": np.ones((8, 2)), "scale": np.ones(8)}, r"one draw has \(3,\)"),
        ({"mean": np.ones((8, 3)), "scale": np.ones(7)}, "different numbers"),
        ({"mean": np.ones((0, 3)), "scale": np.ones(0)}, "empty"),
        ({"mean": np.ones((8, 3)), "scale": np.full(8, np.nan)}, "not finite"),
    ],
)
def test_draws_of_another_model_are_refused(samples, message):
    with pytest.raises(InputError, match=message):
        by_chain(samples, model)


def test_the_groups_serve_arviz_and_the_predictive_check_sees_a_misfit(arviz_checks):
    random = np.random.default_rng(0)
    observed, means = random.normal(size=300), random.normal(size=(2, 200, 1)) / np.sqrt(300)
    replicated, axes = means + random.normal(size=(2, 200, 300)), ("chain", "draw", "observation")
    labels = {"chain": np.arange(2), "draw": np.arange(200)}
    groups = {
        "posterior": xr.Dataset({"mean": (axes[:2], means[..., 0])}, labels),
        "observed_data": xr.Dataset({"y": ("observation", observed)}),
        "log_likelihood": xr.Dataset({"y": (axes, -((observed - means) ** 2) / 2)}, labels),
        "posterior_predictive": xr.Dataset({"y": (axes, replicated)}, labels),
    }
    arviz_checks(inference_data(groups))
    assert predictive.covered(observed, replicated[0]) == pytest.approx(0.9, abs=0.05)
    assert predictive.covered(3 * observed, replicated[0]) < 0.5
