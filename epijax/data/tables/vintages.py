"""Files that hold their data as it stood on several dates, in a column such as as_of."""

import numpy as np

from epijax.data.tables import columns, vocabulary
from epijax.data.tables.observations import Entries, among
from epijax.data.tables.omissions import Account
from epijax.data.tables.table import Table
from epijax.errors import InputError


def vintage_column(table: Table, *, wide: bool) -> str | None:
    """The column of vintages. One called as_of dates the rows themselves if nothing else does."""
    column = next(filter(vocabulary.names_vintage, table.dated), None)
    if column is None or wide:
        return column
    try:
        date = columns.choose_date(table, table.options.date_column, {column})
    except InputError:
        return column if len(table.dated) > 1 else None
    is_constant = len(table.cells[list(date)].drop_duplicates()) == 1 < table.cells[column].nunique()
    return None if column in date or is_constant else column


def vintages_of(table: Table, column: str) -> np.ndarray:
    if (dates := table.dates(column)).hasnans:
        row = table.cells.index[dates.isna()][0]
        raise InputError(f"Row {row} of {table.name} has no date in {column!r}. Add it, or remove the row.")
    return dates.to_numpy().astype("datetime64[D]")


def known_by(vintages: np.ndarray | None, as_of: np.datetime64, name: str) -> np.ndarray:
    """Which of the vintages had appeared by a date."""
    if vintages is None:
        raise InputError(
            f"{name} has no column of vintages, such as as_of, so what was known on {as_of} cannot be told. "
            "Give --end to cut today's figures at that date."
        )
    if vintages.min() > as_of:
        raise InputError(f"The first vintage of {name} is of {vintages.min()}, after {as_of}. Give a later --as-of.")
    return vintages <= as_of


def newest(entries: Entries, account: Account) -> Entries:
    """Each date's latest value, whether every vintage restates all dates or lists only what changed."""
    if entries.vintages is None:
        return entries
    vintages = entries.vintages
    is_revised = np.append(entries.same_date(), False)
    revises = np.roll(is_revised, 1)
    latest = among(entries.owners, vintages, "max")
    is_current = vintages == latest
    begins = among(entries.owners, np.where(is_current, entries.days, entries.days.max()), "min")
    lapsed = ~is_revised & ~is_current & (entries.days >= begins)
    # A vintage that repeats unchanged values and skips few dates is whole, so what it lacks was withdrawn.
    unchanged = (entries.values == np.roll(entries.values, 1))[revises & is_current]
    if not (unchanged.any() and unchanged.mean() >= 0.2 and lapsed.sum() <= 0.25 * is_current.sum()):
        return entries.where(~is_revised)
    account.leave_out(np.nansum(entries.values[lapsed]), "on dates that the newest vintage no longer has")
    if (stale := latest < vintages.max()).any():
        name = entries.labels["location"].iloc[entries.owners[stale.argmax()]]
        account.doubt(f"some rows, as of {name!r}, are not in the newest vintage and come from an earlier one")
    return entries.where(~is_revised & ~lapsed)


def without_padding(entries: Entries) -> Entries:
    """Without the empty cells after each vintage's last count, which a wide table must have."""
    if entries.vintages is None:
        return entries
    filled = np.where(np.isnan(entries.values), entries.days.min(), entries.days)
    return entries.where(entries.days <= among(entries.vintages, filled, "max"))
