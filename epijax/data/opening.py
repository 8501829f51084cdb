"""From what the user names, a source, a path or a DataFrame, to a table."""

from dataclasses import replace
from os import PathLike

import pandas as pd

from epijax.data.places.populations import find_lookup
from epijax.data.sources.catalogue import SOURCES, count_files, locate
from epijax.data.tables.options import Options
from epijax.data.tables.table import Source, Table, read_table
from epijax.errors import InputError


def open_table(source: Source, options: Options) -> Table:
    found = locate(source) if isinstance(source, str | PathLike) else source
    table = read_table(found, **vars(options))
    if options.sheet is not None and not table.sheet:
        table.warnings.append(f"{table.name} is no workbook, so --sheet does not apply to it.")
    return table


def open_named(name: str, options: Options) -> list[Table]:
    tables = []
    for path, doubts in count_files(name, options.measure).items():
        tables.append(open_table(path, options))
        tables[-1].warnings.extend(doubts)
    if options.population is None and "population" in SOURCES[name.lower()]:
        try:
            locate(name, holding="population")
        except InputError as error:
            if find_lookup(tables[0].path) is None:
                tables[0].warnings.append(f"The publisher's populations are not at hand. {error}")
    return tables


def joined(tables: list[Table]) -> Table:
    """Files that continue one another, such as a publisher's for each year, as one table."""
    if len(tables) == 1:
        return tables[0]
    cells = pd.concat([table.cells for table in tables], ignore_index=True)
    return replace(tables[0], cells=cells.set_axis(cells.index + 2), name=f"{tables[0].name} to {tables[-1].name}")
