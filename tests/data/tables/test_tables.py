import gzip

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_array_equal

from epijax import InputError, read
from epijax.data.files import limits
from epijax.data.tables.dates import parse_date, parse_dates
from epijax.data.tables.numbers import parse_numbers
from epijax.data.tables.table import read_table

BODY = "2021-01-01,3\n2021-01-02,5\n2021-01-03,2\n"


@pytest.mark.parametrize(
    "text",
    [
        "date,deaths\n" + BODY,
        "Deaths, by day\n\ndate,deaths\n" + BODY + "\nSource: simulated\n",
        "Exported,2021-05-01\nRows,3\ndate,deaths\n" + BODY,
        "date,deaths\n(day),people\n" + BODY,
        "sep=;\n" + ("date,deaths\n" + BODY).replace(",", ";"),
        ("date,deaths\n" + BODY).replace(",", "   "),
        ("date,deaths\n" + BODY).replace("\n", ",\r"),
        "date,deaths\n2021-01-01,3\ndate,deaths\n2021-01-02,5\n2021-01-03,2",
        "date,deaths\n" + BODY + "Total,10\n",
        '"date","deaths"\n"1","2021-01-01",3\n"2","2021-01-02",5\n"3","2021-01-03",2\n',
        ",date,deaths\n0,2021-01-01,3\n1,2021-01-02,5\n2,2021-01-03,2\n",
        "year,month,day,deaths\n2021,1,1,3\n2021,1,2,5\n2021,1,3,2\n",
        "date,deaths\n44197,3\n44198,5\n44199,2\n",
        "date,day_name,deaths\n2021-01-01,Friday,3\n2021-01-02,Saturday,5\n2021-01-03,Sunday,2\n",
        "date,count,remark\n2021-01-01,3,\n2021-01-02,5,deaths revised\n2021-01-03,2,cases late\n",
        BODY,
    ],
)
def test_surroundings_of_a_table_do_not_matter(write, text):
    series = read(write(text))["counts"]
    assert series.dates[0] == pd.Timestamp("2021-01-01")
    assert_array_equal(series.new, [3, 5, 2])


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("", "is empty"),
        ("date,deaths\n", "no rows of data"),
        ("date,deaths\n2021-01-01,\n2021-01-02,\n", "no values in 'deaths'"),
        ("date,deaths\n2021-01-01,about 3\n" + BODY[13:], "Row 2 .*'about 3'"),
        ("date,deaths\n" + BODY + "2021-01-04,inf\n", "Row 5 .*'inf'"),
        ("date,deaths\n" + BODY + "2021-01-04,1,234\n", "Row 5 .*more fields"),
        ("date,deaths\n" + BODY * 100 + "2021-01-04,1,234,567\n", "Row 302 .*more fields"),
        ("date,deaths\n" + BODY + '"2021-01-04,1\n', "never closed"),
        ("date,deaths\n" + BODY + "2021-02-30,1\n", "Row 5 .*'2021-02-30'"),
        ("date,deaths\n" + BODY + "2021-01-", "Row 5 .*'2021-01-'"),
        ("date,deaths\n" + BODY + ",7\n" * 4, "Row 5 .*no date"),
        ("date,deaths\n0020-12-31,1\n" + BODY, "Row 2 .*year 0020"),
        ("date,deaths,x\n" + BODY.replace("\n", ",a\n") + "2021-01-04,1", "cut short"),
        ("date,deaths\n13/01/2021,1\n01/14/2021,2\n", "day first .*month first"),
        ("date,deaths\n21/01/05,1\n21/01/06,2\n21/01/07,1\n", "two-digit year"),
        ("<!DOCTYPE html><html>Not found</html>", "web page"),
        (gzip.compress(b"date,deaths\n" + BODY.encode())[:-9], "cut short"),
        (b"PAR1 and no more", "cut short"),
        (b"PK\x03\x04 and no more", "cut short"),
        (b"\xd0\xcf\x11\xe0 old", r"old \.xls"),
        (b"\x89PNG\r\n\x1a\n\x00\x00\x01\x02\xff", "not a table"),
    ],
    ids=lambda value: str(value)[-20:].encode("ascii", "ignore").decode(),
)
def test_faults_are_named(write, content, message):
    with pytest.raises(InputError, match=message):
        read(write(content))


def test_a_plausible_but_mistyped_year_is_named(clean):
    clean.loc[40, "date"] = "2012-02-10"
    with pytest.raises(InputError, match=r"Row 41 .*2012-02-10.*mistyped"):
        read(clean)


def test_missing_paths_are_named(write, tmp_path):
    write(BODY)
    with pytest.raises(InputError, match=r"Did you mean 'counts\.csv'"):
        read(tmp_path / "cuonts.csv")
    with pytest.raises(InputError, match="Did you mean 'jhu'"):
        read("jhuu")
    with pytest.raises(InputError, match="directory"):
        read(tmp_path)


@pytest.mark.parametrize(
    ("limit", "value", "content", "message"),
    [
        ("FILE_BYTES", 30, BODY.encode(), "bytes, over the limit of 30"),
        ("FILE_BYTES", 500, gzip.compress(BODY.encode() * 100), "once decompressed"),
        ("CELLS", 5, BODY.encode(), "cells, over the limit of 5"),
        ("LOCATIONS", 1, b"location,date,deaths\na,2021-01-01,1\nb,2021-01-01,2\n", "2 locations"),
        ("YEARS", 50, b"date,deaths\n1900-01-01,1\n2021-01-01,2\n", "years, over the limit of 50"),
    ],
    ids=["size", "decompressed", "cells", "locations", "years"],
)
def test_limits(write, monkeypatch, limit, value, content, message):
    monkeypatch.setattr(limits, limit, value)
    with pytest.raises(InputError, match=message):
        read(write(content))


@pytest.mark.parametrize(
    ("name", "encoding"),
    [("Zürich", "cp1252"), ("Москва", "cp1251"), ("東京都とその周辺", "cp932"), ("서울", "cp949")],
)
def test_code_pages_are_guessed_aloud(write, name, encoding):
    path = write(f"location,date,deaths\n{name},2021-01-01,3\n".encode(encoding))
    guessed, told = read_table(path), read_table(path, encoding=encoding)
    assert guessed.text("location").tolist() == told.text("location").tolist() == [name]
    assert "--encoding" in guessed.warnings[0]
    assert not told.warnings


def numbers(cells, **options):
    return parse_numbers(pd.Series(cells), where="the file", **{"whole": True, **options})


@pytest.mark.parametrize(
    ("cells", "options", "expected"),
    [
        (["1,234", "12"], {}, [1234, 12]),
        (["１，２３４", "１２"], {}, [1234, 12]),
        (["1,234.5", "12,34,567"], {}, [1234.5, 1234567]),
        (["1.234,5", "2.000"], {"separator": ";"}, [1234.5, 2000]),
        (["950", "1.234"], {"separator": ";"}, [950, 1234]),
        (["950", "1.234"], {"decimal": "."}, [950, 1.234]),
        (["0.125", "1.234"], {"separator": ";"}, [0.125, 1.234]),
        (["2.125", "3"], {}, [2.125, 3]),
        (["101,250", "99,125"], {"separator": ";", "whole": False}, [101.25, 99.125]),
        (["-.32", "−4", "１２", "3E+01", "1 234", "1’234"], {}, [-0.32, -4, 12, 30, 1234, 1234]),
        (["", ".", "NA", "n/a", "<5", "0"], {}, [np.nan] * 5 + [0]),
    ],
)
def test_numbers(cells, options, expected):
    assert_array_equal(numbers(cells, **options), expected)


@pytest.mark.parametrize(
    ("cells", "message"),
    [
        (["1.234", "2.345"], "--decimal"),
        (["1.5", "2,5"], "decimal mark"),
        (["1 2"], "not a number"),
        (["5²"], "not a number"),
    ],
)
def test_doubtful_numbers_are_refused(cells, message):
    with pytest.raises(InputError, match=message):
        numbers(cells, separator=";")


def test_typed_decimals_are_never_thousands():
    assert_array_equal(read_table(pd.DataFrame({"x": [950, 1.234]})).numbers("x", whole=True), [950, 1.234])


@pytest.mark.parametrize(
    "text",
    [
        "2021-03-14 23:30:00-05:00", "14.3.2021", "3/14/21", "14 März 2021", "14 de marzo de 2021",
        "14mar2021", "March 14th, 2021", "2021年3月14日", "2021-W10", "737863", "1615680000",
        "1615680000000", "20210314.0",
    ],
)  # fmt: skip
def test_date_spellings(text):
    assert parse_dates(pd.Series([text]), where="the file")[0] == pd.Timestamp("2021-03-14")


def test_date_options():
    assert parse_date(np.datetime64("2021-03-14T05"), "end") == pd.Timestamp("2021-03-14")
    for text in ("01/02/2021", "0021-01-01", "2021-03", "soon"):
        with pytest.raises(InputError, match="YYYY-MM-DD"):
            parse_date(text, "end")
    with pytest.raises(InputError, match="Give --monthfirst"):
        parse_dates(pd.Series(["01/14/2021"]), where="the file", dayfirst=True)
    assert parse_dates(pd.Series(["0020/03/14", ""]), where="the file", lenient=True).isna().all()
