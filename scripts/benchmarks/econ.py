"""Speed, convergence and accuracy of the Econ-SAIRD fit. Most need the public data."""

import json
import subprocess
import sys
import time
from typing import Any

import numpy as np

from epijax import econ
from epijax.econ import priors
from epijax.econ.estimation.posterior import Posterior
from epijax.econ.specification import specify

BACKTEST_DATES = ("2020-06-17", "2020-07-15", "2020-08-12")
# A fresh process with no compilation cache, so that imports and compiling are timed and the peak memory is its own.
_COLD = """
import json, resource, sys, time
began = time.perf_counter()
import jax
jax.config.update("jax_enable_compilation_cache", False)
from epijax import econ
fit = econ.fit(econ.read(), progress=False)
peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * (1 if sys.platform == "darwin" else 1024)
figures = {"seconds": time.perf_counter() - began, "cpu_seconds": time.process_time(), "gigabytes": peak / 1e9}
print(json.dumps(figures | {"converged": float(fit.summary["status"].item() == "ok")}))
"""


def cold_fit() -> dict[str, float]:
    """The default fit of 990 US counties with its uncertainty, from cold; reading the files is included."""
    return json.loads(subprocess.check_output([sys.executable, "-c", _COLD]))


def _gradient_milliseconds(counties: int) -> float:
    chosen = specify()
    posterior = Posterior(*chosen.arguments(econ.simulate(counties=counties).panel), chosen.priors)
    times = []
    for _ in range(15):
        began = time.perf_counter()
        posterior.value_and_gradient(posterior.start, posterior.scale_centres)
        times.append(time.perf_counter() - began)
    return 1e3 * float(np.median(times))


def gradient() -> dict[str, float]:
    """One gradient of the log posterior over 152 days, with all four series observed."""
    small, full, large = map(_gradient_milliseconds, (99, 990, 9900))
    return {
        "milliseconds": full,
        "time_ratio_from_99_to_990_counties": full / small,
        "time_ratio_from_990_to_9900_counties": large / full,
    }


def convergence() -> dict[str, float]:
    """Posterior standard deviations left to the mode, from one state to 2,424 counties; under 0.5 is converged."""
    samples: dict[str, dict[str, Any]] = {state: {"locations": [state]} for state in ("Florida", "Texas", "Ohio")}
    samples |= {"New York and Florida": {"locations": ["New York", "Florida"]}, "990": {}}
    samples |= {"10,000 or more": {"min_population": 10_000}}
    fits = ((name, econ.fit(econ.read(**options), draws=10, progress=False)) for name, options in samples.items())
    return {name: fit.summary["distance"].item() for name, fit in fits}


def backtest() -> dict[str, float]:
    """Four-week state totals: mean error over that of carrying the last week forward, and coverage at 90%."""
    scores, figures = econ.backtest(BACKTEST_DATES, progress=False), {}
    for series, every in scores.groupby("series"):
        for label, rows in [*((f"{date:%m-%d}", rows) for date, rows in every.groupby("origin")), ("all", every)]:
            figures[f"{series}_{label}_error_ratio"] = rows["absolute_error"].mean() / rows["flat_error"].mean()
            figures[f"{series}_{label}_coverage90"] = rows["coverage90"].mean()
    return figures


def halves() -> dict[str, float]:
    """Fits to alternate states in alphabetical order: the share of estimates within two combined standard errors.

    What is assumed is fixed here, as doubt that both halves share would flatter their agreement.
    """
    states = sorted(set(econ.read().counties["state"]))
    fixed = {name: priors.PRIORS[name].median for name in priors.ASSUMED}
    fits = (econ.fit(econ.read(locations=states[start::2]), priors=fixed, progress=False) for start in (0, 1))
    first, second = (fit.estimates.query("basis == 'estimated'").set_index("parameter") for fit in fits)
    gaps = (first["estimate"] - second["estimate"]).abs() / np.hypot(first["std_error"], second["std_error"])
    print(gaps.sort_values().tail(8).round(1).to_string(), file=sys.stderr)
    return {"parameters": len(gaps), "share_agreeing": (gaps < 2).mean(), "largest_gap": gaps.max()}


def laplace_against_nuts() -> dict[str, float]:
    """Over the sampled parameters of six simulated counties, in logs and in NUTS's standard deviations."""
    panel = econ.simulate(counties=6, horizon=90).panel
    laplace, nuts = (econ.fit(panel, method=method, draws=400, progress=False) for method in ("laplace", "nuts"))
    names = laplace.estimates.query("basis == 'estimated'")["parameter"]
    approximate, exact = (np.log([fit.samples()[name] for name in names]) for fit in (laplace, nuts))
    shift = np.abs(approximate.mean(axis=1) - exact.mean(axis=1)) / exact.std(axis=1)
    ratio = approximate.std(axis=1) / exact.std(axis=1)
    return {
        "nuts_converged": float(nuts.summary["status"].item() == "ok"),
        "median_shift": float(np.median(shift)),
        "largest_shift": float(shift.max()),
        "median_sd_ratio": float(np.median(ratio)),
        "lowest_sd_ratio": float(ratio.min()),
        "highest_sd_ratio": float(ratio.max()),
    }
