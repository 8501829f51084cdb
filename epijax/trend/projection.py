"""`project`: the renewal equation run on from a trend's last day, as it is and under cuts in transmission."""

from collections.abc import Iterator, Sequence
from os import PathLike
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from epijax.data.tables.dates import parse_date
from epijax.errors import InputError, require_number, require_seed
from epijax.results import plots
from epijax.results.locations import caution_warnings, shown_status, status_warnings, unconverged_note
from epijax.results.record import Record
from epijax.results.report import Section
from epijax.results.result import Result, only_or_named, table
from epijax.results.words import with_interval
from epijax.scoring.quantiles import QUANTILES
from epijax.trend.continuation import future_of
from epijax.trend.location import own_generator
from epijax.trend.result import TrendFit
from epijax.trend.scaling import unit_of

_LONGEST_HORIZON, _SHOWN_DAYS = 365, 42
_ASSUMPTIONS = (
    "This is a scenario, not a forecast: each draw's latest R holds but for the cut, nobody becomes immune, and any "
    "imports go on at their last rate."
)


def project(
    trend: TrendFit | str | PathLike[str],
    *,
    horizon: int = 28,
    cuts: float | Sequence[float] = (),
    cut_from: Any = None,
    seed: int = 0,
) -> "Projection":
    """The counts to come if transmission stays as it is, and if it is cut.

    Args:
        trend: A trend with a generation interval, or its run folder.
        horizon: Days after each location's last.
        cuts: Shares by which R falls, such as 0.3. No cut is always among the scenarios.
        cut_from: The first date of the cuts; the day after the data unless given.
    """
    require_number("horizon", horizon, 1, _LONGEST_HORIZON, whole=True)
    require_seed(seed)
    for cut in (shares := np.ravel(np.array(cuts, dtype=object)).tolist()):
        require_number("A cut, as a share,", cut, 0, 1)
    trend = trend if isinstance(trend, TrendFit) else TrendFit._load(trend)
    source, shares = trend._record, sorted({0.0, *map(float, shares)})
    unit_of(source.settings).require_counts("A projection", "it draws each infection")
    if not source.settings.get("generation_interval") or source.settings["noise"] != "counts":
        raise InputError("A projection needs a trend with --generation-interval and count noise. Fit one.")
    first_cut = None if cut_from is None else parse_date(cut_from, "cut_from")
    rows, quantiles = [], []
    for fitted in trend.summary.to_dict("records"):
        about = {name: fitted[name] for name in ("location", "status", "message")}
        if (name := about["location"]) not in source.posteriors:
            rows.append(about)
            continue
        dates = pd.date_range(trend._dates(name)[-1], periods=horizon + 1)[1:]
        is_cut = dates >= (first_cut or dates[0])
        if first_cut is not None and not dates[0] <= first_cut <= dates[-1]:
            raise InputError(f"cut_from is {cut_from}; give a date from {dates[0]:%Y-%m-%d} to {dates[-1]:%Y-%m-%d}.")
        paths = [future_of(trend._curves(name), dates, 1 - cut * is_cut, own_generator(seed, name)) for cut in shares]
        for cut, (counts, expected, ended) in zip(shares, paths, strict=True):
            totals = {**_band("total", counts.sum(1)), **_band("averted", (paths[0].expected - expected).sum(1))}
            rows.append({**about, "cut": cut, **totals, "chance_ended": ended})
            index = pd.MultiIndex.from_product(
                [[name], [cut], dates, QUANTILES], names=["location", "cut", "date", "quantile"]
            )
            quantiles.append(pd.Series(np.quantile(counts, QUANTILES, axis=0).T.ravel(), index, name="value"))
    reports = trend.reports
    recent = reports[
        reports["date"] > reports.groupby("location")["date"].transform("max") - pd.Timedelta(days=_SHOWN_DAYS)
    ]
    return Projection(
        Record(
            settings={
                "horizon": horizon,
                "cuts": shares,
                "cut_from": first_cut and f"{first_cut:%Y-%m-%d}",
                "trend": dict(source.settings),
            },
            seed=seed,
            inputs=source.inputs,
            warnings=(
                *source.details["reading_warnings"],
                *status_warnings(trend.summary),
                *caution_warnings(trend.summary, "trend"),
            ),
            tables={
                "summary": pd.DataFrame(rows),
                "projection": pd.concat(quantiles).reset_index(),
                "recent": recent[["location", "date", "count", "span"]],
            },
        )
    )


def _band(name: str, draws: np.ndarray) -> dict[str, float]:
    return dict(
        zip((name, f"{name}_lower90", f"{name}_upper90"), np.quantile(draws, [0.5, 0.05, 0.95]).round(), strict=True)
    )


class Projection(Result):
    """Each location's counts to come, under each cut in transmission."""

    _kind = "projection"
    _title = "Projected counts"
    _credit = "From the renewal equation, as in Cori and others (2013)."

    projection = table("projection", "Quantiles of the new counts of each day, by location and cut.")

    def plot(self, location: str | None = None) -> Figure:
        """A location's recent counts, and each cut's median with its 90% band."""
        every, recent = self.projection, self._record.tables["recent"]
        name = only_or_named("location", location, every["location"].unique().tolist())
        figure, (panel,) = plots.panels(title=name, status=self._row(name)["status"], height=3.2, narrow=True)
        recent = recent[recent["location"] == name]
        panel.plot(recent["date"], recent["count"] / recent["span"], ".", color=plots.GREY, label="Reported")
        for index, (cut, rows) in enumerate(every[every["location"] == name].groupby("cut")):
            levels, colour = rows.pivot(index="date", columns="quantile", values="value"), plots.COLOURS[index % 7]
            label = f"Cut by {cut:.0%}" if cut else "No change"
            plots.band(panel, levels.index, levels[0.5], (levels[0.05], levels[0.95]), colour=colour, label=label)
        panel.set_yscale("symlog", linthresh=10)
        panel.set(ylabel=plots.literal(f"{self.settings['trend']['measure'].capitalize()} a day"), ylim=(0, None))
        panel.yaxis.set_major_formatter("{x:,.0f}")
        plots.date_axis(panel)
        plots.legend(panel)
        return figure

    def _headline(self) -> pd.DataFrame:
        rows = self.summary.dropna(subset="cut")
        bands = {
            f"{name} (90%)": rows.filter(like=name).apply(
                lambda row: "{:,.0f} ({:,.0f} to {:,.0f})".format(*row), axis=1
            )
            for name in ("total", "averted")
        }
        shares = rows[["cut", "chance_ended"]].map("{:.0%}".format, na_action="ignore")
        status = [shown_status(*pair) for pair in zip(rows["status"], rows["message"], strict=True)]
        return rows[["location"]].assign(cut=shares["cut"], **bands, chance_ended=shares["chance_ended"], status=status)

    @property
    def _leading(self) -> pd.DataFrame:
        rows = self.summary.dropna(subset="cut")
        return rows[rows["location"] == rows.at[rows.filter(like="total").iloc[:, 0].idxmax(), "location"]]

    def _answer(self) -> list[str]:
        rows, name = self._leading, self._leading["location"].iloc[0]
        totals = [with_interval(row, ",.0f") for row in rows.filter(like="total").to_numpy(float)]
        cuts = "".join(
            f", or {total} if it is cut by {cut:.0%}" for total, cut in zip(totals[1:], rows["cut"][1:], strict=True)
        )
        return [
            f"{unconverged_note(self.summary, name)}{name}: expect {totals[0]} {self.settings['trend']['measure']} in "
            f"the next {self.settings['horizon']} days if transmission stays as it is{cuts}.",
            "Brackets hold 90% intervals.",
        ]

    def _picture(self) -> Figure:
        return self.plot(self._leading["location"].iloc[0])

    def _notes(self) -> list[str]:
        return [_ASSUMPTIONS]

    def _sections(self) -> Iterator[Section]:
        for row in self.summary.drop_duplicates("location").itertuples():
            figure = [] if pd.isna(row.cut) or self.summary["location"].nunique() == 1 else [self.plot(row.location)]
            yield Section(
                row.location, figure, [row.message] if row.message else [], shown_status(row.status, row.message)
            )
