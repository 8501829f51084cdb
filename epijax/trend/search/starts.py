"""Starting points for the mode search: fresh guesses from the data, and changes to the best fits so far.

A `shape` is the waves of one point, shaped (wave, coordinate), of which the first `held` count.
"""

from collections.abc import Iterator
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.scipy.special import ndtri
from scipy.ndimage import gaussian_filter1d, median_filter
from scipy.signal import find_peaks
from scipy.special import logit

from epijax.inference.modes import Modes
from epijax.trend import gaussian
from epijax.trend.model import COORDINATES
from epijax.trend.search.target import NOISE_COORDINATES, Problem

_MEDIAN, _WIDTH, _B, _Q, _SIZE = range(COORDINATES)
_LEVELS = np.linspace(0, 1, 101)
_DICE = 24


class Sketch(NamedTuple):
    """A rough view of the data. `rate` is a daily trend, as a share of the total, on a grid of days `step` apart.

    `cuts` are three sets of running chances of a break between waves, and `spikes` those of an outlier of `excess`.
    `sigmas` are quantiles of the steps between observations, as coordinates, with a last one just above the floor.
    """

    rate: Any
    step: Any
    cuts: Any
    excess: Any
    spikes: Any
    sigmas: Any
    share_of_zeros: Any
    log_q: Any


def rough_rate(observations: gaussian.Observations) -> np.ndarray:
    """A daily trend as a share of the total, with backlogs cut down."""
    known = observations.observed > 0
    rates = observations.counts / observations.spans
    daily = np.interp(np.arange(observations.days), observations.middles[known], rates[known])
    ceiling = 5 * median_filter(gaussian_filter1d(np.maximum(daily, 0), 1), 21) + 3
    return (gaussian_filter1d(np.clip(daily, 0, ceiling), 3.5) + 0.01) / observations.total


def visible_waves(observations: gaussian.Observations) -> int:
    heights = np.pad(np.log(rough_rate(observations) * observations.total + 1), 1)
    return max(len(find_peaks(heights, prominence=0.5, width=10)[0]), 1)


def sketch_of(observations: gaussian.Observations, priors: Any) -> Sketch:
    rate, total = rough_rate(observations), observations.total
    grid, step = np.linspace(0, len(rate) - 1, len(observations.counts), retstep=True)
    days = np.arange(len(rate))
    # Cuts fall at troughs, anywhere, or where the deaths are, so that both quiet and busy months get waves.
    cuts = np.array(
        [np.interp(grid, days, chances) for chances in ((gaussian_filter1d(rate, 20) / rate) ** 3, rate**0, rate)]
    )
    usual = np.interp(observations.middles, days, rate) * observations.spans
    excess = np.maximum(observations.counts / total - usual, 1e-9)
    counts = observations.counts[observations.observed > 0]
    low = gaussian.SIGMA_FLOOR_DEATHS / total
    sigmas = np.append(np.quantile(np.abs(np.diff(counts)), _LEVELS) / total + 2 * low, 1.1 * low)
    return Sketch(
        rate=np.interp(grid, days, rate),
        step=step,
        cuts=cuts.cumsum(1) / cuts.sum(1, keepdims=True),
        excess=excess,
        spikes=(excess**2).cumsum() / (excess**2).sum(),
        sigmas=logit(np.clip((sigmas - low) / (max(priors["sigma"], 4 * low) - low), 1e-7, 0.9)),
        share_of_zeros=(counts == 0).mean(),
        log_q=np.log(priors["q"][0] / priors["q"][1]),
    )


def dice_shape(length: int) -> tuple[int, int]:
    """The uniform numbers that `propose` needs for a point of that length: a row for each wave, and three more."""
    return length // COORDINATES + 3, max(_DICE, length)


def propose(
    dice: Array, problem: Problem, sketch: Sketch, modes: Modes, fewer: Modes, fewer_waves: Any, keeps: Array
) -> Array:
    """The best of `modes` if it `keeps`; else a change to one, a fit with `fewer` waves given more, or a guess."""
    rolls = iter(dice[0])
    changes = jnp.isfinite(modes.values[0]) & ((next(rolls) > 0.2) | keeps)
    grows = ~changes & (fewer_waves > 0) & (next(rolls) > 0.25)
    guessed = _guess_noise(rolls, sketch)
    changed, held = _changed(iter(dice[1]), ndtri(dice[2, : modes.points.shape[1]]), problem, sketch, modes, guessed)
    changed, held = jnp.where(keeps, modes.points[0], changed), jnp.where(keeps, problem.waves, held)
    fresh = _joined(guessed, _fresh(dice[3:, -4:], next(rolls), problem.waves, sketch))
    point = jnp.where(changes, changed, jnp.where(grows, fewer.points[_rank(next(rolls), fewer)], fresh))
    held = jnp.where(changes, held, jnp.where(grows, fewer_waves, problem.waves))

    def add(held: Array, shape: Array) -> Array:
        return _with_another(iter(dice[3 + held]), shape, held, problem, sketch)

    point = _joined(point[:NOISE_COORDINATES], jax.lax.fori_loop(held, problem.waves, add, _shape(point)))
    return jnp.where(problem.blocks(len(point)) >= 0, point, 0)


def _shape(point: Array) -> Array:
    return point[NOISE_COORDINATES:].reshape(-1, COORDINATES)


def _joined(noise: Array, shape: Array) -> Array:
    return jnp.concatenate([noise, shape.ravel()])


def _between(roll: Array, low: Any, high: Any) -> Array:
    return low + roll * (high - low)


def _among(roll: Array, count: Any) -> Array:
    return jnp.minimum((roll * count).astype(int), count - 1)


def _rank(roll: Array, modes: Modes) -> Array:
    return _among(roll**2.5, jnp.isfinite(modes.values).sum())


def _with(shape: Array, index: Array, wave: Array) -> Array:
    return jnp.where(jnp.arange(len(shape))[:, None] == index, wave, shape)


def _guess_noise(rolls: Iterator[Array], sketch: Sketch) -> Array:
    # Where many days have no deaths, a calm regime made of those days alone is a mode of its own.
    calm = jnp.where(next(rolls) < sketch.share_of_zeros, len(_LEVELS), 10 + _among(next(rolls), 61))
    sigmas = sketch.sigmas[calm], sketch.sigmas[80 + _among(next(rolls), 19)]
    return jnp.stack([*sigmas, _between(next(rolls), 1.5, 4), _between(next(rolls), 0, 3)])


def _form(rolls: Iterator[Array], sketch: Sketch) -> tuple[Array, Array]:
    """log b and log q, about which the data say little."""
    return _between(next(rolls), 0.4, 2.5), sketch.log_q + _between(next(rolls), -1, 0.5)


def _changed(
    rolls: Iterator[Array], normals: Array, problem: Problem, sketch: Sketch, modes: Modes, guessed: Array
) -> tuple[Array, Array]:
    """One of the modes changed, and how many waves it is left with."""
    parent, _, curvature = modes.take(_rank(next(rolls), modes))
    shape, one, kind, waves = _shape(parent), _among(next(rolls), problem.waves), next(rolls), problem.waves
    median, log_width, log_b, log_q, log_size = shape[one]
    drops, splices = (kind < 0.35) & (waves > 1), (kind < 0.45) & (waves > 1)
    spliced = jnp.where(
        jnp.arange(len(shape))[:, None] < jnp.maximum(one, 1), shape, _shape(modes.points[_rank(next(rolls), modes)])
    )
    # Move the day on which the wave starts, and hold its median.
    days = normals[0] * jnp.array([2, 6, 15], normals.dtype)[_among(next(rolls), 3)]
    moved = log_b + jnp.log(jnp.clip(1 + days * jnp.exp(-log_width - log_b), 0.3, 3)), log_q + normals[1] / 2
    reformed = jnp.stack(
        [median, log_width, *jnp.where(kind < 0.65, jnp.stack(_form(rolls, sketch)), jnp.stack(moved)), log_size]
    )
    changed = jnp.where(splices, spliced, jnp.where(kind < 0.85, _with(shape, one, reformed), shape))
    changed = jnp.where(drops, _without(rolls, shape, one, waves), changed)
    noise = jnp.where((kind >= 0.85) | (next(rolls) < 0.15), guessed, parent[:NOISE_COORDINATES])

    # A step of several standard errors gets over the bumps that single days make.
    root = jnp.linalg.cholesky(curvature * (1 + 2e-5 * np.eye(len(parent), dtype=parent.dtype)))
    step = _shape(jax.scipy.linalg.solve_triangular(root, normals, lower=True, trans=1)) * _between(next(rolls), 2, 7)
    step = step * np.array([1, 1, 1, 0.25, 1], step.dtype)
    shaken = shape + step / jnp.maximum(jnp.abs(step[:, _WIDTH:]).max(1, keepdims=True), 1)
    shakes = next(rolls) < 0.2
    return jnp.where(shakes, _joined(parent[:NOISE_COORDINATES], shaken), _joined(noise, changed)), waves - (
        drops & ~shakes
    )


def _without(rolls: Iterator[Array], shape: Array, one: Array, held: Array) -> Array:
    """Drop a wave, or merge it into a neighbour. The waves are in time order."""
    other = jnp.where((one == held - 1) | ((one > 0) & (next(rolls) < 0.5)), one - 1, one + 1)
    pair = shape[jnp.stack([one, other])]
    sizes = jnp.exp(pair[:, _SIZE])
    median = jnp.average(pair[:, _MEDIAN], weights=sizes)
    spread = jnp.average(jnp.exp(2 * pair[:, _WIDTH]) + (pair[:, _MEDIAN] - median) ** 2 / 3.3, weights=sizes)
    merged = jnp.stack([median, jnp.log(spread) / 2, pair[1, _B], pair[1, _Q], jnp.log(sizes.sum())])
    shape = jnp.where(next(rolls) < 0.5, _with(shape, other, merged), shape)
    return jnp.where(jnp.arange(len(shape))[:, None] < one, shape, jnp.roll(shape, -1, axis=0))


def _covering(rolls: Iterator[Array], rate: Array, running: Array, first: Array, last: Array, sketch: Sketch) -> Array:
    """A wave with the quartiles and the size of `rate` from grid point `first` to `last`. `running` is its cumsum."""
    before = running[first] - rate[first]
    mass = jnp.maximum(running[last] - before, rate[first])
    marks = before + mass * np.array([[0.25], [0.5], [0.75]], rate.dtype)
    lower, median, upper = sketch.step * (running < marks).sum(1)
    width, places = jnp.maximum((upper - lower) / 2.2, 1.5), jnp.arange(len(rate))
    unfinished = (last == len(rate) - 1) * next(rolls) * rate[-1] / jnp.where(places >= first, rate, 0).max()
    log_width, log_size = jnp.log(width * (1 + unfinished / 2)), jnp.log(sketch.step * mass * (1 + unfinished))
    return jnp.stack([median + 2 * width * unfinished, log_width, *_form(rolls, sketch), log_size])


def _fresh(dice: Array, roll: Array, waves: Array, sketch: Sketch) -> Array:
    """A wave for each part of the sample, cut at random."""
    slots, end = jnp.arange(len(dice)), len(sketch.rate) - 1
    cuts = (sketch.cuts[_among(roll, 3)] < dice[:, :1]).sum(1)
    lasts = jnp.sort(jnp.where(slots < waves - 1, jnp.clip(cuts, 0, end - 1), end))
    firsts = jnp.minimum(jnp.where(slots > 0, jnp.roll(lasts, 1) + 1, 0), lasts)
    running = sketch.rate.cumsum()
    return jax.vmap(lambda rolls, first, last: _covering(iter(rolls), sketch.rate, running, first, last, sketch))(
        dice[:, 1:], firsts, lasts
    )


def _with_another(rolls: Iterator[Array], shape: Array, held: Array, problem: Problem, sketch: Sketch) -> Array:
    """Add a wave on a spike, split one in two, or add one where the rest fall short."""
    kind, one, share = next(rolls), _among(next(rolls), held), _between(next(rolls), 0.15, 0.85)
    median, log_width, log_b, log_q, log_size = shape[one]
    apart, shares = jnp.exp(log_width) * _between(next(rolls), 1, 3), jnp.stack([share, 1 - share])
    forms = jnp.where(
        (np.arange(2) == (next(rolls) < 0.5))[:, None], jnp.stack(_form(rolls, sketch)), jnp.stack([log_b, log_q])
    )
    narrower = log_width - 0.6 * jnp.stack([next(rolls), next(rolls)])
    halves = jnp.column_stack(
        [median + apart * jnp.stack([share - 1, share]), narrower, forms, log_size + jnp.log(shares)]
    )
    splits = (kind >= 0.12) & (kind < 0.47)
    added = jnp.where(kind < 0.12, _spike(rolls, problem, sketch), _shortfall(rolls, shape, held, sketch))
    return _with(jnp.where(splits, _with(shape, one, halves[0]), shape), held, jnp.where(splits, halves[1], added))


def _spike(rolls: Iterator[Array], problem: Problem, sketch: Sketch) -> Array:
    """A brief wave on an outlier, which under Gaussian noise can be the best use of one."""
    outlier, log_width = (sketch.spikes[:-1] < next(rolls)).sum(), _between(next(rolls), -1.5, 1)
    median = problem.observations.middles[outlier] + jnp.exp(log_width) * _between(next(rolls), -1, 2)
    return jnp.stack(
        [median, log_width, *_form(rolls, sketch), jnp.log(sketch.excess[outlier] * (1 + jnp.exp(log_width)))]
    )


def _shortfall(rolls: Iterator[Array], shape: Array, held: Array, sketch: Sketch) -> Array:
    """A wave on deaths that are left over. Logistic waves are near enough to show where."""
    places, width = jnp.arange(len(sketch.rate)), jnp.exp(shape[:, _WIDTH, None])
    tail = jnp.exp(-jnp.abs(places * sketch.step - shape[:, _MEDIAN, None]) / width)
    heights = jnp.where(jnp.arange(len(shape)) < held, jnp.exp(shape[:, _SIZE] - shape[:, _WIDTH]), 0)
    left = jnp.maximum(sketch.rate - heights @ (tail / (1 + tail) ** 2), 0.15 * sketch.rate)
    chances = (left / jnp.where(next(rolls) < 0.5, sketch.rate, sketch.rate**0.3)) ** 2
    running, running_chances = jnp.stack([left, chances]).cumsum(1)
    centre = (running_chances[:-1] < next(rolls) * running_chances[-1]).sum()
    reach = (jnp.exp(_between(next(rolls), 1.8, 4.2)) / sketch.step).astype(int)
    return _covering(
        rolls, left, running, jnp.maximum(centre - reach, 0), jnp.minimum(centre + reach, places[-1]), sketch
    )
