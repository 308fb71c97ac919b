"""From the name of a place to its boundary."""

import math
import re
from dataclasses import dataclass
from functools import partial
from typing import Any

import osmnx
import shapely
from shapely.affinity import scale
from shapely.geometry import shape

from schoolloc_gis.errors import InputError
from schoolloc_gis.messages import Message
from schoolloc_gis.progress import Progress
from schoolloc_gis.study.openstreetmap.servers import Question, find_server, raw_answer
from schoolloc_gis.study.openstreetmap.tiles import area_km2

_MOST_OTHERS = 5
_KM_PER_DEGREE = 111.2
# A lake, a park or a building may have an outline and the same name.
_CLASSES_OF_PLACES = ("boundary", "place")
_UNINHABITED = ("national_park", "protected_area", "forest")


@dataclass(frozen=True)
class Place:
    """Something that a name matches.

    Attributes:
        name: Its name with those of the areas around it, as in "Rutland, England".
        osm_id: As in R57398, which names it beyond doubt.
        kind: What OpenStreetMap calls it, such as a county.
        shape: Its boundary in degrees, or else a point or a line.
        is_area: Whether it is a place where people live, and has a boundary.
    """

    name: str
    osm_id: str
    kind: str
    shape: shapely.Geometry
    is_area: bool

    def __str__(self) -> str:
        size = f", {area_km2(self.shape):,.0f} km2" if self.is_area else ""
        return f"{self.name} ({self.kind}{size}, {self.osm_id})"

    def with_margin(self, km: float) -> shapely.Geometry:
        """The place and the land within about so far of it, in degrees."""
        narrowing = math.cos(math.radians(self.shape.centroid.y))
        degrees = km / _KM_PER_DEGREE
        upright = scale(self.shape, narrowing, 1, origin=(0, 0)).simplify(degrees / 100)
        return scale(upright.buffer(degrees), 1 / narrowing, 1, origin=(0, 0))


def find_place(name: str, progress: Progress) -> tuple[Place, list[Place]]:
    """The area that a name most likely means, and a few others that it could mean.

    Args:
        name: As in "Rutland, England", or an id such as R57398.
        progress: Told of the download.
    """
    matches = _matches(name, progress)
    if not matches:
        raise InputError(
            Message(
                "--place: OpenStreetMap knows no '{name}'. Check the spelling, or try the local "
                "name with its country.",
                name=name,
            )
        )
    best = matches[0]
    areas = [match for match in matches if match.is_area]
    # A town is often both a point and an area. But a namesake elsewhere is another place.
    around_best = [area for area in areas if area.shape.covers(best.shape.representative_point())]
    if not around_best:
        offer = (
            Message(" Or give the id of one of these: {areas}.", areas=describe(areas))
            if areas
            else ""
        )
        raise InputError(
            Message(
                "--place: '{name}' matches {best}, which has no boundary of a town or district in "
                "OpenStreetMap. Name the district or municipality around it.{offer}",
                name=name,
                best=best,
                offer=offer,
            )
        )
    chosen = around_best[0]
    return chosen, [area for area in areas if not area.shape.equals(chosen.shape)][:_MOST_OTHERS]


def describe(places: list[Place]) -> str:
    """The first few of some places, for a message."""
    return "; ".join(str(place) for place in places[:_MOST_OTHERS])


def _matches(name: str, progress: Progress) -> list[Place]:
    """All that a name matches, the best known first. osmnx itself gives only one."""
    is_id = bool(re.fullmatch(r"[RWN]\d+", name))
    call = partial(osmnx.geocode_to_gdf, name, by_osmid=is_id)
    results = raw_answer(Question(find_server("nominatim"), "the boundary", name, call), progress)
    results.sort(key=lambda result: -(result.get("importance") or 0))
    return [_as_place(result) for result in results]


def _as_place(result: dict[str, Any]) -> Place:
    point = {"type": "Point", "coordinates": [float(result["lon"]), float(result["lat"])]}
    outline = shape(result.get("geojson") or point)
    is_polygon = outline.geom_type.endswith("Polygon")
    if is_polygon:
        outline = shapely.make_valid(outline, method="structure", keep_collapsed=False)
    is_inhabited = (
        result.get("class", "place") in _CLASSES_OF_PLACES
        and result.get("type") not in _UNINHABITED
    )
    return Place(
        name=" ".join(result["display_name"].split()),
        osm_id=f"{result.get('osm_type', '')[:1].upper()}{result.get('osm_id', '')}",
        kind=result.get("addresstype") or result.get("type") or "place",
        shape=outline,
        is_area=is_polygon and is_inhabited,
    )
