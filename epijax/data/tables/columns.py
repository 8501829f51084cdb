"""Which columns of an unfamiliar table hold its dates, counts, locations and population."""

import numpy as np
import pandas as pd

from epijax.data.files.text import fold, quoted
from epijax.data.tables import vocabulary
from epijax.data.tables.table import Table
from epijax.data.tables.vocabulary import measure_named, words_of
from epijax.errors import InputError


def cannot_tell(table: Table, what: str, candidates: list[str], option: str, more: str = "") -> InputError:
    listed = f"The candidates are {quoted(candidates, 20)}" if candidates else f"It has {quoted(table.columns, 20)}"
    return InputError(
        f"Cannot tell which column of {table.name} holds the {what}. {listed}. Name it with {option}{more}."
    )


def choose_date(table: Table, given: str | None) -> tuple[str, ...]:
    """One column of dates, or three of year, month and day."""
    if given is not None:
        return (table.column(given),)
    dated = [column for column in table.columns if table.kind(column) == "date"]
    # A column that never varies, such as "data as of", dates the file and not its rows.
    dated = [column for column in dated if table.cells[column].nunique() > 1] or dated
    if len(dated) > 1:
        plain = [column for column in dated if fold(column) in vocabulary.DATE]
        ending = [column for column in dated if words_of(column) & vocabulary.PERIOD_END]
        preferred = plain or ending or dated
        if any(not table.cells[column].equals(table.cells[preferred[0]]) for column in preferred):
            raise cannot_tell(table, "dates", dated, "--date-column")
        return (preferred[0],)
    if dated:
        return (dated[0],)
    parts = [table.find(*names) for names in vocabulary.YEAR_MONTH_DAY]
    if all(parts):
        return tuple(map(str, parts))
    named = [column for column in table.columns if words_of(column) & vocabulary.DATE]
    if len(named) != 1:
        raise cannot_tell(table, "dates", named, "--date-column")
    return (named[0],)


def dated_rows(table: Table, columns: tuple[str, ...], dayfirst: bool | None) -> tuple[Table, np.ndarray]:
    """The table without its rows of totals, and each row's day. A row with numbers and no date is refused."""
    written = table.cells[columns[0]]
    odd = [text for text in written.unique() if not text or fold(text) in vocabulary.TOTAL]
    undated = table.cells[written.isin(odd)]
    is_total = np.array(
        [any(fold(cell) in vocabulary.TOTAL for cell in row) for row in undated.head(1000).to_numpy()], bool
    )
    if is_total.any():
        table.notes.append(f"Left out the totals in row {undated.index[is_total.argmax()]}.")
        table = table.rows(~table.cells.index.isin(undated.index[: len(is_total)][is_total]))
    days = table.dates(*columns, dayfirst=dayfirst).to_numpy().astype("datetime64[D]")
    undated = table.cells[np.isnat(days)]
    numbers = [
        column for column in table.columns if column not in columns and len(undated) and table.kind(column) == "number"
    ]
    if (has_numbers := (undated[numbers] != "").any(axis=1)).any() or np.isnat(days).all():
        row = has_numbers.idxmax() if len(has_numbers) else 1
        raise InputError(f"Row {row} of {table.name} has no date in {columns[0]!r}. Add it, or remove the row.")
    return (table.rows(~np.isnat(days)), days[~np.isnat(days)]) if len(undated) else (table, days)


def number_columns(table: Table, taken: set[str]) -> list[str]:
    """Columns of numbers other than codes, coordinates and row numbers."""
    numeric = [column for column in table.columns if column not in taken and table.kind(column) == "number"]
    useful = [c for c in numeric if measure_named(c) or not words_of(c) & vocabulary.NOT_A_COUNT]
    return [column for column in useful if column != "column 1" or len(useful) == 1]


def choose_count(table: Table, taken: set[str], measure: str | None, cumulative: bool | None) -> str:
    numeric = number_columns(table, taken)
    named = [
        c for c in table.columns if c not in taken and measure_named(c) and (c in numeric or table.kind(c) == "missing")
    ]
    matching = [column for column in named if measure_named(column) == (measure or "deaths")]
    if not matching and measure is None and named == numeric:
        matching = named
    counts = [column for column in matching if not words_of(column) & vocabulary.DERIVED]
    if len(counts) > 1:
        running = [c for c in counts if words_of(c) & (vocabulary.CUMULATIVE | vocabulary.TOTAL)]
        new = [c for c in counts if c not in running]
        # Only a pair such as new_deaths and total_deaths is one series told twice.
        if len(running) == len(new) == 1 and not words_of(new[0]) - {fold(new[0])} - _plain_count_words():
            counts = running if cumulative else new
    if len(counts) == 1:
        return counts[0]
    if len(numeric) == 1 and not named:
        return numeric[0]
    if not named and (plain := table.find("count", "counts", "value")) in numeric:
        return str(plain)
    if len(named) == len(numeric) == 1 and not matching:
        raise InputError(
            f"{table.name} has no {measure}, only the column {named[0]!r}. Give --measure "
            f"{measure_named(named[0])}, or --count-column {named[0]!r} to take that column for {measure}."
        )
    if not numeric:
        # A column of counts with too many unreadable cells is better refused by the first of them.
        rest = [column for column in table.columns if column not in taken]
        worded = [column for column in rest if measure_named(column) == (measure or "deaths")] or rest
        if len(worded) == 1:
            return worded[0]
    more = ", or give --count-column '*' if each is a location" if len(numeric) > 1 and not named else ""
    raise cannot_tell(table, measure or "deaths", matching or numeric, "--count-column", more)


def _plain_count_words() -> frozenset[str]:
    return vocabulary.NEW | vocabulary.MEASURES["deaths"] | vocabulary.MEASURES["cases"]


def choose_population(table: Table, taken: set[str]) -> str | None:
    named = [
        column
        for column in table.columns
        if column not in taken and words_of(column) & vocabulary.POPULATION and not measure_named(column)
        if not words_of(column) & (vocabulary.DERIVED | {"density", "thousands", "millions"})
    ]
    return named[0] if len(named) == 1 and table.kind(named[0]) == "number" else table.find("population")


def choose_locations(
    table: Table, days: np.ndarray | None, taken: set[str], given: str | None
) -> tuple[str | None, str | None]:
    """The column of locations and, if it does not tell rows apart alone, the column of their parts.

    `days` is each row's date, or None in a wide table.
    """
    free = [column for column in table.columns if column not in taken]
    texts = [c for c in free if table.kind(c) == "text" or _is_named_place(table, c)]
    places = [c for c in texts if words_of(c) & vocabulary.PLACE and not words_of(c) & vocabulary.DATE]
    codes = [column for column in free if words_of(column) & vocabulary.CODE]
    day_codes = np.zeros(len(table.cells), int) if days is None else pd.factorize(days)[0]

    def distinct_rows(*columns: str) -> int:
        key = day_codes
        for column in columns:
            numbers, names = pd.factorize(table.cells[column])
            key = pd.factorize(key * len(names) + numbers)[0]
        return int(key.max()) + 1

    # Repeated rows are a fault to be named later; here they must not disqualify the right column.
    every = distinct_rows(*{*texts, *codes, *([] if given is None else [table.column(given)])})
    if given is not None:
        location = table.column(given)
        alone = distinct_rows(location)
        # A remark that sets a few repeated rows apart does not make them parts to be summed.
        others = [] if alone >= every else places if alone >= 0.9 * every else places + texts + codes
        parts = [c for c in dict.fromkeys(others) if c != location and distinct_rows(location, c) >= every]
        return location, parts[0] if parts else None
    if distinct_rows() >= 0.9 * every and (days is not None or every == 1):
        # With one row a date, only a column whose name says so is taken for locations.
        named = [c for c in places if (table.cells[c] != "").all() and not words_of(c) & vocabulary.CODE]
        return (named[0] if named else texts[0] if texts and days is None else None), None
    for group in (places, texts, codes):
        telling = [c for c in group if (table.cells[c] != "").mean() > 0.9 and distinct_rows(c) >= every]
        telling = [column for column in telling if not words_of(column) & vocabulary.CODE] or telling
        if telling and all(distinct_rows(telling[0], c) == distinct_rows(c) for c in telling):
            if len({table.cells[column].nunique() for column in telling}) == 1:
                return max(telling, key=lambda column: table.cells[column].head(1000).str.len().mean()), None
            if len(named := [column for column in telling if fold(column) in vocabulary.PLACE]) == 1:
                return named[0], None
        if group is places and len(places) == 2 and not telling and distinct_rows(*places) >= every:
            whole, part = sorted(places, key=lambda c: ((table.cells[c] == "").any(), table.cells[c].nunique()))
            return whole, part
        if group is places and len(places) == 1 and distinct_rows(*places) >= 0.9 * every:
            return places[0], None
    raise cannot_tell(table, "locations", list(dict.fromkeys(texts + codes)), "--location-column")


def _is_named_place(table: Table, column: str) -> bool:
    """Also true of a column of numbered districts, or of Namibia's NA."""
    return fold(column) in vocabulary.PLACE and bool((table.cells[column] != "").any())
