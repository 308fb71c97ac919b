"""Roads and timetables in the forms in which they are published. All are invented."""

import json
import shutil

import geopandas as gpd
import pandas as pd
import pytest

import schoolloc_gis
from schoolloc_gis import InputError
from tests.support import FAULTS, lines, points
from tests.travel.test_transit import DOOR_TO_DOOR, STOPS, journeys, minutes, write_feed

DIRECT, ROUND = [(0, 0), (1000, 0)], [(0, 0), (0, 2000), (1000, 2000), (1000, 0)]
ENDS = {
    "zones": points({"z": (0, 0)}, students=5),
    "schools": points({"s": (1000, 0)}, type="small"),
}
FIRST = [("a", "07:20:00"), ("b", "07:30:00")]
TIGHT = {"one": FIRST, "two": [("b", "07:30:00"), ("c", "07:50:00")]}
EASY = {"one": FIRST, "two": [("b", "07:35:00"), ("c", "07:50:00")]}
EARLIER = {"early": [("a", "06:50:00"), ("b", "07:00:00")]}


def direct_modes(roads, **source):
    """The modes that take the direct kilometre."""
    study = {"modes": {"walk": {}, "bike": {}, "private": {}}, "travel": {"roads": source or None}}
    table = schoolloc_gis.matrix(study, roads=roads, **ENDS)
    return " ".join(table.query("km < 1.1")["mode"])


@pytest.mark.parametrize(
    ("fault", "measure", "wanted"),
    [
        ("geofabrik_track_grades", "minutes", {"private": 5.0, "public": 0}),
        ("geojson_list_values", "minutes", {"walk": 12}),
        ("merged_layer_column", "minutes", {"walk": 24}),
        ("oneway_true_false", "minutes", {"private": 2.4}),
        ("osm_lines_other_tags", "minutes", {"private": 7.23}),
        ("osm_lines_river_as_road", "minutes", {"walk": 36.13, "private": 7.23}),
        ("overture_segments", "minutes", {"walk": 12, "private": 7.2}),
        ("overture_with_connectors", "minutes", {"private": 7.2}),
        ("road_class_not_found", "minutes", {"walk": 36}),
        ("speed_column_mph", "minutes", {"private": 1.49}),
        ("osm_access_permit", "km", {"private": 13}),
        ("osm_busway_foot", "km", {"walk": 3, "bike": 3}),
        ("osm_ferry_duration", "minutes", {"private": 18.3, "walk": 66.7}),
        ("osm_ferry_untagged_cars", "km", {"private": 13, "walk": 3}),
        ("osm_oneway_bus", "km", {"public": 3, "bike": 3, "private": 13}),
        ("osm_out_geom", "km", {"walk": 3}),
        ("osm_path_motor_yes", "km", {"private": 3}),
        ("gtfs_default_day_in_holidays", "minutes", {"public": 18}),
        ("gtfs_fare_agency", "cost", {"public": 5}),
        ("gtfs_flex_rows", "minutes", {"public": 27}),
        ("gtfs_in_seat", "minutes", {"public": 27}),
        ("gtfs_long_calendar", "minutes", {"public": 27}),
        ("gtfs_timed_transfer", "minutes", {"public": 27}),
    ],
)
def test_published_forms_route_rightly(fault, measure, wanted):
    found = schoolloc_gis.matrix(FAULTS / fault).set_index("mode")[measure]
    assert {mode: found.get(mode, 0) for mode in wanted} == pytest.approx(wanted, rel=0.01)


@pytest.mark.parametrize(
    ("tags", "direct"),
    [
        ({"access": "agricultural;forestry"}, ""),
        ({"motor_vehicle": "delivery;destination"}, "walk bike private"),
        ({"access": "psv", "foot": "yes"}, "walk"),
        ({"vehicle": "no", "bicycle": "yes"}, "walk bike"),
        ({"oneway": "-1", "oneway:motorcar": "no"}, "walk private"),
        ({"oneway": "-1", "cycleway:right:oneway": "no"}, "walk bike"),
        ({"highway": ["residential", "cycleway"]}, "walk bike"),
        ({"highway": "['steps', 'residential']"}, "walk"),
        (
            {"highway": None, "route": "ferry", "foot": "yes", "ferry": "primary"},
            "walk bike private",
        ),
        ({"highway": "construction", "foot": "yes"}, ""),
    ],
)
def test_tags(tags, direct):
    street = {"highway": "residential"}
    assert direct_modes(lines((DIRECT, street | tags), (ROUND, street))) == direct


@pytest.mark.parametrize(
    ("schema", "own", "street", "direct"),
    [
        ("OS Open Roads", {"roadFunction": "Motorway"}, {"roadFunction": "Local Road"}, "private"),
        ("TIGER", {"MTFCC": "H3010"}, {"MTFCC": "S1400"}, ""),
        (
            "Overture",
            {
                "subtype": "road",
                "class": "residential",
                "access_restrictions": json.dumps(
                    [{"access_type": "denied", "when": {"mode": ["foot"]}}]
                ),
            },
            {"subtype": "road", "class": "residential"},
            "bike private",
        ),
    ],
)
def test_schemas_are_named_and_obeyed(schema, own, street, direct):
    stubs = [([(x, 0), (x, -50)], street) for x in (0, 1000)]
    roads = lines((DIRECT[::-1], own), (ROUND, street), *stubs)
    assert direct_modes(roads) == direct
    assert any(schema in note for note in schoolloc_gis.check({}, roads=roads, **ENDS).assumptions)


def test_roads_with_no_class_draw_a_warning():
    found = schoolloc_gis.check({}, roads=lines((DIRECT, {"kind": "x"})), **ENDS)
    assert any("no column of road classes" in note for note in found.warnings)


def test_the_layer_that_qgis_shows_for_an_extract_routes_as_the_extract():
    folder = FAULTS / "osm_oneway_bus"
    layer = gpd.read_file(folder / "roads.osm", layer="lines")
    from_layer, from_extract = (
        schoolloc_gis.matrix(folder, roads=layer),
        schoolloc_gis.matrix(folder),
    )
    assert from_layer["minutes"].tolist() == pytest.approx(from_extract["minutes"].tolist())


def test_a_saved_answer_that_timed_out_is_refused(tmp_path):
    text = (FAULTS / "osm_out_geom" / "roads.osm").read_text(encoding="utf-8")
    path = tmp_path / "roads.osm"
    path.write_text(
        text.replace("</osm>", "<remark> runtime error: timed out </remark></osm>"), "utf-8"
    )
    with pytest.raises(InputError, match="gave up"):
        schoolloc_gis.matrix(FAULTS / "osm_out_geom", roads=path)


def test_a_feed_of_on_demand_trips_says_so():
    assert "no timed trips" in schoolloc_gis.check(FAULTS / "gtfs_message_gaps").problems[0]


@pytest.mark.parametrize(
    ("allowance", "cost"), [("0,", 4), ("1,", 2), (",", 2), (",1200", 2), (",600", 4)]
)
def test_a_fare_covers_the_transfers_that_it_allows(allowance, cost, tmp_path):
    feed = write_feed(
        tmp_path / "feed.zip",
        EASY,
        routes="route_id,agency_id\none,bus\ntwo,bus",
        fare_attributes="fare_id,price,currency_type,agency_id,transfers,transfer_duration\n"
        f"f,2,USD,bus,{allowance}\ng,9,USD,rail,0,\nh,0,USD,shuttle,0,",
    )
    assert journeys(feed)["cost"].item() == cost


@pytest.mark.parametrize(("transfers", "rides", "wait"), [("", 1, 0), ("one,two,5", 2, 30)])
def test_students_stay_aboard_within_a_block(transfers, rides, wait, tmp_path):
    feed = write_feed(
        tmp_path / "feed.zip",
        TIGHT | EARLIER,
        transfers=f"from_trip_id,to_trip_id,transfer_type\n{transfers}",
    )
    blocks = "trip_id,route_id,service_id,block_id\none,r,wk,v\ntwo,r,wk,v\nearly,r,wk,"
    found = journeys(with_table(feed, "trips", blocks)).iloc[0]
    assert [found["minutes"], found["cost"], found["km"]] == pytest.approx(
        [DOOR_TO_DOOR + wait, rides, 9.49], abs=0.01
    )


def with_table(feed, name, text):
    folder = feed.with_suffix("")
    shutil.unpack_archive(feed, folder)
    (folder / f"{name}.txt").write_text(text, encoding="utf-8")
    return folder


@pytest.mark.parametrize(
    ("rules", "wait"),
    [
        ("hub,hub,2,600,,", 30),
        ("hub,hub,2,600,,\nb,b,2,60,,", 0),
        ("b,b,3,,one,two", 30),
        ("b,b,3,,two,one", 0),
        ("b,b,2,600,,\nhub,hub,1,,one,", 0),
    ],
)
def test_the_most_specific_transfer_rule_holds(rules, wait, tmp_path):
    header = "from_stop_id,to_stop_id,transfer_type,min_transfer_time,from_route_id,to_route_id"
    feed = write_feed(tmp_path / "feed.zip", EASY | EARLIER, transfers=f"{header}\n{rules}")
    places = points(STOPS).to_crs(4326).geometry
    stops = pd.DataFrame(
        {
            "stop_id": list(STOPS),
            "stop_lon": places.x,
            "stop_lat": places.y,
            "parent_station": ["", "hub", ""],
        }
    )
    assert minutes(with_table(feed, "stops", stops.to_csv(index=False))) == DOOR_TO_DOOR + wait
