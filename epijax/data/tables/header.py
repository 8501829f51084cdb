"""Find a table's header among titles, export details, units and footnotes."""

import functools
import re
from collections import Counter
from collections.abc import Iterable
from itertools import groupby

import pandas as pd

from epijax.data.tables.dates import looks_like_date
from epijax.data.tables.numbers import MISSING, looks_like_number

_SAMPLE_ROWS, _SAMPLE_COLUMNS = 100, 60
_UNIT = re.compile(
    r"|[-–%n]|[(\[#].*|[ymd]+[-/.][ymd]+[-/.][ymd]+|counts?|numbers?|people|persons?|units?|text|index|percent",
    re.I,
)


@functools.lru_cache(maxsize=1 << 15)
def cell_kind(text: str) -> str:
    """One of 'missing', 'date', 'number' and 'text'."""
    if text.lower() in MISSING:
        return "missing"
    return "date" if looks_like_date(text) else "number" if looks_like_number(text) else "text"


def usual_kind(kinds: Iterable[str]) -> str:
    """The commonest but for 'missing', unless all are."""
    found = Counter(kind for kind in kinds if kind != "missing")
    return found.most_common(1)[0][0] if found else "missing"


def find_header(grid: pd.DataFrame) -> tuple[int | None, int]:
    """The position of the header row, None if the table has none, and of the first row of data."""
    rows = grid.iloc[:_SAMPLE_ROWS, :_SAMPLE_COLUMNS].to_numpy().tolist()
    kinds = [[cell_kind(cell) for cell in row] for row in rows]
    filled = [sum(map(bool, row)) for row in rows]
    # The later rows show what data looks like; the header is the fullest row before them that differs.
    usual = map(usual_kind, zip(*kinds[len(kinds) // 2 :], strict=True))
    typed = {i: kind for i, kind in enumerate(usual) if kind in ("date", "number")}
    is_data = [any(row[i] == kind for i, kind in typed.items()) for row in kinds]
    runs = [list(run) for data, run in groupby(range(len(rows)), is_data.__getitem__) if data]
    body = max(runs, key=len, default=[0])
    width = sorted(filled[i] for i in body)[len(body) // 2] if runs else max(filled)
    full = [i for i, count in enumerate(filled) if count > width / 2 or (count == 1 and width == 2 and not rows[i][0])]
    candidates = [i for i in full if i < body[0] and not is_data[i]]
    if not candidates:
        first = full[0] if full else 0
        is_dated = any(kinds[first][i] == kind == "date" for i, kind in typed.items())
        is_dated |= max(filled) == 1 and kinds[first][0] == "number"
        # Many dates in one row are the header of a wide table.
        return (None, first) if is_dated and kinds[first].count("date") <= 3 else (first, first + 1)
    names = [i for i in candidates if not _is_units(rows[i])] or candidates
    fullest = max(names, key=lambda i: (len(set(rows[i]) - {""}), i))
    header = rows.index(rows[fullest])
    below = header + 1
    while below < len(rows) and not is_data[below] and _is_units(rows[below]):
        below += 1
    return header, below


def _is_units(row: list[str]) -> bool:
    return all(_UNIT.fullmatch(cell) for cell in row)


def count_footnotes(body: pd.DataFrame) -> int:
    """How many of the last rows are a lone remark, such as 'Source: ...', and no data."""
    if body.shape[1] < 2:
        return 0
    count = 0
    for first, *rest in reversed(body.iloc[1:].tail(20).to_numpy().tolist()):
        is_remark = not any(rest) and cell_kind(first) == "text" and not re.match(r"\d", first)
        if not (is_remark or re.match(r"#|(source|note|quelle|fuente|fonte)s?\s*(:|$)", first, re.I)):
            break
        if not is_remark and any(cell_kind(cell) in ("date", "number") for cell in rest):
            break
        count += 1
    return count
