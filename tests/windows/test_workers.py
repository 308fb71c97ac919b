"""A batch's worker processes, which Windows starts afresh."""

import subprocess

import pandas as pd

from tests.windows.support import COMMAND, NAME, needs_windows, variables

pytestmark = needs_windows


def test_a_worker_starts_and_its_answer_comes_back(tmp_path):
    (tmp_path / f"{NAME}.toml").write_text('[zones]\npath = "学区.csv"\n', encoding="utf-8")
    done = subprocess.run(
        [*COMMAND, "batch", "*.toml", "--out", "out", "--workers", "1"],
        cwd=tmp_path,
        capture_output=True,
        env=variables(),
        check=False,
    )
    assert done.returncode == 1, done.stderr
    table = pd.read_csv(tmp_path / "out" / "batch.csv")
    assert table["study"].tolist() == [NAME.replace(" ", "_")]
    assert "学区.csv: file not found" in table["error"][0]
