"""Speed, convergence and accuracy of the Econ-SAIRD fit. Most need the public data."""

import time
from typing import Any

import numpy as np

from epijax import econ
from epijax.econ import priors
from epijax.econ.estimation.posterior import Posterior
from epijax.econ.specification import specify

BACKTEST_DATES = ("2020-06-17", "2020-07-15", "2020-08-12")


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


def backtest(dates: tuple[str, ...] = BACKTEST_DATES) -> dict[str, float]:
    """Four-week state totals: mean error over that of carrying the last week forward, and coverage at 90%."""
    scores, figures = econ.backtest(dates, progress=False), {}
    for series, every in scores.groupby("series"):
        for label, rows in [*((f"{date:%m-%d}", rows) for date, rows in every.groupby("origin")), ("all", every)]:
            figures[f"{series}_{label}_error_ratio"] = rows["absolute_error"].mean() / rows["flat_error"].mean()
            figures[f"{series}_{label}_coverage90"] = rows["coverage90"].mean()
    return figures


def earlier_backtest() -> dict[str, float]:
    """The same from the other dates on which settings were chosen."""
    return backtest(("2020-04-22", "2020-05-06", "2020-05-20", "2020-06-03"))


def recovery(panels: int = 10) -> dict[str, float]:
    """On 45 simulated counties and with priors that are wrong, the share of estimates within two standard errors."""
    changes = {"transmission_sd": 0.2, "order_fade": 0.85, "psi_median": 500, "beta_log_sd": 0.2, "delivery": 0.2}
    wrong = {"school_closure_level": 0.6, "safety": 0.4, "psi_median": 200, "first_reporting": 0.15}
    wrong |= {"order_fade": 0.5, "beta_median": 0.35, "recovery_rate": 0.08, "beta_log_sd": 0.6}
    chosen = {name: [value, 0.7] for name, value in wrong.items()} | {"infection_fatality": [0.005, 0.25]}
    gaps = []
    for seed in range(100, 100 + panels):
        truth = econ.simulate(counties=45, horizon=112, changes=changes, seed=seed)
        fit = econ.fit(truth.panel, priors=chosen, progress=False)
        found, true = (result.estimates.set_index("parameter").loc[list(wrong)] for result in (fit, truth))
        gaps.append((found["estimate"] - true["estimate"]) / found["std_error"])
    within = np.abs(gaps) < 2
    return {"all": within.mean(), **dict(zip(wrong, within.mean(axis=0), strict=True))}


def halves(seeds: tuple[int | None, ...] = (None, 1, 2, 3, 4)) -> dict[str, float]:
    """Fits to two halves of the states: the share of estimates within two combined standard errors.

    A seed shuffles the states, and None takes alternate ones in alphabetical order. What is assumed is fixed here,
    as doubt that both halves share would flatter their agreement.
    """
    alphabetical, figures = sorted(set(econ.read().counties["state"])), {}
    fixed = {name: priors.PRIORS[name].median for name in priors.ASSUMED}
    for seed in seeds:
        states = alphabetical if seed is None else np.random.default_rng(seed).permutation(alphabetical).tolist()
        fits = (econ.fit(econ.read(locations=states[start::2]), priors=fixed, progress=False) for start in (0, 1))
        first, second = (fit.estimates.query("basis == 'estimated'").set_index("parameter") for fit in fits)
        gaps = (first["estimate"] - second["estimate"]).abs() / np.hypot(first["std_error"], second["std_error"])
        label = "alphabetical" if seed is None else f"seed_{seed}"
        figures[f"{label}_share_of_{len(gaps)}_agreeing"] = (gaps < 2).mean()
        figures |= {f"{label}_{name}": gap for name, gap in gaps[gaps >= 2].items()}
    return figures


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
