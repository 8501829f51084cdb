"""The one reader behind every table: counts, populations, activity and orders."""

import contextlib
import hashlib
import re
from collections import Counter
from dataclasses import dataclass, field, replace
from os import PathLike
from pathlib import Path
from typing import TypeAlias

import numpy as np
import pandas as pd

from epijax.data.files import formats, limits
from epijax.data.files.text import TEXT, counted, fold, quoted, tidy, to_utf8
from epijax.data.tables import vocabulary
from epijax.data.tables.dates import parse_dates
from epijax.data.tables.header import cell_kind, count_footnotes, find_header
from epijax.data.tables.numbers import parse_numbers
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
    decimal: str | None = None
    weeks: str | None = None
    missing: list[str] | None = None
    dayfirst: bool | None = None
    usual_dayfirst: bool | None = None  # a publisher's order, which settles only what the dates leave open
    sheet: str = ""
    other_sheets: tuple[str, ...] = ()
    notes: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)

    @property
    def columns(self) -> list[str]:
        return list(self.cells.columns)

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
        folded = {fold(column).replace(" ", ""): column for column in reversed(self.columns)}
        for name in names:
            key = fold(name).replace(" ", "")
            if name in self.cells.columns or (key and key in folded):
                return name if name in self.cells.columns else folded[key]
        return None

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
        cells = self.cells[column]
        filled = cells[cells != ""]
        sample = Counter(filled.iloc[:: max(len(filled) // 100, 1)].tolist())
        kinds: Counter[str] = Counter()
        for text, count in sample.items():
            kinds[cell_kind(text)] += count
        del kinds["missing"]
        return kinds.most_common(1)[0][0] if kinds else "missing"

    def holds_dates(self, column: str) -> bool:
        """Also true of a spreadsheet's day numbers, under a name that says they are dates."""
        kind, words = self.kind(column), vocabulary.words_of(column)
        is_named = words & {"date", "datum", "fecha", "as of"} and not words & {"by", "to"}
        serials = self.cells[column].head(100).str.fullmatch(r"(?:[3-6]\d{4}(?:\.\d*)?)?")
        return kind == "date" or bool(kind == "number" and is_named and serials.all())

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
            cells.mask(cells.isin(self.missing), "") if self.missing else cells,
            where=self.name,
            whole=whole,
            decimal=self.decimal,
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
        elif vocabulary.words_of(columns[0]) & (vocabulary.MONTH | vocabulary.YEAR) and not vocabulary.names_week(
            columns[0]
        ):
            cells = cells.str.replace(r"^(\d{4})$", r"\1-01", regex=True)
            cells = cells.str.replace(r"^(\d{4})(\d\d)$", r"\1-\2", regex=True)
        return self.dates_of(cells, " ".join(columns[:2]), where=self.name, lenient=lenient)

    def dates_of(self, cells: pd.Series, heading: str, *, where: str, lenient: bool = False) -> pd.DatetimeIndex:
        """The dates or weeks in some of the table's cells, or in its header."""
        cells = weeks_as_dates(cells, heading, self.weeks, where, self.infer)
        if self.usual_dayfirst is not None:
            with contextlib.suppress(InputError):
                return parse_dates(cells, where=where, lenient=lenient)
        dayfirst = self.usual_dayfirst if self.dayfirst is None else self.dayfirst
        return parse_dates(cells, where=where, dayfirst=dayfirst, lenient=lenient)


def read_table(
    source: Source, *, encoding: str | None = None, decimal: str | None = None, sheet: str | None = None
) -> Table:
    """Read delimited text, .xlsx or Parquet, compressed or not, or take a DataFrame."""
    if isinstance(source, pd.Series):
        source = source.to_frame("count" if source.name is None else source.name)
    if isinstance(source, pd.DataFrame):
        header, cells = formats.frame_as_text(source, "the DataFrame")
        rows = pd.util.hash_pandas_object(cells, index=False).to_numpy().tobytes() if header else b""
        table = Table(cells, "the DataFrame", hashlib.sha256(repr(header).encode() + rows).hexdigest())
        return _with_header(replace(table, cells=_trimmed(cells), decimal=decimal), header)
    if not isinstance(source, str | PathLike):
        raise InputError(
            f"Cannot read data of type {type(source).__name__}. Give a source's name, a path or a DataFrame."
        )
    path = user_path(source)
    raw = _read_bytes(path)
    table = Table(pd.DataFrame(), path.name, hashlib.sha256(raw).hexdigest(), path, decimal=decimal)
    raw = formats.unpack(raw, path.name)
    if raw.startswith(b"PAR1"):
        header, cells = formats.frame_as_text(formats.parquet_frame(raw, path.name), path.name)
        return _with_header(replace(table, cells=_trimmed(cells)), header)
    if raw.startswith(b"\xd0\xcf\x11\xe0"):
        raise InputError(f"{path.name} is an old .xls or a password-protected workbook. Save it as .xlsx or CSV.")
    if raw.startswith(b"PK\x03\x04"):
        grid, title, others = formats.workbook_grid(raw, path.name, sheet)
        if others and sheet is None:
            table.warnings.append(
                f"Of {path.name}, the fullest sheet, {title!r}, was read, and not {quoted(others)}; --sheet overrides."
            )
        table.notes.append(f"Sheet: {title!r}.")
        return _from_grid(replace(table, cells=_trimmed(grid), sheet=title, other_sheets=tuple(others)))
    raw, warnings = to_utf8(raw, path.name, encoding)
    grid, separator = formats.text_grid(raw, path.name)
    return _from_grid(replace(table, cells=_trimmed(grid), separator=separator, warnings=warnings), is_text=True)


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
    columns = {position: column.str.strip() for position, (_, column) in enumerate(grid.items())}
    filled = np.zeros(len(grid), bool)
    for column in columns.values():
        filled |= (column != "").to_numpy()
        if filled.all():
            return pd.DataFrame(columns)
    return pd.DataFrame(columns, index=grid.index)[filled]


def _from_grid(table: Table, *, is_text: bool = False) -> Table:
    grid = table.cells
    if grid.empty:
        raise InputError(f"{table.name} is empty. Export or download it again.")
    position, first = find_header(grid)
    body = grid.iloc[first:]
    header = [""] * grid.shape[1] if position is None else grid.iloc[position].tolist()
    if position is None:
        table.notes.append(f"{table.name} has no header; its columns are called 'column 1', 'column 2' and so on.")
    footnotes = count_footnotes(body)
    body = body.iloc[: len(body) - footnotes]
    if skipped := first - (position is not None) + footnotes:
        table.notes.append(f"Left out {counted(skipped, 'row')} of titles, units or footnotes.")
    if position is not None:
        # Files that were joined end to end repeat their header.
        alike = body[body[0] == header[0]]
        if len(alike) and (repeats := alike.index[(alike == header).all(axis=1)]).size:
            body = body.drop(repeats)
        named = max(i for i, name in enumerate(header) if name) + 1
        beyond = (body.iloc[:, named:] != "").any(axis=1)
        if is_text and beyond.any():
            if not beyond.all() or not body[0].head(3).tolist() == ["1", "2", "3"]:
                raise formats.too_many_fields(table.name, beyond.idxmax())
            header = ["", *header[:-1]]  # R leaves its column of row numbers out of the header
    return _with_header(replace(table, cells=body), header)


def _with_header(table: Table, header: list[str]) -> Table:
    if table.cells.empty:
        raise InputError(f"{table.name} has no rows of data. Export or download it again.")
    names: dict[int, str] = {}
    seen: Counter[str] = Counter()
    for position, written in enumerate(header):
        if written or (table.cells[position] != "").any():
            name = tidy(written) or f"column {position + 1}"
            seen[name] += 1
            names[position] = name if seen[name] == 1 else f"{name} ({seen[name]})"
    return replace(table, cells=table.cells[list(names)].set_axis(list(names.values()), axis=1))
