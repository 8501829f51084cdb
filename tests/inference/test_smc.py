import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy.special import gammaln, polygamma

from epijax.inference import diagnostics, modes, smc
from epijax.inference.mixture import Mixtures, around_modes
from epijax.inference.moves import Target, evaluated
from epijax.trend.queue import carry_out

SHAPE, SHIFT, LOG_SCALE = 2.0, 12.0, 3.0


def log_density(points):
    """Two far-apart modes of weight 1/4 and 3/4, times a banana, a skewed law, and a law with a jump."""
    mode, along, across, skewed, jumpy = points[:5]
    normal = jax.scipy.stats.norm.logpdf
    return (
        LOG_SCALE
        + jnp.logaddexp(np.log(0.25) + normal(mode, 0, 1), np.log(0.75) + normal(mode, SHIFT, 0.2))
        + normal(along) + normal(across, 0.4 * along**2, 0.7)
        + SHAPE * skewed - jnp.exp(skewed) - float(gammaln(SHAPE))
        + normal(jumpy) + jnp.log(jnp.where(jumpy > 0, 1.6, 0.4))
    ).astype(points.dtype)  # fmt: skip


@jax.jit
def slopes(points):
    diagonal = jnp.abs(jnp.diagonal(jax.vmap(jax.hessian(log_density))(points), axis1=1, axis2=2))
    return *jax.vmap(jax.value_and_grad(log_density))(points), jax.vmap(jnp.diag)(diagonal + 0.01)


def target_of(function, blocks):
    def plan(points):
        yield from ()
        return np.asarray(function(points.T))

    return Target(plan, blocks)


def outcome(plan):
    return carry_out([plan], 1)[0]


@pytest.fixture(scope="module")
def population():
    rng, target = np.random.default_rng(0), target_of(jax.jit(log_density), np.arange(5))

    def explore(*_):
        starts = rng.uniform([-3, -1, -1, -1, -1], [16, 1, 1, 1, 1], (64, 5))
        return modes.climb(lambda points: jax.device_get(slopes(points)), starts, np.ones(5), 40)

    found = modes.search([[]] * 4, explore, starts=64, patience=2, most=4)
    population = outcome(smc.temper(rng, target, found, 20))
    for _ in range(2):
        population = outcome(smc.mix(rng, target, population, 30))
    return population


def test_evidence_matches_the_closed_form(population):
    np.testing.assert_allclose(population.log_evidence, LOG_SCALE, atol=0.35)
    assert population.log_evidence.mean() == pytest.approx(LOG_SCALE, abs=0.15)


def test_posterior_matches_the_closed_form(population):
    mode, along, across, skewed, jumpy = population.snapshots.reshape(-1, 5).T
    assert (mode > SHIFT / 2).mean() == pytest.approx(0.75, abs=0.04)
    assert (jumpy > 0).mean() == pytest.approx(0.8, abs=0.04)
    assert along.var() == pytest.approx(1, abs=0.12)
    assert across.mean() == pytest.approx(0.4, abs=0.08)
    assert skewed.mean() == pytest.approx(polygamma(0, SHAPE), abs=0.06)
    assert skewed.var() == pytest.approx(polygamma(1, SHAPE), abs=0.1)
    assert diagnostics.rhat(population.draws).max() < 1.02


def mixed(shape):
    """Eight chains in 50 dimensions after refits and moves, from exact draws of the logs of gamma variables."""
    chains, length, rng = 8, 50, np.random.default_rng(1)
    target = target_of(lambda points: (shape * points - np.exp(points)).sum(0), np.arange(length) // 5)
    peak = modes.Mode(np.full(length, np.log(shape)), 0, shape * np.eye(length))
    mixtures = Mixtures(*(np.stack([part] * 2 * chains) for part in around_modes(rng, [peak] * 8)))
    exact = np.log(rng.gamma(shape, size=(smc.SNAPSHOTS, 2 * chains, smc.WALKERS, length)))
    population = smc.Population(outcome(evaluated(target, exact[0], mixtures)), exact, mixtures, np.zeros(chains))
    for _ in range(4):
        population = outcome(smc.mix(rng, target, population, 12))
    return population.draws


@pytest.mark.parametrize("shape", [1e4, 2.0], ids=["normal", "skewed"])
def test_refits_and_moves_leave_the_target_invariant_in_50_dimensions(shape):
    scores = (mixed(shape) - polygamma(0, shape)) / np.sqrt(polygamma(1, shape))
    # A mixture fitted to the walkers that it moves misses this; scripts/benchmarks/paper.py measures by how much.
    assert (scores**2).mean() == pytest.approx(1, abs=0.02)
    assert scores.mean() == pytest.approx(0, abs=0.015)
    assert np.corrcoef(scores[:, :128].ravel(), scores[:, 128:].ravel())[0, 1] < 0.9


def test_merging_keeps_the_best_of_each_distinct_mode():
    points, values = np.array([[0.0], [0.1], [5.0], [9.0]]), np.array([1.0, 2.0, 0.5, -np.inf])
    kept = modes.distinct(list(map(modes.Mode, points, values, np.ones((4, 1, 1)))))
    assert [(mode.point[0], mode.value) for mode in kept] == [(0.1, 2), (5, 0.5)]


@pytest.mark.parametrize("floor", [0, 2], ids=["distinct", "tied"])
def test_rhat_matches_arviz(floor):
    import arviz

    draws = np.maximum(np.random.default_rng(0).gamma(2, size=(4, 300)) * np.array([[1], [1], [1.2], [2]]), floor)
    assert diagnostics.rhat(draws) == pytest.approx(float(arviz.rhat(draws)), abs=1e-6)
