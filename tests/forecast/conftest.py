import runpy
from pathlib import Path

import jax
import numpy as np
import pandas as pd
import pytest
from numpyro.infer import Predictive

from epijax.data import Series
from epijax.forecast.curve import batch as curve
from epijax.forecast.pooled import batch as pooled
from epijax.jit import quick_jit
from epijax.results.inference_data import latent_shapes

# Each number of draws and of locations is compiled anew, so tests keep to 200 draws, and to 1, 3, 4 or 10 locations.
# The curve's programs have one shape and run often, which repays optimising them. The pooled model's paths and doubts
# have many shapes and run briefly, so they follow the flags of tests/conftest.py.
PROGRAMS = {
    (curve, "draw_posterior"): quick_jit(curve.draw_posterior.__wrapped__, static_argnames=("drift", "draws")),
    (curve, "draw_paths"): quick_jit(curve.draw_paths.__wrapped__, static_argnames="days"),
    **{(pooled, name): jax.jit(getattr(pooled, name).__wrapped__) for name in ("draw_paths", "_doubts", "_mixtures")},
}


@pytest.fixture(scope="module", autouse=True)
def compiled_for_tests():
    with pytest.MonkeyPatch.context() as patch:
        for (module, name), program in PROGRAMS.items():
            patch.setattr(module, name, program)
        yield


@pytest.fixture(scope="session")
def benchmark():
    """The independent simulator, and what measures coverage with it."""
    return runpy.run_path(str(Path(__file__).parents[2] / "scripts/benchmarks/forecast.py"))


@pytest.fixture
def series():
    """Build a Series from new counts; each is one day's unless `span` says otherwise."""

    def build(new, *, span=None, before=0.0, location="Simulated", population=1e6):
        new = np.asarray(new, float)
        span = np.isfinite(new).astype(int) if span is None else np.asarray(span)
        dates = pd.date_range("2020-03-01", periods=len(new))
        return Series(location, dates, new, span, new, before, population)

    return build


@pytest.fixture
def numpyro_checks():
    """Predictive draws have spread, and a fit's samples leave no latent site to the prior."""

    def run(model, samples):
        assert set(latent_shapes(model)) == set(samples)
        few = {name: draws[:: len(draws) // 40] for name, draws in samples.items()}
        posterior = Predictive(model, few)(jax.random.key(0), observed=False)
        prior = Predictive(model, num_samples=40)(jax.random.key(0), observed=False)
        assert set(posterior) == {"growth"}
        assert 0 < np.std(posterior["growth"], axis=0).min() <= np.std(posterior["growth"]) < np.std(prior["growth"])

    return run
