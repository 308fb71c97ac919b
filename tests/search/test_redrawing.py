"""Drawn boundaries, against enumeration and with networkx as the judge of what is connected."""

import itertools
import math
import re

import geopandas as gpd
import networkx as nx
import numpy as np
import pandas as pd
import pytest
import shapely

import schoolloc_gis
from schoolloc_gis import InputError, NoAdmissiblePlanError
from tests.support import UTM, at, points

KM = {"travel": {"detour": 1.0}, "modes": {"walk": {"speed_kph": 60, "max_minutes": 1_000}}}
QUICK = {"alternatives": 0, "explain_actions": 0, "effort": 0.5}


class Town:
    """Square zones of 1 km, and schools in the middle of some. Each zone has its nearest."""

    def __init__(self, width, height, homes, seed=0, seats=None):
        self.cells = list(itertools.product(range(width), range(height)))
        self.ids = [f"{x}_{y}" for x, y in self.cells]
        self.homes = homes
        self.students = np.random.default_rng(seed).integers(0, 40, len(self.cells))
        self.km = np.array([[math.dist(c, h) for h in homes.values()] for c in self.cells])
        self.today = np.array(list(homes))[self.km.argmin(axis=1)]
        self.seats = np.array(seats or [self.students.sum() // len(homes) + 10] * len(homes))
        self.grid = nx.grid_2d_graph(width, height)
        boxes = [shapely.box(*at(np.multiply(c, 1e3)), *at(np.add(c, 1) * 1e3)) for c in self.cells]
        columns = {"id": self.ids, "students": self.students, "school": self.today}
        self.zones = gpd.GeoDataFrame(columns, geometry=boxes, crs=UTM)
        places = {id_: np.multiply(home, 1e3) + 500 for id_, home in homes.items()}
        self.schools = points(places, capacity=self.seats)

    def study(self, rules, **settings):
        usual = {"boundaries": {"school": "school", "strict": True}, "search": QUICK}
        return KM | usual | {"scenarios": {"s": {"redraw": True} | rules}} | settings

    def run(self, rules, out=None, **settings):
        study = self.study(rules, **settings)
        layers = {"zones": self.zones, "schools": self.schools}
        self.result = schoolloc_gis.run(study, out, report=False, **layers)
        plan = self.result.summary["scenarios"]["s"]
        assert plan["admissible"]
        if out:
            file = out / "plans" / "s.csv"
            again = schoolloc_gis.evaluate(study, plan=file, scenario="s", **layers)
            again = again.summary["scenarios"]["plan"]
            assert again["objective"] == pytest.approx(plan["objective"], abs=1e-9)
            assert again["admissible"]
        return plan, self.zoning()

    def zoning(self, column="zoned_school"):
        return self.result.layers["s_zones"].set_index("id").loc[self.ids, column].to_numpy()

    def pieces(self, zoning, school):
        own = [cell for cell, at in zip(self.cells, zoning, strict=True) if at == school]
        return nx.number_connected_components(self.grid.subgraph(own))

    def is_whole(self, zoning):
        return all(
            zoning[self.cells.index(self.homes[school])] == school
            and self.pieces(zoning, school) == 1
            for school in set(zoning)
        )

    def loads(self, zoning):
        return np.array([self.students[zoning == school].sum() for school in self.homes])

    def moved(self, zoning):
        return self.students[zoning != self.today].sum()

    def distance(self, zoning):
        school = [list(self.homes).index(own) for own in zoning]
        return self.students @ self.km[np.arange(len(school)), school]

    def imbalance(self, zoning):
        shapes = [self.zones.geometry[zoning == school].union_all() for school in self.homes]
        roundness = 4 * np.pi * shapely.area(shapes) / shapely.length(shapes) ** 2
        return (0.7 * np.abs(1 - self.loads(zoning) / self.seats) + 0.3 * (1 - roundness)).sum()

    def all_zonings(self, least, most, schools=None):
        schools = schools or list(self.homes)
        own = {self.homes[school]: [school] for school in schools}
        is_open = np.isin(list(self.homes), schools)
        for each in itertools.product(*(own.get(cell, schools) for cell in self.cells)):
            zoning = np.array(each)
            fill = (self.loads(zoning) / self.seats)[is_open]
            if least <= fill.min() and fill.max() <= most and self.is_whole(zoning):
                yield zoning


def small_town(seed):
    return Town(5, 2, {"a": (0, 0), "b": (1, 1), "c": (4, 0)}, seed)


def large_town(**options):
    return Town(8, 5, {"a": (1, 1), "b": (2, 3), "c": (6, 2)}, **options)


@pytest.mark.parametrize("seed", range(3))
def test_each_goal_reaches_the_optimum_of_enumeration(seed):
    town = small_town(seed)
    zonings = list(town.all_zonings(0.7, 1.15))
    for goal, measure in (
        ("stability", town.moved),
        ("access", town.distance),
        ("balance", town.imbalance),
    ):
        rules = {"goal": goal, "fill": [0.7, 1.15], "max_investment": 0}
        plan, zoning = town.run(rules, objective={"reassignment_minutes": 0})
        assert town.is_whole(zoning)
        assert measure(zoning) == pytest.approx(min(map(measure, zonings)), rel=1e-6)
        assert plan["reassigned"] == pytest.approx(town.moved(zoning))
        assert plan["boundaries"]["imbalance"] == pytest.approx(town.imbalance(zoning), rel=1e-3)
        assert (plan["search"]["lower_bound"] is None) == (goal == "balance")


def test_a_closure_is_chosen_together_with_the_boundaries(tmp_path):
    town = Town(5, 2, {"a": (0, 0), "b": (2, 1), "c": (4, 0)}, 1, seats=[110, 110, 110])
    town.schools["max_capacity"] = town.schools["min_capacity"] = 110
    plan, zoning = town.run({"fill": [0, 1]}, tmp_path)
    options = [
        own
        for kept in itertools.combinations("abc", 2)
        for own in town.all_zonings(0, 1, list(kept))
    ]

    def harm(own):
        # A zone's homes are spread, so its trip to a school in its middle is not 0.
        inside = sum(town.students[town.cells.index(town.homes[school])] for school in set(own))
        return town.distance(own) + 0.5 / math.sqrt(math.pi) * inside + 3 * town.moved(own)

    assert plan["actions"]["close"] == 1
    assert harm(zoning) == pytest.approx(min(map(harm, options)))
    assert plan["search"]["gap"] >= 0


def test_first_boundaries_are_drawn_with_a_new_school_where_it_helps_most(tmp_path):
    town = Town(7, 2, {"a": (0, 0), "near": (1, 1), "far": (5, 0), "edge": (6, 1)}, 2)
    town.schools["capacity"] = [300, None, None, None]
    town.schools["type"] = ["", "closed", "closed", "closed"]
    rules = {"goal": "access", "max_openings": 1, "fill": [0.2, 1], "locked": ["a"]}
    plan, zoning = town.run(rules, tmp_path, boundaries={"strict": True})
    assert set(zoning) == {"a", "far"}
    assert town.is_whole(zoning)
    assert plan["reassigned"] == 0


def test_stability_buys_no_seats_unless_it_may_spend():
    town = large_town(seats=[400, 150, 400])
    rules = {"goal": "stability", "fill": [0, 1]}
    plan, _ = town.run(rules)
    assert (plan["actions"]["grow"], plan["reassigned"] > 0) == (0, True)
    plan, _ = town.run(rules | {"max_investment": 1e6})
    assert (plan["actions"]["grow"], plan["reassigned"]) == (1, 0)


def test_what_boards_ask_for_is_kept(tmp_path):
    town = large_town()
    x, y = np.transpose(town.cells)
    town.zones["estate"] = np.where((x >= 3) & (x <= 4) & (y <= 1), "mill", "")
    town.zones["poor"] = (town.students * np.where(x % 7 == 0, 0.8, 0.3)).round()
    town.zones["held"] = np.where((x == 5) & (y == 4), "yes", "no")
    rules = {
        "goal": "access",
        "max_investment": 0,
        "fill": [0.85, 1.05],
        "locked_zones": {"held": "yes"},
        "keep_walkers": 1.1,
        "max_need_gap": 0.07,
        "max_added_minutes": 3,
        "max_reassigned": 220,
    }
    source = {"school": "school", "strict": True, "neighbourhood": "estate", "needs": "poor"}
    _, zoning = town.run(rules, tmp_path, boundaries=source)
    assert town.is_whole(zoning)
    assert len(set(zoning[town.zones["estate"] == "mill"])) == 1
    stays = (town.zones["held"] == "yes") | (town.km.min(axis=1) <= 1.1)
    assert (zoning == town.today)[stays].all()
    sums = town.zones.groupby(zoning)[["poor", "students"]].sum()
    usual = sums["poor"].sum() / sums["students"].sum()
    assert (sums["poor"] / sums["students"] - usual).abs().max() <= 0.07
    assert town.result.layers["s_zones"]["minutes_change"].max() <= 3
    assert 0 < town.moved(zoning) <= 220
    assert (np.abs(town.loads(zoning) / town.seats - 0.95) <= 0.1).all()


def test_a_plan_of_ones_own_is_told_each_rule_that_it_breaks(tmp_path):
    town = large_town()
    town.zones["estate"] = np.where(town.zones["id"].isin(["0_0", "0_1"]), "mill", "")
    (tmp_path / "plan.csv").write_text("id,takes_zones\nc,0_0;1_0\n", encoding="utf-8")
    rules = {
        "redraw": ["a", "c"],
        "locked_zones": ["0_0"],
        "keep_walkers": 1.1,
        "max_reassigned": 1,
    }
    study = town.study(rules)
    study["boundaries"]["neighbourhood"] = "estate"
    result = schoolloc_gis.evaluate(
        study, plan=tmp_path / "plan.csv", scenario="s", zones=town.zones, schools=town.schools
    )
    broken = {
        own["rule"]: own["ids"] for own in result.summary["scenarios"]["plan"]["rules_broken"]
    }
    broken.pop("max_overfill", None)
    assert broken == {
        "redraw": ["c"],
        "neighbourhood": ["0_0", "0_1"],
        "keep_walkers": ["1_0"],
        "locked_zones": ["0_0"],
        "max_reassigned": [],
    }


def test_only_the_listed_schools_change_and_old_pieces_may_stay():
    town = large_town(seats=[400, 100, 300])
    town.today[town.ids.index("7_4")] = "a"
    town.zones["school"] = town.today
    _, zoning = town.run({"goal": "stability", "redraw": ["a", "b"], "fill": [0, 1]})
    assert ((zoning == "c") == (town.today == "c")).all()
    assert [town.pieces(zoning, school) for school in "ab"] == [2, 1]
    assert town.loads(zoning)[1] <= 100


def test_the_boundaries_hold_in_every_year(tmp_path):
    town = large_town(seats=[330, 330, 330])
    later = town.students * np.where(np.transpose(town.cells)[0] >= 5, 1.4, 0.8)
    town.zones["later"] = later
    years = {"students": {"2030": "students", "2031": "later"}}
    _, zoning = town.run({"goal": "stability", "fill": [0.6, 1]}, tmp_path, years=years)
    for students in (town.students, later):
        fill = pd.Series(students).groupby(zoning).sum() / 330
        assert fill.between(0.6, 1).all()


def test_a_pull_is_redrawn_by_who_would_really_attend(tmp_path):
    town = large_town(seats=[350, 350, 350])
    settings = {
        "boundaries": {"school": "school", "pull": 2},
        "groups": {"all": {"time": -0.5, "outside": 0.1}},
    }
    plan, zoning = town.run({"goal": "stability", "fill": [0.62, 0.72]}, tmp_path, **settings)
    before = town.result.layers["baseline_schools"]["utilisation"]
    assert not before.between(0.62, 0.72).all()
    assert town.result.layers["s_schools"]["utilisation"].between(0.62, 0.72).all()
    assert town.is_whole(zoning)
    assert plan["search"]["lower_bound"] is None


def test_feeders_are_kept_whole(tmp_path):
    homes = {"a": (0, 1), "b": (2, 2), "c": (5, 1), "d": (7, 2), "w": (1, 1), "e": (6, 1)}
    town = Town(8, 4, homes, 3, seats=[130, 130, 130, 130, 110, 260])
    town.schools["levels"] = ["lower"] * 4 + ["upper"] * 2
    town.zones["school"] = np.array(list("abcd"))[town.km[:, :4].argmin(axis=1)]
    town.zones["next"] = np.where(town.zones["school"].isin(["a", "b"]), "w", "e")
    settings = {
        "levels": {"lower": {"share": 0.5}, "upper": {"share": 0.5}},
        "boundaries": {"school": ["school", "next"], "strict": True},
    }
    rules = {"goal": "stability", "fill": [0.3, 1], "max_split_feeders": 0}
    plan, lower = town.run(rules, tmp_path, **settings)
    upper = town.zoning("zoned_school_upper")
    assert town.is_whole(lower)
    assert town.is_whole(upper)
    shares = pd.crosstab(lower, upper, town.students, aggfunc="sum", normalize="index")
    assert (shares.max(axis=1) > 0.95).all()
    assert plan["reassigned"] > 0


def test_a_range_that_cannot_be_kept_names_the_schools_and_one_that_can():
    town = small_town(0)
    with pytest.raises(NoAdmissiblePlanError, match=r"this full: [abc] \d+%") as failure:
        town.run({"goal": "stability", "fill": [0.98, 1.0]})
    least, most = map(float, re.search(r"fill = \[(.*), (.*)\]", str(failure.value)).groups())
    assert list(town.all_zonings(least, most))
    assert not list(town.all_zonings(least + 0.02, most))


def test_runners_up_differ_and_threads_and_row_order_change_nothing(tmp_path, monkeypatch):
    town = large_town(seats=[300, 220, 330])
    rules = {"goal": "stability", "fill": [0.85, 1]}
    search = {"alternatives": 2, "effort": 0.3}
    plan, zoning = town.run(rules, tmp_path, search=search)
    other = plan["search"]["alternatives"][0]
    assert other["zoned_differently"] >= 0.2 * plan["reassigned"]
    layers = {"zones": town.zones, "schools": town.schools}
    file = tmp_path / "plans" / "alternatives" / "s_2.csv"
    again = schoolloc_gis.evaluate(town.study(rules), plan=file, scenario="s", **layers)
    assert again.summary["scenarios"]["plan"]["objective"] == pytest.approx(other["objective"])
    monkeypatch.setenv("SCHOOLLOC_THREADS", "1")
    town.zones = town.zones.iloc[::-1]
    assert (town.run(rules, search=search)[1] == zoning).all()


def test_the_curves_trade_reassignment_for_even_loads_and_short_trips(tmp_path):
    town = large_town(seats=[300, 220, 330])
    study = town.study({"goal": "stability", "fill": [0.8, 1.05]})
    schoolloc_gis.tradeoff(study, tmp_path, zones=town.zones, schools=town.schools, report=False)
    table = pd.read_csv(tmp_path / "tradeoff.csv").eval("spread = most_fill - least_fill")
    for curve, harm in (("balance", "spread"), ("travel", "mean_minutes")):
        points_ = table[table["curve"] == curve]
        assert points_["reassigned"].is_monotonic_increasing
        assert points_[harm].is_monotonic_decreasing
    assert table.query("curve == 'balance'")["spread"].iloc[-1] < 0.05


@pytest.mark.parametrize(
    ("rules", "message"),
    [
        ({"redraw": False, "fill": [0.8, 1]}, "need redraw = true: fill"),
        ({"redraw": False, "goal": "balance"}, "Add redraw = true"),
        ({"fill": [85, 105]}, "for 85% to 105%"),
        ({"redraw": ["aa"]}, "redraw: 'aa' is unknown"),
        ({"locked_zones": ["9_9"]}, "locked_zones: '9_9' is unknown"),
        ({"max_need_gap": 0.1}, r"\[boundaries\] needs"),
        ({"max_split_feeders": 0}, "needs several levels"),
        ({"goal": "paper"}, "draw no boundaries"),
    ],
)
def test_rules_that_cannot_work_are_refused(rules, message):
    with pytest.raises(InputError, match=message):
        small_town(0).run(rules)


def test_no_corridor_reaches_across_the_district_unless_a_rule_allows_it():
    """A needs more students, and the fewest are moved by fetching them from the far end."""
    town = Town(9, 12, {"A": (0, 4), "B": (2, 4), "C": (7, 4)}, seats=[200, 200, 200])
    town.zones["school"] = ["ABBCCCCCC"[x] for x, _ in town.cells]
    students = {(0, 4): 90, (1, 4): 30, (2, 4): 100, (7, 4): 100, (7, 3): 12, (7, 5): 20}
    town.zones["students"] = [students.get(cell, 0) for cell in town.cells]
    rules = {"goal": "stability", "fill": [0.5, 0.75]}
    near, _ = town.run(rules)
    far, zoning = town.run(rules | {"max_added_minutes": 1_000})
    assert [near["reassigned"], far["reassigned"]] == pytest.approx([30, 12])
    assert town.is_whole(zoning)
