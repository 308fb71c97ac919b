import networkx as nx
import pytest

import schoolloc_gis
from schoolloc_gis.search.paper.nearest_assignment import measure_nearness
from schoolloc_gis.search.paper.nearest_school import assume_nearest
from tests.support import CASES, cli, edit_csv, posed, table_study

ZONES = {"x": 60, "y": 60, "z": 60}
SCHOOLS = {"a": "small", "b": "small", "c": "small", "d": "closed"}
TRIPS = [
    ("x", "a", 5),
    ("x", "b", 20),
    ("y", "a", 20),
    ("y", "b", 5),
    ("y", "d", 9),
    ("z", "c", 5),
    ("z", "d", 70),
]


def study(folder, rules, **more):
    return table_study(folder, ZONES, SCHOOLS, TRIPS, scenarios={"s": rules}, **more)


@pytest.mark.parametrize(
    ("rules", "plan", "rule", "ids"),
    [
        ({}, {"c": "closed"}, "stranded", ["z"]),
        ({}, {"b": "closed"}, "max_overfill", ["a"]),
        ({"growth": 1.7}, {}, "seats", []),
        ({"school_within": {"minutes": 10}}, {"a": "closed", "b": "large"}, "school_within", ["x"]),
        ({"max_closures": 0}, {"a": "closed", "b": "large"}, "max_closures", ["a"]),
        ({"max_openings": 0}, {"d": "small"}, "max_openings", ["d"]),
        ({"max_investment": 199}, {"a": "large"}, "max_investment", ["a"]),
        ({"max_added_minutes": 5}, {"a": "closed", "b": "large"}, "max_added_minutes", ["x"]),
        ({"max_added_over_limit": 59}, {"c": "closed", "d": "small"}, "max_added_over_limit", []),
        ({"locked": "a"}, {"a": "large"}, "allowed_types", ["a"]),
        ({"allowed_types": {"d": ["closed", "large"]}}, {"d": "small"}, "allowed_types", ["d"]),
    ],
)
def test_each_rule_is_named_when_a_plan_breaks_it(tmp_path, rules, plan, rule, ids):
    summary = schoolloc_gis.evaluate(study(tmp_path, rules), plan=plan, scenario="s").summary
    found = summary["scenarios"]["plan"]
    assert (rule, ids) in [(broken["rule"], broken["ids"]) for broken in found["rules_broken"]]
    assert not found["admissible"]
    assert rule in summary["warnings"][-1]["text"]


@pytest.mark.parametrize(
    ("rules", "message"),
    [
        (
            {"school_within": {"minutes": 4}},
            "school_within: no site is within 4 minutes by walk of x, y, z",
        ),
        (
            {"allowed_types": {"c": "closed", "d": "closed"}},
            "stranded: these zones reach no site that may have a school: z",
        ),
        ({"growth": 5}, "seats: at their largest the sites hold 800 of 900 students"),
        ({"growth": 2, "max_investment": 10}, "cannot be kept together: seats, max_investment"),
        (
            {"allowed_types": {"c": "closed", "d": "small"}, "max_added_minutes": 5},
            "[max_added_minutes] Zones whose trips grow too much: z",
        ),
    ],
)
def test_with_no_admissible_plan_the_exit_code_is_3(tmp_path, rules, message):
    done = cli("run", study(tmp_path, rules), "--out", tmp_path / "out", "--no-report")
    assert done.exit_code == 3
    assert message in done.stderr


def test_other_scenarios_are_written_when_one_fails(tmp_path):
    path = table_study(
        tmp_path, ZONES, SCHOOLS, TRIPS, scenarios={"bad": {"growth": 5}, "good": {}}
    )
    assert cli("run", path, "--out", tmp_path / "out").exit_code == 3
    summary = schoolloc_gis.read_result(tmp_path / "out").summary
    assert (list(summary["scenarios"]), list(summary["failed"])) == (["baseline", "good"], ["bad"])


def test_overfill_decides_the_optimum(tmp_path):
    """Closing b leaves seats enough in all, but x and y can then reach only a."""
    rules = {"allowed_types": {"a": "small", "d": "closed"}, "locked": ["c"]}
    for overfill, wanted in ((0.1, "small"), (0.25, "closed")):
        path = study(
            tmp_path, rules, objective={"max_overfill": overfill, "travel": 0.0, "size": 1.0}
        )
        assert schoolloc_gis.run(path).summary["scenarios"]["s"]["schools"]["b"]["type"] == wanted


def test_other_demand_is_compared_with_todays_schools_under_it(tmp_path):
    path = study(tmp_path, {"students": {"all": "later"}, "growth": 1.1})
    edit_csv(tmp_path / "zones.csv", lambda table: table.assign(later=[70, 80, 50]))
    summary = schoolloc_gis.evaluate(path, scenario="s").summary
    plan = summary["scenarios"]["plan"]
    assert (plan["objective"], plan["students"]) == (pytest.approx(0), pytest.approx(220))
    assert summary["comparisons"][plan["compared_with"]]["students"] == pytest.approx(220)
    assert summary["scenarios"]["baseline"]["students"] == 180


def test_the_nearest_school_assignment_is_the_least_cost_flow():
    problem = posed(CASES / "ten_zones").problem
    layout = problem.today.clip(0, 1)
    near = measure_nearness(problem.market)
    graph = nx.DiGraph()
    graph.add_node("seats", demand=int(near.students.sum()))
    for site in layout.nonzero()[0]:
        graph.add_edge(f"site {site}", "seats", capacity=120)
        for entry in range(*near.site_start[site : site + 2]):
            graph.add_node(near.zone[entry], demand=-int(near.students[near.zone[entry]]))
            graph.add_edge(
                near.zone[entry], f"site {site}", weight=round(1e6 * near.minutes[entry])
            )
    assumed, _ = assume_nearest(problem, layout)
    assert assumed.mean_minutes == pytest.approx(
        nx.min_cost_flow_cost(graph) / 1e6 / near.students.sum(), abs=1e-5
    )
    assert assumed.state.enrolment.max() == pytest.approx(120)


def test_the_nearest_school_plan_is_scored_both_ways():
    both = schoolloc_gis.run(CASES / "ten_zones", scenarios=["few_closures"]).summary["comparisons"]
    assumed = both["nearest_assumed"]
    chosen = both["nearest_chosen"]
    plan = {id_: school["type"] for id_, school in assumed["schools"].items()}
    assert (
        chosen["schools"]
        == schoolloc_gis.evaluate(CASES / "ten_zones", plan=plan).summary["scenarios"]["plan"][
            "schools"
        ]
    )
    assert assumed["mean_minutes"] < chosen["mean_minutes"]
    assert assumed["above_capacity"] == pytest.approx(0, abs=1e-6)
