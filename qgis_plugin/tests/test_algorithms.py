import csv
import json
import math
import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest
from qgis.core import (
    QgsApplication,
    QgsExpression,
    QgsFeature,
    QgsFeatureRequest,
    QgsMapRendererSequentialJob,
    QgsMapSettings,
    QgsProcessingException,
    QgsProcessingFeatureSourceDefinition,
    QgsProcessingFeedback,
    QgsProject,
    QgsVectorLayer,
)
from qgis.PyQt.QtCore import QSize


def command_line(*arguments):
    """The separately installed `schoolloc`."""
    subprocess.run([os.environ["SCHOOLLOC_COMMAND"], *map(str, arguments)], check=True)


class Figure(float):
    """The engine may have other versions of libraries than the command, and other last digits."""

    __hash__ = None

    def __eq__(self, other):
        return isinstance(other, (int, float)) and math.isclose(
            self, other, rel_tol=1e-9, abs_tol=1e-9
        )


def summary(folder):
    return json.loads(Path(folder, "summary.json").read_text(encoding="utf-8"), parse_float=Figure)


def trips(path):
    header, *rows = csv.reader(Path(path).read_text(encoding="utf-8").splitlines())
    return [header, *([*row[:3], *map(Figure, row[3:])] for row in rows)]


def layers(sample, **more):
    names = {name.upper(): sample / f"{name}.gpkg" for name in ("zones", "schools", "roads")}
    return {**names, "SETTINGS": sample / "study.toml", **more}


def table(fields, *rows):
    layer = QgsVectorLayer(
        "None?" + "&".join(f"field={field}" for field in fields), "table", "memory"
    )
    for row in rows:
        feature = QgsFeature(layer.fields())
        feature.setAttributes(list(row))
        layer.dataProvider().addFeature(feature)
    return layer


def painted(map_layers):
    """The colours on a map of some layers."""
    settings = QgsMapSettings()
    settings.setLayers(map_layers)
    settings.setDestinationCrs(map_layers[-1].crs())
    settings.setExtent(map_layers[-1].extent())
    settings.setOutputSize(QSize(500, 500))
    job = QgsMapRendererSequentialJob(settings)
    job.start()
    job.waitForFinished()
    image = job.renderedImage()
    return {image.pixelColor(x, y).name() for x in range(500) for y in range(500)}


CLOSED, LOSS = "#c2410c", "#fddaa8"


def test_every_algorithm_and_parameter_has_help(application):
    algorithms = QgsApplication.processingRegistry().providerById("schoolloc").algorithms()
    assert len(algorithms) == 12
    for algorithm in algorithms:
        assert len(algorithm.shortHelpString()) > 100
        assert all(parameter.help() for parameter in algorithm.parameterDefinitions())


def test_optimise_equals_the_command_line_and_loads_styled(run, sample, project, tmp_path):
    steps, feedback = [], QgsProcessingFeedback()
    feedback.progressChanged.connect(steps.append)
    out = run(
        "optimise", feedback, **layers(sample), MAX_CLOSURES=8, SEED=2, OUTPUT=tmp_path / "Ñuble"
    )
    command_line("run", out["STUDY_FILE"], "--out", tmp_path / "cli", "--no-report")
    assert summary(out["OUTPUT"]) == summary(tmp_path / "cli")
    assert summary(out["OUTPUT"])["scenarios"]["your_limits"]["actions"]["close"] == 8
    assert (len(set(steps)) > 2, Path(out["REPORT"]).exists()) == (True, True)

    (group,) = project.layerTreeRoot().findGroups()
    assert (group.name(), len(group.findLayers())) == ("Run 1: Your limits", 6)
    assert all(layer.isValid() for layer in project.mapLayers().values())
    assert {CLOSED, LOSS} <= painted(project.layerTreeRoot().checkedLayers())
    stored = [QgsVectorLayer(out[name], name, "ogr") for name in ("PLAN_SCHOOLS", "PLAN_ZONES")]
    assert {CLOSED, LOSS} <= painted(stored)

    moved = QgsProject()
    assert moved.read(str(shutil.copytree(out["OUTPUT"], tmp_path / "moved") / "project.qgz"))
    assert moved.crs().authid() == "EPSG:32718"
    assert all(
        layer.isValid() and "moved" in layer.source() for layer in moved.mapLayers().values()
    )
    assert {CLOSED, LOSS} <= painted(moved.layerTreeRoot().checkedLayers())

    assert {"Today", "Your limits"} <= set(moved.mapThemeCollection().mapThemes())
    atlas = moved.layoutManager().layoutByName("Briefs: Your limits").atlas()
    changes = summary(out["OUTPUT"])["scenarios"]["your_limits"]["actions"]
    assert atlas.updateFeatures() == sum(changes[a] for a in ("close", "open", "grow", "shrink"))
    schools = atlas.coverageLayer()
    action = schools.fields().indexOf("action")
    assert schools.attributeAlias(schools.fields().indexOf("capacity")) == "Seats"
    assert schools.editorWidgetSetup(action).config()["map"]["Close"] == "close"
    context = schools.createExpressionContext()
    context.setFeature(first := next(schools.getFeatures()))
    label = schools.labeling().rootRule().children()[0].settings().fieldName
    assert QgsExpression(label).evaluate(context) == f"School {first['id']}"

    from schoolloc_qgis.results import remembered

    assert project.read(moved.fileName())
    assert (remembered("results"), remembered("study")) == (
        tmp_path / "moved",
        tmp_path / "moved" / "study.toml",
    )
    labels = [layer.labeling() for layer in project.mapLayers().values() if layer.labeling()]
    assert {each.settings().format().fontFound() for each in labels} == {True}


def test_a_study_file_runs_as_on_the_command_line(run, sample, project, tmp_path):
    (tmp_path / "mine.txt").touch()
    out = run("run", STUDY=sample / "study.toml", SCENARIOS="free", LOAD=False, OUTPUT=tmp_path)
    command_line(
        "run", sample / "study.toml", "--scenario", "free", "--out", tmp_path / "cli", "--no-report"
    )
    assert summary(tmp_path / "run_1") == summary(out["OUTPUT"]) == summary(tmp_path / "cli")
    assert not project.mapLayers()


def test_a_plan_and_the_matrix_equal_the_samples_own(run, sample, project, tmp_path):
    plan = table(["id:string", "type:string"], ("S01", "large"), ("S02", "closed"))
    out = run("evaluate", **layers(sample), PLAN=plan, SCENARIO="subsidy", OUTPUT=tmp_path / "plan")
    (tmp_path / "plan.csv").write_text("id,type\nS01,large\nS02,closed\n")
    command_line(
        "evaluate",
        sample,
        "--plan",
        tmp_path / "plan.csv",
        "--scenario",
        "subsidy",
        "--out",
        tmp_path / "cli",
        "--no-report",
    )
    assert summary(out["OUTPUT"])["scenarios"] == summary(tmp_path / "cli")["scenarios"]
    out = run("matrix", **layers(sample), OUTPUT=tmp_path / "matrix")
    command_line("matrix", sample, "--out", tmp_path / "travel.csv")
    assert trips(out["TRAVEL"]) == trips(tmp_path / "travel.csv")
    assert QgsVectorLayer(out["DIAGNOSTICS"], "", "ogr").featureCount() == 3 * 90


def test_set_covering_with_types_from_the_dialog(run, sample, project, tmp_path):
    out = run(
        "cover",
        ZONES=sample / "zones.gpkg",
        ROADS=sample / "roads.gpkg",
        STUDENTS=["low", "medium"],
        TYPES=["one", "500", "90 000"],
        MINUTES=20,
        MODE=3,
        OUTPUT=tmp_path / "out",
    )
    command_line("evaluate", out["STUDY_FILE"], "--out", tmp_path / "cli", "--no-report")
    today = summary(out["OUTPUT"])["scenarios"]["baseline"]
    assert today == summary(tmp_path / "cli")["scenarios"]["baseline"]
    assert list(today["groups"]) == ["low", "medium"]
    assert today["cost"] == 90_000 * today["open_schools"]
    assert today["students"] <= today["seats"] < 2 * today["students"]


def test_calibration_and_trade_off_equal_the_command_line(run, project, tmp_path):
    district = tmp_path / "district"
    command_line("generate", "--zones", 5, "--out", district)
    given = {"ZONES": district / "zones.gpkg", "SETTINGS": district / "study.toml"}
    out = run("tradeoff", **given, OUTPUT=tmp_path / "curve")
    command_line("tradeoff", district, "--out", tmp_path / "cli", "--no-report")
    assert (
        Path(out["OUTPUT"], "tradeoff.csv").read_bytes()
        == (tmp_path / "cli" / "tradeoff.csv").read_bytes()
    )
    flows = f"{tmp_path / 'cli' / 'results.gpkg'}|layername=baseline_flows"
    out = run("calibrate", **given, FLOWS=flows, OUTPUT=tmp_path / "fit")
    command_line(
        "calibrate",
        district,
        "--flows",
        tmp_path / "fit" / "inputs" / "flows.gpkg",
        "--out",
        tmp_path / "cli_fit",
    )
    ours, theirs = (
        list(csv.reader((folder / "predicted_flows.csv").read_text().splitlines()))
        for folder in (Path(out["FITTED"]).parent, tmp_path / "cli_fit")
    )
    assert ours == theirs
    assert Path(out["PLOT"]).exists()


def test_a_backtest_scores_a_plan(run, sample, project, tmp_path):
    rolls = [(f["id"], 100) for f in QgsVectorLayer(str(sample / "schools.gpkg")).getFeatures()]
    out = run(
        "backtest",
        **layers(sample),
        PLAN=table(["id:string", "type:string"], ("S02", "closed")),
        ROLLS=table(["id:string", "enrolment:int"], *(row for row in rolls if row[0] != "S02")),
        OUTPUT=tmp_path,
    )
    assert json.loads(Path(out["SCORES"]).read_text(encoding="utf-8"))["scores"]


def test_memory_layers_selections_filters_and_unsaved_edits(run, sample, project, tmp_path):
    zones = QgsVectorLayer(str(sample / "zones.gpkg"), "zones", "ogr").materialize(
        QgsFeatureRequest()
    )
    zones.dataProvider().changeAttributeValues(
        {f.id(): {0: 1} for f in zones.getFeatures()}
    )  # one fid for all
    project.addMapLayer(zones)
    chosen = [feature.id() for feature in zones.getFeatures()][:3]
    zones.selectByIds(chosen)
    zones.startEditing()
    for id_ in chosen:
        zones.changeAttributeValue(id_, zones.fields().indexOf("low"), 100)
    schools = QgsVectorLayer(str(sample / "schools.gpkg"), "schools", "ogr")
    schools.setSubsetString("type = 'small'")
    out = run(
        "check",
        ZONES=QgsProcessingFeatureSourceDefinition(zones.id(), True),
        STUDENTS=["low"],
        SCHOOLS=schools,
        OUTPUT=tmp_path,
    )
    zones.rollBack()
    count = schools.featureCount()
    assert f"300 students in 3 zones; {120 * count:,} seats in {count} schools" in out["FINDINGS"]


def test_an_engine_error_is_a_plain_message(run, sample, project, tmp_path):
    with pytest.raises(QgsProcessingException, match=r"column 'id' needs numbers.*Z01") as error:
        run("optimise", ZONES=sample / "zones.gpkg", STUDENTS=["id"], OUTPUT=tmp_path)
    assert "Traceback" not in str(error.value)


def test_cancelling_ends_the_engine_and_writes_nothing(run, sample, project, tmp_path):
    class Impatient(QgsProcessingFeedback):
        def setProgressText(self, text):
            if "searching" in text:
                self.cancel()

    assert not run("run", Impatient(), STUDY=sample / "study.toml", OUTPUT=tmp_path)
    assert not run("optimise", Impatient(), **layers(sample), OUTPUT=tmp_path)
    assert not list(tmp_path.glob("*"))
    assert not project.mapLayers()


def test_qgis_variables_do_not_reach_the_engine(run, sample, project, tmp_path, monkeypatch):
    from schoolloc_qgis.engine.environment import clean_variables

    for name in ("PYTHONHOME", "PYTHONPATH", "PROJ_LIB", "GDAL_DATA"):
        monkeypatch.setenv(name, str(tmp_path / "nowhere"))
        assert name not in clean_variables()
    assert Path(run("sample", OUTPUT=tmp_path)["STUDY_FILE"]).exists()
    assert [node.name() for node in project.layerTreeRoot().findLayers()] == [
        "Sample schools",
        "Sample roads",
        "Sample zones",
    ]
    assert os.environ["PYTHONHOME"]


def test_a_python_without_the_packages_is_refused_with_the_remedy(run, tmp_path):
    subprocess.run(
        [shutil.which("python3"), "-m", "venv", "--without-pip", str(tmp_path)], check=True
    )
    with pytest.raises(QgsProcessingException, match=r"cannot run the engine.*pip install -r"):
        run("setup", PYTHON=tmp_path / "bin" / "python")


def test_qgis_process_runs_it_without_a_desktop(run, sample, tmp_path, monkeypatch):
    # QGIS embeds the first Python on the PATH, which must be its own.
    monkeypatch.setenv("PATH", str(Path(sys.executable).parent))
    # Debian 12's wrapper is broken.
    program = shutil.which("qgis_process.bin") or shutil.which("qgis_process")
    monkeypatch.setenv("PATH", os.pathsep.join([os.environ["PATH"], os.defpath]))
    subprocess.run([program, "plugins", "enable", "schoolloc_qgis"], check=True)
    parameters = [f"{key}={value}" for key, value in layers(sample, OUTPUT=tmp_path).items()]
    subprocess.run([program, "run", "schoolloc:evaluate", "--", *parameters], check=True)
    assert summary(tmp_path)["scenarios"]["baseline"]["open_schools"] == 34
