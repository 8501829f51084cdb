"""Simulation-based calibration of the default trend's sampler (Talts and others, 2018).

Epidemics are drawn from the prior and fitted. If the sampler is right, the truth's rank among the draws is uniform.
The factor that ties the waves to the data is switched off, since no prior draw can obey it.

Usage: python scripts/trend_calibration.py [--epidemics N]
"""

import argparse
from typing import Any

import jax
import numpy as np
import pandas as pd
from numpyro.infer import Predictive
from scipy import stats

import epijax

DATES = pd.date_range("2021-01-01", periods=60)
LEVEL, LOG_SIZE = 100, (0.5, 0.7)
PRIORS = {
    **{"median": (30, 10), "log_width": (2.8, 0.2), "log_b": (2.1, 0.2)},
    **{"dispersion": (-1.6, 0.6), "waves_misfit": 1e6},
}


def fitted(deaths: np.ndarray, seed: int) -> Any:
    counts = epijax.read(pd.DataFrame({"date": DATES, "deaths": deaths}), cumulative=False)
    # A wave's size is a share of the total, so its prior must move to stay the same in deaths.
    log_size = (LOG_SIZE[0] + np.log(LEVEL * len(DATES) / deaths.sum()), LOG_SIZE[1])
    return epijax.trend.fit(
        counts, waves=1, threshold=1, priors={**PRIORS, "log_size": log_size}, seed=seed, progress=False
    )


def quantities(fit: Any) -> pd.DataFrame:
    curves, sites = fit.draws(), fit.samples()
    return pd.DataFrame(
        {
            "growth, last day": curves["growth"][..., -1].to_numpy().ravel(),
            "growth, day 20": curves["growth"][..., 20].to_numpy().ravel(),
            "trend, last day": curves["daily"][..., -1].to_numpy().ravel(),
            "trend, day 20": curves["daily"][..., 20].to_numpy().ravel(),
            "ripple_scale": sites["ripple_scale"],
            "larger dispersion": np.max(sites["dispersion"], axis=1),
            "wave's median": sites["median"][:, 0],
            "a weekday contrast": sites["weekday_steps"][:, 0, 0],
        }
    )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--epidemics", type=int, default=100)
    epidemics = parser.parse_args().epidemics
    template = fitted(np.full(len(DATES), LEVEL), 0)
    prior = Predictive(template.model(), num_samples=max(4 * epidemics, 64))
    drawn = jax.device_get(jax.jit(lambda key: prior(key, observed=False))(jax.random.key(0)))
    truths = quantities(template.with_samples(drawn))
    # Choosing on the data alone keeps ranks uniform. Zeros and revisions would be pooled before the fit.
    usable = np.flatnonzero(((drawn["reports"] > 0) & (drawn["reports"] < 1e6)).all(axis=1))[:epidemics]
    ranks = pd.DataFrame([(quantities(fitted(drawn["reports"][i], int(i))) < truths.loc[i]).mean() for i in usable])
    table = {
        "mean rank": ranks.mean(),
        "inside 50%": ((ranks - 0.5).abs() < 0.25).mean(),
        "inside 90%": ((ranks - 0.5).abs() < 0.45).mean(),
        "p of uniform": ranks.apply(lambda rank: stats.kstest(rank, "uniform").pvalue),
    }
    print(f"{len(ranks)} simulated epidemics\n{pd.DataFrame(table).round(3)}")


if __name__ == "__main__":
    main()
