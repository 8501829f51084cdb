"""From the rows of a table whose layout is known to its entries: one value for each owner, day and vintage."""

import unicodedata
from collections import defaultdict
from dataclasses import replace
from itertools import compress

import numpy as np
import pandas as pd

from epijax.data.files import limits
from epijax.data.files.text import TEXT, counted, quoted
from epijax.data.tables import columns, publishers
from epijax.data.tables.dating import refuse_stray_dates
from epijax.data.tables.layouts import Layout
from epijax.data.tables.locations import numbered
from epijax.data.tables.observations import DAY, Entries
from epijax.data.tables.omissions import figure
from epijax.data.tables.table import Table
from epijax.data.tables.vintages import without_padding
from epijax.data.tables.vocabulary import CODE, words_of
from epijax.data.tables.withheld import measured
from epijax.errors import InputError


def read_entries(layout: Layout, source: str) -> Entries:
    """The entries up to the option `end`. `source` names the location of a table that names none."""
    table, options = layout.table, layout.table.options
    owners, labels = label_rows(layout, source, options.end)
    # Nothing after the end is parsed, so that it can neither change nor spoil what comes before.
    kept = np.ones(len(layout.days), bool) if options.end is None else layout.days <= options.end
    if not kept.any():
        raise InputError(
            f"{table.name} begins on {layout.days.min()}, after the end, {options.end}. Give a later --end."
        )
    used = kept if options.start is None else kept & (layout.days >= options.start)
    if layout.start is None:  # two dates that agree are no slip of the pen
        refuse_stray_dates(table, layout.days[used], None if layout.wide else table.cells.index[used])
    entries = _collect(layout, owners, labels, kept)
    if kept.all() and np.isnan(entries.values).all():
        raise InputError(
            f"{table.name} has no values in {quoted(layout.counts, 3)}. Export it again, or name another "
            "--count-column."
        )
    return _settled(layout, without_padding(_once_each(layout, entries)), options.end)


def label_rows(layout: Layout, source: str, end: np.datetime64 | None) -> tuple[np.ndarray, pd.DataFrame]:
    """Which owner each row belongs to, and each owner's location, divisions, code, other names and population."""
    table, publisher, keys = layout.table, layout.publisher, layout.keys
    if layout.columns_are_places:
        labels = pd.DataFrame({"location": layout.counts, "divisions": [()] * len(layout.counts), "code": ""})
        return np.zeros(len(table.cells), int), labels.assign(population=np.nan, aliases=labels["divisions"])
    unnamed = "United States" if publisher is publishers.NYT_NATION else source
    location = table.text(keys.location) if keys.location else pd.Series(unnamed, table.cells.index, dtype=TEXT)
    if publisher is publishers.ECDC:
        location = location.str.replace("_", " ")
    divisions = [table.text(column) for column in keys.divisions]
    dated = [days for days in (None if layout.wide else layout.days, layout.vintages) if days is not None]
    slots = np.arange(len(location)) if layout.line_list else numbered(np.zeros(len(location)), *divisions, *dated)
    location = _respelt(table, location, slots)
    owners = numbered(location, *divisions)
    population = columns.choose_population(table, set(layout.counts))
    # An owner's newest row up to the end gives its code and population.
    age = np.zeros(len(owners)) if layout.wide else -layout.days.astype(float)
    is_late = np.zeros(len(owners), bool) if layout.wide or end is None else layout.days > end
    lacks = ~table.cells[population].str.contains(r"\d").to_numpy() if population else is_late
    by_date = np.lexsort([age, lacks, is_late])
    rows = by_date[np.unique(owners[by_date], return_index=True)[1]]
    heads = replace(table, cells=table.cells.iloc[rows])
    labels = pd.DataFrame({"location": location.iloc[rows]})
    labels["divisions"] = list(zip(*(cells.iloc[rows] for cells in divisions), strict=True)) or [()] * len(rows)
    code = _code_column(layout)
    labels["code"] = heads.cells[code] if code else ""
    # Any other column with one name for each location names it too.
    free = [c for c in table.columns if c not in layout.counts and (table.kind(c) == "text" or words_of(c) & CODE)]
    naming = [c for c in free if heads.cells[c].nunique() == table.cells[c].nunique() == labels["location"].nunique()]
    labels["aliases"] = list(map(tuple, heads.cells[naming].to_numpy()))
    labels["population"] = heads.numbers(population, whole=True) if population else np.nan
    if population:
        table.notes.append(f"Populations: {population!r}, from each location's newest row.")
    places = len(labels) if keys.lists_parts or keys.apart else labels["location"].nunique()
    limits.refuse_over(table.name, places, limits.LOCATIONS, "locations")
    return owners, labels


def _code_column(layout: Layout) -> str | None:
    """A publisher's codes, or a hub's beside their names."""
    if layout.publisher:
        return layout.table.find(layout.publisher.code or "")
    names = map(layout.table.find, ("location_name", "state", "abbreviation"))
    is_named = layout.keys.location in names and not layout.keys.divisions
    return layout.table.find("location") if layout.keys.location and is_named else None


def _respelt(table: Table, names: pd.Series, slots: np.ndarray) -> pd.Series:
    """'CHINA' and 'China.' as 'China', unless they have rows for the same slot (date and part)."""
    alike = defaultdict(list)
    frequency = names.value_counts()
    for name in frequency.index:
        alike[unicodedata.normalize("NFKC", name).rstrip(".").casefold()].append(name)
    for spellings in (spellings for spellings in alike.values() if len(spellings) > 1):
        rows = names.isin(spellings).to_numpy()
        if len(np.unique(slots[rows])) == rows.sum():
            plain = {name: unicodedata.normalize("NFKC", name).rstrip(".").title() == name for name in spellings}
            usual = max(spellings, key=lambda name: (frequency[name], plain[name]))
            names = names.mask(rows, usual)
            table.warnings.append(f"In {table.name}, {quoted(spellings)} were taken for one location, {usual!r}.")
    return names


def _collect(layout: Layout, owners: np.ndarray, labels: pd.DataFrame, kept: np.ndarray) -> Entries:
    table, days, vintages = layout.table, layout.days[kept], layout.vintages
    counts = list(compress(layout.counts, kept)) if layout.wide else layout.counts
    table = table if layout.wide or kept.all() else table.rows(kept)
    values = measured(table, counts, layout.unit, has_codes=not (layout.publisher or layout.line_list))
    if layout.wide:
        owners, days = owners.repeat(len(days)), np.tile(days, len(owners))
    else:
        vintages = None if vintages is None else vintages[kept]
        owners, days = (owners[kept, None] + np.arange(values.shape[1])).ravel(), days.repeat(values.shape[1])
    rows = table.cells.index.to_numpy().repeat(values.shape[1])
    vintages = None if vintages is None else vintages.repeat(values.shape[1])
    order = np.lexsort([key.astype(np.int64) for key in (vintages, days, owners) if key is not None])
    return Entries(labels, owners, days, values.ravel(), rows, vintages).where(order)


def _once_each(layout: Layout, entries: Entries) -> Entries:
    """The rows of a line list are summed. Elsewhere, two values for one date are refused, but in an old vintage."""
    table, values, rows = layout.table, entries.values, entries.rows
    same = entries.same_date() & (True if entries.vintages is None else entries.vintages[1:] == entries.vintages[:-1])
    firsts, repeats = np.flatnonzero(np.append(True, ~same)), np.flatnonzero(same) + 1
    if layout.line_list:
        return replace(entries.where(firsts), values=np.add.reduceat(np.nan_to_num(values), firsts))
    if not len(repeats):
        return entries
    advice = "" if layout.keys.location else ", or name the column that tells them apart with --location-column"
    advice += ". If rows of one date are to be added up, as in a list of cases, give --line-list"
    both_empty = np.isnan(values[repeats]) & np.isnan(values[repeats - 1])
    clashes = repeats[(values[repeats] != values[repeats - 1]) & ~both_empty]
    if len(clashes) and entries.vintages is not None and entries.vintages[clashes].max() < entries.vintages.max():
        table.warnings.append(
            f"The vintage of {quoted(np.unique(entries.vintages[clashes]))} in {table.name} has two values for "
            f"{counted(len(clashes), 'date')} (first in row {rows[clashes].min()}). The later row of each was read."
        )
        return entries.where(np.append(~same, True))
    if len(clashes):
        at = clashes[0]
        first, second = (f"{value:.15g}".replace("nan", "an empty cell") for value in values[at - 1 : at + 1])
        owner = entries.labels.iloc[entries.owners[at]]
        name = ", ".join(filter(None, [*owner["divisions"], owner["location"]]))
        raise InputError(
            f"{table.name} has two values{f' for {name!r}' if layout.keys.location else ''} on {entries.days[at]}: "
            f"{first} in row {rows[at - 1]} and {second} in row {rows[at]}. Remove or combine them{advice}."
        )
    if len(repeats) > max(1, 0.1 * len(values)):
        at = repeats[0]
        raise InputError(
            f"{table.name} repeats dates {len(repeats):,} times, as {entries.days[at]} in rows {rows[at - 1]} "
            f"and {rows[at]}. Sum or remove the repeats{advice}."
        )
    table.warnings.append(
        f"Left out of {table.name}: {figure(np.nansum(values[repeats]))} in {counted(len(repeats), 'repeat')} of the "
        f"same date and value (first in row {rows[repeats].min()})."
    )
    return entries.where(firsts)


def _settled(layout: Layout, entries: Entries, end: np.datetime64 | None) -> Entries:
    """Without the last weeks, if their publisher calls them incomplete, unless an `end` asks for them."""
    table, publisher = layout.table, layout.publisher
    if publisher is None or not publisher.settling_days:
        return entries
    column = table.find("Data as of")
    published = table.dates(column, lenient=True).dropna().unique().to_numpy().astype("M8[D]") if column else []
    last = max(published, default=layout.days.max()) - publisher.settling_days * DAY
    recent = entries.days > last
    amount = figure(np.nansum(entries.values[recent]))
    if recent.any() and (end is not None or recent.all()):
        table.warnings.append(
            f"The publisher of {table.name} calls the weeks after {last} incomplete. Their counts, {amount} in all "
            f"rows, are too low, so that the epidemic seems to fall. Give --end {last} to leave them out."
        )
    elif recent.any():
        table.warnings.append(
            f"Left out of {table.name}: {amount} in all rows after {last}, weeks that the publisher calls "
            f"incomplete. --end {entries.days.max()} keeps them."
        )
        return entries.where(~recent)
    return entries
