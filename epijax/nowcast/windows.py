"""From a triangle's standing counts to the pools that the model observes."""

import numpy as np

from epijax.data.triangles.triangle import changes, last_known
from epijax.nowcast.design import Design
from epijax.nowcast.model import GRACE, Window

# A report date with nothing new is taken for a missing one where the dates just before averaged this many.
_BUSY = 5


def _without_silent_dates(standing: np.ndarray, step: int) -> np.ndarray:
    """Blank the report dates on which nothing changed although much was due: their reports come later."""
    report = np.add.outer(np.arange(len(standing)), np.arange(standing.shape[1]))
    activity = np.bincount(report.ravel(), np.abs(changes(standing)).ravel())
    span = 7 if step == 1 else 2
    usual = np.convolve(activity, np.ones(span) / span)[: len(activity)]
    before = last_known(np.where(activity > 0, usual, np.nan))
    return np.where(((activity == 0) & (before >= _BUSY))[report], np.nan, standing)


def window_of(
    design: Design, standing: np.ndarray, reported: np.ndarray, max_delay: int, step: int, extrapolate: bool = False
) -> Window:
    """`standing` is laid out (date, delay), NaN where unknown, up to today. `reported` has each date's newest count."""
    recent = standing[-design.dates :]
    counts = np.full((design.dates, design.delays), np.nan)
    counts[-len(recent) :, : min(max_delay + 1, recent.shape[1])] = np.round(recent[:, : max_delay + 1])
    counts = _without_silent_dates(counts, step)
    delays, bins = np.arange(design.delays), len(design.bin_starts)
    # A cell is observed at the first delay from its own on that has a count.
    shown = np.minimum.accumulate(np.where(np.isnan(counts), design.delays, delays)[:, ::-1], axis=1)[:, ::-1]
    pool = np.append(design.bins, bins)[shown]
    member = pool[..., None] == np.arange(bins)
    net = np.einsum("td,tdb->tb", changes(counts), member)
    before = np.maximum(np.cumsum(net, axis=1) - net, 0)
    added = np.maximum(net, 0)
    latest = np.zeros(design.dates)
    latest[-len(recent) :] = np.nan_to_num(reported[-len(recent) :])
    is_recent = np.arange(design.dates)[::-1, None] - delays < GRACE
    is_late = extrapolate & (delays > max_delay / 2)
    return Window(
        added=added,
        withdrawn=np.minimum(added - net, before),
        standing=before,
        seen=member.any(axis=1),
        pool=pool,
        pending=(pool == bins) & (delays <= max_delay) & is_recent,
        latest=latest,
        level=np.log(0.1 * latest[-28 // step :].clip(0).mean() + 0.1),
        is_late=is_late,
        late=np.maximum(changes(counts) @ is_late, 0),
    )
