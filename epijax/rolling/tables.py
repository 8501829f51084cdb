"""The tables of a rolling estimation, and the verdict on each window."""

import numpy as np
import pandas as pd

from epijax.rolling.windows import THOUSAND, Panel, is_observed

PARAMETERS = ("beta0", "beta1", "kappa0", "kappa1", "E0", "I0")
IN_PEOPLE = np.array([1, 1, 1, 1, THOUSAND, THOUSAND])
Z95 = 1.96
_FEWEST_DEATHS = 25
_FEWEST_COUNTS = 5
# The standard error of log beta's response to a typical move in activity, beyond which little is known.
_VAGUEST_RESPONSE = 0.25


def reasons_to_skip(panel: Panel, starts: np.ndarray) -> list[str]:
    """For each window, why it cannot be estimated, or "" if it can."""
    windows = panel.windows(starts)
    reasons = []
    for observed, known, means in zip(windows.observed, is_observed(windows), windows.deaths_filter, strict=True):
        counts = np.count_nonzero(np.unique(means, axis=0).any(axis=1))
        if known.mean(axis=0).min() < 0.5 or counts < _FEWEST_COUNTS:
            reasons.append(f"Too little is known: it takes half the days, and {_FEWEST_COUNTS} counts of deaths.")
        elif observed[known[:, 0], 0].sum() * THOUSAND < _FEWEST_DEATHS:
            reasons.append(f"Fewer than {_FEWEST_DEATHS} deaths.")
        else:
            reasons.append("")
    return reasons


def verdict(
    estimate: np.ndarray, error: np.ndarray, converged: bool, deaths_miss: float, panel: Panel
) -> tuple[str, str]:
    """A window's status and message.

    `estimate` and `error` are in the order of PARAMETERS. `deaths_miss` is the root mean square of the
    weekly errors in deaths, as thousands a day.
    """
    if not converged:
        return "unconverged", "The optimiser was still moving at its last step."
    if estimate[4:].sum() > panel.population:
        return "weak", "The fit starts with more infected than there are people."
    if not np.isfinite(error).all():
        return "weak", "The data do not identify all six parameters, so there are no standard errors."
    if abs(estimate[3]) < Z95 * error[3]:
        return "weak", "kappa1 may be zero, and without it beta0 and beta1 cannot be told apart."
    if abs(estimate[1]) < Z95 * error[1]:
        return "weak", "beta1's 95% interval holds zero, so its sign is not known."
    if error[1] * panel.scales[1] > _VAGUEST_RESPONSE:
        return "weak", "Activity moves too little to tell beta0 and beta1 apart."
    if abs(estimate[3]) * deaths_miss > panel.scales[1]:
        return "weak", "kappa1 fits activity only through wiggles in the model's deaths that the data lack."
    return "ok", ""


def fit_table(panel: Panel, starts: np.ndarray, predicted: np.ndarray) -> pd.DataFrame:
    days = (starts[:, None] + np.arange(panel.length)).ravel()
    return pd.DataFrame(
        {
            "start": panel.dates[starts].repeat(panel.length),
            "date": panel.dates[days],
            "deaths": panel.deaths[days],
            "deaths_fit": predicted[..., 0].ravel() * THOUSAND,
            "activity": panel.activity[days],
            "activity_fit": predicted[..., 1].ravel(),
        }
    )


def weekly_deaths(fit: pd.DataFrame) -> pd.DataFrame:
    """Each window's weeks: start, date (the week's last), deaths, deaths_fit and their relative error."""
    weeks = fit[["deaths", "deaths_fit"]].to_numpy().reshape(-1, 7, 2).sum(axis=1)
    table = fit[["start", "date"]].iloc[6::7].assign(deaths=weeks[:, 0], deaths_fit=weeks[:, 1])
    return table.assign(error=(table["deaths_fit"] / table["deaths"].where(table["deaths"] > 0) - 1).abs())
