"""The options that a forecast and a backtest share."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, fields
from typing import Any

import pandas as pd

from epijax.data import Counts
from epijax.errors import InputError, require_choice, require_number, require_seed
from epijax.forecast.history import is_weekly
from epijax.forecast.likelihood import Priors as CurvePriors
from epijax.forecast.pooled.likelihood import Priors as PooledPriors
from epijax.forecast.pooled.model import PREDICTORS

LONGEST_HORIZON = 365
METHODS = ("pooled", "curve", "blend")
_DEATHS_TO_COME = 0.001
_FIRST_LIMITS = {"to_come": {"high": 0.999}, "shock_variance": {"low": 1.0}}


def require_counts(what: str, counts: object) -> None:
    if not isinstance(counts, Counts):
        raise InputError(f"{what} is a {type(counts).__name__}; give what epijax.read returns.")


def last_date(counts: Counts) -> pd.Timestamp:
    """The last day of any series."""
    ends = [series.dates[-1] for series in counts.values() if len(series.dates)]
    if not ends:
        raise InputError("The data have no days. Check the dates asked for.")
    return max(ends)


@dataclass(frozen=True)
class Settings:
    measure: str
    horizon: int = 28
    window: int = 56
    pool: int = 7
    drift: bool = True
    threshold: float | None = None
    draws: int = 1000
    seed: int = 0
    method: str = "curve"
    priors: Mapping[str, Sequence[float]] = field(default_factory=dict)

    def __post_init__(self) -> None:
        require_number("horizon", self.horizon, 1, LONGEST_HORIZON, whole=True)
        require_number("window", self.window, 0, whole=True)
        require_number("pool", self.pool, 1, 28, whole=True)
        require_number("draws", self.draws, 100, 20_000, whole=True)
        require_seed(self.seed)
        require_choice("method", self.method, METHODS)
        if self.threshold is not None:
            require_number("threshold", self.threshold, 0)
        if 0 < self.window < 14:
            raise InputError(f"window is {self.window} days; give at least 14, or 0 to fit the whole series.")
        if not isinstance(self.drift, bool):
            raise InputError(f"drift is {self.drift!r}; give true or false.")
        self._check_priors()

    @classmethod
    def choose(cls, counts: Counts, method: str | None, **options: Any) -> "Settings":
        """Options that are None keep their defaults. Any of the curve's own asks for the curve, as it always has."""
        given = {name: value for name, value in options.items() if value is not None}
        for_curve = [name for name in ("window", "pool", "drift", "threshold") if name in given]
        if method == "pooled" and for_curve:
            raise InputError(f"{for_curve[0]} is an option of the growth curve. Leave it out, or use the method curve.")
        if method is None:
            method = "curve" if for_curve else "pooled" if is_weekly(counts) else "blend"
        return cls(counts.measure, method=method, **given)

    @classmethod
    def stored(cls, settings: Mapping[str, Any]) -> "Settings":
        return cls(**{one.name: settings[one.name] for one in fields(cls) if one.name in settings})

    @property
    def curve_priors(self) -> CurvePriors:
        priors = CurvePriors()
        # Counts that nobody named were once read as deaths.
        if self.measure in ("deaths", "counts"):
            priors = priors._replace(to_come=(_DEATHS_TO_COME, priors.to_come[1]))
        return priors._replace(**self._given(CurvePriors._fields))

    @property
    def pooled_priors(self) -> PooledPriors:
        return PooledPriors(**self._given(PooledPriors._fields))

    def _given(self, names: Sequence[str]) -> dict[str, Any]:
        return {name: tuple(map(float, pair)) for name, pair in self.priors.items() if name in names}

    def _check_priors(self) -> None:
        if not isinstance(self.priors, Mapping):
            raise InputError(f"priors is {self.priors!r}; give pairs by name, such as {{'season': (0, 0.01)}}.")
        names = CurvePriors._fields * (self.method != "pooled") + PooledPriors._fields * (self.method != "curve")
        for name, pair in self.priors.items():
            require_choice(f"prior of the method {self.method},", name, names)
            if not isinstance(pair, list | tuple) or len(pair) != 2:
                raise InputError(f"In priors, {name} is {pair!r}; give a pair of numbers.")
            limits: dict[str, Any] = {} if name in PREDICTORS else {"above": 0}
            limits |= _FIRST_LIMITS.get(name, {})
            require_number(f"The first number of the prior of {name}", pair[0], **limits)
            require_number(f"The second number of the prior of {name}", pair[1], above=0)
