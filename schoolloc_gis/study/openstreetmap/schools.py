"""The schools that are mapped in and around a place, as a list that a planner can correct."""

from dataclasses import dataclass
from typing import Any

import geopandas as gpd
import shapely

from schoolloc_gis.progress import Progress
from schoolloc_gis.study.openstreetmap import school_tags
from schoolloc_gis.study.openstreetmap.servers import Server, built_answer, raw_answer
from schoolloc_gis.study.openstreetmap.tiles import tile_questions
from schoolloc_gis.study.readers.positions import in_metres
from schoolloc_gis.study.readers.text import fold

SOURCE = "OpenStreetMap"
MAPPED_TWICE = "mapped twice"
# Kindergartens and colleges are listed too, as mappers do not always tell them from schools.
_KINDS = ["school", "kindergarten", "college"]
_SAME_SITE_M = 50
_SAME_NAME_M = 250
_SAME_CAMPUS_M = 1_000
_COLUMNS = [
    "id", "name", "use", "left_out_as", "same_as", "levels", "levels_from", "capacity", "enrolment",
    "sector", "inside", "not_yours", "source", "geometry",
]  # fmt: skip


@dataclass
class Mapped:
    """One object on the map.

    Attributes:
        id: As in `way/3700149`.
        tags: Its own, and those that it lacks from any object that maps the same school.
        shape: Its point or outline, in degrees.
        left_out_as: Why it does not count, or "".
        same_as: The id of the object that stands for it, if it maps a school twice.
    """

    id: str
    tags: dict[str, str]
    shape: shapely.Geometry
    left_out_as: str = ""
    same_as: str = ""

    @property
    def name(self) -> str:
        """Its name, or ""."""
        return self.tags.get("name") or self.tags.get("official_name") or ""


def download_schools(area: shapely.Geometry, server: Server, progress: Progress) -> list[Mapped]:
    """All schools, kindergartens and colleges that are mapped in an area.

    Args:
        area: Polygons in degrees.
        server: An Overpass server.
        progress: Told of the download, and of each wait.
    """
    found = {}
    questions = tile_questions(area, {"amenity": _KINDS}, "the schools", server, progress)
    for question, tile_progress in questions:
        elements = raw_answer(question, tile_progress)["elements"]
        by_id = {f"{element['type']}/{element['id']}": element for element in elements}
        wanted = [id_ for id_, own in by_id.items() if own.get("tags", {}).get("amenity") in _KINDS]
        features = built_answer(question, tile_progress) if wanted else None
        shapes = {} if features is None else features.geometry
        for id_ in wanted:
            element = by_id[id_]
            shape = shapes.get((element["type"], element["id"]))
            if shape is None:
                shape = shapely.MultiPoint(_positions(element, by_id))
            if area.intersects(shape):
                tags = {key: value.strip() for key, value in element["tags"].items()}
                found[id_] = Mapped(id_, tags, shape)
    return list(found.values())


def _positions(element: dict[str, Any], by_id: dict[str, Any]) -> list[tuple[float, float]]:
    """The nodes of an object that osmnx gives no shape, such as a site of several buildings."""
    if element["type"] == "node":
        return [(element["lon"], element["lat"])]
    parts = [f"node/{node}" for node in element.get("nodes", [])]
    members = [member for member in element.get("members", []) if member["type"] != "relation"]
    parts += [f"{member['type']}/{member['ref']}" for member in members]
    return [xy for part in parts if part in by_id for xy in _positions(by_id[part], by_id)]


def list_schools(objects: list[Mapped], boundary: shapely.Geometry) -> gpd.GeoDataFrame:
    """A point for every object, with `use` saying whether it counts as a school.

    Args:
        objects: What is mapped. Each is marked with why it is left out.
        boundary: The place itself, in degrees. Schools beyond it are not the planner's.
    """
    for mapped in objects:
        mapped.left_out_as = school_tags.why_left_out(mapped.tags)
    _merge_twins([mapped for mapped in objects if not mapped.left_out_as])
    rows = [_row(mapped, boundary) for mapped in sorted(objects, key=lambda mapped: mapped.id)]
    table = gpd.GeoDataFrame(rows, columns=_COLUMNS, geometry="geometry", crs=4326)
    return table.astype({"capacity": "Int64"})


def _merge_twins(schools: list[Mapped]) -> None:
    """Leave out each object that maps a school again. Named and large ones stand for the rest."""
    if not schools:
        return
    schools = sorted(schools, key=lambda school: (not school.name, -school.shape.area, school.id))
    shapes = in_metres(gpd.GeoSeries([school.shape for school in schools], crs=4326)).to_numpy()
    tree = shapely.STRtree(shapes)
    for number, school in enumerate(schools):
        near = tree.query(shapes[number], "dwithin", _SAME_CAMPUS_M)
        metres = shapely.distance(shapes[number], shapes[near])
        for distance, earlier in sorted(zip(metres, near, strict=True)):
            main = schools[earlier]
            if earlier < number and not main.same_as and _is_part_of(school, main, distance):
                school.left_out_as = MAPPED_TWICE
                school.same_as = main.id
                # An outline often has only the name, and a point within it all else.
                main.tags = school.tags | main.tags
                break


def _is_part_of(part: Mapped, main: Mapped, metres: float) -> bool:
    own_levels, _ = school_tags.read_levels(part.tags)
    main_levels, _ = school_tags.read_levels(main.tags)
    if own_levels and main_levels and not set(own_levels) <= set(main_levels):
        return False  # two schools may share their grounds, and even their name
    if not part.name:
        return metres <= _SAME_SITE_M
    if _same_name(part.name, main.name):
        return metres <= _SAME_NAME_M
    if own_levels:
        return False
    is_run_by_it = _same_name(part.tags.get("operator", ""), main.name)
    is_building_within = "building" in part.tags and "building" not in main.tags and metres == 0
    return is_run_by_it or is_building_within


def _same_name(one: str, other: str) -> bool:
    return fold(one).replace("_", "") == fold(other).replace("_", "") != ""


def _row(mapped: Mapped, boundary: shapely.Geometry) -> dict[str, Any]:
    point = mapped.shape.representative_point()
    levels, levels_from = school_tags.read_levels(mapped.tags)
    is_private = school_tags.is_private(mapped.tags)
    is_inside = boundary.covers(point)
    return {
        "id": mapped.id,
        "name": mapped.name or f"Unnamed school ({mapped.id})",
        "use": "no" if mapped.left_out_as else "yes",
        "left_out_as": mapped.left_out_as,
        "same_as": mapped.same_as,
        "levels": ";".join(levels),
        "levels_from": levels_from,
        "capacity": school_tags.read_seats(mapped.tags),
        "enrolment": None,
        "sector": "private" if is_private else "",
        "inside": "yes" if is_inside else "no",
        "not_yours": "yes" if is_private or not is_inside else "no",
        "source": SOURCE,
        "geometry": point,
    }
