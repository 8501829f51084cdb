"""`epijax policy`."""

from pathlib import Path
from typing import Annotated, Any

from cyclopts import Parameter

from epijax.cli.options import Running
from epijax.studies.study import options_for


def policy(
    econ_run: Path | None = None,
    /,
    *,
    horizon: int | None = None,
    eradication: float | None = None,
    vaccine_days: float | None = None,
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
    running: Running | None = None,
) -> None:
    """Compare lockdown scenarios and optimise a lockdown rule, from the last day of an econ run.

    Example: `epijax policy runs/econ --eradication 400 --out runs/policy`

    Parameters
    ----------
    econ_run
        The folder of `epijax econ fit` or `simulate`. Without one, Table 2 runs on simulated counties.
    horizon
        Days over which welfare is summed; 365 unless given.
    eradication
        A county's outbreak ends when fewer than this many per million are infectious. The paper has 100 and 400.
    vaccine_days
        Days until a vaccine arrives, for 0.6% of people a day.
    discount_rate
        Per year, such as 0.03; 0 unless given.
    life_value
        The planner's value of a life, in years of one person's output. It takes the place of --infection-cost.
    infection_cost
        common: an infection costs the same everywhere, the default on a fit. own: each county's psi, as in eq. 39.
    terminal_days
        Also charge what the epidemic costs in this many days without orders after the horizon, such as 1460.
    reseeding
        The chance that an infection imported into a cleared county escapes tracing; 0 unless given.
    scenarios
        laissez_faire, status_quo, stay_at_home, temporary_lockdown, no_reopening, no_safety_trend,
        no_delivery_trend or no_trends; repeat for more. All unless given.
    analyses
        flexible, robust, frontier, sensitivity or findings; repeat for more. All unless given.
    draws
        Posterior draws that score the rules, beside those that choose the robust one; 40 unless given.
    """
    running = running or Running()
    study = running.begin("policy", econ_run)

    from epijax.policy import fit

    given: dict[str, Any] = {
        "horizon": horizon,
        "eradication": eradication,
        "vaccine_days": vaccine_days,
        "draws": draws,
    }
    given |= {"discount_rate": discount_rate, "life_value": life_value, "seed": running.seed}
    given |= {"terminal_days": terminal_days, "reseeding": reseeding, "infection_cost": infection_cost}
    options = options_for(fit, study, "settings", econ=econ_run, scenarios=scenarios, analyses=analyses, **given)
    running.finish(fit(**options))
