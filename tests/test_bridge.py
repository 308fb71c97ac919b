"""What the engine does for the plugin's dialogs and its what-if panel."""

import tomllib

import geopandas as gpd
import pytest

import schoolloc_gis
from schoolloc_gis import InputError
from schoolloc_gis.bridge.compose import compose_study
from schoolloc_gis.bridge.problems import list_findings
from schoolloc_gis.bridge.study_edits import apply_changes
from schoolloc_gis.bridge.what_if import WhatIf
from schoolloc_gis.outputs.fit_wording import describe_fit, describe_scores
from schoolloc_gis.outputs.language import Language
from schoolloc_gis.progress import silent
from tests.support import edit_study, points
from tests.what_if_support import saved_plan


def composed(folder, base="", limits=None, **changes):
    form = {"base": str(base), "name": "x", "students": [], "limits": limits, "changes": changes}
    return tomllib.loads(compose_study(form, folder))


def test_a_dialogs_limits_are_added_to_the_scenarios_of_its_settings(tmp_path):
    own = {
        "locked": ["a"],
        "subsidy": {"low": 1.0},
        "school_within": {"minutes": 30, "mode": "walk"},
    }
    base = edit_study(tmp_path / "study.toml", scenarios={"mine": own})
    limits = {"max_closures": 2, "school_within": {"minutes": 20}}
    assert composed(tmp_path, base, limits)["scenarios"] == {
        "mine": own | {"max_closures": 2, "school_within": {"minutes": 20, "mode": "walk"}}
    }
    assert composed(tmp_path, limits=limits)["scenarios"] == {
        "your_limits": {"safeguards": True} | limits
    }


def test_typed_numbers_get_the_care_of_a_files(tmp_path):
    def cost(text):
        types = {"one": {"capacity": "200", "operating_cost": text}}
        return composed(tmp_path, types=types)["types"]["one"]["operating_cost"]

    assert {cost(text) for text in ("1,100,000", "1.100.000", "1 100 000", "1100000,0")} == {
        1_100_000
    }
    with pytest.raises(InputError, match=r"one has '650\.000'"):
        cost("650.000")


def test_a_typed_number_is_refused_in_the_panels_language(tmp_path):
    change = ["costs", "per_school"], {"typed": "160.000"}
    with pytest.raises(InputError, match="no es un número claro"):
        apply_changes(tmp_path / "study.toml", [change], "es")


def test_the_panel_tells_a_calibrations_warnings_in_its_language(tmp_path):
    (tmp_path / "zones.csv").write_text("id,lon,lat,students\na,3,45,90\nb,3.01,45,60\n")
    (tmp_path / "schools.csv").write_text(
        "id,lon,lat,enrolment,capacity\nA,3,45,40,90\nB,3.01,45,110,80\n"
    )
    files = {name: {"path": f"{name}.csv"} for name in ("zones", "schools")}
    fit = schoolloc_gis.calibrate(edit_study(tmp_path / "study.toml", **files)).fit
    text = describe_fit(fit, Language("es"))
    assert text.startswith("Matrículas reproducidas: ")
    assert "indique su capacidad real: B." in text
    assert " the " not in text


def test_estimates_are_written_as_a_study_file_takes_them():
    estimate = {"group": "all", "key": "time", "estimate": -0.15, "std_error": 2e-5}
    assert describe_scores({"parameters": [estimate]}, Language("en")) == [
        "all: time = -0.15 (standard error 2e-05)"
    ]


def test_limits_that_edits_pass_are_eased_and_not_dropped(tmp_path):
    rules = {"max_added_minutes": 0.01, "max_loss_minutes": 0.01, "max_closures": 0}
    study = edit_study(schoolloc_gis.generate(tmp_path, zones=8), scenarios={"tight": rules})
    today = schoolloc_gis.evaluate(study).layers["baseline_schools"].query("capacity > 0")
    smallest = today.sort_values("enrolment")["id"].iloc[0]
    answer = WhatIf(study, tmp_path, silent).answer(
        "", [{"do": "size", "site": smallest, "size": "closed"}], want="locked"
    )
    result = schoolloc_gis.evaluate(
        answer["study"], plan={smallest: "closed"}, scenario="tight_around_edits"
    )
    plan, zones = result.summary["scenarios"]["plan"], result.layers["plan_zones"]
    assert len(answer["eased"]) == 3
    assert not {rule["rule"] for rule in plan["rules_broken"]} & rules.keys()
    assert 0 < plan["rules"]["max_added_minutes"] - zones["minutes_change"].max() <= 1.25


def test_the_panels_changes_keep_other_keys_and_a_refused_one_changes_nothing(tmp_path):
    study = tmp_path / "study.toml"
    study.write_text('# mine\n[travel]\nroads = "r.gpkg"\n\n[search]\nseed = 7\n', encoding="utf-8")
    changes = [
        (["travel", "roads", "tolerance_m"], {"typed": "2,5"}),
        (["scenarios", "mine", "spare_seats"], {"typed": "7%", "percent": True}),
    ]
    apply_changes(study, changes)
    text = study.read_text(encoding="utf-8")
    assert text.startswith("# mine")
    assert tomllib.loads(text) == {
        "travel": {"roads": {"path": "r.gpkg", "tolerance_m": 2.5}},
        "search": {"seed": 7},
        "scenarios": {"mine": {"spare_seats": 0.07}},
    }
    with pytest.raises(InputError, match="max_closures"):
        apply_changes(study, [(["name"], "x"), (["scenarios", "mine", "max_closures"], -1)])
    assert study.read_text(encoding="utf-8") == text


def street(folder, **settings):
    """Three zones in a row, a kilometre apart, and a school in each."""
    places = {"a": (0, 0), "b": (1000, 0), "c": (2000, 0)}
    points(places, students=[100, 0, 80], school=list("ABC")).to_file(folder / "zones.gpkg")
    schools = points({id_.upper(): at for id_, at in places.items()}, capacity=200)
    schools.assign(roll=[90, 900, 80], juniors=[90, 10, 80]).to_file(folder / "schools.gpkg")
    usual = {"zones": {"path": "zones.gpkg"}, "schools": {"path": "schools.gpkg"}}
    edit_study(folder / "study.toml", **usual)
    return edit_study(folder / "study.toml", schools={"enrolment": "juniors"}, **settings)


def test_findings_point_at_their_rows(tmp_path):
    findings = list_findings(street(tmp_path), "en", silent)["findings"]
    rows = {each["text"][:14]: each["rows"] for each in findings if each["kind"] == "warning"}
    assert rows["Zones with no "] == {"zones": [1]}
    assert rows["By the column "] == {"schools": [1]}


def test_closing_a_school_that_mostly_teaches_others_is_cautioned(tmp_path):
    session = WhatIf(street(tmp_path), tmp_path, silent)
    for site, is_cautioned in (("B", True), ("C", False)):
        answer = session.answer("", [{"do": "size", "site": site, "size": "closed"}])
        assert ("overstated: School B" in answer["html"]) == is_cautioned


@pytest.mark.parametrize(
    "edit",
    [
        {"do": "add", "site": "new", "place": [3.02, 45.155], "size": 150},
        {"do": "receive", "site": "A", "other": "C"},
        {"do": "merge", "site": "A", "other": "B"},
        {"do": "zone", "site": "B", "zone": "a"},
    ],
    ids=lambda edit: edit["do"],
)
def test_each_kind_of_edit_scores_as_its_saved_plan_does(edit, tmp_path):
    study = street(tmp_path, boundaries={"school": "school"})
    answer = WhatIf(study, tmp_path, silent).answer("", [edit])
    plan = schoolloc_gis.evaluate(study, plan=saved_plan(answer, tmp_path)).summary["scenarios"][
        "plan"
    ]
    assert answer["objective"] == pytest.approx(plan["objective"], rel=1e-6)
    assert abs(plan["objective"]) > 1e-4


def test_a_locked_zone_keeps_its_school_when_a_new_one_opens_beside_it(tmp_path):
    study = street(tmp_path, boundaries={"school": "school", "strict": True})
    points({"A": (0, 900), "B": (1000, 0), "C": (2000, 0)}, capacity=200, juniors=80).to_file(
        tmp_path / "schools.gpkg"
    )
    zone = gpd.read_file(tmp_path / "zones.gpkg").to_crs(4326).geometry[0]
    opening = {"do": "add", "site": "N", "place": [zone.x, zone.y], "size": 150}
    lock = {"do": "lock", "zones": ["a"]}
    session = WhatIf(study, tmp_path, silent)
    for edits, school in (([opening], "N"), ([lock, opening], "A"), ([opening, lock], "N")):
        answer = session.answer("", edits, view=0)
        assert gpd.read_file(answer["geopackage"], layer="plan_zoning")["school"][0] == school


def test_the_rest_of_a_plan_for_reach_keeps_sizes_and_refuses_links(tmp_path):
    study = street(tmp_path, scenarios={"near": {"goal": "reach", "max_openings": 1}})
    session = WhatIf(study, tmp_path, silent)
    answer = session.answer("", [{"do": "size", "site": "A", "step": 30}], want="locked")
    plan = schoolloc_gis.run(answer["study"]).summary["scenarios"][answer["scenario"]]
    assert plan["schools"]["A"]["capacity"] == 230
    with pytest.raises(InputError, match="can keep only new sites, closures and sizes"):
        session.answer("", [{"do": "merge", "site": "A", "other": "B"}], want="locked")


def test_a_painted_zone_finds_another_school_when_its_own_is_closed(tmp_path):
    study = street(tmp_path, boundaries={"school": "school", "strict": True})
    edits = [
        {"do": "zone", "site": "B", "zones": ["a"]},
        {"do": "size", "site": "B", "size": "closed"},
    ]
    answer = WhatIf(study, tmp_path, silent).answer("", edits, view=0)
    assert gpd.read_file(answer["geopackage"], layer="plan_zoning")["school"][0] in ("A", "C")
    plan = schoolloc_gis.evaluate(study, plan=saved_plan(answer, tmp_path)).plans["plan"]
    assert plan.objective == pytest.approx(answer["objective"])
