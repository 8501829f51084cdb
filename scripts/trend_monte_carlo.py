"""Score the trend and its comparators on simulated SEIHRD epidemics (the paper's sections 5 and 8).

Usage: python scripts/trend_monte_carlo.py [--epidemics N] [--noise counts|gaussian]
"""

import argparse
from collections.abc import Callable

import numpy as np
import pandas as pd
from benchmarks import trend_accuracy
from scipy import stats

import epijax
from epijax.data import Counts
from epijax.dynamics import SEIHRD
from epijax.trend import hp_filter, local_linear_trend, monotone_function

COMPARATORS: dict[str, Callable[[pd.Series], np.ndarray]] = {
    "HP filter": hp_filter,
    "local linear": local_linear_trend,
    "monotone": monotone_function,
}
WINDOW = 7


def growth_of(daily: np.ndarray) -> np.ndarray:
    # A filter can dip to zero or below; the floor keeps those days from dominating its error.
    return np.gradient(np.log(np.maximum(daily, 0.5)))


def cori(deaths: pd.Series) -> pd.DataFrame:
    """EpiEstim's R(t) with the true generation interval, moved back by the true mean delay and half its window."""
    latent, infectious = stats.expon(scale=1 / SEIHRD.sigma), stats.expon(scale=1 / SEIHRD.gamma)
    edges = np.array([0, 0, *np.arange(1.5, 40)])
    cdf = (SEIHRD.sigma * infectious.cdf(edges) - SEIHRD.gamma * latent.cdf(edges)) / (SEIHRD.sigma - SEIHRD.gamma)
    table = trend_accuracy.cori(deaths, np.diff(cdf) / cdf[-1])
    return table.shift(-round(1 / SEIHRD.sigma + 1 / SEIHRD.gamma + 1 / SEIHRD.zeta + WINDOW // 2), freq="D")


def score(design: str, epidemics: int, noise: str) -> None:
    simulations = [epijax.trend.simulate(design, seed=seed) for seed in range(epidemics)]
    counts = Counts({name: series for one in simulations for name, series in one.counts.items()}, "deaths", {})
    fit = epijax.trend.fit(counts, noise=noise)
    errors, reproduction = [], []
    for (name, series), simulation in zip(counts.items(), simulations, strict=True):
        curves = fit.curves[fit.curves["location"] == name].set_index(["quantity", "date"])
        truth = simulation.truth.set_index("date").reindex(curves.loc["growth"].index)
        deaths = pd.Series(series.new, series.dates)
        # The comparators get the same days for every epidemic, which start a little before the trend's.
        sample = deaths[simulation.truth.loc[simulation.truth["day"] >= -3, "date"]]
        growth = {key: pd.Series(growth_of(method(sample)), sample.index) for key, method in COMPARATORS.items()}
        table = pd.DataFrame({"trend": curves.loc["growth", "median"], **growth}).reindex(truth.index)
        period = np.where(np.arange(len(truth)) < 30, "first 30 days", "after")
        errors.append(table.sub(truth["growth"], axis=0).dropna().join(pd.Series(period, truth.index, name="period")))
        estimates = {"trend": curves.loc["R_seihrd"], "EpiEstim": cori(deaths)}
        shared = estimates["trend"]["median"].dropna().index.intersection(estimates["EpiEstim"].dropna().index)
        for method, rows in estimates.items():
            rows, true = rows.loc[shared], truth["R"][shared]
            covers = (rows["lower95"] <= true) & (true <= rows["upper95"])
            scores = {"mean error": (rows["median"] - true).abs(), "95% band covers": covers}
            reproduction.append(pd.DataFrame({"method": method, **scores, "width": rows["upper95"] - rows["lower95"]}))

    print(f"\nDesign {design!r}: {epidemics} simulated epidemics, {(fit.summary['status'] == 'ok').sum()} converged")
    print("Root mean square error of the growth rate, in points")
    print((100 * pd.concat(errors).groupby("period", sort=False).agg(lambda gap: (gap**2).mean() ** 0.5)).round(2))
    print("R(t) against the true R(t)")
    print(pd.concat(reproduction).groupby("method", sort=False).mean().round(3))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--epidemics", type=int, default=20)
    parser.add_argument("--noise", default="counts")
    parser.add_argument("--designs", nargs="+", default=["slow", "fast", "messy"])
    arguments = parser.parse_args()
    for design in arguments.designs:
        score(design, arguments.epidemics, arguments.noise)


if __name__ == "__main__":
    main()
