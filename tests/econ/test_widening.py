import numpy as np
import pytest

from epijax.econ.widening import clustered_excess


@pytest.mark.parametrize("shared_sd", [0.0, 1.0])
def test_clustering_gives_the_jackknife_variance_of_a_mean_but_never_less_than_the_models(shared_sd):
    rng = np.random.default_rng(0)
    data = rng.normal(0, 0.5, (30, 20)) + rng.normal(0, shared_sd, (30, 1))
    scores, information = (data - data.mean()).sum(axis=1, keepdims=True), np.full((30, 1, 1), 20.0)
    excess = clustered_excess(scores, information, np.zeros((1, 1)), np.ones(1)).item() ** 2
    assert 1 / data.size + excess == pytest.approx(max(data.mean(axis=1).var(ddof=1) / 30, 1 / data.size))


def test_the_jackknife_is_that_of_refitting_a_regression():
    rng = np.random.default_rng(0)
    design = np.tile(rng.normal(size=(20, 2)) @ [[1.0, 0.7], [0.0, 0.7]], (30, 1, 1))
    outcome = (design @ rng.normal(size=(30, 2, 1)))[..., 0]

    def estimate(kept):
        return np.linalg.lstsq(np.vstack(design[kept]), outcome[kept].ravel(), rcond=None)[0]

    refits = np.array([estimate(np.arange(30) != left) for left in range(30)])
    scores = (design.mT @ (outcome - design @ estimate(slice(None)))[..., None])[..., 0]
    whole = design.mT @ design
    excess = clustered_excess(scores, whole, np.zeros((2, 2)), np.full(2, 10.0))
    np.testing.assert_allclose(np.linalg.inv(whole.sum(axis=0)) + excess @ excess.T, 29 * np.cov(refits.T, ddof=0))
