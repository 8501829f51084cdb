"""Nowcast German hospitalisations on each day of the Nowcast Hub's study, and score as the Hub did.

Needs EPIJAX_DATA. Finished dates are kept in --out, so the script can be stopped and run again.
"""

import argparse
import os
from pathlib import Path

import pandas as pd

import epijax

STUDY = epijax.read_study(Path(__file__).parents[1] / "models" / "german_hospitalisations.toml")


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
    options |= {"first": arguments.first, "last": arguments.last, "out": arguments.out, "overwrite": True}
    result = epijax.nowcast.backtest(triangles, **options)
    print(*result.warnings, sep="\n")

    scores = result.scores
    level = scores["location"].eq("DE").map({True: "nation", False: "states"}).rename("level")
    means = scores.groupby([level, "model"])[["wis", "coverage50", "coverage95"]].mean()
    means["ratio"] = means["wis"] / means["wis"].xs("reported", level="model")
    newest = scores[(scores["model"] == "nowcast") & (scores["days_back"] < 7)]
    print(newest.groupby(newest["location"].eq("DE").rename("last seven dates; nation"))["coverage95"].mean().round(3))
    published = pd.DataFrame(STUDY.published["wis"]).T
    print(f"{scores['as_of'].nunique()} dates\n{means.round(3)}\n\nPublished, on every day, and as ratios")
    print(published.join((published / published.loc["No correction"]).add_suffix(" ratio")).round(3))


if __name__ == "__main__":
    main()
