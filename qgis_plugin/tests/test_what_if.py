"""Hand-made plans, through the controls of what if and real clicks on the map."""

import json
import os
import shutil
import subprocess
from unittest.mock import Mock

import pytest
from qgis.core import (
    QgsCoordinateReferenceSystem,
    QgsFeature,
    QgsField,
    QgsPointXY,
    QgsRectangle,
    QgsVectorLayer,
)
from qgis.gui import QgsMapMouseEvent
from qgis.PyQt.QtCore import QEvent, QPoint, Qt, QVariant
from qgis.PyQt.QtWidgets import QInputDialog

LEFT = Qt.MouseButton.LeftButton
RIGHT = Qt.MouseButton.RightButton
STUDY = """
[zones]
path = "zones.geojson"

[schools]
path = "schools.csv"

[boundaries]
school = "school"
strict = true

[scenarios.even]
redraw = true
goal = "stability"
fill = [0.3, 0.7]
"""


def place(column, row):
    """The longitude and latitude of a cell's middle. Cells are a hundredth of a degree wide."""
    return 3 + (column + 0.5) / 100, 45 + (row + 0.5) / 100


class Town:
    """Six columns by three rows of zones with 10 students each. A, B and C have two columns each.

    The zones are called like cells of a spreadsheet, from a0 to f2.
    """

    def __init__(self, panel, folder):
        self.panel = panel
        self.page = panel.page
        self.desk = panel.page.desk
        self.folder = folder
        self.canvas = panel.dock.iface.mapCanvas()
        features = []
        for column in range(6):
            for row in range(3):
                corners = [(-1, -1), (1, -1), (1, 1), (-1, 1), (-1, -1)]
                ring = [place(column + x / 2, row + y / 2) for x, y in corners]
                fields = {
                    "id": f"{'abcdef'[column]}{row}",
                    "students": 10,
                    "school": "AABBCC"[column],
                }
                shape = {"type": "Polygon", "coordinates": [ring]}
                features.append({"type": "Feature", "properties": fields, "geometry": shape})
        folder.mkdir()
        collection = {"type": "FeatureCollection", "features": features}
        (folder / "zones.geojson").write_text(json.dumps(collection))
        schools = [("A", "Ash", 0, 150), ("B", "Beech", 2, 120), ("C", "Cedar", 5, 60)]
        rows = [
            f"{id_},{name},{place(at, 1)[0]},{place(at, 1)[1]},{seats}"
            for id_, name, at, seats in schools
        ]
        (folder / "schools.csv").write_text("\n".join(["id,name,lon,lat,capacity", *rows]))
        (folder / "study.toml").write_text(STUDY)
        panel.do(panel.dock.change_study, folder / "study.toml")
        panel.do(panel.dock.go_to, self.page)
        self.canvas.resize(600, 400)
        self.canvas.setDestinationCrs(QgsCoordinateReferenceSystem("EPSG:4326"))
        self.canvas.setExtent(QgsRectangle(2.99, 44.99, 3.07, 45.04))

    def mouse(self, kind, cell, button=LEFT):
        pixel = self.canvas.getCoordinateTransform().transform(QgsPointXY(*place(*cell)))
        event = QgsMapMouseEvent(self.canvas, kind, QPoint(int(pixel.x()), int(pixel.y())), button)
        tool = self.canvas.mapTool()
        {
            QEvent.Type.MouseButtonPress: tool.canvasPressEvent,
            QEvent.Type.MouseMove: tool.canvasMoveEvent,
            QEvent.Type.MouseButtonRelease: tool.canvasReleaseEvent,
        }[kind](event)

    def drag(self, *cells, button=LEFT):
        self.mouse(QEvent.Type.MouseButtonPress, cells[0], button)
        for cell in cells[1:]:
            self.mouse(QEvent.Type.MouseMove, cell, button)
        self.panel.do(self.mouse, QEvent.Type.MouseButtonRelease, cells[-1], button)

    def use(self, tool, school=None):
        if school:
            self.desk.choose_school(school)
        own = {**self.page.boundaries.buttons, **self.page.schools.buttons}[tool]
        if not own.isChecked():
            self.panel.do(own.click)

    def zones(self, test):
        return sorted(zone["id"] for zone in self.desk.map.layer("zoning").getFeatures(test))

    def moved(self):
        found = self.desk.map.layer("zoning").getFeatures("school <> school_before")
        return {zone["id"]: zone["school"] for zone in found}

    def table(self):
        return {row["name"]: row["cells"] for row in self.page.table.schools.rows}

    def menu(self, *path):
        menu = self.page.bar.menu
        menu.aboutToShow.emit()
        for text in path:
            action = next(each for each in menu.actions() if text in each.text())
            menu = action.menu()
        self.panel.do(action.trigger)

    def warning(self):
        return self.panel.dock.iface.messageBar().pushWarning.call_args[0][1]


@pytest.fixture
def town(empty, tmp_path, monkeypatch):
    monkeypatch.setattr(QInputDialog, "getText", lambda *_, text: (text, True))
    monkeypatch.setattr("schoolloc_qgis.gui.what_if.runs.open_file", Mock())
    return Town(empty, tmp_path / "town")


def test_zones_are_painted_lassoed_selected_and_locked(town):
    colours = {
        zone["school"]: zone["colour"] for zone in town.desk.map.layer("zoning").getFeatures()
    }
    assert len(set(colours.values())) == 3
    town.use("pick")
    town.drag((3, 2))
    assert town.page.schools.site.currentText() == "Beech"
    town.use("paint")
    town.drag((3, 0), (4, 0), (4, 1))
    assert town.moved() == {"e0": "B", "e1": "B"}
    assert town.table() == {
        "Beech": ["60 → 80", "120", "50% → 67%"],
        "Cedar": ["60 → 40", "60", "100% → 67%"],
        "Ash": ["60", "150", "40%"],
    }
    assert town.page.text.toPlainText().startswith("Redraw 2 boundaries and reassign 20 students.")
    assert town.zones(f"colour = '{colours['B']}' AND id LIKE 'e%'") == ["e0", "e1"]

    town.use("lock")
    town.drag((2, 2))
    town.use("lasso", "A")
    town.drag((1.6, -0.6), (2.7, -0.6), (2.7, 0.4), (1.6, 0.4))
    town.panel.dock.study.layer("zones").selectByExpression("id IN ('c2', 'c0')")
    town.panel.do(town.page.boundaries.selection["zone"].trigger)
    assert town.moved() == {"e0": "B", "e1": "B", "c0": "A"}
    assert (town.zones("locked"), town.warning()) == (["c2"], "Locked zones left as they are: 1")

    for expected in (3, 2, 2, 0):
        assert len(town.moved()) == expected
        town.panel.do(town.page.bar.undo.click)
    town.panel.do(town.page.bar.redo.click)
    assert town.moved() == {"e0": "B", "e1": "B"}


def test_a_broken_boundary_is_flagged_and_a_right_click_only_cancels(town):
    town.use("paint", "A")
    town.drag((5, 0))
    assert town.zones("broken") == ["f0"]
    assert "The boundary of Ash is in pieces." in town.page.figures.text()
    town.drag((2, 1))
    assert "Beech stands outside its own boundary." in town.page.figures.text()

    town.mouse(QEvent.Type.MouseButtonPress, (3, 1))
    town.drag((3, 1), button=RIGHT)
    town.mouse(QEvent.Type.MouseButtonRelease, (3, 1))
    assert town.canvas.mapTool() is town.desk.tool
    town.drag((4, 1), button=RIGHT)
    assert (town.canvas.mapTool(), town.page.boundaries.buttons["paint"].isChecked()) == (
        None,
        False,
    )
    assert sorted(town.moved()) == ["c1", "f0"]


def test_only_the_school_whose_name_is_shown_is_edited(town):
    controls = town.page.schools
    town.desk.choose_school("A")
    controls.site.setEditText("Bee")
    town.panel.do(controls.buttons["close"].click)
    assert (town.desk.plans.current.content.edits, town.warning()[:21]) == (
        [],
        "First choose a school",
    )
    controls.site.setEditText("beech")
    town.panel.do(controls.buttons["close"].click)
    assert town.panel.drawn("action") == {"A": "keep", "B": "close", "C": "keep"}

    # An edit that cannot be made is not kept, or it would stand in the way of the next.
    town.use("paint")
    town.drag((0, 0))
    assert town.warning().startswith("Beech is closed")
    assert (len(town.desk.plans.current.content.edits), town.desk.is_up_to_date) == (1, True)


def test_taking_out_the_first_of_two_classrooms_leaves_one(town):
    town.desk.choose_school("C")
    town.page.schools.buttons["more"].click()
    town.panel.do(town.page.schools.buttons["more"].click)
    step = town.desk.session.choices["classroom"]
    assert town.panel.drawn("capacity")["C"] == 60 + 2 * step
    town.page.edits.list.setCurrentRow(1)
    town.panel.do(town.page.edits.remove.click)
    assert town.panel.drawn("capacity")["C"] == 60 + step

    # It stays one classroom more, when the school's seats are corrected.
    schools = town.folder / "schools.csv"
    schools.write_text(schools.read_text().removesuffix("60") + "400")
    town.panel.wait_until(lambda: town.desk.site("C").get("capacity") == 400 + step)


def test_saved_edits_of_a_layer_count_without_leaving_the_page(town):
    zones = town.panel.dock.study.layer("zones")
    zones.startEditing()
    zone = next(zones.getFeatures("id = 'a0'"))
    zones.changeAttributeValue(zone.id(), zones.fields().indexOf("students"), 25)
    assert zones.commitChanges()
    town.panel.wait_until(lambda: town.table().get("Ash", [""])[0] == "75")


def test_edits_of_a_table_that_a_field_draws_on_count_too(town, project):
    extra = project.addMapLayer(
        QgsVectorLayer("None?field=id:string&field=more:int", "x", "memory")
    )
    zones = town.panel.dock.study.layer("zones")
    zones.addExpressionField(
        """coalesce(aggregate('x', 'sum', "more"), 0) + 1""", QgsField("pupils", QVariant.Int)
    )
    town.panel.dock.study.set(("students",), ["pupils"])
    town.panel.wait_until(lambda: town.table().get("Ash", [""])[0] == "6")
    extra.startEditing()
    row = QgsFeature(extra.fields())
    row.setAttributes(["a0", 4])
    extra.addFeature(row)
    town.panel.wait_until(lambda: town.table().get("Ash", [""])[0] == "30")
    extra.rollBack()


def test_named_plans_are_optimised_compared_and_reported(town, tmp_path):
    page = town.page
    town.use("paint", "A")
    town.drag((2, 0))
    town.use("lock")
    town.drag((4, 0))
    town.panel.do(page.buttons["optimise"].click)
    town.panel.wait_until(lambda: page.bar.names.count() == 2 and town.desk.is_up_to_date)
    assert page.bar.names.currentText() == "My plan, optimised"
    # Cedar must give up two zones, and without the lock e0 and e1 would be as good as any.
    assert town.moved() == {"c0": "A", "e1": "B", "e2": "B"}
    assert (town.zones("locked"), page.bar.undo.isEnabled()) == (["e0"], False)

    town.panel.do(page.buttons["compare"].click)
    table = page.comparison.table
    columns = range(table.columnCount())
    reassigned = {table.horizontalHeaderItem(at).text(): table.item(0, at).text() for at in columns}
    assert reassigned == {"Today's schools": "0", "My plan": "10", "My plan, optimised": "30"}
    town.panel.do(page.comparison.report.click)
    report = (town.panel.dock.results.run.folder / "report.html").read_text(encoding="utf-8")
    assert "My plan, optimised" in report

    town.panel.do(page.bar.names.activated.emit, 0)
    town.panel.do(page.runs.save_pdf, str(tmp_path / "plan.pdf"))
    assert b"/Type /Page\n" in (tmp_path / "plan.pdf").read_bytes()
    run = town.panel.dock.results.run
    summary = json.loads((run.folder / "summary.json").read_text(encoding="utf-8"))
    assert (summary["name"], summary["scenarios"]["plan"]["reassigned"]) == ("My plan", 10)
    assert town.moved() == {"c0": "A"}
    report = (run.folder / "report.html").read_text(encoding="utf-8")
    assert all(row["colour"] in report for row in page.table.schools.rows)


def test_plans_outlive_an_unsaved_project_their_run_and_a_second_window(town, project):
    from schoolloc_qgis.gui.what_if.hand_plan import HandPlan

    panel = town.panel
    panel.do(panel.dock.scenarios.start.click)
    panel.do(panel.dock.go_to, town.page)
    town.menu("New", "Even")
    town.use("paint", "A")
    town.drag((2, 0))
    moved = town.moved()
    assert len(moved) == 3
    assert "small" not in town.desk.plans.current.content.start["text"]
    project.clear()
    shutil.rmtree(town.folder / "runs")
    (town.folder / "what_if" / "plan_7.json").write_text('{"name": "cut sh')
    panel.do(panel.dock.change_study, town.folder / "study.toml")
    panel.do(panel.dock.go_to, town.page)
    assert (town.page.bar.names.currentText(), town.moved()) == ("Even, by hand", moved)
    assert "plan_7.json cannot be read" in town.warning()

    elsewhere = HandPlan.read(town.desk.plans.current.path)
    elsewhere.change(edits=[])
    elsewhere.save()
    town.use("paint", "A")
    town.drag((2, 2))
    saved = [HandPlan.read(town.folder / "what_if" / f"plan_{n}.json") for n in (1, 2)]
    edit_counts = {plan.name: len(plan.content.edits) for plan in saved}
    assert edit_counts == {"Even, by hand": 0, "Even, by hand 2": 2}


def test_edits_that_an_earlier_version_kept_in_the_project_become_a_plan(town, project):
    edits = [
        {"do": "zone", "site": "B", "words": "Hand e0 to Beech", "zone": "e0"},
        {"do": "size", "site": "A", "words": "Ash: 180 seats", "size": 180},
    ]
    for _ in range(2):  # as if the project were not saved in between
        town.page.stop()
        project.writeEntry("schoolloc", "what_if", json.dumps({"base": "", "edits": edits}))
        town.panel.do(town.page.start, town.folder / "study.toml", None)
    assert (town.moved(), town.panel.drawn("capacity")["A"]) == ({"e0": "B"}, 180)
    assert [path.name for path in (town.folder / "what_if").iterdir()] == ["plan_1.json"]


def test_an_added_site_and_a_closure_equal_the_command_line(town, tmp_path):
    town.desk.choose_school("C")
    town.panel.do(town.page.schools.buttons["close"].click)
    town.use("add")
    town.drag((4, 2))
    town.page.bar.export(str(tmp_path / "plan.csv"))
    command = [os.environ["SCHOOLLOC_COMMAND"], "evaluate", town.folder, "--no-report"]
    out = tmp_path / "out"
    subprocess.run([*command, "--plan", tmp_path / "plan.csv", "--out", out], check=True)
    schools = QgsVectorLayer(f"{out}/results.gpkg|layername=plan_schools").getFeatures()
    expected = {school["id"]: school["enrolment"] for school in schools}
    assert town.panel.drawn("enrolment") == pytest.approx(expected)
    assert expected["New site 1"] > 0


def test_a_plan_that_cannot_be_saved_waits_in_the_project(town, project):
    (town.folder / "what_if").write_text("in the way of the folder")
    town.use("lock")
    town.mouse(QEvent.Type.MouseButtonPress, (2, 2))
    town.mouse(QEvent.Type.MouseButtonRelease, (2, 2))
    assert "this plan is kept in the project" in town.warning()
    town.use("paint", "A")
    town.drag((2, 0))
    own = QgsVectorLayer("Point", "mine", "memory")
    project.layerTreeRoot().children()[0].addLayer(project.addMapLayer(own, False))
    town.page.stop()
    assert project.layerTreeRoot().children()[0].name() == "mine"
    (town.folder / "what_if").unlink()
    town.panel.do(town.page.start, town.folder / "study.toml", None)
    assert (town.moved(), town.zones("locked")) == ({"c0": "A"}, ["c2"])
    assert [path.name for path in (town.folder / "what_if").iterdir()] == ["plan_1.json"]
    assert project.mapLayersByName("mine")
