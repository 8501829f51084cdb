"""A county panel from the publishers' own files, joined on FIPS codes."""

from collections.abc import Mapping
from os import PathLike
from typing import Any

import numpy as np
import pandas as pd

from epijax.data.counties.panel import CountyPanel, Reading, some
from epijax.data.sources.catalogue import locate
from epijax.data.tables.layouts import date_columns
from epijax.data.tables.table import Table, read_table
from epijax.errors import InputError

PUBLIC_FILES = {
    "counties": "oi/GeoIDs - County.csv",
    "cases": "jhu-us-2020-09-13/time_series_covid19_confirmed_US.csv",
    "deaths": "jhu-us-2020-09-13/time_series_covid19_deaths_US.csv",
    "activity": "descartes/DL-us-m50_index.csv",
    "output": "oi/Womply Revenue - County - Daily.csv",
    "orders": "npi/interventions.csv",
}
# In place of those above, for a sample that goes on past September 2020.
WINTER_FILES = {
    "cases": "us-counties/covid_confirmed_usafacts.csv",
    "deaths": "us-counties/covid_deaths_usafacts.csv",
    "output": "oi/Womply - County - Weekly.csv",
    "reopenings": "oi/Policy Milestones - State.csv",
}
_CREDIT = (
    "Data: cases and deaths from {counts}; mobility from Descartes Labs; small-business "
    "revenue from Womply, through the Opportunity Insights Economic Tracker (Chetty, Friedman, Hendren, Stepner "
    "and the Opportunity Insights Team); orders from Killeen, Wu and others."
)
# How the Economic Tracker's milestones say that a whole state's order is over.
_END_OF_STAY_AT_HOME = r"end(?:ed|ing) stay at home order(?! on a regional basis|s)"
_REVENUE_WINDOW = 7
# The start and rollback columns of each order, mildest first. No rollback is published for schools.
_ORDER_COLUMNS = (
    ("public schools", None),
    ("restaurant dine-in", "restaurant dine-in rollback"),
    ("stay at home", "stay at home rollback"),
)


def from_sources(files: Mapping[str, str | PathLike[str]]) -> Reading:
    """Every county and date of files laid out as those in PUBLIC_FILES are."""
    tables = {role: read_table(locate(file, holding=role)) for role, file in files.items()}
    geography = tables["counties"]
    fips = pd.Index(geography.numbers("countyfips"))
    counties = pd.DataFrame(
        {
            "county": [f"{code:05.0f}" for code in fips],
            "name": (geography.text("countyname") + ", " + geography.text("stateabbrev")).to_numpy(),
            "state": geography.text("statename").to_numpy(),
            "population": geography.numbers("county_pop2019"),
        }
    )
    totals = {name: _wide(tables[name]).asfreq("D") for name in ("cases", "deaths")}
    dates = pd.DatetimeIndex(totals["cases"].index[1:])
    is_public = all(_is_public(role, file) for role, file in files.items())
    publisher = "USAFacts" if files["cases"] == WINTER_FILES["cases"] else "Johns Hopkins University CSSE"
    series = {name: total.diff() for name, total in totals.items()}
    series |= {"activity": _wide(tables["activity"]) / 100, "output": 1 + _revenue(tables["output"])}
    arrays: dict[str, Any] = {name: series[name].reindex(index=dates, columns=fips).to_numpy(float) for name in series}
    orders, open_ended, unlisted = _orders(tables["orders"], tables.get("reopenings"), fips, dates)
    warnings = [warning for table in tables.values() for warning in table.warnings]
    if unlisted.any():
        warnings.append(f"No orders are listed for {some(counties.loc[unlisted, 'name'])}; none are assumed.")
    panel = CountyPanel(
        counties,
        dates,
        **arrays,
        orders=orders,
        output_window=_REVENUE_WINDOW,
        inputs={table.name: table.checksum for table in tables.values()},
        warnings=tuple(warnings),
        credit=_CREDIT.format(counts=publisher) if is_public else "",
    )
    return Reading(panel, totals["cases"].ffill().reindex(index=dates, columns=fips).to_numpy(float), open_ended)


def _is_public(role: str, file: str | PathLike[str]) -> bool:
    """Released study files name the county totals under plain jhu/."""
    summer = PUBLIC_FILES.get(role, "")
    return file in (summer, summer.replace("jhu-us-2020-09-13/", "jhu/"), WINTER_FILES.get(role))


def _by_fips(table: Table) -> tuple[Table, pd.Index]:
    """The rows that have a FIPS code, and their codes. USAFacts gives 0 to what it cannot allocate to a county."""
    column = table.column("FIPS", "countyFIPS")
    table = table.rows(table.numbers(column) > 0)
    fips = pd.Index(table.numbers(column))
    if fips.has_duplicates:
        raise InputError(f"{table.name} has several rows for FIPS {fips[fips.duplicated()][0]:.0f}. Keep one.")
    return table, fips


def _wide(table: Table) -> pd.DataFrame:
    table, fips = _by_fips(table)
    columns, dates = date_columns(table)
    return pd.DataFrame(table.numbers(columns).T, index=dates, columns=fips).sort_index()


def _revenue(table: Table) -> pd.DataFrame:
    dates = table.dates("year", "month", table.column("day", "day_endofweek"))
    index = pd.MultiIndex.from_arrays([dates, table.numbers("countyfips")])
    if index.has_duplicates:
        raise InputError(f"{table.name} has several rows for one county and date. Keep one of each.")
    return pd.Series(table.numbers(table.column("revenue_all", "merchants_all")), index).unstack()


def _orders(
    table: Table, reopenings: Table | None, fips: pd.Index, dates: pd.DatetimeIndex
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The strictest order by date and county, where it has no rollback, and counties with no own or state row."""
    table, listed = _by_fips(table)
    rows = listed.get_indexer(fips)
    rows = np.where(rows >= 0, rows, listed.get_indexer(fips // 1000 * 1000))
    days = dates.to_numpy()[:, None]
    orders = np.zeros((len(dates), len(fips)), int)
    open_ended = np.zeros(orders.shape, bool)
    for order, (start, rollback) in enumerate(_ORDER_COLUMNS, 1):
        in_force = (days >= table.dates(start).to_numpy()[rows]) & (rows >= 0)
        if rollback:
            lifted = table.dates(rollback).to_numpy()[rows]
            if reopenings is not None and start == "stay at home":
                lifted = np.where(np.isnat(lifted), _ends_of_stay_at_home(reopenings, fips), lifted)
            in_force &= ~(days >= lifted)
            open_ended = np.where(in_force, np.isnat(lifted), open_ended)
        orders[in_force] = order
    return orders, open_ended, rows < 0


def _ends_of_stay_at_home(milestones: Table, fips: pd.Index) -> np.ndarray:
    """The day on which each county's state first ended its order."""
    # Under pandas 2, Arrow's strings cannot look ahead.
    ends = milestones.rows(milestones.text("policy_description").astype(object).str.contains(_END_OF_STAY_AT_HOME))
    by_state = pd.Series(ends.dates("date"), ends.numbers("statefips")).groupby(level=0).min()
    return by_state.reindex(fips // 1000).to_numpy()
