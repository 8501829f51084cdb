"""Draws widened for errors that a state shares, and for doubt about what was assumed."""

import numpy as np

from epijax.econ.posterior import NATIONAL_RISK, CountyPosterior
from epijax.inference.nested import programs
from epijax.inference.nested.draws import Draws
from epijax.inference.nested.evidence import Evidence
from epijax.inference.nested.gaussian import Point, group_sums, inverse_root
from epijax.inference.nested.mode import Mode

_FEWEST_CLUSTERS = 10
_LOOSE_SD = 0.25  # in logs


def widened(
    posterior: CountyPosterior, mode: Mode, drawn: Draws, rng: np.random.Generator, *, clustered: bool
) -> Draws:
    """With the priors' doubt about what was assumed, and if `clustered` with a jackknife's over states."""
    curvature, columns, count = mode.curvature, posterior.layout.columns(2), len(drawn.scales)
    named = columns.index(NATIONAL_RISK)

    def jackknife(evidence: Evidence, chosen: np.ndarray, prior_sds: np.ndarray) -> np.ndarray:
        root = bool(clustered) * _excess(evidence, chosen, prior_sds, posterior.blocks.group_of)
        return rng.standard_normal((count, len(chosen))) @ root.T

    scale_sds = 1 / mode.prior.scale_root.diagonal()
    drawn = drawn._replace(scales=drawn.scales + jackknife(mode.scale_evidence, np.arange(len(scale_sds)), scale_sds))
    if not named:
        return drawn
    # Along these directions one named parameter moves by 1, the others stay, and the effects follow.
    picked = curvature.picking(np.arange(len(columns)) < named)
    covariance = curvature.gaussian(mode.prior, hold=False).covariance_with(picked)
    directions = covariance.combined(np.linalg.inv(covariance.common[:, :named]))
    evidence = _evidence_along(directions, posterior, mode)
    information, prior_sds = evidence.total()[1], np.sqrt(mode.prior.covariance.common)

    # One that is already loose is left alone: a straight line in its log would soon leave the data behind.
    is_assumed = np.isin(columns[:named], posterior.blocks.held)
    is_loose = np.diag(mode.gaussian.covariance_with(picked).common) > _LOOSE_SD**2
    learned, assumed = np.flatnonzero(~is_assumed & ~is_loose), np.flatnonzero(is_assumed)
    following = -np.linalg.solve(information[np.ix_(learned, learned)], information[np.ix_(learned, assumed)])
    extra = np.zeros((count, named))
    extra[:, assumed] = prior_sds[assumed] * rng.standard_normal((count, len(assumed)))
    extra[:, learned] = extra[:, assumed] @ following.T + jackknife(evidence, learned, prior_sds)
    return drawn._replace(effects=drawn.effects.plus(directions.combined(extra)))


def _evidence_along(directions: Point, posterior: CountyPosterior, mode: Mode) -> Evidence:
    """With exact slopes, which pass between counties."""
    here, scales = mode.height, mode.prior.scales
    slopes = posterior.slopes(here.point, directions, np.ones(len(directions.common), bool), spillover=1.0)[0]
    evidence = Evidence([], [])
    for pull, moves, precision in zip(
        mode.prior.log_kernel(here.point)[1], directions, mode.prior.precision, strict=True
    ):
        by_member = moves[None] if pull.ndim == 1 else moves.swapaxes(0, 1)
        evidence.scores.append((by_member @ pull[..., None])[..., 0])
        evidence.information.append(by_member @ precision @ by_member.mT)
    scores = programs.scored(posterior.model, posterior.layout, here.signals, scales)[1]
    by_row = np.hstack([scores[f"{name}_mean"] for name in posterior.data.observations])
    evidence.scores[0] += (by_row[:, None] @ slopes)[:, 0]
    standard = mode.curvature.standardised(slopes, mode.curvature.rows(scales))
    evidence.information[0] += standard.mT @ standard
    return evidence


def _excess(evidence: Evidence, chosen: np.ndarray, prior_sds: np.ndarray, group_of: np.ndarray) -> np.ndarray:
    """The root of the covariance that clustering adds: by state, or by county where states are few."""
    scores = [part[:, chosen] for part in evidence.scores]
    information = [part[:, chosen[:, None], chosen] for part in evidence.information]
    if len(scores[1]) >= _FEWEST_CLUSTERS:
        clusters = [group_sums(parts[0], group_of) + parts[1] for parts in (scores, information)]
        rest = information[2][0]
    else:
        clusters, rest = [scores[0], information[0]], np.concatenate(information[1:]).sum(axis=0)
    return clustered_excess(clusters[0], clusters[1], rest, prior_sds[chosen])


def clustered_excess(
    scores: np.ndarray, information: np.ndarray, rest: np.ndarray, prior_sds: np.ndarray
) -> np.ndarray:
    """The root of what any dependence within clusters adds to the model's own covariance.

    `scores` and `information` have clusters on the first axis, and `rest` is the information that belongs to none.
    The estimate's shift on leaving out each cluster is taken from one Newton step. Unlike the plain sandwich, this
    jackknife stays wide when a few clusters dominate. No direction ends narrower than the model has it, and the
    jackknife is cut where it is wider than the prior.
    """
    total = information.sum(axis=0) + rest
    root = inverse_root(total)
    shifts = np.linalg.solve(total - information, scores[..., None])[..., 0]
    shifts = (shifts - shifts.mean(axis=0)) * np.sqrt(1 - 1 / len(scores)) / prior_sds
    of_prior, axes = np.linalg.eigh(shifts.T @ shifts)
    standard = np.linalg.solve(root, prior_sds[:, None] * axes * np.sqrt(np.clip(of_prior, 0.0, 1.0)))
    ratios, axes = np.linalg.eigh(standard @ standard.T)
    return root @ axes * np.sqrt(np.maximum(ratios - 1, 0.0))
