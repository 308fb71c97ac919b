"""The panel loses no data, and never reads other data than it shows."""

import json
import shutil
from pathlib import Path

import pytest
from qgis.core import (
    QgsFeature,
    QgsGeometry,
    QgsProcessingUtils,
    QgsProject,
    QgsVectorFileWriter,
    QgsVectorLayer,
)
from qgis.PyQt.QtWidgets import QFileDialog

ZONES = [("a", 90), ("b", 60), ("c", 30)]
SCHOOLS = [("A", 70), ("B", 110)]


def scratch(name, rows, count_field="students"):
    """A scratch layer of points in a row, each with an id and a count."""
    layer = QgsVectorLayer(
        f"Point?crs=EPSG:4326&field=id:string&field={count_field}:integer", name, "memory"
    )
    layer.dataProvider().addFeatures([point(layer, *row, place) for place, row in enumerate(rows)])
    return layer


def point(layer, id_, count, place):
    feature = QgsFeature(layer.fields())
    feature["id"] = id_
    feature[layer.fields().count() - 1] = count
    feature.setGeometry(QgsGeometry.fromWkt(f"POINT({3 + place / 100} 45)"))
    return feature


def saved(layer, path):
    QgsVectorFileWriter.writeAsVectorFormatV3(
        layer, str(path), layer.transformContext(), QgsVectorFileWriter.SaveVectorOptions()
    )
    return path


def added(path, name="mine"):
    return QgsProject.instance().addMapLayer(QgsVectorLayer(str(path), name, "ogr"))


def ids(source):
    layer = QgsVectorLayer(str(source)) if isinstance(source, Path) else source
    return sorted(feature["id"] for feature in layer.getFeatures())


def told(panel):
    return " ".join(str(call) for call in panel.dock.iface.messageBar().mock_calls)


def choose(panel, role, layer):
    """As the list does, but with no guess at the fields, which needs the engine."""
    panel.dock.work.roles.take_layer(role, layer)
    panel.dock.work.roles.follow(role)


def reopen(panel, path):
    QgsProject.instance().clear()
    assert QgsProject.instance().read(str(path))
    panel.wait_until(lambda: panel.dock.study.content)


@pytest.fixture
def documents(application, tmp_path, monkeypatch):
    from schoolloc_qgis import study_folders
    from schoolloc_qgis.gui import place_bar

    for module in (study_folders, place_bar):
        monkeypatch.setattr(module, "documents_folder", lambda: tmp_path / "Documents")
    return tmp_path / "Documents"


@pytest.fixture
def panel(documents, empty):
    """A panel with a new study, among the documents."""
    return empty


@pytest.fixture
def zones(panel, tmp_path):
    """The user's own file of zones, as a layer that the study follows."""
    layer = added(saved(scratch("zones", ZONES), tmp_path / "zones.gpkg"))
    choose(panel, "zones", layer)
    return layer


def test_a_scratch_layer_comes_back_with_its_later_edits(panel, project, tmp_path):
    project.write(str(tmp_path / "mine.qgz"))
    layer = project.addMapLayer(scratch("New scratch layer", SCHOOLS, "enrolment"))
    layer.setSubsetString("left(id, 1) = 'A'")  # which is no SQL
    choose(panel, "schools", layer)
    assert ids(layer) == ids(panel.dock.study.file("schools")) == ["A"]
    assert "temporary layer" in told(panel)
    layer.setSubsetString("")
    layer.startEditing()
    layer.addFeature(point(layer, "C", 20, 2))
    assert layer.commitChanges()
    project.write()
    reopen(panel, tmp_path / "mine.qgz")
    panel.do(panel.dock.check.start.click)
    assert ids(panel.dock.study.layer("schools")) == ["A", "B", "C"]
    assert "3 schools" in panel.dock.check.verdict.text()


@pytest.mark.parametrize("is_committed", [False, True])
def test_a_project_saved_while_digitising_gets_its_features_back(
    panel, project, tmp_path, is_committed
):
    project.write(str(tmp_path / "mine.qgz"))
    layer = project.addMapLayer(scratch("drawn", []))
    layer.startEditing()
    layer.addFeature(point(layer, "A", 20, 0))
    choose(panel, "schools", layer)
    project.write()
    if is_committed:
        layer.addFeature(point(layer, "B", 20, 1))
        layer.commitChanges()
        panel.wait_until(lambda: layer.providerType() == "ogr")
    reopen(panel, tmp_path / "mine.qgz")
    panel.dock.work.roles.follow("schools")
    wanted = ["A", "B"] if is_committed else ["A"]
    assert ids(panel.dock.study.layer("schools")) == ids(panel.dock.study.file("schools")) == wanted


def test_an_earlier_releases_only_copy_refills_its_scratch_layer(panel, project, tmp_path):
    (tmp_path / "inputs").mkdir()
    copy = saved(scratch("schools", SCHOOLS), tmp_path / "inputs" / "schools.gpkg")
    layer = project.addMapLayer(scratch("drawn", SCHOOLS))
    state = {
        "path": str(tmp_path / "study.toml"),
        "content": {"schools": {"path": "inputs/schools.gpkg"}},
        "layers": {"schools": {"id": layer.id(), "is_view": False}},
    }
    project.writeEntry("schoolloc", "panel", json.dumps(state))
    project.write(str(tmp_path / "mine.qgz"))
    reopen(panel, tmp_path / "mine.qgz")
    panel.dock.work.roles.follow("schools")
    assert ids(panel.dock.study.layer("schools")) == ids(copy) == ["A", "B"]


def test_a_folder_that_another_study_has_taken_is_not_shared(panel, zones, project, tmp_path):
    project.write(str(tmp_path / "mine.qgz"))
    panel.control("currency").setText("EUR")
    project.write()
    taken = panel.dock.study.path
    taken.parent.mkdir()
    taken.write_text('name = "Another"')
    reopen(panel, tmp_path / "mine.qgz")
    assert panel.dock.study.path == tmp_path / "School study 2" / "study.toml"


def test_a_second_role_reads_the_file_behind_a_view(panel, tmp_path):
    dock = panel.dock
    (tmp_path / "places.csv").write_text("id,lon,lat\nA,3,45\n")
    panel.do(dock.work.use_file, "candidates", tmp_path / "places.csv")
    dock.work.use_layer("schools", dock.study.layer("candidates"))
    dock.cancel.click()
    assert dock.study.file("schools") == tmp_path / "places.csv"


def test_a_temporary_output_of_processing_is_kept_too(panel):
    path = saved(scratch("zones", ZONES), Path(QgsProcessingUtils.generateTempFilename("OUT.gpkg")))
    layer = added(path)
    choose(panel, "zones", layer)
    shutil.rmtree(path.parent)
    assert ids(layer) == ids(panel.dock.study.file("zones")) == ["a", "b", "c"]


def test_no_copy_is_written_over_and_none_is_made_twice(panel, zones):
    study = panel.dock.study
    copies = []
    for subset in ("id <> 'a'", "id <> 'a'", "id = 'z'"):
        zones.setSubsetString(subset)
        panel.dock.work.roles.follow("zones")
        copies.append(study.file("zones"))
    assert copies[0] == copies[1]
    assert [ids(path) for path in copies[1:]] == [["b", "c"], []]
    assert "zones.gpkg" not in [path.name for path in copies]


def test_unsaved_edits_count_until_they_are_rolled_back(panel, zones, tmp_path):
    zones.startEditing()
    feature = point(zones, "d", 5, 3)
    feature["fid"] = zones.dataProvider().defaultValueClause(0)  # as QGIS's own form leaves it
    zones.addFeature(feature)
    panel.dock.work.roles.follow("zones")
    assert ids(panel.dock.study.file("zones")) == ["a", "b", "c", "d"]
    zones.rollBack()
    panel.dock.work.roles.follow("zones")
    assert panel.dock.study.file("zones") == tmp_path / "zones.gpkg"


def test_the_copy_of_a_removed_layer_is_used_only_if_chosen(panel, zones, project, tmp_path):
    dock = panel.dock
    box = dock.data.sources["zones"].box
    zones.setSubsetString("id <> 'a'")
    dock.work.roles.follow("zones")
    dock.study.set(("zones", "name"), "id")
    project.removeMapLayer(zones)
    panel.do(dock.check.start.click)
    assert panel.lines()[0].endswith("Choose a layer, or that copy, as “Zones”.")
    assert box.currentText() == "mine (removed)"

    again = added(tmp_path / "zones.gpkg", "again")
    panel.wait_until(lambda: box.currentText() == "again")
    dock.work.roles.follow("zones")
    assert ids(dock.study.file("zones")) == ["a", "b", "c"]
    assert dock.study.get(("zones", "name")) == "id"

    again.setSubsetString("id = 'a'")
    dock.work.roles.follow("zones")
    project.removeMapLayer(again)
    panel.wait_until(lambda: box.currentText() == "again (removed)")
    box.setCurrentText("The earlier copy of again")
    panel.do(box.activated.emit, box.currentIndex())
    assert box.currentText() == "copy_of_zones_2"
    assert ids(dock.study.layer("zones")) == ["a"]


def test_a_study_file_that_was_changed_or_deleted_does_not_win_unseen(panel, zones, tmp_path):
    dock = panel.dock
    panel.control("currency").setText("EUR")
    panel.do(dock.save.click)
    written = dock.study.path.read_text(encoding="utf-8")
    dock.study.path.write_text(written.replace("zones.gpkg", "other.gpkg"), encoding="utf-8")
    panel.do(dock.save.click)
    assert dock.study.path.read_text(encoding="utf-8") == written
    assert "other.gpkg" in told(panel)
    dock.study.path.unlink()
    panel.do(dock.save.click)
    assert sorted(dock.study.path.read_text(encoding="utf-8").split()) == sorted(written.split())


def test_a_calibration_outlasts_a_cancel_but_not_its_data(panel, zones, project, tmp_path):
    dock = panel.dock
    schools = added(saved(scratch("schools", SCHOOLS, "enrolment"), tmp_path / "schools.gpkg"))
    choose(panel, "schools", schools)
    dock.go_to(dock.today)
    panel.do(dock.today.calibrate.click)
    fitted = dock.study.path.read_text(encoding="utf-8")
    dock.today.calibrate.click()
    panel.wait_until(lambda: len(dock.work.unfinished) == 2)
    dock.cancel.click()
    assert dock.study.path.read_text(encoding="utf-8") == fitted
    assert sorted(path.name for path in dock.study.folder.iterdir()) == ["runs", "study.toml"]
    assert dock.today.text.text().startswith("Rolls matched")

    zones.setSubsetString("id <> 'c'")
    panel.wait_until(lambda: "other data" in dock.today.text.text())
    assert "“Zones”" in dock.today.text.text()
    assert dock.today.text.text().endswith("Fit it again with “Calibrate”.")
    assert "Rolls matched" not in dock.today.text.text()


def test_a_study_follows_its_projects_first_save_and_a_move(panel, project, documents, tmp_path):
    dock = panel.dock
    home = tmp_path / "work"
    home.mkdir()
    choose(panel, "zones", added(saved(scratch("zones", ZONES), home / "zones.gpkg")))
    choose(panel, "schools", project.addMapLayer(scratch("drawn", SCHOOLS, "enrolment")))
    panel.do(dock.today.start.click)
    assert documents in dock.results.run.folder.parents
    closed = panel.close_a_school(0)

    panel.do(project.write, str(home / "mine.qgz"))
    assert "are now in" in told(panel)
    project.clear()
    shutil.rmtree(documents)
    moved = home.rename(tmp_path / "moved")
    reopen(panel, moved / "mine.qgz")
    folder = moved / "School study 1"
    assert dock.study.path == folder / "study.toml"
    assert dock.results.run.folder == folder / "runs" / "run_1"
    panel.wait_until(lambda: panel.page.desk.is_up_to_date)
    assert panel.drawn("type")[closed] == "closed"
    assert all(layer.isValid() for layer in project.mapLayers().values())
    assert ids(dock.study.layer("schools")) == ids(dock.study.file("schools")) == ["A", "B"]
    assert dock.study.get(("zones", "path")) == "../zones.gpkg"

    # QGIS adds new layers to whichever group is selected.
    own = project.addMapLayer(scratch("notes", ZONES), False)
    dock.results.run.group.addLayer(own)
    assert dock.results.run.show()
    dock.results.remove.click()
    panel.do(lambda: None)
    assert project.layerTreeRoot().findLayer(own.id()).layer().featureCount() == 3


def test_a_study_that_stays_behind_is_announced_and_can_be_saved_elsewhere(
    panel, zones, project, tmp_path, monkeypatch
):
    dock = panel.dock
    project.write(str(tmp_path / "mine.qgz"))
    zones.setSubsetString("id <> 'a'")
    dock.work.roles.follow("zones")
    other = tmp_path / "other"
    (other / "inputs").mkdir(parents=True)
    project.write(str(other / "mine.qgz"))
    assert "stay in" in told(panel)
    assert dock.place.apart.isVisible()
    monkeypatch.setattr(QFileDialog, "getExistingDirectory", lambda *_: str(other))
    panel.do(dock.place.save_as.click)
    assert dock.study.file("zones") == other / "School study 1" / "inputs" / "copy_of_zones_1.gpkg"
    assert ids(dock.study.file("zones")) == ["b", "c"]
    assert not dock.place.apart.isVisible()
    assert not project.isDirty()
