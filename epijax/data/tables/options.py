"""The options of `read`, listed once."""

import difflib
import re
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from epijax.data.files.text import fold, tidy
from epijax.data.tables import vocabulary
from epijax.data.tables.dates import parse_date
from epijax.data.tables.weeks import SYSTEMS
from epijax.data.units import Unit
from epijax.errors import InputError, require_choice, require_number
from epijax.options import given_to


@dataclass(frozen=True, kw_only=True)
class Options:
    """How to read. `options_of` takes each in any form that a user may give, and holds dates as datetime64[D].

    Args:
        measure: "deaths", "cases", "admissions" or any other word. Unless given: deaths if the data have
            them, or else what the data say that they hold, or else "counts".
        unit: "count", "rate", a rate's base as in "per 100000", "percent", "proportion" or "level".
        locations: the places or groups to keep, in this order; all unless given.
        start, end: the first and last dates. Nothing after `end` bears on the counts.
        as_of: in a file with a column of vintages, read what was known on this date; the newest unless given.
        population: a number for one location, a mapping by location, or a table of both.
        date_column, location_column, count_column: for tables whose columns cannot be told.
            A `count_column` of "*" takes every column of numbers as a location, and a `location_column`
            of "none" sums all rows of a date.
        where: the rows to read, as `{column: value or values}` or "column=value".
        sheet: a workbook's sheet, by title or by position from 1; the fullest unless given.
        cumulative: whether counts are running totals; detected unless given.
        rolling_sum: the days that each value sums, where these overlap; 1 if they do not.
        line_list: whether rows are cases, to be counted by date; detected unless given.
        absent_zero: whether a date with no row had no counts. Unless given it is unknown, but for line lists.
        dayfirst: how to read 01/02/2021, where no date in the file settles it.
        weeks: "iso" or "mmwr", the system of numbered weeks.
        dated_by: "start" or "end", the day of its week or other period that each date is.
        missing: what stands for an unknown value, such as -99 or "x", or "none".
        day_one: the date of day 1, where days are numbered and not dated.
        groups: new locations that sum others: `{name: [members]}`, or
            `{name: {"members": ["US states"], "without": [...]}}`.
        encoding: of text files that are not Unicode; guessed unless given.
        decimal: the decimal mark, "." or ","; detected unless given.
    """

    measure: str | None = None
    unit: Unit | None = None
    locations: list[str] | None = None
    start: np.datetime64 | None = None
    end: np.datetime64 | None = None
    as_of: np.datetime64 | None = None
    day_one: np.datetime64 | None = None
    population: Any = None
    groups: Mapping[str, Any] | None = None
    where: Mapping[str, list[str]] = field(default_factory=dict)
    date_column: str | None = None
    location_column: str | None = None
    count_column: str | None = None
    cumulative: bool | None = None
    dayfirst: bool | None = None
    line_list: bool | None = None
    absent_zero: bool | None = None
    rolling_sum: int | None = None
    weeks: str | None = None
    dated_by: str | None = None
    missing: list[str] | None = None
    sheet: str | None = None
    encoding: str | None = None
    decimal: str | None = None

    def __post_init__(self) -> None:
        for name in ("cumulative", "dayfirst", "line_list", "absent_zero"):
            if not isinstance(switch := getattr(self, name), bool | np.bool_ | None):
                raise InputError(f"{name} is {switch!r}; give true or false.")
        if self.start is not None and self.end is not None and self.start > self.end:
            raise InputError(f"The start, {self.start}, is after the end, {self.end}. Swap them.")
        if self.locations == []:
            raise InputError("locations is empty. Name at least one, or leave it out to read them all.")
        if self.weeks is not None:
            require_choice("system of weeks", self.weeks, SYSTEMS)
        if self.dated_by is not None:
            require_choice("dated_by", self.dated_by, ("start", "end"))
        if self.rolling_sum is not None:
            require_number("rolling_sum", self.rolling_sum, 1, 366, whole=True)
        if self.cumulative and (self.line_list or (self.rolling_sum or 1) > 1):
            raise InputError(
                "Running totals are neither rolling sums nor a line list. Drop --cumulative, or the other."
            )


def options_of(**given: Any) -> Options:
    """Options from arguments of `read`, in any form that it takes. The other arguments are ignored."""
    values = given_to(Options, given)
    for name in (name for name in ("start", "end", "as_of", "day_one") if name in values):
        values[name] = np.datetime64(parse_date(values[name], name, dayfirst=values.get("dayfirst")).date())
    conversions: dict[str, Callable[[Any], Any]] = {
        "measure": _checked_measure,
        "locations": lambda names: names_in(names, "locations"),
        "weeks": lambda system: str(system).lower(),
        "sheet": str,
        "unit": Unit.parse,
        "where": _conditions,
        "missing": lambda codes: names_in(codes, "missing"),
    }
    return Options(**values | {name: convert(values[name]) for name, convert in conversions.items() if name in values})


def _checked_measure(measure: object) -> str:
    """The user's word in lower case. Models know deaths and cases by those names, whatever the language."""
    if not isinstance(measure, str) or not re.fullmatch(r"[^\W\d_][\w -]{0,39}", tidy(measure)):
        raise InputError(f"measure is {measure!r}; give a word such as deaths, cases or admissions.")
    word = tidy(measure).lower()
    word = next((name for name in ("deaths", "cases") if fold(word) in vocabulary.MEASURES[name]), word)
    if not vocabulary.measure_named(word) and (near := difflib.get_close_matches(word, vocabulary.MEASURES, 1, 0.8)):
        raise InputError(f"Unknown measure {measure!r}. Did you mean {near[0]!r}?")
    return word


def names_in(names: Any, what: str) -> list[str]:
    """One name or several, as a list."""
    if isinstance(names, str | int):
        return [str(names)]
    try:
        return [str(name) for name in names]
    except TypeError as error:
        raise InputError(f"{what} is {names!r}; give a name or a list of names.") from error


def _conditions(where: Any) -> dict[str, list[str]]:
    if isinstance(where, Mapping):
        return {str(column): names_in(values, f"where[{column!r}]") for column, values in where.items()}
    conditions: dict[str, list[str]] = {}
    for condition in names_in(where, "where"):
        column, is_split, value = condition.partition("=")
        if not is_split:
            raise InputError(f"where is {condition!r}; write it as COLUMN=VALUE, such as sex=female.")
        conditions.setdefault(column.strip(), []).append(value.strip())
    return conditions
