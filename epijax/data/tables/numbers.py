"""Numbers as people write them: decimal commas, thousands separators and many words for "missing"."""

import re
import unicodedata

import numpy as np
import pandas as pd

from epijax.data.files.text import TEXT
from epijax.errors import InputError, require_choice

MISSING = frozenset(
    {"", ".", "..", "...", "…", "-", "--", "–", "—", ":", "?", "*", "na", "n/a", "n.a.", "nan", "nat", "<na>"}
    | {"null", "none", "nd", "n.d.", "n/d", "missing", "unknown", "suppressed", "#n/a", "#na", "#nv"}
)
_DECIMAL = r"[-+]?(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?"
_GROUPED = r"[-+]?[1-9]\d{0,2}(?:(?:M\d{2})*M\d{3}|(?:M\d{3})+)(?:P\d*)?"
_ONE_GROUP = r"[-+]?[1-9]\d{0,2}[.,]\d{3}"
_NUMBER_LIKE = re.compile(r"[-+−]?(?:\d+(?:[.,'’\s]\d+)*[.,]?|[.,]\d+)(?:[eE][-+]?\d+)?\s?%?")


def looks_like_number(text: str) -> bool:
    return _NUMBER_LIKE.fullmatch(text) is not None


def parse_numbers(
    cells: pd.Series | pd.DataFrame,
    *,
    where: str,
    whole: bool = False,
    decimal: str | None = None,
    separator: str = ",",
    notes: list[str] | None = None,
) -> np.ndarray:
    """Text cells as floats of the same shape, NaN where missing. The index gives row numbers for messages.

    One decimal mark holds for all cells. `whole` says that whole numbers are expected, which makes 1.234
    a candidate for 1234, and 5% a fault. `separator` is the file's. A judgement on the mark is appended to `notes`.
    """
    frame = cells.to_frame() if isinstance(cells, pd.Series) else cells
    stacked = pd.concat([column for _, column in frame.items()], ignore_index=True)
    codes, distinct = pd.factorize(stacked.astype(TEXT).fillna(""))
    written = pd.Series(distinct, dtype=TEXT)
    texts = _without_ornament(written if whole else written.str.removesuffix("%"))
    present = ~texts.str.lower().isin(MISSING)
    notes = [] if notes is None else notes
    if (withheld := texts.str.fullmatch(r"[<≤]=? ?\d\d?|[01] ?(?:-|to) ?\d|\*\*+|\[[a-z]\]")).any():
        notes.append(f"In {where}, cells such as {texts[withheld].iloc[0]!r} were taken as unknown.")
        present &= ~withheld
    if decimal is None:
        decimal = _decimal_mark(texts[present], where, whole, separator, notes)
    require_choice("decimal mark", decimal, ".,")
    thousands = "," if decimal == "." else "."
    grouped = texts.str.fullmatch(_grouped(thousands, decimal))
    readable = grouped | ~texts.str.contains(thousands, regex=False)
    texts = texts.str.replace(thousands, "", regex=False).str.replace(decimal, ".", regex=False)
    readable &= texts.str.fullmatch(_DECIMAL.replace(r"\d", "[0-9]"))
    values = np.full(len(texts), np.nan)
    values[readable] = texts[readable].to_numpy(dtype=object).astype(float)
    wrong = present.to_numpy() & ~(np.abs(values) < 1e18)
    if wrong.any():
        first = int(np.argmax(wrong[codes]))
        column, row = divmod(first, len(frame))
        more = int(wrong[codes].sum()) - 1
        raise InputError(
            f"Row {frame.index[row]} of {where} has {written[codes[first]][:40]!r} in column "
            f"{frame.columns[column]!r}, which is not a "
            f"number{f' (nor are {more:,} more cells)' if more else ''}. Correct it; if it stands for an "
            "unknown value, leave the cell empty or name it with --missing."
        )
    return values[codes].reshape(cells.shape, order="F")


def _without_ornament(texts: pd.Series) -> pd.Series:
    """Plain digits and signs, without the spaces and apostrophes that can only separate thousands."""
    texts = texts.str.strip()
    unusual = texts.str.contains(r"[^0-9.,eE+\-]")

    def plain(text: str) -> str:
        if text in MISSING:
            return text
        # Compatibility forms of digits such as superscripts are footnote marks, not digits.
        text = "".join(
            str(unicodedata.decimal(c)) if c.isdecimal() else c if c.isdigit() else unicodedata.normalize("NFKC", c)
            for c in text
        ).replace("−", "-")
        spaced = re.fullmatch(r"[-+]?\d{1,3}(?:[\s'’]\d{3})+(?:[.,]\d*)?", text)
        return re.sub(r"[\s'’]", "", text) if spaced else text

    return texts.mask(unusual, texts[unusual].map(plain)) if unusual.any() else texts


def _grouped(thousands: str, decimal: str) -> str:
    return _GROUPED.replace("M", re.escape(thousands)).replace("P", re.escape(decimal))


def _decimal_mark(texts: pd.Series, where: str, whole: bool, separator: str, notes: list[str]) -> str:
    marked = texts[texts.str.contains("[.,]")]
    doubtful = marked[marked.str.fullmatch(_ONE_GROUP)]
    clear = marked.drop(doubtful.index)
    for_point = clear.str.fullmatch(f"(?:{_DECIMAL}|{_grouped(',', '.')})")
    for_comma = clear.str.replace(",", ".").str.fullmatch(_DECIMAL) & ~clear.str.contains(".", regex=False)
    for_comma |= clear.str.fullmatch(_grouped(".", ","))
    if for_point.any() and for_comma.any():
        raise InputError(
            f"{where} has both {clear[for_point].iloc[0]!r} and {clear[for_comma].iloc[0]!r}, so its decimal "
            "mark cannot be told. Write all numbers one way."
        )
    if for_point.any() or for_comma.any() or doubtful.empty:
        return "," if for_comma.any() else "."
    example = doubtful.iloc[0]
    mark, other = (",", ".") if "," in example else (".", ",")
    bare = pd.to_numeric(texts.drop(marked.index), errors="coerce").abs()
    if (bare >= 1000).any() and mark == ".":
        return mark
    # Whoever writes 57 without decimals would not write 1.020, and hundreds lead up to thousands.
    leads_up = (bare >= 100).any() or (len(bare) > 0 and doubtful.str.endswith("0").any())
    if mark == "," and separator == ",":
        return other
    if whole and leads_up and not (bare >= 1000).any():
        notes.append(f"In {where}, {example} was read as {example.replace(mark, '')}; --decimal overrides.")
        return other
    if (mark == "." and (separator != ";" or not whole)) or (not whole and separator == ";"):
        if whole:
            notes.append(f"In {where}, the point in {example} was read as a decimal point; --decimal overrides.")
        return mark
    raise InputError(
        f"In {where}, {example!r} could be {example.replace(mark, '')} or a number with three decimals. "
        f"Give --decimal '{other}' for the first or --decimal '{mark}' for the second, or write the numbers "
        "without thousands separators."
    )
