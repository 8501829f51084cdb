"""The sampler of the paper's trend model: its bias, its best fits, and what its fast pieces gain."""

import tempfile
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any
from unittest.mock import patch

import jax
import jax.numpy as jnp
import numpy as np
from numpyro.infer import MCMC, NUTS
from numpyro.infer.util import log_density
from scipy.special import gammaln, polygamma

import epijax
from epijax.data import Counts
from epijax.inference import modes, smc
from epijax.inference.diagnostics import rhat
from epijax.inference.moves import Target
from epijax.trend import gaussian
from epijax.trend.location import stored_problem
from epijax.trend.search import queue, target

STUDY = epijax.read_study(Path(__file__).parents[2] / "models" / "four_stylized_facts.toml")


def _deaths(*locations: str) -> Counts:
    data = {**STUDY.data, "locations": locations or STUDY.data["locations"]}
    return epijax.read(*data.pop("sources"), **data)


def sampler_bias(length: int = 50, chains: int = 8) -> dict[str, float]:
    """Sampled over true variance, for a normal and a skewed law (the logs of gamma variables).

    `exact` starts from exact draws, and `whole` from Laplace's approximation. `own` lets each team fit its proposals
    to itself, which is the bias that the two teams avoid.
    """

    def rounds(exact: jax.Array, shape: jax.Array, power: jax.Array) -> tuple[jax.Array, jax.Array]:
        law = Target(lambda points: (shape * points - jnp.exp(points)).sum(0), jnp.arange(length) // 5)
        peak = modes.Modes(jnp.full(length, jnp.log(shape)), jnp.zeros(()), shape * jnp.eye(length))
        found = jax.tree.map(lambda part: jnp.broadcast_to(part, (chains, modes.KEPT, *part.shape)), peak)
        population = smc.start(jax.random.key(0), found, law.blocks >= 0, float)
        snapshots = jnp.where(power == 1, exact, population.snapshots)
        walkers = population.walkers._replace(points=snapshots[:, 0])
        population = population._replace(walkers=walkers, snapshots=snapshots, power=jnp.full(chains, power))

        def one_round(index: jax.Array, population: smc.Population) -> smc.Population:
            return smc.sample(law, jax.random.key(1 + index), population, 12, 12)

        population = jax.lax.fori_loop(0, 4, one_round, population)
        return population.draws, population.log_evidence

    def measured(program: Any, shape: float, power: float) -> tuple[float, float]:
        exact = np.log(np.random.default_rng(0).gamma(shape, size=(2 * chains, smc.SNAPSHOTS, length, smc.WALKERS)))
        draws, log_evidence = program(exact, shape, power)
        return float(draws.var((0, 1)).mean() / polygamma(1, shape)), float(
            log_evidence.mean() - length * gammaln(shape)
        )

    def own_snapshots(snapshots: jax.Array, shared: bool) -> jax.Array:
        return snapshots.swapaxes(1, 2).reshape(len(snapshots), length, -1)

    figures, ours, biased = {}, jax.jit(rounds), jax.jit(lambda *arguments: rounds(*arguments))
    for name, shape in {"normal": 1e4, "skewed": 2.0}.items():
        figures[f"{name}_exact"] = measured(ours, shape, 1.0)[0]
        figures[f"{name}_whole"], figures[f"{name}_evidence_error"] = measured(ours, shape, 0.0)
    with patch.object(smc, "_others", own_snapshots):
        jax.clear_caches()
        return figures | {"normal_own": measured(biased, 1e4, 1.0)[0], "skewed_own": measured(biased, 2.0, 1.0)[0]}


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
    """Microseconds a particle for the sampler's form of the density, and for the NumPyro model's, both in float32."""
    fit = epijax.trend.fit(_deaths("Italy"), **STUDY.settings)
    posed = stored_problem(fit._record, "Italy")
    problem = target.Problem(*jax.tree.map(np.float32, (posed.observations, posed.priors, 0)))._replace(waves=3)
    sites = {name: np.float32(values[:512]) for name, values in fit.samples("Italy").items()}
    points = np.tile(np.array([[-7, -4, 2, 2, *[40, 2.5, 1, 1, -0.7] * 3]], np.float32).T, 512)

    def of_model(sites: dict[str, jax.Array]) -> jax.Array:
        return jax.vmap(lambda one: log_density(gaussian.model, (*problem[:2], 3), {}, one)[0])(sites)

    def microseconds(function: Callable[..., jax.Array], *arguments: Any) -> float:
        compiled = queue.compiled(function, False)
        compiled(*arguments).block_until_ready()
        began = time.process_time()
        for _ in range(20):
            compiled(*arguments).block_until_ready()
        return (time.process_time() - began) / 20 / 512 * 1e6

    return {"sampler": microseconds(target.log_density, points, problem), "model": microseconds(of_model, sites)}


def study_with_chosen_waves() -> dict[str, float]:
    """The paper's locations and model, with the Schwarz criterion in place of its numbers of waves."""
    with tempfile.TemporaryDirectory() as folder:
        summary = epijax.trend.fit(_deaths(), out=folder, noise="gaussian").summary
    return {"ok": (summary["status"] == "ok").sum(), "mean_waves": summary["waves"].mean()}
