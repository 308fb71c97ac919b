"""`init --place`, on an invented district that a mock serves."""

import shutil
import tomllib

import geopandas as gpd
import numpy as np
import pytest
import rasterio
import shapely

import schoolloc_gis
from schoolloc_gis import InputError
from schoolloc_gis.progress import silent
from schoolloc_gis.study.guess_mapped import MappedSchools
from schoolloc_gis.study.openstreetmap import school_tags
from schoolloc_gis.study.openstreetmap.geocoding import find_place
from schoolloc_gis.study.openstreetmap.schools import Mapped, list_schools
from tests.mock_openstreetmap import Map, node, search_result, serving, way
from tests.support import cli

# A road of 16 km, with a village at each end and one between. The west has schools, and the east
# has one just over the border.
VALE = shapely.box(9.0, 44.99, 9.2, 45.01)
ELSEWHERE = shapely.box(20, 10, 20.1, 10.1)
VILLAGES = (9.015, 9.105, 9.195)
SECONDARY = ["lower_secondary", "upper_secondary"]


def school(name=None, **tags):
    named = {"name": name} if name else {}
    return {"amenity": "school"} | named | {k.replace("__", ":"): v for k, v in tags.items()}


ELEMENTS = [
    *(node(1 + n, 9 + n / 100, 45.0) for n in range(23)),
    way(1, range(1, 24), {"highway": "tertiary"}),
    node(30, 9.105, 45.001, {"place": "village", "name": "Mittelñ"}),
    node(31, 9.011, 45.001, school("West", isced__level="1", capacity="200")),
    *(
        node(41 + n, 9.01 + x / 500, 45 + y / 500)
        for n, (x, y) in enumerate([(0, 0), (1, 0), (1, 1), (0, 1)])
    ),
    way(2, [41, 42, 43, 44, 41], school("West")),
    node(32, 9.205, 45.001, school("Border Primary")),
    node(33, 9.105, 45.001, school("Old Middle", disused="yes")),
    node(34, 9.02, 45.001),
    {
        "type": "relation",
        "id": 1,
        "members": [{"type": "node", "ref": 34, "role": ""}],
        "tags": school("Vale High", grades="7-12", type="site"),
    },
]


@pytest.fixture
def world(tmp_path):
    results = [
        search_result("Vale, Farland", ELSEWHERE, 8, 0.3),
        search_result("Vale, Inventia", VALE, 7, 0.6),
    ]
    with serving(Map(ELEMENTS, {"Vale": results, "R8": results[:1]}), tmp_path / "cache") as served:
        yield served


@pytest.fixture
def raster(tmp_path):
    people = np.zeros((1, 2, 20), "float32")
    people[0, 0, [int((lon - 9) * 100) for lon in VILLAGES]] = [900, 400, 700]
    grid = {"crs": 4326, "transform": rasterio.Affine(0.01, 0, 9, 0, -0.01, 45.01)}
    path = tmp_path / "people.tif"
    with rasterio.open(path, "w", "GTiff", 20, 2, 1, dtype="float32", **grid) as file:
        file.write(people)
    return path


def read(study):
    return tomllib.loads(study.read_text(encoding="utf-8"))


def test_a_place_and_a_raster_make_a_study_that_runs_offline(world, raster, tmp_path):
    done = cli("init", "--place", "Vale", "--population", raster, "--out", tmp_path / "Ñ")
    assert done.exit_code == 0, done.output
    assert "taken to mean Vale, Inventia" in done.stderr
    assert "R8" in done.stderr
    data = tmp_path / "Ñ" / "study_osm"
    assert "OpenStreetMap contributors" in (data / "SOURCE.txt").read_text(encoding="utf-8")
    listed = gpd.read_file(data / "schools.geojson").set_index("id")
    assert listed["left_out_as"].to_dict() == {
        "node/31": "mapped twice",
        "node/32": "",
        "node/33": "disused",
        "relation/1": "",
        "way/2": "",
    }
    assert listed.loc["way/2", ["levels", "capacity"]].tolist() == ["primary", 200]
    assert listed.loc["node/32", "not_yours"] == "yes"
    world.queries.clear()
    shutil.rmtree(tmp_path / "cache")
    summary = schoolloc_gis.run(tmp_path / "Ñ", scenarios=["new_primary"]).summary
    assert world.queries == []
    assert "Sizes are assumed for 2 of the 3 schools" in summary["note"]
    assert "OpenStreetMap" in summary["credit"]
    plan = summary["scenarios"]["new_primary"]
    # Only the middle village lacks a school: 400 people, of whom 9% are in six grades.
    assert plan["newly_within_reach"] == pytest.approx(36)
    assert len(plan["new_schools"]) == 1
    assert read(tmp_path / "Ñ" / "study.toml")["schools"]["locked"] == {"source": "OpenStreetMap"}
    assert set(listed["source"]) == {"OpenStreetMap"}


def test_without_a_raster_it_says_what_is_missing(world, raster, tmp_path, caplog):
    world.elements = ELEMENTS[:24]
    study = schoolloc_gis.init(tmp_path / "study.toml", place="Vale")
    assert "lacks where people live" in caplog.text
    assert "has no school in Vale" in caplog.text
    assert "population.tif: file not found" in schoolloc_gis.check(study).problems[0]
    raster.rename(tmp_path / "population.tif")
    assert schoolloc_gis.check(study).problems == []
    study.unlink()
    with pytest.raises(InputError, match="study_osm exists already"):
        schoolloc_gis.init(study, place="Vale")


def test_own_files_stand_in_for_downloads(world, raster, tmp_path):
    schools = tmp_path / "schools.csv"
    schools.write_text("id,lon,lat,enrolment\na,9.01,45,90\n", encoding="utf-8")
    study = schoolloc_gis.init(tmp_path, place="Vale", schools=schools, population=raster)
    assert not any("amenity" in query for query in world.queries)
    assert read(study)["schools"]["enrolment"] == "enrolment"
    assert not {"scenarios", "note"} & read(study).keys()
    zones = tmp_path / "study_osm" / "boundary.geojson"
    plain = schoolloc_gis.init(tmp_path / "plain.toml", zones=zones, population=raster)
    assert read(plain)["zones"]["population"] == read(study)["zones"]["population"]


def test_a_failure_writes_nothing(world, tmp_path):
    world.places["Large"] = [search_result("Large", shapely.box(0, 40, 3, 43))]
    with pytest.raises(InputError, match=r"20,000 km2.*\.osm\.pbf"):
        schoolloc_gis.init(tmp_path / "out", place="Large")
    with pytest.raises(InputError, match="Correct --population"):
        schoolloc_gis.init(tmp_path / "out", place="Vale", population=tmp_path / "none.tif")
    assert world.queries == []
    world.faults = [None, 500]
    with pytest.raises(InputError, match=r"the roads.*HTTP 500"):
        schoolloc_gis.init(tmp_path / "out", place="Vale")
    assert not (tmp_path / "out").exists()


def test_which_place_a_name_means(world):
    town = search_result("Vale, a town", VALE.centroid, 1, 0.9, ("place", "town"))
    park = search_result("Vale Park", VALE.buffer(-0.005), 2, 0.8, ("leisure", "park"))
    far, near = world.places["Vale"]
    world.places |= {"Both": [town, park, far, near], "Point": [town, far], "Bare": [town]}
    assert find_place("Both", silent)[0].osm_id == "R7"
    assert find_place("R8", silent)[0].name == "Vale, Farland"
    for name, message in (
        ("Point", "Vale, a town.*no boundary.*Vale, Farland.*R8"),
        ("Bare", "no boundary.*Name the district"),
        ("Nowhere", "knows no 'Nowhere'"),
    ):
        with pytest.raises(InputError, match=message):
            find_place(name, silent)


@pytest.mark.parametrize(
    ("tags", "levels"),
    [
        (school("High School", isced__level="0;1"), ["primary"]),
        (school(isced__level="1-3"), ["primary", *SECONDARY]),
        (school(grades="K-2"), ["primary"]),
        (school(grades="6-8"), ["lower_secondary"]),
        (school(grades="9-12"), ["upper_secondary"]),
        (school(min_age="4", max_age="11"), ["primary"]),
        (school(min_age="11", max_age="18"), SECONDARY),
        (school(school__FR="collège"), ["lower_secondary"]),
        (school("Escuela Primaria Nº 4"), ["primary"]),
        (school("Hill Junior High School"), ["lower_secondary"]),
        (school("St Mary's", isced__level="unknown"), []),
    ],
)
def test_levels_from_tags(tags, levels):
    assert school_tags.read_levels(tags)[0] == levels


@pytest.mark.parametrize(
    ("tags", "reason"),
    [
        (school(), ""),
        (school("Hill Nursery and Primary School"), ""),
        (school("Hill School (closed)"), "disused"),
        (school("École maternelle Curie"), "kindergarten"),
        (school(isced__level="5"), "college"),
        (school("Auto-école du Parc"), "other teaching"),
        (school(school="special_education_needs"), "special school"),
        (school("Hill College", amenity="college"), "college"),
        (school("Hill College", amenity="college", isced__level="3"), ""),
    ],
)
def test_what_counts_as_a_school(tags, reason):
    assert school_tags.why_left_out(tags) == reason


def test_only_a_plausible_capacity_counts():
    texts = ["420", "1,200", "about 300", "0", "9999", "200;300"]
    seats = [school_tags.read_seats({"capacity": text}) for text in texts]
    assert seats == [420, 1200, None, None, None, None]


@pytest.mark.parametrize(
    ("tags", "metres_outside", "is_twin"),
    [
        (school(), 20, True),
        (school(), 200, False),
        (school("HILL PRIMARY"), 200, True),
        (school("Hill Primary"), 2_000, False),
        (school("Hill Primary", isced__level="3"), -10, False),
        (school("St Mary's"), -10, False),
        (school("Science block", building="school"), -10, True),
        (school("North House", operator="Hill Primary"), 400, True),
    ],
)
def test_schools_that_are_mapped_twice(tags, metres_outside, is_twin):
    grounds = Mapped("way/1", school("Hill Primary"), shapely.box(9, 44.999, 9.001, 45))
    other = Mapped("node/1", tags, shapely.Point(9.0005, 45 + metres_outside / 111_200))
    listed = list_schools([other, grounds], VALE)
    assert listed["same_as"].tolist() == ["way/1" if is_twin else "", ""]


@pytest.mark.parametrize(
    ("names", "students", "scenarios", "share"),
    [
        (["A", "B"], [], ["new_schools"], 0.18),
        (["A Primary", "B Primary"], [], ["new_primary"], 0.09),
        (["A Primary", "B"], [], ["new_primary"], 0.18),
        (["A Primary", "B Secondary"], [], ["new_primary", "new_secondary"], 0.18),
        (["A Primary", "B Secondary"], ["age_5_10"], ["new_primary"], 0.09),
    ],
)
def test_scenarios_ask_only_what_the_map_can_answer(names, students, scenarios, share):
    objects = [
        Mapped(n, school(n), shapely.Point(x, 45)) for n, x in zip(names, VILLAGES, strict=False)
    ]
    mapped = MappedSchools(list_schools(objects, VALE), students)
    study = tomllib.loads("\n".join(line for lines in mapped.tables("s") for line in lines))
    assert list(study["scenarios"]) == scenarios
    assert {each["goal"] for each in study["scenarios"].values()} == {"reach"}
    assert mapped.share_of_people == share
