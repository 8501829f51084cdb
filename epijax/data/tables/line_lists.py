"""Line lists: tables with a row for each case, which are counted by date."""

import re

from epijax.data.files.text import fold, quoted
from epijax.data.tables import columns, vocabulary
from epijax.data.tables.measures import choose_count, means
from epijax.data.tables.omissions import leave_out
from epijax.data.tables.options import Options
from epijax.data.tables.table import Table
from epijax.data.tables.vocabulary import measure_named, words_of
from epijax.errors import InputError

_NUMBERING = vocabulary.PERSON | {"no", "nr", "num", "number"}
_STATUS, _MOST_STATUSES = {"status", "classification", "definition", "result"}, 12
_DISCARDED = re.compile(r"\b(?:discard|descartad|ecarte|verworfen|not? (?:a )?case|non ?case|ruled out|excluded)")


def is_line_list(table: Table) -> bool:
    """Whether no column could be a count, and the rows have identifiers, ages, or the same date and labels."""
    dated, identifiers = table.dated, _identifiers(table)
    repeats = bool(dated) and bool(table.cells[dated[0]].duplicated().any())
    has_numbers = bool(columns.number_columns(table, {*identifiers, *dated}))
    if not has_numbers and _has_spoilt_counts(table, {*dated, *identifiers}):
        return False
    if not (repeats and identifiers if has_numbers else repeats or identifiers):
        return False
    ages = [column for column in table.columns if words_of(column) & vocabulary.AGE and table.kind(column) == "number"]
    labels = [column for column in table.columns if column not in identifiers and table.kind(column) != "number"]
    if _weights(table):
        # A table of counts that numbers its rows has one row for most dates and strata.
        strata = table.cells[[column for column in (*labels, *ages) if column not in dated]].assign(all="")
        slots = len(strata.drop_duplicates()) * table.cells[dated[0]].nunique()
        are_people = any(words_of(column) & (vocabulary.PERSON | {"id"}) for column in identifiers)
        return are_people and bool(table.cells[labels].duplicated().any()) and not 0.25 * slots < len(strata) <= slots
    if ages or any(words_of(column) & vocabulary.PERSON for column in identifiers):
        return True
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


def _identifiers(table: Table, least: float = 0.6) -> list[str]:
    """Columns such as id or case_number that differ in most rows."""
    numbered = [c for c in table.columns if set(vocabulary.spaced(c).split()) <= _NUMBERING]
    named = [
        c for c in table.columns if words_of(c) & vocabulary.CODE or (c in numbered and words_of(c) & vocabulary.PERSON)
    ]
    return [
        column
        for column in named
        if table.cells[column].nunique() > least * len(table.cells) and not words_of(column) & vocabulary.PLACE
    ]


def _weights(table: Table) -> list[str]:
    """Columns that say how many a row stands for, rather than yes or no."""
    numeric = columns.number_columns(table, set(_identifiers(table)))
    counts = [column for column in numeric if measure_named(column) or words_of(column) <= vocabulary.PLAIN_COUNT]
    return [column for column in counts if not _is_yes_or_no(table, column)]


def _is_yes_or_no(table: Table, column: str) -> bool:
    return bool(table.cells[column].isin(["0", "1", "0.0", "1.0", "", "NA"]).all())


def cases_of(table: Table, options: Options) -> Table:
    """The rows that are cases: without those that were discarded, and without copies."""
    free = [column for column in table.columns if column not in map(table.find, options.where)]
    labels = [column for column in free if table.kind(column) == "text"]
    for column in (column for column in labels if table.cells[column].nunique() <= _MOST_STATUSES):
        discarded = table.says(column, lambda label: _DISCARDED.search(fold(label)))
        table = leave_out(table, ~discarded, [], f"discarded cases, by {column!r}, unless --where asks for them")
    for column in (c for c in free if 1 < table.cells[c].nunique() <= _MOST_STATUSES and _could_be_status(table, c)):
        kept = quoted(table.cells[column].unique())
        table.warnings.append(f"Every {column} was counted: {kept}. --where '{column}=...' chooses.")
    # Copies make an identifier less distinct, and a row's own number says nothing of them.
    named = sorted(_identifiers(table, least=0.3), key=lambda column: not words_of(column) & vocabulary.PERSON)
    distinct = (column for column in labels if table.cells[column].nunique() > 0.6 * len(table.cells))
    for column in (named or [c for c in distinct if table.cells[c].str.fullmatch(r"\S*\d\S*").all()])[:1]:
        table = leave_out(table, ~table.cells.duplicated().to_numpy(), [], f"copies of a case with the same {column}")
        if repeats := int(table.cells[column][table.cells[column] != ""].duplicated().sum()):
            table.warnings.append(
                f"In {table.name}, {repeats:,} rows repeat the {column} of another but differ from it, and were "
                "counted too. If they are updates, keep one row for each case."
            )
    return table


def _could_be_status(table: Table, column: str) -> bool:
    """By its name, or because it calls some of the rows confirmed."""
    is_named = words_of(column) & _STATUS or _DISCARDED.search(fold(column)) or {"is", "case"} <= words_of(column)
    return bool(is_named) or any(fold(label).startswith("confirm") for label in table.cells[column].unique())


def choose_event(table: Table) -> str | None:
    """Of several dates in a case's history, that of the measure asked for, or else of onset."""
    measure = table.options.measure
    own = [column for column in table.dated if measure not in (None, "cases") and means(column, str(measure))]
    chosen = own or [column for column in table.dated if words_of(column) & vocabulary.ONSET]
    if len(chosen) != 1:
        return None
    if others := [column for column in table.dated if column != chosen[0]]:
        table.warnings.append(
            f"The rows of {table.name} were dated by {chosen[0]!r}, not {quoted(others)}; --date-column overrides."
        )
    return chosen[0]


def choose_marker(table: Table, date: str) -> list[str]:
    """The column that says how many of the measure each row counts; none if every row counts one."""
    measure, rows_were_chosen = table.options.measure, bool(table.options.where)
    if _weights(table):
        return [choose_count(table, {date, *_identifiers(table)}, measure, cumulative=False)]
    if ones := [c for c in table.columns if measure is None and measure_named(c) and (table.cells[c] == "1").all()]:
        return ones[:1]
    for column in columns.number_columns(table, {date, *_identifiers(table)}):
        if words_of(column) & (vocabulary.PLAIN_COUNT | {"weight"}) and table.cells[column].mode().iloc[0] == "1":
            table.infer(f"Each row counts one, and not its {column!r}", "", "--line-list and --count-column")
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
