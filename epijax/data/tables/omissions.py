"""The account of what is left out, so that every count is either in the result or in a warning."""

import contextlib
import math
from collections import defaultdict

import numpy as np

from epijax.data.files.text import counted
from epijax.data.tables.table import Table
from epijax.errors import InputError


def figure(amount: float) -> str:
    return f"{amount:,.2f}".removesuffix(".00")


def leave_out(table: Table, keep: np.ndarray, counts: list[str], reason: str) -> Table:
    """The rows to keep, with a warning of what the others hold. With no `counts`, each row is one case."""
    if keep.all():
        return table
    rest = table.rows(~keep)
    amount = "unreadable counts"
    with contextlib.suppress(InputError):
        amount = figure(np.nansum(rest.numbers(counts, whole=True)) if counts else len(rest.cells))
    if amount != "0":
        rows = f"row {rest.cells.index[0]}"
        rows = rows if len(rest.cells) == 1 else f"{counted(len(rest.cells), 'row')}, from {rows}"
        table.warnings.append(f"Left out of {table.name}: {amount} {reason} ({rows}).")
    return table.rows(keep)


class Account:
    """Amounts left out of one file by reason, summed over its locations, and doubts about what was kept."""

    def __init__(self, name: str) -> None:
        self._name = name
        self._amounts: dict[str, float] = defaultdict(float)
        self._doubts: dict[str, None] = {}

    @property
    def total(self) -> float:
        return sum(self._amounts.values())

    def leave_out(self, amount: float, reason: str) -> None:
        self._amounts[reason] += amount

    def doubt(self, warning: str) -> None:
        self._doubts[f"In {self._name}, {warning}."] = None

    def balance(self, read: float, kept: float) -> None:
        """The conservation check: whatever was read, is not kept and has no reason yet is named all the same."""
        explained = kept + self.total
        if not math.isclose(read, explained, rel_tol=1e-9, abs_tol=1e-6):
            self.leave_out(read - explained, "for no known reason; compare the result with the file")

    def warnings(self) -> list[str]:
        amounts = {reason: figure(amount) for reason, amount in self._amounts.items() if abs(amount) > 1e-6}
        return [*(f"Left out of {self._name}: {amounts[reason]} {reason}." for reason in amounts), *self._doubts]
