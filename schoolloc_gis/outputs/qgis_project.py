"""project.qgz: the layers grouped by scenario and styled, written without QGIS."""

import zipfile
from pathlib import Path
from typing import Any
from xml.etree.ElementTree import Element, SubElement, tostring  # nosec B405: only writes XML

import numpy as np
from pyproj import CRS

from schoolloc_gis.outputs.language import Language
from schoolloc_gis.outputs.qgis_styles import geometry_kind, style_elements
from schoolloc_gis.outputs.safe_folder import GEOPACKAGE
from schoolloc_gis.result import Result, all_plans, opening_plan

_HIDDEN = ("catchments", "diagnostics")


def write_project(result: Result, say: Language, path: Path) -> None:
    """Write a project that finds the GeoPackage beside it."""
    project = Element("qgis", version="3.22.0", projectname=result.summary["name"])
    SubElement(project, "title").text = result.summary["name"]
    tree, layers = SubElement(project, "layer-tree-group"), Element("projectlayers")
    plans = [*all_plans(result), ""]
    kinds = ("schools", "flows", "catchments", "zones")
    names = {plan: [f"{plan}_{kind}" for kind in kinds] for plan in plans[:-1]} | {
        "": ["diagnostics", "origins", "roads"]
    }
    titles = {
        "schools": say("Schools"),
        "flows": say("Trips"),
        "catchments": say("Catchments"),
        "zones": say("Zones"),
        "diagnostics": say("Road diagnostics"),
        "origins": say("Where trips start"),
        "roads": say("Roads"),
    }
    drawing_order = []
    for plan in plans:
        is_shown = plan in ("", opening_plan(result))
        title = say.plan_title(plan) if plan else say("Study area")
        group = SubElement(
            tree, "layer-tree-group", name=title, **_state(is_shown, is_shown and bool(plan))
        )
        for name in filter(result.layers.__contains__, names[plan]):
            kind, id_ = name.rpartition("_")[2], f"schoolloc_layer_{len(layers):05d}"
            source = f"./{GEOPACKAGE}|layername={name}"
            state = _state(kind not in _HIDDEN, kind in ("schools", "zones"))
            SubElement(
                group,
                "layer-tree-layer",
                id=id_,
                name=titles[kind],
                source=source,
                providerKey="ogr",
                **state,
            )
            layers.append(_map_layer(result, name, say, id_, source, titles[kind]))
            drawing_order.append(
                (
                    [
                        "schools",
                        "diagnostics",
                        "origins",
                        "flows",
                        "catchments",
                        "roads",
                        "zones",
                    ].index(kind),
                    id_,
                )
            )
    # Roads belong to no scenario, but are drawn between each one's zones and its schools.
    order = SubElement(tree, "custom-order", enabled="1")
    for _, id_ in sorted(drawing_order):
        SubElement(order, "item").text = id_
    if "origins" in result.layers:
        _add_canvas(project, result)
    project.append(layers)
    properties = SubElement(project, "properties")
    SubElement(SubElement(properties, "SpatialRefSys"), "ProjectionsEnabled", type="int").text = "1"
    SubElement(SubElement(properties, "Paths"), "Absolute", type="bool").text = "false"
    with zipfile.ZipFile(path, "w") as archive:
        content = tostring(project, encoding="utf-8", xml_declaration=True)
        archive.writestr(zipfile.ZipInfo("project.qgs"), content, zipfile.ZIP_DEFLATED)


def _state(is_checked: bool, is_expanded: bool) -> dict[str, Any]:
    return {
        "checked": "Qt::Checked" if is_checked else "Qt::Unchecked",
        "expanded": str(int(is_expanded)),
    }


def _map_layer(
    result: Result, name: str, say: Language, id_: str, source: str, title: str
) -> Element:
    geometry = geometry_kind(result.layers[name])
    layer = Element("maplayer", type="vector", geometry=geometry or "No geometry")
    for tag, text in (("id", id_), ("datasource", source), ("layername", title)):
        SubElement(layer, tag).text = text
    SubElement(layer, "provider", encoding="UTF-8").text = "ogr"
    if geometry:
        SubElement(layer, "srs").append(_crs_element(result.layers[name].crs))
        # A project ignores the styles in the GeoPackage.
        layer.extend(style := style_elements(result, name, say))
        layer.set("labelsEnabled", str(len(style) - 1))
    return layer


def _add_canvas(project: Element, result: Result) -> None:
    zones = result.layers["baseline_zones"]
    # Drawn in degrees, a map is stretched sideways.
    crs = zones.estimate_utm_crs() if zones.crs.is_geographic else zones.crs
    SubElement(project, "projectCrs").append(_crs_element(crs))
    bounds = zones.to_crs(crs).total_bounds
    bounds += np.array([-1, -1, 1, 1]) * max(0.05 * (bounds[2:] - bounds[:2]).max(), 500)
    canvas = SubElement(project, "mapcanvas", name="theMapCanvas")
    extent = SubElement(canvas, "extent")
    for tag, value in zip(("xmin", "ymin", "xmax", "ymax"), bounds, strict=True):
        SubElement(extent, tag).text = str(value)
    SubElement(canvas, "destinationsrs").append(_crs_element(crs))


def _crs_element(crs: CRS) -> Element:
    element = Element("spatialrefsys")
    SubElement(element, "wkt").text = crs.to_wkt()
    SubElement(element, "authid").text = ":".join(crs.to_authority(min_confidence=100) or ())
    return element
