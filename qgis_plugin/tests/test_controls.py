"""What the panel offers, and how its messages name its controls."""

# Fixtures are imported, and then named as arguments.
# ruff: noqa: F401, F811

from pathlib import Path

import pytest
from qgis.core import QgsVectorLayer, QgsVectorLayerJoinInfo
from test_keeping import ZONES, added, choose, documents, panel, saved, scratch, zones


def shown_labels(page):
    return [each.label for each in page.controls if each.widget.isVisibleTo(page)]


@pytest.mark.parametrize(
    ("shape", "name", "role"),
    [
        ("Point", "Extracted schools", "schools"),
        ("Point", "Schools of Arizona", "schools"),
        ("Point", "Schools in census tracts", "schools"),
        ("Polygon", "School zones", "zones"),
        ("Polygon", "tl_2020_37_tract", "zones"),
        ("Polygon", "CensusBlocks", "zones"),
        ("Polygon", "Extracted (attribute)", None),
        ("LineString", "Railroads", None),
        ("LineString", "gis_osm_roads_free_1", "roads"),
    ],
)
def test_a_role_is_guessed_from_whole_words(application, shape, name, role):
    from schoolloc_qgis.gui.layer_choice import likely_role

    assert likely_role(QgsVectorLayer(shape, name, "memory")) == role


def test_joins_and_renames_refresh_the_lists(panel, zones, project):
    students = panel.control("students")
    zones.setName("Blocks")
    panel.wait_until(lambda: panel.dock.data.sources["zones"].box.currentText() == "Blocks")
    join = QgsVectorLayerJoinInfo()
    join.setJoinLayer(project.addMapLayer(scratch("census", ZONES, "children")))
    join.setJoinFieldName("id")
    join.setTargetFieldName("id")
    zones.addJoin(join)
    panel.wait_until(lambda: students.findText("census_children") >= 0)
    panel.dock.work.roles.follow("zones")
    copy = QgsVectorLayer(str(panel.dock.study.file("zones")))
    assert [feature["census_children"] for feature in copy.getFeatures()] == [90, 60, 30]


def test_a_field_that_was_not_found_is_asked_for_and_can_be_unticked(panel, tmp_path):
    dock = panel.dock
    students = panel.control("students")
    layer = added(saved(scratch("zones", ZONES, "v17"), tmp_path / "zones.gpkg"))
    panel.do(dock.work.use_layer, "zones", layer)
    assert dock.data.no_students.isVisible()
    assert students.checkedItems() == []
    students.setCheckedItems(["v17"])
    assert not dock.data.no_students.isVisible()
    students.deselectAllOptions()
    panel.do(dock.save.click)
    assert panel.lines() == []
    assert dock.study.get(("groups",)) is None
    assert dock.data.no_students.isVisible()


def test_raw_layers_become_a_study_that_redraws_each_level(panel, tmp_path):
    dock = panel.dock
    before = shown_labels(dock.data), shown_labels(dock.scenarios)
    (tmp_path / "zones.csv").write_text(
        "id,lon,lat,live_high,live_primary,go_high,go_primary,high,primary\n"
        "a,3,45,9,20,8,19,H1,P1\nb,3.01,45,9,20,8,19,H1,P1\nc,3.02,45,9,20,8,19,H2,P2\n"
    )
    (tmp_path / "schools.csv").write_text(
        "id,lon,lat,kind,capacity\nH1,3,45,high,20\nH2,3.02,45,high,20\n"
        "P1,3,45,primary,30\nP2,3.02,45,primary,50\n"
    )
    for role in ("zones", "schools"):
        added(tmp_path / f"{role}.csv", role)
    panel.do(dock.data.likely.click)
    panel.control("levels", "students").setCurrentText("go_primary, go_high")
    panel.control("boundaries", "school").setCurrentText("primary, high")
    panel.control("boundaries", "strict").click()
    dock.scenarios.add_redrawing.click()
    fill = next(each for each in dock.scenarios.controls if each.pattern[-1] == "fill")
    fill.sides[1].setText("105")
    panel.control("scenarios", "*", "goal").setCurrentText("The fewest students reassigned")
    dock.study.layer("zones").selectByExpression("id = 'c'")
    next(each for each in dock.scenarios.controls if "locked_zones" in each.pattern).take.click()
    panel.do(dock.check.start.click)
    assert dock.check.verdict.text().startswith("No problems. 81 students")
    content = dock.study.content
    assert list(content["levels"]) == ["primary", "high"]
    assert content["schools"]["levels"] == ["kind"]
    assert content["boundaries"] == {"school": ["primary", "high"], "strict": True}
    rules = {"goal": "stability", "redraw": True, "max_investment": 0, "fill": [0, 1.05]}
    assert content["scenarios"] == {"boundaries": {**rules, "locked_zones": ["c"]}}
    for page, labels in zip((dock.data, dock.scenarios), before):
        assert not {"Students by level", "Today's boundaries", "Its own goal"} & set(labels)
        assert {"Students by level", "Most split feeder schools"} & set(shown_labels(page))

    panel.control("scenarios", "*", "redraw").click()
    assert dock.study.get(("scenarios", "boundaries")) == {"max_investment": 0}
    assert fill.label not in shown_labels(dock.scenarios)


def test_a_forecast_is_made_in_the_studys_folder_and_fills_its_box(panel, run, tmp_path):
    page = panel.dock.scenarios
    (tmp_path / "ages.csv").write_text("id,age_4,age_5,age_6\na,9,9,9\n")
    opened = {}
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr("schoolloc_qgis.compat.open_algorithm", lambda _, own: opened.update(own))
        page.make_forecast.click()
    out = run("forecast", HISTORY=tmp_path / "ages.csv", AGES="6-6", YEAR=2030, YEARS=2, **opened)
    assert page.forecast.widget.filePath() == out["FORECAST"]
    assert panel.dock.study.file_of(("years", "forecast", "path")) == Path(out["FORECAST"])
    assert panel.dock.study.folder in Path(out["FORECAST"]).parents


@pytest.mark.parametrize(
    ("message", "reworded"),
    [
        ("Name a column in [schools] board to", "Name a column in “Board that runs it” to"),
        ("Indiquez [costs] per_school.", "Indiquez “Yearly cost of a school”."),
        ('Ajoutez students = "<colonne>" sous [groups.all].', "Ajoutez “Students in each zone”."),
        ("defina crs en [zones].", "defina “CRS of the zones”."),
        ("[travel.roads] tolerance_m = 4 las une", "“Join road ends within metres” = 4 las une"),
        ("é fill = [0.8, 1.05].", "é “Each school is this full, %” = 80 to 105."),
        ("[max_closures] Too many", "“Close at most” Too many"),
        ("need redraw = true: fill.", "need “Redraw the boundaries”: fill."),
        ("take `strict` out", "take “Students must attend it” out"),
        ("Give [zones] before you act.", "Give “Zones” before you act."),
        ("Give --flows, or `schoolloc check`.", "Give “Observed flows”, or “Check the study”."),
        ("zones.gpkg: 'max_closures' is blank", "mine: 'max_closures' is blank"),
        ('with [schools] type_codes = { "A" = "small" }',) * 2,
        ("a filter needs [schools].", "a filter needs “Today's schools”."),
        ("They close and fill the board.", "They close and fill the board."),
    ],
)
def test_messages_name_controls_in_any_language(panel, zones, message, reworded):
    assert panel.dock.reword(message).text == reworded


def test_a_key_with_no_control_is_said_to_be_in_the_study_file(panel):
    panel.dock.check.show_failure("Raise [travel] max_distance_km.")
    assert panel.lines()[0].startswith("Raise [travel] max_distance_km. What the panel")
