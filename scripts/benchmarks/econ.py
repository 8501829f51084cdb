"""Speed, convergence and accuracy of the Econ-SAIRD fit. Most need the public data."""

import time
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

import epijax
from epijax import econ
from epijax.data.sources.catalogue import locate
from epijax.econ import priors
from epijax.econ.posterior import CountyPosterior
from epijax.econ.specification import specify

WINTER_STUDY = Path(__file__).parents[2] / "models/econ_winter.toml"
BACKTEST_DATES = ("2020-06-17", "2020-07-15", "2020-08-12")


def _gradient_milliseconds(counties: int) -> float:
    chosen, panel = specify(), econ.simulate(counties=counties, specification="extended").panel
    posterior = CountyPosterior(*chosen.arguments(panel), chosen)
    prior, times = posterior.typical_prior(), []
    for _ in range(15):
        began = time.perf_counter()
        posterior.at(prior.centre, prior)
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


def _winter(end: str = "2021-01-08") -> econ.CountyPanel:
    return econ.read(**{**epijax.read_study(WINTER_STUDY).data, "end": end})


def winter(fit: econ.EconFit | None = None) -> dict[str, float]:
    """Through the winter: the mechanism with every walk at zero, the furthest walks, and the antibody surveys."""
    fit = fit or econ.fit(_winter(), progress=False)
    alone, estimate = fit.mechanism.set_index("model").filter(like="mechanism alone", axis=0).iloc[0], fit._values
    figures = {name: alone[f"state_{name}_r_squared"] for name in ("cases", "deaths")}
    figures["deaths_over_true"] = alone["deaths"] / np.nansum(fit.panel.deaths)
    figures["deaths_without_levels_over_true"] = fit.mechanism["deaths"].iloc[1] / np.nansum(fit.panel.deaths)
    for name in (name for name in priors.WALKS if name in estimate):
        figures[f"furthest_{name}"] = np.abs(estimate[name]).max() / estimate[priors.EFFECTS[name].sd]
    return figures | _against_antibodies(fit)


def _against_antibodies(fit: econ.EconFit) -> dict[str, float]:
    """Each state's share infected two weeks before a survey's middle. The first round is left out: it set a prior."""
    surveys = pd.read_csv(locate("us-counties/seroprevalence-rounds-1-4.csv"))
    surveys["share"] = surveys["Rate (%) [Cumulative Prevalence]"] / 100
    surveys = surveys[(surveys["Round"] > 1) & surveys["share"].between(0, 1, inclusive="neither")]
    first = pd.to_datetime(surveys["Date Range of Specimen Collection"].str.split(" - ").str[0] + ", 2020")
    surveys["date"] = first - pd.Timedelta(days=7)  # a round lasts about two weeks
    codes = fit.panel.counties.set_index("state")["name"].str[-2:].groupby(level=0).first()
    infected = fit.states.query("series == 'ever_infected'").assign(Site=lambda rows: rows["state"].map(codes))
    by_state = surveys.merge(infected, on=["Site", "date"]).groupby("Site")[["fitted", "share"]].mean()
    ratios = by_state["fitted"] / by_state["share"]
    return {"antibody_median_gap": (ratios - 1).abs().median(), "antibody_median_ratio": ratios.median()}


def projection(fit: econ.EconFit | None = None, end: str = "2020-10-07") -> dict[str, float]:
    """National deaths from the end of a fit to 2021-01-08, over the true ones, and the highest and lowest week."""
    fit, later = fit or econ.fit(_winter(end), progress=False), _winter()
    ahead = later.dates > fit.panel.dates[-1]
    table = fit.forecast(int(ahead.sum())).forecast.query("level == 'nation' and series == 'deaths'")
    totals = table.assign(quantile=table["quantile"].round(3)).pivot(index="date", columns="quantile", values="value")
    weekly = totals[0.5].diff().iloc[1:-1]
    figures = {f"quantile_{q}": totals[q].iloc[-1] / np.nansum(later.deaths[ahead]) for q in (0.05, 0.5, 0.95)}
    return figures | {"lowest_week": weekly.min(), "highest_week": weekly.max(), "last_week": weekly.iloc[-1]}


def july_projection() -> dict[str, float]:
    """The same from the default fit, to 15 July."""
    return projection(econ.fit(econ.read(), progress=False))


def recovery(panels: int = 10) -> dict[str, float]:
    """On 45 simulated counties and with priors that are wrong, the share of estimates within two standard errors."""
    changes = {"beta_median": 0.5, "seeding_median": 6, "beta_log_sd": 0.12, "state_beta_sd": 0.1}
    changes |= {"state_index_sd": 0.04}
    wrong = {"beta_median": 0.33, "psi_median": 120, "precaution": 1.5, "trailing_rate": 0.05, "first_reporting": 0.25}
    wrong |= {"fear_power": 0.35, "activity_power": 2.0, "beta_log_sd": 0.4}
    chosen = {name: [value, 0.7] for name, value in wrong.items()}
    gaps = []
    for seed in range(100, 100 + panels):
        truth = econ.simulate(counties=45, horizon=112, changes=changes, seed=seed, specification="extended")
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
    fixed = {name: priors.PRIORS[name].median for name in (*priors.ASSUMED, "seasonality")}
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
    panel = econ.simulate(counties=6, horizon=90, specification="extended").panel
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
