"""The families' draws as the tables of a run."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np
import pandas as pd
import xarray as xr
from scipy.special import softmax

from epijax.delay.model import daily_chances
from epijax.dynamics.renewal import LONGEST_DAYS
from epijax.results.record import Record

AVERAGE = "average"
_NEGLECTED_TAIL, _MOST_DRAWN = 1e-3, 400
_FEW_PAIRS, _VAGUE = 30, 2.0
Sites = Mapping[str, np.ndarray]


def completed(run: Record, sites: Mapping[str, Sites], evidences: Mapping[str, float]) -> Record:
    """`run` with what follows from each family's draws, laid out (chain, draw). The average weighs them by evidence."""
    weights = dict(zip(sites, softmax(np.nan_to_num([evidences[family] for family in sites])), strict=True))
    posteriors = {family: _posterior(own) for family, own in sites.items()}
    draws = {family: posterior.to_dataframe().assign(family=family) for family, posterior in posteriors.items()}
    pooled = pd.concat(rows.head(round(weights[family] * len(rows))) for family, rows in draws.items())
    summary = pd.DataFrame(
        {"family": family, "weight": weights.get(family, 1.0), **_moments(rows), "log_evidence": evidences.get(family)}
        for family, rows in {AVERAGE: pooled, **draws}.items()
    )
    delay = _by_day(pooled)
    details = {**run.details, "mean_uncertainty": float(pooled["mean"].std())}
    warnings = (*details["reading_warnings"], *_cautions(summary.iloc[0], delay, run.tables["pairs"]))
    tables = {**run.tables, "summary": summary, "delay": delay}
    return replace(run, details=details, warnings=warnings, tables=tables, posteriors=posteriors)


def _posterior(sites: Sites) -> xr.Dataset:
    draws = {**sites, "mean": np.exp(sites["log_mean"]), "sd": np.exp(sites["log_mean"] + sites["log_variation"])}
    posterior = xr.Dataset({name: (("chain", "draw"), values) for name, values in draws.items()})
    return posterior.assign_coords({axis: np.arange(size) for axis, size in posterior.sizes.items()})


def _moments(draws: pd.DataFrame) -> dict[str, float]:
    logs, levels = draws[["mean", "sd"]].apply(np.log), {"": 0.5, "_lower90": 0.05, "_upper90": 0.95}
    return {name + end: np.exp(logs[name].quantile(level)) for name in logs.columns for end, level in levels.items()}


def _by_day(draws: pd.DataFrame) -> pd.DataFrame:
    """The posterior mean of each day's chance, with its 90% band, up to where next to none is left."""
    few = draws.iloc[:: max(len(draws) // _MOST_DRAWN, 1)].groupby("family")
    sites = ((str(family), rows["log_mean"].to_numpy(), rows["log_variation"].to_numpy()) for family, rows in few)
    chances = np.concatenate([daily_chances(*each, LONGEST_DAYS + 1) for each in sites])
    totals = chances.mean(0).cumsum()
    chances = chances[:, : np.searchsorted(totals, (1 - _NEGLECTED_TAIL) * totals[-1]) + 1]
    lower, upper = np.quantile(chances, [0.05, 0.95], axis=0)
    return pd.DataFrame(
        {"day": np.arange(len(lower)), "pmf": chances.sum(0) / chances.sum(), "lower90": lower, "upper90": upper}
    )


def implied(delay: pd.DataFrame, pairs: pd.DataFrame) -> np.ndarray:
    """The share of the listed pairs that the estimate puts at each delay."""
    seen = delay["pmf"].to_numpy() * (delay["day"].to_numpy() <= pairs[["window"]].to_numpy())
    return (seen / seen.sum(1, keepdims=True)).mean(0)


def _cautions(average: pd.Series, delay: pd.DataFrame, pairs: pd.DataFrame) -> list[str]:
    expected = implied(delay, pairs)
    gaps = np.bincount(pairs["delay"], minlength=len(expected))[: len(expected)] / len(pairs) - expected
    worst = np.abs(gaps).argmax()
    cautions = {
        f"No family fits the list, in which {gaps[worst] + expected[worst]:.0%} of the delays are of {worst} days, "
        f"against {expected[worst]:.0%}. If such dates were filled in by a rule, leave them out.": (
            abs(gaps[worst]) > 0.1 + 2 / np.sqrt(len(pairs))
        ),
        f"With {len(pairs)} pairs, the priors weigh on the result.": len(pairs) < _FEW_PAIRS,
        "The mean is uncertain by over a factor of two, as too few of the longer delays can have ended. Fit it again "
        "later, or give a published mean in priors=.": average["mean_upper90"] > _VAGUE * average["mean_lower90"],
    }
    return [text for text, holds in cautions.items() if holds]
