"""Draws around the mode, widened for errors that a state shares and for doubt about what was assumed."""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from numpyro.infer import MCMC, NUTS
from numpyro.infer.util import potential_energy
from scipy.linalg import block_diag

from epijax.econ import likelihood, needs
from epijax.econ.estimation.curvature import Evidence
from epijax.econ.estimation.mode import Mode
from epijax.econ.priors import EFFECTS, LEVEL_STEPS
from epijax.inference import diagnostics, laplace
from epijax.inference.laplace import Point

CHAINS = 2
_FEWEST_CLUSTERS = 10
_STRONGEST_COUPLING = 0.8  # a correlation
_LEAST_STEP = 0.2  # of the step that the draw had in logs
_LARGEST_RHAT, _MOST_DIVERGED = 1.05, 0.01

Sites = dict[str, np.ndarray]
"""Draws of each site as logs and logits, laid out (draw, ...) with the chains end to end."""


def gaussian_draws(mode: Mode, draws: int, rng: np.random.Generator) -> Sites:
    """From Laplace's approximation."""
    count, point = CHAINS * draws, mode.curvature.point
    moves = mode.gaussian.displacement(Point(*(rng.standard_normal((count, *part.shape)) for part in point)))
    scale_root = laplace.inverse_root(mode.scale_evidence.total()[1])
    sites = _widened(mode, moves, rng.standard_normal((count, len(scale_root))) @ scale_root.T, rng)
    return sites | _levels_by_score(mode, sites)


def _levels_by_score(mode: Mode, sites: Sites) -> Sites:
    """The orders' levels again, with each draw's displacement applied to their scores instead of their logs.

    The data pin the scores. A straight line in logs soon leaves that curved ridge, and the draw no longer fits.
    """
    posterior = mode.curvature.posterior
    centre = posterior.layout.sites(mode.curvature.point)
    if not set(LEVEL_STEPS) <= centre.keys():
        return {}
    sd = np.exp(centre["needs_sd"]) if "needs_sd" in centre else posterior.priors["needs_sd"].median
    sd_move = sites["needs_sd"] - centre["needs_sd"] if "needs_sd" in centre else 0.0
    steps = np.exp([centre[name] for name in LEVEL_STEPS])[:, None]
    moves = np.array([sites[name] - centre[name] for name in LEVEL_STEPS])
    levels = steps.cumsum(axis=0)
    score = np.asarray(needs.score(levels, sd))
    score = score - (steps * moves).cumsum(axis=0) / (levels * sd) - (score + sd) * sd_move
    drawn_sd = sd * np.exp(sd_move)
    drawn = np.diff(np.exp(-(score + drawn_sd / 2) * drawn_sd), axis=0, prepend=0.0)
    return dict(
        zip(LEVEL_STEPS, np.log(np.maximum(drawn, _LEAST_STEP * steps * np.exp(np.minimum(moves, 0)))), strict=True)
    )


def nuts_draws(mode: Mode, draws: int, rng: np.random.Generator, *, progress: bool) -> tuple[Sites, list[str]]:
    """From the NumPyro model itself, and what went wrong. NUTS moves in the Gaussian's standard coordinates."""
    posterior, gaussian, point = mode.curvature.posterior, mode.gaussian, mode.curvature.point
    layout, scale_root = posterior.layout, laplace.inverse_root(mode.scale_evidence.total()[1])
    # An effect stretches with its scale as far as the data leave it to its prior, which opens the funnel.
    stretches = [np.zeros((len(mode.scales), *part.shape)) for part in point]
    parts = zip(stretches, layout.widths, gaussian.roots(), posterior.prior_covariance(mode.scales)[:2], strict=False)
    for stretch, widths, root, prior in parts:
        for column, name in enumerate(name for name, width in widths for _ in range(width)):
            if EFFECTS[name].sd in layout.scales:
                unlearned = (root[:, column] ** 2).sum(axis=-1) / prior[column, column]
                stretch[layout.scales.index(EFFECTS[name].sd), :, column] = np.minimum(unlearned, 1.0)

    def placed(standard: tuple[Point, Any]) -> tuple[Point, Any, Any]:
        scale_moves = standard[1] @ scale_root.T
        logs = [jnp.tensordot(scale_moves, stretch, 1) for stretch in stretches]
        at = point.plus(gaussian.displacement(standard[0]))
        return Point(*(part * jnp.exp(log) for part, log in zip(at, logs, strict=True))), scale_moves, logs

    def potential(standard: tuple[Point, Any]) -> jax.Array:
        at, scale_moves, logs = placed(standard)
        sites = layout.sites(at) | dict(zip(layout.scales, mode.scales + scale_moves, strict=True))
        # Coordinates that move no site of the model are kept standard normal.
        idle = (standard[0].dot(gaussian.forbidden) ** 2).sum() / 2  # type: ignore[arg-type]
        energy = potential_energy(likelihood.model, (posterior.data, posterior.form), {}, sites)
        return energy + idle - sum(log.sum() for log in logs)

    kernel = NUTS(potential_fn=jax.jit(potential), step_size=0.1, adapt_mass_matrix=False, max_tree_depth=7)
    options = {"num_warmup": max(draws // 3, 20), "num_samples": draws, "num_chains": CHAINS}
    sampler = MCMC(kernel, **options, chain_method="vectorized", progress_bar=progress)
    starts = jax.tree.map(lambda part: 0.3 * rng.standard_normal((CHAINS, *part.shape)), (point, mode.scales))
    sampler.run(jax.random.key(rng.integers(2**31)), init_params=starts, extra_fields=("diverging",))
    at, scale_moves, _ = jax.device_get(jax.jit(placed)(sampler.get_samples()))

    flat = np.hstack([np.reshape(part, (CHAINS * draws, -1)) for part in (*at, scale_moves)])
    rhat = diagnostics.rhat(flat[:, flat.std(axis=0) > 1e-9].reshape(CHAINS, draws, -1)).max()
    diverged = float(sampler.get_extra_fields()["diverging"].mean())
    problems = [f"NUTS has an R-hat of {rhat:.3f}, and {diverged:.0%} of draws diverged. Raise draws."]
    moves = at.plus(Point(*(-part for part in point)))
    return _widened(
        mode, moves, scale_moves, rng
    ), [] if rhat < _LARGEST_RHAT and diverged < _MOST_DIVERGED else problems


def _widened(mode: Mode, moves: Point, scale_moves: np.ndarray, rng: np.random.Generator) -> Sites:
    """Add what draws that take the model and the assumed parameters as true leave out."""
    curvature, posterior, count = mode.curvature, mode.curvature.posterior, len(scale_moves)
    named, evidence = posterior.named, mode.scale_evidence
    sds = np.append(np.sqrt(np.diag(posterior.prior_covariance(mode.scales).common))[:named], posterior.scale_sds)
    if named:
        # Along these directions one named parameter moves by 1, the others stay, and the effects follow.
        picked = curvature.picking(np.arange(len(curvature.point.common)) < named)
        covariance = curvature.gaussian(mode.scales, hold=False).covariance_with(picked)
        directions = covariance.combined(np.linalg.inv(covariance.common[:, :named]))
        evidence = _joined(curvature.named_evidence(mode.scales, directions), evidence)
    is_assumed = np.isin([*posterior.common_names[:named], *posterior.layout.scales], posterior.assumed)
    learned, assumed = np.flatnonzero(~is_assumed), np.flatnonzero(is_assumed)
    apart, coupling = evidence.total()[1], np.zeros((len(sds), len(sds)))
    if named:
        coupling[:named, named:] = curvature.coupling(mode.scales, directions)
    coupling = _bounded(coupling + coupling.T, apart, learned)

    information, extra = apart + coupling, np.zeros((count, len(sds)))
    extra[:, assumed] = sds[assumed] * rng.standard_normal((count, len(assumed)))
    following = -np.linalg.solve(information[np.ix_(learned, learned)], information[np.ix_(learned, assumed)])
    excess = _excess(evidence, coupling, learned, sds, posterior.group_of)
    extra[:, learned] = extra[:, assumed] @ following.T + rng.standard_normal((count, len(learned))) @ excess.T
    moves = moves.plus(directions.combined(extra[:, :named])) if named else moves
    scales = dict(zip(posterior.layout.scales, (mode.scales + scale_moves + extra[:, named:]).T, strict=True))
    return posterior.layout.sites(curvature.point.plus(moves)) | scales


def _joined(first: Evidence, second: Evidence) -> Evidence:
    """For two sets of parameters, with no information between them."""
    information = [
        np.array([block_diag(*pair) for pair in zip(*level, strict=True)])
        for level in zip(first.information, second.information, strict=True)
    ]
    return Evidence([np.hstack(pair) for pair in zip(first.scores, second.scores, strict=True)], information)


def _bounded(coupling: np.ndarray, apart: np.ndarray, learned: np.ndarray) -> np.ndarray:
    """The coupling is observed and the rest expected, so together they need not be positive definite."""
    block = np.ix_(learned, learned)
    root = laplace.inverse_root(apart[block])
    strongest = np.linalg.eigvalsh(root.T @ coupling[block] @ root).max(initial=0)
    return coupling * _STRONGEST_COUPLING / max(strongest, _STRONGEST_COUPLING)


def _excess(
    evidence: Evidence, coupling: np.ndarray, chosen: np.ndarray, prior_sds: np.ndarray, group_of: np.ndarray
) -> np.ndarray:
    """The root of the covariance that clustering adds: by state, or by county where states are few."""
    scores = [part[:, chosen] for part in evidence.scores]
    information = [part[:, chosen[:, None], chosen] for part in evidence.information]
    if len(scores[1]) >= _FEWEST_CLUSTERS:
        clusters = [laplace.group_sums(parts[0], group_of) + parts[1] for parts in (scores, information)]
        rest = information[2][0]
    else:
        clusters, rest = [scores[0], information[0]], np.concatenate(information[1:]).sum(axis=0)
    return laplace.clustered_excess(clusters[0], clusters[1], rest, prior_sds[chosen], coupling[np.ix_(chosen, chosen)])
