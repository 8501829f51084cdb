"""From the rows of a table whose layout is known to its places."""

import contextlib
import re
import unicodedata
from collections import defaultdict
from dataclasses import replace
from itertools import pairwise

import numpy as np
import pandas as pd

from epijax.data.files import limits
from epijax.data.files.formats import too_large
from epijax.data.files.text import counted, fold, quoted
from epijax.data.places.names import Place
from epijax.data.places.us_states import find_state
from epijax.data.sources import publishers
from epijax.data.sources.publishers import COUNTRY, US_COUNTY, US_STATE
from epijax.data.tables import columns, vocabulary
from epijax.data.tables.checks import (
    decide_cumulative,
    refuse_stray_dates,
    refuse_too_many_days,
    warn_if_contradicted,
    warn_of_odd_ones_out,
)
from epijax.data.tables.layouts import Layout, Options, find_all
from epijax.data.tables.table import Table
from epijax.data.tables.values import DAY, Reports, add
from epijax.data.tables.vocabulary import words_of
from epijax.errors import InputError


def read_places(layout: Layout, options: Options, source: str) -> list[Place]:
    """Every place of a table, with its reports up to `options.end`."""
    table, publisher = layout.table, layout.publisher
    owners, labels = _label_rows(layout, source)
    if len(labels) > limits.LOCATIONS:
        raise too_large(table.name, f"has {len(labels):,} locations, over", limits.LOCATIONS, "locations")
    # Nothing after the end is parsed, so that it can neither change nor spoil what comes before.
    kept = np.ones(len(layout.days), bool) if options.end is None else layout.days <= options.end
    if not kept.any():
        raise InputError(
            f"{table.name} begins on {layout.days.min()}, after the end, {options.end}. Give a later --end."
        )
    used = kept if options.start is None else kept & (layout.days >= options.start)
    refuse_stray_dates(table, layout.days[used], None if layout.wide else table.cells.index[used])
    refuse_too_many_days(table, layout.days[kept], len(labels))
    reports = _collect(layout, owners, labels["name"].tolist(), kept)
    if kept.all() and all(np.isnan(each.values).all() for each in reports):
        raise InputError(
            f"{table.name} has no values in {quoted(layout.counts, 3)}. Export it again, or name another "
            "--count-column."
        )
    own_counts = publisher is not None and (
        layout.wide or layout.counts[0] in find_all(table, *publisher.counts.values())
    )
    stated = publisher.cumulative if publisher and own_counts else None
    hint = layout.counts[0] if len(layout.counts) == 1 else ""
    cumulative = decide_cumulative(table, reports, hint, given=options.cumulative, published=stated)
    if options.cumulative is None and stated is None and not kept.all():
        with contextlib.suppress(InputError):
            quiet = replace(layout, table=replace(table, notes=[], warnings=[]))
            warn_if_contradicted(table, cumulative, _collect(quiet, owners, labels["name"].tolist(), kept | True))
    if publisher is None:
        warn_of_odd_ones_out(table, cumulative, dict(zip(labels["name"], reports, strict=True)))
    zero_before = publisher is not None and publisher.zero_before
    reports = [replace(each, cumulative=cumulative, zero_before=zero_before) for each in reports]
    if not cumulative:
        reports = _month_ends(table, reports, options.end)
    return _assemble(layout, labels, reports, source)


def _label_rows(layout: Layout, source: str) -> tuple[np.ndarray, pd.DataFrame]:
    """Which place each row belongs to, and each place's name, location, part, code and population."""
    table, publisher = layout.table, layout.publisher
    if layout.columns_are_places:
        labels = pd.DataFrame({"name": layout.counts, "location": layout.counts, "part": "", "code": ""})
        return np.zeros(len(table.cells), int), labels.assign(population=np.nan)
    unnamed = "United States" if publisher is publishers.NYT_NATION else source
    blank = pd.Series("", table.cells.index, dtype="str")
    location = table.text(layout.location) if layout.location else blank + unnamed
    if (location == "").any():
        row = (location == "").idxmax()
        raise InputError(
            f"Row {row} of {table.name} has no location in {layout.location!r}. Add it, or remove the row."
        )
    if publisher is publishers.ECDC:
        location = location.str.replace("_", " ")
    part = table.text(layout.part) if layout.part else blank
    part_numbers, parts = pd.factorize(part)
    slots = part_numbers if layout.wide else part_numbers * 200_000 + layout.days.astype(int)
    location = _respelt(table, location, slots)
    owners = pd.factorize(pd.factorize(location)[0] * len(parts) + part_numbers)[0]
    # A place's first row gives its code and population; a later one could lie after the end.
    by_date = np.arange(len(owners)) if layout.wide else np.argsort(layout.days, kind="stable")
    rows = by_date[np.unique(owners[by_date], return_index=True)[1]]
    heads = replace(table, cells=table.cells.iloc[rows])
    labels = pd.DataFrame({"location": location.iloc[rows], "part": part.iloc[rows]})
    labels["name"] = (labels["part"] + ", " + labels["location"]).where(labels["part"] != "", labels["location"])
    code = table.find(publisher.code) if publisher and publisher.code else None
    labels["code"] = heads.cells[code] if code else ""
    population = columns.choose_population(table, set(layout.counts))
    labels["population"] = heads.numbers(population, whole=True) if population else np.nan
    if population:
        table.notes.append(f"Populations: {population!r}.")
    return owners, labels


def _respelt(table: Table, names: pd.Series, slots: np.ndarray) -> pd.Series:
    """'CHINA' and 'China.' as 'China', unless they have rows for the same slot (date and part)."""
    alike = defaultdict(list)
    sizes = names.value_counts()
    for name in sizes.index:
        alike[unicodedata.normalize("NFKC", name).rstrip(".").casefold()].append(name)
    for spellings in (spellings for spellings in alike.values() if len(spellings) > 1):
        rows = names.isin(spellings).to_numpy()
        if len(np.unique(slots[rows])) == rows.sum():
            plain = {name: unicodedata.normalize("NFKC", name).rstrip(".").title() == name for name in spellings}
            usual = max(spellings, key=lambda name: (sizes[name], plain[name]))
            names = names.mask(rows, usual)
            table.warnings.append(f"In {table.name}, {quoted(spellings)} were taken for one location, {usual!r}.")
    return names


def _collect(layout: Layout, owners: np.ndarray, names: list[str], kept: np.ndarray) -> list[Reports]:
    """Each place's values in order of date. Two different values for one date are refused."""
    table, days = layout.table, layout.days[kept]
    if layout.wide:
        values = table.numbers([column for column, keep in zip(layout.counts, kept, strict=True) if keep], whole=True)
        rows = table.cells.index.to_numpy()
        owners, rows, days = owners.repeat(len(days)), rows.repeat(len(days)), np.tile(days, len(owners))
    else:
        table = table if kept.all() else table.rows(kept)
        values = table.numbers(layout.counts, whole=True)
        width = len(layout.counts)
        owners = (owners[kept, None] + np.arange(width)).ravel()
        rows, days = table.cells.index.to_numpy().repeat(width), days.repeat(width)
    order = np.lexsort((days, owners))
    owners, rows, days, values = owners[order], rows[order], days[order], values.ravel()[order]
    repeats = np.flatnonzero((owners[1:] == owners[:-1]) & (days[1:] == days[:-1])) + 1
    if len(repeats):
        both_empty = np.isnan(values[repeats]) & np.isnan(values[repeats - 1])
        if len(clashes := repeats[(values[repeats] != values[repeats - 1]) & ~both_empty]):
            at = clashes[0]
            first, second = (f"{value:.15g}".replace("nan", "an empty cell") for value in values[at - 1 : at + 1])
            place = f" for {names[owners[at]]!r}" if layout.location else ""
            advice = "" if layout.location else ", or name the column that tells them apart with --location-column"
            raise InputError(
                f"{table.name} has two values{place} on {days[at]}: {first} in row {rows[at - 1]} and "
                f"{second} in row {rows[at]}. Remove or combine them{advice}."
            )
        if len(repeats) > max(1, 0.1 * len(days)):
            at = repeats[0]
            raise InputError(
                f"{table.name} repeats dates {len(repeats):,} times, as {days[at]} in rows {rows[at - 1]} "
                f"and {rows[at]}. Sum or remove the repeats, or name the column that tells them apart with "
                "--location-column."
            )
        table.warnings.append(
            f"In {table.name}, {counted(len(repeats), 'repeat')} of the same date and value (first in row "
            f"{rows[repeats].min()}) counted once."
        )
        owners, days, values = (np.delete(array, repeats) for array in (owners, days, values))
    bounds = np.searchsorted(owners, np.arange(len(names) + 1))
    return [Reports(days[begin:stop], values[begin:stop]) for begin, stop in pairwise(bounds)]


def _month_ends(table: Table, reports: list[Reports], end: np.datetime64 | None) -> list[Reports]:
    """New counts dated the first of each month are that month's, and complete on its last day."""
    days = np.unique(np.concatenate([each.days for each in reports]))
    if len(days) < 2 or (days != days.astype("datetime64[M]")).any():
        return reports
    table.notes.append("Each date begins a month, whose count was moved to its last day.")
    month = np.timedelta64(1, "M")
    moved = [replace(r, days=(r.days.astype("datetime64[M]") + month).astype("datetime64[D]") - DAY) for r in reports]
    return moved if end is None else [each.until(end) for each in moved]


def _kind(layout: Layout, names: list[str]) -> str:
    """What the locations are. Only clear evidence counts, as it decides where populations are looked up."""
    if layout.publisher and layout.location == find_all(layout.table, layout.publisher.location)[0]:
        return layout.publisher.kind
    words = words_of(layout.location or "")
    if words & vocabulary.COUNTRY:
        return COUNTRY
    names = [name for name in names if fold(name) not in vocabulary.TOTAL | vocabulary.UNITED_STATES]
    # Brazil and Australia have states called PA and WA too.
    is_clear = len(names) >= 5 or (words & vocabulary.STATE and all(len(name) > 2 for name in names))
    return US_STATE if names and is_clear and all(map(find_state, names)) else ""


def _assemble(layout: Layout, labels: pd.DataFrame, reports: list[Reports], source: str) -> list[Place]:
    """Places for the rows, and for each location with parts one more that sums them."""
    kind = _kind(layout, list(dict.fromkeys(labels["location"])))
    by_location: dict[str, list[Place]] = {}
    for label, own in zip(labels.to_dict("records"), reports, strict=True):
        is_nation = fold(label["location"]) in vocabulary.UNITED_STATES and kind == US_STATE
        fips = re.fullmatch(r"(\d{1,5})(?:\.0+)?", label["code"])
        place = Place(
            label["name"],
            own,
            source,
            kind=(US_COUNTY if kind == US_STATE else "") if label["part"] else COUNTRY if is_nation else kind,
            population=label["population"] if label["population"] > 0 else None,
            code=fips[1].zfill(5) if fips else label["code"],
            within=label["location"] if label["part"] else "",
            listed=len(own.days) > 0 and (layout.lists_parts or not label["part"]),
        )
        by_location.setdefault(label["location"], []).append(place)
    places = []
    for location, rows in by_location.items():
        if len(rows) == 1 and not rows[0].within:
            places += rows
            continue
        totals = [row for row in rows if fold(row.name.removesuffix(f", {location}")) in vocabulary.TOTAL]
        summed = totals[:1] or rows
        # The Times drops a county's "Unknown" row once its counts have been assigned.
        total = add([row.reports for row in summed], absent_is_zero=layout.publisher is publishers.NYT_COUNTIES)
        note = f"The sum of {counted(len(summed), 'row')} of {layout.part!r}."
        listed = len(total.days) > 0 and not layout.lists_parts
        places.append(Place(location, total, source, kind, members=tuple(summed), listed=listed, notes=(note,)))
        places += [row for row in rows if row.within]
    if layout.wide and len(places) > 1 and fold(places[-1].name) in vocabulary.TOTAL:
        layout.table.notes.append(f"The last row, {places[-1].name!r}, is read only if asked for by name.")
        places[-1] = replace(places[-1], listed=False)
    return places
