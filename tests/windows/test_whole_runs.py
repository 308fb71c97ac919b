"""Whole commands on Windows. These compile the hot loops, or install, and so take minutes."""

import json
import shutil
import subprocess
import sys
from pathlib import Path

import psutil
import pytest

import schoolloc_gis
from schoolloc_gis import OutputError
from tests.support import CASES, edit_study, wait_until
from tests.windows.support import (
    COMMAND,
    NAME,
    held_by,
    in_console,
    needs_windows,
    variables,
)

pytestmark = needs_windows
STUDY = CASES / "ten_zones" / "study.toml"


def endless_study(folder):
    """A study whose search goes on until it is stopped."""
    study = schoolloc_gis.generate(folder, zones=45)
    return edit_study(study, objective={"goal": "paper"}, search={"effort": 1000})


def test_a_run_waits_for_excel_to_close_and_then_replaces_its_result(tmp_path):
    out = tmp_path / NAME
    schoolloc_gis.evaluate(STUDY, out)
    with held_by("Excel", out / "tables" / "tables.xlsx"):
        with pytest.raises(OutputError, match=r"tables\.xlsx is open"):
            schoolloc_gis.evaluate(STUDY, out, plan={"S01": "large"})
        assert list(schoolloc_gis.read_result(out).summary["scenarios"]) == ["baseline"]
    assert not (out / "new-result-1").exists()  # it was refused before the work
    schoolloc_gis.evaluate(STUDY, out, plan={"S01": "large"})
    assert list(schoolloc_gis.read_result(out).summary["scenarios"]) == ["baseline", "plan"]
    for name in ("summary.json", "plans/plan.csv", ".schoolloc/files.json"):
        assert b"\r" not in (out / name).read_bytes()
    assert "plans/plan.csv" in json.loads((out / ".schoolloc" / "files.json").read_bytes())


def test_ctrl_c_during_a_search_keeps_the_best_plan(tmp_path):
    arguments = ["run", endless_study(tmp_path), "--scenario", "free", "--no-report"]
    arguments += ["--out", tmp_path / "out", "--progress", "json"]
    code, screen = in_console(*COMMAND, *arguments, interrupt_at=r'searching", "done": 0\.0*[1-9]')
    assert (code, "The results so far" in " ".join(screen)) == (130, True), screen
    plan = schoolloc_gis.read_result(tmp_path / "out").summary["scenarios"]["free"]
    assert plan["search"]["stopped_by"] == "interrupt"


def test_ctrl_c_ends_a_batch_and_its_workers_without_a_traceback(tmp_path):
    endless = endless_study(tmp_path / "endless")
    (tmp_path / "broken.toml").write_text('[zones]\npath = "missing.csv"\n')
    arguments = ["batch", tmp_path / "broken.toml", endless, "--workers", 2]
    arguments += ["--out", tmp_path / "out", "--progress", "plain"]
    code, screen = in_console(*COMMAND, *arguments, interrupt_at="broken failed")
    assert (code, "Traceback" in " ".join(screen)) == (130, False), screen


def test_the_plugin_runs_a_batch_and_can_cancel_one(engine, feedback, tmp_path):
    for name in ("Ñuble", "学区"):
        shutil.copytree(STUDY.parent, tmp_path / "in" / name)
    options = ["--scenario", "coverage", "--no-report"]
    batch = ["batch", tmp_path / "in", "--out", tmp_path / "out", "--workers", 1, *options]
    assert "2 studies: 0 failed" in engine.process.run_engine(batch, feedback, Path(sys.executable))

    batch = ["batch", endless_study(tmp_path / "endless"), "--out", tmp_path / "cancelled"]
    process = engine.process.Process(
        engine.environment.engine_command(Path(sys.executable), *batch)
    )
    wait_until((tmp_path / "cancelled" / "endless").exists)
    started = psutil.Process().children(recursive=True)
    workers = [child for child in started if "spawn_main" in " ".join(child.cmdline())]
    process.stop()
    assert workers
    wait_until(lambda: not any(worker.is_running() for worker in workers))


def test_the_installer_builds_an_environment_with_pip(engine, feedback, tmp_path, monkeypatch):
    # With no packages, nothing is downloaded, and there is no engine to try out.
    (tmp_path / "requirements.txt").write_text("--no-index\npip\n")
    monkeypatch.setattr(engine.environment, "REQUIREMENTS", tmp_path / "requirements.txt")
    monkeypatch.setattr(engine.installer, "_try_out", lambda *_: None)
    monkeypatch.setattr(engine.installer, "_USUAL_FOLDERS", [sys.base_prefix])
    monkeypatch.setenv("PATH", sys.base_prefix)
    python = engine.installer.install(feedback)
    assert python == engine.environment.find_engine()
    assert any("already satisfied" in line and "学校" in line for line in feedback.told)
    check = [python, "-I", "-c", "import sys; sys.exit(sys.prefix == sys.base_prefix)"]
    subprocess.run(check, env=variables(), check=True)
