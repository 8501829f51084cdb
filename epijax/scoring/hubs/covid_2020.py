"""Other forecasters' cumulative deaths, from the files of the US COVID-19 Forecast Hub."""

import re
from os import PathLike

import numpy as np
import pandas as pd

from epijax.data.sources.catalogue import locate
from epijax.data.tables.table import Table, read_table
from epijax.errors import InputError
from epijax.scoring.hubs.model_output import BY_FIPS

_DATE = r"(\d{4}-\d\d-\d\d)"


def read_hub(path: str | PathLike[str]) -> pd.DataFrame:
    """Forecasts of cumulative deaths: model, location, forecast_date, date, quantile, value.

    Reads a submission (DATE-MODEL.csv), or one of Youyang Gu's tables of point forecasts
    (projections_DATE_DATE.csv), whose outcomes come back as the model "observed". A point has no quantile.
    """
    table = read_table(locate(path))
    rows = _point_table(table) if table.find("actual_deaths") else _submission(table)
    return rows.dropna(subset="value").reset_index(drop=True)


def _submission(table: Table) -> pd.DataFrame:
    table = table.rows(table.text("target").str.endswith("wk ahead cum death"))
    if table.cells.empty:
        raise InputError(f"{table.name} has no weekly forecast of cumulative deaths. Choose another file.")
    codes = table.text("location").str.zfill(2)
    return pd.DataFrame(
        {
            "model": re.sub(rf"^{_DATE}-|\.csv$", "", table.name),
            "location": codes.map(BY_FIPS).fillna(codes).to_numpy(),
            "forecast_date": table.dates("forecast_date"),
            "date": table.dates("target_end_date"),
            "quantile": table.numbers("quantile").round(3),
            "value": table.numbers("value"),
        }
    )


def _point_table(table: Table) -> pd.DataFrame:
    dates = re.search(f"{_DATE}_{_DATE}", table.name)
    if not dates:
        raise InputError(f"{table.name} has its dates in its name only. Name it projections_DATE_DATE.csv again.")
    place, *others = table.columns
    models = [name for name in others if not name.startswith(("error-", "beat_baseline-"))]
    names = ["observed" if name == "actual_deaths" else name for name in models]
    return pd.DataFrame(
        {
            "model": np.tile(names, len(table.cells)),
            "location": table.text(place).to_numpy().repeat(len(models)),
            "forecast_date": pd.Timestamp(dates[1]),
            "date": pd.Timestamp(dates[2]),
            "quantile": np.nan,
            "value": table.numbers(models).ravel(),
        }
    )
