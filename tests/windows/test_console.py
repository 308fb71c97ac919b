"""What a Windows console shows, what reaches a file or a pipe, and Ctrl-C."""

import json
import subprocess
import sys

import pytest

from tests.windows.support import COMMAND, NAME, ROOT, in_console, needs_windows, variables

pytestmark = needs_windows

# The real command line, with a command that uses the console and needs nothing compiled.
SCRIPT = """
import ctypes, sys, time
from schoolloc_gis import cli
from schoolloc_gis.console import reporting
from schoolloc_gis.machine import map_in_threads

@cli.app.command()
def say(text: str):
    with reporting() as console:
        ctypes.CDLL("ucrtbase").puts(b"a library's chatter")
        console.print(text)
        console.warn([text])

@cli.app.command()
def work(steps: int):
    with reporting() as console:
        map_in_threads(time.sleep, [0.2] * steps, lambda done: console.progress("Working", done))
        console.print("Done")

cli.main()
"""


@pytest.fixture
def program(tmp_path):
    (tmp_path / "program.py").write_text(SCRIPT)
    return [sys.executable, tmp_path / "program.py"]


@pytest.mark.parametrize("code_page", [437, 1252, 932])
def test_a_console_shows_any_name_whatever_its_code_page(program, code_page):
    name = "Ñuble Школа"  # consoles differ in how many cells they give to a wide letter
    assert in_console(*program, "say", name, code_page=code_page) == [0, [name, f"Warning: {name}"]]


def test_output_that_is_sent_to_a_file_is_utf8(program, tmp_path):
    with (tmp_path / "log.txt").open("wb") as log:
        subprocess.run([*program, "say", NAME], stdout=log, stderr=log, env=variables(), check=True)
    lines = (tmp_path / "log.txt").read_text(encoding="utf-8").splitlines()
    assert lines == [NAME, f"Warning: {NAME}"]


@pytest.mark.parametrize(
    ("encoding", "shown"),
    [("cp1252", r"Ñ \u5b66"), ("cp437", r"Ñ \u5b66"), ("cp932", r"\xd1 学")],
)
def test_a_pipe_gets_the_codes_of_letters_that_its_encoding_lacks(program, encoding, shown):
    done = subprocess.run(
        [*program, "say", "Ñ 学"],
        capture_output=True,
        encoding=encoding,
        env=variables(PYTHONIOENCODING=encoding),
        check=True,
    )
    assert (done.stdout, done.stderr) == (f"{shown}\n", f"Warning: {shown}\n")


def test_an_argument_is_not_taken_for_a_pattern(tmp_path):
    (tmp_path / "study1.toml").write_text("[not valid")
    done = subprocess.run(
        [*COMMAND, "check", "study[1].toml", "--progress", "json"],
        cwd=tmp_path,
        capture_output=True,
        env=variables(),
        check=False,
    )
    assert json.loads(done.stderr)["message"].startswith("study[1].toml: file not found")


def test_the_progress_bar_leaves_nothing_on_the_screen(program):
    assert in_console(*program, "work", 10) == [0, ["Done"]]


def test_ctrl_c_ends_work_in_threads_and_start_py_waits_for_it(program):
    by_start_py = (
        f"import sys; sys.path[0] = {str(ROOT)!r}; import start; start.call(*sys.argv[1:])"
    )
    command = [sys.executable, "-c", by_start_py, *program, "work", 3000]
    code, screen = in_console(*command, interrupt_at="Working")
    assert (code, screen[-1]) == (130, "Cancelled: Nothing was written.")
    assert "Traceback" not in " ".join(screen)
