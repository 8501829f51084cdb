"""One location's posterior: choose the number of waves, sample, and queue again while the chains disagree."""

import jax
import numpy as np

from epijax.distributions.reported_count import count_terms
from epijax.inference.convergence import CHAINS
from epijax.inference.moves import Plan
from epijax.trend import likelihood
from epijax.trend.design import LATE_FACTORS, padded
from epijax.trend.gibbs import chains, evidence, starts
from epijax.trend.gibbs.target import Point, Target, sites_of
from epijax.trend.noise import CountProblem
from epijax.trend.problem import LOST_PRECISION, Estimate, Sites, end_to_end

# Effort is counted in sweeps for each draw kept and not in seconds, so that a slow machine gives the same result.
_MOST_SWEEPS = 64
_SLOT_BLOCK = 4
_FIRST_NOISE = np.array([-1.2, -0.3, 2.0, 1.0])


def estimate(problem: CountProblem, rng: np.random.Generator, waves: int | None) -> Plan[Estimate]:
    """Without `waves`, their number is chosen by the criterion in the problem's settings."""
    target = target_of(problem, waves or 1)
    alone = dict(enumerate(starts.fit_waves(rng, problem, waves or min(problem.most_waves, len(target.is_wave))), 1))
    if waves:
        return (yield from _posterior(problem, rng, alone[waves], target))
    scores = {count: problem.schwarz(one.log_likelihood, one.waves.size) for count, one in alone.items()}
    waves = max(scores, key=scores.__getitem__)
    best = yield from _posterior(problem, rng, alone[waves], target)
    if problem.settings["criterion"] == "schwarz":
        return best._replace(scores=scores)
    evidences = {waves: best.log_evidence}
    for step in (1, -1):
        while (count := waves + step) in scores and count not in evidences:
            other = yield from _posterior(problem, rng, alone[count], target)
            evidences[count] = other.log_evidence
            waves, best = (count, other) if other.log_evidence > best.log_evidence else (waves, best)
    return best._replace(scores=dict(sorted(evidences.items())))


def target_of(problem: CountProblem, waves: int) -> Target:
    """Waves are padded to a number that follows from the length, so that trying another compiles nothing."""
    longer = padded(problem.design)
    slots = _SLOT_BLOCK * max(1 + len(longer.period) // 400, -(-waves // _SLOT_BLOCK))
    return Target(
        design=longer._replace(basis=longer.basis @ np.linalg.inv(longer.shocks), straighten=None),
        priors=problem.priors,
        wave_shocks=longer.shocks @ longer.straighten,
        is_knot=np.arange(len(longer.knots)) < len(problem.design.knots),
        is_wave=np.arange(slots) < waves,
        terms=count_terms(longer.counts, longer.outlier_scale, problem.priors["outlier_chance"]),
    )


def _posterior(problem: CountProblem, rng: np.random.Generator, alone: starts.Fitted, target: Target) -> Plan[Estimate]:
    waves, effort = len(alone.waves), problem.settings["effort"]
    target = target._replace(is_wave=np.arange(len(target.is_wave)) < waves)
    start, sweeps = starting_points(rng, alone.waves, target), round(max(effort, 1))
    draws, visited = None, np.zeros((CHAINS * chains.DRAWS, *start.waves.shape[1:]))
    while True:
        latest, tuning = yield from chains.sample(rng, start, target, sweeps, visited)
        draws, sweeps = (latest, sweeps) if draws is None else (_doubled(draws, latest), 2 * sweeps)
        points = _labelled(draws, waves)
        sites = sites_of(points, problem.design, waves)
        convergence = problem.agreement(sites)
        if convergence.status == "ok" or 2 * sweeps > _MOST_SWEEPS * effort or not np.isfinite(convergence.rhat):
            break
        start, visited = Point(*(part[:, -1] for part in latest)), draws.waves.reshape(visited.shape)
    found = problem.described(sites, convergence)
    if not (np.isfinite(found.log_likelihoods).all() and np.isfinite(convergence.rhat)):
        raise FloatingPointError(LOST_PRECISION)
    # Dividing by the mass that the smoothed counts leave makes the waves' prior a proper one.
    log_evidence = evidence.log_evidence(rng, points, tuning, target, problem) - alone.log_evidence
    return found._replace(mode=_most_central(end_to_end(sites)), log_evidence=log_evidence)


def _doubled(first: Point, second: Point) -> Point:
    """Every other draw of two equal stretches of the same chains, so that no work is thrown away."""
    return jax.tree.map(lambda *both: np.concatenate(both, axis=1)[:, 1::2], first, second)


def _most_central(sites: Sites) -> Sites:
    """The draw nearest the middle in its waves and noise. A mode in hundreds of dimensions would be untypical."""
    ranks = np.hstack([sites[name] for name in (*likelihood.WAVE_SITES, "dispersion", "stay")]).argsort(0).argsort(0)
    best = np.argmin(((ranks - ranks.mean()) ** 2).sum(1))
    return {name: values[best] for name, values in sites.items()}


def starting_points(rng: np.random.Generator, waves: np.ndarray, target: Target) -> Point:
    """Every chain starts from the best waves, and from smoothed counts with a scatter of its own."""
    design, shape = target.design, (CHAINS, len(target.is_knot))
    centre, spread = target.priors["ripple_scale"]
    spare = [likelihood.wave_prior(target.priors)[0]] * (len(target.is_wave) - len(waves))
    log_trend = target.is_knot * (np.log(design.rough) + 0.03 * rng.standard_normal(shape))
    return Point(
        waves=np.tile(np.vstack([waves, *spare]), (CHAINS, 1, 1)),
        log_scale=rng.normal(centre, spread, CHAINS),
        stiffness=np.ones(shape),
        trend=np.pad(log_trend @ design.shocks.T, ((0, 0), (0, LATE_FACTORS))),
        weekday=np.zeros((CHAINS, design.weekday.shape[1], 6)),
        noise=_FIRST_NOISE + 0.2 * rng.standard_normal((CHAINS, 4)),
    )


def _labelled(points: Point, waves: int) -> Point:
    """Waves in time order, and the calm regime first."""
    medians = np.where(np.arange(points.waves.shape[2]) < waves, points.waves[..., 0], np.inf)
    is_swapped = points.noise[..., :1] > points.noise[..., 1:2]
    return points._replace(
        waves=np.take_along_axis(points.waves, np.argsort(medians, kind="stable")[..., None], axis=2),
        noise=np.where(is_swapped, points.noise[..., [1, 0, 3, 2]], points.noise),
    )
