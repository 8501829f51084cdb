"""Which columns of an unfamiliar table hold its dates, numbers and population."""

import re
from collections.abc import Collection

from epijax.data.files.text import fold, quoted
from epijax.data.tables import vocabulary
from epijax.data.tables.table import Table
from epijax.data.tables.vocabulary import measure_named, words_of
from epijax.data.tables.weeks import looks_like_week
from epijax.errors import InputError


def cannot_tell(table: Table, what: str, candidates: list[str], option: str, more: str = "") -> InputError:
    listed = f"The candidates are {quoted(candidates, 20)}" if candidates else f"It has {quoted(table.columns, 20)}"
    return InputError(
        f"Cannot tell which column of {table.name} holds the {what}. {listed}. Name it with {option}{more}."
    )


def choose_date(table: Table, given: str | None, taken: Collection[str] = ()) -> tuple[str, ...]:
    """One column of dates; or those of year, month and day, of year and week, or of year and month."""
    free = [column for column in table.columns if column not in taken]
    years = [c for c in free if words_of(c) & vocabulary.YEAR and _all_match(table, c, r"\d{4}(?:\.0)?")]
    weeks = [c for c in free if vocabulary.names_week(c) and _all_match(table, c, r"[^\W\d]* ?\d\d?(?:\.0)?")]
    if given is not None:
        column = table.column(given)
        return (years[0], column) if column in weeks and len(years) == 1 else (column,)
    dated = [column for column in table.dated if column in free]
    # A column that never varies, such as "data as of", dates the file and not its rows.
    varying = [column for column in dated if table.cells[column].nunique() > 1]
    if varying:
        return (_preferred_date(table, varying),)
    year, month, day = (table.find(*names) for names in vocabulary.YEAR_MONTH_DAY)
    if year and month and day:
        return year, month, day
    if len(years) == len(weeks) == 1:
        return years[0], weeks[0]
    if year and month and not weeks:
        return year, month
    named = [c for c in free if c not in dated and c not in years and names_time(c)]
    named = [column for column in named if table.cells[column].nunique() > 1] or dated or named or years
    if len(named) > 1 and not dated:
        named = [column for column in named if fold(column) in vocabulary.DATE] or named
    if not named or (len(named) > 1 and not dated):
        raise cannot_tell(table, "dates", named, "--date-column")
    return (_preferred_date(table, named),)


def names_time(column: str) -> bool:
    words = words_of(column)
    is_time = words & (vocabulary.DATE | vocabulary.DAY | vocabulary.CALENDAR)
    return bool(is_time or vocabulary.names_week(column)) and not measure_named(column)


def _all_match(table: Table, column: str, pattern: str) -> bool:
    """Whether the column has digits, and every cell with one has this form."""
    texts = [text for text in table.cells[column].unique() if re.search(r"\d", text)]
    return bool(texts) and all(re.fullmatch(pattern, text) for text in texts)


def _preferred_date(table: Table, dated: list[str]) -> str:
    exact = [column for column in dated if not looks_like_week(table.cells[column].iloc[0], bare=True)] or dated
    plain = [column for column in exact if fold(column) in vocabulary.DATE]
    preferred = plain or [column for column in exact if words_of(column) & vocabulary.PERIOD_END] or exact
    if any(not table.cells[column].equals(table.cells[preferred[0]]) for column in preferred):
        raise cannot_tell(table, "dates", dated, "--date-column")
    return preferred[0]


def number_columns(table: Table, taken: set[str]) -> list[str]:
    """Columns of numbers other than codes, coordinates, ages and row numbers."""
    numeric = [column for column in table.columns if column not in taken and table.kind(column) == "number"]
    useful = [column for column in numeric if _could_count(column) and not table.is_flag(column)]
    return [column for column in useful if column != "column 1" or len(useful) == 1]


def _could_count(column: str) -> bool:
    """True of age_0_64, which counts an age group, but not of age."""
    words = words_of(column)
    is_stratum = words & vocabulary.STRATUM and not re.search(r"\d|male", fold(column))
    is_label = words & vocabulary.NOT_A_COUNT or vocabulary.names_week(column) or fold(column) in vocabulary.PLACE
    return bool(measure_named(column)) or not (is_stratum or is_label)


def choose_population(table: Table, taken: set[str]) -> str | None:
    named = [
        column
        for column in table.columns
        if column not in taken and words_of(column) & vocabulary.POPULATION and not measure_named(column)
        if not words_of(column) & (vocabulary.DERIVED | {"density", "thousands", "millions"})
    ]
    named = [column for column in named if table.kind(column) != "text"]
    return next((column for column in named if len(named) == 1 or fold(column) == "population"), None)
