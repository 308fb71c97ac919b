"""`init --place`: a study whose boundary, schools and roads come from OpenStreetMap."""

import datetime
import json
import logging
import shutil
from collections.abc import Mapping
from pathlib import Path

import geopandas as gpd

from schoolloc_gis.errors import InputError
from schoolloc_gis.findings import Findings
from schoolloc_gis.messages import Message
from schoolloc_gis.outputs.safe_folder import replacing_file
from schoolloc_gis.progress import Progress
from schoolloc_gis.study import guess
from schoolloc_gis.study.guess_layers import GivenLayer, line
from schoolloc_gis.study.guess_mapped import MappedSchools
from schoolloc_gis.study.guess_population import MISSING_FILE, USUAL_SHARE, population_line
from schoolloc_gis.study.openstreetmap.geocoding import Place, describe, find_place
from schoolloc_gis.study.openstreetmap.schools import download_schools, list_schools
from schoolloc_gis.study.openstreetmap.servers import find_server
from schoolloc_gis.study.openstreetmap.tiles import PUBLIC_KM2, area_km2
from schoolloc_gis.study.population import People
from schoolloc_gis.study.readers.files import Files
from schoolloc_gis.study.readers.positions import in_metres
from schoolloc_gis.study.readers.text import find_file
from schoolloc_gis.study.settings.sources import Population
from schoolloc_gis.travel.roads.download import download_extract

CREDIT = "© OpenStreetMap contributors, ODbL."
# Without the schools just beyond the border, plans would build next to them.
_SCHOOLS_BEYOND_KM = 7
_ROADS_BEYOND_KM = 9
_MOST_PEOPLE_PER_SCHOOL = 8_000
_COUNTING_DETAIL_M = 1_000
_BOUNDARY = "boundary.geojson"
_SCHOOLS = "schools.geojson"
_ROADS = "roads.osm.gz"
_SOURCE = """{place}
From OpenStreetMap, saved on {date}.
{credit}
The data is under the Open Database Licence: https://www.openstreetmap.org/copyright
Keep this credit with these files, and on any map that is made from them.
"""
_log = logging.getLogger(__name__)


def write_place_study(
    out: Path, name: str, paths: Mapping[str, str], crs: str | None, progress: Progress
) -> None:
    """Download what the user has no file for, into a folder beside the study, and write the study.

    Args:
        out: The study file, which does not exist yet.
        name: The name or id of the place.
        paths: The user's own files, by their roles. Each stands in for a download.
        crs: The CRS of any of those that states none.
        progress: Told of each download and wait.
    """
    data = out.with_name(f"{out.stem}_osm")
    if data.exists():
        raise InputError(
            Message("{data} exists already. Delete it, or give another name with --out.", data=data)
        )
    # A mistake in the user's own files is told before any wait.
    guess.guess_study(paths, out.parent, crs)
    if "population" in paths:
        find_file(paths["population"], Path(), "--population")
    place, others = find_place(name, progress)
    if others:
        _log.warning(
            "'%s' is taken to mean %s. For another, give its id as --place: %s.",
            *(name, place, describe(others)),
        )
    _refuse_if_too_large(place, paths)
    people = _count_people(paths["population"], place) if "population" in paths else None
    files, listed = _download(place, paths, progress)
    try:
        for file_name, content in files.items():
            with replacing_file(data / file_name) as draft:
                draft.write_bytes(content)
        text = _study_text(place, listed, paths, data, crs)
        with replacing_file(out) as draft:
            draft.write_text(text, encoding="utf-8")
    except BaseException:
        shutil.rmtree(data, ignore_errors=True)
        raise
    if listed is not None:
        _warn_of_few_schools(len(MappedSchools(listed).inside), people, place)
    if not {"population", "zones"} & paths.keys():
        _log.warning(
            "The study cannot run yet: it lacks where people live. Save a raster of people, as "
            "from WorldPop or GHSL, as %s, or name it in [zones] population.",
            out.with_name(MISSING_FILE),
        )


def _refuse_if_too_large(place: Place, paths: Mapping[str, str]) -> None:
    if {"roads", "schools"} <= paths.keys():
        return
    km2 = area_km2(place.with_margin(_ROADS_BEYOND_KM))
    if km2 > PUBLIC_KM2:
        raise InputError(
            Message(
                "--place: {place} covers {km2:,.0f} km2 with the land around it, and the most that "
                "a public server should be asked for is {public_km2:,} km2. Name a smaller place. "
                "Or give an .osm.pbf extract, as from download.geofabrik.de, with --roads, and a "
                "list of schools with --schools.",
                place=place,
                km2=km2,
                public_km2=PUBLIC_KM2,
            )
        )


def _count_people(written: str, place: Place) -> float | None:
    """The people in a place. None if their file needs a setting that only the study can give."""
    boundary = in_metres(gpd.GeoSeries([place.shape], crs=4326))
    try:
        people = People(Population(path=written, share=1), Files(Path(), Findings()))
        return float(people.within(boundary, _COUNTING_DETAIL_M).people.sum())
    except InputError as error:
        _log.warning("The study of %s cannot run until this is mended. %s", place, error)
        return None


def _download(
    place: Place, paths: Mapping[str, str], progress: Progress
) -> tuple[dict[str, bytes], gpd.GeoDataFrame | None]:
    """The content of each file to save, and the list of schools if it is one of them."""
    source = _SOURCE.format(place=place, date=datetime.date.today(), credit=CREDIT)
    boundary = gpd.GeoDataFrame(
        {"id": [place.osm_id], "name": [place.name]}, geometry=[place.shape], crs=4326
    )
    files = {"SOURCE.txt": source.encode(), _BOUNDARY: _as_geojson(boundary)}
    listed = None
    if "schools" not in paths:
        area = place.with_margin(_SCHOOLS_BEYOND_KM)
        listed = list_schools(
            download_schools(area, find_server("overpass"), progress), place.shape
        )
        files[_SCHOOLS] = _as_geojson(listed)
    if "roads" not in paths:
        files[_ROADS] = download_extract(place.with_margin(_ROADS_BEYOND_KM), None, progress)
    return files, listed


def _as_geojson(layer: gpd.GeoDataFrame) -> bytes:
    content = {"attribution": CREDIT, **layer.to_geo_dict(drop_id=True)}
    return json.dumps(content, ensure_ascii=False).encode()


def _study_text(
    place: Place,
    listed: gpd.GeoDataFrame | None,
    paths: Mapping[str, str],
    data: Path,
    crs: str | None,
) -> str:
    folder = data.parent
    share = USUAL_SHARE if listed is None else MappedSchools(listed).share_of_people
    if "zones" in paths:
        zones = guess.guess_zones(paths, folder, crs, share)
    else:
        zones = _boundary_zones(data, paths.get("population"), share)
    opening = [f"# The place is {place}.", *guess.opening_lines(place.name.split(",")[0])]
    opening.append(line("credit", CREDIT))
    if "roads" in paths:
        roads = guess.guess_roads(paths["roads"], folder)
    else:
        roads = ["[travel.roads]", line("path", f"{data.name}/{_ROADS}")]
    if listed is None:
        schools = guess.guess_schools(paths["schools"], zones, folder, crs)
        return guess.as_text([opening, zones.lines, schools, roads]) + guess.USUAL_ENDING
    mapped = MappedSchools(listed, zones.students)
    opening += ["# The report opens with this note. Change it as you correct the schools."]
    opening += [line("note", mapped.caution())]
    return guess.as_text([opening, zones.lines, roads, *mapped.tables(f"{data.name}/{_SCHOOLS}")])


def _boundary_zones(data: Path, population: str | None, share: float) -> guess.GuessedZones:
    boundary = GivenLayer(str(data / _BOUNDARY), "zones", data.parent, None)
    people = population_line(population, boundary.geometry, share, data.parent)
    return guess.GuessedZones(boundary, [*boundary.lines, people], [])


def _warn_of_few_schools(schools: int, people: float | None, place: Place) -> None:
    if not schools:
        _log.warning(
            "OpenStreetMap has no school in %s. If there are some, list them with --schools.",
            place.name,
        )
    elif people and people / schools > _MOST_PEOPLE_PER_SCHOOL:
        _log.warning(
            "OpenStreetMap has one school here for every %s people, so it probably lacks many. "
            "Add them before you trust a plan, or give your own list with --schools.",
            f"{people / schools:,.0f}",
        )
