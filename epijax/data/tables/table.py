"""The one reader behind every table: counts, populations, activity and orders."""

import contextlib
import hashlib
import re
from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import cached_property
from os import PathLike
from pathlib import Path
from typing import Any, TypeAlias

import numpy as np
import pandas as pd

from epijax.data.files import formats, limits
from epijax.data.files.text import TEXT, counted, fold, quoted, tidy, to_utf8
from epijax.data.tables import vocabulary
from epijax.data.tables.dates import parse_dates
from epijax.data.tables.header import cell_kind, count_footnotes, find_header, usual_kind
from epijax.data.tables.numbers import parse_numbers
from epijax.data.tables.options import Options
from epijax.data.tables.weeks import weeks_as_dates
from epijax.errors import InputError, suggest, user_path

Source: TypeAlias = str | PathLike[str] | pd.DataFrame | pd.Series


@dataclass(frozen=True, eq=False)
class Table:
    """Cells as trimmed text, '' where empty, indexed by their row number in the file.

    `notes` says how the table was understood, and `warnings` what was guessed. Parsing adds to both.
    """

    cells: pd.DataFrame
    name: str
    checksum: str
    path: Path | None = None
    separator: str = ","
    options: Options = field(default_factory=Options)
    usual_dayfirst: bool | None = None  # a publisher's order, which settles only what the dates leave open
    sheet: str = ""
    other_sheets: tuple[str, ...] = ()
    notes: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)
    _kinds: dict[str, str] = field(default_factory=dict, init=False)

    @property
    def columns(self) -> list[str]:
        return list(self.cells.columns)

    @cached_property
    def dated(self) -> list[str]:
        """The columns of dates. They may be a spreadsheet's day numbers, under a name that says they are dates."""
        named = [column for column in self.columns if cell_kind(column) != "date"]
        return [column for column in named if self.kind(column) == "date" or self._holds_serials(column)]

    @property
    def stem(self) -> str:
        """The name for the counts of a table that names no location."""
        return tidy(re.sub(r"(\.[A-Za-z][A-Za-z0-9]{1,6}){1,2}$", "", self.name) or self.name) if self.path else "data"

    def described(self, title: str = "") -> tuple[str, ...]:
        """How it was read, for `inspect`."""
        heading = f"{self.name}{title}: {counted(len(self.cells), 'row')}."
        return heading, *(f"  {note}" for note in dict.fromkeys(self.notes))

    def quiet(self) -> "Table":
        """A copy for trying a reading, whose notes and warnings are not kept."""
        return replace(self, notes=[], warnings=[])

    def infer(self, reading: str, evidence: str, option: str) -> None:
        """The rule for every inference: one with clear evidence is a note, and one without is also a warning."""
        self.notes.append(f"{reading}, {evidence or 'for want of evidence'}; {option} overrides.")
        if not evidence:
            self.warnings.append(f"{reading}, for want of evidence in {self.name}. To settle it, give {option}.")

    def find(self, *names: str) -> str | None:
        """The column that has the first of these names, whatever its case, accents and punctuation."""
        folded = {fold(column).replace(" ", ""): column for column in reversed(self.columns) if fold(column)}
        found = (name if name in self.cells.columns else folded.get(fold(name).replace(" ", "")) for name in names)
        return next(filter(None, found), None)

    def column(self, *names: str) -> str:
        """As `find`, but a table without such a column is refused."""
        found = self.find(*map(str, names))
        if found is None:
            raise InputError(f"{self.name} has no column {names[0]!r}. {suggest(names[0], self.columns)}")
        return found

    def rows(self, keep: np.ndarray | pd.Series) -> "Table":
        """The rows that a mask selects."""
        return replace(self, cells=self.cells[np.asarray(keep)])

    def kind(self, column: str) -> str:
        """What most of a column's cells are: 'date', 'number', 'text', or 'missing' if all are."""
        if column not in self._kinds:
            cells = self.cells[column].array
            filled = cells[cells != ""]
            self._kinds[column] = usual_kind(map(cell_kind, filled[:: max(len(filled) // 100, 1)].tolist()))
        return self._kinds[column]

    def _holds_serials(self, column: str) -> bool:
        words = vocabulary.words_of(column)
        is_named = words & {"date", "datum", "fecha", "as of"} and not words & {"by", "to"}
        serials = (re.fullmatch(r"(?:[3-6]\d{4}(?:\.\d*)?)?", text) for text in self.cells[column].head(100))
        return bool(is_named and self.kind(column) == "number" and all(serials))

    def says(self, column: str, test: Callable[[str], object]) -> np.ndarray:
        """Which of a column's cells pass a test. Each distinct text is tested once."""
        codes, distinct = pd.factorize(self.cells[column])
        return np.array([bool(test(text)) for text in distinct.tolist()], bool)[codes]

    def is_flag(self, column: str) -> bool:
        """Whether a column with a name such as `suppressed` holds marks, and not counts."""
        if not vocabulary.WITHHELD.search(vocabulary.spaced(column)):
            return False
        return self.kind(column) != "number" or bool(self.cells[column].str.fullmatch(r"[0-3](?:\.0)?|\D*").all())

    def text(self, column: str) -> pd.Series:
        """A column of names, each on one line and with accents composed."""
        cells = self.cells[self.column(column)]
        codes, distinct = pd.factorize(cells)
        return pd.Series(pd.array([tidy(name) for name in distinct], dtype=TEXT).take(codes), cells.index)

    def numbers(self, columns: str | list[str], *, whole: bool = False) -> np.ndarray:
        """One column, or a list of columns as a matrix, as floats that are NaN where missing."""
        cells = self.cells[self.column(columns)] if isinstance(columns, str) else self.cells[columns]
        return parse_numbers(
            cells.mask(cells.isin(self.options.missing), "") if self.options.missing else cells,
            where=self.name,
            whole=whole,
            decimal=self.options.decimal,
            separator=self.separator,
            notes=self.warnings,
        )

    def dates(self, *columns: str, lenient: bool = False) -> pd.DatetimeIndex:
        """The dates in the columns that `choose_date` gives; NaT where empty. A week is dated by its last day."""
        cells, *rest = (self.cells[self.column(name)] for name in columns)
        if rest:
            year, *rest = (part.str.removesuffix(".0") for part in (cells, *rest))
            if vocabulary.names_week(columns[1]):
                cells = year + " week " + rest[0].str.replace(r"^\D*", "", regex=True)
            else:
                cells = year.str.zfill(4) + "-" + rest[0].str.zfill(2) + "-" + (rest[1] if rest[1:] else "01")
            cells = cells.mask((year == "") & (rest[-1] == ""), "")
        elif vocabulary.words_of(columns[0]) & vocabulary.CALENDAR and not vocabulary.names_week(columns[0]):
            cells = cells.str.replace(r"^(\d{4})$", r"\1-01", regex=True)
            cells = cells.str.replace(r"^(\d{4})(\d\d)$", r"\1-\2", regex=True)
        return self.dates_of(cells, " ".join(columns[:2]), where=self.name, lenient=lenient)

    def dates_of(self, cells: pd.Series, heading: str, *, where: str, lenient: bool = False) -> pd.DatetimeIndex:
        """The dates or weeks in some of the table's cells, or in its header."""
        cells = weeks_as_dates(cells, heading, self.options.weeks, where, self.infer)
        if self.usual_dayfirst is not None:
            with contextlib.suppress(InputError):
                return parse_dates(cells, where=where, lenient=lenient)
        dayfirst = self.usual_dayfirst if self.options.dayfirst is None else self.options.dayfirst
        return parse_dates(cells, where=where, dayfirst=dayfirst, lenient=lenient)


def read_table(source: Source, **given: Any) -> Table:
    """Read delimited text, .xlsx or Parquet, compressed or not, or take a DataFrame. `given` are `Options`."""
    options = Options(**given)
    if isinstance(source, pd.Series):
        source = source.to_frame("count" if source.name is None else source.name)
    if isinstance(source, pd.DataFrame):
        header, cells = formats.frame_as_text(source, "the DataFrame")
        rows = pd.util.hash_pandas_object(cells, index=False).to_numpy().tobytes() if header else b""
        checksum = hashlib.sha256(repr(header).encode() + rows).hexdigest()
        return _with_header(Table(cells, "the DataFrame", checksum, options=options), _trimmed(cells), header)
    if not isinstance(source, str | PathLike):
        raise InputError(
            f"Cannot read data of type {type(source).__name__}. Give a source's name, a path or a DataFrame."
        )
    path = user_path(source)
    raw = _read_bytes(path)
    table = Table(pd.DataFrame(), path.name, hashlib.sha256(raw).hexdigest(), path, options=options)
    raw = formats.unpack(raw, path.name)
    if raw.startswith(b"PAR1"):
        header, cells = formats.frame_as_text(formats.parquet_frame(raw, path.name), path.name)
        return _with_header(table, _trimmed(cells), header)
    if raw.startswith(b"\xd0\xcf\x11\xe0"):
        raise InputError(f"{path.name} is an old .xls or a password-protected workbook. Save it as .xlsx or CSV.")
    if raw.startswith(b"PK\x03\x04"):
        grid, title, others = formats.workbook_grid(raw, path.name, options.sheet)
        if others and options.sheet is None:
            table.warnings.append(
                f"Of {path.name}, the fullest sheet, {title!r}, was read, and not {quoted(others)}; --sheet overrides."
            )
        table.notes.append(f"Sheet: {title!r}.")
        return _from_grid(replace(table, sheet=title, other_sheets=tuple(others)), _trimmed(grid))
    raw, warnings = to_utf8(raw, path.name, options.encoding)
    grid, separator = formats.text_grid(raw, path.name)
    return _from_grid(replace(table, separator=separator, warnings=warnings), _trimmed(grid))


def _read_bytes(path: Path) -> bytes:
    try:
        limits.refuse_over(path.name, path.stat().st_size, limits.FILE_BYTES, "bytes")
        with path.open("rb") as stream:
            # A pipe has no size until it is read.
            raw = stream.read() if path.is_file() else stream.read(limits.FILE_BYTES + 1)
    except OSError as error:
        raise InputError(f"Cannot read {path}: {error.strerror}. Give the path of a readable file.") from error
    limits.refuse_over(path.name, len(raw), limits.FILE_BYTES, "bytes or more")
    return raw


def _trimmed(grid: pd.DataFrame) -> pd.DataFrame:
    """Without spaces around cells, and without empty rows."""
    cells = pd.DataFrame({position: column.str.strip() for position, (_, column) in enumerate(grid.items())})
    is_empty = np.ones(len(cells), bool)
    for _, column in cells.items():
        is_empty &= (column == "").to_numpy()
        if not is_empty.any():
            return cells
    return cells[~is_empty]


def _from_grid(table: Table, grid: pd.DataFrame) -> Table:
    if grid.empty:
        raise InputError(f"{table.name} is empty. Export or download it again.")
    position, first = find_header(grid)
    footnotes = count_footnotes(grid.iloc[first:])
    body = grid.iloc[first : len(grid) - footnotes]
    if position is None:
        table.notes.append(f"{table.name} has no header; its columns are called 'column 1', 'column 2' and so on.")
    if skipped := first - (position is not None) + footnotes:
        table.notes.append(f"Left out {counted(skipped, 'row')} of titles, units or footnotes.")
    if position is None:
        return _with_header(table, body, [""] * grid.shape[1])
    header = grid.iloc[position].tolist()
    # Files that were joined end to end repeat their header.
    alike = body[body[0] == header[0]]
    body = body.drop(alike.index[(alike == header).all(axis=1)]) if len(alike) else body
    named = max(i for i, name in enumerate(header) if name) + 1
    beyond = (body.iloc[:, named:] != "").any(axis=1)
    if beyond.any() and not table.sheet:
        if not beyond.all() or body[0].head(3).tolist() != ["1", "2", "3"]:
            raise formats.too_many_fields(table.name, beyond.idxmax())
        header = ["", *header[:-1]]  # R leaves its column of row numbers out of the header
    return _with_header(table, body, header)


def _with_header(table: Table, body: pd.DataFrame, header: list[str]) -> Table:
    if body.empty:
        raise InputError(f"{table.name} has no rows of data. Export or download it again.")
    names: dict[int, str] = {}
    seen: Counter[str] = Counter()
    for position, written in enumerate(header):
        if written or (body[position] != "").any():
            name = tidy(written) or f"column {position + 1}"
            seen[name] += 1
            names[position] = name if seen[name] == 1 else f"{name} ({seen[name]})"
    return replace(table, cells=body[list(names)].set_axis(list(names.values()), axis=1))
