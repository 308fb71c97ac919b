"""project.qgz: the layers grouped by scenario and styled, written without QGIS."""

import textwrap
import zipfile
from itertools import zip_longest
from pathlib import Path
from typing import Any
from xml.etree.ElementTree import Element, tostring  # nosec B405: only writes XML

import numpy as np
from pyproj import CRS

from schoolloc_gis.arrays import Floats
from schoolloc_gis.outputs import symbols, wording
from schoolloc_gis.outputs.boundaries.levels import mapped_levels
from schoolloc_gis.outputs.breaches import inherited_problems
from schoolloc_gis.outputs.briefs import Brief
from schoolloc_gis.outputs.cautions import cautions
from schoolloc_gis.outputs.changes import changed_rows
from schoolloc_gis.outputs.consequences import consequences
from schoolloc_gis.outputs.firmness import overall
from schoolloc_gis.outputs.language import Language
from schoolloc_gis.outputs.qgis.boundary_styles import overlays
from schoolloc_gis.outputs.qgis.elements import crs_element, node, option
from schoolloc_gis.outputs.qgis.layouts import View, atlas_layout, map_layout
from schoolloc_gis.outputs.qgis.styles import IS_CHANGED, YEAR_VARIABLE, add_style, geometry_kind
from schoolloc_gis.outputs.safe_folder import GEOPACKAGE
from schoolloc_gis.result import Result, all_plans, changes_schools, is_national, opening_plan

_IN_LEGEND = ("changes", "moves", "schools", "flows", "rezoned", "outlines", "boundaries", "zones")
_LEGEND_LETTERS = 34
_LEGEND_LETTERS_BESIDE_LOADS = 26


def write_project(
    result: Result, say: Language, briefs: dict[str, list[Brief]], path: Path
) -> None:
    """Write a project that finds the GeoPackage beside it, with a theme for each plan.

    Args:
        result: Has every plan's figures and layers.
        say: The reader's language.
        briefs: By plan: the pages of its atlas.
        path: The .qgz file.
    """
    title = result.summary["name"]
    builder = _Builder(result, say)
    study = node(
        "layer-tree-group", *map(builder.group, all_plans(result)), name=title, **_state(True, True)
    )
    study.set("mutually-exclusive", "1")
    project = node(
        "qgis",
        node("title", text=title),
        node("layer-tree-group", *builder.place_names, study),
        version="3.22.0",
        projectname=title,
    )
    if around := wording.around_schools(result, say):
        project.append(
            node("projectMetadata", node("title", text=title), node("abstract", text=around))
        )
    project.append(node("projectlayers", *builder.layers))
    project.append(node("visibility-presets", *builder.themes()))
    if "origins" in result.layers:
        crs, bounds = _canvas(result)
        corners = (
            node(tag, text=str(end))
            for tag, end in zip(("xmin", "ymin", "xmax", "ymax"), bounds, strict=True)
        )
        project.append(node("projectCrs", crs_element(crs)))
        project.append(
            node(
                "mapcanvas",
                node("extent", *corners),
                node("destinationsrs", crs_element(crs)),
                name="theMapCanvas",
            )
        )
        project.append(node("Layouts", *builder.layouts(briefs, crs, bounds)))
    project.append(
        node(
            "properties",
            node("SpatialRefSys", node("ProjectionsEnabled", text="1", type="int")),
            node("Paths", node("Absolute", text="false", type="bool")),
            *_year_variable(result),
        )
    )
    with zipfile.ZipFile(path, "w") as archive:
        content = tostring(project, encoding="utf-8", xml_declaration=True)
        archive.writestr(zipfile.ZipInfo("project.qgs"), content, zipfile.ZIP_DEFLATED)


class _Builder:
    """Makes the layers. The roads are in every group, to be drawn between its zones and schools."""

    def __init__(self, result: Result, say: Language) -> None:
        self.result = result
        self.say = say
        self.layers: list[Element] = []
        self._shown: dict[str, dict[str, str]] = {"": {}}
        output = symbols.output_of(result)
        self._hidden = {"catchments", "diagnostics"}
        if output["map_style"] == "paper":
            self._hidden |= {"moves"}
        elif output["all_trips"]:
            self._hidden |= {"origins"}
        else:
            self._hidden |= {"origins", "flows"}
        if is_national(result):
            self._hidden |= {"schools", "moves", "origins", "flows"}
        self._overlays = {plan: overlays(result, plan, say) for plan in all_plans(result)}
        self._overlays[""] = {}
        self._ids: dict[tuple[str, str], str] = {}
        self.place_names = self._listed("", "places", say("Place names"))

    def group(self, plan: str) -> Element:
        """A plan's group. The plugin finds its plan, and each layer's kind, by their properties."""
        say = self.say
        is_open = plan == opening_plan(self.result)
        sentences = [
            wording.headline(self.result, plan, say),
            " ".join(consequences(self.result, plan, say)),
            overall(self.result, plan, say),
            *cautions(self.result, plan, say),
            inherited_problems(self.result, plan, say),
        ]
        about = {
            "schoolloc/plan": plan,
            "schoolloc/answer": "\n\n".join(filter(None, sentences)),
            "schoolloc/years": _years(self.result),
        }
        group = node(
            "layer-tree-group",
            node("customproperties", option(about)),
            name=say.plan_title(plan),
            **_state(is_open, is_open),
        )
        self._shown[plan] = dict(self._shown[""])
        for kind, title in self._titles(plan).items():
            group.extend(self._listed(plan, kind, title))
        return group

    def themes(self) -> list[Element]:
        """A map theme for each plan, and for each further level of its boundaries."""
        return [
            self._theme(plan, title, shown)
            for plan in all_plans(self.result)
            for title, shown in self._maps(plan).items()
        ]

    def _maps(self, plan: str) -> dict[str, dict[str, str]]:
        """By the title of each of a plan's maps: the ids of its layers, by their kind."""
        title = self.say.plan_title(plan)
        own = self._overlays[plan]
        maps = {title: self._shown[plan]}
        for place, level in list(enumerate(mapped_levels(self.result, plan)))[1:]:
            shown = {kind: id_ for kind, id_ in self._shown[plan].items() if kind not in own}
            shown |= {kind: self._ids[plan, kind] for kind in own if own[kind].place == place}
            maps[self.say.labelled(title, level.title)] = shown
        return maps

    def _theme(self, plan: str, name: str, shown: dict[str, str]) -> Element:
        marked: dict[str, Any] = {"has-checked-group-info": 1}
        study = self.result.summary["name"]
        title = self.say.plan_title(plan)
        layers = (node("layer", id=id_, visible=1, style="default") for id_ in shown.values())
        groups = (node("checked-group-node", id=id_) for id_ in (study, f"{study}/{title}"))
        return node(
            "visibility-preset",
            *layers,
            node("checked-group-nodes", *groups),
            name=name,
            **marked,
        )

    def layouts(self, briefs: dict[str, list[Brief]], crs: CRS, bounds: Floats) -> list[Element]:
        """Each scenario's map and atlas. A trade-off has too many plans, and gets one map.

        Args:
            briefs: By plan: the pages of its atlas.
            crs: The project's CRS.
            bounds: The whole study in that CRS: west, south, east and north.
        """
        result = self.result
        say = self.say
        layouts = []
        plans = list(result.summary["scenarios"])
        if "tradeoff" in result.summary:
            plans = [opening_plan(result)]
        for plan in plans:
            maps = self._maps(plan)
            views = [View(title, crs, bounds, self._legend(plan, maps[title])) for title in maps]
            for view, level in zip_longest(views, mapped_levels(result, plan)):
                layouts.append(map_layout(result, plan, say, view, level))
            shown = self._shown[plan]
            if plan in briefs and "changes" in shown:
                layouts.append(
                    atlas_layout(result, plan, say, views[0], briefs[plan], shown["changes"])
                )
        return layouts

    def _legend(self, plan: str, shown: dict[str, str]) -> dict[str, str]:
        """The titles of those of a map's layers that its legend lists, by their ids."""
        titles = self._titles(plan)
        letters = _LEGEND_LETTERS_BESIDE_LOADS if self._overlays[plan] else _LEGEND_LETTERS
        return {
            id_: "|".join(textwrap.wrap(titles[kind], letters))
            for listed in _IN_LEGEND
            for kind, id_ in shown.items()
            if kind.partition("_")[0] == listed
        }

    def _titles(self, plan: str) -> dict[str, str]:
        """The kinds of layer, from the top down."""
        say = self.say
        shading = say.shading_title(symbols.shading_of(self.result, plan))
        if "out_of_reach" in self.result.layers[f"{plan}_zones"]:
            shading = say("Who is out of reach")
        if wording.has_no_zones(self.result):
            shading = say("{what} (students are taken to live around their school)", what=shading)
        own = self._overlays[plan]
        titles = {
            "changes": say("What changes"),
            "moves": say("Where students go"),
            "schools": say("Schools"),
            **{kind: each.title for kind, each in own.items() if kind.startswith("schools")},
            "diagnostics": say("Road diagnostics"),
            "origins": say("Where trips start"),
            "flows": say("All trips"),
            "boundaries": say("Attendance boundaries"),
            "catchments": say("Catchments"),
            "roads": say("Roads"),
        }
        # Coloured boundaries go under the roads, where the zones' shading would be.
        for kind, overlay in own.items():
            if not kind.startswith("schools"):
                titles.pop(kind, None)
                titles[kind] = overlay.title
        return titles | {"zones": shading}

    def _is_shown(self, plan: str, kind: str) -> bool:
        """Whether a layer starts switched on."""
        own = self._overlays[plan]
        if kind in own:
            return own[kind].place == 0
        if own and kind == "moves" and not changes_schools(all_plans(self.result)[plan]):
            return False
        return kind not in self._hidden and not (own and kind == "zones")

    def _listed(self, plan: str, kind: str, title: str) -> list[Element]:
        """A layer's entry in the list of layers, if there is such a layer."""
        if not (id_ := self._layer(plan, kind, title)):
            return []
        self._ids[plan, kind] = id_
        is_shown = self._is_shown(plan, kind)
        if is_shown:
            self._shown[plan][kind] = id_
        about = node("customproperties", option({"schoolloc/kind": kind, "schoolloc/title": title}))
        state = _state(is_shown, kind in ("changes", "schools", "zones"))
        return [node("layer-tree-layer", about, id=id_, name=title, providerKey="ogr", **state)]

    def _layer(self, plan: str, kind: str, title: str) -> str | None:
        """The id of one of a plan's layers, if it has that kind."""
        result = self.result
        has_changes = kind == "changes" and len(changed_rows(result.layers[f"{plan}_schools"]))
        own = f"{plan}_schools" if has_changes else f"{plan}_{kind}"
        name = kind if kind in result.layers else own
        if overlay := self._overlays[plan].get(kind):
            name = overlay.layer
        if name not in result.layers or (kind == "diagnostics" and plan != "baseline"):
            return None
        id_ = f"schoolloc_layer_{len(self.layers):05d}"
        geometry = geometry_kind(result.layers[name])
        source = f"./{GEOPACKAGE}|layername={name}"
        if kind == "changes":
            source += f"|subset={IS_CHANGED}"
        elif overlay and overlay.subset:
            source += f"|subset={overlay.subset}"
        layer = node(
            "maplayer",
            node("id", text=id_),
            node("datasource", text=source),
            node("layername", text=f"{title} · {self.say.plan_title(plan)}" if plan else title),
            node("provider", text="ogr", encoding="UTF-8"),
            type="vector",
            geometry=geometry or "No geometry",
        )
        if geometry:
            layer.append(node("srs", crs_element(result.layers[name].crs)))
        # A project ignores the styles in the GeoPackage.
        only = "changes" if kind == "changes" else "others"
        add_style(layer, result, name, self.say, only, overlay.rule if overlay else None)
        self.layers.append(layer)
        return id_


def _year_variable(result: Result) -> list[Element]:
    """The project's variable that chooses the year, set to the last."""
    lists = {"variableNames": YEAR_VARIABLE, "variableValues": _years(result).rpartition(",")[2]}
    parts = (node(tag, node("value", text=text), type="QStringList") for tag, text in lists.items())
    return [node("Variables", *parts)] if _years(result) else []


def _years(result: Result) -> str:
    return ",".join(str(row["year"]) for row in all_plans(result)["baseline"].get("years", []))


def _state(is_checked: bool, is_expanded: bool) -> dict[str, Any]:
    return {
        "checked": "Qt::Checked" if is_checked else "Qt::Unchecked",
        "expanded": int(is_expanded),
    }


def _canvas(result: Result) -> tuple[CRS, Floats]:
    """The CRS to draw in, and the zones and schools in it, with a margin."""
    zones = result.layers["baseline_zones"]
    schools = result.layers["baseline_schools"]
    # Drawn in degrees, a map is stretched sideways.
    crs = zones.estimate_utm_crs() if zones.crs.is_geographic else zones.crs
    both = np.array([layer.to_crs(crs).total_bounds for layer in (zones, schools)])
    bounds = np.append(np.nanmin(both, axis=0)[:2], np.nanmax(both, axis=0)[2:])
    return crs, bounds + np.array([-1, -1, 1, 1]) * max(0.03 * (bounds[2:] - bounds[:2]).max(), 500)
