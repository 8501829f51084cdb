"""`epijax wedges`."""

from pathlib import Path
from typing import Any

from epijax.cli.options import Running
from epijax.studies.study import options_for


def wedges(
    trend_run: Path,
    /,
    *,
    population: str | None = None,
    alpha: float | None = None,
    gamma: float | None = None,
    fatality: float | None = None,
    fatigue: float | None = None,
    running: Running | None = None,
) -> None:
    """Split a trend into people's own caution and a wedge.

    Example: `epijax wedges runs/italy --out runs/italy-wedges`

    Parameters
    ----------
    trend_run
        A folder that `epijax trend` wrote.
    population
        A number of people, or a file of location and population, in place of the trend's.
    alpha
        The elasticity of transmission with respect to activity; 2 unless given.
    gamma
        The daily rate at which people stop being infectious; 0.2 unless given.
    fatality
        Deaths per infection; 0.005 unless given.
    fatigue
        The share of people's response left under fatigue; 0.2 unless given.
    """
    given: dict[str, Any] = {name: value for name, value in locals().items() if name not in ("trend_run", "running")}
    from epijax.wedges import fit

    running = running or Running()
    study = running.begin("wedges", trend_run)
    running.finish(fit(trend_run, **options_for(fit, study, "settings", **given)))
