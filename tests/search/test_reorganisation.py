import itertools
import math

import geopandas as gpd
import pandas as pd
import pytest
import shapely

import schoolloc_gis
from schoolloc_gis import InputError
from schoolloc_gis.search.bounds import site_prices
from schoolloc_gis.search.problem.scoring import score_layout
from schoolloc_gis.search.stopping import Stop
from tests.support import UTM, at, planning_study, points, posed, search

ZONES = {"id": ["x", "y"], "students": [100, 100]}
TRIPS = [("x", "a", 5), ("x", "b", 10), ("x", "c", 20), ("x", "new", 5), ("y", "c", 5)]
SHARES = {site: math.exp(-0.15 * minutes) for zone, site, minutes in TRIPS[:3]}
TODAY = {site: 100 * weight / sum(SHARES.values()) for site, weight in SHARES.items()}


def evaluate(folder, rows, seats=(300, 300, 300), **settings):
    schools = {
        "id": ["a", "b", "c", "new"],
        "capacity": [*seats, None],
        "type": ["", "", "", "closed"],
    }
    path = planning_study(folder, ZONES, schools, TRIPS, **settings)
    pd.DataFrame(rows).to_csv(folder / "plan.csv", index=False)
    result = schoolloc_gis.evaluate(path, folder / "out", plan=folder / "plan.csv", report=False)
    again = schoolloc_gis.evaluate(path, plan=folder / "out" / "plans" / "plan.csv")
    plan = result.summary["scenarios"]["plan"]
    assert again.summary["scenarios"]["plan"] == plan
    return {id_: each["enrolment"] for id_, each in plan["schools"].items()}, plan, result


def test_a_share_follows_to_the_receiving_school_and_the_rest_choose(tmp_path):
    free = evaluate(tmp_path, [{"id": "a", "type": "closed"}])[1]
    students, plan, result = evaluate(tmp_path, [{"id": "a", "type": "closed", "receiving": "c"}])
    following, to_c = 0.65 * TODAY["a"], SHARES["c"] / (SHARES["b"] + SHARES["c"])
    assert students["c"] == pytest.approx(100 + following + (100 - following) * to_c)
    assert sum(students.values()) == pytest.approx(200)
    assert plan["welfare_change"] < free["welfare_change"]
    assert any("Chicago" in note["text"] for note in result.summary["assumptions"])


def test_followers_take_only_the_seats_that_are_empty(tmp_path):
    rows = [{"id": "a", "receiving": "c", "receiving_share": 1}]
    students, plan, result = evaluate(tmp_path, rows, seats=(300, 300, 130))
    assert 125 < students["c"] <= 130
    assert plan["admissible"]
    assert any("no room for all" in note["text"] for note in result.summary["warnings"])
    students = evaluate(tmp_path, [rows[0] | {"receiving": "b; c"}], seats=(300, 300, 130))[0]
    assert students["b"] + students["c"] == pytest.approx(200)


def test_a_school_that_moves_keeps_its_pull(tmp_path):
    constants = {"school_constants": {"b": 1.0}}
    students, plan, _ = evaluate(tmp_path, [{"id": "b", "move_to": "new"}], **constants)
    assert students["b"] / students["a"] == pytest.approx(math.e)
    assert plan["costs"]["change"] == 300 * 1_200 + 50_000
    rows = [{"id": "a", "type": "closed"}, {"id": "b", "move_to": "a"}]
    students, plan, result = evaluate(tmp_path, rows, seats=(240, 150, 300), **constants)
    assert students["b"] / (100 - students["b"]) == pytest.approx(
        math.e * SHARES["a"] / SHARES["c"]
    )
    assert (plan["costs"]["change"], result.layers["plan_schools"]["capacity"][1]) == (50_000, 240)


def test_a_merged_school_draws_what_both_would_from_its_building(tmp_path):
    students, plan, _ = evaluate(
        tmp_path, [{"id": "b", "merge_into": "a"}], school_constants={"b": 1.0}
    )
    assert students["a"] / (100 - students["a"]) == pytest.approx(
        (1 + math.e) * SHARES["a"] / SHARES["c"]
    )
    assert plan["actions"]["close"] == 1


@pytest.mark.parametrize(
    ("rows", "message"),
    [
        (
            [{"id": "a", "type": "large", "receiving": "b"}],
            "a hands on its students, but is no school that closes",
        ),
        ([{"id": "a", "receiving": "new"}], "to new, which is closed"),
        ([{"id": "a", "receiving": "b;zz"}], "column receiving: no site has the id 'zz'"),
        ([{"id": "a", "move_to": "b"}], "where another school is"),
        ([{"id": "a", "receiving": "b", "merge_into": "c"}], "both receiving schools and a merger"),
        ([{"id": "a", "receiving": "b", "receiving_share": 65}], "Divide by 100"),
    ],
)
def test_links_that_make_no_sense_are_refused(tmp_path, rows, message):
    with pytest.raises(InputError, match=message):
        evaluate(tmp_path, rows)


def test_a_search_proposes_receiving_schools_without_changing_its_figures(tmp_path):
    evaluate(tmp_path, [{"id": "a", "type": "closed"}], scenarios={"s": {"max_closures": 1}})
    best = schoolloc_gis.run(tmp_path, tmp_path / "run", report=False).summary["scenarios"]["s"]
    file = tmp_path / "run" / "plans" / "s.csv"
    (closed,) = pd.read_csv(file).dropna(subset="receiving").itertuples()
    assert (closed.id, closed.type, closed.receiving) == ("b", "closed", "a")
    again = schoolloc_gis.evaluate(tmp_path, plan=file, scenario="s").summary
    assert again["scenarios"]["plan"]["schools"] == best["schools"]
    assert any("only proposed" in note["text"] for note in again["warnings"])


@pytest.fixture
def town():
    """Six by two blocks of 500 metres, in three boundaries, with an empty site in a corner."""
    cells = list(itertools.product(range(6), range(2)))
    squares = [
        shapely.box(*at((500 * x, 500 * y)), *at((500 * x + 500, 500 * y + 500))) for x, y in cells
    ]
    columns = {
        "id": [f"{x}{y}" for x, y in cells],
        "students": 20,
        "school": ["wme"[x // 2] for x, _ in cells],
    }
    places = {"w": (500, 500), "m": (1500, 500), "e": (2500, 500), "new": (2900, 900)}
    schools = points(places, capacity=[120, 120, 150, None], type=["", "", "", "closed"])
    return {"zones": gpd.GeoDataFrame(columns, geometry=squares, crs=UTM), "schools": schools}


def test_a_closed_schools_zones_are_handed_on_in_one_piece(town):
    study = {"boundaries": {"school": "school", "strict": True}}
    result = schoolloc_gis.evaluate(study, plan={"m": "closed"}, **town)
    assert result.layers["baseline_schools"].set_index("id")[
        "enrolment"
    ].to_dict() == pytest.approx({"e": 80, "m": 80, "new": 0, "w": 80})
    zones, plan = result.layers["plan_zones"], result.summary["scenarios"]["plan"]
    assert zones["zoned_school"].tolist() == list("wwwwwweeeeee")
    assert (plan["reassigned"], plan["displaced"]) == pytest.approx((80, 80))
    boundaries = result.layers["plan_boundaries"]
    assert (boundaries["reassigned"].tolist(), set(boundaries.geom_type)) == ([40, 40], {"Polygon"})
    tight = schoolloc_gis.evaluate(study, plan={"m": "closed", "w": 90, "e": 180}, **town)
    assert tight.layers["plan_zones"]["zoned_school"].tolist() == list("wwwweeeeeeee")


def test_a_new_school_gets_a_boundary_of_its_own(town):
    study = {"boundaries": {"school": "school", "strict": True}}
    zones = schoolloc_gis.evaluate(study, plan={"new": 120}, **town).layers["plan_zones"]
    assert zones.query("zoned_school == 'new'")["id"].tolist() == ["51"]


def test_polygons_give_the_same_boundaries_as_a_column_and_pull_by_their_odds(town, tmp_path):
    town["zones"].dissolve("school").reset_index().to_crs(4326).to_file(tmp_path / "areas.gpkg")

    def odds(source):
        flows = schoolloc_gis.evaluate(
            {"boundaries": {"school": "school"} | source}, **town
        ).layers["baseline_flows"]
        own = flows.set_index(["zone", "site"])["students"]["10"]
        return own["w"] / own["m"]

    assert odds({"pull": 1, "path": tmp_path / "areas.gpkg"}) == pytest.approx(odds({"pull": 1}))
    assert odds({"pull": 1}) / odds({"pull": 0}) == pytest.approx(math.e)


@pytest.mark.parametrize("source", [{"strict": True}, {"pull": 1.5}])
def test_the_searches_and_the_bound_hold_with_boundaries(town, source):
    types = {"small": {"capacity": 120}, "large": {"capacity": 180}}
    case = posed({"boundaries": {"school": "school"} | source, "types": types}, **town)
    every = [score_layout(case.problem, plan) for plan in itertools.product(range(3), repeat=4)]
    best = min(scored.objective for scored in every if scored.admissible)
    assert site_prices.relax(case.problem, Stop()).value <= best < 0
    for method in ("exact", "tabu"):
        assert search(case, method=method).best.objective == pytest.approx(best)
