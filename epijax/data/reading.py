"""`read`: from sources, files and DataFrames to labelled counts."""

from dataclasses import replace
from functools import partial
from typing import Any

from epijax.data.counts import Counts
from epijax.data.dataset import Dataset, read_dataset
from epijax.data.files.text import quoted
from epijax.data.opening import joined, open_named, open_table
from epijax.data.selection import Selection, counts_of
from epijax.data.sources.catalogue import source_name
from epijax.data.tables.locations import NO_COLUMN
from epijax.data.tables.measures import UNNAMED
from epijax.data.tables.options import Options, options_of
from epijax.data.tables.table import Source, Table
from epijax.data.triangles.forms import has_vintages, says_report
from epijax.data.triangles.grid import from_vintages
from epijax.data.triangles.reading import form_with_reports, triangles_of
from epijax.data.triangles.triangle import Triangles
from epijax.errors import InputError, require_choice
from epijax.options import takes


@takes(Options)
def read(*sources: Source, **given: Any) -> Counts:
    """Read counts from named sources (such as "jhu" or "nyt"), files or DataFrames.

    Counts from a triangle, or from a line list with report dates, keep those: `trend` and `forecast` nowcast them.

    Args:
        sources: their counts are read together.
    """
    if not sources:
        raise InputError("Name the data to read: a path, or a source such as jhu, nyt, ctp or ecdc.")
    selection = Selection.of(options := options_of(**given))
    datasets: list[Dataset] = []
    used: list[Table] = []
    warnings, form = [], None
    for source in sources:
        name = source_name(source)
        tables = open_named(str(source), options) if name else [open_table(source, options)]
        table = joined(tables)
        if (form := None if name else form_with_reports(table, options)) and (sources[1:] or _for_counts(options)):
            warnings.append(f"The latest counts of {table.name} lack late reports. To correct them, read it alone.")
            form = None
        if form and (form.values or options.as_of is not None):
            return triangles_of(table, selection).reported()._with_reports(partial(triangles_of, table, selection))
        if any(table.checksum == other.checksum for other in used):
            warnings.append(f"{table.name} was given twice and read once.")
            continue
        try:
            dataset, others = read_dataset(table, _unused(name or table.stem, [each.source for each in datasets]))
        except InputError as error:
            if not table.other_sheets:
                raise
            choice = f"--sheet chooses among the others, {quoted(table.other_sheets)}"
            raise InputError(f"{error} That is of the sheet {table.sheet!r}; {choice}.") from error
        datasets.append(dataset)
        used += [*tables, *others]
    layout = datasets[0].layout
    if layout.line_list and form is None and not says_report(options.date_column or ""):
        warnings.append(
            f"{layout.table.name} has no usable dates of reports. If it is dated by onset, its last days lack the "
            "cases that are yet to be reported, and seem to fall. Give an earlier --end."
        )
    used += filter(None, [selection.people])
    inputs: dict[str, str] = {}
    for checksum, file in {each.checksum: each.name for each in used}.items():
        inputs[_unused(file, list(inputs))] = checksum
    warnings = [*(warning for each in used for warning in each.warnings), *warnings]
    counts = counts_of(datasets, selection, Counts({}, _measure(datasets, warnings), inputs, warnings=tuple(warnings)))
    if form is None:
        return counts
    options = replace(options, location_column=layout.keys.location or NO_COLUMN, date_column=form.date)
    return counts._with_reports(partial(triangles_of, table, replace(selection, options=options)))


def read_triangles(source: Source, *, report_column: str | None = None, **options: Any) -> Triangles:
    """Read counts with the dates of events and of their reports: a long or wide triangle, vintages, or a line list.

    `report_column` names the column of report dates, where it cannot be told. The other options are those of
    `epijax.read`. Here `as_of` hides every later report, `start` and `end` are dates of events, and `cumulative`
    says whether a value is its date's count so far or what one report added.
    """
    for name in options:
        require_choice("option", name, vars(Options()))
    selection = Selection.of(options_of(**options))
    table = None if source_name(source) else open_table(source, selection.options)
    if table is None or (report_column is None and has_vintages(table)):
        return from_vintages(read(source, **options))
    if unusable := _for_counts(selection.options):
        raise InputError(f"{unusable[0]} does not apply to a table with report dates. Leave it out.")
    return triangles_of(table, selection, report_column)


def _for_counts(options: Options) -> list[str]:
    """The options that were given and that triangles do not take."""
    return [name for name in ("rolling_sum", "absent_zero", "day_one", "groups") if getattr(options, name) is not None]


def _measure(datasets: list[Dataset], warnings: list[str]) -> str:
    """What all the files count."""
    files = {each.layout.measure: each.layout.table.name for each in datasets}
    if len(units := {str(each.layout.unit) for each in datasets}) > 1:
        raise InputError(f"The files differ in their units: {quoted(sorted(units))}. Read them one at a time.")
    if len(named := [f"{name} holds {measure}" for measure, name in files.items() if measure != UNNAMED]) > 1:
        raise InputError(f"{' and '.join(named)}. Give --measure.")
    if named and UNNAMED in files:
        warnings.append(f"{files[UNNAMED]} does not say what it counts. Name it with --measure.")
    return UNNAMED if UNNAMED in files else next(iter(files))


def _unused(name: str, taken: list[str]) -> str:
    return next(n for n in (name, *(f"{name} {i}" for i in range(2, len(taken) + 3))) if n not in taken)
