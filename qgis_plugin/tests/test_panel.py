"""The study panel, through its own controls."""

import json
import shutil
from unittest.mock import Mock

import pytest
from qgis.core import QgsSettings, QgsVectorLayer
from qgis.gui import QgsMapCanvas
from qgis.PyQt.QtWidgets import QMainWindow


@pytest.fixture
def panel(empty, sample, tmp_path):
    folder = shutil.copytree(sample, tmp_path / "study")
    empty.do(empty.dock.change_study, folder / "study.toml")
    return empty


def scenarios(folder):
    return json.loads((folder / "summary.json").read_text(encoding="utf-8"))["scenarios"]


def test_from_plain_files_to_a_plan_that_keeps_the_locks(empty, project, tmp_path):
    dock = empty.dock
    (tmp_path / "zones.csv").write_text("id,lon,lat,students\na,3,45,90\nb,3.01,45,many\n")
    (tmp_path / "schools.csv").write_text(
        "id;lon;lat;capacity\nA;3;45;200\nB;3,01;45;200\nC;3,005;45;200\n"
    )
    dock.change_study(tmp_path / "mine" / "study.toml", is_new=True)
    for role in ("zones", "schools"):
        empty.do(dock.data.sources[role].choose_file, tmp_path / f"{role}.csv")
    empty.control("students").setCheckedItems(["students"])
    empty.do(dock.next.click)
    assert "many" in empty.lines()[0]
    dock.check.list.itemClicked.emit(dock.check.list.item(0))
    assert [each["id"] for each in dock.study.layer("zones").selectedFeatures()] == ["b"]

    (tmp_path / "zones.csv").write_text("id,lon,lat,students\na,3,45,90\nb,3.01,45,60\n")
    dock.study.layer("schools").selectByExpression("id = 'B'")
    dock.data.lock_selected()
    dock.scenarios.add_scenario("one less")
    empty.control("scenarios", "*", "max_closures").setText("1")
    empty.control("costs", "per_school").setText("650.000")
    empty.do(dock.scenarios.start.click)
    assert empty.lines()[0].startswith("“Yearly cost of a school” has '650.000'")
    empty.control("costs", "per_school").setText("1,100,000")
    empty.do(dock.scenarios.start.click)
    plan = scenarios(dock.results.run.folder)["one_less"]
    assert plan["actions"]["close"] == 1
    schools = QgsVectorLayer(f"{dock.results.run.folder}/results.gpkg|layername=one_less_schools")
    assert [(each["id"], each["action"]) for each in schools.getFeatures("locked")] == [
        ("B", "keep")
    ]
    assert "per_school = 1100000" in dock.study.path.read_text(encoding="utf-8")


def test_budgets_and_needs_are_guessed_and_the_rest_can_be_chosen(empty, tmp_path):
    dock = empty.dock
    (tmp_path / "zones.csv").write_text("id,lon,lat,students\na,3,45,90\nb,3.01,45,60\n")
    (tmp_path / "schools.csv").write_text(
        "id,lon,lat,enrolment,budget,low_income,faith,rural\n"
        "A,3,45,90,700000,30,Catholic,yes\nB,3.01,45,60,500000,12,,no\n"
    )
    dock.change_study(tmp_path / "mine" / "study.toml", is_new=True)
    for role in ("zones", "schools"):
        empty.do(dock.data.sources[role].choose_file, tmp_path / f"{role}.csv")
    assert empty.control("schools", "budget").currentText() == "budget"
    assert empty.control("schools", "needs").checkedItems() == ["low_income"]
    assert empty.control("schools", "kind").currentText() == "none"
    assert not empty.control("schools", "budget").isVisible()

    empty.control("schools", "kind").setCurrentText("faith")
    empty.control("schools", "compare_by").setCheckedItems(["rural"])
    empty.do(dock.next.click)
    written = dock.study.path.read_text(encoding="utf-8")
    assert 'kind = "faith"' in written
    assert 'compare_by = ["rural"]' in written
    assert any("not fitted to the budgets" in line for line in empty.lines())


def test_a_layer_of_the_project_is_offered_and_a_file_keeps_its_keys(panel, project):
    dock, before = panel.dock, panel.dock.study.path.read_text(encoding="utf-8")
    assert [dock.data.sources[role].box.currentText() for role in ("zones", "roads")] == [
        "zones",
        "roads",
    ]
    panel.control("currency").setText("EUR")
    panel.do(dock.save.click)
    after = dock.study.path.read_text(encoding="utf-8").splitlines()
    assert [line for line in after if line not in before.splitlines()] == ['currency = "EUR"']
    assert len(after) == len(before.splitlines())
    zones = str(dock.study.path.with_name("zones.gpkg"))
    project.clear()
    project.addMapLayer(QgsVectorLayer(zones, "Census tracts", "ogr"))
    panel.wait_until(lambda: dock.data.likely.text() == "Use Census tracts")
    assert not dock.study.content


def test_runs_are_few_layers_that_switch_and_can_be_removed(panel, project, tmp_path):
    dock, own = panel.dock, len(project.mapLayers())
    panel.do(dock.today.start.click)
    for name in ("free", "coverage", "subsidy"):
        dock.scenarios.names.setCurrentText(name)
        dock.scenarios.remove.click()
    panel.do(dock.scenarios.start.click)
    names = [layer.name() for layer in project.mapLayers().values()]
    assert len(set(names)) == len(names) <= own + 2 * 7
    results = dock.results
    results.plans.setCurrentIndex(results.plans.findData("few_closures"))
    results.plans.activated.emit(0)
    assert results.run.group.name() == "Run 2: Few closures"
    assert results.answer.text().startswith("Close 3 schools")
    results.save_pdf(str(tmp_path / "plan.pdf"))
    changes = scenarios(results.run.folder)["few_closures"]["actions"]
    pages = 1 + sum(changes[action] for action in ("close", "open", "grow", "shrink"))
    assert (tmp_path / "plan.pdf").read_bytes().count(b"/Type /Page\n") == pages
    results.remove.click()
    results.remove.click()
    assert len(project.mapLayers()) == own


def test_filters_and_locks_outlive_changes_to_their_layers(empty, project, tmp_path):
    def checked():
        empty.do(dock.check.start.click)
        return dock.check.verdict.text()

    dock, schools = empty.dock, tmp_path / "schools.csv"
    (tmp_path / "zones.csv").write_text("id,lon,lat,students\na,3,45,90\n")
    schools.write_text("code,lon,lat,capacity\nA,3,45,200\nB,3.01,45,90\nC,3.02,45,200\n")
    dock.change_study(tmp_path / "study.toml", is_new=True)
    empty.do(dock.data.sources["zones"].choose_file, tmp_path / "zones.csv")
    table = project.addMapLayer(QgsVectorLayer(str(schools), "mine", "ogr"))
    empty.do(dock.work.use_layer, "schools", table)
    dock.data.locked.widget.setExpression('"capacity" < 100')
    assert "3 schools have 490 seats. A plan may change 2" in checked()
    schools.write_text(schools.read_text().replace("3,45,200", "3,45,80"))
    table.reload()
    assert "370 seats. A plan may change 1" in checked()
    project.removeMapLayer(dock.study.layer("schools"))
    empty.do(dock.work.use_layer, "schools", table)
    table.setSubsetString("code <> 'B'")
    assert "2 schools have 280 seats. A plan may change 1" in checked()
    dock.study.layer("schools").setSubsetString("code = 'A'")
    assert "could not be done" in checked()


def test_what_if_follows_unsaved_edits_of_a_layer(panel):
    panel.do(panel.dock.go_to, panel.page)
    before, zones = sum(panel.drawn("enrolment").values()), panel.dock.study.layer("zones")
    zone = next(zones.getFeatures())
    zones.startEditing()
    for added in (10, 20):
        panel.dock.go_to(panel.dock.data)
        zones.changeAttributeValue(zone.id(), zones.fields().indexOf("low"), zone["low"] + added)
        panel.do(panel.dock.go_to, panel.page)
        assert sum(panel.drawn("enrolment").values()) == pytest.approx(before + added)
    zones.rollBack()


def test_a_file_that_cannot_be_opened_leaves_the_study_and_messages_name_controls(panel, tmp_path):
    dock, study = panel.dock, panel.dock.study.path
    (tmp_path / "broken.toml").write_text("zones = [")
    panel.do(dock.change_study, tmp_path / "broken.toml")
    assert (dock.study.path, "broken.toml" in panel.lines()[0]) == (study, True)
    dock.study.layer("schools").selectByExpression("id = 'S01'")
    dock.data.lock_selected()
    assert dock.data.locked.count.text().startswith("1 of")
    panel.control("scenarios", "*", "subsidy").setText("150")
    panel.do(dock.save.click)
    assert panel.lines() == ["“Travel costs paid, %” is 150. Give 0 to 100."]


def test_cancel_leaves_no_run(panel):
    dock = panel.dock
    dock.scenarios.start.click()
    panel.wait_until(lambda: "searching" in dock.bar.format())
    dock.cancel.click()
    assert (list(dock.study.path.parent.glob("runs/*")), dock.results.run) == ([], None)


def test_a_calibration_is_shown_kept_and_can_be_forgotten(empty, tmp_path):
    (tmp_path / "zones.csv").write_text("id,lon,lat,students\na,3,45,90\nb,3.01,45,60\n")
    (tmp_path / "schools.csv").write_text(
        "id,lon,lat,enrolment,capacity\nA,3,45,40,90\nB,3.01,45,110,80\n"
    )
    study = tmp_path / "study.toml"
    study.write_text('[zones]\npath = "zones.csv"\n\n[schools]\npath = "schools.csv"\n')
    before = study.read_text().split()
    empty.do(empty.dock.change_study, study)
    empty.do(empty.dock.today.calibrate.click)
    assert not empty.dock.today.plot.pixmap().isNull()
    assert "give their real capacity: B." in empty.dock.today.text.text()
    assert study.read_text().split() != before
    empty.do(empty.dock.today.forget.click)
    assert study.read_text().split() == before


def test_a_forecast_gives_years_to_switch_between(panel, run, project, tmp_path):
    dock = panel.dock
    rows = [f"{zone['id']},9,9,{zone['low']}" for zone in dock.study.layer("zones").getFeatures()]
    (tmp_path / "ages.csv").write_text("\n".join(["id,age_4,age_5,age_6", *rows]))
    out = run(
        "forecast", HISTORY=tmp_path / "ages.csv", AGES="6-6", YEAR=2030, YEARS=2, OUTPUT=tmp_path
    )
    panel.control("years", "forecast", "path").setFilePath(out["FORECAST"])
    panel.do(dock.today.start.click)
    years = dock.results.years
    assert [years.itemText(row) for row in range(years.count())] == ["2031", "2032"]
    years.activated.emit(years.setCurrentIndex(0) or 0)
    layer = dock.results.run.group.findLayers()[0].layer()
    assert layer.customProperty("variableValues") in ("2031", ["2031"])


def test_after_optimising_the_map_and_the_panel_show_one_plan(panel, project):
    closed = panel.close_a_school()
    desk = panel.page.desk
    assert "Close 1 school" in panel.page.text.toPlainText()
    edited = desk.answer["objective"]
    panel.do(panel.page.buttons["optimise"].click)
    panel.wait_until(lambda: len(desk.plans.all) == 2 and desk.is_up_to_date)
    plan = scenarios(panel.dock.results.run.folder)["cautious_around_edits"]
    assert (plan["schools"][closed]["type"], plan["objective"] < edited) == ("closed", True)
    panel.do(panel.dock.go_to, panel.dock.check)
    panel.do(panel.dock.go_to, panel.page)
    assert desk.answer["objective"] == pytest.approx(plan["objective"])
    shown = [group.name() for group in project.layerTreeRoot().findGroups() if group.isVisible()]
    assert shown == ["What if"]
    assert panel.drawn("type") == {id_: each["type"] for id_, each in plan["schools"].items()}
    project.clear()
    assert (desk.plans.all, desk.answer, panel.dock.study.content) == ([], {}, {})


def test_a_copied_project_reopens_with_its_study_and_edits(
    panel, project, tmp_path, tmp_path_factory
):
    closed = panel.close_a_school()
    assert project.write(str(tmp_path / "mine.qgz"))
    project.clear()
    copy = shutil.copytree(tmp_path, tmp_path_factory.mktemp("elsewhere") / "copy")
    assert project.read(str(copy / "mine.qgz"))
    assert all(layer.isValid() for layer in project.mapLayers().values())
    panel.wait_until(lambda: panel.page.desk.answer)
    assert (panel.dock.study.path, panel.drawn("type")[closed]) == (
        copy / "study" / "study.toml",
        "closed",
    )
    assert all(layer.featureCount() for layer in project.mapLayers().values())


def test_an_output_folders_project_opens_what_if_on_its_study(
    empty, run, sample, project, tmp_path
):
    out = run("evaluate", ZONES=sample / "zones.gpkg", LOAD=False, SETTINGS=sample / "study.toml",
              SCHOOLS=sample / "schools.gpkg", OUTPUT=tmp_path)  # fmt: skip
    assert project.read(f"{out['OUTPUT']}/project.qgz")
    empty.wait_until(lambda: empty.dock.study.content and not empty.dock.jobs.is_busy)
    closed = empty.close_a_school()
    assert empty.drawn("type")[closed] == "closed"


@pytest.fixture
def desktop(application, locale):
    QgsSettings().setValue("locale/userLocale", locale)
    yield
    QgsSettings().remove("locale/userLocale")


@pytest.mark.parametrize(
    ("locale", "tab", "label", "help_"),
    [
        ("es_CL", "Datos", "Escuelas actuales", "Encuentra dónde abrir"),
        ("fr", "Données", "Écoles actuelles", "Trouve où ouvrir"),
        ("pt_BR", "Dados", "Escolas atuais", "Encontra onde abrir"),
    ],
)
def test_the_panel_and_the_dialogs_speak_as_qgis_does(run, project, desktop, tab, label, help_):
    from schoolloc_qgis.algorithms.planning import Optimise
    from schoolloc_qgis.gui.study_dock import StudyDock

    window, canvas, algorithm = QMainWindow(), QgsMapCanvas(), Optimise().create()
    dock = StudyDock(Mock(mainWindow=lambda: window, mapCanvas=lambda: canvas))
    dock.release()
    assert dock.tabs.tabText(0) == tab
    assert algorithm.parameterDefinition("SCHOOLS").description() == label
    assert algorithm.shortHelpString().startswith(help_)


def test_schools_alone_make_a_study_whose_levels_can_be_changed(empty, tmp_path):
    dock = empty.dock
    (tmp_path / "schools.csv").write_text(
        "id,lon,lat,enrolment,g1,g2,g3,g4,grades\nA,3,45,40,20,20,0,0,1-2\n"
        "B,3.01,45,80,20,20,20,20,1-4\nC,3.02,45,40,0,0,20,20,3-4\n"
    )
    dock.change_study(tmp_path / "mine" / "study.toml", is_new=True)
    empty.do(dock.data.sources["schools"].choose_file, tmp_path / "schools.csv")
    assert empty.control("schools", "grades").checkedItems() == ["g1", "g2", "g3", "g4"]
    assert empty.control("schools", "levels").checkedItems() == ["grades"]

    empty.control("schools", "grades").deselectAllOptions()
    empty.do(dock.go_to, empty.page)
    assert empty.control("levels").currentText() == "grades 1-2, grades 3-4"
    empty.page.desk.choose_school("B")
    box = empty.page.schools.spans
    assert box.currentText() == "grades 1-2, grades 3-4"
    box.setCurrentText("grades 1-2")
    empty.do(box.activated.emit, box.currentIndex())
    assert empty.drawn("action")["B"] == "drop_levels"
    assert round(empty.drawn("enrolment")["C"]) == 80


def test_a_study_for_reach_starts_from_a_raster(empty, tmp_path):
    from osgeo import gdal, osr

    raster = gdal.GetDriverByName("GTiff").Create(str(tmp_path / "people.tif"), 20, 1)
    raster.SetGeoTransform((500_000, 1_000, 0, 4_984_000, 0, -1_000))
    raster.SetProjection(osr.GetUserInputAsWKT("EPSG:32631"))
    raster.GetRasterBand(1).Fill(100)
    del raster  # closes the file
    (tmp_path / "schools.csv").write_text("id,lon,lat\nA,3.006,45.005\n")
    dock = empty.dock
    dock.change_study(tmp_path / "mine" / "study.toml", is_new=True)
    empty.do(dock.data.sources["schools"].choose_file, tmp_path / "schools.csv")
    empty.control("zones", "population", "path").setFilePath(str(tmp_path / "people.tif"))
    empty.control("zones", "population", "share").setText("20")
    empty.control("scenarios", "reach", "max_openings").setText("2")
    empty.do(dock.scenarios.start.click)
    # Each school reaches its own cell and two on either side.
    assert scenarios(dock.results.run.folder)["reach"]["newly_within_reach"] == pytest.approx(200)
