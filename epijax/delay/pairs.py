"""The pairs of dates in a line list."""

from typing import Any

import numpy as np
import pandas as pd

from epijax.data.files.text import counted
from epijax.data.opening import open_table
from epijax.data.tables.dating import days_of
from epijax.data.tables.layouts import chosen_rows
from epijax.data.tables.line_lists import cases_of
from epijax.data.tables.options import options_of
from epijax.data.tables.table import Source
from epijax.dynamics.renewal import LONGEST_DAYS
from epijax.errors import InputError
from epijax.results.record import Record

FEWEST_PAIRS = 5


def read_pairs(source: Source, from_column: str, to_column: str, **given: Any) -> Record:
    """The table `pairs` has each one's first date, its delay and its window in days, which runs up to `as_of`."""
    options = options_of(**given)
    table = cases_of(chosen_rows(open_table(source, options), None, options), options)
    names = [table.column(from_column), table.column(to_column)]
    if names[0] == names[1]:
        raise InputError(f"--from and --to are both {names[0]!r}. Name the columns of two events.")
    first, second = days_of(table, names)
    is_blank, delays = np.isnat(first) | np.isnat(second), (second - first).astype(int)
    if (delays[~is_blank] < 0).sum() > (delays[~is_blank] > 0).sum():
        raise InputError(f"In most rows of {table.name}, {names[1]!r} comes first. Swap --from and --to.")
    last = options.as_of if options.as_of is not None or is_blank.all() else second[~is_blank].max()
    faults = {
        "with a blank date. Fill those in if the events have happened": is_blank,
        "in the wrong order. Correct them; a delay that can truly be negative needs another model": delays < 0,
        f"over {LONGEST_DAYS} days apart. Check their years": delays > LONGEST_DAYS,
    }
    kept = np.ones(len(first), bool) if last is None else ~(np.fmax(first, second) > last)
    for fault, rows in faults.items():
        if (lost := kept & rows).any():
            where = f"of {table.name} (first row {table.cells.index[lost][0]})"
            table.warnings.append(f"Left out {counted(int(lost.sum()), 'pair')} {where} {fault}.")
        kept &= ~rows
    if kept.sum() < FEWEST_PAIRS:
        found = f"{table.name} has {counted(int(kept.sum()), 'usable pair')}, and a delay needs {FEWEST_PAIRS}."
        raise InputError(" ".join([found, "Wait for more, or use a published MEAN,SD.", *table.warnings]))
    windows = np.minimum((last - first[kept]).astype(int), LONGEST_DAYS)
    pairs = pd.DataFrame({"date": first[kept].astype("datetime64[ns]"), "delay": delays[kept], "window": windows})
    settings = {"from_column": from_column, "to_column": to_column, "as_of": f"{pd.Timestamp(last):%Y-%m-%d}"}
    inputs, details = {table.name: table.checksum}, {"reading_warnings": table.warnings}
    return Record(settings, inputs=inputs, details=details, tables={"pairs": pairs})
