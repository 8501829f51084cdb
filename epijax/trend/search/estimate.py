"""One location's posterior: choose the number of waves, sample, and work harder while the runs disagree."""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import jax
import numpy as np
from scipy.special import gammaln, logsumexp

from epijax.inference import diagnostics
from epijax.inference.modes import Modes, merge
from epijax.inference.smc import Population, Sampler
from epijax.trend.model import COORDINATES, from_coordinates
from epijax.trend.observations import padded_days
from epijax.trend.search.modes import BATCH, RUNS, Search
from epijax.trend.search.target import NoiseModel, Problem

RHAT_LIMIT = 1.05
_RHAT_AIM = 1.025
MOST_WAVES = 30
# Below this many deaths a day no growth rate is reported, and runs need not agree on the trend's level.
NEGLIGIBLE_DAILY = 0.1
_STEPS = 12
_GENERATIONS = 4
# Effort is counted in work and not in seconds, so that a seed gives the same result on a slow machine.
_WORK_PER_EFFORT = 30.0
_SHARP = 1e-3


class Estimate(NamedTuple):
    """`draws` is shaped (run, draw, coordinate). `scores` has the criterion for each number of waves tried."""

    waves: int
    draws: np.ndarray
    log_likelihoods: np.ndarray
    mode: np.ndarray
    log_evidence: float
    rhat: float
    ess: float
    scores: dict[int, float]


def estimate(
    model: NoiseModel,
    problem: Problem,
    rng: np.random.Generator,
    *,
    waves: int | None,
    criterion: str,
    effort: float,
) -> Estimate:
    search, thoroughness = Search(model, problem, rng), max(effort, 1)
    if waves is None:
        waves, found, scores = _choose_waves(search, _schwarz if criterion == "schwarz" else _evidence)
        found = search.run(waves, round(thoroughness * _GENERATIONS), found=found)
    else:
        found, scores = search.run(waves, round(thoroughness * (2 * _GENERATIONS + 2 * waves))), {}
    population, rhat, ess = _converge(search, found, effort)

    draws = population.draws.reshape(-1, population.draws.shape[-1])
    draws = np.take_along_axis(draws, model.labelling(draws), axis=1)
    log_likelihoods = np.asarray(_log_likelihoods(model, draws, problem))
    # The evidence is an average likelihood, so it can exceed the best draw's only if float32 misled the sampler.
    if not _log_evidence(population, waves) < np.max(log_likelihoods) + 5:
        raise FloatingPointError("the sampler lost precision on these data; try the other --noise, or other priors")
    polished = search.optimise(draws[np.argsort(-log_likelihoods)[:BATCH]], ((_SHARP, 25),), volume=0.0)
    return Estimate(
        waves=waves,
        draws=draws.reshape(population.draws.shape),
        log_likelihoods=log_likelihoods.reshape(RUNS, -1),
        mode=polished.points[np.argmax(polished.values)],
        log_evidence=_log_evidence(population, waves),
        rhat=rhat,
        ess=ess,
        scores=scores,
    )


def _choose_waves(
    search: Search, score: Callable[[Search, list[Modes]], float]
) -> tuple[int, list[Modes], dict[int, float]]:
    """Start at the number of peaks in sight, and add waves, or else drop them, while the score rises."""
    reports = search.problem.reports
    most = int(np.clip(min(2 + reports.days // 50, reports.observed.sum() // 6), 1, MOST_WAVES))
    found: dict[int, list[Modes]] = {}
    scores: dict[int, float] = {}

    def improves(waves: int, fewer: list[Modes]) -> bool:
        found[waves] = search.run(waves, _GENERATIONS, fewer=fewer)
        scores[waves] = score(search, found[waves])
        return scores[waves] == max(scores.values())

    first = best = min(search.starts.visible_waves(), most)
    improves(first, [])
    while best < most and improves(more := min(best + max(best // 4, 1), most), found[best]):
        best = more
    while 1 < best <= first and improves(best - 1, []):
        best -= 1
    return best, found[best], dict(sorted(scores.items()))


def _schwarz(search: Search, found: list[Modes]) -> float:
    """Minus half the Bayesian information criterion."""
    points = np.concatenate([np.resize(modes.points, (BATCH // RUNS, modes.points.shape[1])) for modes in found])
    best = np.nanmax(_log_likelihoods(search.model, points, search.problem))
    return float(best - points.shape[1] * np.log(search.problem.reports.observed.sum()) / 2)


def _evidence(search: Search, found: list[Modes]) -> float:
    waves = search.model.wave_count(found[0].points)
    return _log_evidence(_sampler(search, waves).temper(found, 2 * _STEPS), waves)


def _log_evidence(population: Population, waves: int) -> float:
    # The runs cover one ordering of the waves and of the two regimes; all orderings weigh the same.
    return float(logsumexp(population.log_evidence) - np.log(RUNS) + gammaln(waves + 1) + np.log(2))


def _converge(search: Search, found: list[Modes], effort: float) -> tuple[Population, float, float]:
    """Sample in rounds, each with twice the search and twice the moves of the last, until the runs agree."""
    waves = search.model.wave_count(found[0].points)
    sampler = _sampler(search, waves)
    work_per_round = (1 + waves / 3) * max(len(search.problem.reports.counts) / 384, 1)
    scale = 1
    while True:
        population = sampler.temper(found, _STEPS * min(scale, 4))
        for _ in range(4):
            population = sampler.mix(population, _STEPS * scale)
            trend = _trend(search, population)
            rhat = float(np.nanmax(diagnostics.rhat(trend), initial=1.0))
            # Far above the limit the runs sit in different modes, which more moves do not mend.
            if not _RHAT_AIM < rhat < 1.4:
                break
        scale *= 2
        if rhat <= RHAT_LIMIT or (2 * scale - 1) * work_per_round > effort * _WORK_PER_EFFORT:
            sizes = diagnostics.between_run_ess(trend)
            return population, rhat, float(np.nanmin(sizes, initial=trend.shape[0] * trend.shape[1]))
        share = BATCH // RUNS
        climbed = search.optimise(
            np.concatenate(population.snapshots[:, -1, :: population.snapshots.shape[2] // share])
        )
        found = [merge(modes, climbed.take(np.arange(share) + run * share)) for run, modes in enumerate(found)]
        found = search.run(waves, _GENERATIONS * scale, found=found)


def _sampler(search: Search, waves: int) -> Sampler:
    size = COORDINATES * waves + search.model.noise_size
    owner = np.minimum(np.arange(size) // COORDINATES, waves)
    blocks = np.vstack([owner == np.arange(waves + 1)[:, None], np.ones(size)])
    return Sampler(search.model.log_density, jax.tree.map(np.float32, search.problem), blocks, search.rng)


def _trend(search: Search, population: Population) -> np.ndarray:
    """Daily deaths of each draw, shaped (run, draw, day), on the days that are reported on."""
    reports, draws = search.problem.reports, population.draws
    days = int(reports.days)
    shares = _daily(search.model, draws.reshape(-1, draws.shape[-1]), padded_days(days))
    daily = reports.total * np.asarray(shares)[:days].T.reshape(RUNS, -1, days)
    return np.maximum(daily, NEGLIGIBLE_DAILY)


@partial(jax.jit, static_argnums=0)
def _daily(model: NoiseModel, points: jax.Array, days: jax.Array) -> jax.Array:
    return from_coordinates(model.split(points)[0]).daily(days[:, None])


@partial(jax.jit, static_argnums=0)
def _log_likelihoods(model: NoiseModel, points: jax.Array, problem: Problem) -> jax.Array:
    waves, noise = model.split(points)
    return model.log_likelihood(model.mean(waves, problem), noise, problem)
