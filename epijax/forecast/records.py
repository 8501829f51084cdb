"""From fitted models to the record that a result holds, and back."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from epijax.data import Counts
from epijax.data.files.text import counted
from epijax.data.units import Unit
from epijax.forecast import questions
from epijax.forecast.forecaster import Forecaster, Origin
from epijax.forecast.history import LATE_DRAWS
from epijax.forecast.pooled.drivers import drivers, related_notes
from epijax.forecast.pooled.weeks import Aligned
from epijax.forecast.settings import Settings
from epijax.forecast.submitting import details_of
from epijax.forecast.tables import forecast_tables, series_from
from epijax.results.locations import status_warnings
from epijax.results.record import Record


def record_of(forecaster: Forecaster, counts: Counts, asked: Mapping[str, Any]) -> Record:
    """`asked` says which of the tables that are made on request the run is to hold."""
    details = {
        **details_of(counts),
        "data_warnings": list(counts.warnings),
        "problems": dict(forecaster.problems),
        "asked": dict(asked),
        "related": [[one.name, one.is_signal] for one in forecaster.origin.related],
    }
    settings = forecaster.settings
    arrays = _late(forecaster) | {
        f"related-{number}": xr.DataArray(one.weeks, dims=("date", "location")).to_dataset(name="mean")
        for number, one in enumerate(forecaster.origin.related, 1)
    }
    empty = Record(settings.shown(), settings.seed, counts.inputs, details=details, arrays=arrays)
    return with_draws(empty, forecaster)


def with_draws(record: Record, forecaster: Forecaster) -> Record:
    """`record` with everything that depends on the draws made afresh."""
    tables, asked, details = forecast_tables(forecaster), record.details.get("asked", {}), dict(record.details)
    summary = tables["summary"]
    if pooled := forecaster.pooled:
        tables["drivers"] = drivers(pooled)
        details["learned"] = related_notes(pooled, [one.name for one in forecaster.origin.related])
    if asked.get("above") is not None and len(tables["forecast"]):
        tables["above"] = questions.chance_above(forecaster, asked["above"], max(forecaster.settings.horizon, 7))
    if asked.get("peak") and len(tables["forecast"]):
        tables["peak"] = questions.peak(forecaster)
    warnings = (*record.details["data_warnings"], *status_warnings(summary), *_cautions(summary, forecaster.settings))
    return replace(record, tables=tables, details=details, posteriors=forecaster.posteriors, warnings=warnings)


def forecaster_from(record: Record, posteriors: Mapping[str, Any]) -> Forecaster:
    """The models of the data that `record` holds, with these draws."""
    details, settings = record.details, Settings.stored(record.settings, record.format_version)
    stored = record.arrays["late"]["late"] if "late" in record.arrays else ()
    late = {str(one["location"].item()): one.dropna("day").to_numpy() for one in stored}
    related = [
        Aligned(name, is_signal, record.arrays[f"related-{number}"]["mean"].to_dataframe()["mean"].unstack())
        for number, (name, is_signal) in enumerate(details.get("related", ()), 1)
    ]
    date, locations = pd.Timestamp(details["forecast_date"]), list(record.tables["summary"]["location"])
    series = series_from(record.tables, Unit.parse(settings.unit), late)
    return Forecaster(Origin(date, locations, series, related, details["problems"]), settings, posteriors)


def _late(forecaster: Forecaster) -> dict[str, xr.Dataset]:
    late = {name: history.late for name, history in forecaster.histories.items() if history.late.size}
    if not late:
        return {}
    values = np.full((len(late), LATE_DRAWS, max(one.shape[1] for one in late.values())), np.nan)
    for row, one in zip(values, late.values(), strict=True):
        row[:, -one.shape[1] :] = one
    return {"late": xr.Dataset({"late": (("location", "draw", "day"), values)}, {"location": list(late)})}


def _cautions(summary: pd.DataFrame, settings: Settings) -> list[str]:
    noted = summary[summary["status"].isin(["ok", "unconverged"]) & (summary["message"] != "")]
    cautions = [f"{row.location}: {row.message}" for row in noted.itertuples()]
    if len(cautions) > 5:
        cautions = [f"{len(cautions)} locations have cautions, in the summary's message."]
        if len(faulty := noted[noted["message"].str.contains("--no-outliers")]):
            cautions.append(
                f"In {counted(len(faulty), 'location')} the last week looks unreported or wrong: "
                f"{'; '.join(faulty['location'][:20])}. {faulty['message'].iloc[0]}"
            )
    if settings.horizon > 28:
        cautions.append("The forecast's skill has been measured up to 28 days ahead only.")
    if not settings.drift:
        cautions.append("Without drift, the intervals were far too narrow in backtests on real data.")
    return cautions
