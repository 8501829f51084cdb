"""`epijax policy`."""

from dataclasses import dataclass, replace
from pathlib import Path
from typing import Annotated

from cyclopts import Parameter

from epijax import process
from epijax.cli.options import Running
from epijax.studies.study import options_for


@Parameter(name="*", group="A new pathogen (LOW..HIGH gives a range)")
@dataclass(frozen=True, kw_only=True)
class Pathogen:
    r0: Annotated[str | None, Parameter(name="--r0")] = None
    "The reproduction number with no immunity and no caution, such as 2.5 or 2..3.5."
    generation_time: str | None = None
    "Mean days from one infection to the next."
    fatality: str | None = None
    "The share of the infected who die, such as 0.01."
    population: float | None = None
    "People in the place."
    infected: str | None = None
    "People infected today; 0.1% of them unless given."
    immune: str | None = None
    "The share of people immune today; 0 unless given."
    fear_value: str | None = None
    "The value of life by which people judge their own risk; --life-value unless given."
    beds: float | None = None
    "Hospital beds for this disease, which the plan must never exceed."
    hospitalised: str | None = None
    "The share of the infected who need a bed; 2.7 times the fatality unless given."
    hospital_days: str | None = None
    "The mean stay in hospital; 7 unless given."
    imports: str | None = None
    "Imported infections a day, per million; 0.1 unless given."
    location: str | None = None
    "Which of a trend run's locations to study."
    reported_share: float | None = None
    "The share of infections that a trend run's counts are."


def policy(
    econ_run: Path | None = None,
    /,
    *,
    horizon: int | None = None,
    eradication: float | None = None,
    vaccine_days: str | None = None,
    discount_rate: float | None = None,
    life_value: float | None = None,
    infection_cost: str | None = None,
    terminal_days: int | None = None,
    reseeding: float | None = None,
    scenarios: Annotated[list[str] | None, Parameter(name="--scenario", negative=(), json_list=False)] = None,
    analyses: Annotated[
        list[str] | None, Parameter(name="--analysis", negative="--no-analyses", json_list=False)
    ] = None,
    draws: int | None = None,
    pathogen: Pathogen | None = None,
    running: Running | None = None,
) -> None:
    """Compare lockdown scenarios and find the best rule, for a new pathogen or from the last day of an econ run.

    Example: `epijax policy --r0 2.5 --generation-time 5 --fatality 0.01 --population 1e7 --vaccine-days 365`

    Parameters
    ----------
    econ_run
        The folder of `epijax econ fit` or `simulate`, or for a new pathogen of `epijax trend`. With neither that nor
        --r0, the paper's Table 2 runs on simulated counties.
    horizon
        Days in which orders may be given. Unless given, 365 for counties and two years for a new pathogen.
    eradication
        A county's outbreak ends when fewer than this many per million are infectious. The paper has 100 and 400.
    vaccine_days
        Days until a vaccine arrives, for 0.6% of people a day.
    discount_rate
        Per year, such as 0.03; 0 unless given.
    life_value
        The planner's value of a life, in years of one person's output; 40 for a new pathogen or a fit.
    infection_cost
        In place of --life-value. own: each county's psi, as in eq. 39, and the default on Table 2. common: their mean.
    terminal_days
        Also charge what the epidemic costs in this many days without orders after the horizon, such as 1460. For a
        new pathogen, until it is over unless given.
    reseeding
        The chance that an infection imported into a cleared county escapes tracing; 0 unless given.
    scenarios
        laissez_faire, status_quo, stay_at_home, temporary_lockdown, no_reopening, no_safety_trend,
        no_delivery_trend or no_trends; repeat for more. All unless given.
    analyses
        flexible, robust, frontier, sensitivity or findings; repeat for more. All unless given.
    draws
        Posterior draws, or cases within ranges, that score the rules, beside those that choose them; 40 unless given.
    """
    running = running or Running()
    is_pathogen = pathogen is not None and pathogen.fatality is not None
    process.keep_loops_whole()
    study = running.begin("policy", econ_run, kind="pathogen-policy" if is_pathogen else None)

    from epijax.policy import fit

    options = options_for(
        fit,
        study,
        "settings",
        econ=econ_run,
        horizon=horizon,
        eradication=eradication,
        vaccine_days=vaccine_days,
        discount_rate=discount_rate,
        life_value=life_value,
        infection_cost=infection_cost,
        terminal_days=terminal_days,
        reseeding=reseeding,
        scenarios=scenarios,
        analyses=analyses,
        draws=draws,
        seed=running.seed,
        **vars(pathogen or Pathogen()),
    )
    replace(running, out=running.folder("policy")).finish(fit(**options))
