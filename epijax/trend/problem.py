"""A location's posterior as a problem: what defines it, what a sampler is asked for, and what it gives back."""

from collections.abc import Callable, Mapping
from typing import Any, ClassVar, NamedTuple, Self

import numpy as np
import pandas as pd

from epijax.data import Series
from epijax.inference.convergence import Convergence
from epijax.trend.design import late_loadings
from epijax.trend.model import MOST_WAVES
from epijax.trend.observations import Observations

Sites = Mapping[str, np.ndarray]
LOST_PRECISION = "the sampler lost precision on these data; try the other --noise, or other priors"


class Estimate(NamedTuple):
    """`sites` and `log_likelihoods` are shaped (chain, draw, ...), with waves in time order and the calm regime first.

    `noisy` is each period's chance of the other regime, and `scores` the criterion for each number of waves tried.
    """

    sites: Sites
    mode: Sites
    log_likelihoods: np.ndarray
    noisy: np.ndarray
    convergence: Convergence
    log_evidence: float = np.nan
    scores: Mapping[int, float] = {}


class Problem:
    """All that defines a posterior, but for its number of waves. `facts` are what a run keeps about the location.

    Each model is a subclass. Sites have their draws on one first axis, unless the docstring says otherwise.
    """

    sites: ClassVar[Mapping[str, tuple[str, ...]]]  # with their axes
    default_priors: Callable[[float], Mapping[str, Any]]  # by the number of days

    def __init__(self, observations: Observations, facts: Mapping[str, Any], settings: Mapping[str, Any]) -> None:
        self.observations, self.facts, self.settings = observations, facts, settings
        self.dates = pd.date_range(facts["first_date"], periods=facts["days"])
        # A run of an earlier release lacks the settings that were then fixed.
        chosen = {**self.default_priors(observations.days), **facts["priors"]}
        self.priors: Any = {
            name: tuple(map(float, one)) if np.ndim(one) else float(one) for name, one in chosen.items()
        }
        given = (settings.get("delay"), facts["late"], settings.get("generation_interval"))
        self.delay, self.late, self.generation = (None if one is None else np.array(one, float) for one in given)

    @classmethod
    def of_series(
        cls, series: Series, first: int, sample: Observations, settings: Mapping[str, Any], **own: Any
    ) -> Self:
        """Day 0 is at index `first`. `own` are the facts that only this model has, or that it sets otherwise."""
        facts = {
            "first_date": series.dates[first],
            "days": int(sample.days),
            "start": sample.edges[0],
            "before": sample.before,
            "total": sample.total,
            "population": series.population,
            "late": None if series.eventual is None else late_loadings(series.eventual),
            "priors": {
                name: settings["priors"].get(name, one) for name, one in cls.default_priors(sample.days).items()
            },
            "data_notes": list(series.notes),
        }
        return cls(sample, facts | own, settings)

    @property
    def unit(self) -> float:
        """How many people a 1 in the model's data stands for."""
        return 1.0

    @property
    def most_waves(self) -> int:
        """The largest number that may be chosen."""
        return int(np.clip(min(2 + self.observations.days // 50, self.observations.observed.sum() // 6), 1, MOST_WAVES))

    def schwarz(self, log_likelihood: float, parameters: int) -> float:
        """Minus half the Bayesian information criterion."""
        return float(log_likelihood - parameters * np.log(self.observations.observed.sum()) / 2)

    def described(self, sites: Sites, convergence: Convergence | None = None) -> Estimate:
        """Of sites laid out (chain, draw, ...), with the likeliest draw for their mode."""
        draws = end_to_end(sites)
        log_likelihoods, noisy, _ = self.smoothed(draws)
        best = {name: values[log_likelihoods.argmax()] for name, values in draws.items()}
        shape = next(iter(sites.values())).shape[:2]
        return Estimate(
            sites, best, log_likelihoods.reshape(shape), noisy.mean(1), convergence or self.agreement(sites)
        )

    def model(self, waves: int) -> Callable[..., None]:
        raise NotImplementedError

    def parameters(self, sites: Sites) -> dict[str, np.ndarray]:
        """What users know beside the sites, with the same leading axes."""
        raise NotImplementedError

    def smoothed(self, sites: Sites) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Each draw's log likelihood, and by (period, draw) the chance of being noisy and the held-out log density."""
        raise NotImplementedError

    def agreement(self, sites: Sites) -> Convergence:
        """R-hat and the effective sample size, from sites laid out (chain, draw, ...)."""
        raise NotImplementedError

    def replicate(self, rng: np.random.Generator, sites: Sites) -> np.ndarray:
        """New data as (draw, period). NumPy draws them in less time than JAX takes to compile."""
        raise NotImplementedError


def end_to_end(sites: Sites) -> dict[str, np.ndarray]:
    """From (chain, draw, ...) to (draw, ...)."""
    return {name: values.reshape(-1, *values.shape[2:]) for name, values in sites.items()}
