import shutil
import socket
import subprocess
import sys
from contextlib import ExitStack, contextmanager

import geopandas as gpd
import pandas as pd
import psutil
import pytest

import schoolloc_gis
from tests.support import CASES, HOSTILE, cli, copy_case, edit_csv, edit_study, points, wait_until

QUICK = {"scenarios": ["coverage"], "report": False}


def studies(folder, count):
    for number in range(count):
        copy_case("ten_zones", folder / f"d{number}", objective={"cost": 0.3 + 0.05 * number})
    return folder


def finished(out):
    return {path.parent.name: path.stat().st_mtime_ns for path in out.glob("*/summary.json")}


def test_a_failing_study_stops_no_other_and_a_rerun_does_only_what_changed(tmp_path):
    folder, out = studies(tmp_path / "in", 4), tmp_path / "out"
    (folder / "d1" / "zones.csv").rename(folder / "zones.csv")
    arguments = "batch", folder, "--out", out, "--scenario", "coverage", "--no-report"
    done = cli(*arguments)
    assert (done.exit_code, "d1: " in done.stderr) == (1, True)
    table = pd.read_csv(out / "batch.csv")
    assert table.groupby("study")["status"].first().to_dict() == {
        "d0": "done",
        "d1": "failed",
        "d2": "done",
        "d3": "done",
    }
    alone = schoolloc_gis.run(folder / "d2", **QUICK).summary["scenarios"]
    assert schoolloc_gis.read_result(out / "d2").summary["scenarios"] == alone
    assert table.set_index(["study", "scenario"])["objective"]["d2", "coverage"] == pytest.approx(
        alone["coverage"]["objective"]
    )
    assert len(gpd.read_file(out / "merged.gpkg", layer="schools")) == 3 * 2 * 10

    before = finished(out)
    (folder / "zones.csv").rename(folder / "d1" / "zones.csv")
    edit_csv(folder / "d0" / "zones.csv", lambda zones: zones.assign(high=9))
    (out / "d3" / "results.gpkg").unlink()
    assert cli(*arguments).exit_code == 0
    assert [name for name in before if finished(out)[name] == before[name]] == ["d2"]


ZONES = points(
    {"a": (0, 0), "b": (3000, 0), "c": (9000, 0), "d": (12_000, 0)},
    students=[50, 60, 70, 80],
    district=["Norte", "Norte", HOSTILE, HOSTILE],
)
SCHOOLS = points({"s": (0, 100), "t": (3100, 0), "u": (9000, 100), "v": (11_900, 0)}, type="small")


def test_a_national_layer_split_by_district(tmp_path):
    ZONES.to_file(tmp_path / "zones.gpkg")
    SCHOOLS.to_file(tmp_path / "schools.gpkg")
    study = edit_study(
        tmp_path / "study.toml",
        zones={"path": "zones.gpkg"},
        schools={"path": "schools.gpkg"},
        scenarios={"s": {"locked": ["s", "v"]}},
    )
    done = schoolloc_gis.batch(study, tmp_path / "out", split_by="District")
    assert not done.failed
    assert "Trips across district borders are ignored" in done.notes[0]
    schools = gpd.read_file(tmp_path / "out" / "merged.gpkg", layer="schools").query(
        "scenario == 'baseline'"
    )
    assert sorted(schools.groupby("study")["id"].sum()) == ["st", "uv"]
    assert sorted(schools.groupby("study")["enrolment"].sum()) == pytest.approx([110, 150])
    page = (tmp_path / "out" / "index.html").read_text(encoding="utf-8")
    assert ('href="Norte/report.html"' in page, "district borders" in page, "<img" in page) == (
        True,
        True,
        False,
    )
    summary = schoolloc_gis.read_result(tmp_path / "out" / "Norte").summary
    assert any("borders" in note["text"] for note in summary["warnings"])


def test_layers_under_a_template_with_a_sweep(tmp_path):
    areas = ZONES.set_geometry(ZONES.buffer(1000))
    (tmp_path / "in").mkdir()
    areas[:2].to_file(tmp_path / "in" / "west.shp")
    areas[2:].to_crs(4326).to_file(tmp_path / "in" / "east.gpkg")
    SCHOOLS.to_file(tmp_path / "schools.gpkg")
    template = edit_study(
        tmp_path / "template.toml", schools={"path": "schools.gpkg"}, scenarios={"s": {}}
    )
    done = cli(
        "batch",
        tmp_path / "in" / "*",
        "--goal",
        "paper",
        "--template",
        template,
        "--sweep",
        "scenarios.s.max_closures=0,1",
        "--out",
        tmp_path / "out",
        "--no-report",
    )
    assert done.exit_code == 0
    table = pd.read_csv(tmp_path / "out" / "batch.csv").query("scenario == 's'")
    assert table["study"].tolist() == [
        f"{name}_max_closures_{most}" for name in ("east", "west") for most in (0, 1)
    ]
    assert table["closures"].tolist() == table["scenarios.s.max_closures"].tolist() == [0, 1, 0, 1]
    assert table["open_schools"].tolist() == [2, 1, 2, 1]


def test_studies_with_the_same_name_get_folders_of_their_own(tmp_path):
    for side in "ab":
        shutil.copytree(CASES / "ten_zones", tmp_path / side / "same")
    done = schoolloc_gis.batch(str(tmp_path / "*" / "same"), tmp_path / "out", **QUICK)
    assert len(finished(tmp_path / "out")) == done.table["study"].nunique() == 2


def start_batch(folder, out):
    return psutil.Popen(
        [
            sys.executable,
            "-m",
            "schoolloc_gis",
            "batch",
            folder,
            "--out",
            out,
            "--scenario",
            "coverage",
            "--no-report",
            "--workers",
            "1",
        ]
    )


def test_a_killed_batch_loses_and_repeats_nothing_that_was_finished(tmp_path):
    folder, out = studies(tmp_path / "in", 6), tmp_path / "out"
    with start_batch(folder, out) as process:
        wait_until(lambda: len(finished(out)) >= 3)
        workers = process.children(recursive=True)
        process.kill()
    wait_until(
        lambda: (
            not any(
                worker.is_running() and worker.status() != psutil.STATUS_ZOMBIE
                for worker in workers
            )
        )
    )
    before = finished(out)
    done = schoolloc_gis.batch(folder, out, **QUICK)
    assert 3 <= len(before) < 6
    assert (done.failed, done.skipped, len(done.table)) == ({}, sorted(before), 12)
    assert before.items() < finished(out).items()


def test_a_crashed_worker_costs_one_study(tmp_path):
    folder, out = studies(tmp_path / "in", 3), tmp_path / "out"
    with start_batch(folder, out) as process:
        wait_until((out / "d1").exists)
        next(
            child
            for child in process.children(recursive=True)
            if "spawn_main" in " ".join(child.cmdline())
        ).kill()
    assert process.returncode == 1
    assert pd.read_csv(out / "batch.csv").groupby("study")[
        "status"
    ].first().value_counts().to_dict() == {"done": 2, "failed": 1}


@contextmanager
def cluster_in(folder):
    """The address, scheduler and two workers of a cluster, and a way to start more processes."""
    pytest.importorskip("distributed", reason="needs the cluster extra")
    with socket.create_server(("127.0.0.1", 0)) as probe:
        port = probe.getsockname()[1]
    address = f"tcp://127.0.0.1:{port}"
    shared = ["--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"]
    with ExitStack() as cleanup:

        def start(*arguments):
            process = cleanup.enter_context(
                subprocess.Popen([sys.executable, "-m", *map(str, arguments)], cwd=folder)
            )
            cleanup.callback(process.kill)
            return process

        scheduler = start("distributed.cli.dask_scheduler", "--port", port, *shared)
        workers = [
            start("distributed.cli.dask_worker", address, "--nthreads", 1, "--no-nanny", *shared)
            for _ in range(2)
        ]
        yield address, scheduler, workers, start


def test_a_lost_scheduler_is_named_and_what_was_finished_is_merged(tmp_path):
    folder, out = studies(tmp_path / "in", 6), tmp_path / "out"
    with cluster_in(tmp_path) as (address, scheduler, workers, start):
        options = "--scenario", "coverage", "--no-report", "--scheduler", address
        batch = start("schoolloc_gis", "batch", folder, "--out", out, *options)
        wait_until(lambda: len(finished(out)) >= 2 or batch.poll() is not None)
        for process in (scheduler, *workers):
            process.kill()
        assert batch.wait(100) == 1
    text = (out / "batch.csv").read_text(encoding="utf-8-sig")
    assert f"The scheduler at {address} was lost" in text
    table = pd.read_csv(out / "batch.csv")
    assert table[table["status"] == "done"]["study"].nunique() == len(finished(out))
    assert (out / "merged.gpkg").exists()


def test_a_cluster_that_loses_a_worker_gives_the_local_results(tmp_path):
    folder = studies(tmp_path / "in", 6)
    with cluster_in(tmp_path) as (address, _, workers, start):
        options = ["--scenario", "coverage", "--no-report", "--draws", 2, "--scheduler", address]
        batch = start("schoolloc_gis", "batch", folder, "--out", "cluster", *options)
        wait_until(lambda: finished(tmp_path / "cluster") or batch.poll() is not None)
        workers[0].kill()
        assert len(finished(tmp_path / "cluster")) < 5
        assert batch.wait(200) == 0
        draws = start("schoolloc_gis", "run", folder / "d0", "--out", "draws", *options)
        assert draws.wait(200) == 0
    schoolloc_gis.batch(folder, tmp_path / "local", draws=2, **QUICK)
    for name in ["batch.csv", *(f"d{number}/summary.json" for number in range(6))]:
        assert (tmp_path / "cluster" / name).read_bytes() == (
            tmp_path / "local" / name
        ).read_bytes()
    on_cluster, here = (
        schoolloc_gis.read_result(tmp_path / name).summary["scenarios"]
        for name in ("draws", "local/d0")
    )
    assert on_cluster == here
    assert here["coverage"]["robustness"]["draws"] == 2
