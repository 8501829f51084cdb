"""Single files of a run: written whole or not at all, under safe names, with text kept as text."""

import csv
import datetime
import hashlib
import json
import os
import re
import unicodedata
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from epijax.errors import InputError

PARTIAL_SUFFIX = ".partial"
# A spreadsheet runs a cell that starts with one of these. The quote is listed so that escaping can be undone.
_FORMULA_START = r"^([=+\-@\t\r'])"


def write_whole(path: Path, content: bytes) -> str:
    """Write `content` so that `path` never holds part of it, and return its checksum."""
    partial = path.with_name(f".{path.name}.{os.getpid()}{PARTIAL_SUFFIX}")
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        try:
            with partial.open("wb") as stream:
                stream.write(content)
                stream.flush()
                os.fsync(stream.fileno())
            partial.replace(path)
        finally:
            partial.unlink(missing_ok=True)
    except OSError as error:
        raise InputError(
            f"Cannot write {path}: {error.strerror}. Free some space or choose another folder, then run again."
        ) from error
    return hashlib.sha256(content).hexdigest()


def checksum(path: Path) -> str:
    with path.open("rb") as stream:
        return hashlib.file_digest(stream, "sha256").hexdigest()


def file_stem(name: str) -> str:
    """A file name for any text. The hash keeps names apart that differ only in case or punctuation."""
    plain = unicodedata.normalize("NFKD", name).encode("ascii", "ignore").decode()
    words = re.sub(r"[^A-Za-z0-9]+", "-", plain).strip("-")[:60] or "location"
    return f"{words}-{hashlib.sha256(name.encode()).hexdigest()[:8]}"


def encode_json(content: Any) -> bytes:
    return json.dumps(plain(content), indent=1, ensure_ascii=False, allow_nan=False).encode()


def plain(value: Any) -> Any:
    """`value` in JSON's types. Numbers that are not finite become None, as JSON has no word for them."""
    if isinstance(value, Mapping):
        return {str(key): plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [plain(item) for item in value]
    if isinstance(value, datetime.date):
        return value.strftime("%Y-%m-%d")
    if isinstance(value, Path):
        return value.name
    if hasattr(value, "tolist"):
        return plain(value.tolist())
    return None if isinstance(value, float) and not np.isfinite(value) else value


def column_kinds(table: pd.DataFrame) -> dict[str, str]:
    """Each column's type, which CSV does not keep: a place named NA or 01001 must come back as text."""
    names = {"M": "date", "b": "boolean", "i": "integer", "u": "integer", "f": "number"}
    return {str(column): names.get(dtype.kind, "text") for column, dtype in table.dtypes.items()}


def encode_table(table: pd.DataFrame) -> bytes:
    escaped = {
        column: table[column].astype("string").fillna("").str.replace(_FORMULA_START, r"'\1", regex=True)
        for column, kind in column_kinds(table).items()
        if kind == "text"
    }
    # Minimal quoting lets a carriage return through, which would start a new row.
    has_return = any(cells.str.contains("\r", regex=False).any() for cells in escaped.values())
    quoting = csv.QUOTE_ALL if has_return else csv.QUOTE_MINIMAL
    return table.assign(**escaped).to_csv(index=False, lineterminator="\n", quoting=quoting).encode()


def read_table(path: Path, kinds: Mapping[str, str]) -> pd.DataFrame:
    dtypes = {"date": "str", "text": "str", "boolean": "boolean", "integer": "Int64", "number": "float64"}
    table = pd.read_csv(
        path,
        dtype={column: dtypes[kind] for column, kind in kinds.items()},
        keep_default_na=False,
        na_values={column: [""] for column, kind in kinds.items() if kind != "text"},
    )
    for column, kind in kinds.items():
        if kind == "text":
            table[column] = table[column].str.removeprefix("'")
        elif kind == "date":
            table[column] = pd.to_datetime(table[column], format="ISO8601").dt.as_unit("us")
        elif kind != "number" and table[column].notna().all():
            table[column] = table[column].to_numpy(bool if kind == "boolean" else np.int64)
    return table
