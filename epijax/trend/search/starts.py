"""Starting points for the mode search: fresh guesses from the data, and changes to the best fits so far.

A `shape` is the waves of one point, shaped (wave, coordinate).
"""

from collections.abc import Mapping
from typing import Any

import numpy as np
import scipy
from scipy.ndimage import gaussian_filter1d, median_filter
from scipy.special import logit

from epijax.inference.modes import Mode
from epijax.trend import gaussian
from epijax.trend.model import COORDINATES
from epijax.trend.observations import Observations
from epijax.trend.search.target import NOISE_COORDINATES

_MEDIAN, _WIDTH, _B, _Q, _SIZE = range(COORDINATES)


class Starts:
    """Makes up points from a rough view of the data. `rate` is a daily trend, as a share of the total."""

    def __init__(self, rng: np.random.Generator, observations: Observations, priors: Mapping[str, Any]) -> None:
        self.rng, self.observations, self.log_q = rng, observations, np.log(priors["q"][0] / priors["q"][1])
        self.days, total, known = np.arange(observations.days), observations.total, observations.observed > 0
        daily = np.interp(self.days, observations.middles[known], (observations.counts / observations.spans)[known])
        # Backlogs are cut down.
        ceiling = 5 * median_filter(gaussian_filter1d(np.maximum(daily, 0), 1), 21) + 3
        self.rate = (gaussian_filter1d(np.clip(daily, 0, ceiling), 3.5) + 0.01) / total
        # Cuts fall at troughs, anywhere, or where the deaths are, so that both quiet and busy months get waves.
        self.cuts = (gaussian_filter1d(self.rate, 20) / self.rate) ** 3, self.rate**0, self.rate
        usual = np.interp(observations.middles, self.days, self.rate) * observations.spans
        self.excess = np.maximum(observations.counts / total - usual, 1e-9)
        # Percentiles of the steps between observations, as coordinates, with a last one just above the floor.
        counts, (low, high) = observations.counts[known], gaussian.sigma_range(observations, priors)
        sigmas = np.append(np.percentile(np.abs(np.diff(counts)), range(101)) / total + 2 * low, 1.1 * low)
        self.sigmas, self.share_of_zeros = (
            logit(np.clip((sigmas - low) / (high - low), 1e-7, 0.9)),
            np.mean(counts == 0),
        )

    def visible_waves(self) -> int:
        heights = np.pad(np.log(self.rate * self.observations.total + 1), 1)
        return max(len(scipy.signal.find_peaks(heights, prominence=0.5, width=10)[0]), 1)

    def propose(self, waves: int, modes: list[Mode], fewer: list[Mode]) -> np.ndarray:
        """A change to one of `modes`, a fit with `fewer` waves given more, or a guess."""
        if modes and self.rng.random() > 0.2:
            noise, shape = self._changed(modes)
        elif fewer and self.rng.random() > 0.25:
            noise, shape = _parts(self._good(fewer).point)
        else:
            noise, shape = self._noise(), self._fresh(waves)
        while len(shape) < waves:
            shape = self._with_another(shape)
        return np.append(noise, shape)

    def _good(self, modes: list[Mode]) -> Mode:
        return modes[int(self.rng.random() ** 2.5 * len(modes))]

    def _drawn(self, chances: np.ndarray, count: int | None = None) -> Any:
        return self.rng.choice(len(chances), count, p=chances / chances.sum())

    def _noise(self) -> np.ndarray:
        # Where many days have no deaths, a calm regime made of those days alone is a mode of its own.
        calm = -1 if self.rng.random() < self.share_of_zeros else self.rng.integers(10, 71)
        sigmas = self.sigmas[[calm, self.rng.integers(80, 99)]]
        return np.array([*sigmas, self.rng.uniform(1.5, 4), self.rng.uniform(0, 3)])

    def _form(self) -> tuple[float, float]:
        """log b and log q, about which the data say little."""
        return self.rng.uniform(0.4, 2.5), self.log_q + self.rng.uniform(-1, 0.5)

    def _changed(self, modes: list[Mode]) -> tuple[np.ndarray, np.ndarray]:
        """The noise and the shape of one of the modes, changed. It may be left with a wave fewer."""
        rng, parent = self.rng, self._good(modes)
        noise, shape = _parts(parent.point)
        if rng.random() < 0.2:
            # A step of several standard errors gets over the bumps that single days make.
            step = _parts(parent.root @ rng.standard_normal(len(parent.point)))[1] * rng.uniform(2, 7)
            step[:, _Q] /= 4
            return noise, shape + step / np.maximum(np.abs(step[:, _WIDTH:]).max(1, keepdims=True), 1)
        kind, one = rng.random(), int(rng.integers(len(shape)))
        if kind < 0.35 and len(shape) > 1:
            shape = self._without(shape, one)
        elif kind < 0.45 and len(shape) > 1:
            shape[max(one, 1) :] = _parts(self._good(modes).point)[1][max(one, 1) :]
        elif kind < 0.65:
            shape[one, [_B, _Q]] = self._form()
        elif kind < 0.85:
            # Move the day on which the wave starts, and hold its median.
            days, a = rng.normal(0, rng.choice([2, 6, 15])), np.exp(shape[one, _WIDTH] + shape[one, _B])
            shape[one, [_B, _Q]] += np.log(np.clip(1 + days / a, 0.3, 3)), rng.normal(0, 0.5)
        return self._noise() if kind >= 0.85 or rng.random() < 0.15 else noise, shape

    def _without(self, shape: np.ndarray, one: int) -> np.ndarray:
        """Drop a wave, or merge it into a neighbour. The waves are in time order."""
        if self.rng.random() < 0.5:
            other = one - 1 if one == len(shape) - 1 or (one > 0 and self.rng.random() < 0.5) else one + 1
            medians, log_widths, _, _, log_sizes = shape[[one, other]].T
            sizes = np.exp(log_sizes)
            median = sizes @ medians / sizes.sum()
            spread = sizes @ (np.exp(2 * log_widths) + (medians - median) ** 2 / 3.3) / sizes.sum()
            shape[other, [_MEDIAN, _WIDTH, _SIZE]] = median, np.log(spread) / 2, np.log(sizes.sum())
        return np.delete(shape, one, axis=0)

    def _covering(self, rate: np.ndarray, first: int, last: int) -> list[float]:
        """A wave with the quartiles and the size of `rate` from day `first` to `last`."""
        running = rate[first : last + 1].cumsum()
        lower, median, upper = first + np.searchsorted(running, running[-1] * np.array([0.25, 0.5, 0.75]))
        width = max((upper - lower) / 2.2, 1.5)
        unfinished = self.rng.random() * rate[-1] / rate[first:].max() if last >= len(rate) - 1 else 0
        log_width, log_size = np.log(width * (1 + unfinished / 2)), np.log(running[-1] * (1 + unfinished))
        return [median + 2 * width * unfinished, log_width, *self._form(), log_size]

    def _fresh(self, waves: int) -> np.ndarray:
        """A wave for each part of the sample, cut at random."""
        cuts = np.sort(self._drawn(self.cuts[self.rng.integers(3)][:-1], waves - 1))
        parts = zip([0, *(cuts + 1)], [*cuts, len(self.rate) - 1], strict=True)
        return np.array([self._covering(self.rate, min(first, last), last) for first, last in parts])

    def _with_another(self, shape: np.ndarray) -> np.ndarray:
        """Add a wave on a spike, split one in two, or add one where the rest fall short."""
        rng, kind = self.rng, self.rng.random()
        if kind > 0.35:
            return np.vstack([shape, self._spike() if kind < 0.47 else self._shortfall(shape)])
        one, share = rng.integers(len(shape)), rng.uniform(0.15, 0.85)
        halves = shape[[one, one]]
        halves[:, _MEDIAN] += np.exp(shape[one, _WIDTH]) * rng.uniform(1, 3) * np.array([share - 1, share])
        halves[:, _WIDTH] -= 0.6 * rng.random(2)
        halves[rng.integers(2), [_B, _Q]] = self._form()
        halves[:, _SIZE] += np.log([share, 1 - share])
        return np.vstack([np.delete(shape, one, axis=0), halves])

    def _spike(self) -> list[float]:
        """A brief wave on an outlier, which under Gaussian noise can be the best use of one."""
        outlier, log_width = self._drawn(self.excess**2), self.rng.uniform(-1.5, 1)
        median = self.observations.middles[outlier] + np.exp(log_width) * self.rng.uniform(-1, 2)
        return [median, log_width, *self._form(), np.log(self.excess[outlier] * (1 + np.exp(log_width)))]

    def _shortfall(self, shape: np.ndarray) -> list[float]:
        """A wave on deaths that are left over. Logistic waves are near enough to show where."""
        tail = np.exp(-np.abs(self.days - shape[:, _MEDIAN, None]) / np.exp(shape[:, _WIDTH, None]))
        heights = np.exp(shape[:, _SIZE] - shape[:, _WIDTH])
        left = np.fmax(self.rate - heights @ (tail / (1 + tail) ** 2), 0.15 * self.rate)
        centre = self._drawn((left / self.rate ** (1 if self.rng.random() < 0.5 else 0.3)) ** 2)
        reach = int(np.exp(self.rng.uniform(1.8, 4.2)))
        return self._covering(left, max(centre - reach, 0), centre + reach)


def _parts(point: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Its noise, and a copy of its shape."""
    return point[:NOISE_COORDINATES], point[NOISE_COORDINATES:].reshape(-1, COORDINATES).copy()
