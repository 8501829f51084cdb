"""How often the forecast's 90% intervals hold the truth on simulated epidemics, and its speed and memory."""

import resource
import subprocess
import sys
import time
from collections.abc import Callable
from functools import partial
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import jax
import numpy as np
import pandas as pd
from numpyro.infer import init_to_median
from numpyro.infer.util import initialize_model
from scipy.special import expit, lambertw, logit

import epijax
from epijax.data import Counts
from epijax.forecast.curve.batch import fit_all
from epijax.forecast.curve.sampling import log_posterior
from epijax.forecast.pooled.batch import fit_panel
from epijax.inference.chains import run_chain
from epijax.inference.convergence import diagnose

POPULATION = 10_000_000
_FIRST, _REFERENCE = 1_000 / POPULATION, 20_000 / POPULATION
DATE = pd.Timestamp("2020-06-01")
PUBLISHED: dict[str, Any] = {"window": 0, "pool": 1, "drift": False}
POOLED_TRUTH = (0.55, 0.1, 0.0, 0.25, 0.2, 0.1, -0.8, -0.5, -0.2, -0.005, -0.025, -0.1, -0.06)


def _draw_parameters(random: np.random.Generator, count: int, drift: bool) -> dict[str, np.ndarray]:
    """From the documented priors, at the reference count."""

    def exponent(elasticity: np.ndarray, base: Any) -> np.ndarray:
        depth = -np.log(base)
        return lambertw(elasticity * base / _REFERENCE * depth).real / depth

    zeta = _REFERENCE + (1 - _REFERENCE) * expit(random.normal(logit(0.05), 1.5, count))
    return {
        "initial_growth": random.lognormal(np.log(0.05), 2.0, count),
        "beta0": exponent(random.lognormal(np.log(0.2), 1.2, count), _REFERENCE),
        "beta1": exponent(random.lognormal(np.log(0.75), 0.5, count), zeta - _REFERENCE),
        "zeta": zeta,
        "sigma": random.lognormal(np.log(0.3), 0.8, count),
        "tau": random.lognormal(np.log(0.11), 0.3, count) * drift,
    }


def simulated_epidemics(count: int, *, drift: bool, seed: int = 0) -> tuple[Counts, pd.DataFrame]:
    """Cases for 49 days up to the forecast date and 14 after it, and their true parameters.

    This writes eqs. 1 and 2 afresh, as a check on the library. The priors are set at the latest count, so
    only epidemics within 10% of the reference on the forecast date are kept. A choice made on what the
    model observes leaves Bayesian coverage as it is.
    """
    random, tries = np.random.default_rng(seed), 200 * count
    true = _draw_parameters(random, tries, drift)

    def phi(share: Any) -> np.ndarray:
        return np.exp(-(share ** -true["beta0"]) - (true["zeta"] - share) ** -true["beta1"])

    shares, wander = [np.full(tries, _FIRST)], np.zeros(tries)
    with np.errstate(all="ignore"):
        true["gamma"] = np.expm1(true["initial_growth"] * phi(1e-5) / phi(_FIRST))
        for _ in range(49 + 14):
            wander += true["tau"] * random.normal(size=tries)
            shock = np.exp(true["sigma"] * random.normal(size=tries) + wander)
            growth = true["initial_growth"] * phi(shares[-1]) / phi(_FIRST) * shock
            shares.append(np.minimum(shares[-1] * np.exp(growth), true["zeta"]))
    kept = np.flatnonzero(np.abs(np.log(shares[49] / _REFERENCE)) < 0.1)[:count]
    names = [f"Simulated {number + 1}" for number in range(len(kept))]
    dates = pd.date_range(DATE - pd.Timedelta(days=49), periods=len(shares), name="date")
    cases = np.diff(np.round(np.array(shares)[:, kept] * POPULATION), axis=0, prepend=0)
    table = pd.DataFrame(cases, dates, names).reset_index().melt("date", None, "location", "cases")
    counts = epijax.read(table, measure="cases", cumulative=False, population=dict.fromkeys(names, POPULATION))
    return counts, pd.DataFrame(true).iloc[kept].set_axis(names)


def coverage(count: int = 200, *, published: bool, draws: int = 500) -> dict[str, float]:
    """Coverage for each parameter and for the count 14 days on, and how closely sigma and gamma are found."""
    counts, truths = simulated_epidemics(count, drift=not published)
    options = PUBLISHED if published else {"method": "curve"}
    fit = epijax.forecast.fit(counts.until(DATE), horizon=14, draws=draws, progress=False, **options)
    names = ["gamma", "beta0", "beta1", "zeta", "sigma", *([] if published else ["tau"])]
    draws_of = [fit.posterior(place)["posterior"] for place in counts]
    found = np.array([[np.quantile(one[name], [0.05, 0.5, 0.95]) for name in names] for one in draws_of])
    true = truths[names].to_numpy()
    inside = (found[..., 0] <= true) & (true <= found[..., 2])
    error = dict(zip(names, np.median(np.abs(found[..., 1] / true - 1), axis=0), strict=True))
    return {
        **{f"coverage90_{name}": float(share) for name, share in zip(names, inside.mean(axis=0), strict=True)},
        "coverage90_forecast": float(fit.score(counts).skill()["coverage90"].iloc[-1]),
        **{f"median_relative_error_{name}": float(value) for name, value in error.items()},
        "converged": float((fit.summary["status"] == "ok").mean()),
    }


def simulated_weeks(locations: int, weeks: int, *, seed: int = 0) -> pd.DataFrame:
    """Weekly admissions from the pooled model, written afresh as a check on the library, without its season."""
    random = np.random.default_rng(seed)
    beta = np.asarray(POOLED_TRUTH)
    usual = np.round(random.lognormal(np.log(150), 1.0, locations))
    logs = [np.log1p(usual)] * 4
    for week in range(2, weeks + 1):
        count = (np.exp(logs[-1]) + np.exp(logs[-2])) / 2
        weight = count / (count + 30)
        small, weight = 1 - weight, weight / (weight.sum() + 0.1)
        changes = np.diff(logs[-4:], axis=0)[::-1]
        common = changes.clip(-1.5, 1.5) @ weight
        own = (changes - common[:, None]).clip(-1.25 * count**-0.25, 1.25 * count**-0.25)
        level = logs[-1] - np.log1p(usual)
        shared = level @ weight
        mean = beta[:3] @ common + beta[3:6] @ own + small * (beta[6:9] @ own)
        mean += beta[9] * shared + max(shared, 0) * (beta[10] + beta[11] * common[0]) + beta[12] * (level - shared)
        shock = 0.07 * np.hypot(1, 4 * common[0]) * random.standard_t(5)
        growth = mean + shock + 0.6 * count**-0.25 * random.standard_t(7, locations)
        new = np.round(np.maximum(np.exp(logs[-1]) * (1 + growth / 4) ** 4 - 1, 0))
        logs.append(np.log1p(new))
        usual = usual + (new - usual) / min(week, 52)
    dates = pd.date_range("2023-01-07", periods=weeks, freq="7D", name="date")
    table = pd.DataFrame(np.expm1(logs[3:]).round(), dates, [f"Simulated {number + 1}" for number in range(locations)])
    return table.reset_index().melt("date", None, "location", "admissions")


def pooled_coverage(panels: int = 20) -> dict[str, float]:
    """Coverage one to four weeks ahead, over panels of 12 locations simulated from the pooled model."""
    scores = []
    for seed in range(panels):
        counts = epijax.read(simulated_weeks(12, 44, seed=seed), cumulative=False)
        fit = epijax.forecast.fit(counts.until("2023-10-07"), draws=400, progress=False)
        scores.append(fit.score(counts).weekly_scores.query("model == 'epijax'"))
    return pd.concat(scores).filter(like="coverage").mean().to_dict()


def samplers() -> dict[str, float]:
    """Effective draws a CPU second, warm-up included and once compiled, beside BlackJAX's NUTS on the same model."""
    import blackjax

    def speed(run: Callable[[], Any]) -> float:
        run()
        began, drawn = time.process_time(), jax.device_get(run())
        seconds = time.process_time() - began
        return diagnose(np.concatenate([np.atleast_3d(one) for one in jax.tree.leaves(drawn)], -1)).ess / seconds

    def nuts(log_density: Callable[[Any], Any], start: Any) -> Callable[[], Any]:
        def chain(key: jax.Array) -> Any:
            (state, tuning), _ = blackjax.window_adaptation(blackjax.nuts, log_density).run(key, start, num_steps=200)
            return run_chain(blackjax.nuts(log_density, **tuning), key, state.position, draws=400, warm_up=0)

        return partial(jax.jit(partial(jax.lax.map, chain)), jax.random.split(jax.random.key(0), 4))

    weeks = epijax.forecast.fit(epijax.read(simulated_weeks(12, 26), cumulative=False), draws=400, progress=False)
    start, potential, *_ = initialize_model(jax.random.key(0), weeks.model(), init_strategy=init_to_median)
    pooled = weeks._forecaster.pooled
    counts = simulated_epidemics(4, drift=True)[0].until(DATE)
    curves = epijax.forecast.fit(counts, method="curve", draws=400, progress=False)._forecaster
    places = [fitted.observed for fitted in curves.curves.values()]
    density = partial(log_posterior, sample=jax.device_put(places[0].sample), priors=curves.settings.curve_priors)
    return {
        "pooled: Gibbs": speed(lambda: fit_panel(pooled.panel, pooled.settings).parameters),  # type: ignore[union-attr]
        "pooled: NUTS": speed(nuts(lambda point: -potential(point), start.z)),
        # Four locations are fitted at once.
        "curve: Metropolis": 4 * speed(lambda: next(fit_all(places, curves.settings)).parameters),
        "curve: NUTS": speed(nuts(density, np.array([-3, 0, -2.5, -3, -1, -2.0]))),
    }


def many_locations(sizes: tuple[int, ...] = (300, 3000)) -> dict[str, float]:
    """CPU seconds and peak memory of the whole command, with its defaults, on a year of simulated weeks."""
    figures = {}
    for size in sizes:
        with TemporaryDirectory() as folder:
            simulated_weeks(size, 52).to_csv(file := Path(folder, "simulated.csv"), index=False)
            command = [sys.executable, "-m", "epijax", "forecast", str(file), "--incident", "--out", f"{folder}/run"]
            before = resource.getrusage(resource.RUSAGE_CHILDREN)
            subprocess.run(command, check=True, capture_output=True)
            after = resource.getrusage(resource.RUSAGE_CHILDREN)
        figures[f"seconds_{size}"] = after.ru_utime + after.ru_stime - before.ru_utime - before.ru_stime
        figures[f"gigabytes_{size}"] = after.ru_maxrss / 1e6
    return figures


if __name__ == "__main__":
    print(pd.DataFrame({"published": coverage(published=True), "with drift": coverage(published=False)}).round(3))
    print(pooled_coverage())
