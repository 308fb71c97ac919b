import errno
import subprocess
import sys
from pathlib import Path

import pytest

import schoolloc_gis
from schoolloc_gis import InputError, OutputError
from schoolloc_gis.outputs import store
from schoolloc_gis.outputs.safe_folder import claim_folder
from tests.support import CASES, cli

STUDY = CASES / "ten_zones" / "study.toml"
KILLED_RUN = """
import os, pathlib, sys, schoolloc_gis
from schoolloc_gis.outputs import gis_files
stages = {"writing": (gis_files, "write_layer"), "moving": (pathlib.Path, "rename")}
owner, name = stages[sys.argv[1]]
original, calls = getattr(owner, name), iter(range(1, 999))
setattr(owner, name, lambda *a: os._exit(9) if next(calls) == int(sys.argv[2]) else original(*a))
schoolloc_gis.evaluate(sys.argv[3], sys.argv[4], plan={"S01": "large"}, report=False)
"""


def evaluate(out, **options):
    return schoolloc_gis.evaluate(STUDY, out, report=False, **options)


def content(folder):
    return {
        str(file.relative_to(folder)): file.read_bytes()
        for file in folder.rglob("*")
        if file.is_file() and ".schoolloc" not in file.parts
    }


@pytest.mark.parametrize(("stage", "call"), [("writing", 3), ("moving", 6), ("moving", 16)])
def test_a_run_killed_while_it_writes_leaves_the_earlier_result(tmp_path, stage, call):
    summary, before = evaluate(tmp_path).summary, content(tmp_path)
    killed = subprocess.run(
        [sys.executable, "-c", KILLED_RUN, stage, str(call), STUDY, tmp_path], check=False
    )
    assert killed.returncode == 9
    if stage == "writing":
        assert content(tmp_path) == before
    assert schoolloc_gis.read_result(tmp_path).summary == summary
    assert content(tmp_path) == before
    assert "plan" in evaluate(tmp_path, plan={}).summary["scenarios"]


def test_a_full_disk_leaves_the_earlier_result(tmp_path, monkeypatch):
    evaluate(tmp_path)
    before = content(tmp_path)

    def full(*_):
        raise OSError(errno.ENOSPC, "No space left on device")

    monkeypatch.setattr(store, "write_workbook", full)
    with pytest.raises(OutputError, match=r"No space left.*unchanged"):
        evaluate(tmp_path, plan={})
    assert content(tmp_path) == before
    assert not (tmp_path / ".schoolloc" / "new").exists()


def test_only_our_own_untouched_files_are_removed(tmp_path):
    evaluate(tmp_path, plan={})
    (tmp_path / "plans" / "mine.csv").write_text("mine")
    (tmp_path / "plans" / "baseline.csv").write_text("edited")
    done = cli("evaluate", STUDY, "--out", tmp_path, "--no-report")
    plans = {file.name: file.read_text()[:7] for file in (tmp_path / "plans").iterdir()}
    assert plans == {
        "mine.csv": "mine",
        "baseline.yours-1.csv": "edited",
        "baseline.csv": "id,type",
    }
    assert "kept as baseline.yours-1.csv" in done.stderr


def test_a_plan_read_from_the_output_folder_survives(tmp_path):
    evaluate(tmp_path, plan={"S01": "large"})
    plan = tmp_path / "plans" / "plan.csv"
    before = plan.read_bytes()
    evaluate(tmp_path, plan=plan)
    assert plan.read_bytes() == before


def test_a_strangers_file_is_never_overwritten(tmp_path):
    (tmp_path / "report.html").write_text("the minister's")
    with pytest.raises(InputError, match=r"report\.html is not a result of ours"):
        evaluate(tmp_path)
    assert content(tmp_path) == {"report.html": b"the minister's"}
    with pytest.raises(InputError, match="is an input of this study"):
        schoolloc_gis.matrix(STUDY, STUDY.with_name("travel.csv"))


def test_a_result_that_is_open_in_qgis_gets_a_message(tmp_path):
    evaluate(tmp_path)
    Path(tmp_path, "results.gpkg-wal").touch()
    with pytest.raises(OutputError, match="open in another program, such as QGIS"):
        evaluate(tmp_path)


def test_two_runs_do_not_share_a_folder(tmp_path):
    with claim_folder(tmp_path), pytest.raises(OutputError, match="Another run"):
        evaluate(tmp_path)
