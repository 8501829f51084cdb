"""Measure the forecast's skill on the data as they stood each week, beside the hubs' own models.

Needs the hubs' files in the EPIJAX_DATA folder: flusight/, cdc-covid-hub/, cdc-rsv-hub/, respicast/, nssp/, ilinet/ and
covid-us-2020/.
"""

import argparse
import json
import os
import shutil
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import numpy as np
import pandas as pd

import epijax
from epijax.forecast import Backtest, backtest
from epijax.scoring import compare, score
from epijax.scoring.hubs.flusight import CATEGORIES, category
from epijax.scoring.hubs.tasks import Hub

DATA = Path(os.environ.get("EPIJAX_DATA", "."))
# Each season's folder, its emergency visits, and its longer relative.
_ILINET = "ilinet/ilinet_state.csv.gz:unweighted_ili"
SEASONS = {
    "flu-2023": ("flusight/2023-24", "nssp/flu.csv.gz", _ILINET),
    "flu-2024": ("flusight/2024-25", "nssp/flu.csv.gz", _ILINET),
    "covid-2024": ("cdc-covid-hub/2024-25", "nssp/covid.csv.gz", "nssp/covid.csv.gz"),
    "rsv-2024": ("cdc-rsv-hub/2024-25", "nssp/rsv.csv.gz", "nssp/rsv.csv.gz"),
    "respicast-2024": ("respicast/2024-25", None, None),
}
# The measure, then the first and last Saturday and the days between. The Hub's scores cover the first two.
PANDEMIC = {
    "cases-2020": ("cases", "2020-07-25", "2020-11-28", 28),
    "deaths-2020": ("deaths", "2020-11-21", "2020-12-19", 7),
    "deaths-2021": ("deaths", "2021-01-09", "2021-03-20", 14),
}


def show(title: str, table: pd.DataFrame) -> None:
    print(f"\n{title}\n{table.to_string(index=False, float_format='{:.3f}'.format)}", flush=True)


def season(name: str, **options: Any) -> Backtest:
    """Every round of a hub's season. The nation is forecast with the states, but left out of the means."""
    folder = DATA / SEASONS[name][0]
    counts, truth = epijax.read(folder / "time-series.csv.gz"), epijax.read(folder / "truth.csv")
    result = backtest(counts, truth=truth, compare=sorted(folder.glob("forecasts/*")), **options)
    scores = result.weekly_scores.query("location != 'US'")
    baseline = next((model for model in scores["model"].unique() if model.lower().endswith("baseline")), "flat")
    # Only what the ensemble forecast too, so that the ratios can be compared.
    is_ensemble = scores["model"].str.lower().str.endswith("ensemble") & scores["wis"].notna()
    scores = (
        scores.merge(scores.loc[is_ensemble, ["location", "reference_date", "horizon"]])
        if is_ensemble.any()
        else scores
    )
    show(name, compare(scores, baseline))
    show("By horizon", compare(scores, baseline, "horizon"))
    return result


def other_targets(**options: Any) -> None:
    """FluSight's categories and peaks of 2024-25, from our submission to each round, beside the ensemble's."""
    folder, text = DATA / "flusight/2024-25", dict.fromkeys(("location", "output_type_id", "reference_date"), str)
    theirs = pd.read_csv(folder / "other-targets/FluSight-ensemble.csv.gz", dtype=text)
    weeks = sorted(set(theirs.loc[theirs["target"].str.startswith("peak week"), "output_type_id"]))
    counts, rounds = epijax.read(folder / "time-series.csv.gz"), pd.read_csv(folder / "rounds.csv")
    with TemporaryDirectory() as hub:
        for part in ("hub-config", "auxiliary-data"):
            shutil.copytree(folder.parent / part, Path(hub, part), copy_function=shutil.copyfile)
        config = json.loads((file := Path(hub, "hub-config/tasks.json")).read_text())
        for task in config["rounds"][0]["model_tasks"]:
            if task["target_metadata"][0]["target_type"] == "date":
                task["output_type"]["pmf"]["output_type_id"]["required"] = weeks
        file.write_text(json.dumps(config))
        ours = pd.concat(
            epijax.forecast.fit(counts.as_of(one.as_of), horizon=35, progress=False, **options)
            .submission(hub, "epijax-pooled", reference_date=one.reference_date)
            .table
            for one in rounds[rounds["reference_date"].isin(theirs["reference_date"])].itertuples()
        )
    rows = pd.concat([ours.assign(model="epijax"), theirs.assign(model="ensemble")]).query("location != 'US'")
    truth = pd.read_csv(folder / "truth.csv", dtype=text).pivot(
        index="target_end_date", columns="location", values="observation"
    )
    people = Hub(folder.parent).populations(weeks[0])

    def observed_category(location: str, reference_date: str, horizon: float) -> int:
        before = truth.index.get_loc(reference_date) - 1
        change = truth[location].iloc[before + 1 + int(horizon)] - truth[location].iloc[before]
        return category(np.array([change]), people[location], int(horizon), pd.Timestamp(reference_date))[0]

    keys, season_truth = ["location", "reference_date"], truth.loc[weeks]
    changes = rows[rows["target"].str.endswith("change") & (rows["horizon"] >= 0)]
    show("Categories", _ranked_scores(changes, [*keys, "horizon"], list(CATEGORIES), observed_category))
    peak_weeks = rows[rows["target"].str.startswith("peak week")]
    show("Peak week", _ranked_scores(peak_weeks, keys, weeks, lambda location, _: season_truth[location].argmax()))
    sizes = rows[rows["target"].str.startswith("peak inc")].rename(columns={"output_type_id": "quantile"})
    scores = score(sizes[["model", *keys, "quantile", "value"]], season_truth.max().rename("observed").reset_index())
    show("Peak size", compare(scores[scores.groupby(keys)["wis"].transform("count") == 2], "ensemble"))


def _ranked_scores(rows: pd.DataFrame, keys: list[str], names: list[str], outcome: Any) -> pd.DataFrame:
    """Each model's mean ranked probability score and log score, on the forecasts that both made. Lower is better."""
    both = rows.pivot(index=keys, columns=["model", "output_type_id"], values="value").dropna()
    observed = np.array([outcome(*key) for key in both.index])[:, None]
    found = {}
    for model in ("epijax", "ensemble"):
        chances = both[model][names].to_numpy(float)
        ranked = np.sum((chances.cumsum(axis=1) - (np.arange(len(names)) >= observed)) ** 2, axis=1)
        logs = -np.log(np.maximum(np.take_along_axis(chances, observed, axis=1), np.exp(-10)))
        found[model] = {"forecasts": len(both), "ranked": ranked.mean(), "log": logs.mean()}
    return pd.DataFrame(found).T.reset_index(names="model")


def pandemic(name: str, **options: Any) -> Backtest:
    """The states and DC in Johns Hopkins' files of each Monday, beside the Forecast Hub's published scores."""
    measure, first, last, every = PANDEMIC[name]
    codes = pd.read_csv(DATA / "flusight/auxiliary-data/locations.csv", dtype=str).set_index("location")
    states = codes["location_name"].drop(["US", "72"])
    file = DATA / f"covid-us-2020/state-daily-cumulative-{measure}-vintages.csv.gz"
    counts = epijax.read(file, measure=measure, locations=list(states))
    result = backtest(counts, first=first, last=last, every=every, **options)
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
    parser.add_argument("parts", nargs="+", choices=(*SEASONS, *PANDEMIC, "other-targets"))
    parser.add_argument("--method", choices=("pooled", "curve", "blend"))
    parser.add_argument("--draws", type=int, default=250)
    parser.add_argument("--signal", action="store_true", help="with the season's emergency visits")
    parser.add_argument("--history", action="store_true", help="with ILINet for flu, or else earlier emergency visits")
    parser.add_argument("--no-seasons", dest="seasons", action="store_false")
    parser.add_argument("--out", type=Path, default=Path("runs/skill"))
    arguments = parser.parse_args()
    for part in arguments.parts:
        options = {name: getattr(arguments, name) for name in ("method", "draws", "seasons")}
        files = SEASONS.get("flu-2024" if part == "other-targets" else part, (None,) * 3)
        options |= {
            name: DATA / file
            for name, file in zip(("signal", "history"), files[1:], strict=True)
            if file and getattr(arguments, name)
        }
        if part == "other-targets":
            other_targets(**options)
            continue
        result = (season if part in SEASONS else pandemic)(part, **options)
        print(f"Converged: {(result.scores['status'] == 'ok').mean():.1%}")
        result.save(arguments.out / part, overwrite=True, report=False)


if __name__ == "__main__":
    main()
