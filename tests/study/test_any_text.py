"""Whatever a file holds, the parsers give an answer or a message. FUZZ=100 tries far longer."""

import csv
import io
import os
from contextlib import suppress

import numpy as np
import pandas as pd
from hypothesis import HealthCheck, example, given, settings
from hypothesis import strategies as st

from schoolloc_gis import InputError
from schoolloc_gis.findings import Findings
from schoolloc_gis.forecasting.history import read_history
from schoolloc_gis.study.readers.given import parse_given
from schoolloc_gis.study.readers.layout import frame_of
from schoolloc_gis.study.readers.numbers import parse_angle
from schoolloc_gis.study.readers.spans import read_span
from schoolloc_gis.study.readers.spreadsheets import parse_csv
from schoolloc_gis.study.readers.table import Table
from schoolloc_gis.study.readers.text import decode
from schoolloc_gis.study.readers.years import parse_years
from tests.support import CASES, prepared

_ROUNDS = int(os.environ.get("FUZZ", "1"))
fuzzing = settings(
    max_examples=10 * _ROUNDS,
    derandomize=_ROUNDS == 1,
    deadline=None,
    database=None,
    suppress_health_check=list(HealthCheck),
)


def pieced(*pieces, most=6):
    return st.lists(st.sampled_from(pieces) | st.characters(codec="utf-8"), max_size=most).map(
        "".join
    )


NAMES = ["id", "year", "k", "g1", "g2", "1", "2", "K_Full", "k5", "Total", "grade", "students"]
NAMES += ["name", "2021", "2022", "g1 2021", "g1 2022", "sex", "age", "age_6", "code", "", "b1"]
CELLS = ["", "0", "7", "30", "1,020", "1.020", "2,5", "-1", "1e400", "<5", "†", "2021", "2022"]
CELLS += ["2021-22", "a", "b", "K", "01", "Total", "Male", "All", "School", "State", "Note: x", "²"]
SHEETS = st.lists(st.lists(st.sampled_from(NAMES + CELLS), max_size=5), max_size=6)


def table_of(content):
    findings = Findings()
    rows, _ = parse_csv(decode(content, "t.csv", findings), "t.csv")
    return Table(frame_of(rows, "t.csv", findings), "t.csv", "the history")


def as_csv(rows, separator=","):
    text = io.StringIO()
    csv.writer(text, delimiter=separator).writerows(rows)
    return text.getvalue().encode()


@fuzzing
@given(
    st.binary(max_size=30)
    | pieced(*',,;\t""\n\n\r=', "sep=", "a", "1", "id", "#a", most=20).map(str.encode)
    | SHEETS.map(as_csv)
)
def test_any_file_is_read_or_refused(content):
    with suppress(InputError):
        table = table_of(content)
        assert table.frame.index.is_unique
        for column in filter(lambda name: table.find([name]), table.columns):
            assert len(table.parse(column, ".,")) == len(table)


@fuzzing
@given(
    st.lists(
        st.tuples(pieced("a", "St. ", " ", "x y", "Notes", *',;".'), st.integers(0, 99)), min_size=1
    ),
    st.sampled_from(",;\t"),
)
def test_no_row_with_an_id_and_a_count_is_lost(rows, separator):
    cells = [(f"z{n}", name.replace("\0", ""), count) for n, (name, count) in enumerate(rows)]
    table = table_of(as_csv([("id", "name", "students"), *cells], separator))
    assert table.numbers("students").tolist() == [count for _, count in rows]


@fuzzing
@given(st.data())
def test_any_history_is_read_or_refused(data):
    names = data.draw(st.lists(st.sampled_from(NAMES), max_size=5, unique=True))
    names = list(dict.fromkeys(data.draw(st.sampled_from([["id"], ["id", "year"]])) + names))
    usual = {"id": ["a", "b", "c"], "year": ["2021", "2022"], "grade": ["K", "1", "2"]}
    cells = [st.sampled_from(usual.get(name, ["0", "7", "30"]) * 20 + CELLS) for name in names]
    rows = data.draw(st.lists(st.tuples(*cells), max_size=5))
    ages = data.draw(st.sampled_from([None, None, None, "6-6"]))
    with suppress(InputError):
        history = read_history(table_of(as_csv([names, *rows])), (), ages, None, Findings())
        assert np.isfinite(history.counts).all()
        assert history.counts.min() >= 0
        assert history.counts.shape[1:] == (len(set(history.ids) - {""}), len(history.names))


def test_any_text_is_a_span_or_none():
    levels = prepared(CASES / "levels_six").study.levels

    @fuzzing
    @given(pieced(*"K-;,/ 1279°²", "PK", " a ", "medio", "IV", "lower", "upper"))
    @example("9" * 5000)
    def check(text):
        read = read_span(text, levels)
        assert read is None or 0 <= read.span < 2 ** len(levels.names)

    check()


@fuzzing
@given(pieced(*"0129-/.,°'\" NS²", "20", "2021", "SY", "FY", most=8))
def test_any_text_is_a_year_an_angle_or_neither(text):
    (year,) = parse_years(pd.Series([text], dtype=object))
    assert np.isnan(year) or 1899 <= year < 2200
    assert not np.isinf(parse_angle(text))


@fuzzing
@given(pieced(*"||==:;,<>!1a", "filter=", "replace=", "header_row=", "decimal=", "nan", most=9))
def test_any_options_are_read_or_refused(text):
    with suppress(InputError):
        assert parse_given(f"t.csv|{text}", "--flows", ["id"]).source.path == "t.csv"
