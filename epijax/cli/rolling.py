"""`epijax rolling`."""

from dataclasses import replace
from typing import Annotated, Any, Literal

from cyclopts import Parameter

from epijax.cli.options import Reading, Running
from epijax.errors import InputError
from epijax.studies.study import options_for

# A study file names these under [data], beside the options for reading deaths.
_SERIES = ("activity", "indicator")


def rolling(
    *data: str,
    activity: str | None = None,
    indicator: str | None = None,
    activity_column: str | None = None,
    indicator_column: str | None = None,
    activity_units: Literal["level", "fraction", "percent", "log"] | None = None,
    window_weeks: int | None = None,
    step_weeks: int | None = None,
    hac_order: int | None = None,
    southern: Annotated[bool | None, Parameter(negative="--northern")] = None,
    reading: Reading | None = None,
    running: Running | None = None,
) -> None:
    """Estimate a behavioural SEIRD for one place, in rolling windows.

    Example: `epijax rolling jhu --location US --activity awhi --start 2020-03-15 --end 2020-12-17`

    Parameters
    ----------
    data
        A file of deaths, or a source such as jhu or nyt.
    activity
        A file of daily, weekly or monthly activity, or a source such as awhi.
    indicator
        A finer series that makes activity daily, such as oi-employment or oi-mobility; else a spline does.
    activity_column
        The column of the activity file to use.
    indicator_column
        The column of the indicator file to use.
    activity_units
        A level, a change from normal (fraction or percent), or a log. Guessed unless given.
    window_weeks
        The length of a window; 8 unless given.
    step_weeks
        The distance between windows; 2 unless given.
    hac_order
        Lags in the VAR of the standard errors, 1 or 2; 1 unless given.
    southern
        The place is in the southern hemisphere, so transmission peaks in July.
    """
    given: dict[str, Any] = {name: one for name, one in locals().items() if name not in ("data", "reading", "running")}
    reading, running = reading or Reading(), running or Running()
    study = running.begin("rolling")
    given |= {name: given[name] or study.data.get(name) for name in _SERIES}
    if given["activity"] is None:
        raise InputError("The model needs an activity series. Give --activity FILE, or --activity awhi for the US.")
    for_deaths = {key: value for key, value in study.data.items() if key not in _SERIES}
    deaths = reading.read(data, replace(study, data=for_deaths))

    from epijax.rolling import fit

    running.finish(fit(deaths, **options_for(fit, study, "settings", **given)))
