"""Numbered weeks as dates. ISO weeks run from Monday to Sunday, and MMWR weeks from Sunday to Saturday."""

import datetime
import re
from collections.abc import Callable

import epiweeks
import pandas as pd

from epijax.data.files.text import fold
from epijax.data.tables import vocabulary
from epijax.errors import InputError

SYSTEMS = {"iso": "ISO weeks, which end on Sunday", "mmwr": "MMWR weeks, which end on Saturday"}
_MARK = r"(?:w|wk|week|kw|woche|ew|se|s|sem|semana|semaine) ?"
_YEAR, _WEEK = r"(?P<year>(?:18|19|20)\d\d)", r"(?P<week>\d\d?)"
_MARKED = (re.compile(f"{_YEAR} ?{_MARK}{_WEEK}"), re.compile(f"{_MARK}{_WEEK} (?:of )?{_YEAR}"))
_BARE = (re.compile(f"{_YEAR} {_WEEK}"), re.compile(rf"{_YEAR}(?P<week>\d\d)"), re.compile(f"{_WEEK} {_YEAR}"))


def looks_like_week(text: str, *, bare: bool = False) -> bool:
    """Whether text is a week such as 2020-W44, or with `bare` also such as 2020-44 or 202044."""
    return _year_and_week(text, _MARKED + _BARE if bare else _MARKED) is not None


def weeks_as_dates(
    cells: pd.Series, column: str, system: str | None, where: str, infer: Callable[[str, str, str], None]
) -> pd.Series:
    """The cells with each week written as the date of its last day. Cells that hold no weeks are unchanged."""
    texts = cells.unique().tolist()
    weeks = {text: found for text in texts if (found := _year_and_week(text, _MARKED))}
    bare = {text: found for text in texts if (found := _year_and_week(text, _BARE))}
    if bare and (system or vocabulary.names_week(column) or _cannot_be_months(bare, len(texts))):
        weeks |= bare
    if not weeks:
        return cells
    system, reason = (system, "as asked") if system else _system(weeks, column)
    infer(f"Weeks: {SYSTEMS[system]}", reason, "--weeks iso or mmwr")
    ends = {text: last_day(*week, system) for text, week in weeks.items()}
    for text in (text for text, end in ends.items() if end is None):
        other = next((name for name in SYSTEMS if last_day(*weeks[text], name)), None)
        raise InputError(
            f"Row {(cells == text).idxmax()} of {where} has the week {text!r}, which is not among the "
            f"{system.upper()} weeks of that year. {f'Give --weeks {other}, or correct' if other else 'Correct'} it."
        )
    return cells.map({text: str(ends.get(text, text)) for text in texts})


def _year_and_week(text: str, forms: tuple[re.Pattern[str], ...]) -> tuple[int, int] | None:
    folded = fold(re.sub(r"(?<=\d{6})\.0+$", "", text)) if len(text) < 24 else ""
    match = next(filter(None, (form.fullmatch(folded) for form in forms)), None)
    return (int(match["year"]), int(match["week"])) if match else None


def _cannot_be_months(weeks: dict[str, tuple[int, int]], distinct: int) -> bool:
    """One mistyped month makes no weeks, and 200315 may be 15 March 2020."""
    could_be_days = all(text.isdigit() and year % 100 <= 12 and week <= 31 for text, (year, week) in weeks.items())
    beyond = sum(week > 12 for _, week in weeks.values())
    return beyond >= 2 and len(weeks) >= distinct / 2 and not could_be_days


def _system(weeks: dict[str, tuple[int, int]], column: str) -> tuple[str, str]:
    """The system and the evidence for it, which is empty for a guess."""
    possible = [name for name in SYSTEMS if all(last_day(*week, name) for week in weeks.values())]
    name = vocabulary.spaced(column)
    if re.search(r"\biso", name):
        return "iso", "by the column's name"
    if re.search(r"mmwr|\bcdc", name):
        return "mmwr", "by the column's name"
    if len(possible) == 1:
        return possible[0], "because only they have that week 53"
    if re.search(r"\bepi|\b(?:se|ew)\b", name):
        return "mmwr", "as epidemiological weeks usually are"
    return "iso", "by their notation" if all(re.fullmatch(r"\d{4}-?W\d\d", text) for text in weeks) else ""


def last_day(year: int, week: int, system: str) -> datetime.date | None:
    try:
        return epiweeks.Week(year, week, "cdc" if system == "mmwr" else "iso").enddate()
    except (ValueError, OverflowError):
        return None
