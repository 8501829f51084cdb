"""A dated series of economic activity, or of any other indicator."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
import pandas as pd

from epijax.data.files.text import quoted
from epijax.data.opening import open_table
from epijax.data.tables import columns
from epijax.data.tables.dating import dated_rows, refuse_stray_dates, written_days
from epijax.data.tables.options import Options
from epijax.data.tables.table import Source
from epijax.errors import InputError

# The overall series in the national files of Opportunity Insights, which also have many subgroups.
_HEADLINES = ("emp_combined", "emp", "gps_away_from_home", "spend_all", "revenue_all", "merchants_all")


@dataclass(frozen=True, eq=False)
class Activity:
    """Values in the file's own units on its own increasing dates, without the missing ones."""

    values: pd.Series
    column: str
    inputs: Mapping[str, str]
    notes: tuple[str, ...] = ()
    warnings: tuple[str, ...] = ()


def read_activity(
    source: Source,
    *,
    column: str | None = None,
    date_column: str | None = None,
    dayfirst: bool | None = None,
    encoding: str | None = None,
    decimal: str | None = None,
) -> Activity:
    """Read one series from a named source (such as "awhi"), a file, a DataFrame or a pandas Series."""
    table = open_table(source, Options(dayfirst=dayfirst, encoding=encoding, decimal=decimal))
    date = columns.choose_date(table, date_column)
    if column is None:
        numeric = [name for name in table.columns if name not in date and table.kind(name) == "number"]
        numeric = columns.number_columns(table, set(date)) or numeric or [c for c in table.columns if c not in date]
        column = numeric[0] if len(numeric) == 1 else table.find(*_HEADLINES)
        if column is None:
            raise columns.cannot_tell(table, "series", numeric, "its column option")
    column, days = table.column(column), written_days(table, date)
    table, days = dated_rows(table, days, [column]), days[~np.isnat(days)]
    rows = pd.DataFrame({"date": days.astype("datetime64[ns]"), "value": table.numbers(column)}, table.cells.index)
    rows = rows.dropna().drop_duplicates().sort_values("date", kind="stable")
    if rows.empty:
        raise InputError(f"The column {column!r} of {table.name} has no values. Name another.")
    if len(clash := rows[rows["date"].duplicated(keep=False)]):
        first, second = clash["value"].iloc[:2]
        raise InputError(
            f"{table.name} has two values of {column!r} on {clash['date'].iloc[0]:%Y-%m-%d}: {first:g} in "
            f"row {clash.index[0]} and {second:g} in row {clash.index[1]}. Keep one place, and one row for each date."
        )
    values = pd.Series(rows["value"].to_numpy(), pd.DatetimeIndex(rows["date"]), name=column)
    refuse_stray_dates(table, values.index.to_numpy().astype("datetime64[D]"), rows.index)
    span = f"{values.index[0]:%Y-%m-%d} to {values.index[-1]:%Y-%m-%d}"
    notes = (f"{table.name}: {len(values):,} values of {column!r}, dated by {quoted(date)}, {span}.", *table.notes)
    return Activity(values, column, {table.name: table.checksum}, notes, tuple(table.warnings))
