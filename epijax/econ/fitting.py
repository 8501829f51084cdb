"""Estimating the model from a county panel."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from scipy.special import expit

from epijax.batch.progress import progress_bar
from epijax.data.counties.panel import CountyPanel
from epijax.econ.posterior import NATIONAL_RISK, CountyPosterior
from epijax.econ.priors import PRIORS
from epijax.econ.records import fit_record
from epijax.econ.result import EconFit
from epijax.econ.specification import specify
from epijax.econ.widening import widened
from epijax.errors import InputError, require_choice, require_flag, require_number, require_seed
from epijax.inference.nested.draws import independent_draws
from epijax.inference.nested.mode import Mode, find_mode
from epijax.inference.nested.nuts import nuts_draws

_CHAINS = 2
_LEAST_CREDIBLE_SD = 1e-6  # in logs


def fit(
    panel: CountyPanel,
    *,
    specification: str = "extended",
    dispersions: str | Sequence[float] | None = None,
    priors: Mapping[str, float | Sequence[float]] | None = None,
    assumed: Sequence[str] | None = None,
    method: str = "laplace",
    draws: int = 250,
    max_steps: int = 1500,
    seed: int = 0,
    progress: bool = True,
    clustered: bool = True,
) -> EconFit:
    """Estimate the Econ-SAIRD model: the posterior mode, and draws around it.

    `specification` is "extended", a mechanism that can make waves, on weekly data, or "paper". `dispersions` of
    cases and deaths are "varying" or "estimated", for the exact Conway-Maxwell-Poisson, or two numbers or "paper",
    which weight Poisson terms. `priors` maps a parameter to [median, sd], or to a number that fixes it. The data do
    not move the `assumed` parameters, whose priors' doubt is carried into the draws. `method` is "laplace", or
    "nuts" for small panels; `draws` are per chain, of which there are two. `clustered` widens the draws by a
    jackknife over states. Without it, and with `assumed=[]`, they are those of `model()`'s posterior.
    """
    if not isinstance(panel, CountyPanel):
        raise InputError(f"Cannot fit a {type(panel).__name__}. Make a county panel with epijax.econ.read.")
    require_choice("method", method, ("laplace", "nuts"))
    require_number("draws", draws, 10, 20_000, whole=True)
    require_number("max_steps", max_steps, 1, whole=True)
    require_flag("clustered", clustered)
    require_seed(seed)
    chosen = specify(specification, dispersions, priors, assumed, len(panel.dates))
    posterior, rng = CountyPosterior(*chosen.arguments(panel), chosen), np.random.default_rng(seed)

    try:
        with progress_bar("Finding the mode", max_steps, show=progress) as advance:
            mode = find_mode(posterior, max_steps, on_step=lambda note: advance(note=note))
        problems = _search_problems(mode, max_steps)
        if method == "nuts":
            drawn, convergence = nuts_draws(mode, _CHAINS, draws, rng, progress=progress)
            problems += [f"NUTS has not mixed. {convergence.message}"] if convergence.message else []
        else:
            drawn = independent_draws(mode, _CHAINS * draws, rng)
        drawn = widened(posterior, mode, drawn, rng, clustered=clustered)
    except FloatingPointError as error:
        raise InputError("The model overflows on this panel. Tighten the priors, or fix some parameters.") from error

    flat = _bounded(posterior.layout.sites(drawn.effects, drawn.scales))
    samples = {name: part.reshape(_CHAINS, draws, *part.shape[1:]) for name, part in flat.items()}
    search = {"steps": mode.steps, "distance": mode.distance}
    search |= {"effective_share": drawn.effective_share} if method == "laplace" else {}
    at_mode = _bounded(posterior.layout.sites(mode.height.point, mode.prior.scales))
    record = fit_record(panel, chosen, at_mode, samples, problems, search)
    settings = {"specification": specification, "dispersions": chosen.dispersions, "priors": dict(priors or {})}
    settings |= {"assumed": list(chosen.assumed), "method": method, "draws": draws, "max_steps": max_steps}
    details = {**record.details, "log_posterior": mode.height.value}
    return EconFit(replace(record, settings={**settings, "clustered": clustered}, seed=seed, details=details))


def _bounded(sites: Mapping[str, Any]) -> dict[str, np.ndarray]:
    """Logs and logits on their own scales."""
    return {
        name: (expit if PRIORS[name].is_share else np.exp)(value) if name in PRIORS else value
        for name, value in sites.items()
        if name != NATIONAL_RISK
    }


def _search_problems(mode: Mode, max_steps: int) -> list[str]:
    # Chaotic paths are so sensitive that any point looks like a sharp mode.
    if not np.abs(mode.gaussian.units.root).max(axis=-1, initial=0).min(initial=np.inf) > _LEAST_CREDIBLE_SD:
        return [
            "The search reached parameters at which the daily model is chaotic. Tighten the priors, or add counties."
        ]
    if mode.converged:
        return []
    return [
        f"After {mode.steps:,} steps the mode is still {mode.distance:.3g} standard deviations away. "
        f"Raise max_steps above {max_steps:,}, or fix some parameters."
    ]
