"""Makes this folder's zones, roads and invented schools from the AequilibraE wheel.

pip download --no-deps aequilibrae==1.7.2
python sample_data/coquimbo/make.py aequilibrae-1.7.2-*.whl
"""

import io
import sqlite3
import sys
import tempfile
import zipfile
from contextlib import closing
from pathlib import Path

import geopandas as gpd
import numpy as np
import pandas as pd
import shapely

HERE = Path(__file__).parent
STUDENT_SHARE = 0.055  # twelve school years of a life of some 75, and a third of those children
METRIC_CRS = 32719
SEED = 1
LEVEL_SHARES = {"primary": 0.67, "secondary": 0.33}
METRES_APART = {"primary": 1_100, "secondary": 1_900}
"""The least distance between two zones that both get a school of a level."""
SEATS_PER_STUDENT = (0.95, 1.3)
"""The least and the most room that a school has for the students who live around it."""
CLASSROOM = 30
PLOTS = 12
DECAY_METRES = 700
"""Seats are sized as if each such distance cut a school's pull by nearly two thirds."""
# Real schools are named after people and saints, as many streets are. Streets with names like
# Los Perales, which are mostly those of plants and places, are less likely to suggest one.
PLAIN_STREET = r"(?:El|La|Los|Las) [^\W\d]{4,11}"
AVOIDED_NAMES = (
    "El Bosque, El Milagro, El Peñón, El Romeral, El Sauce, La Estrella, La Herradura, La Serena, "
    "Las Golondrinas, Las Rojas, Las Violetas, Los Andes, Los Carrera, Los Girasoles, "
    "El Mesías, La Oración"
).split(", ")
"""Real schools of the area have these names, but for the last two, which suggest a faith."""


def make_zones(database: Path) -> gpd.GeoDataFrame:
    """The zones with their population, and estimated students in three income groups."""
    zones = gpd.read_file(database, layer="zones")[["zone_id", "geometry"]]
    # GDAL takes the population column for whole numbers, and would cut the fractions off.
    with closing(sqlite3.connect(database)) as connection:
        people = dict(connection.execute("SELECT zone_id, population FROM zones"))
    population = zones["zone_id"].map(people)
    students = (STUDENT_SHARE * population).round()
    # No income data comes with the zones. Denser zones are taken to be poorer.
    density = (population / zones.to_crs(METRIC_CRS).area).rank(pct=True)
    low = (students * (0.25 + 0.4 * density)).round()
    high = (students * (0.25 - 0.2 * density)).round()
    counts = {
        "population": population.round(),
        "est_low": low,
        "est_medium": students - low - high,
        "est_high": high,
    }
    table = pd.DataFrame(counts).astype(int)
    table.insert(0, "id", zones["zone_id"].map("{:03d}".format))
    return gpd.GeoDataFrame(
        table, geometry=shapely.set_precision(zones.make_valid(), 1e-6), crs=4326
    )


def make_roads(database: Path) -> gpd.GeoDataFrame:
    """The real roads, without the model's connectors, under OpenStreetMap's keys."""
    links = gpd.read_file(database, layer="links").query("link_type != 'centroid_connector'")
    tags = {
        "highway": links["link_type"],
        "oneway": np.where(links["direction"] == 1, "yes", "no"),
        "maxspeed": links["speed_ab"],
    }
    lines = gpd.GeoDataFrame(
        tags, geometry=links.geometry.transform(lambda xy: xy.round(6)), crs=4326
    )
    # Fewer, longer features keep the file small. Lines still join wherever they share a vertex.
    merged = lines.groupby(list(tags), dropna=False)["geometry"].agg(
        lambda some: shapely.line_merge(shapely.multilinestrings(some.to_numpy()), directed=True)
    )
    return gpd.GeoDataFrame(merged.reset_index(), crs=4326).explode(ignore_index=True)


def named_streets(database: Path) -> gpd.GeoDataFrame:
    """The links that have a street's name, in metres, and without a word such as Avenida."""
    links = gpd.read_file(database, layer="links").to_crs(METRIC_CRS)
    kinds = ["primary", "secondary", "tertiary", "residential", "unclassified", "living_street"]
    streets = links[links["link_type"].isin(kinds) & links["name"].notna()]
    names = streets["name"].str.replace(r"^(?:Avenida|Calle|Callejón|Pasaje) ", "", regex=True)
    return streets.assign(name=names)[["name", "geometry"]]


def zone_names(zones: gpd.GeoDataFrame, streets: gpd.GeoDataFrame) -> list[str]:
    """A different name for each zone: that of its longest street, or else of the nearest."""
    names: list[str] = []
    is_readable = streets["name"].str.fullmatch(r"[\w ]{5,20}")
    for area in zones.geometry.to_crs(METRIC_CRS):
        free = streets[is_readable & ~streets["name"].isin(names)]
        inside = free.clip(area)
        if len(inside):
            names.append(inside.length.groupby(inside["name"]).sum().idxmax())
        else:
            names.append(free["name"][free.distance(area).idxmin()])
    return [f"{name} area" for name in names]


def centres_of(zones: gpd.GeoDataFrame, streets: gpd.GeoDataFrame) -> gpd.GeoSeries:
    """In each zone, the point on a street that is nearest to the middle of its streets."""
    centres = []
    for area in zones.geometry.to_crs(METRIC_CRS):
        inside = streets.clip(area)
        if not len(inside):
            inside = streets.loc[[streets.distance(area).idxmin()]]
        lines = inside.union_all()
        centres.append(shapely.get_point(shapely.shortest_line(lines, lines.centroid), 0))
    return gpd.GeoSeries(centres, crs=METRIC_CRS)


def spaced_out(order: np.ndarray, metres: np.ndarray, least: float) -> np.ndarray:
    """By zone: whether it gets a school. Each does, unless one is already too near.

    Args:
        order: The zones, in the order in which they are tried.
        metres: The distance between each two zones.
        least: The least distance between two schools, in metres.
    """
    has_school = np.zeros(len(order), bool)
    for zone in order:
        has_school[zone] = not (metres[zone, has_school] < least).any()
    return has_school


def make_sites(zones: gpd.GeoDataFrame, streets: gpd.GeoDataFrame) -> pd.DataFrame:
    """A site in each zone, with its street, and the levels and seats of any school there."""
    rng = np.random.default_rng(SEED)
    centres = centres_of(zones, streets)
    metres = shapely.distance(centres.to_numpy()[:, None], centres.to_numpy())
    students = zones[["est_low", "est_medium", "est_high"]].sum(axis=1).to_numpy()
    offers = pd.DataFrame()
    load = np.zeros(len(zones))
    for level, share in LEVEL_SHARES.items():
        offers[level] = spaced_out(rng.permutation(len(zones)), metres, METRES_APART[level])
        pull = np.exp(-metres / DECAY_METRES) * offers[level].to_numpy()
        load += share * students @ (pull / pull.sum(axis=1, keepdims=True))
    seats = CLASSROOM * np.ceil(load * rng.uniform(*SEATS_PER_STUDENT, len(load)) / CLASSROOM)
    places = centres.to_crs(4326)
    sites = pd.DataFrame(
        {
            "levels": [";".join(offers.columns[row]) for row in offers.to_numpy()],
            "capacity": seats.astype(int),
            "lon": places.x.round(5),
            "lat": places.y.round(5),
            "metres_to_secondary": metres[:, offers["secondary"]].min(axis=1),
        }
    )
    # Schools come first, so that they have the first choice of names.
    sites = sites.sort_values("capacity", ascending=False, kind="stable")
    sites["street"] = nearest_names(centres[sites.index], streets)
    return sites


def nearest_names(places: gpd.GeoSeries, streets: gpd.GeoDataFrame) -> list[str]:
    """For each place in turn, the nearest plain street whose name has not been taken."""
    is_plain = streets["name"].str.fullmatch(PLAIN_STREET)
    free = streets[is_plain & ~streets["name"].isin(AVOIDED_NAMES)]
    names = []
    for place in places:
        names.append(free["name"][free.distance(place).idxmin()])
        free = free[free["name"] != names[-1]]
    return names


def write_sites(sites: pd.DataFrame, letter: str, path: Path) -> None:
    """Write some sites, in the order of their names.

    Args:
        sites: Rows from `make_sites`.
        letter: What their ids start with.
        path: The CSV file.
    """
    table = sites.sort_values("street").drop(columns=["street", "metres_to_secondary"])
    table.insert(0, "id", [f"{letter}{number:02d}" for number in range(1, len(sites) + 1)])
    table.insert(1, "name", sites["street"] + " School (invented)")
    table.to_csv(path, index=False, encoding="utf-8-sig", lineterminator="\n")


def main(wheel: str) -> None:
    """Write zones.gpkg, roads.gpkg, schools.csv and plots.csv."""
    with zipfile.ZipFile(wheel) as outer:
        inner = io.BytesIO(outer.read("aequilibrae/reference_files/coquimbo.zip"))
    with tempfile.TemporaryDirectory() as scratch, zipfile.ZipFile(inner) as archive:
        database = Path(archive.extract("project_database.sqlite", scratch))
        zones = make_zones(database)
        roads = make_roads(database)
        streets = named_streets(database)
    zones.insert(1, "name", zone_names(zones, streets))
    for name, layer in (("zones", zones), ("roads", roads)):
        path = HERE / f"{name}.gpkg"
        path.unlink(missing_ok=True)
        layer.to_file(path, layer=name, VERSION="1.2", SPATIAL_INDEX="NO")
    sites = make_sites(zones, streets)
    is_school = sites["capacity"] > 0
    write_sites(sites[is_school], "S", HERE / "schools.csv")
    plots = sites[~is_school].nlargest(PLOTS, "metres_to_secondary")
    write_sites(plots.drop(columns=["levels", "capacity"]), "P", HERE / "plots.csv")


if __name__ == "__main__":
    main(sys.argv[1])
