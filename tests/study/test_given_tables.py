"""Tables that a command is given take options after their names, as the messages advise."""

import re
import shutil
from pathlib import Path

import pandas as pd
import pytest

import schoolloc_gis
from schoolloc_gis import InputError
from schoolloc_gis.findings import Findings
from schoolloc_gis.pipeline.proposals import read_proposals
from schoolloc_gis.study.observed import read_later_rolls, read_observed
from schoolloc_gis.study.readers.files import Files
from schoolloc_gis.study.readers.given import open_given
from tests.support import FAULTS, cli, prepared

FOLDER = FAULTS / "advice_without_option"


@pytest.fixture(scope="module")
def ready():
    return prepared(FOLDER)


def advice(call):
    """The file and options that an error offers."""
    with pytest.raises(InputError) as refusal:
        call()
    return re.search(r'"(\w+\.\w+\|.*?)"', str(refusal.value))[1]


def test_a_sheet_is_named_as_advised(tmp_path):
    written = advice(lambda: schoolloc_gis.forecast(FOLDER / "rolls.xlsx"))
    done = cli("forecast", FOLDER / written.replace("NAME", "Rolls"), "--out", tmp_path)
    assert done.exit_code == 0
    assert pd.read_csv(tmp_path / "forecast.csv")["students"][0] == 60


def test_flows_are_mended_as_advised_and_those_from_outside_left_out(ready):
    files = Files(FOLDER, Findings())
    written = advice(lambda: read_observed(FOLDER / "flows.csv", ready.study, files))
    flows = read_observed(FOLDER / written.replace(":0", ":2"), ready.study, files)
    assert flows.students.tolist() == [97, 2, 90, 10]
    assert re.search("12 students are left out.*: far", str(files.findings.warnings[0]))


@pytest.mark.parametrize("zones", [["0a", "b", "b"], ["x", "y", "b"]])
def test_mistaken_zones_are_not_taken_for_outsiders(zones, ready):
    flows = pd.DataFrame({"zone": zones, "site": "A", "students": 10})
    with pytest.raises(InputError, match="no zone has the id"):
        read_observed(flows, ready.study, Files(FOLDER, Findings()))


def test_a_frame_is_not_offered_options(ready):
    flows = pd.DataFrame({"zone": ["a"], "site": "A", "students": "<5"})
    with pytest.raises(InputError, match=r"has '<5'\. Correct the file\.$"):
        read_observed(flows, ready.study, Files(FOLDER, Findings()))


def test_rolls_with_every_option(ready, tmp_path):
    rows = ["Spis;;;", "Szkoła;id;Rok;Ilość", "A;1;2023;5", "A;2;2024;1.200", "B;3;2024;b/d"]
    (tmp_path / "r.csv").write_text("\n".join(rows), encoding="cp1250")
    options = "encoding=cp1250|header_row=2|decimal=,|filter=Rok=2024|replace=b/d:7"
    written = tmp_path / f"r.csv|{options}|id=Szkoła|enrolment=ilość"
    assert read_later_rolls(written, ready.study, Files(FOLDER, Findings())).tolist() == [1200, 7]


def test_a_plan_takes_options_and_keeps_its_name(ready, tmp_path):
    (tmp_path / "cuts.csv").write_text("draft,Nr,Room\n1,A,150\n2,B,120\n", encoding="utf-8")
    written = tmp_path / "cuts.csv|filter=draft=2|id=Nr|capacity=Room"
    (proposal,) = read_proposals([written], ready)
    assert proposal.title == "cuts"
    assert {site: size.seats for site, size in proposal.plan.sizes.items()} == {1: 120}


def test_births_take_options(tmp_path):
    rows = ["area,when,born", "x,2018,50", "y,2018,1", "x,2019,50", "y,2019,900"]
    (tmp_path / "b.csv").write_text("\n".join(rows), encoding="utf-8")
    births = f"{tmp_path / 'b.csv'}|year=when|births=born|filter=area!=y"
    found = schoolloc_gis.forecast(f"{FOLDER / 'rolls.xlsx'}|Rolls", births=births, years=1)
    assert found.table["students"].tolist() == [60]
    assert not any("births" in warning for warning in found.summary["warnings"])


@pytest.mark.parametrize(
    ("option", "rows"),
    [
        ("filter=zone=a;far", 3),
        ("filter=zone!=a|filter=zone!=b", 1),
        ("filter=zone=b|filter=students>=10|filter=students<=50", 1),
    ],
)
def test_filters(option, rows):
    files = Files(Path(), Findings())
    assert len(open_given(FOLDER / f"flows.csv|{option}", "--flows", files, ())) == rows


@pytest.mark.parametrize(
    ("option", "message"),
    [
        ("decimel=,", "no option 'decimel'. Did you mean 'decimal'"),
        ("decimal=comma", r"as in decimal=\. or"),
        ("replace=<5", "as in replace=<5:2"),
        ("replace=<5:-1", "as in replace=<5:2"),
        ("filter=zone", "as in filter="),
        ("header_row=top", "as in header_row=4"),
        ("zone=home", "no column 'home'"),
    ],
)
def test_a_bad_option_is_explained(option, message):
    with pytest.raises(InputError, match=message):
        open_given(FOLDER / f"flows.csv|{option}", "--flows", Files(Path(), Findings()), ["zone"])


def test_init_writes_the_options_into_the_study(tmp_path):
    shutil.copy(FOLDER / "schools.csv", tmp_path)
    rows = ["id;E;N;students", "a;10;50;1.200", "b;10,02;50;*", "c;10,01;50;9"]
    (tmp_path / "z.csv").write_text("\n".join(rows), encoding="utf-8")
    zones = f"{tmp_path / 'z.csv'}|x=E|y=N|crs=EPSG:4326|decimal=,|replace=*:3|filter=id!=c"
    study = schoolloc_gis.init(tmp_path, zones=zones, schools=tmp_path / "schools.csv")
    assert prepared(study).study.zones.students.sum() == 1203
