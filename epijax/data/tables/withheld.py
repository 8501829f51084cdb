"""Numbers that stand for a withheld value: codes such as -99, and zeros that another column flags."""

import re

import numpy as np
import pandas as pd

from epijax.data.files.text import counted, fold, quoted
from epijax.data.tables import vocabulary
from epijax.data.tables.table import Table
from epijax.data.tables.vocabulary import measure_named, words_of
from epijax.data.units import COUNT, Unit

_NINES = [10**digits - 1 for digits in range(2, 8)]
_CODES = [9, *(nines // 9 * digit for nines in _NINES for digit in (6, 7, 8, 9))]
_DENIAL = re.compile(r"\b(?:no|not|non|nicht|kein\w*|un(?:supp|cens|mask|redac)\w*)\b")
_NO = {"", "0", "0 0", "f", "false", "falsch", "n", "nein", "na", "n a", "nan", "none", "null"}
_SYMBOL = re.compile(r"(?:[<≤]=? ?|(?:less|fewer) than |1 ?(?:-|to) ?)\d\d?|\*+|[\[(]?[csx][\])]?", re.I)
_REMARK = {"flag", "flags", "status", "symbol", "note", "notes", "footnote", "remark", "comment", "display"}


def measured(table: Table, columns: list[str], unit: Unit = COUNT, *, has_codes: bool = True) -> np.ndarray:
    """The values that are to be read, NaN where withheld. With no columns, each row counts one."""
    values = table.numbers(columns, whole=unit.is_count) if columns else np.ones((len(table.cells), 1))
    if (missing := table.options.missing) is not None:
        codes = pd.to_numeric(pd.Series(missing), errors="coerce").dropna().tolist()
    else:
        codes = _find_codes(values, may_fall=unit.kind != "share") if has_codes else []
    if (is_code := np.isin(values, codes)).any():
        cells = f"{counted(int(is_code.sum()), 'cell')} of {quoted(f'{code:g}' for code in codes)}"
        table.infer(f"{cells} taken as unknown", "as asked" * (missing is not None), "--missing CODE or none")
    values = np.where(is_code, np.nan, values)
    may_be_flagged = has_codes and missing != ["none"] and (values == 0).any()
    for flag in table.cells.columns.difference(columns) if may_be_flagged else ():
        if (rows := _flagged_rows(table, flag)).any() and (zeros := _zeros(table, flag, rows, columns, values)).any():
            values[zeros] = np.nan
            found = f"{counted(int(zeros.sum()), 'zero')} that {flag!r} marks as withheld"
            table.warnings.append(f"In {table.name}, {found} count as unknown; --missing none overrides.")
    return values


def _find_codes(values: np.ndarray, *, may_fall: bool) -> list[float]:
    """Corrections differ in size, whereas a code recurs or stands apart."""
    distinct, times = np.unique(values[~np.isnan(values)], return_counts=True)
    negative = distinct < 0
    # Corrections by one are common enough to recur by chance.
    recurs = negative.sum() == 1 and times[0] >= max(3, 0.1 * values.size * (distinct[0] == -1))
    is_round = np.isin(np.abs(distinct), _CODES) & ((times > 1) | np.isin(-distinct, _NINES))
    rest = np.append(distinct[~is_round], 0)
    stands_apart = (distinct < 3 * rest.min()) | (distinct > max(5 * rest.max(), 100))
    return distinct[(is_round & stands_apart) | (negative & (recurs or not may_fall))].tolist()


def _flagged_rows(table: Table, flag: str) -> np.ndarray:
    """Where a column called `suppressed` says yes, any other has such a word, or one of remarks has <5 or a symbol."""
    is_remark = words_of(flag) & _REMARK
    if table.is_flag(flag):
        says_yes = table.says(flag, lambda text: _SYMBOL.fullmatch(text) or not _says_no(text))
        return says_yes != _says_no(vocabulary.spaced(flag))
    if not is_remark and table.kind(flag) in ("date", "number"):
        return np.zeros(len(table.cells), bool)
    worded = table.says(flag, lambda text: vocabulary.WITHHELD.search(fold(text)) and not _says_no(text))
    return worded | table.says(flag, _SYMBOL.fullmatch) if is_remark else worded


def _says_no(text: str) -> bool:
    """True of 'not suppressed', but not of 'suppressed, not shown'."""
    return fold(text) in _NO or bool(_DENIAL.match(fold(text).removeprefix("is ")) and "show" not in text)


def _zeros(table: Table, flag: str, rows: np.ndarray, columns: list[str], values: np.ndarray) -> np.ndarray:
    """The zeros that the flag is about. It may name another column or measure, or explain a cell that is empty."""
    numeric = [name for name in table.columns if name != flag and table.kind(name) == "number"]
    named = [name for name in numeric if set(vocabulary.spaced(name).split()) <= words_of(flag)]
    named = named or [name for name in numeric if measure_named(flag) and measure_named(name) == measure_named(flag)]
    if np.isnan(values[rows]).any():
        rows = rows & (table.cells[numeric] != "").all(axis=1).to_numpy()
    return (values == 0) & np.outer(rows, np.isin(columns, named or columns))
