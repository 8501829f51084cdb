"""A location's posterior and eventual counts on one date: what a fit, a backtest and a correction share."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import jax
import numpy as np
from jaxtyping import Float

from epijax.batch.keys import location_key
from epijax.data.triangles.triangle import Triangles, latest
from epijax.nowcast import sampling
from epijax.nowcast.design import Design, design_for
from epijax.nowcast.likelihood import Priors
from epijax.nowcast.model import GRACE, Window
from epijax.nowcast.windows import window_of

_FEWEST_DATES = 4
_FEW_COUNTS = 30


@dataclass(frozen=True, eq=False)
class Nowcast:
    """One location's outcome. `eventual` is on the triangle's last dates."""

    status: str
    message: str = ""
    sites: sampling.Sites | None = None
    eventual: Float[np.ndarray, "draw date"] | None = None
    effective_share: float = np.nan


def generator(seed: int, location: str) -> np.random.Generator:
    return np.random.default_rng(np.asarray(jax.random.key_data(location_key(seed, location))))


def nowcast_of(triangles: Triangles, options: Mapping[str, Any], name: str) -> Nowcast:
    """`options` are a record's settings, in which nothing is left to the data."""
    longest, extrapolate, priors = options["max_delay"] // triangles.step, options["extrapolate"], options["priors"]
    design, standing = design_for(triangles.step, longest, priors), triangles[name]
    window = window_of(design, standing[:, : longest + 1], latest(standing), longest, triangles.step, extrapolate)
    if reason := _why_not(window):
        return Nowcast("skipped", reason)
    outcome = _drawn(design, window, priors, options["draws"], generator(options["seed"], name))
    return replace(outcome, message=" ".join(filter(None, [outcome.message, *_cautions(window, triangles.step)])))


def _drawn(design: Design, window: Window, priors: Priors, draws: int, random: np.random.Generator) -> Nowcast:
    try:
        sites, mode, share = sampling.draw_additions(design, window, priors, draws, random)
    except FloatingPointError:
        return Nowcast("failed", "The fit broke down in its arithmetic. Check the counts for impossible values.")
    if np.any(window.withdrawn):
        sites |= sampling.draw_withdrawals(design, window, priors, draws, random)
    if np.any(window.is_late):
        sites["later_share"] = random.lognormal(np.log(priors["later_share"][0]), priors["later_share"][1], draws)
    eventual = sampling.draw_eventual(design, window, sites, random)
    if mode.converged:
        return Nowcast("ok", "", sites, eventual, share)
    return Nowcast("unconverged", f"The fit had not settled after {mode.steps} steps.", sites, eventual, share)


def _why_not(window: Window) -> str:
    if (np.sum(window.seen, axis=1) > 0).sum() < _FEWEST_DATES:
        return f"Fewer than {_FEWEST_DATES} of the recent dates have a count."
    if not np.any(window.added):
        return "Nothing was counted on the recent dates, so there are no delays to learn from."
    if not (np.sum(window.seen, axis=1) > 1).any():
        return "No recent date was reported twice, so there are no delays to learn from."
    return ""


def _cautions(window: Window, step: int) -> list[str]:
    cautions = []
    if (total := int(np.sum(window.added))) < _FEW_COUNTS:
        cautions.append(f"Only {total} were counted on the recent dates, so the delays are mostly the prior's.")
    date, delay = np.nonzero(np.asarray(window.pool) < window.seen.shape[1])
    if (silence := (len(window.pool) - 1 - (date + delay).max()) * step) >= 4 and np.any(window.pending):
        effect = "may be too low" if silence >= GRACE * step else "rests on older reports"
        cautions.append(f"Nothing has been reported for {silence} days, so the nowcast {effect}.")
    if np.any(window.latest < 0):
        cautions.append("Some dates have a negative count.")
    return cautions


def with_history(reported: np.ndarray, eventual: np.ndarray, dates: int) -> np.ndarray:
    """Draws on the last `dates` dates: settled counts before those of `eventual`, NaN where a date has no count."""
    known = np.append(np.full(max(dates - len(reported), 0), np.nan), reported[-dates:])
    draws = np.tile(known, (len(eventual), 1))
    draws[:, -eventual.shape[1] :] = eventual[:, -dates:]
    return np.where(np.isnan(known), np.nan, draws)


def trailing_sums(values: np.ndarray, count: int) -> np.ndarray:
    """Sums of `count` neighbours on the last axis, which is then `count` - 1 shorter."""
    return np.lib.stride_tricks.sliding_window_view(values, count, axis=-1).sum(axis=-1)
