"""What the data say about the scales, with the effects integrated out."""

from typing import NamedTuple, TypeAlias

import numpy as np
from jaxtyping import Float

from epijax.inference.nested.curvature import Curvature
from epijax.inference.nested.gaussian import Gaussian, Point
from epijax.inference.nested.programs import Prior, Rows

_NUDGE = 1e-4
_Scoring: TypeAlias = tuple[Float[np.ndarray, "member scale"], Float[np.ndarray, "member scale scale"]]
"""Each member's slope of the log marginal likelihood, and its information."""


class Evidence(NamedTuple):
    """Scores (member, parameter) and information (member, parameter, parameter): for units, groups and all.

    The last includes the parameters' own prior.
    """

    scores: list[np.ndarray]
    information: list[np.ndarray]

    def enter(self, level: int, chosen: np.ndarray, scoring: _Scoring) -> None:
        """What a level's members say of some of the parameters."""
        self.scores[level][:, chosen] += scoring[0]
        self.information[level][:, chosen[:, None], chosen] += scoring[1]

    def total(self) -> tuple[np.ndarray, np.ndarray]:
        return np.concatenate(self.scores).sum(axis=0), np.concatenate(self.information).sum(axis=0)


def scale_evidence(curvature: Curvature, prior: Prior, gaussian: Gaussian, effects: Point) -> Evidence:
    """The slope and information of the scales' marginal posterior, given the `effects`' mean and Gaussian."""
    roots, count = gaussian.roots(), len(prior.scales)
    evidence = Evidence(
        [np.zeros((len(root), count)) for root in roots], [np.zeros((len(root), count, count)) for root in roots]
    )
    offset, sets_noise = effects.minus(prior.centre), np.ones(count, bool)
    for level, changes in enumerate(np.moveaxis(part, -1, 0) for part in prior.changes):
        moving = np.flatnonzero([change.any() for change in changes])
        if len(moving):
            own = np.atleast_2d(offset[level])
            evidence.enter(level, moving, _of_effects(own, roots[level], prior.precision[level], changes[moving]))
        sets_noise[moving] = False
    if sets_noise.any():
        nudged = prior.scales + _NUDGE * np.eye(count)[sets_noise]
        evidence.enter(0, np.flatnonzero(sets_noise), _of_noise(curvature, gaussian, prior.scales, nudged))
    evidence.scores[2] -= prior.scale_scores @ prior.scale_root
    evidence.information[2] += prior.scale_root.T @ prior.scale_root
    return evidence


def _of_effects(
    effects: Float[np.ndarray, "member own"],
    root: Float[np.ndarray, "member own direction"],
    precision: Float[np.ndarray, "own own"],
    changes: Float[np.ndarray, "scale ..."],
) -> _Scoring:
    """What each member's estimated effects, with the `root` of their covariance, say about their prior's."""
    are_independent = changes.ndim == 2
    doubt = root * precision.diagonal()[:, None] if are_independent else precision @ root
    learned, pull = precision - doubt @ doubt.mT, effects @ precision
    if are_independent:
        return (pull**2 - learned.diagonal(0, 1, 2)) @ changes.T / 2, changes @ learned**2 @ changes.T / 2
    scores = np.tensordot(pull[:, :, None] * pull[:, None] - learned, changes, ((1, 2), (1, 2)))
    products = learned[:, None] @ changes
    flat, turned = (part.reshape(len(effects), len(changes), -1) for part in (products, products.mT))
    return scores / 2, flat @ turned.mT / 2


def _of_noise(curvature: Curvature, gaussian: Gaussian, scales: np.ndarray, nudged: np.ndarray) -> _Scoring:
    """What each unit's observations say about the scales of their noise."""
    doubt, here = gaussian.doubt(curvature.slopes), curvature.rows(scales)
    near = Rows(*np.stack([curvature.rows(one) for one in nudged], axis=1))
    own, with_previous = np.einsum("urd,urd->ur", doubt, doubt), np.zeros(here.mean.shape)
    with_previous[:, 1:] = np.einsum("urd,urd->ur", doubt[:, 1:], doubt[:, :-1])

    def leverage(rows: Rows) -> np.ndarray:
        """The posterior variance of each row's mean given the one before, over its own variance."""
        carried = rows.correlation * (rows.correlation * np.roll(own, 1, axis=1) - 2 * with_previous)
        return (own + carried) / rows.variance

    gain = near.log_density - here.log_density - (leverage(near) - leverage(here)) / 2
    of_mean = (near.mean - here.mean) / here.variance**0.5
    of_variance = np.log(near.variance / here.variance) * (1 - leverage(here)) / 2**0.5
    gain, *moves = (np.where(here.known, part, 0.0).swapaxes(0, 1) / _NUDGE for part in (gain, of_mean, of_variance))
    return gain.sum(axis=-1), moves[0] @ moves[0].mT + moves[1] @ moves[1].mT
