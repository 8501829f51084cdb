"""Measure the forecast's skill on the data as they stood each week, beside the hubs' own models.

Needs the hubs' files in the EPIJAX_DATA folder: flusight/, cdc-covid-hub/ and covid-us-2020/.
"""

import argparse
import os
from pathlib import Path

import pandas as pd

import epijax
from epijax.forecast import Backtest, backtest
from epijax.scoring import compare

DATA = Path(os.environ.get("EPIJAX_DATA", "."))
SEASONS = {"flu-2023": "flusight/2023-24", "flu-2024": "flusight/2024-25", "covid-2024": "cdc-covid-hub/2024-25"}
# The measure, then the first and last Saturday and the days between. The Hub's scores cover the first two.
PANDEMIC = {
    "cases-2020": ("cases", "2020-07-25", "2020-11-28", 28),
    "deaths-2020": ("deaths", "2020-11-21", "2020-12-19", 7),
    "deaths-2021": ("deaths", "2021-01-09", "2021-03-20", 14),
}


def show(title: str, table: pd.DataFrame) -> None:
    print(f"\n{title}\n{table.to_string(index=False, float_format='{:.3f}'.format)}", flush=True)


def season(name: str, **options: int | str | None) -> Backtest:
    """Every round of a hub's season. The nation is forecast with the states, but left out of the means."""
    folder = DATA / SEASONS[name]
    counts, truth = epijax.read(folder / "time-series.csv.gz"), epijax.read(folder / "truth.csv")
    result = backtest(counts, truth=truth, compare=folder / "forecasts", **options)  # type: ignore[arg-type]
    scores = result.weekly_scores.query("location != 'US'")
    baseline = next(model for model in scores["model"].unique() if model.endswith("-baseline"))
    show(f"{name}: the states, DC and Puerto Rico", compare(scores, baseline))
    show("By horizon", compare(scores, baseline, "horizon"))
    return result


def pandemic(name: str, **options: int | str | None) -> Backtest:
    """The states and DC in Johns Hopkins' files of each Monday, beside the Forecast Hub's published scores."""
    measure, first, last, every = PANDEMIC[name]
    codes = pd.read_csv(DATA / "flusight/auxiliary-data/locations.csv", dtype=str).set_index("location")
    states = codes["location_name"].drop(["US", "72"])
    file = DATA / f"covid-us-2020/state-daily-cumulative-{measure}-vintages.csv.gz"
    counts = epijax.read(file, measure=measure, locations=list(states))
    result = backtest(counts, first=first, last=last, every=every, **options)  # type: ignore[arg-type]
    show(f"{name}: new counts since the last report", result.skill())
    show("Weekly counts", result.compare())

    hub = pd.read_csv(DATA / f"covid-us-2020/inc-{measure}-2020.csv.gz", dtype={"location": str})
    hub = hub[hub["model"].str.startswith("COVIDhub")].rename(columns={"coverage_95": "coverage95"})
    hub = hub.assign(location=hub["location"].map(states), horizon=hub["horizon"] - 1)
    hub["target_end_date"] = pd.to_datetime(hub["target_end_date"])
    keys = ["location", "horizon", "target_end_date"]
    scores = pd.concat([result.weekly_scores, hub])[["model", *keys, "wis", "coverage95"]].dropna()
    scores = scores[scores.groupby(keys)["model"].transform("nunique") == scores["model"].nunique()]
    if len(scores):
        means = scores.groupby("model").agg(
            forecasts=("wis", "size"), wis=("wis", "mean"), coverage95=("coverage95", "mean")
        )
        means["wis_ratio"] = means["wis"] / means.loc["COVIDhub-baseline", "wis"]
        show("On the weeks that the Hub scored, against the truth of its own time", means.reset_index())
    return result


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="+", choices=(*SEASONS, *PANDEMIC))
    parser.add_argument("--method", choices=("pooled", "curve", "blend"))
    parser.add_argument("--draws", type=int, default=500)
    parser.add_argument("--out", type=Path, default=Path("runs/skill"))
    arguments = parser.parse_args()
    for part in arguments.parts:
        result = (season if part in SEASONS else pandemic)(part, method=arguments.method, draws=arguments.draws)
        print(f"Converged: {(result.scores['status'] == 'ok').mean():.1%}")
        result.save(arguments.out / part, overwrite=True, report=False)


if __name__ == "__main__":
    main()
