"""Which location, or stratum of one, each row of a table with two dates belongs to."""

import numpy as np
import pandas as pd

from epijax.data.files import limits
from epijax.data.files.formats import too_large
from epijax.data.files.text import fold, quoted
from epijax.data.tables import vocabulary
from epijax.data.tables.table import Table
from epijax.data.tables.vocabulary import names_total, words_of
from epijax.data.triangles.forms import Form
from epijax.errors import InputError, suggest

_LABELS = vocabulary.PLACE | vocabulary.STRATUM | {"group", "stratum", "strata", "fips"}


def label_rows(table: Table, form: Form, given: str | None, wanted: list[str] | None, source: str) -> pd.DataFrame:
    """Each row's `name`, '' if it is left out, and a number for its `stratum`. Strata of one name are summed."""
    free = [name for name in table.columns if name not in form.columns]
    is_named = {name: bool(words_of(name) & _LABELS) for name in free}
    labels = [name for name in free if is_named[name] or table.kind(name) == "text"]
    places = [name for name in labels if words_of(name) & vocabulary.PLACE]
    if form.values:
        telling = _telling(table, form, [*places, *(name for name in labels if name not in places)])
        naming = telling if set(telling) & set(places) else [*_constant(table, places)[:1], *telling]
    else:
        telling, naming = [], _of_line_list(table, labels, places, wanted)
    if given:
        naming = [] if given == "none" else [table.column(given)]
    stratum = table.cells.groupby(telling).ngroup().to_numpy() if telling else np.zeros(len(table.cells), int)
    names = _names(table, naming) if naming else pd.Series(source, table.cells.index)
    if summed := [name for name in telling if name not in naming]:
        if never := [name for name in summed if words_of(name) & vocabulary.NEVER_SUMMED]:
            raise InputError(f"The rows of {table.name} differ in {never[0]!r}. Choose with --where {never[0]}=VALUE.")
        for column in summed:
            is_total = table.cells[column].isin([label for label in table.cells[column].unique() if names_total(label)])
            names = names.where(is_total | ~is_total.groupby(names).transform("any"), "")
        table.notes.append(f"Summed over {quoted(summed)}, or took the total where there is one.")
    if naming:
        table.notes.append(f"Locations: {quoted(naming)}.")
    elif places:
        table.notes.append(f"All rows are one location. To split them, give --location-column {places[0]}.")
    if names.nunique() > limits.LOCATIONS:
        raise too_large(table.name, f"has {names.nunique():,} locations, over", limits.LOCATIONS, "locations")
    return pd.DataFrame({"name": names.to_numpy(object), "stratum": stratum})


def _constant(table: Table, names: list[str]) -> list[str]:
    return [name for name in names if table.cells[name].nunique() == 1 and table.cells[name].iloc[0]]


def _telling(table: Table, form: Form, labels: list[str]) -> list[str]:
    """The fewest of `labels`, in order, that tell apart rows with the same dates."""
    key = table.cells.groupby([name for name in (form.date, form.report or form.delay) if name]).ngroup().to_numpy()
    chosen = []
    for name in labels:
        codes, distinct = pd.factorize(table.cells[name])
        finer = pd.factorize(key * len(distinct) + codes)[0]
        if finer.max() > key.max():
            key = finer
            chosen.append(name)
    return chosen


def _of_line_list(table: Table, labels: list[str], places: list[str], wanted: list[str] | None) -> list[str]:
    """A line list is one location, unless a column is called so or holds the locations asked for."""
    asked = {fold(name) for name in wanted or ()}
    holding = [name for name in (*places, *labels) if asked & set(map(fold, table.cells[name].unique()))]
    return (holding or [name for name in places if fold(name) == "location"] or _constant(table, places))[:1]


def _names(table: Table, naming: list[str]) -> pd.Series:
    """The labels joined, without a stratum that is its location's total."""
    parts = pd.DataFrame({column: table.text(column) for column in naming})
    distinct = parts.drop_duplicates()
    joined = [
        ", ".join([first or "unknown", *(label or "unknown" for label in rest if not names_total(label))])
        for first, *rest in distinct.itertuples(index=False)
    ]
    return pd.Series(np.array(joined, object)[parts.groupby(naming, sort=False).ngroup()], parts.index)


def choose(names: list[str], wanted: list[str] | None) -> list[str]:
    """The names asked for, as the table spells them."""
    folded = {fold(name): name for name in names}
    for name in wanted or ():
        if name not in names and fold(name) not in folded:
            raise InputError(f"Unknown location {name!r}. {suggest(name, names)}")
    return names if wanted is None else list(dict.fromkeys(n if n in names else folded[fold(n)] for n in wanted))
