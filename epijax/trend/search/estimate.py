"""One location's posterior: choose the number of waves, sample, and work harder while the chains disagree."""

from functools import partial

import numpy as np
from scipy.special import gammaln, logsumexp

from epijax.inference import diagnostics, modes, smc
from epijax.inference.convergence import CHAINS, RHAT_LIMIT, diagnose
from epijax.inference.modes import Mode, Points
from epijax.inference.moves import Plan, Target
from epijax.trend.noise import GaussianProblem
from epijax.trend.problem import LOST_PRECISION, Estimate, Sites
from epijax.trend.search.starts import Starts
from epijax.trend.search.target import NOISE_COORDINATES, Posterior, blocks, labelling

Found = list[list[Mode]]  # by chain
_RHAT_AIM = 1.025
# Above this the chains sit in different modes, which more moves do not mend.
_RHAT_APART = 1.4
_STARTS, _STEPS = 64, 12
_WAVE_REACH = (15.0, 0.7, 0.7, 1.0, 1.0)
_MOST_CALLS, _MOST_SHARED_CALLS = 4, 24
_SAME_HEIGHT = 1.5  # in logs
# A search ends after this many fruitless generations if the chains agree, or else at this multiple of it in all.
_PATIENCE, _LONGEST_SEARCH = 3, 6
# Effort is counted in work and not in seconds, so that a seed gives the same result on a slow machine.
_WORK_PER_EFFORT = 30.0
_NONE_FOUND: Found = [[]] * CHAINS


def _is_stuck(rhats: list[float], shared: bool) -> bool:
    """Whether more moves are unlikely to bring the chains together."""
    before = rhats[: -3 if shared else -1]
    is_slow = bool(before) and rhats[-1] > max(1 + 0.85 * (before[-1] - 1), 1.1)
    return is_slow or (rhats[-1] > _RHAT_APART and not shared)


class Search:
    """The decisions for one location."""

    def __init__(self, problem: GaussianProblem, rng: np.random.Generator) -> None:
        self.problem, self.rng, self.effort = problem, rng, problem.settings["effort"]
        self.posterior = Posterior(problem.observations, problem.priors)
        self.starts = Starts(rng, problem.observations, problem.priors)

    def estimate(self, waves: int | None) -> Plan[Estimate]:
        """Without `waves`, their number is chosen by the criterion in the problem's settings."""
        thoroughness = max(self.effort, 1)
        scores: dict[int, float] = {}
        if waves is None:
            waves, found, scores = yield from self.choose_waves()
            found = self.search(waves, round(thoroughness * _PATIENCE), found)
        else:
            found = self.search(waves, round(thoroughness * (_PATIENCE + waves)))
        population, daily = yield from self.converge(waves, found)

        draws = np.array([point[labelling(point)] for point in np.concatenate(population.draws)])
        log_evidence = _log_evidence(waves, population)
        estimate = self.problem.described(self.by_chain(draws), diagnose(daily))
        # The evidence is an average likelihood, so it can exceed the best draw's only if float32 misled the sampler.
        if not log_evidence < np.max(estimate.log_likelihoods) + 5:
            raise FloatingPointError(LOST_PRECISION)
        best = draws[np.argsort(-estimate.log_likelihoods.ravel())[:_STARTS]]
        polished = modes.distinct(self.climb(best, softness=(1e-3, 1e-3), steps=10, volume=0))[0]
        mode = {name: values[0] for name, values in self.posterior.sites_at(polished.point[None]).items()}
        return estimate._replace(mode=mode, log_evidence=log_evidence, scores=scores)

    def by_chain(self, draws: Points) -> Sites:
        return {name: np.stack(np.split(values, CHAINS)) for name, values in self.posterior.sites_at(draws).items()}

    def choose_waves(self) -> Plan[tuple[int, Found, dict[int, float]]]:
        """Start at the number of peaks in sight, and add waves, or else drop them, while the score rises."""
        most = self.problem.most_waves
        found: dict[int, Found] = {0: _NONE_FOUND}
        scores: dict[int, float] = {}

        def improves(waves: int, fewer: int = 0) -> Plan[bool]:
            found[waves] = self.search(waves, _PATIENCE, fewer=found[fewer])
            scores[waves] = yield from self.score(waves, found[waves])
            return scores[waves] == max(scores.values())

        first = best = min(self.starts.visible_waves(), most)
        yield from improves(first)
        while best < most and (yield from improves(more := min(best + max(best // 4, 1), most), best)):
            best = more
        while 1 < best <= first and (yield from improves(best - 1)):
            best -= 1
        return best, found[best], dict(sorted(scores.items()))

    def score(self, waves: int, found: Found) -> Plan[float]:
        """The log evidence, or minus half the Bayesian information criterion."""
        if self.problem.settings["criterion"] == "evidence":
            target = Target(self.posterior.log_density, blocks(waves))
            return _log_evidence(waves, (yield from smc.temper(self.rng, target, found, 2 * _STEPS)))
        points = np.array([mode.point for own in found for mode in own])
        return self.problem.schwarz(
            np.nanmax(self.problem.smoothed(self.posterior.sites_at(points))[0]), points.shape[1]
        )

    def converge(self, waves: int, found: Found) -> Plan[tuple[smc.Population, np.ndarray]]:
        """Sample in rounds, each with twice the search of the last, until the chains agree on the daily deaths."""
        work_per_round = (1 + waves / 3) * max(len(self.problem.observations.counts) / 384, 1)
        target, effort, scale = Target(self.posterior.log_density, blocks(waves)), self.effort, 1
        while True:
            is_last = (4 * scale - 1) * work_per_round > effort * _WORK_PER_EFFORT
            # Once most chains have found the top by themselves, what is left is to weigh the modes.
            shared = scale > 1 and np.sort(modes.heights(found))[1] > modes.heights(found).max() - _SAME_HEIGHT
            population = yield from smc.temper(self.rng, target, found, _STEPS * min(scale, 4))
            rhats: list[float] = []
            while len(rhats) < (_MOST_SHARED_CALLS if shared else _MOST_CALLS) * effort:
                steps = _STEPS * min(scale, 2)
                population = yield from smc.mix(self.rng, target, population, steps, shared and bool(rhats))
                daily = self.problem.compared(self.by_chain(np.concatenate(population.draws)))
                rhats.append(rhat := float(np.nanmax(diagnostics.rhat(daily), initial=1.0)))
                is_done = rhat <= RHAT_LIMIT and diagnose(daily).status != "unconverged"
                if (is_done and (scale > 1 or rhat <= _RHAT_AIM)) or _is_stuck(rhats, shared):
                    break
            # Chains that share their proposals and still sit apart have nothing to gain from a longer search.
            if is_done or is_last or (shared and rhat > _RHAT_APART and effort <= 1):
                return population, daily
            scale *= 2
            walkers = np.concatenate(population.draws[:, :: population.draws.shape[1] * CHAINS // _STARTS])
            found = modes.extended(found, self.climb(walkers), np.arange(CHAINS).repeat(_STARTS // CHAINS))
            found = self.search(waves, _PATIENCE * scale, found)

    def search(self, waves: int, patience: int, found: Found = _NONE_FOUND, fewer: Found = _NONE_FOUND) -> Found:
        """Each chain's modes, going on from those it has `found`, or from its fits with `fewer` waves."""

        def explore(found: Found, owners: np.ndarray) -> list[Mode]:
            starts = np.array([self.starts.propose(waves, found[owner], fewer[owner]) for owner in owners])
            # Each chain's best goes on climbing.
            for owner, first in zip(*np.unique(owners, return_index=True), strict=True):
                starts[first] = found[owner][0].point if found[owner] else starts[first]
            return self.climb(starts)

        found = modes.search(found, explore, starts=_STARTS, patience=patience, most=_LONGEST_SEARCH * patience)
        if not all(found):
            raise FloatingPointError("the posterior is zero at every starting point; try other priors")
        return found

    def climb(
        self, points: Points, softness: tuple[float, ...] = (3, 0.5), steps: int = 6, volume: int = 1
    ) -> list[Mode]:
        """A wave's start is spread over each `softness` in turn, so it can slide over days before it is sharpened."""
        reach = np.append(np.ones(NOISE_COORDINATES), np.resize(_WAVE_REACH, points.shape[1] - NOISE_COORDINATES))
        for days in softness:
            reached = modes.climb(partial(self.posterior.slopes, softness=days, volume=volume), points, reach, steps)
            points = np.array([mode.point for mode in reached])
        return [
            Mode(point[order], value, curvature[order][:, order])
            for (point, value, curvature), order in zip(reached, map(labelling, points), strict=True)
        ]


def _log_evidence(waves: int, population: smc.Population) -> float:
    # The chains cover one ordering of the waves and of the two regimes; all orderings weigh the same.
    return float(logsumexp(population.log_evidence) - np.log(CHAINS) + gammaln(waves + 1) + np.log(2))
