"""Gaussian mixtures that approximate a posterior, to start a sampler and to shape its moves. Each team has its own."""

from collections.abc import Sequence

import numpy as np
from jaxtyping import Float, Int
from scipy.special import softmax

from epijax.inference.modes import Mode

Places = Float[np.ndarray, "team walker coordinate"]
_COMPONENTS = 8
# Every component keeps some weight, so that a mode that was lost by chance can be entered again.
_EVEN_SHARE = 0.2
_NEGLIGIBLE_LOG_MASS = 12.0


class Mixtures:
    """Arrays are laid out (team, component, ...). A component is its mean + factor @ z, for standard normal z."""

    def __init__(self, weights: np.ndarray, means: np.ndarray, covariances: np.ndarray) -> None:
        self.weights = (1 - _EVEN_SHARE) * weights / weights.sum(1, keepdims=True) + _EVEN_SHARE / _COMPONENTS
        self.means, self.covariances, self._factors = means, covariances, np.linalg.cholesky(covariances)
        self._inverses = np.linalg.inv(self._factors)
        self._offsets = np.vecdot(self._inverses, means[:, :, None])
        log_volumes = np.log(np.sqrt(2 * np.pi) * self._factors.diagonal(0, 2, 3)).sum(2)
        self._log_peaks = np.log(self.weights) - log_volumes

    def whiten(self, points: Places) -> tuple[Float[np.ndarray, "team walker component coordinate"], np.ndarray]:
        """Each point's z under each component, and its joint log density with that component."""
        scores = _under_each(self._inverses, points)
        scores -= self._offsets[:, None]
        return scores, self._log_peaks[:, None] - np.einsum("twkc,twkc->twk", scores, scores) / 2

    def colour(self, scores: Places, components: Int[np.ndarray, "team walker"]) -> Places:
        """The points that have those z under those components."""
        teams, walkers = np.ix_(*map(range, components.shape))
        return self.means[teams, components] + _under_each(self._factors, scores)[teams, walkers, components]

    def refitted(self, points: Places, worth: float) -> "Mixtures":
        """Two EM steps on points that are each `worth` that many independent draws, shrunk towards these mixtures."""
        inertia, current = 2.0 * points.shape[2], self
        for _ in range(2):
            shares = worth * softmax(current.whiten(points)[1], axis=2).mT
            totals = shares.sum(2)
            means = (shares @ points + 2 * self.means) / (totals + 2)[..., None]
            gaps = points[:, None] - means[:, :, None]
            scatter = (gaps * shares[..., None]).mT @ gaps + inertia * self.covariances
            current = Mixtures(totals, means, scatter / (totals + inertia)[..., None, None])
        return current


def choose(chances: np.ndarray, dice: np.ndarray) -> np.ndarray:
    """Indices drawn in proportion to `chances`, along its last axis, given uniform numbers."""
    running = chances.cumsum(-1)
    return (running[..., :-1] < dice[..., None] * running[..., -1:]).sum(-1)


def around_modes(rng: np.random.Generator, modes: Sequence[Mode]) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The weights, means and covariances of one mixture of Laplace approximations.

    Spare components go to the heaviest modes, displaced so that they can diverge.
    """
    masses = np.array([mode.log_mass for mode in modes])
    masses -= masses.max()
    own = np.argsort(-masses)[: min((masses > -_NEGLIGIBLE_LOG_MASS).sum(), _COMPONENTS - 2)]
    chosen = np.append(own, rng.choice(own, _COMPONENTS - len(own), p=softmax(masses[own])))
    means, roots = np.array([modes[i].point for i in chosen]), np.array([modes[i].root for i in chosen])
    means[len(own) :] += 0.3 * np.vecdot(roots, rng.standard_normal(means.shape)[:, None])[len(own) :]
    return np.exp(masses[chosen] / 2) / np.bincount(chosen)[chosen], means, roots @ roots.mT


def _under_each(matrices: np.ndarray, vectors: Places) -> np.ndarray:
    """Every component's matrix times every walker's vector, as one product for each team."""
    teams, count, length = vectors.shape
    return (vectors @ matrices.reshape(teams, -1, length).mT).reshape(teams, count, -1, length)
