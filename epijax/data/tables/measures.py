"""What a table counts, and which of its rows and columns hold the measure that is wanted."""

import contextlib
from dataclasses import replace

import numpy as np

from epijax.data.files.text import fold, quoted, tidy
from epijax.data.tables import vocabulary
from epijax.data.tables.columns import cannot_tell, number_columns
from epijax.data.tables.options import Options
from epijax.data.tables.table import Table
from epijax.data.tables.vocabulary import measure_named, words_of
from epijax.data.units import COUNT, LEVEL, PERCENT, PROPORTION, Unit
from epijax.errors import InputError

UNNAMED = "counts"
_RUNNING = vocabulary.CUMULATIVE | vocabulary.TOTAL
_MOST_LABELS = 40
_UNIT_LABEL = {"unit", "units", "type", "data type", "scale"}


def means(name: str, measure: str) -> bool:
    """Whether a column's name or a row's label speaks of the measure."""
    if known := measure_named(measure):
        return measure_named(name) == known
    return {word.rstrip("s") for word in fold(measure).split()} <= {word.rstrip("s") for word in words_of(name)}


def _wanted(names: list[str], measure: str | None) -> list[str]:
    """The names that mean the measure; or unless one is given, deaths, or else the only measure named."""
    found = {measure_named(name) for name in names} - {None}
    measure = measure or (found.pop() if len(found) == 1 else "deaths")
    matching = [name for name in names if means(name, str(measure))]
    counts = [name for name in matching if not words_of(name) & vocabulary.DERIVED] or matching
    return [name for name in counts if vocabulary.window_named(name) == 1] or counts


def rows_of_measure(table: Table, measure: str | None) -> tuple[Table, str]:
    """In a table that stacks measures, with a column to say which is which: the rows wanted, and their label."""
    if any(map(measure_named, table.columns)):
        return table, ""
    for column in table.columns[:20]:
        if table.kind(column) != "text" or words_of(column) & (vocabulary.PLACE - {"name"}):
            continue
        labels = list(dict.fromkeys(map(tidy, table.cells[column].unique()[:1000])))
        if len(labels) > _MOST_LABELS or not all(1 <= len(fold(label).split()) <= 7 for label in labels):
            continue  # remarks, not labels
        named = sum(measure_named(label) is not None for label in labels)
        if named < min(2, len(labels)) and not words_of(column) & (vocabulary.MEASURE_LABEL - {"unit", "units"}):
            continue
        matching = labels if len(labels) == 1 and not named else _wanted(labels, measure)
        if len(matching) != 1:
            raise InputError(
                f"The column {column!r} of {table.name} has {quoted(labels)}, and not exactly one of them "
                f"is the measure wanted. Change --measure, or choose the rows with "
                f"--where '{column}={(matching or labels)[0]}'."
            )
        if len(labels) > 1:
            table.notes.append(f"Only the rows whose {column} is {matching[0]!r} were read.")
        kept = table.rows(table.text(column) == matching[0])
        return replace(kept, cells=kept.cells.drop(columns=column)), matching[0]
    return table, ""


def choose_count(table: Table, taken: set[str], measure: str | None, cumulative: bool | None) -> str:
    numeric = number_columns(table, taken)
    free = [column for column in table.columns if column not in taken]
    possible = [c for c in free if c in numeric or (measure_named(c) and table.kind(c) == "missing")]
    named = [column for column in possible if measure_named(column)]
    matching = _wanted(possible, measure)
    if len(matching) == 1 and words_of(matching[0]) & vocabulary.DERIVED and len(numeric) > 1:
        raise cannot_tell(table, measure or "counts", numeric, "--count-column")
    if not matching and not named:
        plain = [column for column in numeric if words_of(column) <= vocabulary.PLAIN_COUNT]
        underived = [column for column in numeric if not words_of(column) & vocabulary.DERIVED]
        rivals = [column for column in underived if column not in plain]
        # Beside a measurement, a plain count may only be the size of its sample.
        matching = [] if any(_is_fractional(table, column) for column in rivals) else plain
        matching = matching or underived or numeric
        if len(matching) == 1 and (others := [c for c in numeric if not _are_proportional(table, c, matching[0])]):
            table.infer(f"{matching[0]!r} was read, and not {quoted(others)}", "", "--count-column")
    for new, running in (matching, matching[::-1]) if len(matching) == 2 else ():
        if is_twin(new, running):
            return running if cumulative else new
    if len(matching) == 1:
        return matching[0]
    if len(named) == len(numeric) == 1 and not matching:
        raise InputError(
            f"{table.name} has no {measure}, only the column {named[0]!r}. Give --measure "
            f"{measure_named(named[0])}, or --count-column {named[0]!r} to take that column for {measure}."
        )
    # A column of counts with too many unreadable cells is better refused by the first of them.
    if not numeric and len(worded := _wanted(free, measure) or free) == 1:
        return worded[0]
    more = ", or give --count-column '*' if each is a location" if len(numeric) > 1 and not named else ""
    more += ", or give --line-list if each row is one case" if not named else ""
    raise cannot_tell(table, measure or "counts", matching or numeric, "--count-column", more)


def _sample(table: Table, column: str) -> np.ndarray:
    """Some of the column's values, with zeros for those that are unknown, or for all if any is unreadable."""
    some = replace(table.quiet(), cells=table.cells[[column]].iloc[:: max(len(table.cells) // 1000, 1)])
    with contextlib.suppress(InputError):
        return np.nan_to_num(some.numbers(column, whole=True))
    return np.zeros(len(some.cells))


def _is_fractional(table: Table, column: str) -> bool:
    """Whether many of the values that are not zero have decimals."""
    values = _sample(table, column)
    return bool(np.count_nonzero(values % 1) > 0.25 * np.count_nonzero(values))


def _are_proportional(table: Table, first: str, second: str) -> bool:
    """As a count and its rate are, so that either tells the same story."""
    one, other = _sample(table, first), _sample(table, second)
    return bool(np.allclose(one * other.sum(), other * one.sum(), rtol=0.05, atol=0.01 * abs(one.max() * other.sum())))


def unit_of(table: Table, heading: str, column: str, options: Options) -> Unit:
    """What the values are: as given, as their heading or a column of labels says, or else by their decimals."""
    for name in (name for name in table.columns if fold(name) in _UNIT_LABEL and table.kind(name) == "text"):
        stated = {vocabulary.unit_named(label): label for label in table.cells[name].unique()[:_MOST_LABELS] if label}
        if len(stated) > 1 and not options.unit:
            labels = list(stated.values())
            raise InputError(f"{table.name} mixes {quoted(labels)}. Choose, as with --where '{name}={labels[0]}'.")
        heading = " ".join([heading, *(label for unit, label in stated.items() if unit)])
    heading += " %" * bool(table.cells[column].head(100).str.endswith("%").mean() > 0.5)
    unit, words, reason = vocabulary.unit_named(heading), words_of(heading), f"by the name {heading!r}"
    if unit is None and (unit := vocabulary.rate_hinted(heading)):
        reason = ""
    if options.unit or (unit is None and (words & vocabulary.AVERAGE or not _is_fractional(table, column))):
        return options.unit or COUNT
    is_small = np.nanmax(table.quiet().numbers(column), initial=0) <= 1
    if unit == Unit("share"):
        unit = PROPORTION if is_small else PERCENT
    elif unit is None and "incidence" in words:
        unit = Unit("rate")
    elif unit is None:
        is_counted = measure_named(f"{heading} {options.measure}") or words & {"count", "counts", "number"}
        unit, reason = PROPORTION if is_small else COUNT if is_counted else LEVEL, ""
    table.infer(f"Unit: {unit}", reason, "--unit")
    return unit


def is_twin(new: str, running: str) -> bool:
    """Whether two columns are one series told twice, such as new_deaths and total_deaths."""
    measure = measure_named(new)
    filler = {"of"} | _RUNNING | vocabulary.NEW | vocabulary.PLAIN_COUNT | vocabulary.MEASURES.get(measure or "", set())
    unshared = set(vocabulary.spaced(new).split()) ^ set(vocabulary.spaced(running).split())
    differ = bool(words_of(running) & _RUNNING) and not words_of(new) & _RUNNING
    return differ and measure == measure_named(running) and unshared <= filler


def measure_of(table: Table, heading: str, unit: Unit = COUNT) -> str:
    """The user's word, or else the heading's, or under a heading as plain as 'value' the file's or sheet's name."""
    if named := table.options.measure or (unit.is_total and measure_named(heading)):
        return named
    plain = vocabulary.PLAIN_COUNT | vocabulary.NEW | _RUNNING | {"column", "wk"}
    rest = [word for word in vocabulary.spaced(heading).split() if word not in plain]
    own = [word for word in rest if word.isalpha() and word not in vocabulary.DERIVED | vocabulary.DAY]
    if own and not unit.is_count:
        return " ".join(own)
    if all(map(str.isdigit, rest)):
        for title in (table.sheet, table.name):
            words = words_of(title)
            named_there = [measure for measure, known in vocabulary.MEASURES.items() if words & known]
            if len(named_there) == 1 or (named_there and not words & {"case", "cases"}):
                table.notes.append(f"Measure: {named_there[0]}, by the name {title!r}; --measure overrides.")
                return named_there[0]
    return UNNAMED
