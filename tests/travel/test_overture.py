"""Overture's rules, on invented segments."""

import json

import pytest

import schoolloc_gis
from schoolloc_gis.findings import Findings
from schoolloc_gis.study.neighbours import components
from schoolloc_gis.study.readers.table import Table
from schoolloc_gis.study.settings import defaults
from schoolloc_gis.study.settings.schema import Mode
from schoolloc_gis.study.settings.sources import RoadSource
from schoolloc_gis.travel.roads.lines import read_lines
from schoolloc_gis.travel.roads.profiles import way_speeds
from tests.support import FAULTS, UTM, lines

KM = [(0, 0), (250, 0), (500, 0), (750, 0), (1000, 0)]


def segment(vertices=KM, kind="secondary", **rules):
    return vertices, {"subtype": "road", "class": kind} | {
        key: json.dumps(value) for key, value in rules.items()
    }


def network(*segments):
    table = Table(lines(*segments), "roads", "[travel.roads]")
    return read_lines(table, RoadSource(), UTM, Findings())


def speeds(roads, name):
    """By straight piece: forward and backward."""
    mode = Mode(**defaults.ANY_MODE | defaults.MODES[name])
    return way_speeds(roads.tags, name, mode)[roads.way]


def rule(access, **when):
    return {"access_type": access, "when": when}


@pytest.mark.parametrize(
    ("fault", "km"), [("overture_destination", 3), ("overture_unbuilt_road", 13)]
)
def test_cars_take_the_open_way(fault, km):
    trips = schoolloc_gis.matrix(FAULTS / fault).set_index(["zone", "site", "mode"])
    assert trips["km"]["Z0", "B", "private"] == pytest.approx(km, rel=0.01)


@pytest.mark.parametrize(
    ("rules", "walk", "bike", "car"),
    [
        ([rule("denied"), rule("allowed", mode=["foot"])], "<>", "", ""),
        ([rule("allowed", mode=["car"]), rule("denied", mode=["vehicle"])], "<>", "", ""),
        ([rule("allowed", recognized=["as_private"])], "", "", ""),
        ([rule("denied"), rule("allowed", recognized=["as_student"])], "<>", "<>", "<>"),
        ([rule("allowed", using=["to_deliver"], mode=["motor_vehicle"])], "<>", "<>", ""),
        ([rule("denied", mode=["hgv"]), rule("denied", during="Su")], "<>", "<>", "<>"),
        (
            [rule("denied", heading="backward"), rule("allowed", using=["at_destination"])],
            "<>",
            ">",
            ">",
        ),
        (
            [
                rule("denied", heading="forward"),
                rule("allowed", heading="forward", mode=["bicycle"]),
            ],
            "<>",
            "<>",
            "<",
        ),
        (
            [rule("denied", heading=way, mode=["car"]) for way in ("forward", "backward")],
            "<>",
            "<>",
            "",
        ),
    ],
)
def test_the_last_matching_rule_decides(rules, walk, bike, car):
    roads = network(segment(access_restrictions=rules))
    for name, ways in (("walk", walk), ("bike", bike), ("private", car)):
        assert (speeds(roads, name)[0] > 0).tolist() == [">" in ways, "<" in ways]


def test_only_limits_for_every_car_count_and_each_on_its_stretch():
    def limit(kph, **scope):
        return {"max_speed": {"value": kph, "unit": "km/h"}} | scope

    limits = [
        limit(50),
        limit(30, between=[0.5, 1]),
        limit(10, when={"mode": ["hgv"]}),
        limit(10, when={"during": "22:00-06:00"}),
        limit(10, when={"vehicle": [{"dimension": "weight"}]}),
    ]
    assert speeds(network(segment(speed_limits=limits)), "private")[:, 0].tolist() == [
        40,
        40,
        24,
        24,
    ]


@pytest.mark.parametrize("flag", ["is_under_construction", "is_abandoned"])
def test_only_the_unbuilt_stretch_is_closed(flag):
    roads = network(segment(road_flags=[{"values": [flag], "between": [0.6, 1]}]))
    assert roads.metres[speeds(roads, "walk")[:, 0] > 0].sum() == pytest.approx(600, abs=1)


@pytest.mark.parametrize("flag", ["is_bridge", "is_tunnel"])
@pytest.mark.parametrize(
    ("x", "connectors", "pieces"), [(250, [], 1), (750, [], 2), (750, [{"at": 0.7501}], 1)]
)
def test_a_road_passes_a_bridge_but_joins_the_rest(flag, x, connectors, pieces):
    flags = [{"values": [flag], "between": [0.5, 1]}]
    across = segment([(x, -100), (x, 0), (x, 100)])
    roads = network(segment(road_flags=flags, connectors=connectors), across)
    assert len(set(components(roads.tail, roads.head, len(roads.xy)))) == pieces
