"""The default trend's speed, and its sampler against NumPyro's and BlackJAX's NUTS. Accuracy is in trend_accuracy."""

import tempfile
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any

import jax
import numpy as np
from jax.flatten_util import ravel_pytree
from numpyro.infer import MCMC, NUTS
from numpyro.infer.util import constrain_fn, potential_energy, unconstrain_fn

import epijax
from epijax.data import Counts

# Each version has its own study file, which names the sources that it knows.
STUDY = epijax.read_study(Path(epijax.__file__).parents[1] / "models" / "four_stylized_facts.toml")
_WARM_UP, _DRAWS = 100, 400


def _deaths(*locations: str, **changes: Any) -> Counts:
    data = {**STUDY.data, "locations": locations or STUDY.data["locations"], **changes}
    return epijax.read(*data.pop("sources"), **data)


def _timed(function: Callable[[], Any]) -> tuple[Any, float]:
    """Its result, and the CPU seconds of its second call, by when it is compiled."""
    jax.block_until_ready(function())
    began = time.process_time()
    return jax.block_until_ready(function()), time.process_time() - began


def samplers(end: str = "2020-07-31") -> dict[str, float]:
    """Effective draws a CPU second for Italy's trend and growth on their worst day, once compiled.

    NUTS gets a head start that a user would not have: it begins in our posterior, whitened by our draws' covariance.
    """
    import blackjax

    deaths = _deaths("Italy", end=end)
    fit, seconds = _timed(lambda: epijax.trend.fit(deaths, progress=False))
    figures = {"gibbs_per_second": fit.summary["ess"][0] / seconds, "gibbs_rhat": fit.summary["rhat"][0]}
    model = fit.model()
    free = jax.jit(jax.vmap(lambda sites: unconstrain_fn(model, (), {}, sites)))(fit.samples())
    unravel = ravel_pytree(jax.tree.map(lambda values: values[0], free))[1]
    rows = np.column_stack([np.reshape(values, (len(values), -1)) for values in jax.tree.leaves(free)])
    centre, root = rows.mean(0), np.linalg.cholesky(np.cov(rows, rowvar=False))
    start = np.linalg.solve(root, rows[-1] - centre)

    def potential(whitened: jax.Array) -> jax.Array:
        return potential_energy(model, (), {}, unravel(centre + root @ whitened))

    def by_numpyro(key: jax.Array) -> jax.Array:
        kernel = NUTS(potential_fn=potential, adapt_mass_matrix=False)
        chain = MCMC(kernel, num_warmup=_WARM_UP, num_samples=_DRAWS, progress_bar=False)
        chain.run(key, init_params=start)
        return chain.get_samples()

    def by_blackjax(key: jax.Array) -> jax.Array:
        warm_key, key = jax.random.split(key)
        (state, tuned), _ = blackjax.window_adaptation(blackjax.nuts, lambda z: -potential(z)).run(
            warm_key, start, _WARM_UP
        )
        step = blackjax.nuts(lambda z: -potential(z), **tuned).step
        return jax.lax.scan(
            lambda old, key: ((new := step(key, old)[0]), new.position), state, jax.random.split(key, _DRAWS)
        )[1]

    constrained = jax.jit(jax.vmap(lambda whitened: constrain_fn(model, (), {}, unravel(centre + root @ whitened))))
    for name, sampler in (("numpyro", by_numpyro), ("blackjax", by_blackjax)):
        program, began = jax.jit(sampler).lower(jax.random.key(0)).compile(), time.process_time()
        drawn = jax.block_until_ready(program(jax.random.key(0)))
        seconds, theirs = time.process_time() - began, fit.with_samples(constrained(drawn))
        gap = (
            theirs.draws()["growth"].mean(["chain", "draw"]) - fit.draws()["growth"].mean(["chain", "draw"])
        ) / fit.draws()["growth"].std(["chain", "draw"])
        figures |= {f"{name}_per_second": theirs.summary["ess"][0] / seconds, f"{name}_rhat": theirs.summary["rhat"][0]}
        figures[f"{name}_mean_gap_in_sds"] = float(np.abs(gap).mean())
    return figures


def inversion() -> dict[str, float]:
    """Italy's 1,024 draws through all four systems, once compiled."""
    return {"seconds": _timed(epijax.trend.fit(_deaths("Italy")).draws)[1]}


def study_with_count_noise(every: int = 1, workers: int | None = None) -> dict[str, float]:
    """The paper's locations with the defaults, or one in `every` of them."""
    with tempfile.TemporaryDirectory() as folder:
        summary = epijax.trend.fit(_deaths(*STUDY.data["locations"][::every]), out=folder, workers=workers).summary
    return {
        "locations": len(summary),
        "ok": (summary["status"] == "ok").sum(),
        "mean_waves": summary["waves"].mean(),
        "share_of_days_off_by_two": summary["days_off"].sum() / summary["days_judged"].sum(),
    }
