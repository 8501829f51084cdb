"""Compiling is most of these tests' time, so they share one size of world and, where they can, one horizon."""

from pathlib import Path

import equinox as eqx
import jax
import jax.flatten_util
import numpy as np
import pytest

import epijax
from epijax import policy
from epijax.policy.economy import economy_of


@pytest.fixture(scope="session")
def simulation():
    """Six simulated counties."""
    return epijax.load(Path(__file__).parents[1] / "fixtures/format-1/econ-simulation")


@pytest.fixture(scope="session")
def world(simulation):
    return jax.device_get(economy_of(simulation, 0).world[:2])


@pytest.fixture(scope="session")
def study(simulation):
    return policy.fit(simulation, eradication=400, progress=False)


@pytest.fixture(scope="session")
def saved_study(study, tmp_path_factory):
    folder = tmp_path_factory.mktemp("policy")
    study.save(folder)
    return folder


@pytest.fixture(scope="session")
def check_gradient():
    """Holds the gradient of `function`, by every float in `point`, to central differences in random directions."""

    def check(function, point):
        numbers, rest = eqx.partition(point, eqx.is_inexact_array_like)
        flat, unravel = jax.flatten_util.ravel_pytree(numbers)
        both = jax.jit(jax.value_and_grad(lambda flat: function(eqx.combine(unravel(flat), rest))))
        gradient, rng = np.asarray(both(flat)[1]), np.random.default_rng(0)
        for _ in range(3):
            step = 1e-6 * np.where(flat == 0, 1.0, flat) * rng.normal(size=len(flat))
            change = float(both(flat + step)[0] - both(flat - step)[0]) / 2
            assert abs(change) > 1e-10
            assert gradient @ step == pytest.approx(change, rel=1e-3)

    return check
