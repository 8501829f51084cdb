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
# A number by its decimal mark, P. Any groups of thousands, or India's of two digits, are set off by the other mark, M.
_NUMBER = r"[-+]?(?:(?:\d+P?\d*|P\d+)(?:[eE][-+]?\d+)?|[1-9]\d{0,2}(?:(?:M\d{2})*M\d{3}|(?:M\d{3})+)(?:P\d*)?)"
_OTHER = {".": ",", ",": "."}
_WITH_MARK = {mark: re.compile(_NUMBER.replace("P", f"[{mark}]").replace("M", f"[{_OTHER[mark]}]")) for mark in ".,"}
_ONE_GROUP = re.compile(r"[-+]?[1-9]\d{0,2}[.,]\d{3}")
_SPACED = re.compile(r"[-+]?\d{1,3}(?:[\s'’]\d{3})+(?:[.,]\d*)?")
_WITHHELD = re.compile(r"[<≤]=? ?\d\d?|[01] ?(?:-|to) ?\d|\*\*+|\[[a-z]\]")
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
    written = distinct.tolist()
    texts = [_plain(text if whole else text.removesuffix("%")) for text in written]
    notes = [] if notes is None else notes
    if withheld := next(filter(_WITHHELD.fullmatch, texts), None):
        notes.append(f"In {where}, cells such as {withheld!r} were taken as unknown.")
    texts = ["" if text.lower() in MISSING or _WITHHELD.fullmatch(text) else text for text in texts]
    if decimal is None:
        decimal = _decimal_mark(texts, where, whole, separator, notes)
    require_choice("decimal mark", decimal, ".,")
    values = np.array([_value(text, decimal) if text else np.nan for text in texts])
    if (wrong := np.abs(values) >= 1e18).any():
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


def _value(text: str, decimal: str) -> float:
    """Infinite if the text is no number."""
    is_number = _WITH_MARK[decimal].fullmatch(text)
    return float(text.replace(_OTHER[decimal], "").replace(decimal, ".")) if is_number else np.inf


def _plain(text: str) -> str:
    """Plain digits and signs, without the spaces and apostrophes that can only separate thousands."""
    if not text.isascii() and text not in MISSING:
        # Compatibility forms of digits such as superscripts are footnote marks, not digits.
        text = "".join(c if c.isdigit() else unicodedata.normalize("NFKC", c) for c in text).replace("−", "-")
        text = re.sub(r"\d", lambda digit: str(int(digit[0])), text)
    return re.sub(r"[\s'’]", "", text) if _SPACED.fullmatch(text.strip()) else text.strip()


def _decimal_mark(texts: list[str], where: str, whole: bool, separator: str, notes: list[str]) -> str:
    marked = [text for text in texts if "." in text or "," in text]
    doubtful = list(filter(_ONE_GROUP.fullmatch, marked))
    clear = [text for text in marked if not _ONE_GROUP.fullmatch(text)]
    for_point, for_comma = (next(filter(_WITH_MARK[mark].fullmatch, clear), None) for mark in ".,")
    if for_point and for_comma:
        raise InputError(
            f"{where} has both {for_point!r} and {for_comma!r}, so its decimal mark cannot be told. "
            "Write all numbers one way."
        )
    if for_point or for_comma or not doubtful:
        return "," if for_comma else "."
    example = doubtful[0]
    mark, other = (",", ".") if "," in example else (".", ",")
    bare = np.abs(pd.to_numeric(list(set(texts) - {"", *marked}), errors="coerce"))
    if (bare >= 1000).any() and mark == ".":
        return mark
    # Whoever writes 57 without decimals would not write 1.020, and hundreds lead up to thousands.
    leads_up = (bare >= 100).any() or (len(bare) > 0 and any(text.endswith("0") for text in doubtful))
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
