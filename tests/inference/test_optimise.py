import numpy as np
import pytest
from scipy import optimize

from epijax.inference.optimise import lbfgs


def test_lbfgs_solves_rosenbrock():
    found = lbfgs(lambda x: (optimize.rosen(x), optimize.rosen_der(x)), np.array([-1.2, 1]), steps=200, tolerance=1e-7)
    np.testing.assert_allclose(found.position, 1, atol=1e-5)


def test_lbfgs_backs_away_from_nan():
    def barrier(x):
        return (float(50 * x[0] - np.log(x[0])), 50 - 1 / x) if x[0] > 0 else (np.nan, x * np.nan)

    assert lbfgs(barrier, np.array([0.5]), steps=100, tolerance=1e-6).position == pytest.approx(0.02)
