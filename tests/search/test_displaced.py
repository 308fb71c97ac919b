import math

import pandas as pd
import pytest

import schoolloc_gis
from tests.support import points

PLACES = {"gone": (0, 0), "near": (500, 0), "sister": (0, 2_000), "far": (-3_000, 0)}
ROLLS = {"gone": 120, "near": 40, "sister": 60, "far": 80}
ZONES = points({"town": (-200, 300)}, students=[300])


def schools(**columns):
    return points(PLACES, enrolment=list(ROLLS.values()), **columns)


def enrolments(study, layer, plan=None, zones=ZONES):
    result = schoolloc_gis.evaluate(
        study, plan=plan or {"gone": "closed"}, zones=zones, schools=layer
    )
    summary = result.summary["scenarios"]["plan"]
    return {id_: each["enrolment"] for id_, each in summary["schools"].items()}, result


def by_hand(appeal):
    weights = {id_: ROLLS[id_] * math.exp(value) for id_, value in appeal.items()}
    total = sum(weights.values())
    return {id_: ROLLS[id_] + 120 * weight / total for id_, weight in weights.items()} | {"gone": 0}


def test_the_displaced_favour_schools_near_theirs_and_under_its_board():
    roomy = schools(capacity=[500] * 4, board=["a", "b", "A", None])
    students, leaning = enrolments({}, roomy)
    assert students == pytest.approx(
        by_hand({"near": -0.15, "sister": 1 - 0.6, "far": -0.9}), abs=0.05
    )
    assert enrolments({"schools": {"board": ""}}, roomy)[0] == pytest.approx(
        by_hand({"near": -0.15, "sister": -0.6, "far": -0.9}), abs=0.05
    )
    students, plain = enrolments({"choice": {"displaced_lean": 0}}, roomy)
    assert students == pytest.approx(by_hand({"near": 0, "sister": 0, "far": 0}), abs=0.05)
    loss = [each.summary["scenarios"]["plan"]["cost_by_choice"] for each in (leaning, plain)]
    assert loss[0] > loss[1] > 0


def test_only_fitted_studies_lean_and_calibration_keeps_that():
    def lean(study):
        result = enrolments(study, schools())[1]
        return result.summary["provenance"]["settings"]["choice"]["displaced_lean"]

    stated = {"groups": {"all": {"time": -0.1}}}
    assert lean(stated) == lean({"objective": {"goal": "paper"}}) == 0
    assert lean(schoolloc_gis.calibrate({}, zones=ZONES, schools=schools()).study) == 1
    assert lean(schoolloc_gis.calibrate(stated, zones=ZONES, schools=schools()).study) == 0


def test_assumed_seats_let_every_follower_in_and_the_need_is_told(tmp_path):
    plan = tmp_path / "plan.csv"
    plan.write_text("id,receiving,receiving_share\ngone,near,1\n", encoding="utf-8")
    students, result = enrolments({}, schools(), plan)
    # It is taken to have 60 seats.
    assert students["near"] > 160
    texts = " ".join(note["text"] for note in result.summary["warnings"])
    assert f"near ({students['near']:.0f})" in texts
    assert "no room" not in texts


def test_the_school_that_is_handed_a_closed_schools_zone_receives_its_students(tmp_path):
    def far_after(*rows):
        pd.DataFrame(rows).to_csv(tmp_path / "plan.csv", index=False)
        study = {"boundaries": {"school": "school", "pull": 0}}
        layer = schools(capacity=[500] * 4)
        return enrolments(study, layer, tmp_path / "plan.csv", ZONES.assign(school="gone"))[0][
            "far"
        ]

    closed = {"id": "gone", "type": "closed"}
    handed = {"id": "far", "takes_zones": "town"}
    assert far_after(closed, handed) == pytest.approx(far_after(closed | {"receiving": "far"}))
    only_proposed = closed | {"receiving": "far", "receiving_share": 0}
    assert far_after(only_proposed, handed) == pytest.approx(far_after(closed))
