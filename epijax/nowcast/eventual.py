"""A series with a nowcast in place of its last counts."""

from dataclasses import replace

import numpy as np
import pandas as pd

from epijax.data import Series


def with_eventual(series: Series, draws: pd.DataFrame | None, status: str, message: str) -> Series:
    """`draws` has a column for each date on which a count ends, or is None if the location has no nowcast."""
    if draws is None:
        return replace(series, notes=(*series.notes, f"Not corrected for late reports. {message}"))
    values = draws.reindex(columns=series.dates).to_numpy(float, copy=True)
    differs = np.flatnonzero((~np.isnan(values) & (values != series.new)).any(axis=0))
    first = differs[0] if len(differs) else len(series.dates) - 1
    eventual = np.where(np.isnan(values), series.new, values)[:, first:]
    new = np.concatenate([series.new[:first], np.round(np.median(eventual, axis=0))])
    caution = () if status == "ok" else (f"The nowcast of the last counts did not converge. {message}",)
    reported = np.where(np.isnan(new), series.reported, new)
    return replace(series, new=new, reported=reported, eventual=eventual, notes=(*series.notes, *caution))
