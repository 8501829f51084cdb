"""The options of `read` that bear on one table."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from epijax.errors import InputError, require_number


@dataclass(frozen=True, kw_only=True)
class Options:
    """As `read` documents them, with dates as datetime64[D]."""

    measure: str | None
    locations: list[str] | None
    start: np.datetime64 | None
    end: np.datetime64 | None
    as_of: np.datetime64 | None
    day_one: np.datetime64 | None
    where: Mapping[str, list[str]]
    date_column: str | None
    location_column: str | None
    count_column: str | None
    cumulative: bool | None
    dayfirst: bool | None
    line_list: bool | None
    absent_zero: bool | None
    rolling_sum: int | None

    def __post_init__(self) -> None:
        for name in ("cumulative", "dayfirst", "line_list", "absent_zero"):
            if not isinstance(switch := getattr(self, name), bool | np.bool_ | None):
                raise InputError(f"{name} is {switch!r}; give true or false.")
        if self.start is not None and self.end is not None and self.start > self.end:
            raise InputError(f"The start, {self.start}, is after the end, {self.end}. Swap them.")
        if self.locations == []:
            raise InputError("locations is empty. Name at least one, or leave it out to read them all.")
        if self.rolling_sum is not None:
            require_number("rolling_sum", self.rolling_sum, 1, 366, whole=True)
        if self.cumulative and (self.line_list or (self.rolling_sum or 1) > 1):
            raise InputError(
                "Running totals are neither rolling sums nor a line list. Drop --cumulative, or the other."
            )
