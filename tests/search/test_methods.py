import dataclasses
import itertools
import signal

import numpy as np
import pytest
from scipy import sparse

import schoolloc_gis
from schoolloc_gis.choice.newton import FINE
from schoolloc_gis.errors import NoAdmissiblePlanError
from schoolloc_gis.search.bounds.lower_bound import lower_bound
from schoolloc_gis.search.bounds.size_score import fewest_students
from schoolloc_gis.search.paper import published
from schoolloc_gis.search.paper.parameters import PUBLISHED
from schoolloc_gis.search.paper.region import Regions
from schoolloc_gis.search.problem import metrics as metric
from schoolloc_gis.search.problem.linear import between, solve_milp
from schoolloc_gis.search.problem.objective import Term, pack
from schoolloc_gis.search.problem.scoring import score_layout
from schoolloc_gis.search.stopping import Stop
from tests.support import (
    CASE_NAMES,
    CASES,
    cli,
    edit_study,
    expected,
    posed,
    random_study,
    search,
    seeds,
)

SCENARIOS = ["free", "coverage", "subsidy", "few_closures"]


@pytest.mark.parametrize("scenario", SCENARIOS)
@pytest.mark.parametrize("name", CASE_NAMES)
def test_the_reference_optima_are_found(name, scenario):
    case = posed(CASES / name, scenario)
    wanted = expected(name)["scenarios"][scenario]
    found = search(case)
    assert found.best.objective <= wanted["objective"] + 1e-6
    assert lower_bound(case.problem, found.scores[-1]).value <= wanted["objective"] + 1e-6
    assert len({tuple(plan.layout > 0) for plan in found.scores}) == len(found.scores) > 1
    assert all(plan.admissible for plan in found.scores)
    assert [step[2] for step in found.log.history] == sorted(
        (step[2] for step in found.log.history), reverse=True
    )
    if wanted["proven"]:
        exact = search(case, method="exact")
        assert exact.log.is_proven
        assert exact.best.objective == pytest.approx(wanted["objective"], abs=1e-6)


@pytest.mark.parametrize("seed", seeds(24))
def test_methods_and_bounds_agree_with_trying_every_plan(seed, tmp_path):
    case = posed(random_study(tmp_path, seed), "rules")
    every = [score_layout(case.problem, plan) for plan in itertools.product(range(4), repeat=5)]
    for score in every[1::37]:
        least = fewest_students(case.problem.market, score.layout > 0)[np.arange(5), score.layout]
        assert (score.state.enrolment >= least - 1e-6).all()
    admissible = sorted(
        (score for score in every if score.admissible), key=lambda score: score.objective
    )
    if not admissible:
        for method in ("exact", "tabu", "paper"):
            with pytest.raises(NoAdmissiblePlanError):
                search(case, method=method, effort=0.2)
        return
    best = admissible[0].objective
    assert search(case, method="exact").best.objective == pytest.approx(best, abs=1e-9)
    assert search(case, seed=seed).best.objective == pytest.approx(best, abs=1e-9)
    # From the worst plan, so that the bound cannot pass by being capped at the best.
    assert lower_bound(case.problem, admissible[-1]).value <= best + 1e-9


def test_the_right_schools_close_where_few_can_fill_a_larger_size(tmp_path):
    """Size scores follow the students, so most enlargements gain nothing and must not mislead."""
    study = schoolloc_gis.generate(tmp_path, zones=10, seed=1_000)
    edit_study(study, objective={"size_measure": "score"})
    case = posed(study, {"max_closures": 2})
    optimum = search(case, method="exact", alternatives=0).best.objective
    found = [search(case, seed=seed).best.objective for seed in range(2)]
    assert found == pytest.approx([optimum, optimum], abs=1e-9)


def test_the_papers_search_moves_one_step_at_a_time_and_improves(monkeypatch):
    steps = []
    step = published._Search.step

    def watched(self, present, is_diversifying):
        after = step(self, present, is_diversifying)
        steps.append((present, after))
        return after

    monkeypatch.setattr(published._Search, "step", watched)
    tuning = dataclasses.replace(PUBLISHED, grow_above=0.85, shrink_below=0.7)
    monkeypatch.setattr(published, "PUBLISHED", tuning)
    case = posed(CASES / "ten_zones", "free")
    assert search(case, method="paper").best.objective < -0.1
    for before, after in steps:
        change = after.layout - before.layout
        assert np.abs(change).sum() <= 1
        use = before.state.enrolment - np.outer(
            [tuning.grow_above, tuning.shrink_below],
            case.problem.market.labels.capacity[before.layout],
        )
        assert (use[0, change > 0] >= 0).all()
        assert (use[1, change < 0] <= 0).all()


def test_enumeration_refuses_with_the_count(tmp_path):
    done = cli("run", CASES / "forty_five_zones", "--method", "exact", "--out", tmp_path)
    assert done.exit_code == 2
    assert f"about {4**45 / 1e27:.1f}e27 plans" in done.stderr


@pytest.fixture(scope="module")
def region_study(tmp_path_factory):
    study = schoolloc_gis.generate(tmp_path_factory.mktemp("region"), zones=260, sites=110, seed=1)
    return edit_study(study, search={"effort": 0.2})


@pytest.mark.parametrize("size", ["small", "large"])
def test_the_number_of_threads_changes_nothing(size, region_study, monkeypatch):
    study = {"small": CASES / "ten_zones_score", "large": region_study}[size]
    summaries = []
    for threads in ("1", "5"):
        monkeypatch.setenv("SCHOOLLOC_THREADS", threads)
        summaries.append(schoolloc_gis.run(study, scenarios=["coverage"], seed=3).summary)
    assert summaries[0] == summaries[1]
    assert summaries[0]["scenarios"]["coverage"]["objective"] < -0.2


def test_a_region_scores_a_closure_almost_as_the_whole_study_does(region_study):
    case = posed(region_study, "coverage")
    problem = case.problem
    today = score_layout(problem, problem.today)
    regions = Regions(problem, today)
    for site in np.flatnonzero(problem.today)[::12]:
        nearby = np.linalg.norm(case.study.zones.xy - case.study.sites.xy[site], axis=1) < 15_000
        region = regions.around(np.arange(len(problem.today)) == site, nearby)
        assert len(region.problem.market.students) < len(problem.market.students)
        assert score_layout(region.problem, region.start.layout).objective == pytest.approx(
            0, abs=1e-4
        )
        closed = np.where(region.sites == site, 0, region.start.layout)
        local = score_layout(region.problem, closed, accuracy=FINE)
        whole = score_layout(problem, region.applied(closed, problem.today))
        assert local.objective == pytest.approx(whole.objective, abs=3e-4)
        assert local.metrics[metric.UNCOVERED] == whole.metrics[metric.UNCOVERED]


def arrays_in(value, name):
    """Each array in some nested named tuples, with its path."""
    if isinstance(value, np.ndarray):
        yield name, value
    for field in getattr(value, "_fields", ()):
        yield from arrays_in(getattr(value, field), f"{name}.{field}")


def test_a_region_cuts_down_every_array_that_is_by_site_or_by_zone(region_study):
    problem = posed(region_study, "coverage").problem
    market = problem.market
    core = np.arange(market.site_count) == np.flatnonzero(problem.today)[0]
    regions = Regions(problem, score_layout(problem, problem.today))
    local = regions.around(core, np.zeros(market.zone_count, bool)).problem
    whole_sizes = {market.site_count, market.zone_count, len(market.pair_site)}
    uncut = [name for name, array in arrays_in(local, "problem") if whole_sizes & {*array.shape}]
    assert uncut == [], "cut these down in search/paper/region.py"


def test_a_time_limit_keeps_the_best_plan_and_says_so(region_study):
    summary = schoolloc_gis.run(region_study, scenarios=["free"], time_limit=1e-4).summary
    plan = summary["scenarios"]["free"]
    assert (plan["search"]["stopped_by"], plan["admissible"]) == ("time limit", True)
    assert plan["objective"] <= 1e-12
    assert any("time limit" in note["text"] for note in summary["warnings"])


def test_ctrl_c_writes_the_best_plan_so_far(tmp_path, request):
    # A shell starts background jobs with Ctrl-C ignored.
    usual = signal.signal(signal.SIGINT, signal.default_int_handler)
    request.addfinalizer(lambda: signal.signal(signal.SIGINT, usual))

    def interrupt(step, done):
        if step == "free: searching" and done > 0:
            signal.raise_signal(signal.SIGINT)

    with pytest.raises(KeyboardInterrupt, match="results so far"):
        schoolloc_gis.run(CASES / "ten_zones", tmp_path, report=False, progress=interrupt)
    summary = schoolloc_gis.read_result(tmp_path).summary
    assert list(summary["scenarios"]) == ["baseline", "free"]
    assert summary["scenarios"]["free"]["search"]["stopped_by"] == "interrupt"
    assert summary["scenarios"]["free"]["objective"] < 0
    assert "coverage, subsidy, few_closures" in summary["warnings"][-1]["text"]


@pytest.mark.parametrize(
    ("term", "name"),
    [(Term(metric.OVER_LIMIT, 1, 0), "past a time limit"), (Term(metric.COST, -1, 0), "cost")],
    ids=["no best case", "best case in the other direction"],
)
def test_a_goal_with_no_optimistic_bound_is_never_called_proven(term, name):
    case = posed(CASES / "ten_zones", "free")
    case = dataclasses.replace(case, problem=case.problem._replace(terms=pack([term])))
    with pytest.raises(schoolloc_gis.InputError, match=f"{name}.* no optimistic bound"):
        search(case, method="exact")
    bound = lower_bound(case.problem, search(case, effort=0.1).best)
    assert bound.value is None
    assert name in bound.leaves_out[0]


def test_the_bound_names_the_rules_that_it_leaves_out():
    case = posed(CASES / "ten_zones", {"max_closures": 1, "max_added_over_limit": 5})
    left_out = lower_bound(case.problem, search(case, effort=0.1).best).leaves_out
    assert "max_added_over_limit" in left_out
    assert "max_closures" not in left_out


def test_an_integer_programme_is_left_on_an_interrupt():
    """No solver ends this market split in the seconds that it is given."""
    rng = np.random.default_rng(0)
    weights = rng.integers(0, 100, (6, 50))
    halves = weights.sum(axis=1) // 2
    stop = Stop(3)
    stop.request("interrupt")
    rows = [between(sparse.csr_array(weights), halves, halves)]
    result = solve_milp(np.zeros(50), rows, 50, stop=stop)
    assert result.x is None
    assert "message" not in result  # the solver's own ending has one
