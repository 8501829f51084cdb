"""Starting points for the mode search: fresh guesses from the data, and changes to the best fits so far."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.ndimage import gaussian_filter1d, median_filter
from scipy.signal import find_peaks

from epijax.inference.modes import Modes
from epijax.trend.model import COORDINATES
from epijax.trend.search.target import NoiseModel, Problem

_MEDIAN, _WIDTH, _B, _Q, _SIZE = range(COORDINATES)


@dataclass(frozen=True)
class Starts:
    model: NoiseModel
    problem: Problem
    rng: np.random.Generator

    @cached_property
    def rate(self) -> np.ndarray:
        """A rough daily trend as a share of the total, with backlogs cut down."""
        reports = self.problem.reports
        known = reports.observed > 0
        daily = np.interp(np.arange(reports.days), reports.middles[known], (reports.counts / reports.spans)[known])
        ceiling = 5 * median_filter(gaussian_filter1d(np.maximum(daily, 0), 1), 21) + 3
        return (gaussian_filter1d(np.clip(daily, 0, ceiling), 3.5) + 0.01) / reports.total

    def visible_waves(self) -> int:
        peaks = find_peaks(np.pad(np.log(self.rate * self.problem.reports.total + 1), 1), prominence=0.5, width=10)
        return max(len(peaks[0]), 1)

    def propose(self, waves: int, modes: Modes | None, fewer: Modes | None, count: int) -> np.ndarray:
        """`count` points. `fewer` are fits with fewer waves, to be given more."""
        noises = self.model.guess_noise(self.rng, count, self.problem)
        points = []
        for index, noise in enumerate(noises):
            if modes is not None and self.rng.random() > 0.2:
                shape, noise = self._changed(modes, noise, keep=index == 0)
            elif fewer is not None and self.rng.random() > 0.25:
                shape, noise = self._parent(fewer)
                while len(shape) < waves:
                    shape = self._with_another(shape)
            else:
                shape = self._fresh(waves)
            points.append(np.concatenate([shape.ravel(), noise]))
        return np.array(points)

    def _rank(self, modes: Modes) -> int:
        return int(len(modes.points) * self.rng.random() ** 2.5)

    def _parent(self, modes: Modes, rank: int | None = None) -> tuple[np.ndarray, np.ndarray]:
        point = modes.points[self._rank(modes) if rank is None else rank].copy()
        return point[: -self.model.noise_size].reshape(-1, COORDINATES), point[-self.model.noise_size :]

    def _shaken(self, modes: Modes) -> tuple[np.ndarray, np.ndarray]:
        """A step of several standard errors, to get over the bumps that single days make."""
        rank = self._rank(modes)
        shape, noise = self._parent(modes, rank)
        factor = np.linalg.cholesky(modes.curvatures[rank, : shape.size, : shape.size])
        step = np.linalg.solve(factor.T, self.rng.uniform(2, 7) * self.rng.standard_normal(shape.size))
        step = step.reshape(shape.shape)
        step[:, _Q] /= 4
        return shape + step / np.maximum(np.abs(step[:, _WIDTH:]).max(1, keepdims=True), 1), noise

    def _changed(self, modes: Modes, new_noise: np.ndarray, *, keep: bool) -> tuple[np.ndarray, np.ndarray]:
        rng = self.rng
        if keep:
            return self._parent(modes, 0)
        if rng.random() < 0.2:
            return self._shaken(modes)
        shape, noise = self._parent(modes)
        one, kind = int(rng.integers(len(shape))), rng.random()
        if kind < 0.35 and len(shape) > 1:
            shape = self._with_another(self._without(shape, one))
        elif kind < 0.45 and len(shape) > 1:
            shape = np.concatenate([shape[: max(one, 1)], self._parent(modes)[0][max(one, 1) :]])
        elif kind < 0.65:
            shape[one, [_B, _Q]] = self._form()
        elif kind < 0.85:
            # Move the day on which the wave starts, and hold its median.
            a = np.exp(shape[one, _WIDTH] + shape[one, _B])
            shape[one, _B] += np.log(np.clip(1 + rng.normal() * rng.choice([2, 6, 15]) / a, 0.3, 3))
            shape[one, _Q] += 0.5 * rng.normal()
        else:
            noise = new_noise
        return shape, new_noise if rng.random() < 0.15 else noise

    def _form(self) -> tuple[float, float]:
        log_q = self.model.typical_log_q(self.problem.priors) + self.rng.uniform(-1, 0.5)
        return self.rng.uniform(np.log(1.5), np.log(12)), log_q

    def _covering(self, first: int, mass: np.ndarray) -> list[float]:
        """A wave with the quartiles and the size of `mass`, which starts on day `first`."""
        lower, median, upper = first + np.searchsorted(np.cumsum(mass), mass.sum() * np.array([0.25, 0.5, 0.75]))
        width, size = max((upper - lower) / 2.2, 1.5), mass.sum()
        if first + len(mass) == len(self.rate):
            unfinished = mass[-1] / mass.max() * self.rng.random()
            median, width, size = (
                median + 2 * width * unfinished,
                width * (1 + unfinished / 2),
                size * (1 + unfinished),
            )
        return [median, np.log(width), *self._form(), np.log(size)]

    def _spike(self) -> list[float]:
        """A brief wave on an outlier, which under Gaussian noise can be the best use of one."""
        reports = self.problem.reports
        usual = np.interp(reports.middles, np.arange(len(self.rate)), self.rate) * reports.spans
        excess = np.maximum(reports.counts / reports.total - usual, 1e-9)
        report = self.rng.choice(len(excess), p=excess**2 / (excess**2).sum())
        width = np.exp(self.rng.uniform(-1.5, 1))
        median = reports.middles[report] + width * self.rng.uniform(-1, 2)
        return [median, np.log(width), *self._form(), np.log(excess[report] * (1 + width))]

    def _fresh(self, waves: int) -> np.ndarray:
        days = len(self.rate)
        # Cuts fall at troughs, anywhere, or where the deaths are, so that both quiet and busy months get waves.
        depth = gaussian_filter1d(self.rate, 20) / self.rate
        chances = (depth**3, np.ones(days), self.rate)[self.rng.integers(3)][1:]
        cuts = np.sort(1 + self.rng.choice(days - 1, waves - 1, replace=False, p=chances / chances.sum()))
        return np.array([self._covering(*part) for part in zip([0, *cuts], np.split(self.rate, cuts), strict=True)])

    def _without(self, shape: np.ndarray, one: int) -> np.ndarray:
        """Drop a wave, or merge it into a neighbour."""
        shape = shape[np.argsort(shape[:, _MEDIAN])]
        if self.rng.random() < 0.5:
            pair = [one, one - 1 if one == len(shape) - 1 or (one and self.rng.random() < 0.5) else one + 1]
            sizes = np.exp(shape[pair, _SIZE])
            median = np.average(shape[pair, _MEDIAN], weights=sizes)
            spreads = np.exp(2 * shape[pair, _WIDTH]) + (shape[pair, _MEDIAN] - median) ** 2 / 3.3
            merged = median, np.log(np.average(spreads, weights=sizes)) / 2, np.log(sizes.sum())
            shape[pair[1], [_MEDIAN, _WIDTH, _SIZE]] = merged
        return np.delete(shape, one, axis=0)

    def _with_another(self, shape: np.ndarray) -> np.ndarray:
        """Add a wave on a spike, split one in two, or add one where the rest fall short."""
        rng = self.rng
        if rng.random() < 0.12:
            return np.concatenate([shape, [self._spike()]])
        if rng.random() < 0.4:
            one, share = rng.integers(len(shape)), rng.uniform(0.15, 0.85)
            halves = np.tile(shape[one], (2, 1))
            halves[:, _MEDIAN] += np.exp(shape[one, _WIDTH]) * rng.uniform(1, 3) * np.array([share - 1, share])
            halves[:, _WIDTH] -= rng.uniform(0, 0.6, 2)
            halves[:, _SIZE] += np.log([share, 1 - share])
            halves[rng.integers(2), [_B, _Q]] = self._form()
            return np.concatenate([np.delete(shape, one, axis=0), halves])
        # Logistic waves are near enough to show where deaths are left over.
        width = np.exp(shape[:, _WIDTH, None])
        position = np.clip((np.arange(len(self.rate)) - shape[:, _MEDIAN, None]) / width, -50, 50)
        fitted = (np.exp(shape[:, _SIZE, None]) / (4 * width * np.cosh(position / 2) ** 2)).sum(0)
        left = np.maximum(self.rate - fitted, 0.15 * self.rate)
        chances = (left / self.rate ** rng.choice([0.3, 1])) ** 2
        centre, reach = rng.choice(len(left), p=chances / chances.sum()), int(np.exp(rng.uniform(1.8, 4.2)))
        first = max(centre - reach, 0)
        return np.concatenate([shape, [self._covering(first, left[first : centre + reach])]])
