"""Replacing results that other programs have open, which Windows forbids."""

import shutil
import sqlite3
import stat
import time
from contextlib import ExitStack, closing

import pytest

import schoolloc_gis
from schoolloc_gis import InputError, OutputError
from schoolloc_gis.findings import Findings
from schoolloc_gis.outputs.safe_folder import claim_folder, is_complete, replacing_file
from schoolloc_gis.outputs.store import MAIN_FILES
from schoolloc_gis.study.readers.files import Files
from schoolloc_gis.study.settings.sources import TableSource
from tests.windows.support import NAME, ROOT, held_by, needs_windows

pytestmark = needs_windows
FILES = ("summary.json", "results.gpkg", "tables/tables.xlsx", "plans/free.csv")
HOLDERS = [
    ("Excel", "tables/tables.xlsx"),
    ("QGIS", "results.gpkg"),
    ("a backup", "plans/free.csv"),
]


def publish(out, text, names=FILES):
    with claim_folder(out) as folder, folder.replacing() as draft:
        for name in names:
            (draft / name).parent.mkdir(exist_ok=True)
            (draft / name).write_text(text)


def texts(out):
    return {(out / name).read_text() for name in FILES}


@pytest.mark.parametrize(("program", "name"), HOLDERS)
def test_an_open_result_is_named_before_any_work(tmp_path, program, name):
    publish(tmp_path, "old")
    with held_by(program, tmp_path / name), claim_folder(tmp_path) as folder:
        with pytest.raises(OutputError, match="is open in another program") as refusal:
            folder.check_free(MAIN_FILES)
        assert str(tmp_path / name) in str(refusal.value)
        folder.check_free(["backtest.json"])  # which replaces none of these files


@pytest.mark.parametrize(("program", "name"), HOLDERS)
def test_a_result_that_is_opened_during_a_run_costs_neither_run(tmp_path, program, name):
    publish(tmp_path, "old")
    with held_by(program, tmp_path / name), pytest.raises(OutputError, match="new-result-1"):
        publish(tmp_path, "new")
    assert texts(tmp_path) == {"old"}
    assert texts(tmp_path / "new-result-1") == {"new"}
    assert is_complete(tmp_path / "new-result-1")
    publish(tmp_path, "newer")
    assert texts(tmp_path) == {"newer"}


def test_a_brief_hold_as_by_a_virus_scanner_is_waited_out(tmp_path, monkeypatch):
    publish(tmp_path, "old")
    with ExitStack() as scanner:
        scanner.enter_context(held_by("QGIS", tmp_path / "summary.json"))
        monkeypatch.setattr(time, "sleep", lambda _: scanner.close())
        publish(tmp_path, "new")
    assert texts(tmp_path) == {"new"}


def test_a_read_only_result_can_be_replaced_again_and_again(tmp_path):
    for text in ("first", "second", "third"):
        publish(tmp_path, text)
        (tmp_path / "summary.json").chmod(stat.S_IREAD)
    assert texts(tmp_path) == {"third"}
    assert not (tmp_path / ".schoolloc" / "old").exists()


def test_a_single_file_that_excel_has_open_is_named_and_kept(tmp_path):
    path = tmp_path / "travel.csv"
    path.write_text("old")
    refusal = pytest.raises(OutputError, match=r"travel\.csv is open in another program")
    with held_by("Excel", path), refusal, replacing_file(path) as draft:
        draft.write_text("new")
    assert [(file.name, file.read_text()) for file in tmp_path.iterdir()] == [("travel.csv", "old")]


def test_an_input_is_read_while_excel_has_it_and_a_locked_one_is_named(tmp_path):
    (tmp_path / "zones.csv").write_text("id,students\na,12\n")
    source = TableSource(path="zones.csv")
    with held_by("Excel", tmp_path / "zones.csv"):
        assert Files(tmp_path, Findings()).open(source, "[zones]").text("id").tolist() == ["a"]
    with held_by("a backup", tmp_path / "zones.csv"), pytest.raises(InputError, match="locked"):
        Files(tmp_path, Findings()).open(source, "[zones]")


def test_a_result_is_drawn_while_sqlite_has_it_open_and_we_leave_nothing_open(tmp_path):
    folder = shutil.copytree(max((ROOT / "tests" / "stored").iterdir()), tmp_path / NAME)
    with closing(sqlite3.connect(folder / "results.gpkg")) as qgis:
        assert qgis.execute("select count(*) from baseline_schools").fetchone()[0]
        schoolloc_gis.report(folder, formats=["shp"])
    assert (folder / "shp" / "baseline_schools.shp").exists()
    assert b"\r" not in (folder / "report.html").read_bytes()
    shutil.rmtree(folder)  # which Windows refuses if any file is open
