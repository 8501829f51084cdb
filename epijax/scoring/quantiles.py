"""The quantile table: any columns that name a forecast, then `quantile` and `value`."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from epijax.errors import InputError

# The Forecast Hub's 23 levels.
QUANTILES = np.round([0.01, 0.025, *np.arange(1, 20) / 20, 0.975, 0.99], 3)
MEDIAN = len(QUANTILES) // 2


def quantile_table(
    draws: ArrayLike, keys: pd.DataFrame | Mapping[str, Any], levels: ArrayLike = QUANTILES
) -> pd.DataFrame:
    """The quantiles of `draws`, laid out (draw, forecast). `keys` has a row for each forecast, or constants."""
    return long_table(np.quantile(np.asarray(draws, float), np.asarray(levels, float), axis=0).T, keys, levels)


def long_table(
    values: np.ndarray, keys: pd.DataFrame | Mapping[str, Any], levels: ArrayLike = QUANTILES
) -> pd.DataFrame:
    """The table of quantiles that are laid out (forecast, level)."""
    count, width = values.shape
    columns = {}
    for name, key in keys.items():
        if np.ndim(key) and len(key) != count:
            raise InputError(f"There are {count} forecasts but {len(key)} values of {name}. Give one for each.")
        columns[name] = np.asarray(key).repeat(width) if np.ndim(key) else key
    return pd.DataFrame(columns | {"quantile": np.tile(np.asarray(levels, float), count), "value": values.ravel()})


def wide_table(table: pd.DataFrame) -> tuple[pd.DataFrame, np.ndarray, np.ndarray]:
    """The keys of each forecast, its quantiles laid out (forecast, level), and the levels. NaN where it lacks one."""
    names = [name for name in table.columns if name not in ("quantile", "value")]
    if len(names) != len(table.columns) - 2 or not names:
        raise InputError(
            f"The forecasts have the columns {', '.join(map(str, table.columns))}. "
            "Give columns that name each forecast, such as location and date, with quantile and value."
        )
    table = table[table["quantile"].notna()]
    levels, column = np.unique(table["quantile"].to_numpy(float).round(6), return_inverse=True)
    if len(levels) and not 0 < levels[0] <= levels[-1] < 1:
        raise InputError(f"The quantile levels run from {levels[0]:g} to {levels[-1]:g}. Give fractions, such as 0.5.")
    row = table.groupby(names, sort=False, dropna=False, observed=True).ngroup().to_numpy()
    if (repeated := pd.Index(row * len(levels) + column).duplicated()).any():
        example = ", ".join(map(str, table[[*names, "quantile"]].iloc[int(repeated.argmax())]))
        raise InputError(f"A quantile is given twice ({example}). Add the column that tells those forecasts apart.")
    first = np.unique(row, return_index=True)[1]
    values = np.full((len(first), len(levels)), np.nan)
    values[row, column] = table["value"].to_numpy(float)
    return table[names].iloc[first].reset_index(drop=True), values, levels


def at_level(quantiles: np.ndarray, level: float, levels: ArrayLike = QUANTILES) -> np.ndarray:
    """One level of quantiles laid out (..., level); NaN if it is not among `levels`."""
    found = np.flatnonzero(np.isclose(np.asarray(levels, float), level))
    return quantiles[..., found[0]] if len(found) else np.full(quantiles.shape[:-1], np.nan)


def interval(quantiles: np.ndarray, percent: float, levels: ArrayLike = QUANTILES) -> tuple[np.ndarray, np.ndarray]:
    """The ends of a central interval."""
    tail = (100 - percent) / 200
    return at_level(quantiles, tail, levels), at_level(quantiles, 1 - tail, levels)
