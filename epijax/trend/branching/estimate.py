"""The branching model as a problem: posing a location, drawing, and reading draws."""

from collections.abc import Callable, Mapping
from functools import cached_property, partial
from typing import Any

import numpy as np
import scipy

from epijax.data import Series
from epijax.dynamics import renewal
from epijax.inference.convergence import Convergence, diagnose
from epijax.trend.branching import model, posterior
from epijax.trend.branching.outbreak import daily_cases, expected_cases, lag_of, outbreak_of, sample_of, standing_days
from epijax.trend.imports import aligned
from epijax.trend.problem import Estimate, Problem, Sites, end_to_end


class BranchingProblem(Problem):
    sites = model.SITES
    default_priors = staticmethod(lambda _: model.PRIORS)
    generation: np.ndarray

    @cached_property
    def outbreak(self) -> model.Outbreak:
        return outbreak_of(self.observations, self.facts, self.generation)

    def model(self, waves: int) -> Callable[..., None]:
        return partial(model.model, self.outbreak, self.priors)

    def parameters(self, sites: Sites) -> dict[str, np.ndarray]:
        """Each day's cases and their mean, from sites with any leading axes."""
        shape, cases = sites["log_R"].shape, daily_cases(self.observations)
        draws = {"log_R": sites["log_R"].reshape(-1, shape[-1]), "unseen": np.ravel(sites["unseen"])}
        expected = expected_cases(draws, self.outbreak, cases, self.generation).reshape(shape)
        return {"daily": expected, "cases": np.broadcast_to(np.pad(cases, (0, shape[-1] - len(cases))), shape)}

    def smoothed(self, sites: Sites) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """No count is in a noisy regime, and each is held out given R and the counts before it."""
        counts, is_fitted = self._counts(sites)
        held_out = np.where(is_fitted, counts.logpmf(self.observations.counts), 0).T
        return held_out.sum(0), np.zeros(held_out.shape), held_out

    def agreement(self, sites: Sites) -> Convergence:
        return diagnose(sites["log_R"])

    def replicate(self, rng: np.random.Generator, sites: Sites) -> np.ndarray:
        counts, is_fitted = self._counts(sites)
        return np.where(is_fitted, counts.rvs(random_state=rng), self.observations.counts)

    def _counts(self, sites: Sites) -> tuple[Any, np.ndarray]:
        """Each period's distribution, and whether the model explains its count."""
        days, scalars = standing_days(self.observations), {name: sites[name][:, None] for name in model.SCALARS}
        mean, size = model.moments(np.exp(sites["log_R"].astype(float)), scalars, self.outbreak)
        is_fitted = self.outbreak.is_observed[days] & (self.observations.observed > 0)
        return scipy.stats.nbinom(size[:, days], (size / (size + mean))[:, days]), is_fitted


def pose(series: Series, imported: Series | None, settings: Mapping[str, Any], typical: Any = None) -> BranchingProblem:
    """`typical` is from pooling."""
    series, imports = aligned(series, imported)
    sample, first = sample_of(series, imports)
    return BranchingProblem.of_series(
        series,
        first,
        sample,
        settings,
        method="branching",
        counted=sample.total,
        starts_late=False,
        model_notes=[],
        imports=imports[first:].tolist(),
        typical=typical or (model.PRIORS | settings["priors"])["typical_R"],
        lag=lag_of(settings["delay"]),
        superspreading=settings["superspreading"],
    )


def estimate(problem: BranchingProblem, rng: np.random.Generator, eventual: np.ndarray | None) -> Estimate:
    """Each path of R is drawn given its own row of a nowcast's `eventual`, and its own generation interval."""
    sites, log_evidence = posterior.scalars_of(problem.outbreak, problem.priors, rng)
    count, generation = sites["unseen"].size, problem.generation
    cases = np.tile(daily_cases(problem.observations), (count, 1))
    if eventual is not None:
        latest = eventual[rng.integers(len(eventual), size=count), -cases.shape[1] :]
        cases[:, -latest.shape[1] :] = _moved(cases[:, -latest.shape[1] :], latest)
    if doubt := problem.settings["generation_interval_uncertainty"]:
        sites["generation_stretch"] = renewal.stretches(generation, doubt, rng, posterior.SHAPE)
        generation = renewal.stretched(generation, sites["generation_stretch"].ravel())
    outbreak = outbreak_of(problem.observations, problem.facts, generation, cases)
    sites["log_R"] = posterior.paths_of({name: sites[name] for name in model.SCALARS}, outbreak, problem.priors, rng)
    flat = end_to_end({name: sites[name] for name in model.SITES})
    sites["daily"] = expected_cases(flat, outbreak, cases, generation).reshape(sites["log_R"].shape)
    sites["cases"] = np.pad(cases, ((0, 0), (0, problem.facts["lag"]))).reshape(sites["log_R"].shape)
    middle = {name: np.median(values, axis=0) for name, values in flat.items()}
    return problem.described(sites)._replace(mode=middle, log_evidence=log_evidence)


def _moved(cases: np.ndarray, totals: np.ndarray) -> np.ndarray:
    """The days' cases, moved as a nowcast's draw moves the total that holds them, which stands on its last day."""
    ends = np.flatnonzero(np.isfinite(totals).all(0))
    period = np.minimum(np.searchsorted(ends, np.arange(cases.shape[1])), len(ends) - 1)
    shares = (cases[0] + 1e-9) / np.bincount(period, cases[0] + 1e-9)[period]
    return (cases + shares * (totals[:, ends] - np.median(totals[:, ends], axis=0))[:, period]).clip(0)
