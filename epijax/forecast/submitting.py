"""A forecast as a hub's submission."""

from collections.abc import Mapping
from typing import Any

import pandas as pd

from epijax.data import Counts
from epijax.data.units import Unit
from epijax.errors import InputError, require_number
from epijax.forecast.forecaster import Forecaster
from epijax.forecast.settings import LONGEST_HORIZON
from epijax.results.locations import status_warnings
from epijax.scoring.backtests import last_date
from epijax.scoring.hubs.rounds import Request
from epijax.scoring.hubs.submission import Submission, fill


def details_of(counts: Counts) -> dict[str, Any]:
    """What a run keeps of its data for a submission: their last day, vintage, target and location codes."""
    return {
        "forecast_date": f"{last_date(counts):%Y-%m-%d}",
        "as_of": f"{counts.vintages[-1]:%Y-%m-%d}" if counts.vintages else None,
        "target": counts.target,
        "codes": {name: series.code for name, series in counts.items() if series.code},
    }


def _request(details: Mapping[str, Any], hub_target: str | None, **options: Any) -> Request:
    last_day, published = pd.Timestamp(details["forecast_date"]), details["as_of"] and pd.Timestamp(details["as_of"])
    return Request(target=details["target"], only=hub_target, last_day=last_day, published=published, **options)


def horizon_for(counts: Counts, horizon: int | None, **to: Any) -> int:
    """`horizon`, or the days that the hub's weeks need. What the hub cannot take is refused here, before any fit."""
    if horizon is not None:
        require_number("horizon", horizon, 1, LONGEST_HORIZON, whole=True)
    wanted = _request(details_of(counts), measure=counts.measure, unit=counts.unit, horizon=horizon, **to)
    wanted.codes({name: (series.code, series.population) for name, series in counts.items()})
    return horizon or (wanted.weeks.max() - last_date(counts)).days


def submission(forecaster: Forecaster, details: Mapping[str, Any], **to: Any) -> Submission:
    """`details` are the run's, and `to` has the arguments of `ForecastFit.submission`."""
    settings, unit = forecaster.settings, Unit.parse(forecaster.settings.unit)
    wanted = _request(details, measure=settings.measure, unit=unit, horizon=settings.horizon, **to)
    statuses = pd.DataFrame([forecaster.describe(name) for name in forecaster.origin.locations])
    places = {
        name: (details["codes"].get(name, ""), history.series.population)
        for name, history in forecaster.histories.items()
        if forecaster.models(name)
    }
    if not places:
        raise InputError(f"No location has a forecast to submit. {statuses['message'].iloc[0]}")
    codes, ends = wanted.codes(places), wanted.ends
    if len(set(codes.values())) < len(codes):
        twice = [name for name, code in codes.items() if list(codes.values()).count(code) > 1]
        raise InputError(f"{' and '.join(twice)} are one location to the hub. Choose one with --location.")
    warnings = status_warnings(statuses)
    if unknown := [name for name in places if name not in codes]:
        warnings += (f"Left out of the submission, as the hub does not list them: {'; '.join(unknown[:20])}.",)
    paths = (one for one in forecaster.paths(ends[-1]) if one.history.location in codes)
    populations = {code: places[name][1] for name, code in codes.items()}
    return fill(wanted, {codes[one.history.location]: one.weeks(ends) for one in paths}, populations, warnings)
