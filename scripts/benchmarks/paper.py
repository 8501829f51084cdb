"""The sampler of the paper's trend model: its bias, its best fits, and what its fast pieces gain."""

import tempfile
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any
from unittest.mock import patch

import jax
import numpy as np
from numpyro.infer import MCMC, NUTS
from numpyro.infer.util import log_density
from scipy.special import gammaln, polygamma

import epijax
from epijax.data import Counts
from epijax.inference import modes, smc
from epijax.inference.diagnostics import rhat
from epijax.inference.mixture import Mixtures, around_modes
from epijax.inference.moves import Plan, Target, evaluated
from epijax.trend import gaussian, queue
from epijax.trend.location import stored_problem
from epijax.trend.search import target

STUDY = epijax.read_study(Path(__file__).parents[2] / "models" / "four_stylized_facts.toml")


def _deaths(*locations: str) -> Counts:
    data = {**STUDY.data, "locations": locations or STUDY.data["locations"]}
    return epijax.read(*data.pop("sources"), **data)


def sampler_bias(length: int = 50, chains: int = 8) -> dict[str, float]:
    """Sampled over true variance, for a normal and a skewed law (the logs of gamma variables).

    `exact` starts from exact draws, and `whole` from Laplace's approximation. `own` lets each team fit its proposals
    to itself, which is the bias that the two teams avoid.
    """

    def rounds(shape: float, *, is_exact: bool) -> Plan[tuple[float, float]]:
        def log_density(points: np.ndarray) -> Plan[np.ndarray]:
            yield from ()
            return (shape * points - np.exp(points)).sum(1)

        rng, law = np.random.default_rng(0), Target(log_density, np.arange(length) // 5)
        peak = [modes.Mode(np.full(length, np.log(shape)), 0, shape * np.eye(length))] * 8
        if is_exact:
            exact = np.log(rng.gamma(shape, size=(smc.SNAPSHOTS, 2 * chains, smc.WALKERS, length)))
            mixtures = Mixtures(*(np.stack([part] * 2 * chains) for part in around_modes(rng, peak)))
            population = smc.Population(
                (yield from evaluated(law, exact[0], mixtures)), exact, mixtures, np.zeros(chains)
            )
        else:
            population = yield from smc.temper(rng, law, [peak] * chains, 12)
        for _ in range(4):
            population = yield from smc.mix(rng, law, population, 12)
        ratio = population.draws.var((0, 1)).mean() / polygamma(1, shape)
        return float(ratio), float(population.log_evidence.mean() - length * gammaln(shape))

    def measured(shape: float, *, is_exact: bool) -> Any:
        return queue.carry_out([rounds(shape, is_exact=is_exact)], 1)[0]

    figures = {}
    for name, shape in {"normal": 1e4, "skewed": 2.0}.items():
        figures[f"{name}_exact"] = measured(shape, is_exact=True)[0]
        figures[f"{name}_whole"], figures[f"{name}_evidence_error"] = measured(shape, is_exact=False)
        with patch.object(smc, "_others", lambda snapshots, shared: np.hstack(snapshots)):
            figures[f"{name}_own"] = measured(shape, is_exact=True)[0]
    return figures


def best_likelihoods(seeds: int = 3) -> dict[str, float]:
    """The worst seed's best log likelihood, under the paper's model and numbers of waves."""
    deaths = _deaths("Italy", "Spain", "California", "New York")
    summaries = [epijax.trend.fit(deaths, **STUDY.settings, seed=seed).summary for seed in range(seeds)]
    return {name: min(one.set_index("location").loc[name, "log_likelihood"] for one in summaries) for name in deaths}


def plain_nuts() -> dict[str, float]:
    """Italy with three waves, by 4 x (250 + 250) steps of NumPyro's NUTS."""
    model = epijax.trend.model(_deaths("Italy")["Italy"], waves=3, noise="gaussian")
    options = {"num_warmup": 250, "num_samples": 250, "num_chains": 4, "chain_method": "vectorized"}
    sampler = MCMC(NUTS(model), **options, progress_bar=False)
    sampler.run(jax.random.key(0))
    daily = jax.vmap(lambda sites: gaussian.waves_of(sites).daily(np.arange(340.0)))(sampler.get_samples())
    return {"rhat": float(np.nanmax(rhat(daily.reshape(4, 250, -1))))}


def fast_density() -> dict[str, float]:
    """Microseconds a particle for the sampler's likelihood, and for the NumPyro model's density, both in float32."""
    fit = epijax.trend.fit(_deaths("Italy"), **STUDY.settings)
    posed = stored_problem(fit._record, "Italy")
    problem = jax.tree.map(np.float32, (posed.observations, posed.priors))
    sites = {name: np.float32(values[:512]) for name, values in fit.samples("Italy").items()}
    points = np.tile([-7, -4, 2, 2, *[40, 2.5, 1, 1, -0.7] * 3], (512, 1))
    call = next(target.Posterior(posed.observations, posed.priors).log_density(points))

    def of_model(sites: dict[str, jax.Array]) -> jax.Array:
        return jax.vmap(lambda one: log_density(gaussian.model, (*problem, 3), {}, one)[0])(sites)

    def microseconds(function: Callable[..., jax.Array], *arguments: Any) -> float:
        compiled = queue.compiled(function, False)
        compiled(*arguments).block_until_ready()
        began = time.process_time()
        for _ in range(20):
            compiled(*arguments).block_until_ready()
        return (time.process_time() - began) / 20 / 512 * 1e6

    return {"sampler": microseconds(call.program, *call.arguments), "model": microseconds(of_model, sites)}


def study_with_chosen_waves() -> dict[str, float]:
    """The paper's locations and model, with the Schwarz criterion in place of its numbers of waves."""
    with tempfile.TemporaryDirectory() as folder:
        summary = epijax.trend.fit(_deaths(), out=folder, noise="gaussian").summary
    return {"ok": (summary["status"] == "ok").sum(), "mean_waves": summary["waves"].mean()}
