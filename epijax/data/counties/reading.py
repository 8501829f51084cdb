"""The one entry point for county panels."""

from collections.abc import Sequence
from dataclasses import replace
from os import PathLike

import pandas as pd

from epijax.data.counties.from_sources import PUBLIC_FILES, WINTER_FILES, from_sources
from epijax.data.counties.from_table import from_table
from epijax.data.counties.panel import CountyPanel, select
from epijax.data.opening import open_table
from epijax.data.tables.dates import parse_date
from epijax.data.tables.options import Options
from epijax.errors import InputError, require_number

File = str | PathLike[str]
PAPER_START, PAPER_END, PAPER_MIN_POPULATION = "2020-02-15", "2020-07-15", 50_000


def read(
    source: File | pd.DataFrame | None = None,
    *,
    start: str | None = None,
    end: str | None = None,
    locations: Sequence[str] | None = None,
    min_population: float | None = None,
    cumulative: bool | None = None,
    dayfirst: bool | None = None,
    output_window: int | None = None,
    counties: File | None = None,
    cases: File | None = None,
    deaths: File | None = None,
    activity: File | None = None,
    output: File | None = None,
    orders: File | None = None,
    reopenings: File | None = None,
) -> CountyPanel:
    """A county panel from one long table, or with no `source` from the public US files.

    The table has county, date, population, cases, deaths and orders, and may have state, activity and output.
    `cumulative` and `dayfirst` say how to read it; `output_window` is the number of days that each value of output
    averages. `counties` to `orders` replace a public file with another of the same layout, and `reopenings` adds the
    ends of states' stay-at-home orders. The public sample defaults to the paper's: 2020-02-15 to 2020-07-15, in
    counties of 50,000 or more. `locations` are counties or states.
    """
    files = {role: file for role, file in locals().items() if role in PUBLIC_FILES | WINTER_FILES and file is not None}
    if source is None:
        start, end = start or PAPER_START, end or PAPER_END
    if min_population is None:
        min_population = PAPER_MIN_POPULATION if source is None else 0
    require_number("min_population", min_population, 0)
    if output_window is not None:
        require_number("output_window", output_window, 1, 10, whole=True)
    first = None if start is None else parse_date(start, "start")
    last = None if end is None else parse_date(end, "end")

    if source is None:
        if cumulative is not None or dayfirst is not None:
            raise InputError("cumulative and dayfirst describe your own table. Name one, or leave them out.")
        reading = from_sources({**PUBLIC_FILES, **files})
    elif files:
        raise InputError(f"Both a table and separate files ({', '.join(files)}) are named. Give one or the other.")
    else:
        reading = from_table(open_table(source, Options(dayfirst=dayfirst, cumulative=cumulative)))
    panel = select(reading, first, last, min_population, locations)
    return replace(panel, output_window=output_window or panel.output_window)
