"""Run the 130-location study, and print Table 1 and the four facts beside the paper's.

Usage: python scripts/four_stylized_facts.py [--out DIR] [--every N]
Finished runs in DIR are reused. Figures 8 and 9 are written there, and are in the report.
"""

import argparse
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

import epijax
from epijax.trend import TrendFit

STUDY = epijax.read_study(Path(__file__).parents[1] / "models" / "four_stylized_facts.toml")
EARLY_DAYS = 30
LEVELS = {"max": 1, "q97.5": 0.975, "q84": 0.84, "median": 0.5, "q16": 0.16, "q2.5": 0.025, "min": 0}


def fitted(out: Path, every: int = 1, **changes: Any) -> TrendFit:
    if (out / "run.json").exists():
        return epijax.load(out)
    data = {**STUDY.data, "locations": STUDY.data["locations"][::every]}
    return epijax.trend.fit(epijax.read(*data.pop("sources"), **data), **{**STUDY.settings, **changes}, out=out)


def medians(fit: TrendFit, quantity: str, index: str = "day") -> pd.DataFrame:
    """Each location's posterior median. The paper's table and figure 8 call the threshold date day 1."""
    rows = fit.curves[fit.curves["quantity"] == quantity]
    return rows.assign(day=rows["day"] + 1).pivot(index=index, columns="location", values="median")


def with_late_starters(paths: pd.DataFrame) -> pd.DataFrame:
    """Day 1 holds each location's first value, if that comes within the first 30 days.

    Where deaths rise fastest, the first wave often opens some days after day 1. Leaving those locations out
    would leave only the slow starters.
    """
    return pd.concat([paths.loc[:EARLY_DAYS].bfill().iloc[:1], paths.iloc[1:]])


def table_1(growth: pd.DataFrame) -> pd.DataFrame:
    """Quantiles across locations on each day, and how many locations have a growth rate then."""
    levels = growth.quantile(list(LEVELS.values()), axis=1).T.set_axis(list(LEVELS), axis=1)
    return levels.assign(locations=growth.count(axis=1))


def print_table_1(growth: pd.DataFrame) -> None:
    paper = pd.DataFrame(STUDY.published["table_1"]).set_index("day")
    ours = table_1(with_late_starters(growth).reindex(paper.index))
    print("\nTable 1: growth of daily deaths across locations, % a day")
    print(pd.concat({"ours": ours.round(1), "paper": paper}, axis=1).to_string())
    gaps = (ours - paper).loc[10:300, ["q16", "median", "q84"]].abs().mean()
    print("Mean gap over days 10-300:", ", ".join(f"{name} {gap:.2f}" for name, gap in gaps.items()))
    print("Day 1 above has each location's first growth rate. Those that have one on day 1 itself give:")
    print(table_1(growth.loc[[1]]).round(1).to_string())
    missing = growth.columns[growth.loc[:EARLY_DAYS].count() == 0]
    print(f"No growth rate in the first {EARLY_DAYS} days ({len(missing)}): {'; '.join(missing)}")


def print_facts(fit: TrendFit, growth: pd.DataFrame) -> None:
    middle, spread = growth.median(axis=1), growth.std(axis=1)
    later = growth.loc[31:300].stack().quantile([0.025, 0.5, 0.975]).to_numpy()
    later_spread = spread.loc[31:300].mean()
    facts = {
        f"1. Median growth falls from {middle[1]:.1f}% to {middle[30]:.1f}% in 30 days": middle[30] < middle[1] / 3,
        f"2. Later, 95% of growth rates lie in {later[0]:.1f}% to {later[2]:.1f}%, around {later[1]:.1f}%": (
            abs(later[1]) < 1 and later[0] < -2 and later[2] > 2
        ),
        f"3. Their spread is {spread[1]:.1f} points on day 1, {spread[10]:.1f} on day 10, {later_spread:.1f} later": (
            spread[10] < spread[1] / 2 and later_spread > 1
        ),
    }
    for name in ("R_sir", "R_seird", "R_sihrd", "R_seihrd", "transmission"):
        paths = with_late_starters(medians(fit, name)) / (0.2 if name == "transmission" else 1)
        level, deviation = paths.median(axis=1), paths.std(axis=1)
        text = (
            f"4. {name.replace('transmission', 'beta / gamma')} falls from {level[1]:.2f} (sd {deviation[1]:.2f}) "
            f"to {level[30]:.2f} (sd {deviation[30]:.2f}), and averages {level.loc[31:300].mean():.2f} later"
        )
        falls = level[30] < level[1] and deviation[30] < deviation[1]
        facts[text] = falls and abs(level.loc[31:300].mean() - 1) < 0.2
    print()
    for text, holds in facts.items():
        print(f"{'Holds' if holds else 'DOES NOT HOLD'}: {text}")


def draw_figure_8(fit: TrendFit, growth: pd.DataFrame, path: Path) -> None:
    days = np.arange(1, 301)
    draws = [fit.draws(name)["growth"].to_numpy()[:, ::16] for name in growth.columns]
    pooled = pd.concat([100 * pd.DataFrame(part.reshape(-1, part.shape[-1]).T) for part in draws], axis=1)
    pooled.index += 1
    figure = Figure(figsize=(8, 7), layout="constrained")
    titles = ("Location and sampling uncertainty", "Location uncertainty alone")
    for panel, table, title in zip(figure.subplots(2, sharey=True), (pooled, growth), titles, strict=True):
        levels = table.reindex(days).quantile([0.025, 0.16, 0.5, 0.84, 0.975], axis=1).to_numpy()
        for lower, upper in (levels[[0, 4]], levels[[1, 3]]):
            panel.fill_between(days, lower, upper, color="#0072B2", alpha=0.2, linewidth=0)
        panel.plot(days, levels[2], color="#0072B2")
        panel.set(title=f"{title}: median, 68% and 95%", xlabel="Days since 25 deaths", ylabel="Growth, % a day")
    figure.suptitle(f"{len(growth.columns)} locations, {(fit.summary['status'] == 'unconverged').sum()} unconverged")
    figure.savefig(path)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--out", type=Path, default=Path("runs/four-facts"))
    parser.add_argument(
        "--every", type=int, default=6, help="refit every Nth location at other thresholds, or 0 for none"
    )
    arguments = parser.parse_args()

    fit = fitted(arguments.out / "threshold-25")
    growth = 100 * medians(fit, "growth")
    print(*fit.warnings, sep="\n")
    print_table_1(growth)
    print_facts(fit, with_late_starters(growth))
    draw_figure_8(fit, growth, arguments.out / "figure-8.png")
    fit.plot().savefig(arguments.out / "figure-9.png")

    if not arguments.every:
        return
    print("\nChange in growth on the same dates, in points, when the sample starts later")
    for threshold in (50, 100):
        other = fitted(arguments.out / f"threshold-{threshold}", arguments.every, threshold=threshold)
        gaps = (100 * (medians(other, "growth", "date") - medians(fit, "growth", "date"))).abs().stack().dropna()
        print(f"{threshold} deaths, {len(other.summary)} locations: median {gaps.median():.2f}, mean {gaps.mean():.2f}")
        print(*other.warnings, sep="\n")


if __name__ == "__main__":
    main()
