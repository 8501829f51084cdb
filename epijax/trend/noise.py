"""The smooth trend's problem under each of its two noise models."""

from collections.abc import Callable, Mapping
from functools import cached_property, partial
from typing import Any

import numpy as np

from epijax.data import Series
from epijax.distributions.markov_switching import two_regime_smoother
from epijax.distributions.reported_count import draw_counts, log_probability
from epijax.inference.convergence import Convergence, diagnose
from epijax.trend import gaussian, likelihood, observations, ripple, scaling
from epijax.trend.design import Design, design_of
from epijax.trend.model import NEGLIGIBLE_DAILY, Waves, from_coordinates
from epijax.trend.problem import Problem, Sites, end_to_end


class CountProblem(Problem):
    """The default."""

    sites = likelihood.SITES
    default_priors = staticmethod(likelihood.default_priors)
    # Growth on the first day of a sample is poorly pinned down, so this model also looks at the days before.
    lead_in = 14

    @cached_property
    def design(self) -> Design:
        weekday = self.dates[0].day_of_week
        return design_of(self.observations, weekday, self.priors, self.delay, self.late, self.generation)

    def model(self, waves: int) -> Callable[..., None]:
        return partial(likelihood.model, self.design, self.priors, waves)

    def parameters(self, sites: Sites) -> dict[str, np.ndarray]:
        design, coordinates = self.design, np.stack([sites[name] for name in likelihood.WAVE_SITES])
        named = _named(from_coordinates(coordinates), design.total)
        named["weekday"] = likelihood.weekday_factors(sites["weekday_steps"]).mean(-2)
        if sites["stay"].ndim == 1:
            return named
        # The ripple's root mean square, and the time scale of a Matern 3/2 process that is as rough.
        centre = likelihood.log_waves(coordinates, design.knots, design.total)
        ripples = (sites["log_trend"] - centre @ design.straighten.T)[..., design.is_seen > 0]
        amplitude, pace = (np.sqrt((values**2).mean(-1)) for values in (ripples, np.diff(ripples) / ripple.KNOT_DAYS))
        return {**named, "ripple_size": amplitude, "ripple_days": np.sqrt(3) * amplitude / pace}

    def smoothed(self, sites: Sites) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        design, mean = self.design, likelihood.means_of(sites, self.design)
        regimes = sites["dispersion"].T[..., None] ** -2
        either = log_probability(design.counts, mean, regimes, design.outlier_scale, self.priors["outlier_chance"])
        calm, noisy = (design.observed * either).mT
        return two_regime_smoother(calm, noisy, sites["stay"].T)[:3]

    def agreement(self, sites: Sites) -> Convergence:
        """Of the trend and its growth on the last day and every second day before it, as knots are four days apart."""
        days = np.arange(self.observations.days - 1, -1, -2)
        level, growth = (sites["log_trend"] @ ripple.basis(days, self.design.knots, order).T for order in range(2))
        shown = np.median(level, axis=(0, 1)) >= np.log(NEGLIGIBLE_DAILY)
        shown[np.argmax(level.mean((0, 1)))] = True
        return diagnose(np.concatenate([level[..., shown], growth[..., shown]], axis=-1))

    def replicate(self, rng: np.random.Generator, sites: Sites) -> np.ndarray:
        mean = likelihood.means_of(sites, self.design)
        concentration = by_regime(rng, sites["dispersion"], sites["stay"], mean.shape[1]) ** -2
        return draw_counts(rng, mean, concentration, self.design.outlier_scale, self.priors["outlier_chance"])


class GaussianProblem(Problem):
    """The paper's."""

    sites = gaussian.SITES
    default_priors = staticmethod(gaussian.default_priors)
    lead_in = 0

    @property
    def unit(self) -> float:
        return self.observations.total

    def model(self, waves: int) -> Callable[..., None]:
        return partial(gaussian.model, self.observations, self.priors, waves)

    def parameters(self, sites: Sites) -> dict[str, np.ndarray]:
        return _named(gaussian.waves_of({**sites, "d": np.asarray(sites["d"])[..., None]}), self.unit)

    def smoothed(self, sites: Sites) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        return gaussian.smoothed(sites, self.observations, self.priors)[:3]

    def agreement(self, sites: Sites) -> Convergence:
        return diagnose(self.compared(sites))

    def compared(self, sites: Sites) -> np.ndarray:
        """What chains must agree on: deaths by (chain, draw, day), unless they are negligible."""
        single = {name: values.astype(np.float32) for name, values in end_to_end(sites).items()}
        daily = self.unit * gaussian.daily(single, np.arange(self.observations.days, dtype=np.float32))
        return np.maximum(daily, NEGLIGIBLE_DAILY).reshape(*sites["d"].shape, -1)

    def replicate(self, rng: np.random.Generator, sites: Sites) -> np.ndarray:
        mean = self.observations.spans * gaussian.daily(sites, self.observations.middles)
        return rng.normal(mean, by_regime(rng, sites["sigma"], sites["stay"], mean.shape[1]))


NOISE_MODELS: dict[str, type[CountProblem | GaussianProblem]] = {"counts": CountProblem, "gaussian": GaussianProblem}


def pose(series: Series, settings: Mapping[str, Any], **facts: Any) -> CountProblem | GaussianProblem:
    """The problem of a location's smooth trend, with any further `facts`."""
    kind, notes = NOISE_MODELS[settings["noise"]], []
    series, step = scaling.in_steps(series)
    first = observations.first_day(series, settings["threshold"], kind.lead_in)
    pooled = np.isfinite(series.reported[first:]) & np.isnan(series.new[first:])
    starts_late = bool(series.cumulative[first] - series.new[first] >= settings["threshold"])
    if kind is CountProblem:
        series = observations.without_small_revisions(observations.without_unlikely_zeros(series, first), first)
    elif 0 < pooled.mean() < 0.5:
        series = observations.with_zeros(series)
        notes.append(
            f"Gaussian noise takes the zeros of {pooled.sum()} days without a report at face value, as the "
            "paper does. --noise counts adds those days to the next report."
        )
    elif (series.span[first:] > 1).any():
        notes.append("Gaussian noise puts a total of several days at its middle day. --noise counts is exact.")
    if series.eventual is not None and kind is GaussianProblem:
        notes.append("Gaussian noise takes the nowcast's medians as exact. --noise counts carries its uncertainty.")
    sample = observations.from_series(series, first, kind.lead_in)
    if starts_late:
        # The waves' sizes are shares of the total, which must then leave out the earlier counts.
        sample = sample._replace(total=float(np.maximum(sample.counts, 0).sum()))
    if starts_late and step == 1:
        notes.append(
            f"The data start with {sample.before:,.0f} already counted, so day 0 is their first day, "
            "not the day the threshold was reached."
        )
    facts |= {"counted": series.cumulative[-1], "step": step, "starts_late": starts_late, "model_notes": notes}
    return kind.of_series(series, first, sample, settings, **facts)


def by_regime(rng: np.random.Generator, values: np.ndarray, stay: np.ndarray, periods: int) -> np.ndarray:
    """Each draw's value for its regime in each period, along a fresh path of regimes."""
    draw = np.arange(len(values))
    regime, path = rng.integers(2, size=len(draw)), []
    for chance in rng.random((periods, len(draw))):
        regime = np.where(chance < stay[draw, regime], regime, 1 - regime)
        path.append(values[draw, regime])
    return np.array(path).T


def _named(waves: Waves, total: float) -> dict[str, np.ndarray]:
    return waves._replace(size=waves.size * total)._asdict()
