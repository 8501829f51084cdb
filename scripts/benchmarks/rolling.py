"""The rolling estimator against SciPy's optimiser, and the coverage of its intervals on simulated data."""

from typing import Any

import jax
import numpy as np
import pandas as pd
from scipy.optimize import least_squares
from scipy.signal import lfilter

import epijax
from epijax.data import Counts
from epijax.rolling import RollingFit
from epijax.rolling.estimation import LOWER_BOUNDS, starting_points
from epijax.rolling.windows import Panel, residuals

TRUTH = {"beta0": np.log(0.45), "beta1": 6.0, "kappa0": -0.02, "kappa1": -0.07}
# So large that the recovered, whom each window leaves out, barely move beta0.
POPULATION = 1e10
_SAMPLE = pd.date_range("2020-03-15", "2020-12-17")


def simulated_path(dates: pd.DatetimeIndex = _SAMPLE, population: float = POPULATION) -> pd.DataFrame:
    """Deaths and activity under TRUTH. This writes eqs. 1 to 7 afresh, in people, as a check on the library."""
    exposed, infected, dead, recovered = 60_000.0, 40_000.0, 0.0, 0.0
    rows: list[tuple[float, float]] = []
    for date in dates:
        fatality = 0.008 * (1 - 0.2 * np.clip((date - _SAMPLE[0]) / (_SAMPLE[-1] - _SAMPLE[0]), 0, 1))
        delta = 0.2 * fatality / (1 - fatality)
        activity = TRUTH["kappa0"] + TRUTH["kappa1"] * (rows[-1][0] if rows else delta * infected) / 1000
        season = 0.875 + 0.125 * np.cos(2 * np.pi * (date.day_of_year - 1) / 365)
        beta, before = np.exp(TRUTH["beta0"] + TRUTH["beta1"] * activity), dead
        for _ in range(14):
            susceptible = population - exposed - infected - recovered - dead
            exposed, infected, recovered, dead = (
                exposed + (beta * season * susceptible * infected / population - exposed / 4.87) / 14,
                infected + (exposed / 4.87 - (0.2 + delta) * infected) / 14,
                recovered + 0.2 * infected / 14,
                dead + delta * infected / 14,
            )
        rows.append((dead - before, activity))
    return pd.DataFrame(rows, dates.rename("date"), ["deaths", "activity"])


def with_errors(path: pd.DataFrame, seed: int) -> tuple[Counts, pd.Series]:
    """Add AR(1) errors of autocorrelation 0.6, with standard deviations of 60 deaths and 0.004."""
    shocks = np.random.default_rng(seed).normal(size=(len(path) + 50, 2))
    noisy = path + lfilter([0.8], [1, -0.6], shocks, axis=0)[50:] * [60, 0.004]
    table = noisy[["deaths"]].round().reset_index().assign(location="Simulated")
    return epijax.read(table, cumulative=False, population=POPULATION), noisy["activity"]


def as_published(activity: pd.Series, design: str, seed: int) -> dict[str, Any]:
    """Options of `fit` that give daily activity as it is, as monthly means, or monthly with an indicator.

    Like employment beside hours, the indicator has its own scale, and a random-walk error of 0.002 a day.
    """
    if design == "daily":
        return {"activity": activity, "activity_units": "log"}
    change = np.expm1(activity)
    options = {"activity": change.resample("MS").mean(), "activity_units": "fraction"}
    if design == "indicator":
        wander = np.cumsum(np.random.default_rng([seed, 1]).normal(0, 0.002, len(change)))
        options["indicator"] = (1.3 * change + wander).rolling(7, center=True, min_periods=1).mean()
    return options


def coverage(replications: int = 10, design: str = "daily", *, first_seed: int = 100) -> dict[str, float]:
    """Coverage of 95% intervals over all windows, and the median estimates of windows that are not flagged."""
    path, tables = simulated_path(), []
    for seed in range(first_seed, first_seed + replications):
        deaths, activity = with_errors(path, seed)
        tables.append(epijax.rolling.fit(deaths, **as_published(activity, design, seed), progress=False).estimates)
    results: dict[str, float] = {}
    for name, true in TRUTH.items():
        rows = pd.concat(tables).query("parameter == @name")
        miss, sound = (rows["estimate"] - true).abs(), rows["status"] == "ok"
        results |= {
            f"{name}_true": true,
            f"{name}_median_unflagged": rows["estimate"][sound].median(),
            f"{name}_coverage95": (miss < 1.96 * rows["std_error"]).mean(),
            f"{name}_coverage95_unflagged": (miss < 1.96 * rows["std_error"])[sound].mean(),
            f"{name}_coverage95_pooled": (miss < 1.96 * rows["std_error_pooled"]).mean(),
        }
    return {name: float(value) for name, value in {**results, "unflagged": sound.mean()}.items()}


def cost_ratios(deaths: Counts, fit: RollingFit) -> np.ndarray:
    """Each window's cost over the best that SciPy's least_squares reaches from the same starts."""
    (series,) = deaths.values()
    activity = fit.observed.set_index("date")["activity"]
    panel = Panel(series, series.population or 0, activity, 7 * fit.settings["window_weeks"], False)
    windows = panel.windows(panel.dates.get_indexer(fit.windows["start"]))

    def errors(point: jax.Array, index: int) -> jax.Array:
        return residuals(point, jax.tree.map(lambda field: jax.numpy.asarray(field)[index], windows)).ravel()

    function, jacobian = jax.jit(errors), jax.jit(jax.jacfwd(errors))
    best = [
        min(
            least_squares(function, start, jacobian, (LOWER_BOUNDS, np.inf), x_scale="jac", args=(index,)).cost
            for start in starts
            if np.isfinite(function(start, index)).all()
        )
        for index, starts in enumerate(starting_points(windows))
    ]
    return fit.windows["cost"].to_numpy() / best


def against_scipy() -> dict[str, float]:
    """On the paper's sample."""
    deaths = epijax.read("jhu", locations="US", start=_SAMPLE[0], end=_SAMPLE[-1])
    fit = epijax.rolling.fit(deaths, activity="awhi", indicator="oi-employment", progress=False)
    ratios = cost_ratios(deaths, fit)
    return {
        "worst_cost_ratio": float(ratios.max()),
        "best_cost_ratio": float(ratios.min()),
        "median_weekly_error": float(fit.summary["weekly_error"].iloc[0]),
    }


if __name__ == "__main__":
    print(pd.DataFrame({design: coverage(design=design) for design in ("daily", "monthly", "indicator")}).round(3))
    print(against_scipy())
