"""Line lists: tables with a row for each case, which are counted by date."""

from epijax.data.files.text import quoted
from epijax.data.tables import columns, vocabulary
from epijax.data.tables.measures import means
from epijax.data.tables.table import Table
from epijax.data.tables.vocabulary import measure_named, words_of
from epijax.errors import InputError


def is_line_list(table: Table) -> bool:
    """Whether dates repeat, and either nothing could be a count or each row has a person's own identifier."""
    dated = [column for column in table.columns if table.kind(column) == "date"]
    if not dated or not table.cells[dated[0]].duplicated().any():
        return False
    numeric = columns.number_columns(table, set())
    counts = [c for c in numeric if measure_named(c) or words_of(c) <= vocabulary.PLAIN_COUNT]
    identifiers = [c for c in table.columns if words_of(c) & vocabulary.CODE and table.cells[c].is_unique]
    has_ages = any(words_of(c) & vocabulary.AGE and table.kind(c) == "number" for c in table.columns)
    if identifiers and (has_ages or any(words_of(column) & vocabulary.PERSON for column in identifiers)):
        return all(_is_yes_or_no(table, column) for column in counts)
    # Counts that are blank or unreadable are still counts.
    failed = [
        column
        for column in table.columns
        if column not in dated and (measure_named(column) or words_of(column) <= vocabulary.PLAIN_COUNT)
        if table.kind(column) == "missing" or table.cells[column].str.contains(r"^[<>~]? ?\d").any()
    ]
    return not numeric and (bool(identifiers) or not failed)


def _is_yes_or_no(table: Table, column: str) -> bool:
    return bool(table.cells[column].isin(["0", "1", "0.0", "1.0", "", "NA"]).all())


def choose_event(table: Table, measure: str | None) -> str | None:
    """Of several dates in a case's history, that of the measure asked for, or else of onset."""
    dated = [column for column in table.columns if table.kind(column) == "date"]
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
    """The column of ones and zeros that says whom the measure counts; none if it counts every row."""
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
