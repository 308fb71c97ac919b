"""The goal `reach`, against enumeration, an integer programme of its own, and cases by hand."""

from itertools import combinations

import numpy as np
import pandas as pd
import pytest
import rasterio
from scipy import sparse
from scipy.optimize import Bounds, LinearConstraint, milp

import schoolloc_gis
from schoolloc_gis.errors import InputError
from schoolloc_gis.pipeline.prepare import make_request, prepare_travel
from schoolloc_gis.progress import silent
from schoolloc_gis.search.reaching.annealing import anneal
from schoolloc_gis.search.reaching.bound import bounds_by_count, priced_bound
from schoolloc_gis.search.reaching.covering import Covering, greedy
from schoolloc_gis.search.stopping import Stop
from schoolloc_gis.study.readers.limits import LIMITS
from tests.support import edit_study, planning_study, points

BUILD = {"goal": "reach", "max_openings": 2}


@pytest.mark.parametrize("seed", range(6))
def test_the_search_and_its_bounds_against_an_integer_programme(seed):
    random = np.random.default_rng(seed)
    xy = random.uniform(0, 10, (70, 2))
    near = np.linalg.norm(xy[:, None] - xy, axis=2) < 1.8
    worth = random.lognormal(3, 1, 70)
    price = random.uniform(1, 3, 70)
    most, budget = [(6, np.inf), (70, 9), (5, 9)][seed % 3]
    blank = np.zeros(70)
    rows = np.vstack([np.hstack([-1.0 * near, np.eye(70)]), [*blank + 1, *blank], [*price, *blank]])
    best = -milp(
        np.append(blank, -worth),
        constraints=LinearConstraint(rows, -np.inf, [*blank, most, budget]),
        integrality=np.ones(140),
        bounds=Bounds(0, 1),
    ).fun

    covering = Covering(sparse.csr_array(1.0 * near), worth, price, most, budget)
    picked, _ = anneal(covering, greedy(covering, np.zeros(0, int)), seed, 1, Stop())
    assert len(picked) <= most
    assert price[picked].sum() <= budget
    assert 0.98 * best <= worth[near[picked].any(axis=0)].sum() <= best * 1.001
    assert best - 1e-6 <= priced_bound(covering, Stop()) <= 1.1 * best
    assert bounds_by_count(covering, np.array([3]), Stop())[most - 1] >= best - 1e-6


def villages(folder, **settings):
    """A town with a school, and four villages in a row. Each site reaches two neighbours."""
    reached = {"S": "t", "twin": "t", "ab": "ab", "bc": "bc", "cd": "cd"}
    trips = [
        (zone, site, 20 if zone in zones else 70)
        for site, zones in reached.items()
        for zone in "tabcd"
    ]
    zones = {"id": [*"tabcd"], "students": [900, 50, 80, 90, 40], "poor": [0, 60, 0, 0, 0]}
    schools = {"id": list(reached), "type": ["", *["closed"] * 4]}
    usual = {"cover": {"minutes": 30}, "scenarios": {"build": BUILD}}
    return planning_study(folder, zones, schools, trips, **usual | settings)


def built(plan):
    return [(school["id"], school["added"]) for school in plan["new_schools"]]


def test_the_best_pair_beats_greedy_and_scores_the_same_in_evaluate(tmp_path):
    study = villages(tmp_path)
    result = schoolloc_gis.run(study, tmp_path / "out", report=False)
    plan = result.summary["scenarios"]["build"]
    assert built(plan) == [("ab", 130), ("cd", 130)]
    assert plan["objective"] == pytest.approx(-260 / 1_160)
    assert plan["admissible"]
    assert plan["search"]["proven_optimal"]
    assert all(own["capacity"] >= own["enrolment"] for own in plan["new_schools"])
    assert result.layers["build_zones"]["out_of_reach_before"].tolist() == [50, 80, 90, 40, 0]
    assert pd.read_csv(tmp_path / "out/tables/new_schools.csv")["added_so_far"].tolist() == [
        130,
        260,
    ]

    plans = [tmp_path / "out/plans/build.csv", {"twin": 120}]
    _, again, twin = (
        schoolloc_gis.evaluate(study, plan=plans, scenario="build").summary["scenarios"].values()
    )
    for key in ("objective", "cost", "mean_minutes"):
        assert again[key] == pytest.approx(plan[key], rel=1e-5)
    assert twin["objective"] == 0


@pytest.mark.parametrize(
    ("rules", "expected"),
    [
        ({"max_openings": 1}, [("bc", 170)]),
        ({"max_openings": 9}, [("ab", 130), ("cd", 130)]),
        ({"max_openings": 0}, []),
        ({"locked": ["cd"]}, [("bc", 170), ("ab", 50)]),
        ({"allowed_types": {"twin": ["small"]}}, [("bc", 170), ("twin", 0)]),
        ({"max_openings": 1, "growth": 2}, [("bc", 340)]),
        ({"max_investment": 200}, [("ab", 130)]),  # 170 students would need 210 seats
        ({"max_investment": 299}, [("bc", 170)]),
    ],
)
def test_rules(tmp_path, rules, expected):
    study = villages(tmp_path, scenarios={"build": BUILD | rules}, costs={"open_per_seat": 1})
    plan = schoolloc_gis.run(study).summary["scenarios"]["build"]
    assert built(plan) == expected
    assert plan["costs"]["change"] <= rules.get("max_investment", np.inf)
    assert plan["search"]["lower_bound"] <= plan["objective"]


def test_weights_choose_the_site_but_students_are_counted(tmp_path):
    groups = {"students": {}, "poor": {"weight": 2}}
    scenarios = {"build": BUILD | {"max_openings": 1}}
    plan = schoolloc_gis.run(villages(tmp_path, groups=groups, scenarios=scenarios))
    plan = plan.summary["scenarios"]["build"]
    assert built(plan) == [("ab", 190)]
    assert plan["objective"] == pytest.approx(-250 / 1_280)


def test_tradeoff_gives_the_best_for_each_count_and_the_whole_curve(tmp_path):
    schoolloc_gis.tradeoff(villages(tmp_path), tmp_path / "out")
    plans, curve = (pd.read_csv(tmp_path / "out" / name) for name in ("openings.csv", "reach.csv"))
    assert plans["newly_within_reach"].tolist() == [170, 260]
    assert curve["newly_within_reach"].tolist() == [170, 220, 260]
    assert (curve["bound"] >= np.array([170, 260, 260]) - 1e-6).all()
    assert "The order of building" in (tmp_path / "out/report.html").read_text(encoding="utf-8")


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"scenarios": {"build": {"goal": "reach"}}}, "needs a rule that limits spending"),
        ({"scenarios": {"build": BUILD | {"max_displaced": 3}}}, "cannot keep these rules: max_d"),
        (
            {
                "scenarios": {
                    "build": BUILD | {"max_openings": 0, "allowed_types": {"ab": ["small"]}}
                }
            },
            "force changes at ab",
        ),
        ({"years": {"growth": {"2030": 1.1}}}, "plans for one year"),
        ({"robustness": {"draws": 3}}, "takes no draws"),
        ({"search": {"method": "paper"}}, "no published search"),
    ],
)
def test_what_it_cannot_do_is_refused(tmp_path, settings, message):
    assert message in " ".join(schoolloc_gis.check(villages(tmp_path, **settings)).problems)


def scattered(folder, seed):
    """Homes that are sites too, two schools, and a limit for each of two levels."""
    random = np.random.default_rng(seed)
    xy = 500_000 + random.uniform(0, 14_000, (16, 2))
    zones = pd.DataFrame(xy[2:], columns=["x", "y"]).assign(students=random.integers(9, 99, 14))
    zones.assign(id=[f"z{n:02}" for n in range(14)]).to_csv(folder / "zones.csv", index=False)
    schools = pd.DataFrame(xy[:2], columns=["x", "y"]).assign(
        id=["A", "B"], levels=["low", "low;up"]
    )
    schools.to_csv(folder / "schools.csv", index=False)
    study = edit_study(
        folder / "study.toml",
        **{name: {"path": f"{name}.csv", "crs": "EPSG:32631"} for name in ("zones", "schools")},
        candidates={"zones": True},
        travel={"detour": 1},
        cover={"minutes": 40, "mode": "walk"},
        levels={"low": {"share": 0.6}, "up": {"share": 0.4, "cover_minutes": 100}},
        scenarios={"build": BUILD},
    )
    km = np.linalg.norm(xy[2:, None] - xy, axis=2) / 1000

    def within_reach(sites):
        share = 0.6 * (km[:, [0, 1, *sites]] <= 3).any(axis=1)
        return (share + 0.4 * (km[:, [1, *sites]] <= 7.5).any(axis=1)) @ zones["students"]

    return study, max(map(within_reach, combinations(range(2, 16), 2)))


def test_levels_on_a_map_against_enumeration(tmp_path):
    study, best = scattered(tmp_path, 0)
    plan = schoolloc_gis.run(study, tmp_path / "out").summary["scenarios"]["build"]
    assert plan["within_reach"] == pytest.approx(best)
    assert len(plan["schools"]) == 4  # the other sites are never solved
    assert (tmp_path / "out/figures/build_reach.png").exists()


def test_seats_that_are_not_stated_send_nobody_away_and_one_number_limits_new_schools():
    zones = points({"a": (0, 0), "b": (8_000, 0), "c": (0, 8_000)}, students=[90_000, 500, 5_000])
    schools = points({"A": (0, 100), "B": (8_000, 100)})
    study = {
        "modes": {"walk": {}},
        "candidates": {"zones": True, "max_capacity": 600},
        "scenarios": {"build": BUILD},
    }
    found = schoolloc_gis.run(study, zones=zones, schools=schools).summary["scenarios"]
    assert found["baseline"]["schools"]["A"]["enrolment"] >= 90_000
    assert found["build"]["schools"]["zone:c"]["capacity"] == 600


def test_a_rasters_own_cells_are_the_zones(tmp_path):
    people = np.arange(1, 13, dtype="float32").reshape(3, 4)
    frame = rasterio.Affine(1 / 120, 0, -90, 0, -1 / 120, 15)
    shape = {"width": 4, "height": 3, "count": 1, "dtype": "float32"}
    with rasterio.open(tmp_path / "people.tif", "w", crs=4326, transform=frame, **shape) as raster:
        raster.write(people, 1)
    population = {"path": str(tmp_path / "people.tif"), "share": 1, "grid_km": 1}
    study = {"zones": {"population": population}, "scenarios": {"build": BUILD}}
    zones = prepare_travel(make_request(study), silent).study.zones
    assert zones.students.ravel().tolist() == people.T.ravel().tolist()
    assert zones.geometry.total_bounds == pytest.approx([-90, 15 - 3 / 120, -90 + 4 / 120, 15])


def test_too_many_pairs_are_refused_while_routing(tmp_path, monkeypatch):
    monkeypatch.setitem(LIMITS, "pairs within reach", 5)
    with pytest.raises(InputError, match="pairs within reach is past the limit"):
        schoolloc_gis.run(scattered(tmp_path, 0)[0])
