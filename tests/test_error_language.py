"""Each command that the plugin starts gives its errors in the language of SCHOOLLOC_LANGUAGE."""

import json

import pytest

from tests.support import cli


@pytest.mark.parametrize(
    "command",
    [
        "check {study} --progress json",
        "run {study} --out {out} --progress json",
        "evaluate {study} --out {out} --progress json",
        "calibrate {study} --out {out} --progress json",
        "forecast {study} --years 2 --out {out} --progress json",
        "bridge what-if {study} {out}",
    ],
)
def test_a_missing_file_is_reported_in_french(command, tmp_path, monkeypatch):
    monkeypatch.setenv("SCHOOLLOC_LANGUAGE", "fr")
    paths = {"study": tmp_path / "missing.toml", "out": tmp_path / "out"}
    done = cli(*(word.format(**paths) for word in command.split()))
    event = json.loads(done.stderr.splitlines()[-1])
    assert (done.exit_code, event["event"]) == (2, "error")
    assert "missing.toml\xa0: fichier introuvable. Corrigez l" in event["message"]
