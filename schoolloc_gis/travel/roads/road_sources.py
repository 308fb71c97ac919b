"""Finding and reading a study's roads, from whichever kind of source it names."""

import hashlib
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
from pyproj import Transformer

from schoolloc_gis.arrays import Floats
from schoolloc_gis.errors import InputError
from schoolloc_gis.messages import Message
from schoolloc_gis.progress import Progress, silent
from schoolloc_gis.study.model import Study
from schoolloc_gis.study.readers.files import Box, Files
from schoolloc_gis.study.settings.sources import RoadSource
from schoolloc_gis.travel.roads import osm, places
from schoolloc_gis.travel.roads.download import download_roads
from schoolloc_gis.travel.roads.elevation import sample_heights
from schoolloc_gis.travel.roads.lines import read_lines
from schoolloc_gis.travel.roads.network import Roads
from schoolloc_gis.travel.roads.profiles import report_unknown_tags

SECTION = "[travel.roads]"


def locate_roads(
    study: Study, files: Files, progress: Progress = silent
) -> Callable[[], Roads] | None:
    """Record the hash of the roads, and give the function that reads them; None if there are none.

    Reading is left for later, because a cached result makes it needless.

    Args:
        study: Its settings name the roads, and its zones and sites the area to read.
        files: Finds the file, and takes its hash and all findings.
        progress: Told of a download.
    """
    travel = study.settings.travel
    findings = files.findings
    crs = study.metric_crs
    source = travel.roads or RoadSource()
    given = files.given.get(SECTION)
    if given is None and not (source.path or source.download):
        if travel.roads or (travel.elevation and not travel.has_terrain):
            raise InputError(
                Message(
                    '{section} has no file. Add path = "roads.gpkg", or download = true.',
                    section=SECTION,
                )
            )
        return None
    box = _study_box(study, source.margin_km)
    raster = files.locate(travel.elevation, "[travel] elevation") if travel.elevation else None
    # A class that a mode names is the user's own, whatever a schema makes of it.
    named = {kind: kind for mode in study.settings.modes.values() for kind in mode.speeds}
    source = source.model_copy(update={"class_codes": named | source.class_codes})
    read = _reader(source, given, box, study, files, progress)

    def read_and_check() -> Roads:
        roads = read()
        if not len(roads.tail):
            raise InputError(
                Message(
                    "{file}: no road lies within {margin_km:g} km of the zones. Check that the "
                    "file covers the study area, and the CRS of both.",
                    file=source.path or Message("The roads"),
                    margin_km=source.margin_km,
                )
            )
        report_unknown_tags(roads.tags, study.settings.modes, findings)
        if raster is None:
            return roads
        return replace(roads, height=sample_heights(raster, roads.xy, crs, findings))

    return read_and_check


def locate_places(study: Study, files: Files) -> pd.DataFrame:
    """The towns and villages that the roads file names.

    Args:
        study: Its settings name the roads, and its zones and sites the area to read.
        files: Finds the file.
    """
    source = study.settings.travel.roads
    if files.given.get(SECTION) is not None or not source or not (source.path or source.download):
        return pd.DataFrame(columns=places.COLUMNS)
    box = _study_box(study, source.margin_km)
    path = _file(source, box, files, silent)  # the roads have been downloaded by now
    return places.read_places(path, _one_way_round(box), study.metric_crs)


def is_line_layer(source: RoadSource | None, files: Files) -> bool:
    """Whether the roads are lines, which join by `tolerance_m`, and not a ready network.

    Args:
        source: The study's settings for roads, if any.
        files: Holds any roads that were passed in place of a file.
    """
    if SECTION in files.given:
        return isinstance(files.given[SECTION], pd.DataFrame)
    path = source.path if source else None
    return path is not None and not path.lower().endswith((*osm.SUFFIXES, ".graphml"))


def _file(source: RoadSource, box: Box, files: Files, progress: Progress) -> Path:
    path = source.path or str(download_roads(box, source.overpass_url, progress))
    return files.locate(path, "[travel] roads")


def _one_way_round(box: Box) -> Box:
    """A box that readers can clip by. One across the 180th meridian takes in all longitudes."""
    return box if box[0] <= box[2] else (-180, box[1], 180, box[3])


def _reader(
    source: RoadSource, given: object, box: Box, study: Study, files: Files, progress: Progress
) -> Callable[[], Roads]:
    findings = files.findings
    crs = study.metric_crs
    if isinstance(given, pd.DataFrame):
        table = files.open(source, SECTION)
        return lambda: read_lines(table, source, crs, findings)
    if given is not None:
        return _graph_reader(given, source, crs, files)
    path = _file(source, box, files, progress)
    box = _one_way_round(box)
    if path.name.lower().endswith(osm.SUFFIXES):
        return lambda: osm.read_osm(path, box, crs, findings)
    if path.suffix.lower() != ".graphml":

        def read_layer() -> Roads:
            table = files.open(source, SECTION, within=box)
            # With nothing in the box, the whole layer shows whether its CRS is at fault.
            if not len(table):
                table = files.open(source, SECTION)
            return read_lines(table, source, crs, findings)

        return read_layer
    from schoolloc_gis.travel.roads import graphs

    return lambda: graphs.roads_from_edges(
        graphs.graph_edges(graphs.read_graphml(path), path.name), path.name, source, crs, findings
    )


def _graph_reader(
    graph: object, source: RoadSource, crs: object, files: Files
) -> Callable[[], Roads]:
    from schoolloc_gis.travel.roads import graphs

    label = Message("the graph given as roads")
    edges = graphs.graph_edges(graph, label)
    text = edges.to_wkb(hex=True).to_csv() + str(edges.crs)
    files.hashes[SECTION] = hashlib.sha256(text.encode()).hexdigest()
    return lambda: graphs.roads_from_edges(edges, label, source, crs, files.findings)


def study_corners(study: Study) -> Floats:
    """Points, in metres, whose box holds all the zones and sites."""
    shapes = study.zones.shapes
    if shapes is None:
        return study.sites.xy.copy()
    return np.vstack([study.sites.xy, shapes.total_bounds.reshape(2, 2)])


def _study_box(study: Study, margin_km: float) -> Box:
    """The zones and sites with a margin, in degrees. Across 180, west exceeds east."""
    corners = study_corners(study)
    low = corners.min(axis=0) - 1000 * margin_km
    high = corners.max(axis=0) + 1000 * margin_km
    return Transformer.from_crs(study.metric_crs, 4326, always_xy=True).transform_bounds(
        *low, *high
    )
