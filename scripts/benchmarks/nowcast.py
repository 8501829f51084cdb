"""The nowcast's accuracy on simulations and on real data, its agreement with NUTS, and its speed."""

import os
import tempfile
import time
from dataclasses import replace
from pathlib import Path
from typing import Any

import jax
import numpy as np
import pandas as pd
from numpyro.infer import MCMC, NUTS, init_to_value

from epijax import nowcast, trend
from epijax.cli import main

TODAY = "2021-06-30"
SIMULATIONS: dict[str, dict[str, Any]] = {
    "daily": {},
    "daily, few": {"final": 20, "growth": 0.01},
    "daily, many": {"final": 5000, "growth": -0.02},
    "daily, slowing": {"slowing": 0.04},
    "weekly": {"weekly": True, "days": 280, "growth": 0.002, "mean_delay": 10, "final": 50},
    "weekly, many": {"weekly": True, "days": 280, "growth": 0.002, "mean_delay": 14, "final": 500},
    "weekly, slowing": {"weekly": True, "days": 280, "growth": 0.002, "mean_delay": 14, "slowing": 0.01},
}


def _data(*parts: str) -> Path:
    return Path(os.environ["EPIJAX_DATA"], *parts)


def coverage(locations: int = 80, seed: int = 11) -> dict[str, float]:
    """How often 90% intervals hold the eventual count of the last seven days, or two weeks, and of their sum."""
    figures = {}
    for label, options in SIMULATIONS.items():
        whole = nowcast.simulate(locations=locations, complete=True, seed=seed, **options)
        fit = nowcast.fit(whole, as_of=TODAY, draws=400, progress=False)
        inside = []
        for name, series in whole.reported().items():
            draws = fit.eventual(name).iloc[:, -(7 if whole.step == 1 else 2) :]
            truth = pd.Series(series.new, series.dates)[draws.columns].to_numpy()
            lower, upper = np.quantile(np.c_[draws, draws.sum(axis=1)], [0.05, 0.95], axis=0)
            inside.append((lower <= (both := np.append(truth, truth.sum()))) & (both <= upper))
        figures[label] = float(np.mean(np.array(inside)[:, :-1]))
        figures[f"{label}: sum"] = float(np.mean(np.array(inside)[:, -1]))
    return figures


def _backtested(result: nowcast.NowcastBacktest) -> dict[str, float]:
    scores = dict(list(result.scores.groupby("model")))
    own = scores["nowcast"]
    ratio = own["wis"].mean() / scores["reported"]["wis"].mean()
    return {"nowcasts": len(own), "wis_ratio": ratio, **own[["coverage50", "coverage95"]].mean().to_dict()}


def flu() -> dict[str, float]:
    """The newest week of US flu admissions in every third location, every other week of the 2023-24 season."""
    triangles = nowcast.read(_data("flusight", "2023-24", "time-series.csv.gz"))
    triangles = replace(triangles, standing=dict(list(triangles.items())[::3]))
    return _backtested(nowcast.backtest(triangles, first="2023-11-15", every=14, days_back=0, progress=False))


def ebola() -> dict[str, float]:
    """The last seven days of a line list, by onset."""
    path = _data("classic", "ebola_sierraleone_2014.csv.gz")
    return _backtested(nowcast.backtest(path, first="2014-08-15", last="2015-03-31", days_back=6, progress=False))


def latest_r(epidemics: int = 12) -> dict[str, float]:
    """The trend's last R on epidemics that grow by 4% a day, with the nowcast and, for two of them, without."""
    triangles = nowcast.simulate(locations=epidemics, growth=0.04, seed=11)
    raw = replace(triangles, standing=dict(list(triangles.items())[:2])).reported()
    figures = {"truth": (truth := (1 + 0.04 * 2**2 / 5) ** (5 / 2) ** 2)}
    for label, data in (("corrected", triangles), ("raw", raw)):
        curves = trend.fit(data, generation_interval=(5, 2), workers=1, progress=False).curves
        last = curves[curves["quantity"] == "R"].groupby("location").tail(1)
        figures[f"{label}: median"] = float(last["median"].median())
        figures[f"{label}: above 1"] = float((last["median"] > 1).mean())
        figures[f"{label}: 95% covers"] = float(((last["lower95"] < truth) & (truth < last["upper95"])).mean())
    return figures


def against_nuts() -> dict[str, float]:
    """The last simulated week by NUTS on the NumPyro model, beside Laplace's approximation."""
    fit = nowcast.fit(nowcast.simulate(**SIMULATIONS["weekly"]), progress=False)
    start = init_to_value(values={name: values[0] for name, values in fit.samples().items()})
    kernel = NUTS(fit.model(), init_strategy=start, max_tree_depth=8)
    chain = MCMC(kernel, num_warmup=300, num_samples=600, progress_bar=False)
    chain.run(jax.random.key(0))
    return {
        f"{method} {column}": float(result.summary[column].item())
        for method, result in (("laplace", fit), ("nuts", fit.with_samples(chain)))
        for column in ("lower95", "eventual", "upper95")
    }


def germany_one_day() -> dict[str, float]:
    """The command on all 23 strata, with its report."""
    began = time.perf_counter()
    with tempfile.TemporaryDirectory() as folder:
        path = _data("nowcast-de", "reporting-triangle.csv.gz")
        status = main(["nowcast", str(path), "--as-of", "2022-02-01", "--sum-days", "7", "--out", folder])
    return {"status": status, "seconds after imports": time.perf_counter() - began}
