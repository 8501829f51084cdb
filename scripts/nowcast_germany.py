"""Nowcast German hospitalisations on each day of the Nowcast Hub's study, and score as the Hub did.

Needs EPIJAX_DATA. Finished parts are kept in --out, so the script can be stopped and run again.
"""

import argparse
import os
from pathlib import Path

import pandas as pd

import epijax

STUDY = epijax.read_study(Path(__file__).parents[1] / "models" / "german_hospitalisations.toml")
_DATES_AT_ONCE = 10


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--first", default=STUDY.published["first"])
    parser.add_argument("--last", default=STUDY.published["last"])
    parser.add_argument("--every", type=int, default=1, help="days between nowcasts")
    parser.add_argument("--out", type=Path, default=Path("runs/nowcast-germany"))
    arguments = parser.parse_args()

    truth = pd.read_csv(Path(os.environ["EPIJAX_DATA"], "nowcast-de", "truth-2022-08-08.csv.gz"), parse_dates=["date"])
    truth = truth[truth["age_group"] == "00+"].rename(columns={"truth": "observed"})
    triangles = epijax.nowcast.read(*STUDY.data["sources"], where={"age_group": "00+"})
    options = {**STUDY.settings, "quantiles": STUDY.published["quantiles"], "every": arguments.every, "truth": truth}
    dates = pd.date_range(arguments.first, arguments.last, freq=f"{arguments.every}D")
    parts = []
    for begin in range(0, len(dates), _DATES_AT_ONCE):
        first, last = dates[begin], dates[begin : begin + _DATES_AT_ONCE][-1]
        folder = arguments.out / f"{first:%Y-%m-%d}-to-{last:%Y-%m-%d}-every-{arguments.every}"
        if not (folder / "run.json").exists():
            epijax.nowcast.backtest(triangles, first=first, last=last, **options).save(folder)
        result = epijax.load(folder)
        parts.append(result.scores)
        for warning in result.warnings:
            print(warning)

    scores = pd.concat(parts)
    level = scores["location"].eq("DE").map({True: "nation", False: "states"}).rename("level")
    means = scores.groupby([level, "model"])[["wis", "coverage50", "coverage95"]].mean()
    means["ratio"] = means["wis"] / means["wis"].xs("reported", level="model")
    newest = scores[(scores["model"] == "nowcast") & (scores["days_back"] < 7)]
    print(newest.groupby(newest["location"].eq("DE").rename("last seven dates; nation"))["coverage95"].mean().round(3))
    published = pd.DataFrame(STUDY.published["wis"]).T
    print(f"{len(dates)} dates\n{means.round(3)}\n\nPublished, on every day, and as ratios")
    print(published.join((published / published.loc["No correction"]).add_suffix(" ratio")).round(3))


if __name__ == "__main__":
    main()
