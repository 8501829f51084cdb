"""Estimating the model from a county panel."""

from collections.abc import Mapping, Sequence
from functools import partial
from typing import Any

import jax
import numpy as np
import pandas as pd
import xarray as xr

from epijax.batch.progress import progress_bar
from epijax.data.counties.panel import COUNTS, ORDERS, CountyPanel, some
from epijax.econ import tables
from epijax.econ.likelihood import Prediction
from epijax.econ.posterior import Posterior
from epijax.econ.priors import Prior, resolve, sds_from_prior
from epijax.econ.result import POSTERIOR, EconFit, paths_of
from epijax.errors import InputError, require_choice, require_number, require_seed
from epijax.inference import diagnostics
from epijax.inference.laplace import Point, sample_by_nuts
from epijax.inference.optimise import Mode, find_mode
from epijax.results.record import Record

DISPERSIONS = (0.03, 0.5)
PAPER_DISPERSIONS = (0.1, 100.0)
_TOLERANCE = 0.5  # posterior standard deviations
_CHAINS = 2
_LARGEST_CREDIBLE_BETA = 3.0
_LEAST_CREDIBLE_SD = 1e-6  # in logs
_LARGEST_RHAT = 1.05
_MOST_DIVERGED = 0.01
_DRAWS_FOR_BANDS = 200
_POOR_R_SQUARED = 0.5
_FAR_FROM_PRIOR = 4.0  # prior standard deviations
_JOINT_MODE = (
    "County effects are too far from Gaussian here to be integrated out, so this is the joint mode, as in the paper. "
    "On simulated data that puts needs_sd and psi_log_sd 10-20% too low."
)


def fit(
    panel: CountyPanel,
    *,
    dispersions: str | Sequence[float] = DISPERSIONS,
    priors: Mapping[str, float | Sequence[float]] | None = None,
    method: str = "laplace",
    draws: int = 500,
    max_steps: int = 1500,
    seed: int = 0,
    progress: bool = True,
) -> EconFit:
    """Estimate the Econ-SAIRD model: the posterior mode, and draws around it.

    `dispersions` of cases and deaths are two numbers or "paper", which weight Poisson terms, or "estimated", which
    uses the exact Conway-Maxwell-Poisson. `priors` maps a parameter to [median, sd], or to a number that fixes it.
    `method` is "laplace", or "nuts" for small panels; `draws` are per chain, of which there are two.
    """
    if not isinstance(panel, CountyPanel):
        raise InputError(f"Cannot fit a {type(panel).__name__}. Make a county panel with epijax.econ.read.")
    require_choice("method", method, ("laplace", "nuts"))
    require_number("draws", draws, 10, 20_000, whole=True)
    require_number("max_steps", max_steps, 1, whole=True)
    require_seed(seed)
    weights = _weights(dispersions)
    chosen = resolve(priors)
    if weights.keys() & (priors or {}).keys():
        raise InputError('A prior on a dispersion needs dispersions="estimated". Set that, or drop the prior.')
    chosen |= {name: Prior(weight, 0.0) for name, weight in weights.items()}
    posterior = Posterior(panel, chosen, weighted=bool(weights))

    with progress_bar("Finding the mode", max_steps, show=progress) as advance:
        try:
            mode = find_mode(
                posterior.value_and_gradient,
                posterior.precision,
                posterior.start(),
                max_steps=max_steps,
                tolerance=_TOLERANCE,
                volume_slope=posterior.volume_slope,
                report=lambda note: advance(note=note),
            )
        except FloatingPointError as error:
            raise InputError(
                "The model overflows on this panel. Tighten the priors, or fix some parameters."
            ) from error
    problems = _search_problems(mode, max_steps)
    if method == "nuts":
        points, sampling_problems = _sample(posterior, mode, draws, seed, progress)
        problems += sampling_problems
    else:
        flat = mode.gaussian.draw(mode.point, _CHAINS * draws, np.random.default_rng(seed))
        points = Point(*(part.reshape(_CHAINS, draws, *part.shape[1:]) for part in flat))

    values, drawn = posterior.values(mode.point), posterior.values(points)
    paths = paths_of(values, posterior.data.setting, panel.output_window)
    estimate = tables.values_to_dataset(values | tables.derived(values), panel)
    sample = tables.values_to_dataset(drawn | jax.vmap(jax.vmap(tables.derived))(drawn), panel, ("chain", "draw"))
    sample = sample[[name for name, draw in sample.items() if draw.min() < draw.max()]]
    national = _national(panel, paths, drawn, posterior)
    accuracy = tables.accuracy(national)
    status = {"status": "unconverged" if problems else "ok", "message": " ".join(problems)}
    summary = {"location": "all counties", **status, **accuracy, "steps": mode.steps, "distance": mode.distance}
    unconverged = [f"The fit did not converge, so do not rely on the numbers. {problem}" for problem in problems]
    doubts = _doubts(panel, estimate, accuracy) + _strained_priors(estimate, chosen)
    joint = [] if mode.is_marginal or problems else [_JOINT_MODE]
    simulated = ["The data are simulated."] if panel.simulated else []
    return EconFit(
        Record(
            settings={
                "dispersions": dispersions,
                "priors": dict(priors or {}),
                "method": method,
                "draws": draws,
                "max_steps": max_steps,
            },
            seed=seed,
            inputs=panel.inputs,
            warnings=(*unconverged, *doubts, *joint, *simulated, *panel.warnings),
            details={"doubts": doubts, "log_posterior": -mode.value},
            tables={
                "summary": pd.DataFrame([summary]),
                "parameters": tables.parameter_table(estimate, sample, chosen),
                "counties": tables.county_table(panel, estimate, sample, paths),
                "national": national,
                "states": tables.state_table(panel, paths),
            },
            arrays={"panel": tables.panel_to_dataset(panel), "estimate": estimate},
            posteriors={POSTERIOR: sample},
        )
    )


def _weights(dispersions: Any) -> dict[str, float]:
    if isinstance(dispersions, str) and dispersions in ("estimated", "paper"):
        return {} if dispersions == "estimated" else _weights(PAPER_DISPERSIONS)
    if not isinstance(dispersions, list | tuple) or len(dispersions) != 2:
        raise InputError(f'dispersions is {dispersions!r}; give "estimated", "paper", or two numbers: cases, deaths.')
    for value in dispersions:
        require_number("A dispersion", value, above=0)
    return {"cases_dispersion": float(dispersions[0]), "deaths_dispersion": float(dispersions[1])}


def _search_problems(mode: Mode, max_steps: int) -> list[str]:
    # Chaotic paths are so sensitive that any point looks like a sharp mode.
    narrowest = np.abs(mode.gaussian.local_root).max(axis=-1).min()
    if not narrowest > _LEAST_CREDIBLE_SD:
        return [
            "The search reached parameters at which the daily model is chaotic. Tighten the priors, or add counties."
        ]
    if mode.converged:
        return []
    if mode.distance < _TOLERANCE:
        return [
            "The mode's curvature could not be pinned down. Add counties from other regions, or tighten the priors."
        ]
    remedy = "Raise max_steps" if mode.steps >= max_steps else "No step helps; tighten the priors"
    return [f"After {mode.steps:,} steps the mode is still {mode.distance:.3g} standard deviations away. {remedy}."]


def _sample(posterior: Posterior, mode: Mode, draws: int, seed: int, progress: bool) -> tuple[Point, list[str]]:
    potential = partial(posterior.form.potential, data=posterior.data)
    points, diverged = sample_by_nuts(
        potential, mode.point, mode.gaussian, chains=_CHAINS, draws=draws, seed=seed, progress=progress
    )
    rhat = max(diagnostics.rhat(part).max() for part in points)
    if rhat < _LARGEST_RHAT and diverged < _MOST_DIVERGED:
        return points, []
    return points, [f"NUTS has an R-hat of {rhat:.3f}, and {diverged:.0%} of draws diverged. Raise draws."]


def _national(
    panel: CountyPanel, paths: Prediction, drawn: Mapping[str, np.ndarray], posterior: Posterior
) -> pd.DataFrame:
    everywhere = np.ones(len(panel.counties), bool)
    fitted = []
    for index in list(np.ndindex(drawn["beta"].shape[1::-1]))[:_DRAWS_FOR_BANDS]:
        values = {name: draws[index[::-1]] for name, draws in drawn.items()}
        series = tables.totals(panel, paths_of(values, posterior.data.setting, panel.output_window), everywhere)
        fitted.append(np.concatenate([model for _, model in series.values()]))
    lower, upper = np.quantile(fitted, [0.025, 0.975], axis=0)
    return tables.series_table(panel, paths).assign(lower95=lower, upper95=upper)


def _doubts(panel: CountyPanel, estimate: xr.Dataset, accuracy: Mapping[str, float]) -> list[str]:
    doubts = []
    for name in COUNTS:
        if (r_squared := accuracy[f"{name}_r_squared"]) < _POOR_R_SQUARED:
            doubts.append(f"The model follows total {name} poorly: R-squared is {r_squared:.2f}.")
    if explosive := list(panel.counties.loc[estimate["beta"].to_numpy() > _LARGEST_CREDIBLE_BETA, "name"]):
        doubts.append(
            f"Transmission is estimated above {_LARGEST_CREDIBLE_BETA:g} a day, too high for COVID-19, in: "
            f"{some(explosive)}. This distorts the other estimates too. Add more counties, or leave these out."
        )
    for name in ("beta", "psi"):
        if len(panel.counties) > 1 and estimate[f"{name}_log_sd"] < 0.02:
            doubts.append(f"The data cannot tell counties' {name} apart. Fix {name}_log_sd in priors.")
    if unseen := [name for order, name in enumerate(ORDERS, 1) if not (panel.orders == order).any()]:
        doubts.append(
            f"The strictest order is never {' or '.join(unseen)}, so the level of such an order is not measured. "
            "It rests on the priors, as does any scenario that imposes it."
        )
    return doubts


def _strained_priors(estimate: xr.Dataset, priors: Mapping[str, Prior]) -> list[str]:
    ranked = sorted(sds_from_prior(estimate, priors).items(), key=lambda pair: -pair[1])
    far = [f"{name} ({sds:.0f})" for name, sds in ranked if sds > _FAR_FROM_PRIOR]
    if not far:
        return []
    return [
        f"The data pull these estimates over {_FAR_FROM_PRIOR:g} prior standard deviations from their priors: "
        f"{', '.join(far)}. Each is a compromise that depends on the prior's width, as does its standard error."
    ]
