"""A county panel from one long table: a row for each county and date."""

from collections.abc import Callable, Iterator

import numpy as np
import pandas as pd

from epijax.data.counties.panel import ORDERS, CountyPanel, Reading, some
from epijax.data.files.text import counted, fold
from epijax.data.tables import totals
from epijax.data.tables.table import Table
from epijax.data.tables.withheld import measured
from epijax.errors import InputError

_MOST_DAYS = 3700
# A county's first running total above this is taken to cover earlier days too.
_LARGEST_FIRST_TOTAL = {"cases": 20, "deaths": 5}


def from_table(table: Table) -> Reading:
    """Every county and date of the table."""
    counties, column = _counties(table)
    stamps = table.dates(table.column("date", "day"))
    if stamps.hasnans:
        raise InputError(f"Row {table.cells.index[stamps.isna()][0]} of {table.name} has no date. Add or drop it.")
    dates = pd.date_range(stamps.min(), stamps.max())
    if len(dates) > _MOST_DAYS:
        raise InputError(f"{table.name} runs from {dates[0]:%Y-%m-%d} to {dates[-1]:%Y-%m-%d}. Check those dates.")
    row = dates.get_indexer(stamps)
    repeated = pd.Index(row * len(counties) + column).duplicated()
    if repeated.any():
        name, date = counties["county"][column[repeated][0]], stamps[repeated][0]
        raise InputError(
            f"{table.name} has several rows for {name} on {date:%Y-%m-%d}. Keep one, or add a state column "
            "if counties share a name."
        )

    def grid(values: np.ndarray | float) -> np.ndarray:
        spread = np.full((len(dates), len(counties)), np.nan)
        spread[row, column] = values
        return spread

    counts = {name: grid(measured(table, [table.column(name, f"new {name}")])[:, 0]) for name in ("cases", "deaths")}
    activity, output = (grid(table.numbers(name) if table.find(name) else np.nan) for name in ("activity", "output"))
    warnings = [*_blank_infrequent(table.name, counties, counts)]
    is_guessed = table.options.cumulative is None
    odds = [totals.odds_over_time(values.T) for values in counts.values()]
    if is_guessed and min(odds) < -totals.CLEAR < totals.CLEAR < max(odds):
        raise InputError(f"Cannot tell which of cases and deaths in {table.name} are running totals. Make both alike.")
    cumulative = totals.decide(table, odds[0], "", table.options.cumulative)
    if is_guessed and cumulative:
        warnings.append("Cases and deaths were read as running totals. If they are not, give --incident.")
    total_cases = counts["cases"] if cumulative else np.nancumsum(counts["cases"], axis=0)
    if cumulative:
        late = np.any([_joins_late(values, _LARGEST_FIRST_TOTAL[name]) for name, values in counts.items()], axis=0)
        counts = {name: _differences(values, late) for name, values in counts.items()}
        if late.any():
            warnings.append(
                f"Running totals start late and already large for {some(counties.loc[late, 'name'])}. Counts up "
                "to then are left out, so the model starts these outbreaks too late. Add the earlier rows."
            )
    for name, values in counts.items():
        if fractional := int((np.abs(values - values.round()) > 1e-6).sum()):
            warnings.append(f"Rounded {counted(fractional, 'fractional count')} of {name}.")

    orders, blank = _orders(table, grid)
    if np.isnan(orders).all():
        warnings.append(f"{table.name} has no orders (a column 'orders', or {', '.join(ORDERS)}); none are assumed.")
    elif unknown := int(blank.sum()):
        warnings.append(f"Orders are unknown on {counted(unknown, 'county-day')}; the last known one carries on.")
    panel = CountyPanel(
        counties,
        dates,
        counts["cases"].round(),
        counts["deaths"].round(),
        activity,
        output,
        np.nan_to_num(orders).astype(int),
        simulated=bool(counties["name"].str.startswith("Simulated county").all()),
        inputs={table.name: table.checksum},
        warnings=(*table.warnings, *warnings),
    )
    return Reading(panel, total_cases, np.zeros(orders.shape, bool))


def _counties(table: Table) -> tuple[pd.DataFrame, np.ndarray]:
    """The counties, and which of them each row is about."""
    label = table.text(table.column("county", "fips", "countyfips", "location"))
    if (label == "").any():
        raise InputError(f"Row {label.index[label == ''][0]} of {table.name} names no county. Add or drop it.")
    state = table.text("state") if table.find("state") else pd.Series("", label.index)
    if state[state != ""].groupby(label).nunique().max() > 1:
        label = label + ", " + state
    rows = pd.DataFrame(
        {
            "name": table.text("name") if table.find("name") else label,
            "state": state.where(state != ""),
            "population": table.numbers(table.column("population", "pop")),
        }
    )
    groups = rows.groupby(label.rename("county"))
    counties = groups.first().fillna({"state": ""}).reset_index()
    spread = (groups["population"].max() / groups["population"].min()).to_numpy()
    unusable = ~(counties["population"] >= 1) | ~(np.abs(spread - 1) < 0.1)
    if unusable.any():
        raise InputError(
            f"In {table.name}, the population is missing, under 1 or changes by a tenth for "
            f"{some(counties.loc[unusable, 'county'])}. Give each county's one number of people."
        )
    return counties, pd.Index(counties["county"]).get_indexer(pd.Index(label))


def _blank_infrequent(where: str, counties: pd.DataFrame, counts: dict[str, np.ndarray]) -> Iterator[str]:
    """A week's count would pass for one day's. Changes `counts` in place."""
    for name, values in counts.items():
        days = pd.DataFrame(np.where(np.isfinite(values), np.arange(len(values))[:, None], np.nan))
        spacing = (days - days.ffill().shift()).median()
        infrequent = (spacing > 1).to_numpy()
        if name == "cases" and infrequent.sum() > spacing.count() / 2:
            raise InputError(
                f"Cases in {where} are usually {spacing.median():g} days apart, and the model needs daily counts. "
                "Give a count for every day, with 0 on days that had none."
            )
        if infrequent.any():
            values[:, infrequent] = np.nan
            names = some(counties.loc[infrequent, "name"])
            yield f"Left out {name} that are usually more than a day apart, as in weekly counts: {names}."


def _joins_late(totals: np.ndarray, largest: float) -> np.ndarray:
    """The counties whose first total comes after the table's first day, and is above `largest`."""
    first = np.isfinite(totals).argmax(axis=0)
    return (first > 0) & (totals[first, np.arange(len(first))] > largest)


def _differences(totals: np.ndarray, late: np.ndarray) -> np.ndarray:
    """New counts. A county had none before its first total, unless it is `late`; after a gap they are unknown."""
    known = np.isfinite(totals)
    not_yet = ~np.logical_or.accumulate(known) & known.any(axis=0) & ~late
    return np.diff(np.where(not_yet, 0.0, totals), axis=0, prepend=np.where(totals[:1] > 0, np.nan, 0.0))


def _orders(table: Table, grid: Callable[[np.ndarray | float], np.ndarray]) -> tuple[np.ndarray, np.ndarray]:
    """The strictest last known order by date and county, and where a cell is blank.

    Orders are one column of 0 to 3, or a yes-or-no column for each.
    """
    if column := table.find("orders", "order"):
        names = {fold(name): order for order, name in enumerate(("none", *ORDERS))}
        columns = [_coded(table, column, {**{str(order): order for order in range(4)}, **names})]
    else:
        switches = {"0": 0, "1": 1, "false": 0, "true": 1, "no": 0, "yes": 1}
        found = {order: table.find(name) for order, name in enumerate(ORDERS, 1)}
        columns = [order * _coded(table, name, switches) for order, name in found.items() if name]
    grids = [grid(values) for values in columns] or [grid(np.nan)]
    strictest = np.fmax.reduce([pd.DataFrame(values).ffill().to_numpy() for values in grids])
    return strictest, np.logical_or.reduce(np.isnan(grids))


def _coded(table: Table, column: str, codes: dict[str, int]) -> np.ndarray:
    keys = {text: fold(text.removesuffix(".0").removesuffix(",0")) for text in table.cells[column].unique()}
    for text, key in keys.items():
        if text.startswith("-") or key not in (*codes, "", "na", "nan"):
            raise InputError(f"Column {column!r} of {table.name} holds {text!r}. Use only: {', '.join(codes)}.")
    return table.cells[column].map(keys).map(codes).to_numpy(float)
