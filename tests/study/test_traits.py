"""The schools' kinds, needs and columns to compare by."""

import json

import numpy as np
import pandas as pd
import pytest

import schoolloc_gis
from schoolloc_gis.study.sites import with_points
from tests.support import cli, edit_study, prepared

SCHOOLS = {
    "id": ["d", "c", "b", "a"],
    "lon": [5.0, 5.01, 5.02, 5.03],
    "lat": 50.0,
    "enrolment": [100, 110, 120, 130],
    "district": ["east", "east", "west", "west"],
    "poor": [10, 20, 30, 40],
    "faith": ["Roman  Catholic", "roman catholic ", "Roman Catholic", ""],
    "area": ["rural", "urban", "", "Rural"],
}
SOURCE = {"path": "schools.csv", "needs": "poor", "kind": "faith", "compare_by": ["area", "extra"]}


def study(folder, extra, **settings):
    table = pd.DataFrame(SCHOOLS).assign(extra=extra)
    table.to_csv(folder / "schools.csv", index=False)
    zones = table[["id", "lon", "lat", "district"]].assign(students=table["enrolment"])
    zones.to_csv(folder / "zones.csv", index=False)
    usual = {"zones": {"path": "zones.csv"}, "schools": SOURCE}
    return edit_study(folder / "study.toml", **usual | settings)


@pytest.mark.parametrize(
    ("written", "meant", "note"),
    [
        ([0.125, 0.5, "", 1], [1, np.nan, 0.5, 0.125], "shares"),
        ([12.5, 50, "", 0.5], [0.005, np.nan, 0.5, 0.125], "percentages"),
        ([12, 50, 33, 71], [0.71, 0.33, 0.5, 0.12], "percentages"),
        (["1%", "0 %", "", "1%"], [0.01, np.nan, 0, 0.01], "percentages"),
        ([0, 1, "", 1], ["1", "", "1", "0"], "codes"),
        ([1, 2, 3, 1], ["1", "3", "2", "1"], "codes"),
    ],
)
def test_each_column_is_categories_or_shares(tmp_path, written, meant, note):
    ready = prepared(study(tmp_path, written))
    found = ready.study.sites.compare_by[:, 1].tolist()
    assert found == (meant if note == "codes" else pytest.approx(meant, nan_ok=True))
    assert f"compare_by_{note}" in [each.key for each in ready.findings.assumptions]


@pytest.mark.parametrize("bad", [250.5, -3.5, "<5"])
def test_a_number_that_is_no_share_is_refused(tmp_path, bad):
    (problem,) = schoolloc_gis.check(study(tmp_path, [12.5, 50, bad, 70])).problems
    assert all(part in problem for part in ("schools.csv", "'extra'", f"b has '{bad}'", "blank"))


def test_candidates_and_added_points_are_blank(tmp_path):
    path = study(tmp_path, [0.1, 0.2, 0.3, 0.4], candidates={"zones": True})
    sites = with_points(prepared(path).study, {"new": (5.015, 50.0)}).sites
    assert sites.kind == ["", *["Roman Catholic"] * 3, *[""] * 5]
    assert sites.needs.tolist() == [[40], [30], [20], [10], *[[0]] * 5]
    assert sites.compare_by[:, 0].tolist() == ["Rural", "", "urban", "Rural", *[""] * 5]
    shares = [0.4, 0.3, 0.2, 0.1, *[np.nan] * 5]
    assert sites.compare_by[:, 1].tolist() == pytest.approx(shares, nan_ok=True)


def test_a_calibrated_study_and_a_district_keep_the_columns(tmp_path):
    path = study(tmp_path, [0.1, 0.2, 0.3, 0.4], scenarios={"s": {"max_closures": 0}})
    schoolloc_gis.calibrate(path, out=tmp_path / "fitted", report=False)
    assert prepared(tmp_path / "fitted").study.sites.needs.ravel().tolist() == [40, 30, 20, 10]
    out = tmp_path / "out"
    done = cli("batch", path, "--split-by", "district", "--workers", 1, "--out", out)
    assert done.exit_code == 0, done.output
    (summary,) = out.rglob("east/summary.json")
    source = json.loads(summary.read_text(encoding="utf-8"))["provenance"]["settings"]["schools"]
    assert (source["kind"], source["compare_by"]) == ("faith", ["area", "extra"])
