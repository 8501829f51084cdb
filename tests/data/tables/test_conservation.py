"""Each count is in the result or in a warning, whatever the layout, strata, gaps and duplicates."""

import itertools
import re

import numpy as np
import pandas as pd
import pytest

from epijax import read
from epijax.data.tables.omissions import Account

pytestmark = pytest.mark.usefixtures("no_public_data")

STRATA = {"age_group": ["0-39", "40-69", "70+"], "sex": ["f", "m"], "ethnicity": ["x", "y"]}
TOTALS = {"age_group": ["All ages", "00+", "TOT"], "sex": ["Both sexes", "T", ""], "ethnicity": ["Total"]}


def named_in(warnings):
    amounts = [re.match(r"Left out of [^:]*: (-?[\d,]+)", warning) for warning in warnings]
    return sum(int(amount[1].replace(",", "")) for amount in amounts if amount)


def simulate(random):
    """A tidy table with a row for every region, stratum and date, and its columns of strata."""
    strata = list(random.permutation(list(STRATA))[: random.integers(4)])
    dates = pd.date_range("2022-01-02", periods=30, freq=random.choice(["D", "7D"])).strftime("%Y-%m-%d")
    rows = itertools.product(["Ashby", "Brill", "Cole"], *(STRATA[name] for name in strata), dates)
    frame = pd.DataFrame(rows, columns=["region", *strata, "date"])
    return frame.assign(deaths=random.poisson(random.choice([0.7, 5, 40]), len(frame)).astype(float)), strata


def with_totals(frame, strata, random):
    for name in strata:
        if random.random() < 0.4:
            keys = [column for column in frame.columns if column not in (name, "deaths")]
            total = frame.groupby(keys, as_index=False)["deaths"].sum()
            frame = pd.concat([frame, total.assign(**{name: random.choice(TOTALS[name])})], ignore_index=True)
    return frame


@pytest.mark.parametrize("seed", range(40))
def test_new_counts(seed):
    random = np.random.default_rng(seed)
    truth, strata = simulate(random)
    frame = with_totals(truth, strata, random)
    if random.random() < 0.5:
        frame = frame[frame["deaths"] > 0]
    is_spoilt = random.random() < 0.6
    if is_spoilt:
        frame = frame[random.random(len(frame)) > random.choice([0, 0.1])]
        frame = frame.assign(deaths=frame["deaths"].mask(random.random(len(frame)) < random.choice([0.005, 0.2])))
    if random.random() < 0.3:
        frame = frame.pivot(index=["region", *strata], columns="date", values="deaths").reset_index()
        frame = frame if is_spoilt else frame.fillna(0)
    elif is_spoilt:
        extra = frame.sample(3, random_state=seed)
        frame = pd.concat([frame, extra[:1], extra[1:2].assign(date="unknown"), extra[2:].assign(region="")])
    frame = frame.sample(frac=1, random_state=seed).reset_index(drop=True)
    counts = read(frame, location_column="region" if seed % 2 else None, cumulative=False)
    result = {name: series.cumulative[-1] for name, series in counts.items()}
    assert sum(result.values()) + named_in(counts.warnings) == frame.select_dtypes(float).sum().sum()
    assert "no known reason" not in " ".join(counts.warnings)
    if not is_spoilt:
        assert result == truth.groupby("region")["deaths"].sum().to_dict()


@pytest.mark.parametrize("seed", range(20))
def test_running_totals(seed):
    random = np.random.default_rng(seed)
    truth, strata = simulate(random)
    frame = with_totals(truth, strata, random)
    frame["total"] = frame.groupby(["region", *strata])["deaths"].cumsum()
    # Some publishers list a stratum only when its total changes.
    frame = frame[frame["deaths"] > 0].drop(columns="deaths").rename(columns={"total": "deaths"})
    is_spoilt = seed % 2
    if is_spoilt:
        frame["deaths"] = frame["deaths"].mask(random.random(len(frame)) < 0.1)
    counts = read(frame.reset_index(drop=True), location_column="region", cumulative=True)
    result = {name: series.cumulative[-1] for name, series in counts.items()}
    assert sum(result.values()) + named_in(counts.warnings) == frame.groupby(["region", *strata])["deaths"].max().sum()
    assert "no known reason" not in " ".join(counts.warnings)
    if not is_spoilt:
        assert result == truth.groupby("region")["deaths"].sum().to_dict()


def test_a_loss_without_a_reason_is_named_too():
    account = Account("the file")
    account.leave_out(5, "with no date")
    account.balance(read=100, kept=88)
    assert named_in(account.warnings()) == 12
    assert "7 for no known reason" in account.warnings()[1]
