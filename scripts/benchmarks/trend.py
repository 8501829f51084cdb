"""The trend's sampler against plain NUTS, and its accuracy on the paper's locations."""

import tempfile
import time
from pathlib import Path

import jax
import numpy as np
from numpyro.infer import MCMC, NUTS

import epijax
from epijax.data import Counts
from epijax.inference.diagnostics import rhat
from epijax.trend.curves import quantities, trend_of
from epijax.trend.model import Waves

STUDY = epijax.read_study(Path(__file__).parents[2] / "models" / "four_stylized_facts.toml")


def _deaths(*locations: str) -> Counts:
    data = {**STUDY.data, "locations": locations or STUDY.data["locations"]}
    return epijax.read(*data.pop("sources"), **data)


def plain_nuts() -> dict[str, float]:
    """The same model and data as the `italy` benchmark, by 4 x (250 + 250) steps of NumPyro's NUTS."""
    model = epijax.trend.model(_deaths("Italy")["Italy"], waves=3, noise="gaussian")
    sampler = MCMC(
        NUTS(model), num_warmup=250, num_samples=250, num_chains=4, chain_method="vectorized", progress_bar=False
    )
    sampler.run(jax.random.key(0))
    sites = sampler.get_samples()
    waves = Waves(sites["a"], sites["b"], sites["c"], sites["q"], (1 + sites["d"][:, None]) * sites["w"])
    daily = jax.vmap(lambda draw: draw.daily(np.arange(340.0)))(waves)
    return {"rhat": float(np.nanmax(rhat(daily.reshape(4, 250, -1))))}


def best_likelihoods(seeds: int = 3) -> dict[str, float]:
    """The worst seed's best log likelihood, under the paper's model and numbers of waves."""
    deaths = _deaths("Italy", "Spain", "California", "New York")
    fits = [
        epijax.trend.fit(deaths, **STUDY.settings, seed=seed).summary.set_index("location") for seed in range(seeds)
    ]
    return {name: min(fit.loc[name, "log_likelihood"] for fit in fits) for name in deaths}


def inversion() -> dict[str, float]:
    """Italy's 1,024 draws through all four systems, once compiled."""
    fit = epijax.trend.fit(_deaths("Italy"), **STUDY.settings)
    arguments = (trend_of(fit.posterior().posterior, 384), np.arange(384.0), -0.5, 21.0, 6e7, 0.004)
    jax.block_until_ready(quantities(*arguments))
    began = time.perf_counter()
    jax.block_until_ready(quantities(*arguments))
    return {"seconds": time.perf_counter() - began}


def _study(noise: str) -> dict[str, float]:
    with tempfile.TemporaryDirectory() as folder:
        summary = epijax.trend.fit(_deaths(), out=folder, noise=noise).summary
    return {
        "ok": (summary["status"] == "ok").sum(),
        "mean_waves": summary["waves"].mean(),
        "share_of_days_off_by_two": summary["days_off"].sum() / summary["days_judged"].sum(),
    }


def study_with_chosen_waves() -> dict[str, float]:
    return _study("gaussian")


def study_with_count_noise() -> dict[str, float]:
    return _study("counts")
