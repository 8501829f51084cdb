"""Dates as people write them. Whether the day or the month comes first is proved, given or refused."""

import datetime
import re
import unicodedata
from typing import NamedTuple

import numpy as np
import pandas as pd

from epijax.data.files import limits
from epijax.data.files.text import TEXT, fold
from epijax.data.tables.numbers import MISSING
from epijax.data.tables.weeks import last_day, looks_like_week
from epijax.errors import InputError

# English, French, German, Spanish, Italian, Portuguese and Dutch. Any unambiguous start of a name will do.
_MONTH_NAMES = (
    "january janvier januar janner enero gennaio janeiro januari",
    "february fevrier februar febrero febbraio fevereiro februari",
    "march mars marz maerz mrz marzo marco maart mrt",
    "april avril abril aprile",
    "may mai mayo maggio maio mei",
    "june juin juni junio giugno junho",
    "july juillet juli julio luglio julho",
    "august aout agosto augustus",
    "september septembre septiembre settembre setembro",
    "october octobre oktober octubre ottobre outubro",
    "november novembre noviembre novembro",
    "december decembre dezember diciembre dicembre dezembro",
)
_TIME = re.compile(
    r"(?:T|,?\s+)\d{1,2}:\d\d(?::\d\d(?:[.,]\d+)?)?\s*(?:[AP]M)?\s*(?:[A-Z]{1,4})?(?:[-+][\d:]+)?$", re.I
)
_WEEKDAY = re.compile(r"^(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*\.?,?\s+", re.I)
_THREE_NUMBERS = re.compile(r"X?(\d{1,4}) ?[-/._ 年년] ?(\d{1,2}) ?[-/._ 月월] ?(\d{1,4})[.日일]?")
_SHORT = re.compile(_THREE_NUMBERS.pattern.replace("1,4", "1,2"))
_YEARS = f"{limits.FIRST_YEAR} to {limits.LAST_YEAR}"
_SPREADSHEET_EPOCH = datetime.date(1899, 12, 30)


class _Readings(NamedTuple):
    """The date that a text is with the month first, and with the day first. Each is None if there is no such day."""

    monthfirst: datetime.date | None
    dayfirst: datetime.date | None


def looks_like_date(text: str) -> bool:
    """Whether text has the shape of a date. Serial numbers do not: only their column's name marks them."""
    readings = _read(text, serials=False)
    return looks_like_week(text) if readings is None else not text.isdigit() or _is_sound(readings.monthfirst)


def parse_dates(
    cells: pd.Series, *, where: str, dayfirst: bool | None = None, lenient: bool = False
) -> pd.DatetimeIndex:
    """Text cells as dates, NaT where empty. The index gives row numbers for messages.

    A time of day is dropped. With `lenient`, an impossible date or mistyped year is NaT instead of refused.
    """
    codes, distinct = pd.factorize(cells.astype(TEXT).fillna(""))
    texts = [text.strip() for text in distinct]
    readings = {text: _read(text, serials=True) or _Readings(None, None) for text in texts}
    _refuse_short_year_first(texts, where)
    order = bool(_day_comes_first(readings, where) if dayfirst is None else dayfirst)
    dates = [readings[text][order] for text in texts]
    for code, (text, date) in enumerate(zip(texts, dates, strict=True)):
        if _is_sound(date) or lenient or text.lower() in MISSING:
            continue
        place = f"Row {cells.index[int(np.argmax(codes == code))]} of {where} has the date {text[:40]!r}"
        if date is not None:
            raise InputError(f"{place}, whose year {date.year:04d} is outside {_YEARS}. Correct the year.")
        if any(readings[text]):
            option = "--monthfirst" if order else "--dayfirst"
            raise InputError(f"{place}, which is no date with the {'day' if order else 'month'} first. Give {option}.")
        raise InputError(f"{place}, which cannot be read. Write it as YYYY-MM-DD, or remove the row.")
    days = np.array([date if _is_sound(date) else None for date in dates], dtype="datetime64[D]")
    return pd.DatetimeIndex(days.astype("datetime64[ns]")[codes])


def parse_date(value: object, what: str, *, dayfirst: bool | None = None) -> pd.Timestamp:
    """The date that an option such as `end` names."""
    text = str(value.astype("datetime64[D]") if isinstance(value, np.datetime64) else value).strip()
    readings, orders = _read(text, serials=False) or (), (False, True) if dayfirst is None else (bool(dayfirst),)
    dates = {date for order, date in enumerate(readings) if order in orders and _is_sound(date)}
    if len(dates) != 1 or re.fullmatch(r"\d{4}-\d\d?", text):
        raise InputError(f"{what} is {text!r}; give a date from {_YEARS} as YYYY-MM-DD.")
    return pd.Timestamp(str(dates.pop())).as_unit("ns")


def _is_sound(date: datetime.date | None) -> bool:
    return date is not None and limits.FIRST_YEAR <= date.year <= limits.LAST_YEAR


def _date(year: int | str, month: int | str, day: int | str) -> datetime.date | None:
    try:
        return datetime.date(int(year), int(month), int(day))
    except ValueError:
        return None


def _either_way(date: datetime.date | None) -> _Readings:
    return _Readings(date, date)


def _day_comes_first(readings: dict[str, _Readings], where: str) -> bool:
    day_first = [text for text, dates in readings.items() if dates.dayfirst and not dates.monthfirst]
    month_first = [text for text, dates in readings.items() if dates.monthfirst and not dates.dayfirst]
    if day_first and month_first:
        raise InputError(
            f"{where} has dates with the day first ({day_first[0]}) and with the month first "
            f"({month_first[0]}). Write them all one way, best as YYYY-MM-DD."
        )
    for text, dates in readings.items():
        if dates.dayfirst != dates.monthfirst and not day_first and not month_first:
            raise InputError(
                f"The dates in {where} are ambiguous: {text} could be {dates.dayfirst} or {dates.monthfirst}. "
                "Give --dayfirst or --monthfirst (dayfirst=True or False in Python)."
            )
    return bool(day_first)


def _refuse_short_year_first(texts: list[str], where: str) -> None:
    """21/01/05, 21/01/06, ... would otherwise pass for 21 January of successive years."""
    short = {text: found for text in texts if (found := _SHORT.fullmatch(_bare(text)))}
    firsts, years = ({int(found[part]) for found in short.values()} for part in (1, 3))
    if short and min(firsts) > 12 and len(years) > len(firsts) + 1:
        raise InputError(
            f"The dates in {where}, such as {next(iter(short))}, seem to begin with a two-digit year. "
            "Write them as YYYY-MM-DD."
        )


def _bare(text: str) -> str:
    """Without a weekday or a time of day. A long text is no date."""
    spaced = " ".join(unicodedata.normalize("NFKC", text).split()) if len(text) <= 60 else ""
    return _WEEKDAY.sub("", _TIME.sub("", spaced))


def _read(text: str, *, serials: bool) -> _Readings | None:
    """None unless the text has the shape of a date."""
    text = _bare(text)
    if match := _THREE_NUMBERS.fullmatch(text):
        first, second, third = match.groups()
        if len(first) == 4 and len(third) <= 2:
            return _either_way(_date(first, second, third))
        if len(first) <= 2 and len(third) >= 2 and not re.fullmatch(r"\d+([. ])\d\d\1\d{3}", text):
            return _Readings(_date(_year(third), first, second), _date(_year(third), second, first))
        return None
    if match := re.fullmatch(r"(\d{4})(\d\d)(\d\d)(?:\.0+)?" if serials else r"(\d{4})(\d\d)(\d\d)", text):
        return _either_way(_date(*match.groups()))
    if match := re.fullmatch(r"(\d{4})[-/M](0[1-9]|1[0-2])", text):
        return _either_way(_date(match[1], match[2], 1))
    if match := re.fullmatch(r"(\d{4})[- ]?Q([1-4])", re.sub(r"^(Q\d)[-/ ](.*)", r"\2\1", text)):
        return _either_way(_date(match[1], 3 * int(match[2]) - 2, 1))
    if match := re.fullmatch(r"(\d{4})[- ]?W(\d\d?)", text, re.I):
        sunday = last_day(int(match[1]), int(match[2]), "iso")
        return _either_way(sunday) if sunday else None
    if re.fullmatch(r"\d+(?:\.\d*)?", text):
        return _either_way(_from_serial(float(text))) if serials else None
    return _with_month_name(text)


def _year(digits: str) -> int:
    return int(digits) + ((2000 if int(digits) < 69 else 1900) if len(digits) == 2 else 0)


def _from_serial(number: float) -> datetime.date | None:
    """A spreadsheet's day number, a Gregorian ordinal, or Unix seconds or milliseconds."""
    if 30_000 <= number < 73_000:
        return _SPREADSHEET_EPOCH + datetime.timedelta(days=int(number))
    if 3e8 <= number < 4e9 or 3e11 <= number < 4e12:
        return datetime.datetime.fromtimestamp(number if number < 4e9 else number / 1000, datetime.UTC).date()
    return datetime.date.fromordinal(int(number)) if 690_000 <= number < 767_000 else None


def _with_month_name(text: str) -> _Readings | None:
    words = [w for w in re.findall(r"[^\W\d]+", fold(text)) if w not in {"st", "nd", "rd", "th", "de", "of", "er"}]
    numbers = re.findall(r"\d+", text)
    if len(words) != 1 or len(words[0]) < 3 or not 1 <= len(numbers) <= 2:
        return None
    months = [n for n, names in enumerate(_MONTH_NAMES, 1) if any(name.startswith(words[0]) for name in names.split())]
    if len(months) != 1:
        return None
    if len(numbers) == 1:
        return _either_way(_date(numbers[0], months[0], 1)) if len(numbers[0]) == 4 else None
    day, year = reversed(numbers) if len(numbers[0]) == 4 else numbers
    return _either_way(_date(_year(year), months[0], day)) if len(day) <= 2 <= len(year) <= 4 else None
