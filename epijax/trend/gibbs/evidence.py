"""The default model's evidence, by bridge sampling (Meng and Wong, 1996) between the draws and a fitted proposal."""

import jax
import numpy as np
import scipy
from scipy.special import betaln, expit, gammaln

from epijax.trend import likelihood
from epijax.trend.gibbs import target as density
from epijax.trend.gibbs.moves import Tuning
from epijax.trend.gibbs.target import Gaussian, Point, Target
from epijax.trend.noise import CountProblem

_BRIDGED = 256


@np.errstate(all="ignore")
def log_evidence(
    rng: np.random.Generator, points: Point, tuning: Tuning, target: Target, problem: CountProblem
) -> float:
    """`points` are laid out (chain, draw, ...), with the waves in time order and the calm regime first.

    It covers that one order of the waves, and their prior is not normalised for the smoothed counts.
    """
    count, knots, half = int(target.is_wave.sum()), target.is_knot, points.noise.shape[1] // 2

    def few(points: Point) -> np.ndarray:
        return np.column_stack([points.waves[:, :count].reshape(len(points.noise), -1), points.noise, points.log_scale])

    # The proposal is fitted to the first half of each chain, and the bridge stands on the second.
    fitted = Point(*(np.concatenate(part[:, :half]) for part in points))
    held = Point(*(np.concatenate(part[:, half :: len(part) * half // _BRIDGED]) for part in points))
    both, is_new = jax.tree.map(lambda part: np.concatenate([part, part]), held), np.arange(2 * _BRIDGED) >= _BRIDGED

    def normal(values: np.ndarray, mean: np.ndarray, gaussian: Gaussian, is_new: np.ndarray) -> np.ndarray:
        """Draw anew the rows that are, and give the log densities of all."""
        values[is_new] = mean + rng.standard_normal(values[is_new].shape) @ gaussian.whiten
        return _log_normal((values - mean) @ gaussian.factor, 0, 1) + np.log(np.diag(gaussian.factor)).sum()

    own, weekday = few(both), both.weekday.reshape(len(is_new), -1)
    covariance = np.cov(few(fitted), rowvar=False) + 1e-6 * np.eye(own.shape[1])
    log_proposal = normal(own, few(fitted).mean(0), density.gaussian_of(0 * own[0], np.linalg.inv(covariance)), is_new)
    log_proposal += normal(weekday, fitted.weekday.mean(0).ravel(), tuning.weekday, is_new)
    both.waves[:, :count] = own[:, :-5].reshape(len(own), count, -1)
    both.noise[:], both.log_scale[:] = own[:, -5:-1], own[:, -1]

    mean, variance = fitted.stiffness[:, knots].mean(0), fitted.stiffness[:, knots].var(0)
    both.stiffness[_BRIDGED:, knots] = rng.gamma(mean**2 / variance, variance / mean, (_BRIDGED, len(mean)))
    log_proposal += _log_gamma(both.stiffness[:, knots], mean**2 / variance, mean / variance)

    # The trend's proposal is its Gaussian given the rest.
    prior_means, precisions = density.of_waves(both.waves, target)[0], density.prior_precision(both, target)
    for row, (prior_mean, precision) in enumerate(zip(prior_means, precisions, strict=True)):
        gaussian = density.gaussian_of(precision, tuning.quadratic.curvature)
        mean = tuning.quadratic.centre + gaussian.pull(prior_mean, tuning.quadratic) @ gaussian.whiten
        log_proposal[row] += normal(both.trend[row, None], mean, gaussian, is_new[row, None])[0]

    ratios = log_joint(both, target, problem) - log_proposal
    is_ordered = (np.diff(both.waves[:, :count, 0]) >= 0).all(1) & (both.noise[:, 0] <= both.noise[:, 1])
    ratios = np.where(is_ordered & np.isfinite(ratios), ratios, -np.inf)
    # Either regime could have been the calm one.
    return _bridge(ratios[~is_new], ratios[is_new]) + np.log(2)


def log_joint(points: Point, target: Target, problem: CountProblem) -> np.ndarray:
    """Of points on a first axis. It leaves out the constant of the smoothed counts' density."""
    priors, count, half = target.priors, int(target.is_wave.sum()), target.priors["ripple_freedom"] / 2
    prior_mean, residuals = density.of_waves(points.waves, target)
    weekday_scales = likelihood.weekday_scales(priors, points.weekday.shape[1])
    return (
        problem.smoothed(density.sites_of(points, problem.design, count))[0]
        + density.log_noise_prior(points.noise, target)
        - 2 * (np.log(np.sqrt(2 * np.pi) * priors["dispersion"][1]) + betaln(*priors["stay"]))
        + _log_normal(points.trend, prior_mean, density.prior_precision(points, target) ** -0.5)
        + _log_normal(points.weekday, 0, weekday_scales)
        + _log_normal(points.log_scale, *priors["ripple_scale"])
        + _log_normal(points.waves[:, :count], *likelihood.wave_prior(priors))
        + _log_gamma(points.stiffness[:, target.is_knot], half, half)
        - (residuals[:, : len(target.is_knot)] ** 2).sum(1) / 2
    )


def _log_normal(values: np.ndarray, mean: np.ndarray | float, sd: np.ndarray | float) -> np.ndarray:
    return -(((values - mean) / sd) ** 2 + np.log(2 * np.pi * sd**2)).reshape(len(values), -1).sum(1) / 2


def _log_gamma(values: np.ndarray, shape: np.ndarray | float, rate: np.ndarray | float) -> np.ndarray:
    return (shape * np.log(rate) - gammaln(shape) + (shape - 1) * np.log(values) - rate * values).sum(1)


def _bridge(of_posterior: np.ndarray, of_proposal: np.ndarray) -> float:
    """The optimal bridge between equally many log ratios of the two densities, at draws of each."""

    def imbalance(log_evidence: float) -> float:
        return expit(of_proposal - log_evidence).sum() - expit(log_evidence - of_posterior).sum()

    low, high = np.median(of_posterior) + np.array([-500, 500])
    return (
        scipy.optimize.brentq(imbalance, low, high)
        if np.isfinite(low) and imbalance(low) > 0 > imbalance(high)
        else np.nan
    )
