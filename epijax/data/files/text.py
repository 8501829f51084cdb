"""Bytes to text, and text to names that compare as people expect."""

import codecs
import functools
import re
import unicodedata
from collections.abc import Iterable

import charset_normalizer
import pandas as pd

from epijax.errors import InputError

# Text held by Arrow, whose comparisons give NumPy booleans. Its name changed in pandas 2.3.
_PANDAS = tuple(map(int, pd.__version__.split(".")[:2]))
TEXT = pd.StringDtype("pyarrow", na_value=float("nan")) if _PANDAS >= (2, 3) else pd.StringDtype("pyarrow_numpy")
_MARKS = {"utf-32": (codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE), "utf-16": (codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)}
_CODE_PAGES = ["cp1252", "cp1250", "cp1251", "cp1253", "cp1255", "cp1256", "cp932", "gbk", "cp949", "big5"]
_COLOUR_CODE = re.compile(r"\x1b\[[0-9;]*[A-Za-z]")
_INVISIBLE = re.compile(r"[\x00-\x08\x0e-\x1f\x7f-\x9f\u200b\u200e\u200f\u202a-\u202e\u2066-\u2069\ufeff]")


def to_utf8(raw: bytes, name: str, encoding: str | None) -> tuple[bytes, list[str]]:
    """The text in UTF-8 without a byte-order mark, and a warning if its encoding had to be guessed."""
    warnings = []
    encoding = _marked_encoding(raw) or encoding
    if encoding is None and not raw.isascii() and not _decodes(raw, "utf-8"):
        if re.search(rb"[\x01-\x08\x0e-\x19]", raw[:4096]):
            raise InputError(f"{name} is not a table. Give CSV or other delimited text, .xlsx or Parquet.")
        encoding = _guess_code_page(raw)
        reading = f"as {encoding}" if encoding else "as UTF-8 with stray cp1252 letters"
        warnings.append(
            f"{name} is not UTF-8 and was read {reading}. If names look wrong, give --encoding or save it as UTF-8."
        )
        if encoding is None:
            raw = _mend_stray_bytes(raw)
    if encoding is not None:
        try:
            raw = raw.decode(encoding).encode()
        except LookupError as error:
            raise InputError(f"Unknown encoding {encoding!r}. Give a name such as cp1252.") from error
        except UnicodeError as error:
            raise InputError(f"{name} is not valid {encoding}. Give --encoding or save it as UTF-8.") from error
    return raw.removeprefix(codecs.BOM_UTF8).replace(b"\0", b""), warnings


def _marked_encoding(raw: bytes) -> str | None:
    for encoding, marks in _MARKS.items():
        if raw.startswith(marks):
            return encoding
    if raw.startswith(codecs.BOM_UTF8):
        return "utf-8" if _decodes(raw, "utf-8") else None
    # Digits and separators in UTF-16 have a zero in every other byte.
    even, odd = raw[0:2000:2].count(0), raw[1:2000:2].count(0)
    if max(even, odd) > min(len(raw), 2000) / 4 > 10 * min(even, odd):
        return "utf-16-be" if even > odd else "utf-16-le"
    return None


def _decodes(raw: bytes, encoding: str) -> bool:
    try:
        raw.decode(encoding)
    except UnicodeError:
        return False
    return True


def _guess_code_page(raw: bytes) -> str | None:
    """The likeliest Windows code page, or None for UTF-8 with a few bytes of another."""
    found = re.search(rb"[\x80-\xff]", raw)
    begin = max(found.start() - 200, 0) if found else 0
    fields = re.split(rb'[,;\t"\r\n]+', raw[begin : begin + 2_000_000])
    fields = list(dict.fromkeys(field for field in fields if not field.isascii()))[:500]
    if sum(_decodes(field, "utf-8") for field in fields) * 2 >= len(fields):
        return None
    sample = b" ".join(fields)
    # Western European words have an accent here and there; other scripts fill whole words with high bytes.
    if not re.search(rb"[\x80-\xff]{3}", sample) and _decodes(raw, "cp1252"):
        return "cp1252"
    pages = [page for page in _CODE_PAGES if _decodes(raw, page)]
    for page, script in (("euc_kr", "[가-힣]"), ("cp1251", "[А-ЯЁЄІЇ]?[а-яёєії]+")):
        words = re.findall(r"[^\x00-\x7f]+", sample.decode(page, "replace"))
        if all(re.fullmatch(f"(?:{script})+" if page == "euc_kr" else script, word) for word in words):
            pages = [choice for choice in pages if choice == page.replace("euc_kr", "cp949")] or pages
            break
    best = charset_normalizer.from_bytes(sample, cp_isolation=pages, threshold=1.0).best() if pages else None
    return best.encoding if best else "latin-1"


def _mend_stray_bytes(raw: bytes) -> bytes:
    def as_cp1252(stray: re.Match[str]) -> str:
        return bytes([ord(stray[0]) - 0xDC00]).decode("cp1252", "replace")

    return re.sub("[\udc80-\udcff]", as_cp1252, raw.decode("utf-8", "surrogateescape")).encode()


def tidy(text: str) -> str:
    """A name on one line, with composed accents, and without codes that a terminal would act on."""
    visible = _INVISIBLE.sub("", _COLOUR_CODE.sub("", text))
    return " ".join(unicodedata.normalize("NFC", visible).split())


@functools.lru_cache(maxsize=1 << 15)
def fold(text: str) -> str:
    """A name without its case, accents and punctuation: 'Côte_d'Ivoire' becomes 'cote d ivoire'."""
    letters = "".join(c for c in unicodedata.normalize("NFKD", text) if not "\u0300" <= c <= "\u036f")
    return " ".join(re.findall(r"[^\W_]+", unicodedata.normalize("NFC", letters).casefold()))


def quoted(names: Iterable[object], most: int = 8) -> str:
    """A short list of names for a message."""
    every = [repr(str(name)[:60]) for name in names]
    return ", ".join(every[:most]) + (f" and {len(every) - most} more" if len(every) > most else "")


def counted(number: int, noun: str) -> str:
    return f"{number:,} {noun}{'' if number == 1 else 's'}"
