import itertools

import numpy as np
import pandas as pd
import pytest

import schoolloc_gis
from schoolloc_gis.progress import silent
from schoolloc_gis.search.exact import proof
from schoolloc_gis.search.exact.enumeration import search_exact
from schoolloc_gis.search.exact.limits import LimitFinder
from schoolloc_gis.search.exact.proof import try_to_prove
from schoolloc_gis.search.problem import metrics as metric
from schoolloc_gis.search.problem.objective import Term, pack
from schoolloc_gis.search.problem.scoring import score_layout
from schoolloc_gis.search.record import Record
from schoolloc_gis.search.stopping import Stop
from tests.support import (
    CASES,
    edit_csv,
    edit_study,
    expected,
    planning_study,
    posed,
    random_study,
    random_welfare_study,
    search,
    seeds,
)

BOUNDARIES = {"none": None, "strict": {"strict": True}, "pull": {"pull": 1.5}}


def started(problem, layout=None):
    record = Record(problem, 3, Stop())
    record.offer(problem.today if layout is None else layout)
    return record


def prudent(problem, is_prudent=True):
    return problem._replace(yardstick=problem.yardstick._replace(is_prudent=is_prudent))


def with_boundaries(path, source, seed):
    """Zone each zone to one of the two schools that are always open today, reachable or not."""
    if source is not None:
        rng = np.random.default_rng([seed, 2])
        edit_csv(
            path.parent / "zones.csv",
            lambda zones: zones.assign(school=rng.choice(["S0", "S1"], len(zones))),
        )
        edit_study(path, boundaries={"school": "school"} | source)
    return path


def with_remote_zone(path):
    """Let the first zone reach only the last site, which may be empty today."""
    trips = pd.read_csv(path.parent / "travel.csv")
    remote = {"zone": "Z0", "site": "S4", "mode": "walk", "minutes": 40, "cost": 0}
    trips = pd.concat([trips[trips["zone"] != "Z0"], pd.DataFrame([remote])])
    trips.to_csv(path.parent / "travel.csv", index=False)
    return path


def excusing_first_zone(problem):
    needs_school = problem.zone_limits.needs_school.copy()
    needs_school[0] = False
    return problem._replace(zone_limits=problem.zone_limits._replace(needs_school=needs_school))


def check_against_every_layout(problem):
    every = [score_layout(problem, each) for each in itertools.product(range(4), repeat=5)]
    admissible = sorted((each for each in every if each.admissible), key=lambda each: each.rank)

    finder = LimitFinder(problem)
    of_all_layouts = finder.limits(problem.allowed)
    for score in admissible[:: 1 + len(admissible) // 40]:
        same_sites = (score.layout > 0)[:, None] == (np.arange(4) > 0)
        for limits in (of_all_layouts, finder.limits(problem.allowed & same_sites)):
            least = limits.constant + limits.adds[np.arange(5), score.layout].sum(axis=0)
            values = score.metrics.copy()
            # Only the mean trip is limited where it is not known who travels.
            if metric.PLACED in limits.metric:
                most_placed = -least[limits.metric == metric.PLACED][0]
                values[metric.MINUTES] = score.mean_minutes * most_placed
            assert (least <= limits.sign * values[limits.metric] + 1e-6).all()

    # From the runner-up, a limit that is only a little too tight would hide the optimum.
    for start in [problem.today, *(each.layout for each in admissible[1:2])]:
        for method in (try_to_prove, search_exact):
            record = started(problem, start)
            method(record, silent)
            assert record.log.is_proven
            assert record.best.admissible == bool(admissible)
            if admissible:
                assert record.best.objective == pytest.approx(admissible[0].objective, abs=1e-8)


@pytest.mark.parametrize("is_prudent", [False, True])
@pytest.mark.parametrize("boundaries", BOUNDARIES)
@pytest.mark.parametrize("seed", seeds(6))
def test_a_proof_of_welfare_agrees_with_trying_every_layout(seed, boundaries, is_prudent, tmp_path):
    path = random_welfare_study(tmp_path, seed, labels=seed % 4 < 2)
    case = posed(with_boundaries(path, BOUNDARIES[boundaries], seed), "rules")
    check_against_every_layout(prudent(case.problem, is_prudent))


@pytest.mark.parametrize("boundaries", BOUNDARIES)
@pytest.mark.parametrize("seed", seeds(4))
def test_a_proof_of_the_papers_goal_agrees_with_trying_every_layout(seed, boundaries, tmp_path):
    path = with_boundaries(random_study(tmp_path, seed), BOUNDARIES[boundaries], seed)
    check_against_every_layout(posed(path, "rules").problem)


@pytest.mark.parametrize("make_study", [random_study, random_welfare_study])
@pytest.mark.parametrize("seed", seeds(6))
def test_a_zone_that_needs_no_school_may_go_without(seed, make_study, tmp_path):
    case = posed(with_remote_zone(make_study(tmp_path, seed)))
    check_against_every_layout(prudent(excusing_first_zone(case.problem), seed < 3))


@pytest.mark.parametrize(
    "name",
    ["ten_zones", "ten_zones_score", "nine_zones_multigrade", "welfare_eight", "welfare_outside"],
)
def test_a_run_proves_the_reference_optima(name):
    found = schoolloc_gis.run(CASES / name).summary["scenarios"]
    for scenario, wanted in expected(name)["scenarios"].items():
        assert found[scenario]["search"]["proven_optimal"], scenario
        assert found[scenario]["objective"] == pytest.approx(wanted["objective"], abs=1e-6)


def classroom_study(folder, schools=6, zones=12):
    rng = np.random.default_rng(0)
    zone_xy = rng.uniform(0, 25, (zones, 2))
    site_xy = rng.uniform(0, 25, (schools, 2))
    minutes = 2 + np.linalg.norm(zone_xy[:, None] - site_xy, axis=2)
    return planning_study(
        folder,
        {"id": [f"z{zone}" for zone in range(zones)], "students": rng.integers(40, 120, zones)},
        {"id": [f"s{site}" for site in range(schools)], "capacity": [210] * schools},
        [(f"z{zone}", f"s{site}", minutes[zone, site]) for zone, site in np.ndindex(minutes.shape)],
    )


def test_the_report_of_a_study_with_classroom_sizes_says_proven(tmp_path):
    result = schoolloc_gis.run(classroom_study(tmp_path), tmp_path / "out", scenarios=["free"])
    assert result.summary["scenarios"]["free"]["search"]["proven_optimal"]
    assert "that is proven" in (tmp_path / "out" / "report.html").read_text(encoding="utf-8")


def test_a_proof_is_the_same_on_any_number_of_threads(monkeypatch):
    problem = posed(CASES / "welfare_eight", "best").problem
    answers = []
    for threads in ("1", "5"):
        monkeypatch.setenv("SCHOOLLOC_THREADS", threads)
        record = started(problem)
        try_to_prove(record, silent)
        answers.append((record.log.is_proven, record.log.solves, record.best.objective))
    assert answers[0] == answers[1]


def test_too_much_work_is_given_up_before_any_solve(monkeypatch):
    monkeypatch.setattr(proof, "_MOST_WORK", 1_000)
    record = started(posed(CASES / "welfare_eight", "best").problem)
    try_to_prove(record, silent)
    assert (record.log.is_proven, record.log.solves) == (False, 1)


def test_a_large_study_is_not_even_listed(monkeypatch):
    monkeypatch.setattr(proof, "Candidates", None)
    record = started(posed(CASES / "welfare_forty_five").problem)
    try_to_prove(record, silent)
    assert not record.log.is_proven


@pytest.mark.parametrize("reason", ["time limit", "interrupt"])
def test_a_proof_that_is_stopped_claims_nothing(reason):
    case = posed(CASES / "welfare_eight", "best")
    record = started(case.problem, search(case, effort=0.1).best.layout)
    best = record.best
    try_to_prove(record, lambda *_: record.stop.request(reason))
    assert not record.log.is_proven
    assert record.best is best


def test_a_goal_with_no_optimistic_bound_is_not_proven():
    problem = posed(CASES / "welfare_eight", "best").problem
    record = started(problem._replace(terms=pack([Term(metric.OVER_LIMIT, 1, 0)])))
    try_to_prove(record, silent)
    assert not record.log.is_proven
