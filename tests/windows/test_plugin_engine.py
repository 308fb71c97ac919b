"""How the plugin finds, starts and stops its engine. QGIS itself is not needed."""

import shutil
import sys
from pathlib import Path

import pytest

from tests.windows.support import NAME, needs_windows

pytestmark = needs_windows
PYTHON = Path(sys.executable)


def test_the_launcher_runs_the_bundled_engine_and_its_words_arrive_whole(
    engine, feedback, tmp_path
):
    with pytest.raises(RuntimeError, match=f"{NAME}.toml: file not found"):
        engine.process.run_engine(["check", tmp_path / f"{NAME}.toml"], feedback, PYTHON)
    engine.process.run_engine(["bridge", "sample", "rural", tmp_path / NAME], feedback, PYTHON)
    assert (tmp_path / NAME / "study.toml").exists()


def test_a_stopped_engine_has_let_go_of_its_files(engine, tmp_path):
    # In a virtual environment, python.exe only starts the real Python, which ends a little later.
    folder = tmp_path / "scratch"
    folder.mkdir()
    hold = "import sys, time; file = open(sys.argv[1], 'w'); print('ready'); time.sleep(600)"
    process = engine.process.Process([str(PYTHON), "-u", "-c", hold, str(folder / "plan.gpkg")])
    assert process.next_line(120) == "ready"
    process.stop()
    shutil.rmtree(folder)


def test_a_silent_engine_can_be_cancelled(engine, feedback):
    process = engine.process.Process([str(PYTHON), "-c", "import time; time.sleep(600)"])
    feedback.is_cancelled = True
    with pytest.raises(engine.process.Cancelled):
        list(process.follow(feedback))
    assert process.exit_code() != 0


def test_requests_reach_an_engine_that_waits_for_them(engine):
    process = engine.process.Process([str(PYTHON), "-X", "utf8", "-u", "-c", "print(input())"])
    process.send(NAME)
    assert process.next_line(120) == NAME
    process.stop()


def test_python_is_found_though_qgis_takes_it_off_the_path(engine, tmp_path, monkeypatch):
    store = tmp_path / "local" / "Microsoft" / "WindowsApps" / "python.exe"
    own = tmp_path / "local" / "Programs" / "Python" / "Python312" / "python.exe"
    shared = tmp_path / "programs" / "Python311" / "python.exe"
    of_qgis = tmp_path / "QGIS" / "apps" / "Python39" / "python.exe"
    for path in (store, own, shared, of_qgis):
        path.parent.mkdir(parents=True)
        path.touch()
    monkeypatch.setenv("PATH", str(store.parent))
    monkeypatch.setenv("LOCALAPPDATA", str(tmp_path / "local"))
    monkeypatch.setenv("PROGRAMFILES", str(tmp_path / "programs"))
    monkeypatch.setattr(engine.installer, "_USUAL_FOLDERS", [str(tmp_path / "nowhere")])
    monkeypatch.setattr(sys, "prefix", str(of_qgis.parent))
    monkeypatch.setattr(sys, "executable", str(tmp_path / "QGIS" / "bin" / "qgis-bin.exe"))
    assert list(map(Path, engine.installer._local_pythons())) == [own, shared, of_qgis]
