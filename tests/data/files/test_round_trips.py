"""Random series, written in random forms, must read back the same."""

import bz2
import csv
import gzip
import io
import zipfile

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_array_equal

from epijax import read

pytestmark = pytest.mark.usefixtures("no_public_data")

NAMES = ["NA", "Korea, South", "São Tomé", "Côte d'Ivoire", 'The "Big" One', "Null", "a;b", "=1+1"]
DATE_FORMS = [
    "%Y-%m-%d", "%d/%m/%Y", "%m/%d/%y", "%d.%m.%Y", "%Y/%m/%d", "%Y%m%d", "%d %b %Y", "%B %d, %Y",
    "%d-%b-%y", "%Y-%m-%dT18:00:00Z", "%m/%d/%Y 12:00:00 AM", "%a, %d %b %Y",
]  # fmt: skip
HEADERS = [
    ("location", "date", "deaths"),
    ("REGION", "Datum", "Todesfälle"),
    ("Lugar", "Fecha", "n"),
    ("p", "q", "r"),
]


def pick(random, choices):
    return choices[random.integers(len(choices))]


def random_counts(random, places):
    days = int(random.integers(45, 90))
    dates = pd.date_range("2020-01-01", periods=900)[random.integers(800) :][:days]
    wave = np.exp(-(np.linspace(-2, 2, days) ** 2))
    names = random.permutation(NAMES)[:places].tolist()
    return pd.DataFrame({name: random.poisson(2 + wave * pick(random, [30, 400, 5000])) for name in names}, dates)


def rows_of(random, values, layout, number, date):
    location, day, count = pick(random, HEADERS)
    if layout == "wide":
        rows = [["", name, number(12), *map(number, column)] for name, column in values.items()]
        return [["Province/State", "Country/Region", "Lat", *map(date, values.index)], *rows]
    rows = [[name, date(when), number(value)] for name in values for when, value in values[name].items()]
    rows = [
        [location, day, count],
        *pick(random, [rows, rows[::-1], [rows[i] for i in random.permutation(len(rows))]]),
    ]
    order = random.permutation([0, 1, 2] if layout == "long" else [1, 2])
    return [[row[i] for i in order] for row in rows]


def as_text(random, values, layout):
    separator = pick(random, ",;\t|")
    thousands = pick(random, ["", "", " ", "'", "\u00a0", "," if separator == "," else "."])
    decimals = pick(random, ["", ",0" if separator == ";" or thousands == "." else ".0"])
    decimals = ",0" if thousands == "." else decimals
    form = pick(random, DATE_FORMS)
    rows = rows_of(
        random,
        values,
        layout,
        lambda n: f"{n:,}".replace(",", thousands) + decimals,
        lambda d: d.strftime(form),
    )
    if random.random() < 0.3:
        rows.insert(int(random.integers(1, len(rows))), [])
    rows = pick(random, [[], [["Deaths by day"], []], [["# Exported", "2022-05-01"]]]) + rows
    rows += pick(random, [[], [[], ["Source: simulated"]]])
    stream = io.StringIO()
    quoting = pick(random, [csv.QUOTE_MINIMAL, csv.QUOTE_ALL])
    csv.writer(stream, delimiter=separator, quoting=quoting, lineterminator=pick(random, ["\n", "\r\n"])).writerows(
        rows
    )
    content = stream.getvalue().encode(pick(random, ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "cp1252"]))
    return pick(random, [bytes, bytes, gzip.compress, bz2.compress, zipped])(content)


def zipped(content):
    stream = io.BytesIO()
    with zipfile.ZipFile(stream, "w") as archive:
        archive.writestr("counts.csv", content)
    return stream.getvalue()


def check(counts, expected, layout):
    assert len(counts) == expected.shape[1]
    for name, column in expected.items():
        series = next(iter(counts.values())) if layout == "plain" else counts[name]
        assert list(series.dates) == list(expected.index)
        assert_array_equal(series.reported[1:], column[1:])
        assert series.cumulative[-1] == column.sum()


@pytest.mark.parametrize("layout", ["plain", "long", "wide"])
@pytest.mark.parametrize("seed", range(40))
def test_text(write, layout, seed):
    random = np.random.default_rng([seed, len(layout), ord(layout[0])])
    expected = random_counts(random, 1 if layout == "plain" else 3)
    values = expected.cumsum() if layout == "wide" or random.random() < 0.5 else expected
    check(read(write(as_text(random, values, layout))), expected, layout)


@pytest.mark.parametrize("layout", ["plain", "long", "wide"])
@pytest.mark.parametrize("form", ["xlsx", "parquet", "frame"])
def test_typed(tmp_path, layout, form):
    random = np.random.default_rng([len(form), ord(layout[0])])
    expected = random_counts(random, 1 if layout == "plain" else 3).rename(columns={"=1+1": "Two"})
    date = "{:%Y-%m-%d}".format if (layout, form) == ("wide", "parquet") else pd.Timestamp
    header, *rows = rows_of(random, expected.cumsum(), layout, float, date)
    source = frame = pd.DataFrame(rows, columns=header)
    if form == "xlsx":
        frame.to_excel(source := tmp_path / "counts.xlsx", index=False, startrow=2)
    elif form == "parquet":
        frame.to_parquet(source := tmp_path / "counts.parquet")
    check(read(source), expected, layout)
