"""The controls that paint, lasso, select and lock zones. Only a study with boundaries has them."""

from __future__ import annotations

from functools import partial
from typing import Any, Callable

from qgis.core import QgsGeometry, QgsProject, QgsVectorLayer
from qgis.PyQt.QtWidgets import QComboBox, QMenu, QPushButton

from ...words import tr
from ..live_engine import Event
from ..widgets import narrow, row, toggle
from .desk import Desk
from .map_tool import BRUSH, LASSO
from .zone_finder import transformed, zones_at, zones_in_selection

_LOCK_PREVIEW = "gray"


class BoundaryControls:
    """Its widgets go into the page one by one.

    Attributes:
        views: The list of maps: each level's boundaries, and the gains and losses.
        buttons: By name.
        selection: What can be done with selected zones, by the kind of edit.
        tools: The row of buttons.
    """

    def __init__(self, desk: Desk, chosen: Callable[[], Event]) -> None:
        """`chosen` gives the school to paint for, or tells the user that there is none."""
        self._desk = desk
        self._chosen = chosen
        self._previewed: set[str] = set()
        self.views = narrow(QComboBox())
        self.views.setToolTip(tr("What the map shows"))
        self.views.activated.connect(lambda _: self._change_view())
        self.buttons = {
            "paint": toggle(tr("Paint"), lambda: self._arm("paint", BRUSH, self._hand)),
            "lasso": toggle(tr("Lasso"), lambda: self._arm("lasso", LASSO, self._hand)),
            "lock": toggle(tr("Lock"), lambda: self._arm("lock", BRUSH, self._switch_locks)),
        }
        for name, tip in (
            ("paint", tr("Click or drag over zones, to give them to the chosen school.")),
            ("lasso", tr("Draw around zones, to give them to the chosen school.")),
            ("lock", tr("Click or drag over zones, to lock or unlock them at all levels.")),
        ):
            self.buttons[name].setToolTip(f"{tip} {tr('A right click cancels.')}")
        selected = QPushButton(tr("Selected"))
        selected.setToolTip(tr("Select zones with any tool of QGIS, in any layer."))
        selected.setMenu(QMenu(selected))
        self.selection = {}
        for do, text, act in (
            ("zone", tr("Give them to the chosen school"), self._hand),
            ("lock", tr("Lock them"), partial(self._lock, is_locking=True)),
            ("unlock", tr("Unlock them"), partial(self._lock, is_locking=False)),
        ):
            self.selection[do] = selected.menu().addAction(text)
            self.selection[do].triggered.connect(partial(self._use_selection, act))
        self.tools = row(*self.buttons.values(), selected)
        desk.session.ready.connect(self._show_choices)
        desk.answered.connect(self._show_view)
        self._show_choices()

    def _show_choices(self) -> None:
        titles = self._desk.session.choices.get("boundary_maps", [])
        self.views.clear()
        for view, title in enumerate(titles):
            self.views.addItem(title[:1].upper() + title[1:] or tr("Boundaries"), view)
        self.views.addItem(tr("Gains and losses"), -1)
        for widget in (self.views, self.tools):
            widget.setVisible(bool(titles))

    def _show_view(self) -> None:
        view = self._desk.answer["view"]
        self.views.setCurrentIndex(self.views.findData(view))
        self.tools.setEnabled(view >= 0)

    def _change_view(self) -> None:
        desk = self._desk
        desk.tool.put_away()
        view = self.views.currentData()
        if view >= 0 and view not in desk.site(desk.school).get("maps", []):
            # Or the next stroke would paint at a level that is not on the map.
            desk.choose_school(None)
        desk.show_view(view)

    def _arm(self, name: str, mode: str, act: Callable[[list[Any]], None]) -> None:
        def done(shape: QgsGeometry) -> None:
            edit_count = len(self._desk.plans.current.content.edits)
            act(self._zones_at(shape))
            if len(self._desk.plans.current.content.edits) == edit_count:
                self._desk.tool.clear_preview()

        touch = partial(self._preview, name) if mode == BRUSH else None
        self._desk.tool.arm(self.buttons[name], mode, done, touch)

    def _zones_at(self, shape: QgsGeometry) -> list[Any]:
        zones = self._desk.map.layer("zoning")
        if zones is None:
            self._desk.score()  # the user has removed the layer, and this brings it back
        return zones_at(shape, zones, self._desk.iface.mapCanvas()) if zones else []

    def _preview(self, name: str, part: QgsGeometry) -> None:
        """Colour the zones under the brush, without waiting for the engine."""
        desk = self._desk
        if not part.length():
            self._previewed = set()  # a stroke starts with a point
        colour = desk.site(desk.school).get("colour") if name == "paint" else _LOCK_PREVIEW
        crs = desk.iface.mapCanvas().mapSettings().destinationCrs()
        layer = desk.map.layer("zoning")
        for zone in self._zones_at(part):
            is_held = name == "paint" and zone["locked"]
            if layer and colour and not is_held and zone["id"] not in self._previewed:
                self._previewed.add(zone["id"])
                desk.tool.preview(transformed(zone.geometry(), layer.crs(), crs), colour)

    def _use_selection(self, act: Callable[[list[Any]], None], _checked: bool = False) -> None:
        desk = self._desk
        zones = desk.map.layer("zoning")
        # We select in these ourselves, to show the chosen school.
        ours = [desk.map.layer("schools"), desk.map.layer("outlines")]
        selecting = [
            layer
            for layer in QgsProject.instance().mapLayers().values()
            if isinstance(layer, QgsVectorLayer)
            and layer.selectedFeatureCount()
            and layer not in ours
        ]
        if desk.iface.activeLayer() in selecting:
            selecting = [desk.iface.activeLayer()]
        if zones is None or len(selecting) != 1:
            desk.warn(tr("First select some zones, and click their layer in the list of layers."))
            return
        found = zones_in_selection(selecting[0], zones, desk.iface.mapCanvas())
        if not found:
            desk.warn(tr("The selection in {layer} holds no zone.", layer=selecting[0].name()))
        elif selecting[0] is zones:
            zones.removeSelection()
        act(found)

    def _hand(self, zones: list[Any]) -> None:
        school = self._chosen() if zones else {}
        if not school:
            return
        if self._desk.is_up_to_date:
            zones = [zone for zone in zones if zone["school"] != school["id"]]
        locked = self._desk.plans.current.locked_zones()
        free = [zone for zone in zones if zone["id"] not in locked]
        if len(free) < len(zones):
            left = len(zones) - len(free)
            self._desk.warn(tr("Locked zones left as they are: {count}", count=left))
        if free:
            words = tr("Give {zones} to {school}", zones=_called(free), school=school["name"])
            self._edit("zone", free, words, site=school["id"])

    def _switch_locks(self, zones: list[Any]) -> None:
        """Lock some zones, or unlock them if all are locked."""
        locked = self._desk.plans.current.locked_zones()
        self._lock(zones, is_locking=any(zone["id"] not in locked for zone in zones))

    def _lock(self, zones: list[Any], *, is_locking: bool) -> None:
        if zones and is_locking:
            self._edit("lock", zones, tr("Lock {zones}", zones=_called(zones)))
        elif zones:
            self._edit("unlock", zones, tr("Unlock {zones}", zones=_called(zones)))

    def _edit(self, do: str, zones: list[Any], words: str, **more: str) -> None:
        ids = sorted(zone["id"] for zone in zones)
        self._desk.plans.edit({"do": do, "zones": ids, "words": words, **more})


def _called(zones: list[Any]) -> str:
    return zones[0]["name"] if len(zones) == 1 else tr("{count} zones", count=len(zones))
