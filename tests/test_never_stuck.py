"""Inputs and computers that must not hang a run, crash it, or pass a check that it then fails."""

import importlib
import sys
from xml.etree import ElementTree

import numba.core.caching
import openpyxl
import pandas as pd
import pytest

import schoolloc_gis
from schoolloc_gis import InputError, SchoollocError
from schoolloc_gis.outputs.language import Language
from schoolloc_gis.outputs.qgis.elements import node
from schoolloc_gis.outputs.sheets import write_workbook
from schoolloc_gis.outputs.wording import headline
from schoolloc_gis.study.site_options import list_options
from tests.support import FAULTS, lines, loaded, planning_study, points

LOOP = "from schoolloc_gis.compiled import kernel\n@kernel\ndef double(x):\n    return 2 * x\n"
WALK = {"walk": {}}


@pytest.mark.parametrize(
    ("fault", "complaint"),
    [
        ("capacity_999999", r"A \(999999\)"),
        ("capacity_1e9", r"A \(1000000000\)"),
        ("scenario_named_con", "'con.1' cannot name a file"),
    ],
)
def test_refused_at_once(fault, complaint):
    with pytest.raises(InputError, match=complaint):
        loaded(FAULTS / fault)


def test_a_huge_school_is_named_and_has_few_sizes():
    layers = {"zones": points({"z": (0, 0)}, students=5)}
    study, warnings = loaded({}, schools=points({"A": (0, 0)}, capacity=50_000), **layers)
    seats = list_options(study).seats[0]
    assert "A (50000)" in warnings
    assert len(seats) < 115
    assert 0 < seats[1] < 60


@pytest.fixture
def new_loop(tmp_path, monkeypatch):
    """Gives a loop as a new process would find it, with a cache of its own."""
    monkeypatch.setenv("NUMBA_CACHE_DIR", str(tmp_path / "cache"))
    (tmp_path / "loop.py").write_text(LOOP, encoding="utf-8")
    monkeypatch.syspath_prepend(tmp_path)

    def load():
        return importlib.reload(importlib.import_module("loop")).double

    yield load
    del sys.modules["loop"]


@pytest.mark.parametrize("suffix", ["nbi", "nbc"])
def test_a_damaged_cache_is_written_again(suffix, new_loop, tmp_path):
    new_loop()(1)
    (damaged,) = (tmp_path / "cache").rglob(f"*.{suffix}")
    damaged.write_bytes(b"")
    assert new_loop()(2) == 4
    later = new_loop()
    assert later(3) == 6
    assert later.stats.cache_hits


@pytest.mark.parametrize(
    "step", ["_CacheLocator.ensure_cache_path", "IndexDataCacheFile._open_for_write"]
)
def test_loops_run_where_no_cache_can_be_written(step, new_loop, monkeypatch):
    def refuse(*_):
        raise OSError(28, "No space left on device")

    owner, method = step.split(".")
    monkeypatch.setattr(getattr(numba.core.caching, owner), method, refuse)
    assert new_loop()(2) == 4


def test_control_characters_leave_names_and_xml_well_formed(tmp_path):
    odd = "Ash\x0bHill\uffffSchool"
    schools = points({"A": (0, 0)}, name=[odd], capacity=90)
    study, _ = loaded({}, zones=points({"z": (0, 50)}, students=40), schools=schools)
    assert study.sites.names == ["Ash Hill School"]
    element = ElementTree.fromstring(ElementTree.tostring(node("layer", text=odd, name=odd)))
    assert element.text == element.get("name") == "Ash Hill School"
    write_workbook({"schools": pd.DataFrame({odd: [odd]})}, tmp_path / "t.xlsx")
    assert openpyxl.load_workbook(tmp_path / "t.xlsx").active["A2"].value == "Ash Hill School"


@pytest.mark.parametrize(
    ("settings", "complaint"),
    [
        ({"scenarios": {"s": {"goal": "access"}}}, "needs a rule that limits spending"),
        ({"scenarios": {"s": {"school_within": {"minutes": 2, "mode": "walk"}}}}, "school_within"),
        ({"scenarios": {"s": {"growth": 9}}}, "at their largest"),
        ({"scenarios": {"s": {"growth": 2, "max_investment": 0}}}, "cannot be kept together"),
        ({"scenarios": {"s": {}}, "years": {"growth": {2030: 1, 2031: 9}}}, "in 2031"),
    ],
)
def test_check_refuses_what_run_refuses(settings, complaint, tmp_path):
    zones = {"id": ["z"], "students": [90]}
    schools = {"id": ["A"], "capacity": [120]}
    study = planning_study(tmp_path, zones, schools, [("z", "A", 5)], **settings)
    (problem,) = schoolloc_gis.check(study).problems
    assert complaint in problem
    with pytest.raises(SchoollocError):
        schoolloc_gis.run(study, report=False)


@pytest.mark.parametrize(
    ("method", "count", "more", "complaint"),
    [
        ("exact", 25, {}, "too many to enumerate"),
        ("exact", 6, {"years": {"growth": {2030: 1, 2039: 0.9}}}, "Over its years"),
        (
            "paper",
            2,
            {
                "levels": {
                    "lower": {"grades": 4, "share": 0.5},
                    "upper": {"grades": 4, "share": 0.5},
                },
                "scenarios": {"s": {"spans": ["lower"]}},
            },
            "cannot change a school's levels",
        ),
    ],
)
def test_check_refuses_a_method_that_does_not_suit(method, count, more, complaint, tmp_path):
    ids = [f"S{number}" for number in range(count)]
    zones = {"id": ["z"], "students": [90]}
    settings = {"search": {"method": method}, "scenarios": {"s": {}}} | more
    trips = [("z", id_, 5) for id_ in ids]
    study = planning_study(tmp_path, zones, {"id": ids, "capacity": 120}, trips, **settings)
    assert complaint in schoolloc_gis.check(study).problems[0]
    with pytest.raises(InputError, match=complaint):
        schoolloc_gis.run(study, report=False)


def test_check_names_the_tolerance_that_joins_a_cut_off_zone():
    street = {"highway": "residential"}
    ends = [(-900, 1000), (1012.5, 3000), (3004, 6000)]
    layers = {
        "roads": lines(*(([(west, 0), (east, 0)], street) for west, east in ends)),
        "zones": points({"far": (0, 5), "near": (5000, 5)}, students=5),
        "schools": points({"s": (6000, 5)}, capacity=90),
    }

    def check(metres):
        study = {"modes": WALK, "travel": {"roads": {"tolerance_m": metres}}}
        return schoolloc_gis.check(study, **layers)

    assert "tolerance_m = 13 would join them: far" in " ".join(check(1).warnings)
    assert "stranded" in check(12).problems[0]
    assert check(13).problems == []


def test_the_headline_leaves_out_students_who_reach_no_school(tmp_path):
    zones = {"id": ["y", "z"], "students": [70, 20]}
    study = planning_study(tmp_path, zones, {"id": ["A"], "capacity": [120]}, [("y", "A", 5)])
    result = schoolloc_gis.evaluate(study)
    assert headline(result, "baseline", Language("en")) == "70 students attend 1 school."
