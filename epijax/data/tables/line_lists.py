"""Line lists: tables with a row for each case, which are counted by date."""

from epijax.data.files.text import quoted
from epijax.data.tables import columns, vocabulary
from epijax.data.tables.measures import choose_count, means
from epijax.data.tables.table import Table
from epijax.data.tables.vocabulary import measure_named, words_of
from epijax.errors import InputError

_NUMBERING = vocabulary.PERSON | {"no", "nr", "num", "number"}


def is_line_list(table: Table) -> bool:
    """Whether no column could be a count, and the rows have identifiers, ages, or the same date and labels."""
    if _weights(table):
        return False
    dated = [column for column in table.columns if table.holds_dates(column)]
    repeats = bool(dated) and bool(table.cells[dated[0]].duplicated().any())
    identifiers = _identifiers(table)
    has_numbers = bool(columns.number_columns(table, {*identifiers, *dated}))
    if not has_numbers and _has_spoilt_counts(table, {*dated, *identifiers}):
        return False
    if not (repeats and identifiers if has_numbers else repeats or identifiers):
        return False
    ages = [column for column in table.columns if words_of(column) & vocabulary.AGE and table.kind(column) == "number"]
    if ages or any(words_of(column) & vocabulary.PERSON for column in identifiers):
        return True
    labels = [column for column in table.columns if column not in identifiers and table.kind(column) != "number"]
    if not has_numbers and len(labels) + len(identifiers) == len(table.columns):
        return True
    return bool(labels and table.cells[labels].duplicated().mean() > 0.1)


def _has_spoilt_counts(table: Table, taken: set[str]) -> bool:
    """Counts that are blank or unreadable are still counts."""
    return any(
        table.kind(column) == "missing" or table.cells[column].str.contains(r"\d").any()
        for column in table.columns
        if column not in taken and (measure_named(column) or words_of(column) <= vocabulary.PLAIN_COUNT)
    )


def _identifiers(table: Table) -> list[str]:
    """Columns such as id or case_number that differ in every row."""
    numbered = [c for c in table.columns if set(vocabulary.spaced(c).split()) <= _NUMBERING]
    named = [
        c for c in table.columns if words_of(c) & vocabulary.CODE or (c in numbered and words_of(c) & vocabulary.PERSON)
    ]
    return [column for column in named if table.cells[column].is_unique]


def _weights(table: Table) -> list[str]:
    """Columns that say how many a row stands for, rather than yes or no."""
    numeric = columns.number_columns(table, set(_identifiers(table)))
    counts = [column for column in numeric if measure_named(column) or words_of(column) <= vocabulary.PLAIN_COUNT]
    return [column for column in counts if not _is_yes_or_no(table, column)]


def _is_yes_or_no(table: Table, column: str) -> bool:
    return bool(table.cells[column].isin(["0", "1", "0.0", "1.0", "", "NA"]).all())


def choose_event(table: Table, measure: str | None) -> str | None:
    """Of several dates in a case's history, that of the measure asked for, or else of onset."""
    dated = [column for column in table.columns if table.holds_dates(column)]
    own = [column for column in dated if measure not in (None, "cases") and means(column, str(measure))]
    chosen = own or [column for column in dated if words_of(column) & vocabulary.ONSET]
    if len(chosen) != 1:
        return None
    if others := [column for column in dated if column != chosen[0]]:
        table.warnings.append(
            f"The rows of {table.name} were dated by {chosen[0]!r}, not {quoted(others)}; --date-column overrides."
        )
    return chosen[0]


def choose_marker(table: Table, date: str, measure: str | None, *, rows_were_chosen: bool) -> list[str]:
    """The column that says how many of the measure each row counts; none if every row counts one."""
    if _weights(table):
        return [choose_count(table, {date, *_identifiers(table)}, measure, cumulative=False)]
    if ones := [c for c in table.columns if measure is None and measure_named(c) and (table.cells[c] == "1").all()]:
        return ones[:1]
    if measure in (None, "cases") or means(date, str(measure)) or rows_were_chosen:
        return []
    markers = [c for c in table.columns if means(c, str(measure)) or words_of(c) & {"outcome"}]
    if len(markers) == 1 and _is_yes_or_no(table, markers[0]):
        return markers
    if markers:
        raise InputError(
            f"{table.name} lists cases, and {markers[0]!r} seems to say which are {measure}. Choose them with "
            f"--where '{markers[0]}=VALUE', from {quoted(table.cells[markers[0]].unique())}."
        )
    return []
