"""Runs in the open project: each is one group, which shows one scenario at a time."""

from __future__ import annotations

import hashlib
import json
from contextlib import suppress
from pathlib import Path, PureWindowsPath
from typing import Any

from qgis.core import QgsExpressionContextUtils, QgsLayerTree, QgsLayerTreeGroup, QgsProject
from qgis.PyQt.QtCore import QObject, QUrl, pyqtSignal
from qgis.PyQt.QtGui import QDesktopServices

from .run_pdf import save_pdf
from .words import tr

SCOPE = "schoolloc"
_KIND = "schoolloc/kind"
_YEAR_VARIABLE = "schoolloc_year"
_LEFT_IN_THE_FOLDER = ("origins", "catchments", "diagnostics")


class _Events(QObject):
    results_loaded = pyqtSignal()
    study_offered = pyqtSignal()
    forecast_made = pyqtSignal(str)


EVENTS = _Events()


class Run:
    """A run's group of layers. All that is known of it is saved with the project.

    The layers and their styles come from the run's own project.qgz.
    """

    def __init__(self, group: QgsLayerTreeGroup, project: QgsProject) -> None:
        self.group = group
        self.project = project

    @property
    def folder(self) -> Path:
        """Where its results are."""
        return found_again(self._own("folder"), self.project)

    @property
    def study(self) -> Path | None:
        """The study file that it belongs to."""
        return found_again(self._own("study"), self.project) if self._own("study") else None

    @property
    def label(self) -> str:
        """What it is called, such as "Run 2"."""
        return self._own("label")

    @property
    def is_of_hand_plans(self) -> bool:
        """Whether what if asked for it."""
        return bool(self._own("title"))

    @property
    def plan(self) -> str:
        """The scenario that it shows."""
        return self._own("plan")

    @property
    def plans(self) -> dict[str, dict[str, Any]]:
        """By scenario: its `title`, its `answer` in words, and its `years`."""
        return json.loads(self._own("plans") or "{}")

    @property
    def year(self) -> str:
        """The year that it shows, if it has years."""
        return self._own("year")

    def show(self, plan: str | None = None) -> bool:
        """Show a scenario, by default the one that the report opens on. False if it is gone."""
        source = QgsProject()
        if not source.read(str(self.folder / "project.qgz")):
            return False
        root = source.layerTreeRoot()
        scenarios = root.findGroups()[0].findGroups()
        groups = {each.customProperty("schoolloc/plan"): each for each in scenarios}
        if plan not in groups:
            plan = next(name for name, each in groups.items() if each.isVisible())
        shared = filter(QgsLayerTree.isLayer, root.children())
        self._replace_layers([*shared, *groups[plan].findLayers()])
        about = {name: _about(each) for name, each in groups.items()}
        self.group.setCustomProperty("schoolloc/plans", json.dumps(about))
        self.group.setCustomProperty("schoolloc/plan", plan)
        is_alone = len(groups) == 2 and plan != "baseline"
        title = (is_alone and self._own("title")) or groups[plan].name()
        self.group.setName(f"{self.label}: {title}")
        if not self.project.crs().isValid():
            self.project.setCrs(source.crs())
        last_year = about[plan]["years"].rpartition(",")[2]
        self.show_year(self.year or last_year)
        return True

    def show_year(self, year: str) -> None:
        """Draw the schools and zones as they are in one year."""
        self.group.setCustomProperty("schoolloc/year", year)
        for node in self._own_nodes():
            if year and node.layer():
                QgsExpressionContextUtils.setLayerVariables(node.layer(), {_YEAR_VARIABLE: year})
                node.layer().triggerRepaint()

    def bring_forward(self) -> None:
        """Show this run, and no other."""
        for other in list_runs(self.project):
            other.group.setItemVisibilityChecked(other.group == self.group)
            other.group.setExpanded(other.group == self.group)

    def remove(self) -> None:
        """Take it out of the project. Its folder stays, and so do the user's own layers."""
        self.project.removeMapLayers([node.layerId() for node in self._own_nodes()])
        parent = self.group.parent()
        position = parent.children().index(self.group)
        parent.insertChildNodes(position, [node.clone() for node in self.group.children()])
        parent.removeChildNode(self.group)

    def save_pdf(self, path: str) -> str:
        """Write the scenario's map and a page for each change. Gives any message of failure."""
        return save_pdf(self.folder, self.plan, path)

    def _own_nodes(self) -> list[Any]:
        """The run's layers. QGIS puts the user's new layers into whichever group is selected."""
        return [node for node in self.group.findLayers() if _KIND in node.customProperties()]

    def _replace_layers(self, nodes: list[Any]) -> None:
        """Show copies of the layers of some nodes, each ticked as the last of its kind was."""
        old = self._own_nodes()
        ticks = {node.customProperty(_KIND): node.itemVisibilityChecked() for node in old}
        self.project.removeMapLayers([node.layerId() for node in old])
        for node in nodes:
            kind = node.customProperty(_KIND)
            if kind in _LEFT_IN_THE_FOLDER:
                continue
            layer = node.layer().clone()
            layer.setName(f"{node.customProperty('schoolloc/title')} ({self._own('label')})")
            copy = self.group.addLayer(self.project.addMapLayer(layer, False))
            copy.setCustomProperty(_KIND, kind)
            copy.setItemVisibilityChecked(ticks.get(kind, node.itemVisibilityChecked()))
            copy.setExpanded(node.isExpanded())

    def _own(self, key: str) -> str:
        return str(self.group.customProperty(f"schoolloc/{key}") or "")


def _about(scenario: QgsLayerTreeGroup) -> dict[str, str]:
    return {
        "title": scenario.name(),
        "answer": scenario.customProperty("schoolloc/answer") or "",
        "years": scenario.customProperty("schoolloc/years") or "",
    }


def list_runs(project: QgsProject) -> list[Run]:
    """The project's runs, from the top down."""

    def within(group: QgsLayerTreeGroup) -> list[QgsLayerTreeGroup]:
        return [each for child in group.findGroups() for each in (child, *within(child))]

    return [
        Run(group, project)
        for group in within(project.layerTreeRoot())
        if group.customProperty("schoolloc/folder")
    ]


def load_results(folder: Path, study: Path, project: QgsProject, title: str = "") -> Run | None:
    """Add a run above all else, and give it unless it has no layers.

    Args:
        folder: Its results.
        study: The study file that it belongs to.
        project: The project that gets it.
        title: For a run of hand-made plans: what it is called.
    """
    number = project.readNumEntry(SCOPE, "runs", 0)[0] + 1
    project.writeEntry(SCOPE, "runs", number)
    run = Run(project.layerTreeRoot().insertGroup(0, ""), project)
    run.group.setCustomProperty("schoolloc/label", tr("Run {number}", number=number))
    run.group.setCustomProperty("schoolloc/title", title)
    run.group.setCustomProperty("schoolloc/folder", str(folder))
    run.group.setCustomProperty("schoolloc/study", str(study))
    is_shown = run.show()
    if is_shown:
        # The layers panel misses a group's state unless it changes after the group has children.
        run.group.setExpanded(False)
        run.bring_forward()
    else:
        run.remove()
    remember(project, study, folder)
    EVENTS.results_loaded.emit()
    return run if is_shown else None


def remember(project: QgsProject, study: Path, results: Path | None = None) -> None:
    """Note the latest study, and any new results, for what if and the report.

    Args:
        project: The project that keeps them.
        study: The study file.
        results: The folder of results, if there are new ones.
    """
    project.writeEntry(SCOPE, "study", str(study))
    if results:
        project.writeEntry(SCOPE, "results", str(results))


def remembered(key: str) -> Path | None:
    """The latest `study` or `results`, or else those of the folder that the project is in."""
    project = QgsProject.instance()
    path = project.readEntry(SCOPE, key)[0]
    home = Path(project.absolutePath())
    if path and found_again(path, project).exists():
        return found_again(path, project)
    if not project.fileName() or not (home / "summary.json").exists():
        return None
    return home if key == "results" else _study_of(home)


def found_again(path: str, project: QgsProject) -> Path:
    """A path, or if that is gone, where it is if it has moved together with the project."""
    if Path(path).exists() or not project.fileName():
        return Path(path)
    # it splits at / too
    parts = PureWindowsPath(path).parts
    home = Path(project.absolutePath())
    options = (home.joinpath(*parts[first:]) for first in range(1, len(parts)))
    return next((option for option in options if option.exists()), Path(path))


def _study_of(results: Path) -> Path | None:
    """The study file that made some results, if it is in their folder or one of the two above."""
    with suppress(OSError, ValueError, KeyError):
        summary = json.loads((results / "summary.json").read_text(encoding="utf-8"))
        hashes = summary["provenance"]["inputs"].values()
        for folder in (results, *list(results.parents)[:2]):
            for path in sorted(folder.glob("*.toml")):
                if hashlib.sha256(path.read_bytes()).hexdigest() in hashes:
                    return path
    return None


def open_file(path: Path) -> None:
    """Show a file in the program that the system has for it."""
    QDesktopServices.openUrl(QUrl.fromLocalFile(str(path)))


def open_last_report(iface: Any) -> None:
    """Show the latest report in the browser."""
    folder = remembered("results")
    if folder:
        open_file(folder / "report.html")
    else:
        iface.messageBar().pushInfo(tr("School Location"), tr("This project has no results yet."))
