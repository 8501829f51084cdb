"""What models of many locations share: statuses, warnings and the curves table."""

from collections.abc import Mapping

import numpy as np
import pandas as pd

BANDS = {"median": 0.5, "lower68": 0.16, "upper68": 0.84, "lower95": 0.025, "upper95": 0.975}
CURVE_COLUMNS = ["location", "date", "day", "quantity", *BANDS]
# A band over the few draws that give a number would hide that the rest give none.
_LEAST_VALID_SHARE = 0.9


def status_warnings(summary: pd.DataFrame) -> tuple[str, ...]:
    """A sentence for each status other than "ok" in a table of location and status."""
    meanings = {
        "unconverged": "did not converge, so do not rely on the numbers",
        "failed": "failed; the summary's message says why",
        "skipped": "skipped; the summary's message says why",
    }
    warnings = []
    for status, meaning in meanings.items():
        names = list(summary.loc[summary["status"] == status, "location"])
        rest = f"; and {len(names) - 20} more" if len(names) > 20 else ""
        if names:
            warnings.append(f"{len(names)} of {len(summary)} {meaning}: {'; '.join(names[:20])}{rest}.")
    return tuple(warnings)


def caution_warnings(summary: pd.DataFrame, model: str) -> tuple[str, ...]:
    """The messages of converged locations, or a pointer to them if many. One model may pass on another's."""
    rows = summary[(summary["status"] == "ok") & (summary["message"] != "")]
    if len(rows) > 4:
        return (
            f"The {model} has cautions for {len(rows)} of its {len(summary)} locations, in its summary and report.",
        )
    return tuple(f"{row.location}: {row.message}" for row in rows.itertuples())


def shown_status(status: str, message: object) -> str:
    """A location that converged but has something to say is no plain "ok"."""
    return "caution" if status == "ok" and isinstance(message, str) and message else status


def overview(summary: pd.DataFrame, figures: pd.DataFrame) -> pd.DataFrame:
    """A row for each location: its row of `figures`, its status, and the first sentence of its caution."""
    messages = summary["message"].fillna("")
    status = [shown_status(*pair) for pair in zip(summary["status"], messages, strict=True)]
    first = messages.str.replace(r"(?s)\. [A-Z].*", ". …", regex=True)
    rows = summary[["location"]].join(figures, on="location").assign(status=status, caution=first)
    return rows.astype({name: object for name in rows if rows[name].isna().any()}).fillna("")


def unconverged_note(summary: pd.DataFrame, location: str) -> str:
    """What must open a sentence about this location."""
    is_unconverged = (summary.loc[summary["location"] == location, "status"] == "unconverged").any()
    return "UNCONVERGED, so not to be relied on. " if is_unconverged else ""


def bands(draws: np.ndarray) -> np.ndarray:
    """The quantiles in BANDS over the first axis, of the draws that are numbers; NaN where too few are."""
    ordered = np.sort(np.where(np.isfinite(draws), draws, np.nan), axis=0)
    valid = np.isfinite(ordered).sum(axis=0)
    position = np.multiply.outer(list(BANDS.values()), np.maximum(valid - 1, 0))
    below = np.take_along_axis(ordered, np.floor(position).astype(int), axis=0)
    above = np.take_along_axis(ordered, np.ceil(position).astype(int), axis=0)
    return np.where(valid >= _LEAST_VALID_SHARE * len(draws), below + (above - below) * (position % 1), np.nan)


def curves_table(location: str, dates: pd.DatetimeIndex, draws: Mapping[str, np.ndarray]) -> pd.DataFrame:
    """Rows of curves.csv from each quantity's draws, shaped (draw, day)."""
    values = np.concatenate([bands(np.asarray(paths)) for paths in draws.values()], axis=1)
    return pd.DataFrame(
        {
            "location": location,
            "date": np.tile(dates, len(draws)),
            "day": np.tile(np.arange(len(dates)), len(draws)),
            "quantity": np.repeat(list(draws), len(dates)),
            **dict(zip(BANDS, values, strict=True)),
        }
    )
